"""What the bounds need of each kind of leading edge.

Splines and test functions live in y = log((u + 1/κ) / (1 − u)), in which a Stefan front looks like
any other. With no boundary, y is x = logit(u).
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxwave.bounds.families import Placement, TestFunction, shifted, starting_function, unshifted
from jaxwave.edge.coordinate import AHEAD, density
from jaxwave.edge.growth import LEAST_DECAY, Growth, Points
from jaxwave.edge.kinds import StefanBoundary, leading_edge
from jaxwave.model.equation import Equation
from jaxwave.numerics.types import Flag, Scalar

# From x = −log κ: panel edges across the layer in which e^(−κu) falls from 1 to rounding.
_LAYER = np.array([-12, -8, -4, -2, -1, 0, 0.75, 1.5, 2.25, 3, 3.75]) + 1 / 81
# A rate that dies away more slowly than u to this power leaves φ(0) infinite.
_LEAST_POWER = 1e-6


class Ahead(NamedTuple):
    """What lies ahead of the panels adds these to the quotient's two integrals."""

    gain: Scalar
    gain_error: Scalar
    cost: Scalar
    converges: Flag


class TailEnd(eqx.Module):
    """The front goes on to x = −∞."""

    # The knots stop short of the panels, and the first comes half a share further in.
    first_knot = AHEAD + 20
    first_share = 0.5
    # Whether the cost ahead changes with the rate at the edge.
    cost_follows_rate = True

    @property
    def layers(self) -> Float[Array, " layers"]:
        """y where a front is shaped whatever h is."""
        return jnp.zeros(1)

    def edges(self) -> Float[Array, " edges"]:
        return jnp.zeros(0)

    def y(self, x: Points) -> Points:
        return x

    def x(self, y: Points) -> Points:
        return y

    def y_slope(self, x: Points) -> Points:
        return jnp.ones_like(x)

    def member(
        self, name: str, size: int | None, beta: ArrayLike, knots: Placement | None = None
    ) -> TestFunction:
        """The member of a family that has the constant rate `beta` in y."""
        return starting_function(name, size, beta, placement=knots)

    def boundary_cost(self, beta: np.ndarray) -> ArrayLike:
        """φ(0) / κ² for φ = e^(−βy)."""
        return 0.0

    def ahead(self, growth: Growth, rate: Scalar, power: Scalar, log_value: Scalar) -> Ahead:
        """For a function with this rate, d log(rate) / dx and log φ at the start of the panels."""
        decay, weight = 2 - rate, jnp.exp(2 * AHEAD + log_value)
        excess, error = growth.tail(decay)
        converges = decay - jnp.maximum(power, 0.0) > LEAST_DECAY
        gain = weight * (growth.edge / decay + excess)
        return Ahead(gain, weight * error, weight / (decay * rate), converges)

    def upper_limit(self, growth: Growth) -> tuple[ArrayLike, ArrayLike]:
        """(a, b) such that the upper bound is at least a eˢ + b e⁻ˢ, with s taken at the edge."""
        return 1.0, growth.greatest_ahead()


class StefanEnd(eqx.Module):
    """The front starts from y = −log κ, where it has the flux c / κ."""

    kappa: Scalar

    first_share = 0.0
    cost_follows_rate = False

    @property
    def first_knot(self) -> Scalar:
        return -jnp.log(self.kappa)

    @property
    def layers(self) -> Float[Array, " layers"]:
        return self.y(jnp.array([0.0, AHEAD]))

    def edges(self) -> Float[Array, " edges"]:
        return _LAYER - jnp.log(jnp.maximum(jnp.abs(self.kappa), 1.0))

    def y(self, x: Points) -> Points:
        return shifted(x, self.first_knot)

    def x(self, y: Points) -> Points:
        return jnp.maximum(unshifted(y, self.first_knot), AHEAD)

    def y_slope(self, x: Points) -> Points:
        return density(x + jax.nn.softplus(-self.first_knot))

    def member(
        self, name: str, size: int | None, beta: ArrayLike, knots: Placement | None = None
    ) -> TestFunction:
        return starting_function(name, size, beta, placement=knots, stefan=self.kappa)

    def boundary_cost(self, beta: np.ndarray) -> ArrayLike:
        return jnp.exp((2 - beta) * self.first_knot)

    def ahead(self, growth: Growth, rate: Scalar, power: Scalar, log_value: Scalar) -> Ahead:
        cost = jnp.exp(rate / power + log_value) / self.kappa**2
        return Ahead(jnp.zeros(()), jnp.zeros(()), cost, power > _LEAST_POWER)

    def upper_limit(self, growth: Growth) -> tuple[ArrayLike, ArrayLike]:
        return density(-self.first_knot), 0.0


End = TailEnd | StefanEnd


def end_of(equation: Equation) -> End:
    match leading_edge(equation):
        case StefanBoundary() as boundary:
            return StefanEnd(boundary.kappa)
        case _:
            return TailEnd()
