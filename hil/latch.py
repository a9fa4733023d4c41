"""Why a rig was stopped, kept until someone resets it."""

import json
import logging
import os
from pathlib import Path
from time import strftime

from plantloop.errors import InputError
from plantloop.files import replacing

TOLD = "the rig was told to go to its safe state"
HOW_TO_RESET = "Once it is fit to run, give  plantloop rig reset"
_log = logging.getLogger("plantloop.rig")


class Latch:
    """It is set for as long as its file exists, whatever that holds. With no `path`, it ends with this object."""

    def __init__(self, path: Path | None = None) -> None:
        self._path, self._unwritten = path, ""

    @property
    def cause(self) -> str:
        if self._path is None or self._unwritten:
            return self._unwritten
        try:
            kept = json.loads(self._path.read_bytes())
            return f"{kept['cause']} (at {kept['time']})"
        except FileNotFoundError:
            return ""
        except (OSError, ValueError, LookupError, TypeError):
            return f"a cause that cannot be read from {self._path}"

    def set(self, cause: str) -> bool:
        """The first cause stays. Whether it will outlive this process."""
        if not self.cause:
            try:
                if self._path:
                    with replacing(self._path) as draft, draft.open("w", encoding="utf-8") as file:
                        json.dump(
                            {"format": 1, "cause": cause, "time": strftime("%Y-%m-%d %H:%M:%S %Z")}, file
                        )
                        file.flush()
                        os.fsync(file.fileno())
                    return True
            except InputError as error:
                _log.error("the stop will be forgotten when this process ends: %s", error)
            self._unwritten = cause
        return not self._unwritten

    def reset(self) -> None:
        try:
            if self._path and self._path.exists():
                self._path.unlink()
        except OSError as error:
            raise InputError(f"{self._path}: cannot remove it: {error.strerror}") from None
        self._unwritten = ""
