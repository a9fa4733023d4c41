import pytest

from plantloop.harness import load, run
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.loading import case_of

CASES = [
    (name, case)
    for name in catalog.shipped()
    for case in load(name).cases or [None]
    if (laws := case_of(load(name), case).spec.controllers)
    and not any(law.type in ("sl-mpc", "nonlinear-mpc", "fuzzy-pid") for law in laws)
]


@pytest.mark.long
@pytest.mark.parametrize(("name", "case"), CASES)
def test_every_shipped_case_that_can_be_compiled_passes_as_c(name, case):
    result = run(load(name), case, compiled=True)
    assert result.passed, result.problems
    assert not result.metrics.get("mpc.unsolved")
    differences = {
        key.rpartition(".")[0]: value for key, value in result.metrics.items() if "max_difference" in key
    }
    assert differences
    for signal, difference in differences.items():
        assert difference <= 1e-3 * abs(result.trace[signal]).max(), signal
