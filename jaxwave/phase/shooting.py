"""The minimal speed, from the travelling-wave problem."""

import jax
import jax.numpy as jnp

from jaxwave.model.equation import Equation
from jaxwave.phase.connection import connect
from jaxwave.phase.problem import pose
from jaxwave.result import Regime, Result


def phase_plane(equation: Equation, *, tolerance: float = 1e-8) -> Result:
    problem = pose(jax.lax.stop_gradient(equation))
    found = connect(problem, tolerance)
    regime = jnp.select(
        [jnp.array(equation.has_stefan), found.pulled, problem.growth > 0, problem.growth < 0],
        [Regime.STEFAN, Regime.PULLED, Regime.PUSHED, Regime.BISTABLE],
        Regime.DEGENERATE,
    )
    return Result.of(found.speed, found.error, found.code, "value", regime)
