"""The uniform grid: the paper's plain measurement, and the user's own initial condition."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxwave as jw
from jaxwave.pde import uniform
from jaxwave.pde.medium import Medium

FISHER, NAGUMO = jw.catalogue["fisher-kpp"], jw.catalogue["nagumo"]


def step(x):
    return jnp.where(x < 12, 1.0, 0.0)


def test_the_plain_measurement_matches_a_method_of_lines(solve):
    dx, x, times = 0.25, np.arange(0.125, 100, 0.25), np.linspace(15, 30, 51)

    def rate(_, u):
        return np.diff(np.pad(u, 1, "edge"), 2) / dx**2 + u * (1 - u)

    lines = solve_ivp(rate, (0, 30), 1.0 * (x < 12), t_eval=times, rtol=1e-8, atol=1e-30).y.T
    slope = np.polyfit(times, [np.interp(-0.1, -u[x > 10], x[x > 10]) for u in lines], 1)[0]
    result = solve(FISHER, {}, "pde", dx=dx, end_time=30, length=100, initial=step)
    assert result.speed == pytest.approx(slope, rel=3e-4)
    assert result.kind == "estimate" and 0.02 < 2 - result.speed < result.error


def test_a_front_that_reaches_the_wall_or_dies_says_so(solve):
    options = {"dx": 0.25, "end_time": 60, "length": 40, "initial": step}
    statuses = [solve(NAGUMO, {"a": a}, "pde", **options).status for a in (0, 0.3, 0.5, 0.8)]
    assert statuses == ["reached-wall", "ok", "stalled", "died"]


def test_the_initial_condition_can_set_the_speed_or_die():
    model = jw.Model.from_expressions("1", "u*(1-u)*(r+b*u)")

    @jax.jit
    def simulate(r, b, height, decay):
        def initial(x):
            return height * jnp.exp(-decay * x)

        return jw.speed(model, {"r": r, "b": b}, "pde", initial=initial)

    for decay, speed in [(0.25, 4.25), (0.5, 2.5), (3.0, 2.0)]:
        result = simulate(1.0, 0.0, 1.0, decay)
        assert abs(result.speed - speed) <= result.error <= 1e-3 * speed
    assert simulate(-0.3, 1.0, 0.2, 1.0).status == "died"


def test_the_stepper_conserves_mass_and_is_of_second_order():
    terms = {"resident": "-u*w", "far_field": 0.5, "taxis": "u*(1-u)"}
    medium = Medium.of(jw.Model.from_expressions("(u+0.2)*(1-w)", "1e-30*u*(1-u)", **terms).at())

    def evolve(cells):
        domain = uniform.Domain.of(0.0, 10 / cells, cells)
        start = uniform.fill(medium, domain, lambda x: jnp.exp(-(x**2) / 4))
        return start.u, uniform.evolve(medium, domain, start, jnp.asarray(1.0), True).u

    ends = []
    for cells in (50, 100, 200):
        start, end = map(np.asarray, jax.jit(evolve, static_argnums=0)(cells))
        assert end.sum() == pytest.approx(start.sum(), rel=1e-13)
        assert np.abs(end - start).max() > 0.05
        ends.append(end.reshape(50, -1).mean(axis=1))
    coarse, fine = np.abs(np.diff(ends, axis=0)).max(axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
