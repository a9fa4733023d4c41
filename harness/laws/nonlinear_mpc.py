"""The controller `nonlinear-mpc`."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from plantloop.controllers import MpcSettings
from plantloop.controllers.mpc.law import Mpc
from plantloop.errors import unknown
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.expressions import Formula, Node
from plantloop.harness.formats.spec import Sources, refusal
from plantloop.harness.laws.base import Law
from plantloop.harness.laws.mpc import MpcSpec

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negative": operator.neg,
}
_SMOOTH = (
    "sqrt",
    "exp",
    "log",
    "log10",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "atan2",
    "hypot",
)


def _value(node: Node, values: Mapping[str, Any]) -> Any:
    import casadi as ca

    if node.kind in ("signal", "number"):
        return ca.SX(values[node.value] if node.kind == "signal" else node.value)
    return (_ARITHMETIC.get(node.kind) or getattr(ca, node.kind))(
        *(_value(part, values) for part in node.parts)
    )


class NonlinearMpcSpec(MpcSpec):
    """MPC on the equations of a Modelica model. With a cost, it is an economic MPC."""

    type: Literal["nonlinear-mpc"]
    setpoint: Sources = []
    """A signal or number for each. With a cost, there need be none."""
    cost: Formula | None = None
    """What each sample costs, from the model's variables and the scenario's signals, such as "price * power"."""
    elements: Annotated[int, Field(ge=1, le=1000)] = 1
    """In how many parts each sample's equations are solved."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_keys_of_a_qp(cls, data: Any) -> Any:
        for key in ("solver", "discretization") if isinstance(data, dict) else ():
            if data.get(key) is not None:
                raise refusal("it is for a linear model, and does not go with nonlinear-mpc", key)
        return data

    @model_validator(mode="after")
    def _has_a_set_point_for_each(self) -> Any:
        if len(self.setpoint) != len(self.measure) and (self.setpoint or not self.cost):
            raise refusal(
                f"expected a cost, or a set point for each of the {len(self.measure)} signals in measure",
                "setpoint",
            )
        for key in ("output_weights", "dead_band") if not self.setpoint else ():
            if getattr(self, key) is not None:
                raise refusal("it needs set points", key)
        return self

    @property
    def leaves_a_trace(self) -> bool:
        return True

    def build(self, sample: float, context: Context, where: Where) -> Law:
        if self.setpoint:
            return super().build(sample, context, where)
        unset = {"setpoint": [0.0] * len(self.measure), "output_weights": 0.0}
        return replace(self.model_copy(update=unset).build(sample, context, where), tracks={})

    def _mpc(
        self, settings: MpcSettings, context: Context, where: Where, **wiring: Any
    ) -> tuple[Mpc, Sequence[str]]:
        from plantloop.controllers.mpc.nonlinear import NonlinearMpc

        source = self._source(context, where)
        model = self._model_of(source, self.measure, context)
        inputs = [variable.name for variable in model.inputs]
        own = {*source.others, *(variable.name for variable in source.outputs)} - context.signals.keys()
        shown, priced, cost = list(self.measure), list[str](), None
        if self.cost:
            with where.at("cost").blaming():
                tree = self.cost.tree({*own, *inputs, *context.signals, "time"})
            self._check(
                tree,
                own | {"time", *self.drive, *self.disturbances, *context.signals, *inputs},
                where.at("cost"),
            )
            shown += [name for name in tree.signals if name in own - {*inputs, *shown}]
            priced, cost = [name for name in tree.signals if name in context.signals], partial(_value, tree)
        with where.at("model" if self.model else "type").blaming():
            equations = source.equations(shown, context.clock.start, context.starts)
        delay = settings.delay or 0
        ahead = self._ahead(priced, settings.sample, delay, context, where.at("cost"))
        prices = ahead if self.preview else lambda time: ahead(time)[[0] * (self.horizon + 1)]
        options: dict[str, Any] = {
            "cost": cost,
            "price_names": priced,
            "prices": prices,
            "elements": self.elements,
        }
        mpc = NonlinearMpc(model, equations, settings, time=context.clock.start, **options, **wiring)
        return mpc, equations.states

    @staticmethod
    def _check(tree: Node, known: set[str], where: Where) -> None:
        for node in tree.walk():
            if node.kind == "signal" and node.value not in known:
                raise where.error(
                    "the model and the signals that are known ahead have "
                    + unknown("variable", node.value, known)
                )
            if node.kind not in ("signal", "number", *_ARITHMETIC, *_SMOOTH):
                raise where.error(
                    f"a cost must be smooth, and {node.text} is not. For a bound, use limits or output_limits"
                )
