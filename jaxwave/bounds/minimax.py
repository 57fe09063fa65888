"""The least maximum of Hadeler and Rothe's expression over a finite set of places."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.numerics.linear import solve_definite

_STEPS = 100
_GAP = 1e-8
_LONGEST_MOVE = 1.0
# Without a pull to the start, the barrier would drive s to −∞ wherever h < 0.
_ANCHOR = 50.0


class Constraints(NamedTuple):
    """Q = eˢ (stretch + s') + growth · e⁻ˢ at each place, where `active`.

    s and s' are `values` and `slopes` times the coefficients. Q less `bulge` times its second
    difference is what is held down, so that Q cannot swell between the places.
    """

    values: jax.Array
    slopes: jax.Array
    stretch: jax.Array
    growth: jax.Array
    bulge: jax.Array
    active: jax.Array


class _Iterate(NamedTuple):
    step: jax.Array
    going: jax.Array
    point: jax.Array
    slack: jax.Array
    weight: jax.Array
    centring: jax.Array
    best: jax.Array
    least: jax.Array


def minimax(constraints: Constraints) -> tuple[jax.Array, jax.Array]:
    """The coefficients with the least max Q seen, and the steps taken. `growth` should be about 1.

    A primal-dual interior-point method minimises C subject to Q + slack = C. The multipliers
    `weight` tend to the measure by which the speed is the mean of Q.
    """
    values, slopes, stretch, growth, bulge, active = constraints
    places, size = values.shape
    # Idle places hold a constraint that never binds, so that the arrays keep their shape.
    values, slopes = (jnp.where(active[:, None], each, 0.0) for each in (values, slopes))
    stretch, growth = jnp.where(active, stretch, -1e3), jnp.where(active, growth, 0.0)
    # The point is the coefficients followed by C.
    values, slopes = (jnp.pad(each, ((0, 0), (0, 1))) for each in (values, slopes))
    is_level = jnp.arange(size + 1) == size

    def swollen(rows: jax.Array) -> jax.Array:
        padded = jnp.pad(rows, ((1, 1), (0, 0)))
        return rows - bulge[:, None] * (padded[2:] - 2 * rows + padded[:-2])

    def advance(state: _Iterate) -> _Iterate:
        _, _, point, slack, weight, centring, best, least = state
        flux = jnp.exp(values @ point)
        spreading, reaction = flux * (stretch + slopes @ point), growth / flux
        excess = swollen((spreading + reaction)[:, None])[:, 0] - point[-1]
        highest = jnp.max(excess) + point[-1]
        jacobian = (spreading - reaction)[:, None] * values + flux[:, None] * slopes
        jacobian = swollen(jacobian) - is_level

        gap = slack @ weight
        barrier = centring * gap / places
        anchor = _ANCHOR * barrier * ~is_level
        # The Hessian in ρ itself, 2h / ρ³, is made positive where h < 0.
        rows = jnp.concatenate(
            [
                jnp.sqrt(weight / slack)[:, None] * jacobian,
                jnp.sqrt(2 * weight * jnp.abs(reaction))[:, None] * values,
            ]
        )
        pull = (barrier + weight * (excess + slack)) / slack
        move = -solve_definite(
            rows.T @ rows + jnp.diag(anchor),
            pull @ jacobian + is_level + anchor * point,
        )
        slack_move = -(excess + slack) - jacobian @ move
        weight_move = (barrier - weight * slack_move) / slack - weight
        primal = 1 / jnp.maximum(
            jnp.max(-slack_move / slack, initial=0.95) / 0.95,
            jnp.max(jnp.abs(move[:-1])) / _LONGEST_MOVE,
        )
        dual = 0.95 / jnp.max(-weight_move / weight, initial=0.95)
        # `going` is false for NaN too.
        going = gap + jnp.max(excess, initial=0.0) > _GAP * jnp.maximum(jnp.abs(highest), 1e-4)
        return _Iterate(
            step=state.step + 1,
            going=going,
            point=point + primal * move,
            slack=slack + primal * slack_move,
            weight=weight + dual * weight_move,
            centring=jnp.clip(1 - jnp.minimum(primal, dual), 0.15, 0.9),
            best=jnp.where(highest < least, point, best),
            least=jnp.fmin(highest, least),
        )

    first = swollen((stretch + growth)[:, None])[:, 0]
    level = jnp.max(first) + 1
    point, slack = level * is_level, level - first
    start = _Iterate(
        jnp.array(0),
        jnp.array(True),
        point,
        slack,
        1 / (places * slack),
        jnp.array(0.5),
        point,
        jnp.array(jnp.inf),
    )
    end = jax.lax.while_loop(lambda state: (state.step < _STEPS) & state.going, advance, start)
    return end.best[:-1], end.step
