"""A case made ready to run: its plant built, its controllers made, and every name checked."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from plantloop.contracts import Controller, Variable
from plantloop.controllers.embedded.options import Stage
from plantloop.errors import unknown
from plantloop.harness.engine.clock import is_whole
from plantloop.harness.engine.context import Context, PlantSource
from plantloop.harness.engine.loop import Loop, Signal, Wiring
from plantloop.harness.engine.namespace import Namespace
from plantloop.harness.faults import SUFFIX
from plantloop.harness.faults.base import Fault
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.time_unit import span
from plantloop.harness.judging.doubts import UNREACHED
from plantloop.harness.laws.base import LawSpec
from plantloop.harness.laws.wrappers import EveryNth, Timed
from plantloop.harness.plants.paced import PacedSource
from plantloop.harness.plants.replayed import ReplaySource
from plantloop.harness.requirements.base import START
from plantloop.harness.running.shadowing import Shadowed
from plantloop.harness.scenario.codegen_keys import refuse_inner_faults, unit_of
from plantloop.harness.scenario.loading import Case
from plantloop.harness.scenario.simulated_plant import simulated

_log = logging.getLogger("plantloop")


@dataclass(frozen=True)
class Assembly:
    """`tracks` pairs controlled signals with set points, and `actuators` are the inputs that controllers drive.

    `compiled` says what runs in the place of the controllers' `stages`, if anything. The rest is for doubts, as
    in a `Recording`.
    """

    loop: Loop
    tracks: dict[str, str | float]
    actuators: list[str]
    hashes: dict[str, str]
    stages: list[Stage]
    variables: dict[str, Variable]
    compiled: str
    shadowed: Shadowed | None
    ranges: dict[str, Variable]
    statuses: list[str]
    hidden: int
    coarse: list[str]


def plant_of(case: Case, cleanup: ExitStack) -> PlantSource:
    setup = case.setup
    if setup.has_rig:
        from plantloop.harness.rigs.source import RigSource  # with ZeroMQ, which no other run needs

        return RigSource(case, cleanup)
    source = simulated(case)
    source = ReplaySource(source, setup.replay, case.clock, setup.log) if setup.replay else source
    return PacedSource(source, setup.speed) if setup.speed else source


def assemble(case: Case, plant: PlantSource, cleanup: ExitStack, *, everything: bool = False) -> Assembly:
    """With `everything`, the scenario's `record` leaves nothing out."""
    starts = {variable.name: variable.start for variable in plant.inputs}
    context = Context(
        case.folder, case.clock, case.spec.seed, plant, cleanup, starts, hashes=dict(plant.hashes)
    )
    return _Assembler(case, context).assembly(everything=everything)


def _first(signal: Signal, context: Context) -> float:
    return float(np.asarray(signal(context.clock.times[:1]))[0] if callable(signal) else signal)


