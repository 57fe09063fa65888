"""Where a spline that follows the front needs its knots, judged from h alone.

Knots lie in y = log((u + 1/κ) / (1 − u)), which is x = logit(u) with no Stefan boundary.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.bounds.families import shifted, unshifted
from jaxwave.bounds.mesh import Mesh
from jaxwave.edge.growth import Growth
from jaxwave.numerics.quadrature import AHEAD, BEHIND

LAST_KNOT = 14.0
_FIRST_KNOT = -180.0
_CORNERS = 4
_CORNER_WIDTH = 0.01
_CORNER_MARGIN = 1e-8
_GUARD = 0.93
# The distance in y over which a feature of h shapes the front.
_REACH = 3.0


class Layout(NamedTuple):
    """`corners` holds x at the sharpest kinks and jumps, sharpest first, padded with BEHIND.

    `origin` is y at u = 0 for a Stefan front, and otherwise None.
    """

    growth: Growth
    edges: jax.Array
    corners: jax.Array
    origin: jax.Array | None

    @classmethod
    def of(cls, growth: Growth, mesh: Mesh) -> "Layout":
        equation = growth.equation
        origin = -jnp.log(equation.stefan) if equation.has_stefan else None
        return cls(growth, mesh.edges, _corners(growth, mesh), origin)

    def y(self, x: jax.Array) -> jax.Array:
        return x if self.origin is None else shifted(x, self.origin)

    def x(self, y: jax.Array) -> jax.Array:
        return y if self.origin is None else jnp.maximum(unshifted(y, self.origin), AHEAD)

    def knots(self, count: int, degree: int) -> jax.Array:
        """Sorted knots, dense where h / u varies, and `degree`-fold at corners to allow a kink."""
        first = jnp.asarray(_FIRST_KNOT) if self.origin is None else self.origin
        last = self.y(jnp.asarray(LAST_KNOT))
        grid = jnp.clip(self.y(self.edges), first, last)
        mass = jnp.append(0.0, jnp.cumsum(self._need(grid)))

        corners = self.y(self.corners[: (count - 2) // (2 * degree)])
        usable = (corners > first + 0.01) & (corners < last - 0.01)
        free = count - (degree + 1) * jnp.sum(usable)
        # With no boundary, the first knot comes half a step in from the far end.
        lead = 0.5 if self.origin is None else 0.0
        levels = (np.arange(count) + lead) / (free - 1 + lead)
        knots = jnp.interp(levels * mass[-1], mass, grid)
        # One more knot on a corner would break the spline there.
        crowded = jnp.any(usable & (jnp.abs(knots[:, None] - corners) < 1e-3), axis=1)
        knots = jnp.where(np.arange(count) < free, knots + 3e-3 * crowded, jnp.inf)
        # A long piece that ends at a corner is free to swing between the nodes that judge it.
        guards = jnp.maximum(corners - _GUARD, (first + corners) / 2)
        added = jnp.where(usable, jnp.stack([guards, *[corners] * degree]), jnp.inf)
        return jnp.sort(jnp.concatenate([knots, added.ravel()]))[:count]

    def _need(self, grid: jax.Array) -> jax.Array:
        """Each panel's share of the knots."""
        widths, middles = jnp.diff(grid), (grid[1:] + grid[:-1]) / 2
        change = jnp.abs(jnp.diff(self.growth(self.edges)))
        change /= jnp.sum(change)
        # The front is shaped wherever h / u changes, around u = ½, and at a boundary.
        fixed = self.y(jnp.array([0.0] if self.origin is None else [0.0, AHEAD]))
        distances = (middles[:, None] - jnp.append(middles, fixed)) / _REACH
        strengths = jnp.append(change, np.full(len(fixed), 0.4))
        near, before = jnp.stack([1 / (1 + distances**2), distances > 0]) @ strengths
        # Between features that lie far apart, the front changes on the scale of their distance.
        bridge = before * (1 + 0.4 * len(fixed) - before) * jnp.sqrt(near)
        # A jump needs no more than its corner.
        return widths * (near + bridge) + 5 * change * jnp.minimum(widths / _CORNER_WIDTH, 1.0)


def _corners(growth: Growth, mesh: Mesh) -> jax.Array:
    """Each lies just on the side where h is less, so that no steep slope meets the greater h."""
    widths = jnp.diff(mesh.edges)
    rough = jnp.pad(mesh.roughness, 1)
    # Of two equal halves, the rougher holds the corner.
    share = rough[1:-1] / (rough[:-2] + rough[1:-1] + rough[2:] + 1e-300)
    key = jnp.pad(jnp.where(widths > 0, widths * (2 - share), 1.0), 1, constant_values=1.0)
    narrowest = (key[1:-1] < key[:-2]) & (key[1:-1] <= key[2:]) & (widths < _CORNER_WIDTH)
    sharpness, panel = jax.lax.top_k(jnp.where(narrowest, 1 / key[1:-1], 0.0), _CORNERS)
    sides = mesh.edges[jnp.stack([panel, panel + 1])] + _CORNER_MARGIN * np.array([[-1], [1]])
    before, after = growth(sides)
    corners = jnp.where(before < after, sides[0], sides[1])
    repeated = jnp.any(jnp.tril(jnp.abs(corners[:, None] - corners) < _CORNER_WIDTH, -1), axis=1)
    return jnp.where((sharpness > 0) & ~repeated, corners, BEHIND)
