from dataclasses import replace
from functools import partial
from typing import Any, Literal

from plantloop.controllers import FuzzyPid, Pid, read_fis
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import Limit, Number, Positive, Text
from plantloop.harness.laws.base import Law
from plantloop.harness.laws.pid import PidKeys
from plantloop.harness.laws.wrappers import Report


class FuzzyPidSpec(PidKeys):
    """A PID whose gains a Mamdani system changes at each sample."""

    type: Literal["fuzzy-pid"]
    error_range: Positive
    """The error at which the system's first input reaches the end of its range."""
    rate_range: Positive
    """The error's change per second at which its second does."""
    fis: Text | None = None
    """The path of a MATLAB .fis file, in place of the built-in sets and 49 rules."""
    adaptation: Limit = 0.5
    """The share by which an output at the end of its range changes its gain."""
    output_scales: list[Number] | None = None
    """Instead, add each output times its scale to kp, ki and kd."""

    def _pid(self, context: Context, where: Where, **settings: Any) -> Pid:
        with where.at("fis").blaming():
            system = read_fis(path_from(context.folder, self.fis)) if self.fis else None
        return FuzzyPid(**self.settings_for(FuzzyPid, system=system), **settings)

    def build(self, sample: float, context: Context, where: Where) -> Law:
        reports: dict[str, Report] = {name: partial(_gain, i) for i, name in enumerate(("kp", "ki", "kd"))}
        return replace(super().build(sample, context, where), reports=reports)


def _gain(which: int, pid: FuzzyPid) -> float:
    return pid.gains[which]
