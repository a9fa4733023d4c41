"""Control laws. Each follows the `plantloop.Controller` contract, and knows nothing of FMUs or scenarios.

The simple laws, and the helpers that all share, lie at the top. They use none of the packages beneath it.
"""

from typing import TYPE_CHECKING

from plantloop.lazy import lazy_attributes

if TYPE_CHECKING:
    from plantloop.controllers.fuzzy.fis import read_fis
    from plantloop.controllers.fuzzy.pid import FuzzyPid
    from plantloop.controllers.identification.state_space import Identification, identify
    from plantloop.controllers.identification.step_tests import StepFit, fit_steps
    from plantloop.controllers.identification.tuning_rules import pid_gains
    from plantloop.controllers.lqr import Lqr
    from plantloop.controllers.mpc.explicit import Domain, ExplicitMpc
    from plantloop.controllers.mpc.law import LinearMpc, SuccessiveMpc
    from plantloop.controllers.mpc.multi_model import MultiModelMpc
    from plantloop.controllers.mpc.qp import Status
    from plantloop.controllers.mpc.settings import MpcSettings
    from plantloop.controllers.pfc import Pfc
    from plantloop.controllers.pid import Pid
    from plantloop.controllers.transfer import Transfer, TransferMatrix
else:
    __getattr__ = lazy_attributes(__name__, __file__)

__all__ = [
    "Domain",
    "ExplicitMpc",
    "FuzzyPid",
    "Identification",
    "LinearMpc",
    "Lqr",
    "MpcSettings",
    "MultiModelMpc",
    "Pfc",
    "Pid",
    "Status",
    "StepFit",
    "SuccessiveMpc",
    "Transfer",
    "TransferMatrix",
    "fit_steps",
    "identify",
    "pid_gains",
    "read_fis",
]
