"""The Hamiltonian at one point, its maximiser, and the equations that follow from it.

With s = u (1 − u), the control is the scaled diffusive flux Q = D v / s. The weight φ s² is split
as μ n, where μ holds its decay ahead and n its decay behind, and the co-state is ω = n Ω. Then

    H du = n (μ L + Ω·w') dx = μ n (−b Q²/2 + B Q − A / Q + const) dx,        w' = D g / (c Q),

and every unknown is of order one along the whole front. docs/pontryagin.md derives L.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.control.scaled import Residents, Terms
from jaxwave.model.equation import Equation
from jaxwave.numerics.types import Scalar

# Where μ is smaller, the co-state is rounding error and must not steer the control.
_LEAST_WEIGHT = 1e-13
# Of c³: the least A, which keeps Q positive where B < 0.
_LEAST_POLE = 1e-14
# From a start that is too high by a third at most, these Newton steps reach rounding.
_CUBIC_STEPS = 5


class Setting(NamedTuple):
    """c, the tilt θ / c of the multiplier φ (p + θ s), and a factor on g for continuation."""

    speed: Scalar
    tilt: Scalar
    log_coupling: Scalar


class Site(NamedTuple):
    """x, and the test function there: its rate b and weight μ."""

    x: Scalar
    rate: Scalar
    weight: Scalar


def coupled_terms(equation: Equation, setting: Setting, x: Scalar, w: Residents) -> Terms:
    """The terms part of the way from residents that never change to the model's own."""
    terms, coupling = Terms.at(equation, x, w), jnp.exp(setting.log_coupling)
    # A tilted H is unbounded where f < 0, and idle residents cannot lead out of such a region.
    # So the continuation starts from |f|.
    sign = jnp.where((setting.tilt > 0) & (terms.growth < 0), 2 * coupling - 1, 1.0)
    return Terms(
        terms.diffusion, sign * terms.growth, coupling * terms.rates, coupling * terms.drift
    )


def flux(terms: Terms, setting: Setting, control: Scalar) -> Scalar:
    """P = p / s: diffusion and taxis together."""
    return control + terms.drift / setting.speed


def running_payoff(terms: Terms, setting: Setting, site: Site, control: Scalar) -> Scalar:
    """L = P (c − b P / 2) + θ (c − (b − 1 + 2u) P) − (P + θ) D f / (s Q)."""
    speed, theta, total = setting.speed, setting.tilt * setting.speed, flux(terms, setting, control)
    return (
        total * (speed - site.rate * total / 2)
        + theta * (speed - _tilt_decay(site) * total)
        - (total + theta) / control * terms.diffusion * terms.growth
    )


def state_slope(terms: Terms, setting: Setting, control: Scalar) -> Residents:
    """dw/dx."""
    return terms.rates * (terms.diffusion / (setting.speed * control))


def linear_coefficient(terms: Terms, setting: Setting, site: Site) -> Scalar:
    """B."""
    speed = setting.speed
    return speed - site.rate * terms.drift / speed - setting.tilt * speed * _tilt_decay(site)


def pole_coefficient(terms: Terms, setting: Setting, site: Site, costate: Residents) -> Scalar:
    """A. H has a maximum unless A < 0."""
    uncontrolled = terms.drift / setting.speed + setting.tilt * setting.speed
    priced = jnp.sum(costate * terms.rates) / (setting.speed * (site.weight + _LEAST_WEIGHT))
    return terms.diffusion * (uncontrolled * terms.growth - priced)


def best_control(terms: Terms, setting: Setting, site: Site, costate: Residents) -> Scalar:
    """The Q that maximises H: the one positive root of b Q³ = B Q² + A.

    Where A < 0 there is no maximum, and this is the root for A = 0. It carries no derivative.
    """
    terms, setting, site, costate = jax.lax.stop_gradient((terms, setting, site, costate))
    b, linear = site.rate, linear_coefficient(terms, setting, site)
    pole = jnp.maximum(pole_coefficient(terms, setting, site, costate), 0.0) + _least_pole(setting)
    # The start is above the root, and the cubic is convex between them.
    cube_root = jnp.exp(jnp.log(pole / b) / 3)
    start = jnp.where(
        linear > 0,
        linear / b + jnp.minimum(cube_root, pole * b / linear**2),
        jnp.minimum(cube_root, jnp.sqrt(pole / jnp.abs(linear))),
    )

    def newton(_: int, q: Scalar) -> Scalar:
        return q - (q * (b * q - linear) - pole / q) / (3 * b * q - 2 * linear)

    return jax.lax.fori_loop(0, _CUBIC_STEPS, newton, start)


class Canonical(NamedTuple):
    """w' = ∂H/∂Ω, Ω' = −∂H/∂w − Ω n'/n, the stationarity residual Q ∂H/∂Q / μ n, and L."""

    state_slope: Residents
    costate_slope: Residents
    stationarity: Scalar
    payoff: Scalar


def canonical(
    equation: Equation,
    setting: Setting,
    site: Site,
    w: Residents,
    costate: Residents,
    control: Scalar,
) -> Canonical:
    terms, pull_back = jax.vjp(lambda w: coupled_terms(equation, setting, site.x, w), w)

    def hamiltonian(terms: Terms) -> tuple[Scalar, tuple[Residents, Scalar]]:
        payoff = running_payoff(terms, setting, site, control)
        slope = state_slope(terms, setting, control)
        return site.weight * payoff + jnp.sum(costate * slope), (slope, payoff)

    by_terms, (slope, payoff) = jax.grad(hamiltonian, has_aux=True)(terms)
    costate_slope = (2 + site.rate) * jax.nn.sigmoid(site.x) * costate - pull_back(by_terms)[0]
    linear = linear_coefficient(terms, setting, site)
    pole = pole_coefficient(terms, setting, site, costate)
    # Where B < 0, Q falls to 0 as A does, which keeps A positive without help.
    pole = jnp.where((pole < 0) & (linear >= 0), 0.0, pole) + _least_pole(setting)
    stationarity = control * (linear - site.rate * control) + pole / control
    return Canonical(slope, costate_slope, stationarity, payoff)


def _least_pole(setting: Setting) -> Scalar:
    return _LEAST_POLE * setting.speed**3


def _tilt_decay(site: Site) -> Scalar:
    """−d log(φ s) / dx."""
    return site.rate - 1 + 2 * jax.nn.sigmoid(site.x)
