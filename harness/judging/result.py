"""What a run showed, and the files that keep it."""

import json
import math
import platform
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from plantloop.files import write_text
from plantloop.harness.requirements.outcome import Outcome
from plantloop.trace import Trace

FORMAT = 1
_OUTCOME_KEYS = (
    "name",
    "passed",
    "message",
    "signal",
    "limit",
    "value",
    "time",
    "margin",
    "unit",
    "id",
    "tags",
)
Verdict = Literal["pass", "fail", "error"]


class Doubt(NamedTuple):
    """A reason why a run that met its requirements may prove nothing. The scenario may have `allowed` it."""

    name: str
    message: str
    allowed: bool

    def __str__(self) -> str:
        return f"doubt {self.name}{' (allowed)' * self.allowed}: {self.message}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """One run. If the plant or a controller failed, `error` says how, and `trace` holds the rows until then.

    A cyclic plant has `steps`, and `profiles` from within the cycles that were asked for, by their numbers.
    `platform` is what it ran on, if not a simulation. `compiled` says what its controllers were, if not Python.
    `recorded` is the trace that it replayed or was laid over, and `in_python` that of the same loop not compiled.
    If it `is_strict`, each of its `doubts` that is not allowed fails it. `overrides` are those of `--set`, by path.
    `accepted` says how its new baseline differs from the last. `fine` has the signals that were judged between the
    samples too, and `ids` are those of all its requirements, judged or not.
    """

    scenario: str
    case: str | None
    trace: Trace = field(default_factory=lambda: Trace(["time"], []))
    requirements: Sequence[Outcome] = ()
    doubts: Sequence[Doubt] = ()
    is_strict: bool = False
    overrides: Mapping[str, Any] = field(default_factory=dict)
    accepted: Sequence[str] = ()
    opened: Mapping[str, str | None] = field(default_factory=dict)
    description: str = ""
    metric_units: Mapping[str, str] = field(default_factory=dict)
    platform: str = ""
    compiled: str = ""
    recorded: Trace | None = None
    in_python: Trace | None = None
    steps: Sequence[str] = ()
    profiles: Mapping[int, Trace] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    setpoints: Mapping[str, str | float] = field(default_factory=dict)
    error: str | None = None
    is_bad_input: bool = False
    warnings: Sequence[str] = ()
    fmus: Mapping[str, str] = field(default_factory=dict)
    seed: int = 0
    wall_time: float = 0.0
    routes: Mapping[str, str] = field(default_factory=dict)
    fine: Trace | None = None
    ids: Sequence[str] = ()

    @property
    def verdict(self) -> Verdict:
        if self.error is not None:
            return "error"
        return "fail" if self.problems else "pass"

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    @property
    def problems(self) -> list[str]:
        """Why it did not pass, a line for each reason."""
        if self.error is not None:
            return [self.error]
        failed = [
            f"{outcome.title}: {outcome.message}" for outcome in self.requirements if not outcome.passed
        ]
        return failed + [
            f"{doubt}. If it is meant, add  allow: [{doubt.name}]" for doubt in self.failing_doubts
        ]

    @property
    def failing_doubts(self) -> list[Doubt]:
        return [doubt for doubt in self.doubts if self.is_strict and not doubt.allowed]

    @property
    def cautions(self) -> list[str]:
        """Its warnings, and the doubts that neither fail it nor are allowed. A doubt may say what a warning does."""
        mild = [str(doubt) for doubt in self.doubts if not (self.is_strict or doubt.allowed)]
        return [
            text for text in self.warnings if not any(d.message.startswith(text) for d in self.doubts)
        ] + mild

    @property
    def title(self) -> str:
        return self.scenario + (f" [{self.case}]" if self.case else "")

    def __repr__(self) -> str:
        return f"<Result of {self.title}: {'; '.join([self.verdict, *self.problems])}>"

    def __bool__(self) -> bool:
        """True, as it has always been. But `assert run(...)` must not go by in silence."""
        if not self.passed:
            warnings.warn(
                f"a result is always true, but this one is {self!r}. Test result.passed.", stacklevel=2
            )
        return True

    def _repr_html_(self) -> str:
        from plantloop.harness.judging.notebook import table_of

        return table_of(self)

    def plot(self, *signals: str | Sequence[str]) -> Any:
        """A Plotly figure with a panel for each signal, and in it the set point, the limits and any violation.

        By default the signals are those that were judged, controlled or driven. A notebook shows the figure by
        itself. Elsewhere, call its `show()` or `write_html(path)`.
        """
        from plantloop.harness.judging.notebook import figure_of

        return figure_of(self, [name for one in signals for name in ([one] if isinstance(one, str) else one)])

    def write(self, folder: str | PathLike[str]) -> None:
        """Write trace.csv and then result.json, so that a result never stands beside an older trace."""
        self.trace.write_csv(Path(folder, "trace.csv"))
        self._write_profiles(Path(folder, "profiles.csv"))
        contents = {
            "format": FORMAT,
            "scenario": self.scenario,
            "case": self.case,
            "platform": self.platform or "simulation",
            "compiled": self.compiled or None,
            "description": self.description,
            "verdict": self.verdict,
            "error": self.error,
            "requirements": [
                {key: getattr(outcome, key) for key in _OUTCOME_KEYS} for outcome in self.requirements
            ],
            "doubts": [doubt._asdict() for doubt in self.doubts],
            "strict": self.is_strict,
            "overrides": _plain(self.overrides, str),
            "metrics": dict(self.metrics),
            "warnings": list(self.warnings),
            "samples": len(self.trace.time),
            "units": {**self.trace.units, **self.metric_units},
            "wall_time": round(self.wall_time, 3),
            "seed": self.seed,
            "fmu_sha256": dict(self.fmus),
            "fmu_routes": dict(self.routes),
            "versions": _versions(),
        }
        write_text(Path(folder, "result.json"), json.dumps(_plain(contents), indent=2) + "\n")

    def _write_profiles(self, path: Path) -> None:
        if not self.profiles:
            path.unlink(missing_ok=True)
            return
        names = next(iter(self.profiles.values()))
        tables = [
            np.column_stack((np.full(len(profile.time), cycle), *profile.values()))
            for cycle, profile in self.profiles.items()
        ]
        Trace(["cycle", *names], np.concatenate(tables)).write_csv(path)


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import PackageNotFoundError, version

    versions = {"python": platform.python_version()}
    for package in ("plantloop", "fmpy", "numpy", "scipy", "daqp", "osqp", "casadi"):
        with suppress(PackageNotFoundError):  # a Pi's small install lacks most of them
            versions[package] = version(package)
    return versions


def as_written(value: Any) -> str:
    """An override's value, as `--set` would take it."""
    return json.dumps(_plain(value, str), ensure_ascii=False)


def _plain(value: Any, unbounded: Callable[[float], Any] = lambda value: None) -> Any:
    """JSON has no NaN and no infinity, and an override from Python may be any object."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item, unbounded) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, unbounded) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return unbounded(value)
    return value if isinstance(value, str | int | float | None) else str(value)
