"""Files as people save them."""

import json
from pathlib import Path

import jsonschema
import pytest

from plantloop import InputError
from plantloop.harness import load, run
from plantloop.harness.formats import document
from plantloop.harness.formats.tables import read_table
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.schema import scenario_schema
from support import ROOT, heater_scenario, run_heater

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
def test_a_scenario_from_windows_reads_as_meant(encoding):
    path = heater_scenario(
        "signals: {on: 1e-3, no: 010, größe: -.5E1}\nrequirements: [{signal: on, max: 1}]\n"
    )
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert catalog.is_scenario(path)
    trace = run(load(path)).trace
    assert [trace[name][0] for name in ("on", "no", "größe")] == [0.001, 10, -5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: " + "[" * 100_000, "nesting"),
        (
            "a0: &a0 [1, 2]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)),
            "beyond the limit of 1000000",
        ),
        ("a: &a [*a]", "no finished anchor"),
        ("a: !!python/object/apply:print [1]", "is not supported"),
        ("a: 1\n---\nb: 2", "a second YAML document"),
        ("a:\n\tb: 1", "spaces, not tabs"),
        ("a: 1\nb: \x01", "2: this is not text"),
        ("#" * 17 * 2**20, "larger than the limit of 16 MiB"),
    ],
    ids=range(8),
)
def test_yaml_beyond_the_limits_is_refused(text, message):
    Path("s.yaml").write_text(text)
    with pytest.raises(InputError, match=f"^s.yaml:.*{message}"):
        load("s.yaml")


def series(text, encoding="utf-8", **options):
    Path("w.csv").write_bytes(text.encode(encoding))
    found = read_table(Path("w.csv"), ["Außen"], **options)
    return found.times.tolist(), found.columns[0].tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,Außen\n0,1.5\n90,-1200\n", "utf-8"),
        ("time;Außen\r\n0;1,5\r\n90;-1.200\r\n", "cp1252"),
        ("TIME\tAUSSEN\n0\t1.5\n90\t−1.2e3\n", "utf-16"),
        ('sep=,\ntime,Außen\n0,"1,5"\n90,"-1 200"\n', "utf-8-sig"),
        ("Weather log, site 4\n\n# by hand\ntime,Außen,note\nmin,°C,\n0,1.5,a\n,,\n\n1.5,-1200\n", "cp1252"),
        ("Außen [°C] , Time (h)\n1.5 , 0\n-1200 , 0.025\n", "utf-8"),
        (",t,Außen\n0,0,1.5\n1,90,-1200\n", "utf-8"),
        ("Nr;Zeit [s];Außen\n1;0;1,5\n2;90;-1200\n", "utf-8"),
        ("Außen,seconds\n1.5,0\n-1200,90\n", "utf-8"),
        ("Time_MS,Außen\n0,1.5\n90000,-1200\n", "utf-8"),
        ("Time in minutes,Außen\n0,1.5\n1.5,-1200\n", "utf-8"),
        ("Zeit;Außen\n31.12.2025 23:59;1,5\n01.01.2026 00:00:30;-1200\n", "utf-8"),
        ("timestamp,Außen\n2025-03-30T01:59:00+01:00,1.5\n2025-03-30T03:00:30+02:00,-1200\n", "utf-8"),
        ("date,time,Außen\n3/14/2025,11:59:00 AM,1.5\n3/14/2025,12:00:30 PM,-1200\n", "utf-8"),
        ("when,Außen\n14 Mar 2025 10:00:00,1.5\n14 Mar 2025 10:01:30,-1200\n", "utf-8"),
    ],
)
def test_a_csv_file_gives_the_same_however_it_was_saved(text, encoding):
    assert series(text, encoding) == ([0, 90], [1.5, -1200])


@pytest.mark.parametrize(
    ("text", "message", "settled"),
    [
        ("time;Außen\n0;1,500\n86400;2\n", '2: "1,500".*decimals or thousands', {"decimal": ","}),
        (
            "time,Außen\n01/02/2025,1.5\n02/02/2025,2\n",
            '3: "02/02/2025".*in another order',
            {"time_format": "%d/%m/%Y"},
        ),
        ("timestamp,Außen\n45730,1.5\n45731,2\n", "2: .*spreadsheet's day number", None),
        ("time,Außen\n0,1,5\n1,2\n", "2: it has 3 cells under 2 names", None),
        ("time,Außen\n0,1\n1,\n", "3: the empty cell", None),
        ("time,Außen\n0,1\n1,NaN\n", '3: "NaN".*not a number', None),
        ("time,Außen\n5,1\n1,2\n", "3: .*earlier than the row before", None),
        ("time,Außem,b\n0,1,2\n", '1: no column "Außen". Did you mean "Außem"', None),
        ("time,Außen,Außen\n0,1,2\n", "1: .*could be any of", None),
        ("time [weeks],Außen\n0,1\n", '1: no unit of time "weeks"', None),
        ("time,Außen\n0,1\n#N/A,2\n", '3: "#N/A"', None),
        ("Außen,a,b\n0,1,2\n", "1: no column is named like time", None),
        ("0,1\n1,2\n", "1: .*no row of column names", None),
        ("time,Außen\n", " it has no rows of numbers", None),
    ],
)
def test_a_csv_file_that_is_ambiguous_or_broken_is_refused_with_the_cause(text, message, settled):
    with pytest.raises(InputError, match=f"^w.csv:{message}"):
        series(text)
    assert settled is None or series(text, **settled) == ([0, 86400], [1.5, 2])


def test_a_csv_signal_is_held_on_request_and_must_touch_the_run():
    Path("w.csv").write_text("time,ambient\n0,10\n100,20\n")
    assert run_heater("signals: {ambient: {csv: w.csv, hold: true}}").trace["ambient"][99:101].tolist() == [
        10,
        20,
    ]
    assert "covers only 0 to 100 s" in run_heater("signals: {ambient: {csv: w.csv}}").warnings[0]
    with pytest.raises(InputError, match="lie outside the run"):
        run_heater("start: 500\nsignals: {ambient: {csv: w.csv}}")


def test_the_published_schema_is_current_and_agrees_with_the_reader():
    text = (ROOT / "docs/scenario.schema.json").read_text()
    assert text == scenario_schema(), "Run: plantloop schema > docs/scenario.schema.json"
    validator = jsonschema.Draft202012Validator(json.loads(text))
    validator.check_schema(validator.schema)
    for path in catalog.shipped().values():
        validator.validate(document.read(path)[0])
    for wrong in (
        {"sampel": 1},
        {"controllers": [{"type": "pid", "drive": "u"}]},
        {"cases": {"a": {"faults": [{"bais": 1}]}}},
    ):
        assert not validator.is_valid(wrong)
