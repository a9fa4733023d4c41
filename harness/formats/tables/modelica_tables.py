"""The text files of Modelica's CombiTimeTable: "#1", and then matrices such as "double load(24,2)"."""

import re
from collections.abc import Iterator

from plantloop.errors import InputError
from plantloop.harness.formats.tables.delimited import Head, Row, Text, names_in
from plantloop.harness.formats.tables.names import time_column
from plantloop.harness.formats.tables.sheet import Sheet, chosen_table, with_clocks

_DECLARATION = re.compile(
    r"^[ \t]*(?:double|float|int|char)[ \t]+([^\s(]+)[ \t]*\( *(\d{1,9}) *, *(\d{1,6}) *\)", re.MULTILINE
)


def open_modelica_table(given: Text) -> Sheet | None:
    if not re.match(r"\s*#1", given.text) or not (found := list(_DECLARATION.finditer(given.text))):
        return None
    declared = chosen_table(given.path, {match[1]: match for match in found}, given.options)
    name, count, width = declared[1], int(declared[2]), int(declared[3])
    end = next((match.start() for match in found if match.start() > declared.start()), None)
    above = given.text[: declared.start()].split("\n")[:-1]
    first, lines = len(above) + 1, given.text[declared.end() : end].split("\n")
    rows = list(_rows(lines, first, width))
    if len(rows) != count or not rows or any(len(row.cells) != width for row in rows):
        odd = next((row for row in rows if len(row.cells) != width), None)
        held = f"line {odd.line} has {len(odd.cells)} numbers" if odd else f"it has {len(rows)} rows"
        raise InputError(f"{given.path}:{first}: {name} is declared as {count} rows of {width}, but {held}")

    comments = [*lines[: rows[0].line - first], *above[1:][-1:]]
    named = [
        names for line in comments if "#" in line and (names := names_in(line[line.index("#") :], width))
    ]
    beside = names_in(lines[0], width) or [""] * width
    names = next((names for names in named if time_column(names) == 0), beside)
    text = Text(given.path, "", given.options.model_copy(update={"decimal": "."}), " ")
    sheet = text.sheet(Head(Row(first, names), None, first), lambda: rows)
    return with_clocks(sheet, [0], unit="s")


def _rows(lines: list[str], first: int, width: int) -> Iterator[Row]:
    """A row may go on over several lines."""
    row = None
    for number, line in enumerate(lines, start=first):
        if words := re.findall(r"[^\s,;]+", line.partition("#")[0]):
            row = Row(row.line, row.cells + words) if row else Row(number, words)
            if len(row.cells) >= width:
                yield row
                row = None
    yield from filter(None, [row])
