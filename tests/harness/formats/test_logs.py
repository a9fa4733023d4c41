"""Logs as instruments save them. Each holds one step test, whose times and values the test itself wrote."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import savemat

from plantloop import InputError
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.recorded_runs import check_columns, read_recorded
from plantloop.harness.formats.tables import read_table
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.signals.resampling import read_log
from support import cli, heater_scenario, run_heater, write

pytestmark = pytest.mark.usefixtures("here")

T = 4.0 * np.arange(51)
U = 5.0 * (T >= 12)
Y = np.round(20 + 10 * (1 - np.exp(-np.maximum(T - 12, 0) / 30)), 4)  # 2/(30s + 1)


def rows(form, time=lambda t: t, part=slice(None)):
    """In the form, k is the row's number and t its time."""
    table = list(enumerate(zip(T.astype(int).tolist(), U, Y, strict=True)))[part]
    return "".join(form.format(k=k, t=time(t), u=u, y=y) + "\n" for k, (t, u, y) in table)


def timed(header, time=lambda t: t):
    return f"{header},u,y\n" + rows("{t},{u},{y}", time)


def clock(start, spelling):
    return lambda t: (datetime.fromisoformat(f"2025-03-14T{start}") + timedelta(seconds=t)).strftime(spelling)


def beside(settings, data):
    return "".join(
        row.replace("@", settings[k] if k < len(settings) else ",,") + "\n"
        for k, row in enumerate(data.split())
    )


def lvm(x_columns, *segments, separator="\t"):
    head = f"LabVIEW Measurement\t\nWriter_Version\t2\nDecimal_Separator\t.\nX_Columns\t{x_columns}\n"
    return (head + "Date\t2025/03/14\n***End_of_Header***\t\n" + "".join(segments)).replace("\t", separator)


def segment(data, names="X_Value\tu\ty", began="10:00:00.5", x0=0):
    settings = {
        "Channels": 2,
        "Date": "2025/03/14",
        "Time": began,
        "X_Dimension": "Time",
        "X0": x0,
        "Delta_X": 4,
    }
    head = "".join(f"{key}\t{value}\t{value}\t\n" for key, value in settings.items())
    return f"\t\n{head}***End_of_Header***\t\t\t\n{names}\tComment\n{data}"


