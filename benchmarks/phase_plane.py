"""`phase-plane` beside SciPy shooting: DOP853 and brentq on a smooth residual."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from math import exp, log, sqrt
from multiprocessing import get_context

import numpy as np

from benchmarks.harness import Contender, Curve, Timing, Work, timed

_SIDE = 100
_PEER_POINTS = 96
_AXES = {
    "porous-fisher": {"m": np.linspace(0, 5, _SIDE), "n": np.linspace(1, 5, _SIDE)},
    "ecm-crowded": {"kappa": np.geomspace(0.1, 1000, _SIDE), "nu": np.linspace(0.25, 0.9, _SIDE)},
}


def porous_fisher_peer(m: float, n: float, tolerance: float) -> float:
    """Two legs in x = logit u for s = p / (u (1 − u)), matched near the top of h / u."""
    from scipy.integrate import solve_ivp
    from scipy.optimize import brentq

    if m == 0:
        return 2.0
    middle = log(m / 2)
    depth = -log(tolerance)

    def field(x: float, s: np.ndarray, c: float) -> list[float]:
        u = 1 / (1 + exp(-x))
        return [c - u**m * (1 - u**n) / ((1 - u) * s[0]) - (1 - 2 * u) * s[0]]

    def collapse(x: float, s: np.ndarray, c: float) -> float:
        return s[0] - c / 10

    collapse.terminal = True  # type: ignore[attr-defined]
    solve = partial(solve_ivp, field, method="DOP853", rtol=tolerance / 10, atol=0.0)

    def residual(c: float) -> float:
        ahead = solve((middle - depth / min(1 + m, 1.5), middle), [c], args=(c,), events=collapse)
        behind = solve((depth / 2, ahead.t[-1]), [(sqrt(c * c + 4 * n) - c) / 2], args=(c,))
        return log(ahead.y[0, -1] / behind.y[0, -1])

    return brentq(residual, 0.1, 2.0, xtol=1e-14, rtol=tolerance)


def ecm_crowded_peer(kappa: float, nu: float, tolerance: float) -> float:
    """One leg for (log u, p / u, log w). The time that it takes to escape measures the miss."""
    from scipy.integrate import solve_ivp
    from scipy.optimize import brentq

    start, linear = log(tolerance / (10 + kappa)), 2 * (1 - nu)

    def field(_: float, y: np.ndarray, c: float) -> list[float]:
        u, r, w = exp(min(y[0], 5)), y[1], exp(min(y[2], 0))
        return [r, (c - r) * r - (1 - w) * (1 - u - w), -(1 - w) * kappa * u / c]

    def over(_: float, y: np.ndarray, c: float) -> float:
        return y[0]

    def under(_: float, y: np.ndarray, c: float) -> float:
        return y[1]

    over.terminal = under.terminal = True  # type: ignore[attr-defined]

    def residual(c: float) -> float:
        slope = (c + sqrt(max(c * c - linear**2, 0))) / 2
        orbit = solve_ivp(
            field,
            (0, 1e4),
            [start, slope, log(nu)],
            "DOP853",
            events=(over, under),
            args=(c,),
            rtol=tolerance / 10,
            atol=tolerance / 10,
        )
        lingering = orbit.t[-1] + start / slope
        return (1 if len(orbit.t_events[0]) else -1) * exp(-lingering * (c + sqrt(c * c + 4)) / 2)

    if residual(linear) > 0:
        return linear
    return brentq(residual, linear, 2.0, xtol=1e-14, rtol=tolerance)


_PEERS: dict[str, Callable[..., float]] = {
    "porous-fisher": porous_fisher_peer,
    "ecm-crowded": ecm_crowded_peer,
}


def _grid(name: str) -> np.ndarray:
    return np.stack(np.meshgrid(*_AXES[name].values(), indexing="ij"), axis=-1).reshape(-1, 2)


def _sample(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(_SIDE**2)[:count]


def _worst_error(name: str, points: np.ndarray, speeds: np.ndarray) -> float:
    """Against the peer at a tolerance of 1e-12, on the first few points."""
    known = np.array([_PEERS[name](*point, 1e-12) for point in points[:12]])
    return float(np.max(np.abs(speeds[: len(known)] / known - 1)))


def _jaxwave(name: str, tolerance: float, quick: bool) -> Timing:
    import jax

    import jaxwave as jw

    order = _sample(64 if quick else _SIDE**2)
    points = _grid(name)[np.sort(order)]
    cores = len(os.sched_getaffinity(0)) if jax.default_backend() == "cpu" else 1
    # The same share for each core, as the peer has a process on each.
    shares = [
        np.resize(points[core::cores], (-(-len(points) // cores), 2)) for core in range(cores)
    ]

    def speed(point: jax.Array) -> jax.Array:
        parameters = dict(zip(_AXES[name], point, strict=True))
        return jw.speed(jw.catalogue[name], parameters, tolerance=tolerance).speed

    compiled, compile_seconds = timed(lambda: jax.jit(jax.vmap(speed)).lower(shares[0]).compile())
    with ThreadPoolExecutor(cores) as threads:
        parts, seconds = timed(lambda: list(threads.map(lambda s: np.asarray(compiled(s)), shares)))
    speeds = np.stack(parts, axis=1).ravel()[: len(points)]
    rows = np.searchsorted(np.sort(order), order)
    error = _worst_error(name, points[rows], speeds[rows]) if np.isfinite(speeds).all() else np.inf
    return Timing(len(points), seconds, compile_seconds, error)


def _scipy(name: str, tolerance: float, quick: bool) -> Timing:
    points = _grid(name)[_sample(4 if quick else _PEER_POINTS)]
    cores = len(os.sched_getaffinity(0))
    solve = partial(_PEERS[name], tolerance=tolerance)
    with ProcessPoolExecutor(cores, get_context("spawn")) as processes:
        # Start the workers, and let them import SciPy, before the clock does.
        list(processes.map(solve, *points[: 4 * cores].T))
        speeds, seconds = timed(lambda: np.array(list(processes.map(solve, *points.T))))
    return Timing(len(points), seconds, 0.0, _worst_error(name, points, speeds))


def _curve(measure: Callable[..., Timing], name: str, quick: bool) -> list[Timing]:
    tolerances = (1e-6,) if quick else (1e-4, 1e-6, 1e-8, 1e-10)
    return [measure(name, tolerance, quick) for tolerance in tolerances]


WORKS = [
    Work(
        f"phase-plane to 1e-8, {name}, 100 × 100 points",
        (
            Contender("jaxwave phase-plane", partial(_jaxwave, name, 1e-8)),
            Contender(
                "SciPy DOP853 and brentq",
                partial(_scipy, name, 1e-8),
                target=300,
                note=f"{_PEER_POINTS} random points of the grid, a process per core",
            ),
        ),
        (
            Curve("jaxwave phase-plane", partial(_curve, _jaxwave, name)),
            Curve("SciPy DOP853 and brentq", partial(_curve, _scipy, name)),
        ),
    )
    for name in _AXES
]
