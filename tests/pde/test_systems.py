"""Simulated fronts of systems, against exact speeds and steady fronts good to 1e-7."""

from functools import cache
from math import sqrt

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxwave.expression.parser import parse
from jaxwave.model.system import System, SystemTerms
from jaxwave.model.terms import Term
from jaxwave.pde.systems.solve import pde_system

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
    ("burgers", "k=1", 2.0),
    ("burgers", "k=2", 2.0),
    ("burgers", "k=2.2", 1.1 + 2 / 2.2),
    ("burgers", "k=8", 4.25),
    ("epidemic", "D=1 beta=1 gamma=0.5 S=1 b=0", sqrt(2)),
    ("epidemic", "D=1 beta=1 gamma=0.5 S=1 b=0.05", sqrt(2)),
    ("epidemic", "D=1e12 beta=1e-6 gamma=0.5 S=1e6 b=0", sqrt(2) * 1e6),
    ("epidemic", "D=1e-6 beta=1 gamma=5e-7 S=1e-6 b=0", sqrt(2) * 1e-6),
    ("go-or-grow", "", 0.894),
    ("taxis", "", 2.388),
    ("solid-fuel", "beta=0.5", 0.7219306),
    ("solid-fuel", "beta=1", 0.57072748),
    ("solid-fuel", "beta=6", 0.04871972),
    ("solid-fuel", "beta=8", 0.011),
    ("nerve", "a=0.167095 eps=0.0021398784312", 0.4446326),
    ("predator", "", 1.39985),
    ("floor", "floor=1e-4", 0.535904),
]
