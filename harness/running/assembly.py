"""A case made ready to run: its plant built, its controllers made, and every name checked."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

from plantloop.contracts import Plant, Variable
from plantloop.controllers.embedded.options import Stage
from plantloop.errors import unknown
from plantloop.harness.engine.clock import is_whole
from plantloop.harness.engine.context import Context, PlantSource
from plantloop.harness.engine.deriving import with_derived
from plantloop.harness.engine.loop import Loop, Wiring
from plantloop.harness.engine.namespace import Namespace
from plantloop.harness.faults import SUFFIX
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.expressions import Node
from plantloop.harness.formats.time_unit import span
from plantloop.harness.judging.doubts import UNREACHED
from plantloop.harness.judging.recording import Recording
from plantloop.harness.laws.base import LawSpec, names_of
from plantloop.harness.laws.mutants import mutated
from plantloop.harness.laws.wrappers import EveryNth, Reporting, Timed
from plantloop.harness.plants.applied import APPLIED, WithApplied
from plantloop.harness.plants.between import Watched
from plantloop.harness.plants.paced import PACE
from plantloop.harness.requirements.base import START
from plantloop.harness.running import readiness
from plantloop.harness.running.fine_trace import fine_trace, with_sources
from plantloop.harness.running.shadowing import Shadowed
from plantloop.harness.running.signals import Known, build_signals, first_value
from plantloop.harness.scenario.case import Case
from plantloop.harness.signals.derived import Derived
from plantloop.trace import Trace

_log = logging.getLogger("plantloop")


_ABOUT_THE_RUN = ("cycle.", "rig.", "pace.")
_OF_A_RIG = ("rig.late", "rig.lateness", "rig.lost")


class Assembly:
    """The `loop`, and a `recording` that has all but its rows. With `everything`, `record` leaves nothing out.

    `stages` are the controllers as code can be generated for them, and `shadowed` stands for those that are compiled.
    """

    def __init__(
        self, case: Case, plant: PlantSource, cleanup: ExitStack, *, everything: bool = False
    ) -> None:
        starts = {variable.name: variable.start for variable in plant.inputs}
        context = Context(case.folder, case.clock, case.spec.seed, plant, cleanup, starts)
        context.hashes, context.coarse = dict(plant.hashes), list(plant.coarse)
        context.routes, context.is_calm = dict(plant.routes), bool(case.probing)
        self._case, self._spec, self._where, self._context = case, case.spec, case.where, context
        self.shadowed: Shadowed | None = None
        self._names, self._setup = Namespace(context.plant), case.setup
        self._targets: dict[str, set[str | float]] = {}
        self.stages: list[Stage] = []
        self._loops: list[tuple[list[str], Where]] = []
        self._read: list[tuple[str, Where]] = []
        self._known = Known(case, context)
        self._judged = list(self._judged_signals())
        self._derived: dict[str, Node] = {}
        self._fine: list[str] = []
        self._watched: Watched | None = None
        self._listed = [(name, self._where.at("record", i)) for i, name in enumerate(self._spec.record or ())]
        self.loop, self.recording = self._assembled(
            everything=everything or bool(case.mutant and not case.probing)
        )

    def _judged_signals(self) -> Iterator[tuple[str, Where]]:
        for i, requirement in enumerate(self._spec.requirements):
            yield from requirement.reads_among(self._known, self._where.at("requirements", i))
        yield from (
            (name, self._where.at("baseline", name))
            for name in self._spec.baseline
            if self._setup.is_simulated
        )
        yield from ((total.signal, self._where.at("totals", i)) for i, total in enumerate(self._spec.totals))
        for key in ("inputs", "measure"):
            yield from ((name, self._where.at("identify", key)) for name in getattr(self._spec.identify, key))

    def _assembled(self, *, everything: bool) -> tuple[Loop, Recording]:
        spec, names, context = self._spec, self._names, self._context
        self._signals()
        controllers = self._compiled(list(self._controllers()))
        actuators = [name for wiring in controllers for name in wiring.drive if name in names.inputs]
        stages, applied = self._with_faults(with_derived(controllers, self._derived))
        self._judged += self._signals_named_start()
        hindsight = self._hindsight(everything=everything)
        for name, where in (*self._read, *self._judged, *self._listed):
            if name not in hindsight:
                names.use(name, where)
        readiness.check_names(self._case, names)
        if not self._case.probing:  # which leaves out the requirements and some faults
            read = {name for name, _ in self._read}
            names.refuse_misspelt(read | {fault.signal + SUFFIX for fault in spec.faults})
            self._check_unread(read, actuators)
        # Two controllers may give one signal different set points. It then has none of its own.
        tracks = {name: next(iter(found)) for name, found in self._targets.items() if len(found) == 1}

        judged = [name for name, _ in self._judged]
        tracks = {
            name: tracks[t] for name in judged for t in tracks if names.own(name) == names.own(t)
        } | tracks
        targets = [target for name, target in tracks.items() if name in judged and isinstance(target, str)]
        faulted = [name for fault in spec.faults for name in (fault.signal, fault.signal + SUFFIX)]
        usual = [*names.outputs, *names.inputs, *names.drivers, *self._targets, *faulted, *hindsight]
        record = [
            *(usual if spec.record is None or everything else ()),
            *(spec.record or ()),
            *judged,
            *targets,
        ]
        record += [
            name for name in names.outputs if name.startswith(("rig.", "pace.")) and self._case.keeps_time
        ]
        record += [name + SUFFIX for name in spec.identify.measure if name + SUFFIX in faulted]
        ranges = self._ranges(applied)
        statuses = [f"{stage.name}.status" for stage in self.stages if "status" in stage.reports]
        if probing := self._case.probing:
            from plantloop.harness.running.probing import RECORDED, check_length, with_probe

            check_length(self._case, context.plant.dead_time)
            variable = next(
                (v for v in context.plant.inputs if v.name == names.own(probing.probe.loop)), None
            )
            stages, applied = with_probe(stages, applied, probing, variable)
            record += [*RECORDED, *tracks]
        plant = self._plant(targets)
        if hindsight:
            delay = context.plant.cycles.recipe.delay if context.plant.cycles else 0
            plant = WithApplied(plant, hindsight, delay, is_rig=self._setup.has_rig)
        needed = (*ranges, *statuses, *self._fine, *spec.ready)
        hidden = [name for name in dict.fromkeys(needed) if name not in (*record, "time")]
        with self._where.blaming():
            loop = Loop(plant, stages, context.clock, context.signals, record + hidden, applied)
        loop.hindsight = hindsight
        if spec.ready and not self._setup.has_rig:
            loop.on_first_row = lambda: readiness.check_first_row(self._case, loop.trace())
        alike = [(target, name) for name, target in tracks.items() if isinstance(target, str)]
        for name, like in (*alike, *((fault.signal + SUFFIX, fault.signal) for fault in spec.faults)):
            loop.units[name] = loop.units.get(name) or loop.units.get(like, "")
        loop.units |= {name: "s" for name in names.drivers if name.endswith(".compute_time")}
        loop.units |= {
            name: signal.unit
            for name, signal in spec.signals.items()
            if isinstance(signal, Derived) and signal.unit
        }
        return loop, Recording(
            loop.trace(),
            tracks,
            actuators,
            context.hashes,
            inputs=names.inputs,
            outputs=[v.name for v in context.plant.outputs if not v.name.startswith(_ABOUT_THE_RUN)],
            cycles=context.plant.cycles,
            platform=context.plant.platform,
            compiled=f"compiled C, in {spec.codegen.precision} precision" if self.shadowed else "",
            ranges=ranges,
            statuses=statuses,
            hidden=len(hidden),
            commands=[name for law in spec.controllers for name in law.drive],
            routes=context.routes,
            coarse=context.coarse,
            first_readings=context.plant.first_readings,
            bears_invalid=context.plant.bears_invalid,
        )

    def _hindsight(self, *, everything: bool) -> list[str]:
        """The inputs as they were applied that are to be recorded. What else only a rig has, a simulation has as 0."""
        names, plant = self._names, self._context.plant
        taken = {*names.drivers, *names.inputs, *names.outputs, *plant.others}
        known = [
            name + APPLIED for name in names.inputs if plant.knows_applied and name + APPLIED not in taken
        ]
        for name, where in self._read:
            if name in known:
                raise where.error(
                    f"{name} is known only after each sample, so only requirements and totals can read it"
                )
        wanted = dict((*self._judged, *self._listed))
        for name in _OF_A_RIG if not self._setup.has_rig else ():
            if name in wanted and name not in taken:
                names.define(name, wanted[name])
                self._context.signals[name] = 0.0
                _log.warning("%s is always 0 without a rig", name)
        is_usual = self._setup.has_rig and (self._spec.record is None or everything)
        return [name for name in known if is_usual or name in wanted]

    def _compiled(self, controllers: list[Wiring]) -> list[Wiring]:
        if self._setup.is_compiled and not controllers:
            _log.warning("it has no controller, so nothing was compiled")
        elif self._setup.is_compiled and all(law.type == "c" for law in self._spec.controllers):
            _log.warning("its controllers are C already, so no code was generated")
        elif self._setup.is_compiled:
            from plantloop.harness.running.compiling import compile_in

            sides = self.stages, self.variables, self._names.inputs
            self.shadowed = compile_in(controllers, self._case, *sides, self._derived)
        return controllers

    def _with_faults(self, stages: list[Wiring]) -> tuple[list[Wiring], dict[str, str]]:
        if not self._spec.faults:
            return stages, {}
        from plantloop.harness.faults.stage import with_faults

        may_be_late = self._case.is_strict or UNREACHED in self._spec.allow  # a mere warning would not do
        around = self._names, self._context, self._where, self._context.plant.connected
        return with_faults(stages, self._spec.faults, *around, may_be_late=may_be_late)

    def _plant(self, targets: list[str]) -> Plant:
        """If it takes steps between the samples, it is read after each for the requirements that look there."""
        source, clock, names = self._context.plant, self._context.clock, self._names
        looking = [requirement for requirement in self._spec.requirements if requirement.looks_between]
        judged = [
            name for requirement in looking for name, _ in requirement.reads_among(self._known, self._where)
        ]
        fine = with_sources([*judged, *targets, *[START] * (START in dict(self._judged))], self._derived)
        outputs = names.outputs + names.inner
        read = [
            name for name in fine if name in outputs and name not in source.input_aliases and name not in PACE
        ]

        def watch(plant: Plant) -> Plant:
            if judged and read and source.step and source.step < clock.sample * (1 - 1e-9):
                self._fine = fine
                plant = self._watched = Watched(plant, read, source.step, clock.sample, clock.count)
            return plant

        plant = source.watched(outputs, watch)
        self._context.cleanup.callback(plant.close)
        return plant

    def fine_trace(self) -> Trace | None:
        """Of a run that is over."""
        if self._watched is None:
            return None
        return fine_trace(self.loop.trace(), self._watched.trace(), self._fine, self._derived)

    def _ranges(self, applied: dict[str, str]) -> dict[str, Variable]:
        """The driven inputs that declare a range, each under the signal that the plant gets."""
        plant, driven = self._context.plant, {*self._names.drivers, *applied}
        inputs = [v for v in plant.inputs if v.name in driven]
        inputs += [v for v in plant.outputs if v.name in plant.connected]
        return {
            applied.get(v.name, v.name): v for v in inputs if math.isfinite(v.min) or math.isfinite(v.max)
        }

    def _signals_named_start(self) -> list[tuple[str, Where]]:
        """As a set point, the word means a signal of that name if there is one."""
        names, plant = self._names, self._context.plant
        if START not in (*names.drivers, *names.inputs, *names.outputs, *plant.others):
            return []
        asking = [i for i, r in enumerate(self._spec.requirements) if getattr(r, "setpoint", None) == START]
        if asking:
            _log.warning('there is a signal named "start", so  setpoint: start  means that signal')
        return [(START, self._where.at("requirements", i, "setpoint")) for i in asking]

    def _check_unread(self, read: set[str], actuators: list[str]) -> None:
        used = read | {*self._names.inputs, *(name for name, _ in (*self._judged, *self._listed))}

        def unread(name: str) -> str:
            owner = "rig" if self._setup.has_rig else "plant"
            return f"nothing reads this signal, and the {owner} has " + unknown(
                "input", name, self._names.inputs
            )

        driven = (name for spec in self._spec.controllers for name in spec.drive)
        for name in (*self._spec.signals, *driven):
            if name in used or name in self._derived:
                continue
            # In a simulation it may have driven an input that the rig lacks. A study that varied it would test nothing.
            is_lost = self._case.has_object_for_plant and name in self._case.strays
            if self._setup.has_rig or self._case.strays.get(name) or is_lost:
                raise self._names.drivers[name].error(unread(name))
            if name in self._case.strays:
                _log.warning("signals.%s: %s", name, unread(name))
        for drive, where in self._loops:
            if used.isdisjoint(drive):
                raise where.error(unread(drive[0]))
        has_free_inputs = bool(set(self._names.inputs) - self._names.drivers.keys())
        for i, spec in enumerate(self._spec.controllers) if has_free_inputs else ():
            idle = [name for name in spec.drive if name not in used]
            if idle and idle == spec.drive and self._case.is_strict:
                raise self._where.at("controllers", i, "drive").error(unread(idle[0]))
            for name in idle if actuators else ():
                _log.warning("controllers[%d].drive: %s", i, unread(name))
        if self._spec.controllers and not actuators and has_free_inputs:
            _log.warning("no controller drives an input of the plant, so the loop is open")

    def _signals(self) -> None:
        for name in self._spec.signals:
            self._names.define(name, self._where.at("signals", name))
        for name, tree in build_signals(self._case, self._context, self._known).items():
            self._read += [(source, self._where.at("signals", name, "expression")) for source in tree.signals]
            if name not in self._context.signals:
                self._derived[name] = tree

    def _controllers(self) -> Iterator[Wiring]:
        specs, sample = self._spec.controllers, self._spec.sample
        wanted = {name for name, _ in (*self._judged, *self._listed, *self._read)}
        for i, (spec, name) in enumerate(zip(specs, names_of(specs), strict=True)):
            where = self._where.at("controllers", i)
            for signal in spec.drive:
                self._names.define(signal, where.at("drive"))
            stride = (spec.sample or sample) / sample
            if not is_whole(stride):
                raise where.at("sample").error(
                    f"it must be a whole multiple of the scenario's sample time, {span(sample)}"
                )
            with where.blaming():
                design, context = self._nominal(spec) if spec.takes_a_model else (spec, self._context)
                law = design.build(spec.sample or sample, context, where)
            controller = Reporting(law.controller, law.reports.values()) if law.reports else law.controller
            measure = [source for sources in law.reads.values() for source in sources]
            if (mutant := self._case.mutant) and mutant.controller == i:
                controller = mutated(controller, mutant, spec, measure, self._context)
            controller = EveryNth(controller, round(stride)) if round(stride) > 1 else controller
            reports = [f"{name}.{report}" for report in law.reports]
            if f"{name}.compute_time" in wanted:  # only on request, since it differs from run to run
                controller, reports = Timed(controller), [*reports, f"{name}.compute_time"]
            for signal in reports:
                self._names.define(signal, where.at("name"))
            for key, sources in law.reads.items():
                self._read += [(source, where.at(key)) for source in sources if isinstance(source, str)]
            for signal, target in law.tracks.items():
                if signal == target:
                    raise where.at("setpoint").error(
                        "it is the measured signal itself, so the error is always 0"
                    )
                self._targets.setdefault(signal, set()).add(target)
                self._loops.append((spec.drive, where.at("drive")))
            self.stages.append(
                Stage(name, law.controller, measure, spec.drive, list(law.reports), round(stride))
            )
            yield Wiring(controller, measure, [*spec.drive, *reports], name)

    def _nominal(self, spec: LawSpec) -> tuple[LawSpec, Context]:
        """A controller and its surroundings, as they are for the plant and signals that it is designed for."""
        nominal, context = self._spec.nominal, self._context
        if nominal and nominal.plant and not self._case.is_cyclic:
            spec = spec.designed_for(nominal.plant)
        if nominal and nominal.signals is not None:
            context = replace(
                context, starts={variable.name: variable.start for variable in context.plant.inputs}
            )
            for name, signal in nominal.signals.items():
                if name in self._derived:  # which only the run decides
                    continue
                with self._where.at("nominal", "signals", name).blaming():
                    context.starts[name] = first_value(signal.build(name, context), context)
        return spec, context

    @property
    def variables(self) -> dict[str, Variable]:
        """The plant's, and set points in the units of what follows them."""
        known = {v.name: v for v in (*self._context.plant.outputs, *self._context.plant.inputs)}
        pairs = (
            (target, known[name]) for name in self._targets if name in known for target in self._targets[name]
        )
        return {name: Variable(name, like.unit) for name, like in pairs if isinstance(name, str)} | known
