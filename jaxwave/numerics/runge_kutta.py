"""One eighth-order step of a small system and its tangents, and the choice of the next."""

from collections.abc import Callable
from functools import cache
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxwave.numerics.types import Flag, Scalar

Field = Callable[[Scalar, Any, Any], Any]

# Dopri8 damps a decaying mode well while the step times its rate stays under this.
STABLE_STEP = 4.0
# The relative error that rounding leaves in one step.
ROUNDING = 1e-15
# The textbook controller's margin against a rejection, and its limits on one change of step.
_SAFETY, _MOST_GROWTH, _MOST_SHRINKAGE = 0.85, 4.0, 10.0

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
        def move(leaf: Array, is_batched: bool) -> Array:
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


def control_step(
    planned: Scalar, taken: Scalar, excess: Scalar, shortest: Flag
) -> tuple[Flag, Scalar]:
    """Whether to accept a step with `excess` × the error allowed, and the length to try next.

    That is `taken` × safety × excess^(−1/8) (Hairer, Nørsett and Wanner, Solving ODEs I, II.4).
    The `shortest` step that rounding allows is always accepted: a jump must be crossed.
    """
    excess = jnp.where(shortest, 0.0, excess)
    factor = _SAFETY * jax.lax.rsqrt(jnp.sqrt(jnp.sqrt(excess)))
    factor = jnp.where(jnp.isnan(excess), 1 / _MOST_GROWTH, factor)
    proposal = taken * jnp.clip(factor, 1 / _MOST_SHRINKAGE, _MOST_GROWTH)
    accepted = excess <= 1
    # A step cut short to land somewhere says little about the next.
    return accepted, jnp.where(
        accepted & (taken < planned), jnp.maximum(planned, proposal), proposal
    )


def along(function: Callable[..., Any], point: tuple, directions: tuple) -> tuple[Any, Any]:
    """A function's value, and its derivatives along directions stacked on a leading axis."""
    return jax.vmap(lambda each: jax.jvp(function, point, each), out_axes=(None, 0))(directions)
