"""XLA's options: what suits these kernels on a CPU, and trading run time for compile time."""

import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np

# The kernels are loops over many small operations, which copies and task queues slow by a third.
_ALWAYS: dict[str, Any] = {
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_parallel_codegen_split_count": min(os.cpu_count() or 1, 32),
}
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_QUICK = {"xla_backend_optimization_level": 0} | _OLD_EMITTERS


def compiler_options(
    platform: str, method: str = "", options: Mapping[str, Any] | None = None, quick: bool = False
) -> dict[str, Any]:
    """With `quick`, code compiles about four times faster and runs up to ten times slower."""
    if platform != "cpu":
        return {}
    if any((options or {}).get(name) is not None for name in ("dx", "initial")):
        # Explicit time steps repay full optimisation, even at one point.
        wanted = _ALWAYS
    elif quick:
        wanted = _ALWAYS | _QUICK
    else:
        # The old emitters compile a third faster, and implicit steps run as fast with them.
        wanted = _ALWAYS | (_OLD_EMITTERS if method == "pde" else {})
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


def options_for_one_point(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return compiler_options(jax.default_backend(), method, options, quick=True)


@contextmanager
def tracing() -> Iterator[None]:
    """Pause the garbage collector, which otherwise takes a fifth of the time of a large trace."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@cache
def _is_known(name: str, value: Any) -> bool:
    """XLA's options come and go between versions."""
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        empty = jax.jit(lambda value: value).lower(np.zeros(()))
    try:
        empty.compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
