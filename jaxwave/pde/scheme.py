"""The finite-volume scheme, one cell at a time.

A node holds v = ln(u + offset) and the residents. Between nodes v and w are linear in space, so
an exponential tail is exact on cells of any size. A node moves, relative to the front, as fast as
its v changes: it keeps its place where u is flat, and its density where u is steep.

Each node balances the mass of its two half-cells, divided by its own density. What leaves one
through the middle of a cell enters the next, so the scheme is conservative. In the far tail, which
holds no mass to speak of, the weights of the half-cells go over to upwind ones for v.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.model.terms import Term
from jaxwave.pde.medium import Medium

_TAIL_DENSITY = 1e-4
_BULK_DENSITY = 0.1

Values = tuple[jax.Array, ...]


class Cell(NamedTuple):
    """(v, *y) and its rate of change at both ends, the width, and the speed of the frame."""

    left: Values
    right: Values
    left_rate: Values
    right_rate: Values
    width: jax.Array
    speed: jax.Array

    def at(self, fraction: Any) -> tuple[jax.Array, Values]:
        v, *y = (a + fraction * (b - a) for a, b in zip(self.left, self.right, strict=True))
        return v, tuple(y)

    def gradient(self, row: int) -> jax.Array:
        return (self.right[row] - self.left[row]) / self.width


class Setting(NamedTuple):
    """What a step holds fixed in a cell.

    A cell that is not `real` closes a grid at either end. `floor` is the least diffusivity, which
    vanishes with the spacing. `outflow` is the flux per density through the far end.
    """

    real: jax.Array
    floor: jax.Array
    outflow: jax.Array


# Traced once, as scalars, however many transformations follow.
@jax.jit
def balance(
    medium: Medium, cell: Cell, setting: Setting, pace: jax.Array, at_left: jax.Array
) -> Values:
    """What the cell adds to the equations of one of its two nodes. `pace` is about 1 / dt."""
    terms = medium.equation.terms
    slope = cell.gradient(0)
    diffusion = _floored(_mean(medium, terms.diffusion, medium.diffusion, cell, 0, 1), setting)
    density = jax.lax.stop_gradient(jnp.exp(cell.at(0.5)[0]))
    bulk = density / (density + _BULK_DENSITY * medium.plateau)
    drift = jnp.zeros_like(slope)
    signal = -diffusion * slope - cell.speed - (cell.left_rate[0] + cell.right_rate[0]) / 2
    for index, term in enumerate(terms.taxis):
        pull = partial(_pull, medium, cell, index)
        drift += _mean(medium, term, pull, cell, 0, 1)
        signal += sum(jax.value_and_grad(pull)(*cell.at(0.5)))
    # A cell of the bulk that is too wide for its advection gets the diffusion of upwinding. Where
    # the front is resolved, this is of fourth order.
    upwinding = jax.lax.stop_gradient(bulk**2 * signal * cell.width / (2 * diffusion))
    viscosity = diffusion * jnp.sqrt(jnp.sqrt(1 + jnp.minimum(upwinding**2, 1e12) ** 2))
    velocity = drift - viscosity * slope

    def growth(v: jax.Array, y: Values) -> jax.Array:
        # Towards the tail it is D f that is averaged, and kept as it is under the floor: where D
        # vanishes, f / u may be unbounded.
        found, actual = medium.growth(v, y), medium.diffusion(v, y)
        smooth = not terms.diffusion.has_switches
        used = _floored(actual, setting)
        used = diffusion + bulk * (used - diffusion) if smooth else used
        return found * jnp.where(found > 0, actual / used, 1)

    towards = jnp.where(at_left, 1, -1).astype(slope.dtype)
    rate = jnp.where(at_left, cell.left_rate[0], cell.right_rate[0])
    gain = _mean(medium, terms.reaction, growth, cell, (1 - towards) / 4, (3 - towards) / 4)
    gain += slope * (cell.speed + rate - velocity) - rate
    share = _share(*jax.lax.stop_gradient((medium, cell, velocity, diffusion)), towards)
    inside = share * cell.width * gain - towards * velocity

    outflow = setting.outflow
    if medium.equation.has_stefan:
        stefan = medium.equation.stefan
        outflow = cell.speed / (jnp.where(stefan == 0, 1e-14, stefan) * medium.offset)
    passing = cell.speed + rate
    upwind = at_left == (passing > 0)
    residents = (
        jnp.where(upwind, _resident(medium, index, cell, setting, pace, passing, at_left), 0)
        for index in range(medium.equation.resident_count)
    )
    return (jnp.where(setting.real, inside, jnp.where(at_left, -outflow, 0)), *residents)


def _pull(medium: Medium, cell: Cell, index: int, v: jax.Array, y: Values) -> jax.Array:
    """The velocity of taxis along one resident's gradient."""
    gradient = cell.gradient(index + 1)
    relative = jnp.exp(v) * (gradient + y[index] * cell.gradient(0))
    return medium.drift(v, y)[index] * jnp.where(medium.feed, relative, gradient)


def _floored(diffusion: jax.Array, setting: Setting) -> jax.Array:
    return jnp.sqrt(diffusion**2 + setting.floor**2)


