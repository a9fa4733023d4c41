"""The one loop. At each sample it reads the plant, runs the controllers in order, records, and advances."""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from time import monotonic
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Controller, Plant, aliases_of, announce_end
from plantloop.cyclic import CYCLES, CyclicPlant
from plantloop.errors import ControllerError, InputError, PlantError, PlantloopError, unknown
from plantloop.harness.engine import argument_checks
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.stretches import Layout, Stretches, stretches_for
from plantloop.harness.engine.user_errors import described
from plantloop.harness.formats.time_unit import moment
from plantloop.linear import Floats
from plantloop.trace import Trace

Signal: TypeAlias = float | Callable[[Floats], ArrayLike]
Progress: TypeAlias = Callable[[float], None]

MOST_RECORDED = 500_000_000
_BURST_SECONDS = 0.05  # between looks at the wall clock
_FASTEST_GROWTH = 20
_LONGEST_BURST, _LONGEST_STRETCH = 4096, 65536  # samples, in Python and in C


@dataclass(frozen=True)
class Wiring:
    """A controller with the signals that it reads (names or constants) and those that it writes."""

    controller: Controller
    measure: Sequence[str | float]
    drive: Sequence[str]
    name: str = ""

    @property
    def title(self) -> str:
        return f"the controller {self.name or type(self.controller).__name__}"


def simulate(
    plant: Plant,
    controllers: Sequence[Wiring] = (),
    *,
    sample: float,
    duration: float,
    start: float = 0.0,
    signals: Mapping[str, Signal] | None = None,
) -> Trace:
    """Run a closed loop with no scenario file. A signal is a number, or a function of an array of times.

    It raises `InputError` for a built-in controller that was built for another sample time, and for a name
    under `signals` or `drive` that misses the input that it was meant for.
    """
    clock = Clock(sample, duration, start, CYCLES if isinstance(plant, CyclicPlant) else "s")
    argument_checks.check_lists(controllers)
    loop = Loop(plant, controllers, clock, signals or {})
    argument_checks.check_samples(controllers, sample)
    argument_checks.check_names(plant, controllers, signals or {})
    loop.run()
    return loop.trace()


