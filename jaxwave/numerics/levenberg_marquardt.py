"""Levenberg–Marquardt ascent, with a positive semidefinite metric in place of minus the Hessian.

The damping is in proportion to the gradient (Fan and Yuan, Computing 74, 2005). So it bounds each
step even where the metric vanishes, and it fades at the maximum. optimistix's solver of this name
takes only sums of squares.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.numerics.linear import solve_definite
from jaxwave.numerics.trees import select
from jaxwave.numerics.types import Scalar

# The damping's factors after a gain and after a loss. A step is about 1 / damping long at most.
_AFTER_GAIN, _AFTER_LOSS, _LEAST_DAMPING = 0.5, 5.0, 0.25
# Each parameter is damped by its own slope, and by this share of the steepest.
_SHARED_DAMPING = 0.01
# Of the metric's trace: what keeps the matrix definite in spite of rounding.
_ROUNDING = 1e-13


class Trial(NamedTuple):
    point: Float[Array, " n"]
    value: Scalar
    gradient: Float[Array, " n"]
    metric: Float[Array, "n n"]


class LevenbergMarquardt(NamedTuple):
    best: Trial
    damping: Scalar

    @classmethod
    def init(cls, point: Float[Array, " n"]) -> "LevenbergMarquardt":
        nothing = Trial(point, jnp.array(-jnp.inf), jnp.zeros_like(point), jnp.eye(len(point)))
        return cls(nothing, jnp.ones(()))

    def step(self, trial: Trial) -> tuple[Float[Array, " n"], "LevenbergMarquardt"]:
        """The next point to try. A trial that lost, or has no value, is taken back."""
        defined = jnp.isfinite(jnp.sum(trial.gradient) + jnp.sum(trial.metric))
        gained = defined & (trial.value > self.best.value)
        best = select(gained, trial, self.best)
        damping = self.damping * jnp.where(gained, _AFTER_GAIN, _AFTER_LOSS)
        damping = jnp.maximum(damping, _LEAST_DAMPING)
        slopes = jnp.abs(best.gradient)
        ridge = damping * (slopes + _SHARED_DAMPING * jnp.max(slopes))
        ridge += _ROUNDING * jnp.trace(best.metric) + jnp.finfo(float).tiny
        move = solve_definite(best.metric + jnp.diag(ridge), best.gradient)
        return best.point + move, LevenbergMarquardt(best, damping)
