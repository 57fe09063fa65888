"""The calls that wrote the files of release 0.1.0, which the tests repeat."""

from pathlib import Path

import jax
import jax.numpy as jnp

import jaxwave as jw

FILES = Path(__file__).with_name("files")
METHODS = ("phase-plane", "pde", "linear", "beta", "optimised", "pontryagin", "upper")
DENSITIES = (0.01, 0.3, 0.9)


class Power(jw.TestFunction):
    """A user's own family."""

    logs: jax.Array

    def phi(self, u):
        edge, inner, rear = jnp.exp(self.logs)
        return (1 - u**inner) ** rear / u**edge


def typed():
    """Hadeler and Rothe's model, scaled: c = 2√(d r) for b ≤ 2, and √(d r) (2 + b)/√(2b) above."""
    return jw.Model.from_expressions("d", "r*u*(1-u)*(1+b*u)", parameters={"r": 1})


def callables():
    """`typed`, with d = r = 1."""
    return jw.Model(lambda u, p: 1.0, lambda u, p: u * (1 - u) * (1 + p["b"] * u))


def callables_with_residents():
    """c_L = 2√(r exp(−ν − 1/4))."""
    return jw.Model(
        diffusion=lambda u, w, p: jnp.exp(-w[0] - w[1]),
        reaction=lambda u, w, p: p["r"] * u * (1 - u),
        resident={"collagen": lambda u, w, p: -u * w[0], "fibrin": lambda u, w, p: -2 * u * w[1]},
        far_field={"collagen": lambda p: p["nu"], "fibrin": 0.25},
        taxis={"fibrin": lambda u, w, p: u * (1 - u) / 10},
        parameters={"r": 1.0, "nu": 0.5},
    )


def _sites():
    return {
        "model": typed(),
        "parameters": {"b": [1, 8]},
        "points": {"d": [1, -1, 4], "site": ["north", "é", "south"]},
        "sensitivity": True,
    }


# The arguments of `jw.sweep`, by the name of its `out`.
FINISHED = {
    "sites.nc": _sites,
    "methods.zarr": lambda: {
        "model": jw.catalogue["hadeler-rothe"],
        "parameters": {"b": [1, 8]},
        "methods": METHODS,
    },
}
# These were stopped before the last value of their first axis.
STOPPED = {
    "sites.zarr": _sites,
    "table.csv": lambda: {
        "model": jw.catalogue["shifted-diffusion"],
        "parameters": {"delta": [1, 4, 9]},
        "methods": "linear",
    },
    "residents.zarr": lambda: {
        "model": callables_with_residents(),
        "parameters": {"r": [1, 4, 9], "nu": [0.25, 0.75]},
        "methods": "linear",
    },
    "callables.zarr": lambda: {
        "model": callables(),
        "parameters": {"b": [1, 8, 32]},
        "methods": ["phase-plane", "beta", "pde"],
    },
    "initial.zarr": lambda: {
        "model": jw.catalogue["hadeler-rothe"],
        "parameters": {"b": [8, 32]},
        "methods": "pde",
        "initial": lambda x: 1.0 * (x < 5),
    },
    "family.zarr": lambda: {
        "model": jw.catalogue["hadeler-rothe"],
        "parameters": {"b": [8, 32]},
        "methods": "optimised",
        "family": Power(jnp.zeros(3)),
    },
}

# The model, the point and the options from which each test function was optimised.
_POROUS = "porous-fisher", {"m": 5, "n": 5}
TEST_FUNCTIONS = {
    "beta": (*_POROUS, {"family": "beta"}),
    "exponential": (*_POROUS, {"family": "exponential"}),
    "spline": (*_POROUS, {"family": "spline", "size": 6}),
    "chebyshev": (*_POROUS, {"family": "chebyshev", "size": 4}),
    "network": (*_POROUS, {"family": "network", "size": 2}),
    "stefan": ("fisher-stefan", {"kappa": 3}, {"family": "spline", "size": 6}),
    "custom": (*_POROUS, {"family": Power(jnp.zeros(3))}),
}
