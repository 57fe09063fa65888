"""The Hamiltonian at one point, its maximiser, and the equations that follow from it.

With s = u (1 − u), the control is the scaled diffusive flux Q = D v / s. The weight φ s² is split
as μ n, where μ holds its decay ahead and n its decay behind, and the co-state is ω = n Ω. Then

    H du = n (μ L + Ω·w') dx,        w' = D g / (c Q),

and every unknown is of order one along the whole front. docs/pontryagin.md derives L.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.control.scaled import Terms, terms_at
from jaxwave.model.equation import Equation

# Where μ is smaller, the co-state is rounding error and must not steer the control.
_LEAST_WEIGHT = 1e-13
_LEAST_BARRIER = 1e-14


class Setting(NamedTuple):
    """c, the tilt θ / c of the multiplier φ (p + θ s), and a factor on g for continuation."""

    speed: jax.Array
    tilt: jax.Array
    log_coupling: jax.Array


class Site(NamedTuple):
    """x, and the test function there: its rate b and weight μ."""

    x: jax.Array
    rate: jax.Array
    weight: jax.Array


def coupled_terms(equation: Equation, setting: Setting, x: jax.Array, w: jax.Array) -> Terms:
    terms = terms_at(equation, x, w)
    coupling = jnp.exp(setting.log_coupling)
    # Idle residents cannot get out of a region where f < 0, in which a tilted H is unbounded.
    relief = jnp.where((setting.tilt > 0) & (terms.growth < 0), 2 * coupling - 1, 1.0)
    return Terms(
        terms.diffusion, relief * terms.growth, coupling * terms.rates, coupling * terms.drift
    )


def flux(terms: Terms, setting: Setting, control: jax.Array) -> jax.Array:
    """p / s: diffusion and taxis together."""
    return control + terms.drift / setting.speed


def reward(terms: Terms, setting: Setting, site: Site, control: jax.Array) -> jax.Array:
    """L, the integrand of the functional without its weight."""
    speed, theta = setting.speed, setting.tilt * setting.speed
    total = flux(terms, setting, control)
    return (
        total * (speed - site.rate * total / 2)
        + theta * (speed - _tilt_decay(site) * total)
        - (total + theta) / control * terms.diffusion * terms.growth
    )


def velocity(terms: Terms, setting: Setting, control: jax.Array) -> jax.Array:
    """dw/dx."""
    return terms.rates * (terms.diffusion / (setting.speed * control))


def incentive(terms: Terms, setting: Setting, site: Site) -> jax.Array:
    """B in H = −b Q²/2 + B Q − A / Q + const."""
    speed = setting.speed
    return speed - site.rate * terms.drift / speed - setting.tilt * speed * _tilt_decay(site)


def barrier(terms: Terms, setting: Setting, site: Site, costate: jax.Array) -> jax.Array:
    """A in the same form. H has a maximum unless A < 0."""
    carried = terms.drift / setting.speed + setting.tilt * setting.speed
    shadow = jnp.sum(costate * terms.rates) / (setting.speed * (site.weight + _LEAST_WEIGHT))
    return terms.diffusion * (carried * terms.growth - shadow)


def best_control(terms: Terms, setting: Setting, site: Site, costate: jax.Array) -> jax.Array:
    """The Q that maximises H: the one positive root of b Q³ = B Q² + A.

    Where A < 0 there is no maximum, and this is the root for A = 0. It carries no derivative.
    """
    b, linear, constant = jax.lax.stop_gradient(
        (
            site.rate,
            incentive(terms, setting, site),
            _barrier_or_zero(terms, setting, site, costate),
        )
    )
    # The start is above the root by a third at most, and the cubic is convex between them.
    cube = jnp.exp(jnp.log(constant / b) / 3)
    start = jnp.where(
        linear > 0,
        linear / b + jnp.minimum(cube, constant * b / linear**2),
        jnp.minimum(cube, jnp.sqrt(constant / jnp.abs(linear))),
    )

    def improve(_: jax.Array, q: jax.Array) -> jax.Array:
        return q - (q * (b * q - linear) - constant / q) / (3 * b * q - 2 * linear)

    return jax.lax.fori_loop(0, 5, improve, start)


class Canonical(NamedTuple):
    """w' = ∂H/∂Ω, Ω' = −∂H/∂w − Ω n'/n, Q ∂H/∂Q / μ n, and L."""

    motion: jax.Array
    comotion: jax.Array
    imbalance: jax.Array
    reward: jax.Array


def canonical(
    equation: Equation,
    setting: Setting,
    site: Site,
    w: jax.Array,
    costate: jax.Array,
    control: jax.Array,
) -> Canonical:
    terms, pull_back = jax.vjp(lambda w: coupled_terms(equation, setting, site.x, w), w)

    def hamiltonian(terms: Terms) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        gain, motion = reward(terms, setting, site, control), velocity(terms, setting, control)
        return site.weight * gain + jnp.sum(costate * motion), (motion, gain)

    by_terms, (motion, gain) = jax.grad(hamiltonian, has_aux=True)(terms)
    decay = (2 + site.rate) * jax.nn.sigmoid(site.x)
    linear = incentive(terms, setting, site)
    # Where B < 0, Q falls to 0 as A does, which keeps A positive without help.
    constant = jnp.where(
        linear < 0,
        barrier(terms, setting, site, costate) + _LEAST_BARRIER * setting.speed**3,
        _barrier_or_zero(terms, setting, site, costate),
    )
    imbalance = control * (linear - site.rate * control) + constant / control
    return Canonical(motion, decay * costate - pull_back(by_terms)[0], imbalance, gain)


def _barrier_or_zero(terms: Terms, setting: Setting, site: Site, costate: jax.Array) -> jax.Array:
    constant = barrier(terms, setting, site, costate)
    return jnp.where(constant < 0, 0.0, constant) + _LEAST_BARRIER * setting.speed**3


def _tilt_decay(site: Site) -> jax.Array:
    """−d log(φ s) / dx."""
    return site.rate - 1 + 2 * jax.nn.sigmoid(site.x)
