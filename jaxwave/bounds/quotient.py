"""The variational quotient of any test function: c² / 2 ≥ ∫ hφ du / ∫ φ² / ϕ du, with ϕ = −φ'.

A Stefan front adds φ(0) / κ² below the line. In x = logit(u), the integrands are

    gain = (h / u) φ u² (1 − u),    cost = φ u² (1 − u)² / b.

The function evaluated keeps its last rate ahead of the panels, and drops to 0 behind them. It is
admissible itself, so cutting the line short cannot put the bound on the wrong side.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.bounds.families import STEEPEST_RATE, TestFunction
from jaxwave.edge.growth import Growth
from jaxwave.model.equation import Equation
from jaxwave.numerics.quadrature import AHEAD, Rule, density
from jaxwave.result import Status, first_failure

_UNRESOLVED_ERROR = 1e-3


class Quotient(NamedTuple):
    """The quotient, its quadrature error, and whether the function is admissible.

    `shares` is each node's part of the cost. The tail ahead counts with the first node. `strain`
    is the error of the coarse rule that comes from the function's own steepness.
    """

    value: jax.Array
    error: jax.Array
    code: jax.Array
    shares: jax.Array
    strain: jax.Array


class Panels(NamedTuple):
    """What a quotient needs that does not depend on the test function."""

    growth: Growth
    x: jax.Array
    widths: jax.Array
    log_weight: jax.Array
    gain: jax.Array
    cost: jax.Array

    @classmethod
    def of(cls, growth: Growth, rule: Rule, edges: jax.Array) -> "Panels":
        x = rule.nodes(edges)
        rest = density(-x)
        return cls(growth, x, jnp.diff(edges), 2 * jnp.log(density(x)), growth(x) * rest, rest**2)


def quotient(panels: Panels, rule: Rule, function: TestFunction) -> Quotient:
    growth, x, widths = panels[:3]
    given = jnp.vectorize(function.rate)(x)
    rate = jnp.minimum(given, STEEPEST_RATE)
    drops = widths * (rate @ rule.weights)
    # Where φ plunges within a panel, the interpolant of its rate must not make it rise.
    within = jnp.clip(widths[:, None] * (rate @ rule.running_weights), -1.0, drops[:, None] + 1)
    log_weight = panels.log_weight - (jnp.cumsum(drops) - drops)[:, None] - within
    # φ(AHEAD) = exp(−scale), which makes the largest weight 1.
    scale = jax.lax.stop_gradient(jnp.max(log_weight))
    weight = jnp.exp(log_weight - scale)
    gain, cost = weight * panels.gain, weight * panels.cost / rate

    edge_rate = rate[0, 0]
    edge_power = jnp.log(rate[0, 1] / edge_rate) / (x[0, 1] - x[0, 0])
    if growth.equation.has_stefan:
        # φ(0) is finite if the rate dies away.
        converges = edge_power > 1e-6
        tail_gain = tail_error = jnp.zeros(())
        tail_cost = jnp.exp(edge_rate / edge_power - scale) / growth.equation.stefan**2
    else:
        converges = 2 - edge_rate - jnp.maximum(edge_power, 0.0) > 1e-13
        reach = jnp.exp(2 * AHEAD - scale)
        excess, excess_error = growth.tail(2 - edge_rate)
        tail_gain = reach * (growth.edge / (2 - edge_rate) + excess)
        tail_cost = reach / ((2 - edge_rate) * edge_rate)
        tail_error = reach * excess_error

    gains, costs = widths * (gain @ rule.weights), widths * (cost @ rule.weights)
    total_cost = jnp.sum(costs) + tail_cost
    value = (jnp.sum(gains) + tail_gain) / total_cost

    # An error in a panel's drop rescales φ on one side of it: either side, as only ratios count.
    sizes = widths * (jnp.abs(gain) @ rule.weights) + jnp.abs(value) * costs
    before = jnp.cumsum(sizes) + jnp.abs(tail_gain) + jnp.abs(value) * tail_cost
    after = jnp.cumsum(sizes[::-1])[::-1]
    errors = rule.error(gain, widths) + jnp.abs(value) * rule.error(cost, widths)
    errors += jnp.minimum(rule.error(rate, widths), 1.0) * jnp.minimum(before, after)
    error = (jnp.sum(errors) + tail_error + 1e-13 * before[-1]) / total_cost + growth.uncertainty()

    shares = (widths[:, None] * rule.weights * cost).at[0, 0].add(
        0.0 if growth.equation.has_stefan else tail_cost
    ) / total_cost
    # Behind, a cost that is still there at the end of the line does not converge.
    last = jnp.max(jnp.where(x > x[-1, -1] - 1, cost, 0.0))
    earlier = jnp.max(jnp.where(x > x[-1, -1] - 10, cost, 0.0))
    converges &= (last <= 0.9 * earlier) | (last < 1e-14 * total_cost)
    code = first_failure(
        (~jnp.all(given >= 0), Status.INCREASING_TEST_FUNCTION),
        (~converges | ~jnp.isfinite(total_cost), Status.DIVERGENT_INTEGRAL),
    )
    # Eight Gauss points integrate exp(Δ t) over (0, 1) with a relative error of 2e-23 Δ¹⁶.
    fall = jnp.abs(log_weight[:, -1] - log_weight[:, 0])
    steepness = jnp.maximum(fall, 2 * jnp.ptp(jnp.log(rate), axis=1))
    strain = sizes @ jnp.minimum(2e-23 * steepness**16, 1.0) / total_cost
    return Quotient(value, error, code, shares, jax.lax.stop_gradient(strain))


def bound_status(equation: Equation, value: jax.Array, error: jax.Array) -> jax.Array:
    """Whether c² / 2 ≥ `value` ± `error` gives a bound. Only a positive value shows that c > 0."""
    return first_failure(
        (equation.has_stefan and equation.stefan <= 0, Status.NO_BOUND),
        (value <= error, Status.NO_BOUND),
        (error > _UNRESOLVED_ERROR * value, Status.UNRESOLVED),
    )


def safe_speed(value: jax.Array, error: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The least speed that c² / 2 = `value` ± `error` allows, and the width of that range."""
    error = jax.lax.stop_gradient(error)
    speed = jnp.sqrt(2 * (value - error))
    return speed, 2 * error / speed + 8 * jnp.finfo(float).eps * speed
