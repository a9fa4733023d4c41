"""What other tools' FMUs need and do: a stop time, their own ways to report errors, files, and Python."""

import sys
from contextlib import closing
from pathlib import Path

import pytest
import strict
from hypothesis import example, given
from hypothesis import strategies as st
from strict import LIBRARY, repacked, strict_fmu
from third_party import openmodelica

from plantloop import PlantError
from plantloop.fmus import FmuPlant
from plantloop.fmus.mirror import MOST_BYTES, MOST_ENTRIES
from plantloop.harness import load, run, simulate
from plantloop.harness.studies.folder_watch import FolderWatch
from support import HEATER, build, cli, response, write


def result_of(keys, *, mischief=0, **options):
    plant = f"{{fmu: {strict_fmu()}, parameters: {{mischief: {mischief}}}}}"
    return run(load(write("s.yaml", keys.replace("STRICT", plant))), **options)


@given(st.integers(1, 999), st.integers(1, 40), st.integers(-100, 100), st.sampled_from([None, 3, 7]))
@example(100, 3, 0, None)
def test_the_stop_time_is_the_end_of_the_run_and_rounding_never_passes_it(sample, steps, start, parts):
    with FmuPlant(strict_fmu(), outputs=["stop"], step=parts and sample / 1000 / parts) as plant:
        trace = simulate(plant, sample=sample / 1000, duration=sample * steps / 1000, start=start / 7)
    assert trace["stop"][0] == trace.time[-1]


@pytest.mark.parametrize(
    ("keys", "options", "least", "most"),
    [
        ("plant: STRICT\nrecord: [stop]", {}, 3.3, 3.3),
        ("plant: STRICT\nrecord: [stop]", {"speed": 1000}, 3.3, 3.3),
        ("plants: {a: STRICT, b: STRICT}\nconnections: {b.u: a.x}\nrecord: [b.stop]", {}, 3.3, 3.3),
        (
            "plant: STRICT\nrecord: [u]\ncontrollers:\n"
            "  - {type: fmu, fmu: FILE, measure: x, outputs: [stop], drive: u, sample: 0.3}",
            {},
            3.6,
            4.2,
        ),
    ],
)
def test_every_fmu_of_a_scenario_hears_when_it_ends(here, keys, options, least, most):
    keys = f"sample: 0.1\nstart: 0.3\nduration: 3\n{keys}".replace("FILE", str(strict_fmu()))
    result = result_of(keys, in_process=True, **options)
    assert result.error is None
    assert least <= result.trace[list(result.trace)[1]][-1] <= most


def test_where_the_end_is_not_known_the_stop_time_is_far_off(here):
    cycle = "cycle: {start: initial, steps: [{name: fill, duration: 0.5, set: {u: 1}}]}"
    result = result_of(f"plant: STRICT\nsample: cycle\nduration: 3\nrecord: [stop]\n{cycle}", in_process=True)
    assert result.trace["stop"][-1] > 1e9
    with FmuPlant(strict_fmu(), outputs=["stop"]) as plant:
        simulate(plant, sample=1, duration=2)
        plant.reset(5, [1])
        assert plant.read()[0] > 1e9


def test_our_own_fmu_can_be_stepped_on_after_a_run():
    with FmuPlant(build(HEATER)) as plant:
        simulate(plant, sample=1, duration=2)
        plant.advance([100, 20], 5000)
        assert plant.read()[0] == pytest.approx(40)


def test_an_fmu_may_end_the_simulation_at_the_stop_time():
    assert response(strict_fmu(), duration=6, parameters={"mischief": strict.STOP_AT_END}).time[-1] == 6


@pytest.mark.parametrize("way", ["LOG", "LOG_UNSIGNED", "REMARK", "PRINT", "PRINT_AND_CRASH"])
def test_a_failure_quotes_what_the_fmu_said(here, way):
    error = result_of("plant: STRICT\nsample: 1\nduration: 9", mischief=getattr(strict, way)).error
    assert error.startswith("at t = 5 s: ")
    assert error.endswith(": the tank has burst")


def test_a_library_that_is_not_named_as_described_is_found_if_it_is_the_only_one(here):
    path = repacked("odd.fmu", lambda f: {n.replace(LIBRARY, "binaries/linux64/odd.so"): f[n] for n in f})
    assert response(path, sample=0.5)["x"][-1] == 0.75


