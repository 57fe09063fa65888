"""Three nested grids, side by side in one array, and the profiles that they start from.

A node keeps its coordinate ξ = z − v, where z is the distance ahead of the tracked level and v is
counted from that level too. So one fixed set of ξ resolves a flat rear, a long tail and a sharp
edge alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde.medium import Medium, guess_path

_CORE = 4.0
_FLARE = 3.0
REAR = 150.0
_FLOOR = 1.0
_LEAST_PACE = 0.03
# The flux per density in the starting tail: at least twice that of any pulled front.
STEEP = 2.0


class Profile(NamedTuple):
    """A front on one grid: positions, and (v, *y) in rows."""

    z: jax.Array
    values: jax.Array


@dataclass(frozen=True)
class Grids:
    """Grids of `cells`, 2 × `cells` and 4 × `cells` cells, which reach `tail` lengths ahead."""

    cells: int
    tail: float

    @classmethod
    def for_tolerance(cls, tolerance: float) -> "Grids":
        tighter = max(1e-3 / tolerance, 1.0)
        return cls(cells=round(48 * tighter**0.5), tail=1500 * tighter**0.5)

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

    @property
    def finest(self) -> slice:
        return slice(int(self.starts[-1]), None)

    def spread(self, values: jax.Array) -> jax.Array:
        """One value for each grid, repeated on its nodes."""
        index = np.repeat(np.arange(3), self.sizes)
        return jnp.where(index == 0, values[0], jnp.where(index == 1, values[1], values[2]))

    def floor(self, medium: Medium) -> jax.Array:
        """The least diffusivity on each grid. It rounds a sharp edge, by a second-order amount."""
        return (_FLOOR / (self.sizes - 1) ** 2).astype(medium.rate.dtype) * medium.diffusion_ahead


def starting_profile(medium: Medium, grids: Grids) -> Profile:
    """A steep front whose flux is 2 (1 − u)(u + offset), from the terms and the scales alone."""
    equation, count = medium.equation, grids.sizes[-1]
    if equation.has_stefan:
        logit = 20 + (jnp.log(medium.offset) - 20) * np.linspace(0, 1, count)
    else:
        logit = jnp.asarray(np.append(3 * np.sinh(np.linspace(2.6, -5, count - 1)), -1e6))
    v = jnp.log1p(medium.offset) - jax.nn.softplus(-logit)
    u = jnp.clip(jnp.exp(v) - medium.offset, 1e-100, 1 - 1e-9)
    excess, diffusion = jax.vmap(lambda u: guess_path(equation, medium.behind, medium.haste, u))(u)
    # The rear has a length even where D vanishes at u = 1.
    diffusion = jnp.clip(diffusion / (medium.length * medium.speed), 0, 1e3)
    diffusion += jnp.clip(logit - 3, 0, 4) / 16
    widths = -jnp.diff(logit) * (diffusion[1:] + diffusion[:-1]) / (2 * STEEP)
    widths += REAR * (np.arange(count - 1) == 0)
    if equation.has_taxis:
        # Residents that changed faster than they can would throw the cells about.
        exposure = running_total((widths * jnp.sqrt(u[1:] * u[:-1]))[::-1])[::-1, None] / STEEP
        progress = -jnp.expm1(-jnp.maximum(medium.pace, _LEAST_PACE) * exposure)
        excess = (medium.behind - equation.far_field) * progress / u[:, None]
    return Profile(running_total(widths), medium.stored(v, excess.T))


def finest_profile(grids: Grids, values: jax.Array, widths: jax.Array) -> Profile:
    return Profile(running_total(widths[grids.finest]), values[:, grids.finest].astype(float))


def remesh(medium: Medium, grids: Grids, front: Profile) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The values, cell widths and tracked nodes of a front, on grids that suit it.

    Some of the cells grow steadily away from the front. The rest go where the terms vary.
    """
    known = front.z - front.values[0]
    known -= at_front(medium, front, known)
    spaced = _compress(jnp.clip(known, -REAR, grids.tail))
    steady = jnp.diff(spaced) * jax.lax.rsqrt(1 + ((spaced[1:] + spaced[:-1]) / (2 * _FLARE)) ** 2)
    wanted = jnp.sqrt(jnp.maximum(_variation(medium, front) * steady, 0))
    share = running_total(0.4 * steady / jnp.sum(steady) + 0.6 * wanted / jnp.sum(wanted))

    even = jnp.asarray(np.concatenate([np.linspace(0, 1, size) for size in grids.sizes]))
    tracked = jnp.asarray(grids.cells)
    if not medium.equation.has_stefan:
        # Bend the grids a little, so that a node of the coarsest falls on the tracked level.
        centre = at_front(medium, front, share)
        tracked = jnp.clip(jnp.round(centre * grids.cells), 1, grids.cells - 1)
        near = tracked / grids.cells
        even += (centre - near) * even * (1 - even) / (near * (1 - near))

    even = jnp.clip(even, 1e-13, 1 - 1e-13)
    cell = jnp.clip(jnp.searchsorted(share, even), 1, len(share) - 1)
    table = jnp.concatenate([jnp.stack([share, spaced, known]), front.values])
    before = table[:, cell - 1]
    across = table[:, cell] - before
    nodes = _expand(before[1] + across[1] * (even - before[0]) / across[0])
    values = before[3:] + across[3:] * (nodes - before[2]) / across[2]
    # The floor gives every cell of a sharp edge a width.
    steps = jnp.diff(values[0])
    least = grids.spread(grids.floor(medium))[1:] * jnp.abs(steps) / STEEP
    widths = jnp.where(grids.real[1:-1], jnp.sqrt((jnp.diff(nodes) + steps) ** 2 + least**2), 1)
    return values, widths, grids.starts + tracked.astype(int) * 2 ** np.arange(3)


