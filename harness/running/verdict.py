"""From a recording to a result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.engine.metrics import LAPSES, lapse, steady_from, summarize
from plantloop.harness.engine.recorded_runs import check_columns, differences, read_recorded
from plantloop.harness.formats.document import named_objects, without_secrets
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.judging import baselines, doubts
from plantloop.harness.judging.doubts.base import Judgement, Run
from plantloop.harness.judging.recording import Recording
from plantloop.harness.judging.result import Doubt, Result
from plantloop.harness.plants.applied import APPLIED
from plantloop.harness.requirements.base import Evidence, Rerun
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.loading import Scenario, case_of


def judge(
    scenario: Scenario,
    case: Case,
    recording: Recording,
    others: Mapping[Rerun, Recording],
    *,
    accept: bool,
    is_test: bool,
) -> Result:
    result = Result(
        scenario=scenario.name,
        case=case.name,
        description=case.spec.description or "",
        trace=recording.trace,
        fine=recording.fine,
        ids=list(dict.fromkeys(filter(None, (requirement.id for requirement in case.spec.requirements)))),
        platform=recording.platform,
        compiled=recording.compiled,
        steps=[step.name for step in recording.cycles.recipe.steps] if recording.cycles else (),
        profiles=recording.cycles.profiles if recording.cycles else {},
        setpoints=recording.tracks,
        error=recording.error,
        is_bad_input=recording.cause == "input",
        warnings=recording.warnings,
        fmus=recording.hashes,
        routes=recording.routes,
        is_strict=case.is_strict or recording.bears_invalid,
        overrides=without_secrets(named_objects(dict(case.overrides))),
        opened={
            path: found for other in (recording, *others.values()) for path, found in other.opened.items()
        },
        seed=case.spec.seed,
        wall_time=recording.wall_time,
    )
    if result.error is not None:
        return result
    try:
        with counting_in(case.clock.unit):
            judged = list(_judgements(case, recording, others))
            kinds = [name for name in doubts.KINDS if is_test or name != doubts.UNCHECKED]
            found = [
                *_doubts(kinds, case, recording, judged),
                *_of_yardsticks(scenario, case, judged, others),
            ]
            result = replace(result, requirements=[judgement.outcome for judgement in judged], doubts=found)
            result = _with_baseline(result, case, baselines.path_for(scenario.path, case.name), accept=accept)
            return _with_metrics(result, case, recording, others)
    except InputError as error:
        return replace(result, requirements=(), doubts=(), error=str(error), is_bad_input=True)


def _judgements(case: Case, recording: Recording, others: Mapping[Rerun, Recording]) -> Iterator[Judgement]:
    for i, requirement in enumerate(case.spec.requirements):
        rerun = requirement.rerun(case.name)
        if case.setup.allows(rerun) and rerun != Rerun(case.name):  # a case is not compared with itself
            other = others[rerun] if rerun else Recording()
            fine = recording.fine if requirement.looks_between else None
            evidence = Evidence(
                fine or recording.trace,
                recording.tracks,
                other.trace,
                other.error,
                other.tracks,
                recording.commands,
                recording.trace.time,
            )
            with case.where.at("requirements", i).blaming():
                yield Judgement(requirement, evidence, requirement.judge(evidence))


def _doubts(
    kinds: Sequence[str], case: Case, recording: Recording, judged: Sequence[Judgement]
) -> Iterator[Doubt]:
    spec = case.spec
    asked = spec.signals, spec.faults, spec.requirements, bool(spec.baseline)
    run = Run(
        case.name, case.clock, *asked, case.setup.is_simulated, case.lost, recording, judged, spec.ready
    )
    for name in kinds:
        yield from (Doubt(name, message, name in spec.allow) for message in doubts.KINDS[name](run))


def _of_yardsticks(
    scenario: Scenario, case: Case, judged: Sequence[Judgement], others: Mapping[Rerun, Recording]
) -> Iterator[Doubt]:
    """To beat a run that went wrong proves nothing either."""
    for rerun in dict.fromkeys(judgement.requirement.rerun(case.name) for judgement in judged):
        if rerun and rerun.case != case.name and others[rerun].error is None:
            yardstick = case_of(scenario, rerun.case)
            for name, message, allowed in _doubts(doubts.OF_A_YARDSTICK, yardstick, others[rerun], []):
                if not allowed:
                    yield Doubt(
                        name,
                        f'in "{rerun.case}", which it is compared with, {message}',
                        name in case.spec.allow,
                    )


def _with_baseline(result: Result, case: Case, path: Path, *, accept: bool) -> Result:
    tolerances = case.spec.baseline
    if not (tolerances and case.setup.is_simulated):
        return result
    if accept and result.passed:
        result = replace(result, accepted=list(baselines.moves(path, result.trace, tolerances)))
        baselines.accept(path, result.trace, tolerances, case.clock)
    outcomes = baselines.compare(path, result.trace, tolerances, case.clock)
    return replace(result, requirements=[*result.requirements, *outcomes])


def _with_metrics(
    result: Result, case: Case, recording: Recording, others: Mapping[Rerun, Recording]
) -> Result:
    """And with the warnings that they give rise to."""
    trace, record = recording.trace, case.setup.overlay or case.setup.replay
    names, flags, assumed = list(trace)[1:], case.setup.log, list[str]()
    check_columns(names, flags)
    recorded = read_recorded(record, names, case.clock, flags, assumed.append) if record else None
    metrics = summarize(trace, recording.tracks, recording.actuators)
    if (
        recording.cycles
        and (calm := steady_from(trace, recording.outputs, recording.cycles.tolerance)) is not None
    ):
        metrics["cycle.steady_from"] = calm
    if recorded:
        metrics |= differences(
            trace, recorded, [*(() if case.setup.replay else recording.outputs), *recording.actuators]
        )
    twin = others.get(Rerun(case.name, in_python=True))
    if twin and twin.error is None:
        compared = [name for name in (*recording.outputs, *recording.actuators) if name in trace]
        metrics |= {
            f"{name}.max_difference": float(np.abs(trace[name] - twin.trace[name]).max()) for name in compared
        }
        result = replace(result, in_python=twin.trace)
    totals = dict(_totals(case, recording, others))
    metrics |= {name: value for name, (value, _) in totals.items()}
    result = replace(result, metric_units={name: unit for name, (_, unit) in totals.items()})
    warnings = [*dict.fromkeys([*result.warnings, *assumed]), *_warnings(metrics)]
    warnings += [
        f'no saving of {name} is given, since "{total.against}" has no whole run of the same length'
        for total in case.spec.totals
        if total.against not in (None, case.name)
        and f"{(name := total.name or total.signal)}.saved" not in totals
    ]
    if twin and twin.error is not None:
        warnings.append(f"the same loop in Python gave nothing to compare with: {twin.error}")
    left_out = [r.title for r in case.spec.requirements if not case.setup.allows(r.rerun(case.name))]
    if left_out := left_out + ["the baseline"] * bool(case.spec.baseline and not case.setup.is_simulated):
        warnings.append(f"left out, since it needs the simulated plant: {'; '.join(left_out)}")
    plants = [case.spec.plant] if case.spec.plant else case.spec.plants.values()
    if not case.setup.is_simulated and any((plant.step or np.inf) < case.clock.sample for plant in plants):
        bounds = "; ".join(r.title for r in case.spec.requirements if r.looks_between)
        warnings += [f"judged only at the samples, and not at the plant's steps: {bounds}"] * bool(bounds)
    return replace(result, metrics=metrics, warnings=warnings, recorded=recorded)


def _totals(
    case: Case, recording: Recording, others: Mapping[Rerun, Recording]
) -> Iterator[tuple[str, tuple[float, str]]]:
    """A saving is given only against a whole run of the same length."""
    trace = recording.trace
    for total in case.spec.totals:
        other = others.get(Rerun(total.against), Recording()).trace if total.against else None
        is_alike = (
            other is not None
            and total.signal in other
            and np.array_equal(other.time[[0, -1]] if len(other.time) else [], trace.time[[0, -1]])
        )
        is_held = total.signal.removesuffix(APPLIED) in (*recording.inputs, *case.spec.signals)
        yield from total.figures(trace, other if is_alike else None, is_held=is_held).items()


def _warnings(metrics: Mapping[str, float]) -> Iterator[str]:
    for name, count in metrics.items():
        if count and name.endswith(".unsolved"):
            yield f"{name.removesuffix('.unsolved')} had no solution at {count:g} samples: see its status"
        elif count and name.endswith(".fallbacks"):
            yield f"{name.removesuffix('.fallbacks')} was outside its regions at {count:g} samples: see its fell_back"
        elif count and name in LAPSES:
            yield lapse(name, count)
