"""A program that plays a PLC with a PI controller, through pymodbus or asyncua and none of Plantloop's code.

Its arguments are a kind, its role, a port and a fault, which begins half a second into a run. It scans every 5 ms.
"""

import asyncio
import logging
import os
import sys
import threading
import time

MODBUS = {
    "y": "holding 0 int16",
    "r": "holding 1 float32",
    "u": "holding 10 float32",
    "beat": "holding 12",
    "on": "coil 0",
}
OPCUA = {"y": "ns=2;s=y.Double", "r": "ns=2;s=r.Double", "u": "ns=2;s=u.Float", "beat": "ns=2;s=beat.UInt16"}
OPCUA["on"] = "ns=2;s=on.Boolean"


class ModbusClient:
    def __init__(self, port):
        from pymodbus.client import ModbusTcpClient

        self.client = ModbusTcpClient("127.0.0.1", port=port, retries=0)

    def get(self, channel):
        table, address, *kind = channel.split()
        if table == "coil":
            return self.client.read_coils(int(address)).bits[0]
        kind = self.client.DATATYPE[kind[0].upper()]
        words = self.client.read_holding_registers(int(address), count=kind.value[1]).registers
        return self.client.convert_from_registers(words, kind)

    def put(self, channel, value):
        _, address, kind = [*channel.split(), "uint16"][:3]
        self.client.write_registers(
            int(address), self.client.convert_to_registers(value, self.client.DATATYPE[kind.upper()])
        )


class OpcUaClient:
    def __init__(self, port):
        from asyncua import Client, ua

        self.ua, self.loop = ua, asyncio.new_event_loop()
        self.client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=1)
        self.client.application_uri = "urn:test:plc"
        files = "plc.der,plc.pem,ours.der"
        self.loop.run_until_complete(
            self.client.set_security_string(f"Basic256Sha256,SignAndEncrypt,{files}")
        )
        self.loop.run_until_complete(self.client.connect())

    def get(self, channel):
        return self.loop.run_until_complete(self.client.get_node(channel).read_value())

    def put(self, channel, value):
        kind = self.ua.VariantType[channel.rpartition(".")[2]]
        self.loop.run_until_complete(self.client.get_node(channel).write_value(value, kind))


def link_for(kind, role, port):
    if role == "client":
        return {"modbus": ModbusClient, "opcua": OpcUaClient}[kind](port)
    from devices import ModbusDevice, OpcUaDevice

    device = ModbusDevice() if kind == "modbus" else OpcUaDevice(OPCUA.values())
    print(device.cable.far, flush=True)
    return device


def main(kind, role, port, fault):
    logging.disable()
    names, link, beat, integral, began, last = MODBUS if kind == "modbus" else OPCUA, None, 0, 0.0, None, 0.0
    while True:
        try:
            link = link or link_for(kind, role, int(port))
            is_on, now = link.get(names["on"]), time.monotonic()
            error = link.get(names["r"]) - link.get(names["y"]) / (1000 if kind == "modbus" else 1)
            if began and not is_on and fault == "dies after a run":
                threading.Timer(0.1, os._exit, [0]).start()
            began = (began or now) if is_on else None
            integral, last = (integral + error * min(now - last, 0.05) / 0.5) * is_on, now
            if began and now - began > 0.5 and fault in ("dies", "freezes"):
                os._exit(0) if fault == "dies" else time.sleep(60)
            if fault != "idle":
                link.put(names["u"], (-1.0 if fault == "reversed" else 1.0) * (error + integral) * is_on)
            link.put(names["beat"], beat := (beat + 1) % 65536)
        except Exception:  # the server is not there yet, or no longer
            link = None
            time.sleep(0.05)
        time.sleep(0.005)


if __name__ == "__main__":
    main(*sys.argv[1:])
