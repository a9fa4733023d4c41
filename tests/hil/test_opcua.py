"""The OPC UA driver against asyncua's server, which wants a certificate that it knows and a password."""

import math
from contextlib import closing
from pathlib import Path

import pytest

from devices import PASSWORD, OpcUaDevice, certify
from plantloop import InputError
from plantloop.hil import BoardError
from rigs import station_of

pytestmark = pytest.mark.long
VALUES = {"Double": 0.1, "Float": 2.5, "Int16": -3, "UInt32": 4_000_000_000, "Byte": 255, "Boolean": 1}
NODES = [f"ns=2;s=x.{kind}" for kind in (*VALUES, "String")] + ["ns=2;s=fixed.Double"]
X = NODES[0]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with closing(OpcUaDevice(NODES, folder := tmp_path_factory.mktemp("opcua"))) as found:
        yield found, folder


@pytest.fixture
def device(served, monkeypatch):
    monkeypatch.chdir(served[1])
    return served[0]


def rig_on(device, inputs=(), outputs=(), **options):
    wires = [
        {f"{key} {channel}": {"board": "io", "channel": channel, key: [-1e10, 1e10]} for channel in channels}
        for key, channels in (("limits", inputs), ("valid", outputs))
    ]
    options = {key: value for key, value in (device.options | options).items() if value is not None}
    return station_of({"io": {"type": "opcua", "options": options}}, *wires)


@pytest.mark.parametrize(
    ("security", "policy"),
    [("sign-and-encrypt", "Basic256Sha256"), ("sign", "Aes128Sha256RsaOaep"), (None, "Aes256Sha256RsaPss")],
)
def test_each_node_is_written_as_its_own_type(device, security, policy):
    nodes = NODES[: len(VALUES)]
    with rig_on(
        device, nodes, [X, "nsu=urn:test:lab;s=fixed.Double"], security=security, policy=policy
    ) as station:
        assert station.failure is None
        station.write(
            {
                f"limits {node}": value + 0.3 * ("Int16" in node)
                for node, value in zip(nodes, VALUES.values(), strict=True)
            }
        )
        assert list(map(device.get, nodes)) == list(station.applied.values()) == list(VALUES.values())
        assert station.read() == [0.1, 0]
        with pytest.raises(BoardError, match=r"256 does not fit in .*, which is of the type Byte"):
            station.write(station.applied | {"limits ns=2;s=x.Byte": 256})


def test_nothing_can_be_read_on_the_cable(device, monkeypatch):
    seen, carried = [], device.cable.carried
    monkeypatch.setattr(
        device.cable, "carried", lambda data, is_answer: seen.append(data) or carried(data, is_answer)
    )
    for security, shows in (("sign", True), ("sign-and-encrypt", False)):
        seen.clear()
        with rig_on(device, [X], security=security):
            assert (b"x.Double" in b"".join(seen), PASSWORD.encode() in b"".join(seen)) == (shows, False)


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_status_that_is_not_good_is_an_invalid_reading(device, status):
    with rig_on(device, outputs=[X, "ns=2;s=x.String", "ns=2;s=absent"]) as station:
        device.put(X, 5, status)
        assert list(map(str, station.read())) == [
            f"its status is {status}",
            "it holds a str, not a number",
            "its status is BadNodeIdUnknown",
        ]
        device.put(X, math.inf)
        assert station.read()[0] == math.inf


@pytest.mark.parametrize(
    ("node", "cause"),
    [
        ("fixed.Double", "BadUserAccessDenied"),
        ("x.String", "of the type String"),
        ("absent", "s=absent: .*BadNodeIdUnknown"),
    ],
)
def test_an_input_that_cannot_be_written_is_not_safe(device, node, cause):
    with rig_on(device, [f"ns=2;s={node}"]) as station, pytest.raises(BoardError, match=cause):
        raise BoardError(station.failure)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"peer_certificate": "stranger.der"}, "peer_certificate is its own"),
        ({"certificate": "stranger.der", "private_key": "stranger.pem"}, "BadUserAccessDenied"),
        ({"private_key": "stranger.pem"}, "stranger.pem: it is not the key of"),
        ({"certificate": "password"}, "password: expected a certificate"),
        ({"password_file": None, "password_env": "WRONG"}, "Check the user and the password"),
        ({"password_file": None, "password_env": PASSWORD}, "the environment has no variable"),
        ({"password_file": PASSWORD}, "password_file names: cannot read it"),
    ],
)
def test_wrong_credentials_are_refused_and_no_secret_is_shown(device, monkeypatch, options, cause):
    certify(Path(), "stranger")
    monkeypatch.setenv("WRONG", PASSWORD.upper())
    with rig_on(device, [X], **options) as station:
        assert cause in station.failure
        assert PASSWORD not in station.failure.lower()


@pytest.mark.parametrize(
    "options",
    [
        {"password": PASSWORD},
        {"url": f"opc.tcp://lab:{PASSWORD}@127.0.0.1:1"},
        {"private_key": f"-----BEGIN {PASSWORD}"},
    ],
)
def test_a_secret_in_the_file_is_refused_without_being_repeated(device, options):
    with (
        pytest.raises(InputError, match="does not belong in this file") as refusal,
        rig_on(device, [X], **options),
    ):
        pass
    assert PASSWORD not in str(refusal.value)
