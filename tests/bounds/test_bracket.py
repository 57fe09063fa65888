"""`optimised` and `upper` close on known speeds from the two sides."""

from math import sqrt

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EXACT, REFERENCE, random_points, slow_but, solve_rows
from scipy.optimize import brentq

import jaxwave as jw
from jaxwave.bounds.families import FAMILY_NAMES, starting_function

ROWS = [row for row in REFERENCE + EXACT if not row.has_residents]
# The table has ten digits.
WRONG_SIDE = 1e-9


def assert_bracket(lower, upper, speed, below=1e-6, above=1e-4, wrong_side=1e-13):
    assert (lower.status, upper.status) == ("ok", "ok")
    assert -wrong_side <= 1 - lower.speed / speed <= below
    assert -wrong_side <= upper.speed / speed - 1 <= above


def assert_row(row, lower, upper):
    if row.speed > 0:
        assert_bracket(lower, upper, row.speed, wrong_side=WRONG_SIDE)
    elif row.model == "fisher-stefan":
        assert (lower.status, upper.status) == ("no-bound", "no-bound")
    else:
        assert lower.status == "no-bound"
        assert 0 <= upper.speed - row.speed <= 1e-4 * abs(row.speed)


@pytest.mark.parametrize(
    "row", [row for row in ROWS if row.model in ("porous-fisher", "fisher-stefan")], ids=str
)
def test_reference_rows(solve, row):
    model = jw.catalogue[row.model]
    assert_row(row, *(solve(model, row.parameters, method) for method in ("optimised", "upper")))


@pytest.mark.slow
def test_all_rows_in_batches():
    results = (solve_rows(ROWS, method) for method in ("beta", "optimised", "upper"))
    for row, paper, lower, upper in zip(ROWS, *results, strict=True):
        assert_row(row, lower, upper)
        assert paper.speed <= lower.speed * (1 + 1e-11) if row.speed > 0 else not paper.ok


@pytest.mark.parametrize("written", slow_but(["typed", "hidden"], ["typed"]))
def test_jumps(solve, switched, written):
    def bracket(**parameters):
        return (solve(switched[written], parameters, method) for method in ("optimised", "upper"))

    for a in (0.05, 0.3, 0.49):
        assert_bracket(*bracket(a=a), (1 - 2 * a) / sqrt(a * (1 - a)))
    for a, diffusivity in [(0.5, 1), (0.01, 1e-10), (0.9, 1e8)]:
        assert_bracket(*bracket(a=a, decay=0, D=diffusivity), (1 - a) * sqrt(diffusivity / a))
    lower, upper = bracket(a=0.8)
    assert lower.status == "no-bound"
    assert -1.5 <= upper.speed <= -1.5 * (1 - 1e-4)
    lower, upper = bracket(a=0.5)
    assert lower.status == "no-bound"
    assert 0 <= upper.speed <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("cut_off", [1e-2, 1e-8, 1e-25, 1e-60])
def test_tiny_cut_offs(solve, cut_off):
    model = jw.Model.from_expressions(diffusion="1", reaction="min(u, 1-u)*step(u-a)")

    def mismatch(c):
        # The front is an exponential on each side of a damped oscillation.
        frequency, rear = sqrt(1 - c * c / 4), (sqrt(c * c + 4) - c) / 2
        start, end = np.arctan2(frequency, c / 2), np.arctan2(frequency, rear - c / 2)
        growth = c / 2 * (end - start) / frequency + np.log(np.sin(end) / np.sin(start))
        return growth - np.log(0.5 / cut_off)

    speed = brentq(mismatch, 1, 2 - 1e-9, xtol=1e-15)
    results = (solve(model, {"a": cut_off}, method) for method in ("optimised", "upper"))
    assert_bracket(*results, speed)


def test_random_models_are_bracketed(solve, designed):
    for point in random_points(30):
        paper, lower, upper = (
            solve(designed, point, name) for name in ("beta", "optimised", "upper")
        )
        assert_bracket(lower, upper, point["c"])
        assert 0 < paper.speed <= lower.speed * (1 + 1e-11)


@pytest.mark.parametrize("family", FAMILY_NAMES)
def test_random_members_give_lower_bounds(solve, designed, family):
    random = np.random.default_rng(7)
    ratios = []
    for point in random_points(40):
        spread = random.choice([0.1, 1.0]) / (4 if family == "chebyshev" else 1)
        function = jax.tree.map(
            lambda leaf, spread=spread: (
                leaf + spread * random.normal(size=leaf.shape)
                if eqx.is_inexact_array(leaf)
                else leaf
            ),
            starting_function(family, beta=random.uniform(0.1, 1.9)),
        )
        result = solve(designed, point, "optimised", family=function, steps=0)
        # A poor function may show nothing on a bistable model, but it is always admissible.
        assert result.status in ("ok", "no-bound")
        if result.ok:
            ratios.append(result.speed / point["c"])
    assert len(ratios) >= 20
    assert 0.8 < max(ratios) < 1


def test_a_small_spline_still_gives_an_upper_bound(solve, designed):
    gaps = [solve(designed, p, "upper", size=7).speed / p["c"] - 1 for p in random_points(10)]
    assert min(gaps) > 0
    assert max(gaps) > 1e-3


def test_upper_returns_the_flux(solve):
    result = solve(jw.catalogue["porous-fisher"], {"m": 3, "n": 3}, "upper")
    u = result.details["density"]
    np.testing.assert_allclose(result.details["flux"], u * (1 - u**3) / 2, atol=1e-3)
    assert result.kind == "upper bound"


def test_upper_has_no_gradient():
    def speed(a):
        return jw.speed(jw.catalogue["nagumo"], {"a": a}, "upper", size=6).speed

    assert jnp.isnan(jax.jit(jax.grad(speed))(0.2))


@pytest.mark.parametrize("size", [5, 1000, 12.5, True])
def test_upper_checks_its_size(size):
    with pytest.raises(jw.InputError, match="size must be"):
        jw.speed(jw.catalogue["nagumo"], {}, "upper", size=size)


@pytest.mark.slow
@pytest.mark.parametrize("stefan", [None, "kappa"])
def test_random_rough_models_against_the_phase_plane(solve, stefan):
    model = jw.Model.from_expressions(
        diffusion="d + u^m",
        reaction="u*(1-u^n)*(r + b*u + j*step(u-a) + q*abs(u-k))",
        stefan=stefan,
    )
    random = np.random.default_rng(11)
    compared = 0
    for _ in range(100):
        point = {
            "d": random.choice([0, 10 ** random.uniform(-3, 1)]),
            "m": random.uniform(0.2, 4),
            "n": random.uniform(0.3, 6),
            "r": random.uniform(-0.5, 1),
            "b": random.uniform(0.6, 6),
            "j": random.uniform(0, 3),
            "a": 10 ** random.uniform(-6, -0.1),
            "q": random.uniform(0, 3),
            "k": random.uniform(0.1, 0.9),
        } | ({"kappa": 10 ** random.uniform(-2, 4)} if stefan else {})
        value, paper, lower, upper = (
            solve(model, point, method) for method in ("phase-plane", "beta", "optimised", "upper")
        )
        if value.ok and value.speed > 0:
            compared += 1
            margin = value.error / value.speed + 1e-12
            assert_bracket(lower, upper, value.speed, 1e-6, 1e-4, margin)
            assert not paper.speed > lower.speed * (1 + 1e-9)
    assert compared >= 80
