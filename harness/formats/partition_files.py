"""An explicit MPC's critical regions, in a JSON file."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.controllers.mpc.parametric_qp import ParametricQp, Region
from plantloop.controllers.mpc.partition import Partition
from plantloop.files import write_text
from plantloop.harness.formats import document
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Format, Names, Number, Spec, validate
from plantloop.linear import Floats

FORMAT = 1
Rows = list[list[Number]]


class _Region(Spec):
    faces: Rows
    law: Rows


class _Problem(Spec):
    hessian: Rows
    gradient: Rows
    rows: Rows
    bounds: Rows


class _Contents(Spec):
    format: Format
    parameters: Names
    domain: Rows
    problem: _Problem
    regions: list[_Region]


def write_partition(partition: Partition, path: Path) -> None:
    """A region to a line."""

    def spelt(part: Any) -> str:
        return json.dumps({key: matrix.tolist() for key, matrix in part._asdict().items()})

    keys = {
        "format": FORMAT,
        "parameters": json.dumps(list(partition.parameters), ensure_ascii=False),
        "domain": json.dumps(partition.domain.tolist()),
        "problem": spelt(partition.problem),
        "regions": "[\n    " + ",\n    ".join(map(spelt, partition.regions)) + "\n  ]",
    }
    write_text(path, "{\n" + ",\n".join(f'  "{key}": {text}' for key, text in keys.items()) + "\n}\n")


def read_partition(path: Path, inputs: int) -> Partition:
    data, where = document.read(path)
    found = validate(_Contents, data, where)
    count, size = len(found.parameters), len(found.problem.hessian)
    domain = _matrix(found.domain, 2, count, where.at("domain"))
    if not (domain[0] < domain[1]).all():
        raise where.at("domain").error("each low must be below its high")
    if not found.regions:
        raise where.at("regions").error("there are none")
    widths = {"hessian": size, "gradient": count + 1, "rows": size, "bounds": count + 1}
    problem = [
        _matrix(getattr(found.problem, key), None, n, where.at("problem", key)) for key, n in widths.items()
    ]
    regions = [
        Region(
            _matrix(region.faces, None, count + 1, where.at("regions", i, "faces")),
            _matrix(region.law, inputs, count + 1, where.at("regions", i, "law")),
        )
        for i, region in enumerate(found.regions)
    ]
    return Partition(found.parameters, domain, ParametricQp(*problem), regions)


def _matrix(rows: list[list[float]], height: int | None, width: int, where: Where) -> Floats:
    if height not in (None, len(rows)) or any(len(row) != width for row in rows):
        raise where.error(f"expected {height or 'only'} rows of {width} numbers")
    return np.array(rows, dtype=float).reshape(len(rows), width)
