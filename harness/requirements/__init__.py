"""What a run must show. A new kind is a `Requirement` and a line in `KINDS`, under its own key.

It may use `formats`, `engine` and `laws`.
"""

from typing import Annotated, Any

from plantloop.harness.formats.spec import OneOf, kind_by_key
from plantloop.harness.requirements.base import Requirement
from plantloop.lazy import LazyTable

KINDS = LazyTable[type[Requirement]](
    __name__,
    {
        "min": "bounds:Bounds",
        "max": "bounds:Bounds",
        "settling_time": "step_response:SettlingTime",
        "rise_time": "step_response:RiseTime",
        "overshoot": "step_response:Overshoot",
        "final_error": "step_response:FinalError",
        "recovery_time": "recovery:RecoveryTime",
        "against": "against:Against",
        "band": "tracking:Band",
        "iae": "tracking:Iae",
        "ise": "tracking:Ise",
        "travel": "tracking:Travel",
        "whenever": "response:Response",
        "always": "temporal:Always",
        "never": "temporal:Never",
        "while": "temporal:While",
        "eventually": "temporal:Eventually",
        "rate": "rate:Rate",
        "gain_margin": "margins:GainMargin",
        "phase_margin": "margins:PhaseMargin",
        "delay_margin": "margins:DelayMargin",
        "max_sensitivity": "margins:MaxSensitivity",
        "compute_time": "compute_time:ComputeTime",
        "step_halving": "step_halving:StepHalving",
    },
)


def _choose(value: Any) -> tuple[str, Any]:
    return kind_by_key(KINDS, value, "a requirement"), value


AnyRequirement = Annotated[Requirement, OneOf(KINDS, _choose)]
