"""Model predictive control on an ARX model, as L. Wu and M. Nauta propose at the end of their paper on gPROMS.

The model's state is the last measurements and commands, so nothing has to be estimated. They would solve it with a
CDAL of its own. We give the same past to the one MPC problem, as its state.
"""

import logging
from collections.abc import Sequence

import numpy as np

from plantloop.controllers.arx import EXACT, Arx, arx_of
from plantloop.controllers.estimation.observers import Augmented, Belief, Observer
from plantloop.controllers.mpc.law import Mpc, Preview
from plantloop.controllers.mpc.settings import MpcSettings
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel

_log = logging.getLogger("plantloop")
MOST_ORDER = 200
_ROUGH = 0.05  # an error of the response that is worth a warning
_OTHERWISE = 0.05  # the share by which a plant is taken to differ from its model in other ways than its gains
# Standard deviations of the noise, within which an error teaches nothing. Noise alone must never pass, since the
# commands answer it, and so a fit to it is biased.
_SURPRISE = 6


class _Past:
    """It takes the plant to have been at rest before the first sample. To be offset-free, the last error persists."""

    def __init__(self, order: int, *, offset_free: bool) -> None:
        self._order, self._offset_free = order, offset_free
        self.past: Floats | None = None  # as `Arx` has it, at the sample before

    def expected(self, states: Floats) -> Floats:
        return states

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        p, m = model.d.shape
        seen, split = outputs - model.y0, p * self._order
        if self.past is None:
            self.past = np.concatenate(
                (np.tile(seen, self._order), np.tile(inputs - model.u0, self._order + 1))
            )
        before = np.delete(self.past, slice(split, split + m))
        self._states = model.a @ before + model.b @ self.past[split : split + m] + model.drift
        push = np.zeros(len(before))
        if np.isfinite(seen).all():
            push[:p] = (seen - self._states[:p]) * self._offset_free
            self._states[:p] = seen
        return Belief(self._states, push, np.zeros(p))

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        past = np.insert(self._states, len(model.c) * self._order, inputs - model.u0)
        self.past = past if np.isfinite(past).all() else None

    def augmented(self, model: LinearModel) -> Augmented:
        raise InputError("no code can be generated for an ARX model")


class _Learner:
    """Recursive least squares on the changes from sample to sample, in which a constant disturbance does not show.

    It forgets only when it learns, and never becomes less sure than it began. So a quiet plant cannot wind it up.
    """

    def __init__(self, arx: Arx, forgetting: float, noise: Floats) -> None:
        self.arx, self._forgetting, self._noise = arx, forgetting, noise
        (p, width), order = arx.coefficients.shape, arx.order
        # It expects an input's gain to change most: all its coefficients together, by as much as they are.
        of_inputs = arx.coefficients[:, p * order :].reshape(p, order + 1, -1)
        largest = np.abs(of_inputs).max(axis=1)
        self._spreads = np.hstack((np.tile(noise[:, None] / noise, order), np.tile(largest, order + 1)))
        shapes = (of_inputs / np.where(largest > 0, largest, 1)[:, None]).reshape(p, -1)
        is_one_input = np.tile(np.eye(largest.shape[1]), (order + 1, order + 1))
        self._first = np.tile(_OTHERWISE**2 * np.eye(width), (p, 1, 1))  # for each output, in units of those
        self._first[:, p * order :, p * order :] += shapes[:, :, None] * shapes[:, None] * is_one_input
        self._doubts = self._first.copy()
        self._before: tuple[Floats, Floats] | None = None

    def learn(self, past: Floats, outputs: Floats) -> bool:
        """Whether the model has changed."""
        before, self._before = self._before, (past, outputs)
        if before is None:
            return False
        change, coefficients, p = past - before[0], self.arx.coefficients.copy(), len(outputs)
        errors = outputs - before[1] - coefficients @ change
        of_outputs = np.tile(self._noise, self.arx.order) * coefficients[:, : p * self.arx.order]
        variances = 2 * (self._noise**2 + (of_outputs**2).sum(axis=1))
        for i in (surprised := np.flatnonzero(errors**2 > _SURPRISE**2 * variances)):
            scaled = change * self._spreads[i]
            toward = self._doubts[i] @ scaled
            unmodelled = (_OTHERWISE * (outputs - before[1])[i]) ** 2
            gain = toward / (variances[i] + unmodelled + scaled @ toward)
            coefficients[i] += self._spreads[i] * gain * errors[i]
            doubt = self._doubts[i] - np.outer(gain, toward)
            self._doubts[i] = (
                self._forgetting * (doubt + doubt.T) / 2 + (1 - self._forgetting) * self._first[i]
            )
        self.arx = self.arx._replace(coefficients=coefficients)
        return bool(surprised.size)


class ArxMpc(Mpc):
    """MPC on the ARX form of a linear model, which is exact unless `order` asks for fewer past samples.

    With `forgetting`, from 0 to 1, it goes on fitting the model as it runs. That needs the `measurement_noise` of the
    settings. The nearer it is to 1, the more slowly the model follows the plant.
    """

    def __init__(
        self,
        model: LinearModel,
        settings: MpcSettings,
        *,
        order: int | None = None,
        forgetting: float | None = None,
        drive: Sequence[str] | None = None,
        disturbances: Sequence[str] = (),
        initial: Sequence[float] | None = None,
        preview: Preview | None = None,
    ) -> None:
        if settings.state == "plant" or settings.disturbance_noise is not None:
            raise InputError(
                "an ARX model needs no observer, so it takes neither state nor disturbance_noise"
            )
        if (forgetting is None) != (settings.measurement_noise is None):
            raise InputError(
                "forgetting and measurement_noise go together: it learns only from errors beyond the noise"
            )
        if not (
            0 < (forgetting or 1) <= 1 and forgetting != 0 and 1 <= (order or 1) <= MOST_ORDER and order != 0
        ):
            raise InputError(f"forgetting must be above 0 and at most 1, and order from 1 to {MOST_ORDER}")
        used = [*(model.inputs if drive is None else drive), *disturbances]
        discrete = model.linked([name for name in used if name in model.inputs])
        discrete = discrete.discretize(settings.sample, settings.discretization)
        self._first, error = arx_of(discrete, order, 2 * settings.horizon)
        if error > _ROUGH:
            _log.warning(
                "an ARX model of order %d misses the response of the plant by %.0f %%",
                self._first.order,
                100 * error,
            )
        elif error > EXACT and order is None:
            _log.warning(
                "rounding leaves no ARX model of this plant exact, so the MPC may control it badly. "
                "Give it a longer sample, or use a linear-mpc"
            )
        self._forgetting = forgetting
        super().__init__(self._first.realized(discrete), settings, drive, disturbances, initial, preview)

    def _new_observer(self, model: LinearModel) -> Observer:
        noise = self.tuning.noises[0]
        self._learner = None if noise is None else _Learner(self._first, self._forgetting or 1.0, noise)
        self._past = _Past(self._first.order, offset_free=self.settings.offset_free)
        return self._past

    def _new_model(self, time: float, states: Floats, inputs: Floats, outputs: Floats) -> LinearModel | None:
        if self._model is None:
            return self._point
        learner, past = self._learner, self._past.past
        if learner and past is not None and learner.learn(past, outputs - self._point.y0):
            return learner.arx.realized(self._point)
        return None
