"""A model made of callables means what they computed when it was made."""

import copy
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

import jaxwave as jw

RATE = 4.0
TABLE = np.array([1.0, 3.0])


def helper(u):
    return 1 - u


def reaction(u, p):
    return RATE * jnp.sum(TABLE * u) * helper(u)


def linear(model, parameters=None):
    return float(jw.speed(model, parameters, "linear").speed)


@pytest.mark.parametrize("change", ["global", "helper", "array"])
def test_a_model_keeps_its_meaning_and_a_new_one_takes_the_new(change, monkeypatch):
    monkeypatch.setitem(globals(), "TABLE", TABLE.copy())
    old, unused = jw.Model(1, reaction), jw.Model(4, reaction)
    assert linear(old) == 8
    if change == "array":
        TABLE[1] = 15
    elif change == "global":
        monkeypatch.setitem(globals(), "RATE", 16.0)
    else:
        monkeypatch.setitem(globals(), "helper", lambda u: 4 * (1 - u))
    new = jw.Model(1, reaction)
    assert new != old and (linear(new), linear(old), linear(copy.deepcopy(unused))) == (16, 8, 16)
    assert [jw.sweep(each, methods="linear").linear.item() for each in (old, new)] == [8, 16]
    assert pickle.loads(pickle.dumps(new)) == new
    with pytest.raises(jw.InputError, match="reaction no longer computes"):
        pickle.loads(pickle.dumps(old))


def test_an_array_inside_a_jitted_helper_is_copied():
    table = np.array([1.0, 3.0])
    model = jw.Model(1, jax.jit(lambda u, p: p["r"] * jnp.sum(table * u) * (1 - u)))
    table[1] = 15
    assert linear(model, {"r": 1}) == 4


def test_a_custom_derivative_is_fixed_too():
    slope = [1.0]
    growth = jax.custom_jvp(lambda u: slope[0] * u)
    growth.defjvp(lambda primals, tangents: (growth(*primals), slope[0] * tangents[0]))
    model = jw.Model(1, lambda u, p: growth(u) * (1 - u))
    slope[0] = 9.0
    assert linear(model) == 2


def test_a_custom_vjp_is_accepted():
    growth = jax.custom_vjp(lambda u, r: r * jnp.sin(u))
    growth.defvjp(
        lambda u, r: (growth(u, r), (u, r)),
        lambda saved, g: (g * saved[1] * jnp.cos(saved[0]), g * jnp.sin(saved[0])),
    )
    model = jw.Model(1, lambda u, p: growth(u, p["r"]) * jnp.maximum(1 - u, 0))
    assert jax.value_and_grad(lambda r: jw.speed(model, {"r": r}, "linear").speed)(4.0) == (4, 0.5)


def test_identity_rests_on_no_sample_of_values():
    def model(limit):
        return jw.Model(1, lambda u, p: jnp.where(p["r"] > limit, 2, 1) * u * (1 - u))

    assert model(1e9) == model(1e9) != model(1e9 + 1)
    assert model(1e9).fingerprint() == model(1e9).fingerprint() != model(1e9 + 1).fingerprint()


def test_a_callable_sees_the_parameters_of_other_terms():
    model = jw.Model(lambda u, p: p["d"], lambda u, p: p.get("d", 1.0) * u * (1 - u))
    assert linear(model, {"d": 3}) == 6


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda u, p: np.exp(u), "NumPy"),
        (lambda u, p: scipy.special.erf(u), "SciPy"),
        (lambda u, p: math.exp(u), "math module"),
        (lambda u, p: u if u > 0.5 else 0, "jnp.where"),
        (lambda u, p: max(u, 0), "jnp.maximum"),
        (lambda u, p: p.D * u, r'p\["D"\] and not p.D'),
        (lambda u, p: p[0] * u, r"not p\[0\]"),
        (lambda u, p: None, "reaction must"),
    ],
)
def test_a_function_that_jax_cannot_trace_gets_the_cause(function, cause):
    with pytest.raises(jw.InputError, match=cause):
        jw.Model(1, function)


@pytest.mark.parametrize(
    ("text", "may_feed"),
    [
        ("u(1-u-w)", False),
        ("w u^m - w(1-exp(-k u))", False),
        ("w exp(-1/u) + w step(u-0.1) + max(0, u) sin(u w)", False),
        ("u(1-u) + w step(T-20)", True),
        ("u(1-u) + w^2 max(0, T-1000)", True),
        ("u(1-u) + w step(w-1000)", True),
    ],
)
def test_feeding_is_decided_from_the_form(text, may_feed):
    model = jw.Model.from_expressions("1", text, resident="-u w", far_field=0)
    assert model.at(dict.fromkeys(model.parameter_names, 1.0)).may_feed == may_feed
