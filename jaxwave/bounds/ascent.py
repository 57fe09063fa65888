"""Maximising an objective over a test function's parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxwave.bounds.families import TestFunction
from jaxwave.numerics.levenberg_marquardt import LevenbergMarquardt, Trial
from jaxwave.numerics.quadrature import AtNodes
from jaxwave.numerics.trees import select
from jaxwave.numerics.types import Flag, Integer, Scalar


class Evaluation(NamedTuple):
    """An objective's value, which is NaN where it has none, and what the optimiser may use.

    The Hessian should be about −Σ curvature · (∇ log b)(∇ log b)ᵀ, summed over the values of x in
    `nodes`. The `carry` of the best function so far is handed back, for a warm start.
    """

    value: Scalar
    nodes: AtNodes
    curvature: AtNodes
    carry: Any = None


class Ascent(NamedTuple):
    """The best function seen. `history` is the best value at the start and after each step."""

    function: TestFunction
    value: Scalar
    carry: Any
    history: Float[Array, " steps+1"]
    steps: Integer


Objective = Callable[[PyTree], Evaluation]


class _NaturalGradient(NamedTuple):
    """Levenberg–Marquardt steps in the Gauss–Newton metric of log b. `fixed` is the rest of φ."""

    fixed: PyTree
    default_steps: int = 100
    # It has converged once this many steps in a row gain nothing.
    patience: int = 2

    def init(self, parameters: PyTree) -> LevenbergMarquardt:
        return LevenbergMarquardt.init(ravel_pytree(parameters)[0])

    def step(
        self, state: Any, parameters: PyTree, found: Evaluation, gradient: PyTree, _: Objective
    ) -> tuple[PyTree, Any]:
        point, unravel = ravel_pytree(parameters)

        def log_rate(point: Array, x: Scalar) -> Scalar:
            return jnp.log(eqx.combine(unravel(point), self.fixed).rate(x))

        slopes = jax.vmap(jax.grad(log_rate), (None, 0))(point, found.nodes.ravel())
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0.0)
        metric = slopes.T @ (found.curvature.reshape(-1, 1) * slopes)
        point, state = state.step(Trial(point, found.value, ravel_pytree(gradient)[0], metric))
        return unravel(point), state

    def is_lost(self, latest: Scalar, best: Scalar) -> Flag:
        return jnp.isnan(best)


class _Optax(NamedTuple):
    """A user's optimiser. It minimises minus the value, in units of the first one."""

    rule: optax.GradientTransformationExtraArgs
    default_steps: int = 2000
    # Momentum and schedules pause without having finished.
    patience: int = 25

    def init(self, parameters: PyTree) -> tuple[Any, Scalar]:
        return self.rule.init(parameters), jnp.zeros(())

    def step(
        self,
        state: Any,
        parameters: PyTree,
        found: Evaluation,
        gradient: PyTree,
        objective: Objective,
    ) -> tuple[PyTree, Any]:
        own, unit = state
        unit = jnp.where(unit != 0, unit, jnp.where(found.value != 0, -jnp.abs(found.value), -1.0))
        gradient = jax.tree.map(lambda leaf: leaf / unit, gradient)
        updates, own = self.rule.update(
            gradient,
            own,
            parameters,
            value=found.value / unit,
            grad=gradient,
            value_fn=lambda trial: objective(trial).value / unit,
        )
        return optax.apply_updates(parameters, updates), (own, unit)

    def is_lost(self, latest: Scalar, best: Scalar) -> Flag:
        """It cannot take back a step that has no value."""
        return jnp.isnan(latest)


class _State(NamedTuple):
    """`best.function` holds only the parameters. `stalls` counts steps that changed nothing."""

    parameters: PyTree
    optimiser: Any
    latest: Scalar
    stalls: Integer
    best: Ascent


def maximise(
    objective: Callable[[TestFunction, Any], Evaluation],
    function: TestFunction,
    optimiser: optax.GradientTransformation | None,
    steps: int | None,
    carry: Any,
    tolerance: float,
) -> Ascent:
    """Climb `objective(function, carry)` from `function`, which is evaluated even with no steps.

    It ends after `steps`, or once the value has stopped changing by `tolerance`, relatively.
    The result is not differentiable: stop the gradient of whatever the objective closes over.
    """
    start, fixed = eqx.partition(function, eqx.is_inexact_array)
    start = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), start)
    method = (
        _NaturalGradient(fixed)
        if optimiser is None
        else _Optax(optax.with_extra_args_support(optimiser))
    )
    steps = method.default_steps if steps is None else steps
    if not jax.tree.leaves(start) or steps == 0:
        only = objective(function, carry)
        return Ascent(function, only.value, only.carry, only.value[None], jnp.array(0))

    def step(state: _State) -> _State:
        best, count = state.best, state.best.steps + 1

        def evaluate(parameters: PyTree) -> Evaluation:
            return objective(eqx.combine(parameters, fixed), best.carry)

        gradient, found = jax.grad(lambda p: ((e := evaluate(p)).value, e), has_aux=True)(
            state.parameters
        )
        onward = method.step(state.optimiser, state.parameters, found, gradient, evaluate)
        better = (count == 0) | (found.value > best.value)
        kept = select(better, (state.parameters, found.value, found.carry), best[:3])
        best = Ascent(*kept, best.history.at[count].set(kept[1]), count)
        stalled = jnp.abs(found.value - state.latest) <= tolerance * jnp.abs(best.value)
        stalls = jnp.where(stalled, state.stalls + 1, 0)
        stalls = jnp.where(method.is_lost(found.value, best.value), method.patience, stalls)
        return _State(*onward, found.value, stalls, best)

    def running(state: _State) -> Flag:
        return (state.best.steps < steps) & (state.stalls < method.patience)

    unknown = jnp.array(jnp.nan)
    nothing = Ascent(start, unknown, carry, jnp.zeros(steps + 1), jnp.array(-1))
    first = _State(start, method.init(start), unknown, jnp.array(0), nothing)
    best = jax.lax.while_loop(running, step, first).best
    history = jnp.where(jnp.arange(steps + 1) <= best.steps, best.history, best.value)
    return best._replace(function=eqx.combine(best.function, fixed), history=history)
