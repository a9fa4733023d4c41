"""A scenario's `sweep`, `optimize` and `calibrate`."""

import math
import re
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from plantloop.harness.formats.spec import Names, Number, Positive, Spec, Text, number, refusal
from plantloop.harness.formats.tables.options import LogOptions

MOST_RUNS = 1_000_000
_SAMPLINGS = ("grid", "monte_carlo", "latin_hypercube", "search")
_TAIL = 1e-6

Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
Count = Annotated[int, Field(ge=1, le=MOST_RUNS)]


def _only_one(spec: Spec, keys: tuple[str, ...]) -> None:
    if sum(getattr(spec, key) not in (None, {}) for key in keys) != 1:
        raise refusal(f"expected exactly one of the keys {', '.join(keys)}")


def _between(ends: list[float], share: float, *, is_log: bool = False) -> float:
    low, high = ends
    return float(low * (high / low) ** share if is_log else low + (high - low) * share)


def _check_ends(ends: list[float] | list[int] | None, key: str, *, is_log: bool = False) -> None:
    if ends and not (ends[0] < ends[1] and (not is_log or ends[0] > 0 or ends[1] < 0)):
        raise refusal("expected [lowest, highest]" + ", both of one sign" * is_log + ", in that order", key)


class Distribution(Spec):
    """[lowest, highest] alone stands for uniform."""

    uniform: Pair | None = None
    log_uniform: Pair | None = None
    normal: Pair | None = None
    """[mean, standard deviation]"""
    integer: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    """[lowest, highest], both included."""
    choice: Annotated[list[Any], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        _only_one(self, tuple(self.known_keys()))
        for key in ("uniform", "log_uniform", "integer"):
            _check_ends(getattr(self, key), key, is_log=key == "log_uniform")
        if self.normal and self.normal[1] <= 0:
            raise refusal("expected [mean, standard deviation], with the second positive", "normal")
        return self

    def at(self, share: float) -> Any:
        """The value below which this share of the draws lies."""
        if self.choice or self.integer:
            low, high = self.integer or (0, len(self.choice or ()) - 1)
            drawn = min(low + int(share * (high - low + 1)), high)
            return self.choice[drawn] if self.choice else drawn
        if self.normal:
            return NormalDist(*self.normal).inv_cdf(min(max(float(share), _TAIL), 1 - _TAIL))
        return _between(self.uniform or self.log_uniform or [], share, is_log=bool(self.log_uniform))


Drawn = Annotated[
    Distribution,
    BeforeValidator(
        lambda value: {"uniform": value} if isinstance(value, list) else value,
        json_schema_input_type=Distribution | list[float],
    ),
]


class SweepSpec(Spec):
    """The keys to vary, each by its path, as in plant.parameters.mass."""

    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    """Every combination of these values."""
    monte_carlo: dict[str, Drawn] = {}
    """Independent draws."""
    latin_hypercube: dict[str, Drawn] = {}
    """Draws that cover each key's range evenly."""
    search: dict[str, Drawn] = {}
    """A hunt for the least margin."""
    runs: Count = 100
    """For each case. A grid has its own number."""
    seed: Annotated[int, Field(ge=0)] | None = None
    """Of the draws. By default, the scenario's."""
    requirement: Text | None = None
    """The name of the requirement whose margin ranks the runs. By default, the least of all."""
    redesign: bool = False
    """Give a controller that takes its model from the plant the varied plant, and not the file's own."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        _only_one(self, _SAMPLINGS)
        if self.grid and "runs" in self.model_fields_set:
            raise refusal("a grid runs each combination once, so it takes no runs", "runs")
        if self.count > MOST_RUNS:
            raise refusal(f"{self.count} runs are beyond the limit of {MOST_RUNS}", "grid")
        return self

    @property
    def drawn(self) -> dict[str, Distribution]:
        return self.monte_carlo or self.latin_hypercube or self.search

    @property
    def varied(self) -> list[str]:
        return list(self.grid or self.drawn)

    @property
    def count(self) -> int:
        return math.prod(map(len, self.grid.values())) if self.grid else self.runs


class Variable(Spec):
    """[lowest, highest] alone stands for the limits."""

    limits: Pair
    start: Number | None = None
    """By default, the scenario's or the plant's own value, or else the middle."""
    step: Positive | None = None
    """The smallest change that shows above the noise, at the start."""
    reach: Positive | None = None
    """How far from the start COBYQA looks first. By default, a fifth of the range."""
    log: bool = False
    """Move by factors, for a range of several decades."""
    integer: bool = False
    """Take only whole numbers, as a horizon does."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        _check_ends(self.limits, "limits", is_log=self.log)
        if self.start is not None and not self.limits[0] <= self.start <= self.limits[1]:
            raise refusal("it lies outside the limits", "start")
        if self.integer and any(end % 1 for end in self.limits):
            raise refusal("expected whole numbers, since it is an integer", "limits")
        for key, size in (("step", self.step), ("reach", self.reach)):
            if size and size < 1e-9 * max(map(abs, self.limits)):
                raise refusal("it is too small to show beside the limits", key)
        return self

    def at(self, share: float) -> float:
        """To 12 digits, so that 0.3 is not written as 0.30000000000000004."""
        value = float(f"{_between(self.limits, share, is_log=self.log):.12g}")
        value = min(max(value, self.limits[0]), self.limits[1])
        return round(value) if self.integer else value

    def share_of(self, value: float) -> float:
        low, high = self.limits
        return math.log(value / low) / math.log(high / low) if self.log else (value - low) / (high - low)

    def share_for(self, change: float, at: float) -> float:
        """The share of the range that a change of this size, away from zero, takes at a share of `at`."""
        value = self.at(at)
        return abs(self.share_of(value + math.copysign(change, value)) - at)


Bounded = Annotated[
    Variable,
    BeforeValidator(
        lambda value: {"limits": value} if isinstance(value, list) else value,
        json_schema_input_type=Variable | list[float],
    ),
]
Sum = Annotated[
    dict[str, Number],
    Field(min_length=1),
    BeforeValidator(
        lambda value: {value: 1} if isinstance(value, str) else value,
        json_schema_input_type=str | dict[str, float],
    ),
]


def _scale(value: Any) -> Any:
    if value == "log":
        return value
    if isinstance(value, str) or not 0 < number(value) < math.inf:
        raise refusal("expected a positive number, or log")
    return float(value)


Scale = Annotated[
    float | Literal["log"], PlainValidator(_scale, json_schema_input_type=float | Literal["log"])
]


class Constraint(Spec):
    of: Sum
    """A figure, or figures with the factors to add them up by."""
    name: Text | None = None
    min: Number | None = None
    max: Number | None = None
    equals: Number | None = None
    within: Positive | None = None
    """How near to `equals` is near enough."""
    scale: Scale | None = None
    """A violation of this size counts as 1, or with log, one of a decade. By default it is the limit's size."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        has_side, is_equality = self.min is not None or self.max is not None, self.equals is not None
        if has_side == is_equality or is_equality != bool(self.within):
            raise refusal("expected min, max or both; or else equals and within")
        if self.min is not None and self.max is not None:
            _check_ends([self.min, self.max], "min")
        if self.scale == "log" and min(limit for _, limit in self.sides) <= 0:
            raise refusal("decades need positive limits", "scale")
        return self

    @property
    def sides(self) -> list[tuple[int, float]]:
        """Each limit, after 1 for a lower one and −1 for an upper one."""
        if self.equals is not None and self.within:
            return [(1, self.equals - self.within), (-1, self.equals + self.within)]
        return [(sign, limit) for sign, limit in ((1, self.min), (-1, self.max)) if limit is not None]

    @property
    def title(self) -> str:
        terms = (name if factor == 1 else f"{factor:g}·{name}" for name, factor in self.of.items())
        return self.name or " + ".join(terms)


class Weighted(Spec):
    """One of the scenarios that a design must suit."""

    set: dict[str, Any] = {}
    """Its values, by their paths."""
    weight: Annotated[Number, Field(ge=0)] = 1.0
    """Its probability, up to a common factor."""


class OptimizeSpec(Spec):
    """The scenario's requirements are constraints too."""

    variables: Annotated[dict[str, Bounded], Field(min_length=1)]
    """By their paths, as in controllers[0].k."""
    minimize: Sum | None = None
    maximize: Sum | None = None
    constraints: list[Constraint] = []
    scales: dict[str, Scale] = {}
    """As a constraint's scale, for requirements by their names."""
    method: Literal["cobyqa", "slsqp"] = "cobyqa"
    evaluations: Count = 200
    """The most points to try in a round. Each is run in every scenario."""
    penalty: Positive = 100.0
    """What a violation of 1 costs, against the objective's size at the start."""
    average: Count = 1
    """How many of the last samples a signal's final value is the mean of."""
    scenarios: list[Weighted] = []
    """The objective is its expectation over these, and the constraints hold in each."""
    uncertain: dict[str, Bounded] = {}
    """The ranges over which the constraints must hold, by their paths."""
    search: Annotated[int, Field(ge=4, le=MOST_RUNS)] = 40
    """The most runs to spend, in each round, on searching those ranges for the worst violation."""
    reserve: Annotated[Number, Field(ge=0)] = 0.001
    """The slack to keep in hand in each scenario, so that noise in the runs does not call for round after round."""
    rounds: Count = 5
    """The most times to optimise and search."""
    redesign: bool = False
    """Give a controller that takes its model from the plant that of each scenario, and not the file's own."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.minimize and self.maximize:
            raise refusal("give one objective, with negative factors for what goes the other way", "maximize")
        if self.scenarios and not any(scenario.weight for scenario in self.scenarios):
            raise refusal("at least one needs a weight above 0", "scenarios")
        given = [("uncertain", path) for path in self.uncertain]
        for *keys, path in given + [
            ("scenarios", i, "set", p) for i, s in enumerate(self.scenarios) for p in s.set
        ]:
            if any(re.match(re.escape(path) + r"($|[.\[])", variable) for variable in self.variables):
                raise refusal(
                    "it would replace one of the variables, which are the same in every scenario", *keys, path
                )
        return self

    @property
    def goal(self) -> dict[str, float]:
        return self.minimize or self.maximize or {}

    @property
    def is_uncertain(self) -> bool:
        return bool(self.scenarios or self.uncertain)


class Observed(LogOptions):
    """A log, a table of steady states, or figures of one run."""

    csv: Text | None = None
    """The path of a log."""
    steady: Text | None = None
    """The path of a CSV file with a steady state in each row."""
    expect: dict[str, Number] = {}
    """Figures, such as purity.final, and what they were on the real plant."""
    inputs: Names = []
    """The columns that drive signals, each as NAME or NAME=COLUMN."""
    measure: Names = []
    """The columns to fit, named likewise."""
    set: dict[str, Any] = {}
    """Other values of the scenario in these runs, by their paths."""
    hold: bool = True
    """Whether a log's inputs hold until the next row, or go to it in a straight line."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        _only_one(self, ("csv", "steady", "expect"))
        if bool(self.expect) == bool(self.measure) or (self.expect and self.inputs):
            raise refusal("a file needs the key measure, and expect takes neither measure nor inputs")
        return self


class CalibrateSpec(Spec):
    parameters: Annotated[dict[str, Bounded], Field(min_length=1)]
    """By their paths, as in plant.parameters.mass."""
    data: Annotated[list[Observed], Field(min_length=1)]
    noise: dict[str, Positive] = {}
    """The standard deviation of each measured signal or figure. It sets how much each counts."""
    evaluations: Count = 50
    """The most steps of the search."""
