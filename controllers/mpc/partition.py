"""The solution of an explicit MPC: its critical regions, and which of them holds a point."""

from collections.abc import Iterator, Sequence

import numpy as np

from plantloop.controllers.mpc.parametric_qp import THIN, ParametricQp, Region
from plantloop.linear import Floats

TOLERANCE = 3 * THIN


class Partition:
    """`domain` has a row of lows and a row of highs, which scale the named `parameters` to −1 and 1.

    Each region's law gives the first moves. `problem` is what was solved.
    """

    def __init__(
        self, parameters: Sequence[str], domain: Floats, problem: ParametricQp, regions: Sequence[Region]
    ) -> None:
        self.parameters, self.domain, self.problem, self.regions = parameters, domain, problem, regions
        self.middle, self.half = domain.mean(axis=0), (domain[1] - domain[0]) / 2
        always = -np.eye(1, len(parameters) + 1, len(parameters))  # so that no region is without a row
        self.faces = np.vstack([np.vstack((always, region.faces)) for region in regions])
        self.starts = np.cumsum([0, *(len(region.faces) + 1 for region in regions)])

    def scaled(self, values: Floats) -> Floats:
        """[t; 1]"""
        point = np.ones(len(values) + 1)
        point[:-1] = (values - self.middle) / self.half
        return point

    def locate(self, point: Floats, likely: int = 0) -> int | None:
        """The region that holds a scaled point, if any. The `likely` one is tried first."""
        if not np.abs(point).max() <= 1 + TOLERANCE:
            return None
        if self.faces[self.starts[likely] : self.starts[likely + 1]].dot(point).max() <= 0:
            return likely
        outside = np.maximum.reduceat(self.faces.dot(point), self.starts[:-1])
        nearest = int(outside.argmin())
        return nearest if outside[nearest] <= TOLERANCE else None

    def slice(self, axes: Sequence[int], at: Floats) -> Iterator[tuple[int, Floats]]:
        """Each region that the plane along two parameters cuts, with its corners there as rows of all parameters."""
        square = np.tile(self.scaled(at), (4, 1))
        square[:, list(axes)] = [[-1, -1], [1, -1], [1, 1], [-1, 1]]
        for number, region in enumerate(self.regions):
            corners = square
            for face in region.faces:
                corners = _clipped(corners, face)
            x, y = corners[:, list(axes)].T
            if abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) > 1e-12:
                yield number, self.middle + self.half * corners[:, :-1]


def _clipped(corners: Floats, face: Floats) -> Floats:
    heights, kept = corners @ face, []
    heights[np.abs(heights) < 1e-12] = 0  # a face may lie in the plane
    for i, corner in enumerate(corners):
        if heights[i - 1] * heights[i] < 0:
            kept.append(corner + (corners[i - 1] - corner) * heights[i] / (heights[i] - heights[i - 1]))
        if heights[i] <= 0:
            kept.append(corner)
    return np.array(kept).reshape(-1, len(face))
