"""The root in c of J(c, φ) = 0, and the exponent β whose root is highest.

J is linear in c² when there are no residents, so both searches work in c².
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.numerics.trees import select

SURVEY, REFINE, CONFIRM = range(3)

_EXPONENTS = np.array([0.3, 0.6, 0.9, 1.2, 1.45, 1.7, 1.87, 2.0])
_SLOWEST = 1e-5  # of the typical speed: below it, a root counts as none
_ROOT_STEPS = 40
_REFINEMENTS = 40


class Gap(NamedTuple):
    """A positive multiple of J, with its partial derivatives. NaN where it could not be found."""

    value: jax.Array
    by_speed: jax.Array
    by_exponent: jax.Array


class Root(NamedTuple):
    """c² at the root and its derivative in β; `gap` and `state` are of the last evaluation.

    If the root lies below all that was tried, down to `reached`, then `square` is extrapolated and
    `found` is false. It is −∞ if the search failed.
    """

    square: jax.Array
    slope: jax.Array
    found: jax.Array
    reached: jax.Array
    gap: Gap
    state: Any


class Best(NamedTuple):
    """`change` is how far the confirming evaluation moved the speed."""

    exponent: jax.Array
    speed: jax.Array
    change: jax.Array
    converged: jax.Array
    no_root: jax.Array
    complete: jax.Array
    gap: Gap
    state: Any


def find_root(
    evaluate: Callable[[Any, jax.Array], tuple[Gap, Any]],
    state: Any,
    square: jax.Array,
    floor: jax.Array,
    tolerance: jax.Array | float,
    patience: int,
) -> Root:
    """Bracketed Newton steps in c². `evaluate(state, c)` may fail `patience` times.

    A failure counts as too low a speed, since the coupling weakens as c grows.
    """

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, failures, _, square, low, high, root = carry
        speed = jnp.sqrt(square)
        gap, state = evaluate(root.state, speed)
        failed = ~jnp.isfinite(gap.value + gap.by_speed)
        rising = ~failed & (gap.by_speed > 0)
        above = ~failed & (gap.value > 0)
        low, high = jnp.where(above, low, square), jnp.where(above, square, high)
        newton = square - 2 * speed * gap.value / gap.by_speed
        found = rising & (jnp.abs(newton - square) <= tolerance * square)
        below_floor = above & (square <= floor)
        lowest = jnp.maximum(square / 6, floor)
        trial = jnp.clip(
            jnp.where(rising, newton, jnp.where(above, 0, 2 * square)), lowest, 9 * square
        )
        trial = jnp.where((trial > low) & (trial < high), trial, jnp.sqrt(low * high))
        estimate = jnp.where(rising, newton, 0.0)
        slope = jnp.where(rising, -2 * speed * gap.by_exponent / gap.by_speed, 0.0)
        hopeless = above & (estimate <= 0)
        estimate = jnp.where(found | below_floor | hopeless, estimate, -jnp.inf)
        # With no root in sight, the descent simply ends where the coupling gets too strong.
        gave_out = failed & jnp.isfinite(root.square)
        root = select(gave_out, root, Root(estimate, slope, found, square, gap, state))
        failures += failed
        done = found | below_floor | gave_out | (failures > patience) | ~jnp.isfinite(trial)
        return count + 1, failures, done | (count >= _ROOT_STEPS), trial, low, high, root

    zero, no = jnp.zeros(()), jnp.array(False)
    root = Root(zero - jnp.inf, zero, no, zero, Gap(zero, zero, zero), state)
    start = (0, 0, no, jnp.maximum(square, floor), zero, zero + jnp.inf, root)
    return jax.lax.while_loop(lambda carry: ~carry[2], step, start)[-1]


def lowest_square(typical_speed: jax.Array) -> jax.Array:
    return (_SLOWEST * typical_speed) ** 2


class _Climb(NamedTuple):
    """The next exponent to try with a guess of c² there, and what is known around it."""

    exponent: jax.Array
    square: jax.Array
    low: jax.Array
    high: jax.Array
    last_exponent: jax.Array
    last_slope: jax.Array
    done: jax.Array


class _Search(NamedTuple):
    turn: jax.Array
    level: jax.Array
    climb: _Climb
    squares: jax.Array
    slopes: jax.Array
    best_exponent: jax.Array
    best_square: jax.Array
    root: Root


def best_exponent(
    evaluate: Callable[[Any, jax.Array, jax.Array, jax.Array], tuple[Gap, Any]],
    state: Any,
    typical_speed: jax.Array,
    patience: int,
    least: jax.Array | float = 0.0,
) -> Best:
    """Maximise the root over least < β ≤ 2, given `evaluate(state, c, β, level)`.

    The root need not be concave in β. A survey of the interval picks the highest hump, secant
    steps on the gradient climb it, and the top competes with β = 2. One loop does all of this,
    so that `evaluate` is compiled once.
    """
    exponents = 2 - (2 - _EXPONENTS) * (1 - jnp.asarray(least) / 2)
    last = len(_EXPONENTS) - 1
    lowest = lowest_square(typical_speed)

    def step(search: _Search) -> _Search:
        turn, level, climb = search.turn, search.level, search.climb
        surveying = level == SURVEY
        rough = surveying & (turn < last)
        # There is no need to follow a root far below the best so far.
        floor = jnp.maximum(0.5 * jnp.max(search.squares), lowest)
        root = find_root(
            lambda state, speed: evaluate(state, speed, climb.exponent, level),
            search.root.state,
            climb.square,
            floor,
            jnp.where(rough, 1e-2, jnp.where(level == CONFIRM, 1e-6, 1e-5)),
            patience,
        )
        here = surveying & (jnp.arange(last + 1) == turn)
        squares = jnp.where(here, root.square, search.squares)
        slopes = jnp.where(here, root.slope, search.slopes)
        better = ~rough & (level != CONFIRM) & root.found & (root.square > search.best_square)
        exponent = jnp.where(better, climb.exponent, search.best_exponent)
        square = jnp.where(better, root.square, search.best_square)

        onward = exponents[jnp.minimum(turn + 1, last)]
        following = select(
            surveying,
            _highest_hump(exponents, squares, slopes, least),
            _climb(climb, root, exponent),
        )
        following = select(rough, climb._replace(exponent=onward), following)
        guess = root.square + root.slope * (following.exponent - climb.exponent)
        guess = jnp.where(
            root.found, jnp.clip(guess, root.square / 2, 3 * root.square), root.reached
        )
        guess = jnp.where(jnp.isfinite(root.square), guess, climb.square)
        following = following._replace(
            square=jnp.where((turn == last) & (following.square > 0), following.square, guess)
        )
        finished = ~rough & (following.done | (turn >= last + _REFINEMENTS))
        following = select(
            finished, following._replace(exponent=exponent, square=square), following
        )
        following = select(level == CONFIRM, climb, following)
        ahead = jnp.where(rough, SURVEY, jnp.where(finished, CONFIRM, REFINE))
        ahead = jnp.where((level == CONFIRM) | (finished & (square == 0)), CONFIRM + 1, ahead)
        return _Search(turn + 1, ahead, following, squares, slopes, exponent, square, root)

    zero, no = jnp.zeros(()), jnp.array(False)
    start = _Search(
        jnp.array(0),
        jnp.where(typical_speed > 0, SURVEY, CONFIRM + 1),
        _Climb(exponents[0], typical_speed**2 / 4, zero, zero, zero, zero, no),
        jnp.full(last + 1, -jnp.inf, dtype=float),
        jnp.zeros(last + 1),
        zero + 2,
        zero,
        Root(zero, zero, no, zero, Gap(zero, zero, zero), state),
    )
    end = jax.lax.while_loop(lambda search: search.level <= CONFIRM, step, start)
    speed = jnp.sqrt(end.root.square)
    complete = jnp.all(jnp.isfinite(end.squares))
    # A climb that failures brought to a halt on a slope has not found the best exponent.
    slope = end.root.slope * end.best_exponent / end.root.square
    summit = (slope < 0.02) | (end.best_exponent == 2)
    summit &= (slope > -0.02) | (end.best_exponent < least + 1e-3)
    return Best(
        exponent=end.best_exponent,
        speed=speed,
        change=jnp.abs(speed - jnp.sqrt(end.best_square)),
        converged=end.root.found & end.climb.done & (end.best_square > 0) & summit,
        no_root=complete & (end.best_square == 0) & (jnp.max(end.squares) <= lowest),
        complete=complete,
        gap=end.root.gap,
        state=end.root.state,
    )


def _highest_hump(
    exponents: jax.Array, squares: jax.Array, slopes: jax.Array, least: jax.Array | float
) -> _Climb:
    """Where to start the climb: in a cell across which the slope turns, or else at a node."""
    # c² vanishes with β; a parabola through the first node gives its slope there.
    nodes = jnp.concatenate([jnp.zeros(1) + least, exponents])
    first_slope = jnp.where(least == 0, 2 * squares[0] / exponents[0] - slopes[0], 0.0)
    values = jnp.concatenate([jnp.zeros(1), squares])
    slopes = jnp.concatenate([first_slope[None], slopes])
    width, left, right = jnp.diff(nodes), slopes[:-1], slopes[1:]
    turns = (left > 0) & (right < 0) & jnp.isfinite(values[:-1] + values[1:])
    place = jnp.where(turns, left / (left - right), 1.0)
    cubic = values[:-1] + place**2 * (3 - 2 * place) * jnp.diff(values)
    cubic += width * place * (1 - place) * ((1 - place) * left - place * right)
    peak = (values[1:] >= values[:-1]) & (values[1:] > jnp.append(values[2:], jnp.inf))
    # A falling end has a hump before it, even where the node there failed.
    peak = peak.at[-1].set(right[-1] < 0)
    best_end = jnp.maximum(values[:-1], values[1:])
    heights = jnp.where(turns, jnp.maximum(cubic, best_end), jnp.where(peak, values[1:], -jnp.inf))
    cell = jnp.argmax(heights)
    # The slowest fronts have a positive root only at small β, where the survey is blind.
    rootless = jnp.all(squares <= 0) & jnp.isfinite(squares[0])
    place = place.at[0].set(jnp.where(turns[0], place[0], jnp.where(rootless, 0.1, 1.0)))
    # The bracket is wider than the cell because the survey's slopes are rough.
    return _Climb(
        exponent=nodes[cell] + place[cell] * width[cell],
        square=heights[cell],
        low=nodes[jnp.maximum(cell - 1, 0)],
        high=nodes[jnp.minimum(cell + 2, len(exponents))],
        last_exponent=nodes[cell + (place[cell] < 0.5)],
        last_slope=slopes[cell + (place[cell] < 0.5)],
        done=~(heights[cell] > 0) & ~rootless,
    )


def _climb(climb: _Climb, root: Root, best: jax.Array) -> _Climb:
    """A secant step towards zero slope, or a bisection if that leaves the bracket."""
    exponent = climb.exponent
    upward = jnp.where(jnp.isfinite(root.square), root.slope > 0, exponent < best)
    low, high = jnp.where(upward, exponent, climb.low), jnp.where(upward, climb.high, exponent)
    trial = exponent - root.slope * (exponent - climb.last_exponent) / (
        root.slope - climb.last_slope
    )
    trial = jnp.where(root.found & (trial > low) & (trial < high), trial, (low + high) / 2)
    flat = root.found & (jnp.abs(root.slope) * exponent < 2e-5 * root.square)
    narrow = high - low < jnp.where(root.found, 1e-6, 1e-3) * high + 1e-6
    return _Climb(trial, climb.square, low, high, exponent, root.slope, flat | narrow)
