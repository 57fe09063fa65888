"""The plain measurement: a line through the crossings of u = 0.1 on a fixed domain."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxwave.edge.kinds import leading_edge
from jaxwave.model.spikes import find_spikes
from jaxwave.numerics.types import Flag, Integer, Scalar
from jaxwave.pde import uniform
from jaxwave.pde.details import SimulationDetails
from jaxwave.pde.fields import Domain, Field, at_crossing
from jaxwave.pde.medium import BULK, Medium
from jaxwave.pde.snapshots import snapshot_fractions, uniform_snapshots
from jaxwave.pde.uniform import Initial
from jaxwave.result import Result, Status, first_failure

# The paper's level, and the shares of the run at which its crossing is taken.
_LEVEL, _SAMPLED = 0.1, np.linspace(0, 1, 101)
# Halving the spacing changes a first-order speed by its error; this adds a margin.
_SPACING_MARGIN = 1.5
# Roundings that add up over a run, and the crossing's wobble in cells as it passes them.
_ROUNDINGS, _WOBBLE = 1000, 0.02
# The share of the speed beyond which the lag, or the grid's error, leaves it meaningless.
_LOOSEST = 0.25
# Both grids step over a spike that is narrower than this share of a cell's change in u.
_NARROWEST = 0.1
# In the medium's units: the least speed of a moving front, and the reach of a wall.
_STILL, _WALL = 1e-3, 5.0
# Unless a trace of the population grows at a fair share of the typical rate, it may have to be
# large to survive, and its start is this many lengths wide.
_TRACE, _BRISK, _WIDE_START = 1e-6, 0.1, 15.0
# ∫ D f du over ∫ D |f| du, above which the front is sure to advance.
_ADVANCING = 0.05

Track = Float[Array, " samples"]


def plain(
    medium: Medium,
    initial: Initial | None,
    dx: float,
    cells: int,
    end_time: float,
    snapshots: int,
    wanted: Flag,
) -> Result:
    """The slope over the second half of the run.

    Its error is its distance from the slope on a grid twice as coarse, which covers first-order
    convergence, plus twice its gain on the slope of the quarter before, which covers the lag.
    """
    narrowest, medium = find_spikes(medium.equation).narrowest, medium.rounded()
    shown = snapshot_fractions(snapshots)
    fractions, places = np.unique(np.append(_SAMPLED, shown), return_inverse=True)
    times, start = end_time * _SAMPLED, initial or _step(medium, dx * cells)

    def measure(domain: Domain) -> tuple[Field, Track]:
        field = uniform.fill(medium, domain, start, settled=initial is None)
        fields = uniform.record(medium, domain, field, jnp.asarray(end_time * fractions), wanted)
        positions = jax.vmap(lambda u: at_crossing(u.astype(float) - _LEVEL, domain.x))(fields.u)
        return fields, positions[places[: len(times)]]

    domain = Domain.of(0.0, dx, cells)
    fields, positions = measure(domain)
    _, coarse = measure(Domain.of(0.0, 2 * dx, (cells + 1) // 2))
    late, early = _SAMPLED >= 1 / 2, (_SAMPLED >= 1 / 4) & (_SAMPLED <= 1 / 2)
    speed = _slope(times[late], positions[late])
    lag = 2 * jnp.abs(speed - _slope(times[early], positions[early]))
    error = lag + _SPACING_MARGIN * jnp.abs(speed - _slope(times[late], coarse[late]))
    error += _ROUNDINGS * np.finfo(medium.dtype).eps * medium.speed + _WOBBLE * dx / end_time

    fate = _fate(medium, domain, fields, positions, from_step=initial is None)
    code = first_failure(
        (fate != Status.OK, fate),
        (jnp.abs(speed) < jnp.minimum(dx / end_time, _STILL * medium.speed), Status.STALLED),
        (~(lag <= _LOOSEST * jnp.abs(speed)), Status.NOT_SETTLED),
        (~(error <= 2 * _LOOSEST * jnp.abs(speed)), Status.UNRESOLVED),
        (narrowest < _NARROWEST * jnp.max(jnp.abs(jnp.diff(fields.u[-1]))), Status.UNRESOLVED),
    )
    chosen = jax.tree.map(lambda leaf: leaf[places[len(times) :]], fields)
    pictures = uniform_snapshots(medium, domain, chosen) if snapshots else ()
    details = SimulationDetails(jnp.asarray(times), positions, *pictures)
    return Result.of(speed, error, code, "estimate", details=details)


def _fate(
    medium: Medium, domain: Domain, fields: Field, positions: Track, from_step: bool
) -> Integer:
    """OK if a front is still between the walls at the end."""
    first, last = fields.u[0], jax.tree.map(lambda leaf: leaf[-1], fields)
    faded = (jnp.max(last.u) < _LEVEL) & (jnp.max(last.u) <= jnp.max(fields.u[-2]))
    retreating = positions[-1] < positions[len(positions) // 2] - domain.dx
    at_wall = (last.u[-1] > _LEVEL / 10) | (retreating & (positions[-1] < _WALL * medium.length))
    at_wall |= medium.end.position(domain, last, _LEVEL) > domain.x[-1] - domain.dx / 2
    return first_failure(
        (~jnp.all(jnp.isfinite(last.u)) | jnp.isnan(last.time), Status.NOT_CONVERGED),
        (faded & (jnp.max(first) > _LEVEL) & from_step, Status.REACHED_WALL),
        (faded, Status.DIED),
        (at_wall, Status.REACHED_WALL),
    )


def _step(medium: Medium, length: float) -> Initial:
    """A step near the left wall, or near the right one for a front that should retreat."""
    equation, edge, behind = medium.equation, leading_edge(medium.equation), medium.behind
    source = jax.vmap(lambda u: equation.diffusion(u, behind) * equation.reaction(u, behind))(BULK)
    advances = edge.can_advance & (jnp.sum(source) > _ADVANCING * jnp.sum(jnp.abs(source)))
    trace = equation.reaction(_TRACE, equation.far_field) / _TRACE
    spreads = (trace > _BRISK * medium.rate) & (edge.resistance == 0)
    width = jnp.minimum(jnp.where(spreads, 1, _WIDE_START) * medium.length, length / 4)
    return lambda x: jnp.where(x < jnp.where(advances, width, length - width), 1.0, 0.0)


def _slope(times: np.ndarray, positions: Track) -> Scalar:
    centred = times - times.mean()
    return jnp.sum(centred * positions) / np.sum(centred**2)
