"""A scenario's plant under its recipe, started from a cached cyclic steady state if it asks for that."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from plantloop import __version__, steady
from plantloop.cache import cached, digest
from plantloop.contracts import Variable
from plantloop.cyclic import CyclicPlant, cyclic_inputs, cyclic_outputs
from plantloop.errors import InputError
from plantloop.harness.engine.context import Cycles, PlantSource, Wrapping
from plantloop.harness.plants.fmu import FmuSource
from plantloop.harness.plants.recipe import CycleSpec
from plantloop.linear import Floats
from plantloop.recipe import Recipe

_log = logging.getLogger("plantloop")


class CyclicSource(Wrapping):
    def __init__(self, source: PlantSource, spec: CycleSpec, recipe: Recipe) -> None:
        super().__init__(source)
        self._spec, self._recipe, self.step = spec, recipe, None
        own = [variable.name for variable in source.outputs]
        self._read = list(dict.fromkeys([*own, *(reading.signal for reading in recipe.outputs.values())]))
        self.inputs = cyclic_inputs(source.inputs, recipe)
        self.outputs = cyclic_outputs(
            [source.variable(name) or Variable(name) for name in self._read], recipe
        )
        self.cycles: Cycles = Cycles(
            recipe, spec.tolerance, {}, [v for v in source.inputs if v.name in recipe.valves]
        )

    def plant(self, outputs: Sequence[str]) -> CyclicPlant:
        known = {variable.name for variable in self.outputs}
        plant = self._source.plant([*self._read, *(name for name in outputs if name not in known)])
        prepare = self._start_steady if self._spec.start == "steady" else None
        return CyclicPlant(
            plant,
            self._recipe,
            prepare=prepare,
            profiled=set(self._spec.profiles),
            profiles=self.cycles.profiles,
        )

    def _start_steady(self, cyclic: CyclicPlant, inputs: Sequence[float]) -> None:
        states = self._searched(cyclic, inputs, self._source) if isinstance(self._source, FmuSource) else None
        if states is not None and len(states):
            steady.start_at(cyclic, inputs, states, self._spec.tolerance)
            return
        count = steady.settle(cyclic, inputs, self._spec.tolerance)
        _log.warning(
            "the cyclic steady state could not be solved for. The outputs stood still after %d plain cycles, "
            "which cannot rule out a far slower drift",
            count,
        )

    def _searched(self, cyclic: CyclicPlant, inputs: Sequence[float], source: FmuSource) -> Floats | None:
        """A search leaves only its states behind, so a run is the same whether they were cached or not."""

        def search(path: Path) -> None:
            found = steady.search(cyclic, inputs, self._spec.tolerance)
            with path.open("wb") as file:
                np.save(file, found.states if found else np.zeros(0))
            cyclic.restart(inputs)

        what = (__version__, source.identity, self._recipe, self._spec.tolerance, list(map(float, inputs)))
        return _stored(
            cached(f"steady/{digest(map(repr, what))}.npy", search, lambda path: _stored(path) is not None)
        )

    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> NoReturn:
        raise InputError(
            "a cyclic plant cannot be linearised. Give a linear-mpc the matrices from plantloop identify."
        )


def _stored(path: Path) -> Floats | None:
    try:
        return np.asarray(np.load(path), dtype=float)
    except (OSError, ValueError, EOFError):
        return None
