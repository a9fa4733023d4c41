"""The identify command: from an experiment, simulated or logged, to a model file and its fit plot."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from plantloop import controllers
from plantloop.controllers.identification.least_squares import identify_arx
from plantloop.controllers.identification.tuning_rules import RULES
from plantloop.cyclic import CYCLES
from plantloop.errors import InputError, unknown
from plantloop.files import write_text
from plantloop.harness.commands import options as shared
from plantloop.harness.commands import terminal
from plantloop.harness.commands.options import changes_in, numbers_in, option
from plantloop.harness.faults import SUFFIX
from plantloop.harness.formats.linear_files import check_suffix, write_model
from plantloop.harness.formats.tables.options import flag
from plantloop.harness.formats.transfer_files import write_transfers
from plantloop.harness.reports import fit
from plantloop.harness.running.in_process import logged_warnings
from plantloop.harness.running.suite import Suite
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.loading import case_of, load
from plantloop.harness.scenario.setup import Setup
from plantloop.harness.signals.resampling import read_log
from plantloop.trace import Trace


def identify(
    source: Annotated[str, typer.Argument(help="A scenario that excites its plant, or a log.")],
    output: Annotated[Path, option("--out -o FILE", "The model to write: .json for an MPC, or .mat.")],
    inputs: Annotated[
        list[str] | None, option("--input NAME", "An input of the model. Of a log: NAME, or NAME=COLUMN.")
    ] = None,
    outputs: Annotated[
        list[str] | None, option("--measure NAME", "An output of the model, likewise.")
    ] = None,
    method: Annotated[
        str | None,
        option(
            "n4sid|arx|steps", "A state-space model, an ARX model, or lags with dead time from step tests."
        ),
    ] = None,
    rule: Annotated[
        str | None, option("NAME", f"For steps: the rule for PID gains, of {', '.join(RULES)}.")
    ] = None,
    weights: Annotated[
        list[float] | None, option("--weight W", "How much each output counts, in their order.")
    ] = None,
    order: Annotated[int | None, option("N", "The number of states. By default it is chosen.")] = None,
    delay: Annotated[
        int | None,
        option("N", "Inputs act this many samples late; -1 if they acted before their row's outputs."),
    ] = None,
    plot: Annotated[
        Path | None, option("FILE.html", "The fit plot. By default it is beside the model.")
    ] = None,
    case: shared.OneCase = None,
    overrides: shared.Overrides = None,
    rig: shared.Rig = None,
    speed: shared.Speed = None,
    before: Annotated[
        list[str] | None, option("NAME=VALUE", "For steps: an input's value before the first sample.")
    ] = None,
    sample: Annotated[
        str | None,
        option(
            "TIME|cycle",
            "Of a log: resample it at this time. If it has no times, its rows are this far apart.",
        ),
    ] = None,
    time: shared.Time = None,
    time_unit: shared.TimeUnit = None,
    time_format: shared.TimeFormat = None,
    decimal: shared.Decimal = None,
    table: shared.Table = None,
) -> None:
    """Fit a linear model to an experiment, for a controller to load."""
    check_suffix(output)
    for what, word, known in (("method", method, _METHODS), ("tuning rule", rule, RULES)):
        if word is not None and word not in known:
            raise InputError(unknown(what, word, known))
    plot = plot or output.with_suffix(".fit.html")
    if (
        any(path.resolve() == Path(source).resolve() for path in (output, plot))
        or plot.suffix.lower() != ".html"
    ):
        raise InputError(
            "the model and its plot each need a file of their own, and the plot's name ends in .html"
        )
    given = {
        "inputs": inputs,
        "outputs": outputs,
        "weights": weights,
        "order": order,
        "delay": delay,
        "method": method,
        "before": numbers_in(before, "--before") or None,
    }
    options: dict[str, Any] = {key: value for key, value in given.items() if value not in (None, [])}
    reading = {"sample": sample, "time": time, "decimal": decimal, "time_format": time_format}
    reading |= {"time_unit": time_unit, "table": table}
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        terminal.say(f"warning: {text}", "yellow")

    if Path(source).suffix and Path(source).suffix.lower() not in catalog.SUFFIXES:
        if case or overrides or rig or speed or not inputs or not outputs:
            raise InputError(
                f"{source}: a log needs --input and --measure to name its columns, and has no --case, --set or --rig"
            )
        data = read_log(Path(source), inputs, outputs, from_rest=method == "steps", warn=warn, **reading)
        # A model on a wrong time base fits just as well, so the user must see it.
        apart = "one for each cycle" if data.units["time"] == CYCLES else f"{_sample_of(data):.6g} s apart"
        terminal.say(f"Read {len(data.time)} samples from {source}, {apart}")
        title = source
        options |= {"inputs": list(data)[1 : len(inputs) + 1], "outputs": list(data)[len(inputs) + 1 :]}
    elif unwanted := [key for key, value in reading.items() if value is not None]:
        raise InputError(f"{flag(unwanted[0])} is for a CSV log. To change a scenario, use --set.")
    else:
        data, options, title = _experiment(source, case, changes_in(overrides), options, Setup.of(rig, speed))

    try:
        with logged_warnings() as logged:
            summary = _METHODS[options.pop("method", "n4sid")](data, output, rule, **options)
    except InputError as error:
        raise InputError(f"{title}: {error}") from None
    for text in (*logged, *summary.warnings):
        warn(text)
    write_text(plot, fit.render(title, data, summary._replace(warnings=warnings)))
    for part in summary.tables:
        terminal.tabulate([part.title, *part.columns], part.rows)
    if poor := [name for name, value in summary.fit.items() if value < 30]:
        terminal.say(
            f"warning: the model explains little of {', '.join(poor)}. Excite it more, or for longer.",
            "yellow",
        )
    terminal.say(f"Wrote {summary.headline} to {output}, and its fit to {plot}")


def _state_space(
    how: Callable[..., controllers.Identification],
    data: Trace,
    output: Path,
    rule: str | None,
    **options: Any,
) -> fit.Summary:
    if rule or "before" in options:
        raise InputError(f"--{'rule' if rule else 'before'} goes with --method steps")
    found = how(data, sample=_sample_of(data), **options)
    more: dict[str, Any] = {"fit": _rounded(found.fit), "delay": found.model.delay}
    if options.get("delay") == -1:  # such a log says nothing of a recipe's delay
        more["delay"] = None
    if data.units["time"] == CYCLES:
        more["sample"] = "cycle"
    write_model(found.model, output, **more)
    if how is identify_arx:
        order = len(found.model.a) // sum(found.model.d.shape)
        return fit.of_subspace(found, data.time)._replace(headline=f"an ARX model of order {order}")
    return fit.of_subspace(found, data.time)


def _arx(data: Trace, output: Path, rule: str | None, **options: Any) -> fit.Summary:
    if options.pop("weights", 1.0) != 1.0:
        raise InputError("an ARX model fits each output by itself, so it takes no weights")
    return _state_space(identify_arx, data, output, rule, **options)


def _steps(data: Trace, output: Path, rule: str | None, **options: Any) -> fit.Summary:
    if output.suffix.lower() != ".json":
        raise InputError("step tests write a .json file")
    if options.pop("weights", 1.0) != 1.0 or options.pop("delay", 0):
        raise InputError("step tests find their own delays, and take no weights")
    found = controllers.fit_steps(data, sample=_sample_of(data), **options)
    summary = fit.of_steps(found, _sample_of(data), rule or "simc")
    write_transfers(found.matrix, output, data.units["time"], _rounded(found.fit))
    return summary._replace(warnings=list(_doubts(found.matrix, data, options.get("before", {}))))


def _doubts(matrix: controllers.TransferMatrix, data: Trace, before: Mapping[str, float]) -> Iterator[str]:
    for u, value in matrix.u0.items():
        if value != data[u][0] and u not in before:
            why = (
                "That fits the data best"
                if np.ptp(data[u])
                else "It never changes, so its gains rest on that"
            )
            yield (
                f"{u} is taken to step from {value:.6g} to {data[u][0]:.6g} at the first sample. {why}. "
                f"Give the value that it had with  --before {shlex.quote(f'{u}=VALUE')}"
            )
    for y, row in matrix.entries.items():
        for u, transfer in row.items():
            if max(transfer.time_constants) > np.ptp(data.time):
                yield (
                    f"{y} does not settle after a step of {u}, so this model and its gains are "
                    "not to be trusted. Record for longer, or use --method n4sid if the plant integrates."
                )


_METHODS: dict[str, Callable[..., fit.Summary]] = {
    "n4sid": partial(_state_space, controllers.identify),
    "arx": _arx,
    "steps": _steps,
}


def _rounded(fits: Mapping[str, float]) -> dict[str, float]:
    return {name: round(value, 1) for name, value in fits.items()}


def _experiment(
    source: str, name: str | None, changes: dict[str, Any], given: dict[str, Any], setup: Setup
) -> tuple[Trace, dict[str, Any], str]:
    """What the sensors read and what was commanded, how to fit it, and the run's name."""
    wanted = {"inputs": given.get("inputs"), "measure": given.get("outputs")}
    changes = (
        changes | {"record": None} | {f"identify.{key}": names for key, names in wanted.items() if names}
    )
    scenario = load(source, changes, cases=[name] if name else None)
    case = case_of(scenario, name)
    title = scenario.name + (f" [{case.name}]" if case.name else "")
    bars = terminal.Bars()
    with bars.shown():
        recording = Suite(watcher=bars.update, setup=setup).recording(scenario, case.name)
    recording.raise_error(f"{title}: ")
    for warning in recording.warnings:
        terminal.say(f"warning: {warning}", "yellow")

    trace, spec = recording.trace, case.spec.identify

    def changing(names: Sequence[str]) -> list[str]:
        return [name for name in names if name in trace and np.ptp(trace[name]) > 0]

    options: dict[str, Any] = {
        "inputs": spec.inputs or changing(recording.inputs),
        "outputs": spec.measure or changing(recording.outputs),
        "weights": spec.weights,
        "order": spec.order,
        "method": spec.method,
        "delay": spec.delay,
    } | given
    if options["delay"] is None:
        options["delay"] = (
            recording.cycles.recipe.delay if recording.cycles and options["method"] != "steps" else 0
        )
    if not options["inputs"]:
        raise InputError(
            f"{title}: no input of its plant changes. Give one a signal such as  {{excite: [0, 1], every: 5}}"
        )
    if not options["outputs"]:
        raise InputError(f"{title}: no output of its plant changes, so nothing can be learnt of it")
    if recording.tracks and (closed := [name for name in options["inputs"] if name in recording.actuators]):
        terminal.say(
            f"warning: a controller drives {', '.join(closed)}. What goes round that loop biases the model.",
            "yellow",
        )
    names = ["time", *options["inputs"], *options["outputs"]]
    sensed = {name: name + SUFFIX for name in options["outputs"] if name + SUFFIX in trace}
    table = np.column_stack([trace[sensed.get(name, name)] for name in names])
    is_whole = case.clock.times[-1] == case.clock.ticks(case.clock.count)[-1]
    return Trace(names, table if is_whole else table[:-1], trace.units), options, title


def _sample_of(data: Trace) -> float:
    return float(f"{np.ptp(data.time) / max(len(data.time) - 1, 1):.12g}")
