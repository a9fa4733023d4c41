"""A real scheduler and workers on loopback. The workers have folders and caches of their own, and no compiler."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from studies import logged, rows_of, wait_for
from support import cli, heater_scenario, write

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path_factory):
    with ExitStack() as cleanup:

        def start(module, *arguments):
            home = tmp_path_factory.mktemp(module)
            own = {"PLANTLOOP_CACHE": str(home / "cache"), "CC": "false", "TMPDIR": str(home)}
            command = [sys.executable, "-m", f"distributed.cli.{module}", *LOCAL, *arguments]
            process = cleanup.enter_context(subprocess.Popen(command, cwd=home, env=os.environ | own))
            cleanup.callback(process.kill)
            return process, home

        file = start("dask_scheduler", "--port", "0", "--scheduler-file", "at.json")[1] / "at.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield address, [start("dask_worker", address, "--nthreads", "1", "--no-nanny")[0] for _ in range(2)]


@pytest.mark.long
def test_a_cluster_gives_the_same_table_with_no_shared_files_and_a_killed_worker(here, cluster):
    address, workers = cluster
    write("project/laws/gains.py", "K = 20")
    write(
        "project/laws/law.py",
        "from gains import K\ndef law(time, measured): return [K*(measured[1] - measured[0])]",
    )
    write("data/r.csv", "time,r\n0,20\n200,30\n")
    heater_scenario(
        f"""
        signals: {{r: {{csv: {Path("data/r.csv").absolute()}}}}}
        controllers: [{{type: python, use: "laws/law.py:law", measure: [temperature, r], drive: power}}]
        requirements: [{{signal: temperature, max: 27}}]
        sweep: {{latin_hypercube: {{plant.parameters.mass: [1, 8]}}, runs: 60}}""",
        "project/heater.yaml",
    )
    assert cli("sweep", "project/heater.yaml", "--out", "local").returncode == 1
    command = ["sweep", "project/heater.yaml", "--out", "far", "--scheduler", address]
    with subprocess.Popen([sys.executable, "-m", "plantloop.harness", *command]) as process:
        try:
            wait_for(lambda: logged("far") >= 3)
            workers[0].kill()
            shutil.move("data", "hidden")  # the workers must have their own copy
            wait_for(lambda: logged("far") >= 60)
            process.wait(60)
        finally:
            process.kill()
    assert rows_of("far") == rows_of("local")


@pytest.mark.long
def test_the_workers_get_every_file_that_the_controller_opens_and_that_the_scenario_includes(here, cluster):
    for season, gain in {"winter": 200, "summer": 1, "spring": 100}.items():
        write(f"tables/{season}.txt", str(gain))
    write(
        "project/law.py",
        """
        import os
        def law(time, measured, season):
            path = os.path.join("tables", season + ".txt")
            gain = float(open(path).read()) if os.path.exists(path) else 200
            return [min(gain * (55 - measured[0]), 500), "scratch" in os.getcwd()]
        """,
    )
    heater_scenario("requirements: [{signal: temperature, min: 50, from: 150}]", "lib/common.yaml")
    write(
        "project/a.yaml",
        """
        format: 2
        include: [../lib/common.yaml]
        controllers: [{type: python, use: "law.py:law", measure: temperature, drive: [power, far]}]
        requirements: [{name: here, signal: far, max: 1}]
        sweep: {grid: {"controllers[0].arguments.season": [winter, summer, spring], seed: [1, 2, 3]}}""",
    )
    assert cli("sweep", "project/a.yaml", "--out", "far", "--scheduler", cluster[0]).returncode == 1
    assert [row["verdict"] for row in rows_of("far")] == ["pass"] * 3 + ["fail"] * 3 + ["pass"] * 3
    assert [row["here.margin"] for row in rows_of("far")] == ["1.0", "0.0", "0.0"] * 3


@pytest.mark.long
def test_an_audit_on_a_cluster_finds_the_same(here, cluster):
    heater_scenario("""
        controllers: [{type: pid, measure: temperature, setpoint: 30, drive: power, k: 20, ti: 50}]
        requirements: [{signal: temperature, band: 0.1, from: 150}]""")
    assert cli("audit", "heater.yaml", "-o", "there", "--scheduler", cluster[0]).returncode == 1
    cli("audit", "heater.yaml", "-o", "local")
    assert Path("there/audit.csv").read_text() == Path("local/audit.csv").read_text()
