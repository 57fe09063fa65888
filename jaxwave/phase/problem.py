"""The connection problem: what is known before shooting, and what a shot asks and answers.

Each shot has one unknown t, and overshoots when t is too large:

    k > 0     c = √(4k + t²), which makes the residual smooth at c_L; t ≤ 0 is a pulled front
    k ≤ 0     c = t
    Stefan    p(0) = t and c = κ t

A leg from the rear is a leg from the front of the mirrored equation, so legs use `side` (+1 from
the front, −1 from the rear) and the distance d from their own end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.edge.dispersion import Mode, linear_growth, steep_mode
from jaxwave.model.equation import Equation

# logit u: close in the bulk, and deep into the leading edge.
_NODES = 1.6 * np.sinh(np.linspace(-4.32, 2.87, 80))
_BESIDE = 1e-13
_SMALLEST_SPEED = 1e-3
_NEGLIGIBLE_HUMP = 1e-11
_TINY_STRIDE = 3e-4


class Problem(NamedTuple):
    """An equation and a coarse look at it. `nodes` and `stops` are values of logit u.

    `humps` holds, from the front and from the rear, the logit d of the first hump of the source.
    """

    equation: Equation
    growth: jax.Array
    rear_growth: jax.Array
    behind: jax.Array
    nodes: jax.Array
    source_ahead: jax.Array
    source_behind: jax.Array
    stops: jax.Array
    humps: jax.Array
    scale: jax.Array
    guess: jax.Array

    @property
    def may_be_pulled(self) -> jax.Array:
        return (self.growth > 0) & (not self.equation.has_stefan)

    def distrust(self, stride: jax.Array) -> jax.Array:
        """By how much a step's error may exceed its estimate, which assumes a smooth field.

        A jump that the model hides shows itself by the tiny `stride`, in log d, that crosses it.
        """
        return jnp.where(self.equation.has_switches | (stride < _TINY_STRIDE), 50.0, 1.0)

    def size(self, unknown: jax.Array) -> jax.Array:
        """What an error in the unknown is relative to."""
        if self.equation.has_stefan:
            return unknown
        edge = jnp.sqrt(4 * jnp.maximum(self.growth, 0) + unknown**2)
        return jnp.maximum(edge, _SMALLEST_SPEED * self.scale)

    def slowness(self, unknown: jax.Array) -> jax.Array:
        """A slow front needs its flux, which is of the order of `scale`, this much more exactly."""
        if self.equation.has_stefan:
            return jnp.ones(())
        return jnp.minimum(1, self.size(unknown) / self.scale)


class Trial(NamedTuple):
    """What a shot starts from. `parameters` holds only those that it differentiates in.

    Where residents feed a growing edge, `mode` describes it.
    """

    unknown: jax.Array
    speed: jax.Array
    growth: jax.Array
    ahead: jax.Array
    behind: jax.Array
    parameters: dict[str, jax.Array]
    mode: Mode | None


class Aim(NamedTuple):
    """A trial, its derivatives along some directions, and the relative errors allowed.

    The first direction is that of the unknown, with the length `Problem.size`.
    """

    trial: Trial
    directions: Trial
    tolerance: jax.Array
    tangent_tolerance: jax.Array


class Shot(NamedTuple):
    """How an orbit missed. `correction` (Newton's, or NaN) and `noise` are in the unknown.

    `drifts` is how the root moves along each direction, the first apart. `code` is the status
    that the front has if this orbit is the front, and `obstacle` its status if the shots on
    either side of this one never close in. `landmark` is where the shot was judged.
    """

    overshoots: jax.Array
    correction: jax.Array
    noise: jax.Array
    drifts: jax.Array
    broken: jax.Array
    code: jax.Array
    obstacle: jax.Array
    landmark: jax.Array
    effort: jax.Array


def pose(equation: Equation) -> Problem:
    """Look at h = D f on a coarse grid and beside every known kink or jump."""
    breakpoints = equation.breakpoints()
    beside = jnp.concatenate([breakpoints * (1 - _BESIDE), breakpoints * (1 + _BESIDE)])
    stops = jnp.where(beside < 1 - 2 * _BESIDE, jnp.log(beside) - jnp.log1p(-beside), jnp.inf)
    nodes = jnp.asarray(_NODES)
    if equation.has_switches:
        nodes = jnp.sort(jnp.concatenate([nodes, jnp.where(stops < jnp.inf, stops, 0.0)]))
    u = jax.nn.sigmoid(nodes)
    behind = equation.rear_residents()

    def sample(w: jax.Array) -> jax.Array:
        return jax.vmap(lambda u: source(equation, u, w))(u)

    source_ahead = sample(equation.far_field)
    source_behind = sample(behind) if equation.resident_count else source_ahead
    rear_growth = jax.jvp(lambda u: source(equation, u, behind), (1 - 1e-9,), (1.0,))[1]
    growth = linear_growth(equation)
    typical = source_ahead
    if equation.resident_count:
        typical = _through_residents(equation, u, behind, source_ahead + source_behind)
    scale, speed = _rough_speed(u, typical)
    if equation.resident_count:
        # Residents can allow both an advance and a retreat; the far field asks about the advance.
        speed = jnp.maximum(speed, scale / 2)
    if equation.has_stefan:
        kappa = equation.stefan
        crowding = jnp.where(kappa > 0, 1 + kappa / 3, jnp.sqrt(1 + kappa))
        guess = scale / crowding
    else:
        excess = jnp.sqrt(jnp.maximum(speed**2 - 4 * growth, 0))
        guess = jnp.where(growth > 0, excess, speed)
    humps = (
        _first_hump(nodes, source_ahead, growth, scale),
        _first_hump(-nodes[::-1], -source_behind[::-1], rear_growth, scale),
    )
    return Problem(
        equation,
        growth,
        rear_growth,
        behind,
        nodes,
        source_ahead,
        source_behind,
        stops,
        jnp.stack(humps),
        scale,
        guess,
    )


def _first_hump(
    positions: jax.Array, h: jax.Array, end_growth: jax.Array, scale: jax.Array
) -> jax.Array:
    """The node after which h, or its departure from its tangent at the end, first shrinks.

    Past it, the orbit carries flux that the local source does not show.
    """
    sizes = jnp.abs(jnp.stack([h, h - end_growth * jax.nn.sigmoid(positions)]))
    shrinks = sizes[:, :-1] > sizes[:, 1:] + _NEGLIGIBLE_HUMP * scale**2
    return jnp.min(jnp.where(shrinks, positions[:-1], jnp.inf))


def _through_residents(
    equation: Equation, u: jax.Array, behind: jax.Array, both_ends: jax.Array
) -> jax.Array:
    """h along a rough path, on which each resident relaxes as a power of 1 − u."""
    ahead = equation.far_field
    span = ahead - behind
    rates = jnp.array(equation.resident_rates(0.5, ahead)) * equation.diffusion(
        0.5, behind + span / 2
    )
    powers = jnp.where(span == 0, 1, jnp.abs(rates / span) / jnp.max(jnp.abs(both_ends) / u))
    return jax.vmap(lambda u: source(equation, u, behind + span * (1 - u) ** powers))(u)


def _rough_speed(u: jax.Array, h: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A typical flux, and a blend of the speeds for a broad source and for a narrow one."""
    weights = jnp.asarray(jnp.gradient(u))
    net, gross = jnp.sum(weights * h), jnp.sum(weights * jnp.abs(h))
    distance = jnp.where(net >= 0, u, 1 - u)
    growth = jnp.maximum(jnp.where(net >= 0, h, -h), 0) / distance
    broad, narrow = 4 * jnp.max(growth), 2 * jnp.sum(weights * growth / distance)
    return jnp.sqrt(2 * gross), net / gross * jax.lax.rsqrt(1 / broad + 1 / narrow)


def source(equation: Equation, u: jax.Array, w: jax.Array | tuple = ()) -> jax.Array:
    """h = D f."""
    return equation.diffusion(u, w) * equation.reaction(u, w)


def varied(equation: Equation, parameters: dict[str, jax.Array]) -> Equation:
    return Equation(equation.parameters | parameters, equation.terms)


def trial_at(problem: Problem, unknown: jax.Array, parameters: dict[str, jax.Array]) -> Trial:
    equation = varied(problem.equation, parameters)
    growth = linear_growth(equation) if parameters else problem.growth
    behind = equation.rear_residents() if parameters else problem.behind
    mode = None
    if equation.has_stefan:
        speed = equation.stefan * unknown
    elif equation.may_feed:
        speed, mode = steep_mode(equation, growth, jnp.maximum(unknown, 0))
        speed = jnp.where(problem.growth <= 0, unknown, speed)
        mode = jax.tree.map(lambda leaf: jnp.where(problem.growth > 0, leaf, 0.0), mode)
    else:
        above_linear = jnp.sqrt(4 * growth + jnp.maximum(unknown, 0) ** 2)
        speed = jnp.where(problem.growth > 0, above_linear, unknown)
    return Trial(unknown, speed, growth, equation.far_field, behind, parameters, mode)
