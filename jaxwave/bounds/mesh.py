"""Panels that resolve h / u: its kinks, jumps and steep parts, whether known or hidden."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxwave.edge.growth import Growth
from jaxwave.model.equation import Equation
from jaxwave.numerics.implicit import unknown_derivative
from jaxwave.numerics.quadrature import AHEAD, BASE_EDGES, BEHIND, FINE, density, logit

_SPLITS = 144
_TOLERANCE = 1e-13
_START = np.sort(np.concatenate([BASE_EDGES, (BASE_EDGES[1:] + BASE_EDGES[:-1]) / 2]))
_STEFAN_EDGES = np.array([-12, -8, -4, -2, -1, 0, 0.75, 1.5, 2.25, 3, 3.75]) + 1 / 81


class Mesh(NamedTuple):
    """Sorted `edges` in x = logit(u), padded with empty panels, and each panel's `roughness`.

    A jump that the model shows lies in a sliver of a panel, which moves with the parameters.
    `guard` is 1, with a NaN derivative if there may be another, whose motion is unknown.
    """

    edges: jax.Array
    roughness: jax.Array
    guard: jax.Array

    def guard_gradient(self, value: jax.Array) -> jax.Array:
        """`value`, with a NaN gradient if a hidden jump would make it wrong."""
        return value * self.guard


def merged(*edges: ArrayLike) -> jax.Array:
    """The sorted edges of panels that cover the line and end at each of `edges`."""
    inner = jnp.clip(jnp.concatenate([jnp.asarray(each) for each in edges]), AHEAD + 1, BEHIND)
    return jnp.append(AHEAD, jnp.sort(inner))


def stefan_edges(equation: Equation) -> jax.Array:
    """Edges for the layer at u = 1/κ, where a Stefan front's test function starts to fall."""
    if not equation.has_stefan:
        return jnp.zeros(0)
    return _STEFAN_EDGES - jnp.log(jnp.maximum(jnp.abs(equation.stefan), 1.0))


def adapt(growth: Growth) -> Mesh:
    """Halve the worst panel until h / u is resolved, or the panels run out."""
    equation, growth = growth.equation, jax.lax.stop_gradient(growth)
    switches = _switches(equation.breakpoints())
    known = jax.lax.stop_gradient(switches)
    sliver = _sliver(known)
    edges = merged(_START[1:], known - sliver, known + sliver, stefan_edges(growth.equation))

    def survey(edges: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = FINE.nodes(edges)
        # No admissible test function weighs a panel much more than this.
        values = growth(x) * density(-x)
        weights = jnp.diff(edges) / (1 + jnp.abs(edges[1:]) / 4)
        return FINE.error(values, weights), jnp.abs(values) @ FINE.weights @ weights

    errors, size = survey(edges)

    def unfinished(panels: jax.Array) -> jax.Array:
        left, right, error = panels
        return jnp.where(right - left > 3 * _sliver(left), error, 0.0)

    def split(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        count, panels = state
        worst = jnp.argmax(unfinished(panels))
        ends = panels[0, worst] + (panels[1, worst] - panels[0, worst]) * np.array([0, 0.5, 1])
        halves = jnp.stack([ends[:2], ends[1:], survey(ends)[0]])
        place = jnp.arange(panels.shape[1])
        panels = jnp.where(place == worst, halves[:, :1], panels)
        return count + 1, jnp.where(place == count, halves[:, 1:], panels)

    empty = np.repeat([[BEHIND], [BEHIND], [0.0]], _SPLITS, axis=1)
    panels = jnp.concatenate([jnp.stack([edges[:-1], edges[1:], errors]), empty], axis=1)
    _, (left, right, errors) = jax.lax.while_loop(
        lambda state: (
            (state[0] < panels.shape[1]) & (jnp.max(unfinished(state[1])) > _TOLERANCE * size)
        ),
        split,
        (jnp.array(len(edges) - 1), panels),
    )
    from_known = jnp.min(jnp.abs(left[:, None] - known), axis=1, initial=jnp.inf)
    hidden = (right > left) & (right - left < 1e-8) & (from_known > 1e-4)
    differentiable = ~jnp.any(hidden) & (jnp.sum(errors) <= 1e-8 * size)
    left, errors = jax.lax.sort((left, errors), num_keys=1)
    left += (jnp.abs(left[:, None] - known) <= 1.5 * sliver) @ (switches - known)
    return Mesh(
        jnp.append(left, BEHIND), errors, unknown_derivative(equation.parameters, ~differentiable)
    )


def _switches(breakpoints: jax.Array) -> jax.Array:
    """The distinct breakpoints in x, padded with a value beyond the panels."""
    distinct = jnp.diff(breakpoints, prepend=0.0) > 1e-9 * breakpoints * (1 - breakpoints)
    real = distinct & (breakpoints < density(jnp.asarray(BEHIND - 10)))
    return jnp.where(real, logit(jnp.where(real, breakpoints, 0.5)), 2 * BEHIND)


def _sliver(x: jax.Array) -> jax.Array:
    """A few hundred times the step in x that rounding can tell."""
    return 1e-13 + 1e-15 * jnp.exp(jnp.minimum(x, BEHIND))
