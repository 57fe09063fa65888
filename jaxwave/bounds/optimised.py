"""The lower bound of the best test function in a family, for one species."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxwave.bounds.ascent import Evaluation, maximise
from jaxwave.bounds.families import (
    DEFAULT_FAMILY,
    SPLINE_DEGREE,
    TestFunction,
    starting_function,
)
from jaxwave.bounds.knots import Layout
from jaxwave.bounds.mesh import adapt, merged, stefan_edges
from jaxwave.bounds.quotient import Panels, bound_status, quotient, safe_speed
from jaxwave.edge.growth import Growth, proven_regime
from jaxwave.errors import InputError
from jaxwave.model.equation import Equation
from jaxwave.numerics.quadrature import AHEAD, BASE_EDGES, COARSE, FINE, density
from jaxwave.result import Result, Status, first_failure

# They stop short of 2, where the gradient in a family's parameters vanishes.
_STARTING_BETAS = np.concatenate([np.geomspace(1e-7, 0.07, 26), np.linspace(0.1, 1.95, 38)])
_EXTRA_PANELS = 24


def optimised(
    equation: Equation,
    *,
    family: str | TestFunction = DEFAULT_FAMILY,
    size: int | None = None,
    optimiser: optax.GradientTransformation | None = None,
    steps: int | None = None,
) -> Result:
    """Maximise c² / 2 ≥ ∫ hφ du / ∫ φ² / ϕ du over the parameters of a test function.

    `family` is a name, which starts from the best of the paper's functions, or a TestFunction to
    start from. `steps=0` just evaluates it. The winner is evaluated again on a finer rule, and
    `error` includes the difference. The gradient is that of the winner's bound.

    The details are the `test_function`, the `history` of the best speed so far, and the number of
    `steps` taken.
    """
    if equation.resident_count:
        return Result.not_applicable("lower bound")
    if isinstance(family, TestFunction) and size is not None:
        raise InputError("size goes with the name of a family, not with a TestFunction")
    growth = Growth.of(equation)
    mesh = adapt(growth)
    layout = Layout.of(*jax.lax.stop_gradient((growth, mesh)))

    def member(beta: Any) -> TestFunction:
        if isinstance(family, TestFunction):
            return family
        return starting_function(
            family,
            size,
            beta,
            placement=lambda count: layout.knots(count, SPLINE_DEGREE),
            stefan=layout.growth.equation.stefan if equation.has_stefan else None,
        )

    knots = jax.lax.stop_gradient(member(1.0).knots())
    edges = [stefan_edges(layout.growth.equation), layout.corners, knots]
    if len(knots) < _EXTRA_PANELS:
        edges.append(layout.x(layout.knots(_EXTRA_PANELS, 1)))
    coarse = Panels.of(layout.growth, COARSE, merged(BASE_EDGES[1:], *edges))
    beta, promising = _best_beta(coarse, layout)

    def objective(function: TestFunction, _: None) -> Evaluation:
        found = quotient(coarse, COARSE, function)
        usable = (found.code == Status.OK) & (promising | isinstance(family, TestFunction))
        curvature = 2 * jnp.abs(found.value) * found.shares
        # Otherwise the optimiser finds functions that are too steep for the rule.
        value = found.value - found.strain
        return Evaluation(jnp.where(usable, value, jnp.nan), coarse.x, curvature)

    start = member(beta)
    arrays, rest = eqx.partition(start, eqx.is_array)
    frozen = eqx.combine(jax.lax.stop_gradient(arrays), rest)
    ascent = maximise(objective, frozen, optimiser=optimiser, steps=steps)
    function = start if steps == 0 else ascent.function

    final = quotient(Panels.of(growth, FINE, merged(mesh.edges[1:], knots)), FINE, function)
    speed, error = safe_speed(mesh.guard_gradient(final.value), final.error)
    history = jnp.sqrt(2 * jnp.maximum(ascent.history, 0.0))
    code = first_failure(
        (equation.has_stefan and equation.stefan <= 0, Status.NO_BOUND),
        (final.code != Status.OK, final.code),
        (True, bound_status(equation, final.value, final.error)),
    )
    return Result.of(
        speed,
        error + jnp.abs(history[-1] - speed),
        code,
        "lower bound",
        proven_regime(equation, speed),
        test_function=function,
        history=history,
        steps=ascent.steps,
    )


def _best_beta(panels: Panels, layout: Layout) -> tuple[jax.Array, jax.Array]:
    """Roughly the best constant rate in y, and whether its bound is positive."""
    betas = _STARTING_BETAS
    x, weights = panels.x.ravel(), (panels.widths[:, None] * COARSE.weights).ravel()
    gain, cost = panels.gain.ravel(), panels.cost.ravel()
    boundary: Any = 0.0
    if layout.origin is not None:
        cost /= density(x + jax.nn.softplus(-layout.origin))
        boundary = jnp.exp((2 - betas) * layout.y(jnp.asarray(AHEAD)))
    functions = jnp.exp(panels.log_weight.ravel() - betas[:, None] * layout.y(x))
    gains, costs = (functions @ (weights * jnp.stack([gain, cost])).T).T
    values = gains / (costs / betas + boundary)
    best = jnp.argmax(values)
    return jnp.asarray(betas)[best], values[best] > 0
