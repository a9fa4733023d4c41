"""The flags that say how a log is read, for every command that takes one."""

from typing import Annotated

import typer

Time = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="Of a log: its column of times, by name or number, or none."),
]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Of a log: what its times count, such as ms, d or 10ms.")
]
TimeFormat = Annotated[
    str | None, typer.Option(metavar="FORMAT", help="Of a log: how timestamps are written, such as %M:%S.")
]
Decimal = Annotated[
    str | None, typer.Option(metavar=".|,", help="Of a log: its decimal mark, if that is open.")
]
Table = Annotated[str | None, typer.Option(metavar="NAME", help="Of a log: the table, if it has several.")]
RowTime = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Of a log with no column of times: the time between its rows."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME=COLUMN", help="Of a log: the column that holds a signal."),
]
