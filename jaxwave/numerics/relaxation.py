"""The steady state at which y' = rates(y) comes to rest."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.numerics.linear import solve_small

State = Float[Array, " n"]

# In units of the fastest time at the start. The longest step still damps a conserved sum.
_FIRST_STEP, _LONGEST_STEP = 0.25, 1e8
# The steps double 29 times to reach the longest; the rest are all but Newton's.
_STEPS = 48


def settle(rates: Callable[[State], State], start: State) -> State:
    """Pseudo-transient continuation: linearly implicit Euler steps that double in length.

    It keeps linear invariants exactly, and is differentiable.
    Kelley and Keyes, SIAM J. Numer. Anal. 35, 508 (1998).
    """
    size = jnp.max(jnp.abs(start))
    fastest = jnp.max(jnp.abs(jax.jacfwd(rates)(start)))
    fastest += jnp.max(jnp.abs(rates(start))) / jnp.where(size > 0, size, 1.0)
    fastest = jax.lax.stop_gradient(jnp.where(fastest > 0, fastest, 1.0))

    def step(index: Array, y: State) -> State:
        jacobian = jax.jacfwd(rates)(y)
        damping = fastest / jnp.minimum(_FIRST_STEP * 2.0**index, _LONGEST_STEP)
        # A long implicit step would settle on an unstable state that y is still leaving.
        damping = jnp.maximum(damping, 2 * jnp.max(jnp.diagonal(jacobian)))
        return y + solve_small(damping * jnp.eye(len(y)) - jacobian, rates(y))

    return jax.lax.fori_loop(0, _STEPS, step, start)
