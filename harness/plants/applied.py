"""Any plant, with its inputs as they really acted among its outputs."""

from collections import deque
from collections.abc import Sequence

from plantloop.contracts import Plant, Variable, aliases_of, announce_end

APPLIED = ".applied"


class WithApplied:
    """The signals in `names` tell of the sample that has just ended. A rig knows them, as its `applied`.

    Any other plant applies what it is given, `delay` samples later.
    """

    def __init__(self, plant: Plant, names: Sequence[str], delay: int, *, is_rig: bool) -> None:
        self._plant, self._delay, self._is_rig, self.input_aliases = plant, delay, is_rig, aliases_of(plant)
        slots = {variable.name: i for i, variable in enumerate(plant.inputs)}
        self._slots = [slots[name.removesuffix(APPLIED)] for name in names]
        own = [Variable(name, plant.inputs[slot].unit) for name, slot in zip(names, self._slots, strict=True)]
        self.inputs, self.outputs, self.close = plant.inputs, [*plant.outputs, *own], plant.close

    def end_at(self, time: float) -> None:
        announce_end(self._plant, time)

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._plant.reset(time, inputs)
        self._given = deque([tuple(inputs)] * (self._delay + 1), maxlen=self._delay + 1)

    def read(self) -> Sequence[float]:
        applied = self._plant.applied if self._is_rig else self._given[0]  # type: ignore[attr-defined]
        return [*self._plant.read(), *[applied[slot] for slot in self._slots]]

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        self._plant.advance(inputs, duration)
        self._given.append(tuple(inputs))
