"""The files of a suite that are only there to be included, and so are no tests."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from plantloop.errors import InputError
from plantloop.files import read_start
from plantloop.harness.formats import document
from plantloop.harness.scenario.including import ScenarioFile
from plantloop.harness.scenario.loading import opened


def fragments_of(scenarios: Iterable[Path]) -> set[Path]:
    """With links resolved. A scenario that cannot be read has none, and fails by itself."""
    includers: dict[Path, list[dict[str, Any]]] = defaultdict(list)
    for path in (path for path in scenarios if "include" in read_start(path)):
        with suppress(InputError):
            cases = _cases_of(file := opened(path, {}))
            for included in file.files[1:]:
                includers[included.resolve()] += cases
    return {path for path, cases in includers.items() if not _is_whole(path, cases)}


def _cases_of(file: ScenarioFile) -> list[dict[str, Any]]:
    return [file.merged(name)[0].data for name in file.cases]


def _signals(case: dict[str, Any]) -> set[str]:
    return set(signals) if isinstance(signals := case.get("signals"), dict) else set()


def _under(case: dict[str, Any], key: str) -> set[str]:
    """The names that its controllers and requirements have under this key."""
    lists = (case.get("controllers"), case.get("requirements"))
    entries = [entry for listed in lists if isinstance(listed, list) for entry in listed]
    return set(document.texts([entry.get(key) for entry in entries if isinstance(entry, dict)]))


def _is_whole(path: Path, includers: Sequence[dict[str, Any]]) -> bool:
    """It goes by the keys alone, so that a test with a slip in it still fails."""
    with suppress(InputError):
        cases = [] if path.name.startswith("_") else _cases_of(opened(path, {}))
        return any(_can_run_alone(case, includers, has_siblings=len(cases) > 1) for case in cases)
    return False


def _can_run_alone(case: dict[str, Any], includers: Sequence[dict[str, Any]], *, has_siblings: bool) -> bool:
    def has(*keys: str) -> bool:
        return any(map(case.get, keys))

    is_judged = has("requirements", "baseline") or "unchecked" in document.texts(case.get("allow"))
    if not (has("plant", "plants") and has("sample") and has("duration") and is_judged):
        return False
    # Any other name that it reads may be an input of the plant, and a test must not be dropped on a guess.
    lacking = _under(case, "setpoint") - _signals(case) - _under(case, "drive")
    if any(lacking & _signals(other) for other in includers):
        return False
    is_open_loop = has("signals") and not all(other.get("controllers") for other in includers)
    return has_siblings or has("controllers") or is_open_loop
