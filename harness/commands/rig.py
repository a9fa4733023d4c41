"""The rig commands: init, keygen, serve, check, safe and reset. ZeroMQ is imported only when one is used."""

import getpass
import logging
import re
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from plantloop.dependencies import require
from plantloop.errors import InputError, PlantError, PlantloopError
from plantloop.files import write_text
from plantloop.harness.commands import FAILED, FAILED_TO_RUN, terminal
from plantloop.harness.commands.options import option
from plantloop.harness.reports.summary import printable
from plantloop.harness.scenario.loading import case_of, load
from plantloop.harness.scenario.setup import VIRTUAL, Setup

app = typer.Typer(
    help="Set up, serve, check and stop a hardware rig.", no_args_is_help=True, rich_markup_mode=None
)
RigPath = Annotated[Path, typer.Argument(metavar="RIG", help="The rig file.")]
Folder = Annotated[Path, option("--dir DIR", "Where to write.")]
_PLANTLOOP = [sys.executable, "-m", "plantloop.harness"]
_DEFAULT = Path("rig.yaml")


@app.command()
def init(folder: Folder = Path()) -> None:
    """Write the thesis's rig file to start from, and a systemd unit that serves it. A file that exists is kept."""
    from plantloop.harness.rigs.rig_file import SHIPPED_RIG
    from plantloop.hil import systemd

    rig = folder / _DEFAULT
    unit = systemd.unit(_PLANTLOOP, str(rig.absolute()), getpass.getuser())
    for path, text in (
        (rig, SHIPPED_RIG.read_text(encoding="utf-8")),
        (folder / "plantloop-rig.service", unit),
    ):
        if path.exists():
            terminal.say(f"Kept {path}")
        else:
            write_text(path, text)
            terminal.say(f"Wrote {path}")


@app.command()
def keygen(
    names: Annotated[
        list[str] | None, typer.Argument(help="Whose keys to make. By default, agent and host.")
    ] = None,
    folder: Folder = Path("keys"),
) -> None:
    """Make key pairs for the link. NAME.key goes to the other end, and NAME.key_secret stays here."""
    from plantloop.hil import keys

    for name in names or ("agent", "host"):
        if not re.fullmatch(r"[\w-]+", name):
            raise InputError(
                f'a key\'s name is letters, digits, - and _, not "{name}". Give its folder with --dir.'
            )
        terminal.say("Wrote " + " and ".join(map(str, keys.generate(folder / name))))
    if not (folder / ".gitignore").exists():
        write_text(folder / ".gitignore", "*.key_secret\n")


@app.command()
def serve(
    path: RigPath = _DEFAULT,
    log: Annotated[Path | None, option("DIR", "Keep a CSV file of each run here, as it goes.")] = None,
    scenario: Annotated[
        str | None, option("--run SCENARIO", "Run this in a second process here, and then stop.")
    ] = None,
    case: Annotated[str | None, option("NAME", "With --run: run only this case.")] = None,
    out: Annotated[Path, option("--out -o DIR", "With --run: write the results here.")] = Path("results"),
    emulate: Annotated[
        str | None, option("SCENARIO", "Use emulated boards, wired to this scenario's plant.")
    ] = None,
    speed: Annotated[float | None, option("X", "With --emulate: run this much faster.")] = None,
) -> None:
    """Run the agent, on the machine that has the boards."""
    from plantloop.harness.rigs.rig_file import RigFile
    from plantloop.harness.rigs.virtual import EmulatedBoards
    from plantloop.hil.service import Service

    Setup.of(VIRTUAL if emulate else path, speed)
    file = RigFile(path)
    rig, link, (keys, allowed) = file.rig(), file.spec.link, file.agent_keys()
    if scenario:
        load(scenario, cases=[case] if case else None)  # its mistakes show before the boards are touched
        file.address()
        require("plotly", "the report")
    elif case:
        raise InputError("--case goes with --run")
    try:
        (log or Path()).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{log}: cannot write it: {error.strerror}") from None
    logging.basicConfig(format="%(asctime)s %(message)s", stream=sys.stdout)
    logging.getLogger("plantloop.rig").setLevel(logging.INFO)
    controllers: list[subprocess.Popen[bytes]] = []

    def start_controller(port: int) -> None:
        if scenario:
            options = [f"--rig={path.absolute()}", f"--out={out}", *([f"--case={case}"] if case else [])]
            controllers.append(subprocess.Popen([*_PLANTLOOP, "run", *options, "--", scenario]))

    with ExitStack() as cleanup:
        emulation = None
        if emulate:
            loaded = load(emulate)
            first = case_of(loaded, next(iter(loaded.cases), None))
            boards = EmulatedBoards(first, rig, speed or 1.0, cleanup)
            boards.prepare({channel.name: channel.variable.start for channel in rig.inputs})
            emulation = boards.emulation._replace(lives_on=True)
            terminal.say(f"The boards are emulated, on port {emulation.port}")
        cleanup.callback(lambda: [process.wait() for process in controllers])
        service = Service(
            rig, link.listen, link.port, keys, allowed, emulation, log, file.latch(is_emulated=bool(emulate))
        )
        service.run(start_controller, lambda: any(process.poll() is not None for process in controllers))
    for process in controllers:
        raise typer.Exit(process.returncode if process.returncode >= 0 else FAILED_TO_RUN)


