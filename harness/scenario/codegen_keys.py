"""A scenario's `codegen`: which of its controllers become C, and how."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from plantloop.contracts import Variable
from plantloop.controllers.embedded.options import EmbeddedSolver, Options, Precision, Stage
from plantloop.errors import unknown
from plantloop.harness.faults import SUFFIX
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Names, Spec, Text

if TYPE_CHECKING:
    from plantloop.controllers.embedded.unit import Unit
    from plantloop.harness.scenario.loading import Case

_SUPPORTED = "pid, pfc, lqr, linear-mpc, multi-mpc and explicit-mpc"


class CodegenSpec(Spec):
    name: Text = "controller"
    """It begins the name of every file, type and function."""
    precision: Precision = "double"
    solver: EmbeddedSolver | None = None
    """Of every MPC. By default it is osqp for one whose own solver is osqp, and otherwise cdal."""
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    iterations: Annotated[int, Field(ge=1, le=10**9)] | None = None
    """The most that a solver may take in a sample."""
    controllers: Names | None = None
    """The names of the controllers to write, which must follow one another. By default, all."""

    def chosen(self, names: Sequence[str], where: Where) -> slice:
        for name in self.controllers or ():
            if name not in names:
                raise where.error(unknown("controller", name, names))
        positions = sorted({names.index(name) for name in self.controllers or names})
        if positions[-1] - positions[0] >= len(positions):
            raise where.error("they run as one step, so no other controller can lie between them")
        return slice(positions[0], positions[-1] + 1)


def unit_of(case: "Case", stages: Sequence[Stage], variables: Mapping[str, Variable]) -> tuple["Unit", slice]:
    """The code, and the stages that it stands for."""
    from plantloop.controllers.embedded import laws, unit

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


def refuse_inner_faults(case: "Case", stages: Sequence[Stage], inputs: Sequence[str]) -> None:
    """No fault can come between two controllers that have become one step."""
    given = {signal for stage in stages for signal in stage.drive}
    read = {source for stage in stages for source in stage.measure}
    for i, fault in enumerate(case.spec.faults):
        is_sensed = fault.signal in read and (fault.side == "sensor" or fault.signal not in inputs)
        if fault.signal in given and (is_sensed or fault.signal + SUFFIX in read):
            raise case.where.at("faults", i).error(
                f'"{fault.signal}" passes between compiled controllers, where no fault can reach it'
            )
