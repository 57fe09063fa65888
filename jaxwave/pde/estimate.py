"""The speed, its error and its status, from the speeds on three grids."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde.medium import Medium
from jaxwave.pde.mesh import STEEP, Profile
from jaxwave.status import Status, first_failure

# Speeds below this, in the medium's units, are held to an absolute tolerance.
_SLOW = 0.03
_LEVELS = np.linspace(0.02, 0.98, 49)


class Estimate(NamedTuple):
    speed: jax.Array
    error: jax.Array
    code: jax.Array
    by_grid: jax.Array


def scale(speed: jax.Array) -> jax.Array:
    """What a relative tolerance is relative to."""
    return jnp.maximum(jnp.abs(speed), _SLOW)


def estimate(
    medium: Medium,
    front: Profile,
    speeds: jax.Array,
    unrest: jax.Array,
    outflow: jax.Array,
    tolerance: float,
    dtype: Any,
    last_mesh: jax.Array,
) -> Estimate:
    """Extrapolate to zero spacing. `speeds` are already rid of their lag, at most `unrest`."""
    rough, speed = (4 * speeds[1:] - speeds[:-1]) / 3
    # The first term alone covers first-order convergence; the second, agreement by chance,
    # which is likelier where a kink or a jump falls anywhere within a cell.
    chance = 1 / 2 if medium.equation.has_switches else 1 / 8
    error = unrest + jnp.abs(speed - rough) + chance * jnp.abs(speed - speeds[-1])
    error += 30 * np.finfo(dtype).eps * (1 + jnp.abs(speed)) + 2 * medium.blur / scale(speed)
    split, straggles = _upper_front(medium, front, speed)
    if not medium.equation.has_stefan:
        # The end of the grid slows a tail that pulls, as a cut-off would.
        v, y = front.values[0, -1], front.values[1:, -1]
        drives = medium.feed | (8 * medium.diffusion(v, y) * medium.growth(v, y) > speed**2)
        pulls = drives & (outflow > 0.4 * speed)
        error += jnp.where(pulls, jnp.abs(speed) * np.pi**2 / (2 * v**2), 0)
        # A fed tail that is as steep as the outflow has its speed from the end of the grid.
        inner = len(front.z) - 4
        decay = (front.values[0, inner] - v) / (front.z[-1] - front.z[inner])
        imposed = medium.feed & (decay * medium.diffusion(v, y) > 0.9 * outflow)
        error = jnp.where(imposed & (outflow > STEEP), jnp.inf, error)
        split |= v > jnp.log(medium.level / 30)
    allowed = tolerance * scale(speed)
    code = first_failure(
        (~(unrest <= allowed / 2), Status.NOT_SETTLED),
        (split | straggles & last_mesh, Status.SPLIT_FRONT),
        (~(error <= allowed) | straggles, Status.UNRESOLVED),
        (jnp.abs(speed) <= 2 * error + 1e-10, Status.STALLED),
    )
    return Estimate(speed, error, code, speeds)


def _upper_front(medium: Medium, front: Profile, speed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Whether the part above an intermediate stable state has been lost, and whether it straggles.

    Once it has fallen back into coarse cells, their numerical diffusion lets it keep up.
    """
    reaction = jax.vmap(lambda u: medium.equation.reaction(u, medium.behind))(_LEVELS)
    grew = np.tri(len(_LEVELS)) @ (reaction > 0) > 0
    declines = grew & (reaction < -1e-9 * medium.rate)
    lowest = jnp.min(jnp.where(declines, _LEVELS, jnp.inf))
    v, y = front.values[0], front.values[1:]
    u = medium.state(v, y)[0]
    peclet = jnp.abs(speed) * jnp.diff(front.z) / jax.vmap(medium.diffusion, (0, 1))(v, y)[1:]
    coarse = (u[:-1] > lowest) & (jnp.diff(u) < -0.02) & (peclet > 0.5)
    return jnp.any(declines & (u[0] < _LEVELS)), jnp.any(coarse)
