"""Small operations on pytrees and derivatives that the solvers share."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


def select(condition: ArrayLike, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def unknown_derivative(parameters: dict[str, jax.Array], where: ArrayLike = True) -> jax.Array:
    """A factor of 1 whose derivative is NaN, so that a missing one cannot pass for 0."""
    return _one(sum(parameters.values(), jnp.zeros(())), jnp.where(where, jnp.nan, 0.0))


@jax.custom_jvp
def _one(value: jax.Array, slope: jax.Array) -> jax.Array:
    return jnp.ones(())


@_one.defjvp
def _one_tangent(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    return _one(*primals), primals[1] * tangents[0]