EARLY, LATE = slice(20), slice(20, None)
TEK = ["Record_Length,51,Points", "Sample_Interval,4,s", "Source,u,"]
TABLES = "#1\n# Two tests\ndouble other(1,2)\n0 1\n\n# time u y\nfloat test( 51, 3 )\n" + rows(
    "{t}, {u};\t{y} # ok"
)
LOGS = {  # the text, the options, and what must be said of it
    "clean": (timed("time"), {}, ""),
    "milliseconds": (timed("time [ms]", lambda t: 1000 * t), {}, ""),
    "minutes": (timed("t (min)", lambda t: t / 60), {}, ""),
    "microseconds": (timed("Time (µs)", lambda t: 10**6 * t), {}, ""),
    "nanoseconds": (timed("time_ns", lambda t: 10**9 * t), {}, ""),
    "millis": (timed("millis", lambda t: 1000 * t + 7), {}, ""),
    "millis()": (timed("millis()", lambda t: 1000 * t), {}, ""),
    "glued unit": (timed("elapsedMs", lambda t: 1000 * t), {}, ""),
    "row of units": ("Time,u,y\n(ms),(V),(V)\n\n" + rows("{t}000,{u},{y}"), {}, ""),
    "percent first": ("u time y\n% ms K\n" + rows("{u} {t}000 {y}"), {}, ""),
    "only a unit": (timed("ms", lambda t: 1000 * t), {}, ""),
    "unit after a dash": (timed("time-ms", lambda t: 1000 * t), {}, ""),
    "unit in a remark": (
        "# Time in ms\n" + timed("time", lambda t: 1000 * t),
        {},
        "1: the unit of time is taken",
    ),
    "units as a comment": (
        "time,u,y\n# ms,V,K\n" + rows("{t}000,{u},{y}"),
        {},
        "2: the unit of time is taken",
    ),
    "units above the names": ("# units: min, %, degC\n" + timed("Time", lambda t: t / 60), {}, "1: the unit"),
    "unit as a setting": ("# Time [min]\n" + timed("Time", lambda t: t / 60), {}, "1: the unit"),
    "units above savetxt's names": ("# units: ms, V, K\n# time,u,y\n" + rows("{t}000,{u},{y}"), {}, "1: the"),
    "ArduPilot": (timed("TimeUS", lambda t: 10**6 * t), {}, ""),
    "Campbell": (
        '"TOA5","CR1000","1234"\n"TIMESTAMP","RECORD","u","y"\n"TS","RN","%","degC"\n"","","Smp","Avg"\n'
        + rows('"{t}",{k},{u},{y}', clock("10:00:00", "%Y-%m-%d %X")),
        {},
        "",
    ),
    "t is a temperature": (
        "t,timestamp,u,y\n" + rows("2{k:02}.5,{t},{u},{y}", clock("10:00:00", "%Y-%m-%d %X")),
        {},
        "timestamp is taken.*--time timestamp",
    ),
    "T is a temperature": ("T,Elapsed Time (s),u,y\n" + rows("{y},{t},{u},{y}"), {}, r"\(s\) is taken"),
    "t beside the wall clock": ("t,timestamp,u,y\n" + rows("{t},10:00:{k:02},{u},{y}"), {}, " t is taken"),
    "time beside another": ("time,uptime [s],u,y\n" + rows("{t},{k},{u},{y}"), {}, " time is taken"),
    "t beside its like": ("t,time of day [ms],u,y\n" + rows("{t},1{t:03}000,{u},{y}"), {}, ""),
    "t beside a setting": ("t,dead time [s],u,y\n" + rows("{t},3,{u},{y}"), {}, ""),
    "hh:mm:ss in the header": (timed("Time [hh:mm:ss.fff]", clock("10:00:00", "%X.000")), {}, ""),
    "mm:ss:cc": (timed("Time [mm:ss:cc]", clock("00:00:00", "%M:%S:50")), {"time_format": "%M:%S:%f"}, ""),
    "given unit": (timed("time", lambda t: 100 * t), {"time_unit": "10 ms"}, ""),
    "epoch s": (timed("time", lambda t: 1_700_000_000.1 + t), {}, "taken as seconds since 1970.*2023-11-14"),
    "epoch ms": (timed("timestamp", lambda t: 1_700_000_000_000 + 1000 * t), {}, "as milliseconds since"),
    "epoch us": (timed("ts", lambda t: (1_700_000_000 + t) * 10**6), {}, "as microseconds since"),
    "epoch ns": (timed("%time", lambda t: (1_700_000_000 + t) * 10**9 + 123), {}, "as nanoseconds since"),
    "epoch with its unit": (timed("timestamp_ms", lambda t: 1_700_000_000_000 + 1000 * t), {}, ""),
    "bare timestamp": (timed("timestamp"), {}, "timestamp is taken as seconds.*--time-unit"),
    "serial days": (timed("Time", lambda t: f"{45730.5 + t / 86400:.9f}"), {"time_unit": "d"}, ""),
    "digits": (timed("date", clock("10:00:00", "%Y%m%d%H%M%S")), {"time_format": "%Y%m%d%H%M%S"}, ""),
    "mm:ss": (timed("time", clock("00:00:00", "%M:%S")), {"time_format": "%M:%S"}, ""),
    "mm:ss in the header": (timed("Time (mm:ss)", lambda t: f"{59 + t // 60}:{t % 60:02}"), {}, ""),
    "mm:ss.f": (timed("time", clock("00:10:00", "%M:%S.0")), {}, ""),
    "mm:ss over the hour": (timed("time", clock("00:58:00", "%M:%S")), {}, "taken as mm:ss"),
    "stopwatch": (timed("time", lambda t: re.sub("^0:", "", str(timedelta(seconds=3500 + t)))), {}, ""),
    "midnight": (
        timed("time", clock("23:59:00", "%H:%M:%S")),
        {},
        "log.txt:17: time is taken to pass midnight",
    ),
    "midnight PM": (timed("time", clock("23:59:00", "%I:%M:%S %p")), {}, "pass midnight"),
    "beyond a day": (timed("time", lambda t: f"47:{t // 60:02}:{t % 60:02}"), {}, ""),
    "pandas' durations": (timed("time", clock("00:00:00", "0 days %H:%M:%S")), {}, ""),
    "date and time": ("Datum;Uhrzeit;u;y\n" + rows("{t};{u};{y}", clock("23:59:00", "%d.%m.%Y;%X")), {}, ""),
    "no time": ("u,y\n" + rows("{u},{y}"), {"sample": "4s"}, ""),
    "no time, and a rising first column": (
        "T2,u,y\n" + rows("{k}.5,{u},{y}"),
        {"sample": "4", "time": "none"},
        "",
    ),
    "counter": ("#,u,y\n" + rows("{k},{u},{y}"), {"sample": "4"}, ""),
    "counter as ticks": ("Sample No.,u,y\n" + rows("{k},{u},{y}"), {"time": "1", "time_unit": "4s"}, ""),
    "counter before the time": ("Scan,Elapsed Time,u,y\n" + rows("{k},{t},{u},{y}"), {}, ""),
    "unknown first column": (timed("x"), {}, "the column x is taken as seconds.*--time x"),
    "unnamed index of times": (timed(""), {}, "the column 1 is taken as seconds"),
    "savetxt": ("# Rig 2\n# time u y\n" + rows("{t:.18e} {u:.18e} {y:.18e}"), {}, ""),
    "savetxt with units": ("# t [ms]  u [V]  y [K]\n" + rows("{t}000 {u} {y}"), {}, ""),
    "savetxt with a row of units": ("# t,u,y\n# ms,V,K\n" + rows("{t}000\t{u}\t{y}"), {}, ""),
    "blanks with units": ("time [s] u [V] y [K]\n" + rows("{t:5} {u:7} {y:9}"), {}, ""),
    "MATLAB's comment": ("% time u y\n" + rows("{t} {u} {y}"), {}, ""),
    "Rigol": (
        "X,u,y,Start,Increment,\nSequence,Volt,Volt,-1.2e+01,4.0e+00,\n" + rows("{k},{u},{y},"),
        {},
        "",
    ),
    "Rigol with no counter": ("u(V),y(V),t0 = -12s, tInc = 4.0e+00,\n" + rows("{u},{y},,"), {}, ""),
    "Rigol under a title": ("Rig 2\nX,u,y,Start,Increment\nSequence,V,V,0,4\n" + rows("{k},{u},{y}"), {}, ""),
    "Rigol with times": ("X,u,y,\nSecond,Volt,Volt,\n" + rows("{t},{u},{y},"), {}, ""),
    "Tektronix": (
        "Model,MSO54\nFirmware Version,1.20\n\nSample Interval,4,4\nVertical Scale,0.5,2\nLabel,,\nTIME,u,y\n"
        + rows("{t},{u},{y}"),
        {},
        "",
    ),
    "Tektronix TDS": (
        beside(TEK, rows("@,{t},{u},,@,{t},{y}")).replace("_", " ").replace(",,Source,u", ",,Source,y"),
        {},
        "",
    ),
    "Siglent": (
        "Record Length,Analog:51\nVertical Scale,1.0,2.0\nSource,u,y\nSecond,Volt,Volt\n"
        + rows("{t},{u},{y}"),
        {},
        "",
    ),
    "Siglent beside its settings": (
        beside(TEK[:2], "@,Source,u,y @,Second,Volt,Volt " + rows("@,{t},{u},{y}")).replace("_", " "),
        {},
        "",
    ),
    "LabVIEW": (lvm("One", segment(rows("{t}\t{u}\t{y}"))).replace(".", ","), {}, ""),
    "LabVIEW with commas": (lvm("One", segment(rows("{t}\t{u}\t{y}\tok\tfine")), separator=","), {}, ""),
    "LabVIEW with no X": (lvm("No", segment(rows("\t{u}\t{y}"), x0=100)), {}, ""),
    "LabVIEW with an X each": (
        lvm("Multi", segment(rows("{t}\t{u}\t{t}\t{y}"), "X_Value\tu\tX_Value\ty")),
        {},
        "",
    ),
    "LabVIEW in segments": (
        lvm("No", segment(rows("\t{u}\t{y}", part=EARLY)), segment(rows("\t{u}\t{y}", part=LATE), x0=80)),
        {},
        "",
    ),
    "LabVIEW in segments that begin at 0": (
        lvm(
            "No",
            segment(rows("\t{u}\t{y}", part=EARLY)),
            segment(rows("\t{u}\t{y}", part=LATE), began="10:01:20.5"),
        ),
        {},
        "placed by the date and time",
    ),
    "one of LabVIEW's segments": (
        lvm("No", segment("\t1\t1\n"), segment(rows("\t{u}\t{y}"))),
        {"table": "2"},
        "",
    ),
    "CombiTimeTable": ("#1\ndouble test(51,3)  # time, u, y\n" + rows("  {t}  {u}  {y}"), {}, ""),
    "one of two tables": (TABLES, {"table": "test"}, ""),
}


