"""`jaxwave speed`: one front by several methods."""

import argparse
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp

from jaxwave.cli import arguments as shared
from jaxwave.cli import cache
from jaxwave.cli.output import progress
from jaxwave.cli.report import Line, report, scalars
from jaxwave.compilation import compiler_options, tracing
from jaxwave.errors import InputError
from jaxwave.methods import METHODS, Method, methods_from
from jaxwave.methods.hand_over import hands_over, prevails
from jaxwave.methods.speed import evaluate
from jaxwave.model.checks import require_valid
from jaxwave.model.model import Model
from jaxwave.model.terms import Terms
from jaxwave.result import Result

# Of a resident's size: what may remain of its approach to a steady state.
_SETTLED = 1e-6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_arguments(parser)
    shared.add_method_arguments(parser)
    parser.add_argument(
        "--sensitivity", action="store_true", help="also the speed's derivative in each parameter"
    )


def run(arguments: argparse.Namespace) -> int:
    model = shared.read_model(arguments)
    point = shared.read_point(arguments, model)
    routine = [name for name, method in METHODS.items() if method.is_routine(model)]
    names = shared.read_methods(arguments, routine)
    options = shared.read_options(arguments, names)
    methods = methods_from(names, options)
    # The general solver tests stability unasked, since that costs it little more.
    general = [METHODS[name].taking(options | {"stability": True}) for name in names]
    if arguments.sensitivity and not any(method.describes_front for method in methods):
        raise InputError("--sensitivity needs the method phase-plane")
    cache.keep_compilations()
    first = require_valid(model, point)
    if arguments.sensitivity and not first.is_general:
        first = model
    lines = _solve(first, point, general if first.is_general else methods, arguments.sensitivity)
    left = [each for each in general if hands_over(model, lines[each.name].status)]
    if left and not first.is_general:
        for name, line in _solve(model.as_system(), point, left, arguments.sensitivity).items():
            if prevails(line.status, lines[name].status):
                lines[name] = line
    report(model, point, lines, arguments.json, with_wake=True)
    asked = [lines[each.name] for each in methods if arguments.method or each.describes_front]
    failed = any(line.status.is_failure for line in asked) or not any(line.ok for line in asked)
    return int(failed)


def _solve(
    model: Model, point: Mapping[str, float], methods: list[Method], sensitivities: bool
) -> dict[str, Line]:
    values = model.point(point)
    # A rear of 1 and one that is left out have one fingerprint.
    identity = model.fingerprint(), isinstance(model.terms, Terms) and model.terms.finds_rear
    # Tracing holds the interpreter, but one method can compile while the next is traced.
    with progress("Solving", len(methods)) as update, ThreadPoolExecutor() as pool, tracing():
        pending = []
        for method in methods:
            sensitivity = sensitivities and method.describes_front
            key = (identity, method.name, method.options, sensitivity)
            kernel = cache.traced(key, _kernel(model, method, sensitivity), values)
            lowered = kernel.lower(values)
            flags = compiler_options(jax.default_backend(), method.effort(few_points=True))
            pending.append(pool.submit(lowered.compile, flags))
        lines = {}
        for method, compiling in zip(methods, pending, strict=True):
            lines[method.name] = Line.of(jax.device_get(compiling.result()(values)))
            update(len(lines))
    return lines


def _kernel(model: Model, method: Method, sensitivity: bool) -> Callable[[Any], Any]:
    def solve(point: Mapping[str, jax.Array]) -> tuple[jax.Array, dict[str, Any]]:
        result = evaluate(model, point, method)
        wake = {"behind": _behind(model, point, result)} if method.follows_front else {}
        return result.speed, scalars(result) | wake

    def kernel(point: Mapping[str, jax.Array]) -> dict[str, Any]:
        if not (sensitivity and point):
            return solve(point)[1]
        slopes, values = jax.jacfwd(solve, has_aux=True)(point)
        return values | {"sensitivity": slopes}

    return kernel


def _behind(model: Model, point: Mapping[str, jax.Array], result: Result) -> jax.Array:
    """The state behind the front of a method that follows it, by species; NaN if not known."""
    if model.is_general:
        return result.details.get("behind", jnp.full(len(model.species), jnp.nan))
    equation = model.at(point)
    left, midway = equation.rear_residents(), equation.rear_residents(0.5)
    # What is left of a resident may depend on the front's passage, so two passages must agree.
    size = jnp.abs(equation.far_field) + jnp.abs(midway) + jnp.abs(left)
    agree = jnp.abs(equation.rear_residents(start=midway) - left) <= _SETTLED * size
    return jnp.append(equation.rear, jnp.where(agree, left, jnp.nan))
