"""Simulated fronts of systems, against exact speeds and steady fronts good to 1e-7."""

from functools import cache
from math import sqrt

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxwave.errors import InputError
from jaxwave.expression.parser import parse
from jaxwave.model.system import System, SystemTerms
from jaxwave.model.terms import Term
from jaxwave.pde.systems.solve import pde_system
from jaxwave.plot.system import plot_system

FLAME = "beta^2/(2*Le) * u^2 * v * exp(-beta*(1-u))"
PREDATION = "(1 - exp(-5*v))"
# The reactions, the state ahead, D by its entries and A by its entries. Species are u, v, w.
MODELS = {
    "competition": (["u*(1-u-a*v)", "r*v*(1-v-b*u)"], "0 1", {"uu": "1", "vv": "d"}),
    "autocatalysis": (["u^m*v", "-u^m*v"], "0 1", {"uu": "1", "vv": "delta"}),
    "belousov": (["u*(1-u-r*v)", "-b*u*v"], "0 1", {"uu": "1", "vv": "1"}),
    "chemotaxis": (["u*(1-u)", "u-v"], "0 0", {"uu": "1", "uv": "-chi*u", "vv": "d"}),
    "enzyme": (["u*(1-u-v)", "-kappa*w*v", "u-w"], "0 nu 0", {"uu": "1-v", "ww": "d"}),
    "crowding": (
        ["u*(1-u-a*v)", "v*(1-v-b*u)"],
        "0 1",
        {"uu": "1+alpha*v", "uv": "alpha*u", "vv": "1"},
    ),
    "flame": ([FLAME, f"-{FLAME}"], "0 1", {"uu": "1", "vv": "1/Le"}),
    "polymorphism": (
        ["1.1*u*(1-u-v) + mu*(v-u)", "0.2*v*(1-u-v) + mu*(u-v)"],
        "0 0",
        {"uu": "0.3", "vv": "1.5"},
    ),
    "burgers": (["u*(1-u)"], "0", {"uu": "1"}, {"uu": "-k*u"}),
    "epidemic": (["beta*u*v - gamma*u", "-beta*u*v + b*v*(S-v)"], "0 S", {"uu": "D"}),
    "go-or-grow": (["(u+v)*v - u/2", "v*(1-u-v) - (u+v)*v + u/2"], "0 0", {"uu": "1"}),
    "taxis": (["u*v", "-u*v"], "0 1", {"uu": "1", "uv": "-5*u"}),
    "solid-fuel": (["v*exp(-1/u)", "-beta*v*exp(-1/u)"], "0 1", {"uu": "1"}),
    "nerve": (["u*(1-u)*(u-a) - v", "eps*(u-v/2)"], "0 0", {"uu": "1"}),
    "predator": ([f"u*(1.5*{PREDATION} - 1)", f"v*(1-v) - u*{PREDATION}"], "0 1", {"uu": "1"}),
    "switching": (["k*(v-u)", "v*(1-u-v) - k*(v-u)"], "0 0", {"uu": "1"}),
    "units": (
        ["u*(1 - u/U - a*v/V)/T", "v*(1 - v/V - b*u/U)/T"],
        "0 V",
        {"uu": "L^2/T", "vv": "L^2/T"},
    ),
    "shifted": (["(u-s)*(1+s-u)"], "s", {"uu": "1"}),
    "porous": (["u*(1-u)"], "0", {"uu": "u"}),
    "ignition": (["(1-u)*step(u-a)"], "0", {"uu": "1"}),
    "rotating": (["u - k*v - (u^2+v^2)*u", "v + k*u - (u^2+v^2)*v"], "0 0", {"uu": "1", "vv": "1"}),
    "eight": (
        ["u*(1-u)*(u-0.25)", "u-v", "v-w", "w-p", "p-q", "q-r", "r-s", "s-z"],
        "0 0 0 0 0 0 0 0",
        {"uu": "1", "ww": "3", "qq": "0.1", "zz": "1"},
    ),
    "spike": (["u*(1-u)*(1 + 4*u + exp(-((u-0.4)/s)^2)/s)"], "0", {"uu": "1"}),
    "floor": (["u*(1-u)", "v*(1-v) - 5*u*v"], "0 1", {"uu": "1 - v + floor"}),
}


