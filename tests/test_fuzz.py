"""Damaged copies of good files and messages. Each must give a result, or an error that names the file.

The damage is seeded. PLANTLOOP_FUZZ sets the seconds for each reader, in place of a fixed number of copies.
"""

import itertools
import json
import os
import random
import re
import shutil
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from plantloop import InputError, Recipe, Step, Trace
from plantloop.controllers import Domain, ExplicitMpc, LinearMpc, MpcSettings, read_fis
from plantloop.fmus.exporter.front.flattening import flatten
from plantloop.fmus.exporter.problems import pose
from plantloop.fmus.exporter.project import gather
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.watching import watching
from plantloop.harness import load
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.context import Site
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.model_files import read_model
from plantloop.harness.formats.partition_files import read_partition, write_partition
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.formats.transfer_files import Transfers
from plantloop.harness.judging import baselines
from plantloop.harness.plants import source_of
from plantloop.harness.plants.keys import PlantSpec
from plantloop.harness.rigs.rig_file import SHIPPED_RIG, RigFile
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.loading import case_of
from plantloop.harness.signals.resampling import read_log
from plantloop.hil.agent import Agent
from plantloop.hil.latch import Latch
from plantloop.hil.messages import encode
from plantloop.hil.plan import Plan
from plantloop.linear import LinearModel
from support import FIS, MODELS, ROOT, build, write

COPIES = 400
TOKEN = re.compile(rb"[\w.+-]+|\s+|.", re.DOTALL)
VALUES = [
    *b"0 -1 1 2 0.5 1e999 -1e999 1e308 1e-320 .nan .inf NaN Infinity null true [] {} [[]] [null] '' ~ cycle".split(),
    b"9" * 400,
    b"99999999999",
    b'"\\ud800"',
    b'"\\u0000"',
    "é²٣".encode(),
]
MARKS = [*b"[ ] { } : , ; \" ' # & * ! | - ? = << *a &a % \xff \x00".split(), b"\n", b"\t", b"\r", b"[" * 300]


def damaged(data, chance):
    """Half the edits keep the syntax and swap a value, so that the checks behind the parser are reached."""
    tokens = TOKEN.findall(data)
    words = [i for i, token in enumerate(tokens) if token[:1].isalnum() or token[1:2].isdigit()]
    for _ in range(chance.choice([1, 1, 1, 2, 5])):
        word, anywhere, kind = chance.choice(words), chance.randrange(len(tokens)), chance.randrange(8)
        if kind < 4:
            tokens[word] = chance.choice(VALUES) if kind else tokens[chance.choice(words)]
        elif kind == 4:
            tokens[anywhere] += chance.choice(MARKS)
        else:
            end = min(anywhere + chance.choice([1, 2, 3, 10, 10**6]), len(tokens))
            part = b"".join(tokens[anywhere:end])
            tokens[anywhere:end] = [2 * part * (kind == 5), *[b""] * (end - anywhere - 1)]
    return b"".join(tokens)


def copies(samples):
    seconds, began = float(os.environ.get("PLANTLOOP_FUZZ", 0)), time.monotonic()
    for seed in itertools.count() if seconds else range(COPIES):
        if seconds and time.monotonic() - began > seconds:
            return
        yield damaged(samples[seed % len(samples)], random.Random(seed))


def whole_scenarios():
    texts = (path.read_bytes() for path in catalog.shipped().values())
    return [text for text in texts if b"include:" not in text]


def scenario(path):
    found = load(path)
    return [case_of(found, name) for name in found.cases or [None]]


def model(path):
    with counting_in("cycles" if b"cycle" in path.read_bytes() else "s"):
        found = read_model(path)
    try:  # in a scenario, these errors are given the place of the key that names the file
        linear = found.model().discretize(1.0) if isinstance(found, Transfers) else found.model([], [])
        LinearMpc(linear, MpcSettings(sample=1, horizon=3))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def regions():
    tank = LinearModel([[0.9]], [[0.2]], [[1.0]], sample=1)
    mpc = ExplicitMpc(tank, MpcSettings(sample=1, horizon=1, limits=(0, 1)), Domain((0, 2)))
    write_partition(mpc.partition, Path("good.json"))
    return [Path("good.json").read_bytes()]


