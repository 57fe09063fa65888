"""From the user's own initial condition to a front that the moving grids can follow.

The population first runs on a uniform grid, where it may have any shape, until it has died or
formed a front. How fast the initial condition decays far ahead can set the speed, so that rate is
carried over too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde import mesh, uniform
from jaxwave.pde.medium import Medium
from jaxwave.pde.mesh import STEEP, Profile
from jaxwave.pde.plain import field_pictures
from jaxwave.pde.snapshots import snapshot_fractions
from jaxwave.pde.uniform import Domain, Field, Initial
from jaxwave.status import Status, first_failure

# Lengths and times are in the medium's units.
_CELLS = 1536
_SPACING = 0.15
_ROOM_BEHIND = 60.0
_PLATEAU_WIDTH = 8.0
_PAUSE = 2.0
_PATIENCE = 400.0
_SHOWN = 30.0
_PROBES = np.geomspace(1e-3, 1e8, 4000)


class Launch(NamedTuple):
    """`outflow` is the flux per density far ahead, and `doubt` its relative error."""

    front: Profile
    outflow: jax.Array
    doubt: jax.Array
    code: jax.Array
    times: jax.Array
    positions: jax.Array
    pictures: dict[str, jax.Array]


def launch(medium: Medium, initial: Initial, snapshots: int, wanted: jax.Array) -> Launch:
    """`times` and `positions` are those of the start and of the hand-over, in the user's units."""
    x = medium.length * _PROBES
    probed = initial(x)
    foremost = jnp.max(jnp.where(probed >= jnp.minimum(jnp.max(probed) / 2, medium.level), x, 0))
    domain = Domain.of(
        jnp.where(jnp.max(probed) > 0, jnp.maximum(foremost - _ROOM_BEHIND * medium.length, 0), 0),
        _SPACING * medium.length,
        _CELLS,
    )
    first = uniform.fill(medium, domain, initial)

    def formed(field: Field) -> jax.Array:
        wide = jnp.sum(field.u > 0.85 * medium.plateau) * _SPACING >= _PLATEAU_WIDTH
        return wide & (field.time > 0)

    def waiting(field: Field) -> jax.Array:
        alive = (field.time * medium.rate < _PATIENCE) & (jnp.max(field.u) > 1e-200)
        return wanted & alive & ~formed(field)

    def wait(field: Field) -> Field:
        until = field.time + _PAUSE / medium.rate
        return uniform.evolve(medium, domain, field, until, waiting(field))

    last = jax.lax.while_loop(waiting, wait, first)
    decay, doubt, flattening = _far_decay(probed)
    ahead = medium.diffusion(
        medium.lowest, medium.stored(medium.lowest[None], _none(medium))[1:, 0]
    )
    # Only a tail that grows and diffuses can carry the front along.
    tail = medium.stored(medium.lowest[None], medium.behind[:, None])[1:, 0]
    carries = (medium.growth(medium.lowest, tail) > 1e-9) & (not medium.equation.has_stefan)
    shallow = carries & (ahead > 1e-9) & (ahead * decay < STEEP)
    outflow = jnp.where(shallow, ahead * decay, STEEP)
    code = first_failure(
        (~jnp.all(probed >= 0) | ~jnp.all(jnp.isfinite(last.u)), Status.NOT_FINITE),
        (~formed(last) & (jnp.max(last.u) < medium.level / 10), Status.DIED),
        (~formed(last), Status.NOT_SETTLED),
        (last.u[-1] > medium.level, Status.REACHED_WALL),
        (carries & (flattening | ((ahead <= 1e-9) & jnp.isfinite(decay))), Status.NOT_SETTLED),
    )
    shown = {}
    if snapshots:
        times = snapshot_fractions(snapshots) * _SHOWN / medium.rate
        shown = field_pictures(medium, domain, uniform.record(medium, domain, first, times, wanted))
    marks = [
        field.boundary
        if medium.equation.has_stefan
        else uniform.position(medium, domain, field, medium.level)
        for field in (first, last)
    ]
    return Launch(
        front=_profile(medium, domain, last, outflow / jnp.maximum(ahead, 1e-6)),
        outflow=outflow,
        doubt=jnp.where(shallow, doubt, 0),
        code=code,
        times=jnp.stack([first.time, last.time]),
        positions=jnp.stack(marks),
        pictures=shown,
    )


def _none(medium: Medium) -> jax.Array:
    return jnp.zeros((medium.equation.resident_count, 1))


def _far_decay(probed: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The exponential rate of the far tail, its relative doubt, and whether it keeps flattening.

    The rate is infinite for a tail that ends, or that keeps steepening.
    """
    logs = jnp.log(jnp.maximum(probed, 1e-300))
    depth = jnp.min(jnp.where(probed > 1e-300, logs, 0))
    # Well above the depth at which the formula underflows, or cancels as 1 − tanh x does.
    places = [
        jnp.max(jnp.where(logs > part * depth, np.arange(len(logs)), 0))
        for part in (0.3, 0.45, 0.6)
    ]
    ends = jnp.stack(places)
    near, far = -jnp.diff(logs[ends]) / jnp.diff(jnp.asarray(_PROBES)[ends])
    endless = probed[-1] > 0
    exponential = (depth < -25) & (far < 1.05 * near)
    flattening = endless | (exponential & (far < 0.95 * near))
    return jnp.where(exponential, far, jnp.inf), 3 * jnp.abs(far / near - 1), flattening


def _profile(medium: Medium, domain: Domain, field: Field, decay: jax.Array) -> Profile:
    """The right-hand front: flat behind its highest point, and with a tail that decays on."""
    index = np.arange(_CELLS)
    z = (domain.x - domain.x[0]) / medium.length
    u = jax.lax.cummax(field.u, reverse=True)
    top = jnp.max(jnp.where(u >= u[0], index, 0))
    # The last cells feel the wall.
    last = jnp.max(jnp.where((u > 1e-9 * medium.level) & (index < 0.8 * _CELLS), index, 0))
    kept = jnp.clip(index, jnp.minimum(top, last), last)
    w = jnp.array(field.w).reshape(-1, _CELLS)
    excess = (w[:, kept] - medium.equation.far_field[:, None]) / u[kept]
    v = jnp.log(u[kept] + medium.offset)
    if medium.equation.has_stefan:
        edge = jnp.maximum((field.boundary - domain.x[0]) / medium.length, z[last] + _SPACING / 100)
        beyond = jnp.maximum(index - last, 0) / (_CELLS - 1 - last)
        z = z[jnp.minimum(index, last)] + beyond * (edge - z[last])
        v = jnp.log(u[kept] * (1 - beyond) + medium.offset)
    else:
        drop = jnp.where(index > last, 0.1 * 1e7 ** ((index - last) / (_CELLS - 1 - last)), 0)
        z, v = z[jnp.minimum(index, last)] + drop / decay, v - drop
    return Profile(z - mesh.REAR * (index == 0), medium.stored(v, excess))