def read(path, inputs="u", outputs="y", **options):
    said = []
    return read_log(Path(path), [inputs], [outputs], warn=said.append, **options), "\n".join(said)


def assert_step_test(trace):
    time, u, y = trace.values()
    assert_allclose([time - time[0], u, y], [T, U, Y], atol=1e-5)


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_gives_the_same_however_it_was_saved_and_what_is_inferred_is_said(kind):
    text, options, expected = LOGS[kind]
    Path("log.txt").write_text(text, encoding="utf-8")
    trace, said = read("log.txt", **options)
    assert_step_test(trace)
    assert re.search(expected, said) if expected else not said
    for name, values in (
        ("u", U),
        ("y", Y),
    ):  # a signal reads one column, and must not take the other for time
        table = read_table(Path("log.txt"), [], fallback=name, **options)
        assert_allclose([table.times - table.times[0], *table.columns], [T, values], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (rows("{t},{u},{y}"), {}, "the column 1 is taken as seconds"),
        (rows("{t:e} {u:e} {y:e}"), {"time": "1"}, "^$"),
        (rows("{k},{u},{y}"), {"sample": "4s"}, "^$"),
        ("0,1,2\n" + rows("{t},{u},{y}"), {"time": "1"}, "header that pandas writes"),
        (timed("time"), {}, "^$"),
        (
            "x-axis,3,2\nsecond,Volt,Volt\n-4,,\n" + rows("{t},{y},{u}") + "204,,\n",
            {},
            "^$",
        ),  # Keysight's names
        ("#1\ndouble test(51,3)\n" + rows("{t} {u}\n{y}"), {}, "^$"),
    ],
    ids=range(7),
)
def test_columns_can_be_given_by_number(text, options, expected):
    trace, said = read(write("log.txt", text), "u=2", "y=3", **options)
    assert_step_test(trace)
    assert re.search(expected, said)


