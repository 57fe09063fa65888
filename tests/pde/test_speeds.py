from math import sqrt

import jax
import numpy as np
import pytest
from reference import EXACT, REFERENCE, models, random_points, slow_but, solve_rows, solved

import jaxwave as jw
from jaxwave.pde import mesh, run, start
from jaxwave.pde.medium import Medium

ROWS = REFERENCE + EXACT
QUICK = ("porous-fisher", "fisher-stefan", "ecm-crowded", "haptotaxis")
CROWDED = jw.catalogue["ecm-crowded"]


def assert_honest(result, speed, tolerance=1e-3):
    assert abs(result.speed - speed) <= result.error <= tolerance * max(abs(speed), 0.03)


@pytest.mark.parametrize("name", models(ROWS, QUICK))
def test_known_speeds(name):
    for row, result in solved(ROWS, name, "pde"):
        assert abs(result.speed - row.speed) <= min(result.error, 1e-3 * abs(row.speed)), row


@pytest.mark.parametrize("name", models(ROWS, ["ecm-crowded"]))
def test_single_precision_is_honest(name):
    for row, result in solved(ROWS, name, "pde", precision=32):
        assert abs(result.speed - row.speed) <= min(result.error, 1e-3 * abs(row.speed)), row


@pytest.mark.parametrize("name", models(ROWS, ["shifted-diffusion"]))
def test_a_tighter_tolerance(name):
    for row, result in solved(ROWS, name, "pde", tolerance=1e-5):
        assert abs(result.speed - row.speed) <= min(3 * result.error, 1e-5 * abs(row.speed)), row


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [3e-4, 1e-4, 3e-5])
def test_a_pulled_front_outlasts_its_overshoot(solve, tolerance):
    for kappa, nu in [(0.1, 0.1), (0.1, 0.67), (0.18, 0.78), (0.8, 0.44), (0.1, 0.9)]:
        result = solve(CROWDED, {"kappa": kappa, "nu": nu}, "pde", tolerance=tolerance)
        assert_honest(result, 2 * (1 - nu), tolerance)


def test_batched_equals_looped(solve):
    rows = [row for row in REFERENCE if row.model == "ecm-crowded"]
    looped = [solve(CROWDED, row.parameters, "pde").speed for row in rows]
    np.testing.assert_allclose([each.speed for each in solve_rows(rows, "pde")], looped, rtol=1e-9)


def test_the_scheme_is_of_second_order():
    """The unextrapolated speeds on the three grids, for a smooth front and a sharp one."""

    @jax.jit
    def speeds(delta):
        medium = Medium.of(jw.catalogue["shifted-diffusion"].at({"delta": delta}))
        grids = mesh.Grids.for_tolerance(1e-4, medium)
        front = start.starting_profile(medium, grids.sizes[-1])
        done = run.follow(medium, grids, front, medium.steep_outflow, 1e-4, True, False)
        return done.measured.speeds * medium.speed

    for delta in (0.2, 0.0):
        errors = speeds(delta) - (1 + 2 * delta) / sqrt(2)
        np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.15)


def test_random_models_on_any_scale(solve, designed):
    for point in random_points(30):
        result = solve(designed, point, "pde")
        assert abs(result.speed - point["c"]) <= result.error <= 1e-2 * point["c"], point


@pytest.mark.parametrize("written", slow_but(["typed", "callable"], ["typed"]))
def test_jumps(solve, switched, written):
    for a in (0.05, 0.3, 0.8):
        assert_honest(solve(switched[written], {"a": a}, "pde"), (1 - 2 * a) / sqrt(a * (1 - a)))
        assert_honest(solve(switched[written], {"a": a, "decay": 0}, "pde"), (1 - a) / sqrt(a))


def test_a_front_that_stands_still_or_has_no_diffusion_says_so(solve):
    assert solve(jw.catalogue["nagumo"], {"a": 0.5}, "pde").status == "stalled"
    assert solve(CROWDED, {"nu": 1}, "pde").status == "no-diffusion-ahead"


def test_only_the_track_is_kept_unless_snapshots_are_asked_for(solve):
    assert set(solve(CROWDED, {}, "pde").details) == {"times", "positions"}
    details = solve(jw.catalogue["nagumo"], {"a": 0.25}, "pde", snapshots=3).details
    x, u = details["x"][-1], details["u"][-1]
    centre = np.interp(-0.5, -u, x)
    np.testing.assert_allclose(u, 1 / (1 + np.exp((x - centre) / sqrt(2))), atol=2e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": 1e-6, "precision": 32}, "at least 0.0001"),
        ({"precision": 16}, "32 or 64"),
        ({"snapshots": -1}, "snapshots"),
        ({"dx": 0.1}, "both dx and end_time"),
        ({"dx": 1e-9, "end_time": 1, "length": 1}, "cells"),
        ({"initial": lambda x: [x, x]}, "scalar"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(jw.InputError, match=cause):
        jw.speed(CROWDED, {}, "pde", **options)
