"""Bounded least squares on a plant's parameters, and how far the result can be trusted."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from plantloop.errors import InputError, PlantError, listed, unknown
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.study_keys import CalibrateSpec
from plantloop.harness.studies.observations import Modelled, Observation
from plantloop.harness.studies.pools import Runner
from plantloop.harness.studies.space import Space
from plantloop.harness.studies.study import Task, Values
from plantloop.linear import Floats

_STEP = 1e-3
_TANGLED = 0.05  # of a parameter's effect, the share that the others cannot make up for
_UNSEEN = 2e-3  # and the share that is within the error of the differences
_AT_A_LIMIT = 1e-3

Simulated = list[Modelled]


class Calibration(NamedTuple):
    """`intervals` are the half-widths at 95 %, infinite where the data does not settle a parameter.

    `left_out` has what the model gives for a point, by its place in the data, when it is fitted without that point.
    """

    start: Values
    fitted: Values
    intervals: dict[str, float]
    before: Simulated
    after: Simulated
    warnings: list[str]
    left_out: dict[int, Modelled]


def calibrate(
    case: Case, spec: CalibrateSpec, data: Sequence[Observation], runner: Runner, *, leaves_out: bool = False
) -> Calibration:
    from scipy.optimize import least_squares

    space = Space(spec.parameters, case, case.where.at("calibrate", "parameters"), _STEP)
    noise = _noise(case, spec, data)
    points = [i for i, seen in enumerate(data) if seen.times is None] if leaves_out else []
    if leaves_out and len(points) < 2:
        raise case.where.at("calibrate", "data").error(
            "--leave-one-out needs two or more steady states or figures"
        )

    def simulated(points: Sequence[Floats]) -> Iterator[Simulated]:
        tasks = (Task(case.name, seen.values | space.at(p), seen.extract) for p in points for seen in data)
        trials = iter(list(runner.run(tasks)))
        for point in points:
            found = []
            for seen, trial in zip(data, islice(trials, len(data)), strict=True):
                if trial.error is not None:
                    place = "" if trial.is_bad_input else f"{seen.label}, with {space.at(point)}: "
                    raise (InputError if trial.is_bad_input else PlantError)(place + trial.error)
                found.append(trial.extracted)
            yield found

    def misses(found: Simulated) -> Floats:
        pairs = zip(data, found, strict=True)
        return np.concatenate(
            [
                (ours.values[name] - theirs) / noise[name]
                for seen, ours in pairs
                for name, theirs in seen.measured.items()
            ]
        )

    (before,) = simulated([space.start])
    last = {space.start.tobytes(): misses(before)}
    if not np.isfinite(first := misses(before)).all():
        raise case.where.at("calibrate", "data").error("at the start, a figure could not be judged")

    def residuals(shares: Floats) -> Floats:
        if shares.tobytes() not in last:
            try:
                found = misses(*simulated([shares]))
            except PlantError:  # the search then takes a shorter step
                return np.full(len(first), np.inf)
            last.clear()
            last[shares.tobytes()] = found
        return last[shares.tobytes()]

    def slopes(shares: Floats) -> Floats:
        probes, steps = space.probes(shares)
        changes = np.array([misses(found) for found in simulated(list(probes))]) - residuals(shares)
        return np.asarray(np.nan_to_num(changes.T / steps))

    def fitted(start: Floats, used: Any = slice(None)) -> Any:
        """Shifted by 1, since its first trust region is as large as the start, and none if that is 0."""
        return least_squares(
            lambda x: residuals(x - 1)[used],
            start + 1,
            lambda x: slopes(x - 1)[used],
            bounds=(1, 2),
            ftol=1e-5,
            xtol=1e-6,
            max_nfev=spec.evaluations,
        )

    fit = fitted(space.start)
    shares = fit.x - 1
    intervals, warnings = _trust(space, shares, fit.jac, fit.fun)
    if fit.status == 0:
        warnings.append(f"the search had not settled after {spec.evaluations} steps: raise evaluations")
    (after,) = simulated([shares])
    warnings += [f"{seen.label}: {seen.doubt}" for seen in data if seen.doubt]
    if moving := [seen.label for seen, found in zip(data, after, strict=True) if not found.is_settled]:
        warnings.append(
            f"the model has not settled by the end of the run for {listed(moving, 3)}: raise duration"
        )
    owners = np.repeat(np.arange(len(data)), [sum(map(len, seen.measured.values())) for seen in data])
    refits = {i: fitted(shares, owners != i) for i in points}
    left_out = {i: next(simulated([refit.x - 1]))[i] for i, refit in refits.items()}
    if unsettled := [data[i].label for i, refit in refits.items() if refit.status == 0]:
        warnings.append(
            f"the fit without {listed(unsettled, 3)} had not settled, and may still know it: raise evaluations"
        )
    return Calibration(space.at(space.start), space.at(shares), intervals, before, after, warnings, left_out)


def _noise(case: Case, spec: CalibrateSpec, data: Sequence[Observation]) -> dict[str, float]:
    """Where none is given, the spread of the data stands in for it."""
    names = dict.fromkeys(name for seen in data for name in seen.measured)
    if stray := [name for name in spec.noise if name not in names]:
        raise case.where.at("calibrate", "noise", stray[0]).error(unknown("measurement", stray[0], names))
    pooled = {name: np.concatenate([s.measured[name] for s in data if name in s.measured]) for name in names}
    return {name: float(values.std() or abs(values[0]) or 1) for name, values in pooled.items()} | spec.noise


def _trust(
    space: Space, shares: Floats, slopes: Floats, misses: Floats
) -> tuple[dict[str, float], list[str]]:
    """The linearised covariance s²·(JᵀJ)⁻¹, a parameter at a time, so that one lost cause spoils no other."""
    from scipy.stats import t

    names, sizes = list(space.variables), np.linalg.norm(slopes, axis=0)
    directions, freedom = slopes / np.where(sizes > 0, sizes, 1), len(misses) - len(names)
    spread = t.ppf(0.975, freedom) * np.sqrt(misses @ misses / freedom) if freedom > 0 else np.inf
    intervals, warnings = {}, []
    for i, (name, variable) in enumerate(space.variables.items()):
        others = np.delete(directions, i, axis=1)
        mix = np.linalg.lstsq(others, directions[:, i], rcond=_UNSEEN)[0]
        own = float(np.linalg.norm(directions[:, i] - others @ mix))
        low, high = max(shares[i] - _STEP, 0), min(shares[i] + _STEP, 1)
        per_share = (variable.at(high) - variable.at(low)) / (high - low)
        intervals[name] = float(spread * per_share / (own * sizes[i])) if own > _UNSEEN else np.inf
        if not sizes[i]:
            warnings.append(f"{name} has no effect on the data")
        elif own < _TANGLED:
            partners = np.delete(names, i)[np.abs(mix) >= 0.2 * np.abs(mix).max()]
            warnings.append(f"the data cannot tell {name} apart from {listed(map(str, partners))}")
        if sizes[i] and not _AT_A_LIMIT < shares[i] < 1 - _AT_A_LIMIT:
            warnings.append(f"{name} is at a limit, so its interval does not hold")
    if freedom <= 0:
        warnings.append("there are no more measurements than parameters, so there are no intervals")
    return intervals, warnings
