"""The minimal speed and its derivatives, from the travelling-wave problem."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.edge.kinds import leading_edge
from jaxwave.model.equation import Equation
from jaxwave.numerics.implicit import central_differences, unknown_derivative, with_gradient
from jaxwave.numerics.types import Parameters, Scalar
from jaxwave.phase.connection import Connection, connect, shoot
from jaxwave.phase.problem import Problem, pose
from jaxwave.phase.profile import profile
from jaxwave.phase.shot import varied
from jaxwave.result import Result, Status

# For the shot that carries the derivatives, and for speeds that are differenced.
_GRADIENT_TOLERANCE, _DIFFERENCE_TOLERANCE = 1e-9, 1e-11
# A difference quotient with a larger relative error is no derivative.
_DIFFERENCE_SETTLED = 1e-3


def phase_plane(equation: Equation, *, tolerance: float) -> Result:
    """The speed of the steepest orbit of dp/du = c − h/p that joins u = 0 to u = 1.

    `tolerance` is the relative error sought. Only the speed has derivatives, and only first ones.
    """
    problem = pose(jax.lax.stop_gradient(equation))
    found = connect(problem, tolerance)
    regime = leading_edge(problem.equation).regime(pulled=found.pulled, pushed=~found.pulled)
    speed = with_gradient(_gradient, found.speed, equation.parameters, (problem, found))
    one = unknown_derivative(equation.parameters)
    details = jax.tree.map(lambda values: values * one, profile(problem, found))
    return Result.of(speed, found.error, found.code, "value", regime, details)


def _gradient(
    solution: tuple[Problem, Connection], names: tuple[str, ...]
) -> Float[Array, " names"]:
    """dc/dθ = ∂c/∂θ + ∂c/∂t × dt/dθ, where dt/dθ keeps the miss at 0."""
    problem, found = solution
    # A pulled speed depends on k alone, and a failed point has no gradient: neither needs a shot.
    unknown = jnp.where(found.pulled | (found.code != Status.OK), jnp.nan, found.unknown)
    shot = shoot(problem, problem.aim(unknown, _GRADIENT_TOLERANCE, names))
    slopes = problem.aim(found.unknown, _GRADIENT_TOLERANCE, names).directions
    drifts = jnp.where(shot.failed, jnp.nan, shot.aux.drifts)
    through_root = slopes.speed[0] / slopes.unknown[0] * drifts
    gradient = slopes.speed[1:] + jnp.where(found.pulled, 0.0, through_root)
    equation = problem.equation
    if not equation.has_switches:
        return gradient

    # Tangents miss a jump that moves with the parameters.
    def speed(point: Parameters) -> tuple[Scalar, Scalar]:
        nearby = connect(pose(varied(equation, point)), _DIFFERENCE_TOLERANCE)
        return jnp.where(nearby.code == Status.OK, nearby.speed, jnp.nan), nearby.error

    difference, error = central_differences(
        speed, {name: equation.parameters[name] for name in names}
    )
    agrees = found.pulled | (jnp.abs(gradient - difference) <= error)
    settled = error < _DIFFERENCE_SETTLED * jnp.abs(difference)
    return jnp.where(agrees, gradient, jnp.where(settled, difference, jnp.nan))
