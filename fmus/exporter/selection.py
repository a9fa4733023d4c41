"""The choice of states among variables that constraints tie to each other.

Where no one choice is sound everywhere, as for a pendulum in x and y, the states are a set whose members the runtime
exchanges before they turn singular.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from plantloop.errors import listed
from plantloop.fmus.exporter.dae import Dae, Row, StateSet
from plantloop.fmus.exporter.structure import column
from plantloop.fmus.exporter.syntax import Declaration, Place
from plantloop.fmus.exporter.variables import Preference, Role, Scalar
from plantloop.linear import Floats

_POINTS = 48  # at random, at which a choice is tried
_NEGLIGIBLE = 1e-9


class Constraint(NamedTuple):
    """An equation that has been differentiated `depth` times more."""

    row: Row
    depth: int


def _depth(scalar: Scalar) -> int:
    return 1 + _depth(scalar.derivative) if scalar.derivative else 0


def _is_under_der(scalar: Scalar) -> bool:
    return bool(scalar.derivative and not scalar.derivative.is_hidden)


def _claim(scalar: Scalar) -> tuple[object, ...]:
    """How well it suits as a state. The author's wish comes first, then der() in the text, then a start value."""
    wish = scalar.preference
    rank = {Preference.NEVER: 0, Preference.PREFER: 5, Preference.ALWAYS: 6}.get(wish)
    if rank is None:
        rank = (
            1
            if scalar.primitive
            else 2
            if not _is_under_der(scalar)
            else 3
            if wish is Preference.AVOID
            else 4
        )
    return rank, scalar.is_fixed, wish.value, scalar.start is not None, -scalar.name.count(".")


def with_states(dae: Dae, added: Sequence[Scalar], constraints: Sequence[Constraint]) -> Dae:
    """`added` are the derivatives that the reduction has made."""
    scalars = [*dae.scalars, *added]
    tied: set[Scalar] = set()
    sets: list[tuple[list[Scalar], list[Scalar]]] = []
    for depth in sorted({constraint.depth for constraint in constraints}, reverse=True):
        rows = [constraint.row for constraint in constraints if constraint.depth == depth]
        variables = sorted((s for s in reversed(scalars) if _depth(s) == depth), key=_claim)
        for block in _blocks(scalars, rows, variables):
            tied.update(block.dependents)
            if candidates := block.rivals():
                sets.append(([scalar for scalar in candidates if scalar not in tied], candidates))
                tied.update(candidates)
    states = [scalar for scalar in scalars if scalar.derivative and scalar not in tied]
    for scalar in scalars:
        scalar.role = Role.ALGEBRAIC if scalar.role is Role.DERIVATIVE else scalar.role
    builder = _Builder(dae.flat.place)
    for state in states:
        builder.make_state(state, states)
    state_sets = [builder.state_set(*found) for found in sets]
    for jump in dae.equations.jumps:
        if jump.state.role is not Role.STATE:
            raise jump.place.error(
                f"reinit() needs {jump.state.name} to be a state, and the equations do not allow that"
            )
    for scalar in scalars:
        if scalar.preference is Preference.ALWAYS and scalar in tied and _is_under_der(scalar):
            cause = (
                f"{scalar.name} cannot be a state, as its stateSelect demands: the equations tie it to others"
            )
            raise scalar.declaration.place.error(cause)
    return replace(
        dae,
        scalars=sorted([*scalars, *builder.scalars], key=lambda scalar: scalar.is_hidden),
        equations=replace(dae.equations, rows=dae.equations.rows + builder.rows),
        state_sets=state_sets,
    )


class _Builder:
    def __init__(self, place: Place) -> None:
        self._place, self._count = place, 0
        self.scalars: list[Scalar] = []
        self.rows: list[Row] = []

    def _new(self, name: str, role: Role) -> Scalar:
        declaration = Declaration(name, "Real", "continuous", self._place)
        self.scalars.append(
            Scalar(name, declaration, role, ca.SX.sym(name), default=0.0, is_hidden=role is Role.MEMORY)
        )
        return self.scalars[-1]

    def _with_own_derivative(self, state: Scalar, name: str) -> Scalar:
        state.derivative = self._new(name, Role.DERIVATIVE)
        state.derivative.primitive = state
        return state.derivative

    def make_state(self, state: Scalar, states: Sequence[Scalar]) -> None:
        """In an FMU, a variable cannot be both a state and another's derivative."""
        if (rate := state.derivative) and rate.derivative and rate in states:
            self._count += 1
            self.rows.append(
                Row(
                    self._with_own_derivative(state, f"_rate[{self._count}]").symbol, rate.symbol, self._place
                )
            )
        if state.derivative:
            state.role, state.derivative.role = Role.STATE, Role.DERIVATIVE
            state.is_hidden = state.derivative.is_hidden = False

    def state_set(self, first: Sequence[Scalar], candidates: Sequence[Scalar]) -> StateSet:
        states, choices = [], []
        for member in first:
            self._count += 1
            state, choice = (
                self._new(f"_state[{self._count}]", Role.STATE),
                self._new("a choice of state", Role.MEMORY),
            )
            description = f"Stands for one of {listed(scalar.name for scalar in candidates)}"
            state.declaration = replace(state.declaration, description=description)
            state.limits["nominal"] = min(scalar.nominal for scalar in candidates)
            state.default, choice.default = member.default, candidates.index(member)
            rate = self._with_own_derivative(state, f"der({state.name})")
            for own, others in ((state, candidates), (rate, [s.derivative or s for s in candidates])):
                chosen = sum(
                    ca.if_else(choice.symbol == i, other.symbol, 0) for i, other in enumerate(others)
                )
                self.rows.append(Row(own.symbol, chosen, member.declaration.place))
            states.append(state)
            choices.append(choice)
        return StateSet(states, choices, candidates)


