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
from jaxwave.compilation import options_for_one_point, tracing
from jaxwave.errors import InputError
from jaxwave.methods import evaluate, options_for
from jaxwave.model.checks import require_valid
from jaxwave.model.model import Model

_WITH_RESIDENTS = ("phase-plane", "linear", "beta")
_ONE_SPECIES = (*_WITH_RESIDENTS, "optimised", "upper")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_arguments(parser)
    shared.add_method_arguments(parser)
    parser.add_argument(
        "--sensitivity", action="store_true", help="also the speed's derivative in each parameter"
    )


def run(arguments: argparse.Namespace) -> int:
    model = shared.read_model(arguments)
    point = shared.read_point(arguments, model)
    default = _WITH_RESIDENTS if model.terms.resident_names else _ONE_SPECIES
    methods = shared.read_methods(arguments, default)
    options = shared.read_options(arguments, methods)
    if arguments.sensitivity and "phase-plane" not in methods:
        raise InputError("--sensitivity needs the method phase-plane")
    cache.keep_compilations()
    require_valid(model, point)
    values = model.point(point)
    # Tracing holds the interpreter, but one method can compile while the next is traced.
    with progress("Solving", len(methods)) as update, ThreadPoolExecutor() as pool, tracing():
        pending = []
        for method in methods:
            sensitivity = arguments.sensitivity and method == "phase-plane"
            key = (model.fingerprint(), method, options, sensitivity)
            kernel = cache.traced(key, _kernel(model, method, options, sensitivity), values)
            lowered = kernel.lower(values)
            pending.append(pool.submit(lowered.compile, options_for_one_point(method, options)))
        lines = {}
        for method, compiling in zip(methods, pending, strict=True):
            lines[method] = Line.of(jax.device_get(compiling.result()(values)))
            update(len(lines))
    report(model, point, lines, arguments.json)
    asked = list(lines.values()) if arguments.method else [lines["phase-plane"]]
    failed = any(line.status.is_failure for line in asked) or not any(line.ok for line in asked)
    return int(failed)


def _kernel(
    model: Model, method: str, options: Mapping[str, Any], sensitivity: bool
) -> Callable[[Any], Any]:
    def solve(point: Mapping[str, jax.Array]) -> tuple[jax.Array, dict[str, Any]]:
        result = evaluate(model, point, method, options_for(method, options))
        return result.speed, scalars(result)

    def kernel(point: Mapping[str, jax.Array]) -> dict[str, Any]:
        if not (sensitivity and point):
            return solve(point)[1]
        slopes, values = jax.jacfwd(solve, has_aux=True)(point)
        return values | {"sensitivity": slopes}

    return kernel
