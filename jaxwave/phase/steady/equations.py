"""The equations of a steady front, (D V′)′ + (A + c) V′ + F = 0, and linear solves with them.

Space is discretised by the local discontinuous Galerkin method (Cockburn and Shu, SIAM J. Numer.
Anal. 35, 2440, 1998). Its advection is upwind, so immobile species and wide cells need no special
care, and with n nodes in a cell the speed converges at order 2n − 2 or better.
"""

from collections.abc import Callable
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
    beyond = front.left[-1] * jnp.exp(-frame.decays * front.widths[-1])
    forward, backward = front.forward_slope(beyond), front.backward_slope(front.left[0])
    flux = Piecewise(front.edges, _times(diffusion, forward))
    from_ahead = frame.speed + jnp.diagonal(advection, axis1=-2, axis2=-1) > 0
    upwind = jnp.where(from_ahead, forward, backward)
    rates = flux.backward_slope(jnp.zeros_like(beyond)) + frame.speed * upwind + reaction
    return rates + _times(advection, upwind) if scaled.system.has_advection else rates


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
        cells, count, size = front.values.shape
        block = count * size
        frame, frame_slope = jax.jvp(closure, (unknown,), (jnp.ones(()),))
        found, linear = jax.linearize(
            lambda values, frame: residual(scaled, front._replace(values=values), frame),
            front.values,
            frame,
        )
        # A cell meets only its neighbours, so every third one can be perturbed at once.
        colours = np.arange(cells) % 3 == np.arange(3)[:, None]
        seeds = np.einsum("kc,ij->kicj", colours, np.eye(block)).reshape(-1, cells, count, size)
        still = jax.tree.map(jnp.zeros_like, frame)
        columns = jax.vmap(lambda seed: linear(seed, still))(seeds).reshape(3, block, cells, block)
        index = np.arange(cells)[:, None]
        rows = columns[(index + np.arange(-1, 2)) % 3, :, index].reshape(cells, 3 * block, block)
        measure = front.widths[:, None] * front.element.weights * near_front(front)
        return cls(
            found,
            rows.transpose(0, 2, 1),
            linear(jnp.zeros_like(found), frame_slope),
            measure[..., None] * front.slope(),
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
