"""Other libraries' controllers, and other shapes of commands, made to keep the `Controller` contract."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from plantloop.errors import ControllerError, InputError, PlantError, listed
from plantloop.harness.engine.context import Context, Site
from plantloop.harness.formats.document import Where
from plantloop.harness.laws.own import OwnSpec
from plantloop.harness.plants.keys import PlantSpec

_FAILED = 2.0  # as an MPC's status


def flat(commands: Any) -> Any:
    """A column or a row becomes a list, and so does a list of arrays of one number. The loop refuses the rest."""
    if hasattr(commands, "full") and hasattr(commands, "shape"):  # CasADi's
        commands = commands.full()
    if isinstance(commands, np.ndarray):
        is_vector = commands.ndim and commands.size == max(commands.shape) and commands.dtype.kind in "fiub"
        return np.asarray(commands).ravel().tolist() if is_vector else commands
    if type(commands) in (list, tuple):
        items = (flat(item) for item in commands)
        return [item[0] if isinstance(item, list) and len(item) == 1 else item for item in items]
    return commands


class Flattening:
    """A user's `step` and `reset`. A function has nothing to reset, since its file is executed anew for every run."""

    def __init__(self, step: Callable[[float, Sequence[float]], Any], reset: Callable[[], object]) -> None:
        self._step, self._reset = step, reset

    def reset(self) -> None:
        self._reset()

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        commands = self._step(time, measured)
        if type(commands) is list or type(commands) is tuple:
            for command in commands:
                if type(command) is not float:
                    break
            else:
                return commands
        return flat(commands)  # type: ignore[no-any-return]


class MakeStep:
    """An object whose make_step takes the first `count` values as a column. `status` is 0 if its solver succeeded."""

    def __init__(self, made: Any, count: int) -> None:
        self._made, self._count = made, count

    def reset(self) -> None:
        getattr(self._made, "reset", int)()
        self.status = 0.0

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        made, column = self._made, np.array(measured[: self._count], dtype=float).reshape(-1, 1)
        flags = getattr(made, "flags", None)
        if (
            isinstance(flags, dict)
            and flags.get("set_initial_guess") is False
            and hasattr(made, "set_initial_guess")
        ):
            made.x0 = column  # or do-mpc would wait for five seconds, and then start from zeros
            made.set_initial_guess()
        commands = made.make_step(column)
        self.status = 0.0 if getattr(made, "solver_stats", {}).get("success", True) else _FAILED
        return flat(commands)  # type: ignore[no-any-return]


class SystemLaw:
    """A python-control system or a `LinearModel`. It answers at once, and its inputs are then held for a sample.

    An input or output that is named like one of its signals is that signal, and the others follow in order.
    If none is so named, and it has an input for each set point and no other, it gets the errors.
    """

    def __init__(self, system: Any, spec: OwnSpec, sample: float, context: Context, where: Where) -> None:
        from plantloop.harness.plants.python import system_source

        name, self._sample = spec.default_name, sample
        own = getattr(system, "dt", getattr(system, "sample", None))
        if own and own is not True and not math.isclose(own, sample, rel_tol=1e-9):
            raise InputError(
                f"{name} is discrete at {own:g}, but would run every {sample:g}. Give both the same sample."
            )
        site = Site(context.folder, Where(""), context.cleanup, sample)
        source = system_source(system, name, PlantSpec.model_construct(python=name), site, {})
        inputs, outputs = ([variable.name for variable in side] for side in (source.inputs, source.outputs))
        given = [*spec.measure, *spec.setpoint]
        is_named = [label in given for label in inputs]
        takes_errors = len(inputs) == len(spec.measure) == len(spec.setpoint) and not any(is_named)
        self._errors = len(inputs) if takes_errors else 0
        if not (takes_errors or all(is_named) or len(inputs) == len(given)):
            raise where.at("measure").error(
                f"{name} has the inputs [{listed(inputs)}], but is given {spec.given_count} values. "
                "For one that takes errors, give a setpoint for each signal in measure."
            )
        if len(outputs) != len(spec.drive):
            raise where.at("drive").error(
                f"expected one for each of [{listed(outputs)}], not {len(spec.drive)}"
            )
        self._order = _positions(inputs, given)
        self._solved = source.solved([outputs[i] for i in _positions(spec.drive, outputs)])

    def reset(self) -> None:
        self._has_started = False
        self._held: Sequence[float] = ()

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        if count := self._errors:
            measured = [target - value for value, target in zip(measured, measured[count:], strict=False)]
        measured = [measured[i] for i in self._order]
        try:
            if self._has_started:  # only now, so that no fault after the last sample counts
                self._solved.advance(self._held, self._sample)
                self._solved.apply(measured)
            else:
                self._solved.reset(time, measured)
            self._has_started, self._held = True, measured
            return self._solved.read()
        except PlantError as error:
            raise ControllerError(str(error)) from None


def _positions(wanted: Sequence[str], offered: Sequence[str | float]) -> list[int]:
    """For each that is wanted, the one of its name, or else the next that has no namesake."""
    rest = iter(i for i, name in enumerate(offered) if name not in wanted or name in offered[:i])
    return [offered.index(name) if name in offered else next(rest) for name in wanted]
