"""Arrays and structures, spelt in C."""

from collections.abc import Iterable, Mapping
from pathlib import PurePath

from plantloop import c_text
from plantloop.fmus.exporter.syntax import Place


def array(kind: str, name: str, items: Iterable[object], spare: str = "0") -> str:
    """C has no empty arrays, so each ends in a spare item."""
    return (
        f"static const {kind} {name}[] = {{\n" + "".join(f"  {item},\n" for item in items) + f"  {spare}\n}};"
    )


def struct(fields: Mapping[str, object]) -> str:
    return "{\n" + "".join(f"  .{key} = {value},\n" for key, value in fields.items()) + "}"


def braced(*items: object) -> str:
    return f"{{{', '.join(map(str, items))}}}"


def short(place: Place) -> str:
    """Without the folder, so that equal models are equal FMUs."""
    return f"{PurePath(place.file).name}:{place.line}"


def quoted(place: Place) -> str:
    return c_text.string(short(place))
