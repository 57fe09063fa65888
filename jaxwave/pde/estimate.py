"""The speed, its error and its status, from the speeds on three grids."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde.medium import Medium
from jaxwave.pde.mesh import Profile
from jaxwave.pde.switches import has_switches
from jaxwave.status import Status, first_failure

# Speeds below this, in the medium's units, are held to an absolute tolerance.
_SLOW = 0.03
_LEVELS = np.linspace(0.02, 0.98, 49)


class Estimate(NamedTuple):
    speed: jax.Array
    error: jax.Array
    code: jax.Array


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
) -> Estimate:
    """Extrapolate to zero spacing. `speeds` are already rid of their lag, at most `unrest`."""
    rough, speed = (4 * speeds[1:] - speeds[:-1]) / 3
    # The first term alone covers first-order convergence; the second, agreement by chance,
    # which is likelier where a kink or a jump falls anywhere within a cell.
    chance = 1 / 2 if has_switches(medium.equation) else 1 / 8
    error = unrest + jnp.abs(speed - rough) + chance * jnp.abs(speed - speeds[-1])
    error += 30 * np.finfo(dtype).eps * (1 + jnp.abs(speed)) + 2 * medium.blur / scale(speed)
    split = _left_behind(medium, front)
    if not medium.equation.has_stefan:
        # The end of the grid slows a tail that pulls, as a cut-off would.
        v, y = front.values[0, -1], front.values[1:, -1]
        drives = medium.feed | (8 * medium.diffusion(v, y) * medium.growth(v, y) > speed**2)
        pulls = drives & (outflow > 0.4 * speed)
        error += jnp.where(pulls, jnp.abs(speed) * np.pi**2 / (2 * v**2), 0)
        split |= v > jnp.log(medium.level / 30)
    allowed = tolerance * scale(speed)
    code = first_failure(
        (~(unrest <= allowed / 2), Status.NOT_SETTLED),
        (split, Status.SPLIT_FRONT),
        (~(error <= allowed), Status.UNRESOLVED),
        (jnp.abs(speed) <= 2 * error + 1e-10, Status.STALLED),
    )
    return Estimate(speed, error, code)


def _left_behind(medium: Medium, front: Profile) -> jax.Array:
    """Whether the front ends at a stable state below the rear density."""
    reached = medium.state(front.values[0, 0], front.values[1:, 0])[0]
    reaction = jax.vmap(lambda u: medium.equation.reaction(u, medium.behind))(_LEVELS)
    return jnp.any((reached < _LEVELS) & (reaction < -1e-6 * medium.rate))
