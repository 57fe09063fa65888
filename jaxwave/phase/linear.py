"""Linear theory of the leading edge."""

import jax.numpy as jnp

from jaxwave.model.equation import Equation
from jaxwave.phase.edge import linear_growth
from jaxwave.result import Result, Status, first_failure


def linear(equation: Equation) -> Result:
    """c_L = 2√k with k = D(0) f'(0): a lower bound where k > 0 and no boundary holds u back."""
    if equation.has_stefan:
        return Result.not_applicable("lower bound")
    growth = linear_growth(equation)
    speed = 2 * jnp.sqrt(growth)
    code = first_failure((growth <= 0, Status.NOT_APPLICABLE))
    return Result.of(speed, 8 * jnp.finfo(float).eps * speed, code, "lower bound")
