"""The connection problem: what a coarse look at the source h = D f shows before shooting."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxwave.edge.growth import finite_edge_growth
from jaxwave.edge.kinds import leading_edge
from jaxwave.model.equation import Equation
from jaxwave.model.rear import valleys
from jaxwave.numerics.runge_kutta import along
from jaxwave.numerics.types import Flag, Parameters, Scalar
from jaxwave.phase.families import Family, family_of
from jaxwave.phase.features import Features
from jaxwave.phase.shot import Aim, Residents, Samples, Trial, source, varied

# logit u of nearly the least normal float, and of nearly the last density that differs from 1.
DEEPEST_FRONT, DEEPEST_REAR = -690.0, -31.0
# logit u: 0.15 apart in the bulk, and ever wider out to u = 1e-26, 1 − 1e-6 and then 1e-250.
_NODES = np.concatenate([-np.geomspace(575, 72, 12), 1.6 * np.sinh(np.linspace(-4.32, 2.87, 80))])
# The rear's slope is taken just inside it, where a formula such as (1 − u)^1.5 is defined.
_INSIDE_REAR = 1 - 1e-9
# ∫h/u² diverges slowly on a growing edge, so a rough speed takes it only down to here.
_FAR_TAIL = 1e-26
# Of the typical flux squared: a hump of h under this may be rounding.
_NEGLIGIBLE_HUMP = 1e-11
# Legs meet where h / (d + this) peaks: the offset keeps that place out of the far tail.
_SUMMIT_OFFSET = 0.02
# Derivatives in the parameters are results, and may be this much less exact than the orbit.
_GRADIENT_SLACK = 10.0


class Problem(NamedTuple):
    """An equation, and what each leg faces: pairs are from the front and from the rear.

    `growths` are h / d at `nodes` in logit u, with the residents of the leg's own end. A leg must
    start by logit d = `humps`, and one species' first leg aims for `summit`. `ranges` is how far
    each resident moves, and `scale` a typical flux. A feature out of reach is not `resolved`.
    """

    equation: Equation
    family: Family
    features: Features
    behind: Residents
    ranges: Residents
    rear_growth: Scalar
    nodes: Samples
    growths: tuple[Samples, Samples]
    humps: tuple[Scalar, Scalar]
    summit: Scalar
    scale: Scalar
    resolved: Flag

    def trial(self, unknown: Scalar, parameters: Parameters) -> Trial:
        equation = varied(self.equation, parameters)
        growth = leading_edge(equation).growth if parameters else self.family.growth
        behind = equation.rear_residents() if parameters else self.behind
        speed, mode = self.family.speed(equation, growth, unknown)
        return Trial(unknown, speed, growth, equation.far_field, behind, parameters, mode)

    def aim(self, unknown: Scalar, tolerance: Scalar | float, names: tuple[str, ...] = ()) -> Aim:
        """A shot's input, with a direction for the unknown and one for each parameter named."""
        parameters = {name: self.equation.parameters[name] for name in names}
        basis = jnp.eye(1 + len(names))
        directions = basis[0] * self.family.size(unknown), dict(zip(names, basis[1:], strict=True))
        trial, tangents = along(self.trial, (unknown, parameters), directions)
        # Newton's method stays quadratic with a slope that has half the digits.
        loose = jnp.asarray(_GRADIENT_SLACK * tolerance if names else jnp.sqrt(tolerance), float)
        return Aim(trial, tangents, tolerance * self.family.slowness(unknown), loose)


