from plantloop.harness.formats.spec import Seconds, Text
from plantloop.harness.requirements.base import Evidence, Requirement
from plantloop.harness.requirements.outcome import Outcome


class ComputeTime(Requirement):
    compute_time: Seconds
    """The longest wall-clock time that one step of the controller may take."""
    controller: Text
    """Its name, which by default is pid, mpc, fmu, or that of the class or function."""

    @property
    def reads(self) -> dict[tuple[str, ...], str]:
        return {("controller",): f"{self.controller}.compute_time"}

    @property
    def summary(self) -> str:
        return f"{self.controller} computes within {self.compute_time:g} s"

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        (signal,) = self.reads.values()
        seconds = evidence.trace[signal][rows]
        time, what = evidence.trace.time[rows][seconds.argmax()], f"the compute time of {self.controller}"
        return self._at_most(self.compute_time, seconds.max(), time, signal=signal, what=what, unit="s")
