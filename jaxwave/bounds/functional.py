"""The paper's F(β) = β ∫ h ((1 − u) / u)^β du / B(2 − β, 2 + β), and its greatest value.

The part of the integral that diverges at β = 2 is that of h = k u (1 − u), which gives βk. So

    F = βk + W(β) R(β),    W = β / B(2 − β, 2 + β),
    R = ∫ (h / u − k (1 − u)) (1 − u)³ exp((2 − β) x) dx.
"""

from abc import abstractmethod
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from jaxwave.bounds.mesh import Mesh, adapt
from jaxwave.edge.growth import Growth, finite_edge_growth, plain_growth
from jaxwave.model.equation import Equation
from jaxwave.numerics.quadrature import AHEAD, FINE, density

_SCAN = 1 - np.cos(np.linspace(0, np.pi, 33))
_NEWTON_STEPS = 40
_ROUNDING = 5e-15


def _reduced_weight() -> np.ndarray:
    """W / (β (2 − β)), which is entire, and two derivatives, as polynomials in β − 1."""

    def reduced(t: np.ndarray) -> np.ndarray:
        # sinc(t) / (1 − t²), in whichever of two forms is further from 0 / 0.
        nearer = np.minimum(np.abs(t), 1 - np.abs(t))
        return 6 * np.sinc(nearer) / ((1 - nearer) * (1 + np.abs(t)) * (2 + t))

    polynomial = Chebyshev.interpolate(reduced, 19).convert(kind=Polynomial)
    return np.stack([np.pad(polynomial.deriv(n).coef, (0, n))[::-1] for n in range(3)], axis=1)


