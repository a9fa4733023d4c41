"""Faults on sensors and actuators. A new kind is a `Fault` and a line in `KINDS`, under its own key.

It may use `formats`, `engine` and `signals`.
"""

from typing import Annotated

from plantloop.harness.faults.base import Fault
from plantloop.harness.formats.spec import OneOf, kind_by_key
from plantloop.lazy import LazyTable

SUFFIX = ".faulted"
KINDS = LazyTable[type[Fault]](
    __name__,
    {
        "noise": "kinds:Noise",
        "bias": "kinds:Bias",
        "drift": "kinds:Drift",
        "stuck": "kinds:Stuck",
        "dropout": "kinds:Dropout",
        "delay": "kinds:Delay",
        "lag": "kinds:Lag",
        "quantization": "kinds:Quantization",
        "saturation": "kinds:Saturation",
    },
)
AnyFault = Annotated[Fault, OneOf(KINDS, lambda value: (kind_by_key(KINDS, value, "a fault"), value))]
