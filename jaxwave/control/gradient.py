"""The gradient of a root of J in the parameters, without differentiating any iteration."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxwave.model.equation import Equation

Functional = Callable[[Equation, Any], jax.Array]

_RELATIVE_STEP = 1e-4


def with_gradient(
    equation: Equation,
    speed: jax.Array,
    by_speed: jax.Array,
    optimum: Any,
    smooth: Functional,
    adaptive: Functional,
) -> jax.Array:
    """`speed`, with the derivative −(∂J/∂parameter) / (∂J/∂c).

    By the envelope theorem the `optimum` stays fixed. Both functionals give J from an equation
    and the optimum. Autodiff of `smooth` is blind to a jump in a term that moves with the
    parameters, so central differences of `adaptive` replace it where the two disagree.
    """

    @jax.custom_jvp
    def root(parameters: Any, speed: jax.Array, *_: Any) -> jax.Array:
        return speed

    @root.defjvp
    def root_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        if not equation.parameters:
            return primals[1], jnp.zeros(())
        return primals[1], gradient(*primals) @ ravel_pytree(tangents[0])[0]

    @jax.custom_jvp
    def gradient(parameters: Any, speed: jax.Array, by_speed: jax.Array, optimum: Any) -> jax.Array:
        point, unravel = ravel_pytree(parameters)

        def at(functional: Functional, point: jax.Array) -> jax.Array:
            return -functional(replace(equation, parameters=unravel(point)), optimum) / by_speed

        exact = jax.jacfwd(lambda point: at(smooth, point))(point)
        steps = _RELATIVE_STEP * jnp.where(point == 0, 1.0, jnp.abs(point))
        shifted = point + jnp.concatenate([jnp.diag(steps), -jnp.diag(steps)])
        above, below = jnp.split(jax.lax.map(lambda point: at(adaptive, point), shifted), 2)
        differences = (above - below) / (2 * steps)
        allowed = 1e-3 * jnp.abs(differences) + 3e-9 * speed / steps
        blind = (jnp.abs(exact - differences) > allowed) & (point != 0)
        return jnp.where(blind | ~jnp.isfinite(exact), differences, exact)

    @gradient.defjvp
    def gradient_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        # The optimum moves at second order, so second derivatives would be wrong.
        return gradient(*primals), jnp.nan * ravel_pytree(tangents[0])[0]

    return root(equation.parameters, speed, by_speed, optimum)
