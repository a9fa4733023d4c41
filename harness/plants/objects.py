"""A plant that is a user's own object, which keeps the `Plant` contract."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Linearizable, Movable, Variable
from plantloop.errors import InputError, PlantError, listed
from plantloop.harness.engine.context import Site
from plantloop.harness.engine.user_errors import described
from plantloop.harness.plants.black_box import black_box
from plantloop.harness.plants.described import DescribedSource, showing, started
from plantloop.harness.plants.keys import PlantSpec
from plantloop.linear import LinearModel

_NEEDED = ("inputs", "outputs", "reset", "read", "advance")


class ObjectSource(DescribedSource):
    """`another` makes one more like it, so that linearising never disturbs the one that runs."""

    def __init__(self, made: Any, another: Callable[[], Any], name: str, spec: PlantSpec, site: Site) -> None:
        self.name, self._made, self._another = name, made, another
        with _blaming(name):
            missing = [key for key in _NEEDED if not hasattr(made, key)]
        if missing:
            raise InputError(
                f"{name} is neither a python-control system nor a plant: it lacks {listed(missing)}. "
                "A plant has inputs, outputs, reset(time, inputs), read() and advance(inputs, duration)."
            )
        with _blaming(name):
            self._is_movable, self._is_linearizable = (
                all(hasattr(made, key) for key in ("states", *keys))
                for keys in (("read_states", "move_to"), ("linearize",))
            )
            sides = (
                made.states if self._is_movable or self._is_linearizable else (),
                made.inputs,
                made.outputs,
            )
        super().__init__(spec, site, *(_variables(side, name) for side in sides))
        self.others = self.others if self._is_movable else []

    def plant(self, outputs: Sequence[str]) -> "UserPlant":
        return self._guarded(self._made, outputs)

    def _guarded(self, made: Any, outputs: Sequence[str]) -> "UserPlant":
        return UserPlant(made, self, *self._rows(outputs), self._spec.step or math.inf)

    @contextmanager
    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> Iterator[Linearizable]:
        made, first = self._another(), started(self.inputs, inputs)
        with closing(self._guarded(made, outputs)) as plant:
            if self._is_linearizable:
                yield _OwnModel(made, self, first, *self._rows(outputs))
            elif sample is None:
                raise InputError(
                    f"{self.name} is linearised from steps of one length, so give it with --sample"
                )
            else:
                yield black_box(plant, plant if self._is_movable else made, self.name, time, first, sample)

    def facts(self) -> dict[str, str]:
        how = "by its own linearize()" if self._is_linearizable else "from its steps, at a given sample time"
        return {"kind": "a Python object", "can be linearised": how}


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise PlantError(f"the plant {name} failed: {described(error)}") from error


def _variables(side: Any, name: str) -> list[Variable]:
    """A name alone does for a `Variable`."""
    if not isinstance(side, list | tuple) or not all(isinstance(item, str | Variable) for item in side):
        raise InputError(
            f"the inputs, outputs and states of {name} must be lists of names or of plantloop.Variable"
        )
    return [Variable(item) if isinstance(item, str) else item for item in side]


class UserPlant(Movable):
    """It shows these `rows` of the object's outputs and then its states, and takes no step beyond `longest`."""

    def __init__(
        self,
        made: Any,
        source: ObjectSource,
        rows: Sequence[int],
        outputs: Sequence[Variable],
        longest: float,
    ) -> None:
        self._made, self._source, self._rows, self._longest = made, source, rows, longest
        self.inputs, self.outputs, self._is_open = source.inputs, outputs, True
        self._shows_states = max(rows, default=0) >= len(source.outputs)

    @property
    def states(self) -> Sequence[Variable]:
        return self._source.states

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            return getattr(self._made, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise PlantError(
                f"the plant {self._source.name} failed in {method}(): {described(error)}"
            ) from error

    def _numbers(self, method: str, variables: Sequence[Variable]) -> list[float]:
        given = self._call(method)
        try:
            found = np.asarray(given)
        except ValueError:
            found = np.zeros(0, dtype=object)
        if found.dtype.kind not in "fiub" or found.size != len(variables):
            raise PlantError(
                f"{method}() of the plant {self._source.name} must return a number for each of "
                f"[{listed(variable.name for variable in variables)}], not {repr(given)[:60]}"
            )
        return list(found.astype(float).ravel().tolist())

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._call("reset", time, list(inputs))

    def read(self) -> Sequence[float]:
        values = self._numbers("read", self._source.outputs)
        values += self.read_states() if self._shows_states else ()
        return [values[row] for row in self._rows]

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        count = max(1, math.ceil(duration / self._longest - 1e-9))
        for _ in range(count):
            self._call("advance", list(inputs), duration / count)

    def read_states(self) -> Sequence[float]:
        return self._numbers("read_states", self.states)

    def move_to(self, states: Sequence[float]) -> None:
        self._call("move_to", list(states))

    def close(self) -> None:
        was_open, self._is_open = self._is_open, False
        if was_open and hasattr(self._made, "close"):
            self._call("close")


class _OwnModel:
    """What the object's own `linearize` gives, under our names and with these `rows`."""

    def __init__(
        self,
        made: Any,
        source: ObjectSource,
        inputs: Sequence[Variable],
        rows: list[int],
        outputs: Sequence[Variable],
    ) -> None:
        self._made, self._source, self._rows = made, source, rows
        self.states, self.inputs, self.outputs = source.states, inputs, outputs

    def linearize(self, time: float, states: ArrayLike, inputs: ArrayLike) -> LinearModel:
        name, sizes = self._source.name, (len(self.states), len(self.inputs), len(self._source.outputs))
        with _blaming(name):
            model = self._made.linearize(time, np.array(states, dtype=float), np.array(inputs, dtype=float))
        if not isinstance(model, LinearModel) or (*model.b.shape, len(model.c)) != sizes:
            raise PlantError(
                "linearize() of {} must return a LinearModel of {} states, {} inputs and {} outputs".format(
                    name, *sizes
                )
            )
        names = {
            side: tuple(variable.name for variable in getattr(self, side))
            for side in ("states", "inputs", "outputs")
        }
        return showing(model, self._rows).changed(**names)
