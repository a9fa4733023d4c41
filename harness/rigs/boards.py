"""A rig file's `boards`: the options of those that Plantloop has drivers for."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.field_buses import Connection, ModbusKeys, OpcUaKeys
from plantloop.harness.formats.spec import Positive, Spec, Text, validate
from plantloop.hil.board import PLATES
from plantloop.hil.drivers.plates import ADDRESSES
from plantloop.hil.rig import Mount


class BoardSpec(Spec):
    type: Text
    address: int = 0
    options: dict[str, Any] = {}


class _ReadBack(Connection):
    read_back: bool = True

    def arguments(self, folder: Path) -> dict[str, Any]:
        return super().arguments(folder) | {"read_back": self.read_back}


class _Modbus(_ReadBack, ModbusKeys): ...


class _OpcUa(_ReadBack, OpcUaKeys): ...


class _TcLab(Connection):
    serial: Text
    max_power: Annotated[list[Annotated[int, Field(ge=0, le=255)]], Field(min_length=2, max_length=2)] = [
        200,
        100,
    ]

    @property
    def device(self) -> str:
        return self.serial

    def arguments(self, folder: Path) -> dict[str, Any]:
        return {"serial": str(path_from(folder, self.serial)), "max_power": self.max_power}


class _Gpio(Connection):
    frequency: Annotated[Positive, Field(le=10_000)] = 100.0

    @property
    def device(self) -> str:
        return "the Pi's pins"

    def arguments(self, folder: Path) -> dict[str, Any]:
        return {"frequency": self.frequency}


_OPTIONS: dict[str, type[Connection]] = {"modbus": _Modbus, "opcua": _OpcUa, "tclab": _TcLab, "gpio": _Gpio}


def mount_of(spec: BoardSpec, folder: Path, where: Where) -> Mount:
    if spec.type in PLATES and (spec.address not in ADDRESSES or spec.options):
        raise where.error(f"a {spec.type} has an address from 0 to 7, and no options")
    if spec.type not in _OPTIONS:
        source, _, attribute = spec.type.rpartition(":")
        driver = f"{path_from(folder, source)}:{attribute}" if source.endswith(".py") else spec.type
        return Mount(driver, spec.address, spec.options)
    options, address = validate(_OPTIONS[spec.type], spec.options, where.at("options")), spec.address
    if isinstance(options, ModbusKeys):
        address = address if "address" in spec.model_fields_set else 1
        if cause := options.why_not(address):
            raise where.at("address").error(cause)
    elif address:
        raise where.at("address").error(f"a {spec.type} has no address")
    with where.at("options").blaming():
        return Mount(spec.type, address, options.arguments(folder), options.device)