def pose(equation: Equation) -> Problem:
    """Sample h on a coarse grid, beside every known kink or jump, and across every spike."""
    edge, features = leading_edge(equation), Features.of(equation)
    nodes, extra = jnp.asarray(_NODES), features.nodes()
    if extra.size:
        nodes = jnp.sort(jnp.concatenate([nodes, extra]))
    u, growth, behind = jax.nn.sigmoid(nodes), edge.growth, equation.rear_residents()

    def sample(residents: Float[Array, "nodes residents"]) -> Samples:
        h = jax.vmap(source, (None, 0, 0))(equation, u, residents)
        # Far down the tail a formula may overflow.
        return jnp.where(jnp.isfinite(h), h, 0.0)

    h_ahead = h_behind = h_between = sample(jnp.tile(equation.far_field, (len(u), 1)))
    ranges = behind
    if equation.resident_count:
        ranges = jnp.abs(equation.resident_ranges())
        h_behind = sample(jnp.tile(behind, (len(u), 1)))
        h_between = sample(_rough_path(equation, u, behind, h_ahead + h_behind))
    scale, speed = _rough_speed(u, h_between)
    if equation.resident_count:
        # Residents can allow both an advance and a retreat; the far field asks about the advance.
        speed = jnp.maximum(speed, scale / 2)
    rear_growth = jax.jvp(lambda u: source(equation, u, behind), (_INSIDE_REAR,), (1.0,))[1]
    humps = (
        _first_hump(nodes, h_ahead, growth, scale, features),
        _first_hump(-nodes[::-1], -h_behind[::-1], rear_growth, scale, features.seen_from(-1.0)),
    )
    family = family_of(edge, growth, scale, speed)
    # A cut-off below where k is taken still slows a pulled front by 1e-5, and may be an underflow.
    cut_off = family.can_pull & (finite_edge_growth(equation) < equation.edge_growth())
    resolved = features.resolved & ~(cut_off & jnp.isfinite(source(equation, 0.0, behind)))
    growths = h_ahead / u, -h_behind / jax.nn.sigmoid(-nodes)
    side = jnp.where(family.guess < 0, -1.0, 1.0)
    # The steep orbit of a pulled front passes over a valley, so the leg from the rear must try it.
    may_be_pulled = family.can_pull & (family.guess**2 < 4 * growth)
    ends_hump = (side * h_ahead <= 0) | (may_be_pulled & valleys(h_ahead))
    survey = nodes, growths, humps, _first_summit(side * nodes, side * h_ahead, ends_hump)
    return Problem(
        equation, family, features, behind, ranges, rear_growth, *survey, scale, resolved
    )


def _first_summit(positions: Samples, opposing: Samples, ends_hump: Array) -> Scalar:
    """logit d of the top of the first hump of the source that a leg must cross."""
    foot = jnp.min(jnp.where(opposing > 0, positions, jnp.inf))
    end = jnp.min(jnp.where(ends_hump & (positions > foot), positions, jnp.inf))
    heights = opposing / (jax.nn.sigmoid(positions) + _SUMMIT_OFFSET)
    summit = positions[jnp.argmax(jnp.where(positions < end, heights, -jnp.inf))]
    return jnp.where(foot < jnp.inf, summit, 0.0)


def _first_hump(
    positions: Samples, h: Samples, end_growth: Scalar, scale: Scalar, features: Features
) -> Scalar:
    """The first spike, or node after which h or its departure from its tangent at the end shrinks.

    Past it, the orbit carries flux that the local source does not show.
    """
    sizes = jnp.abs(jnp.stack([h, h - end_growth * jax.nn.sigmoid(positions)]))
    shrinks = sizes[:, :-1] > sizes[:, 1:] + _NEGLIGIBLE_HUMP * scale**2
    return jnp.minimum(features.first_spike(), jnp.min(jnp.where(shrinks, positions[:-1], jnp.inf)))


def _rough_path(
    equation: Equation, u: Samples, behind: Residents, h: Samples
) -> Float[Array, "nodes residents"]:
    """Each resident relaxes as a power of 1 − u: its own rate over that of the cells."""
    ahead = equation.far_field
    span = ahead - behind
    diffusion = equation.diffusion(0.5, behind + span / 2)
    rates = diffusion * jnp.array(equation.resident_rates(0.5, ahead))
    powers = jnp.where(span == 0, 1, jnp.abs(rates / span) / jnp.max(jnp.abs(h) / u))
    return behind + span * (1 - u[:, None]) ** powers


def _rough_speed(u: Samples, h: Samples) -> tuple[Scalar, Scalar]:
    """The flux √(2 ∫|h|), and a blend of c² = 4 max h/u with c² = 2 ∫h/u², for a narrow source."""
    weights = jnp.asarray(jnp.gradient(u))
    net, gross = jnp.sum(weights * h), jnp.sum(weights * jnp.abs(h))
    distance = jnp.where(net >= 0, u, 1 - u)
    growth = jnp.maximum(jnp.where(net >= 0, h, -h), 0) / distance
    broad, narrow = 4 * jnp.max(growth), 2 * jnp.sum(weights * growth / (distance + _FAR_TAIL))
    return jnp.sqrt(2 * gross), net / gross * jax.lax.rsqrt(1 / broad + 1 / narrow)
