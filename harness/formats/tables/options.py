"""What a log may leave open, and how a user settles it."""

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import PlainValidator
from pydantic_core import PydanticCustomError

from plantloop.errors import InputError
from plantloop.harness.formats.spec import Spec, Text, in_cycles, refusal, seconds, shown
from plantloop.harness.formats.tables.names import UNITS, unit_of

NO_COLUMN = "none"


def length_of(text: str) -> Fraction:
    """The seconds in a unit such as "ms", or in a time such as "4 s" or "0.5"."""
    count, unit = re.split(r"(?=[^\W\d_]*$)", text.strip(), maxsplit=1)
    if unit and unit_of(unit) not in UNITS:
        raise refusal(f'no unit of time "{unit}". Choose from: {", ".join(UNITS)}.')
    if (number := seconds(count.strip() or 1)) <= 0:
        raise refusal(f"it must be positive, not {shown(text)}")
    return Fraction(repr(number)) * UNITS[unit_of(unit or "s")]


def _as_text(check: Callable[[str], object]) -> PlainValidator:
    def checked(value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int | float) or not str(value).strip():
            raise refusal(f'expected a time such as "4 s", not {shown(value)}')
        check(str(value))
        return str(value)

    return PlainValidator(checked, json_schema_input_type=float | str)


class LogOptions(Spec):
    """The keys of whatever names a log."""

    time: Text | None = None
    """The column of times, by its name or its number from 1, or "none". By default it is the one named like time."""
    time_unit: Annotated[str, _as_text(length_of)] | None = None
    """What the column of times counts: ns, us, ms, s, min, h, d, or a time such as "10 ms"."""
    time_format: Text | None = None
    """How timestamps are written, such as "%d/%m/%Y %H:%M" or "%M:%S", for a file that leaves it open."""
    sample: Annotated[str, _as_text(lambda text: in_cycles(text) or length_of(text))] | None = None
    """The time from one row to the next, for a file that has no column of times."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a file that leaves it open."""
    table: Text | None = None
    """The table to read, in a file that has several: its name, or its number from 1."""

    def log_options(self) -> dict[str, Any]:
        """Those that are given, as `read_table` takes them."""
        return {key: value for key in LogOptions.model_fields if (value := getattr(self, key)) is not None}

    def spelt(self, key: str, value: str) -> str:
        """An option, as the user must write it."""
        return f"{key}: {_quoted(value)}"


class LogFlags(LogOptions):
    """The same on the command line."""

    def spelt(self, key: str, value: str) -> str:
        return f"{flag(key)} {_quoted(value)}"


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _quoted(value: str) -> str:
    return value if re.fullmatch(r"\w[\w.]*", value) else f'"{value}"'


def named_columns(texts: Sequence[str]) -> list[tuple[str, str]]:
    """Each name with its column, from NAME or NAME=COLUMN."""
    return [(name, column or name) for name, _, column in (text.partition("=") for text in texts)]


def sample_in(text: str, flag: str = "--sample") -> float:
    """The seconds that the flag gives."""
    try:
        found = seconds(text)
    except PydanticCustomError as error:
        raise InputError(f"{flag}: {error}") from None
    if found <= 0:
        raise InputError(f"{flag} must be positive, not {text}")
    return found
