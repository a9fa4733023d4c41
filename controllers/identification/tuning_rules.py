"""PID gains in the standard form, from a model of lags and a dead time. A new rule is a line in `RULES`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from plantloop.controllers.transfer import Transfer
from plantloop.errors import InputError, unknown


class Gains(NamedTuple):
    k: float
    ti: float
    td: float = 0.0


def _reduced(model: Transfer, count: int) -> tuple[list[float], float]:
    """So many lags and a delay, by Skogestad's half rule: they share the next lag, and the rest is delay."""
    first, *lags = model.time_constants
    lags = sorted(
        [first, *lags] if model.damping is None else [model.damping * first] * 2 + lags, reverse=True
    )
    kept, rest = [*lags[:count], 0.0][:count], lags[count:]
    if rest:
        kept[-1] += rest[0] / 2
    return kept, model.delay + sum(rest) - sum(rest[:1]) / 2


def _simc(model: Transfer) -> Gains:
    """S. Skogestad, J. Process Control 13 (2003) 291. The closed loop's time constant is the delay, as he
    advises, but at least a quarter of the slowest lag."""
    (slow, fast), delay = _reduced(model, 2)
    time = max(delay, slow / 4) + delay
    if model.damping is not None and model.damping < 1:  # the controller's zeros cancel the pair
        natural = model.time_constants[0]
        return Gains(
            2 * model.damping * natural / (model.gain * time),
            2 * model.damping * natural,
            natural / (2 * model.damping),
        )
    k, ti = slow / (model.gain * time), min(slow, 4 * time)
    return Gains(k * (1 + fast / ti), ti + fast, ti * fast / (ti + fast))  # from the series form


def _amigo(model: Transfer) -> Gains:
    """K. J. Åström and T. Hägglund, J. Process Control 14 (2004) 635."""
    (lag,), delay = _reduced(model, 1)
    ti = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
    return Gains((0.2 + 0.45 * lag / delay) / model.gain, ti, 0.5 * delay * lag / (0.3 * delay + lag))


def _ziegler_nichols(model: Transfer) -> Gains:
    """Their step-response rule of 1942, which leaves little damping."""
    (lag,), delay = _reduced(model, 1)
    return Gains(1.2 * lag / (model.gain * delay), 2 * delay, delay / 2)


RULES: dict[str, Callable[[Transfer], Gains]] = {
    "simc": _simc,
    "amigo": _amigo,
    "ziegler-nichols": _ziegler_nichols,
}


def pid_gains(model: Transfer, sample: float, rule: str = "simc") -> Gains:
    """Half the sample time counts as delay.

    >>> pid_gains(Transfer(2.0, (10.0,), delay=2.0), sample=1.0)
    Gains(k=1.0, ti=10.0, td=0.0)
    """
    if rule not in RULES:
        raise InputError(unknown("tuning rule", rule, RULES))
    if not (model.gain and sample > 0):
        raise InputError("a rule needs a gain that is not zero, and a positive sample time")
    return RULES[rule](replace(model, delay=model.delay + sample / 2))
