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
    return terms._replace(rates=coupling * terms.rates, drift=coupling * terms.drift)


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


def barrier(terms: Terms, setting: Setting, site: Site, costate: jax.Array) -> jax.Array:
    """A in H = −b Q²/2 + B Q − A / Q + const. H has a maximum unless A < 0."""
    carried = terms.drift / setting.speed + setting.tilt * setting.speed
    shadow = jnp.sum(costate * terms.rates) / (setting.speed * (site.weight + _LEAST_WEIGHT))
    return terms.diffusion * (carried * terms.growth - shadow)


def best_control(terms: Terms, setting: Setting, site: Site, costate: jax.Array) -> jax.Array:
    """The Q that maximises H. Where A < 0 there is none, and this is the one for A = 0."""
    speed = setting.speed
    linear = speed - site.rate * terms.drift / speed - setting.tilt * speed * _tilt_decay(site)
    constant = jnp.maximum(barrier(terms, setting, site, costate), 1e-14 * speed**3)
    return cubic_root(site.rate, linear, constant)


@jax.custom_jvp
def cubic_root(b: jax.Array, linear: jax.Array, constant: jax.Array) -> jax.Array:
    """The one positive root of b Q³ = linear Q² + constant, for positive b and constant."""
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


@cubic_root.defjvp
def _cubic_root_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    b, linear, _ = primals
    q = cubic_root(*primals)
    change = q * (tangents[1] - q * tangents[0]) + tangents[2] / q
    return q, change / (3 * b * q - 2 * linear)


def canonical(
    equation: Equation, setting: Setting, site: Site, w: jax.Array, costate: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """w' = ∂H/∂Ω, Ω' = −∂H/∂w − Ω n'/n, and L, under the best control."""
    terms, pull_back = jax.vjp(lambda w: coupled_terms(equation, setting, site.x, w), w)
    control = best_control(terms, setting, site, costate)

    def hamiltonian(terms: Terms) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        gain, motion = reward(terms, setting, site, control), velocity(terms, setting, control)
        return site.weight * gain + jnp.sum(costate * motion), (motion, gain)

    by_terms, (motion, gain) = jax.grad(hamiltonian, has_aux=True)(terms)
    decay = (2 + site.rate) * jax.nn.sigmoid(site.x)
    return motion, decay * costate - pull_back(by_terms)[0], gain


def _tilt_decay(site: Site) -> jax.Array:
    """−d log(φ s) / dx."""
    return site.rate - 1 + 2 * jax.nn.sigmoid(site.x)
