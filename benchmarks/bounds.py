"""`beta` beside SciPy's quad and minimize_scalar, and the time of the other bounds."""

from functools import partial
from math import sqrt

import numpy as np

from benchmarks.harness import (
    Contender,
    Curve,
    Timing,
    Work,
    grid_points,
    on_every_core,
    sample,
    thinned,
    time_sweep,
    worst_error,
)
from benchmarks.phase_plane import PEERS

_AXES = {"m": np.linspace(0.5, 5, 400), "n": np.linspace(1, 5, 250)}
_PEER_POINTS = 1000
_SMALL_GRIDS = {
    "porous-fisher": {"m": np.linspace(0.5, 5, 16), "n": np.linspace(1, 5, 16)},
    "ecm-crowded": {"kappa": np.geomspace(0.1, 1000, 16), "nu": np.linspace(0.1, 0.9, 8)},
}


def _best(functional, tolerance):
    from scipy.optimize import minimize_scalar

    # The value is quadratic in the error of β.
    options = {"xatol": sqrt(tolerance)}
    return sqrt(-2 * minimize_scalar(lambda b: -functional(b), bounds=(0, 2), options=options).fun)


def quadrature_peer(m, n, tolerance=1e-10):
    from scipy.integrate import quad
    from scipy.special import beta as B

    def functional(b):
        def integrand(u):
            return u ** (m + 1) * (1 - u**n) * ((1 - u) / u) ** b

        return b * quad(integrand, 0, 1, epsabs=0, epsrel=tolerance)[0] / B(2 - b, 2 + b)

    return _best(functional, tolerance)


def _closed_form(m, n):
    from scipy.special import beta as B

    def functional(b):
        return b * (B(m + 2 - b, b + 1) - B(m + n + 2 - b, b + 1)) / B(2 - b, 2 + b)

    return _best(functional, 1e-16)


def _error(known, axes, count, speeds):
    chosen = sample(axes, count)
    return worst_error(speeds[chosen], [known(*point) for point in grid_points(axes)[chosen]])


def _jaxwave(quick):
    axes = thinned(_AXES, quick)
    return time_sweep("porous-fisher", axes, "beta", partial(_error, _closed_form, axes, 1000))


def _scipy(quick, tolerance=1e-10):
    points = grid_points(_AXES)[sample(_AXES, 4 if quick else _PEER_POINTS)]
    solve = partial(quadrature_peer, tolerance=tolerance)
    speeds, seconds, _ = on_every_core(solve, points, partial(solve, 1, 1))
    known = [_closed_form(*point) for point in points]
    return Timing(len(points), seconds, 0.0, worst_error(speeds, known))


def _other_bound(name, method, quick):
    axes = thinned(_SMALL_GRIDS[name], quick)
    speed = partial(PEERS[name], tolerance=1e-11)
    return time_sweep(name, axes, method, partial(_error, speed, axes, 12))


WORKS = [
    Work(
        "`beta` to 1e-10, porous-fisher, 400 × 250 points",
        (
            Contender("jaxwave", _jaxwave),
            Contender(
                "SciPy quad and minimize_scalar",
                _scipy,
                target=300,
                note=f"{_PEER_POINTS:,} random points, a process per core.",
            ),
        ),
        (
            Curve("jaxwave", lambda quick: [_jaxwave(quick)]),
            Curve("SciPy", lambda quick: [_scipy(quick, t) for t in (1e-4, 1e-7, 1e-10)]),
        ),
    ),
    Work(
        "The other bounds; the error is the gap to the speed",
        tuple(
            Contender(f"`{method}`, {name}", partial(_other_bound, name, method))
            for name, method in [
                ("porous-fisher", "optimised"),
                ("porous-fisher", "upper"),
                ("ecm-crowded", "pontryagin"),
                ("ecm-crowded", "optimised"),
            ]
        ),
    ),
]
