"""Small operations on pytrees."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Bool

Tree = TypeVar("Tree")


def select(condition: Bool[ArrayLike, ""], chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` on every leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