def _points(scalars: Sequence[Scalar]) -> Floats:
    """A column for each: first the start values, then points around them."""
    random = np.random.default_rng(0)
    found = np.zeros((len(scalars), _POINTS))
    reaches = np.resize([2, 2, 2, 30, 2, 1000], _POINTS)  # far enough to enter other branches
    for row, scalar in zip(found, scalars, strict=True):
        start = scalar.default if isinstance(scalar.default, int | float) else 1.0
        if scalar.is_parameter:
            row[:] = start if scalar.is_fixed and scalar.default is not None else start or 0.7
        elif not scalar.is_real:
            row[:] = random.integers(2, size=_POINTS) + (scalar.declaration.type == "Enumeration")
        elif scalar.limits.get("min", -1) >= 0 or scalar.role is Role.TIME:
            row[:] = (start or scalar.nominal) * np.exp(0.2 * random.standard_normal(_POINTS))
        else:
            row[:] = start + max(abs(start), scalar.nominal) * reaches * random.standard_normal(_POINTS)
        row[0] = row[0] if scalar.is_parameter else start
    return found


def _blocks(
    scalars: Sequence[Scalar], rows: Sequence[Row], variables: Sequence[Scalar]
) -> Iterator["_Block"]:
    """The groups of constraints that share no variable."""
    residuals = column([ca.SX(row.left) - row.right for row in rows])
    jacobian = ca.jacobian(
        residuals, column([scalar.symbol for scalar in variables]), {"allow_reverse": False}
    )
    everything = column([scalar.symbol for scalar in scalars])
    entries = column(jacobian.nonzeros())
    numbers = np.array(ca.Function("slopes", [everything], [entries]).map(_POINTS)(_points(scalars)))
    i, j = (np.array(side, dtype=np.int32) for side in jacobian.sparsity().get_triplet())
    size = len(rows) + len(variables)
    labels = connected_components(
        coo_array((np.ones(len(i)), (i, len(rows) + j)), shape=(size, size)), directed=False
    )[1]
    for label in np.unique(labels[: len(rows)]):
        own_rows, own_columns = (
            np.flatnonzero(labels[: len(rows)] == label),
            np.flatnonzero(labels[len(rows) :] == label),
        )
        slopes, inside = np.zeros((_POINTS, len(own_rows), len(own_columns))), labels[i] == label
        slopes[:, np.searchsorted(own_rows, i[inside]), np.searchsorted(own_columns, j[inside])] = numbers[
            inside
        ].T
        yield _Block(slopes, [variables[k] for k in own_columns.tolist()], rows[own_rows[0]].place)


def _independent(slopes: Floats) -> list[int]:
    """The first columns that are."""
    scaled = slopes / np.maximum(np.abs(slopes).max(axis=0, initial=0), 1e-300)
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True, initial=0), 1e-300)
    found = []
    for k in range(scaled.shape[1]):
        pivot = np.abs(scaled[:, k]).argmax()
        if abs(scaled[pivot, k]) > _NEGLIGIBLE:
            found.append(k)
            touched = np.flatnonzero(scaled[:, k])
            scaled[touched] -= np.outer(scaled[touched, k] / scaled[pivot, k], scaled[pivot])
    return found


class _Block:
    """`slopes` has the constraints' Jacobian at each point. The `variables` that suit worst as states come first."""

    def __init__(self, slopes: Floats, variables: Sequence[Scalar], place: Place) -> None:
        is_defined = np.isfinite(slopes).all(axis=(1, 2))
        self._slopes, self._variables = slopes[is_defined], variables
        choices = [_independent(point) for point in self._slopes[: 24 if slopes.size < 1e6 else 6]]
        if not (whole := [choice for choice in choices if len(choice) == slopes.shape[1]]):
            names = listed(scalar.name for scalar in reversed(variables))
            raise place.unsupported(f"choosing states among {names}, whose constraints are singular,")
        # A choice that is singular all through some branch of the equations yields to one that is not.
        sound = (choice for choice in sorted(whole) if np.linalg.slogdet(self._slopes[:, :, choice])[0].all())
        self._best, self._first = next(sound, min(whole)), whole[0]
        self._is_steady = self._keeps_its_sign()
        self.dependents = [variables[k] for k in (self._best if self._is_steady else self._first)]

    def _keeps_its_sign(self) -> bool:
        """A determinant that changes its sign is zero somewhere."""
        signs = np.linalg.slogdet(self._slopes[:, :, self._best])[0]
        is_insisted = all(
            s.preference is Preference.ALWAYS for k, s in enumerate(self._variables) if k not in self._best
        )
        return is_insisted or not (signs.max() > 0 > signs.min())

    def rivals(self) -> list[Scalar]:
        """The variables among which the states must change, or none."""
        if self._is_steady:
            return []
        free = [k for k in range(len(self._variables)) if k not in self._first]
        free = [k for k in free if self._variables[k].preference is not Preference.ALWAYS]
        sound = next(point for point in self._slopes[::-1] if np.linalg.slogdet(point[:, self._first])[0])
        is_moved = (
            np.abs(np.linalg.solve(sound[:, self._first], sound[:, free])).max(axis=1, initial=0)
            > _NEGLIGIBLE
        )
        others = [self._variables[k] for k, moved in zip(self._first, is_moved, strict=True) if moved]
        others = [s for s in others if s.preference is not Preference.NEVER and not s.primitive]
        return [*(self._variables[k] for k in free), *others] if others else []
