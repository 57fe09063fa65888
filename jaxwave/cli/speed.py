"""`jaxwave speed`: one front by several methods."""

import argparse
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxwave.cli import arguments as shared
from jaxwave.cli import cache
from jaxwave.cli.output import progress
from jaxwave.cli.report import Line, report, scalars
from jaxwave.compilation import compiler_options, tracing
from jaxwave.errors import InputError
from jaxwave.methods import METHODS, Method, methods_from
from jaxwave.methods.speed import evaluate
from jaxwave.model.checks import require_valid
from jaxwave.model.model import Model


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
    methods = methods_from(names, shared.read_options(arguments, names))
    if arguments.sensitivity and not any(method.describes_front for method in methods):
        raise InputError("--sensitivity needs the method phase-plane")
    cache.keep_compilations()
    require_valid(model, point)
    values = model.point(point)
    # Tracing holds the interpreter, but one method can compile while the next is traced.
    with progress("Solving", len(methods)) as update, ThreadPoolExecutor() as pool, tracing():
        pending = []
        for method in methods:
            sensitivity = arguments.sensitivity and method.describes_front
            key = (model.fingerprint(), method.name, method.options, sensitivity)
            kernel = cache.traced(key, _kernel(model, method, sensitivity), values)
            lowered = kernel.lower(values)
            flags = compiler_options(jax.default_backend(), method.effort(few_points=True))
            pending.append(pool.submit(lowered.compile, flags))
        lines = {}
        for method, compiling in zip(methods, pending, strict=True):
            lines[method.name] = Line.of(jax.device_get(compiling.result()(values)))
            update(len(lines))
    report(model, point, lines, arguments.json)
    asked = [lines[each.name] for each in methods if arguments.method or each.describes_front]
    failed = any(line.status.is_failure for line in asked) or not any(line.ok for line in asked)
    return int(failed)


def _kernel(model: Model, method: Method, sensitivity: bool) -> Callable[[Any], Any]:
    def solve(point: Mapping[str, jax.Array]) -> tuple[jax.Array, dict[str, Any]]:
        result = evaluate(model, point, method)
        return result.speed, scalars(result)

    def kernel(point: Mapping[str, jax.Array]) -> dict[str, Any]:
        if not (sensitivity and point):
            return solve(point)[1]
        slopes, values = jax.jacfwd(solve, has_aux=True)(point)
        return values | {"sensitivity": slopes}

    return kernel