@cache
def terms_of(model, names):
    reaction, ahead, *matrices = MODELS[model]
    species = tuple("uvwpqrsz"[: len(reaction)])

    def term(text, variables=species):
        return text and Term.of("term", parse(text, species), variables, names)

    diffusion, advection = (
        tuple(tuple(term(entries.get(i + j)) for j in species) for i in species)
        for entries in (*matrices, {})[:2]
    )
    ahead = tuple(term(text, ()) for text in ahead.split())
    nothing = (None,) * len(species)
    return SystemTerms(species, diffusion, advection, tuple(map(term, reaction)), ahead, nothing)


def system_of(model, point):
    pairs = (each.split("=") for each in point.split())
    values = {name: jnp.asarray(float(value)) for name, value in pairs}
    return System(values, terms_of(model, tuple(values)))


def simulate(model, point, snapshots=0):
    return jax.device_get(pde_system(system_of(model, point), tolerance=1e-3, snapshots=snapshots))


def assert_speed(result, speed, uncertainty=1e-9):
    """`uncertainty` is that of the reference, relative."""
    assert result.status == "ok"
    assert abs(result.speed - speed) <= result.error + uncertainty * abs(speed)
    assert result.error <= 1e-3 * abs(result.speed)


def test_a_pulled_pulse_in_small_units_with_what_it_leaves_and_its_picture():
    result = simulate("epidemic", "D=1e-6 beta=1 gamma=5e-7 S=1e-6 b=0", snapshots=200)
    assert_speed(result, sqrt(2) * 1e-6)
    # The final size of an epidemic, s = exp(−2(1 − s)), holds since the susceptibles stay put.
    np.testing.assert_allclose(result.details.behind, [0, 0.2031879e-6], atol=1e-9)
    details = result.details
    assert details.states.shape == (200, 2, details.x.shape[1])
    np.testing.assert_allclose(details.states[:, :, -1], [[0, 1e-6]] * 200, atol=1e-15)
    peaks = details.x[np.arange(200), np.argmax(details.states[:, 0], axis=1)]
    slope = np.polyfit(details.snapshot_times, peaks, 1)[0]
    np.testing.assert_allclose(slope, result.speed, rtol=0.01)

    profiles, history, *_ = plot_system(result, "an epidemic", ["I", "S"]).axes
    assert [each.get_label() for each in profiles.lines] == ["I", "S"]
    assert len(history.collections) == 1


