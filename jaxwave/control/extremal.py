"""The state and co-state for a given speed and test function.

The state is stable forwards and the co-state backwards, so no single shot can carry both. Each
segment takes an implicit step of the state from its left end and of the co-state from its right,
and Newton's method matches all the segments at once.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.control.hamiltonian import (
    Setting,
    Site,
    best_control,
    canonical,
    coupled_terms,
    incentive,
)
from jaxwave.control.mesh import (
    ENTRY,
    EXIT,
    GAUSS,
    STAGES,
    STEP,
    Mesh,
    mesh_for,
    sites_of,
    weights_of,
)
from jaxwave.control.scaled import Scales, eliminate, scales_of
from jaxwave.model.equation import Equation
from jaxwave.numerics.trees import select

_UNCOUPLED = -18.0
_NEWTON_STEPS = 160
_STEPS_PER_STRIDE = 10
_WAYPOINT_TOLERANCE = 1e-2
_STIFF = 15.0


class Problem(NamedTuple):
    equation: Equation
    scales: Scales
    mesh: Mesh

    @classmethod
    def of(cls, equation: Equation, parts: int = 1) -> "Problem":
        # Strong taxis puts a corner in the control, and a switch can move with the residents.
        if equation.has_taxis or (equation.has_switches and equation.resident_count):
            parts = 4
        fixed = jax.lax.stop_gradient(equation)
        return cls(fixed, scales_of(fixed), mesh_for(fixed, parts))


class Extremal(NamedTuple):
    """w, Ω and Q, indexed by segment, node and resident, with what they were found for."""

    state: jax.Array
    costate: jax.Array
    control: jax.Array
    setting: Setting
    rates: jax.Array


def uncoupled(problem: Problem, tilt: jax.Array) -> Extremal:
    """Residents too slow to change: the start of the continuation."""
    shape = problem.mesh.nodes.shape
    state = jnp.broadcast_to(problem.equation.far_field, (*shape, problem.equation.resident_count))
    setting = Setting(problem.scales.speed, tilt, jnp.array(_UNCOUPLED, dtype=float))
    rates = jnp.full(shape, 1.5, dtype=float)
    return Extremal(state, jnp.zeros_like(state), setting.speed / rates, setting, rates)


def carried(far_field: jax.Array, extremal: Extremal) -> tuple[jax.Array, jax.Array]:
    """w and Ω at the edges. w starts at the far field; Ω ends at 0, since w is free behind."""
    state = jnp.sum(EXIT[:, None] * extremal.state, axis=1)
    costate = jnp.sum(EXIT[::-1, None] * extremal.costate, axis=1)
    return jnp.vstack([far_field, state]), jnp.vstack([costate, jnp.zeros_like(far_field)])


def follow(
    problem: Problem, start: Extremal, speed: jax.Array, rates: jax.Array, tolerance: Any
) -> tuple[Extremal, jax.Array]:
    """The extremal at full coupling, by continuation from `start`, and whether it was reached.

    If not, the last one found on the way comes back.
    """
    goal = (Setting(speed, start.setting.tilt, jnp.zeros(())), rates)
    if not problem.equation.resident_count:
        return Extremal(start.state, start.costate, speed / rates, *goal), jnp.array(True)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, reached, stride, tries, last_change, anchor, trial = carry
        share = jnp.minimum(reached + stride, 1.0)
        between = jax.tree.map(lambda a, b: b + (1 - share) * (a - b), start[3:], goal)
        trial, change = _newton_step(
            problem, Extremal(trial.state, trial.costate, trial.control, *between)
        )
        solved = change < jnp.where(share < 1, _WAYPOINT_TOLERANCE, tolerance)
        stuck = (tries >= _STEPS_PER_STRIDE) | ((tries >= 3) & (change > last_change))
        failed = ~solved & (stuck | ~jnp.isfinite(change))
        taken = share - reached
        return (
            count + 1,
            jnp.where(solved, share, reached),
            jnp.where(solved, 2 * taken, jnp.where(failed, taken / 3, stride)),
            jnp.where(solved | failed, 0, tries + 1),
            change,
            select(solved, trial, anchor),
            select(failed, anchor, trial),
        )

    def running(carry: tuple[Any, ...]) -> jax.Array:
        count, reached, stride = carry[:3]
        return (reached < 1) & (stride > 3e-3) & (count < _NEWTON_STEPS)

    zero = jnp.zeros(())
    defined = jnp.isfinite(speed + jnp.sum(rates))
    end = jax.lax.while_loop(running, step, (0, zero, zero + defined, 0, zero, start, start))
    return end[5], end[1] >= 1


def _newton_step(problem: Problem, extremal: Extremal) -> tuple[Extremal, jax.Array]:
    """The improved extremal and the relative size of the step."""
    equation, scales, mesh = problem
    count = equation.resident_count
    sites = sites_of(mesh, extremal.rates, weights_of(mesh, extremal.rates))

    slopes, jacobians, controls, steering = jax.vmap(
        jax.vmap(partial(_linearised, problem, extremal.setting))
    )(sites, mesh.measure / GAUSS.weights, extremal.state, extremal.costate, extremal.control)
    forward, backward = np.diag(np.repeat([1, 0], count)), np.diag(np.repeat([0, 1], count))
    step = np.kron(STEP, forward) + np.kron(STEP[::-1, ::-1], backward)
    entry = np.kron(ENTRY[:, None], forward) + np.kron(ENTRY[::-1, None], backward)
    leave = np.kron(EXIT[None], forward) + np.kron(EXIT[None, ::-1], backward)
    both = jnp.concatenate([extremal.state, extremal.costate], axis=-1)
    states, costates = carried(equation.far_field, extremal)
    entering = jnp.hstack([states[:-1], costates[1:]])
    widths = mesh.widths[:, None]
    defects = (
        widths * slopes.reshape(len(widths), -1)
        + entering @ entry.T
        - both.reshape(len(widths), -1) @ step.T
    )

    def respond(width: jax.Array, jacobian: jax.Array, defect: jax.Array) -> jax.Array:
        """A segment's change, as an affine function of the changes that enter it."""
        blocks = jacobian[:, :, None, :] * np.eye(STAGES)[:, None, :, None]
        matrix = step - width * blocks.reshape(step.shape)
        return eliminate(jnp.hstack([matrix, entry, defect[:, None]]))

    responses = jax.vmap(respond)(widths, jacobians, defects)
    changes = _match(_product(leave, responses), count)
    change = _product(responses, changes[..., None]).reshape(both.shape)

    sizes = jnp.maximum(scales.sizes, jnp.max(jnp.abs(extremal.state), axis=(0, 1)))
    # Far behind, the weight is too small for anything there to matter.
    importance = jax.nn.sigmoid(-sites.x)[..., None]
    cosizes = jnp.max(importance**2 * jnp.abs(extremal.costate), axis=(0, 1))
    cosizes += extremal.setting.speed**2 / sizes
    state_change, costate_change = jnp.split(change, 2, axis=-1)
    growth = steering[..., -1] + jnp.sum(steering[..., :-1] * change, axis=-1)
    size = jnp.max(
        jnp.abs(state_change) * importance / sizes
        + jnp.abs(costate_change) * importance**2 / cosizes
        + jnp.abs(growth * sites.weight)[..., None] * importance**2 / 4
    )
    return extremal._replace(
        state=extremal.state + jnp.clip(state_change, -sizes / 2, sizes / 2),
        costate=extremal.costate + costate_change,
        # The residents' slopes are linear in 1 / Q.
        control=controls / jnp.clip(1 - growth, 0.3, 3.0),
    ), size


