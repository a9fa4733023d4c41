"""What the runtime must watch while time runs: the conditions that may switch, and the moments that are known ahead."""

from dataclasses import dataclass
from functools import reduce

import casadi as ca

from plantloop.fmus.exporter.conditions import Switch
from plantloop.fmus.exporter.problems import Problems
from plantloop.fmus.exporter.structure import column, incidences
from plantloop.fmus.exporter.values import Value, select
from plantloop.fmus.exporter.variables import Role


@dataclass(frozen=True)
class Watching:
    """`switches` must be located, the FMI event indicators first. `next_time` is that of the next timer."""

    switches: list[Switch]
    next_time: Value

    @property
    def indicator_count(self) -> int:
        return sum(switch.is_event for switch in self.switches)


def watching(problems: Problems) -> Watching:
    """A timer is a held condition that is linear in time, once all that is assigned has been put in."""
    scalars, (equations, system) = problems.dae.scalars, problems.phases["running"]
    symbols, time = column([scalar.symbol for scalar in scalars]), scalars[0].symbol
    moving = sum(1 << i for i, scalar in enumerate(scalars) if scalar.is_continuous) | sum(
        1 << i for i in system.torn
    )
    moving |= sum(1 << problems.position[delay.memory[0]] for delay in equations.delays)
    states = sum(1 << i for i in problems.having(Role.STATE))
    parts = [column([switch.indicator, *switch.margins]) for switch in equations.switches]
    plain = incidences([part[0] for part in parts], symbols)
    is_sought = [switch.held is not None or switch.is_optional for switch in equations.switches]
    whole = system.put_in([part for part, sought in zip(parts, is_sought, strict=True) if sought], scalars)
    expanded, found = (
        iter(whole),
        iter(incidences([item for part in whole for item in ca.vertsplit(part)], symbols)),
    )
    located, moments = [], []
    for switch, own, sought in zip(equations.switches, plain, is_sought, strict=True):
        if sought:
            margins = ca.vertsplit(next(expanded))[1:]
            indicator, *of_margins = (next(found) for _ in range(1 + len(margins)))
            if switch.is_optional and (indicator.uses & states or not indicator.uses & 1):
                continue
            if of_margins and not any(m.uses & moving & ~1 or m.nonlinear & 1 for m in of_margins):
                moments += [select(switch.reached, _zero_of(margin, time), ca.inf) for margin in margins]
                continue
        if own.slope & moving:
            located.append(switch)
    return Watching(sorted(located, key=lambda switch: not switch.is_event), reduce(ca.fmin, moments, ca.inf))


def _zero_of(margin: Value, time: Value) -> Value:
    slope = ca.densify(ca.jtimes(margin, time, ca.SX(1)))
    return ca.if_else(slope < 0, ca.substitute(margin, time, ca.SX(0)) / -slope, ca.inf)