@pytest.mark.parametrize(
    ("text", "cause", "option"),
    [
        (LOGS["no time"][0], "no column is named like time", "sample"),
        (LOGS["mm:ss"][0], "may be hh:mm or mm:ss", "time_format"),
        (timed("time", lambda t: f"{30 + t // 60}:{t % 60:02}"), "may be hh:mm or mm:ss", "time_format"),
        (LOGS["serial days"][0], "spreadsheet's day number", "time_unit"),
        (timed("date", lambda t: 45730 + t), "spreadsheet's day number", "time_unit"),
        (timed("t", lambda t: 739690.5 + t / 86400), "day number", "time_unit"),  # MATLAB's datenum
        (LOGS["digits"][0], "too large for seconds", "time_format"),
        (timed("time", lambda t: 638_000_000_000_000_000 + 10**7 * t), "too large for seconds", "time_unit"),
        (LOGS["mm:ss:cc"][0], "cannot be read as mm:ss:cc", "time_format"),
        (timed("Time dd:hh:mm", clock("00:00:00", "%X")), "cannot be read as dd:hh:mm", "time_format"),
        (timed("Time [hhmmss]", clock("10:00:00", "%H%M%S")), "no unit of time", "time_format"),
        (timed("Time (m)"), 'no unit of time "m".* min, h', "time_unit"),
        (timed("time [ticks]"), "no unit of time", "time_unit"),
        ("Ambient [°C],u,y\n" + rows("{y},{u},{y}"), "no column is named like time", "sample"),
        ("T (K),u,y\n" + rows("{k}.5,{u},{y}"), "no column is named like time", "sample"),
        ("mode,u,y\n" + rows("auto,{u},{y}"), "no column is named like time", "sample"),
        ("setpoint,u,y\n" + rows("{u},{u},{y}"), "no column is named like time", "sample"),
        *(
            (f"{name},u,y\n" + rows("{k},{u},{y}"), "seems only to count the rows", "sample")
            for name in ("index", "Sample", "row", "#", "", "Unnamed: 0", "k", "Scan #", "sample_index")
        ),
        (TABLES, "it has the tables other, test", "table"),
        (lvm("No", *[segment(rows("\t{u}\t{y}"))] * 2), "segment 2 begin again", "table"),
    ],
    ids=lambda value: value[:12],
)
def test_what_a_log_leaves_open_is_refused_with_the_flag_or_the_key_that_settles_it(text, cause, option):
    path = write("log.txt", text)
    with pytest.raises(InputError, match=f"^log.txt.*{cause}.* --{option.replace('_', '-')} "):
        read(path)
    for name in "uy":
        with pytest.raises(InputError, match=f"^log.txt.*{cause}.* {option}: "):
            read_table(path, [name])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (rows("{t},{u},{y}"), {}, "no row of column names.* --input u=2 --measure y=3"),
        (
            TABLES.replace("51", "52"),
            {"table": "2"},
            "log.txt:7: test is declared as 52 rows of 3, but it has 51",
        ),
        (TABLES, {"table": "tset"}, 'no table "tset". Did you mean "test"'),
        (LOGS["LabVIEW with no X"][0].replace("\tTime", "\tFrequency"), {}, "against Frequency"),
        (lvm("One", segment("")), {}, "no rows of numbers"),
        (timed("time", clock("12:59:00", "%I:%M:%S")), {}, "earlier than the row before"),
        (timed("time"), {"time_unit": "fortnight"}, '--time-unit: no unit of time "fortnight"'),
        (timed("time"), {"decimal": ";"}, "--decimal: it should be"),
        ("PK\x03\x04", {}, "workbook.* Save the log as CSV"),
    ],
    ids=range(9),
)
def test_a_broken_log_or_option_is_refused_with_the_cause(text, options, message):
    with pytest.raises(InputError, match=message):
        read(write("log.txt", text), **options)


