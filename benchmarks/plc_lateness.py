"""How late a PLC gets its measurements at a sample time of 10 ms, beside a bare sleep-to-deadline loop in the same run.

The PLC is pymodbus's server in another process. It beats every 5 ms. A sample makes two requests of it.
"""

import asyncio
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from time import monotonic, sleep

import numpy as np
from timing import Row

SAMPLE = 0.01
PLANT = """
model Tank
  input Real u;
  output Real y(start=0, fixed=true);
equation
  der(y) = u - y;
end Tank;
"""


async def plc(port: int) -> None:
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    from plantloop.hil.timing import ask_for_real_time

    ask_for_real_time()  # as a real one never waits for a core
    device = SimDevice(1, SimData(0, count=20, datatype=DataType.REGISTERS))
    server = ModbusTcpServer(device, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    print(flush=True)
    while True:
        await server.async_setValues(1, 6, 12, [round(1000 * monotonic()) % 2**16])
        await asyncio.sleep(0.005)


def bare(count: int) -> None:
    from plantloop.hil.timing import ask_for_real_time

    ask_for_real_time()
    began, late = monotonic(), []
    for k in range(1, count + 1):
        sleep(max(began + k * SAMPLE - monotonic(), 0))
        late.append(monotonic() - began - k * SAMPLE)
    print(*late)


def rows(*, is_brief: bool) -> Iterator[Row]:
    from plantloop.harness import run

    count = 200 if is_brief else 3000
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    Path("Tank.mo").write_text(PLANT)
    law = {
        "type": "modbus",
        "port": port,
        "measure": "y",
        "drive": "u",
        "heartbeat": "holding 12",
        "running": "holding 2",
    }
    law |= {
        "measure_at": "holding 0 float32",
        "drive_at": "holding 10 float32",
        "stale_after": 5,
        "timeout": 5,
    }
    scenario = {"plant": {"modelica": "Tank.mo"}, "sample": SAMPLE, "duration": SAMPLE}
    run(scenario)  # which builds the FMU

    with ExitStack() as cleanup:

        def started(*arguments: object) -> subprocess.Popen:
            command = [sys.executable, __file__, *map(str, arguments)]
            process = cleanup.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            cleanup.callback(process.kill)
            return process

        started("plc", port).stdout.readline()
        peer = started("bare", count)
        record = ["pace.lateness", "modbus.compute_time"]
        result = run(scenario | {"duration": count * SAMPLE, "controllers": [law], "record": record})
        assert result.error is None, result.error
        theirs = np.array(peer.stdout.read().split(), dtype=float)
    began, exchange = (result.trace[name][1:] for name in record)
    for title, ours in (
        ("A PLC's sample begins late by, 99th percentile", began),
        ("The PLC has confirmed its measurements after", began + exchange),
    ):
        yield Row(
            title, np.percentile(ours, 99), "A bare loop at the same priority", np.percentile(theirs, 99)
        )


if __name__ == "__main__":
    if sys.argv[1] == "plc":
        asyncio.run(plc(int(sys.argv[2])))
    else:
        bare(int(sys.argv[2]))
