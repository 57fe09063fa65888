"""What the phase plane finds besides the speed."""

from jaxtyping import Array, Float

from jaxwave.result import Details


class PhasePlaneDetails(Details):
    """The front's profile, at 201 densities evenly spaced in logit u, in the user's units.

    Attributes:
        p: the flux, −D u_x + χ·w_x.
        u: the density, falling from the rear to 0.
        w: a row for each resident.
        z: the position, rising, and 0 at half the rear density.
        stable, steady_speed, growth_rate: with `stability`, as for a general system.
    """

    p: Float[Array, " nodes"]
    u: Float[Array, " nodes"]
    w: Float[Array, "residents nodes"]
    z: Float[Array, " nodes"]
    stable: Float[Array, ""] | None = None
    steady_speed: Float[Array, ""] | None = None
    growth_rate: Float[Array, ""] | None = None
