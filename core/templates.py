"""The Jinja templates that lie beside a package's modules."""

from collections.abc import Callable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def templates_of(package: str, *, is_html: bool = False, **filters: Callable[..., Any]) -> Environment:
    tidy: dict[str, Any] = dict.fromkeys(("trim_blocks", "lstrip_blocks", "keep_trailing_newline"), True)
    found = Environment(
        loader=PackageLoader(package, ""), undefined=StrictUndefined, autoescape=is_html, **tidy
    )
    found.filters |= filters
    return found
