"""The minimal speed, from the travelling-wave problem."""

from numbers import Real

import jax
import jax.numpy as jnp

from jaxwave.errors import InputError
from jaxwave.model.equation import Equation
from jaxwave.numerics.implicit import unknown_derivative
from jaxwave.phase.connection import connect
from jaxwave.phase.gradient import differentiable_speed
from jaxwave.phase.problem import pose
from jaxwave.phase.profile import profile
from jaxwave.result import Regime, Result


def phase_plane(equation: Equation, *, tolerance: float = 1e-8) -> Result:
    """The speed of the steepest orbit of dp/du = c − h/p that joins u = 0 to u = 1.

    `tolerance` is the relative error sought. The details are the profile: `z`, `u`, the flux `p`
    and `w` (a row for each resident). The speed has first derivatives; the details have none.
    """
    if not isinstance(tolerance, Real) or not 1e-12 <= float(tolerance) <= 1e-2:
        raise InputError(f"tolerance must be a number from 1e-12 to 1e-2, not {tolerance!r}")
    problem = pose(jax.lax.stop_gradient(equation))
    found = connect(problem, float(tolerance))
    regime = jnp.select(
        [jnp.array(equation.has_stefan), found.pulled, problem.growth > 0, problem.growth < 0],
        [Regime.STEFAN, Regime.PULLED, Regime.PUSHED, Regime.BISTABLE],
        Regime.DEGENERATE,
    )
    speed = differentiable_speed(equation.parameters, problem, found)
    one = unknown_derivative(equation.parameters)
    shape = {name: values * one for name, values in profile(problem, found).items()}
    return Result.of(speed, found.error, found.code, "value", regime, **shape)
