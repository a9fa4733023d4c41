"""Devices for the drivers to talk to: pymodbus's and asyncua's own servers, and a TCLab's firmware.

Each has `get(channel)` and `put(channel, value)`, which use none of Plantloop's code.
"""

import asyncio
import logging
import os
import select
from pathlib import Path
from threading import Thread

from cables import SerialCable, TcpCable

logging.getLogger("asyncua").setLevel(logging.CRITICAL)
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
PASSWORD = "correct horse"


class _Served:
    def serve(self, start):
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: None)
        Thread(target=self._loop.run_forever, daemon=True).start()
        self.call(start)

    def call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    def close(self):
        self.cable.close()
        self.call(self.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)


class ModbusDevice(_Served):
    """It has the addresses 0 to 299 of each table, and answers as the units 1 and 7."""

    def __init__(self, is_serial=False):
        self.cable = SerialCable() if is_serial else TcpCable()
        self.options = (
            {"serial": self.cable.near, "parity": "none"} if is_serial else {"port": self.cable.near}
        )
        self.serve(self.start(is_serial))

    async def start(self, is_serial):
        from pymodbus.server import ModbusSerialServer, ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        def tables():
            bits = [[SimData(0, values=[False] * 304, datatype=DataType.BITS)] for _ in range(2)]
            return *bits, *([SimData(0, count=300, datatype=DataType.REGISTERS)] for _ in range(2))

        units = [SimDevice(unit, tables()) for unit in (1, 7)]
        self.server = (
            ModbusSerialServer(units, port=self.cable.far, ignore_missing_devices=True)
            if is_serial
            else ModbusTcpServer(units, address=("127.0.0.1", self.cable.far))
        )
        await self.server.serve_forever(background=True)

    def stop(self):
        return self.server.shutdown()

    def _parts(self, channel):
        from pymodbus.client import ModbusTcpClient as Words

        table, address, kind, order = [*channel.split(), "", ""][:4]
        code = 1 + ["coil", "discrete", "holding", "input"].index(table)
        return (
            Words,
            code,
            int(address),
            Words.DATATYPE[kind.upper() or "UINT16"],
            "little" if order else "big",
        )

    def get(self, channel, unit=1):
        words, code, address, kind, order = self._parts(channel)
        found = self.call(self.server.async_getValues(unit, code, address, kind.value[1]))
        return float(found[0] if code < 3 else words.convert_from_registers(found, kind, word_order=order))

    def put(self, channel, value):
        words, code, address, kind, order = self._parts(channel)
        value = value if "float" in channel else round(value)
        sent = [bool(value)] if code < 3 else words.convert_to_registers(value, kind, word_order=order)
        self.call(self.server.async_setValues(1, code, address, sent))


def certify(folder, *names):
    """NAME.der and NAME.pem, by asyncua's own helper."""
    from asyncua.crypto.cert_gen import setup_self_signed_certificate
    from cryptography.x509.oid import ExtendedKeyUsageOID as Use

    for name in names:
        key, certificate = Path(folder, f"{name}.pem"), Path(folder, f"{name}.der")
        uses = [Use.CLIENT_AUTH, Use.SERVER_AUTH]
        asyncio.run(
            setup_self_signed_certificate(key, certificate, f"urn:test:{name}", "localhost", uses, {})
        )


def secured(own, peer):
    return {"certificate": f"{own}.der", "private_key": f"{own}.pem", "peer_certificate": f"{peer}.der"}


