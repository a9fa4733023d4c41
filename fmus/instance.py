"""One instance of an FMU, with the same life cycle for FMI 2 and FMI 3."""

import ctypes
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

from plantloop.errors import InputError, PlantError
from plantloop.fmus.archive import Fmu, Interface
from plantloop.fmus.library import library_for
from plantloop.fmus.messages import Listener, fmi2_callbacks, sentences, trouble_among
from plantloop.fmus.surroundings import OwnFolder, OwnModules, Surroundings, within

P = ParamSpec("P")
T = TypeVar("T")

_log = logging.getLogger("plantloop")
_STATUSES = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}
_IN_FMI3 = {"GetDerivatives": "GetContinuousStateDerivatives", "NewDiscreteStates": "UpdateDiscreteStates"}
_DISCARD, _FATAL = 2, 4
_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3  # kinds of status in FMI 2
# For a run whose end is not known. An FMU that is told none may refuse to start, or stop at its own default.
_FAR = 50 * 365 * 86400.0  # seconds, in whole days, and few enough for a 32-bit integer


class Update(NamedTuple):
    """What an FMU answers when asked to update its discrete states."""

    is_unsettled: bool
    wants_to_stop: bool
    has_new_nominals: bool
    next_time: float


class Discarded(PlantError):  # noqa: N818
    """The FMU could not compute this point, but may manage another."""


class Stopped(PlantError):  # noqa: N818
    """The FMU has ended the simulation itself, at `time` if that is known."""

    time = -math.inf