class _Assembler:
    def __init__(self, case: Case, context: Context) -> None:
        self._case, self._compiled = case, ""
        self._shadowed: Shadowed | None = None
        self._spec, self._where, self._context = case.spec, case.where, context
        self._names, self._setup = Namespace(context.plant), case.setup
        self._targets: dict[str, set[str | float]] = {}
        self._stages: list[Stage] = []
        self._loops: list[tuple[list[str], Where]] = []
        self._read: list[tuple[str, Where]] = []
        self._judged = list(self._judged_signals())
        self._listed = [(name, self._where.at("record", i)) for i, name in enumerate(self._spec.record or ())]

    def _judged_signals(self) -> Iterator[tuple[str, Where]]:
        for i, requirement in enumerate(self._spec.requirements):
            yield from (
                (name, self._where.at("requirements", i, *keys)) for keys, name in requirement.reads.items()
            )
        yield from (
            (name, self._where.at("baseline", name))
            for name in self._spec.baseline
            if self._setup.is_simulated
        )
        yield from ((total.signal, self._where.at("totals", i)) for i, total in enumerate(self._spec.totals))
        for key in ("inputs", "measure"):
            yield from ((name, self._where.at("identify", key)) for name in getattr(self._spec.identify, key))

    def assembly(self, *, everything: bool) -> Assembly:
        spec, names, context = self._spec, self._names, self._context
        self._signals()
        controllers = list(self._controllers())
        if self._setup.is_compiled:
            self._compile(controllers)
        actuators = [name for wiring in controllers for name in wiring.drive if name in names.inputs]
        stages, applied = self._with_faults(controllers)
        self._judged += self._signals_named_start()
        for name, where in (*self._read, *self._judged, *self._listed):
            names.use(name, where)
        read = {name for name, _ in self._read}
        names.refuse_misspelt(read | {fault.signal + SUFFIX for fault in spec.faults})
        self._doubt_open_loops(read, actuators)
        # Two controllers may give one signal different set points. It then has none of its own.
        tracks = {name: next(iter(found)) for name, found in self._targets.items() if len(found) == 1}

        judged = [name for name, _ in self._judged]
        tracks = {
            name: tracks[t] for name in judged for t in tracks if names.own(name) == names.own(t)
        } | tracks
        targets = [target for name, target in tracks.items() if name in judged and isinstance(target, str)]
        faulted = [name for fault in spec.faults for name in (fault.signal, fault.signal + SUFFIX)]
        usual = [*names.outputs, *names.inputs, *names.drivers, *self._targets, *faulted]
        record = [
            *(usual if spec.record is None or everything else ()),
            *(spec.record or ()),
            *judged,
            *targets,
        ]
        record += [
            name for name in names.outputs if name.startswith(("rig.", "pace.")) and self._setup.keeps_time
        ]
        record += [name + SUFFIX for name in spec.identify.measure if name + SUFFIX in faulted]
        ranges = self._ranges(applied)
        statuses = [f"{stage.name}.status" for stage in self._stages if "status" in stage.reports]
        hidden = [name for name in (*ranges, *statuses) if name not in record]
        plant = context.plant.plant(names.outputs + names.inner)
        context.cleanup.callback(plant.close)
        with self._where.blaming():
            loop = Loop(plant, stages, context.clock, context.signals, record + hidden, applied)
        alike = [(target, name) for name, target in tracks.items() if isinstance(target, str)]
        for name, like in (*alike, *((fault.signal + SUFFIX, fault.signal) for fault in spec.faults)):
            loop.units[name] = loop.units.get(name) or loop.units.get(like, "")
        loop.units |= {name: "s" for name in names.drivers if name.endswith(".compute_time")}
        return Assembly(
            loop,
            tracks,
            actuators,
            context.hashes,
            self._stages,
            self._variables(),
            self._compiled,
            self._shadowed,
            ranges,
            statuses,
            len(hidden),
            context.coarse,
        )

    def _ranges(self, applied: dict[str, str]) -> dict[str, Variable]:
        """The driven inputs that declare a range, each under the signal that the plant gets."""
        plant, driven = self._context.plant, {*self._names.drivers, *applied}
        inputs = [v for v in plant.inputs if v.name in driven]
        inputs += [v for v in plant.outputs if v.name in self._spec.connections]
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

    def _doubt_open_loops(self, read: set[str], actuators: list[str]) -> None:
        used = read | {*self._names.inputs, *(name for name, _ in (*self._judged, *self._listed))}

        def unread(name: str) -> str:
            owner = "rig" if self._setup.has_rig else "plant"
            return f"nothing reads this signal, and the {owner} has " + unknown(
                "input", name, self._names.inputs
            )

        driven = (name for spec in self._spec.controllers for name in spec.drive)
        for name in (*self._spec.signals, *driven):
            if name in used:
                continue
            # In a simulation it may have driven an input that the rig lacks. A study that varied it would test nothing.
            if self._setup.has_rig or self._case.strays.get(name):
                raise self._names.drivers[name].error(unread(name))
            if name in self._case.strays:
                _log.warning("signals.%s: %s", name, unread(name))
        for drive, where in self._loops:
            if used.isdisjoint(drive):
                raise where.error(unread(drive[0]))
        if self._spec.controllers and not actuators and set(self._names.inputs) - self._names.drivers.keys():
            _log.warning("no controller drives an input of the plant, so the loop is open")

    def _signals(self) -> None:
        context = self._context
        for name, signal in self._spec.signals.items():
            where = self._where.at("signals", name)
            self._names.define(name, where)
            with where.blaming():
                context.signals[name] = built = signal.build(name, context)
                context.starts[name] = _first(built, context)

    def _controllers(self) -> Iterator[Wiring]:
        specs, sample = self._spec.controllers, self._spec.sample
        repeats = Counter(spec.name or spec.default_name for spec in specs)
        wanted = {name for name, _ in (*self._judged, *self._listed)}
        for i, spec in enumerate(specs):
            where = self._where.at("controllers", i)
            name = spec.name or spec.default_name + (str(i + 1) if repeats[spec.default_name] > 1 else "")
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
            controller = EveryNth(law.controller, round(stride)) if round(stride) > 1 else law.controller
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
            measure = [source for sources in law.reads.values() for source in sources]
            self._stages.append(Stage(name, law.bare, measure, spec.drive, law.reports, round(stride)))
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
                with self._where.at("nominal", "signals", name).blaming():
                    context.starts[name] = _first(signal.build(name, context), context)
        return spec, context

    def _variables(self) -> dict[str, Variable]:
        """The plant's, and set points in the units of what follows them."""
        known = {v.name: v for v in (*self._context.plant.outputs, *self._context.plant.inputs)}
        pairs = (
            (target, known[name]) for name in self._targets if name in known for target in self._targets[name]
        )
        return {name: Variable(name, like.unit) for name, like in pairs if isinstance(name, str)} | known

    def _compile(self, controllers: list[Wiring]) -> None:
        """Puts the generated code, as one stage, in the place of the controllers that it stands for."""
        from plantloop.controllers.embedded.compiled import Compiled

        if not controllers:
            _log.warning("it has no controller, so nothing was compiled")
            return
        unit, chosen = unit_of(self._case, self._stages, self._variables())
        refuse_inner_faults(self._case, self._stages[chosen], self._names.inputs)
        measure, drive = ([signal.variable.name for signal in side] for side in (unit.inputs, unit.outputs))
        commands = [name for stage in self._stages[chosen] for name in stage.drive]
        in_c, precision = Wiring(Compiled(unit), measure, drive), self._spec.codegen.precision
        self._shadowed = Shadowed(in_c, controllers[chosen], commands, precision)
        controller: Controller = self._shadowed
        for name in [name for wiring in controllers[chosen] for name in wiring.drive if name not in drive]:
            controller, drive = Timed(controller), [*drive, name]  # a compute time is that of them all
        controllers[chosen] = [Wiring(controller, measure, drive, "in compiled C")]
        self._compiled = f"compiled C, in {precision} precision"

    def _with_faults(self, controllers: list[Wiring]) -> tuple[list[Wiring], dict[str, str]]:
        """All stages of a sample, each fault right after what sets its signal, and what faulted inputs get."""
        faults: dict[str, list[Fault]] = {}
        sides: dict[str, str] = {}
        is_doubted = self._case.is_strict or UNREACHED in self._spec.allow  # a mere warning would not do
        own, called = self._names.own, dict[str, str]()
        for i, fault in enumerate(self._spec.faults):
            where, is_input = self._where.at("faults", i), own(fault.signal) in self._names.inputs
            if (first := called.setdefault(own(fault.signal), fault.signal)) != fault.signal:
                raise where.at("signal").error(f'it is another name of "{first}". Give both faults one name')
            controllers = [self._names.calling(fault.signal, wiring) for wiring in controllers]
            self._names.use(fault.signal, where.at("signal"))
            side = fault.side or ("actuator" if is_input else "sensor")
            if own(fault.signal) in self._spec.connections and fault.side != "sensor":
                raise where.at("signal").error("a fault cannot act on a connection between plants")
            with where.blaming():
                fault.check_window(self._context.clock.times, may_be_late=is_doubted)
            if side == "actuator" and not is_input:
                raise where.at("side").error(f'"{fault.signal}" is not an input of the plant')
            if sides.setdefault(fault.signal, side) != side:
                raise where.at("side").error(f'the faults on "{fault.signal}" must all be on one side')
            if fault.signal not in faults:
                self._names.define(fault.signal + SUFFIX, where)
                if (
                    side == "sensor"
                    and controllers
                    and not any(fault.signal in w.measure for w in controllers)
                ):
                    _log.warning("no controller measures %s, so its fault has no effect", fault.signal)
            faults.setdefault(fault.signal, []).append(fault)

        def stage(name: str) -> Wiring:
            from plantloop.harness.faults.stage import Faulted

            before = self._context.starts[own(name)] if sides[name] == "actuator" else None
            faulted = Faulted(faults[name], self._context.clock, self._spec.seed, before)
            return Wiring(faulted, [name], [name + SUFFIX], f"that stands for the fault on {name}")

        seen = {name: name + SUFFIX for name, side in sides.items() if side == "sensor"}
        stages = [stage(name) for name in faults if not any(name in wiring.drive for wiring in controllers)]
        for wiring in controllers:
            measure = [
                seen.get(source, source) if isinstance(source, str) else source for source in wiring.measure
            ]
            stages += [
                replace(wiring, measure=measure),
                *(stage(name) for name in wiring.drive if name in faults),
            ]
        return stages, {own(name): name + SUFFIX for name, side in sides.items() if side == "actuator"}
