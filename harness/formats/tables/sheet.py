"""What every kind of log is opened as: named columns, which are read only when they are asked for."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from plantloop.errors import InputError, listed, unknown
from plantloop.harness.formats.tables.cells import Column
from plantloop.harness.formats.tables.names import bare, plain, unit_of, with_unit
from plantloop.harness.formats.tables.options import LogOptions

T = TypeVar("T")


class Sheet(NamedTuple):
    """`names` are empty where the file has none. They are on the `line`, and `units` on the `units_line`.

    `clocks` are the columns of times, in a kind of file whose columns come with their times. If it `has_variables`,
    names are exact and their order means nothing. `assumed` is what was inferred to open the file.
    """

    path: Path
    names: Sequence[str]
    read: Callable[[Sequence[int]], list[Column]]
    line: int | None = None
    units: Sequence[str] = ()
    units_line: int | None = None
    clocks: Sequence[int] | None = None
    has_variables: bool = False
    assumed: Sequence[str] = ()

    def error(self, cause: str, line: int | None = None) -> InputError:
        line = line or self.line
        return InputError(f"{self.path}:{line}: {cause}" if line else f"{self.path}: {cause}")

    def label(self, i: int) -> str:
        return self.names[i] or str(i + 1)

    def unit(self, i: int) -> tuple[str, int | None]:
        """What the file says of a column's unit, and on which line."""
        if i < len(self.units) and self.units[i].strip("[]()- "):
            return unit_of(self.units[i]), self.units_line
        return with_unit(self.names[i])[1], self.line

    def named(self, name: str, besides: Sequence[int] = ()) -> int | None:
        """The column of that name, or else in other letter case or with a unit, if it is not one `besides`."""
        for spelling in (str,) if self.has_variables else (str, plain, bare):
            wanted, barred = (name, ()) if spelling is str else (plain(name), besides)
            found = [
                i
                for i, cell in enumerate(self.names)
                if cell and spelling(cell) == wanted and i not in barred
            ]
            if len(found) > 1:
                choices = listed(f"{self.names[i]} ({i + 1})" for i in found)
                raise self.error(f'"{name}" could be any of {choices}. Give the number of its column.')
            if found:
                return found[0]
        return None

    def find(self, name: str, example: str, besides: Sequence[int] = ()) -> int:
        """By its name, or else by its number from 1. The `example` shows how to give a number."""
        if (found := self.named(name, besides)) is not None:
            return found
        if name in map(str, range(1, len(self.names) + 1)):
            return int(name) - 1
        if any(self.names):
            others = (found for i, found in enumerate(self.names) if found and i not in besides)
            raise self.error(unknown("column", name, others))
        raise self.error(
            f'no column "{name}": the file has no row of column names. '
            f"Give the number of the column, from 1 to {len(self.names)}"
            + ("." if name.isdigit() else f", as in  {example}")
        )


def with_clocks(sheet: Sheet, clocks: Sequence[int], unit: str = "") -> Sheet:
    """Each column takes its times from the nearest of the `clocks` to its left. They are in `unit`, by default."""

    def read(wanted: Sequence[int]) -> list[Column]:
        places = [max((at for at in clocks if at <= i), default=clocks[0]) for i in wanted]
        found = sheet.read([*wanted, *places])
        return [
            column._replace(clock=clock._replace(unit=sheet.unit(at)[0] or unit)).trimmed()
            for column, clock, at in zip(found, found[len(wanted) :], places, strict=False)
        ]

    return sheet._replace(read=read, clocks=clocks)


def chosen_table(path: Path, tables: Mapping[str, T], options: LogOptions) -> T:
    """The only one, or the one that the option names."""
    numbered = {str(i): table for i, table in enumerate(tables.values(), start=1)} | dict(tables)
    if options.table is None and len(tables) > 1:
        example = options.spelt("table", next(iter(tables)))
        raise InputError(f"{path}: it has the tables {listed(tables)}. Choose one, as in  {example}")
    if (name := options.table or next(iter(tables))) not in numbered:
        raise InputError(f"{path}: " + unknown("table", name, tables))
    return numbered[name]
