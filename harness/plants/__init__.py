"""A scenario's plant, from its keys to something that can be stepped: an FMU, a linear model, a user's Python or
coupled ones, perhaps cyclic, paced or replayed. Each is a `PlantSource`. It may use `formats` and `engine`.

A new kind is a key of `PlantSpec` and a line in `_KINDS`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from plantloop.lazy import LazyTable

if TYPE_CHECKING:
    from plantloop.harness.engine.context import PlantSource, Site
    from plantloop.harness.plants.keys import PlantSpec

_KINDS = LazyTable[Callable[["PlantSpec", "Site"], "PlantSource"]](
    __name__,
    {
        "fmu": "fmu:FmuSource",
        "transfer": "linear:linear_source",
        "matrices": "linear:linear_source",
        "python": "python:python_source",
        "ssp": "ssp:SspSource",
    },
)


def source_of(spec: "PlantSpec", site: "Site") -> "PlantSource":
    return _KINDS[spec.kind](spec, site)
