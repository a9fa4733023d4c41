import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from plantloop.contracts import Controller
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import Names, Text, number, refusal, shown
from plantloop.harness.laws.base import Law
from plantloop.harness.laws.c.building import Sources
from plantloop.harness.laws.c.calling import Loaded, Sanitized
from plantloop.harness.laws.own import OwnSpec
from plantloop.keeping import admit, kept, process
from plantloop.stateless import is_stateless

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)


def _identifier(value: Any) -> str:
    if not (isinstance(value, str) and _NAME.fullmatch(value)):
        raise refusal(f"expected a name in C, not {shown(value)}")
    return value


def _macros(value: Any) -> dict[str, str]:
    """A list is as on a compiler's command line."""
    if isinstance(value, str | list):
        words = [str(word).partition("=") for word in (value if isinstance(value, list) else [value])]
        value = {name: text if equals else None for name, equals, text in words}
    if not isinstance(value, dict):
        raise refusal(f"expected names with values, not {shown(value)}")
    for name, given in value.items():
        if not _NAME.fullmatch(name):
            raise refusal(f'expected a name in C, not "{name}"', name)
        if isinstance(given, str) and not given.isprintable():
            raise refusal("a macro's text is one line", name)
        if not isinstance(given, str | bool | None):
            number(given)
    return {name: str(int(v) if isinstance(v, bool) else 1 if v is None else v) for name, v in value.items()}


Identifier = Annotated[str, PlainValidator(_identifier, json_schema_input_type=str)]
Macros = Annotated[
    dict[str, str],
    PlainValidator(_macros, json_schema_input_type=dict[str, str | float | bool | None] | list[str]),
]


class CSpec(OwnSpec):
    """Your own C: void step(double time, const double *measured, double *commands)."""

    type: Literal["c"]
    sources: Names = []
    """The path of each file to compile."""
    library: Text | None = None
    """Instead, the path of a shared library that is built already."""
    step: Identifier = "step"
    """The name of the function that is called at each sample."""
    reset: Identifier | None = None
    """The name of a function void reset(double sample), which is called before the first sample."""
    includes: Names = []
    """Folders of headers."""
    defines: Macros = {}
    """Macros by name, each with its value."""
    sanitize: bool = False
    """Run it under the address and undefined-behaviour sanitisers."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if not (self.sources or self.library):
            raise refusal("a controller in C needs sources, or a library")
        for key in ("sources", "includes", "defines", "sanitize") if self.library else ():
            if getattr(self, key):
                raise refusal("a library is built already, so this does not go with it", key)
        return self

    @property
    def leaves_a_trace(self) -> bool:
        return self.sanitize

    @property
    def default_name(self) -> str:
        return self.step

    def build(self, sample: float, context: Context, where: Where) -> Law:
        return self.law_of(self._controller(sample, context, where))

    def _controller(self, sample: float, context: Context, where: Where) -> Controller:
        name, sizes = self.name or self.default_name, (self.given_count, len(self.drive))
        if self.library:
            library = _existing(context.folder, self.library, where.at("library"))
        else:
            key = repr((context.folder, self.sources, self.includes, self.defines, self.step, self.reset))
            sources = kept(key, partial(self.checked_sources, context.folder, where))
            with where.at("sources").blaming():
                self._check_reset(sources.defines, where)
                for macro in self.defines:  # a study that varied one that has no effect would test nothing
                    if where.at("defines", macro).is_overridden and not sources.uses(macro):
                        raise where.at("defines", macro).error(
                            "the sources do not use it, or they define it anew"
                        )
                if self.sanitize:
                    program = sources.program()
                    sanitized = Sanitized(name, program, sample, sizes[0], self.drive)
                    context.cleanup.callback(sanitized.close)
                    return sanitized
                library = kept((key, "library"), sources.library)
        if process.is_shared:
            admit(is_stateless=kept(("stateless", library), partial(is_stateless, library)))
        loaded = Loaded(
            name, library, (self.step, self.reset), sample, sizes, where, is_ours=not self.library
        )
        context.cleanup.callback(loaded.close)
        self._check_reset(loaded.has, where)
        return loaded

    def _check_reset(self, has_function: Callable[[str], bool], where: Where) -> None:
        """A controller that never learns its sample time may well seem calm."""
        for name in (
            ("reset", self.step.replace("step", "reset")) if "reset" not in self.model_fields_set else ()
        ):
            if name != self.step and has_function(name):
                raise where.error(
                    f"the C has a function {name}. To call it, add  reset: {name}. Or else add  reset: null"
                )

    def checked_sources(self, folder: Path, where: Where) -> Sources:
        files, includes = (
            [
                _existing(folder, written, where.at(key, i), is_folder=key == "includes")
                for i, written in enumerate(getattr(self, key))
            ]
            for key in ("sources", "includes")
        )
        return Sources(files, includes, self.defines, (self.step, self.reset))


def _existing(folder: Path, written: str, where: Where, *, is_folder: bool = False) -> Path:
    with where.blaming():
        path = path_from(folder, written)
    if not (os.path.isdir if is_folder else os.path.isfile)(path):
        raise where.error(f"{path}: there is no such {'folder' if is_folder else 'file'}")
    return path
