"""A model's terms in x = logit(u), where both ends of a front become exponential tails."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.model.equation import Equation

START, END = -200.0, 20.0  # u = 1e-87 and 1 − u = 2e-9
BEYOND = -460.0  # stands for the limit u → 0


class Terms(NamedTuple):
    """D, f / s, g and −χ·g / s, with s = u (1 − u)."""

    diffusion: jax.Array
    growth: jax.Array
    rates: jax.Array
    drift: jax.Array


class Scales(NamedTuple):
    """A typical speed; and for each resident a typical size and the least value it can take."""

    speed: jax.Array
    sizes: jax.Array
    floors: jax.Array


def terms_at(equation: Equation, x: jax.Array, w: jax.Array) -> Terms:
    u = jax.nn.sigmoid(x)
    spread = u * (1 - u)
    rates = equation.resident_rates(u, w)
    drift = jnp.zeros(())
    if equation.has_taxis:
        drift -= sum(chi / spread * g for chi, g in zip(equation.taxis(u, w), rates, strict=True))
    return Terms(
        equation.diffusion(u, w), equation.reaction(u, w) / spread, jnp.array(rates), drift
    )


def scales_of(equation: Equation) -> Scales:
    diffusivity, rate = equation.scales()
    speed = 2 * jnp.sqrt(diffusivity * rate)
    if equation.has_stefan:
        speed *= jnp.minimum(equation.stefan, 1.0)
    ahead = equation.far_field
    if not equation.resident_count:
        return Scales(speed, ahead, ahead)

    def rates(w: jax.Array) -> jax.Array:
        return jnp.array(equation.resident_rates(0.5, w))

    # A resident that starts from nothing is as large as what the passing front makes of it.
    made = jnp.abs(rates(ahead)) / (rate + jnp.abs(jnp.diagonal(jax.jacfwd(rates)(ahead))))
    sizes = jnp.where(ahead != 0, jnp.abs(ahead), made)
    sizes = jnp.where(sizes > 0, sizes, 1e-3)
    # Rounding must not take a density below 0, where its powers are undefined.
    when_absent = jnp.diagonal(jax.vmap(rates)(ahead * (1 - jnp.eye(len(ahead)))))
    signed = (ahead < 0) | (when_absent < 0)
    return Scales(speed, sizes, jnp.where(signed, -jnp.inf, 1e-30 * sizes))


def eliminate(system: jax.Array) -> jax.Array:
    """Solve the augmented system [A | B] for A⁻¹B, by Gauss-Jordan without pivoting.

    These matrices are tiny and have a strong diagonal, and a batch of LAPACK calls is slow.
    """
    size = len(system)

    def clear(index: jax.Array | int, system: jax.Array) -> jax.Array:
        row = system[index] / system[index, index]
        is_pivot = (jnp.arange(size) == index)[:, None]
        return jnp.where(is_pivot, row, system - system[:, index, None] * row)

    if size > 3:
        return jax.lax.fori_loop(0, size, clear, system)[:, size:]
    for index in range(size):
        system = clear(index, system)
    return system[:, size:]
