"""The equations of a steady front, (D V′)′ + (A + c) V′ + F = 0, and linear solves with them.

Space is discretised by the local discontinuous Galerkin method (Cockburn and Shu, SIAM J. Numer.
Anal. 35, 2440, 1998). Its advection is upwind, so immobile species and wide cells need no special
care, and with n nodes in a cell the speed converges at order 2n − 2 or better.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxwave.model.system import State
from jaxwave.numerics import tridiagonal
from jaxwave.numerics.galerkin import Piecewise, Values
from jaxwave.numerics.types import Scalar
from jaxwave.phase.steady.scaled import Scaled

# Long enough to be Newton's step. An infinite one would meet the mode of translation.
NEWTON_STEP = 1e8
# The phase condition looks about this far from the leading flank, and ignores the wake.
_FLANK = 4.0


class Frame(NamedTuple):
    """The speed, and the rate at which each species decays as it leaves the window ahead.

    An infinite rate holds a species at the state ahead. No flux diffuses through the rear.
    """

    speed: Scalar
    decays: State


# How the one scalar unknown sets the frame.
Closure = Callable[[Scalar], Frame]


def residual(scaled: Scaled, front: Piecewise, frame: Frame) -> Values:
    """V_t in the frame, at every node."""
    diffusion, advection, reaction = jax.vmap(jax.vmap(scaled.terms))(front.values)
    forward, upwind, _ = _slopes(front, frame, advection)
    flux = Piecewise(front.edges, _times(diffusion, forward))
    rates = flux.backward_slope(jnp.zeros_like(frame.decays)) + frame.speed * upwind + reaction
    return rates + _times(advection, upwind) if scaled.system.has_advection else rates


def _slopes(front: Piecewise, frame: Frame, advection: Array) -> tuple[Values, Values, Array]:
    """V′ for the flux and for advection, and where the second is taken forwards too."""
    beyond = front.left[-1] * jnp.exp(-frame.decays * front.widths[-1])
    forward, backward = front.forward_slope(beyond), front.backward_slope(front.left[0])
    from_ahead = frame.speed + jnp.diagonal(advection, axis1=-2, axis2=-1) > 0
    return forward, jnp.where(from_ahead, forward, backward), from_ahead


def _jacobian(
    scaled: Scaled, front: Piecewise, frame: Frame
) -> Float[Array, "cells block 3*block"]:
    """∂`residual`/∂V, by the chain rule. Autodiff would take six times the work.

    Each block has the axes (node, species) of the equation and then those of the unknown.
    """
    cells, count, size = front.values.shape
    diffusion, advection, _ = jax.vmap(jax.vmap(scaled.terms))(front.values)
    forward, upwind, from_ahead = _slopes(front, frame, advection)

    def local(values: State, forward: State, upwind: State) -> tuple[State, State]:
        diffusion, advection, reaction = scaled.terms(values)
        return _times(diffusion, forward), reaction + _times(advection, upwind)

    def at_nodes(matrices: Array, operator: Array | np.ndarray) -> Array:
        """A matrix at each node, times an operator on the nodes that may differ by species."""
        return matrices[:, :, :, None, :] * operator[..., :, None, :, :]

    def across_nodes(operator: np.ndarray, blocks: Array) -> Array:
        return jnp.einsum("ab,cbsdt->casdt", operator, blocks) / widths[..., None]

    def shifted(blocks: Array) -> Array:
        """Those of the cell before."""
        return jnp.concatenate([0 * blocks[:1], blocks[:-1]])

    _, weights, within, left, right, _ = front.element
    to_next, from_last = np.outer(right / weights, left), np.outer(left / weights, right)
    own_forward = within - np.outer(right / weights, right)
    own_backward = within + np.outer(left / weights, left)
    first, last = (np.arange(cells)[:, None, None, None] == end for end in (0, cells - 1))
    widths, same_node = front.widths[:, None, None, None], np.eye(count)[..., None]
    leaving = last * jnp.exp(-frame.decays * front.widths[-1])
    forward_own = (own_forward[..., None] + leaving * to_next[..., None]) / widths
    forward_next = ~last * to_next[..., None] / widths
    backward_own = np.where(first, within[..., None], own_backward[..., None]) / widths
    backward_last = ~first * -from_last[..., None] / widths

    by_flux, by_source = jax.vmap(jax.vmap(jax.jacfwd(local)))(front.values, forward, upwind)
    flux_own = at_nodes(by_flux, same_node) + at_nodes(diffusion, forward_own)
    flux_next = at_nodes(diffusion, forward_next)
    velocity = advection + frame.speed * np.eye(size)
    ahead, behind = velocity * from_ahead[:, :, None], velocity * ~from_ahead[:, :, None]
    lower = at_nodes(behind, backward_last) - across_nodes(from_last, shifted(flux_own))
    middle = at_nodes(by_source, same_node) + at_nodes(ahead, forward_own)
    middle += at_nodes(behind, backward_own) + across_nodes(own_backward, flux_own)
    middle -= across_nodes(from_last, shifted(flux_next))
    upper = at_nodes(ahead, forward_next) + across_nodes(own_backward, flux_next)
    return jnp.concatenate(
        [each.reshape(cells, count * size, -1) for each in (lower, middle, upper)], axis=2
    )


def _times(matrix: Array, vector: Values) -> Values:
    return sum((matrix[..., j] * vector[..., j, None] for j in range(vector.shape[-1])), 0 * vector)


class Linearised(NamedTuple):
    """The Jacobian J in V as block rows, its column for the scalar unknown, and the phase row.

    The phase condition ∫ V′·δV dz = 0 leaves the front in place (Beyn and Thümmler, SIAM J. Appl.
    Dyn. Syst. 3, 85, 2004).
    """

    residual: Values
    rows: Float[Array, "cells block 3*block"]
    column: Values
    phase: Values

    @classmethod
    def of(
        cls, scaled: Scaled, front: Piecewise, closure: Closure, unknown: Scalar
    ) -> "Linearised":
        frame, frame_slope = jax.jvp(closure, (unknown,), (jnp.ones(()),))
        found, column = jax.jvp(partial(residual, scaled, front), (frame,), (frame_slope,))
        measure = front.widths[:, None] * front.element.weights * near_front(front)
        return cls(
            found, _jacobian(scaled, front, frame), column, measure[..., None] * front.slope()
        )

    def solve(
        self, step: Scalar | float, sources: Float[Array, "sources cells nodes species"]
    ) -> tuple[Float[Array, "sources cells nodes species"], Float[Array, " sources"]]:
        """δV and δ of the unknown with δV / step = J δV + column δ + source, for each source."""
        cells, block, _ = self.rows.shape
        sides = jnp.concatenate([self.column[None], sources])
        matrix = np.eye(block, 3 * block, block) / step - self.rows
        system = jnp.concatenate(
            [matrix, sides.reshape(-1, cells, block).transpose(1, 2, 0)], axis=2
        )
        solved = tridiagonal.solve(system).transpose(2, 0, 1).reshape(sides.shape)
        shifts = jnp.sum(self.phase * solved, axis=(1, 2, 3))
        moves = -shifts[1:] / shifts[0]
        return solved[1:] + moves[:, None, None, None] * solved[0], moves


def near_front(front: Piecewise) -> Float[Array, "cells nodes"]:
    """A weight that is 1 at the leading flank, where z = 0, and small away from it."""
    return 1 / (1 + (front.nodes / _FLANK) ** 2)
