"""Whether a model poses a front problem at given parameters, and if not, why."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.compilation import compiler_options
from jaxwave.errors import InputError
from jaxwave.model.equation import Equation
from jaxwave.model.model import Model
from jaxwave.status import Status, first_failure

_NODES = np.concatenate([[1e-9, 1e-3], np.linspace(0, 1, 31)[1:-1], [1 - 1e-3, 1.0]])
_FINE_NODES = np.concatenate([np.logspace(-9, -4, 6), np.linspace(0, 1, 2001)[1:]])
_ROUNDING = 1e-12


class _Survey(NamedTuple):
    """The terms along the straight path from the far field to the rear."""

    code: jax.Array
    diffusion: jax.Array
    reaction: jax.Array
    rates_ahead: jax.Array
    behind: jax.Array


@jax.jit
def model_status(equation: Equation) -> jax.Array:
    """OK, or the reason that no method can give this equation a speed."""
    return _survey(equation, _NODES).code


def require_valid(model: Model, parameters: Mapping[str, Any] | None = None) -> None:
    """Raise an InputError if the model is wrongly posed at these concrete parameters.

    A sound model that has no finite speed passes: the methods give it a status.
    """
    equation = model.at(parameters)
    survey = jax.device_get(_fine_survey(jax.default_backend())(equation))
    if cause := _explain(equation, survey):
        raise InputError(cause)


def _survey(equation: Equation, nodes: np.ndarray) -> _Survey:
    equation = jax.lax.stop_gradient(equation)
    ahead, behind = equation.far_field, equation.rear_residents()

    def sample(u: Any) -> tuple[jax.Array, ...]:
        w = ahead + u * (behind - ahead)
        return (
            equation.diffusion(u, w),
            equation.reaction(u, w),
            equation.diffusion(u, ahead),
            jnp.abs(jnp.array(equation.resident_rates(u, w))),
            jnp.abs(jnp.array(equation.taxis(u, w))),
        )

    diffusion, reaction, diffusion_ahead, rates, taxis = jax.vmap(sample)(nodes)
    diffusion_size, reaction_size = jnp.max(jnp.abs(diffusion)), jnp.max(jnp.abs(reaction))
    # Just above 0 stands in where a term, such as u log u, is undefined at 0 itself.
    at_zero = jnp.array([equation.reaction(0.0, ahead), *equation.resident_rates(0.0, ahead)])
    tiny = jnp.array([equation.reaction(1e-200, ahead), *equation.resident_rates(1e-200, ahead)])
    rates_ahead = jnp.where(jnp.isnan(at_zero), tiny, at_zero)
    rate_sizes = jnp.concatenate([reaction_size[None], jnp.max(rates, axis=0)])
    taxis_ahead = jnp.abs(jnp.array(equation.taxis(0.0, ahead)))
    # The settled residents are themselves only good to about 1e-8.
    rear_tolerance = (1e-6 if equation.resident_count else 1e-9) * reaction_size
    rear_slope = jax.jvp(lambda u: equation.reaction(u, behind), (1.0,), (1.0,))[1]
    stefan = equation.stefan if equation.has_stefan else jnp.zeros(())
    code = first_failure(
        (~(equation.rear > 0), Status.BAD_REAR),
        (jnp.any(jnp.abs(rates_ahead) > _ROUNDING * rate_sizes), Status.FAR_FIELD_NOT_STEADY),
        (~jnp.isfinite(diffusion_size + reaction_size + stefan), Status.UNDEFINED_MODEL),
        (~jnp.all(jnp.isfinite(rates)) | ~jnp.all(jnp.isfinite(taxis)), Status.UNDEFINED_MODEL),
        (jnp.min(diffusion) < -_ROUNDING * diffusion_size, Status.NEGATIVE_DIFFUSION),
        (jnp.max(diffusion_ahead) <= _ROUNDING * diffusion_size, Status.NO_DIFFUSION_AHEAD),
        (jnp.abs(reaction[-1]) > rear_tolerance, Status.BAD_REAR),
        ((rear_slope > rear_tolerance) | (reaction_size == 0), Status.BAD_REAR),
        (jnp.any(taxis_ahead > _ROUNDING * jnp.max(taxis, axis=0)), Status.TAXIS_WITHOUT_CELLS),
        (stefan <= -1, Status.STEFAN_BLOW_UP),
        (not equation.has_stefan and equation.edge_growth() == jnp.inf, Status.UNBOUNDED_GROWTH),
    )
    return _Survey(code, diffusion, reaction, rates_ahead, behind)


@cache
def _fine_survey(platform: str) -> Callable[[Equation], _Survey]:
    options = compiler_options(platform, quick=True)
    return jax.jit(partial(_survey, nodes=_FINE_NODES), compiler_options=options)


def _explain(equation: Equation, survey: _Survey) -> str | None:
    status = Status(int(survey.code))
    if status == Status.OK:
        return None
    rear = float(equation.rear)
    match status:
        case Status.NEGATIVE_DIFFUSION:
            worst = np.argmin(survey.diffusion)
            density = round(_FINE_NODES[worst], 8) * rear
            return (
                f"the diffusion is negative: D = {survey.diffusion[worst]:.6g} at u = {density:.6g}"
            )
        case Status.FAR_FIELD_NOT_STEADY:
            worst = np.argmax(np.abs(survey.rates_ahead))
            if worst == 0:
                growth = survey.rates_ahead[0] * rear
                return f"the reaction must vanish at u = 0, but f(0) = {growth:.6g}"
            return (
                f"the far field is not steady: at u = 0, {equation.terms.resident_names[worst - 1]}"
                f" changes at the rate {survey.rates_ahead[worst]:.6g}"
            )
        case Status.UNDEFINED_MODEL:
            for role, values in (("diffusion", survey.diffusion), ("reaction", survey.reaction)):
                if not np.all(np.isfinite(values)):
                    density = _FINE_NODES[np.argmin(np.isfinite(values))] * rear
                    return f"the {role} is infinite or undefined at u = {density:.6g}"
            return status.advice
        case Status.BAD_REAR:
            if not rear > 0:
                return f"the rear density must be positive, not {rear:.6g}"
            return (
                f"the rear density {rear:.10g} is not a stable zero of the reaction; "
                f"{_zeros(equation, survey.behind)}"
            )
        case Status.TAXIS_WITHOUT_CELLS:
            return status.advice
    return None


def _zeros(equation: Equation, behind: jax.Array) -> str:
    """The positive zeros of f behind the front, in words."""
    reaction = jax.jit(jax.vmap(lambda u: equation.reaction(u, behind)))
    # The offset keeps round numbers, where f may be exactly 0, off the nodes.
    nodes = np.logspace(-15, 15, 30001) * (1 + np.pi * 1e-5)
    signs = np.sign(reaction(nodes))
    cells = np.flatnonzero(signs[:-1] * signs[1:] < 0)[:6]
    if not len(cells):
        return "no positive zero was found"
    low, high = nodes[cells], nodes[cells + 1]
    for _ in range(50):
        middle = (low + high) / 2
        before = np.sign(reaction(middle)) == signs[cells]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    found = ", ".join(
        f"{zero * float(equation.rear):.10g} ({'stable' if sign > 0 else 'unstable'})"
        for zero, sign in zip(low, signs[cells], strict=True)
    )
    return f"its positive zeros are {found}. Set the rear to a stable one"
