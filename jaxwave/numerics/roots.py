"""Roots of scalar functions: bisection, and Newton's method kept inside a bracket.

optimistix has both, but its Newton has no bracket, and neither takes a batch of brackets.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Points = Float[Array, "*roots"]


class Bracket(NamedTuple):
    """An interval that holds a root, or an array of them."""

    low: Points
    high: Points

    @property
    def middle(self) -> Points:
        return (self.low + self.high) / 2

    def narrowed(self, x: Points, above_root: Bool[Array, "*roots"]) -> "Bracket":
        """The part that is left once it is known on which side of the root x lies."""
        return Bracket(jnp.where(above_root, self.low, x), jnp.where(above_root, x, self.high))

    def holds(self, x: Points) -> Bool[Array, "*roots"]:
        """False for NaN."""
        return (x > self.low) & (x < self.high)

    def safeguard(self, proposal: Points) -> Points:
        """A Newton or secant step if it stays inside, and else bisection (Dekker, 1969)."""
        return jnp.where(self.holds(proposal), proposal, self.middle)


def bisect(
    above_root: Callable[[Points], Bool[Array, "*roots"]], bracket: Bracket, halvings: int
) -> Bracket:
    """The bracket, halved a fixed number of times. It carries no derivative."""

    def halve(_: Array, bracket: Bracket) -> Bracket:
        return bracket.narrowed(bracket.middle, above_root(bracket.middle))

    return jax.lax.fori_loop(0, halvings, halve, jax.lax.stop_gradient(bracket))


def implicit_root(function: Callable[[Points], Points], root: Points) -> Points:
    """`root` of an elementwise function, with the first derivatives that the function implies.

    It is a Newton step of zero length. Where the slope is 0 the root is taken not to move.
    """
    root = jax.lax.stop_gradient(root)
    level, slope = jax.jvp(function, (root,), (jnp.ones_like(root),))
    slope = jax.lax.stop_gradient(slope)
    usable = jnp.isfinite(slope) & (slope != 0) & jnp.isfinite(level)
    shift = jnp.where(usable, jax.lax.stop_gradient(level) - level, 0.0)
    return root + shift / jnp.where(usable, slope, 1.0)
