"""Linearising a plant that can only be stepped. Its states are those that it declares, or the attributes that move."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from copy import copy
from types import ModuleType
from typing import Any

import numpy as np

from plantloop.contracts import Movable, Plant, Variable
from plantloop.differences import Differenced
from plantloop.errors import InputError
from plantloop.linear import Floats

Keys = tuple[Any, ...]
_PROBES = 30  # steps of a trial, at the least
_MOST_NUMBERS = 1000  # in one attribute
_MOST_DEPTH = 4
_CLOSE = 1e-7  # of a value's size and of its change


def black_box(
    plant: Plant, holder: object, name: str, time: float, inputs: Sequence[Variable], sample: float
) -> Differenced:
    """A discrete model. The `holder` of the states is `Movable`, or else the object behind the plant.

    It is refused unless those states, set anew, repeat every step of a short trial.
    """
    first = [variable.start for variable in inputs]
    trial = [[_nudged(variable, 0.01 * (1 + k % 3)) for variable in inputs] for k in range(_PROBES)]
    if not isinstance(holder, Movable):
        holder = _Attributes(plant, holder, name, time, inputs, sample)
        trial = holder.trial
    movable = holder

    def step(time: float, states: Floats, held: Floats) -> Floats:
        plant.reset(time, held.tolist())
        movable.move_to(states.tolist())
        outputs = plant.read()
        others = movable.others() if isinstance(movable, _Attributes) else {}
        plant.advance(held.tolist(), sample)
        if isinstance(movable, _Attributes) and not others.items() <= movable.others().items():
            raise _refusal(name, "here more of it moves than did in a trial at its start")
        return np.array([*movable.read_states(), *outputs])

    plant.reset(time, first)
    course = [np.array([*movable.read_states(), *plant.read()])]
    for held in trial:
        plant.advance(held, sample)
        course.append(np.array([*movable.read_states(), *plant.read()]))
    n, allowed = len(movable.states), _CLOSE * np.ptp(course, axis=0) + 1e-12 * np.abs(course).max(axis=0)
    for k in sorted({*range(_PROBES), *range(0, len(trial), len(trial) // _PROBES)}):
        step(time + k * sample, course[k][:n], np.array(trial[k]))
        if not (np.abs([*movable.read_states(), *plant.read()] - course[k + 1]) <= allowed).all():
            raise _refusal(name, "it has a memory or a noise beyond the states that were found")
    states = [
        Variable(state.name, state.unit, start=float(start), nominal=state.nominal)
        for state, start in zip(movable.states, course[0], strict=False)
    ]
    return Differenced(name, step, states, inputs, plant.outputs, sample)


def _refusal(name: str, reason: str) -> InputError:
    return InputError(
        f"{name} cannot be linearised, since {reason}. "
        "Give it states, read_states() and move_to(states), or give the controller a model."
    )


def _nudged(variable: Variable, share: float) -> float:
    change = share * (abs(variable.start) or variable.nominal)
    is_up = variable.max - variable.start >= min(change, variable.start - variable.min)
    return min(max(variable.start + (change if is_up else -change), variable.min), variable.max)


class _Attributes:
    """The floats within an object that change as it runs, but for its clock. A list counts as a whole.

    The `trial` goes on until no more begin to move, and every list has had time to pass a value on. While the
    outputs stand still, as in a dead zone, its inputs move further.
    """

    def __init__(
        self, plant: Plant, made: object, name: str, time: float, inputs: Sequence[Variable], sample: float
    ) -> None:
        self._made, self.trial = made, list[list[float]]()
        plant.reset(time, [variable.start for variable in inputs])
        before, moved, first, share = dict(_numbers_in(made, ())), set[Keys](), plant.read(), 0.01
        while True:
            known = len(moved)
            for k in range(_PROBES):
                self.trial.append([_nudged(variable, share * (1 + k % 3)) for variable in inputs])
                plant.advance(self.trial[-1], sample)
                now = dict(_numbers_in(made, ()))
                changed = (keys for keys, value in now.items() if value != before.get(keys, value))
                moved |= {_whole(keys) for keys in changed if isinstance(now[keys], float)}
            self._keys = [keys for keys in before if _whole(keys) in moved and keys in now]
            if known == len(moved) and len(self.trial) > len(self._keys) + _PROBES:
                if plant.read() != first:
                    break
                if (share := 4 * share) > 1:
                    raise _refusal(name, "its outputs did not move in a trial")
        end = time + len(self.trial) * sample
        self._still = before.keys() & now.keys() - set(self._keys)
        self._keys = [
            keys for keys in self._keys if not (before[keys] == time and math.isclose(now[keys], end))
        ]
        spelt = (
            "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys) for keys in self._keys
        )
        self.states: Sequence[Variable] = [Variable(name + path) for path in spelt]

    def others(self) -> dict[Keys, float]:
        """The floats that stood still in the trial."""
        found = _numbers_in(self._made, ())
        return {keys: value for keys, value in found if isinstance(value, float) and keys in self._still}

    def read_states(self) -> Sequence[float]:
        now = dict(_numbers_in(self._made, ()))
        return [now.get(keys, math.nan) for keys in self._keys]

    def move_to(self, states: Sequence[float]) -> None:
        for keys, value in zip(self._keys, states, strict=True):
            _with(self._made, keys, value)


def _whole(keys: Keys) -> Keys:
    while keys and isinstance(keys[-1], int):
        keys = keys[:-1]
    return keys


def _numbers_in(node: Any, keys: Keys) -> Iterator[tuple[Keys, float]]:
    if isinstance(node, np.generic) or (isinstance(node, np.ndarray) and not node.ndim):
        node = node.item()
    if isinstance(node, int | float):
        yield keys, node
        return
    items: Any = ()
    if isinstance(node, list | tuple | deque | np.ndarray):
        items = enumerate(node) if len(node) <= _MOST_NUMBERS else ()
    elif isinstance(node, dict):
        items = node.items()
    elif hasattr(node, "__dict__") and not isinstance(node, type | ModuleType | Variable):
        items = vars(node).items()
    for key, item in items if len(keys) < _MOST_DEPTH else ():
        yield from _numbers_in(item, (*keys, key))


def _with(node: Any, keys: Keys, value: float) -> Any:
    """An object is changed in place. A list is copied, since it may also be the one that reset() starts from."""
    if not keys:
        return value
    if not isinstance(node, list | tuple | deque | np.ndarray | dict):
        vars(node)[keys[0]] = _with(vars(node)[keys[0]], keys[1:], value)
        return node
    changed: Any = (
        node.astype(float)
        if isinstance(node, np.ndarray)
        else list(node)
        if isinstance(node, tuple)
        else copy(node)
    )
    changed[keys[0]] = _with(node[keys[0]], keys[1:], value)
    return getattr(node, "_make", tuple)(changed) if isinstance(node, tuple) else changed