def _share(
    medium: Medium, cell: Cell, velocity: jax.Array, diffusion: jax.Array, towards: jax.Array
) -> jax.Array:
    """The mass of a half-cell, over the width of the cell and the density of the node."""
    half_step = (cell.right[0] - cell.left[0]) / 2
    if medium.equation.has_stefan:
        return _mean_exponential(towards * half_step) / 2
    density = jnp.exp(cell.left[0] + half_step)
    mass = density / (density + _TAIL_DENSITY * medium.plateau)
    # Disturbances of v travel at twice the velocity.
    peclet = towards * (2 * velocity - cell.speed) * cell.width / (2 * diffusion)
    damping = jax.lax.rsqrt(1 + ((1 - mass) * jnp.maximum(peclet, 0)) ** 2)
    return _mean_exponential(towards * mass * half_step) * damping / 2


def _mean_exponential(x: jax.Array) -> jax.Array:
    x = jnp.minimum(x, 30)
    series = 1 + x * (1 / 2 + x * (1 / 6 + x / 24))
    return jnp.where(jnp.abs(x) < 0.01, series, (jnp.exp(x) - 1) / x)


def _resident(
    medium: Medium,
    index: int,
    cell: Cell,
    setting: Setting,
    pace: jax.Array,
    passing: jax.Array,
    at_left: jax.Array,
) -> jax.Array:
    """A resident's equation at the node that lies downwind of the cell.

    It is the box scheme, moved towards the node as the resident gets stiff, by about as much as
    keeps linear decay exact and positive.
    """
    rate, real = partial(medium.resident_rate, index), setting.real
    v, y = jax.lax.stop_gradient(cell.at(0.5))
    own = jax.grad(lambda own: rate(v, (*y[:index], own, *y[index + 1 :])))(y[index])
    decay = jnp.abs(own) + pace + jnp.where(medium.feed, jnp.abs(passing * cell.gradient(0)), 0)
    stiffness = jax.lax.stop_gradient(jnp.minimum(decay * cell.width / jnp.abs(passing), 1e9))
    reach = jnp.where(real, (stiffness + 3) / (stiffness * (stiffness + 3) + 6), 0)
    place = jnp.where(at_left, reach, 1 - reach)

    def at_node_speed(row: int) -> jax.Array:
        return cell.left_rate[row] + place * (cell.right_rate[row] - cell.left_rate[row])

    def at_rest(row: int) -> jax.Array:
        carried = (cell.speed + at_node_speed(0)) * cell.gradient(row)
        return at_node_speed(row) - jnp.where(real, carried, 0)

    term = medium.equation.terms.resident_rates[index]
    source = _mean(medium, term, rate, cell, place - reach, place + reach)
    # At the far end, the tail's slope is that of its outflow.
    here = cell.at(place)
    beyond = jnp.where(real | ~at_left, 0, passing * setting.outflow)
    growth = at_rest(0) + beyond / jax.lax.stop_gradient(_floored(medium.diffusion(v, y), setting))
    dilution = jnp.where(medium.feed, here[1][index] * growth, 0)
    return source - at_rest(index + 1) - dilution


def _mean(
    medium: Medium,
    term: Term,
    function: Callable[[jax.Array, Values], jax.Array],
    cell: Cell,
    start: Any,
    end: Any,
) -> jax.Array:
    """The midpoint rule on a part of the cell, in pieces between the term's kinks and jumps."""
    cuts = _cuts(medium, term, cell)
    if not cuts:
        return function(*cell.at((start + end) / 2))
    span = jnp.maximum(end - start, 1e-6)
    inner = [jnp.clip((cut - start) / span, 0, 1) for cut in cuts]
    edges = jnp.stack([jnp.zeros_like(cell.width), *inner, jnp.ones_like(cell.width)])
    middles = start + (end - start) * (edges[1:] + edges[:-1]) / 2
    return jnp.sum(jnp.diff(edges) * jax.vmap(lambda at: function(*cell.at(at)))(middles))


def _cuts(medium: Medium, term: Term, cell: Cell) -> list[jax.Array]:
    """Sorted fractions of the cell at which the term switches; 1 for those that do not."""
    equation = medium.equation
    if not term.has_switches:
        return []

    def signs(values: Values) -> list[jax.Array]:
        return equation.switches(term, *medium.confine(*medium.state(values[0], values[1:])))

    step = cell.right[0] - cell.left[0]
    steep = jnp.abs(step) > 0.01
    step = jnp.clip(jnp.where(steep, step, 1), -30, 30)
    cuts: list[jax.Array] = []
    for before, after in zip(signs(cell.left), signs(cell.right), strict=True):
        crosses = (before > 0) != (after > 0)
        size = jax.lax.stop_gradient(1 / jnp.where(crosses, jnp.abs(before - after), 1))
        gap = jnp.where(crosses, (before - after) * size, 1)
        near, far = (jnp.where(crosses, x * size / gap, 0.5) for x in (before, -after))
        # Linear in u, not in v, so that a threshold in u is found exactly.
        cut = jnp.where(steep, jnp.log(far + near * jnp.exp(step)) / step, near)
        cut = jnp.where(crosses, cut, 1).astype(cell.width.dtype)
        for place, other in enumerate(cuts):
            cuts[place], cut = jnp.minimum(other, cut), jnp.maximum(other, cut)
        cuts.append(cut)
    return cuts
