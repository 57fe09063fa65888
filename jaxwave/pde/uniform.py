"""An explicit finite-volume stepper on a fixed, uniform grid between two walls.

It takes any initial condition. Steps are the midpoint rule, with the decay of each resident
treated implicitly. A Stefan boundary is tracked between the cell centres.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.pde.medium import Medium
from jaxwave.pde.mesh import at_crossing

# Steps between choices of the step length.
BURST = 32
_MAX_CELL_UPDATES = 2e11
_SUBSAMPLES = (np.arange(8) - 3.5) / 8

Initial = Callable[[jax.Array], jax.Array]


class Domain(NamedTuple):
    """Cell centres and their spacing, in the user's units."""

    x: jax.Array
    dx: jax.Array

    @classmethod
    def of(cls, start: jax.Array | float, dx: jax.Array | float, cells: int) -> "Domain":
        return cls(start + dx * (jnp.arange(cells) + 0.5), jnp.asarray(dx))


class Field(NamedTuple):
    """The state at one time. `boundary` counts only in a Stefan problem."""

    u: jax.Array
    w: tuple[jax.Array, ...]
    boundary: jax.Array
    time: jax.Array


def fill(medium: Medium, domain: Domain, initial: Initial, *, settled: bool = False) -> Field:
    """Cell averages of `initial`, a function in units of the rear density.

    The residents start at the far field, or, if `settled`, at their rear values where u = 1.
    """
    points = domain.x[:, None] + domain.dx * _SUBSAMPLES
    samples = initial(points.ravel()).reshape(points.shape)
    u = jnp.mean(samples, axis=1)
    boundary = jnp.max(jnp.where(samples > 1e-9, points + domain.dx / 16, domain.x[0]))
    ahead = medium.equation.far_field
    w = ahead[:, None] + u * (medium.behind - ahead)[:, None] * settled
    field = Field(*medium.confine(u, w), boundary, jnp.zeros(()))
    return jax.tree.map(lambda leaf: leaf.astype(medium.rate.dtype), field)._replace(
        time=field.time
    )


def position(medium: Medium, domain: Domain, field: Field, level: jax.Array | float) -> jax.Array:
    """The foremost crossing of `level`, or NaN."""
    return at_crossing(field.u.astype(float) - level, domain.x)


def record(
    medium: Medium, domain: Domain, field: Field, times: jax.Array, wanted: jax.Array
) -> Field:
    """The fields at the given increasing times."""

    def reach(field: Field, time: jax.Array) -> tuple[Field, Field]:
        field = evolve(medium, domain, field, time, wanted)
        return field, field

    return jax.lax.scan(reach, field, times)[1]


def evolve(
    medium: Medium, domain: Domain, field: Field, until: jax.Array, wanted: jax.Array
) -> Field:
    """Step up to a time. The field's own time is NaN if that would take too many steps."""
    domain = jax.tree.map(lambda leaf: leaf.astype(field.u.dtype), domain)
    diffusivity, rate = medium.equation.scales()

    def burst(field: Field) -> Field:
        left = (until - field.time) / BURST
        stable = _stable_step(medium, domain, field, diffusivity, rate)
        stable = jnp.where(stable * _MAX_CELL_UPDATES > until * len(field.u), stable, jnp.nan)
        length = jnp.minimum(stable, left)
        dt = length.astype(field.u.dtype)
        field = steps(medium, domain, field, dt, BURST)
        return field._replace(time=jnp.where(length == left, until, field.time + BURST * length))

    return jax.lax.while_loop(lambda field: wanted & (field.time < until), burst, field)


def steps(medium: Medium, domain: Domain, field: Field, dt: jax.Array, count: int) -> Field:
    def step(index: jax.Array, now: Field) -> Field:
        half = _stage(medium, domain, now, _within_walls(now, index), dt / 2)
        return _stage(medium, domain, now, _within_walls(half, index), dt)

    return jax.lax.fori_loop(0, count, step, field)


def _within_walls(field: Field, index: jax.Array) -> Field:
    """Copies of the end cells make the walls.

    Only the first branch runs. It keeps XLA from fusing the copy with the arithmetic around it,
    which would then not be vectorised.
    """
    copied, blank = (
        partial(_map_cells, partial(jnp.pad, pad_width=1, mode=m)) for m in ("edge", "constant")
    )
    return jax.lax.cond(index >= 0, copied, blank, field)


def _map_cells(function: Callable[[jax.Array], jax.Array], field: Field) -> Field:
    return field._replace(u=function(field.u), w=tuple(map(function, field.w)))


