"""A rig in the place of a scenario's plant. The agent, and not a file, says what the rig has."""

import logging
import re
import sys
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from plantloop.contracts import Linearizable, Variable
from plantloop.equations import Equations
from plantloop.errors import InputError, unknown
from plantloop.harness.engine.context import Cycles, PlantSource, Reading
from plantloop.harness.formats.document import path_from
from plantloop.harness.plants.keys import PlantSpec
from plantloop.harness.plants.recipe import recipe_of
from plantloop.harness.rigs.autowiring import Recorder
from plantloop.harness.rigs.rig_file import RigFile
from plantloop.harness.rigs.side_process import started
from plantloop.harness.rigs.units import compare
from plantloop.harness.rigs.virtual import VirtualRig
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.packing import packed
from plantloop.harness.scenario.setup import Setup
from plantloop.harness.scenario.simulated_plant import simulated
from plantloop.hil.link import Client
from plantloop.hil.plan import Plan
from plantloop.hil.remote import RigPlant, variables_in

_log = logging.getLogger("plantloop")
_SAME = 0.01  # of a sensor's valid range


class RigSource(PlantSource):
    """The scenario's own plant is built in this process only for a controller that linearises it."""

    def __init__(self, case: Case, cleanup: ExitStack, record: Recorder) -> None:
        self._case, self._cleanup, setup = case, cleanup, case.setup
        rig_file = RigFile(setup.rig) if setup.rig else None
        self._virtual = None
        if setup.is_virtual or not rig_file:
            self._virtual = VirtualRig(
                case, rig_file.rig() if rig_file else record, setup.speed or 1.0, cleanup
            )
            address = self._virtual.address
        else:
            address = rig_file.address()
        self._client = cleanup.enter_context(closing(Client(address)))
        self._description = description = self._client.hello()
        inputs, outputs = (variables_in(description, side) for side in ("inputs", "outputs"))
        self.platform = (
            f"emulated boards ({description['name']})"
            if description["emulated"]
            else f"the rig {description['name']}"
        )
        self.hashes, self.routes = (self._virtual.hashes, self._virtual.routes) if self._virtual else ({}, {})
        if not self._virtual:
            self._compare_units([*inputs, *outputs])
        self.knows_applied = is_current = "longest_wait" in description
        self.bears_invalid = any(channel.get("grace") for channel in description["outputs"])
        if not is_current:
            _log.warning("the rig's agent is too old to tell what it applied, or which readings it lost")
        self._check_ready(outputs, is_current=is_current)
        self.first_readings: dict[str, Reading] = {}
        self._plan = Plan(
            case.clock.sample, case.clock.duration, ready=case.spec.ready, counts_lost=is_current
        )
        if case.is_cyclic:
            driven, read = ([variable.name for variable in side] for side in (inputs, outputs))
            spec, recipe, _ = recipe_of(
                case.spec.cycle,
                case.folder,
                case.where,
                case.clock,
                _model_name(case.spec.plant, case.folder),
                driven,
                read,
                "rig",
            )
            profiles = [cycle - round(case.clock.start) for cycle in spec.profiles]
            self._plan = replace(self._plan, recipe=recipe, steady=spec.start == "steady", profiles=profiles)
            self.cycles = Cycles(recipe, spec.tolerance, {})
        with case.where.blaming():
            self.inputs, self.outputs = self._plan.inputs(inputs), self._plan.outputs(outputs)

    def _compare_units(self, wired: Sequence[Variable]) -> None:
        case = self._case
        job = packed(replace(case, setup=Setup())), sys.path, [variable.name for variable in wired]
        with ExitStack() as cleanup:
            units = started("plantloop.harness.rigs.units", job, cleanup)
        if isinstance(units, str):
            _log.warning(
                "the rig's units were not compared with the plant's, which cannot be built here: %s", units
            )
        else:
            compare(case, units, self._description["name"], wired)

    def _check_ready(self, outputs: Sequence[Variable], *, is_current: bool) -> None:
        names = [variable.name for variable in outputs]
        for name in self._case.spec.ready:
            where = self._case.where.at("ready", name)
            if name not in names:
                raise where.error("the rig has " + unknown("output", name, names))
            if not is_current:
                raise where.error("the rig's agent is too old to wait. Upgrade Plantloop there")

    def _note_start(self, first: Mapping[str, float]) -> None:
        """The virtual rig starts each case afresh, and so does a warm-up."""
        if self._virtual or (self._plan.steady and self._description.get("warm_up", 1)):
            return
        for channel in self._description["outputs"]:
            name, unit, (low, high) = (
                channel["variable"]["name"],
                channel["variable"]["unit"],
                channel["limits"],
            )
            size = abs(first[name]) if low is None or high is None else high - low
            given = channel.get("tolerance")
            self.first_readings[name] = Reading(
                first[name], unit, _SAME * size if given is None else given, given is not None
            )

    def plant(self, outputs: Sequence[str]) -> RigPlant:
        profiles = self.cycles.profiles if self.cycles else None
        return RigPlant(
            self._client,
            self._description,
            self._plan,
            profiles,
            self._virtual.prepare if self._virtual else None,
            self._case.setup.hold,
            self._note_start,
        )

    @cached_property
    def _simulated(self) -> PlantSource:
        return simulated(self._case, self._cleanup)

    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> AbstractContextManager[Linearizable]:
        return self._simulated.model(outputs, time, inputs, sample)

    def equations(self, outputs: Sequence[str], time: float, inputs: dict[str, float]) -> Equations:
        return self._simulated.equations(outputs, time, inputs)


def _model_name(plant: PlantSpec | None, folder: Path) -> str:
    """By which a shipped model's recipe is found. An FMU is asked without FMPy, which a Pi need not load."""
    if plant and plant.fmu:
        with (
            suppress(OSError, KeyError, zipfile.BadZipFile, InputError),
            zipfile.ZipFile(path_from(folder, plant.fmu)) as fmu,
        ):
            found = re.search(rb'modelName="([\w.]+)"', fmu.open("modelDescription.xml").read(2**14))
            return found[1].decode() if found else ""
    return (plant and plant.model) or ""
