import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantloop import Trace


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=20))
def test_floats_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("trace") / "trace.csv"
    Trace(["time", "x"], list(enumerate(values))).write_csv(path)
    assert [float(row["x"]) for row in csv.DictReader(path.read_text().splitlines())] == values


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    Trace(["time", "A[1,2]", "=cmd()"], []).write_csv(tmp_path / "trace.csv")
    assert (tmp_path / "trace.csv").read_text() == 'time,"A[1,2]",\'=cmd()\n'


def test_a_misspelt_signal_gets_a_suggestion():
    with pytest.raises(KeyError, match='Did you mean "level"'):
        Trace(["time", "level"], [])["levle"]
