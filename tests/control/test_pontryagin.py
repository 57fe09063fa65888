import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import LEADING_ORDER, REFERENCE, TWO_RESIDENTS, models, slow_but, solved
from scipy.optimize import minimize

import jaxwave as jw
from jaxwave.plot import plot_control

ROWS = [row for row in REFERENCE if row.has_residents]
CROWDED = jw.catalogue["ecm-crowded"]
# One compilation serves several tests: b couples the resident, and r and s make f bistable.
FLEXIBLE = jw.Model.from_expressions(
    "u^m*(1-b*w)",
    "u*(1-u^n)*(r+s*u)",
    resident="-k*u*w",
    far_field=0.5,
    parameters={"m": 1, "n": 1, "b": 1, "k": 3, "r": 1, "s": 0},
)
# The best bound and its β for each row of LEADING_ORDER, by direct transcription on 801 nodes.
TRANSCRIBED = [
    (0.66993, 1.77),
    (0.54309, 1.08),
    (0.26735, 0.75),
    (1.47318, 1.72),
    (1.05593, 1.34),
    (1.62101, 1.64),
    (1.23487, 1.49),
    (0.43533, 1.41),
]


@pytest.mark.parametrize(
    "name", slow_but(["differentiation", "ecm-logistic", "ecm-crowded"], ["ecm-crowded"])
)
def test_tabled_values(solve, name):
    for (model, point, estimate), (bound, beta) in zip(LEADING_ORDER, TRANSCRIBED, strict=True):
        if model != name:
            continue
        paper, result = (solve(jw.catalogue[name], point, m) for m in ("beta", "pontryagin"))
        assert (paper.kind, result.kind) == ("estimate", "lower bound")
        assert paper.speed == pytest.approx(estimate, abs=1e-5)
        assert result.speed == pytest.approx(bound, abs=3e-4)
        assert result.details["beta"] == pytest.approx(beta, abs=0.03)
        assert result.details["residual"] < 1e-3


def transcribed(beta, c, count):
    """The largest I_c over fluxes at `count` nodes, for ecm-crowded with κ = 10 and ν = ½."""
    x, dx = np.linspace(-40, 8, count, retstep=True)
    u = 1 / (1 + np.exp(-x))
    weight = np.exp(-beta * x) * (u * (1 - u)) ** 2
    scale = np.sqrt(weight * dx)

    @jax.jit
    @jax.value_and_grad
    def loss(scaled):
        q = c / beta * jnp.exp(scaled / scale)
        # D = 1 − w makes the resident's equation separable in logit w.
        rate = 10 * u / (c * q)
        w = jax.nn.sigmoid(-dx * (jnp.cumsum(rate) - rate / 2))
        return -dx * weight @ (q * (c - beta * q / 2) - (1 - w) * (1 - u - w) / (1 - u))

    limits, options = np.outer(scale, [-3, 3]), {"ftol": 1e-15, "gtol": 1e-7}
    return -minimize(loss, 0 * x, method="L-BFGS-B", jac=True, bounds=limits, options=options).fun


def test_against_a_direct_transcription(solve):
    result = solve(CROWDED, {"kappa": 10, "nu": 0.5}, "pontryagin")

    def extrapolated(shift):
        beta, c = float(result.details["beta"]), float(result.speed) + shift
        return (4 * transcribed(beta, c, 1201) - transcribed(beta, c, 601)) / 3

    assert extrapolated(-2e-6) < 0 < extrapolated(2e-6)


@pytest.mark.parametrize("name", models(ROWS, ["ecm-crowded", "haptotaxis"]))
def test_never_above_the_speed(solve, name):
    for row in (row for row in ROWS if row.model == name):
        result = solve(jw.catalogue[name], row.parameters, "pontryagin")
        assert max(row.linear_speed * (1 - 1e-9), 0.8 * row.speed) <= result.speed, row
        assert result.speed <= row.speed + 1e-7, row


@pytest.mark.parametrize("name", models(ROWS, ["differentiation"]))
def test_the_optimised_bound_is_sharp(name):
    for row, result in solved(ROWS, name, "optimised"):
        assert -1e-9 < 1 - result.speed / row.speed < 1e-4, row


