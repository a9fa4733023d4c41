"""modelDescription.xml and buildDescription.xml, for FMI 2.0 and 3.0."""

import re
from collections.abc import Callable, Iterable, Sequence
from xml.etree.ElementTree import Element

from plantloop import __version__
from plantloop.fmus.exporter.markup import add, document, put
from plantloop.fmus.exporter.problems import Problems
from plantloop.fmus.exporter.structure import column, incidences, members
from plantloop.fmus.exporter.variables import Role, Scalar

_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32"}
_EXPERIMENT = {
    "StartTime": "startTime",
    "StopTime": "stopTime",
    "Tolerance": "tolerance",
    "Interval": "stepSize",
}


def identifier(model: str) -> str:
    """The model's name as a C identifier, which names the FMU's library."""
    return re.sub(r"\W|^(?=\d)", "_", model.rpartition(".")[2], flags=re.ASCII)


def model_description(
    problems: Problems, indicators: int, front_end: str, fmi: int, token: str, c_files: Sequence[str]
) -> bytes:
    flat, is_finite = problems.dae.flat, not problems.dae.equations.delays
    root = put(root_of(flat.name, fmi, token), description=flat.description or None)
    put(
        root,
        generationTool=f"Plantloop {__version__} with {front_end}",
        variableNamingConvention="structured",
    )
    put(root, numberOfEventIndicators=indicators if fmi == 2 else None)
    for interface in ("ModelExchange", "CoSimulation"):
        own = add(root, interface, modelIdentifier=identifier(flat.name))
        abilities(own, fmi, c_files, has_state=is_finite, has_derivatives=is_finite)
    listed = [scalar for scalar in problems.dae.scalars if not scalar.is_hidden]
    units(root, map(_unit, listed))
    _enumerations(root, listed, fmi)
    log_categories(root)
    add(root, "DefaultExperiment", **{new: flat.experiment.get(old) for old, new in _EXPERIMENT.items()})
    _variables(add(root, "ModelVariables"), problems, fmi, indicators)
    _structure(add(root, "ModelStructure"), problems, fmi, indicators)
    return document(root)


def build_description(model: str, c_files: Sequence[str]) -> bytes:
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    files = add(
        add(root, "BuildConfiguration", modelIdentifier=identifier(model)), "SourceFileSet", language="C99"
    )
    for name in c_files:
        add(files, "SourceFile", name=name)
    return document(root)


def root_of(name: str, fmi: int, token: str) -> Element:
    root = put(Element("fmiModelDescription"), fmiVersion=f"{fmi}.0", modelName=name)
    return put(root, **{"guid" if fmi == 2 else "instantiationToken": token})


def abilities(
    interface: Element,
    fmi: int,
    c_files: Sequence[str],
    *,
    has_state: bool = True,
    has_derivatives: bool = True,
) -> None:
    if interface.tag == "CoSimulation":
        put(interface, canHandleVariableCommunicationStepSize=True)
    if fmi == 2:
        put(interface, canNotUseMemoryManagementFunctions=True, providesDirectionalDerivative=has_derivatives)
        put(interface, canGetAndSetFMUstate=has_state, canSerializeFMUstate=has_state)
        files = add(interface, "SourceFiles")
        for name in c_files:
            add(files, "File", name=name)
    else:
        put(interface, canGetAndSetFMUState=has_state, canSerializeFMUState=has_state)
        put(interface, providesDirectionalDerivatives=has_derivatives)
        put(interface, needsCompletedIntegratorStep=interface.tag == "ModelExchange" or None)


def log_categories(root: Element) -> None:
    categories = add(root, "LogCategories")
    for status in ("Error", "Warning", "Discard"):
        add(categories, "Category", name=f"logStatus{status}")


def units(root: Element, used: Iterable[str | None]) -> None:
    if names := sorted(filter(None, set(used))):
        parent = add(root, "UnitDefinitions")
        for name in names:
            add(parent, "Unit", name=name)


def _enumerations(root: Element, scalars: Sequence[Scalar], fmi: int) -> None:
    if enumerations := list(
        filter(None, dict.fromkeys(scalar.declaration.enumeration for scalar in scalars))
    ):
        parent = add(root, "TypeDefinitions")
        for enumeration in enumerations:
            holder = add(parent, "SimpleType" if fmi == 2 else "EnumerationType", name=enumeration.name)
            holder = add(holder, "Enumeration") if fmi == 2 else holder
            for value, item in enumerate(enumeration.items, start=1):
                add(holder, "Item", name=item, value=value)


def _unit(scalar: Scalar) -> str | None:
    unit = scalar.unit if scalar.is_real else ""
    if scalar.primitive and (unit := _unit(scalar.primitive) or ""):
        return f"({unit})/s" if "/" in unit else f"{unit}/s"
    return unit or None