@pytest.mark.parametrize(
    ("stamps", "hours"),
    [("08:00 08:30 14:00", [0, 0.5, 6]), ("00:00 06:00 22:00", [0, 6, 22]), ("23:00 01:00", [0, 2])],
)
def test_times_of_day_are_read_as_such_and_said_to_be(stamps, hours):
    table = read_table(write("log.csv", "time,v\n" + stamps.replace(" ", ",1\n") + ",1\n"), ["v"])
    assert (table.times / 3600).tolist() == hours
    assert "taken as the time of day, hh:mm" in table.assumed[0]


@given(st.integers(1_000_000_000, 4_000_000_000), st.integers(1, 10**7), st.sampled_from([1, 10**3, 10**6]))
def test_epoch_times_in_any_unit_fall_exactly_on_their_samples(tmp_path_factory, start, period, scale):
    text = "".join(f"{(1000 * start + 1 + period * k) * scale},{k}\n" for k in range(5))
    table = read_table(write(tmp_path_factory.getbasetemp() / "epoch.csv", "time,v\n" + text), ["v"])
    assert table.times_from(0).tolist() == [period * k / 1000 for k in range(5)]


def test_a_run_that_counts_from_1970_keeps_the_logs_own_times():
    table = read_table(write("log.csv", "time,v\n1700000010,1\n1700000020,2\n"), ["v"])
    assert table.times_from(50).tolist() == [50, 60]
    assert table.times_from(1.7e9).tolist() == [1_700_000_010, 1_700_000_020]


