"""The paper's lower bound for one species: c² / 2 ≥ sup F(β), or exp(−κu) for a Stefan front."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxwave.bounds.functional import AdaptiveFunctional, Functional, QuickFunctional
from jaxwave.bounds.mesh import adapt
from jaxwave.bounds.quotient import bound_status, safe_speed
from jaxwave.edge.growth import Growth, proven_regime
from jaxwave.errors import InputError
from jaxwave.model.checks import model_status, require_valid
from jaxwave.model.equation import Equation
from jaxwave.model.model import Model
from jaxwave.numerics.batching import with_shortcut
from jaxwave.numerics.quadrature import FINE, density
from jaxwave.result import Regime, Result, Status

_QUICK_TOLERANCE = 5e-11
_UNRESOLVED_FUNCTIONAL = 1e-7
_RIVAL_PEAKS = 3


class _Supremum(NamedTuple):
    value: jax.Array
    error: jax.Array
    beta: jax.Array
    criterion: jax.Array


def beta(equation: Equation) -> Result:
    """√(2 sup F(β)) over 0 < β ≤ 2, less its error. It is differentiable in the parameters.

    The details are the best `beta`, and the paper's `criterion`

        ∫ (h / u − k) (1 − u)² / u du − k / 6,

    which proves the front pushed where it is positive. It is NaN unless k > 0.
    """
    if equation.resident_count:
        return Result.not_applicable("lower bound")
    found = _stefan(equation) if equation.has_stefan else _supremum(equation)
    speed, error = safe_speed(found.value, found.error)
    return Result.of(
        speed,
        error,
        bound_status(equation, found.value, found.error),
        "lower bound",
        jnp.where(found.criterion > 0, Regime.PUSHED, proven_regime(equation, speed)),
        beta=found.beta,
        criterion=found.criterion,
    )


def beta_functional(
    model: Model, parameters: Mapping[str, Any] | None, beta: ArrayLike
) -> jax.Array:
    """The paper's F(β) ≤ c² / 2 for one species, at a β or an array of them from 0 to 2.

    It is differentiable in β and in the parameters, and NaN where it cannot be resolved.
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as catalogue['fisher-kpp'], not {model!r}")
    point = model.point(parameters)
    equation = model.at(point)
    if equation.resident_count or equation.has_stefan:
        raise InputError("F(β) is defined for one species with no Stefan boundary")
    if not any(isinstance(value, jax.core.Tracer) for value in point.values()):
        require_valid(model, point)
    if not isinstance(beta, jax.core.Tracer):
        given = np.asarray(beta)
        if given.dtype.kind not in "iuf" or not np.all((given >= 0) & (given <= 2)):
            raise InputError(f"beta must be a number from 0 to 2, not {beta!r}")
    return _beta_functional(equation, jnp.asarray(beta, dtype=float))


@eqx.filter_jit
def _beta_functional(equation: Equation, beta: jax.Array) -> jax.Array:
    functional = AdaptiveFunctional.of(equation)
    found = jnp.vectorize(lambda beta: functional(beta)[:2])(beta)
    # F may pass through 0, so its error is judged against the size of h as well.
    size = jnp.abs(found[0]) + jnp.max(jnp.abs(functional.terms))
    sound = (beta >= 0) & (beta <= 2) & (found[1] <= _UNRESOLVED_FUNCTIONAL * size)
    sound &= model_status(equation) == Status.OK
    return functional.mesh.guard_gradient(found[0]) * jnp.where(sound, 1.0, jnp.nan)


@jax.custom_jvp
def _supremum(equation: Equation) -> _Supremum:
    if equation.has_switches:
        return _thorough(equation)
    return with_shortcut(_thorough, _quick, equation)


@_supremum.defjvp
def _supremum_tangent(primals: tuple, tangents: tuple) -> tuple[_Supremum, _Supremum]:
    best = _supremum(*primals)
    at = jax.lax.stop_gradient(best.beta)

    def nearby(equation: Equation) -> _Supremum:
        functional = AdaptiveFunctional.of(equation)
        value, slope, curvature = (each[0] for each in functional.derivatives(at[None]))
        # One Newton step follows the maximiser, and makes second derivatives right too.
        move = jnp.where(at < 2, -slope / jnp.where(at < 2, curvature, 1.0), 0.0)
        criterion = functional(jnp.array(2.0)).remainder - functional.edge / 2
        moved = _Supremum(value + slope * move / 2, jnp.zeros(()), move, criterion)
        return jax.tree.map(functional.mesh.guard_gradient, moved)

    return best, jax.jvp(nearby, primals, tangents)[1]


def _thorough(equation: Equation) -> _Supremum:
    return _search(AdaptiveFunctional.of(equation), _RIVAL_PEAKS)[0]


def _quick(equation: Equation) -> tuple[_Supremum, jax.Array]:
    return _search(QuickFunctional.of(equation), 1)


def _search(functional: Functional, rivals: int) -> tuple[_Supremum, jax.Array]:
    """The best of β = 2 and the interior maxima, and whether it is beyond doubt."""
    peaks, count = functional.peaks(rivals)
    betas = jnp.append(2.0, peaks)
    found = jax.vmap(functional)(betas)
    edge, criterion_error = functional.edge, found.remainder_error[0]
    criterion = found.remainder[0] - edge / 2
    # A criterion within its error of 0 proves nothing.
    criterion = jnp.where(jnp.abs(criterion) <= criterion_error, 0.0, criterion)
    candidates = jnp.stack([found.value, found.error, betas])
    value, error, beta = candidates[:, jnp.argmax(found.value - found.error)]
    worst = jnp.maximum(found.error[1], jnp.where(edge > 0, criterion_error, 0.0))
    certain = (count <= rivals) & (worst < _QUICK_TOLERANCE * value)
    return _Supremum(value, error, beta, jnp.where(edge > 0, criterion, jnp.nan)), certain


def _stefan(equation: Equation) -> _Supremum:
    """κ² ∫ h exp(−κu) du / (2 − exp(−κ))."""
    kappa, growth = equation.stefan, Growth.of(equation)
    mesh = adapt(growth)
    x, widths = FINE.nodes(mesh.edges), jnp.diff(mesh.edges)
    u = density(x)
    terms = growth(x) * (kappa * u) ** 2 * density(-x) * jnp.exp(-kappa * u) / (2 - jnp.exp(-kappa))
    value, size = jnp.stack([terms, jnp.abs(terms)]) @ FINE.weights @ widths
    error = jnp.sum(FINE.error(terms, widths)) + 2e-15 * size + growth.uncertainty()
    return _Supremum(mesh.guard_gradient(value), error, jnp.array(jnp.nan), jnp.array(jnp.nan))
