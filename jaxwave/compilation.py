"""Trading run time for compile time, where there is little to run."""

from functools import cache
from typing import Any

import jax
import numpy as np

_QUICK_ON_CPU: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
}


@cache
def quick_options(platform: str) -> dict[str, Any]:
    """XLA options that compile several times faster, to code that runs a few times slower."""
    if platform != "cpu":
        return {}
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        trivial = jax.jit(lambda value: value + 1).lower(np.zeros(()))
    known = {}
    for name, value in _QUICK_ON_CPU.items():
        try:
            trivial.compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue  # XLA's options come and go between versions
        known[name] = value
    return known


def options_for_one_point(method: str) -> dict[str, Any]:
    # A simulation can run for long enough to repay full optimisation.
    return {} if method == "pde" else quick_options(jax.default_backend())