class Instance:
    """`api` is FMPy's wrapper, for the calls that are rare. `bound` makes the frequent ones cheap.

    Whatever calls the FMU through them must be wrapped by `surrounded`.
    """

    def __init__(self, fmu: Fmu, interface: Interface) -> None:
        if interface not in fmu.interfaces:
            raise InputError(
                f"{fmu.name}: it offers {' and '.join(fmu.interfaces) or 'no interface'}, not {interface}"
            )
        self.fmu, self.interface = fmu, interface
        self._listener = Listener(fmu.name, prints=not fmu.is_ours)
        self._worst = 0
        self._is_running = False
        self._library, self._is_open = library_for(fmu, interface), True
        try:
            self._surroundings = self._surroundings_in(self._library.folder)
            self.surrounded(self._library.load)()
            self.api, self.handle = self._library.api, ctypes.c_void_p()
            self.surrounded(self._instantiate)()
        except BaseException:
            self._library.remove()
            raise

    def _surroundings_in(self, folder: Path) -> list[Surroundings]:
        found: list[Surroundings] = []
        if self._library.is_stateless:
            return found
        if "resources/slavemodule.txt" in self.fmu.files:  # the mark of PythonFMU and its kin
            found.append(OwnModules(folder / "fmu" / "resources"))
        if self.fmu.works_apart and not self.fmu.is_ours:
            found.append(OwnFolder(folder / "work", self.fmu.name))
        return found

    @property
    def own_folder(self) -> OwnFolder | None:
        return next((found for found in self._surroundings if isinstance(found, OwnFolder)), None)

    @property
    def is_python(self) -> bool:
        return any(isinstance(found, OwnModules) for found in self._surroundings)

    def surrounded(self, function: Callable[P, T], *, pauses: bool = False) -> Callable[P, T]:
        """The function, made to run with this instance's own folder and modules, if it has such.

        One that `pauses` is always followed by another call to the FMU.
        """
        for surroundings in self._surroundings:
            function = within(surroundings, function, self.fmu.name, pauses=pauses)
        return function

    def _instantiate(self) -> None:
        """Logging is on, since many FMUs give the cause of an error only then."""
        listener = self._listener
        try:
            if self.fmu.version == 2:
                self.api.instantiate(loggingOn=True, callbacks=fmi2_callbacks(listener))
            else:
                self.api.instantiate(
                    loggingOn=True, logMessage=lambda _, status, category, text: listener.hear(status, text)
                )
        except Exception:  # FMPy raises a bare Exception
            raise self.failed("instantiation", 3) from None
        self.handle.value = self.api.component

    def _log_only_trouble(self) -> None:
        """For an FMU that logs every call. Others keep all on, since some log errors under no category."""
        if wanted := trouble_among([category.name for category in self.fmu.description.logCategories]):
            names = (ctypes.c_char_p * len(wanted))(*(name.encode() for name in wanted))
            # Some FMUs add the categories that are named to those that are on, and some replace them.
            self.bound("SetDebugLogging", 0, ctypes.c_size_t(0), None)()
            self.bound("SetDebugLogging", 1, ctypes.c_size_t(len(wanted)), names)()

    def failed(self, doing: str, status: int) -> PlantError:
        said = self._listener.account(f"it gave the status {_STATUSES.get(status, status)}")
        self._worst = max(self._worst, status)
        return (Discarded if status == _DISCARD else PlantError)(f"{self.fmu.name} failed in {doing}: {said}")

    @contextmanager
    def doing(self, what: str) -> Iterator[None]:
        """Around calls to `api`."""
        from fmpy.fmi1 import FMICallException

        try:
            yield
        except FMICallException as error:
            raise self.failed(what, error.status) from None

    def bound(self, function: str, *arguments: object) -> Callable[[], int]:
        """The C function with its arguments, which are ctypes objects. The caller checks the status."""
        return partial(self.function(function), self.handle, *arguments)

    def function(self, name: str) -> Any:
        """The C function that FMI 2 calls so, with no types given to its arguments."""
        version = self.fmu.version
        return self._library.function(f"fmi{version}{_IN_FMI3.get(name, name) if version == 3 else name}")

    def probe(self) -> None:
        """Tell one of our FMUs to let its conditions follow each point that it is given, and to have no more events."""
        if self.fmu.is_ours and hasattr(self.api.dll, "plantloopProbe"):  # older ones have no events
            self.api.dll["plantloopProbe"](self.handle)

    @contextmanager
    def initializing(
        self, time: float, stop: float, tolerance: float | None, set_parameters: Callable[[], None]
    ) -> Iterator[None]:
        """Start afresh, to run until `stop`, which may be infinite. In the block it is in initialisation mode."""
        # Ours need no stop time, and without one a program can step them on after a run.
        told = None if self.fmu.is_ours else stop if stop < math.inf else time + _FAR
        experiment = {"tolerance": tolerance, "startTime": time, "stopTime": told}
        with self.doing("initialisation"):
            if self._is_running or self._worst:
                self._renew()
            self._is_running = False
            self._worst = 1  # until it has started, it must not be taken for new
            if self.fmu.version == 2:
                self.api.setupExperiment(**experiment)
                set_parameters()
                self.api.enterInitializationMode()
            else:
                set_parameters()
                self.api.enterInitializationMode(**experiment)
            yield
            self.api.exitInitializationMode()
            self._is_running, self._worst = True, 0
        if self._listener.hears_every_call:
            self._log_only_trouble()
        self._listener.forget()

    def _renew(self) -> None:
        """Many FMUs reset only in part, so a new instance takes the old one's place."""
        if self._worst >= _FATAL:
            raise PlantError(f"{self.fmu.name}: it cannot be used again after its fatal error")
        self._free()
        self._instantiate()

    def stepper(self) -> Callable[[float, float], None]:
        """A function that takes a co-simulation step from a time, for a duration."""
        start, length = ctypes.c_double(), ctypes.c_double()
        flags, wants_to_stop, reached = (ctypes.c_bool * 2)(), ctypes.c_bool(), ctypes.c_double()
        answers = (flags, ctypes.byref(wants_to_stop), ctypes.byref(flags, 1), ctypes.byref(reached))
        call = self.bound("DoStep", start, length, 1, *(answers if self.fmu.version == 3 else ()))

        def step(time: float, duration: float) -> None:
            start.value, length.value = time, duration
            if (status := call()) > 1 or wants_to_stop:
                is_stopping, wants_to_stop.value = wants_to_stop.value, False
                raise self.failed_step(status, reached.value if is_stopping else None)

        is_flexible = self.fmu.interfaces[self.interface].canHandleVariableCommunicationStepSize
        return step if is_flexible else self._watched(step)

    def failed_step(self, status: int, stopped_at: float | None) -> PlantError:
        if stopped_at is not None and status <= _DISCARD:
            return self.stopped(stopped_at)
        return (status == _DISCARD and self._termination()) or self.failed("a step", status)

    def _watched(self, step: Callable[[float, float], None]) -> Callable[[float, float], None]:
        """Only a warning, since many FMUs that can vary their step do not say so."""
        lengths: list[float] = []

        def watched(time: float, duration: float) -> None:
            if not lengths or (len(lengths) == 1 and not math.isclose(duration, lengths[0], rel_tol=1e-6)):
                lengths.append(duration)
                if len(lengths) == 2:
                    _log.warning(
                        "%s does not say that it can vary its step, and got %g s after %g s",
                        self.fmu.name,
                        *lengths[::-1],
                    )
            step(time, duration)

        return watched

    def _termination(self) -> Stopped | None:
        """In FMI 2 one must ask whether a discarded step is the end of the simulation, and when that came."""
        is_over, time = ctypes.c_int(), ctypes.c_double()
        if self.fmu.version == 3 or self._listener.errors:
            return None
        if self.bound("GetBooleanStatus", _TERMINATED, ctypes.byref(is_over))() > 1 or not is_over:
            return None
        is_known = self.bound("GetRealStatus", _LAST_SUCCESSFUL_TIME, ctypes.byref(time))() <= 1
        return self.stopped(time.value if is_known else -math.inf)

    def stopped(self, time: float) -> Stopped:
        what = f"{self.fmu.name} ended the simulation itself, before the end of the run"
        stopped = Stopped(sentences(what, self._listener.account("")))
        stopped.time = time
        return stopped

    def update(self) -> Update:
        with self.doing("an event"):
            answer = (
                self.api.newDiscreteStates() if self.fmu.version == 2 else self.api.updateDiscreteStates()
            )
        is_unsettled, wants_to_stop, has_new_nominals, _, has_next_time, next_time = answer
        return Update(
            bool(is_unsettled),
            bool(wants_to_stop),
            bool(has_new_nominals),
            next_time if has_next_time else math.inf,
        )

    def sizes(self) -> tuple[int, int]:
        """The numbers of continuous states and of event indicators."""
        description = self.fmu.description
        if self.fmu.version == 2:
            return description.numberOfContinuousStates, description.numberOfEventIndicators or 0
        indicators = sum(math.prod(found.variable.shape or ()) for found in description.eventIndicators)
        return len(self.fmu.dynamics), indicators

    def _free(self) -> None:
        if self.handle and self._worst < _FATAL:
            if self._is_running and self._worst <= _DISCARD:
                self.bound("Terminate")()
            self.bound("FreeInstance")()
        self.handle.value = None

    def close(self) -> None:
        if self._is_open:
            self._is_open, is_kept = False, self.surrounded(self._unload)()
            OwnFolder.go_home()
            for surroundings in self._surroundings:
                surroundings.close()
            if not is_kept:
                self._library.remove()

    def _unload(self) -> bool:
        self._free()
        return self._worst < _FATAL and self._library.unload()
