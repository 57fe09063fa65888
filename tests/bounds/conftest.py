from functools import cache

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest

import jaxwave as jw


@pytest.fixture(scope="session")
def solve():
    """`jw.speed`, compiled once for each model, method and shape of the options."""

    @cache
    def compiled(model, method):
        return eqx.filter_jit(lambda point, options: jw.speed(model, point, method, **options))

    def run(model, parameters, method, **options):
        return jax.device_get(compiled(model, method)(model.point(parameters), options))

    return run


@pytest.fixture(scope="session")
def designed():
    """A model built backwards from its front: the flux is p and the speed is c.

    It is the minimal front if p'(0) = exp(a0) exceeds c / 2, and bistable if it exceeds c.
    """

    def flux(u, p):
        return u * (1 - u) * jnp.exp(p["a0"] + p["a1"] * u + p["a2"] * jnp.sin(4 * u))

    def diffusion(u, p):
        return jnp.exp(p["d"] * u)

    def reaction(u, p):
        value, slope = jax.jvp(lambda u: flux(u, p), (u,), (jnp.ones_like(u),))
        return value * (p["c"] - slope) / diffusion(u, p)

    return jw.Model(diffusion=diffusion, reaction=reaction)


@pytest.fixture(scope="session")
def switched():
    """McKean's bistable model (decay = 1) and ignition (decay = 0), typed and as callables."""
    defaults = {"a": 0.3, "decay": 1.0, "D": 1.0}
    return {
        "typed": jw.Model.from_expressions(
            diffusion="D", reaction="(1-u)*step(u-a) - decay*u*step(a-u)", parameters=defaults
        ),
        "hidden": jw.Model(
            diffusion=lambda u, p: p["D"],
            reaction=lambda u, p: jnp.where(u > p["a"], 1 - u, -p["decay"] * u),
            parameters=defaults,
        ),
    }
