"""A PID whose gains a fuzzy system sets at each sample, after section 4.1 of the course report "Controller Design
for a Gas Separator Plant" (2024). The report does not say how it scales the system's inputs and outputs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from plantloop.controllers.fuzzy.mamdani import FuzzySet, FuzzyVariable, Mamdani, Rule
from plantloop.controllers.pid import Pid
from plantloop.errors import InputError

_NAMES = ("NB", "NM", "NS", "ZO", "PS", "PM", "PB")
_TRIANGLES = ((-3, -2, 0), (-3, -1, 1), (-2, 0, 2), (-1, 1, 3), (0, 2, 3))
# Published. A row for each set of the error, a column for each of its rate, and in a cell the sets of KP, KI and KD.
_RULES = """
    715 713 621 621 531 442 445
    715 713 621 532 532 443 344
    614 623 632 532 443 353 354
    624 623 533 443 353 263 264
    524 534 444 354 354 264 274
    547 443 355 255 265 275 177
    447 446 256 266 265 175 177
"""


def _variable(
    name: str,
    reach: float,
    low: float,
    high: Sequence[float],
    triangles: Sequence[Sequence[float]] = _TRIANGLES,
) -> FuzzyVariable:
    middle = [
        FuzzySet(label, "trimf", [reach / 3 * x for x in points])
        for label, points in zip(_NAMES[1:], triangles, strict=False)
    ]
    return FuzzyVariable(
        name,
        (-reach, reach),
        [FuzzySet("NB", "gaussmf", (low, -reach)), *middle, FuzzySet("PB", "gauss2mf", high)],
    )


def report_system(points: int = 101) -> Mamdani:
    """The report's sets and 49 rules. It lists some sets and outputs out of order, so we go by their names."""
    inputs = [
        _variable("E", 3, 0.7002, (0.7002, 2.9, 0.3405, 3.099)),
        _variable("EC", 3, 0.7, (0.6, 2.9, 0.6, 3.1)),
    ]
    outputs = [
        _variable("KP", 0.3, 0.07, (0.06, 0.29, 0.03404, 0.3102)),
        _variable("KI", 0.06, 0.015, (0.014, 0.058, 0.006794, 0.062)),
        _variable(
            "KD", 3, 0.7002, (0.6, 2.9, 0.3404, 3.1), ((-3.002, -2.002, 0), (-3, -1.02, 1), *_TRIANGLES[2:])
        ),
    ]
    rules = [Rule((k // 7 + 1, k % 7 + 1), list(map(int, cell))) for k, cell in enumerate(_RULES.split())]
    return Mamdani(inputs, outputs, rules, points=points)


class FuzzyPid(Pid):
    """It takes `Pid`'s settings, and has its `sample`. After a step, `gains` has the kp, ki and kd that were used.

    The `system`, by default the report's, gets the error and its rate per second, with `error_range` and
    `rate_range` at the ends of its inputs. Its outputs change kp = k, ki = k/ti and kd = k·td: from one end of its
    range to the other, each goes from 1 − `adaptation` to 1 + `adaptation` times its gain. With `output_scales`,
    each output times its scale is added to its gain instead. No gain changes its sign. An output with kp, ki or kd
    in its name changes that gain, and the others go by that order.
    """

    def __init__(
        self,
        *,
        error_range: float,
        rate_range: float,
        system: Mamdani | None = None,
        adaptation: float = 0.5,
        output_scales: Sequence[float] | None = None,
        **settings: Any,
    ) -> None:
        self._system = system = system or report_system()
        if len(system.inputs) != 2 or len(system.outputs) > 3:
            raise InputError(
                "its fuzzy system needs two inputs, the error and its rate, and at most three outputs"
            )
        if not (error_range > 0 and rate_range > 0 and 0 <= adaptation <= 1):
            raise InputError("error_range and rate_range must be positive, and adaptation from 0 to 1")
        if output_scales is not None and len(output_scales) != 3:
            raise InputError("output_scales needs a number for each of kp, ki and kd")
        if settings.get("schedule"):
            raise InputError("its fuzzy system sets the gains, so it takes no schedule")
        self._ranges = error_range, rate_range
        k, ti = settings["k"], settings.get("ti")
        self._base = np.array([k, k / ti if ti else 0.0, k * settings.get("td", 0.0)])
        named = [re.findall("k([pid])(?![a-z])", variable.name.lower()) for variable in system.outputs]
        self._changes = ["pid".index(found[0]) if found else i for i, found in enumerate(named)]
        if len(set(self._changes)) < len(named):
            raise InputError("two outputs of its fuzzy system stand for one gain. Name them kp, ki and kd.")
        if output_scales is None:
            low, high = np.transpose([variable.range for variable in system.outputs])
            self._middles = (low + high) / 2
            self._scales = 2 * adaptation * self._base[self._changes] / (high - low)
        else:
            self._middles, self._scales = np.zeros(len(named)), np.array(output_scales)[self._changes]
            if any(scale and not self._base[i] for i, scale in zip(self._changes, self._scales, strict=True)):
                raise InputError(
                    "a gain that the system changes needs a value to start from: give k, ti and td"
                )
        super().__init__(**settings)

    def reset(self) -> None:
        super().reset()
        self._last_error: float | None = None
        self.gains: list[float] = self._base.tolist()

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        error = measured[1] - measured[0]
        rate = 0.0 if self._last_error is None else (error - self._last_error) / self._sample
        self._last_error = error
        inputs = zip((error, rate), self._ranges, self._system.inputs, strict=True)
        outputs = self._system(
            [float(np.interp(value, (-reach, reach), variable.range)) for value, reach, variable in inputs]
        )
        gains = self._base.copy()
        gains[self._changes] += self._scales * (np.array(outputs) - self._middles)
        self.gains = np.where(gains * self._base < 0, 0.0, gains).tolist()
        self._retune(*self.gains)
        return super().step(time, measured)
