"""One step in time, in the frame that keeps the front at z = 0.

The frame's speed is an unknown, fixed by holding the leader's value at one node: the freezing
method of Beyn and Thümmler (SIAM J. Appl. Dyn. Syst. 3, 85, 2004). The step is BDF2 of variable
length, with one Newton iteration from a quadratic predictor, so it costs one tridiagonal solve.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.numerics import tridiagonal
from jaxwave.numerics.types import Scalar
from jaxwave.pde.systems.medium import Medium
from jaxwave.pde.systems.mesh import Mesh
from jaxwave.pde.systems.operator import Field, imbalance


class History(NamedTuple):
    """The last three weighted states as divided differences, the last step, and the frame."""

    values: Field
    first: Field
    second: Field
    step: Scalar
    speed: Scalar
    time: Scalar
    position: Scalar

    @classmethod
    def at_rest(cls, values: Field, step: Scalar, speed: Scalar) -> "History":
        still, zero = jnp.zeros_like(values), jnp.zeros(())
        return cls(values, still, still, step, speed, zero, zero)


def advance(medium: Medium, mesh: Mesh, past: History, step: Scalar) -> tuple[History, Field]:
    """The history after a step, and the correction to the predictor, which goes as its error."""
    span = step + past.step
    predicted = past.values + step * (past.first + span * past.second)
    held, weight = mesh.held(medium), mesh.weight(medium)

    def equations(values: Field, speed: Scalar) -> Field:
        first = (values - past.values) / step
        rates = first + (first - past.first) * step / span
        return jnp.where(held, values, imbalance(medium, mesh.nodes, values, rates, speed, weight))

    residual, linear = jax.linearize(equations, predicted, past.speed)
    count, size = predicted.shape
    # Nodes three apart share no equation, so 3 × species directions give the whole Jacobian.
    colours = np.arange(count) % 3
    seeds = (np.arange(3)[:, None] == colours)[:, None, :, None] * np.eye(size)[:, None]
    slopes = jax.vmap(linear, (0, None), 2)(seeds.reshape(-1, count, size), jnp.zeros(()))
    by_colour = jnp.split(slopes, 3, axis=2)
    blocks = [
        jnp.select([((colours + offset) % 3 == k)[:, None, None] for k in range(3)], by_colour)
        for offset in (-1, 0, 1)
    ]
    sides = jnp.stack([residual, linear(jnp.zeros_like(predicted), jnp.ones(()))], axis=2)
    solved = tridiagonal.solve(jnp.concatenate([*blocks, -sides], axis=2))

    # The pinned value has always been the same, so its predictor is right and must not change.
    at_pin = solved[mesh.pin, medium.leader]
    faster = -at_pin[0] / at_pin[1]
    correction = solved[..., 0] + faster * solved[..., 1]
    values = predicted + correction
    first = (values - past.values) / step
    return History(
        values=values,
        first=first,
        second=(first - past.first) / span,
        step=step,
        speed=past.speed + faster,
        time=past.time + step,
        position=past.position + step * (past.speed + faster / 2),
    ), correction
