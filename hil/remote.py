"""The rig as a plant, at the client's end of the link."""

from collections.abc import Callable, Sequence
from typing import Any

from plantloop.contracts import Variable
from plantloop.cyclic import profile_of
from plantloop.errors import UNCONFIRMED, InputError, PlantError
from plantloop.hil.link import Client
from plantloop.hil.messages import Message
from plantloop.hil.plan import Plan
from plantloop.trace import Trace

_REPLACING_SECONDS = 3  # for which the agent may be silent, beyond its timeout, while it replaces a sequencer


def variables_in(description: Message, side: str) -> list[Variable]:
    return [Variable(**channel["variable"]) for channel in description[side]]


class RigPlant:
    """The rig keeps its own time: `advance` sends a command, and waits for the next row.

    A command that comes too late is dropped, and counted in the output rig.late. `prepare` is given the first
    inputs before each run, and `on_start` its first row. `hold` is the token of the suite that holds the rig.
    `applied` has the inputs that really acted in the last sample.
    """

    def __init__(
        self,
        client: Client,
        description: Message,
        plan: Plan,
        profiles: dict[int, Trace] | None = None,
        prepare: Callable[[dict[str, float]], None] | None = None,
        hold: str | None = None,
        on_start: Callable[[dict[str, float]], None] = lambda first: None,
    ) -> None:
        self._prepare, self._hold, self._on_start = prepare, hold, on_start
        self._client, self._plan = client, plan
        self._wired = variables_in(description, "outputs"), variables_in(description, "inputs")
        self.outputs, self.inputs = plan.outputs(self._wired[0]), plan.inputs(self._wired[1])
        self.profiles = {} if profiles is None else profiles
        self._run: str | None = None
        self._values: list[float] = []
        self.applied: list[float] = []

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self.close()
        if self._prepare:
            self._prepare(self._named(inputs))
        self._run, self._row, self._first = self._client.hello()["next_run"], -1, round(time)
        self._client.send(
            "start", run=self._run, plan=self._plan.as_data(), inputs=self._named(inputs), hold=self._hold
        )
        self._await_row()
        self._on_start({v.name: value for v, value in zip(self.outputs, self._values, strict=True)})

    def read(self) -> Sequence[float]:
        return self._values

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        self._client.send("command", run=self._run, row=self._row, inputs=self._named(inputs))
        self._await_row()
        if self._plan.time_of(self._row) == self._plan.duration:
            self._await("ended")  # so that a run passes only if the rig is safe after it

    def close(self) -> None:
        """It raises if the rig has not confirmed its safe state."""
        if self._run:
            self._client.send("stop", run=self._run)
            self._run = None
            while (message := self._receive())["type"] != "ended":
                pass
            if message["failure"]:
                raise PlantError(_ending(message))

    def _receive(self) -> Message:
        if (message := self._client.receive(self._client.timeout + _REPLACING_SECONDS)) is None:
            self._run = None
            raise PlantError(f"the link to the rig at {self._client.address} was lost. {UNCONFIRMED}")
        return message

    def _named(self, inputs: Sequence[float]) -> dict[str, float]:
        return {variable.name: float(value) for variable, value in zip(self.inputs, inputs, strict=True)}

    def _await_row(self) -> None:
        message = self._await("row")
        self._row, self._values, self.applied = message["row"], message["values"], message.get("applied", [])
        if message["profile"]:
            self.profiles[self._first + self._row - 1] = profile_of(*self._wired, message["profile"])

    def _await(self, wanted: str) -> Message:
        while True:
            message = self._receive()
            if message["type"] == "ended":
                self._run = None
                if message["cause"] or message["failure"] or wanted != "ended":
                    raise PlantError(_ending(message))
            if message["type"] == wanted:
                return message
            if message["type"] == "refused" and self._row < 0:
                self._run = None
                kind = InputError if message["kind"] in ("limits", "malformed") else PlantError
                raise kind(f"the rig refused to start: {message['reason']}")
            if message["type"] == "refused" and message["kind"] != "stale":
                raise PlantError(f"the rig refused a command: {message['reason']}")


def _ending(message: Message) -> str:
    cause = f"the rig stopped: {message['cause']}. " if message["cause"] else ""
    if message["failure"]:
        return f"{cause}IT MAY NOT BE SAFE, so cut its power: {message['failure']}"
    return f"{cause}It is in its safe state" + ", and stays so until it is reset" * bool(
        message.get("latched")
    )


def ask(
    client: Client, kind: str, answer: str, patience: float = _REPLACING_SECONDS, **fields: Any
) -> Message:
    """The agent's answer, or its refusal."""
    client.hello(patience)
    client.send(kind, **fields)
    while (message := client.receive(client.timeout + patience)) is not None:
        if message["type"] in (answer, "refused"):
            return message
    raise PlantError("the agent has not confirmed it")
