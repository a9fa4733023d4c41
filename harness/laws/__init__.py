"""A scenario's `controllers`. A new type is a `LawSpec` and a line in `TYPES`.

It may use `formats`, `engine` and `plants`.
"""

from typing import Annotated, Any

from plantloop.errors import listed, unknown
from plantloop.harness.formats.spec import OneOf, refusal, shown
from plantloop.harness.laws.base import LawSpec
from plantloop.lazy import LazyTable

TYPES = LazyTable[type[LawSpec]](
    __name__,
    {
        "pid": "pid:PidSpec",
        "fuzzy-pid": "fuzzy_pid:FuzzyPidSpec",
        "pfc": "pfc:PfcSpec",
        "lqr": "lqr:LqrSpec",
        "linear-mpc": "mpc:LinearMpcSpec",
        "sl-mpc": "mpc:SuccessiveMpcSpec",
        "nonlinear-mpc": "nonlinear_mpc:NonlinearMpcSpec",
        "arx-mpc": "arx_mpc:ArxMpcSpec",
        "multi-mpc": "multi_mpc:MultiMpcSpec",
        "explicit-mpc": "explicit_mpc:ExplicitMpcSpec",
        "python": "python:PythonSpec",
        "c": "c.keys:CSpec",
        "process": "process:ProcessSpec",
        "fmu": "fmu:FmuLawSpec",
        "modbus": "plc.keys:ModbusSpec",
        "opcua": "plc.keys:OpcUaSpec",
    },
)


def _choose(value: Any) -> tuple[str, Any]:
    if not isinstance(value, dict):
        raise refusal(f"expected a controller, not {shown(value)}")
    if "type" not in value:
        raise refusal(f"a controller needs a type: {', '.join(TYPES)}")
    if (kind := str(value["type"])) not in TYPES:
        if len(family := [name for name in TYPES if name.endswith(f"-{kind}")]) > 1:
            raise refusal(f'no controller type "{kind}". Choose from: {listed(family)}.', "type")
        raise refusal(unknown("controller type", kind, TYPES), "type")
    return value["type"], value


AnyLaw = Annotated[LawSpec, OneOf(TYPES, _choose)]