def test_a_scopes_only_channel_needs_no_name_and_keeps_its_start():
    for text in (
        "X,CH1,Start,Increment,\nSequence,Volt,-2e-3,1e-3,\n0,7,\n1,8,\n",
        "Record Length,2.5e+03,,-0.002,7,\nSample Interval,1e-3,,-0.001,8,\n",
        "Record Length,Analog:2\nHorizontal Scale, 0.001\nSecond,Volt\n-0.002,7\n-0.001,8\n",
        "x-axis,1\nsecond,Volt\n-2.0E-03,+7.0E+00\n-1.0E-03,+8.0E+00\n",
    ):
        table = read_table(write("scope.csv", text), [], fallback="power")
        assert (table.times.tolist(), table.columns[0].tolist(), table.assumed) == (
            [-0.002, -0.001],
            [7, 8],
            [],
        )


def test_channels_with_times_of_their_own_are_brought_to_those_of_the_first():
    data = "0\t1\t1\t10\n2\t2\t5\t50\n4\t3\n6\t4\n"
    table = read_table(write("a.lvm", lvm("Multi", segment(data, "X_Value\tu\tX_Value\ty"))), ["u", "y"])
    assert np.array([table.times, *table.columns]).tolist() == [[2, 4], [2, 3], [20, 40]]
    assert "y has times of its own" in table.assumed[0]


def test_a_csv_file_may_have_a_column_of_times_for_each_channel():
    path = write("log.csv", "t [ms],u,,t [ms],y\n0,1,,0,0\n500,2,,1000,10\n1000,3\n")
    assert read_table(path, ["y"]).times.tolist() == [0, 1]
    assert read_table(path, ["u", "y"]).columns[1].tolist() == [0, 5, 10]
    write(path, "time,u,time,y\n10:00:00,1,10:00:01,1\n10:00:02,2,10:00:05,2\n")
    with pytest.raises(InputError, match=r"begin at different times.* time: 1"):
        read_table(path, ["u", "y"])
    assert read_table(path, ["u", "y"], time="3").times.tolist() == [0, 4]


def test_a_mat_file_with_an_impossible_type_is_refused():
    savemat("log.mat", {"t": T})
    data = Path("log.mat").read_bytes()
    at = len(data) - T.nbytes - 8
    Path("log.mat").write_bytes(data[:at] + b"\x0e" + data[at + 1 :])
    with pytest.raises(InputError, match="damaged"):
        read("log.mat")


def test_a_signal_must_name_its_column_among_two_that_are_both_values():
    with pytest.raises(InputError, match=r'no column "power". Choose from: u, y'):
        read_table(write("log.csv", LOGS["no time"][0]), [], fallback="power", sample="4")


def test_a_counter_shows_where_rows_were_lost_and_may_count_cycles():
    path = write("log.csv", "index,v\n7,1\n8,2\n9,3\n12,4\n")
    assert read_table(path, [], fallback="s", sample="2 s").times.tolist() == [0, 2, 4, 10]
    with counting_in("cycles"):
        assert read_table(path, ["v"], sample="cycle").times.tolist() == [0, 1, 2, 5]
        with pytest.raises(InputError, match="its rows are 2 s apart"):
            read_table(path, ["v"], sample="2 s")


def write_result(path, *, is_transposed=True, kind="f8", times=T):
    """In the layout that Dymola and OpenModelica share: an event at 12 s and the end each have two rows."""
    names = ["time", "u", "minus.y", "y", "gain", "lag.x[1, 2]", "minus.gain"]
    info = np.array(
        [
            [0, 1, 0, -1],
            [2, 2, 0, -1],
            [2, 3, 0, -1],
            [2, -3, 0, -1],
            [1, 2, 0, 0],
            [2, 2, 0, -1],
            [1, -2, 0, 0],
        ]
    )
    data = np.column_stack((times, U, -Y))
    data = np.insert(data, [3, 50], [[times[3], 0, -20], data[-1]], axis=0)
    letters = np.array([list(name.ljust(12)) for name in names])
    matrices = {"name": letters, "dataInfo": info.astype("i4"), "data_1": np.array([[0, 2], [200, 2]], kind)}
    matrices["data_2"] = data.astype(kind)
    matrices = {
        key: np.ascontiguousarray(value.T) if is_transposed else value for key, value in matrices.items()
    }
    matrices["name"] = np.array(["".join(row) for row in matrices["name"]])
    kinds = ["Atrajectory", "1.1", "", "binTrans" if is_transposed else "binNormal"]
    savemat(path, {"Aclass": np.array([text.ljust(11) for text in kinds])} | matrices, format="4")
    return Path(path)


