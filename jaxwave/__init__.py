"""Speeds of reaction-diffusion fronts, with errors, bounds and gradients.

Importing jaxwave turns on float64 in JAX.
"""

from importlib import import_module
from typing import Any

from jaxwave.precision import use_float64

__version__ = "0.1.0"

use_float64()

# Loaded on first use, so that the command line starts quickly.
_HOMES = {
    "InputError": "errors",
    "Model": "model.model",
    "Result": "result",
    "TestFunction": "bounds.families",
    "beta_functional": "bounds.beta",
    "catalogue": "model.catalogue",
    "load_model": "io.model_files",
    "load_test_function": "bounds.storage",
    "save_test_function": "bounds.storage",
    "speed": "methods",
    "sweep": "sweeps.run",
    "transition": "phase.transition",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxwave' has no attribute {name!r}")
    return getattr(import_module(f"jaxwave.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
