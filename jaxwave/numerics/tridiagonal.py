"""The block Thomas algorithm, for blocks of a few rows."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap


@custom_vmap
def solve(rows: jax.Array) -> jax.Array:
    """Solve (nodes, size, columns, ...) rows [lower | diagonal | upper | right-hand sides].

    There is no pivoting: it would mix rows of very different scales.
    """
    size = rows.shape[1]

    def eliminate(previous: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        change = _product(row[:, :size], previous)
        pivots = row[:, size : 2 * size] - change[:, :size]
        sides = (np.arange(previous.shape[1]) >= size).reshape(-1, *[1] * (row.ndim - 2))
        reduced = _divide(pivots, row[:, 2 * size :] - jnp.where(sides, change, 0))
        return reduced, reduced

    def substitute(following: jax.Array, reduced: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = reduced[:, size:] - _product(reduced[:, :size], following)
        return found, found

    _, reduced = jax.lax.scan(eliminate, jnp.zeros_like(rows[0, :, 2 * size :]), rows)
    return jax.lax.scan(substitute, jnp.zeros_like(reduced[0, :, size:]), reduced, reverse=True)[1]


@solve.def_vmap
def _solve_batch(count: int, batched: list[bool], rows: jax.Array) -> tuple[jax.Array, bool]:
    """The batch goes last, so that each step of the sweep is one vector operation."""
    return jnp.moveaxis(solve(jnp.moveaxis(rows, 0, -1)), -1, 0), True


def _product(a: jax.Array, b: jax.Array) -> jax.Array:
    """a @ b, written out so that it fuses."""
    return sum((a[:, i, None] * b[i] for i in range(1, len(b))), a[:, 0, None] * b[0])


def _divide(matrix: jax.Array, given: jax.Array) -> jax.Array:
    """Gauss–Jordan elimination."""
    for pivot in range(len(matrix)):
        here = (np.arange(len(matrix)) == pivot).reshape(-1, *[1] * (matrix.ndim - 1))
        inverse = 1 / matrix[pivot, pivot]
        factors = jnp.where(here, inverse, -matrix[:, pivot, None] * inverse)
        matrix, given = (jnp.where(here, 0, x) + factors * x[pivot] for x in (matrix, given))
    return given
