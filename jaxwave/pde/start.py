"""The steep front that a simulation starts from."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde.fields import Profile, running_total
from jaxwave.pde.medium import STEEP, Medium
from jaxwave.pde.monitor import REAR

# Added to D above u = 0.95. The kinetics give the rear a length even where D vanishes at u = 1.
_REAR_DIFFUSION, _REAR_LOGIT = 0.25, 3.0


def starting_profile(medium: Medium, count: int) -> Profile:
    """A front whose flux is 2 (1 − u)(u + offset), with residents that change in step with u."""
    logit = medium.end.starting_logits(count)
    v = jnp.log1p(medium.end.offset) - jax.nn.softplus(-logit)
    values = medium.stored(v, (medium.behind - medium.equation.far_field)[:, None] * np.ones(count))
    diffusion = jax.vmap(medium.diffusion, (0, 1))(v, values[1:])
    diffusion = jnp.maximum(diffusion, 0) + _REAR_DIFFUSION * (logit > _REAR_LOGIT)
    widths = -jnp.diff(logit) * (diffusion[1:] + diffusion[:-1]) / (2 * STEEP)
    return Profile(running_total(widths + REAR * (np.arange(count - 1) == 0)), values)