def _stage(medium: Medium, domain: Domain, start: Field, walled: Field, dt: jax.Array) -> Field:
    """Move `start` on by `dt`, at the rates of `walled`."""
    equation = medium.equation
    left, at, right = (_map_cells(itemgetter(cut), walled) for cut in np.s_[:-2, 1:-1, 2:])
    inflow, outflow = _flux(medium, domain, left, at), _flux(medium, domain, at, right)
    boundary = start.boundary
    if equation.has_stefan:
        last, escape = _escape(medium, domain, at)
        outflow = jnp.where(np.arange(len(at.u)) == last, escape, outflow)
        boundary += jnp.clip(dt * equation.stefan * escape, -domain.dx / 2, domain.dx / 2)
    reaction = jax.vmap(equation.reaction)(at.u, at.w)
    u = start.u + dt * ((inflow - outflow) * (1 / domain.dx) + reaction)
    if equation.has_stefan:
        reach = jnp.maximum(boundary - domain.x, 0)
        share = reach / jnp.maximum(reach[last], domain.dx / 4)
        u = jnp.where(np.arange(len(u)) > last, u[last] * share, u)

    w = []
    for index, (before, middle) in enumerate(zip(start.w, at.w, strict=True)):
        unit = tuple(jnp.full_like(x, each == index) for each, x in enumerate(at.w))
        rates, slopes = jax.jvp(partial(jax.vmap(equation.resident_rates), at.u), (at.w,), (unit,))
        decay = jnp.where(slopes[index] < 0, -slopes[index] * dt, 0)
        gain = dt * rates[index] + decay * (middle - before)
        w.append(before + gain * (2 + decay) / (2 + decay * (2 + decay)))
    return Field(*medium.confine(jnp.where(u < 0, 0, u), w), boundary, start.time)


def _each(medium: Medium, term: Callable, u: jax.Array, w: tuple | list) -> jax.Array:
    return jax.vmap(lambda u, w: term(*medium.confine(u, w)))(u, tuple(w))


def _flux(medium: Medium, domain: Domain, left: Field, right: Field) -> jax.Array:
    """The flux from one cell to the next, with the mean of their coefficients."""
    diffusion, taxis = jax.vmap(medium.equation.diffusion), jax.vmap(medium.equation.taxis)
    flux = (diffusion(left.u, left.w) + diffusion(right.u, right.w)) * (left.u - right.u)
    if medium.equation.has_taxis:
        sides = taxis(left.u, left.w), taxis(right.u, right.w), left.w, right.w
        for a, b, w_left, w_right in zip(*sides, strict=True):
            flux += (a + b) * (w_right - w_left)
    return flux * (0.5 / domain.dx)


def _escape(medium: Medium, domain: Domain, field: Field) -> tuple[jax.Array, jax.Array]:
    """The last cell that lies wholly behind the Stefan boundary, and the flux out of it."""
    cells = jnp.floor((field.boundary - domain.x[0]) / domain.dx - 0.5).astype(int)
    last = jnp.clip(cells, 0, len(field.u) - 1)
    u, w = field.u[last], [each[last] for each in field.w]
    distance = jnp.maximum(field.boundary - domain.x[last], domain.dx / 2)
    return last, medium.equation.diffusion(*medium.confine(jnp.maximum(u, 0) / 2, w)) * u / distance


def _stable_step(
    medium: Medium, domain: Domain, field: Field, diffusivity: jax.Array, rate: jax.Array
) -> jax.Array:
    """Within the limits of diffusion, reaction, taxis and the boundary, with room to change."""
    equation, dx = medium.equation, domain.dx
    diffusivity = jnp.maximum(diffusivity, jnp.max(_each(medium, equation.diffusion, *field[:2])))
    nudged = (_each(medium, equation.reaction, field.u + by, field.w) for by in (0.02, 0))
    rate = jnp.maximum(rate, jnp.max(jnp.abs(next(nudged) - next(nudged))) / 0.02)
    pace = 2.5 * diffusivity / dx**2 + 2 * rate
    if equation.has_taxis:
        u = jnp.maximum(field.u, 1e-6)
        for taxis, w in zip(_each(medium, equation.taxis, u, field.w), field.w, strict=True):
            pace += 4 * jnp.max(jnp.abs((taxis / u)[1:] * jnp.diff(w))) / dx**2
    if equation.has_stefan:
        pace += 4 * jnp.abs(equation.stefan * _escape(medium, domain, field)[1]) / dx
    return 1 / pace.astype(float)