def test_fmus_that_write_files_keep_apart_and_all_still_find_the_users_files(here):
    write("x.txt", "from some other run")
    write("tables/factor.txt", "2")
    write("command.txt", "3")
    write(
        "law.py",
        "def law(t, m):\n    print(t, file=open('log.txt', 'a'))\n    return [float(open('command.txt').read())]",
    )
    scribbler = f"{{fmu: {strict_fmu()}, parameters: {{mischief: {strict.SCRIBBLE}}}}}"
    scenario = f"""
        plants: {{a: {scribbler}, b: {scribbler}}}
        sample: 0.1
        duration: 30
        requirements: [{{signal: a.x, setpoint: 6, final_error: 1e-9}}, {{signal: b.x, setpoint: 2, final_error: 1e-9}}]
        cases:
          signal: {{signals: {{a.u: 3}}}}
          python: {{controllers: [{{type: python, use: 'law.py:law', drive: a.u}}]}}
    """
    done = cli("run", write("s.yaml", scenario), "-j", "2")
    assert done.returncode == 0, done.stdout
    assert Path("x.txt").read_text() == "from some other run"
    assert len(Path("log.txt").read_text().split()) == 301
    assert run(load("s.yaml"), "signal", in_process=True).passed
    assert Path("x.txt").read_text() == "from some other run"


def scribbled():
    plant = f"{{fmu: {strict_fmu()}, parameters: {{mischief: {strict.SCRIBBLE}}}}}"
    scenario = f"plants: {{a: {plant}, b: {plant}}}\nsample: 0.5\nduration: 1\nsignals: {{a.u: 1, b.u: 100}}"
    return run(load(write("s.yaml", scenario)), in_process=True)


def test_a_fixed_path_above_the_working_folder_leads_to_the_users_file(here, monkeypatch):
    write("above/factor.txt", "4")
    monkeypatch.chdir(write("project/runs/note.txt", "").parent)
    result = scribbled()
    assert (result.trace["a.x"][-1], result.warnings) == (4 * 0.75, [])


@pytest.mark.parametrize("folder", [".", "out"])
def test_fmus_share_no_leftover_of_an_earlier_run(here, folder):
    for name in ("x", *range(40)):
        write(f"{folder}/{name}.txt", "9")
    result = scribbled()
    assert (result.trace["a.x"][-1], result.trace["b.x"][-1], result.warnings) == (0.75, 75, [])
    assert Path(folder, "x.txt").read_text() == "9"


@pytest.mark.parametrize(("folder", "others", "size"), [("out", MOST_ENTRIES, 1), (".", 0, MOST_BYTES + 1)])
def test_writing_to_a_file_that_could_not_be_copied_gets_a_warning(here, folder, others, size):
    for name in ("x", *range(others)):
        write(f"{folder}/{name}.txt", "9" * size)
    assert f"written to {Path(folder, 'x.txt')}, which it shares" in scribbled().warnings[0]


def test_a_study_sees_the_table_that_an_fmu_reads_and_not_the_files_that_were_only_copied(here):
    write("tables/factor.txt", "2")
    write("tables/unrelated.txt", "3")
    with closing(FolderWatch(Path.cwd(), Path("results"))) as watch:
        assert scribbled().trace["a.x"][-1] == 2 * 0.75
        assert {Path(path).name for path in watch.news()} == {"factor.txt"}


def python_fmu(path, gain):
    """A real PythonFMU with a script of ours. Its output is the product of two numbers from two modules."""
    script = f"""
from pythonfmu3 import Fmi3Slave

class Model(Fmi3Slave):
    def do_step(self, time, duration):
        import helper
        self.output = {gain} * helper.GAIN
        return True

    output = 0.0
    get_float64 = lambda self, references: [self.output] * 6
    set_float64 = set_int32 = set_int64 = set_boolean = lambda self, references, values: None
"""
    files = {"resources/fmu3_model.py": script, "resources/helper.py": f"GAIN = {gain}"}
    return repacked(path, lambda found: found | files, openmodelica("FMU3Model"))


def test_python_fmus_whose_scripts_share_a_name_each_run_their_own(here):
    for gain in (2, 3):
        python_fmu(f"{gain}.fmu", gain)
    write("helper.py", "GAIN = 7")
    write("law.py", "def law(t, m):\n    import helper\n    return [helper.GAIN]")
    scenario = """
        plants: {a: {fmu: 2.fmu}, b: {fmu: 3.fmu}}
        sample: 1
        duration: 2
        controllers: [{type: python, use: 'law.py:law', drive: own}]
        record: [a.output, b.output, own]
    """
    trace = run(load(write("s.yaml", scenario))).trace
    assert [trace[name][-1] for name in ("a.output", "b.output", "own")] == [4, 9, 7]
    path = list(sys.path)
    assert [response(f"{gain}.fmu", ["output"])["output"][-1] for gain in (2, 3)] == [4, 9]
    assert (sys.path, "fmu3_model" in sys.modules) == (path, False)


def test_a_python_fmus_exception_is_quoted(here):
    with pytest.raises(PlantError, match="ZeroDivisionError"):
        response(python_fmu("bad.fmu", "1/0"), ["output"])
