"""The slips in the arguments of `simulate` that would let a run pass for a test of something else."""

import logging
import math
import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from plantloop.contracts import Plant, aliases_of
from plantloop.errors import InputError, nearest, unknown

if TYPE_CHECKING:
    from plantloop.harness.engine.loop import Wiring

_log = logging.getLogger("plantloop")
_CLOSE = 0.66  # how alike two names are when one is taken for a misspelling of the other


def check_samples(wirings: Sequence["Wiring"], sample: float) -> None:
    """On a user's own class `sample` may mean something else, so that gets only a warning."""
    for wiring in wirings:
        own = getattr(wiring.controller, "sample", None)
        if isinstance(own, int | float) and own > 0 and not math.isclose(own, sample, rel_tol=1e-9):
            message = f"{wiring.title} was built for a sample time of {own:g}, but the loop runs it every {sample:g}"
            if _is_built_in(wiring):
                raise InputError(f"{message}. Give both the same sample.")
            _log.warning(message)


def check_lists(wirings: Sequence["Wiring"]) -> None:
    """A string would be read as a list of its letters, which is right only for a name of one letter."""
    for wiring in wirings:
        for key, names in (("measure", wiring.measure), ("drive", wiring.drive)):
            if isinstance(names, str) and len(names) > 1:
                raise InputError(f'{wiring.title}: {key} must be a list of names. Write {key}=["{names}"].')


def check_names(plant: Plant, wirings: Sequence["Wiring"], signals: Collection[str]) -> None:
    """A name that is no input and that nothing reads is only recorded. It may have been meant for an input."""
    aliases = aliases_of(plant)
    inputs = {*(variable.name for variable in plant.inputs), *aliases}
    commands = {name for wiring in wirings for name in wiring.drive}
    driven = inputs & {*signals, *commands}

    def other_than(names: set[str]) -> list[str]:
        taken = {aliases.get(name, name) for name in names}
        return [name for name in sorted(inputs) if aliases.get(name, name) not in taken]

    free, uncommanded = other_than(driven), other_than(commands)

    def is_near(name: str, among: list[str] = free) -> bool:
        return nearest(name, among, _CLOSE) is not None

    def unread(name: str, among: list[str] = free) -> str:
        return f'nothing reads "{name}", and the plant has ' + unknown("input", name, among or sorted(inputs))

    for name in signals:
        if name not in inputs and not any(name in wiring.measure for wiring in wirings):
            if is_near(name):
                raise InputError(f"signals: {unread(name)}")
            if free:
                _log.warning("signals: %s", unread(name))
    for wiring in wirings if uncommanded else ():
        read = {name for other in wirings if other is not wiring for name in other.measure}
        spare = [name for name in wiring.drive if name not in inputs and name not in read]
        acts = len(spare) < len(wiring.drive)
        for name in spare:
            is_about_an_input = not inputs.isdisjoint(re.split(r"[_.]", name))  # as ambient_estimate is
            if is_near(name, free if is_about_an_input else uncommanded) and not (acts and is_about_an_input):
                raise InputError(f"{wiring.title}: {unread(name, uncommanded)}")
        may_observe = not _is_built_in(wiring) and (inputs & commands or driven.intersection(wiring.measure))
        if spare and not acts and not may_observe:
            message = f"{wiring.title} leaves the loop open: {unread(spare[0])}"
            if free or _is_built_in(wiring):
                raise InputError(message)
            _log.warning(message)


def _is_built_in(wiring: "Wiring") -> bool:
    """A subclass with a step of its own is a user's law."""
    return str(getattr(wiring.controller.step, "__module__", "")).startswith("plantloop.")
