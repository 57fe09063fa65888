"""Derivatives of what an iteration found, without differentiating the iteration."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxwave.numerics.types import Parameters, Scalar

Gradient = Callable[[Any, tuple[str, ...]], Float[Array, " names"]]

# Balances the fourth-order truncation error against values that are good to about 1e-11.
_DIFFERENCE_STEP = 4e-4
# A parameter that is 0 shows no scale of its own.
_SCALE_OF_ZERO = 1e-2


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_gradient(
    gradient: Gradient, value: Scalar, parameters: Parameters, solution: Any
) -> Scalar:
    """`value`, as a function of the parameters whose slopes are `gradient(solution, names)`.

    `names` are the parameters that are being differentiated. `solution` is a pytree, and
    `gradient` closes over no array. Second derivatives are NaN.
    """
    return value


@partial(with_gradient.defjvp, symbolic_zeros=True)
def _tangent(gradient: Gradient, primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    _, parameters, solution = primals
    moved = {name: d for name, d in tangents[1].items() if not isinstance(d, SymbolicZero)}
    value = with_gradient(gradient, *primals)
    if not moved:
        return value, jnp.zeros(())
    slopes = gradient(jax.lax.stop_gradient(solution), tuple(moved))
    return value, (slopes * unknown_derivative(parameters)) @ jnp.stack(list(moved.values()))


def central_differences(
    function: Callable[[Parameters], tuple[Scalar, Scalar]], point: Parameters
) -> tuple[Float[Array, " names"], Float[Array, " names"]]:
    """Fourth-order slopes of a function that returns (value, error), and their errors.

    Unlike autodiff, differences see a jump that moves with the parameters.
    """
    values = jnp.stack(list(point.values()))
    steps = _DIFFERENCE_STEP * jnp.where(values == 0, _SCALE_OF_ZERO, jnp.abs(values))
    shifted = values + jnp.array([1.0, -1.0, 2.0, -2.0])[:, None, None] * jnp.diag(steps)
    found = jax.vmap(lambda row: function(dict(zip(point, row, strict=True))))(
        shifted.reshape(-1, len(point))
    )
    heights, errors = (each.reshape(4, -1) for each in found)
    near, far = (heights[0] - heights[1]) / (2 * steps), (heights[2] - heights[3]) / (4 * steps)
    return (4 * near - far) / 3, jnp.abs(near - far) + jnp.sum(errors, axis=0) / steps


def unknown_derivative(parameters: Parameters, where: Bool[ArrayLike, ""] = True) -> Scalar:
    """A factor of 1 whose derivative is NaN, so that a missing one cannot pass for 0."""
    return _one(sum(parameters.values(), jnp.zeros(())), jnp.where(where, jnp.nan, 0.0))


@jax.custom_jvp
def _one(value: Scalar, slope: Scalar) -> Scalar:
    return jnp.ones(())


@_one.defjvp
def _one_tangent(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    return _one(*primals), primals[1] * tangents[0]
