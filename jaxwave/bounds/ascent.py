"""Maximising an objective over a test function's parameters, with optax."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from jaxwave.bounds.families import TestFunction, whole_number
from jaxwave.errors import InputError
from jaxwave.numerics.linear import solve_definite
from jaxwave.numerics.trees import select

_DEFAULT_STEPS = 100
_STEPS_FOR_ANY_OPTIMISER = 2000


class Evaluation(NamedTuple):
    """An objective's value, which is NaN where it has none, and what the optimiser may use.

    The Hessian should be about −Σ curvature · (∇ log b)(∇ log b)ᵀ, summed over the values of x in
    `nodes`. The `carry` of the best function so far is handed back, for a warm start.
    """

    value: jax.Array
    nodes: jax.Array
    curvature: jax.Array
    carry: Any = None


class Ascent(NamedTuple):
    """The best function seen. `history` is the best value at the start and after each step."""

    function: TestFunction
    value: jax.Array
    carry: Any
    history: jax.Array
    steps: jax.Array


class _Accepted(NamedTuple):
    """The best point of the natural gradient, flattened."""

    point: jax.Array
    value: jax.Array
    gradient: jax.Array
    metric: jax.Array
    damping: jax.Array


def natural_gradient() -> optax.GradientTransformationExtraArgs:
    """Damped Newton steps in a metric that stands in for the Hessian, undone if they fail."""

    def init(parameters: Any) -> _Accepted:
        point = ravel_pytree(parameters)[0]
        return _Accepted(point, jnp.array(jnp.inf), 0 * point, jnp.eye(len(point)), jnp.array(1.0))

    def update(
        gradient: Any, best: Any, params: Any = None, *, value: Any, metric: Any, **_: Any
    ) -> tuple[Any, _Accepted]:
        point, unravel = ravel_pytree(params)
        slope = ravel_pytree(gradient)[0]
        better = (value < best.value) & jnp.isfinite(jnp.sum(slope) + jnp.sum(metric))
        best = select(
            better,
            _Accepted(point, value, slope, metric, jnp.maximum(best.damping / 2, 0.25)),
            best._replace(damping=5 * best.damping),
        )
        # Damping by the gradient bounds each step, even where the metric vanishes, as it does
        # along the way to a pulled front. It also fades at the optimum.
        ridge = jnp.abs(best.gradient) + 0.01 * jnp.max(jnp.abs(best.gradient))
        ridge = best.damping * ridge + 1e-13 * jnp.trace(best.metric) + 1e-200
        step = solve_definite(best.metric + jnp.diag(ridge), best.gradient)
        return unravel(best.point - step - point), best

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def maximise(
    objective: Callable[[TestFunction, Any], Evaluation],
    function: TestFunction,
    *,
    optimiser: optax.GradientTransformation | None = None,
    steps: int | None = None,
    carry: Any = None,
    tolerance: float = 1e-11,
) -> Ascent:
    """Climb `objective(function, carry)` from `function`, which is evaluated even with no steps.

    It ends after `steps`, or once the value has stopped changing by `tolerance`, relatively.
    The optimiser minimises minus the value, in units of the first one. The result is not
    differentiable: stop the gradient of whatever the objective closes over.
    """
    natural = optimiser is None
    if not (natural or isinstance(optimiser, optax.GradientTransformation)):
        raise InputError(f"the optimiser must be one such as optax.adam(0.01), not {optimiser!r}")
    if steps is None:
        steps = _DEFAULT_STEPS if natural else _STEPS_FOR_ANY_OPTIMISER
    steps = whole_number("steps", steps, 0, 10**6)
    rule = optax.with_extra_args_support(optimiser or natural_gradient())
    # Momentum and schedules pause without having finished.
    patience = 2 if natural else 25
    start, fixed = eqx.partition(function, eqx.is_inexact_array)
    start = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), start)
    if not jax.tree.leaves(start) or steps == 0:
        only = objective(function, carry)
        return Ascent(function, only.value, only.carry, only.value[None], jnp.array(0))

    def advance(loop: _Loop) -> _Loop:
        def loss(parameters: Any) -> tuple[jax.Array, Evaluation]:
            found = objective(eqx.combine(parameters, fixed), loop.carry)
            return -found.value, found

        gradient, found = jax.grad(loss, has_aux=True)(loop.parameters)
        first = loop.step == 0
        unit = jnp.where(first & (found.value != 0), jnp.abs(found.value), loop.unit)
        gradient = jax.tree.map(lambda leaf: leaf / unit, gradient)
        extras: dict[str, Any] = {"value": -found.value / unit}
        if natural:
            extras["metric"] = _metric(loop.parameters, fixed, found) / unit
        else:
            extras |= {"grad": gradient, "value_fn": lambda trial: loss(trial)[0] / unit}
        updates, state = rule.update(gradient, loop.state, loop.parameters, **extras)
        best, value, carry = select(
            first | (found.value > loop.value),
            (loop.parameters, found.value, found.carry),
            (loop.best, loop.value, loop.carry),
        )
        quiet = jnp.abs(found.value - loop.latest) <= tolerance * jnp.abs(value)
        # Only the natural gradient can come back from a step that has no value.
        lost = jnp.isnan(value if natural else found.value)
        return _Loop(
            step=loop.step + 1,
            quiet_steps=jnp.where(lost, patience, jnp.where(quiet, loop.quiet_steps + 1, 0)),
            parameters=optax.apply_updates(loop.parameters, updates),
            state=state,
            unit=unit,
            latest=found.value,
            best=best,
            value=value,
            carry=carry,
            history=loop.history.at[loop.step].set(value),
        )

    zero, unknown, history = jnp.array(0), jnp.array(jnp.nan), jnp.zeros(steps + 1)
    end = jax.lax.while_loop(
        lambda loop: (loop.step <= steps) & (loop.quiet_steps < patience),
        advance,
        _Loop(
            zero,
            zero,
            start,
            rule.init(start),
            jnp.ones(()),
            unknown,
            start,
            unknown,
            carry,
            history,
        ),
    )
    history = jnp.where(jnp.arange(steps + 1) < end.step, end.history, end.value)
    return Ascent(eqx.combine(end.best, fixed), end.value, end.carry, history, end.step - 1)


class _Loop(NamedTuple):
    step: jax.Array
    quiet_steps: jax.Array
    parameters: Any
    state: Any
    unit: jax.Array
    latest: jax.Array
    best: Any
    value: jax.Array
    carry: Any
    history: jax.Array


def _metric(parameters: Any, fixed: Any, found: Evaluation) -> jax.Array:
    point, unravel = ravel_pytree(parameters)

    def log_rate(point: jax.Array, x: jax.Array) -> jax.Array:
        return jnp.log(eqx.combine(unravel(point), fixed).rate(x))

    slopes = jax.vmap(jax.grad(log_rate), (None, 0))(point, found.nodes.ravel())
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0.0)
    return slopes.T @ (found.curvature.reshape(-1, 1) * slopes)
