"""The plain measurement: a line through the crossings of u = 0.1 on a fixed domain."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde import uniform
from jaxwave.pde.medium import Medium
from jaxwave.pde.snapshots import pictures, snapshot_fractions
from jaxwave.pde.uniform import Domain, Field, Initial
from jaxwave.result import Result, Status, first_failure

_LEVEL = 0.1
_SAMPLES = 100
_LOOSEST = 0.25


def plain(
    medium: Medium,
    initial: Initial | None,
    *,
    dx: float,
    cells: int,
    end_time: float,
    snapshots: int,
    wanted: jax.Array,
) -> Result:
    """The slope over the second half of the run.

    Its error is its distance from the slope on a grid twice as coarse, which covers first-order
    convergence, plus twice its gain on the slope of the quarter before, which covers the lag.
    """
    sampled, shown = np.linspace(0, 1, _SAMPLES + 1), snapshot_fractions(snapshots)
    fractions, places = np.unique(np.append(sampled, shown), return_inverse=True)
    times = end_time * sampled
    start = initial or _step(medium, dx * cells)

    def measure(domain: Domain) -> tuple[Field, jax.Array]:
        field = uniform.fill(medium, domain, start, settled=initial is None)
        fields = uniform.record(medium, domain, field, jnp.asarray(end_time * fractions), wanted)
        positions = jax.vmap(lambda field: uniform.position(medium, domain, field, _LEVEL))(fields)
        return fields, positions[places[: len(times)]]

    domain = Domain.of(0.0, dx, cells)
    fields, positions = measure(domain)
    _, coarse = measure(Domain.of(0.0, 2 * dx, (cells + 1) // 2))
    late, early = sampled >= 0.5, (sampled >= 0.25) & (sampled <= 0.5)
    speed = _slope(times[late], positions[late])
    lag = 2 * jnp.abs(speed - _slope(times[early], positions[early]))
    error = lag + 1.5 * jnp.abs(speed - _slope(times[late], coarse[late]))
    # Rounding in every step, and the crossing's wobble as it passes from cell to cell.
    error += 1000 * np.finfo(fields.u.dtype).eps * medium.speed + 0.02 * dx / end_time

    last = fields.u[-1]
    gone = jnp.max(last) < _LEVEL
    fading = jnp.max(last) <= jnp.max(fields.u[-2])
    retreating = positions[-1] < positions[_SAMPLES // 2] - dx
    at_wall = (last[-1] > _LEVEL / 10) | (retreating & (positions[-1] < 5 * medium.length))
    if medium.equation.has_stefan:
        at_wall |= fields.boundary[-1] > dx * (cells - 1)
    code = first_failure(
        (~jnp.all(jnp.isfinite(last)) | jnp.isnan(fields.time[-1]), Status.NOT_CONVERGED),
        (gone & fading & (jnp.max(fields.u[0]) > _LEVEL) & (initial is None), Status.REACHED_WALL),
        (gone & fading, Status.DIED),
        (at_wall, Status.REACHED_WALL),
        (jnp.abs(speed) < jnp.minimum(dx / end_time, 1e-3 * medium.speed), Status.STALLED),
        (~(lag <= _LOOSEST * jnp.abs(speed)), Status.NOT_SETTLED),
        (~(error <= 2 * _LOOSEST * jnp.abs(speed)), Status.UNRESOLVED),
    )
    details = {"times": jnp.asarray(times), "positions": positions}
    if snapshots:
        chosen = jax.tree.map(lambda leaf: leaf[places[len(times) :]], fields)
        details |= field_pictures(medium, domain, chosen)
    return Result.of(speed, error, code, "estimate", **details)


def field_pictures(medium: Medium, domain: Domain, fields: Field) -> dict[str, jax.Array]:
    stacked = jnp.stack([fields.u, *fields.w], axis=1).astype(float)
    return pictures(medium, fields.time, domain.x, stacked[:, 0], stacked[:, 1:])


def _step(medium: Medium, length: float) -> Initial:
    """A step near the left wall, or near the right one for a front that should retreat."""
    equation = medium.equation
    ahead, levels = equation.far_field, np.linspace(0.01, 0.99, 50)
    drive = jax.vmap(
        lambda u: equation.diffusion(u, medium.behind) * equation.reaction(u, medium.behind)
    )(levels)
    advances = jnp.sum(drive) > 0.05 * jnp.sum(jnp.abs(drive))
    spreads = equation.reaction(1e-6, ahead) > 1e-7 * medium.rate
    if equation.has_stefan:
        advances, spreads = advances & (equation.stefan > 0), jnp.asarray(False)
    # A population that must be large to survive gets a wide start.
    width = jnp.minimum(jnp.where(spreads, 1, 15) * medium.length, length / 4)
    edge = jnp.where(advances, width, length - width)
    return lambda x: jnp.where(x < edge, 1.0, 0.0)


def _slope(times: np.ndarray, positions: jax.Array) -> jax.Array:
    centred = times - times.mean()
    return jnp.sum(centred * positions) / np.sum(centred**2)