class Loop:
    """All signals lie in one list: time, varying signals, plant outputs, commands, and then constants."""

    def __init__(
        self,
        plant: Plant,
        wirings: Sequence[Wiring],
        clock: Clock,
        signals: Mapping[str, Signal],
        record: Sequence[str] | None = None,
        applied: Mapping[str, str] | None = None,
    ) -> None:
        """`applied` names the signal that a plant input gets once the run is under way, if not its own."""
        self._plant, self._wirings, self._clock = plant, wirings, clock
        self._varying = {name: _sampled(name, f, clock.times) for name, f in signals.items() if callable(f)}
        constants = {name: float(value) for name, value in signals.items() if not callable(value)}
        starts = {variable.name: variable.start for variable in plant.inputs}
        outputs = [variable.name for variable in plant.outputs]
        commands = [name for wiring in wirings for name in wiring.drive]
        aliases = {a: name for a, name in aliases_of(plant).items() if name in starts or name in outputs}
        # An alias of an input that is read from the plant would show the value of the sample before.
        read = [f"{name} as read" if name in aliases else name for name in outputs]
        self._names = ["time", *self._varying, *read, *commands, *constants]
        self._slots: dict[str, int] = {}
        for i, name in enumerate(self._names):
            if (first := self._slots.setdefault(aliases.get(name, name), i)) != i:
                other = f', which is also called "{self._names[first]}"' * (self._names[first] != name)
                raise InputError(f'two things set the signal "{name}"{other}')
        undriven = [name for name in starts if name not in self._slots]
        self._slots |= {name: i for i, name in enumerate(undriven, len(self._names))}
        self._slots |= {alias: self._slots[name] for alias, name in aliases.items()}
        self._names += undriven
        self._row = [constants.get(name, starts.get(aliases.get(name, name), 0.0)) for name in self._names]

        self._first_inputs = _gatherer(self._slots_of(list(starts)))
        inputs = self._slots_of([(applied or {}).get(name, name) for name in starts])
        self._inputs, self._stages, places = _gatherer(inputs), [], []
        first = 1 + len(self._varying) + len(outputs)
        for wiring in wirings:
            last = first + len(wiring.drive)
            places.append((given := self._slots_of(wiring.measure), slice(first, last)))
            self._stages.append((wiring.controller.step, _gatherer(given), slice(first, last), wiring))
            first = last
        everything = [*outputs, *starts, *signals, *commands, *aliases]
        self.recorded = list(dict.fromkeys(["time", *(everything if record is None else record)]))
        self._layout = Layout(inputs, self._slots_of(self.recorded), places)
        self._recorded, self._first_constant = _gatherer(self._layout.recorded), first
        if clock.count * len(self.recorded) > MOST_RECORDED:
            raise InputError(
                f"samples × recorded signals is beyond the limit of {MOST_RECORDED}. Use record:"
            )
        self.units = {variable.name: variable.unit for variable in (*plant.inputs, *plant.outputs)}
        self.units |= {alias: self.units[name] for alias, name in aliases.items()}
        self.units["time"] = clock.unit
        self._rows = np.empty((0, len(self.recorded)))
        self._done = 0
        self.hindsight: Sequence[
            str
        ] = ()  # outputs that tell of the sample before, and are recorded in its row
        self.on_first_row: Callable[[], None] | None = None

    def _slots_of(self, sources: Sequence[str | float]) -> list[int]:
        slots = []
        for source in sources:
            if not isinstance(source, str):
                self._row.append(float(source))
            elif source not in self._slots:
                raise InputError(unknown("signal", source, self._slots))
            slots.append(self._slots[source] if isinstance(source, str) else len(self._row) - 1)
        return slots

    @property
    def time(self) -> float:
        """That of the sample being worked on."""
        return self._row[0]

    def trace(self) -> Trace:
        """The rows so far, even after a failure."""
        return Trace(self.recorded, self._rows[: self._done], self.units)

    def run(
        self, timeout: float | None = None, progress: Progress | None = None, rows: Floats | None = None
    ) -> None:
        """`rows` is where to record, for a caller that must see them if this process dies."""
        began, times = monotonic(), self._clock.times
        self._rows = np.empty((len(times), len(self.recorded))) if rows is None else rows
        heads = [times, *self._varying.values()]
        self._row[: len(heads)] = [float(column[0]) for column in heads]
        for wiring in self._wirings:
            try:
                wiring.controller.reset()
            except (Exception, SystemExit) as error:
                raise controller_failure(wiring, "in reset()", error) from error
        announce_end(self._plant, self._clock.end)
        self._announce_changes(heads)
        self._plant.reset(self._row[0], self._first_inputs(self._row))  # last, since a rig starts its clock

        controllers = [wiring.controller for wiring in self._wirings]
        parts = self._layout, self._row, heads, self._rows
        with stretches_for(self._plant, controllers, self._clock.sample, *parts) as in_c:
            burst, longest = 1, _LONGEST_STRETCH if in_c else _LONGEST_BURST
            while self._done < len(times):
                first, before = self._done, monotonic()
                if in_c:
                    self._run_stretch(in_c, min(first + burst, len(times)))
                else:
                    self._run_in_python(heads, first, first + burst)
                if not first and self.on_first_row:
                    self.on_first_row()
                now = monotonic()
                fitting = int(burst * _BURST_SECONDS / max(now - before, 1e-9))
                burst = max(1, min(fitting, _FASTEST_GROWTH * burst, longest))
                if progress:
                    progress(self._done / len(times))
                if timeout is not None and now - began > timeout:
                    raise PlantError(timeout_message(timeout))

    def _announce_changes(self, heads: list[Floats]) -> None:
        """If no controller drives the plant, it may be told when its inputs will change."""
        slots, listen = self._layout.inputs, getattr(self._plant, "change_inputs_at", None)
        if listen and not any(len(heads) <= slot < self._first_constant for slot in slots):
            is_new = np.zeros(len(heads[0]) - 1, dtype=bool)
            for column in (heads[slot] for slot in slots if slot < len(heads)):
                is_new |= column[1:] != column[:-1]
            listen(heads[0][1:][is_new])

    def _run_stretch(self, stretches: Stretches, end: int) -> None:
        try:
            is_finite = stretches.run(end)
        finally:
            self._done = stretches.done
        if not is_finite:
            raise self._first_bad_value() or PlantError("a signal is not a number")

    def _run_in_python(self, heads: list[Floats], first: int, end: int) -> None:
        block = np.column_stack([column[first:end] for column in heads])
        try:
            self._run_burst(block.tolist(), np.diff(heads[0][first : end + 1]).tolist())
        finally:
            if self.hindsight and self._done > (row := max(first, 1)):
                late = [self.recorded.index(name) for name in self.hindsight]
                self._rows[row - 1 : self._done - 1, late] = self._rows[row : self._done, late]

    def _run_burst(self, heads: list[list[float]], durations: list[float]) -> None:
        """Every line in the loop counts: see benchmarks/loop.py."""
        row, stages, inputs, recorded = self._row, self._stages, self._inputs, self._recorded
        read, advance, size = self._plant.read, self._plant.advance, len(row)
        head_slots = slice(0, len(heads[0]))
        output_slots = slice(head_slots.stop, head_slots.stop + len(self._plant.outputs))
        packer = struct.Struct(f"{len(self.recorded)}d")
        store, memory, stride = packer.pack_into, self._rows.data.cast("B"), packer.size
        offset = self._done * stride
        try:
            for head, duration in zip(heads, [*durations, 0.0], strict=False):
                row[head_slots] = head
                row[output_slots] = read()
                if len(row) != size:
                    raise PlantError(f"the plant gave {len(row) - size:+} values more than it has outputs")
                time = head[0]
                for step, measured, slots, wiring in stages:
                    commands: Any = _NOTHING_YET
                    try:
                        commands = row[slots] = step(time, measured(row))
                    except KeyboardInterrupt:
                        raise
                    except BaseException as error:
                        raise self._blame(wiring, commands, error) from error
                    if len(row) != size or (not offset and _is_no_sequence_of_reals(commands)):
                        raise _misshapen(wiring, commands)
                try:
                    store(memory, offset, *recorded(row))
                    total = sum(row)
                except (TypeError, struct.error, OverflowError):
                    raise self._first_bad_value() or PlantError("a signal is not a number") from None
                offset += stride
                if total - total and (failure := self._first_bad_value()):
                    raise failure
                if duration:
                    advance(inputs(row), duration)
        finally:
            self._done = offset // stride

    def _blame(self, wiring: Wiring, commands: Any, error: BaseException) -> PlantloopError:
        if commands is not _NOTHING_YET or error.__traceback__ is None or error.__traceback__.tb_next is None:
            return _misshapen(wiring, commands, error)
        return self._first_bad_value() or controller_failure(wiring, "", error)

    def _first_bad_value(self) -> PlantloopError | None:
        for name, value in zip(self._names, self._row, strict=False):
            is_number = isinstance(value, int | float | np.number | np.bool_) and not isinstance(
                value, complex
            )
            if not is_number or not math.isfinite(value):
                what = f"{name} is {value if is_number else repr(value)[:60]}, not a finite number"
                wiring = next((wiring for wiring in self._wirings if name in wiring.drive), None)
                return (
                    ControllerError(f"{wiring.title} failed: {what}")
                    if wiring
                    else PlantError(f"the plant's {what}")
                )
        return None


