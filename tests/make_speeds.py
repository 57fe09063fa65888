"""Make speeds.csv, by phase-space shooting with SciPy and no part of jaxwave.

    python tests/make_speeds.py > tests/speeds.csv

Every model has at most one resident, with g = −κ u w. With the flux p, q = −D du/dz = p + χ g/c,
and a time τ that runs backwards through the front, dτ = −dz/D:

    du/dτ = q          dp/dτ = c q − D f          d(ln w)/dτ = −D κ u/c

The orbit leaves u = 0 on the steep branch. It overshoots u = 1 if c is above the speed, and turns
back (q = 0) if c is below, so bisection finds the speed. If it overshoots at the linear speed,
the front is pulled. It takes a minute or two, and rounding can move the last of the ten figures.
"""

from collections.abc import Callable
from itertools import product
from math import exp, sqrt
from typing import NamedTuple

from scipy.integrate import solve_ivp
from scipy.optimize import bisect

RTOL = 1e-12
# Here the edge is linear to rounding, even with κ = 1000.
FIRST_DENSITY = 1e-18
SLOWEST, FASTEST = 1e-3, 10.0
LONGEST_TIME = 1e6


class Front(NamedTuple):
    diffusion: Callable  # D(u, w)
    growth: Callable  # f(u, w)/u
    far_field: float = 0.0
    degradation: float = 0.0  # κ in g = −κ u w
    taxis: float = 0.0  # χ/(u (1 − u))
    stefan: float | None = None


def one(u, w):
    return 1.0


def logistic(u, w):
    return 1 - u


def free_space(u, w):
    return 1 - w


_MATRICES = {"kappa": (0.1, 1, 10, 100, 1000), "nu": (0.25, 0.5, 0.9)}
# Each model's front, and the grid of its parameters.
MODELS = {
    "porous-fisher": (
        lambda m, n: Front(lambda u, w: u**m, lambda u, w: 1 - u**n),
        {"m": (0, 1, 2, 3, 5), "n": (1, 2, 5)},
    ),
    "allee": (
        lambda alpha, a: Front(lambda u, w: alpha * u + u**2, lambda u, w: (1 - u) * (u - a)),
        {"alpha": (0.1, 0.5, 2), "a": (0, 0.25, 0.5)},
    ),
    "fisher-stefan": (
        lambda kappa: Front(one, logistic, stefan=kappa),
        {"kappa": (0.01, 0.1, 1, 10, 20, 100, 1000)},
    ),
    "ecm-logistic": (lambda kappa, nu: Front(free_space, logistic, nu, kappa), _MATRICES),
    "ecm-crowded": (
        lambda kappa, nu: Front(free_space, lambda u, w: 1 - u - w, nu, kappa),
        _MATRICES,
    ),
    "differentiation": (
        lambda lam, K: Front(one, lambda u, w: 1 - u - lam * w, 1.0, lam * K),
        {"lam": (0.2, 0.5, 0.9, 1.5, 3), "K": (0.5, 1, 20)},
    ),
    "haptotaxis": (
        lambda chi, kappa, nu: Front(one, logistic, nu, kappa, chi),
        {"chi": (0.5, 5, 20), "kappa": (1, 5), "nu": (1,)},
    ),
}


def edge_growth(front):
    """k = D f/u at the far field."""
    return front.diffusion(0.0, front.far_field) * front.growth(0.0, front.far_field)


def linear_speed(front):
    """2√k, or 0 where there is no linear prediction."""
    return 0.0 if front.stefan else 2 * sqrt(max(0, edge_growth(front)))


def side(c, front):
    """1 if the orbit at speed c overshoots, and −1 if it turns back."""

    def rates(_, state):
        u, p, depletion = map(float, state)
        w = front.far_field * exp(min(depletion, 0))
        diffusion = front.diffusion(u, w)
        q = p - front.taxis * (1 - u) * front.degradation * u * u * w / c
        reaction = u * front.growth(u, w)
        return q, c * q - diffusion * reaction, -diffusion * front.degradation * u / c

    def overshoots(_, state):
        return state[0] - 1

    def turns_back(time, state):
        return rates(time, state)[0]

    overshoots.terminal = turns_back.terminal = True
    steep = (c + sqrt(max(c * c - 4 * edge_growth(front), 0))) / 2
    flux = c / front.stefan if front.stefan else steep * FIRST_DENSITY
    orbit = solve_ivp(
        rates,
        (0, LONGEST_TIME),
        [FIRST_DENSITY, flux, 0.0],
        "DOP853",
        events=(overshoots, turns_back),
        rtol=RTOL,
        atol=[RTOL * FIRST_DENSITY, RTOL * FIRST_DENSITY, RTOL],
    )
    if orbit.status != 1:
        raise RuntimeError(f"the orbit at c = {c} did not end: {orbit.message}")
    return 1 if len(orbit.t_events[0]) else -1


def speed(front):
    linear = linear_speed(front)
    if linear and side(linear, front) > 0:
        return linear
    return bisect(side, linear or SLOWEST, FASTEST, (front,), xtol=1e-15, rtol=RTOL)


def points():
    """The model's name, the parameters and the front of each row."""
    for name, (front, axes) in MODELS.items():
        for values in product(*axes.values()):
            yield name, dict(zip(axes, values, strict=True)), front(*values)


if __name__ == "__main__":
    print("model,parameters,speed,linear_speed")
    for name, parameters, front in points():
        point = " ".join(f"{key}={value:g}" for key, value in parameters.items())
        print(f"{name},{point},{speed(front):.10g},{linear_speed(front):.10g}", flush=True)
