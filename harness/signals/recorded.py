"""A signal from a column of a log."""

import logging

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.engine.context import Context, Waveform
from plantloop.harness.formats.document import path_from
from plantloop.harness.formats.spec import Text
from plantloop.harness.formats.tables import read_table
from plantloop.harness.formats.tables.options import LogOptions
from plantloop.harness.formats.time_unit import span, time_unit
from plantloop.harness.signals.base import SignalSpec
from plantloop.harness.signals.piecewise import held

_log = logging.getLogger("plantloop")


class Recorded(LogOptions, SignalSpec):
    csv: Text
    """The path of a log: a CSV file, an instrument's file, a Modelica table or a .mat file."""
    column: Text | None = None
    """The column of values, by name or number. By default it is the one named like the signal, or the only one."""
    hold: bool = False
    """Hold each value until the next row, instead of a straight line to it."""

    def build(self, name: str, context: Context) -> Waveform:
        path, clock = path_from(context.folder, self.csv), context.clock
        columns = [self.column] if self.column else []
        table = read_table(path, columns, fallback=name, example="column: 2", **self.log_options())
        for assumption in table.assumed:
            _log.warning("%s", assumption)
        times, values = table.times_on(clock.times), table.columns[0]
        if times[0] > clock.end or (times[-1] < clock.start and not self.hold):
            covered = f"{times[0]:.10g} to {times[-1]:.10g} {time_unit()}"
            raise InputError(
                f"{path}: its times, {covered}, lie outside the run, which is from {clock.start:g} to {span(clock.end)}"
            )
        if times[0] > clock.start or (times[-1] < clock.end and not self.hold):
            _log.warning(
                "%s covers only %g to %s of the run; its end values are held", path, times[0], span(times[-1])
            )
        return held(times, values, values[0]) if self.hold else lambda at: np.interp(at, times, values)
