"""One species: a leg from each end, matched in the bulk.

With x = logit d and y = log(p / (d (1 − d))), both tails are flat or straight, the error control
is relative, and kinks and jumps sit at fixed values of x.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.numerics.runge_kutta import STABLE_STEP, along, next_step, stepper
from jaxwave.numerics.trees import select
from jaxwave.phase.problem import Aim, Problem, Shot, source, varied
from jaxwave.phase.tails import Start, leave
from jaxwave.status import Status, first_failure

_MAX_STEPS = 20_000
_LOOSEST = 1e-3
# The contraction rate at which a leg has turned unstable, and the d log p / dx of a vanishing flux.
_FALLING = -0.5
_VANISHING = -1e8


class Leg(NamedTuple):
    """y = `height` at x = `position`, with an estimate of the `error` gathered so far."""

    position: jax.Array
    height: jax.Array
    tangents: jax.Array
    error: jax.Array
    slack: jax.Array
    rate: jax.Array
    step: jax.Array
    dead: jax.Array
    steps: jax.Array


def shoot(problem: Problem, aim: Aim) -> Shot:
    """Compare the two legs' fluxes. The landmark is the logit u at which they met."""
    size = problem.size(aim.trial.unknown)
    # The first leg is the one that faces the obstacles, so it chooses where to meet.
    retreats = (problem.guess < 0) & (not problem.equation.has_stefan)
    first_side = jnp.where(retreats, -1.0, 1.0)

    def run(target: jax.Array, turn: jax.Array) -> tuple[jax.Array, Leg]:
        side = first_side * turn
        leg = begin(leave(problem, aim, side, target))
        leg = advance(problem, aim, side, leg, target, may_stop=turn > 0)
        return -leg.position, leg

    summit = _first_summit(problem, first_side)
    _, legs = jax.lax.scan(run, summit, jnp.array([1.0, -1.0]))
    residual = first_side * (legs.height[0] - legs.height[1])
    slopes = first_side * (legs.tangents[0] - legs.tangents[1]) / size
    met = ~jnp.any(legs.dead)
    return Shot(
        overshoots=jnp.where(met, residual > 0, legs.dead[0] == retreats),
        correction=jnp.where(met & (slopes[0] > 0), -residual / slopes[0], jnp.nan),
        noise=jnp.where(met, jnp.sum(legs.error) / jnp.abs(slopes[0]), 0.0),
        drifts=-slopes[1:] / slopes[0] * size,
        broken=jnp.any(legs.steps >= _MAX_STEPS),
        code=first_failure((~met, Status.SPLIT_FRONT)),
        obstacle=jnp.int32(Status.SPLIT_FRONT),
        landmark=first_side * legs.position[:1],
        effort=jnp.sum(legs.steps) * aim.tolerance ** (1 / 16),
    )


def _first_summit(problem: Problem, side: jax.Array) -> jax.Array:
    """logit d of the top of the first hump of the source that a leg from this side must cross."""
    positions, opposing = side * problem.nodes, side * problem.source_ahead
    foot = jnp.min(jnp.where(opposing > 0, positions, jnp.inf))
    end = jnp.min(jnp.where((opposing <= 0) & (positions > foot), positions, jnp.inf))
    heights = jnp.where(positions < end, opposing / (jax.nn.sigmoid(positions) + 0.02), -jnp.inf)
    return jnp.where(foot < jnp.inf, positions[jnp.argmax(heights)], 0.0)


def begin(start: Start) -> Leg:
    height = jnp.log(start.slope) + jax.nn.softplus(start.position)
    return Leg(
        position=start.position,
        height=height,
        tangents=start.tangents / start.slope,
        error=start.error,
        slack=start.slack,
        rate=start.rate,
        step=jnp.minimum(2.0, 2.0 / start.rate),
        dead=~jnp.isfinite(height),
        steps=jnp.int32(0),
    )


def advance(
    problem: Problem,
    aim: Aim,
    side: jax.Array,
    leg: Leg,
    target: jax.Array,
    may_stop: jax.Array | bool = False,
) -> Leg:
    """Carry a leg to `target`, or, if it `may_stop`, to where its flux starts to collapse."""
    speed = side * aim.trial.speed
    stops = jnp.where(problem.stops < jnp.inf, side * problem.stops, jnp.inf)
    varying = (aim.trial.speed, aim.trial.parameters)
    directions = (aim.directions.speed, aim.directions.parameters)

    def running(state: tuple[Leg, jax.Array]) -> jax.Array:
        leg, falling = state
        return (leg.position < target) & ~leg.dead & ~falling & (leg.steps < _MAX_STEPS)

    def step(state: tuple[Leg, jax.Array]) -> tuple[Leg, jax.Array]:
        leg, _ = state
        stop = jnp.min(jnp.where(stops > leg.position, stops, jnp.inf), initial=jnp.inf)
        longest = jnp.minimum(
            jnp.maximum(1.5, jnp.abs(leg.position) / 2), STABLE_STEP / jnp.abs(leg.rate)
        )
        position = leg.position + jnp.minimum(leg.step, longest)
        position = jnp.minimum(position, jnp.minimum(stop, target))
        taken = position - leg.position
        arguments = (problem.equation, side, leg.position, taken, varying, directions)
        (height, tangents), errors, last = stepper(_field)((leg.height, leg.tangents), arguments)

        flux_slope = last[0] / taken - jnp.tanh(position / 2)
        pull = speed * jnp.exp(-height)
        rate = 2 * flux_slope - pull
        contraction = jnp.clip(taken * (leg.rate + rate) / 2, -2.0, STABLE_STEP)
        slack = leg.slack - contraction
        leeway = jnp.exp(jnp.maximum(slack, 0))
        allowed = jnp.minimum(aim.tolerance * leeway / 2, _LOOSEST)
        tangent_allowed = jnp.minimum(aim.tangent_tolerance * leeway, 10 * _LOOSEST)
        tangent_error = jnp.max(jnp.abs(errors[1]) / (1 + jnp.abs(tangents)))
        local_error = problem.distrust(taken) * jnp.abs(errors[0])
        excess = jnp.maximum(local_error / allowed, tangent_error / tangent_allowed)
        # Rounding sets the shortest step, and a jump must be crossed all the same.
        shortest = taken < 1e-14 * (1 + jnp.abs(position))
        accepted = (excess <= 1) | shortest
        error = (
            leg.error * jnp.exp(-contraction)
            + jnp.where(shortest, jnp.abs(errors[0]), local_error)
            + 1e-15
        )
        dead = ~(flux_slope > _VANISHING)
        moved = Leg(position, height, tangents, error, slack, rate, leg.step, dead, leg.steps)
        size = next_step(leg.step, taken, jnp.where(shortest, 0.0, excess))
        falling = accepted & may_stop & (rate < _FALLING) & (flux_slope < pull)
        return select(accepted, moved, leg)._replace(step=size, steps=leg.steps + 1), falling

    return jax.lax.while_loop(running, step, (leg, jnp.array(False)))[0]


def _field(time: jax.Array, state: tuple, arguments: tuple) -> tuple:
    equation, side, position, step, varying, directions = arguments
    odds = jnp.exp(position + time * step)
    remaining = 1 / (1 + odds)
    distance = odds * remaining

    def slope(height: jax.Array, varying: tuple) -> jax.Array:
        speed, parameters = varying
        h = source(varied(equation, parameters), jnp.where(side > 0, distance, remaining))
        inverse = jnp.exp(-height)
        growth = h / (distance * remaining)
        return step * (side * inverse * (speed - growth * inverse) + distance - remaining)

    return along(slope, (state[0], varying), (state[1], directions))
