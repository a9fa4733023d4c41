"""Scenario files: reading one, and making each of its cases whole."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from plantloop.cyclic import CYCLES
from plantloop.errors import InputError, listed, unknown
from plantloop.harness.engine.clock import Clock
from plantloop.harness.formats import document
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import (
    as_list,
    in_cycles,
    validate,
)
from plantloop.harness.formats.time_unit import counting_in, is_cyclic, time_unit
from plantloop.harness.laws.mutants import Mutant
from plantloop.harness.requirements.base import Rerun
from plantloop.harness.scenario import catalog, migration
from plantloop.harness.scenario.case import Case, CaseSpec, NominalSpec
from plantloop.harness.scenario.including import ScenarioFile, read_layer
from plantloop.harness.scenario.merging import OVERRIDDEN, Layer, Merged, value_at
from plantloop.harness.scenario.overrides import case_in, for_case, is_for_one_case, why_no_case
from plantloop.keeping import kept

_READERS = ("signals", "controllers", "requirements", "totals", "record")
_UNNAMED = "scenario"
_OF_THE_FILE = ("format", "include")


class NoSuchCaseError(InputError):
    """A scenario has none of the cases asked for."""


class Variation(NamedTuple):
    """What a study changes, by path. A controller's model follows the `designed` values, and not the `varied`.

    `mutants` are those of an audit, by case.
    """

    designed: Mapping[str, Any] = {}
    varied: Mapping[str, Any] = {}
    mutants: Mapping[str | None, Mutant] = {}


class Scenario:
    """A checked scenario file. `cases` has the names of its cases, and is empty if it has none."""

    def __init__(
        self,
        file: ScenarioFile,
        overrides: Mapping[str, Any],
        variation: Variation,
        chosen: Sequence[str | None],
    ) -> None:
        self.name, self.path = catalog.name_of(file.path), file.path
        self.cases = tuple(name for name in chosen if name is not None)
        self._origin = file, overrides, variation, chosen
        named = kept((file, "named"), partial(_named_in, file))
        self._builders: dict[str | None, Callable[[], Case]] = {
            name: cache(partial(_case, file, name, overrides, variation, named)) for name in file.cases
        }

    def __repr__(self) -> str:
        return f"<Scenario {self.name}" + (f": {', '.join(self.cases)}>" if self.cases else ">")


def _named_in(file: ScenarioFile) -> set[str]:
    named = set(document.texts([layer.data.get(key) for layer in file.layers for key in _READERS]))
    return named | {word for text in named for word in re.findall(r"[\w.]+", text)}  # as in an expression


def case_of(scenario: Scenario, name: str | None) -> Case:
    """Also one that was left out, since another may be compared with it."""
    if name is None and len(scenario.cases) > 1:
        raise InputError(f"{scenario.name}: it has several cases. Name one: {listed(scenario.cases)}")
    name = next(iter(scenario.cases), None) if name is None else name
    if name not in scenario._builders:
        raise InputError(f"{scenario.name}: " + unknown("case", str(name), scenario.cases))
    return scenario._builders[name]()


def changed(scenario: Scenario, changes: Mapping[str, Any], cases: Sequence[str | None] = ()) -> Scenario:
    """As if it had been loaded with these overrides too, and perhaps with only these cases."""
    file, overrides, variation, chosen = scenario._origin
    own = {path: value for path, value in overrides.items() if path not in changes}
    return Scenario(file, own | dict(changes), variation, cases or chosen)


def load(
    scenario: str | PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    cases: Collection[str] | None = None,
) -> Scenario:
    """Read a scenario file, or a shipped scenario by name, or take the keys of one as a dictionary.

    A dictionary is in the latest format unless it says otherwise, and its paths start from the working folder.
    Where a file would name Python code, under `use` or `python`, it may hold the object itself.

    `overrides` replace values in every case, under paths such as "plant.parameters.mass" or "controllers[0].k".
    A path such as "cases.fast.duration" is for one case. With `cases`, those that are not named are left out.
    """
    file = opened(scenario, overrides or {})
    check_aimed(overrides or {}, [file])
    return checked(file, overrides or {}, cases)


def opened(scenario: str | PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> ScenarioFile:
    """With what it includes. No value is checked yet."""
    if isinstance(scenario, Mapping):
        path, where = Path(_UNNAMED), Where(_UNNAMED)
        data = {"format": migration.LATEST} | document.as_data(dict(scenario))
    elif isinstance(scenario, str | PathLike):
        data, where = read_layer(path := catalog.locate(scenario))
    else:
        raise InputError(f"a scenario is a path or a dictionary, not a {type(scenario).__name__}")
    return _file(path, Layer(data | {key: overrides[key] for key in _OF_THE_FILE if key in overrides}, where))


def check_aimed(changes: Collection[str], files: Sequence[ScenarioFile]) -> None:
    """Refuse a path for a case that none of these files has."""
    cases = [name for file in files for name in file.cases]
    for path in filter(is_for_one_case, changes):
        if files and case_in(path, cases) is None:
            raise InputError(f"{listed((str(file.path) for file in files), 3)}: {why_no_case(path, cases)}")


def checked(
    file: ScenarioFile,
    overrides: Mapping[str, Any],
    cases: Collection[str] | None = None,
    variation: Variation | None = None,
) -> Scenario:
    chosen = [name for name in file.cases if cases is None or name in cases]
    if not chosen:
        raise NoSuchCaseError(
            f"{file.path}: " + unknown("case", next(iter(cases or ()), ""), filter(None, file.cases))
        )
    scenario = Scenario(file, overrides, variation or Variation(), chosen)
    for name in chosen:
        _check_comparisons(case_of(scenario, name), file)
    return scenario


def _file(path: Path, layer: Layer) -> ScenarioFile:
    return ScenarioFile(path, layer, [*_OF_THE_FILE, *CaseSpec.known_keys()])


def _check_comparisons(case: Case, file: ScenarioFile) -> None:
    cases = file.cases
    for i, total in enumerate(case.spec.totals):
        if total.against is not None and total.against not in cases:
            raise case.where.at("totals", i, "against").error(
                unknown("case", total.against, filter(None, cases))
            )
    for i, requirement in enumerate(case.spec.requirements):
        rerun, where = requirement.rerun(case.name), case.where.at("requirements", i, "against")
        if rerun and rerun.case not in cases:
            raise where.error(unknown("case", str(rerun.case), filter(None, cases)))
        if rerun and not (rerun.half_step or rerun.probe) and len(cases) == 1:
            raise where.error("there is no other case to compare with it")
        if rerun == Rerun(case.name) and case.is_strict and not _is_a_yardstick(case, file):
            raise where.error("it names this case itself, and no other case is compared with it")


def _is_a_yardstick(case: Case, file: ScenarioFile) -> bool:
    others = (file.merged(name)[0].data.get("requirements") for name in file.cases if name != case.name)
    return bool(case.overrides) or any(
        str(value_at(item, ("against",))) == case.name for items in others for item in as_list(items)
    )


def _case(
    file: ScenarioFile,
    name: str | None,
    overrides: Mapping[str, Any],
    variation: Variation,
    named: Collection[str],
) -> Case:
    changes = {path: value for path, value in overrides.items() if path not in _OF_THE_FILE}
    place = dict(for_case(changes, name, file.cases)).get("folder")
    written_case, lost = kept((file, name, repr(place)), partial(file.merged, name, place))
    merged = written_case.copy()
    own_signals = written if isinstance(written := merged.data.get("signals"), dict) else {}
    for layer in (changes, variation.designed):
        _override(merged, for_case(layer, name, file.cases))
    before = migration.completed(merged.data, file.version)
    _override(merged, for_case(variation.varied, name, file.cases))
    data, where = migration.completed(merged.data, file.version), merged.where
    with counting_in(CYCLES if in_cycles(data.get("sample")) is not None else "s"):
        spec = validate(CaseSpec, _given(data), where)
        if (nominal := _nominal(before, data)) and any(law.takes_a_model for law in spec.controllers):
            data |= {"nominal": nominal}
            spec = validate(CaseSpec, _given(data), where)
        with where.at("folder").blaming():
            folder = path_from(file.path.parent, spec.folder or "")
        with where.at("duration" if is_cyclic() else "sample").blaming():
            clock = Clock(spec.sample, spec.duration, spec.start, time_unit())
            clock = kept(clock, lambda: clock)  # with its times
    set_anew = {
        keys[1]
        for keys, place in where.places.items()
        if place == OVERRIDDEN and keys[:1] == ("signals",) and keys[1:]
    }
    strays = {
        signal: signal in set_anew or signal not in own_signals
        for signal in spec.signals
        if signal not in named
    }
    is_strict = migration.is_strict(file.version)
    untuned = migration.untuned(data, file.version)
    return Case(
        name,
        spec,
        where,
        clock,
        folder,
        data,
        strays,
        lost,
        dict(overrides),
        is_strict,
        untuned,
        variation.mutants.get(name),
    )


def _override(merged: Merged, changes: Sequence[tuple[str, Any]]) -> None:
    for path, value in changes:
        keys = merged.override(path, value)
        if keys[0] not in (known := CaseSpec.known_keys()):
            if keys[0] in (*_OF_THE_FILE, "cases"):
                raise merged.where.error(f'cannot set "{path}": edit it in the file')
            advice = unknown("key", str(keys[0]), known)
            raise merged.where.at(*keys).error(
                f"{advice} A parameter of the plant is plant.parameters.{path}"
            )


def _given(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if value is not None}


def _nominal(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """What a study has varied of the plant and the signals, as it was. The case's own `nominal` wins."""
    own = {
        key: before.get(key) or {} for key in NominalSpec.known_keys() if before.get(key) != after.get(key)
    }
    return own and own | _given(after.get("nominal") or {})
