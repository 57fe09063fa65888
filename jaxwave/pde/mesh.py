"""Three nested grids, side by side in one array, placed by equidistribution.

Between renewals of the mesh a node keeps its ξ = z − v: its place where u is flat, and its density
where u is steep.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxwave.model.spikes import may_have_spikes
from jaxwave.numerics.types import Integer
from jaxwave.pde.fields import Cells, Nodes, Profile, Values, at_crossing, running_total
from jaxwave.pde.medium import STEEP, Medium
from jaxwave.pde.monitor import Sizes, coordinate, expand

ByGrid = Float[Array, " grids"]

# The coarsest grid and the window that leave this tolerance a margin of about ten. The errors of
# both fall as squares, so both grow as the root of a tighter one.
_TOLERANCE, _CELLS, _TAIL = 1e-3, 48, 1500.0
# The grading towards one narrow spike takes as many cells as the rest of the front.
_SPIKE_FACTOR = 2
# Keeps the end nodes out of the empty cells beyond the window.
_INSIDE = 1e-13
# A smaller change in ln(size) across a cell would be lost to rounding.
_LEAST_GROWTH = 1e-6


@dataclass(frozen=True)
class Grids:
    """Grids of `cells`, 2 × `cells` and 4 × `cells` cells, which reach `tail` lengths ahead."""

    cells: int
    tail: float

    @classmethod
    def for_tolerance(cls, tolerance: float, medium: Medium) -> "Grids":
        finer = max(_TOLERANCE / tolerance, 1.0) ** 0.5
        cells = _CELLS * (
            _SPIKE_FACTOR if may_have_spikes(medium.equation) else medium.end.refinement
        )
        return cls(round(cells * finer), _TAIL * finer)

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.cells * np.array([1, 2, 4]) + 1

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def real(self) -> np.ndarray:
        """For the cell before each node, and one after the last, whether it lies within a grid."""
        return ~np.isin(np.arange(self.sizes.sum() + 1), [*self.starts, self.sizes.sum()])

    def spread(self, values: Array) -> Nodes:
        """One value for each grid, repeated on its nodes."""
        index = np.repeat(np.arange(3), self.sizes)
        return jnp.where(index == 0, values[0], jnp.where(index == 1, values[1], values[2]))

    def floor(self, medium: Medium) -> ByGrid:
        """The least diffusivity on each grid. It rounds a sharp edge, by a second-order amount."""
        return (1 / (self.sizes - 1) ** 2).astype(medium.rate.dtype) * medium.diffusion_ahead

    def finest(self, values: Values, widths: Cells) -> Profile:
        start = int(self.starts[-1])
        return Profile(running_total(widths[start:]), values[:, start:].astype(float))


class Mesh(NamedTuple):
    """A front on the three grids, and the node of each that the frame follows."""

    values: Values
    widths: Cells
    anchors: Int[Array, " grids"]


def remesh(medium: Medium, grids: Grids, front: Profile, wanted: Sizes) -> Mesh:
    """The front on grids that suit it, by linear interpolation in ξ."""
    s, anchor = _equidistribute(grids, wanted)
    known, xi = coordinate(medium, front), expand(s)
    cell = jnp.clip(jnp.searchsorted(known, xi), 1, len(known) - 1)
    table = jnp.concatenate([known[None], front.values])
    before = table[:, cell - 1]
    across = table[:, cell] - before
    values = before[1:] + across[1:] * jnp.clip((xi - before[0]) / across[0], 0, 1)
    # The floor gives every cell of a sharp edge a width.
    steps = jnp.diff(values[0])
    least = grids.spread(grids.floor(medium))[1:] * jnp.abs(steps) / STEEP
    widths = jnp.where(grids.real[1:-1], jnp.sqrt((jnp.diff(xi) + steps) ** 2 + least**2), 1)
    anchors = grids.starts + anchor * 2 ** np.arange(3)
    return Mesh(values.astype(medium.dtype), widths.astype(medium.dtype), anchors)


def _equidistribute(grids: Grids, wanted: Sizes) -> tuple[Nodes, Integer]:
    """De Boor's algorithm: nodes at equal steps of ∫ ds / size. Also the anchor's coarse node.

    The size is linear between its knots, so the integral and its inverse are exact.
    """
    knots, sizes = wanted.knots, wanted.sizes
    growth = jnp.diff(jnp.log(sizes))
    growth = jnp.where(jnp.abs(growth) < _LEAST_GROWTH, _LEAST_GROWTH, growth)
    masses = jnp.diff(knots) / sizes[:-1] * growth / jnp.expm1(growth)
    share = running_total(masses)
    share /= share[-1]

    # Bend the steps a little, so that a node of the coarsest grid falls on the anchor.
    centre = at_crossing(wanted.anchor - knots, share)
    anchor = jnp.clip(jnp.round(centre * grids.cells), 1, grids.cells)
    near = anchor / grids.cells
    even = jnp.asarray(np.concatenate([np.linspace(0, 1, size) for size in grids.sizes]))
    even += (centre - near) * even * (1 - even) / jnp.where(near < 1, near * (1 - near), 1)

    even = jnp.clip(even, _INSIDE, 1 - _INSIDE)
    cell = jnp.clip(jnp.searchsorted(share, even), 1, len(share) - 1) - 1
    table = jnp.stack([share[:-1], jnp.diff(share), knots[:-1], jnp.diff(knots), growth])
    first, mass, knot, width, growth = table[:, cell]
    s = knot + width * jnp.expm1(growth * (even - first) / mass) / jnp.expm1(growth)
    return s, anchor.astype(int)
