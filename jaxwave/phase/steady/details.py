"""What the boundary-value solver finds beside the speed."""

from jaxtyping import Array, Float

from jaxwave.result import Details


class SteadyFront(Details):
    """The steady front of a system. None of it has a derivative.

    Attributes:
        z: rising positions, with 0 on the leading flank.
        states: the species there, a row for each.
        behind: the state that the front leaves; NaN if that is not steady.
        stable: 1 or 0; NaN if stability was not tested.
        steady_speed: the speed of the steady front, also where it is unstable.
        growth_rate: of its most unstable mode; 0 if it is stable, and NaN if untested.
    """

    z: Float[Array, " places"]
    states: Float[Array, "species places"]
    behind: Float[Array, " species"]
    stable: Float[Array, ""]
    steady_speed: Float[Array, ""]
    growth_rate: Float[Array, ""]
