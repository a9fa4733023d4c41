"""Control laws. Each follows the `plantloop.Controller` contract, and knows nothing of FMUs or scenarios."""

from plantloop.controllers.mpc import LinearMpc, SuccessiveMpc
from plantloop.controllers.mpc_settings import MpcSettings
from plantloop.controllers.pid import Pid
from plantloop.controllers.qp import Status

__all__ = ["LinearMpc", "MpcSettings", "Pid", "Status", "SuccessiveMpc"]