@pytest.mark.parametrize("is_transposed", [True, False])
@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_a_modelica_result_gives_its_variables_aliases_and_parameters(is_transposed, kind):
    path = write_result("res.mat", is_transposed=is_transposed, kind=kind)
    trace, said = read(path)
    assert_step_test(trace)
    assert not said
    gain, negated, element = read_table(path, ["gain", "minus.gain", "lag.x[1,2]"]).columns
    assert (set(gain), set(negated), element[3:5].tolist()) == ({2}, {-2}, [0, 5])
    with pytest.raises(InputError, match=r'no column "Y". Did you mean "y"'):
        read_table(path, ["Y"])


def test_an_event_a_hair_after_a_sample_acts_at_that_sample():
    path = write("res.csv", "time,u\n0,0\n12,0\n12.0000000002,0\n12.0000000002,5\n16.01,7\n")
    assert read_table(path, ["u"]).times_on(T).tolist() == [0, 12, 12, 12, 16.01]


def test_resampling_says_when_it_moves_a_step():
    path = write("res.csv", "time,u,y\n0,0,0\n10,0,0\n10.0000000001,5,0\n20,5,1\n")
    assert "res.csv:4: an input steps between two samples, and is seen 2 s late" in read(path, sample="4")[1]
    assert not read(path, sample="2")[1]


def test_a_log_with_a_column_of_cycles_counts_them_unless_a_column_is_called_time():
    for name, unit in (("timestamp", "cycles"), ("Time [s]", "s")):
        assert read(write("log.csv", f"{name},cycle,u,y\n0,1,0,0\n7,2,1,1\n"))[0].units["time"] == unit


def test_times_in_single_precision_fall_on_the_samples_that_were_meant():
    path = write_result("res.mat", kind="f4", times=np.arange(51) / 10)
    assert read_table(path, ["u"]).times[:6].tolist() == [0, 0.1, 0.2, 0.3, 0.3, 0.4]


def test_a_result_that_was_cut_off_gives_its_whole_rows_and_says_so():
    data = write_result("res.mat").read_bytes()
    at = data.index(b"data_2") - 12  # where it states its number of rows
    for damaged in (data[:-30], data[:at] + bytes(4) + data[at + 4 : -30]):
        Path("res.mat").write_bytes(damaged)
        table = read_table(Path("res.mat"), ["y"])
        assert (table.times[-1], table.columns[0][-1]) == (196, Y[-2])
        assert "did not finish" in table.assumed[0]
    Path("res.mat").write_bytes(data[: at + 30])
    with pytest.raises(InputError, match="stopped before the first row"):
        read_table(Path("res.mat"), ["y"])


@pytest.mark.parametrize(
    ("variables", "u", "y", "options"),
    [
        ({"y": Y, "u": U[:, None], "t": T, "Ts": 4, "note": "a test", "other": [1, 2]}, "u", "y", {}),
        ({"u": U.astype("u1"), "y": Y}, "u", "y", {"sample": "4"}),
        ({"log": {"time": T, "u": U, "y": Y}}, "u", "y", {}),
        ({"a": {"time": T, "u": U, "y": Y}, "b": {"time": T[:9], "u": U[:9]}}, "u", "y", {"table": "a"}),
        (
            {"a": {"time": T, "signals": {"values": U}}, "b": {"Time": T, "Data": Y}},
            "u=a.signals.values",
            "y=b.Data",
            {},
        ),
        ({"tout": T, "yout": np.column_stack((U, Y))}, "u=yout(:,1)", "y=yout(:,2)", {}),
        ({"data": np.column_stack((T, U, Y))}, "u=2", "y=3", {}),
        ({"ans": np.array([T, U, Y]), "K": np.eye(2)}, "u=2", "y=3", {"table": "ans"}),
    ],
    ids=range(8),
)
def test_a_matlab_workspace_gives_its_vectors_structures_and_matrices(variables, u, y, options):
    savemat("log.mat", variables, do_compression=True)
    assert_step_test(read("log.mat", u, y, **options)[0])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": T, "u": U, "y": Y}, "no column is named like time: x, u, y"),
        ({"t": T[1:], "u": U, "y": Y}, "t has 50 values, but u has 51"),
        ({"t": T, "u": U, "y": np.where(T == 8, np.nan, Y)}, 'row 3: "nan" in the column y is not a number'),
        ({"note": "a test"}, "it has no vectors of numbers"),
    ],
)
def test_a_workspace_that_is_no_log_is_refused(variables, message):
    savemat("log.mat", variables)
    with pytest.raises(InputError, match=f"^log.mat: {message}"):
        read("log.mat")