def at_front(medium: Medium, front: Profile, quantity: jax.Array) -> jax.Array:
    """A quantity at the Stefan boundary, or at the foremost crossing of the tracked level."""
    if medium.equation.has_stefan:
        return quantity[-1]
    return at_crossing(front.values[0] - jnp.log(medium.level), quantity)


def at_crossing(excess: jax.Array, quantity: jax.Array) -> jax.Array:
    """A quantity where `excess` is last positive. NaN if it never is."""
    last = jnp.max(jnp.where(excess[:-1] > 0, np.arange(len(excess) - 1), -1))
    here = np.arange(len(excess) - 1) == last
    fraction = excess[:-1] / jnp.where(here, excess[:-1] - jnp.minimum(excess[1:], 0), 1)
    found = jnp.sum(jnp.where(here, quantity[:-1] + fraction * jnp.diff(quantity), 0))
    return jnp.where(last < 0, jnp.nan, found)


def running_total(steps: jax.Array) -> jax.Array:
    """0, then the cumulative sums."""
    count = len(steps)
    if count > 256:
        return jnp.cumsum(jnp.pad(steps.astype(float), (1, 0)))
    # A product with a constant leaves nothing to compile, where `cumsum` makes five kernels.
    return steps.astype(float) @ np.tri(count + 1, count, -1).T


def _compress(coordinate: jax.Array) -> jax.Array:
    """arcsinh, in a form that compiles faster."""
    x = coordinate / _CORE
    return jnp.sign(x) * jnp.log(jnp.abs(x) + jnp.sqrt(1 + x**2))


def _expand(spaced: jax.Array) -> jax.Array:
    grown = jnp.exp(spaced)
    return _CORE * (grown - 1 / grown) / 2


def _variation(medium: Medium, front: Profile) -> jax.Array:
    """How much u, the residents, D, ln D and D f / u change across each cell, in proportion."""
    v, y = front.values[0], front.values[1:]
    diffusion, growth = (jax.vmap(term, (0, 1))(v, y) for term in (medium.diffusion, medium.growth))
    contrast = jnp.log(1 + 30 * jnp.abs(diffusion) / medium.diffusion_ahead)
    table = jnp.concatenate([jnp.stack([jnp.exp(v), diffusion, contrast, diffusion * growth]), y])
    size = jnp.max(jnp.abs(table), axis=1, keepdims=True)
    return sum(jnp.abs(jnp.diff(table)) / jnp.where(size > 0, size, 1), jnp.zeros(()))


def regrid(medium: Medium, grids: Grids, front: Profile) -> Profile:
    """A front of any size, on as many nodes as the finest grid has."""
    return finest_profile(grids, *remesh(medium, grids, front)[:2])
