"""What a simulation finds besides the speed."""

from jaxtyping import Array, Float

from jaxwave.result import Details


class SimulationDetails(Details):
    """The front's track and, if snapshots were asked for, its profiles, in the user's units.

    Attributes:
        times: the time after each step, padded with NaN.
        positions: where the front was at those times.
        snapshot_times: the time of each snapshot.
        x: the places at which each snapshot is given.
        u: the motile density there.
        w: the residents there.
    """

    times: Float[Array, " steps"]
    positions: Float[Array, " steps"]
    snapshot_times: Float[Array, " snapshots"] | None = None
    x: Float[Array, "snapshots points"] | None = None
    u: Float[Array, "snapshots points"] | None = None
    w: Float[Array, "snapshots residents points"] | None = None
