"""The lower bound of the best test function in a family, for one species."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import ArrayLike

from jaxwave.bounds.ascent import Evaluation, maximise
from jaxwave.bounds.details import OptimisedDetails
from jaxwave.bounds.ends import End
from jaxwave.bounds.families import SPLINE_DEGREE, TestFunction, frozen
from jaxwave.bounds.knots import Layout
from jaxwave.bounds.mesh import BASE_EDGES, COARSE, FINE, Mesh, merged, spike_edges
from jaxwave.bounds.quotient import Panels, lower_bound
from jaxwave.edge.growth import Growth
from jaxwave.model.equation import Equation
from jaxwave.numerics.types import Flag, Scalar
from jaxwave.result import Result, Status, first_failure

# A front that barely advances needs a small β. Near 2, the gradient in the parameters vanishes.
_STARTING_BETAS = np.concatenate([np.geomspace(1e-7, 0.07, 26), np.linspace(0.1, 1.95, 38)])
# A function with fewer knots than this gets as many more panels, where h varies.
_EXTRA_PANELS = 24
# The last relative gain of the ascent: near what the coarse rule can tell.
_TOLERANCE = 1e-11


def optimised(
    equation: Equation,
    *,
    family: str | TestFunction,
    size: int | None,
    optimiser: optax.GradientTransformation | None,
    steps: int | None,
) -> Result:
    """Maximise c² / 2 ≥ ∫ hφ du / ∫ φ² / ϕ du over the parameters of a test function.

    `family` is a name, which starts from the best of the paper's functions, or a TestFunction to
    start from. `steps=0` just evaluates it. The winner is evaluated again on a finer rule, and
    `error` includes the difference. The gradient is that of the winner's bound.
    """
    growth = Growth.of(equation)
    mesh = Mesh.of(growth)
    layout = Layout.of(growth, mesh)

    def member(beta: ArrayLike) -> TestFunction:
        if isinstance(family, TestFunction):
            return family
        return layout.end.member(
            family, size, beta, lambda count: layout.knots(count, SPLINE_DEGREE)
        )

    knots = jax.lax.stop_gradient(member(1.0).knots())
    edges = [layout.end.edges(), layout.corners, spike_edges(mesh.spikes), knots]
    if len(knots) < _EXTRA_PANELS:
        edges.append(layout.end.x(layout.knots(_EXTRA_PANELS, 1)))
    coarse = Panels.of(layout.growth, COARSE, merged(BASE_EDGES[1:], *edges))
    beta, promising = _best_beta(coarse, layout.end)

    def objective(function: TestFunction, _: None) -> Evaluation:
        found = coarse.quotient(function)
        usable = (found.code == Status.OK) & (promising | isinstance(family, TestFunction))
        # Without this penalty, the optimiser finds functions that are too steep for the rule.
        value = jnp.where(usable, found.value - found.steepness_error, jnp.nan)
        return Evaluation(value, coarse.x, 2 * jnp.abs(found.value) * found.shares)

    start = member(beta)
    ascent = maximise(objective, frozen(start), optimiser, steps, None, _TOLERANCE)
    function = start if steps == 0 else ascent.function

    final = Panels.of(growth, FINE, merged(mesh.edges[1:], knots)).quotient(function)
    code = first_failure(
        (final.code != Status.OK, final.code), (~mesh.spikes.complete, Status.UNRESOLVED)
    )
    history = jnp.sqrt(2 * jnp.maximum(ascent.history, 0.0))
    details = OptimisedDetails(function, history, ascent.steps)
    bound = lower_bound(equation, final.value * mesh.guard, final.error, code, details)
    return replace(
        bound, error=bound.error + jax.lax.stop_gradient(jnp.abs(history[-1] - bound.speed))
    )


def _best_beta(panels: Panels, end: End) -> tuple[Scalar, Flag]:
    """Roughly the best constant rate in y, and whether its bound is positive."""
    betas, x = _STARTING_BETAS, panels.x.ravel()
    measure = (panels.widths[:, None] * panels.rule.weights).ravel()
    integrands = measure * jnp.stack([panels.gain.ravel(), panels.cost.ravel() / end.y_slope(x)])
    gains, costs = (jnp.exp(panels.log_weight.ravel() - betas[:, None] * end.y(x)) @ integrands.T).T
    values = gains / (costs / betas + end.boundary_cost(betas))
    best = jnp.argmax(values)
    return jnp.asarray(betas)[best], values[best] > 0
