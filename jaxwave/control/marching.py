"""A small stiff integrator, which compiles several times faster than an implicit Runge-Kutta."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxwave.control.scaled import END, START, eliminate

_MAX_STEPS = 20_000


def rosenbrock_step(
    slope: Callable[[jax.Array, jax.Array], jax.Array],
    x: jax.Array,
    h: jax.Array,
    y: jax.Array,
    floors: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """y at x + h and its error, by Shampine's fourth-order pair. `slope` never sees y < floors."""

    def lift(y: jax.Array) -> jax.Array:
        return jnp.where(y < floors, floors, y)

    y = lift(y)
    first, linear = jax.linearize(lambda z: slope(z[0], z[1:]), jnp.append(x, y))
    jacobian = jax.vmap(linear, out_axes=1)(jnp.eye(len(y) + 1))
    identity, by_x = jnp.eye(len(y)), h * jacobian[:, 0]
    inverse = eliminate(jnp.hstack([2 * identity / h - jacobian[:, 1:], identity]))

    def solve(right: jax.Array) -> jax.Array:
        return sum((inverse[:, i] * right[i] for i in range(len(y))), jnp.zeros(()))

    k1 = solve(first + by_x / 2)
    second = slope(x + h, lift(y + 2 * k1))
    k2 = solve(second - 3 / 2 * by_x - 8 * k1 / h)
    third = slope(x + 3 / 5 * h, lift(y + 48 / 25 * k1 + 6 / 25 * k2))
    k3 = solve(third + 121 / 50 * by_x + (372 / 25 * k1 + 12 / 5 * k2) / h)
    k4 = solve(third + 29 / 250 * by_x - (112 / 125 * k1 + 54 / 125 * k2 + 2 / 5 * k3) / h)
    end = y + 19 / 9 * k1 + k2 / 2 + 25 / 108 * k3 + 125 / 108 * k4
    return end, 17 / 54 * k1 + 7 / 36 * k2 + 125 / 108 * k4


def march(
    slope: Callable[[jax.Array, jax.Array, Any], jax.Array],
    start: jax.Array,
    lanes: tuple[jax.Array, ...],
    sizes: jax.Array,
    floors: jax.Array,
    tolerance: jax.Array | float,
) -> jax.Array:
    """y at END for y' = slope(x, y, lane), with the same steps in every lane. NaN on failure."""

    def attempt(x: jax.Array, h: jax.Array, y: jax.Array, lane: Any) -> tuple[jax.Array, jax.Array]:
        end, error = rosenbrock_step(lambda x, y: slope(x, y, lane), x, h, y, floors)
        return end, error / (sizes + jnp.abs(y))

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, x, h, y, x_before, y_before = carry
        h = jnp.minimum(jnp.minimum(h, 0.4 + 0.3 * jnp.abs(x)), END - x + 1e-9)
        end, errors = jax.vmap(attempt, (None, None, 0, 0))(x, h, y, lanes)
        error = jax.lax.stop_gradient(jnp.max(jnp.abs(errors))) / tolerance
        accepted, undefined = error <= 1, ~jnp.isfinite(error)
        factor = jnp.where(undefined, 0.2, jnp.clip(0.85 / jnp.sqrt(jnp.sqrt(error)), 0.2, 4.0))
        # An accepted step can itself end where the slope is undefined, so go back one.
        x_next = jnp.where(accepted, x + h, jnp.where(undefined, x_before, x))
        y_next = jnp.where(accepted, end, jnp.where(undefined, y_before, y))
        x_before, y_before = jnp.where(accepted, x, x_before), jnp.where(accepted, y, y_before)
        return count + 1, x_next, h * factor, y_next, x_before, y_before

    def running(carry: tuple[Any, ...]) -> jax.Array:
        count, x, h = carry[:3]
        return (x < END) & (h > 1e-12) & (count < _MAX_STEPS)

    x, y = jnp.array(START), jnp.broadcast_to(start, (len(lanes[0]), len(start)))
    _, x, _, y, _, _ = jax.lax.while_loop(running, step, (0, x, jnp.array(50.0), y, x, y))
    return jnp.where(x >= END, y, jnp.nan)