SPEEDS = [
    ("competition", "a=0.5 b=1.5 d=1 r=1", 1.414213562),
    ("competition", "a=0.9 b=5 d=1 r=1", 1.009854326),
    ("competition", "a=0.75 b=4 d=10 r=2", 1.204012238),
    ("competition", "a=0.95 b=2 d=0.2 r=3", 0.750592523),
    ("competition", "a=2 b=3 d=1 r=1", 0.252392158),
    ("competition", "a=3 b=1.5 d=2 r=0.5", -0.561157687),
    ("competition", "a=2 b=2 d=4 r=1", -0.164851458),
    ("competition", "a=1 b=2 d=1 r=3", 1 / sqrt(2)),
    ("autocatalysis", "delta=0.2 m=2", 0.823832241),
    ("autocatalysis", "delta=5 m=2", 0.461874974),
    ("autocatalysis", "delta=2 m=3", 0.378096339),
    ("autocatalysis", "delta=1 m=2", 1 / sqrt(2)),
    ("belousov", "r=0.8 b=3", 1.158374954),
    ("belousov", "r=5 b=1.25", 0.224188584),
    ("chemotaxis", "chi=0.5 d=1", 2.0),
    ("chemotaxis", "chi=-20 d=1", 3.146953424),
    ("enzyme", "kappa=10 nu=0.7 d=1", 1.075987882),
    ("enzyme", "kappa=0.2 nu=0.3 d=0.1", 1.4),
    ("crowding", "a=2 b=3 alpha=1", 0.210014946),
    ("flame", "beta=6 Le=0.5", 0.936016797),
    ("flame", "beta=6 Le=2", 0.766184317),
    ("polymorphism", "mu=0.001", 1.529977768),
    *[("burgers", f"k={k}", 2.0) for k in (1, 1.9, 2)],
    *[("burgers", f"k={k}", k / 2 + 2 / k) for k in (2.05, 2.1, 2.2, 8)],
    ("epidemic", "D=1 beta=1 gamma=0.5 S=1 b=0", sqrt(2)),
    ("epidemic", "D=1 beta=1 gamma=0.5 S=1 b=0.05", sqrt(2)),
    ("epidemic", "D=1e12 beta=1e-6 gamma=0.5 S=1e6 b=0", sqrt(2) * 1e6),
    ("go-or-grow", "", 2 / sqrt(5)),
    ("switching", "k=1", 1.0),
    ("switching", "k=1e4", 1.0),
    ("units", "a=0.9 b=5 L=1e-6 T=1e6 U=1e6 V=1e-6", 1.009854326e-12),
    ("units", "a=2 b=3 L=1e6 T=1e-6 U=1e-6 V=1e6", 0.252392158e12),
    ("units", "a=0.5 b=1.5 L=1e6 T=1e6 U=1e6 V=1e6", sqrt(2)),
    ("shifted", "s=1", 2.0),
    ("porous", "", 1 / sqrt(2)),
    ("eight", "", sqrt(2) / 4),
]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "point", "speed"), SPEEDS)
def test_speeds_are_within_their_errors(model, point, speed):
    assert_speed(simulate(model, point), speed, uncertainty=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "point", "speed", "uncertainty", "behind"),
    [
        ("predator", "", 1.39985, 4e-6, [np.nan, np.nan]),
        ("nerve", "a=0.167095 eps=0.0021398784312", 0.4446326, 2e-7, [0, 0]),
        ("taxis", "", 2.388, 2.1e-4, [1, 0]),
        ("solid-fuel", "beta=0.5", 0.7219306, 1e-7, [2, 0]),
        ("solid-fuel", "beta=1", 0.57072748, 1e-8, [1, 0]),
        ("solid-fuel", "beta=6", 0.04871972, 2e-7, [1 / 6, 0]),
        # It pulsates. The mean is from explicit differences at rest, at dx = 2 and 1, extrapolated.
        ("solid-fuel", "beta=7", 0.0278098, 1e-5, [np.nan, np.nan]),
    ],
)
def test_speeds_known_to_fewer_digits_and_their_wakes(model, point, speed, uncertainty, behind):
    result = simulate(model, point)
    assert_speed(result, speed, uncertainty)
    np.testing.assert_allclose(result.details.behind, behind, atol=1e-3)


@pytest.mark.slow
def test_an_unstable_flame_does_not_pass_for_the_steady_one():
    """That runs at 0.0180. Explicit differences give 0.0094 at first and 0.0085 in the end."""
    result = simulate("solid-fuel", "beta=8")
    assert result.status == "not-settled"
    times, positions = result.details.times, result.details.positions
    assert 0.008 < np.nanmax(positions) / np.nanmax(times) < 0.012


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "point", "statuses"),
    [
        ("nerve", "a=0.4 eps=0.05", {"died"}),
        ("competition", "a=2 b=2 d=1 r=1", {"stalled"}),
        ("competition", "a=2 b=0.5 d=1 r=1", {"unresolved", "not-settled"}),
        ("spike", "s=1e-6", {"unresolved"}),
        ("floor", "floor=0", {"unresolved", "not-settled"}),
    ],
)
def test_no_number_without_a_front_to_measure(model, point, statuses):
    result = simulate(model, point)
    assert result.status in statuses and np.isnan(result.speed)
    with pytest.raises(InputError, match="with snapshots"):
        plot_system(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "point", "speed"),
    [
        ("rotating", "k=0.01", 2.0),
        ("rotating", "k=0.5", 2.0),
        ("ignition", "a=0.3", 0.7 / 0.3**0.5),
    ],
)
def test_a_hard_front_is_right_or_refused(model, point, speed):
    result = simulate(model, point)
    assert not result.ok or abs(result.speed - speed) <= result.error


@pytest.mark.slow
def test_a_batch_has_each_speed_and_no_derivative():
    def speed(k):
        system = System({"k": k}, terms_of("burgers", ("k",)))
        return pde_system(system, tolerance=1e-3, snapshots=0).speed

    speeds, slopes = jax.vmap(jax.value_and_grad(speed))(jnp.array([1.0, 4.0]))
    np.testing.assert_allclose(speeds, [2.0, 2.5], rtol=1e-3)
    assert np.isnan(slopes).all()
