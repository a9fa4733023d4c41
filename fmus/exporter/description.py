"""modelDescription.xml and buildDescription.xml, for FMI 2.0 and 3.0."""

import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from plantloop import __version__
from plantloop.fmus.exporter.codegen import switches
from plantloop.fmus.exporter.lowering import Role, Scalar
from plantloop.fmus.exporter.problems import Problems
from plantloop.fmus.exporter.structure import members

_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32"}
_EXPERIMENT = {
    "StartTime": "startTime",
    "StopTime": "stopTime",
    "Tolerance": "tolerance",
    "Interval": "stepSize",
}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def identifier(model: str) -> str:
    """The model's name as a C identifier, which names the FMU's library."""
    return re.sub(r"\W|^(?=\d)", "_", model.rpartition(".")[2], flags=re.ASCII)


def model_description(problems: Problems, fmi: int, token: str, c_files: Sequence[str]) -> bytes:
    flat = problems.dae.flat
    indicators = sum(switch.is_event for switch in switches(problems))
    root = Element("fmiModelDescription", fmiVersion=f"{fmi}.0")
    _set(root, modelName=flat.name, description=flat.description or None)
    _set(root, generationTool=f"Plantloop {__version__}", variableNamingConvention="structured")
    _set(
        root,
        **(
            {"guid": token, "numberOfEventIndicators": indicators}
            if fmi == 2
            else {"instantiationToken": token}
        ),
    )
    for interface in ("ModelExchange", "CoSimulation"):
        _interface(_add(root, interface, modelIdentifier=identifier(flat.name)), fmi, c_files)
    _definitions(root, problems.dae.scalars, fmi)
    _add(_add(root, "LogCategories"), "Category", name="logStatusError")
    _add(root[-1], "Category", name="logStatusWarning")
    _add(root[-1], "Category", name="logStatusDiscard")
    _add(root, "DefaultExperiment", **{new: flat.experiment.get(old) for old, new in _EXPERIMENT.items()})
    _variables(_add(root, "ModelVariables"), problems, fmi, indicators)
    _structure(_add(root, "ModelStructure"), problems, fmi, indicators)
    return _document(root)


def build_description(model: str, c_files: Sequence[str]) -> bytes:
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    files = _add(
        _add(root, "BuildConfiguration", modelIdentifier=identifier(model)), "SourceFileSet", language="C99"
    )
    for name in c_files:
        _add(files, "SourceFile", name=name)
    return _document(root)


def _interface(element: Element, fmi: int, c_files: Sequence[str]) -> None:
    if element.tag == "CoSimulation":
        _set(element, canHandleVariableCommunicationStepSize=True)
    if fmi == 2:
        _set(element, canNotUseMemoryManagementFunctions=True, providesDirectionalDerivative=True)
        _set(element, canGetAndSetFMUstate=True, canSerializeFMUstate=True)
        files = _add(element, "SourceFiles")
        for name in c_files:
            _add(files, "File", name=name)
    else:
        _set(
            element, canGetAndSetFMUState=True, canSerializeFMUState=True, providesDirectionalDerivatives=True
        )
        _set(element, needsCompletedIntegratorStep=element.tag == "ModelExchange" or None)


def _definitions(root: Element, scalars: Sequence[Scalar], fmi: int) -> None:
    if units := sorted(filter(None, {_unit(scalar) for scalar in scalars})):
        parent = _add(root, "UnitDefinitions")
        for unit in units:
            _add(parent, "Unit", name=unit)
    if enumerations := list(
        filter(None, dict.fromkeys(scalar.declaration.enumeration for scalar in scalars))
    ):
        parent = _add(root, "TypeDefinitions")
        for enumeration in enumerations:
            holder = _add(parent, "SimpleType" if fmi == 2 else "EnumerationType", name=enumeration.name)
            holder = _add(holder, "Enumeration") if fmi == 2 else holder
            for value, item in enumerate(enumeration.items, start=1):
                _add(holder, "Item", name=item, value=value)


def _unit(scalar: Scalar) -> str | None:
    unit = scalar.declaration.unit if scalar.is_real else ""
    if unit and scalar.role is Role.DERIVATIVE:
        return f"({unit})/s" if "/" in unit else f"{unit}/s"
    return unit or None


def _classified(scalar: Scalar, is_exact: bool) -> tuple[str, str, str | None]:
    """Causality, variability and initial."""
    variability = "continuous" if scalar.is_real else "discrete"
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
    for i, scalar in enumerate(scalars):
        kind, enumeration = scalar.declaration.type, scalar.declaration.enumeration
        causality, variability, initial = _classified(scalar, i in problems.exact)
        description = scalar.declaration.description
        outer = _add(parent, "ScalarVariable" if fmi == 2 else _FMI3_TYPES.get(kind, kind), name=scalar.name)
        _set(outer, valueReference=i, causality=causality, variability=variability, initial=initial)
        _set(
            outer,
            description=f"Derivative of {scalars[state_of[i]].name}"
            if i in state_of
            else description or None,
        )
        typed = _add(outer, kind) if fmi == 2 else outer
        _set(typed, declaredType=enumeration and enumeration.name, unit=_unit(scalar))
        convert = {"Real": float, "Boolean": bool, "String": str}.get(kind, round)
        if kind == "String" and fmi == 3:
            _add(typed, "Start", value=scalar.default)
        elif initial == "exact" or causality == "input":
            _set(typed, start=convert(scalar.default))
        if scalar.is_real:
            _set(typed, **scalar.limits | ({"nominal": scalar.nominal} if "nominal" in scalar.limits else {}))
        elif kind == "Integer":
            _set(typed, **{key: round(limit) for key, limit in scalar.limits.items()})
        if i in state_of:
            _set(typed, derivative=state_of[i] + (fmi == 2))
    for k in range(indicators if fmi == 3 else 0):
        _add(parent, "Float64", name=f"_eventIndicator[{k + 1}]", valueReference=len(scalars) + k)


def _structure(parent: Element, problems: Problems, fmi: int, indicators: int) -> None:
    knowns = set(problems.having(Role.STATE, Role.INPUT, Role.TIME))
    calculated = {*problems.outputs, *problems.having(Role.CALCULATED, Role.STATE, Role.DERIVATIVE)}

    def section(group: str, tag: str, variables: Iterable[int], *, with_dependencies: bool = True) -> None:
        holder = parent
        for position, i in enumerate(variables):
            holder = _add(parent, group) if fmi == 2 and position == 0 else holder
            unknown = (
                _add(holder, "Unknown", index=i + 1) if fmi == 2 else _add(holder, tag, valueReference=i)
            )
            if with_dependencies:
                needs = (k for k in members(problems.running.needs.get(i, 1 << i)) if k in knowns)
                _set(unknown, dependencies=" ".join(str(k + (fmi == 2)) for k in needs))

    section("Outputs", "Output", problems.outputs)
    section("Derivatives", "ContinuousStateDerivative", problems.derivatives)
    section("InitialUnknowns", "InitialUnknown", sorted(calculated - problems.exact), with_dependencies=False)
    if fmi == 3:
        first = len(problems.dae.scalars)
        section("", "EventIndicator", range(first, first + indicators), with_dependencies=False)


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    return _set(SubElement(parent, tag), **attributes)


def _set(element: Element, **attributes: object) -> Element:
    for key, value in attributes.items():
        if isinstance(value, bool | float):
            element.set(key, str(value).lower().replace("inf", "INF").replace("nan", "NaN"))
        elif value is not None:
            element.set(key, _NOT_XML.sub(" ", str(value)))
    return element


def _document(root: Element) -> bytes:
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True)) + b"\n"
