"""Linear models in MATLAB's format, as a controller loads them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from plantloop import InputError, LinearModel
from plantloop.harness.formats.linear_files import write_model
from plantloop.harness.formats.model_files import read_model
from plantloop.harness.formats.time_unit import counting_in

pytestmark = pytest.mark.usefixtures("here")
LAG = {"A": -0.02, "B": 0.004, "C": 1}
IDENTIFIED = LinearModel([[0.9]], [[1]], [[2]], sample=1, delay=2, gain=[[0.5]], innovations=[[0.1]])


@pytest.mark.parametrize(("n", "m", "p"), [(1, 1, 1), (3, 1, 2), (1, 3, 1), (2, 2, 2), (0, 2, 1)])
@pytest.mark.parametrize("sample", [None, 0.5])
def test_a_mat_file_gives_the_model_that_the_json_file_does(n, m, p, sample):
    draw = np.random.default_rng(n).normal
    model = LinearModel(
        *(draw(size=shape) for shape in ((n, n), (n, m), (p, n), (p, m))),
        sample=sample,
        outputs=["größe", "y[2]"][:p],
        x0=draw(size=n),
        u0=draw(size=m),
        y0=draw(size=p),
    )
    for name in ("m.mat", "m.json"):
        write_model(model, Path(name))
    assert read_model(Path("m.mat")) == read_model(Path("m.json"))


def test_an_identified_model_keeps_its_gain_its_delay_and_its_unit_of_time():
    write_model(IDENTIFIED, Path("seconds.mat"))
    write_model(IDENTIFIED, Path("cycles.mat"), sample="cycle", delay=None)
    found = read_model(Path("seconds.mat"))
    assert (found.K, found.delay, found.sample) == ([[pytest.approx(0.5)]], 2, 1)
    with pytest.raises(InputError, match="counts cycles"):
        read_model(Path("cycles.mat"))
    unitless = {key: value for key, value in loadmat("cycles.mat").items() if key[0] != "_"}
    del unitless["time_unit"]
    savemat("unitless.mat", unitless)
    with counting_in("cycles"):
        assert read_model(Path("cycles.mat")).delay is None
        assert read_model(Path("unitless.mat")).sample == 1
        with pytest.raises(InputError, match="counts seconds"):
            read_model(Path("seconds.mat"))


@pytest.mark.parametrize("version", ["4", "5"])
def test_matrices_saved_in_matlab_load_with_their_sample_time(version):
    savemat("m.mat", {"A": 0.5, "B": [[1, 2]], "C": 3, "D": 0, "Ts": 0.1}, format=version)
    model = read_model(Path("m.mat")).model(["u", "v"], ["y"])
    assert (model.b.tolist(), model.d.tolist(), model.sample) == ([[1, 2]], [[0, 0]], 0.1)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (LAG | {"dt": 0.1}, "a model has no variable dt"),
        ({"sys": {"a": 1}}, "ssdata"),
        (LAG | {"A": 1j}, "A: it must be a full matrix of real numbers"),
        (LAG | {"A": np.nan}, "expected a number"),
        (LAG | {"Ts": -1}, "Ts: MATLAB's -1 leaves the sample time open"),
        ({"format": 2, "novelty": 1}, "Upgrade Plantloop"),
        (b"MATLAB 7.3 MAT-file, Platform: PCWIN64".ljust(600), r"format 7.3 .* '-v7'"),
        (b"# Created by Octave 9\n# name: A\n" * 9, "not a MATLAB file"),
        (b"", "empty"),
    ],
)
def test_a_mat_file_that_is_no_model_is_refused_with_the_cause(contents, message):
    Path("m.mat").write_bytes(contents) if isinstance(contents, bytes) else savemat("m.mat", contents)
    with pytest.raises(InputError, match=f"^m.mat.*{message}"):
        read_model(Path("m.mat"))
