"""Multi-parametric quadratic programs: the optimum as a piecewise affine function of parameters in a box.

The search walks from one set of active constraints to those with one more or one fewer, after D. Arnström and
D. Axehill, "A high-performant multi-parametric quadratic programming solver" (2024). It passes through regions with
no volume, and through sets of dependent constraints, so a degenerate problem leaves no gaps. Its regions may
then overlap, with the same optimum in each.

Every affine function of the parameters t is a matrix that acts on [t; 1], and each t runs from −1 to 1.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError
from plantloop.linear import Floats

THIN = 1e-8  # a width that counts as none
_EDGE = 1 - 1e-6  # the box's own faces often coincide with limits, which would only add flat regions
_DEPENDENT = 1e-7  # a singular value of constraints of unit length
_ROUND_OFF = 1e-11
_SETS_PER_REGION = 100

Active = frozenset[int]


class ParametricQp(NamedTuple):
    """Minimise ½z'·hessian·z + (gradient·[t; 1])'·z, with rows·z ≤ bounds·[t; 1]."""

    hessian: Floats
    gradient: Floats
    rows: Floats
    bounds: Floats


class Region(NamedTuple):
    """Where faces·[t; 1] ≤ 0 within the box, the optimum is law·[t; 1]. Each face has a normal of length 1."""

    faces: Floats
    law: Floats


def critical_regions(qp: ParametricQp, most: int, plain_rows: Floats | None = None) -> list[Region]:
    """`plain_rows` are the rows in other unknowns, where those that a stiff cost makes look alike are far apart."""
    problem = _LeastDistance(qp, qp.rows if plain_rows is None else plain_rows)
    regions: list[Region] = []
    waiting = deque([problem.first_active()])
    seen = set(waiting)
    while waiting:
        region, neighbours = problem.explore(waiting.popleft())
        regions += [region] if region else []
        if len(regions) > most or len(seen) - len(waiting) > _SETS_PER_REGION * most:
            raise InputError(
                f"the solution has more than {most} regions. Shorten control_horizon, drop limits or narrow the "
                "domain, or else raise most_regions"
            )
        for active in neighbours:
            if active not in seen:
                seen.add(active)
                waiting.append(active)
    if not regions:
        raise InputError("its limits leave no room anywhere in the domain")
    return regions


class _LeastDistance:
    """The same problem about the unconstrained optimum, and whitened: minimise ½|y|², with rows·y ≤ bounds·[t; 1]."""

    def __init__(self, qp: ParametricQp, plain_rows: Floats) -> None:
        self._plain = plain_rows / np.linalg.norm(plain_rows, axis=1, keepdims=True).clip(1e-300)
        self._to_z = np.linalg.inv(np.linalg.cholesky(qp.hessian).T)
        self._free = -np.linalg.solve(qp.hessian, qp.gradient)
        rows, bounds = qp.rows @ self._to_z, qp.bounds - qp.rows @ self._free
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        spans = np.abs(bounds).sum(axis=1, keepdims=True)
        is_moved = (lengths > 0) & (spans > 0)
        size = np.median(spans[is_moved] / lengths[is_moved]) if is_moved.any() else 1.0  # the unit of y
        lengths = np.where(lengths > 0, size * lengths, np.where(spans > 0, spans, 1))
        self._to_z, self._rows, self._bounds = size * self._to_z, size * rows / lengths, bounds / lengths

    def _are_dependent(self, own: list[int], least: float) -> bool:
        if _ROUND_OFF < least < _DEPENDENT:
            return bool(np.linalg.svd(self._plain[own], compute_uv=False).min() < _DEPENDENT)
        return least < _DEPENDENT

    def first_active(self) -> Active:
        """Those of the optimum that is least over the parameters too."""
        import daqp

        count, size = self._bounds.shape[1] - 1, self._rows.shape[1]
        if not len(self._rows):
            return frozenset()
        joint = np.hstack((-self._bounds[:, :-1], self._rows))
        upper = np.concatenate((np.full(count, _EDGE), self._bounds[:, -1]))
        lower = np.concatenate((-upper[:count], np.full(len(joint), -1e30)))
        *_, flag, found = daqp.solve(
            np.eye(count + size), np.zeros(count + size), joint, upper, lower, primal_tol=_ROUND_OFF
        )
        if flag != 1:
            raise InputError("its limits cannot be met anywhere in the domain")
        return frozenset(np.flatnonzero(found["lam"][count:] > 0).tolist())

    def explore(self, active: Active) -> tuple[Region | None, list[Active]]:
        """The region if it has a volume, and the sets that may be optimal at its edges."""
        own = sorted(active)
        left, values, right = np.linalg.svd(self._rows[own], full_matrices=False)
        if len(values) < len(own) or self._are_dependent(own, values.min(initial=1)):
            return None, [active - {i} for i in own]
        inverse = (right.T / values) @ left.T
        y, size = inverse @ self._bounds[own], np.abs(inverse) @ np.abs(self._bounds[own]).sum(axis=1)

        # Every other constraint must hold, and no multiplier may be negative.
        faces = self._rows @ y - self._bounds
        noise = _ROUND_OFF * (np.abs(self._rows) @ size + np.abs(self._bounds).sum(axis=1))
        faces[own], noise[own] = inverse.T @ y, _ROUND_OFF * np.abs(inverse.T) @ size
        spans = np.abs(faces[:, :-1]).sum(axis=1)
        if (faces[:, -1] - spans > noise).any():
            return None, []
        is_flat = spans <= noise
        tight = np.flatnonzero(is_flat & (faces[:, -1] >= -noise)).tolist()
        cutting = np.flatnonzero(~is_flat & (faces[:, -1] + spans > 0))
        faces = faces[cutting] / np.linalg.norm(faces[cutting, :-1], axis=1, keepdims=True)
        if not _holds(faces, -THIN):
            return None, []
        touching = [i for i in range(len(faces)) if _holds(_flipped(faces, i), -THIN)]
        neighbours = [active ^ {i} for i in (*tight, *cutting[touching].tolist())]
        if not _holds(faces, THIN):
            return None, neighbours
        return Region(
            np.array(list(_needed(faces[touching]))).reshape(-1, y.shape[1]), self._free + self._to_z @ y
        ), neighbours


def _flipped(faces: Floats, i: int) -> Floats:
    flipped = faces.copy()
    flipped[i] *= -1
    return flipped


def _needed(faces: Floats) -> Iterator[Floats]:
    """Those without which the region would be larger."""
    kept = np.ones(len(faces), dtype=bool)
    for i, face in enumerate(faces):
        kept[i] = False
        beyond = -face
        beyond[-1] += THIN
        if _holds(np.vstack((faces[kept], beyond)), 0):
            kept[i] = True
            yield face


def _holds(faces: Floats, margin: float) -> bool:
    """Whether some point of the box is inside every face by this margin."""
    import daqp

    count = faces.shape[1] - 1
    if not len(faces):
        return True
    normals, limits = np.ascontiguousarray(faces[:, :-1]), -faces[:, -1] - margin
    upper = np.concatenate((np.full(count, _EDGE), limits))
    lower = np.concatenate((-upper[:count], np.full(len(faces), -1e30)))
    flag = daqp.solve(np.eye(count), np.zeros(count), normals, upper, lower, primal_tol=THIN / 100)[2]
    if flag in (1, -1):
        return bool(flag == 1)
    from scipy.optimize import linprog  # far slower, and surer where DAQP has cycled

    options = {"primal_feasibility_tolerance": THIN / 10}
    return bool(
        linprog(np.zeros(count), normals, limits, bounds=(-_EDGE, _EDGE), options=options).status != 2
    )
