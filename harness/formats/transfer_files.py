"""Transfer matrices in files, as `plantloop identify` writes them from step tests."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, RootModel, model_validator

from plantloop.controllers import Transfer, TransferMatrix
from plantloop.dead_time import DelayedModel, Entry, Tap
from plantloop.errors import InputError, unknown
from plantloop.files import write_text
from plantloop.harness.formats.spec import Duration, Format, Number, Positive, Spec, Wait, as_list, refusal
from plantloop.harness.formats.time_unit import time_unit
from plantloop.linear import LinearModel
from plantloop.realization import companion

FORMAT = 1
MOST_ORDER = 100


Coefficients = Annotated[
    list[Number],
    Field(min_length=1, max_length=MOST_ORDER + 1),
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
]


class TransferSpec(Spec):
    """gain·e^(−delay·s) / Π(T·s + 1), or e^(−delay·s)·num(s)/den(s)"""

    gain: Number | None = None
    time_constants: Annotated[
        list[Duration],
        Field(max_length=MOST_ORDER),
        BeforeValidator(as_list, json_schema_input_type=float | str | list[float | str]),
    ] = []
    """Of first-order blocks in cascade."""
    delay: Wait = 0.0
    """The dead time."""
    damping: Positive | None = None
    """With it, the first time constant T stands for the pair T²s² + 2·damping·T·s + 1."""
    num: Coefficients | None = None
    """Instead of a gain and time constants: the numerator's coefficients, with the highest power of s first."""
    den: Coefficients | None = None
    """The denominator's coefficients."""

    @model_validator(mode="after")
    def _is_of_one_form(self) -> Self:
        if not (self.num or self.den):
            if self.gain is None:
                raise refusal('the key "gain" is missing. Give gain and time_constants, or num and den.')
            if self.damping and not self.time_constants:
                raise refusal("it needs a time constant to go with", "damping")
        elif others := [
            key for key in ("gain", "time_constants", "damping") if getattr(self, key) not in (None, [])
        ]:
            raise refusal("num and den say it all, so it does not go with them", others[0])
        elif not (self.num and self.den):
            raise refusal(f'the key "{"den" if self.num else "num"}" is missing')
        else:
            try:
                self.undelayed()
            except InputError as error:
                raise refusal(str(error)) from None
        return self

    def transfer(self) -> Transfer:
        if self.gain is None or not self.time_constants:
            raise InputError("this needs a transfer function with a gain and time_constants")
        return Transfer(self.gain, tuple(self.time_constants), self.delay, self.damping)

    def undelayed(self) -> LinearModel:
        if self.time_constants:
            return self.transfer().undelayed()
        return companion(self.num or [self.gain or 0.0], self.den or [1.0])


TransferTable = RootModel[dict[str, dict[str, TransferSpec]]]


class Transfers(Spec):
    """A transfer function from each input to each output, about a point of rest."""

    format: Format = FORMAT
    time_unit: Literal["s", "cycles"] | None = None
    transfers: dict[str, dict[str, TransferSpec]]
    """By output, and then by input. What is left out is zero."""
    u0: dict[str, Number] = {}
    y0: dict[str, Number] = {}
    fit: dict[str, Number] = {}
    """For the record: how well it fits each output, in percent."""

    @model_validator(mode="after")
    def _counts_as_the_scenario_does(self) -> Self:
        if self.time_unit not in (None, time_unit()):
            raise refusal(
                f"its times are in {self.time_unit}, but the scenario's are in {time_unit()}", "time_unit"
            )
        return self

    @model_validator(mode="after")
    def _rests_in_full(self) -> Self:
        inputs = [name for row in self.transfers.values() for name in row]
        for key, given, names in (("u0", self.u0, inputs), ("y0", self.y0, self.transfers)):
            if given and (missing := [name for name in names if name not in given]):
                raise refusal(f'it has no value for "{missing[0]}"', key)
        return self

    def model(self) -> DelayedModel:
        u0 = dict.fromkeys((name for row in self.transfers.values() for name in row), 0.0) | self.u0
        entries = [
            Entry(i, Tap(list(u0).index(name), spec.delay), spec.undelayed())
            for i, row in enumerate(self.transfers.values())
            for name, spec in row.items()
        ]
        return DelayedModel.summing(entries, u0, dict.fromkeys(self.transfers, 0.0) | self.y0)

    def entry(self, output: str, driven: str) -> Transfer:
        if output not in self.transfers:
            raise InputError("the model has " + unknown("output", output, self.transfers))
        if driven not in self.transfers[output]:
            raise InputError(
                f"in the model, {output} answers to " + unknown("input", driven, self.transfers[output])
            )
        return self.transfers[output][driven].transfer()


def write_transfers(matrix: TransferMatrix, path: Path, unit: str, fit: dict[str, float]) -> None:
    def spelt(found: Transfer) -> dict[str, Any]:
        return {key: value for key, value in asdict(found).items() if value is not None}

    transfers = {y: {u: spelt(found) for u, found in row.items()} for y, row in matrix.entries.items()}
    contents = {
        "format": FORMAT,
        "time_unit": unit,
        "transfers": transfers,
        "u0": matrix.u0,
        "y0": matrix.y0,
        "fit": fit,
    }
    write_text(path, json.dumps(contents, indent=2, ensure_ascii=False) + "\n")
