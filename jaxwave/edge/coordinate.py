"""The coordinate x = logit(u), in which both ends of a front are exponential tails."""

import jax.numpy as jnp
from jaxtyping import Array, Float

# Where quadratures start. u³ is still a normal float there.
AHEAD = -200.0


def density(x: Float[Array, "*points"] | float) -> Float[Array, "*points"]:
    """u at x, to full relative accuracy. 1 − u is `density(-x)`."""
    return 1 / (1 + jnp.exp(-x))


def logit(u: Float[Array, "*points"]) -> Float[Array, "*points"]:
    return jnp.log(u) - jnp.log1p(-u)
