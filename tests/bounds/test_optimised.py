from math import sqrt

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxwave as jw
from jaxwave.bounds.families import FAMILY_NAMES, Beta, Stefan, starting_function
from jaxwave.plot import plot_test_function

POROUS = jw.catalogue["porous-fisher"]
STEFAN = jw.catalogue["fisher-stefan"]
FIVE = {"m": 5, "n": 5}
SPEED = 1 / sqrt(6)


class Flexible(jw.TestFunction):
    """sign · (floor + (1 − u^n)^rear · u^−edge · exp(−decay · u^power))."""

    values: jax.Array

    def __init__(self, sign=1, floor=0, n=1, rear=1, edge=1, decay=0, power=1):
        self.values = jnp.array([sign, floor, n, rear, edge, decay, power], dtype=float)

    def phi(self, u):
        sign, floor, n, rear, edge, decay, power = self.values
        return sign * (floor + (1 - u**n) ** rear * u**-edge * jnp.exp(-decay * u**power))


def test_the_history_rises_from_the_papers_bound(solve):
    result = solve(POROUS, FIVE, "optimised")
    history = result.details["history"]
    assert history[0] == pytest.approx(solve(POROUS, FIVE, "beta").speed, rel=1e-3)
    assert np.all(np.diff(history) >= 0)
    assert 0 < result.details["steps"] < 30
    assert abs(history[-1] - result.speed) <= result.error < 1e-9


def test_the_best_function_is_the_exact_optimum(solve):
    function = solve(POROUS, FIVE, "optimised").details["test_function"]
    u = np.linspace(0.02, 0.9, 12)
    exact = (1 - u**5) ** 0.2 / u * 0.5 / (1 - 0.5**5) ** 0.2
    found = eqx.filter_jit(lambda function: jax.vmap(function.phi)(u))(function)
    np.testing.assert_allclose(found, exact, rtol=1e-3)


@pytest.mark.parametrize(("family", "gap"), [("chebyshev", 1e-5), ("network", 1e-6)])
def test_other_families(solve, family, gap):
    for parameters, speed in [(FIVE, SPEED), ({"m": 0, "n": 1}, 2.0)]:
        assert 0 <= 1 - solve(POROUS, parameters, "optimised", family=family).speed / speed < gap


def test_the_beta_family_reaches_the_papers_bound(solve):
    result = solve(POROUS, {"m": 2, "n": 1}, "optimised", family="beta")
    assert result.speed == pytest.approx(sqrt((10 + 7 * sqrt(7)) / 135), rel=1e-11)


def test_the_exponential_starts_at_the_papers_bound(solve):
    start = solve(STEFAN, {"kappa": 1000}, "optimised", family="exponential", steps=0)
    assert start.speed == pytest.approx(sqrt(0.998), rel=1e-9)


@pytest.mark.parametrize(
    ("optimiser", "gap"), [(optax.adam(0.03), 1e-4), (optax.lbfgs(), 1e-6)], ids=["adam", "lbfgs"]
)
def test_any_optax_optimiser(solve, optimiser, gap):
    result = solve(POROUS, FIVE, "optimised", family="network", optimiser=optimiser, steps=300)
    assert 0 <= 1 - result.speed / SPEED < gap
    assert result.details["history"].shape == (301,)


def test_a_users_exact_optimum_attains_the_speed(solve):
    result = solve(POROUS, FIVE, "optimised", family=Flexible(n=5, rear=0.2), steps=0)
    assert 0 <= SPEED - result.speed <= result.error < 1e-9


def test_a_function_that_underflows(solve):
    function = Flexible(rear=0, edge=0, decay=1000)
    result = solve(STEFAN, {"kappa": 1000}, "optimised", family=function, steps=0)
    assert result.speed == pytest.approx(sqrt(0.998), rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"rear": 0, "edge": -1}, "increasing-test-function"),
        ({"decay": -9}, "increasing-test-function"),
        ({"sign": -1}, "increasing-test-function"),
        ({"edge": 2}, "divergent-integral"),
        ({"edge": 2.5}, "divergent-integral"),
        ({"rear": 0, "edge": 0}, "divergent-integral"),
        ({"rear": 0, "edge": 0, "decay": 1, "power": 2}, "divergent-integral"),
        ({"floor": 1, "rear": 2, "edge": 0}, "divergent-integral"),
    ],
)
def test_inadmissible_functions_are_named(solve, changes, status):
    result = solve(POROUS, FIVE, "optimised", family=Flexible(**changes), steps=0)
    assert result.status == status
    assert np.isnan(result.speed)


def test_an_inadmissible_start_is_not_optimised(solve):
    result = solve(POROUS, FIVE, "optimised", family=Flexible(edge=2.5))
    assert (result.status, result.details["steps"]) == ("divergent-integral", 0)
    assert 0 <= 1 - solve(POROUS, FIVE, "optimised", family=Flexible()).speed / SPEED < 1e-4


def test_a_stefan_front_needs_a_finite_function(solve):
    result = solve(STEFAN, {"kappa": 1}, "optimised", family=Flexible(), steps=0)
    assert result.status == "divergent-integral"


def test_gradient_of_the_bound():
    def speed(n):
        return jw.speed(POROUS, {"m": n, "n": n}, "optimised").speed

    assert jax.jit(jax.grad(speed))(3.0) == pytest.approx(-1 / 16, rel=1e-6)


@pytest.mark.parametrize("family", [name for name in FAMILY_NAMES if name != "exponential"])
def test_families_start_at_the_papers_function(family):
    u = np.array([1e-4, 0.3, 0.99])
    found = jax.jit(lambda beta: jax.vmap(starting_function(family, beta=beta).phi)(u))(1.3)
    np.testing.assert_allclose(found, ((1 - u) / u) ** 1.3, rtol=1e-12)


def test_the_stefan_wrapper_shifts_its_function():
    u = np.array([1e-6, 0.3, 0.99])
    found = jax.jit(jax.vmap(lambda u: Stefan(Beta(1.3), 50.0).phi(u)))(u)
    np.testing.assert_allclose(found, ((1 - u) / (u + 0.02) * 0.52 / 0.5) ** 1.3, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "splines"}, "did you mean 'spline'"),
        ({"family": Flexible}, "TestFunction instance"),
        ({"family": Flexible(), "size": 3}, "size goes with"),
        ({"size": 3}, "from 4 to 256"),
        ({"family": "beta", "size": 2}, "must be 1"),
        ({"steps": -1}, "steps must be"),
        ({"steps": 1.5}, "whole number"),
        ({"optimiser": "adam"}, "optax.adam"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(jw.InputError, match=cause):
        jw.speed(POROUS, {}, "optimised", **options)


def test_a_family_must_define_its_function():
    class Empty(jw.TestFunction):
        pass

    with pytest.raises(jw.InputError, match="must implement phi"):
        Empty()


def test_plot(solve, tmp_path):
    result = solve(POROUS, FIVE, "optimised")
    figure = plot_test_function(result, "from $5 to $\\6")
    figure.savefig(tmp_path / "function.png")
    x, rate = figure.axes[1].lines[0].get_data()
    assert np.interp(0, x, rate) == pytest.approx(0.5 / (1 - 0.5**5), rel=1e-3)
    assert figure.axes[2].lines[0].get_ydata()[-1] == pytest.approx(SPEED)
    with pytest.raises(jw.InputError, match="optimised"):
        plot_test_function(solve(POROUS, FIVE, "beta"))
