"""The files of a suite that are only there to be included, and so are no tests."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from plantloop.errors import InputError
from plantloop.files import read_start
from plantloop.harness.including import read_layer
from plantloop.harness.scenario import case_of, load, opened


def fragments_of(scenarios: Iterable[Path]) -> set[Path]:
    """With links resolved. A scenario that cannot be read has none, and fails by itself."""
    included: set[Path] = set()
    for path in (path for path in scenarios if "include" in read_start(path)):
        with suppress(InputError):
            included.update(file.resolve() for file in opened(path, {}).files[1:])
    return {path for path in included if not _stands_alone(path)}


def _stands_alone(path: Path) -> bool:
    """Whether it is a whole test as well: it states its format, and has cases, or a controller and a check."""
    with suppress(InputError):
        if "format" in read_layer(path).data:
            if (scenario := load(path)).cases:
                return True
            spec = case_of(scenario, None).spec
            return bool(spec.controllers and (spec.requirements or spec.baseline))
    return False