@app.command()
def check(
    rig: Annotated[str, typer.Argument(metavar="RIG", help='The rig file, or "virtual".')] = str(_DEFAULT),
    seconds: Annotated[float, option("S", "How long each input is held.", min=0.1, max=60)] = 2.0,
    yes: Annotated[bool, option("--yes", "Exercise every input without asking.")] = False,
) -> None:
    """Walk through the wiring, by way of the agent: read each output, and set each input in turn."""
    from plantloop.harness.commands.wiring_check import walk
    from plantloop.harness.rigs.rig_file import SHIPPED_RIG, RigFile
    from plantloop.harness.rigs.virtual import VirtualRig
    from plantloop.hil.link import Client

    with ExitStack() as cleanup:
        if rig == VIRTUAL:
            virtual = VirtualRig(
                case_of(load("rpsa/baseline"), None), RigFile(SHIPPED_RIG).rig(), 1.0, cleanup
            )
            virtual.prepare({})
        address = virtual.address if rig == VIRTUAL else RigFile(Path(rig)).address()
        client = cleanup.enter_context(closing(Client(address)))
        doubts = walk(client, seconds, None if yes else lambda question: typer.confirm(printable(question)))
    if doubts:
        terminal.say(f"Not confirmed: {', '.join(doubts)}. The rig is in its safe state.", "red")
        raise typer.Exit(FAILED)
    terminal.say(
        ("Every board answers" if yes else "Every wire is confirmed") + ". The rig is in its safe state.",
        "green",
    )


@app.command()
def safe(
    path: RigPath = _DEFAULT,
    direct: Annotated[bool, option("--direct", "Ask no agent: write to this machine's boards.")] = False,
    latch: Annotated[bool, option("--latch", "Keep even an idle rig stopped until it is reset.")] = False,
) -> None:
    """Put the rig in its safe state, and end any run. If it is here and no agent answers, write to its boards."""
    from plantloop.harness.rigs.rig_file import RigFile
    from plantloop.hil.equipment import claim_boards, preload
    from plantloop.hil.latch import HOW_TO_RESET, TOLD, Latch
    from plantloop.hil.link import Client
    from plantloop.hil.remote import ask
    from plantloop.hil.station import Station

    file, way, failure, is_latched = RigFile(path), "through its agent", None, False
    if not direct:
        try:
            with closing(Client(file.address())) as client:
                answer = ask(client, "safe", "safe", latch=latch)
                failure, is_latched = (
                    answer.get("failure") or answer.get("reason"),
                    bool(answer.get("latched")),
                )
        except PlantloopError as error:
            failure, direct = str(error), file.spec.link.host in ("127.0.0.1", "::1", "localhost")
            terminal.say(failure if direct else "On the Pi itself, --direct writes to its boards.", "yellow")
    if direct:
        try:
            rig, way = file.rig(with_rules=False), "to this machine's boards"
            preload(mount.driver for mount in rig.boards.values())
            claim_boards(rig)
            with closing(Station(rig)) as station:
                failure = station.make_safe()
        except PlantloopError as error:
            failure = str(error)
        is_latched = latch and Latch(file.latch()).set(TOLD)
    if failure:
        raise PlantError(f"THE RIG MAY NOT BE SAFE, so cut its power: {failure}")
    terminal.say(f"The rig is in its safe state, as written {way}.", "green")
    if is_latched:
        terminal.say(f"It stays stopped. {HOW_TO_RESET}")
    elif latch:
        raise PlantError(
            "it could NOT be latched. Update its agent, or let the rig file's folder be written to"
        )


@app.command()
def reset(path: RigPath = _DEFAULT) -> None:
    """Let a rig that was stopped start again. It switches nothing on."""
    from plantloop.harness.rigs.rig_file import RigFile
    from plantloop.hil.link import Client
    from plantloop.hil.remote import ask

    with closing(Client(RigFile(path).address())) as client:
        answer = ask(client, "reset", "reset")
    if answer["type"] == "refused":
        reason = "its agent is too old to latch" if answer["kind"] == "malformed" else answer["reason"]
        raise PlantError(f"the rig was not reset: {reason}")
    terminal.say(
        f"The rig is reset. It was stopped by this: {answer['cause']}"
        if answer["cause"]
        else "The rig was not latched."
    )