_NOTHING_YET = object()


def _gatherer(slots: Sequence[int]) -> Callable[[list[float]], Sequence[float]]:
    if len(slots) > 1:
        return itemgetter(*slots)
    return itemgetter(slice(slots[0], slots[0] + 1) if slots else slice(0))


def timeout_message(timeout: float) -> str:
    return f"the run took longer than its timeout of {timeout:g} s"


def _sampled(name: str, signal: Callable[[Floats], ArrayLike], times: Floats) -> Floats:
    values = np.broadcast_to(np.asarray(signal(times), dtype=float), times.shape)
    if not (finite := np.isfinite(values)).all():
        raise InputError(f'the signal "{name}" is not finite at {moment(times[finite.argmin()])}')
    return values


def _is_no_sequence_of_reals(commands: Any) -> bool:
    """What would pass for one in silence."""
    return isinstance(commands, Mapping | set | bytes) or (
        isinstance(commands, np.ndarray) and commands.dtype.kind == "c"
    )


def _misshapen(wiring: Wiring, commands: Any, error: BaseException | None = None) -> ControllerError:
    need = f"a sequence with a number for each of [{', '.join(wiring.drive)}]"
    if commands is _NOTHING_YET:
        return ControllerError(f"{wiring.title} must take (time, measured) and return {need}: {error}")
    return ControllerError(f"{wiring.title} must return {need}, not {repr(commands)[:60]}")


def controller_failure(wiring: Wiring, when: str, error: BaseException) -> ControllerError:
    return ControllerError(f"{wiring.title} failed{f' {when}' if when else ''}: {described(error)}")
