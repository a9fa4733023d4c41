"""Where a scenario runs, if not simply on its FMU at full speed."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

from plantloop.errors import InputError
from plantloop.harness.requirements.base import Rerun

VIRTUAL = "virtual"


@dataclass(frozen=True)
class Setup:
    """A virtual rig with no `rig` file is wired for its plant. `replay` and `overlay` are traces or folders.

    A study's run `is_watched` for the files that it opens, and on a cluster it has a `directory` to work in.
    """

    rig: Path | None = None
    is_virtual: bool = False
    speed: float | None = None
    replay: Path | None = None
    overlay: Path | None = None
    is_compiled: bool = False
    is_strict: bool = False
    is_watched: bool = False
    directory: Path | None = None
    log: Mapping[str, Any] | None = None  # how to read the replay or the overlay
    waits: bool = False  # for a real rig that is busy
    hold: str | None = None  # the token of the suite that holds a real rig

    @classmethod
    def of(
        cls,
        rig: str | PathLike[str] | None = None,
        speed: float | None = None,
        replay: str | PathLike[str] | None = None,
        overlay: str | PathLike[str] | None = None,
        *,
        compiled: bool = False,
        strict: bool = False,
        log: Mapping[str, Any] | None = None,
        wait: bool = False,
    ) -> Self:
        """From options as users give them. A rig is a file, "virtual", or "virtual:" and a file."""
        is_virtual = isinstance(rig, str) and rig.partition(":")[0] == VIRTUAL
        rig = str(rig).partition(":")[2] or None if is_virtual else rig
        if speed is not None and not 0 < speed < math.inf:
            raise InputError(f"the speed must be positive, not {speed:g}")
        if rig is not None and not is_virtual and speed not in (None, 1):
            raise InputError("a real rig runs in real time, so it takes no speed")
        if replay and (rig or is_virtual or overlay):
            raise InputError("a replay takes the plant's place, so it goes with neither a rig nor an overlay")
        flags = {key: value for key, value in (log or {}).items() if value not in (None, [])}
        if flags and not (replay or overlay):
            flag = next(iter(flags)).replace("_", "-")
            raise InputError(f"--{flag} goes with --replay or --overlay. To change a scenario, use --set.")
        paths = [None if path is None else Path(path) for path in (rig, replay, overlay)]
        for path in paths:
            if path is not None and not os.path.exists(path):  # noqa: PTH110
                raise InputError(f"{path}: there is no such file")
        rig_file, replayed, overlaid = (path and path.absolute() for path in paths)
        return cls(rig_file, is_virtual, speed, replayed, overlaid, compiled, strict, log=flags, waits=wait)

    @property
    def has_rig(self) -> bool:
        return self.is_virtual or self.rig is not None

    @property
    def is_real(self) -> bool:
        return self.has_rig and not self.is_virtual

    @property
    def is_simulated(self) -> bool:
        """Whether the run is the one that baselines and step halving are about."""
        return not self.has_rig and self.replay is None

    @property
    def keeps_time(self) -> bool:
        return self.has_rig or self.speed is not None

    @property
    def has_twin(self) -> bool:
        """Whether each run is made again with the controllers in Python, to compare with."""
        return self.is_compiled and not self.has_rig

    def allows(self, rerun: Rerun | None) -> bool:
        """Whether a requirement that needs this other run means anything here."""
        return rerun is None or self.is_simulated or not (rerun.half_step or rerun.probe or self.replay)
