"""The least maximum of smooth functions Q_i(s), by a primal–dual interior-point method.

It minimises C subject to Q + slack = C and slack ≥ 0 (Nocedal and Wright, Numerical Optimization,
19.3). The unknowns s should be of order one, and so should Q.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.numerics.linear import solve_definite
from jaxwave.numerics.types import Flag, Integer, Scalar

_MAX_STEPS = 100
# The duality gap at the end, relative to the maximum or, if that is nearer 0, to the least scale.
_TOLERANCE, _LEAST_SCALE = 1e-8, 1e-4
# A step goes this share of the way to where a slack or a multiplier would vanish.
_TO_BOUNDARY = 0.95
# The linearisation is trusted this far in each unknown.
_TRUST_RADIUS = 1.0
# The barrier shrinks by as much as the last step was cut short, within these factors.
_LEAST_CENTRING, _GREATEST_CENTRING = 0.15, 0.9
# A proximal term, which fades with the barrier. Where Q has no least value in some direction,
# the barrier alone would drive s along it for ever.
_PROXIMITY = 50.0


class Linearisation(NamedTuple):
    """Q_i and its gradient. Its Hessian is taken as curvature_i · direction_i direction_iᵀ ≥ 0."""

    values: Float[Array, " functions"]
    gradients: Float[Array, "functions n"]
    curvatures: Float[Array, " functions"]
    directions: Float[Array, "functions n"]


class _State(NamedTuple):
    """`point` is s followed by C. `best` is the s with the `least` maximum so far."""

    steps: Integer
    converged: Flag
    point: Float[Array, " n+1"]
    slacks: Float[Array, " functions"]
    multipliers: Float[Array, " functions"]
    centring: Scalar
    best: Float[Array, " n"]
    least: Scalar


def minimax(
    linearise: Callable[[Float[Array, " n"]], Linearisation], size: int
) -> tuple[Float[Array, " n"], Integer]:
    """The s with the least max Q seen from a start at 0, and the number of steps taken."""

    def step(state: _State) -> _State:
        local = linearise(state.point[:-1])
        excess, highest = local.values - state.point[-1], jnp.max(local.values)
        move, slack_move, multiplier_move = _newton_direction(state, local)
        primal = jnp.minimum(
            _step_length(state.slacks, slack_move), _TRUST_RADIUS / jnp.max(jnp.abs(move[:-1]))
        )
        dual = _step_length(state.multipliers, multiplier_move)
        gap = state.slacks @ state.multipliers + jnp.max(excess, initial=0.0)
        return _State(
            steps=state.steps + 1,
            # NaN ends the loop too.
            converged=~(gap > _TOLERANCE * jnp.maximum(jnp.abs(highest), _LEAST_SCALE)),
            point=state.point + primal * move,
            slacks=state.slacks + primal * slack_move,
            multipliers=state.multipliers + dual * multiplier_move,
            centring=jnp.clip(1 - jnp.minimum(primal, dual), _LEAST_CENTRING, _GREATEST_CENTRING),
            best=jnp.where(highest < state.least, state.point[:-1], state.best),
            least=jnp.fmin(highest, state.least),
        )

    def running(state: _State) -> Flag:
        return (state.steps < _MAX_STEPS) & ~state.converged

    end = jax.lax.while_loop(running, step, _init(linearise(jnp.zeros(size)).values, size))
    return end.best, end.steps


def _init(values: Float[Array, " functions"], size: int) -> _State:
    """A feasible point on the central path's scale."""
    level = jnp.max(values) + 1
    return _State(
        steps=jnp.array(0),
        converged=jnp.array(False),
        point=jnp.append(jnp.zeros(size), level),
        slacks=level - values,
        multipliers=1 / (len(values) * (level - values)),
        centring=jnp.array(0.5),
        best=jnp.zeros(size),
        least=jnp.array(jnp.inf),
    )


def _newton_direction(state: _State, local: Linearisation) -> tuple[Array, Array, Array]:
    """The moves of the point, the slacks and the multipliers, from the condensed KKT system."""
    point, slacks, multipliers = state.point, state.slacks, state.multipliers
    is_level = jnp.arange(len(point)) == len(point) - 1
    jacobian = jnp.pad(local.gradients, ((0, 0), (0, 1)), constant_values=-1.0)
    directions = jnp.pad(local.directions, ((0, 0), (0, 1)))
    infeasibility = local.values - point[-1] + slacks
    barrier = state.centring * jnp.mean(slacks * multipliers)
    proximity = _PROXIMITY * barrier * ~is_level
    rows = jnp.concatenate(
        [
            jnp.sqrt(multipliers / slacks)[:, None] * jacobian,
            jnp.sqrt(multipliers * local.curvatures)[:, None] * directions,
        ]
    )
    gradient = ((barrier + multipliers * infeasibility) / slacks) @ jacobian + is_level
    move = -solve_definite(rows.T @ rows + jnp.diag(proximity), gradient + proximity * point)
    slack_move = -infeasibility - jacobian @ move
    return move, slack_move, (barrier - multipliers * slack_move) / slacks - multipliers


def _step_length(positive: Array, move: Array) -> Scalar:
    """The fraction-to-the-boundary rule."""
    return _TO_BOUNDARY / jnp.max(-move / positive, initial=_TO_BOUNDARY)
