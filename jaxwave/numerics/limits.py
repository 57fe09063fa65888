"""The slope of a function at 0, where its formula may be singular."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxwave.numerics.types import Scalar

# Far below any scale of a model, while their cubes are still normal floats.
_NEAR, _NEARER = 1e-50, 1e-100
# Between those two places, a slope that changes by less than this has its limit.
_STEADY = 1e-13
# One that shrinks by this much tends to 0, as x^0.4 does.
_VANISHING = 1e-20
# One that grows by this much is unbounded, as log x is.
_DIVERGING = 1.01


def slope_at_zero(function: Callable[[Scalar], Scalar]) -> Scalar:
    """The limit of function'(x) as x falls to 0, which may be infinite. It is differentiable.

    The formula at 0 itself gives NaN for √x √x, and can hide a divergence.
    """

    def slope(x: Scalar) -> Scalar:
        return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]

    near, nearer = jax.vmap(slope)(jnp.array([_NEAR, _NEARER]))
    steady = jnp.abs(near - nearer) < _STEADY * jnp.abs(nearer)
    vanishing = jnp.abs(nearer) <= _VANISHING * jnp.abs(near)
    limit = slope(jnp.where(steady | vanishing, _NEARER, 0.0))
    diverging = jnp.abs(nearer) > _DIVERGING * jnp.abs(near)
    diverging &= ~(jnp.abs(limit) >= jnp.abs(nearer))
    limit = jnp.where(vanishing, limit - jax.lax.stop_gradient(limit), limit)
    return jnp.where(diverging, jnp.where(nearer > 0, jnp.inf, -jnp.inf), limit)
