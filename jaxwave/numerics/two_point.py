"""Newton steps for a two-point problem: y is given on the left, and z on the right.

Each segment takes one discontinuous Galerkin step (Lesaint and Raviart, 1974) of y forwards, and
its adjoint, which is its mirror image, of z backwards. The step has order 7 and damps stiff
components completely. A Riccati sweep (Bryson and Ho, Applied Optimal Control, 7.3) joins the
segments.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxwave.numerics.linear import eliminate
from jaxwave.numerics.quadrature import Rule

_STAGES = 4
GAUSS = Rule.gauss(_STAGES)
# This, times values at the nodes, gives the coefficients of powers of the position in a segment.
POWERS = np.linalg.inv(np.vander(GAUSS.points, increasing=True))

#     _STEP @ values − _ENTRY · (value in) = width · slopes,    value out = _EXIT @ values
_EXIT = POWERS.sum(axis=0)
_ENTRY = POWERS[0] / GAUSS.weights
_STEP = np.outer(_ENTRY, POWERS[0]) + np.vander(GAUSS.points, _STAGES - 1, increasing=True) @ (
    np.arange(1, _STAGES)[:, None] * POWERS[1:]
)

Half = Float[Array, "segments nodes n"]
Both = Float[Array, "segments nodes 2*n"]
AtEdges = Float[Array, "segments+1 n"]


def at_edges(first: Float[Array, " n"], y: Half, z: Half) -> tuple[AtEdges, AtEdges]:
    """y and z where the segments meet, if y starts from `first` and z ends at 0."""
    y_out, z_out = jnp.sum(_EXIT[:, None] * y, axis=1), jnp.sum(_EXIT[::-1, None] * z, axis=1)
    return jnp.vstack([first, y_out]), jnp.vstack([z_out, jnp.zeros_like(first)])


def correction(
    widths: Float[Array, " segments"],
    first: Float[Array, " n"],
    y: Half,
    z: Half,
    slopes: Both,
    jacobians: Float[Array, "segments nodes 2*n 2*n"],
) -> Both:
    """Newton's change to (y, z), given the `slopes` (y', −z') and their `jacobians`."""
    count, segments = len(first), len(widths)

    def both_ways(matrix: np.ndarray) -> np.ndarray:
        forwards, backwards = np.diag(np.repeat([1, 0], count)), np.diag(np.repeat([0, 1], count))
        return np.kron(matrix, forwards) + np.kron(matrix[::-1, ::-1], backwards)

    step, entry, leave = map(both_ways, (_STEP, _ENTRY[:, None], _EXIT[None]))
    y_edges, z_edges = at_edges(first, y, z)
    defects = (
        widths[:, None] * slopes.reshape(segments, -1)
        + jnp.hstack([y_edges[:-1], z_edges[1:]]) @ entry.T
        - jnp.concatenate([y, z], axis=-1).reshape(segments, -1) @ step.T
    )

    def respond(width: Array, jacobian: Array, defect: Array) -> Array:
        """A segment's change, as an affine function of the changes that enter it."""
        blocks = jacobian[:, :, None, :] * np.eye(_STAGES)[:, None, :, None]
        matrix = step - width * blocks.reshape(step.shape)
        return eliminate(jnp.hstack([matrix, entry, defect[:, None]]))

    responses = jax.vmap(respond)(widths, jacobians, defects)
    entering = _riccati_sweep(_product(leave, responses), count)
    return _product(responses, entering).reshape(slopes.shape)


def _riccati_sweep(
    passages: Float[Array, "segments 2*n 2*n+1"], count: int
) -> Float[Array, "segments 2*n+1 1"]:
    """The changes (δy at its left end, δz at its right, 1) that enter each segment.

    `passages` maps those to (δy at the right end, δz at the left). A sweep from the right
    expresses δz through δy, and a sweep from the left then finds δy.
    """
    identity = np.eye(count + 1)

    def backwards(relation: Array, passage: Array) -> tuple[Array, Any]:
        # Here, δz = relation @ (δy, 1) at the right end.
        direct = jnp.hstack([passage[:, :count], passage[:, -1:]])
        reflected = _product(passage[:, count:-1], relation)
        right = direct[:count] + reflected[:count, -1:] * identity[-1]
        onward = eliminate(jnp.hstack([identity[:-1, :-1] - reflected[:count, :-1], right]))
        onward = jnp.vstack([onward, identity[-1]])
        return direct[count:] + _product(reflected[count:], onward), (onward, relation)

    def forwards(left: Array, onward: Array) -> tuple[Array, Any]:
        right = _product(onward, left)
        return right, (left, right)

    no_change = jnp.zeros((count, count + 1))
    _, (onwards, relations) = jax.lax.scan(backwards, no_change, passages, reverse=True)
    _, (lefts, rights) = jax.lax.scan(forwards, jnp.asarray(identity[:, -1:]), onwards)
    return jnp.concatenate([lefts[:, :-1], _product(relations, rights), lefts[:, -1:]], axis=1)


def _product(a: Float[ArrayLike, "... i j"], b: Float[Array, "... j k"]) -> Float[Array, "... i k"]:
    """a @ b in a form that XLA fuses, which for tiny matrices is much the faster."""
    return jnp.sum(jnp.expand_dims(a, -1) * b[..., None, :, :], axis=-2)
