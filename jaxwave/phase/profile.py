"""The front's shape, at densities evenly spaced in logit u."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.numerics.trees import select
from jaxwave.phase import matching
from jaxwave.phase.connection import Connection, aim_at
from jaxwave.phase.orbit import Orbit, Setting, advance, depart, residents, setting_for
from jaxwave.phase.problem import Problem
from jaxwave.phase.tails import leave
from jaxwave.status import Status

_SPACING = 0.1
_NODES = _SPACING * np.arange(-100, 101)
_TOLERANCE = 1e-8
# The first passes only sharpen the unknown; the last follows slow residents far to the rear.
_KICKS_PER_PASS = (20, 20, 20_000)


def profile(problem: Problem, found: Connection) -> dict[str, jax.Array]:
    """z (rising, and 0 at half the rear density), u, the flux p and w, in the user's units."""
    good = found.code == Status.OK
    found = found._replace(unknown=jnp.where(good, found.unknown, jnp.nan))
    trace = _with_residents if problem.equation.resident_count else _one_species
    z, u, flux, w = trace(problem, found)
    rear = problem.equation.rear
    shape = {"z": z, "u": u * rear, "p": flux * rear, "w": w}
    return {name: jnp.where(good, values[..., ::-1], jnp.nan) for name, values in shape.items()}


def _one_species(problem: Problem, found: Connection) -> tuple[jax.Array, ...]:
    """Each leg visits the nodes on its side of the meeting point."""
    aim = aim_at(problem, found.unknown, _TOLERANCE)
    # One more node at each end serves the quadrature for z.
    nodes = jnp.asarray(np.concatenate([[_NODES[0] - _SPACING], _NODES, [_NODES[-1] + _SPACING]]))
    meeting = jnp.where(found.pulled, -jnp.inf, found.landmark[0])
    ahead = jnp.sum(nodes <= meeting)
    turns = jnp.arange(len(nodes))
    order = jnp.where(turns < ahead, turns, len(nodes) - 1 + ahead - turns)

    def visit(leg: matching.Leg, turn: jax.Array) -> tuple[matching.Leg, jax.Array]:
        side = jnp.where(turn < ahead, 1.0, -1.0)
        target = side * nodes[order[turn]]
        behind = jnp.where((turn == 0) | (turn == ahead), -jnp.inf, leg.position)
        # In a stiff tail a fresh start is nearer than the last node.
        fresh = matching.begin(
            leave(problem, aim, side, target, limit=behind, afresh=behind > -jnp.inf)
        )
        restart = (behind == -jnp.inf) | (fresh.position > behind) & (leg.rate * _SPACING > 3)
        leg = select(restart, fresh, leg._replace(steps=fresh.steps))
        leg = matching.advance(problem, aim, side, leg, target)
        return leg, jnp.where(leg.dead, jnp.nan, leg.height)

    blank = jax.eval_shape(lambda: matching.begin(leave(problem, aim, jnp.ones(()), nodes[0])))
    _, visited = jax.lax.scan(visit, jax.tree.map(jnp.zeros_like, blank), turns)
    ratio = jnp.exp(visited[order])
    u = jax.nn.sigmoid(nodes)
    spread = jax.vmap(problem.equation.diffusion)(u) / ratio
    left, right = spread[1:-2], spread[2:-1]
    cubic = (13 * (left + right) - spread[:-3] - spread[3:]) / 24
    widths = _SPACING * jnp.clip(
        cubic, 0.9 * jnp.minimum(left, right), 1.1 * jnp.maximum(left, right)
    )
    # Sum outwards from the middle, since a degenerate tail can be vastly longer than the front.
    middle = len(widths) // 2
    z = jnp.concatenate(
        [jnp.cumsum(widths[:middle][::-1])[::-1], jnp.zeros(1), -jnp.cumsum(widths[middle:])]
    )
    return z, u[1:-1], (ratio * u * (1 - u))[1:-1], jnp.zeros((0, len(z)))


class _Walk(NamedTuple):
    """An orbit that is kicked back along its tangent whenever it starts to escape.

    The tangent is rescaled as it grows: by `scale` in all, and by `gain` since the last node.
    `kicked` sums the kicks since that node, in units of the tangent there.
    """

    orbit: Orbit
    travelled: jax.Array
    scale: jax.Array
    gain: jax.Array
    kicked: jax.Array
    kicks: jax.Array


