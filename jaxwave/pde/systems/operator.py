"""U_t = (D U_x)_x + (A + c) U_x + F in space, by second-order finite volumes on any mesh.

Each face's flux is upwinded by a multiple of the whole first-order residual, not of the drift
alone. That keeps three points and second order at any Péclet number, even where D = 0: the
streamline-upwind method of Brooks and Hughes (Comput. Methods Appl. Mech. Eng. 32, 199, 1982).
"""

from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.model.system import Matrix, State
from jaxwave.numerics.types import Scalar

Nodes = Float[Array, " nodes"]
Field = Float[Array, "nodes species"]

# P / √(6² + P²) has the limits of the optimal weight coth(P/2) − 2/P, at small and large P.
_UPWIND_PECLET = 6.0


class Coefficients(Protocol):
    """A `System`, or a view of one."""

    def diffusion(self, state: State) -> Matrix: ...
    def advection(self, state: State) -> Matrix: ...
    def reaction(self, state: State) -> State: ...


def imbalance(
    terms: Coefficients, nodes: Nodes, values: Field, rates: Field, frame_speed: Scalar
) -> Field:
    """The right side less U_t = `rates`, over each node's volume. No end has a diffusive flux.

    It is linear in `rates`. At rest and without advection it is `volumes` × (right side − U_t).
    """
    widths = jnp.diff(nodes)[:, None]
    middles, slopes = (values[1:] + values[:-1]) / 2, jnp.diff(values, axis=0) / widths
    diffusion, advection = jax.vmap(terms.diffusion)(middles), jax.vmap(terms.advection)(middles)
    sources = jax.vmap(terms.reaction)(values) - rates
    drift = (frame_speed * slopes + _apply(advection, slopes)) * widths / 2
    carried = (sources[1:] + sources[:-1]) * widths / 4

    transport = (frame_speed + jnp.diagonal(advection, axis1=1, axis2=2)) * widths
    total = jnp.hypot(transport, _UPWIND_PECLET * jnp.diagonal(diffusion, axis1=1, axis2=2))
    upwind = jax.lax.stop_gradient(transport / jnp.where(total > 0, total, 1.0))
    flux = _apply(diffusion, slopes) + upwind * (drift + carried)

    # What flows in at an end has only reacted on its way.
    first = jnp.minimum(upwind[:1], 0) * carried[:1]
    last = jnp.maximum(upwind[-1:], 0) * carried[-1:]
    right, left = jnp.vstack([drift + flux, last]), jnp.vstack([-first, drift - flux])
    return right + left + volumes(nodes)[:, None] * sources


def volumes(nodes: Nodes) -> Nodes:
    """The length that belongs to each node."""
    widths = jnp.pad(jnp.diff(nodes), 1)
    return (widths[1:] + widths[:-1]) / 2


def _apply(matrices: Float[Array, "nodes species species"], vectors: Field) -> Field:
    """The product at each node, written out so that it fuses."""
    columns = (matrices[:, :, k] * vectors[:, k, None] for k in range(vectors.shape[1]))
    return sum(columns, jnp.zeros(()))
