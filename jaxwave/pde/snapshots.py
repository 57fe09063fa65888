"""Pictures of a front that was followed in its own frame, put back in the laboratory's."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde import mesh
from jaxwave.pde.medium import Medium
from jaxwave.pde.run import Run

_POINTS = 1024
_MARGIN = 15.0
_TRAVEL = 60.0
_LONGEST = 600.0


def pictures(
    medium: Medium, times: jax.Array, x: jax.Array, u: jax.Array, w: jax.Array
) -> dict[str, jax.Array]:
    """The details that describe snapshots. Only `u` has yet to take the user's units."""
    x = jnp.broadcast_to(x, u.shape)
    return {"snapshot_times": times, "x": x, "u": u * medium.equation.rear, "w": w}


def snapshots(medium: Medium, finished: Run, count: int) -> dict[str, jax.Array]:
    """Evenly spaced pictures of the time in which the front moves a few times its width."""
    assert finished.progress.history is not None
    history, track = finished.progress.history, finished.progress.track.astype(float)
    steps = finished.progress.steps
    known = jnp.where(np.arange(len(track)) <= steps, track[:, 0], jnp.inf)
    end = jnp.fmin(jnp.fmin(_TRAVEL / jnp.abs(finished.found.speed), _LONGEST), known[steps])
    times = end * snapshot_fractions(count)
    later = jnp.clip(jnp.searchsorted(known, times), 1, steps)
    fractions = (times - known[later - 1]) / (known[later] - known[later - 1])
    positions = track[later - 1, 1] + fractions * (track[later, 1] - track[later - 1, 1])
    ends = jnp.minimum(jnp.min(positions), 0), jnp.maximum(jnp.max(positions), 0)
    x = jnp.linspace(ends[0] - _MARGIN, ends[1] + _MARGIN, _POINTS)

    def resample(row: jax.Array, position: jax.Array) -> jax.Array:
        frame = history[row].astype(float)
        front = mesh.Profile(mesh.running_total(frame[-1, :-1]), frame[:-1])
        z = front.z - mesh.at_front(medium, front, front.z) + position
        values = jax.vmap(lambda column: jnp.interp(x, z, column))(front.values)
        u, w = medium.state(values[0], values[1:])
        return jnp.stack([u, *w])

    def picture(row: jax.Array, fraction: jax.Array, position: jax.Array) -> jax.Array:
        before, after = jax.vmap(resample, (0, None))(row - np.array([1, 0]), position)
        return before + fraction * (after - before)

    found = jax.vmap(picture)(later, fractions, positions)
    return pictures(medium, times / medium.rate, x * medium.length, found[:, 0], found[:, 1:])


def snapshot_fractions(count: int) -> np.ndarray:
    """From the start to the end; a single snapshot shows the end."""
    return np.linspace(1, 0, count)[::-1]
