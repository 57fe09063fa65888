"""Linear solves that are safe in a sweep's threads.

On a CPU, jaxlib hands a large batch of LAPACK work to XLA's thread pool and waits for it on a
thread of that same pool. With a batch running on every core, that wait never ends.
"""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve


def solve_definite(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """For a positive definite matrix; otherwise NaN. A CPU takes a batch one at a time."""

    def solve(matrix: jax.Array, right: jax.Array) -> jax.Array:
        return cho_solve(cho_factor(matrix), right)

    in_turn = jax.custom_batching.sequential_vmap(solve)
    return jax.lax.platform_dependent(matrix, right, cpu=in_turn, default=solve)


def solve_small(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """Gauss–Jordan elimination with pivoting, unrolled, for a few unknowns."""
    rows, places = jnp.column_stack([matrix, right]), jnp.arange(len(right))
    for k in range(len(right)):
        best = k + jnp.argmax(jnp.abs(rows[k:, k]))
        pivot = rows[best] / rows[best, k]
        rows = jnp.where((places == best)[:, None], rows[k], rows)
        rows = jnp.where((places == k)[:, None], pivot, rows - rows[:, k, None] * pivot)
    return rows[:, -1]
