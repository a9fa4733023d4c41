"""A step of the nonlinear MPC, against do-mpc with the same equations, cost, horizon and collocation."""

import runpy
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import Row

TWIN = runpy.run_path(str(Path(__file__).resolve().parent.parent / "tests/do_mpc_twin.py"))


def rows(*, is_brief: bool) -> Iterator[Row]:
    for plant, samples in (("the CSTR", 200), ("the flash drum", 2 if is_brief else 50)):
        (ours, our_seconds), (theirs, their_seconds) = TWIN["both"](plant, samples)
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
        title = f"One nonlinear MPC step on {plant}"
        yield Row(title, float(np.median(our_seconds)), "do-mpc", float(np.median(their_seconds)), 3, 10)
