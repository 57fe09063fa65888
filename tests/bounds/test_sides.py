"""No bound is on the wrong side: with spikes, with cut-offs far down the tail, or at any scale."""

from math import exp, hypot, log, pi, sqrt, tanh

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxwave as jw

BUMP = "exp(-((u-a)/s)^2)"
SPIKED = jw.Model.from_expressions(
    f"1 + d*{BUMP}",
    f"u*(1-u)*(1+4*u)*(1 + f*{BUMP} + l/(1+((u-a)/s)^2))",
    parameters={"a": 0.37, "s": 1e-3, "d": 0, "f": 0, "l": 0},
)
# The spike lies where (1 − m) u + m w = a.
MIXED_BUMP = "exp(-(((1-m)*u+m*w-a)/s)^2)"
SPIKED_RESIDENT = jw.Model.from_expressions(
    f"1 - w/2 + d*{MIXED_BUMP}",
    f"u*(1-u)*(1+4*u)*(1 + f*{MIXED_BUMP})",
    resident=f"-3*u*w*(1 + g*{MIXED_BUMP})",
    far_field=1,
    parameters={"a": 0.37, "s": 1e-3, "m": 0, "d": 0, "f": 0, "g": 0},
)
CUT_OFFS = {
    "step(u-a)": lambda ratio: float(ratio > 1),
    "u/(u+a)": lambda ratio: ratio / (1 + ratio),
    "tanh(u/a)": tanh,
}
# The error of `shot`.
SHOT = 2e-8


def shot(terms, start=1e-9, growth=None, distance=lambda u, w: 1.0):
    """The speed of a pushed front by SciPy, where terms(u, w) is (D f / u, D g) and w starts at 1.

    One more unknown, whose slope is 1 / `distance`, makes the steps close in on a spike.
    """
    growth = terms(start, 1.0)[0] if growth is None else growth

    def slopes(_, y, c):
        u, r, w = exp(min(y[0], 1)), y[1], y[2]
        h, g = terms(u, w)
        return [r, (c - r) * r - h, g / c, u / distance(u, w)]

    def over(_, y, c):
        return y[0]

    def under(_, y, c):
        return y[1]

    over.terminal = under.terminal = True

    def miss(c):
        first = [log(start), (c + sqrt(c * c - 4 * growth)) / 2, 1, 0]
        orbit = solve_ivp(
            slopes,
            (0, 1e4),
            first,
            "LSODA",
            events=(over, under),
            args=(c,),
            rtol=1e-11,
            atol=1e-12,
        )
        return orbit.y[0, -1] + orbit.y[1, -1]

    return brentq(miss, max(2 * sqrt(growth) + 1e-9, 1), 4, xtol=1e-9)


def spiked_speed(a=0.37, s=1e-3, d=0, f=0, l=0):  # noqa: E741
    def terms(u, w):
        square = ((u - a) / s) ** 2
        factor = (1 + d * exp(-square)) * (1 + f * exp(-square) + l / (1 + square))
        return (1 - u) * (1 + 4 * u) * factor, 0.0

    return shot(terms, distance=lambda u, w: hypot(u - a, s))


def spiked_resident_speed(a=0.37, s=1e-3, m=0, d=0, f=0, g=0):
    def terms(u, w):
        bump = exp(-((((1 - m) * u + m * w - a) / s) ** 2))
        diffusion = 1 - w / 2 + d * bump
        growth = (1 - u) * (1 + 4 * u) * (1 + f * bump)
        return diffusion * growth, -3 * diffusion * u * w * (1 + g * bump)

    return shot(terms, distance=lambda u, w: hypot((1 - m) * u + m * w - a, s))


def test_a_batch_of_the_papers_bound_sees_spikes():
    """A spike of area A at u = a adds A h(a) φ(a) to the integral, however narrow it is."""
    widths, areas = np.array([1e-4, 1e-6, 1e-6, 1e-6]), np.array([-0.02, -0.02, 0.02, 0.0])
    found = jax.vmap(lambda s, f: jw.speed(SPIKED, {"s": s, "f": f}, "beta"))(
        widths, areas / (widths * sqrt(pi))
    )
    beta = np.linspace(0.5, 1.9, 20000)
    weight = 6 * np.sinc(beta - 1) / (1 + beta)
    # This is F for h = u (1 − u) (1 + 4u).
    smooth = beta * (3 - beta)
    for area, speed in zip(areas, found.speed, strict=True):
        spike = area * 0.37 * 0.63 * 2.48 * (0.63 / 0.37) ** beta
        assert speed == pytest.approx(sqrt(2 * np.max(smooth + weight * spike)), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "point",
    [
        {"s": 3e-2, "f": -1},
        {"s": 1e-3, "f": 20, "a": 0.61},
        {"s": 1e-4, "d": 200, "a": 0.05},
        {"s": 1e-4, "d": -0.99},
        {"s": 1e-6, "f": 2e4},
        {"s": 1e-6, "f": -2e4, "a": 0.5},
        {"s": 1e-6, "l": 1e4, "a": 0.9},
        {"s": 1e-6, "l": -1e4},
    ],
    ids=str,
)
def test_spikes(solve, point):
    speed = spiked_speed(**point)
    paper, lower, upper, control = (
        solve(SPIKED, point, method) for method in ("beta", "optimised", "upper", "pontryagin")
    )
    assert 0.95 * speed < paper.speed <= lower.speed <= speed + SHOT
    assert lower.speed > 0.999 * speed
    assert speed - SHOT <= upper.speed < 1.01 * speed
    assert control.status == "unresolved" or abs(control.speed - paper.speed) <= control.error


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pontryagin", "optimised"])
def test_spikes_with_a_resident(solve, method):
    for point in [
        {"s": 1e-3, "f": -20},
        {"s": 1e-6, "f": -2e4},
        {"s": 1e-6, "f": 2e4},
        {"s": 1e-3, "g": -0.99},
        {"s": 1e-3, "d": 2},
        {"s": 0.1, "f": -0.5, "m": 1},
    ]:
        speed = spiked_resident_speed(**point)
        assert 0.98 * speed < solve(SPIKED_RESIDENT, point, method).speed <= speed + SHOT, point
    for point in [
        {"s": 1e-3, "f": -0.3, "m": 1},
        {"s": 1e-3, "f": -20, "m": 1},
        {"s": 1e-3, "g": 20, "m": 0.3},
        {"s": 1e-6, "d": 2e4, "m": 1},
        {"s": 1e-6, "f": -2e4, "m": 0.2},
    ]:
        assert solve(SPIKED_RESIDENT, point, method).status == "unresolved", point


