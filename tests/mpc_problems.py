"""Random MPC problems, each also in other units, and their optimum from IPOPT."""

from dataclasses import replace
from decimal import Decimal, localcontext
from itertools import product
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantloop import LinearModel
from plantloop.controllers import LinearMpc, MpcSettings

UNLIMITED = (-np.inf, np.inf)


class Problem(NamedTuple):
    model: LinearModel
    settings: MpcSettings
    state: np.ndarray
    command: np.ndarray
    targets: np.ndarray  # a row for each sample from now, which are all the same unless it is to preview them


class Units(NamedTuple):
    """What 1 of each signal, and of the cost, becomes."""

    x: np.ndarray
    u: np.ndarray
    y: np.ndarray
    cost: float

    def model(self, model):
        x, u, y, _ = self
        noise = None if model.noise is None else model.noise * np.outer(*2 * [np.append(x, y)])
        matrices = {"a": (x, x), "b": (x, u), "c": (y, x), "d": (y, u)}
        return model.changed(
            **{key: getattr(model, key) * np.outer(to, 1 / of) for key, (to, of) in matrices.items()},
            **{
                key: getattr(model, key) * unit
                for key, unit in {"x0": x, "u0": u, "y0": y, "drift": x}.items()
            },
            noise=noise,
        )

    def settings(self, settings):
        u, y = (
            self.u[: np.size(settings.move_weights)],
            self.y,
        )  # any disturbances come after the driven inputs
        weights = {"output_weights": y, "soft_limits": y, "move_weights": u, "input_weights": u}
        limits = {"limits": u, "move_limits": u, "output_limits": y}
        return replace(
            settings,
            nominal_inputs=settings.nominal_inputs * u,
            **{key: getattr(settings, key) * (self.cost / unit**2) for key, unit in weights.items()},
            **{key: getattr(settings, key) * unit[:, None] for key, unit in limits.items()},
        )


def random_units(model, seed, decades=9):
    random, (n, m) = np.random.default_rng([1, seed]), model.b.shape
    return Units(*(10 ** random.uniform(-decades, decades, size) for size in (n, m, len(model.c), None)))


def random_problem(seed, horizons=(3, 10, 30, 80, 200)):
    """Half of the plants are unstable. Each feature is in about half of the problems. Inputs range over 2 or so."""
    random = np.random.default_rng(seed)
    n, m, p = (int(random.integers(1, most + 1)) for most in (5, 2, 2))
    horizon = int(random.choice(horizons))

    def maybe(value, otherwise):
        return value if random.random() < 0.5 else otherwise

    a, b, c, d = (random.normal(size=shape) for shape in ((n, n), (n, m), (p, n), (p, m)))
    a *= maybe(random.uniform(0.5, 1), random.uniform(1, 1.3)) / np.abs(np.linalg.eigvals(a)).max()
    settings = MpcSettings(
        sample=1,
        horizon=horizon,
        control_horizon=maybe(int(random.integers(min(n + 1, horizon), horizon + 1)), horizon),
        output_weights=random.uniform(0.1, 10, p),
        move_weights=10 ** random.uniform(-2, 0, m),
        input_weights=maybe(0.3, 0.0),
        nominal_inputs=0.2,
        limits=maybe((-1, 1), maybe((-0.5, np.inf), UNLIMITED)),
        move_limits=maybe((-0.3, 0.5), UNLIMITED),
        output_limits=maybe(maybe((-1, 1), (-np.inf, 0.7)), UNLIMITED),
        soft_limits=maybe(100.0, np.inf),
        state="plant",
        offset_free=False,
    )
    targets = np.tile(random.normal(size=p), (horizon + 1, 1))
    targets[maybe(2, horizon + 1) :] += random.normal(size=p)
    model = LinearModel(a, b, c, maybe(0.3 * d, None), sample=1)
    return Problem(model, settings, 0.3 * random.normal(size=n), random.uniform(-0.4, 0.4, m), targets)


def first_command(problem, units, wrap=lambda mpc: mpc, **keys):
    """The status and the command of a new MPC that works in these units. The command is in the problem's own."""
    model, settings, state, command, targets = problem
    preview = (lambda time: targets * units.y) if np.ptp(targets, axis=0).any() else None
    settings = replace(units.settings(settings), **keys)
    mpc = wrap(LinearMpc(units.model(model), settings, initial=command * units.u, preview=preview))
    given = mpc.step(0, [*0 * units.y, *targets[0] * units.y, *state * units.x])
    return mpc.status, np.array(given) / units.u


