"""The paper's F(β) = β ∫ h ((1 − u) / u)^β du / B(2 − β, 2 + β), and its greatest value.

The part of the integral that diverges at β = 2 is that of h = k u (1 − u), which gives βk. So

    F = βk + W(β) R(β),    W = β / B(2 − β, 2 + β),
    R = ∫ (h / u − k (1 − u)) (1 − u)³ exp((2 − β) x) dx.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from jaxwave.bounds.growth import Growth, finite_edge_growth, plain_growth
from jaxwave.bounds.mesh import Mesh, adapt
from jaxwave.bounds.quadrature import AHEAD, FINE, density
from jaxwave.model.equation import Equation

_SCAN = 1 - np.cos(np.linspace(0, np.pi, 33))
_NEWTON_STEPS = 40
_ROUNDING = 2e-15


def _reduced_weight() -> np.ndarray:
    """W / (β (2 − β)), which is entire, and two derivatives, as polynomials in β − 1."""
    series = Chebyshev.interpolate(lambda t: 6 * np.sinc(t) / ((2 + t) * (1 - t * t)), 19)
    polynomial = series.convert(kind=Polynomial)
    return np.stack([np.pad(polynomial.deriv(n).coef, (0, n))[::-1] for n in range(3)], axis=1)


def _trapezoid() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the double-exponential rule."""
    step, scale = 0.07, 2.6
    t = step * (np.arange(-72, 40) + 0.37)
    return scale * np.sinh(t), scale * np.cosh(t) * step


_REDUCED_WEIGHT = _reduced_weight()
_QUICK_NODES, _QUICK_WEIGHTS = _trapezoid()


class Value(NamedTuple):
    """F, its derivatives in β, and its error. `remainder` is R."""

    value: jax.Array
    slope: jax.Array
    curvature: jax.Array
    error: jax.Array
    remainder: jax.Array
    remainder_error: jax.Array