def baseline(path):
    trace = Trace(["time", "purity"], [[k, 90.0] for k in range(21)], {"purity": "%"})
    with counting_in("cycles"):
        baselines.compare(path, trace, {"purity": baselines.Tolerance(abs=0.1)}, Clock(1, 20, 0, "cycles"))


def modelica(path):
    """All of an export but its C."""
    shutil.copy(path, source := path.with_suffix(".yaml.mo"))
    project = gather(source, None, [MODELS / "Parts"])
    try:
        problems = pose(flatten(project, {}), TableFiles(project))
    except InputError as error:  # a fault may show in the library that the model uses
        raise InputError(f"{path}: {error}") from None
    watching(problems)


def models():
    texts = "".join((MODELS / name).read_text() for name in ("Textbook.mo", "Plants.mo"))
    imports = "import Parts.Electric; import Parts.Shafts.*;"
    found = re.findall(r"^  (model .*?\n)(.*?^  end \w+;)", texts, re.MULTILINE | re.DOTALL)
    return [f"{head}{imports}{body}".encode() for head, body in found]


def systems():
    for name in ("a", "b"):
        shutil.copy(
            build("model M parameter Real k = 1; input Real u; output Real y = k*u; end M;"), f"{name}.fmu"
        )
    return [(ROOT / "tests/cases/system.ssd").read_bytes()]


def system(path):
    shutil.copy(path, source := path.with_suffix(".yaml.ssd"))
    try:
        source_of(PlantSpec(ssp=str(source)), Site(Path(), Where(""), ExitStack(), 1.0))
    except InputError as error:  # a fault may show in an FMU
        raise InputError(f"{path}: {error}") from None


def table(path):
    project = gather(write("M.mo", "model M end M;"), None, [])
    TableFiles(project).table(str(path), "weather", ",", 0)


LOGS = [
    b"time [s],u,y\n" + b"".join(b"%d,%d.5,-%de-1\n" % (k, k % 3, k) for k in range(9)),
    b"Logger 7\n\nDate;u;y\n;W;K\n"
    + b"".join(b"2024-03-13 10:00:0%d;1,%d;2,25\n" % (k, k) for k in range(9)),
]
ROWS = b"".join(b"%d,%d.5,-%de-1\n" % (k, k % 3, k) for k in range(4))
SEGMENT = (
    b"Date,2025/03/14,2025/03/14\nTime,10:00:%d,\nX0,0,0\nDelta_X,1,1\nX_Value,u,y,Comment\n,1,2\n,2,3\n"
)
INSTRUMENTS = [
    b"X,u,y,Start,Increment,\nSequence,Volt,Volt,0,4e-3,\n" + ROWS,
    b"u,y,t0 = -1, tInc = 1e-3\n1,2\n2,3\n",
    b"x-axis,u,y\nsecond,Volt,Volt\n" + ROWS,
    b"Record Length,2,,0,1,,Record Length,2,,0,2\nSource,u,,1,1,,Source,y,,1,3\n",
    b"Record Length,2,,Source,u,y\nSample Interval,1,,Second,Volt,Volt\n,,,0,1,2\n,,,1,2,3\n",
    b"LabVIEW Measurement,\nX_Columns,No\n" + SEGMENT % 10 + SEGMENT % 12,
    b"LabVIEW Measurement,\nX_Value,u,X_Value,y\n0,1,0,2\n1,2,1,3\n",
    b"#1\ndouble test(4,3) # time u y\n" + ROWS,
    b"# index timestamp u y\n0 1700000000000 1 2\n1 1700000001000 2 3\n",
    b"time,u,y\n23:58,1,2\n23:59,2,3\n00:00,2,3\n",
]
TRANSFERS = b'{"format": 1, "transfers": {"y": {"u": {"gain": 2, "time_constants": [3, 4], "delay": 1.5}}}}'
RATIO = b'{"transfers": {"y": {"u": {"num": [2, 1], "den": [3, -4, 0], "delay": 1.5}, "v": {"gain": 1}}}}'
READERS = {
    "scenario": (whole_scenarios, scenario),
    "CSV": (lambda: LOGS, lambda path: read_log(path, ["u"], ["y"])),
    "instrument": (lambda: INSTRUMENTS, lambda path: read_log(path, ["u"], ["y"])),
    "fis": (lambda: [FIS.encode()], lambda path: np.array(read_fis(path)([0.1, 0.2]))),
    "model": (lambda: [(catalog.SHIPPED / "rpsa/models/high.json").read_bytes(), TRANSFERS, RATIO], model),
    "SSP": (systems, system),
    "regions": (regions, lambda path: read_partition(path, 1)),
    "baseline": (lambda: [(catalog.SHIPPED / "rpsa/baselines/baseline.yaml").read_bytes()], baseline),
    "Modelica": (models, modelica),
    "table": (lambda: [(MODELS / "Parts/Resources/weather.txt").read_bytes()], table),
    "rig": (lambda: [SHIPPED_RIG.read_bytes()], lambda path: RigFile(path).rig()),
}


