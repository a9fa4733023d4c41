"""Transfer matrices in files, as `plantloop identify` writes them from step tests."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from plantloop.controllers import Transfer, TransferMatrix
from plantloop.errors import InputError, unknown
from plantloop.files import write_text
from plantloop.harness.formats.spec import Duration, Format, Number, Positive, Spec, Wait, as_list, refusal
from plantloop.harness.formats.time_unit import time_unit

FORMAT = 1


class TransferSpec(Spec):
    """gain·e^(−delay·s) / Π(T·s + 1)"""

    gain: Number
    time_constants: Annotated[
        list[Duration],
        Field(min_length=1),
        BeforeValidator(as_list, json_schema_input_type=float | str | list[float | str]),
    ]
    """Of first-order blocks in cascade."""
    delay: Wait = 0.0
    damping: Positive | None = None
    """With it, the first time constant T stands for the pair T²s² + 2·damping·T·s + 1."""

    def transfer(self) -> Transfer:
        return Transfer(self.gain, tuple(self.time_constants), self.delay, self.damping)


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

    def matrix(self) -> TransferMatrix:
        entries = {y: {u: spec.transfer() for u, spec in row.items()} for y, row in self.transfers.items()}
        inputs = dict.fromkeys((name for row in entries.values() for name in row), 0.0)
        return TransferMatrix(entries, inputs | self.u0, dict.fromkeys(entries, 0.0) | self.y0)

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
