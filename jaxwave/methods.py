"""The methods by name, and `speed`, which runs one."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxwave.compilation import options_for_one_point, tracing
from jaxwave.errors import InputError, unknown
from jaxwave.model.checks import model_status, require_valid
from jaxwave.model.model import Model
from jaxwave.result import Result, Status

# Each method's solver for one species and, if it differs, for a model with residents.
# They are imported on first use: diffrax and optax are slow to load.
_SOLVERS = {
    "phase-plane": ("phase.shooting:phase_plane",),
    "pde": ("pde.simulate:pde",),
    "linear": ("edge.linear:linear",),
    "beta": ("bounds.beta:beta", "control.leading_order:leading_order"),
    "optimised": ("bounds.optimised:optimised", "control.optimised:optimised"),
    "pontryagin": ("control.pontryagin:pontryagin",),
    "upper": ("bounds.upper:upper",),
}
METHODS = tuple(_SOLVERS)


def speed(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    method: str = "phase-plane",
    **options: Any,
) -> Result:
    """The speed of the model's front by one method. Works under `jit` and `vmap`.

    Parameters that are left out take their defaults. A wrongly posed model raises an
    InputError when the parameters are concrete, and gets a status when they are traced.
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as catalogue['fisher-kpp'], not {model!r}")
    known = option_names(method)
    for name in options:
        if name not in known:
            raise unknown(f"{method} option", name, known)
    point = model.point(parameters)
    # Inside another jit even constants are traced.
    inputs = jax.tree.leaves((point, options, jax.lax.neg(0.0)))
    if any(isinstance(value, jax.core.Tracer) for value in inputs):
        return _traced(model, point, method, options)
    require_valid(model, point)
    flags = tuple(options_for_one_point(method, options).items())
    with tracing():
        return _compiled_with(flags)(model, point, method, options)


def evaluate(
    model: Model,
    parameters: Mapping[str, Any] | None,
    method: str,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """`speed` as a plain traceable function."""
    equation = model.at(parameters)
    found = _solver(method, equation.resident_count > 0)(equation, **(options or {}))
    posed = model_status(equation)
    code = jnp.where(posed == Status.OK, found.code, posed)
    return Result.of(found.speed, found.error, code, found.kind, found.regime_code, found.details)


_traced = eqx.filter_jit(evaluate)


@cache
def _compiled_with(flags: tuple[tuple[str, Any], ...]) -> Callable[..., Result]:
    options: Any = {"compiler_options": dict(flags)}
    return eqx.filter_jit(evaluate, **options)


def option_defaults(method: str) -> dict[str, Any]:
    """Every option of the method, with its default."""
    _, *options = inspect.signature(_solver(method, False)).parameters.values()
    return {option.name: option.default for option in options}


def option_names(method: str) -> list[str]:
    return list(option_defaults(method))


def options_for(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that the method takes."""
    return {name: value for name, value in options.items() if name in option_names(method)}


def _solver(method: str, with_residents: bool) -> Callable[..., Result]:
    if method not in METHODS:
        raise unknown("method", str(method), METHODS)
    module, name = _SOLVERS[method][-1 if with_residents else 0].split(":")
    return getattr(import_module(f"jaxwave.{module}"), name)
