"""Which conditions keep their value from one event to the next, and which are evaluated wherever they stand.

A model with a discrete state holds them all, as Modelica prescribes. One without needs no events, and is quicker
for it. It holds only the conditions that are linear in time, whose moments can then be hit exactly.
"""

from dataclasses import replace

from plantloop.fmus.exporter.dae import Equations, expressions_in, substituted
from plantloop.fmus.exporter.structure import column, incidences
from plantloop.fmus.exporter.temporal import Temporal
from plantloop.fmus.exporter.values import Value
from plantloop.fmus.exporter.variables import Role, Scalar


def with_held_switches(equations: Equations, model: Temporal, *, holds_all: bool) -> Equations:
    """Every event switch comes with a symbol that may hold it. Those that need none get their own value back."""
    used = model.scalars_in(column(list(expressions_in(equations))))
    holds_all |= bool(equations.delays) or any(scalar.role is Role.PRE for scalar in used)
    moving = sum(1 << i for i, scalar in enumerate(used) if scalar.is_continuous)
    clock = sum(1 << i for i, scalar in enumerate(used) if scalar.role is Role.TIME)
    position = {scalar: i for i, scalar in enumerate(used)}
    switches, symbols = equations.switches, column([scalar.symbol for scalar in used])
    indicators = incidences([switch.indicator for switch in switches], symbols)
    margins = iter(incidences([margin for switch in switches for margin in switch.margins], symbols))
    literal: dict[Scalar, Value] = {}
    kept = []
    for switch, indicator in zip(switches, indicators, strict=True):
        own = [next(margins) for _ in switch.margins]
        is_timer = all(margin.uses & moving == clock and not margin.nonlinear & clock for margin in own)
        if (held := model.scalar_of(switch.held)) and not (
            indicator.slope & moving and (holds_all or is_timer)
        ):
            literal[held] = switch.value
            moving |= 0 if holds_all or not indicator.uses & moving else 1 << position[held]
            switch = replace(switch, held=None, margins=())
        kept.append(switch)
    return substituted(replace(equations, switches=kept), literal)
