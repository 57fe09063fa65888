"""`speed`: one method at one point."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import equinox as eqx
import jax

from jaxwave.compilation import compiler_options, tracing
from jaxwave.errors import InputError
from jaxwave.methods import Method, methods_from
from jaxwave.methods.hand_over import hands_over, prevails
from jaxwave.model.checks import model_status, require_valid
from jaxwave.model.model import Model, require_model
from jaxwave.model.rear import rear_status
from jaxwave.model.spikes import find_spikes
from jaxwave.model.system_checks import system_status
from jaxwave.result import Result, Status


def speed(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    method: str | Method = "phase-plane",
    **options: Any,
) -> Result:
    """The speed of the model's front by one method. It works under `jit`, `vmap` and `grad`.

    A model of the paper's form may have no monotone front, as a pulse has none. It then goes to
    the solvers of general systems, unless the call is traced: there it gets a status such as
    `bad-rear`, and `model.as_system()` asks for those solvers.

    Args:
        model: a `Model`, such as one from `catalogue`.
        parameters: a value for each name; those left out take their defaults.
        method: an object that holds its options, or its name.
            `PhasePlane`, "phase-plane": the speed, its regime and its gradient.
            `Pde`, "pde": the speed of a simulation.
            `Linear`, `Beta`, `Optimised`, `Pontryagin`; "linear", …: lower bounds.
            `Upper`, "upper": an upper bound.
        options: those of a method that is given by name, such as `tolerance`.

    Returns:
        A `Result`, whose speed is NaN unless its status is ok.

    Raises:
        InputError: for a wrongly posed model. If the parameters are traced, it gets a status.

    Example:
        >>> print(jw.speed(jw.catalogue["fisher-kpp"], method="linear"))
        speed 2 ± 3.6e-15, kind: lower bound, status: ok, regime: unknown
    """
    require_model(model)
    if "methods" in options:
        raise InputError("speed runs one method=; sweep takes several methods=")
    (method,) = methods_from([method], options)
    point = model.point(parameters)
    # Inside another jit even constants are traced.
    inputs = jax.tree.leaves((point, method, jax.lax.neg(0.0)))
    if any(isinstance(value, jax.core.Tracer) for value in inputs):
        return _traced(model, point, method)
    first = require_valid(model, point)
    flags = compiler_options(jax.default_backend(), method.effort(few_points=True))
    solve = _compiled_with(tuple(flags.items()))
    with tracing():
        found = solve(first, point, method)
        if not first.is_general and hands_over(model, found.code):
            second = solve(model.as_system(), point, method)
            return second if prevails(second.code, found.code) else found
    return found


def evaluate(model: Model, parameters: Mapping[str, Any] | None, method: Method) -> Result:
    """`speed` as a plain traceable function: the method's result, unless the model voids it."""
    if model.is_general:
        system = model.system_at(parameters)
        posed = system_status(system)
        return method.solve_system(system).unless(posed != Status.OK, posed)
    equation = model.at(parameters)
    found = method.solve(equation)
    if not method.follows_front:
        reached = rear_status(equation)
        found = found.unless(found.ok & (reached != Status.OK), reached)
    found = found.unless(found.ok & ~find_spikes(equation).complete, Status.UNRESOLVED)
    posed = model_status(equation)
    return found.unless(posed != Status.OK, posed)


_traced = eqx.filter_jit(evaluate)


@cache
def _compiled_with(flags: tuple[tuple[str, Any], ...]) -> Callable[..., Result]:
    options: Any = {"compiler_options": dict(flags)}
    return eqx.filter_jit(evaluate, **options)
