"""The very equations that the exporter compiles, as a function that CasADi can differentiate."""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from plantloop.equations import Equations
from plantloop.errors import InputError, listed, unknown
from plantloop.fmus.archive import Fmu
from plantloop.fmus.exporter.openmodelica import program
from plantloop.fmus.exporter.problems import Problems, pose
from plantloop.fmus.exporter.routes import Build
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.variables import Role, Scalar
from plantloop.fmus.notes import BUILT_IN
from plantloop.fmus.parameters import Setting
from plantloop.fmus.plant import FmuPlant
from plantloop.linear import Floats


def equations_of(
    build: Build,
    fmu: Fmu,
    parameters: Mapping[str, Setting],
    outputs: Sequence[str],
    time: float,
    starts: Mapping[str, float],
) -> Equations:
    """The `fmu` is that of the `build`. It finds the parameters, and a first solution at this time and these inputs."""
    omc = None if fmu.note and fmu.note.route == BUILT_IN else program.find()
    problems = pose(build.flat(omc), TableFiles(build.project))
    _check_is_continuous(problems, fmu)
    scalars, system = problems.dae.scalars, problems.running
    named = {scalar.name: scalar for scalar in scalars if scalar.role is not Role.TIME}
    for name in outputs:
        if name not in named:
            raise InputError("its model has " + unknown("variable", name, named))
    inputs = [named[variable.name] for variable in fmu.having("input")]
    states, unknowns = ([scalars[i] for i in found] for found in (problems.having(Role.STATE), system.torn))
    constants = [scalar for scalar in scalars if scalar.is_parameter and scalar not in inputs]
    readable = [
        scalar.name
        for scalar in scalars
        if scalar.name in fmu.variables and fmu.variables[scalar.name].is_number
    ]
    with FmuPlant(fmu, parameters=parameters, outputs=readable) as plant:
        plant.reset(time, [starts.get(variable.name, variable.start) for variable in plant.inputs])
        values = dict(zip(readable, plant.read(), strict=True))

    def value_of(scalar: Scalar) -> float:
        return float(values.get(scalar.name, scalar.default or 0.0))

    def sizes_of(group: Sequence[Scalar]) -> Floats:
        """What starts at nearly 0 says nothing of its size."""
        nominals = [fmu.variables[s.name].signal.nominal if s.name in values else 1.0 for s in group]
        found = [abs(value_of(scalar)) for scalar in group]
        return np.array(
            [
                size if size > 1e-6 * nominal else nominal
                for size, nominal in zip(found, nominals, strict=True)
            ]
        )

    def vector(parts: Sequence[object]) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *parts)

    rates, shown = [scalars[i].symbol for i in problems.derivatives], [named[name] for name in outputs]
    parts = system.put_in(
        [vector(rates), vector(system.residuals), vector([s.symbol for s in shown])], scalars
    )
    constants = [
        scalar for scalar in constants if isinstance(scalar.symbol, ca.SX) and scalar.symbol.is_symbolic()
    ]
    parts = ca.substitute(
        parts, [vector([s.symbol for s in constants])], [vector(list(map(value_of, constants)))]
    )
    arguments = [
        vector([s.symbol for s in group])
        for group in (problems.dae.having(Role.TIME), states, unknowns, inputs)
    ]
    slopes = ca.Function(
        "slopes", arguments, [*parts, ca.jacobian(parts[1], arguments[2])], {"allow_free": True}
    )
    if slopes.has_free():
        raise InputError(
            f"{fmu.name} cannot be optimised over, since it has a table or a switch that remembers: "
            + listed(slopes.get_free())
        )
    first = [np.array(list(map(value_of, group))) for group in (states, unknowns, inputs)]
    spans = np.abs(slopes(time, *first)[3].full() * sizes_of(unknowns)).max(axis=1, initial=0)
    parts[1] = parts[1] / np.where(spans > 0, spans, 1)
    names = ([scalar.name for scalar in group] for group in (states, inputs))
    return Equations(
        ca.Function("equations", arguments, parts, {"cse": True}),
        next(names),
        next(names),
        list(outputs),
        first[1],
        *map(sizes_of, (states, unknowns, inputs, shown)),
    )


def _check_is_continuous(problems: Problems, fmu: Fmu) -> None:
    dae = problems.dae
    for what, found in (
        ("a delay", dae.equations.delays),
        ("events", "event" in problems.phases or dae.equations.jumps or problems.having(Role.PRE)),
        ("states that it chooses as it runs", dae.state_sets),
    ):
        if found:
            raise InputError(
                f"{fmu.name} has {what}, so its equations cannot be optimised over. Give a simpler model"
            )
