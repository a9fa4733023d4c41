"""Whether a simulation starts where its scenario's `ready` says. A rig waits for that by itself."""

from plantloop.errors import unknown
from plantloop.harness.engine.namespace import Namespace
from plantloop.harness.requirements.base import quantity
from plantloop.harness.scenario.case import Case
from plantloop.trace import Trace


def check_names(case: Case, names: Namespace) -> None:
    for name in case.spec.ready:
        where = case.where.at("ready", name)
        if name in names.drivers or name in names.inputs or name == "time":
            raise where.error("the plant has " + unknown("output", name, names.outputs))
        names.use(name, where)


def check_first_row(case: Case, trace: Trace) -> None:
    for name, (low, high) in case.spec.ready.items():
        if not low <= (value := trace[name][0]) <= high:
            raise case.where.at("ready", name).error(
                f"the run starts with {name} at {quantity(value, trace.units.get(name, ''))}, outside {low:g} to "
                f"{high:g}. Only a rig can wait, so start the plant there with its parameters, or change the range"
            )
