"""A simulation on three grids, continued and remeshed until the front's speed is known."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.numerics.trees import select
from jaxwave.pde import mesh
from jaxwave.pde.estimate import Estimate, estimate, scale
from jaxwave.pde.medium import Medium
from jaxwave.pde.mesh import STEEP, Grids, Profile
from jaxwave.pde.stepper import State, advance
from jaxwave.status import Status

MAX_STEPS = 600
# A mesh is renewed after this many steps, or if it proves too coarse.
_STEPS_PER_MESH = 70
_MAX_REFINEMENTS = 3
_FIRST_STEP = 4e-3
_SHORTEST_STEP = 1e-14
_GROWTH = 1.7
_EARLIEST_END = 1e3
_LATEST_END = 1e10


class Progress(NamedTuple):
    """`track` has a row for each step: the time and the position of the front.

    `history`, if kept, has for each step the values and the cell widths of the finest grid.
    """

    time: jax.Array
    position: jax.Array
    tries: jax.Array
    steps: jax.Array
    track: jax.Array
    history: jax.Array | None


class Leg(NamedTuple):
    """The time loop on one mesh.

    `lags` is what each grid's speed has yet to gain if it approaches its limit like 1 / t, and
    `unrest` is the largest recent lag.
    """

    state: State
    step: jax.Array
    lags: jax.Array
    unrest: jax.Array
    progress: Progress


class Run(NamedTuple):
    front: Profile
    found: Estimate
    progress: Progress
    refinements: jax.Array


def run(
    medium: Medium,
    stepped: Medium,
    grids: Grids,
    front: Profile,
    outflow: jax.Array,
    tolerance: float,
    *,
    wanted: jax.Array,
    keep_history: bool,
) -> Run:
    """Follow `front`; `stepped` is the medium in the working precision. Skip unless `wanted`."""
    dtype = stepped.rate.dtype

    def unfinished(now: Run) -> jax.Array:
        code, progress = now.found.code, now.progress
        failed = (code == Status.UNRESOLVED) | (code == Status.NOT_SETTLED)
        room = (progress.tries < MAX_STEPS - _STEPS_PER_MESH) & (progress.time < _LATEST_END)
        return wanted & failed & room & (now.refinements <= _MAX_REFINEMENTS)

    def refine(now: Run) -> Run:
        values, widths, tracked = mesh.remesh(medium, grids, now.front)
        state = State.at_rest(values.astype(dtype), widths.astype(dtype), now.found.speed)
        # Under vmap this also runs for points that are done, which must not hold up the rest.
        leg = _settle(
            stepped, grids, tracked, outflow, state, now.progress, tolerance, unfinished(now)
        )
        front = mesh.finest_profile(grids, leg.state.values, leg.state.widths)
        speeds = (leg.state.speeds + leg.lags).astype(float)
        last_mesh = now.refinements == _MAX_REFINEMENTS
        found = estimate(medium, front, speeds, leg.unrest, outflow, tolerance, dtype, last_mesh)
        spent = jnp.where(leg.step > _SHORTEST_STEP, found.code == Status.UNRESOLVED, 2)
        return Run(front, found, leg.progress, now.refinements + spent)

    zero, none = jnp.zeros((), dtype), jnp.zeros((), int)
    track = jnp.full((MAX_STEPS + 1, 2), jnp.nan, dtype)
    shape = (MAX_STEPS + 1, len(front.values) + 1, len(front.z))
    history = jnp.zeros(shape, dtype) if keep_history else None
    unsettled = jnp.int32(Status.NOT_SETTLED)
    guess = Estimate(jnp.asarray(STEEP), jnp.asarray(jnp.inf), unsettled, jnp.zeros(3))
    first = Run(front, guess, Progress(zero, zero, none, none, track, history), none)
    return jax.lax.while_loop(unfinished, refine, _batched_like(wanted, first))


def _settle(
    medium: Medium,
    grids: Grids,
    tracked: jax.Array,
    outflow: jax.Array,
    state: State,
    progress: Progress,
    tolerance: float,
    wanted: jax.Array,
) -> Leg:
    """Step until the lag is a small part of the tolerance. `unrest` is infinite if cut short."""
    dtype = state.values.dtype
    # A pulled front runs about 1e-4 too fast, and looks steady, until its tail fills the window.
    filled = min(grids.tail**2, _LATEST_END / 100)
    earliest = jnp.maximum(filled if tolerance < 1e-3 else _EARLIEST_END, 4 * progress.time)

    def unfinished(now: Leg) -> jax.Array:
        time, tries = now.progress.time, now.progress.tries
        settled = (time >= earliest) & (now.unrest <= tolerance / 5 * scale(now.state.speeds[-1]))
        alive = (tries < progress.tries + _STEPS_PER_MESH) & (time < _LATEST_END)
        return wanted & alive & ~settled & (now.step > _SHORTEST_STEP)

    def attempt(now: Leg) -> Leg:
        state, excess = advance(medium, grids, tracked, outflow.astype(dtype), now.state, now.step)
        excess = jnp.where(jnp.isnan(excess), 1e3, excess)
        before = now.progress
        lags = (state.speeds - now.state.speeds) * before.time / now.step
        unrest = jnp.maximum(jnp.max(jnp.abs(lags)), jnp.minimum(now.unrest, 1) / 2)
        # The speed before the first step is only a guess.
        earlier = jnp.where(before.steps == 0, state.speeds, now.state.speeds)[-1]
        moved = before._replace(
            time=before.time + now.step,
            position=before.position + now.step * (state.speeds[-1] + earlier) / 2,
            steps=before.steps + 1,
        )
        taken = Leg(state, now.step, lags, unrest, moved)
        after = select(excess < 1.4, taken, now)
        return after._replace(
            step=now.step * jnp.clip(0.9 / excess, 0.01, _GROWTH),
            progress=_record(grids, after.state, after.progress._replace(tries=before.tries + 1)),
        )

    step, endless = jnp.asarray(_FIRST_STEP, dtype), jnp.asarray(jnp.inf, dtype)
    first = Leg(state, step, jnp.zeros(3, dtype), endless, _record(grids, state, progress))
    last = jax.lax.while_loop(unfinished, attempt, _batched_like(wanted, first))
    return last._replace(unrest=jnp.where(last.progress.time >= earliest, last.unrest, endless))


def _record(grids: Grids, state: State, progress: Progress) -> Progress:
    row, history = progress.steps, progress.history
    if history is not None:
        widths = jnp.pad(state.widths[grids.finest], (0, 1))
        history = history.at[row].set(jnp.vstack([state.values[:, grids.finest], widths]))
    track = progress.track.at[row].set(jnp.stack([progress.time, progress.position]))
    return progress._replace(track=track, history=history)


def _batched_like(flag: jax.Array, tree: Any) -> Any:
    """The same values. Without this, vmap traces a loop again for each one that it has to batch."""
    return jax.tree.map(lambda leaf: jnp.where(flag, leaf, leaf), tree)
