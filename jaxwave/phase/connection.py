"""Find the orbit that connects the two states, or say why there is none."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.model.equation import Equation
from jaxwave.phase import escape, matching
from jaxwave.phase.problem import Aim, Problem, Shot, trial_at
from jaxwave.phase.search import Range, find_root
from jaxwave.phase.stepper import along
from jaxwave.status import Status, first_failure

# Which orbit a pulled front follows decides its status and profile, but not its speed.
_PULLED_TOLERANCE = 1e-6
_SLOWEST = 1e-6
_SETTLING_STEPS = 40


class Connection(NamedTuple):
    """The unknown that connects, its speed with an absolute error, and the shot's landmark."""

    unknown: jax.Array
    speed: jax.Array
    error: jax.Array
    code: jax.Array
    pulled: jax.Array
    landmark: jax.Array


def aim_at(
    problem: Problem, unknown: jax.Array, tolerance: jax.Array | float, names: tuple[str, ...] = ()
) -> Aim:
    """A shot's input, with a direction for the unknown and one for each parameter named."""
    parameters = {name: problem.equation.parameters[name] for name in names}
    basis = jnp.eye(1 + len(names))
    directions = (
        basis[0] * problem.size(unknown),
        {name: basis[1 + i] for i, name in enumerate(names)},
    )
    trial, tangents = along(
        lambda *point: trial_at(problem, *point), (unknown, parameters), directions
    )
    tolerance = jnp.asarray(tolerance, dtype=float)
    return Aim(trial, tangents, tolerance, 10 * tolerance if names else jnp.sqrt(tolerance))


def shoot(problem: Problem, aim: Aim) -> Shot:
    return (escape if problem.equation.resident_count else matching).shoot(problem, aim)


def blank_shot(equation: Equation) -> Shot:
    no, nan = jnp.array(False), jnp.full((), jnp.nan)
    landmark = jnp.zeros(1 + equation.resident_count)
    return Shot(no, nan, nan, jnp.zeros(0), no, jnp.int32(Status.OK), landmark)


def connect(problem: Problem, tolerance: float) -> Connection:
    equation = problem.equation
    root = find_root(
        lambda unknown, accuracy: shoot(problem, aim_at(problem, unknown, accuracy)),
        _first_guess(problem),
        _range(problem, tolerance),
        blank_shot(equation),
    )
    speed, above = (trial_at(problem, root.value + e, {}).speed for e in (0.0, root.error))
    no_front = Status.NO_MONOTONE_FRONT if equation.resident_count else Status.SPLIT_FRONT
    code = first_failure(
        (jnp.isnan(root.value) & (root.count > 0), Status.NO_MONOTONE_FRONT),
        (~root.converged & ~root.jumps, Status.NOT_CONVERGED),
        (root.shot.code != Status.OK, root.shot.code),
        (root.jumps, no_front),
        (stops_short(problem, speed, root.shot), Status.SPLIT_FRONT),
    )
    pulled = problem.may_be_pulled & (root.value <= root.error)
    error = jnp.abs(above - speed) + 8 * jnp.finfo(float).eps * jnp.abs(speed)
    return Connection(root.value, speed, error, code, pulled, root.shot.landmark)


def _first_guess(problem: Problem) -> jax.Array:
    if not problem.equation.resident_count or problem.equation.has_stefan:
        return problem.guess
    # Residents can allow both an advance and a retreat, and the far field asks about the advance.
    return jnp.where(problem.may_be_pulled, problem.guess, jnp.fmax(problem.guess, problem.scale))


def _range(problem: Problem, tolerance: float) -> Range:
    equation, infinity = problem.equation, jnp.full((), jnp.inf)
    closed = problem.may_be_pulled & (not equation.resident_count)

    def goal(unknown: jax.Array) -> jax.Array:
        pulled = problem.may_be_pulled & (unknown < -1e-3 * problem.size(unknown))
        return jnp.where(pulled, max(tolerance, _PULLED_TOLERANCE), tolerance)

    def restrain(unknown: jax.Array, proposal: jax.Array) -> jax.Array:
        """Keep off the unknowns at which a shot is singular, and give NaN where no front is left."""
        if equation.has_stefan:
            hopeless = proposal < 1e-9 * problem.guess
            return jnp.where(hopeless, jnp.nan, jnp.maximum(proposal, unknown / 8))
        if not equation.resident_count:
            return proposal
        # Residents change at a rate of order 1 / c, so approach c = 0 by stages.
        wary = ~problem.may_be_pulled & (proposal / unknown < 1 / 4)
        crosses = (jnp.abs(unknown) < 0.02 * problem.scale) & (proposal / unknown < -1 / 4)
        proposal = jnp.where(wary & ~crosses, unknown / 4, proposal)
        return jnp.where(wary & (jnp.abs(proposal) < _SLOWEST * problem.scale), jnp.nan, proposal)

    low = jnp.where(closed | equation.has_stefan, 0.0, -infinity)
    return Range(low, infinity, closed, problem.size, goal, restrain)


def stops_short(problem: Problem, speed: jax.Array, shot: Shot) -> jax.Array:
    """Whether a leg with residents came to rest at a state other than the far end.

    A leg is lost long before slow residents settle, but the kinetics alone show where it is bound.
    """
    equation = problem.equation
    if not equation.resident_count:
        return jnp.array(False)

    def rates(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        u, *w = state
        return equation.reaction(u, w), *equation.resident_rates(u, w)

    def relax(step: jax.Array, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        # Each species in turn takes an implicit step, held short while it is still growing.
        for i in range(len(state)):
            unit = tuple(jnp.asarray(float(i == j)) for j in range(len(state)))
            rate, slope = (each[i] for each in jax.jvp(rates, (state,), (unit,)))
            damping = jnp.maximum(pace * 0.5**step, 2 * slope)
            state = (*state[:i], state[i] + rate / (damping - slope), *state[i + 1 :])
        return state

    pace = 4 * equation.scales()[1]
    u = jax.lax.fori_loop(0, _SETTLING_STEPS, relax, tuple(shot.landmark))[0]
    short = jnp.abs(u - (speed >= 0)) > 1e-2
    return short & ((speed >= 0) | (not equation.has_stefan))
