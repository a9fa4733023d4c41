"""The Python controllers, run afterwards on the measurements that their generated C was given."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from plantloop.contracts import Controller, Variable
from plantloop.controllers.embedded.options import Precision
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.loop import Loop, Wiring
from plantloop.harness.judging.recording import Departure
from plantloop.harness.plants.replayed import ReplayedPlant
from plantloop.linear import Floats
from plantloop.native import LawInC, NativeLaw, law_in_c
from plantloop.trace import Trace


class _Precision(NamedTuple):
    """`noise` is what rounding and solvers do to a value, and `share` of a command's movement is always allowed."""

    kind: type[np.floating]
    noise: float
    share: float


_PRECISIONS = {"double": _Precision(np.float64, 1e-9, 1e-3), "single": _Precision(np.float32, 2.0**-23, 1e-2)}
_MARGIN = 10


class Shadowed(LawInC):
    """Stands in the loop for the `compiled` stage, and keeps what goes in and comes out at each of `count` samples."""

    def __init__(
        self,
        compiled: Wiring,
        in_python: Sequence[Wiring],
        commands: Sequence[str],
        precision: Precision,
        count: int,
    ) -> None:
        self._commands = commands
        self._compiled: Controller = compiled.controller
        self._reads, self._gives = [str(name) for name in compiled.measure], list(compiled.drive)
        self._in_python, self._precision = in_python, _PRECISIONS[precision]
        self._seen = np.zeros((count, len(self._reads) + len(self._gives)))

    def reset(self) -> None:
        self._compiled.reset()
        self._done = 0

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        commands = self._compiled.step(time, measured)
        self._seen[self._done] = (*measured, *commands)
        self._done += 1
        return commands

    def _in_c(self, given: int, commands: int) -> NativeLaw | None:
        law = law_in_c(self._compiled, given, commands)
        return law and law._replace(log=self._seen)

    def departures(self, clock: Clock) -> Iterator[Departure]:
        """The first of each command.

        The Python does not act on the plant here, so a controller that is unstable by itself makes much of the
        least rounding. What precision explains is therefore measured, by a second run on blurred measurements.
        """
        kind, noise, share = self._precision
        seen = self._seen
        measured, in_c = seen[:, : len(self._reads)].astype(kind).astype(float), seen[:, len(self._reads) :]
        exact, blurred = self._run(measured, clock), None
        for name in self._commands:
            ours, theirs = in_c[:, self._gives.index(name)], exact[name]
            explained = np.full(clock.count, share * np.ptp(ours) + _MARGIN * noise * np.abs(ours).max())
            if (np.abs(ours - theirs) > explained).any():
                blur = 1 + noise * np.random.default_rng(0).choice((-1, 1), measured.shape)
                blurred = blurred or self._run(measured * blur, clock)
                explained += _MARGIN * np.maximum.accumulate(np.abs(blurred[name] - theirs))
            if (rows := np.flatnonzero(np.abs(ours - theirs) > explained)).size:
                yield Departure(name, *(float(v[rows[0]]) for v in (clock.times, ours, theirs, explained)))

    def _run(self, measured: Floats, clock: Clock) -> Trace:
        outputs = [Variable(name) for name in self._reads if name != "time"]
        plant = ReplayedPlant((), outputs, measured[:, [name != "time" for name in self._reads]], {})
        loop = Loop(plant, self._in_python, clock, {})
        loop.run()
        return loop.trace()
