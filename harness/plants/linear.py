"""A plant that is transfer functions or matrices."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Linearizable, Plant, Variable
from plantloop.dead_time import PADE_ORDER, DelayedModel
from plantloop.errors import InputError
from plantloop.harness.engine.context import Experiment, Site
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.linear_files import Matrices
from plantloop.harness.formats.model_files import read_model
from plantloop.harness.formats.spec import validate
from plantloop.harness.formats.time_unit import span
from plantloop.harness.formats.transfer_files import Transfers
from plantloop.harness.plants.described import (
    DescribedSource,
    numbers_among,
    refuse_unknown,
    showing,
    started,
)
from plantloop.harness.plants.keys import PlantSpec
from plantloop.harness.plants.stepping import LinearPlant, Ticking
from plantloop.linear import LinearModel, next_states, outputs_at

_log = logging.getLogger("plantloop")
_MATRIX_NUMBERS = ("A", "B", "C", "D", "x0", "u0", "y0", "drift")
M = TypeVar("M", Matrices, Transfers)


class LinearSource(DescribedSource):
    """`starts` are the values of states and inputs that do not start at x0 and u0."""

    def __init__(
        self,
        spec: PlantSpec,
        site: Site,
        model: DelayedModel,
        starts: Mapping[str, float],
        *,
        has_states: bool,
    ) -> None:
        inner = model.inner
        states, inputs, outputs = (
            started([Variable(name, start=float(value)) for name, value in zip(*side, strict=True)], starts)
            for side in ((inner.states, inner.x0), (model.inputs, model.u0), (inner.outputs, inner.y0))
        )
        super().__init__(spec, site, states if has_states else (), inputs, outputs)
        self._check_period(inner.sample)
        self._model, self._start = model, np.array([state.start for state in states]) - inner.x0
        self.dead_time = model.longest_delay
        self.experiment = Experiment(0.0, _time_to_settle(model), inner.sample or 0.0)

    def _showing(self, names: Sequence[str]) -> tuple[DelayedModel, list[Variable]]:
        rows, shown = self._rows(names)
        return replace(self._model, inner=showing(self._model.inner, rows)), shown

    def solved(self, outputs: Sequence[str]) -> LinearPlant:
        model, shown = self._showing(outputs)
        return LinearPlant(model, self._start, self.inputs, shown)

    def plant(self, outputs: Sequence[str]) -> Plant:
        period = self._model.inner.sample
        return Ticking(self.solved(outputs), period) if period else self.solved(outputs)

    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> nullcontext[Linearizable]:
        model, shown = self._showing(outputs)
        if model.inner.sample or (sample and model.longest_delay):
            linear = model.discretize(sample or model.inner.sample or 0.0)
        else:
            linear = model.continuous()
            if model.longest_delay:
                _log.warning(
                    "Padé's approximation of order %d stands for each dead time. With --sample, the model is exact.",
                    PADE_ORDER,
                )
        x0 = linear.x0 + np.pad(self._start, (len(linear.a) - len(self._start), 0))
        states = [Variable(name, start=float(value)) for name, value in zip(linear.states, x0, strict=True)]
        return nullcontext(_Affine(linear, states, started(self.inputs, inputs), shown))

    def passing_to(self, name: str) -> list[str]:
        model = self._showing([name])[0]
        gains = zip(model.taps, model.inner.d[0], strict=True)
        return [model.inputs[tap.input] for tap, gain in gains if gain and not tap.delay]

    def facts(self) -> dict[str, str]:
        inner, delay = self._model.inner, self._model.longest_delay
        poles = np.sort_complex(np.linalg.eigvals(inner.a))[::-1]
        return {
            "kind": "linear, and " + (f"discrete at {span(inner.sample)}" if inner.sample else "continuous"),
            "states": str(len(inner.a)),
            "poles": ", ".join(
                [f"{p if p.imag else p.real:.4g}" for p in poles[:8]] + ["..."] * (len(poles) > 8)
            ),
            "longest dead time": span(delay) if delay else "",
            "can be linearised": "yes",
        }


@dataclass(frozen=True)
class _Affine:
    """A linear model, which is its own linearisation about any point."""

    _model: LinearModel
    states: Sequence[Variable]
    inputs: Sequence[Variable]
    outputs: Sequence[Variable]

    def linearize(self, time: float, states: ArrayLike, inputs: ArrayLike) -> LinearModel:
        model, x, u = self._model, np.array(states, dtype=float), np.array(inputs, dtype=float)
        drift = next_states(model, x, u) - (x if model.sample else model.x0)
        return model.changed(x0=x, u0=u, y0=outputs_at(model, x, u), drift=drift)


def _time_to_settle(model: DelayedModel) -> float:
    poles, period = np.linalg.eigvals(model.inner.a).astype(complex), model.inner.sample
    rates = np.abs(np.log(poles[poles != 0]) / period if period else poles)
    slowest = rates[rates > 1e-9 * rates.max(initial=0)].min(initial=np.inf)
    return float(max(12 / slowest + 6 * model.longest_delay, 100 * (period or 0)))


def linear_source(spec: PlantSpec, site: Site) -> LinearSource:
    """Either key takes a file of either kind."""
    given = spec.transfer or spec.matrices
    with site.where.at(spec.kind).blaming():
        found = read_model(path_from(site.folder, given)) if isinstance(given, str) else given
        assert found is not None
        source = (
            _of_transfers(spec, site, found)
            if isinstance(found, Transfers)
            else _of_matrices(spec, site, found)
        )
    source.name = Path(given).stem if isinstance(given, str) else source.name
    return source


def _of_transfers(spec: PlantSpec, site: Site, found: Transfers) -> LinearSource:
    """It starts at rest, so the start value of a signal is its value there."""
    signals = [*found.transfers, *(name for row in found.transfers.values() for name in row), *found.u0]
    found, values = _with_parameters(found, spec, site, signals)
    model, rest = found.model(), numbers_among(spec.parameters, signals, site)
    u0, y0 = (
        np.array([rest.get(name, value) for name, value in zip(*side, strict=True)])
        for side in ((model.inputs, model.u0), (model.inner.outputs, model.inner.y0))
    )
    source = LinearSource(
        spec, site, replace(model, inner=model.inner.changed(y0=y0), u0=u0), {}, has_states=False
    )
    source.parameters = values
    return source


def _of_matrices(spec: PlantSpec, site: Site, found: Matrices) -> LinearSource:
    rows = found.B or found.D or [[]]
    names = [f"u{j + 1}" for j in range(len(rows[0]))], [f"y{i + 1}" for i in range(len(found.C))]
    written = found.model(*names)
    found, values = _with_parameters(found, spec, site, [*written.states, *written.inputs])
    source = matrices_source(spec, site, found.model(*names), spec.parameters)
    source.parameters = values
    return source


def matrices_source(
    spec: PlantSpec, site: Site, model: LinearModel, given: Mapping[str, object]
) -> LinearSource:
    """Among the parameters that are `given`, it takes the start values of states and inputs."""
    if model.delay and not (model.sample or site.sample):
        raise InputError("its delay counts samples, so it needs a sample time")
    delayed = DelayedModel.of(model, model.delay * (model.sample or site.sample or 0.0))
    starts = numbers_among(given, [*model.states, *model.inputs], site)
    return LinearSource(spec, site, delayed, starts, has_states=True)


def _with_parameters(
    found: M, spec: PlantSpec, site: Site, signals: Sequence[str]
) -> tuple[M, dict[str, object]]:
    """Each number in it is a parameter, named by its path: A[0][1], or y.u.gain."""
    data = found.model_dump(exclude_none=True, warnings=False)
    roots = data.get("transfers") or {key: value for key, value in data.items() if key in _MATRIX_NUMBERS}
    places: dict[str, tuple[Any, str | int]] = {
        name: (holder, key) for name, holder, key in _numbers_in(roots, "")
    }
    refuse_unknown(spec.parameters, [*signals, *places], site)
    for name, value in spec.parameters.items():
        if name in places and name not in signals:
            holder, key = places[name]
            for keys in site.where.places:
                place = site.where.at(*keys[len(site.where.keys) :])
                if place.is_overridden and str(place).endswith(
                    (f"{spec.kind}.{name}", f"{spec.kind}.transfers.{name}")
                ):
                    raise place.error(f"it has no effect, since the parameter {name} takes its place")
            holder[key] = value
            with site.where.at("parameters", name).blaming():
                found = validate(type(found), data, Where(""))
    return found, {name: holder[key] for name, (holder, key) in places.items()}


def _numbers_in(node: Any, path: str) -> Iterator[tuple[str, Any, str | int]]:
    """Each with its path, what holds it, and its key there."""
    for key, item in node.items() if isinstance(node, dict) else enumerate(node):
        name = f"{path}[{key}]" if isinstance(key, int) else f"{path}.{key}" if path else key
        yield from _numbers_in(item, name) if isinstance(item, dict | list) else [(name, node, key)]
