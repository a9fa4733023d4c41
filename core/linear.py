"""Linear state-space models about an operating point."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from plantloop.errors import InputError, unknown
from plantloop.scaling import exponential

Floats = NDArray[np.float64]
Discretization = Literal["exact", "euler"]


class LinearModel:
    """A state-space model in deviations from the point (x0, u0, y0).

    With `sample=None` it is continuous, and otherwise discrete with that sample time in seconds:

        dx/dt  or  x[k+1] − x0  =  a·(x − x0) + b·(u − u0) + drift
                        y − y0  =  c·(x − x0) + d·(u − u0)

    `drift` is zero at a steady state. What is left out is zero, and names default to x1, u1, y1, ...

    An identified model has more. Its inputs act `delay` samples late. White noise e with the covariance
    `innovations` adds to y, and `gain`·e to x[k+1]; `noise` is then the joint covariance of those two.

    >>> lag = LinearModel([[-0.5]], [[1.0]], [[1.0]])
    >>> lag.discretize(0.1, "euler").a
    array([[0.95]])
    """

    def __init__(
        self,
        a: ArrayLike,
        b: ArrayLike,
        c: ArrayLike,
        d: ArrayLike | None = None,
        *,
        sample: float | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        x0: ArrayLike | None = None,
        u0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        drift: ArrayLike | None = None,
        delay: int = 0,
        gain: ArrayLike | None = None,
        innovations: ArrayLike | None = None,
    ) -> None:
        self.a, self.b, self.c = _matrix("A", a), _matrix("B", b), _matrix("C", c)
        n, m, p = len(self.a), self.b.shape[1], len(self.c)
        for name, matrix, shape in (("A", self.a, (n, n)), ("B", self.b, (n, m)), ("C", self.c, (p, n))):
            _shaped(name, matrix, shape)
        self.d = _shaped("D", d, (p, m))
        self.x0 = _shaped("x0", x0, (n,))
        self.u0 = _shaped("u0", u0, (m,))
        self.y0 = _shaped("y0", y0, (p,))
        self.drift = _shaped("drift", drift, (n,))
        self.states = _names("states", states, "x", n)
        self.inputs = _names("inputs", inputs, "u", m)
        self.outputs = _names("outputs", outputs, "y", p)
        self.sample, self.delay = sample, delay
        self.noise: Floats | None = None
        if (gain is None) != (innovations is None) or (gain is not None and sample is None):
            raise InputError("K and innovations go together, and only in a discrete model")
        if gain is not None:
            spread, covariance = (
                np.vstack((_shaped("K", gain, (n, p)), np.eye(p))),
                _shaped("innovations", innovations, (p, p)),
            )
            if not _is_covariance(covariance):
                raise InputError("innovations must be a symmetric, positive definite matrix")
            self.noise = spread @ covariance @ spread.T

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.inputs)} inputs, {len(self.outputs)} outputs"
        return f"<LinearModel: {sizes}, sample={self.sample}>"

    @classmethod
    def from_control(cls, system: Any, sample: float | None = None) -> "LinearModel":
        """The model of python-control's `StateSpace` or `TransferFunction`, with its names, about the origin.

        `sample` is only for a discrete system that has `dt=True` in the place of a sample time.

        >>> import control
        >>> LinearModel.from_control(control.tf([2], [10, 1], inputs="power")).inputs
        ('power',)
        """
        from plantloop.control_systems import model_of

        return model_of(system, sample)

    def to_control(self) -> Any:
        """python-control's `StateSpace`, in changes from the point (x0, u0, y0), which that cannot hold.

        A `delay` becomes states, and a dot in a name becomes an underscore. The drift and the noise are left out.

        >>> float(LinearModel([[-0.5]], [[1.0]], [[1.0]]).to_control().dcgain())
        2.0
        """
        from plantloop.control_systems import system_of

        return system_of(self)

    def discretize(self, sample: float, method: Discretization = "exact") -> "LinearModel":
        """The model under a zero-order hold, by the matrix exponential or by one Euler step."""
        if self.sample is not None:
            if abs(self.sample - sample) > 1e-9 * sample:
                raise InputError(
                    f"the model is discrete at a sample time of {self.sample:g}, and cannot run at {sample:g}"
                )
            return self
        n, m = self.b.shape
        if method == "euler":
            return self.changed(
                a=np.eye(n) + sample * self.a, b=sample * self.b, drift=sample * self.drift, sample=sample
            )
        if method != "exact":
            raise InputError(f'the discretization must be "exact" or "euler", not "{method}"')
        block = np.zeros((n + m + 1, n + m + 1))
        block[:n, :n], block[:n, n:-1], block[:n, -1] = self.a, self.b, self.drift
        held = exponential(sample * block)[:n]
        return self.changed(a=held[:, :n], b=held[:, n:-1], drift=held[:, -1], sample=sample)

    def select(self, inputs: Sequence[str], outputs: Sequence[str]) -> "LinearModel":
        """The model between these inputs and outputs, in this order. Other inputs stay at their u0."""
        for what, names, known in (("input", inputs, self.inputs), ("output", outputs, self.outputs)):
            if missing := [name for name in names if name not in known]:
                raise InputError("the model has " + unknown(what, missing[0], known))
        columns, rows = [self.inputs.index(n) for n in inputs], [self.outputs.index(n) for n in outputs]
        return self.changed(
            b=self.b[:, columns],
            c=self.c[rows],
            d=self.d[rows][:, columns],
            u0=self.u0[columns],
            y0=self.y0[rows],
            inputs=tuple(inputs),
            outputs=tuple(outputs),
            noise=self._noise_of(range(len(self.a)), rows),
        )

    def linked(self, inputs: Sequence[str] | None = None) -> "LinearModel":
        """The model with only those states that lie on a path from one of the inputs to an output."""
        columns = tuple(range(len(self.inputs)) if inputs is None else map(self.inputs.index, inputs))
        pattern = np.concatenate((self.a, self.b.T, self.c)).astype(bool).tobytes()
        return (
            self.keeping(_linking_states(pattern, len(self.a), len(self.inputs), columns))
            if pattern
            else self
        )

    def keeping(self, keep: Sequence[int] | NDArray[np.intp]) -> "LinearModel":
        """The model with only the states at these positions."""
        if len(keep) == len(self.a):
            return self
        return self.changed(
            a=self.a[keep][:, keep],
            b=self.b[keep],
            c=self.c[:, keep],
            x0=self.x0[keep],
            drift=self.drift[keep],
            states=tuple(self.states[i] for i in keep),
            noise=self._noise_of(keep, range(len(self.c))),
        )

    def _noise_of(self, states: Iterable[int], outputs: Iterable[int]) -> Floats | None:
        if self.noise is None:
            return None
        kept = [*states, *(len(self.a) + i for i in outputs)]
        return self.noise[np.ix_(kept, kept)]

    def changed(self, **changes: object) -> "LinearModel":
        """A copy with these attributes replaced. It checks nothing, so it is cheap enough for every sample."""
        copy = object.__new__(LinearModel)
        copy.__dict__.update(self.__dict__, **changes)
        return copy


@lru_cache(maxsize=64)
def _linking_states(pattern: bytes, n: int, m: int, columns: tuple[int, ...]) -> NDArray[np.intp]:
    """From where A, the transpose of B, and C are not zero."""
    coupling, b, c = np.split(np.frombuffer(pattern, dtype=bool).reshape(-1, n), [n, n + m])
    driven, seen = np.asarray(b[list(columns)].any(axis=0)), np.asarray(c.any(axis=0))
    return np.flatnonzero(_spread(coupling, driven) & _spread(coupling.T, seen))


def _spread(coupling: NDArray[np.bool_], reached: NDArray[np.bool_]) -> NDArray[np.bool_]:
    while ((wider := reached | coupling[:, reached].any(axis=1)) != reached).any():
        reached = wider
    return reached


def _is_covariance(matrix: Floats) -> bool:
    if not (np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()):
        return False
    correlations = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.allclose(correlations, correlations.T, atol=1e-12) and bool(
        (np.linalg.eigvalsh(correlations) > 0).all()
    )


def _matrix(name: str, value: ArrayLike) -> Floats:
    try:
        matrix = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be rows of numbers, all of one length") from None
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix, written as a list of rows")
    return matrix


def _shaped(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    if value is None:
        return np.zeros(shape)
    array = _matrix(name, value) if len(shape) == 2 else np.asarray(value, dtype=float)
    if array.shape != shape:
        have, need = (" × ".join(map(str, sizes)) or "a scalar" for sizes in (array.shape, shape))
        raise InputError(f"{name} has size {have}, but the other matrices need {need}")
    return array


def _names(what: str, names: Sequence[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    if len(names) != count:
        raise InputError(f"{len(names)} {what} are named, but the matrices have {count}")
    return tuple(names)


def next_states(model: LinearModel, states: Floats, inputs: Floats) -> Floats:
    change: Floats = model.a.dot(states - model.x0) + model.b.dot(inputs - model.u0)
    return model.x0 + change + model.drift


def outputs_at(model: LinearModel, states: Floats, inputs: Floats) -> Floats:
    change: Floats = model.c.dot(states - model.x0) + model.d.dot(inputs - model.u0)
    return model.y0 + change
