"""Derivatives that a parameter of zero takes out of the equations, as in a capacitor with C = 0."""

from dataclasses import replace

from plantloop.fmus.exporter.dae import Equations, Row, substituted
from plantloop.fmus.exporter.values import Value, is_symbolic
from plantloop.fmus.exporter.variables import Scalar, Variables


def without_vanished(equations: Equations, model: Variables) -> Equations:
    """The parameters that do so are frozen, since with any other value the model has another state."""

    def scalars_in(row: Row) -> list[Scalar]:
        return [*model.scalars_in(row.left), *model.scalars_in(row.right)]

    rows = equations.rows
    zeros: dict[Scalar, Value] = {
        s: 0 for s in list(model.by_symbol.values()) if s.is_parameter and model.default(s) == 0
    }
    sources: dict[Scalar, Row] = {}  # of the variables that are zero because of those
    while True:
        emptied = substituted(rows, zeros)
        pairs = [
            (model.scalar_of(new.left), old)
            for new, old in zip(emptied, rows, strict=True)
            if _is_zero(new.right)
        ]
        if not (
            more := {
                scalar: row
                for scalar, row in pairs
                if scalar and not scalar.primitive and scalar not in zeros
            }
        ):
            break
        zeros, sources = zeros | dict.fromkeys(more, 0), sources | more
    changed = [
        old
        for new, old in zip(emptied, rows, strict=True)
        if any(scalar.primitive for scalar in {*scalars_in(old)} - {*scalars_in(new)})
    ]
    causes = list(dict.fromkeys(scalar for row in changed for scalar in scalars_in(row) if scalar in zeros))
    for cause in causes:
        if cause in sources:
            causes += [
                scalar for scalar in scalars_in(sources[cause]) if scalar in zeros and scalar not in causes
            ]
    model.freeze(scalar for scalar in causes if scalar.is_parameter)
    rights = substituted([row.right for row in changed], dict.fromkeys(causes, 0))
    lefts = substituted([row.left for row in changed], dict.fromkeys(causes, 0))
    new_rows = {
        row: Row(row.left if row in sources.values() else left, right, row.place)
        for row, left, right in zip(changed, lefts, rights, strict=True)
    }
    return replace(equations, rows=[new_rows.get(row, row) for row in rows])


def _is_zero(value: Value) -> bool:
    return not is_symbolic(value) and value == 0