def test_without_a_resident_that_matters_it_is_beta(solve):
    alone = jw.catalogue["porous-fisher"]
    for point in ({"m": 2, "n": 1}, {"m": 0, "n": 2}, {"m": 5, "n": 5}):
        paper = solve(alone, point, "beta").speed
        for model, ignored in [(alone, {}), (FLEXIBLE, {"b": 0})]:
            bound = solve(model, point | ignored, "pontryagin").speed
            assert bound == pytest.approx(paper, rel=1e-8)


def test_the_leading_order_rule_is_off_by_the_square_of_the_coupling(solve):
    pairs = [
        [solve(FLEXIBLE, {"k": k}, method) for method in ("beta", "pontryagin")]
        for k in (0.02, 0.01, 0.005)
    ]
    gaps = np.array([paper.speed - full.speed for paper, full in pairs])
    couplings = np.array([full.details["coupling"] for _, full in pairs])
    assert couplings[0] == pytest.approx(0.02 * 0.5 / pairs[0][1].speed, rel=1e-5)
    np.testing.assert_allclose(np.diff(np.log(gaps)) / np.diff(np.log(couplings)), 2, atol=0.1)
    sizes = [full.details["costate_size"] for _, full in pairs]
    assert sizes[0] / sizes[1] == pytest.approx(2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "gap"), [("pontryagin", 0.05), ("optimised", 1e-4)])
def test_two_residents(solve, method, gap):
    for point in ({}, {"j": 300, "k": 2}, {"a": 0.1, "b": 0.1, "j": 1, "k": 0.2}):
        front, bound = (solve(TWO_RESIDENTS, point, m) for m in ("phase-plane", method))
        assert -1e-8 < 1 - bound.speed / front.speed < gap, point


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pontryagin", "beta"])
def test_gradients(solve, method):
    slope = jax.jit(jax.grad(lambda nu: jw.speed(CROWDED, {"nu": nu}, method).speed))(0.5)
    above, below = (solve(CROWDED, {"nu": nu}, method).speed for nu in (0.501, 0.499))
    assert slope == pytest.approx((above - below) / 0.002, rel=1e-4)


@pytest.mark.slow
def test_the_gradient_follows_the_test_function_of_a_stefan_front(solve):
    """e^(−κu) is not optimised, so its own change with κ counts."""
    model = jw.catalogue["fisher-stefan"]
    slope = jax.jit(jax.grad(lambda k: jw.speed(model, {"kappa": k}, "pontryagin").speed))(2.0)
    above, below = (solve(model, {"kappa": k}, "beta").speed for k in (2.001, 1.999))
    assert slope == pytest.approx((above - below) / 0.002, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "speed"), [("beta", 1.248249), ("pontryagin", 1.23487)])
def test_residents_that_could_feed_the_edge_matter_only_where_they_do(solve, method, speed):
    model = jw.Model.from_expressions(
        "1-w", "u*(1-u-w) + s*w*(0.5-w)", resident="-10*u*w", far_field=0.5
    )
    assert solve(model, {"s": 0}, method).speed == pytest.approx(speed, abs=1e-4)
    assert solve(model, {"s": 1}, method).status == "not-applicable"


def test_no_bound_is_claimed_for_a_retreating_front(solve):
    result = solve(FLEXIBLE, {"m": 0, "r": -0.8, "s": 1, "k": 1}, "pontryagin")
    assert result.status == "no-bound" and np.isnan(result.speed)


def test_plot(solve, tmp_path):
    result = solve(CROWDED, {}, "pontryagin")
    figure = plot_control(result, "from $5 to $\\6")
    figure.savefig(tmp_path / "control.png")
    assert figure.axes[1].lines[0].get_ydata()[0] == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(jw.InputError, match="pontryagin"):
        plot_control(solve(CROWDED, {}, "beta"))


@pytest.mark.slow
def test_no_point_of_the_differentiation_map_fails():
    grid = {"lam": np.linspace(0.1, 3, 32), "K": np.geomspace(0.5, 20, 32)}
    found = jw.sweep(jw.catalogue["differentiation"], grid, ["pontryagin", "phase-plane"])
    assert (found["pontryagin_status"] == "ok").all()
    assert (found["pontryagin"] <= found["phase-plane"] + 1e-7).all()
