"""A case's own plant: one FMU, coupled ones, or a cyclic one. Each kind is imported when a case has it."""

from plantloop.harness.engine.context import PlantSource
from plantloop.harness.plants.fmu import FmuSource
from plantloop.harness.scenario.case import Case


def simulated(case: Case) -> PlantSource:
    spec, names = case.spec, _names_for_inputs(case)
    if not spec.plant:
        from plantloop.harness.plants.coupled import CoupledSource

        return CoupledSource(spec.plants, spec.connections, case.clock, case.folder, case.where, names)
    source = FmuSource(spec.plant, case.folder, case.where.at("plant"))
    if not case.is_cyclic:
        return source.under_names(names)
    from plantloop.harness.plants.cyclic import CyclicSource
    from plantloop.harness.plants.recipe import recipe_of

    inputs, outputs = ([variable.name for variable in side] for side in (source.inputs, source.outputs))
    inputs += source.input_aliases
    cycle, recipe, where = recipe_of(
        case.spec.cycle,
        case.folder,
        case.where,
        case.clock,
        source.fmu.description.modelName,
        inputs,
        [*outputs, *source.others],
    )
    with where.blaming():
        return CyclicSource(source.under_names([*recipe.valves, *names]), cycle, recipe)


def _names_for_inputs(case: Case) -> list[str]:
    """An input with aliases is listed as the case calls it, so that all that takes an input's name takes that."""
    spec = case.spec
    return [
        *spec.connections,
        *spec.signals,
        *(name for law in spec.controllers for name in law.drive),
        *(name for law in spec.controllers for name in getattr(law, "disturbances", ())),
        *(fault.signal for fault in spec.faults),
    ]
