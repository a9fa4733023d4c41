"""ARX models, which give the next outputs from the last outputs and inputs alone."""

from typing import NamedTuple

import numpy as np

from plantloop.linear import Floats, LinearModel

EXACT = 1e-7  # the error of a response, beside its size, that counts as none


class Arx(NamedTuple):
    """y[k+1] = coefficients·past + constant, in changes from a model's y0 and u0.

    `past` is y[k] ... y[k − order + 1], and then u[k] ... u[k − order]. The last of those is for an output that follows
    an input at once, since it is read before the next command.
    """

    coefficients: Floats
    constant: Floats
    order: int

    def realized(self, like: LinearModel) -> LinearModel:
        """Its states are the past, without u[k]. It has the signals, the point, the sample and the delay of `like`."""
        (p, m), order = like.d.shape, self.order
        outputs, n = p * order, (p + m) * order
        a, b = np.zeros((n, n)), np.zeros((n, m))
        a[:p, :outputs], b[:p], a[:p, outputs:] = np.split(self.coefficients, [outputs, outputs + m], axis=1)
        a[p:outputs, : outputs - p] = np.eye(outputs - p)
        b[outputs : outputs + m], a[outputs + m :, outputs:-m] = np.eye(m), np.eye(m * order - m)
        signals = {"inputs": like.inputs, "outputs": like.outputs, "u0": like.u0, "y0": like.y0}
        drift = np.pad(self.constant, (0, n - p))
        return LinearModel(a, b, np.eye(p, n), sample=like.sample, drift=drift, delay=like.delay, **signals)  # type: ignore[arg-type]


def arx_of(model: LinearModel, order: int | None, reach: int) -> tuple[Arx, float]:
    """Of a discrete model, and the relative error of its response over so many samples.

    By default it has the least order that is exact. The fit is Prony's: the coefficients of the outputs are those that
    best continue the impulse response, and those of the inputs then make its beginning exact.
    """
    most = 2 * max(len(model.a), 1)  # more than there are states, if rounding spoils the least
    responses = _responses(model, max(reach, 2 * (order or most) + 4))
    output_sizes = _nonzero(np.linalg.norm(responses[:, :, :-1], axis=(0, 2)))[:, None]
    sizes = output_sizes * _nonzero(np.linalg.norm(responses / output_sizes, axis=(0, 1)))
    tried = []
    for lags in [order] if order else range(1, most + 1):
        arx = _fitted(responses, sizes, lags)
        with np.errstate(all="ignore"):
            misses = (_responses(arx.realized(model), len(responses)) - responses)[:, :, :-1] / sizes[:, :-1]
            tried.append((arx, float(np.nan_to_num(np.linalg.norm(misses), nan=np.inf))))
        if tried[-1][1] < EXACT:
            break
    return min(tried, key=lambda pair: pair[1])


def _nonzero(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1.0)


def _responses(model: LinearModel, count: int) -> Floats:
    """Of y[1], y[2] ... to a pulse of each input, and last of the drift."""
    states, found = np.column_stack((model.b, model.drift)), []
    for _ in range(count):
        found.append(model.c @ states)
        states = model.a @ states
    found[0][:, :-1] += model.d
    return np.array(found)


def _fitted(responses: Floats, sizes: Floats, order: int) -> Arx:
    count, p, _ = responses.shape
    scaled = np.concatenate((np.zeros((order, *sizes.shape)), responses / sizes))
    before = np.concatenate(
        [scaled[order - lag : order - lag + count] for lag in range(1, order + 1)], axis=1
    )
    scaled, later = scaled[order:], slice(order + 1, None)
    gains = np.linalg.lstsq(np.hstack(list(before[later])).T, np.hstack(list(scaled[later])).T)[0].T
    of_inputs = (scaled - gains @ before)[: order + 1] * sizes
    of_outputs = gains * sizes[:, :1] / np.tile(sizes[:, 0], order)
    return Arx(
        np.hstack((of_outputs, *of_inputs[:, :, :-1])), of_inputs[:, :, -1].sum(axis=0).reshape(p), order
    )
