"""The agent: it checks what clients ask against the rig's own limits, and passes the rest to the sequencer."""

import logging
import secrets
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from time import monotonic, sleep
from typing import Any

import zmq

from plantloop.errors import InputError
from plantloop.hil import systemd
from plantloop.hil.journal import Journal
from plantloop.hil.latch import HOW_TO_RESET, TOLD, Latch
from plantloop.hil.link import Server
from plantloop.hil.messages import Message, RefusedError, decode, field, numbers, optional
from plantloop.hil.plan import Plan, as_json, plan_in
from plantloop.hil.rig import Channel, Rig
from plantloop.hil.supervisor import Supervisor
from plantloop.hil.timed import WATCH

_log = logging.getLogger("plantloop.rig")
# Seconds for a host to read why its run ended, since ZeroMQ drops what is unread when a link closes.
_LAST_WORD = 0.5


@dataclass
class _Run:
    """`row` is the last that was sent, and `answered` the last that has had a command."""

    id: str
    client: bytes
    plan: Plan
    sequence: int
    journal: Journal | None
    row: int = -1
    answered: int = -1


class Agent:
    def __init__(
        self,
        rig: Rig,
        server: Server,
        supervisor: Supervisor,
        latch: Latch,
        *,
        is_emulated: bool,
        logs: Path | None = None,
    ) -> None:
        self._rig, self._server, self._supervisor = rig, server, supervisor
        self._is_emulated, self._logs = is_emulated, logs
        self._run: _Run | None = None
        self._next_run = secrets.token_hex(8)  # each id starts one run, so no start can be replayed
        self._want_safe: list[bytes] = []
        self._latch = latch
        # Each with its token. The first holds the rig, and the others queue.
        self._suites: dict[bytes, str] = {}
        self._handlers = {
            "hello": self._hello,
            "start": self._start,
            "command": self._command,
            "stop": self._stop,
            "safe": self._safe,
            "reset": self._reset,
            "hold": self._hold,
            "release": self._release,
        }

    def serve(self, on_ready: Callable[[], None], is_over: Callable[[], bool]) -> str | None:
        """Until it is over. Then leave the rig safe, or say why it may not be."""
        systemd.notify("READY=1")
        pulsed = 0.0
        try:
            on_ready()
            while not is_over():
                zmq.select([self._server.socket, self._supervisor.fileno()], [], [], WATCH / 2)
                for event in self._supervisor.events():
                    self._hear(event)
                for client, data in self._server.received():
                    self._handle(client, data)
                if monotonic() - pulsed >= WATCH:
                    self._pulse()
                    pulsed = monotonic()
        finally:
            failure = self._supervisor.close()
            run = self._run
            for event in self._supervisor.unheard:
                self._hear(event)
            self._end(run.id if run else None, "the agent was stopped", failure)
            if run:
                sleep(_LAST_WORD)
        return failure

    def _pulse(self) -> None:
        """The watchdog is fed only here, which a sequencer that cannot be kept alive never lets us reach."""
        self._supervisor.send("pulse")
        systemd.notify("WATCHDOG=1")
        if self._run and not self._server.send(self._run.client, "pulse"):
            self._supervisor.send("stop", "the host was lost")

    def _hear(self, event: tuple[Any, ...]) -> None:
        run = self._run
        match event:
            case ("row", row, values, profile, inputs) if run:
                run.row = row
                self._server.send(
                    run.client, "row", run=run.id, row=row, values=values, profile=profile, applied=inputs
                )
                if run.journal:
                    run.journal.add(row, values, inputs)
            case ("lost", failure) if self._holder():
                self._stop_for_good(failure)
            case ("ended", run_id, cause, failure, latches):
                if latches:
                    self._stop_for_good(cause)
                self._end(run_id, cause, failure)
            case ("replaced", why, failure):
                _log.warning("%s, and process %d has taken its place", why, self._supervisor.pid)
                self._end(run.id if run else None, why, failure)

    def _end(self, run_id: str | None, cause: str | None, failure: str | None) -> None:
        if failure:
            _log.error("THE RIG MAY NOT BE SAFE: %s", failure)
            if self._run:
                self._stop_for_good(failure)
        latched = bool(self._latch.cause)
        if self._run and self._run.id == run_id:
            _log.info("run %s ended%s", run_id, f": {cause}" if cause else "")
            self._server.send(
                self._run.client, "ended", run=run_id, cause=cause, failure=failure, latched=latched
            )
            if self._run.journal:
                self._run.journal.close()
            self._run = None
        while self._want_safe and not self._run:
            self._server.send(self._want_safe.pop(), "safe", failure=failure, latched=latched)

    def _stop_for_good(self, cause: str) -> None:
        if not self._latch.cause:
            _log.warning("the rig stays stopped until it is reset: %s", cause)
        self._latch.set(cause)

    def _holder(self) -> bytes | None:
        """A hold ends with its connection."""
        for client in list(self._suites):
            if self._server.send(client, "pulse"):
                return client
            del self._suites[client]
        return None

    def _handle(self, client: bytes, data: bytes) -> None:
        try:
            message = decode(data)
            if message["type"] not in self._handlers:
                raise RefusedError("malformed", f"no message is of the type {message['type'][:60]!r}")
            if message["type"] != "hello" and field(message, "expires", float) < monotonic():
                raise RefusedError("stale", "the message has expired")
            self._handlers[message["type"]](client, message)
        except RefusedError as refusal:
            _log.warning("refused a message: %r", str(refusal))
            self._server.send(client, "refused", kind=refusal.kind, reason=str(refusal))

    def _hello(self, client: bytes, message: Message) -> None:
        rig = self._rig
        self._server.send(
            client,
            "rig",
            name=rig.name,
            emulated=self._is_emulated,
            real_time=self._supervisor.is_real_time,
            timeout=rig.patience,
            longest_wait=rig.longest_wait,
            warm_up=rig.warm_up,
            next_run=self._next_run,
            inputs=[_described(channel) | {"safe": channel.safe} for channel in rig.inputs],
            outputs=[
                _described(channel) | {"tolerance": channel.tolerance, "grace": channel.grace}
                for channel in rig.outputs
            ],
        )

    def _start(self, client: bytes, message: Message) -> None:
        if self._run or self._want_safe:
            raise RefusedError("busy", "another client is commanding the rig")
        if cause := self._latch.cause:
            raise RefusedError("latched", f"it was stopped by this: {cause}. {HOW_TO_RESET}")
        if (holder := self._holder()) and optional(message, "hold", str) != self._suites[holder]:
            raise RefusedError("busy", "another client's suite holds the rig")
        if field(message, "run", str) != self._next_run:
            raise RefusedError("stale", "the id of that run has been used")
        plan, inputs, sequence = (
            plan_in(message, self._rig),
            numbers(message, "inputs"),
            field(message, "sequence", int),
        )
        plan.check(self._rig, inputs)
        journal = Journal(self._logs, self._next_run, self._rig, plan) if self._logs else None
        self._run, self._next_run = (
            _Run(self._next_run, client, plan, sequence, journal),
            secrets.token_hex(8),
        )
        self._supervisor.send("start", self._run.id, plan, inputs)
        warm_up = self._rig.warm_up if plan.steady else 0
        first = [f", to begin when {' and '.join(plan.ready)} is ready"] * bool(plan.ready)
        first += [f", with a warm-up of {warm_up} cycles"] * bool(warm_up)
        _log.info("run %s started%s", self._run.id, "".join(first))

    def _own_run(self, client: bytes, message: Message) -> _Run:
        run, run_id, sequence = self._run, field(message, "run", str), field(message, "sequence", int)
        if run and run.client != client:
            raise RefusedError("busy", "another client is commanding the rig")
        if not run or run.id != run_id:
            raise RefusedError("stale", "that run is over")
        if sequence <= run.sequence:
            raise RefusedError("stale", f"its sequence number, {sequence}, is not above the last")
        run.sequence = sequence
        return run

    def _command(self, client: bytes, message: Message) -> None:
        run, row, inputs = (
            self._own_run(client, message),
            field(message, "row", int),
            numbers(message, "inputs"),
        )
        run.plan.check(self._rig, inputs)  # first, so that being late does not hide it
        if (
            not max(run.answered + 1, run.row - (run.plan.recipe.delay if run.plan.recipe else 0))
            <= row
            <= run.row
        ):
            raise RefusedError("stale", f"row {row} does not wait for a command")
        run.answered = row
        self._supervisor.send("answer", row, inputs)

    def _stop(self, client: bytes, message: Message) -> None:
        self._own_run(client, message)
        self._supervisor.send("stop", None)

    def _safe(self, client: bytes, message: Message) -> None:
        """Any allowed client may ask for this, at any time."""
        self._want_safe.append(client)
        self._supervisor.send("stop", TOLD)
        if self._run or message.get("latch") or self._holder():
            self._stop_for_good(TOLD)

    def _reset(self, client: bytes, message: Message) -> None:
        cause = self._latch.cause
        try:
            self._latch.reset()
        except InputError as error:
            raise RefusedError("latched", str(error)) from None
        _log.info("the rig was reset")
        self._server.send(client, "reset", cause=cause or None)

    def _hold(self, client: bytes, message: Message) -> None:
        is_free = self._holder() in (None, client) and not self._run
        if is_free or message.get("wait"):
            self._suites.setdefault(client, secrets.token_hex(8))
        if is_free:
            self._server.send(client, "held", hold=self._suites[client])
        else:  # which is not logged, since a client that waits keeps asking
            self._server.send(client, "refused", kind="busy", reason="another client is commanding the rig")

    def _release(self, client: bytes, message: Message) -> None:
        self._suites.pop(client, None)
        self._server.send(client, "held", hold=None)


def _described(channel: Channel) -> dict[str, Any]:
    return {
        "variable": {k: v for k, v in asdict(channel.variable).items() if k not in ("min", "max")},
        "kind": channel.kind,
        "place": channel.place,
        "limits": as_json(channel.limits),
    }