def test_a_recorded_run_takes_the_flags_and_a_column_for_each_signal(caplog):
    path, run = write("log.csv", rows("{k},{u},{y}")), Clock(1, 100, 50)
    with pytest.raises(InputError, match="--column NAME=COLUMN"):
        read_recorded(path, ["u", "y"], run)
    with pytest.raises(InputError, match="--sample TIME"):
        read_recorded(path, ["u", "y"], run, {"column": ["y=3"]})
    trace = read_recorded(path, ["u", "y"], run, {"column": ["y=3"], "sample": "4s"})
    assert (list(trace), trace.time[1], trace["y"][-1]) == (["time", "y"], 54, Y[-1])
    with pytest.raises(InputError, match='--column yy=3: no signal "yy"'):
        check_columns(["u", "y"], {"column": ["yy=3"]})
    trace = read_recorded(write("log.csv", LOGS["epoch ms"][0].replace("timestamp", "t")), ["T", "y"], run)
    assert (list(trace), trace.time[0]) == (["time", "y"], 50)
    assert "milliseconds since 1970" in caplog.text


def test_a_signal_takes_the_options_as_keys_and_its_run_has_what_was_inferred():
    write("epoch.csv", LOGS["epoch ms"][0])
    write("plc.csv", "20.5\n21.5\n")
    write_result("res.mat")
    signals = "power: {csv: epoch.csv, column: u, hold: true}, ambient: {csv: plc.csv, sample: 200}"
    result = run_heater(f"signals: {{{signals}, u: {{csv: res.mat}}}}")
    assert result.trace["power"][11:13].tolist() == result.trace["u"][11:13].tolist() == [0, 5]
    assert result.trace["ambient"][100] == 21
    assert re.search("milliseconds since 1970.*time_unit: ms", result.warnings[0])
    with pytest.raises(InputError, match=r"it has times of its own, so leave out  sample: 4"):
        run_heater("signals: {u: {csv: epoch.csv, sample: 4}}")


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("time,u,y\n0,0,20\n" + rows("{t},{u},{y}", lambda t: t - 12, slice(3, None)), "", "Read 49 samples"),
        (
            "u,y\n" + rows("{u},{y}", part=slice(3, None)),
            "--sample 4s",
            "warning: u is taken to step from 0 to 5",
        ),
        (
            "t,u,y\n" + rows("{t}000,35,{y}", part=slice(3, None)),
            "--before u=30 --time-unit ms",
            "4 s apart\nfit",
        ),
    ],
    ids=["two rows at the start", "on from the start", "with its value before"],
)
def test_identify_copes_with_a_step_in_the_first_row(text, flags, expected):
    arguments = f"--method steps --input u --measure y -o m.json {flags}".split()
    printed = cli("identify", write("log.csv", text), *arguments).stdout
    assert "2 / (30s + 1)" in printed
    assert expected in printed


@pytest.mark.parametrize("option", ["--overlay", "--replay"])
def test_a_run_reads_a_recorded_one_with_the_flags_that_a_refusal_names(option):
    scenario = heater_scenario("signals: {power: 0}\nrequirements: [{signal: temperature, max: 40}]")
    command = ["run", scenario, option, write("log.csv", rows("{k},{u},{y}")), "--column", "temperature=3"]
    refused = cli(*command)
    assert (refused.returncode, "--sample TIME" in refused.stdout + refused.stderr) == (2, True)
    assert cli(*command, "--sample", "4s").returncode == 0
