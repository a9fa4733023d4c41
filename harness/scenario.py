"""Scenario files: reading one, and making each of its cases whole."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from plantloop.errors import InputError, listed, unknown
from plantloop.harness import catalog, document
from plantloop.harness.clock import Clock
from plantloop.harness.document import Keys, Where
from plantloop.harness.laws import AnyLaw
from plantloop.harness.overrides import overridden
from plantloop.harness.plants import PlantSpec
from plantloop.harness.requirements import AnyRequirement
from plantloop.harness.signals import AnySignal
from plantloop.harness.spec import Duration, Format, Names, Spec, Text, Time, shown, validate

FORMAT = 1
_CASE_NAME = re.compile(r"[\w+=,()-]([\w+=,(). -]{0,99}[\w+=,()-])?")


class NoSuchCaseError(InputError):
    """A scenario has none of the cases asked for."""


class CaseSpec(Spec):
    """A plant in closed loop with controllers, and what the run must show."""

    format: Format = FORMAT
    """The version of this file format."""
    description: Text | None = None
    """What the scenario tests."""
    plant: PlantSpec
    sample: Duration
    """Seconds, or a time such as "30 s", "5 min" or "2 h"."""
    duration: Duration
    start: Time = 0.0
    """The time at which the run begins."""
    timeout: Duration | None = None
    """The wall-clock time after which the run is an error."""
    seed: int = 0
    """The seed of everything random."""
    signals: dict[str, AnySignal] = {}  # noqa: RUF012
    """Set points and disturbances. One named like a plant input drives that input."""
    controllers: list[AnyLaw] = []  # noqa: RUF012
    """They run in this order at each sample."""
    requirements: list[AnyRequirement] = []  # noqa: RUF012
    record: Names | None = None
    """The signals to keep, if not every input, output, signal and command. Any plant variable may be named."""


@dataclass(frozen=True)
class Case:
    """One run of a scenario. Its `name` is None if the scenario has no cases."""

    name: str | None
    spec: CaseSpec
    where: Where
    clock: Clock


class Scenario:
    """A checked scenario file. `cases` has the names of its cases, and is empty if it has none."""

    def __init__(self, name: str, path: Path, cases: list[Case]) -> None:
        self.name, self.path = name, path
        self._cases = {case.name: case for case in cases}
        self.cases = tuple(case.name for case in cases if case.name is not None)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}" + (f": {', '.join(self.cases)}>" if self.cases else ">")


def case_of(scenario: Scenario, name: str | None) -> Case:
    cases = scenario._cases
    if name is None and len(cases) == 1:
        return next(iter(cases.values()))
    if name is None:
        raise InputError(f"{scenario.name}: it has several cases. Name one: {listed(scenario.cases)}")
    if name not in cases:
        raise InputError(f"{scenario.name}: " + unknown("case", name, scenario.cases))
    return cases[name]


def load(
    scenario: str | PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    cases: Collection[str] | None = None,
) -> Scenario:
    """Read a scenario file, or a shipped scenario by name.

    `overrides` replace values in every case, under paths such as "plant.parameters.mass" or "controllers[0].k".
    With `cases`, those that are not named are left out.
    """
    path = catalog.locate(scenario)
    data, where = document.read(path)
    if not isinstance(data, dict):
        raise where.error(
            f"a scenario has the keys plant, sample and duration, but this file holds {shown(data)}"
        )
    _check_keys({key: value for key, value in data.items() if key != "cases"}, where, also=["cases"])
    listed_cases = _checked_cases(data.pop("cases", None) or {None: {}}, where.at("cases"))
    chosen = {name: changes for name, changes in listed_cases.items() if cases is None or name in cases}
    if not chosen:
        raise NoSuchCaseError(
            f"{path}: " + unknown("case", next(iter(cases or ()), ""), filter(None, listed_cases))
        )
    built = [_case(name, data, changes, where, overrides or {}) for name, changes in chosen.items()]
    return Scenario(catalog.name_of(path), path, built)


def _checked_cases(cases: Any, where: Where) -> dict[str | None, Any]:
    if not isinstance(cases, dict):
        raise where.error(f"expected a name and its changes for each case, not {shown(cases)}")
    folded = [str(name).casefold() for name in cases]
    for name in cases:
        if name is not None and (not _CASE_NAME.fullmatch(name) or folded.count(name.casefold()) > 1):
            raise where.at(name).error(
                "a case names a folder, so use letters, digits, - and _, and no name twice"
            )
    return {name: {} if changes is None else changes for name, changes in cases.items()}


def _check_keys(data: dict[str, Any], where: Where, also: list[str]) -> None:
    """The format comes first, since a later one may have keys that we do not know."""
    if "format" in data:
        validate(_Versioned, {"format": data["format"]}, where)
    for key in data:
        if key not in CaseSpec.known_keys():
            raise where.at(key).error(unknown("key", key, CaseSpec.known_keys() + also))


class _Versioned(Spec):
    format: Format


def _case(
    name: str | None, shared: dict[str, Any], changes: Any, top: Where, overrides: Mapping[str, Any]
) -> Case:
    places: dict[Keys, int | str] = dict(top.places)
    if name is not None:
        if not isinstance(changes, dict):
            raise top.at("cases", name).error(
                f"expected the keys that this case replaces, not {shown(changes)}"
            )
        _check_keys(changes, top.at("cases", name), also=[])
        own = {keys[2:]: line for keys, line in places.items() if keys[:2] == ("cases", name) and keys[2:]}
        places = {keys: line for keys, line in places.items() if not keys or keys[0] not in changes} | own
    where = Where(top.file, places)
    data = {key: value for key, value in (shared | changes).items() if value is not None}
    for path, value in overrides.items():
        data, keys = overridden(data, path, value, where)
        for stale in [known for known in places if known[: len(keys)] == keys]:
            del places[stale]
        places[keys] = "as overridden"
    spec = validate(CaseSpec, data, where)
    with where.at("sample").blaming():
        return Case(name, spec, where, Clock(spec.sample, spec.duration, spec.start))
