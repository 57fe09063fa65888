"""The paper's F(β) = β ∫ h ((1 − u) / u)^β du / B(2 − β, 2 + β), and its greatest value.

The part of the integral that diverges at β = 2 is that of h = k u (1 − u), which gives βk. So

    F = βk + W(β) R(β),    W = β / B(2 − β, 2 + β),
    R = ∫ (h / u − k (1 − u)) (1 − u)³ exp((2 − β) x) dx.
"""

from abc import abstractmethod
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Chebyshev, Polynomial

from jaxwave.bounds.mesh import FINE, Mesh
from jaxwave.edge.coordinate import AHEAD, density
from jaxwave.edge.growth import LEAST_DECAY, Growth, finite_edge_growth, plain_growth
from jaxwave.model.equation import Equation
from jaxwave.numerics.maxima import Sample, highest_peaks
from jaxwave.numerics.quadrature import AtNodes
from jaxwave.numerics.types import Integer, Scalar

# A NumPy array of β is a constant, whose weights are worked out while tracing.
Betas = Float[Array, " betas"] | np.ndarray

# Chebyshev points, since F changes fastest towards the ends.
_SCAN = 1 - np.cos(np.linspace(0, np.pi, 33))
# The relative rounding in a sum of a few hundred terms.
_ROUNDING = 5e-15
# A polynomial of this degree gives W to rounding.
_WEIGHT_DEGREE = 19
# The double-exponential rule has x = scale · sinh t, and reaches from about AHEAD to x = 20. The
# offset keeps u = ½ off its nodes.
_QUICK_SCALE, _QUICK_STEP, _QUICK_PLACES = 2.6, 0.07, np.arange(-72, 40) + 0.37
_QUICK_NODES = _QUICK_SCALE * np.sinh(_QUICK_STEP * _QUICK_PLACES)
_QUICK_WEIGHTS = _QUICK_SCALE * np.cosh(_QUICK_STEP * _QUICK_PLACES) * _QUICK_STEP


def _reduced_weight() -> np.ndarray:
    """W / (β (2 − β)), which is entire, and two derivatives, as polynomials in β − 1."""

    def reduced(t: np.ndarray) -> np.ndarray:
        # sinc(t) / (1 − t²), in whichever of two forms is further from 0 / 0.
        nearer = np.minimum(np.abs(t), 1 - np.abs(t))
        return 6 * np.sinc(nearer) / ((1 - nearer) * (1 + np.abs(t)) * (2 + t))

    polynomial = Chebyshev.interpolate(reduced, _WEIGHT_DEGREE).convert(kind=Polynomial)
    return np.stack([np.pad(polynomial.deriv(n).coef, (0, n))[::-1] for n in range(3)], axis=1)


_REDUCED_WEIGHT = _reduced_weight()


class Value(NamedTuple):
    """F and R, with their errors."""

    value: Scalar
    error: Scalar
    remainder: Scalar
    remainder_error: Scalar


class Functional(eqx.Module):
    """F for one equation. `terms` is R's integrand at β = 2."""

    edge: Scalar
    terms: Float[Array, "..."]

    @abstractmethod
    def remainder(self, beta: Scalar) -> tuple[Scalar, Scalar]:
        """R and its error."""

    @abstractmethod
    def moments(self, beta: Betas) -> Float[Array, "3 betas"]:
        """R, R' and R'' at an array of β, along a new first axis."""

    def __call__(self, beta: Scalar) -> Value:
        remainder, error = self.remainder(beta)
        error += _ROUNDING * (jnp.abs(remainder) + jnp.abs(self.edge))
        weight = _weight(beta)[0]
        return Value(beta * self.edge + weight * remainder, weight * error, remainder, error)

    def derivatives(self, beta: Betas) -> tuple[Array, Array, Array]:
        """F, F' and F'' at an array of β."""
        weight, moments = _weight(beta), self.moments(beta)
        return (
            beta * self.edge + weight[0] * moments[0],
            self.edge + weight[1] * moments[0] + weight[0] * moments[1],
            weight[2] * moments[0] + 2 * weight[1] * moments[1] + weight[0] * moments[2],
        )

    def peaks(self, count: int) -> tuple[Float[Array, " count"], Integer]:
        """β at the `count` highest interior maxima, padded with 2, and how many there are."""
        values, slopes, _ = self.derivatives(_SCAN)
        return highest_peaks(self.derivatives, Sample(jnp.asarray(_SCAN), values, slopes), count)


