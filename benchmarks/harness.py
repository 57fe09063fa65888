"""The contract of a benchmark module: it lists its comparisons in `WORKS`.

The runner calls each contender in a fresh process that may use every core, and takes the peak
memory itself. A module imports its heavy libraries inside the contenders, so that a peer does not
pay for JAX.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """`count` units of work took `seconds` of wall time once compiled.

    `error` is the largest relative error against known values, or NaN if there are none.
    """

    count: int
    seconds: float
    compile_seconds: float
    error: float


@dataclass(frozen=True)
class Contender:
    """`measure(quick)` does the work; with `quick`, a token amount of it.

    `target` is how many times faster than this peer jaxwave should be. `with_compilation` says
    whether that ratio counts jaxwave's compile time. `note` says what was sampled.
    """

    name: str
    measure: Callable[[bool], Timing]
    target: float | None = None
    with_compilation: bool = False
    note: str = ""


@dataclass(frozen=True)
class Curve:
    """A line of the error-against-time plot: `measure(quick)` gives a Timing for each setting."""

    name: str
    measure: Callable[[bool], list[Timing]]


@dataclass(frozen=True)
class Work:
    """One comparison. The first contender is jaxwave."""

    title: str
    contenders: tuple[Contender, ...]
    curves: tuple[Curve, ...] = ()
    unit: str = "points"


def timed(function):
    """The function's value and the wall time that it took."""
    start = time.perf_counter()
    value = function()
    return value, time.perf_counter() - start