def _linearised(
    problem: Problem,
    setting: Setting,
    site: Site,
    width: jax.Array,
    w: jax.Array,
    costate: jax.Array,
    control: jax.Array,
) -> tuple[jax.Array, ...]:
    """At one node: the slopes (Ω's taken backwards), their Jacobian in (w, Ω), Q, and δQ / Q.

    The last is an affine function of (δw, δΩ).
    """
    equation, count = problem.equation, len(w)
    lifted = jnp.maximum(w, problem.scales.floors)
    terms = coupled_terms(equation, setting, site.x, lifted)
    # Where B < 0 the root is like √A, too steep to jump to: it converges along with the rest.
    steep = incentive(terms, setting, site) < 0
    control = jnp.where(steep, control, best_control(terms, setting, site, costate))

    def equations(unknowns: jax.Array) -> jax.Array:
        w, costate, factor = unknowns[:count], unknowns[count:-1], unknowns[-1]
        found = canonical(equation, setting, site, w, costate, control * factor)
        return jnp.hstack([found.motion, -found.comotion, found.imbalance * factor])

    values, linear = jax.linearize(equations, jnp.hstack([lifted, costate, 1.0]))
    jacobian = jax.vmap(linear, out_axes=1)(jnp.eye(2 * count + 1))
    # A resident that has all but vanished follows its own equation and steers nothing else: its
    # powers have no useful derivatives there.
    vanished = jnp.append(
        w - problem.scales.floors < 1e-9 * problem.scales.sizes, jnp.zeros(count + 1, bool)
    )
    jacobian = jnp.where(vanished & ~np.eye(2 * count + 1, dtype=bool), 0.0, jacobian)
    values = values.at[:count].add(jnp.diagonal(jacobian)[:count] * (w - lifted))
    affine = jnp.hstack([jacobian[:, :-1], values[:, None]])
    # A stiff resident is at its equilibrium whatever the control does. Letting it steer within a
    # step would only amplify its transients.
    stiff = -jnp.diagonal(jacobian)[:count] * width > _STIFF
    steering = jnp.where(jnp.hstack([stiff, stiff, False]), 0.0, -affine[-1] / jacobian[-1, -1])
    affine = affine[:-1] + jacobian[:-1, -1:] * steering
    return affine[:, -1], affine[:, :-1], control, steering