def _classified(scalar: Scalar, is_exact: bool) -> tuple[str, str, str | None]:
    """Causality, variability and initial."""
    is_stepped = scalar.is_discrete and scalar.role is not Role.INPUT
    variability = "continuous" if scalar.is_real and not is_stepped else "discrete"
    solved = scalar.declaration.causality or "local", variability, "exact" if is_exact else "calculated"
    return {
        Role.TIME: ("independent", variability, None),
        Role.STRUCTURAL: ("local", "constant", "exact"),
        Role.PARAMETER: ("parameter", "fixed", "exact"),
        Role.CALCULATED: ("calculatedParameter", "fixed", "calculated"),
        Role.INPUT: ("input", variability, None),
        Role.DERIVATIVE: ("local", variability, "calculated"),
    }.get(scalar.role, solved)


def _variables(parent: Element, problems: Problems, fmi: int, indicators: int) -> None:
    scalars = problems.dae.scalars
    state_of = dict(zip(problems.derivatives, problems.having(Role.STATE), strict=True))
    for i, scalar in enumerate(scalar for scalar in scalars if not scalar.is_hidden):
        kind, enumeration = scalar.declaration.type, scalar.declaration.enumeration
        causality, variability, initial = _classified(scalar, i in problems.exact)
        description = scalar.declaration.description
        outer = add(parent, "ScalarVariable" if fmi == 2 else _FMI3_TYPES.get(kind, kind), name=scalar.name)
        put(outer, valueReference=i, causality=causality, variability=variability, initial=initial)
        put(
            outer,
            description=f"Derivative of {scalar.primitive.name}" if scalar.primitive else description or None,
        )
        typed = add(outer, kind) if fmi == 2 else outer
        put(typed, declaredType=enumeration and enumeration.name, unit=_unit(scalar))
        convert = {"Real": float, "Boolean": bool, "String": str}.get(kind, round)
        if kind == "String" and fmi == 3:
            add(typed, "Start", value=scalar.default)
        elif initial == "exact" or causality == "input":
            put(typed, start=convert(scalar.default))
        if scalar.is_real:
            put(typed, **scalar.limits | ({"nominal": scalar.nominal} if "nominal" in scalar.limits else {}))
        elif kind == "Integer":
            put(typed, **{key: round(limit) for key, limit in scalar.limits.items()})
        if i in state_of:
            put(typed, derivative=state_of[i] + (fmi == 2))
    for k in range(indicators if fmi == 3 else 0):
        add(parent, "Float64", name=f"_eventIndicator[{k + 1}]", valueReference=len(scalars) + k)


def _needs(problems: Problems) -> Callable[[int], int]:
    """The known variables behind a variable, also by way of the event that they may cause."""
    scalars, position = problems.dae.scalars, problems.position
    equations, system = problems.phases.get("event", problems.phases["running"])
    held = [switch for switch in equations.switches if switch.held is not None]
    sources = [switch.indicator for switch in held] + [jump.happens * jump.value for jump in equations.jumps]
    found = incidences(
        [*sources, *(switch.held for switch in held)], column([scalar.symbol for scalar in scalars])
    )
    targets = [own.uses.bit_length() - 1 for own in found[len(sources) :]] + [
        position[j.state] for j in equations.jumps
    ]
    behind = {position[scalar.pre]: 1 << i for i, scalar in enumerate(scalars) if scalar.pre}
    for target, source in zip(targets, found, strict=False):
        behind[target] = behind.get(target, 0) | source.uses
    indirect = sum(1 << i for i in behind)

    def needs(variable: int) -> int:
        every, seen = system.needs.get(variable, 1 << variable), 0
        while fresh := every & indirect & ~seen:
            seen |= fresh
            for i in (i for known in members(fresh) for i in members(behind[known])):
                every |= system.needs.get(i, 1 << i)
        return every

    return needs


def _structure(parent: Element, problems: Problems, fmi: int, indicators: int) -> None:
    knowns = set(problems.having(Role.STATE, Role.INPUT, Role.TIME))
    calculated = {*problems.outputs, *problems.having(Role.CALCULATED, Role.STATE, Role.DERIVATIVE)}
    needs_of = _needs(problems)

    def section(group: str, tag: str, variables: Iterable[int], *, with_dependencies: bool = True) -> None:
        holder = parent
        for position, i in enumerate(variables):
            holder = add(parent, group) if fmi == 2 and position == 0 else holder
            unknown = add(holder, "Unknown", index=i + 1) if fmi == 2 else add(holder, tag, valueReference=i)
            if with_dependencies:
                needs = (k for k in members(needs_of(i)) if k in knowns)
                put(unknown, dependencies=" ".join(str(k + (fmi == 2)) for k in needs))

    section("Outputs", "Output", problems.outputs)
    section("Derivatives", "ContinuousStateDerivative", problems.derivatives)
    section("InitialUnknowns", "InitialUnknown", sorted(calculated - problems.exact), with_dependencies=False)
    if fmi == 3:
        first = len(problems.dae.scalars)
        section("", "EventIndicator", range(first, first + indicators), with_dependencies=False)
