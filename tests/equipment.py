"""The small rig of rigs.py on other equipment: real drivers, talking to devices that are wired to its plant."""

import time
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event, Lock, Thread

import yaml

from devices import ModbusDevice, OpcUaDevice, PinsDevice, TcLabDevice
from plantloop.harness import load
from plantloop.harness.rigs.rig_file import RigFile
from plantloop.harness.rigs.virtual import EmulatedBoards
from plantloop.harness.scenario.loading import case_of
from plantloop.hil.emulator.bus import Wire
from rigs import ServedRig, within, write_project

KINDS = ("modbus-tcp", "modbus-rtu", "opcua", "tclab-gpio")
# Each signal's board and channel, and the raw number that stands for 1 bar.
_MODBUS = {
    "fill": ("valves", "coil 4"),
    "drain": ("valves", "coil 5"),
    "door": ("analog", "discrete 1"),
    "supply": ("analog", "holding 10 float32", 1),
    "back": ("analog", "holding 20", 1000),
    "p": ("analog", "input 2 int32 low-first", 100_000),
}
_WIRING = {
    "modbus-tcp": _MODBUS,
    "modbus-rtu": _MODBUS,
    "opcua": {
        "fill": ("valves", "ns=2;s=fill.Boolean"),
        "drain": ("valves", "ns=2;s=drain.Boolean"),
        "supply": ("analog", "ns=2;s=supply.Float", 1),
        "back": ("analog", "ns=2;s=back.Int16", 1000),
        "p": ("analog", "ns=2;s=p.Double", 1),
        "door": ("analog", "ns=2;s=door.Boolean"),
    },
    "tclab-gpio": {
        "fill": ("valves", "pin 17"),
        "drain": ("valves", "pin 27"),
        "door": ("valves", "pin 5 pull-up"),
        "supply": ("analog", "Q1", 10),
        "back": ("valves", "pwm 18", 0.2),
        "p": ("analog", "T1", 10),
    },
}


class EquippedRig(ServedRig):
    """Its `boards` take the faults that the emulated ones do."""

    def __init__(self, folder, kind):
        self.folder, self._wiring, self._cleanup = Path(folder).absolute(), _WIRING[kind], ExitStack()
        self.devices = {
            board: self._cleanup.enter_context(closing(self._device(kind, board)))
            for board in ("valves", "analog")
        }
        rig = self._write_rig_file(kind)
        plant = EmulatedBoards(case_of(load(self.folder / "vessel.yaml"), None), rig, 2, self._cleanup)
        plant.prepare({})
        self._wire, self._turn = self._cleanup.enter_context(closing(Wire(plant.emulation.port))), Lock()
        self._rig, self._began, self.is_scanning, self._is_over = rig, time.monotonic(), Event(), False
        self.is_scanning.set()
        self._scanner = Thread(target=self._scan, daemon=True)
        self._scanner.start()
        super().__init__(
            folder, emulate=None, environment=getattr(self.devices["valves"], "environment", None)
        )
        self.boards = self
        within(5, self.is_safe)

    def _device(self, kind, board):
        if kind == "opcua":
            channels = [channel for on, channel, *_ in self._wiring.values() if on == board]
            return OpcUaDevice(channels, self.folder)
        if kind == "tclab-gpio":
            return TcLabDevice() if board == "analog" else PinsDevice(self.folder)
        return ModbusDevice(is_serial=kind == "modbus-rtu")

    def _write_rig_file(self, kind):
        write_project(self.folder)
        data = yaml.safe_load((self.folder / "rig.yaml").read_text())
        types = {
            "analog": kind.split("-")[0],
            "valves": "gpio" if kind == "tclab-gpio" else kind.split("-")[0],
        }
        data["boards"] = {
            name: {"type": types[name], "options": device.options} for name, device in self.devices.items()
        }
        for name, wire in (*data["inputs"].items(), *data["outputs"].items()):
            for key in ("relay", "dac", "adc", "din", "gain", "divider"):
                wire.pop(key, None)
            wire["board"], wire["channel"], *bar = self._wiring[name]
            if bar:
                wire["calibration"] = [[0, 0], [bar[0], 1]]
        (self.folder / "rig.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
        return RigFile(self.folder / "rig.yaml").rig()

    def _scan(self):
        while self.is_scanning.wait() and not self._is_over:
            with self._turn:
                for c in self._rig.inputs:
                    given = {c.terminal: float(self.devices[c.board].get(c.terminal))}
                    self._wire.ask("put", time.monotonic() - self._began, c.board, given)
                for c in self._rig.outputs:
                    self.devices[c.board].put(c.terminal, *self._wire.ask("get", None, c.board, [c.terminal]))
            time.sleep(0.015)

    def ask(self, request, *arguments):
        device = self.devices.get(arguments[0]) if arguments else None
        with self._turn:
            if request in ("unplug", "mute"):
                device.cable.state = "cut" if request == "unplug" else "mute"
            elif request == "garble":
                device.cable.garbled = arguments[1] if arguments[1:] else float("inf")
            elif request == "power":
                for channel in self._rig.inputs:
                    if channel.board == arguments[0]:
                        device.put(channel.terminal, 0)
            else:
                for each in self.devices.values() if request == "mend" else ():
                    each.cable.state, each.cable.garbled = "whole", 0
                return self._wire.ask(request, *arguments)
        return None

    def close(self):
        with self._cleanup:
            try:
                self.stop()
            finally:
                self._is_over = True
                self.is_scanning.set()
                self._scanner.join()