def _match(passages: jax.Array, count: int) -> jax.Array:
    """The changes (δw at its left end, δΩ at its right, 1) that enter each segment.

    `passages` maps those to (δw at the right end, δΩ at the left). A Riccati sweep from the rear
    expresses δΩ through δw, and a sweep from the front then finds δw.
    """
    identity = np.eye(count + 1)

    def backwards(relation: jax.Array, passage: jax.Array) -> tuple[jax.Array, Any]:
        # Here, δΩ = relation @ (δw, 1) at the right end.
        direct = jnp.hstack([passage[:, :count], passage[:, -1:]])
        reflected = _product(passage[:, count:-1], relation)
        right = direct[:count] + reflected[:count, -1:] * identity[-1]
        onward = eliminate(jnp.hstack([identity[:-1, :-1] - reflected[:count, :-1], right]))
        onward = jnp.vstack([onward, identity[-1]])
        return direct[count:] + _product(reflected[count:], onward), (onward, relation)

    def forwards(left: jax.Array, onward: jax.Array) -> tuple[jax.Array, Any]:
        right = _product(onward, left)
        return right, (left, right)

    _, (onwards, relations) = jax.lax.scan(
        backwards, jnp.zeros((count, count + 1)), passages, reverse=True
    )
    _, (lefts, rights) = jax.lax.scan(forwards, jnp.asarray(identity[:, -1:]), onwards)
    return jnp.concatenate([lefts[:, :-1], _product(relations, rights), lefts[:, -1:]], axis=1)[
        ..., 0
    ]


def _product(a: Any, b: Any) -> jax.Array:
    """a @ b in a form that XLA fuses, which for tiny matrices is much the faster."""
    return jnp.sum(a[..., None] * b[..., None, :, :], axis=-2)
