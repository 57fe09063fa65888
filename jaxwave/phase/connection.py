"""Find the orbit that connects the two states, or say why there is none."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxwave.model.equation import Equation
from jaxwave.numerics.runge_kutta import along
from jaxwave.phase import escape, matching
from jaxwave.phase.problem import Aim, Problem, Shot, trial_at
from jaxwave.phase.search import find_root
from jaxwave.status import Status, first_failure

# Which orbit a pulled front follows decides its status and profile, but not its speed.
_PULLED_TOLERANCE = 2e-3
_ROUNDING = 3e-12
_SLOWEST = 1e-6
_SETTLING_STEPS = 40


class Connection(NamedTuple):
    """The unknown that connects and its speed, each with an absolute error."""

    unknown: jax.Array
    doubt: jax.Array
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
    loose = 10 * tolerance if names else jnp.sqrt(tolerance)
    return Aim(trial, tangents, tolerance * problem.slowness(unknown), loose)


def shoot(problem: Problem, aim: Aim) -> Shot:
    return (escape if problem.equation.resident_count else matching).shoot(problem, aim)


def blank_shot(equation: Equation) -> Shot:
    no, nan, ok = jnp.array(False), jnp.full((), jnp.nan), jnp.int32(Status.OK)
    landmark = jnp.zeros(1 + equation.resident_count)
    return Shot(no, nan, nan, jnp.zeros(0), no, ok, ok, landmark, jnp.ones(()))


def connect(problem: Problem, tolerance: float) -> Connection:
    equation = problem.equation
    search = _SpeedSearch(problem, jnp.asarray(tolerance))
    root = find_root(search, problem.guess, blank_shot(equation))
    speed, above = (trial_at(problem, root.value + e, {}).speed for e in (0.0, root.error))
    code = first_failure(
        (jnp.isnan(root.value) & (root.shots > 0), Status.NO_MONOTONE_FRONT),
        (~root.converged & ~root.jumps, Status.NOT_CONVERGED),
        (root.shot.code != Status.OK, root.shot.code),
        (root.jumps, root.shot.obstacle),
        (stops_short(equation, speed, root.shot), Status.SPLIT_FRONT),
    )
    pulled = problem.may_be_pulled & (root.value <= root.error)
    error = jnp.abs(above - speed) + 8 * jnp.finfo(float).eps * jnp.abs(speed)
    return Connection(root.value, root.error, speed, error, code, pulled, root.shot.landmark)


class _SpeedSearch(eqx.Module):
    problem: Problem
    tolerance: jax.Array

    @property
    def closed(self) -> jax.Array:
        return self.problem.may_be_pulled & (not self.problem.equation.resident_count)

    @property
    def low(self) -> jax.Array:
        problem = self.problem
        shallowest = jnp.where(problem.may_be_pulled, -2 * jnp.sqrt(problem.growth), -jnp.inf)
        return jnp.where(self.closed | problem.equation.has_stefan, 0.0, shallowest)

    @property
    def high(self) -> jax.Array:
        return jnp.full((), jnp.inf, dtype=float)

    def shoot(self, value: jax.Array, tolerance: jax.Array) -> Shot:
        return shoot(self.problem, aim_at(self.problem, value, tolerance))

    def size(self, value: jax.Array) -> jax.Array:
        return self.problem.size(value)

    def goal(self, value: jax.Array) -> jax.Array:
        # Taxis can turn an orbit back late, which only an accurate one lives to see.
        pulled = self.problem.may_be_pulled & (value < 0) & (not self.problem.equation.has_taxis)
        room = jnp.where(pulled, jnp.minimum(-value, value - self.low), 0)
        rounding = 0.0 if self.problem.equation.has_stefan else _ROUNDING * self.problem.scale
        return jnp.maximum(self.tolerance * self.size(value), _PULLED_TOLERANCE * room + rounding)

    def restrain(self, value: jax.Array, proposal: jax.Array) -> jax.Array:
        problem = self.problem
        if problem.equation.has_stefan:
            hopeless = proposal < 1e-9 * problem.guess
            return jnp.where(hopeless, jnp.nan, jnp.maximum(proposal, value / 8))
        if not problem.equation.resident_count:
            return proposal
        # The steep orbit at c_L decides the regime, so it is not skipped.
        pulled = jnp.where(value > 0, jnp.maximum(proposal, 0), proposal)
        # Residents change at a rate of order 1 / c, so approach c = 0 by stages.
        wary = proposal / value < 1 / 4
        crosses = (jnp.abs(value) < 0.02 * problem.scale) & (proposal / value < -1 / 4)
        proposal = jnp.where(wary & ~crosses, value / 4, proposal)
        proposal = jnp.where(
            wary & (jnp.abs(proposal) < _SLOWEST * problem.scale), jnp.nan, proposal
        )
        return jnp.where(problem.may_be_pulled, pulled, proposal)


def stops_short(equation: Equation, speed: jax.Array, shot: Shot) -> jax.Array:
    """Whether a leg with residents came to rest at a state other than the far end.

    A leg is lost long before slow residents settle, but the kinetics alone show where it is bound.
    """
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
