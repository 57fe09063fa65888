"""Linear theory of the leading edge."""

import jax.numpy as jnp

from jaxwave.edge.kinds import leading_edge
from jaxwave.model.equation import Equation
from jaxwave.result import Result, Status, first_failure

# A few roundings in D f' and its root.
_ROUNDING = 8 * jnp.finfo(float).eps


def linear(equation: Equation) -> Result:
    """c_L = 2√k with k = D(0) f'(0): a lower bound where k > 0 and no boundary holds u back."""
    edge = leading_edge(equation)
    speed = edge.linear_speed
    # A NaN is a failure, and not a front without a linear speed.
    code = first_failure((~edge.can_pull & ~jnp.isnan(edge.growth), Status.NOT_APPLICABLE))
    return Result.of(speed, _ROUNDING * speed, code, "lower bound")
