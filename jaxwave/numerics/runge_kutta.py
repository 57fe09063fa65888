"""One eighth-order step of a small system and its tangents, and the choice of the next."""

from collections.abc import Callable
from functools import cache
from typing import Any

import diffrax
import jax
import jax.numpy as jnp

Field = Callable[[jax.Array, Any, Any], Any]

# Dopri8 damps a decaying mode well while the step times its rate stays under this.
STABLE_STEP = 4.0

_SOLVER: Any = diffrax.Dopri8(scan_kind="lax")


@cache
def stepper(field: Field) -> Callable[[Any, Any], tuple[Any, Any, Any]]:
    """(state, arguments) → the state at time 1, its error, and the field there.

    `field(time, state, arguments)` includes the step size, so that a batch shares its stages.
    """

    @jax.jit
    def step(state: Any, arguments: Any) -> tuple[Any, Any, Any]:
        term: Any = diffrax.ODETerm(field)  # type: ignore[arg-type]
        memory = _SOLVER.init(term, 0.0, 1.0, state, arguments)
        end, error, dense, _, _ = _SOLVER.step(term, 0.0, 1.0, state, arguments, memory, False)
        return end, error, jax.tree.map(lambda stages: stages[-1], dense["k"])

    batchable = jax.custom_batching.custom_vmap(step)

    @batchable.def_vmap
    def batch_last(size: int, batched: Any, *inputs: Any) -> tuple[Any, Any]:
        # vmap would put the batch before the stages, which is ten times slower on a CPU.
        def move(leaf: jax.Array, is_batched: bool) -> jax.Array:
            if is_batched:
                return jnp.moveaxis(leaf, 0, -1)
            return jnp.broadcast_to(leaf[..., None], (*leaf.shape, size))

        outputs = stepper(_over_last_axis(field))(*jax.tree.map(move, inputs, tuple(batched)))
        outputs = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), outputs)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return batchable


@cache
def _over_last_axis(field: Field) -> Field:
    return jax.vmap(field, in_axes=(None, -1, -1), out_axes=-1)


def next_step(step: jax.Array, taken: jax.Array, excess: jax.Array) -> jax.Array:
    """The step to try after one of length `taken` ≤ `step`, with `excess` × the error allowed."""
    factor = jnp.clip(0.85 * jax.lax.rsqrt(jnp.sqrt(jnp.sqrt(excess))), 0.1, 4.0)
    proposal = taken * jnp.where(jnp.isnan(excess), 0.25, factor)
    # A step cut short to land somewhere says little about the next.
    return jnp.where((taken < step) & (excess <= 1), jnp.maximum(step, proposal), proposal)


def along(function: Callable[..., Any], point: tuple, directions: tuple) -> tuple[Any, Any]:
    """A function's value, and its derivatives along directions stacked on a leading axis."""
    return jax.vmap(lambda each: jax.jvp(function, point, each), out_axes=(None, 0))(directions)