def _trapezoid() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the double-exponential rule."""
    step, scale = 0.07, 2.6
    t = step * (np.arange(-72, 40) + 0.37)
    return scale * np.sinh(t), scale * np.cosh(t) * step


_REDUCED_WEIGHT = _reduced_weight()
_QUICK_NODES, _QUICK_WEIGHTS = _trapezoid()


class Value(NamedTuple):
    """F and R, with their errors."""

    value: jax.Array
    error: jax.Array
    remainder: jax.Array
    remainder_error: jax.Array


class Functional(eqx.Module):
    """F for one equation. `terms` is R's integrand at β = 2."""

    edge: jax.Array
    terms: jax.Array

    @abstractmethod
    def remainder(self, beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        """R and its error."""

    @abstractmethod
    def moments(self, beta: Any) -> jax.Array:
        """R, R' and R'' at an array of β, along a new first axis."""

    def __call__(self, beta: jax.Array) -> Value:
        remainder, error = self.remainder(beta)
        error += _ROUNDING * (jnp.abs(remainder) + jnp.abs(self.edge))
        weight = _weight(beta)[0]
        return Value(beta * self.edge + weight * remainder, weight * error, remainder, error)

    def derivatives(self, beta: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        """F, F' and F'' at an array of β."""
        weight, moments = _weight(beta), self.moments(beta)
        return (
            beta * self.edge + weight[0] * moments[0],
            self.edge + weight[1] * moments[0] + weight[0] * moments[1],
            weight[2] * moments[0] + 2 * weight[1] * moments[1] + weight[0] * moments[2],
        )

    def peaks(self, count: int) -> tuple[jax.Array, jax.Array]:
        """β at the `count` highest interior maxima, padded with 2, and how many there are."""
        values, slopes, _ = self.derivatives(_SCAN)
        turning = (slopes[:-1] > 0) & (slopes[1:] <= 0)
        heights = jnp.where(turning, jnp.maximum(values[:-1], values[1:]), -jnp.inf)
        cells = jnp.argmax(heights)[None] if count == 1 else jax.lax.top_k(heights, count)[1]
        secant = _SCAN[:-1] + np.diff(_SCAN) * slopes[:-1] / (slopes[:-1] - slopes[1:])
        starts = jnp.stack([_SCAN[:-1], _SCAN[1:], jnp.where(turning, secant, 2.0), turning])

        def climb(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            """Newton's method on F', kept inside a cell in which F' changes sign."""
            step, (low, high, beta, going) = state
            _, slope, curvature = self.derivatives(beta)
            low, high = jnp.where(slope > 0, beta, low), jnp.where(slope > 0, high, beta)
            newton = beta - slope / curvature
            inside = (curvature < 0) & (newton >= low) & (newton <= high)
            target = jnp.where(going > 0, jnp.where(inside, newton, (low + high) / 2), beta)
            far = jnp.abs(target - beta) > jnp.where(inside, 1e-4, 1e-9) * beta * (2 - beta)
            return step + 1, jnp.stack([low, high, target, far])

        _, ends = jax.lax.while_loop(
            lambda state: (state[0] < _NEWTON_STEPS) & jnp.any(state[1][3] > 0),
            climb,
            (jnp.array(0), starts[:, cells]),
        )
        return ends[2], jnp.sum(turning)


class QuickFunctional(Functional):
    """F by a rule with fixed nodes, so that most of the work is products with constant matrices.

    Its error is the difference from the rule on every other node.
    """

    @classmethod
    def of(cls, equation: Equation) -> "QuickFunctional":
        edge, rest = finite_edge_growth(equation), 1 / (1 + np.exp(_QUICK_NODES))
        excess = plain_growth(equation, jnp.asarray(_QUICK_NODES)) - edge * rest
        return cls(edge, excess * rest**3)

    def remainder(self, beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        signs = np.array([1.0, -1.0]) ** np.arange(len(_QUICK_NODES))[:, None]
        terms = self.terms * jnp.exp((2 - beta) * _QUICK_NODES)
        remainder, difference = terms @ (_QUICK_WEIGHTS[:, None] * signs)
        return remainder, jnp.abs(difference)

    def moments(self, beta: Any) -> jax.Array:
        weights = _QUICK_WEIGHTS * (-_QUICK_NODES) ** np.arange(3)[:, None]
        exponents = (2 - beta)[:, None] * _QUICK_NODES
        if isinstance(beta, np.ndarray):
            return jnp.einsum("n,kbn->kb", self.terms, weights[:, None] * np.exp(exponents))
        return ((self.terms * jnp.exp(exponents)) @ weights.T).T


class AdaptiveFunctional(Functional):
    """F on panels that resolve the model's kinks, jumps and steep parts."""

    growth: Growth
    mesh: Mesh
    x: jax.Array
    weighted: jax.Array

    @classmethod
    def of(cls, equation: Equation) -> "AdaptiveFunctional":
        growth = Growth.of(equation)
        mesh = adapt(growth)
        x = FINE.nodes(mesh.edges)
        rest = density(-x)
        terms = (growth(x) - growth.edge * rest) * rest**3
        summands = (terms * jnp.diff(mesh.edges)[:, None] * FINE.weights).ravel()
        weighted = jnp.stack([summands * (-x.ravel()) ** order for order in range(3)])
        return cls(growth.edge, terms, growth, mesh, x, weighted)

    def remainder(self, beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        terms, widths = self.terms * jnp.exp((2 - beta) * self.x), jnp.diff(self.mesh.edges)
        sums = widths * (terms @ FINE.weights)
        errors = FINE.error(terms, widths) + _ROUNDING * jnp.abs(sums)
        total, error = jnp.sum(jnp.stack([sums, errors]), axis=1)
        tail, tail_error = self.growth.tail(2 - beta)
        reach = jnp.exp((2 - beta) * AHEAD)
        return total + reach * tail, error + reach * tail_error + self.growth.uncertainty()

    def moments(self, beta: Any) -> jax.Array:
        sums = self.weighted @ jnp.exp((2 - beta)[:, None] * self.x.ravel()).T
        tail = jnp.exp((2 - beta) * AHEAD) * self.growth.tail(2 - beta)[0]
        length = 1 / jnp.maximum(2 - beta + self.growth.power, 1e-13)
        mean = length - AHEAD
        return sums + jnp.stack([tail, tail * mean, tail * (mean**2 + length**2)])


def _weight(beta: Any) -> tuple[Any, Any, Any]:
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
