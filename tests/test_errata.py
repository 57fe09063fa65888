"""Each place where docs/paper.md corrects the paper: our form holds, and the printed one fails."""

from math import exp, sqrt

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import beta as B

import jaxwave as jw

POROUS, STEFAN = jw.catalogue["porous-fisher"], jw.catalogue["fisher-stefan"]

# An arbitrary state: the test function, minus its slope, the speed, and the resident's rate.
PHI, SLOPE, C, KAPPA, U, V, W, OMEGA = 0.7, 1.9, 1.2, 3.0, 0.4, 0.3, 0.25, 0.6


def hamiltonian(v, w):
    D, f, g = 1 - w, U * (1 - U), -KAPPA * U * w
    return -SLOPE * D**2 * v**2 / 2 + C * v * D * PHI - D * f * PHI + OMEGA * g / (C * v)


def only_the_correction_holds(actual, right, printed, rel=1e-9):
    actual, right, printed = map(float, (actual, right, printed))
    return actual == pytest.approx(right, rel=rel) and actual != pytest.approx(printed, rel=1e-3)


def test_hamiltonian_derivative():
    D, rest = 1 - W, C * (1 - W) * PHI + OMEGA * KAPPA * U * W / (C * V**2)
    actual = jax.grad(hamiltonian)(V, W)
    assert only_the_correction_holds(actual, -SLOPE * D**2 * V + rest, -SLOPE * D * V + rest)


def test_costate_integrand():
    actual = OMEGA * (-KAPPA * U * W / (C * V)) - W * jax.grad(hamiltonian, 1)(V, W)

    def integrand(factor):
        return -W * (factor * (1 - W) * V**2 - C * V * PHI) - W * U * (1 - U) * PHI

    assert only_the_correction_holds(actual, integrand(SLOPE), integrand(PHI))


def test_criterion_is_not_necessary():
    model = jw.Model.from_expressions("1", "u(1-u)(1+20u^3)")
    bound, front = jw.speed(model, method="beta"), jw.speed(model)
    assert bound.details["criterion"] < 0 and front.regime == "pushed"
    assert bound.speed == pytest.approx(2.004698, abs=1e-6)
    assert front.speed == pytest.approx(2.0632059, abs=1e-7)


def test_wound_functional():
    m, n, beta = 2.0, 3.0, 0.8

    def functional(shift):
        moments = B(m - beta + 2, beta + 1) - B(m + n - beta + shift, beta + 1)
        return beta * moments / B(2 - beta, 2 + beta)

    actual = jw.beta_functional(POROUS, {"m": m, "n": n}, beta)
    assert only_the_correction_holds(actual, functional(2), functional(1))


def test_porous_fisher_bound():
    actual, top = jw.speed(POROUS, {"m": 2}, "beta").speed, 10 + 7 * sqrt(7)
    assert only_the_correction_holds(actual, sqrt(top / 135), sqrt(top / 270))


def test_equivalent_exponent():
    model = jw.Model.from_expressions("u^2", "u^3(1-u)")
    right, printed = (jw.beta_functional(POROUS, {"m": m}, 0.8) for m in (4, 5))
    assert only_the_correction_holds(jw.beta_functional(model, {}, 0.8), right, printed)


def test_stefan_denominator():
    kappa = 0.5
    top = 2 * (kappa - 2 + exp(-kappa) * (2 + kappa)) / kappa
    right, printed = (sqrt(top / (2 + sign * exp(-kappa))) for sign in (-1, 1))
    assert only_the_correction_holds(
        jw.speed(STEFAN, {"kappa": kappa}, "beta").speed, right, printed
    )


def test_stefan_limit_belongs_to_the_test_function():
    assert jw.speed(STEFAN, {"kappa": 1000}, "beta").speed < 1
    optimised = jw.speed(STEFAN, {"kappa": 1000}, "optimised").speed
    assert optimised == pytest.approx(1.72237414, rel=1e-6)


def leading_order_residual(integrand, c):
    """2 sup G / c² − 1 at κ = 10 and ν = 0.5, where γ = 1."""

    def minus_g(beta):
        moment = quad(integrand, 0, 1, args=(beta, 10 * beta / c**2), limit=200)[0]
        return -beta * moment / B(2 - beta, 2 + beta)

    return -2 * minimize_scalar(minus_g, bounds=(1, 1.95)).fun / c**2 - 1


def test_logistic_matrix_integral():
    c = float(jw.speed(jw.catalogue["ecm-logistic"], {"kappa": 10, "nu": 0.5}, "beta").speed)

    def right(u, beta, eta):
        return u ** (1 - beta) * (1 - u) ** (1 + beta) / (1 + (1 - u) ** eta)

    assert abs(leading_order_residual(right, c)) < 1e-6
    # The printed integrand ends like (1 − u)^(β − η), and here η > β + 1 for every β near the best.
    assert 1.0 - 10 / c**2 < -1


def test_crowded_matrix_integral():
    c = float(jw.speed(jw.catalogue["ecm-crowded"], {"kappa": 10, "nu": 0.5}, "beta").speed)

    def integrand(last_factor):
        def value(u, beta, eta):
            first = u ** (1 - beta) * (1 - u) ** (1 + beta)
            last = last_factor(u, beta) * (1 - u) ** (beta + eta)
            return (first - last) / (1 + (1 - u) ** eta) ** 2

        return value

    assert abs(leading_order_residual(integrand(lambda u, b: u ** (2 - b)), c)) < 1e-6
    assert abs(leading_order_residual(integrand(lambda u, b: (1 - u) ** (1 - b)), c)) > 1e-2


def test_leading_order_rule_is_no_bound():
    result = jw.speed(jw.catalogue["differentiation"], {"lam": 3, "K": 0.5}, "beta")
    assert result.kind == "estimate"
    assert result.speed / 0.2813454502 == pytest.approx(1.57, abs=0.005)


def test_threshold_falls_with_matrix_density():
    nu = np.array([0.25, 0.5, 0.9])
    found = jw.transition(jw.catalogue["ecm-crowded"], {"kappa": (0.01, 1000)}, {"nu": nu})
    assert np.all(np.diff(found.value) < 0)


def test_density_falls_across_a_front_with_taxis():
    front = jw.speed(jw.catalogue["haptotaxis"]).details
    behind, ahead = np.nanargmin(front["z"]), np.nanargmax(front["z"])
    assert front["u"][behind] > 0.99 and front["u"][ahead] < 0.01
