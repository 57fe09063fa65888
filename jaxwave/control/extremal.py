"""The state, co-state and control for a given speed and test function.

The state is stable forwards and the co-state backwards, so no single shot can carry both. Newton's
method solves the two-point problem on all segments at once, with continuation in the coupling.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxwave.control.hamiltonian import (
    Setting,
    Site,
    best_control,
    canonical,
    coupled_terms,
    linear_coefficient,
)
from jaxwave.control.problem import Problem
from jaxwave.control.scaled import Residents
from jaxwave.numerics import two_point
from jaxwave.numerics.continuation import continuation
from jaxwave.numerics.quadrature import AtNodes
from jaxwave.numerics.types import Flag, Scalar

# The continuation starts where the residents are too slow to change, at a rate for which a tilted
# H is bounded.
_LOG_UNCOUPLED, _STARTING_RATE = -18.0, 1.5
# Newton's method is damped: a step moves w by this share of its size, and Q by this factor.
_LONGEST_MOVE, _GREATEST_FACTOR = 0.5, 3.0
# Of its size: below it, a resident has vanished, and its powers have no useful derivatives.
_VANISHED = 1e-9


class Extremal(NamedTuple):
    """w, Ω and Q at the nodes, with the setting and the rates b that they were found for."""

    state: Float[Array, "panels nodes residents"]
    costate: Float[Array, "panels nodes residents"]
    control: AtNodes
    setting: Setting
    rates: AtNodes

    @classmethod
    def uncoupled(cls, problem: Problem, tilt: Scalar) -> "Extremal":
        ahead, rates = problem.equation.far_field, jnp.full_like(problem.nodes, _STARTING_RATE)
        state = jnp.broadcast_to(ahead, (*rates.shape, len(ahead)))
        setting = Setting(problem.scales.speed, tilt, jnp.array(_LOG_UNCOUPLED, float))
        return cls(state, jnp.zeros_like(state), setting.speed / rates, setting, rates)


def find_extremal(
    problem: Problem, start: Extremal, speed: Scalar, rates: AtNodes, tolerance: Scalar | float
) -> tuple[Extremal, Flag]:
    """The extremal at full coupling, by continuation from `start`, and whether it was reached.

    If not, the last one found on the way comes back.
    """
    origin, goal = (
        (start.setting, start.rates),
        (Setting(speed, start.setting.tilt, 0 * speed), rates),
    )
    defined = jnp.isfinite(speed + jnp.sum(rates))
    if not problem.equation.resident_count:
        return Extremal(start.state, start.costate, speed / rates, *goal), defined

    def correct(share: Scalar, iterate: Extremal) -> tuple[Extremal, Scalar]:
        setting, rates = jax.tree.map(lambda a, b: b + (1 - share) * (a - b), origin, goal)
        return _newton_step(problem, iterate._replace(setting=setting, rates=rates))

    return continuation(correct, start, tolerance, defined)


class _Linearised(NamedTuple):
    """At a node: (w', −Ω') and its Jacobian in (w, Ω), with δQ / Q = `response` · (δw, δΩ, 1)."""

    slopes: Float[Array, " 2*residents"]
    jacobian: Float[Array, "2*residents 2*residents"]
    control: Scalar
    response: Float[Array, " 2*residents+1"]


def _newton_step(problem: Problem, extremal: Extremal) -> tuple[Extremal, Scalar]:
    """The improved extremal, and the relative size of the step."""
    state, costate, control, setting, rates = extremal
    sites = problem.sites(rates, problem.weights(rates))
    linearise = jax.vmap(jax.vmap(partial(_linearise, problem, setting)))
    local = linearise(sites, state, costate, control)
    change = two_point.correction(
        problem.widths, problem.equation.far_field, state, costate, local.slopes, local.jacobian
    )
    state_change, costate_change = jnp.split(change, 2, axis=-1)
    control_change = local.response[..., -1] + jnp.sum(local.response[..., :-1] * change, axis=-1)

    # Far behind, the weight is too small for anything there to matter.
    importance = jax.nn.sigmoid(-sites.x)[..., None]
    sizes = jnp.maximum(problem.scales.sizes, jnp.max(jnp.abs(state), axis=(0, 1)))
    cosizes = jnp.max(importance**2 * jnp.abs(costate), axis=(0, 1)) + setting.speed**2 / sizes
    size = jnp.max(
        importance * jnp.abs(state_change) / sizes
        + importance**2 * jnp.abs(costate_change) / cosizes
        + importance**2 * jnp.abs(control_change * sites.weight)[..., None] / 4
    )
    return extremal._replace(
        state=state + jnp.clip(state_change, -_LONGEST_MOVE * sizes, _LONGEST_MOVE * sizes),
        costate=costate + costate_change,
        # The step is taken in 1 / Q, in which the residents' slopes are linear.
        control=local.control
        / jnp.clip(1 - control_change, 1 / _GREATEST_FACTOR, _GREATEST_FACTOR),
    ), size


def _linearise(
    problem: Problem,
    setting: Setting,
    site: Site,
    w: Residents,
    costate: Residents,
    control: Scalar,
) -> _Linearised:
    """The canonical equations, with the control eliminated through ∂H/∂Q = 0."""
    equation, scales, count = problem.equation, problem.scales, len(w)
    lifted = jnp.maximum(w, scales.floors)
    terms = coupled_terms(equation, setting, site.x, lifted)
    # Where B < 0 the root is like √A, too steep to jump to: it converges along with the rest.
    steep = linear_coefficient(terms, setting, site) < 0
    control = jnp.where(steep, control, best_control(terms, setting, site, costate))

    def equations(unknowns: Array) -> Array:
        w, costate, factor = unknowns[:count], unknowns[count:-1], unknowns[-1]
        found = canonical(equation, setting, site, w, costate, control * factor)
        return jnp.hstack([found.state_slope, -found.costate_slope, found.stationarity * factor])

    values, linear = jax.linearize(equations, jnp.hstack([lifted, costate, 1.0]))
    jacobian = jax.vmap(linear, out_axes=1)(jnp.eye(len(values)))
    values = values.at[:count].add(jnp.diagonal(jacobian)[:count] * (w - lifted))
    # A resident that has vanished follows its own equation, and affects no other.
    vanished = jnp.pad(w - scales.floors < _VANISHED * scales.sizes, (0, count + 1))
    jacobian = jnp.where(vanished & ~np.eye(len(values), dtype=bool), 0.0, jacobian)
    affine = jnp.hstack([jacobian[:, :-1], values[:, None]])
    response = -affine[-1] / jacobian[-1, -1]
    affine = affine[:-1] + jacobian[:-1, -1:] * response
    return _Linearised(affine[:, -1], affine[:, :-1], control, response)
