"""Putting objects from Python in the place of a scenario's controllers or plant."""

import inspect
import re
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from plantloop.control_systems import is_system
from plantloop.errors import listed, unknown
from plantloop.harness.formats.spec import as_list
from plantloop.harness.laws.base import names_of
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.loading import Scenario, case_of, changed

_WIRING = ("name", "measure", "setpoint", "drive", "sample")


def with_objects(scenario: Scenario, name: str | None, controller: Any, plant: Any) -> Scenario:
    """The plant is that of every case. The controllers are only this case's, so it can be compared with the others."""
    case = case_of(scenario, name)
    changes: dict[str, Any] = {}
    if plant is not None:
        for other in scenario._builders:
            changes[_path(other, "plant")] = _plant_keys(scenario, case_of(scenario, other), plant)
            if case_of(scenario, other).spec.plants:
                changes |= {_path(other, key): None for key in ("plants", "connections")}
    for i, new in _positions(case, controller).items() if controller is not None else ():
        old = as_list(case.data["controllers"])[i]
        wiring = {key: old[key] for key in _WIRING if old.get(key) is not None}
        changes[_path(case.name, f"controllers[{i}]")] = (
            {"type": "python", "use": new} | {"name": _names(case)[i]} | wiring
        )
    return changed(scenario, changes)


def _plant_keys(scenario: Scenario, case: Case, plant: Any) -> dict[str, Any]:
    """Parameters that all cases share describe the old model. But those that make a case must not be lost."""
    old, laws = case.spec.plant, case.spec.controllers
    others = [case_of(scenario, name).spec.plant for name in scenario._builders]
    is_alike = old and old.python is not None and (isinstance(plant, type) or inspect.isfunction(plant))
    kept = {
        key: value
        for key, value in (old.parameters if old else {}).items()
        if is_alike
        or any(other and other.parameters.get(key) != value for other in others)
        or any(re.search(rf"plant\.parameters(\.{re.escape(key)})?$", path) for path in case.overrides)
    }
    if (
        is_system(plant)
        and (plant.input_labels, plant.output_labels) == (["u[0]"], ["y[0]"])
        and len(laws) == 1
    ):
        measured = as_list(getattr(laws[0], "measure", []))
        if len(measured) == len(laws[0].drive) == 1 and not any(
            "." in str(n) for n in (*measured, *laws[0].drive)
        ):
            plant = deepcopy(plant)  # it has no names of its own, and can be wired in only one way
            plant.update_names(inputs=laws[0].drive, outputs=measured)
    return {"python": plant, "parameters": kept}


def _path(case: str | None, path: str) -> str:
    return path if case is None else f"cases.{case}.{path}"


def _names(case: Case) -> list[str]:
    return names_of(case.spec.controllers)


def _positions(case: Case, controller: Any) -> dict[int, Any]:
    names = _names(case)
    if isinstance(controller, Mapping):
        if missing := [name for name in controller if name not in names]:
            raise case.where.error("it has " + unknown("controller", str(missing[0]), names))
        return {names.index(name): new for name, new in controller.items()}
    if not names:
        raise case.where.error(
            "it has no controller to replace. Add one to it, as in "
            '{"type": "python", "use": mine, "measure": [...], "drive": [...]}'
        )
    if len(names) > 1:
        raise case.where.error(
            f'it has the controllers {listed(names)}. Say which to replace, as in controller={{"{names[0]}": mine}}'
        )
    return {0: controller}