class QuickFunctional(Functional):
    """F by the double-exponential rule (Takahasi and Mori, 1974), whose nodes are fixed.

    Most of the work is then products with constant matrices. Its error is the difference from
    the rule on every other node.
    """

    @classmethod
    def of(cls, equation: Equation) -> "QuickFunctional":
        edge, rest = finite_edge_growth(equation), 1 / (1 + np.exp(_QUICK_NODES))
        excess = plain_growth(equation, jnp.asarray(_QUICK_NODES)) - edge * rest
        return cls(edge, excess * rest**3)

    def remainder(self, beta: Scalar) -> tuple[Scalar, Scalar]:
        signs = np.array([1.0, -1.0]) ** np.arange(len(_QUICK_NODES))[:, None]
        terms = self.terms * jnp.exp((2 - beta) * _QUICK_NODES)
        remainder, difference = terms @ (_QUICK_WEIGHTS[:, None] * signs)
        return remainder, jnp.abs(difference)

    def moments(self, beta: Betas) -> Float[Array, "3 betas"]:
        weights = _QUICK_WEIGHTS * (-_QUICK_NODES) ** np.arange(3)[:, None]
        exponents = (2 - beta)[:, None] * _QUICK_NODES
        if isinstance(beta, np.ndarray):
            return jnp.einsum("n,kbn->kb", self.terms, weights[:, None] * np.exp(exponents))
        return ((self.terms * jnp.exp(exponents)) @ weights.T).T


class AdaptiveFunctional(Functional):
    """F on panels that resolve the model's kinks, jumps and steep parts.

    `weighted` holds the summands of R, R' and R'' at β = 2.
    """

    growth: Growth
    mesh: Mesh
    x: AtNodes
    weighted: Float[Array, "3 nodes"]

    @classmethod
    def of(cls, equation: Equation) -> "AdaptiveFunctional":
        growth = Growth.of(equation)
        mesh = Mesh.of(growth)
        x = FINE.nodes(mesh.edges)
        rest = density(-x)
        terms = (growth(x) - growth.edge * rest) * rest**3
        summands = (terms * jnp.diff(mesh.edges)[:, None] * FINE.weights).ravel()
        weighted = jnp.stack([summands * (-x.ravel()) ** order for order in range(3)])
        return cls(growth.edge, terms, growth, mesh, x, weighted)

    def remainder(self, beta: Scalar) -> tuple[Scalar, Scalar]:
        terms, widths = self.terms * jnp.exp((2 - beta) * self.x), jnp.diff(self.mesh.edges)
        sums = FINE.integrals(terms, widths)
        errors = FINE.error(terms, widths) + _ROUNDING * jnp.abs(sums)
        total, error = jnp.sum(jnp.stack([sums, errors]), axis=1)
        tail, tail_error = self.growth.tail(2 - beta)
        weight = jnp.exp((2 - beta) * AHEAD)
        return total + weight * tail, error + weight * tail_error + self.growth.uncertainty()

    def two_sided(self, beta: Scalar) -> tuple[Scalar, Scalar]:
        """F, with an error that also covers what a lower bound is free to leave out."""
        found, omitted = self(beta), jnp.exp((2 - beta) * AHEAD) * self.growth.omitted(2 - beta)
        return found.value, found.error + _weight(beta)[0] * omitted

    def moments(self, beta: Betas) -> Float[Array, "3 betas"]:
        sums = self.weighted @ jnp.exp((2 - beta)[:, None] * self.x.ravel()).T
        tail = jnp.exp((2 - beta) * AHEAD) * self.growth.tail(jnp.asarray(2 - beta))[0]
        length = 1 / jnp.maximum(2 - beta + self.growth.power, LEAST_DECAY)
        mean = length - AHEAD
        return sums + jnp.stack([tail, tail * mean, tail * (mean**2 + length**2)])


def _weight(beta: Betas) -> tuple[Any, Any, Any]:
    """W and two derivatives, with the zeros at β = 0 and 2 exact."""
    polyval: Any = np.polyval if isinstance(beta, np.ndarray) else partial(jnp.polyval, unroll=32)
    reduced = polyval(_REDUCED_WEIGHT, (beta - 1)[..., None])
    value, slope, curvature = (reduced[..., order] for order in range(3))
    factor, factor_slope = beta * (2 - beta), 2 - 2 * beta
    return (
        factor * value,
        factor_slope * value + factor * slope,
        -2 * value + 2 * factor_slope * slope + factor * curvature,
    )