def optimum(problem):
    """The first command for the cost as the manual writes it, with every state an unknown. None if IPOPT finds none."""
    model, settings, state, command, targets = problem
    (n, m), p, horizon = model.b.shape, len(model.c), settings.horizon
    moves = settings.control_horizon or horizon
    opti = ca.Opti()
    x, free, slack = opti.variable(n, horizon), opti.variable(m, moves), opti.variable(p, horizon)
    u = free[:, np.minimum(np.arange(horizon), moves - 1).tolist()]
    y, change = model.c @ x + model.d @ u, free - ca.horzcat(command, free)[:, :-1]
    opti.subject_to(ca.vec(x - model.a @ ca.horzcat(state, x)[:, :-1] - model.b @ u) == 0)
    is_soft = np.isfinite(settings.soft_limits)
    (low, high), (fall, rise) = settings.limits, settings.move_limits
    for k, j in np.ndindex(moves, m):  # an input that is outside its limits goes in at full speed
        nearest = np.clip(np.clip(command[j], low, high), *(command[j] + (k + 1) * np.array([fall, rise])))
        if not low <= nearest <= high:
            opti.subject_to(free[j, k] == nearest)
        else:
            for values, limits in ((free[j, k], (low, high)), (change[j, k], (fall, rise))):
                if limits != UNLIMITED:
                    opti.subject_to(opti.bounded(limits[0], values, limits[1]))
    if settings.output_limits != UNLIMITED:
        opti.subject_to(
            opti.bounded(settings.output_limits[0], ca.vec(y - is_soft * slack), settings.output_limits[1])
        )
    terms = (
        (settings.output_weights, y - targets[1:].T),
        (settings.move_weights, change),
        (settings.input_weights, u - settings.nominal_inputs),
        (settings.soft_limits if is_soft else 1, slack),
    )
    opti.minimize(sum(ca.sum1(weights * ca.sum2(values**2)) for weights, values in terms))
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0, "max_iter": 80}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options | {"acceptable_iter": 0})
    try:
        return np.ravel(opti.solve().value(free[:, 0]))
    except RuntimeError:
        return None


def awkward_problem(seed):
    """Integrators, dead times, fast and stiff modes, few moves, moves of no weight, and starts outside the limits."""
    problem, random = random_problem(seed), np.random.default_rng([2, seed])
    (n, m), p, horizon = problem.model.b.shape, len(problem.model.c), problem.settings.horizon
    poles = random.choice([0, 0, 0.1, 0.05, -0.01, -0.3, -20], n)
    chain = LinearModel(
        np.diag(poles) + 0.1 * np.eye(n, k=1), 0.3 * problem.model.b, problem.model.c
    ).discretize(1)
    late = LinearModel(
        np.eye(n, k=1) + np.diag([1.1] + [0] * (n - 1)), np.eye(n, m)[::-1], np.eye(p, n), sample=1
    )
    weight = random.choice([0, 1e-6, 1, 1e3]) if m == 1 else random.choice([1e-4, 1, 1e3])
    keys = {
        "control_horizon": int(min(random.choice([2, 5, 200]), horizon)),
        "move_weights": np.full(m, weight),
    }
    model, command = (chain, late, problem.model)[random.integers(3)], random.choice([1, 6]) * problem.command
    return problem._replace(model=model, settings=replace(problem.settings, **keys), command=command)


def runaway_problem(seed):
    """An unstable plant with a long horizon and two moves, which often cannot stop it."""
    problem = random_problem(seed, horizons=(60, 200))
    model = problem.model.changed(a=1.25 * problem.model.a / np.abs(np.linalg.eigvals(problem.model.a)).max())
    keys = {"limits": UNLIMITED, "move_limits": (-0.3, 0.5), "output_limits": UNLIMITED, "control_horizon": 2}
    return problem._replace(model=model, settings=replace(problem.settings, **keys))


def optimum_in_100_digits(problem):
    """For limits on a few moves only. Each move is tried at each limit and free, and the best of those wins."""
    model, settings, state, command, targets = problem
    exact, m = np.vectorize(lambda value: Decimal(float(value)), otypes=[object]), len(command)
    count = settings.control_horizon * m
    with localcontext(prec=100):
        a, b, c, d = map(exact, (model.a, model.b, model.c, model.d))
        one, squares = exact(np.eye(count + 1)[-1]), 0  # each signal is a row that acts on [moves; 1]
        x, u = np.outer(exact(state), one), np.outer(exact(command), one)
        for k, target in enumerate(targets[1:]):
            move = exact(np.eye(m, count + 1, k * m) * (k < settings.control_horizon))
            u = u + move
            x = a @ x + b @ u
            for weights, rows in (
                (settings.output_weights, c @ x + d @ u - np.outer(exact(target), one)),
                (settings.move_weights, move),
                (settings.input_weights, u - exact(settings.nominal_inputs) * one),
            ):
                squares = squares + rows.T * exact(weights) @ rows
        (fall, rise), tried = exact(settings.move_limits), []
        for choice in product((fall, None, rise), repeat=count):
            system = squares[:-1].copy()
            for i, limit in enumerate(choice):
                if limit is not None:
                    system[i] = exact(np.eye(count + 1)[i]) - limit * one
            for i in range(count):  # Gauss and Jordan
                pivot = system[i] / system[i, i]
                system = system - np.outer(system[:, i], pivot)
                system[i] = pivot
            plan = np.append(-system[:, -1], 1)
            if all(float(fall) <= float(move) <= float(rise) for move in plan[:-1]):
                tried.append((plan @ squares @ plan, plan[:m].astype(float).tolist()))
    return command + min(tried)[1]
