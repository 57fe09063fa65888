"""Composite interpolatory quadrature, with running integrals, errors and adaptive panels."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import chebyshev, legendre

from jaxwave.numerics.types import Integer, Scalar

Edges = Float[Array, " panels+1"]
PerPanel = Float[Array, " panels"]
AtNodes = Float[Array, "panels nodes"]

# One coefficient can vanish by symmetry or by chance, so the error is judged by several.
_LAST_COEFFICIENTS = 3
# An interpolant is searched for its top at this many points for each of its nodes.
_OVERSAMPLING = 8


class Rule(NamedTuple):
    """A rule on (0, 1). The matrices act on values at the nodes, from the right."""

    points: np.ndarray
    weights: np.ndarray
    running_weights: np.ndarray
    to_chebyshev: np.ndarray

    @classmethod
    def gauss(cls, count: int) -> "Rule":
        return cls._through(legendre.leggauss(count)[0])

    @classmethod
    def clenshaw_curtis(cls, count: int) -> "Rule":
        """Its nodes include the ends, which leaves no gap in which a jump could hide."""
        return cls._through(chebyshev.chebpts2(count))

    @classmethod
    def _through(cls, points: np.ndarray) -> "Rule":
        coefficients = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
        integrals = chebyshev.chebint(coefficients, lbnd=-1) / 2
        running = chebyshev.chebval(points, integrals)
        return cls((points + 1) / 2, integrals.sum(axis=0), running, coefficients.T)

    def nodes(self, edges: Edges) -> AtNodes:
        return edges[:-1, None] + jnp.diff(edges)[:, None] * self.points

    def integrals(self, values: AtNodes, widths: PerPanel) -> PerPanel:
        return widths * (values @ self.weights)

    def running(self, values: AtNodes, widths: PerPanel) -> tuple[AtNodes, Edges]:
        """The integral from the start to each node, and to each edge."""
        totals = jnp.append(0.0, jnp.cumsum(self.integrals(values, widths)))
        return totals[:-1, None] + widths[:, None] * (values @ self.running_weights), totals

    def error(self, values: AtNodes, widths: Float[ArrayLike, " #panels"]) -> PerPanel:
        """Each panel's error, from the part of `values` that the rule barely resolves."""
        last = values @ self.to_chebyshev[:, -_LAST_COEFFICIENTS:]
        return 2 * widths * jnp.sum(jnp.abs(last), axis=-1)

    def maxima(self, values: AtNodes) -> tuple[PerPanel, PerPanel]:
        """The top of each panel's interpolant, and the most that the function itself can reach."""
        degree = len(self.points) - 1
        samples = chebyshev.chebvander(chebyshev.chebpts2(_OVERSAMPLING * degree + 1), degree)
        between = values @ (self.to_chebyshev @ samples.T)
        left, middle, right = between[:, :-2], between[:, 1:-1], between[:, 2:]
        # The top of the parabola through each three samples, and what a cubic could add to it.
        slope = (right - left) / 2
        bend = jnp.maximum(2 * middle - left - right, np.finfo(float).tiny)
        place = jnp.clip(slope / bend, -1, 1)
        tops = jnp.maximum(middle + place * (slope - bend * place / 2), jnp.maximum(left, right))
        cubic = jnp.pad(jnp.abs(jnp.diff(between, 3)) / 8, ((0, 0), (0, 1)), mode="edge")
        return jnp.max(tops, axis=1), jnp.max(tops + cubic, axis=1) + self.error(values, 1.0)


class _Panels(NamedTuple):
    """The first `used` rows of `table` hold a panel's two ends and its error, in no order."""

    used: Integer
    table: Float[Array, "capacity 3"]


def subdivide(
    errors_of: Callable[[Array], Array],
    edges: Edges,
    errors: PerPanel,
    tolerance: Scalar,
    narrowest: Callable[[Array], Array],
    splits: int,
) -> tuple[Float[Array, " panels+splits+1"], Float[Array, " panels+splits"]]:
    """Halve the worst panel until none exceeds `tolerance`, as QUADPACK's QAG does.

    `errors` is `errors_of(edges)`. No panel that starts at x is halved below `narrowest(x)`.
    The sorted edges and their errors come back, padded with empty panels at the end.
    """

    def reducible(panels: _Panels) -> Array:
        left, right, error = panels.table.T
        return jnp.where(right - left > narrowest(left), error, 0.0)

    def step(panels: _Panels) -> _Panels:
        worst = jnp.argmax(reducible(panels))
        left, right, _ = panels.table[worst]
        ends = left + (right - left) * np.array([0, 0.5, 1])
        halves = jnp.stack([ends[:2], ends[1:], errors_of(ends)], axis=1)
        row = jnp.arange(len(panels.table))[:, None]
        table = jnp.where(row == worst, halves[0], panels.table)
        return _Panels(panels.used + 1, jnp.where(row == panels.used, halves[1], table))

    def running(panels: _Panels) -> Array:
        return (panels.used < len(panels.table)) & (jnp.max(reducible(panels)) > tolerance)

    padded = jnp.pad(edges, (0, splits), mode="edge")
    table = jnp.stack([padded[:-1], padded[1:], jnp.pad(errors, (0, splits))], axis=1)
    left, _, errors = jax.lax.while_loop(running, step, _Panels(jnp.array(len(errors)), table))[1].T
    left, errors = jax.lax.sort((left, errors), num_keys=1)
    return jnp.append(left, edges[-1]), errors
