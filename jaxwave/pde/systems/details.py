"""What a simulation of a system finds besides the speed."""

from jaxtyping import Array, Float

from jaxwave.result import Details


class SystemSimulationDetails(Details):
    """The front's track, what it leaves and, if asked for, snapshots, in the user's units.

    Attributes:
        times: when the front's position was noted, padded with NaN.
        positions: where the front was at those times.
        behind: the state behind, by species; NaN if the wake is not steady.
        snapshot_times: the time of each snapshot; NaN for one that was not reached.
        x: the places at which each snapshot is given.
        states: every species there.
    """

    times: Float[Array, " samples"]
    positions: Float[Array, " samples"]
    behind: Float[Array, " species"]
    snapshot_times: Float[Array, " snapshots"] | None = None
    x: Float[Array, "snapshots points"] | None = None
    states: Float[Array, "snapshots species points"] | None = None
