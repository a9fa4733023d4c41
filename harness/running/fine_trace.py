"""The signals that requirements judge between the samples, at every step that the plant took."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from plantloop.harness.engine.evaluation import series
from plantloop.harness.formats.expressions import Node
from plantloop.trace import Trace


def with_sources(names: Iterable[str], derived: Mapping[str, Node]) -> list[str]:
    """These signals, and all that those among them that are derived rest on."""
    found = dict.fromkeys(names)
    for name in reversed(list(derived)):
        found |= dict.fromkeys(derived[name].signals if name in found else ())
    return list(found)


def fine_trace(trace: Trace, between: Trace, names: Sequence[str], derived: Mapping[str, Node]) -> Trace:
    """The rows of the `trace`, and those `between` them. A signal that the plant does not set is held there."""
    rows = np.searchsorted(trace.time, between.time, side="right") - 1
    columns = {name: between.get(name, trace[name][rows]) for name in ("time", *names)}
    moving = set(between) - {"time"}
    for name, tree in derived.items():
        if name in columns and not moving.isdisjoint(tree.signals):
            columns[name] = series(tree, columns, len(rows))
            moving.add(name)
    table = np.column_stack([np.concatenate((trace[name], values)) for name, values in columns.items()])
    return Trace(list(columns), table[np.argsort(table[:, 0], kind="stable")], trace.units)
