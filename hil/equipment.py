"""Getting hold of a rig's real boards: their libraries, their locks and their drivers."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path

from plantloop.errors import PlantError
from plantloop.hil.board import PLATES, Board, driver_named
from plantloop.hil.rig import Mount, Rig

_LIBRARIES = dict.fromkeys([*PLATES, "gpio"], "gpiozero") | {"modbus": "pymodbus.client", "opcua": "asyncua"}


class Equipment:
    def open(self, name: str, mount: Mount) -> Board:
        return driver_named(mount.driver)(mount.address, **mount.options)

    def rest(self, seconds: float) -> None:
        """Told how long the rig has been idle, which a real plant knows by itself."""


def preload(types: Iterable[str]) -> None:
    """The libraries that are slow to import, so that no board's time limit pays for that. None touches hardware."""
    for library in {_LIBRARIES[kind] for kind in types if kind in _LIBRARIES}:
        with suppress(ImportError):  # opening the board will say so
            import_module(library)


def lock_for(device: str | None) -> Path:
    """The file that stands for a device on a cable, or else for the boards of this machine."""
    shared = Path(os.environ.get("PLANTLOOP_LOCKS") or "/run/lock")
    name = hashlib.sha256(device.encode(errors="replace")).hexdigest()[:16] if device else "bus"
    return (shared if os.access(shared, os.W_OK) else Path(tempfile.gettempdir())) / f"plantloop-{name}.lock"


def claim_boards(rig: Rig) -> None:
    """The kernel itself gives each of the Pi's pins to one process."""
    for device in {mount.device for mount in rig.boards.values() if mount.driver != "gpio"}:
        claim(lock_for(device))


def claim(lock: Path) -> None:
    """Until this process ends. Two users of a bus would read each other's bytes, and undo each other's safe state."""
    _locked(lock, fcntl.LOCK_NB)


@contextmanager
def queue_for(devices: Iterable[str]) -> Iterator[None]:
    """Processes of this machine get their turns. All take their locks in one order, so no two wait for each other."""
    with ExitStack() as turns:
        for device in sorted(set(devices)):
            turns.callback(os.close, _locked(lock_for(f"the turn at {device}"), 0))
        yield


def _locked(lock: Path, flags: int) -> int:
    try:
        handle = os.open(lock, os.O_RDONLY | (0 if lock.exists() else os.O_CREAT), 0o644)
        fcntl.flock(handle, fcntl.LOCK_EX | flags)
    except BlockingIOError:
        raise PlantError(f"another process owns the boards, and holds {lock}. Is an agent running?") from None
    except OSError as error:
        raise PlantError(f"{lock}: cannot use it to lock the boards: {error.strerror}") from None
    return handle