class Functional(eqx.Module):
    """F for one equation, from the terms of R's quadrature at β = 2."""

    edge: jax.Array
    terms: jax.Array

    def sums(self, beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        """R with two derivatives, and R's error."""
        raise NotImplementedError

    def scanned_sums(self) -> jax.Array:
        """R and R' at each β of the scan."""
        raise NotImplementedError

    def __call__(self, beta: jax.Array) -> Value:
        (sum0, sum1, sum2), error = self.sums(beta)
        weight0, weight1, weight2 = _weight(beta, jnp)
        return Value(
            value=beta * self.edge + weight0 * sum0,
            slope=self.edge + weight1 * sum0 + weight0 * sum1,
            curvature=weight2 * sum0 + 2 * weight1 * sum1 + weight0 * sum2,
            error=weight0 * error,
            remainder=sum0,
            remainder_error=error,
        )

    def peaks(self, count: int) -> tuple[jax.Array, Value, jax.Array]:
        """β and F at the `count` highest interior maxima, and how many maxima there are.

        Where there are fewer, the others have the value −∞.
        """
        sum0, sum1 = self.scanned_sums()
        weight0, weight1, _ = _weight(_SCAN, np)
        values = _SCAN * self.edge + weight0 * sum0
        slopes = self.edge + weight1 * sum0 + weight0 * sum1
        turning = (slopes[:-1] > 0) & (slopes[1:] <= 0)
        heights = jnp.where(turning, jnp.maximum(values[:-1], values[1:]), -jnp.inf)
        cells = jnp.argmax(heights)[None] if count == 1 else jax.lax.top_k(heights, count)[1]

        def climb(cell: jax.Array) -> tuple[jax.Array, Value]:
            ends = cell + np.arange(2)
            return self._climb(jnp.asarray(_SCAN)[ends], slopes[ends], turning[cell])

        return *jax.vmap(climb)(cells), jnp.sum(turning)

    def _climb(self, ends: jax.Array, slopes: jax.Array, real: jax.Array) -> tuple[Any, Value]:
        """Newton's method on F', kept between the ends of a cell in which F' changes sign."""

        def step(state: tuple) -> tuple:
            count, low, high, _, beta, _ = state
            found = self(beta)
            low, high = (
                jnp.where(found.slope > 0, beta, low),
                jnp.where(found.slope > 0, high, beta),
            )
            newton = beta - found.slope / found.curvature
            inside = (found.curvature < 0) & (newton >= low) & (newton <= high)
            target = jnp.where(inside, newton, (low + high) / 2)
            # Taylor's series carries the value over the last, short step.
            found = found._replace(
                value=found.value + jnp.where(inside, found.slope * (target - beta) / 2, 0.0)
            )
            short = jnp.abs(target - beta) < jnp.where(inside, 1e-5, 1e-9) * beta * (2 - beta)
            return count + 1, low, high, ~short & jnp.isfinite(found.value), target, found

        secant = ends[0] + (ends[1] - ends[0]) * slopes[0] / (slopes[0] - slopes[1])
        none = Value(jnp.array(-jnp.inf), *[jnp.zeros(())] * 5)
        *_, beta, found = jax.lax.while_loop(
            lambda state: (state[0] < _NEWTON_STEPS) & state[3],
            step,
            (0, ends[0], ends[1], real, jnp.where(real, secant, 1.0), none),
        )
        return beta, found


class QuickFunctional(Functional):
    """F by a rule with fixed nodes, so that most of the work is products with constant matrices.

    Its error is the difference from the rule on every other node.
    """

    @classmethod
    def of(cls, equation: Equation) -> "QuickFunctional":
        edge, rest = finite_edge_growth(equation), 1 / (1 + np.exp(_QUICK_NODES))
        excess = plain_growth(equation, jnp.asarray(_QUICK_NODES)) - edge * rest
        return cls(edge, excess * (_QUICK_WEIGHTS * rest**3))

    def sums(self, beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = _QUICK_NODES
        moments = np.stack([x**0, -x, x**2, (-1.0) ** np.arange(len(x))], axis=1)
        sums = (self.terms * jnp.exp((2 - beta) * x)) @ moments
        return sums[:3], jnp.abs(sums[3]) + _ROUNDING * (jnp.abs(sums[0]) + jnp.abs(self.edge))

    def scanned_sums(self) -> jax.Array:
        x = _QUICK_NODES[:, None]
        powers = np.exp((2 - _SCAN) * x)
        return (self.terms @ np.hstack([powers, -x * powers])).reshape(2, -1)


class AdaptiveFunctional(Functional):
    """F on panels that resolve the model's kinks, jumps and steep parts."""

    growth: Growth
    mesh: Mesh

    @classmethod
    def of(cls, equation: Equation) -> "AdaptiveFunctional":
        growth = Growth.of(equation)
        mesh = adapt(growth)
        x = FINE.nodes(mesh.edges)
        rest = density(-x)
        return cls(growth.edge, (growth(x) - growth.edge * rest) * rest**3, growth, mesh)

    def sums(self, beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        x, widths = FINE.nodes(self.mesh.edges), jnp.diff(self.mesh.edges)
        terms = self.terms * jnp.exp((2 - beta) * x)
        sums = jnp.stack([terms, -x * terms, x**2 * terms, jnp.abs(terms)]) @ FINE.weights @ widths
        tail, tail_error = self.growth.tail(2 - beta)
        reach = jnp.exp((2 - beta) * AHEAD)
        length = 1 / jnp.maximum(2 - beta + self.growth.power, 1e-13)
        moments = jnp.stack([1.0, length - AHEAD, (length - AHEAD) ** 2 + length**2])
        error = jnp.sum(FINE.error(terms, widths)) + reach * tail_error + self.growth.uncertainty()
        return sums[:3] + reach * tail * moments, error + _ROUNDING * (sums[3] + jnp.abs(self.edge))

    def scanned_sums(self) -> jax.Array:
        return jax.lax.map(lambda beta: self.sums(beta)[0][:2], jnp.asarray(_SCAN)).T


def _weight(beta: Any, numpy: Any) -> tuple[Any, Any, Any]:
    """W and two derivatives, with the zeros at β = 0 and 2 exact."""
    reduced = numpy.polyval(_REDUCED_WEIGHT, numpy.expand_dims(beta - 1, -1))
    value, slope, curvature = (reduced[..., order] for order in range(3))
    factor, factor_slope = beta * (2 - beta), 2 - 2 * beta
    return (
        factor * value,
        factor_slope * value + factor * slope,
        -2 * value + 2 * factor_slope * slope + factor * curvature,
    )
