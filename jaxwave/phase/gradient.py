"""Derivatives of the speed, from the connection condition and not through the search."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxwave.model.equation import Equation
from jaxwave.numerics.implicit import unknown_derivative
from jaxwave.phase.connection import Connection, aim_at, connect, shoot
from jaxwave.phase.problem import Problem, pose, varied
from jaxwave.status import Status

_TOLERANCE = 1e-9
_DIFFERENCE_STEP = 4e-4
_DIFFERENCE_TOLERANCE = 1e-11


@jax.custom_jvp
def differentiable_speed(
    parameters: dict[str, jax.Array], problem: Problem, found: Connection
) -> jax.Array:
    """`found.speed`, as a function of the parameters."""
    return found.speed


@partial(differentiable_speed.defjvp, symbolic_zeros=True)
def _speed_tangent(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    parameters, problem, found = primals
    moved = {name: d for name, d in tangents[0].items() if not isinstance(d, SymbolicZero)}
    speed = differentiable_speed(*primals)
    if not moved:
        return speed, jnp.zeros(())
    gradient = _gradient(problem, found, tuple(moved)) * unknown_derivative(parameters)
    return speed, jnp.sum(gradient * jnp.stack(list(moved.values())))


def _gradient(problem: Problem, found: Connection, names: tuple[str, ...]) -> jax.Array:
    # A pulled speed depends on k alone, and a failed point has no gradient: neither needs a shot.
    needless = found.pulled | (found.code != Status.OK)
    shot = shoot(
        problem, aim_at(problem, jnp.where(needless, jnp.nan, found.unknown), _TOLERANCE, names)
    )
    aim = aim_at(problem, found.unknown, _TOLERANCE, names)
    slopes = aim.directions.speed
    through_root = (
        slopes[0] / aim.directions.unknown[0] * jnp.where(shot.broken, jnp.nan, shot.drifts)
    )
    gradient = slopes[1:] + jnp.where(found.pulled, 0.0, through_root)
    if not problem.equation.has_switches:
        return gradient
    difference, error = _differences(problem.equation, names)
    agrees = found.pulled | (jnp.abs(gradient - difference) <= error)
    settled = error < 1e-3 * jnp.abs(difference)
    return jnp.where(agrees, gradient, jnp.where(settled, difference, jnp.nan))


def _differences(equation: Equation, names: tuple[str, ...]) -> tuple[jax.Array, jax.Array]:
    """Central differences with their error. Unlike tangents, they see a jump that moves."""
    values = jnp.stack([equation.parameters[name] for name in names])
    steps = _DIFFERENCE_STEP * jnp.where(values == 0, 1e-2, jnp.abs(values))
    multiples = jnp.array([1.0, -1.0, 2.0, -2.0])
    points = values + multiples[:, None, None] * jnp.diag(steps)

    def speed(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        nearby = varied(equation, dict(zip(names, point, strict=True)))
        found = connect(pose(nearby), _DIFFERENCE_TOLERANCE)
        return jnp.where(found.code == Status.OK, found.speed, jnp.nan), found.error

    speeds, errors = (
        each.reshape(4, -1) for each in jax.vmap(speed)(points.reshape(-1, len(names)))
    )
    near, far = (speeds[0] - speeds[1]) / (2 * steps), (speeds[2] - speeds[3]) / (4 * steps)
    return (4 * near - far) / 3, jnp.abs(near - far) + jnp.sum(errors, axis=0) / steps
