"""Timing contenders against each other in one run."""

from collections.abc import Callable, Mapping
from statistics import median


def race(contenders: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """The median of what each returns, over rounds that take turns so that all meet the same load."""
    timings = [{name: contender() for name, contender in contenders.items()} for _ in range(rounds)]
    return {name: median(timing[name] for timing in timings) for name in contenders}


def report(title: str, seconds: Mapping[str, float]) -> None:
    """Each time, and its ratio to the first."""
    print(title)
    ours = next(iter(seconds.values()))
    for name, value in seconds.items():
        print(f"  {name:<44}{value * 1e6:>10.2f} µs{value / ours:>8.2f}×")
