"""A case's controllers as generated C, which can take their place in the loop."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from plantloop.contracts import Controller, Variable
from plantloop.controllers.embedded import laws, unit
from plantloop.controllers.embedded.compiled import Compiled
from plantloop.controllers.embedded.options import Options, Stage
from plantloop.harness.engine.loop import Wiring
from plantloop.harness.faults import SUFFIX
from plantloop.harness.formats.expressions import Node
from plantloop.harness.laws.wrappers import Timed
from plantloop.harness.running.fine_trace import with_sources
from plantloop.harness.running.shadowing import Shadowed
from plantloop.harness.scenario.case import Case

_SUPPORTED = "pid, pfc, lqr, linear-mpc, multi-mpc and explicit-mpc"


def unit_of(
    case: Case, stages: Sequence[Stage], variables: Mapping[str, Variable]
) -> tuple[unit.Unit, slice]:
    """The code, and the stages that it stands for."""
    spec = case.spec.codegen
    if not stages:
        raise case.where.error("it has no controller to write as C")
    chosen = spec.chosen([stage.name for stage in stages], case.where.at("codegen", "controllers"))
    for i in range(chosen.start, chosen.stop):
        if not laws.is_supported(stages[i].controller):
            raise case.where.at("controllers", i, "type").error(
                f"C can be written for {_SUPPORTED}, not for {case.spec.controllers[i].type}"
                + ". Name the others under codegen.controllers"
                * any(laws.is_supported(s.controller) for s in stages)
            )
    options = Options(**spec.model_dump(exclude={"controllers"}))
    title = Path(case.where.file).name + (f" [{case.name}]" if case.name else "")
    try:
        found = unit.generate(stages[chosen], options, variables, case.clock.sample, case.clock.unit, title)
    except unit.StageError as error:
        raise case.where.at("controllers", chosen.start + error.position).error(str(error)) from None
    return found, chosen


def compile_in(
    controllers: list[Wiring],
    case: Case,
    stages: Sequence[Stage],
    variables: Mapping[str, Variable],
    inputs: Sequence[str],
    derived: Mapping[str, Node],
) -> Shadowed:
    """Put the generated code, as one stage, in the place of the controllers that it stands for."""
    code, chosen = unit_of(case, stages, variables)
    _refuse_inner_faults(case, stages[chosen], inputs)
    for i, stage in enumerate(stages[chosen]):
        earlier = {signal for other in stages[chosen][:i] for signal in other.drive}
        for name in derived.keys() & stage.measure:
            if not earlier.isdisjoint(with_sources([name], derived)):
                raise case.where.at("signals", name).error(
                    "it lies between compiled controllers, which run as one step"
                )
    measure, drive = ([signal.variable.name for signal in side] for side in (code.inputs, code.outputs))
    commands = [name for stage in stages[chosen] for name in stage.drive]
    shadowed = Shadowed(
        Wiring(Compiled(code), measure, drive),
        controllers[chosen],
        commands,
        case.spec.codegen.precision,
        case.clock.count,
    )
    controller: Controller = shadowed
    for name in [name for wiring in controllers[chosen] for name in wiring.drive if name not in drive]:
        controller, drive = Timed(controller), [*drive, name]  # a compute time is that of them all
    controllers[chosen] = [Wiring(controller, measure, drive, "in compiled C")]
    return shadowed


def _refuse_inner_faults(case: Case, stages: Sequence[Stage], inputs: Sequence[str]) -> None:
    """No fault can come between two controllers that have become one step."""
    given = {signal for stage in stages for signal in stage.drive}
    read = {source for stage in stages for source in stage.measure}
    for i, fault in enumerate(case.spec.faults):
        is_sensed = fault.signal in read and (fault.side == "sensor" or fault.signal not in inputs)
        if fault.signal in given and (is_sensed or fault.signal + SUFFIX in read):
            raise case.where.at("faults", i).error(
                f'"{fault.signal}" passes between compiled controllers, where no fault can reach it'
            )
