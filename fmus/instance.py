"""One instance of an FMU, with the same life cycle for FMI 2 and FMI 3."""

import ctypes
import logging
import math
import shutil
import tempfile
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from plantloop.errors import InputError, PlantError
from plantloop.fmus import binaries
from plantloop.fmus.archive import Fmu, Interface

_log = logging.getLogger("plantloop")
_STATUSES = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}
_DISCARD, _FATAL = 2, 4
_MOST_WARNINGS = 20

# OpenModelica's libraries leak a thread key at each load, and crash after about 1,020. So they stay loaded.
_kept_libraries: dict[tuple[str, Interface], list[Any]] = {}


class Update(NamedTuple):
    """What an FMU answers when asked to update its discrete states."""

    is_unsettled: bool
    wants_to_stop: bool
    has_new_nominals: bool
    next_time: float


class Discarded(PlantError):  # noqa: N818
    """The FMU could not compute this point, but may manage another."""


class _Listener:
    """Keeps the FMU's last errors for our own message, and passes its warnings on."""

    def __init__(self, name: str) -> None:
        self._name, self._warnings = name, 0
        self.errors: deque[str] = deque(maxlen=4)

    def hear(self, status: int, message: bytes | None) -> None:
        text = " ".join((message or b"").decode(errors="replace").split())
        if status > 1:
            self.errors.append(text)
        elif status == 1 and self._warnings < _MOST_WARNINGS:
            self._warnings += 1
            _log.warning("%s: %s", self._name, text)


class Instance:
    """`api` is FMPy's wrapper, for the calls that are rare. `bound` makes the frequent ones cheap."""

    def __init__(self, fmu: Fmu, interface: Interface) -> None:
        if interface not in fmu.interfaces:
            raise InputError(
                f"{fmu.name}: it offers {' and '.join(fmu.interfaces) or 'no interface'}, not {interface}"
            )
        self.fmu, self.interface = fmu, interface
        self._listener = _Listener(fmu.name)
        self._worst = 0
        self._is_running = False
        # A copy for each instance, since many FMUs keep their state in globals.
        folder = Path(tempfile.mkdtemp(prefix="plantloop-"))
        self._remove = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        try:
            fmu.unpack(folder)
            self.api = self._load(folder)
            self._handle = ctypes.c_void_p()
            self._instantiate()
        except BaseException:
            self._remove()
            raise

    @property
    def _stays_loaded(self) -> bool:
        return self.fmu.is_from("OpenModelica")

    def _load(self, folder: Path) -> Any:
        from fmpy import fmi2, fmi3

        if self._stays_loaded and (kept := _kept_libraries.get((self.fmu.sha256, self.interface))):
            api = kept.pop()
            api.unzipDirectory = str(folder)
            return api
        kind = "Slave" if self.interface == "co-simulation" else "Model"
        wrapper = getattr(fmi2 if self.fmu.version == 2 else fmi3, f"FMU{self.fmu.version}{kind}")
        identifier = self.fmu.interfaces[self.interface].modelIdentifier
        library = folder / binaries.library_in(self.fmu, identifier)
        try:
            with chdir("."):  # FMPy changes folder to load, and stays there if that fails
                return wrapper(
                    guid=self.fmu.description.guid,
                    modelIdentifier=identifier,
                    unzipDirectory=str(folder),
                    libraryPath=str(library),
                )
        except Exception as error:  # FMPy raises a bare Exception
            raise PlantError(f"{self.fmu.name}: {binaries.why_not_loaded(library, str(error))}") from None

    def _instantiate(self) -> None:
        listener = self._listener
        try:
            if self.fmu.version == 2:
                self.api.instantiate(callbacks=_callbacks_for(listener))
            else:
                self.api.instantiate(
                    logMessage=lambda _, status, category, message: listener.hear(status, message)
                )
        except Exception:  # FMPy raises a bare Exception
            raise self.failed("instantiation", 3) from None
        self._handle.value = self.api.component

    def failed(self, doing: str, status: int) -> PlantError:
        errors = self._listener.errors
        said = "; ".join(dict.fromkeys(errors)) or f"it gave the status {_STATUSES.get(status, status)}"
        errors.clear()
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
        if self.fmu.version == 3:
            function = {"GetDerivatives": "GetContinuousStateDerivatives"}.get(function, function)
        return partial(self.api.dll[f"fmi{self.fmu.version}{function}"], self._handle, *arguments)

    @contextmanager
    def initializing(
        self, time: float, tolerance: float | None, set_parameters: Callable[[], None]
    ) -> Iterator[None]:
        """Start afresh. Inside the block the FMU is in initialisation mode."""
        with self.doing("initialisation"):
            if self._is_running or self._worst:
                self._renew()
            self._is_running = False
            self._worst = 1  # until it has started, it must not be taken for new
            if self.fmu.version == 2:
                self.api.setupExperiment(tolerance=tolerance, startTime=time)
                set_parameters()
                self.api.enterInitializationMode()
            else:
                set_parameters()
                self.api.enterInitializationMode(tolerance=tolerance, startTime=time)
            yield
            self.api.exitInitializationMode()
            self._is_running, self._worst = True, 0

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
                is_stopping = wants_to_stop.value or (status == _DISCARD and self._has_terminated())
                wants_to_stop.value = False
                raise self.stopped() if is_stopping else self.failed("a step", status)

        is_flexible = self.fmu.interfaces[self.interface].canHandleVariableCommunicationStepSize
        return step if is_flexible else self._watched(step)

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

    def _has_terminated(self) -> bool:
        with suppress(PlantError), self.doing("a status query"):
            return self.fmu.version == 2 and not self._listener.errors and bool(self.api.getBooleanStatus(3))
        return False

    def stopped(self) -> PlantError:
        return PlantError(f"{self.fmu.name} ended the simulation itself, before the end of the run")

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
        if self._handle and self._worst < _FATAL:
            if self._is_running and self._worst <= _DISCARD:
                self.bound("Terminate")()
            self.bound("FreeInstance")()
        self._handle.value = None

    def close(self) -> None:
        if self._remove.alive:
            self._free()
            if self._worst < _FATAL and self._stays_loaded:
                _kept_libraries.setdefault((self.fmu.sha256, self.interface), []).append(self.api)
            elif self._worst < _FATAL:
                self.api.freeLibrary()
            self._remove()


# FMI 2 logs through printf arguments, which only FMPy's native proxy can read. It holds one callback for
# the whole process, so all instances share ours, and are told apart by a number.
_listeners: "weakref.WeakValueDictionary[int, _Listener]" = weakref.WeakValueDictionary()
_numbers = count(1)


@cache
def _shared_logger() -> Any:
    from fmpy import fmi2

    def hear(number: int | None, name: bytes, status: int, category: bytes, message: bytes) -> None:
        if listener := _listeners.get(number or 0):
            listener.hear(status, message)
        else:
            fmi2.printLogMessage(number, name, status, category, message)

    return fmi2.fmi2CallbackLoggerTYPE(hear)


def _callbacks_for(listener: _Listener) -> Any:
    from fmpy import fmi2

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = _shared_logger()
    callbacks.allocateMemory = fmi2.defaultCallbacks.allocateMemory
    callbacks.freeMemory = fmi2.defaultCallbacks.freeMemory
    callbacks.componentEnvironment = number = next(_numbers)
    _listeners[number] = listener
    with suppress(OSError):  # FMPy has no proxy for ARM Linux, where messages then keep their % signs
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks
