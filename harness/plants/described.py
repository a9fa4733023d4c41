"""What the plants share that Plantloop knows by their equations or as Python objects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from plantloop.contracts import Variable
from plantloop.errors import InputError, unknown
from plantloop.harness.engine.clock import is_whole
from plantloop.harness.engine.context import PlantSource, Site
from plantloop.harness.formats.spec import number
from plantloop.harness.formats.time_unit import span
from plantloop.harness.plants.keys import PlantSpec
from plantloop.linear import LinearModel


class DescribedSource(PlantSource):
    """Its states can be read by name, where no output has that name."""

    def __init__(
        self,
        spec: PlantSpec,
        site: Site,
        states: Sequence[Variable],
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
    ) -> None:
        self._spec, self._site, self.step, where = spec, site, spec.step, site.where
        names = [variable.name for variable in (*inputs, *outputs)]
        if not outputs:
            raise where.at(spec.kind).error("it has no output")
        if twice := [name for i, name in enumerate(names) if name in (*names[:i], "time")]:
            raise where.at(spec.kind).error(
                f'"{twice[0]}" is the name of two signals, among its inputs, its outputs and the time'
            )
        for name in spec.units:
            if name not in (known := [*names, *(state.name for state in states)]):
                raise where.at("units", name).error(unknown("signal", name, known))
        self.states, self.inputs, self.outputs = (
            [replace(v, unit=spec.units.get(v.name, v.unit)) for v in side]
            for side in (states, inputs, outputs)
        )
        self.others = [state.name for state in states if state.name not in names]

    def _rows(self, names: Sequence[str]) -> tuple[list[int], list[Variable]]:
        """Where these are among its outputs and then its states, and what they are."""
        every = [*self.outputs, *self.states]
        rows = {variable.name: i for i, variable in reversed(list(enumerate(every)))}
        if missing := [name for name in names if name not in rows]:
            raise InputError("the plant has " + unknown("output", missing[0], rows))
        return [rows[name] for name in names], [every[rows[name]] for name in names]

    def _check_period(self, period: float | None) -> None:
        """Between its own samples, a discrete model would ignore what a controller does."""
        self.step = period or self.step
        sample, where = self._site.sample, self._site.where.at(self._spec.kind)
        if period and sample and not is_whole(sample / period):
            raise where.error(
                f"it is discrete at a sample time of {span(period)}, and says nothing of the times between. "
                f"Make the sample time, which is {span(sample)}, a whole multiple of that."
            )
        if period and self._spec.step and self._spec.step < period * (1 - 1e-9):
            raise where.error(f"it is discrete, so it takes no step shorter than its own of {span(period)}")


def showing(model: LinearModel, rows: Sequence[int]) -> LinearModel:
    """With these rows of its outputs and then its states as its outputs."""
    c, d = np.vstack((model.c, np.eye(len(model.a)))), np.vstack((model.d, np.zeros_like(model.b)))
    names, y0, at = [*model.outputs, *model.states], np.concatenate((model.y0, model.x0)), list(rows)
    return model.changed(c=c[at], d=d[at], y0=y0[at], outputs=tuple(names[row] for row in rows), noise=None)


def started(variables: Sequence[Variable], values: Mapping[str, float]) -> list[Variable]:
    return [replace(variable, start=values.get(variable.name, variable.start)) for variable in variables]


def numbers_among(given: Mapping[str, object], names: Sequence[str], site: Site) -> dict[str, float]:
    """Those of the parameters that have these names, which must be numbers."""
    found = {name: value for name, value in given.items() if name in names}
    for name, value in found.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise site.where.at("parameters", name).error(f"{name} takes a number, not {value!r}")
    return {name: number(value) for name, value in found.items()}


def refuse_unknown(given: Mapping[str, object], names: Sequence[str], site: Site) -> None:
    if missing := [name for name in given if name not in names]:
        raise site.where.at("parameters", missing[0]).error(unknown("parameter", missing[0], names))