@pytest.mark.parametrize("kind", READERS)
def test_a_damaged_file_gives_a_result_or_a_clear_error(here, kind):
    samples, read = READERS[kind][0](), READERS[kind][1]
    path, crashes, refusals = Path("input.yaml"), {}, []
    for sample in samples:
        path.write_bytes(sample)
        read(path)
    for data in copies(samples):
        path.write_bytes(data)
        try:
            with warnings.catch_warnings(action="ignore"):
                read(path)
        except InputError as error:
            refusals.append(str(error))
        except Exception as error:
            crashes.setdefault(repr(error)[:100], data)
    for i, data in enumerate(crashes.values()):
        Path(f"crash{i}").write_bytes(data)
    assert list(crashes) == [], Path.cwd()
    assert [text for text in refusals if not text.startswith("input.yaml")] == []
    assert refusals


@pytest.mark.parametrize("kind", ["scenario", "model", "regions", "baseline", "rig"])
def test_a_file_of_a_later_format_asks_for_an_upgrade_whatever_its_keys(here, kind):
    later = {"novelty": 1, "format": 3 if kind == "scenario" else 2}
    Path("input.yaml").write_text(json.dumps(later))
    with pytest.raises(InputError, match=r"input.yaml:1: format: .*Upgrade Plantloop"):
        READERS[kind][1](Path("input.yaml"))


def test_a_damaged_message_is_answered_or_refused_and_starts_nothing_beyond_the_rigs_limits():
    rig, sent, started = RigFile(SHIPPED_RIG).rig(), [], []
    server = SimpleNamespace(
        send=lambda client, kind, /, **fields: sent.append(json.loads(encode(kind, **fields)))
    )
    supervisor = SimpleNamespace(send=lambda *order: started.append(order), is_real_time=False)
    plan = Plan(
        1, 5, Recipe([Step("feed", 1, {"feed_valve": 1}), Step("vent", 1, {"vent_valve": 1})], delay=1)
    )
    inputs = {variable.name: 1.0 for variable in plan.inputs([channel.variable for channel in rig.inputs])}
    stamp = {"run": "first", "expires": 1e18}
    start = encode("start", plan=plan.as_data(), inputs=inputs, sequence=1, **stamp)
    others = [
        encode("command", row=0, inputs=inputs, sequence=2, **stamp),
        encode("stop", sequence=2, **stamp),
    ]
    for data in copies([start, start, *others]):
        agent = Agent(rig, server, supervisor, Latch(), is_emulated=True)
        agent._next_run = "first"
        if b'"plan"' not in data:
            agent._handle(b"client", start)
            agent._hear(("row", 0, [], None, []))
        agent._handle(b"client", data)
    assert any(message["type"] == "refused" for message in sent)
    for order in started:
        if order[0] in ("start", "answer"):
            assert all(0 <= value <= 100 for value in order[-1].values())
