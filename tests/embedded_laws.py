"""One unit of generated C that has every law, and what the Python controllers command in its place."""

from dataclasses import replace
from functools import cache

import numpy as np

from plantloop import LinearModel
from plantloop.controllers import (
    Domain,
    ExplicitMpc,
    LinearMpc,
    Lqr,
    MpcSettings,
    MultiModelMpc,
    Pfc,
    Pid,
    Transfer,
)
from plantloop.controllers.embedded.options import Options, Stage
from plantloop.controllers.embedded.unit import generate

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
POINT = {"sample": 1, "x0": [5, -2], "u0": [1, 0.5, 3], "y0": [10, 20], "drift": [0.02, 0]}
PLANT = LinearModel(
    [[0.8, 0.1], [0, 0.6]],
    [[1, 0.3, 0.2], [0.2, 1, 0]],
    [[1, 0], [0.3, 1]],
    [[0, 0.1, 0], [0, 0, 0.1]],
    **POINT,
)
NOISY = LinearModel(
    PLANT.a, 1.2 * PLANT.b, PLANT.c, gain=0.3 * np.eye(2), innovations=0.01 * np.eye(2), **POINT
)
SMALL = LinearModel([[0.7]], [[1, 0.3, 0.2]], [[1], [0.5]], sample=1, u0=[1, 0.6, 2], y0=[11, 20])
SETTINGS = MpcSettings(sample=1, horizon=6, control_horizon=3, limits=(0, 2), move_limits=(-0.3, 0.4))
READS = ["y1", "y2", "r1", "r2"]
SCHEDULE = {"at": [10.1, 10.5, 11], "k": [0.5, 1, 0.2], "ti": [3, 0.8, 5], "td": [0, 1, 2]}


def stages():
    """Every branch of every template."""

    def mpc(model=PLANT, extra=(), kind=LinearMpc, arguments=(), options=None, **keys):
        wiring = {"drive": ["u1", "u2"], "disturbances": ["u3"] * ("w" in extra)} | (options or {})
        settings = replace(SETTINGS, **keys)
        if kind is MultiModelMpc:
            return kind(model, [10.5], settings, hysteresis=0.1, **wiring), [*READS, *extra], 2
        return kind(model, settings, *arguments, **wiring), [*READS, *extra], 2

    explicit = {"kind": ExplicitMpc, "arguments": [Domain([(9, 10.9), (18, 22)])], "control_horizon": 1}
    two = PLANT.select(["u1", "u2"], PLANT.outputs)
    limits = {"limits": (0, 2), "rate_limits": (-0.3, 0.4)}
    laws = {
        "p": (Pid(sample=1, k=0.5), ["y1", 10.5], 1),
        "pid": (
            Pid(sample=1, k=0.5, ti=3, td=1, b=0.9, c=0.5, output_filter=2, bumpless=True, **limits),
            READS[::2],
            1,
        ),
        "velocity": (
            Pid(sample=1, k=0.5, ti=3, form="velocity", initial=1, **limits),
            ["y1", "r1", "pid.0"],
            1,
        ),
        "optioned": (
            Pid(
                sample=1,
                k=0,
                feedforward=0.5,
                schedule=SCHEDULE,
                manual="command",
                b=0.9,
                output_filter=1,
                **limits,
            ),
            ["y1", "r1", "x1", "y1", "mode", 1.5, "pid.0"],
            1,
        ),
        "held": (
            Pid(sample=1, k=0, form="velocity", schedule=SCHEDULE, manual="hold", initial=1, **limits),
            ["y1", "r1", "r1", "mode"],
            1,
        ),
        "scheduled": (Pid(sample=1, k=0, schedule={"at": [10, 11], "k": [1, 2]}), ["y1", "r1", "y1"], 1),
        "kicked": (
            Pid(sample=1, k=0.5, ti=3, td=4, form="velocity", output_filter=1, initial=-1, **limits),
            ["y1", "r1"],
            1,
        ),
        "pfc": (Pfc(Transfer(2, (3, 5), 2.4), sample=1, initial=3, **limits), ["y1", "r1"], 1),
        "lqr": (
            Lqr(
                [two, two.changed(x0=two.x0 + 1, y0=two.y0 + 1)],
                sample=1,
                integral_weights=0.1,
                limits=(0, 2),
            ),
            READS,
            2,
        ),
        "lqr from a state": (
            Lqr(
                [two],
                sample=1,
                controlled=1,
                observer_time=2,
                states=[4, -2],
                limits=(2, 9),
                move_limits=(-0.3, 0.4),
            ),
            READS[:3],
            2,
        ),
        "kalman": mpc(extra=["w"], options={"states": [4, -2]}, input_weights=0.1, nominal_inputs=1),
        "delayed": mpc(delay=2, offset_free=False, dead_band=0.5, options={"initial": [-1, 3]}),
        "steady": mpc(NOISY, output_limits=[(9, 10.8), (19.5, 30)], soft_limits=[30, np.inf]),
        "steady and delayed": mpc(NOISY, delay=1, offset_free=False),
        "read": mpc(extra=["w", "x1", "x2"], state="plant"),
        "regions": mpc([SMALL, NOISY], kind=MultiModelMpc),
        "explicit": mpc(NOISY, **explicit),
        "clipped": mpc(options={"fallback": "clip", "initial": [-1, 3]}, **explicit),
    }
    return [
        Stage(name, law, reads, [f"{name}.{i}" for i in range(count)], ["status"] * hasattr(law, "status"))
        for name, (law, reads, count) in laws.items()
    ]


@cache
def expected():
    """The Python controllers, on the signals of a loop that one of them closes. The MPCs meet a NaN."""
    random, laws, x, rows = np.random.default_rng(0), stages(), PLANT.x0.copy(), []
    u = PLANT.u0.copy()
    for time in range(60):
        y = PLANT.y0 + PLANT.c @ (x - PLANT.x0) + random.normal(0, 0.02, 2)
        row = {"y1": y[0], "y2": y[1], "x1": x[0], "x2": x[1], "r1": 10 + 1.2 * (time // 15 % 2), "r2": 20.3}
        row["mode"] = float(time % 25 < 4)
        row["w"] = np.nan if time == 40 else 3 + 0.5 * (time > 25)
        for stage in laws:
            commands = stage.controller.step(time, [row.get(source, source) for source in stage.measure])
            row |= dict(zip(stage.drive, commands, strict=True))
            row |= {f"{stage.name}.status": stage.controller.status for _ in stage.reports}
        rows.append(row)
        u = np.array([row["kalman.0"], row["kalman.1"], np.nan_to_num(row["w"], nan=3.5)])
        x = PLANT.x0 + PLANT.a @ (x - PLANT.x0) + PLANT.b @ (u - PLANT.u0)
    return rows


@cache
def unit_with(precision, solver):
    return generate(stages(), Options(precision=precision, solver=solver), {}, 1.0, "s", "a test")


def tables(unit):
    return [
        np.array([[row[s.variable.name] for s in side] for row in expected()], float)
        for side in (unit.inputs, unit.outputs)
    ]
