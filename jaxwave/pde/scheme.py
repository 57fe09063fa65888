"""The finite-volume scheme, one cell at a time.

A node holds v = ln(u + offset) and the residents. Between nodes v and w are linear in space, so
an exponential tail is exact on cells of any size. A node moves, relative to the front, as fast as
its v changes: it keeps its place where u is flat, and its density where u is steep.

Each node balances the mass of its two half-cells, divided by its own density. What leaves one
through the middle of a cell enters the next, so the scheme is conservative. In the far tail, which
holds no mass to speak of, the weights of the half-cells go over to upwind ones for v.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.model.expression import Expression
from jaxwave.model.terms import Term
from jaxwave.pde.medium import Medium
from jaxwave.pde.switches import switches

_TAIL_DENSITY = 1e-4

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


class Setting(NamedTuple):
    """What a step holds fixed in a cell.

    A cell that is not `real` closes a grid at either end. `floor` is the least diffusivity, which
    vanishes with the spacing. `outflow` is the flux per density through the far end.
    """

    real: jax.Array
    floor: jax.Array
    outflow: jax.Array


def balance(medium: Medium, cell: Cell, setting: Setting, pace: jax.Array) -> tuple[Values, Values]:
    """What the cell adds to the equations of its left and right nodes. `pace` is about 1 / dt."""
    terms = medium.equation.terms
    slope = (cell.right[0] - cell.left[0]) / cell.width
    diffusion = floored(_mean(medium, terms.diffusion, medium.diffusion, cell, 0, 1), setting.floor)
    velocity = -diffusion * slope
    for index, term in enumerate(terms.taxis):

        def pull(v: jax.Array, y: Values, index: int = index) -> jax.Array:
            gradient = (cell.right[index + 1] - cell.left[index + 1]) / cell.width
            gradient = jnp.where(medium.feed, jnp.exp(v) * (gradient + y[index] * slope), gradient)
            return medium.drift(v, y)[index] * gradient

        velocity += _mean(medium, term, pull, cell, 0, 1)

    def growth(v: jax.Array, y: Values) -> jax.Array:
        # Keep D f as it is: where f / u is unbounded, the floor alone would speed the tail up.
        found, actual = medium.growth(v, y), medium.diffusion(v, y)
        return found * jnp.where(found > 0, actual / floored(actual, setting.floor), 1)

    shares = jax.lax.stop_gradient(_shares(medium, cell, velocity, diffusion))
    rates = cell.left_rate[0], cell.right_rate[0]
    halves = []
    for start, share, rate in zip((0.0, 0.5), shares, rates, strict=True):
        gain = _mean(medium, terms.reaction, growth, cell, start, start + 0.5)
        halves.append(share * cell.width * (gain - rate + slope * (cell.speed + rate - velocity)))

    outflow = setting.outflow
    if medium.equation.has_stefan:
        stefan = medium.equation.stefan
        outflow = cell.speed / (jnp.where(stefan == 0, 1e-14, stefan) * medium.offset)
    to_left = [jnp.where(setting.real, halves[0] - velocity, -outflow)]
    to_right = [jnp.where(setting.real, halves[1] + velocity, 0)]
    for index in range(medium.equation.resident_count):
        to_left.append(_resident(medium, index, cell, setting.real, pace, at_left=True))
        to_right.append(_resident(medium, index, cell, setting.real, pace, at_left=False))
    return tuple(to_left), tuple(to_right)


def floored(diffusion: jax.Array, floor: jax.Array) -> jax.Array:
    return jnp.sqrt(diffusion**2 + floor**2)


def _shares(medium: Medium, cell: Cell, velocity: jax.Array, diffusion: jax.Array) -> Values:
    """The mass of each half-cell, over the width and the density of its node."""
    half_step = (cell.right[0] - cell.left[0]) / 2
    if medium.equation.has_stefan:
        return _mean_exponential(half_step) / 2, _mean_exponential(-half_step) / 2
    mass = jax.nn.sigmoid(cell.left[0] + half_step - jnp.log(_TAIL_DENSITY * medium.plateau))
    # Disturbances of v travel at 2 × velocity.
    peclet = (2 * velocity - cell.speed) * cell.width / (2 * diffusion)
    return tuple(
        _mean_exponential(side * mass * half_step)
        * jax.lax.rsqrt(4 + 4 * ((1 - mass) * jnp.maximum(side * peclet, 0)) ** 2)
        for side in (1, -1)
    )


def _mean_exponential(x: jax.Array) -> jax.Array:
    x = jnp.minimum(x, 30)
    return jnp.where(
        jnp.abs(x) < 0.01, 1 + x * (1 / 2 + x * (1 / 6 + x / 24)), (jnp.exp(x) - 1) / x
    )


def _resident(
    medium: Medium, index: int, cell: Cell, real: jax.Array, pace: jax.Array, *, at_left: bool
) -> jax.Array:
    """A resident's equation at a node, if this cell is the one upwind of it.

    It is the box scheme, moved towards the node as the resident gets stiff, by just as much as
    keeps linear decay exact and positive.
    """
    row = index + 1
    passing = cell.speed + (cell.left_rate if at_left else cell.right_rate)[0]
    upwind = passing > 0 if at_left else passing <= 0

    def rate(v: jax.Array, y: Values) -> jax.Array:
        return medium.resident_rate(index, v, y)

    v, y = cell.at(0.5)
    gradients = [(cell.right[i] - cell.left[i]) / cell.width for i in (0, row)]
    unit = tuple(jnp.full_like(v, each == index) for each in range(len(y)))
    decay = jnp.abs(jax.jvp(lambda y: rate(v, y), (y,), (unit,))[1]) + pace
    decay += jnp.where(medium.feed, jnp.abs(passing * gradients[0]), 0)
    stiffness = jnp.minimum(decay * cell.width / jnp.abs(passing), 1e9)
    reach = (stiffness + 3) / (stiffness * (stiffness + 3) + 6)
    reach = jax.lax.stop_gradient(jnp.where(real, reach, 0))
    place = reach if at_left else 1 - reach

    term = medium.equation.terms.resident_rates[index]
    source = _mean(medium, term, rate, cell, place - reach, place + reach)
    moving = [
        cell.left_rate[i] + place * (cell.right_rate[i] - cell.left_rate[i]) for i in (0, row)
    ]
    passing = jnp.where(real, cell.speed + moving[0], 0)
    v_rate, y_rate = (x - passing * gradient for x, gradient in zip(moving, gradients, strict=True))
    dilution = jnp.where(medium.feed, cell.at(place)[1][index] * v_rate, 0)
    return jnp.where(upwind, source - y_rate - dilution, 0)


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

    def signs(values: Values) -> list[jax.Array]:
        u, w = medium.confine(*medium.state(values[0], values[1:]))
        state = (u * equation.rear, *w)
        if isinstance(term.source, Expression):
            return term.switches(equation.parameters, *state) if term.variables else []
        return switches(lambda *state: term(equation.parameters, *state), *state)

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
