"""`semiLinear` where nothing flows, which would leave its slopes, such as a port's enthalpy, undetermined.

Modelica lets a tool take them from upstream. So a flow of exactly zero counts as a trace of flow, which enters each
component through its first port, and which keeps to the model's balances of flow.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from plantloop.fmus.exporter.dae import Row, substituted
from plantloop.fmus.exporter.structure import column
from plantloop.fmus.exporter.values import Value
from plantloop.fmus.exporter.variables import Scalar, Variables

_TRACE = 1e-40


def traces(
    flows: Sequence[tuple[Scalar, Value]], rows: Sequence[Row], model: Variables
) -> dict[Scalar, Value]:
    """`flows` pairs the symbol of each trace with the flow that it stands in for."""
    if not flows:
        return {}
    variables = list(dict.fromkeys(scalar for _, flow in flows for scalar in model.scalars_in(flow)))
    balances = [found for row in rows if (found := _balance(row, model))]
    kept: list[dict[Scalar, float]] = []
    for variable in variables:
        for balance in [balance for balance in balances if variable in balance]:
            balances.remove(balance)
            kept.append(balance)
            variables += [scalar for scalar in balance if scalar not in variables]
    named = (scalar for _, flow in reversed(flows) for scalar in model.scalars_in(flow))
    inlets = {scalar.name.rsplit(".", 2)[0]: scalar for scalar in named}.values()
    matrix = np.array([[balance.get(scalar, 0) for scalar in variables] for balance in kept]).reshape(
        -1, len(variables)
    )
    possible, chosen = null_space(matrix), [variables.index(inlet) for inlet in inlets]
    shares = (
        possible @ np.linalg.lstsq(possible[chosen], np.linspace(0.9, 1, len(chosen)))[0]
    )  # unequal, to break ties
    signed = substituted([ca.SX(flow) for _, flow in flows], dict(zip(variables, shares, strict=True)))
    return {symbol: _TRACE * share for (symbol, _), share in zip(flows, signed, strict=True)}


def _balance(row: Row, model: Variables) -> dict[Scalar, float] | None:
    """The factors of its variables, if it says no more than that their signed sum is zero."""
    residual = ca.SX(row.left) - row.right
    scalars = model.scalars_in(residual)
    if (
        len(scalars) < 2
        or not all(scalar.is_continuous for scalar in scalars)
        or ca.n_nodes(residual) > 3 * len(scalars)
    ):
        return None
    symbols = column([scalar.symbol for scalar in scalars])
    slopes = ca.densify(ca.jacobian(residual, symbols))
    is_sum = slopes.is_constant() and ca.substitute(residual, symbols, ca.SX.zeros(len(scalars))).is_zero()
    return dict(zip(scalars, map(float, slopes.nonzeros()), strict=True)) if is_sum else None