def _with_residents(problem: Problem, found: Connection) -> tuple[jax.Array, ...]:
    """A kick is a late correction of the unknown, so each also corrects the nodes before it."""

    def one_pass(known: tuple, most_kicks: jax.Array) -> tuple[tuple, tuple]:
        unknown, doubt = known
        setting = setting_for(problem, aim_at(problem, unknown, _TOLERANCE))

        def visit(walk: _Walk, stop: jax.Array) -> tuple[_Walk, tuple]:
            def short_of_node(walk: _Walk) -> jax.Array:
                going = ~walk.orbit.broken & (walk.kicks < most_kicks)
                return going & (walk.orbit.state[0] < stop + 1e-3 * jnp.expm1(stop))

            walk = walk._replace(gain=jnp.ones(()), kicked=jnp.zeros(()))
            walk = jax.lax.while_loop(short_of_node, lambda w: _step(setting, w, stop, doubt), walk)
            state, tangent = jnp.stack(walk.orbit.state), jnp.concatenate(walk.orbit.tangents)
            state = jnp.where(walk.orbit.broken, jnp.nan, state)
            return walk, (state, tangent, walk.travelled, walk.gain, walk.kicked)

        zero, one = jnp.zeros(()), jnp.ones(())
        walk = _Walk(depart(setting, _NODES[0])[0], zero, one, one, zero, jnp.int32(0))
        _, (states, tangents, travelled, gains, kicked) = jax.lax.scan(
            visit, walk, jax.nn.log_sigmoid(_NODES)
        )
        total, later = jax.lax.scan(
            lambda later, node: (node[1] + node[0] * later, later),
            zero,
            (gains, kicked),
            reverse=True,
        )
        states += later[:, None] * tangents
        known = (
            unknown + total * problem.size(unknown),
            jnp.clip(jnp.abs(total), _TOLERANCE, doubt / 30),
        )
        return known, (states, travelled)

    doubt = jnp.maximum(found.doubt / problem.size(found.unknown), _TOLERANCE)
    _, passes = jax.lax.scan(one_pass, (found.unknown, doubt), jnp.array(_KICKS_PER_PASS))
    states, travelled = (each[-1] for each in passes)
    setting = setting_for(problem, aim_at(problem, found.unknown, _TOLERANCE))
    distance = jnp.exp(states[:, 0])
    w = jnp.stack(residents(setting.side, setting.aim.trial, tuple(states[:, 2:].T)))
    z = -setting.side * (
        travelled - jnp.interp(0.0, states[:, 0] - jnp.log1p(-distance), travelled)
    )
    shape = z, jnp.where(setting.side > 0, distance, 1 - distance), states[:, 1] * distance, w
    return tuple(jnp.where(setting.side > 0, each, each[..., ::-1]) for each in shape)


def _step(setting: Setting, walk: _Walk, stop: jax.Array, doubt: jax.Array) -> _Walk:
    directions = jax.tree.map(lambda each: each * walk.scale, setting.aim.directions)
    scaled = setting._replace(aim=setting.aim._replace(directions=directions))
    orbit, taken = advance(scaled, walk.orbit._replace(leeway=jnp.ones(())), stop)
    (before, slope_before), (after, slope_after) = (
        _spread(setting, o) for o in (walk.orbit, orbit)
    )
    travelled = taken * ((before + after) / 2 + taken * (slope_before - slope_after) / 12)

    saddle = orbit.saddle
    slope = saddle.slopes[0]
    escaping = doubt * jnp.abs(slope) > 1e-2 * jnp.abs(saddle.gradient) * walk.scale
    kicks = (taken > 0) & orbit.past_peak & saddle.attracts & (escaping | (walk.kicks > 0))
    if setting.problem.equation.has_stefan:
        kicks &= setting.side > 0
    kick = jnp.where(kicks, -saddle.departure / slope, 0.0)
    shrink = jnp.where(kicks, orbit.peak / jnp.abs(slope), 1.0)
    orbit = orbit._replace(
        state=tuple(y + kick * dy[0] for y, dy in zip(orbit.state, orbit.tangents, strict=True)),
        tangents=tuple(shrink * each for each in orbit.tangents),
    )
    return _Walk(
        orbit,
        walk.travelled + travelled,
        walk.scale * shrink,
        walk.gain * shrink,
        walk.kicked + walk.gain * kick,
        walk.kicks + kicks,
    )


def _spread(setting: Setting, orbit: Orbit) -> tuple[jax.Array, jax.Array]:
    """D = |dz / dτ|, and its rate of change."""
    equation, side = setting.problem.equation, setting.side
    distance = jnp.exp(orbit.state[0])
    u = jnp.where(side > 0, distance, 1 - distance)
    w = residents(side, setting.aim.trial, orbit.state[2:])
    pace = equation.diffusion(u, w) / setting.speed
    rates = tuple(pace * rate for rate in equation.resident_rates(u, w))
    return jax.jvp(equation.diffusion, (u, w), (side * orbit.saddle.gradient, rates))
