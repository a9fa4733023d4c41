"""A controller that is a program of its own, in any language."""

from typing import Literal

from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import Names, Seconds, Text
from plantloop.harness.laws.base import Law
from plantloop.harness.laws.own import OwnSpec
from plantloop.harness.laws.piped import Piped, why_it_cannot_start

ANSWER_SECONDS = 10.0


class ProcessSpec(OwnSpec):
    """A program that reads a line of the time and the measurements at each sample, and writes a line of commands."""

    type: Literal["process"]
    command: Names
    """The program and its arguments, as a list. No shell reads it."""
    folder: Text | None = None
    """Where it is started, if not in the scenario's folder."""
    timeout: Seconds | None = None
    """The wall-clock time that it has for each answer. By default it is 10 s, and a minute for the first."""

    @property
    def default_name(self) -> str:
        return "process"

    @property
    def leaves_a_trace(self) -> bool:
        return True

    def build(self, sample: float, context: Context, where: Where) -> Law:
        with where.at("folder").blaming():
            folder = path_from(context.folder, self.folder or "").absolute()
        if cause := why_it_cannot_start(self.command, folder):
            raise where.at("command").error(cause)
        patience = (self.timeout, self.timeout) if self.timeout else (6 * ANSWER_SECONDS, ANSWER_SECONDS)
        settings = {"PLANTLOOP_SAMPLE": repr(sample), "PLANTLOOP_SEED": str(context.seed)}
        piped = Piped(self.name or self.default_name, self.command, folder, settings, self.drive, patience)
        context.cleanup.callback(piped.close)
        return self.law_of(piped)
