"""What the laws share that a user writes: in Python, in C, or as a program."""

from typing import Self

from pydantic import model_validator

from plantloop.contracts import Controller
from plantloop.harness.formats.spec import Sources, refusal
from plantloop.harness.laws.base import Law, LawSpec


class OwnSpec(LawSpec):
    measure: Sources = []
    """The signals or numbers that it is given, in order."""
    setpoint: Sources = []
    """Set points for the first of those. It is given them after all of measure, and requirements then know them."""

    @model_validator(mode="after")
    def _has_a_signal_for_each_set_point(self) -> Self:
        controlled = self.measure[: len(self.setpoint)]
        if len(controlled) < len(self.setpoint) or not all(isinstance(name, str) for name in controlled):
            raise refusal("each set point belongs to the signal at the same place in measure", "setpoint")
        return self

    @property
    def given_count(self) -> int:
        return len(self.measure) + len(self.setpoint)

    def law_of(self, controller: Controller) -> Law:
        tracks = {str(name): target for name, target in zip(self.measure, self.setpoint, strict=False)}
        return Law(controller, {"measure": self.measure, "setpoint": self.setpoint}, tracks)
