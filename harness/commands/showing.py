"""What `plantloop inspect` prints of each kind of plant."""

from collections.abc import Sequence

from plantloop.contracts import Variable
from plantloop.errors import PlantError, listed
from plantloop.fmus import inspection
from plantloop.fmus.archive import Fmu
from plantloop.fmus.messages import sentences
from plantloop.harness.commands import terminal
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.plants.coupled import CoupledSource
from plantloop.harness.plants.fmu import FmuSource

_GROUPS = {"input": "inputs", "output": "outputs", "parameter": "parameters", "structuralParameter": "sizes"}
_MOST_PARAMETERS = 40


def show(source: PlantSource, *, everything: bool) -> None:
    if isinstance(source, FmuSource):
        _show_fmu(source.fmu, everything=everything)
        return
    terminal.tabulate(
        [], [("model", source.name), *((key, text) for key, text in source.facts().items() if text)]
    )
    refusals = _show_parts(source) if isinstance(source, CoupledSource) else []
    outputs = [variable for variable in source.outputs if variable.name not in source.connected]
    for title, variables in (("inputs", source.inputs), ("outputs", outputs), ("states", source.states)):
        _show_variables(title, variables)
    rows = [(name, _spelt(value)) for name, value in source.parameters.items()]
    if rows:
        terminal.tabulate(["parameters", "value"], rows if everything else rows[:_MOST_PARAMETERS])
    if everything:
        _show_variables("others", [found for name in source.others if (found := source.variable(name))])
    elif len(rows) > _MOST_PARAMETERS:
        terminal.say(f"With --all, all {len(rows)} parameters are listed.")
    if refusals:
        raise PlantError(refusals[0])


def _spelt(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split())[:60]


def _show_variables(title: str, variables: Sequence[Variable]) -> None:
    if variables:
        rows = [
            (v.name, v.unit, "" if title == "outputs" else _spelt(v.start), v.description) for v in variables
        ]
        terminal.tabulate([title, "unit", "start" * (title != "outputs"), "description"], rows)


def _show_parts(source: CoupledSource) -> list[str]:
    """It gives the reasons why any will not load."""
    fmus = {name: part.fmu for name, part in source.parts.items() if isinstance(part, FmuSource)}
    refusals = {name: inspection.why_it_will_not_load(fmu) for name, fmu in fmus.items()}
    rows = [(name, fmu.name, "no" if refusals[name] else "yes") for name, fmu in fmus.items()]
    terminal.tabulate(["components", "FMU", "loads here"], rows)
    links = [
        (
            target,
            f"{factor:.10g} × " * (factor != 1)
            + name
            + f" {offset:+.10g}" * (offset != 0)
            + ", delayed" * is_delayed,
        )
        for target, (name, factor, offset, is_delayed) in source.connections.items()
    ]
    if links:
        terminal.tabulate(["connections", "source"], links)
    return list(filter(None, refusals.values()))


def _show_fmu(fmu: Fmu, *, everything: bool) -> None:
    refusal = inspection.why_it_will_not_load(fmu)
    terminal.tabulate([], [*inspection.facts(fmu).items(), ("loads here", "no" if refusal else "yes")])
    others: dict[str, list[str]] = {}
    aliases = fmu.input_aliases | fmu.read_aliases
    for alias, name in aliases.items():
        others.setdefault(name, []).append(alias)
    repeats = {
        a for a, name in aliases.items() if fmu.variables[a].causality == fmu.variables[name].causality
    }
    groups = {
        title: [v for v in fmu.variables.values() if v.causality == key and v.name not in repeats]
        for key, title in _GROUPS.items()
    }
    groups["states"] = [state for state, _ in fmu.dynamics]
    if everything:
        shown = {variable.name for group in groups.values() for variable in group}
        groups["others"] = [variable for variable in fmu.variables.values() if variable.name not in shown]
    for title, variables in groups.items():
        rows = [
            (
                v.name,
                v.type,
                v.unit,
                f"{v.start:.10g}" if isinstance(v.start, float) else v.start or "",
                sentences(
                    v.description,
                    "Tunable" * v.is_tunable,
                    f"Also called {listed(others[v.name], 3)}" if v.name in others else "",
                ),
            )
            for v in variables
        ]
        if rows:
            terminal.tabulate([title, "type", "unit", "start", "description"], rows)
    if refusal:
        raise PlantError(refusal)
