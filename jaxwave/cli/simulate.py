"""`jaxwave simulate`: one run of the PDE."""

import argparse
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxwave.cli import arguments as shared
from jaxwave.cli import cache, files
from jaxwave.cli.output import heading, progress
from jaxwave.cli.report import Line, report, scalars
from jaxwave.errors import InputError, unknown
from jaxwave.expression.parser import parse
from jaxwave.methods.speed import speed

# As many profiles as one panel shows clearly.
_SNAPSHOTS = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_arguments(parser)
    shared.add_solver_arguments(parser)
    parser.add_argument("--initial", metavar="EXPRESSION", help="u at t = 0, in x: step(10-x)")
    parser.add_argument("--plot", metavar="FILE", help="draw the profiles and the front's track")
    files.add_overwrite_argument(parser)
    fixed = parser.add_argument_group(
        "the plain measurement: a line through the u = 0.1 crossings on a fixed domain"
    )
    fixed.add_argument("--dx", type=shared.positive, help="the grid spacing")
    fixed.add_argument("--end-time", type=shared.positive, help="when to stop")
    fixed.add_argument("--length", type=shared.positive, help="the length of the domain")


def run(arguments: argparse.Namespace) -> int:
    model = shared.read_model(arguments)
    point = shared.read_point(arguments, model)
    options = shared.read_options(arguments, ["pde"])
    options |= shared.given(arguments, "dx", "end_time", "length")
    if arguments.initial is not None:
        options["initial"] = _initial_condition(arguments.initial, point)
    files.require_distinct_files(arguments)
    write_plot = arguments.plot and files.picture_writer(arguments.plot, arguments.overwrite)
    if write_plot:
        options["snapshots"] = _SNAPSHOTS
    cache.keep_compilations()
    with progress("Simulating"):
        result = speed(model, point, "pde", **options)
        line = Line.of(scalars(result))
    report(model, point, {"pde": line}, arguments.json)
    if write_plot:
        from jaxwave.plot import plot_simulation
        from jaxwave.plot.system import plot_system

        if "states" in result.details:
            write_plot(plot_system(result, heading(model, point), model.species))
        else:
            write_plot(plot_simulation(result, heading(model, point), model.species[1:]))
    return int(not line.ok)


def _initial_condition(text: str, point: dict[str, float]) -> Callable[[Any], Any]:
    try:
        expression = parse(text, ("x",))
        for name in expression.names:
            if name != "x" and name not in point:
                raise unknown("name", name, ["x", *point])
    except InputError as error:
        raise InputError(f"--initial: {error}") from None
    return lambda x: jnp.broadcast_to(expression.evaluate(point | {"x": x}), jnp.shape(x))
