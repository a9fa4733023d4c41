"""What the drivers share whose device is at the end of a cable, and can restart or have another master."""

import os
from collections.abc import Collection, Hashable, Mapping
from time import sleep

from plantloop.hil.board import Board, BoardError

_SCAN = 0.05  # seconds that a device may take to show what has been written to it


class Cabled(Board):
    """A driver notes what it has written in `_held`, and `check` reads that back."""

    def __init__(self, address: int, *, read_back: bool = True) -> None:
        super().__init__(address)
        self._held: dict[str, float] = {}
        self._reads_back = read_back

    @classmethod
    def cells_of(cls, channel: str) -> Collection[Hashable]:
        """What it takes up in the device. No two channels of a rig may share any."""
        return [channel]

    def _outputs(self) -> Mapping[str, float | BoardError]:
        """Those of `_held`, as the device has them now."""
        return dict(zip(self._held, self.read_channels(list(self._held)), strict=True))

    def check(self) -> None:
        if self._held and self._change():
            sleep(_SCAN)
            if change := self._change():
                raise BoardError(change)

    def _change(self) -> str | None:
        for channel, found in self._outputs().items():
            if self._reads_back and found != self._held[channel]:
                shown = found if isinstance(found, BoardError) else f"{found:.7g}"
                return f"its {channel} reads back as {shown}, not {self._held[channel]:.7g}"
        return None


def why_no_port(port: str) -> str:
    if not os.path.exists(port):  # noqa: PTH110
        return "there is no such port. Is it plugged in?"
    if not os.access(port, os.R_OK | os.W_OK):
        return "this user may not open the port. Join the group dialout"
    return "the port cannot be opened with these settings, or another program has it"
