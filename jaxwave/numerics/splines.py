"""B-splines on knots that may repeat, by the recurrence of Cox and de Boor."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.numerics.types import Integer, Scalar


def interval_of(knots: Float[Array, " knots"], x: Scalar) -> Integer:
    """The index of the knot interval that holds x, or of the nearest."""
    return jnp.sum(x >= knots[1:-1])


def basis(
    knots: Float[Array, " knots"], degree: int, interval: Integer, x: Scalar
) -> Float[Array, " splines"]:
    """All len(knots) + degree − 1 B-splines at a scalar x, as polynomials on one interval."""
    window = knots[jnp.clip(interval + jnp.arange(1 - degree, degree + 1), 0, len(knots) - 1)]
    values = jnp.ones(1)
    for order in range(1, degree + 1):
        left, right = window[degree - order : degree], window[degree : degree + order]
        rising = values * (x - left) / jnp.where(right > left, right - left, 1.0)
        values = jnp.pad(values - rising, (0, 1)) + jnp.pad(rising, (1, 0))
    offset = jnp.arange(len(knots) + degree - 1) - interval
    return jnp.where((offset >= 0) & (offset <= degree), values[jnp.clip(offset, 0, degree)], 0.0)
