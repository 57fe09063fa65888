"""The block Thomas algorithm, for blocks of a few rows."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from jaxwave.numerics.linear import eliminate


@custom_vmap
def solve(
    rows: Float[Array, "nodes size columns *batch"],
) -> Float[Array, "nodes size sides *batch"]:
    """Solve the rows [lower | diagonal | upper | right-hand sides].

    There is no pivoting: it would mix rows of very different scales.
    """
    size = rows.shape[1]

    def reduce(previous: Array, row: Array) -> tuple[Array, Array]:
        change = _product(row[:, :size], previous)
        pivots = row[:, size : 2 * size] - change[:, :size]
        sides = (np.arange(previous.shape[1]) >= size).reshape(-1, *[1] * (row.ndim - 2))
        reduced = eliminate(
            jnp.concatenate([pivots, row[:, 2 * size :] - jnp.where(sides, change, 0)], axis=1)
        )
        return reduced, reduced

    def substitute(following: Array, reduced: Array) -> tuple[Array, Array]:
        found = reduced[:, size:] - _product(reduced[:, :size], following)
        return found, found

    _, reduced = jax.lax.scan(reduce, jnp.zeros_like(rows[0, :, 2 * size :]), rows)
    return jax.lax.scan(substitute, jnp.zeros_like(reduced[0, :, size:]), reduced, reverse=True)[1]


@solve.def_vmap
def _solve_batch(count: int, batched: list[bool], rows: Array) -> tuple[Array, bool]:
    """The batch goes last, so that each step of the sweep is one vector operation."""
    return jnp.moveaxis(solve(jnp.moveaxis(rows, 0, -1)), -1, 0), True


def _product(a: Array, b: Array) -> Array:
    """a @ b, written out so that it fuses."""
    return sum((a[:, i, None] * b[i] for i in range(1, len(b))), a[:, 0, None] * b[0])