class OpcUaDevice(_Served):
    """A node's name ends in its type. With a folder, it wants a secured connection from ours.der, and a password."""

    def __init__(self, channels, folder=None):
        self.cable = TcpCable()
        self.options = {"url": f"opc.tcp://127.0.0.1:{self.cable.near}"}
        if folder:
            certify(folder, "device", "ours")
            Path(folder, "password").write_text(PASSWORD + "\n")
            self.options |= secured("ours", "device") | {"user": "lab", "password_file": "password"}
        else:
            self.options["security"] = "none"
        self.serve(self.start(channels, folder))

    async def start(self, channels, folder):
        from asyncua import Server, ua
        from asyncua.crypto.permission_rules import User, UserRole

        class Users:
            def get_user(self, server, username=None, password=None, certificate=None):
                known = ("lab", PASSWORD, Path(folder, "ours.der").read_bytes())
                return User(UserRole.User) if (username, password, certificate) == known else None

        self.ua, self.server = ua, Server(user_manager=Users() if folder else None)
        await self.server.init()
        await self.server.set_application_uri("urn:test:device")
        self.server.set_endpoint(f"opc.tcp://127.0.0.1:{self.cable.far}")
        kinds = [kind for kind in ua.SecurityPolicyType if (kind.name == "NoSecurity") != bool(folder)]
        self.server.set_security_policy([kind for kind in kinds if "Sha256" in kind.name or not folder])
        if folder:
            await self.server.load_certificate(Path(folder, "device.der"))
            await self.server.load_private_key(Path(folder, "device.pem"))
        await self.server.register_namespace("urn:test:lab")
        for channel in channels:
            node = await self.server.nodes.objects.add_variable(channel, "2:value", self._variant(channel, 0))
            await node.set_writable("fixed" not in channel)
        await self.server.start()

    def stop(self):
        return self.server.stop()

    def _variant(self, channel, value):
        kind = channel.rpartition(".")[2]
        convert = {"Double": float, "Float": float, "Boolean": bool, "String": str}.get(kind, round)
        return self.ua.Variant(convert(value), self.ua.VariantType[kind])

    def get(self, channel):
        return self.server.read_attribute_value(self.ua.NodeId.from_string(channel)).Value.Value

    def put(self, channel, value, status="Good"):
        code = self.ua.StatusCode(getattr(self.ua.StatusCodes, status))
        data = self.ua.DataValue(self._variant(channel, value), StatusCode=code)
        self.call(self.server.write_attribute_value(self.ua.NodeId.from_string(channel), data))


class TcLabDevice:
    """It answers as the list of commands in the kit's firmware says. It misses its first `booting` commands."""

    def __init__(self, booting=0, version="TCLab Firmware 1.4.0 Arduino Uno"):
        self.cable, self._booting, self._version = SerialCable(), booting, version
        self.options = {"serial": self.cable.near}
        self.values = {"Q1": 0.0, "Q2": 0.0, "P1": 200.0, "P2": 100.0, "T1": 21.0, "T2": 21.0}
        self.get, self.put, self._is_gone = self.values.__getitem__, self.values.__setitem__, False
        self._thread = Thread(
            target=self._answer, args=[os.open(self.cable.far, os.O_RDWR | os.O_NOCTTY)], daemon=True
        )
        self._thread.start()

    def _answer(self, port):
        heard = b""
        while not self._is_gone:
            *lines, heard = (
                heard + (os.read(port, 256) if select.select([port], [], [], 0.05)[0] else b"")
            ).split(b"\n")
            for line in lines:
                self._booting -= 1
                if self._booting < 0:
                    os.write(port, f"{self._obey(*line.decode().upper().split())}\r\n".encode())
        os.close(port)

    def _obey(self, command="", value=None):
        if command == "VER":
            return self._version
        if command[:1] in "QP" and command in self.values:
            self.values[command] = min(max(float(value), 0), 100 if command[0] == "Q" else 255)
        elif (command := command.replace("R", "Q")) not in self.values:
            self.values.update(Q1=0.0, Q2=0.0)
            return "Stop"
        return f"{self.values[command]:.2f}"

    def close(self):
        self._is_gone = True
        self._thread.join()
        self.cable.close()


class PinsDevice:
    """The pins of a Pi, as the files that `file_pins.py` keeps. gpiozero finds that by this `environment`."""

    options = {}  # noqa: RUF012

    def __init__(self, folder):
        self.folder, self.cable, self.garbled = Path(folder, "pins"), self, 0
        plugin = self.folder / "file_pins-1.dist-info"
        plugin.mkdir(parents=True)
        (plugin / "METADATA").write_text("Name: file_pins\nVersion: 1\n")
        (plugin / "entry_points.txt").write_text("[gpiozero_pin_factories]\nfiles = file_pins:Factory\n")
        path = os.pathsep.join(
            filter(None, [str(self.folder), str(Path(__file__).parent), os.getenv("PYTHONPATH")])
        )
        self.environment = {"GPIOZERO_PIN_FACTORY": "files", "PINS": str(self.folder), "PYTHONPATH": path}
        self.state = "whole"

    @property
    def state(self):
        return (self.folder / "state").read_text()

    @state.setter
    def state(self, state):
        self._write("state", state)

    def _write(self, name, text):
        (self.folder / f"{name}.next").write_text(text)
        (self.folder / f"{name}.next").replace(self.folder / name)

    def get(self, channel):
        file = self.folder / f"GPIO{channel.split()[1]}"
        return float(file.read_text()) if file.exists() else 0.0

    def put(self, channel, value):
        self._write(f"GPIO{channel.split()[1]}", str(value))

    def close(self):
        """It holds nothing."""
