"""The variational quotient of any test function: c² / 2 ≥ ∫ hφ du / ∫ φ² / ϕ du, with ϕ = −φ'.

A Stefan front adds φ(0) / κ² below the line. In x = logit(u), the integrands are

    gain = (h / u) φ u² (1 − u),    cost = φ u² (1 − u)² / b.

The function evaluated keeps its last rate ahead of the panels, and drops to 0 behind them. It is
admissible itself, so cutting the line short cannot put the bound on the wrong side.
Benguria and Depassier, Phys. Rev. Lett. 77 (1996).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxwave.bounds.ends import end_of
from jaxwave.bounds.families import STEEPEST_RATE, TestFunction
from jaxwave.edge.coordinate import density
from jaxwave.edge.growth import Growth
from jaxwave.edge.kinds import leading_edge
from jaxwave.model.equation import Equation
from jaxwave.numerics.quadrature import AtNodes, Edges, PerPanel, Rule
from jaxwave.numerics.types import Flag, Integer, Scalar
from jaxwave.result import Details, Result, Status, first_failure

# A bound with a larger relative error is not given.
LARGEST_ERROR = 1e-3
# The relative rounding in sums of exponentials whose arguments reach the hundreds.
_ROUNDING = 1e-13
# The cost converges behind if it is lost in rounding, or falls by this factor over this distance.
_LEAST_FALL, _LAST_STRETCH = 0.9, 10.0
# Eight Gauss points integrate exp(Δ t) over (0, 1) with a relative error of this times Δ¹⁶.
_GAUSS_ERROR = 2e-23


class Quotient(NamedTuple):
    """The quotient, its quadrature error, and whether the function is admissible.

    `shares` is each node's part of the cost. The tail ahead counts with the first node.
    `steepness_error` is the error of the coarse rule that comes from the function itself.
    """

    value: Scalar
    error: Scalar
    code: Integer
    shares: AtNodes
    steepness_error: Scalar


class Panels(NamedTuple):
    """What a quotient needs that does not depend on the test function: log u², and the rest."""

    growth: Growth
    rule: Rule
    x: AtNodes
    widths: PerPanel
    log_weight: AtNodes
    gain: AtNodes
    cost: AtNodes

    @classmethod
    def of(cls, growth: Growth, rule: Rule, edges: Edges) -> "Panels":
        x = rule.nodes(edges)
        rest, log_weight = density(-x), 2 * jnp.log(density(x))
        return cls(growth, rule, x, jnp.diff(edges), log_weight, growth(x) * rest, rest**2)

    def quotient(self, function: TestFunction) -> Quotient:
        growth, rule, x, widths = self[:4]
        end, given = end_of(growth.equation), jnp.vectorize(function.rate)(x)
        rate = jnp.minimum(given, STEEPEST_RATE)
        drops, at_edges = rule.running(rate, widths)
        # Where φ plunges within a panel, the interpolant of its rate must not make it rise.
        log_weight = self.log_weight - jnp.clip(
            drops, at_edges[:-1, None] - 1, at_edges[1:, None] + 1
        )
        # φ is scaled so that the largest weight is 1.
        scale = jax.lax.stop_gradient(jnp.max(log_weight))
        weight = jnp.exp(log_weight - scale)
        gain, cost = weight * self.gain, weight * self.cost / rate
        power = jnp.log(rate[0, 1] / rate[0, 0]) / (x[0, 1] - x[0, 0])
        ahead = end.ahead(growth, rate[0, 0], power, -scale)
        costs = rule.integrals(cost, widths)
        total_cost = jnp.sum(costs) + ahead.cost
        value = (jnp.sum(rule.integrals(gain, widths)) + ahead.gain) / total_cost

        # An error in a panel's drop rescales φ on one side of it, and only ratios count.
        sizes = rule.integrals(jnp.abs(gain), widths) + jnp.abs(value) * costs
        before = jnp.cumsum(sizes) + jnp.abs(ahead.gain) + jnp.abs(value) * ahead.cost
        after = jnp.cumsum(sizes[::-1])[::-1]
        errors = rule.error(gain, widths) + jnp.abs(value) * rule.error(cost, widths)
        errors += jnp.minimum(rule.error(rate, widths), 1.0) * jnp.minimum(before, after)
        error = (jnp.sum(errors) + ahead.gain_error + _ROUNDING * before[-1]) / total_cost

        converges = ahead.converges & _dies_behind(x, cost / total_cost) & jnp.isfinite(total_cost)
        code = first_failure(
            (~jnp.all(given >= 0), Status.INCREASING_TEST_FUNCTION),
            (~converges, Status.DIVERGENT_INTEGRAL),
        )
        shares = (
            (widths[:, None] * rule.weights * cost).at[0, 0].add(end.cost_follows_rate * ahead.cost)
        )
        steepness = jax.lax.stop_gradient(sizes @ _steepness_errors(log_weight, rate) / total_cost)
        return Quotient(value, error + growth.uncertainty(), code, shares / total_cost, steepness)


def _dies_behind(x: AtNodes, cost: AtNodes) -> Flag:
    last, earlier = (jnp.max(jnp.where(x > x[-1, -1] - d, cost, 0.0)) for d in (1, _LAST_STRETCH))
    return (last <= _LEAST_FALL * earlier) | (last < _ROUNDING / _LAST_STRETCH)


def _steepness_errors(log_weight: AtNodes, rate: AtNodes) -> PerPanel:
    fall = jnp.abs(log_weight[:, -1] - log_weight[:, 0])
    steepness = jnp.maximum(fall, 2 * jnp.ptp(jnp.log(rate), axis=1))
    return jnp.minimum(_GAUSS_ERROR * steepness**16, 1.0)


def lower_bound(
    equation: Equation,
    value: Scalar,
    error: Scalar,
    code: ArrayLike,
    details: Details,
    pushed: ArrayLike = False,
) -> Result:
    """The least speed that c² / 2 ≥ `value` ± `error` allows. Only a positive value gives one."""
    edge, error = leading_edge(equation), jax.lax.stop_gradient(error)
    speed = jnp.sqrt(2 * (value - error))
    code = first_failure(
        (~edge.can_advance, Status.NO_BOUND),
        (code != Status.OK, code),
        (value <= error, Status.NO_BOUND),
        (error > LARGEST_ERROR * value, Status.UNRESOLVED),
    )
    regime = edge.regime(False, (value - error > 2 * edge.growth * (1 + 10 * _ROUNDING)) | pushed)
    width = 2 * error / speed + 8 * jnp.finfo(float).eps * speed
    return Result.of(speed, width, code, "lower bound", regime, details)