@pytest.mark.slow
def test_a_steep_step_in_a_resident_is_no_spike(solve):
    model = jw.Model.from_expressions(
        "1 + tanh((w-0.5)/0.03)/2", "u*(1-u)*(1+8*u)", resident="-3*u*w", far_field=1
    )

    def terms(u, w):
        diffusion = 1 + tanh((w - 0.5) / 0.03) / 2
        return diffusion * (1 - u) * (1 + 8 * u), -3 * diffusion * u * w

    speed = shot(terms)
    assert 0.98 * speed < solve(model, {}, "pontryagin").speed <= speed


@pytest.mark.slow
def test_the_leading_order_rule_sees_a_spike_in_a_resident(solve):
    def estimate(width, area):
        return solve(SPIKED_RESIDENT, {"s": width, "f": area / width, "m": 1}, "beta")

    plain, wide, narrow = (estimate(*each) for each in [(1, 0), (1e-2, -0.02), (1e-3, -0.02)])
    assert plain.speed - wide.speed > 1e-2
    assert narrow.speed == pytest.approx(wide.speed, abs=1e-4)
    assert estimate(1e-6, -0.02).status == "unresolved"
    wide, narrow = (solve(SPIKED_RESIDENT, {"s": s, "f": -0.02 / s}, "beta") for s in (1e-3, 1e-6))
    assert plain.speed - 1e-2 > narrow.speed == pytest.approx(wide.speed, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("factor", CUT_OFFS)
def test_cut_offs(solve, factor):
    alone = jw.Model.from_expressions("1", f"u*(1-u)*{factor}")
    for a in (1e-2, 1e-12, 1e-60, 1e-85, 1e-90, 1e-110, 1e-200, 1e-290):
        speed = shot(lambda u, w, a=a: ((1 - u) * CUT_OFFS[factor](u / a), 0.0), a * 1e-9, 0.0)
        paper, lower, upper = (solve(alone, {"a": a}, m) for m in ("beta", "optimised", "upper"))
        assert 0.9 * speed < paper.speed <= lower.speed <= speed + SHOT, a
        assert speed - SHOT <= upper.speed <= 2 + 1e-9, a
        if (factor, a) == ("step(u-a)", 1e-12):
            assert lower.speed - 5e-9 < 1.98635614 < upper.speed


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pontryagin", "optimised"])
def test_cut_offs_with_a_resident(solve, method):
    """The resident only takes away from f, so the front is slower than 2 − π² / log² a."""
    model = jw.Model.from_expressions(
        "1", "u*(1-u)*step(u-a)*(1-u*w)", resident="-u*w", far_field=0.5
    )
    for a in (1e-2, 1e-12, 1e-60, 1e-100, 1e-200):
        speed = shot(lambda u, w, a=a: ((1 - u) * (u > a) * (1 - u * w / 2), -u * w), a * 1e-9)
        bound = solve(model, {"a": a}, method)
        assert bound.status == "unresolved" or 0.9 * speed < bound.speed <= speed + SHOT, a
        assert bound.ok or a < 1e-30, a


@pytest.mark.slow
@pytest.mark.parametrize("method", ["beta", "optimised", "upper"])
def test_scales(solve, method):
    model = jw.Model.from_expressions("D", "R*u*(1-u/K)*(1+4*u/K)", rear="K")
    for D, R, K in 10 ** np.random.default_rng(0).choice([-6.0, 0, 6], (12, 3)):
        gap = solve(model, {"D": D, "R": R, "K": K}, method).speed / sqrt(4.5 * D * R) - 1
        assert 0 <= gap < 1e-4 if method == "upper" else -1e-6 < gap <= 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["beta", "pontryagin", "optimised"])
def test_scales_with_a_resident(solve, method):
    model = jw.Model.from_expressions(
        "D*(1-w/W)", "R*u*(1-u/K-w/W)", resident="-10*R*u/K*w", far_field="W/2", rear="K"
    )
    speeds = [
        solve(model, {"D": D, "R": R, "K": K, "W": W}, method).speed / sqrt(D * R)
        for D, R, K, W in 10 ** np.random.default_rng(0).choice([-6.0, 0, 6], (12, 4))
    ]
    # The row of ecm-crowded with κ = 10 and ν = ½, whose speed is 1.237253.
    expected = {"beta": 1.248249, "pontryagin": 1.23487, "optimised": 1.237253}[method]
    assert speeds[0] == pytest.approx(expected, abs=1e-4)
    assert np.ptp(speeds) < 1e-7
    assert method == "beta" or max(speeds) < 1.2372535
