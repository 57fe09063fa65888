"""A safeguarded inexact Newton method, for a function that costs more the better it is known.

Each evaluation is asked only for the accuracy that the next correction can use (Eisenstat and
Walker, SIAM J. Sci. Comput. 17, 16, 1996). A step that leaves the bracket, or fails to shrink,
gives way to bisection. optimistix's Newton has neither a bracket nor a tolerance to pass down.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxwave.numerics.pool import pooled_while
from jaxwave.numerics.roots import Bracket
from jaxwave.numerics.trees import select
from jaxwave.numerics.types import Flag, Integer, Scalar

# Enough to find a bracket and halve it down to rounding.
_MAX_STEPS = 90
# The first evaluation need only show the way; past the tightest, rounding decides.
_LOOSEST, _TIGHTEST = 1e-4, 1e-14
# An estimate of noise may be this much too small.
_NOISE_SAFETY = 3.0
# An end of the bracket is in doubt once evaluations are this much tighter than the one that set it.
_STALE = 100.0
# A bracket this much under the goal, with a correction this much over it, holds a jump.
_JUMP = 30.0
# Within this share of the size, a function is taken to be nearly linear.
_NEAR = 1e-2
# Newton's corrections shrink by this factor at least, once they converge quadratically.
_QUADRATIC = 0.25
# A secant needs corrections that are this many times their noise.
_MEASURABLE = 20.0
# A step must be this much shorter than the last but one, after the first few.
_PROGRESS, _FREE_STEPS = 0.8, 4
# Newton may step this many times further than a blind search for the bracket would.
_TRUST = 3.0
# The contraction to plan for at least, after a Newton step and after any other.
_NEWTON_CONTRACTION, _BLIND_CONTRACTION = 0.03, 0.1
# Two evaluations that differ by this factor in tolerance do not share their errors.
_TIGHTENING = 4.0
# About half of an eighth-order integration's steps answer to its tolerance.
_COST_EXPONENT = 1 / 16


class Evaluation(NamedTuple):
    """What is learnt at x: its side of the root, and Newton's `correction` (or NaN) ± `noise`.

    `cost` orders the points of a batch, and `aux` is the caller's.
    """

    above_root: Flag
    correction: Scalar
    noise: Scalar
    failed: Flag
    cost: Scalar
    aux: Any


class RootProblem(eqx.Module):
    """A function with one change of sign, which may be a jump."""

    @abstractmethod
    def evaluate(self, x: Scalar, tolerance: Scalar) -> Evaluation:
        """The function at x, to an error in the root of about `tolerance` × `size`."""

    @abstractmethod
    def size(self, x: Scalar) -> Scalar:
        """What errors are relative to."""

    @abstractmethod
    def goal(self, x: Scalar) -> Scalar:
        """The absolute error sought."""

    def restrain(self, x: Scalar, proposal: Scalar) -> Scalar:
        """The place to try after x instead of `proposal`, or NaN to give up."""
        return proposal


class Root(NamedTuple):
    """`jumps` says that the bracket closed on a discontinuity, or on an open end of the domain."""

    value: Scalar
    error: Scalar
    converged: Flag
    jumps: Flag
    last: Evaluation
    steps: Integer


class _End(NamedTuple):
    """An end of the bracket, which is only as sure as the `tolerance` at which it was found."""

    place: Scalar
    tolerance: Scalar


class _State(NamedTuple):
    """`moves` are the last two, latest first. `gain` is the most that a correction fell short."""

    root: Root
    ends: tuple[_End, _End]
    tolerance: Scalar
    moves: tuple[Scalar, Scalar]
    gain: Scalar


def find_root(
    problem: RootProblem, guess: Scalar, domain: Bracket, aux: Any, closed_below: Flag | bool
) -> Root:
    """The root in `domain`. If that is `closed_below`, a root under it counts as one at its end.

    The error is the last correction plus its noise. The last evaluation is tighter than the one
    before, so the correction also measures what that one failed to see. `aux` is a template.
    """
    no, zero, nan = jnp.array(False), jnp.zeros(()), jnp.full((), jnp.nan)
    # A closed end is yet to be tried, and an open one is beyond doubt.
    ends = _End(domain.low, jnp.where(closed_below, jnp.inf, zero)), _End(domain.high, zero)
    root = Root(guess, nan, no, no, Evaluation(no, nan, nan, no, zero + 1, aux), jnp.int32(0))
    state = _State(root, ends, zero + _LOOSEST, (zero, zero), zero + 1)
    return pooled_while(_running, _step, _cost, (problem, ends), state).root


def _running(state: _State) -> Flag:
    root = state.root
    ended = root.converged | root.jumps | root.last.failed
    return ~ended & jnp.isfinite(root.value) & (root.steps < _MAX_STEPS)


def _cost(state: _State) -> Scalar:
    return state.root.last.cost


def _step(context: tuple[RootProblem, tuple[_End, _End]], state: _State) -> _State:
    problem, (lowest, highest) = context
    x, tolerance = state.root.value, state.tolerance
    size, goal = problem.size(x), problem.goal(x)
    found = problem.evaluate(x, tolerance)
    above, miss = found.above_root, jnp.abs(found.correction)

    # Only a sign that noise cannot explain narrows the bracket.
    decisive = ~(miss < _NOISE_SAFETY * found.noise + tolerance * size)
    low = select(decisive & ~above, _End(x, tolerance), state.ends[0])
    high = select(decisive & above, _End(x, tolerance), state.ends[1])
    gain = _secant_gain(state, found, size)
    bracket = Bracket(low.place, high.place)
    proposal, is_newton = _propose(state, bracket, found, gain, size, decisive)

    # Before bisecting towards a stale end, drop it and evaluate there again.
    onward = select(above, low, high)
    retry = ~is_newton & (onward.tolerance > _STALE * tolerance)
    ends = select(retry & above, lowest, low), select(retry & ~above, highest, high)
    proposal = problem.restrain(x, jnp.where(retry, onward.place, proposal))

    at_end = decisive & above & (x <= lowest.place)
    worst_gain = jnp.maximum(state.gain, jnp.where(miss < _NEAR**2 * size, gain, 1.0))
    # What a secant adds to the correction is a rough estimate, so it counts twice.
    error = jnp.where(at_end, 0.0, (2 * worst_gain - 1) * (miss + found.noise))
    converged = ~found.failed & (at_end | (error <= goal) & (state.root.steps > 0))
    jumps = ~converged & ~retry & (high.place - low.place < goal / _JUMP) & ~(miss < _JUMP * goal)
    exhausted = ~converged & ~decisive & (tolerance <= _TIGHTEST)

    best = jnp.where(at_end, x, jnp.maximum(x + gain * found.correction, lowest.place))
    value = jnp.where(converged, best, proposal)
    tighter = _next_tolerance(state, found, value - x, is_newton, size, goal)
    cost = found.cost * (tolerance / tighter) ** _COST_EXPONENT
    last = found._replace(failed=found.failed | exhausted, cost=cost)
    root = Root(value, error, converged, jumps, last, state.root.steps + 1)
    return _State(root, ends, tighter, (value - x, state.moves[0]), worst_gain)


def _secant_gain(state: _State, found: Evaluation, size: Scalar) -> Scalar:
    """The factor on Newton's correction: 1, unless convergence near the root is only linear.

    The derivative is then wrong, as beside a jump, and the secant method is applied to the
    corrections themselves (King, BIT 17, 321, 1977).
    """
    before, miss = state.root.last, jnp.abs(found.correction)
    gain = state.moves[0] / (before.correction - found.correction)
    linear = (miss > _QUADRATIC * jnp.abs(before.correction)) & (miss < _NEAR * size)
    measurable = (gain > 0) & (miss > _MEASURABLE * before.noise)
    return jnp.where(linear & measurable, gain, 1.0)


def _propose(
    state: _State, bracket: Bracket, found: Evaluation, gain: Scalar, size: Scalar, decisive: Flag
) -> tuple[Scalar, Flag]:
    """Newton's step if it is safe; else bisection, or doubling steps until there is a bracket."""
    x, step = state.root.value, gain * found.correction
    stride = jnp.maximum(size / 2, 2 * jnp.abs(state.moves[0]))
    outward = x + jnp.where(found.above_root, -stride, stride)
    blind = jnp.where(jnp.isfinite(bracket.middle), bracket.middle, outward)
    shrinks = jnp.abs(step) < _PROGRESS * jnp.abs(state.moves[1])
    safe = bracket.holds(x + step) & (shrinks | ~decisive | (state.root.steps < _FREE_STEPS))
    return jnp.where(safe, x + jnp.clip(step, -_TRUST * stride, _TRUST * stride), blind), safe


def _next_tolerance(
    state: _State, found: Evaluation, move: Scalar, is_newton: Flag, size: Scalar, goal: Scalar
) -> Scalar:
    """The error that the next correction will leave: |move| × contraction², down to the goal."""
    miss, tolerance = jnp.abs(found.correction), state.tolerance
    observed = miss / jnp.where(state.root.steps > 0, jnp.abs(state.root.last.correction), size)
    contraction = jnp.where(is_newton, jnp.fmin(observed, _NEWTON_CONTRACTION), _BLIND_CONTRACTION)
    useful = jnp.abs(move) * contraction**2
    may_be_last = (useful < goal / 2) & (is_newton | (miss < _JUMP * goal))
    # An ill-conditioned root has more noise than the tolerance asked for.
    conditioning = jnp.where(miss < _NEAR * size, jnp.fmax(size, found.noise / tolerance), size)
    loosest = jnp.where(may_be_last, tolerance / _TIGHTENING, tolerance)
    return jnp.clip(jnp.fmin(jnp.maximum(useful, goal / 2) / conditioning, loosest), _TIGHTEST)
