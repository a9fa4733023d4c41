"""First- and second-order models with dead time, fitted to step tests by least squares on the outputs."""

import logging
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from plantloop.controllers.identification.lag_fitting import FAINT, GOOD_ENOUGH, Fitted, StepRow
from plantloop.controllers.identification.state_space import columns_of, fit_of, refuse_unexcited
from plantloop.controllers.transfer import TransferMatrix
from plantloop.errors import InputError, unknown
from plantloop.linear import Floats

_log = logging.getLogger("plantloop")

_FEWEST_SAMPLES = 10
_PLAIN = 0.1  # of a signal's range
_BETTER = 0.7  # of a misfit, which halves its square


@dataclass(frozen=True)
class StepFit:
    """`simulated` has a column for each output. `fit` is on the same data: 100 % is perfect, and the mean scores 0."""

    matrix: TransferMatrix
    simulated: Floats
    fit: Mapping[str, float]


def fit_steps(
    data: Mapping[str, ArrayLike],
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    sample: float = 1.0,
    order: int | None = None,
    before: Mapping[str, float] | None = None,
) -> StepFit:
    """The plant must be at rest at the first sample. Inputs may step at any times, in any number, but not all alike.

    With no `order`, an entry is of the second only where that explains more than noise. It is a resonance only
    where the data ring.

    `before` has the values at rest of inputs that step at the first sample. Without it, an input that never changes
    is taken to have stepped from 0, and one that does is given the value that the outputs show. The matrix's `u0`
    has what was used.

    >>> time = np.arange(100.0)
    >>> data = {"u": time >= 10, "y": 3 * (1 - np.exp(-np.maximum(time - 14, 0) / 8))}
    >>> print(fit_steps(data, ["u"], ["y"]).matrix.entries["y"]["u"])
    3·e^(−4s) / (8s + 1)
    """
    u, y = columns_of(data, inputs, outputs)
    if order not in (None, 1, 2):
        raise InputError(f"a step test's order is 1 or 2, not {order}")
    if len(y) < _FEWEST_SAMPLES:
        raise InputError(
            f"there are too few samples: a step test needs {_FEWEST_SAMPLES}, and many more to be good"
        )
    given = dict(before or {})
    if strangers := [name for name in given if name not in inputs]:
        raise InputError(unknown("input", strangers[0], inputs))
    is_still = np.ptp(u, axis=0) == 0
    rest = np.array([given.get(name, 0.0 if is_still[j] else u[0, j]) for j, name in enumerate(inputs)])
    refuse_unexcited(
        np.vstack(([*rest, *y[0]], np.hstack((u, y))[:-1])), inputs, outputs, "after the first sample"
    )

    @cache
    def fitted(*rest: float, loose: tuple[str, ...] = ()) -> list[Fitted]:
        moves = dict(zip(inputs, np.diff(u, axis=0, prepend=[rest]).T, strict=True))
        return [StepRow(moves, column, sample, loose).fitted(order) for column in y.T]

    def misfit(rest: Floats, **loose: tuple[str, ...]) -> float:
        return float(np.linalg.norm([row.misfit for row in fitted(*rest, **loose)]))

    is_moving = any(_moves_at_first(u, column) for column in y.T)
    is_loose = ~is_still & ((rest != 0) | is_moving)
    loose = tuple(name for j, name in enumerate(inputs) if name not in given and is_loose[j])
    if loose and misfit(rest) > GOOD_ENOUGH / 4 and misfit(rest, loose=loose) < _BETTER * misfit(rest):
        best = _earlier_rest(u, rest, inputs, fitted(*rest, loose=loose), np.ptp(y, axis=0))
        off = np.where(best == rest, rest, 0.0)
        earlier = best if misfit(best) < _BETTER * misfit(off) else off
        # A step from another value than 0 may only mimic a lead, or a third lag.
        if (is_moving or earlier is off) and misfit(rest) > max(3 * misfit(earlier), GOOD_ENOUGH):
            rest = earlier
        elif misfit(earlier) < _BETTER * misfit(rest):
            for j in np.flatnonzero(np.abs(earlier - rest) > _PLAIN * np.ptp(u, axis=0)).tolist():
                _log.warning(
                    "%s is taken to be at rest at the first sample, but a step there from %.3g fits better, "
                    "with other gains. Give the value that it had with  --before %s",
                    *(inputs[j], earlier[j], shlex.quote(f"{inputs[j]}=VALUE")),
                )
    rows = fitted(*rest)
    simulated = np.column_stack([row.simulated for row in rows])
    matrix = TransferMatrix(
        {name: row.entries for name, row in zip(outputs, rows, strict=True)},
        {
            name: float(rest[j] if any(name in row.entries for row in rows) else u[0, j])
            for j, name in enumerate(inputs)
        },
        {name: row.rest for name, row in zip(outputs, rows, strict=True)},
    )
    return StepFit(matrix, simulated, dict(zip(outputs, fit_of(y, simulated), strict=True)))


def _moves_at_first(u: Floats, y: Floats) -> bool:
    """Whether the output is well on its way before any input changes. A slight drift says nothing of a step."""
    lead = y[: int(np.argmax((np.abs(u - u[0]) > _PLAIN * np.ptp(u, axis=0)).any(axis=1))) + 1]
    return len(lead) >= 4 and bool(
        np.ptp([part.mean() for part in np.array_split(lead, 4)]) > _PLAIN * np.ptp(y)
    )


def _earlier_rest(
    u: Floats, rest: Floats, inputs: Sequence[str], rows: Sequence[Fitted], ranges: Floats
) -> Floats:
    """The inputs before the first sample, by least squares on what each output shows of a step there."""
    found = rest.copy()
    for j, name in enumerate(inputs):
        shown = [
            np.array([row.entries[name].gain, row.first_steps[name]]) / size
            for row, size in zip(rows, ranges, strict=True)
            if name in row.first_steps
        ]
        gains, effects = np.reshape(shown, (-1, 2)).T
        spread = np.ptp(u[:, j])
        if spread * np.linalg.norm(gains) < _PLAIN * np.linalg.norm(effects):
            found[j] = 0.0  # its changes are only a sensor's noise
        elif gains.any():
            value = rest[j] - gains @ effects / (gains @ gains)
            # A value that the log itself has, or zero, is likelier than one close to it.
            levels = (rest[j], 0.0, *np.unique(u[:, j]))
            near = FAINT * max(spread, abs(value - rest[j]))
            found[j] = next((level for level in levels if abs(level - value) < near), value)
    return found
