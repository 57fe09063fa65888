"""The `pde` method: its options, and which simulation they choose."""

from collections.abc import Callable
from math import inf
from numbers import Integral, Real
from typing import Any

import jax
import jax.numpy as jnp

from jaxwave.errors import InputError
from jaxwave.model.checks import model_status
from jaxwave.model.equation import Equation
from jaxwave.numerics.implicit import unknown_derivative
from jaxwave.pde import mesh
from jaxwave.pde.estimate import scale
from jaxwave.pde.launch import launch
from jaxwave.pde.medium import Medium
from jaxwave.pde.plain import plain
from jaxwave.pde.run import run
from jaxwave.pde.snapshots import snapshots as take_snapshots
from jaxwave.pde.uniform import Initial
from jaxwave.result import Result, Status, first_failure

_TIGHTEST = {64: 1e-7, 32: 1e-4}
_DEFAULT_CELLS = 4096
_CELL_RANGE = (16, 200_000)
_MAX_SNAPSHOTS = 1000


def pde(
    equation: Equation,
    *,
    tolerance: float = 1e-3,
    precision: int = 64,
    snapshots: int = 0,
    initial: Callable[[Any], Any] | None = None,
    dx: float | None = None,
    end_time: float | None = None,
    length: float | None = None,
) -> Result:
    """The speed that a simulated front settles to, within a relative `tolerance`.

    `precision` is that of the time stepping, 64 or 32 bits. `initial` gives u at t = 0 for x ≥ 0,
    in place of a steep front. With `dx` and `end_time`, the result is instead the slope of a line
    through the crossings of u = 0.1 on the fixed domain from 0 to `length`.

    The details are the front's track, `times` and `positions`, padded with NaN; and with
    `snapshots`, that many rows of `snapshot_times`, `x`, `u` and `w`. The gradient is NaN.
    """
    _check_options(tolerance, precision, snapshots)
    cells = _cell_count(dx, end_time, length)
    fixed = jax.lax.stop_gradient(equation)
    dtype = jnp.float32 if precision == 32 else jnp.float64
    medium = Medium.of(fixed, dtype)
    start = None if initial is None else _rescaled(initial, fixed.rear)
    posed = model_status(fixed) == Status.OK
    if dx is None or end_time is None:
        found = _followed(medium, dtype, start, float(tolerance), snapshots, posed)
    else:
        found = plain(
            medium.astype(dtype),
            start,
            dx=float(dx),
            cells=cells,
            end_time=float(end_time),
            snapshots=snapshots,
            wanted=posed,
        )
    speed = found.speed * unknown_derivative(equation.parameters)
    return Result.of(speed, found.error, found.code, found.kind, **found.details)


def _followed(
    medium: Medium,
    dtype: Any,
    initial: Initial | None,
    tolerance: float,
    snapshots: int,
    posed: jax.Array,
) -> Result:
    grids = mesh.Grids.for_tolerance(tolerance)
    if initial is None:
        # Cells that spend most of their time as residents have a steeper tail.
        outflow = mesh.STEEP * jnp.where(medium.feed, 10.0, 1.0)
        front, wanted = mesh.starting_profile(medium, grids), posed
    else:
        begun = launch(medium, initial, snapshots, posed)
        front = mesh.regrid(medium, grids, begun.front)
        outflow, wanted = begun.outflow, posed & (begun.code == Status.OK)
    own_pictures = snapshots > 0 and initial is None
    finished = run(
        medium,
        medium.astype(dtype),
        grids,
        front,
        outflow,
        tolerance,
        wanted=wanted,
        keep_history=own_pictures,
    )
    speed, error, code, _ = finished.found
    track = finished.progress.track.astype(float)
    times, positions = track[:, 0] / medium.rate, track[:, 1] * medium.length
    pictures = take_snapshots(medium, finished, snapshots) if own_pictures else {}
    if initial is not None:
        times = jnp.append(begun.times[0], begun.times[1] + times)
        positions = jnp.append(begun.positions[0], begun.positions[1] + positions)
        error += begun.doubt * jnp.abs(speed)
        code = first_failure(
            (begun.code != Status.OK, begun.code),
            (code != Status.OK, code),
            (error > tolerance * scale(speed), Status.NOT_SETTLED),
        )
        pictures = begun.pictures
    speed, error = speed * medium.speed, error * medium.speed
    return Result.of(speed, error, code, "value", times=times, positions=positions, **pictures)


def _rescaled(initial: Callable[[Any], Any], rear: jax.Array) -> Initial:
    def density(x: jax.Array) -> jax.Array:
        return jnp.asarray(initial(x), dtype=float)

    try:
        shape = jax.eval_shape(density, jax.ShapeDtypeStruct((), float)).shape
    except (TypeError, IndexError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"the initial condition must be a JAX function of x: {cause}") from error
    if shape != ():
        raise InputError(f"the initial condition must return a scalar, not shape {shape}")
    return lambda x: jax.vmap(density)(x) / rear


def _check_options(tolerance: Any, precision: Any, snapshots: Any) -> None:
    if not isinstance(precision, Integral) or precision not in _TIGHTEST:
        raise InputError(f"the precision must be 32 or 64, not {precision!r}")
    tightest = _TIGHTEST[int(precision)]
    if not _is_positive(tolerance) or not tightest <= tolerance < 1:
        raise InputError(
            f"the tolerance of pde must be at least {tightest:g} at precision {precision}, "
            f"and below 1, not {tolerance!r}"
        )
    if not isinstance(snapshots, Integral) or not 0 <= int(snapshots) <= _MAX_SNAPSHOTS:
        raise InputError(
            f"snapshots must be a whole number from 0 to {_MAX_SNAPSHOTS}, not {snapshots!r}"
        )


def _cell_count(dx: Any, end_time: Any, length: Any) -> int:
    """The number of cells of the plain measurement, after checking its options."""
    given = {"dx": dx, "end_time": end_time, "length": length}
    for name, value in given.items():
        if value is not None and not _is_positive(value):
            raise InputError(f"{name} must be a positive number, not {value!r}")
    if (dx is None or end_time is None) and any(value is not None for value in given.values()):
        raise InputError("a fixed-domain measurement needs both dx and end_time")
    if length is None:
        return _DEFAULT_CELLS
    fewest, most = _CELL_RANGE
    if not fewest <= length / dx <= most:
        raise InputError(
            f"length / dx must be from {fewest} to {most} cells, not {length / dx:.6g}"
        )
    return round(length / dx)


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < inf
