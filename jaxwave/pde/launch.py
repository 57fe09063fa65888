"""From the user's own initial condition to a front that the moving grids can follow.

The population first runs on a uniform grid, where it may have any shape, until it has died or
formed a front. A tail e^−λx with λ below that of a pulled front sets the speed, at Dλ + f'(0)/λ, so
that rate is carried over too. Lengths and times here are in the medium's units.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxwave.edge.kinds import leading_edge
from jaxwave.numerics.types import Flag, Integer, Scalar
from jaxwave.pde import uniform
from jaxwave.pde.fields import Domain, Field, Profile
from jaxwave.pde.medium import Medium
from jaxwave.pde.mesh import Grids, remesh
from jaxwave.pde.monitor import REAR, size_function
from jaxwave.pde.snapshots import Pictures, snapshot_fractions, uniform_snapshots
from jaxwave.pde.uniform import Initial
from jaxwave.status import Status, first_failure

# The uniform grid resolves a front to about 1%, and has most of its length ahead of the population.
_CELLS, _SPACING, _ROOM_BEHIND = 1536, 0.15, 60.0
# A front has formed once this share of the plateau is reached over a few of its own widths.
_FORMED_DENSITY, _FORMED_WIDTH = 0.85, 8.0
# The time between looks at the population, and that after which no front is expected.
_INTERVAL, _PATIENCE = 2.0, 400.0
# A population is dead if it stays below this share of the mark, and gone at this density.
_DEAD, _GONE = 0.1, 1e-200
# Snapshots show the time in which a fast front crosses a quarter of the grid.
_SHOWN = 30.0
# The share of the grid that does not feel the far wall.
_CLEAR = 0.8
# Less than this, of D, f / u or u, is nothing.
_NEGLIGIBLE = 1e-9
# Where the initial condition is looked at: from within a cell to far beyond any exponential tail.
_PROBES = np.geomspace(1e-3, 1e8, 4000)
# Shares of the least ln u between which the decay is measured: well above the depth at which a
# formula underflows, or cancels as 1 − tanh x does. A tail that stops above _DEEP has ended.
_DEPTHS, _DEEP = np.array([0.3, 0.45, 0.6]), -25.0
# The rate of an exponential tail differs by less than this between the two stretches.
_STEADY_RATE = 0.05


class Launch(NamedTuple):
    """`outflow` is the flux per density far ahead, and `doubt` its relative error.

    `times` and `positions` are those of the start and of the hand-over, in the user's units.
    """

    front: Profile
    outflow: Scalar
    doubt: Scalar
    code: Integer
    times: Float[Array, "2"]
    positions: Float[Array, "2"]
    pictures: Pictures | tuple[()]


class _Tail(NamedTuple):
    """The far end of an initial condition. It is `endless` if it has no limiting speed."""

    decay: Scalar
    outflow: Scalar
    doubt: Scalar
    endless: Flag


def launch(medium: Medium, grids: Grids, initial: Initial, snapshots: int, wanted: Flag) -> Launch:
    probed = initial(medium.length * _PROBES)
    dense = (probed >= jnp.minimum(jnp.max(probed) / 2, medium.level)) & (probed > 0)
    start = jnp.max(jnp.where(dense, np.maximum(_PROBES - _ROOM_BEHIND, 0), 0))
    domain = Domain.of(start * medium.length, _SPACING * medium.length, _CELLS)
    first = uniform.fill(medium, domain, initial)
    last, tail = _form_front(medium, domain, first, wanted), _tail(medium, probed)
    formed = _has_formed(medium, last)
    code = first_failure(
        (~jnp.all(probed >= 0) | ~jnp.all(jnp.isfinite(last.u)), Status.NOT_FINITE),
        (~formed & (jnp.max(last.u) < _DEAD * medium.level), Status.DIED),
        (~formed, Status.NOT_SETTLED),
        (last.u[-1] > medium.level, Status.REACHED_WALL),
        (tail.endless, Status.NOT_SETTLED),
    )
    pictures: Pictures | tuple[()] = ()
    if snapshots:
        times = snapshot_fractions(snapshots) * _SHOWN / medium.rate
        fields = uniform.record(medium, domain, first, times, wanted)
        pictures = uniform_snapshots(medium, domain, fields)
    front = _profile(medium, domain, last, tail.decay)
    mesh = remesh(medium, grids, front, size_function(medium, front, grids.tail))
    times = jnp.stack([first.time, last.time])
    positions = jnp.stack([medium.end.position(domain, at, medium.level) for at in (first, last)])
    front = grids.finest(mesh.values, mesh.widths)
    return Launch(front, tail.outflow, tail.doubt, code, times, positions, pictures)


def _has_formed(medium: Medium, field: Field) -> Flag:
    width = jnp.sum(field.u > _FORMED_DENSITY * medium.plateau) * _SPACING
    return (width >= _FORMED_WIDTH) & (field.time > 0)


def _form_front(medium: Medium, domain: Domain, first: Field, wanted: Flag) -> Field:
    def waiting(field: Field) -> Flag:
        alive = (field.time * medium.rate < _PATIENCE) & (jnp.max(field.u) > _GONE)
        return wanted & alive & ~_has_formed(medium, field)

    def wait(field: Field) -> Field:
        until = field.time + _INTERVAL / medium.rate
        return uniform.evolve(medium, domain, field, until, waiting(field))

    return jax.lax.while_loop(waiting, wait, first)


def _tail(medium: Medium, probed: Float[Array, " probes"]) -> _Tail:
    """Compare the rates of decay on two stretches of the far tail."""
    logs = jnp.log(probed)
    depth = jnp.min(jnp.where(probed > 0, logs, 0))
    ends = jnp.max(jnp.where(logs > _DEPTHS[:, None] * depth, np.arange(len(logs)), 0), axis=1)
    near, far = -jnp.diff(logs[ends]) / jnp.diff(jnp.asarray(_PROBES)[ends])
    exponential = (depth < _DEEP) & (far < (1 + _STEADY_RATE) * near)
    flattens = (probed[-1] > 0) | (exponential & (far < (1 - _STEADY_RATE) * near))

    # Only a tail that grows, and that no boundary holds back, can carry the front along.
    v, y = medium.lowest, medium.stored(medium.lowest[None], medium.behind[:, None])[1:, 0]
    carries = (medium.growth(v, y) > _NEGLIGIBLE) & (leading_edge(medium.equation).resistance == 0)
    diffusion = jnp.maximum(medium.diffusion(v, y), _NEGLIGIBLE)
    diffuses = diffusion > _NEGLIGIBLE
    shallow = carries & diffuses & exponential & (diffusion * far < medium.steep_outflow)
    outflow = jnp.where(shallow, diffusion * far, medium.steep_outflow)
    # A rate that drifts like 1 / x has under three such differences still to go.
    doubt = jnp.where(shallow, 3 * jnp.abs(far / near - 1), 0)
    endless = carries & (flattens | (exponential & ~diffuses))
    return _Tail(outflow / diffusion, outflow, doubt, endless)


def _profile(medium: Medium, domain: Domain, field: Field, decay: Scalar) -> Profile:
    """The right-hand front: flat behind its highest point, and continued to the far end."""
    index = np.arange(_CELLS)
    u = jax.lax.cummax(field.u, reverse=True)
    top = jnp.max(jnp.where(u >= u[0], index, 0))
    trusted = (u > _NEGLIGIBLE * medium.level) & (index < _CLEAR * _CELLS)
    last = jnp.max(jnp.where(trusted, index, 0))
    kept = jnp.clip(index, jnp.minimum(top, last), last)
    w = jnp.array(field.w).reshape(-1, _CELLS)
    excess = (w[:, kept] - medium.equation.far_field[:, None]) / u[kept]
    fractions = jnp.maximum(index - last, 0) / (_CELLS - 1 - last)
    room = jnp.maximum((field.boundary - domain.x[last]) / medium.length, _NEGLIGIBLE)
    beyond, v = medium.end.continued(u[kept], fractions, room, decay)
    z = _SPACING * jnp.minimum(index, last) + beyond - REAR * (index == 0)
    return Profile(z, medium.stored(v, excess))
