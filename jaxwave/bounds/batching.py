"""A costly fallback that, under vmap, only the points that need it pay for."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

_GROUP = 16


def only_if(needed: jax.Array, compute: Callable[[Any], Any], argument: Any, otherwise: Any) -> Any:
    """`compute(argument)` if needed. Not differentiable; `compute` must close over no tracer.

    A batched `cond` would run it for every point. This takes the needy ones in small groups.
    """
    compute = jax.jit(compute)

    @custom_vmap
    def one(needed: jax.Array, argument: Any, otherwise: Any) -> Any:
        return jax.lax.cond(needed, compute, lambda _: otherwise, argument)

    @one.def_vmap
    def many(size: int, batched: Any, *inputs: Any) -> tuple[Any, Any]:
        needed, argument, results = jax.tree.map(
            lambda leaf, has_axis: leaf if has_axis else jax.lax.broadcast(leaf, (size,)),
            inputs,
            tuple(batched),
        )
        group = min(size, _GROUP)

        def serve(state: tuple[jax.Array, Any]) -> tuple[jax.Array, Any]:
            pending, results = state
            real, chosen = jax.lax.top_k(pending.astype(jnp.float32), group)
            found = jax.vmap(compute, axis_size=group)(
                jax.tree.map(lambda leaf: leaf[chosen], argument)
            )
            # Points that merely fill the group keep their answer, whatever the batch.
            places = jnp.where(real > 0, chosen, size)
            return jax.tree.map(
                lambda old, new: old.at[places].set(new, mode="drop"),
                (pending, results),
                (jnp.zeros(group, bool), found),
            )

        if size:
            _, results = jax.lax.while_loop(lambda state: state[0].any(), serve, (needed, results))
        return results, jax.tree.map(lambda _: True, results)

    return one(needed, argument, otherwise)
