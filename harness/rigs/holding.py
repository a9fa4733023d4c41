"""A suite's hold on a real rig, which keeps other clients off it between the cases."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Event

from plantloop.errors import PlantError
from plantloop.harness.judging.recording import Start
from plantloop.harness.rigs.rig_file import RigFile
from plantloop.hil.link import Client
from plantloop.hil.remote import ask

_POLL = 0.5  # seconds


class Hold:
    """It is taken for the first case, and ends with `close` or with this process."""

    def __init__(self, rig: Path, flag: str = "--wait") -> None:
        """The `flag` is the one by which its user would queue."""
        self._rig, self._flag = rig, flag
        self._first: Start | None = None
        self._client: Client | None = None

    def token(self, stop: Event, on_waiting: Callable[[], None] | None) -> str | None:
        """What a start must show. Ask before each case, since the agent may have been restarted.

        With `on_waiting`, it queues for a busy rig until `stop` is set.
        """
        self._client = self._client or Client(RigFile(self._rig).address())
        while True:
            answer = ask(self._client, "hold", "held", wait=on_waiting is not None)
            if answer["type"] == "held" or answer["kind"] == "malformed":  # an older agent knows no holds
                return answer.get("hold")
            if on_waiting:
                on_waiting()
            if on_waiting is None or stop.wait(_POLL):
                raise PlantError(
                    f"the rig refused to start: {answer['reason']}. To queue for it, give {self._flag}"
                )

    def first_start(self, start: Start) -> Start | None:
        """That of the first run that has begun under this hold, which may be the one given."""
        self._first = self._first or (start if start.readings else None)
        return self._first

    def close(self) -> None:
        if client := self._client:
            self._client = None
            with suppress(PlantError):
                ask(client, "release", "held", patience=0.5)
            client.close()
