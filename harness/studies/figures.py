"""The numbers of a run that an objective, a constraint or a calibration can name."""

from collections.abc import Iterable

from plantloop.errors import InputError, unknown
from plantloop.harness.judging.result import Result

_OF_A_SIGNAL = ("final", "mean", "min", "max")


def figures_of(names: Iterable[str], average: int, result: Result) -> dict[str, float | None]:
    """Metrics, the values that requirements judged, and figures of signals. None could not be judged."""
    known: dict[str, float | None] = {outcome.name: outcome.value for outcome in result.requirements}
    known |= result.metrics
    trace, found = result.trace, {}
    for name in names:
        signal, _, kind = name.rpartition(".")
        if name in known:
            found[name] = known[name]
        elif signal in trace and kind in _OF_A_SIGNAL:
            values = trace[signal]
            found[name] = float(values[-average:].mean() if kind == "final" else getattr(values, kind)())
        else:
            choices = [*known, *(f"{signal}.{kind}" for signal in list(trace)[1:] for kind in _OF_A_SIGNAL)]
            raise InputError(f"{result.scenario}: " + unknown("figure", name, choices))
    return found
