"""Find the orbit that connects the two states, or say why there is none."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.numerics.newton import Evaluation, Root, RootProblem, find_root
from jaxwave.numerics.roots import Bracket
from jaxwave.numerics.trees import select
from jaxwave.numerics.types import Flag, Integer, Scalar
from jaxwave.phase import escape, matching
from jaxwave.phase.problem import Problem
from jaxwave.phase.shot import Aim, Ending
from jaxwave.status import Status, first_failure

# Which orbit a pulled front follows decides its status and profile, but not its speed.
_PULLED_TOLERANCE = 2e-3
# Of the typical flux: the rounding that a shot gathers.
_SHOT_ROUNDING = 3e-12
# Of the speed: a second search starts this far past the first, which its loose shots can tell.
_BEYOND = 1e-3
# A few roundings in the speed itself.
_SPEED_ROUNDING = 8 * jnp.finfo(float).eps


class Connection(NamedTuple):
    """The unknown that connects and its speed, each with an absolute error."""

    unknown: Scalar
    unknown_error: Scalar
    speed: Scalar
    error: Scalar
    code: Integer
    pulled: Flag
    landmark: Float[Array, " species"]


def shoot(problem: Problem, aim: Aim) -> Evaluation:
    return (escape if problem.equation.resident_count else matching).shoot(problem, aim)


def connect(problem: Problem, tolerance: float) -> Connection:
    """The root in the unknown of a shot's miss, to a relative `tolerance` in the speed.

    With residents, a search may end on a front that stops at an intermediate state. A faster orbit
    passes that state and may still fall short of the rear, so a second search looks beyond.
    """
    family = problem.family
    whole = Bracket(family.lowest[0], jnp.full((), jnp.inf, float))
    guess = jnp.where(problem.resolved, family.guess, jnp.nan)
    if not problem.equation.resident_count:
        return _search(problem, tolerance, guess, whole)

    def search(state: tuple) -> tuple:
        is_first, guess, domain, before = state
        found = _search(problem, tolerance, guess, domain)
        t, retreats = found.unknown, (found.speed < 0) & (found.unknown < 0)
        margin = _BEYOND * family.size(t) + found.unknown_error
        splits = is_first & (found.code == Status.SPLIT_FRONT)
        guess = jnp.where(splits, t + jnp.where(retreats, -margin, margin), jnp.nan)
        found = select(is_first | (found.code == Status.OK), found, before)
        return False, guess, domain.narrowed(t, above_root=retreats), found

    zero, blank = jnp.zeros(()), Ending.blank(problem.equation)
    unknown = Connection(zero, zero, zero, zero, blank.code, zero > 0, blank.landmark)
    start = (True, guess, whole, unknown)
    return jax.lax.while_loop(lambda state: state[0] | jnp.isfinite(state[1]), search, start)[-1]


def _search(problem: Problem, tolerance: float, guess: Scalar, domain: Bracket) -> Connection:
    family, blank = problem.family, Ending.blank(problem.equation)
    root = find_root(_Miss(problem, jnp.asarray(tolerance)), guess, domain, blank, family.lowest[1])
    speed, above = (problem.trial(root.value + error, {}).speed for error in (0.0, root.error))
    code = first_failure(
        (~problem.resolved, Status.UNRESOLVED),
        (jnp.isnan(root.value) & (root.steps > 0), Status.NO_MONOTONE_FRONT),
        (root.jumps & (root.last.aux.code == Status.OK), root.last.aux.obstacle),
        (True, orbit_status(problem, speed, root)),
    )
    pulled = family.can_pull & (root.value <= root.error)
    error = jnp.abs(above - speed) + _SPEED_ROUNDING * jnp.abs(speed)
    return Connection(root.value, root.error, speed, error, code, pulled, root.last.aux.landmark)


def orbit_status(problem: Problem, speed: Scalar, root: Root) -> Integer:
    """Whether a search ended, and on an orbit that is a front."""
    ending = root.last.aux
    end = (
        escape.end_status(problem, speed, ending) if problem.equation.resident_count else Status.OK
    )
    return first_failure(
        (~root.converged & ~root.jumps, Status.NOT_CONVERGED),
        (ending.code != Status.OK, ending.code),
        (True, end),
    )


class _Miss(RootProblem):
    problem: Problem
    tolerance: Scalar

    def evaluate(self, x: Scalar, tolerance: Scalar) -> Evaluation:
        return shoot(self.problem, self.problem.aim(x, tolerance))

    def size(self, x: Scalar) -> Scalar:
        return self.problem.family.size(x)

    def restrain(self, x: Scalar, proposal: Scalar) -> Scalar:
        return self.problem.family.restrain(x, proposal)

    def goal(self, x: Scalar) -> Scalar:
        family = self.problem.family
        # Taxis can turn an orbit back late, which only an accurate one lives to see.
        pulled = family.can_pull & (x < 0) & (not self.problem.equation.has_taxis)
        room = jnp.where(pulled, jnp.minimum(-x, x - family.lowest[0]), 0)
        least = _PULLED_TOLERANCE * room + _SHOT_ROUNDING * family.scale
        return jnp.maximum(self.tolerance * self.size(x), least)
