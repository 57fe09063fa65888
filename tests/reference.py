"""Known speeds.

speeds.csv holds 82 minimal speeds from SciPy phase-space shooting (DOP853, rtol 1e-12), good to
about 1e-9. A linear speed of 0 means that there is no linear prediction.
"""

import csv
from math import sqrt
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest
from scipy.special import beta as beta_function

import jaxwave as jw


class Row(NamedTuple):
    model: str
    parameters: dict
    speed: float
    linear_speed: float
    uncertainty: float = 1e-15

    def __str__(self):
        return " ".join([self.model, *(f"{k}={v:g}" for k, v in self.parameters.items())])

    @property
    def has_residents(self):
        return bool(jw.catalogue[self.model].terms.resident_names)

    @property
    def regime(self):
        if self.model == "fisher-stefan":
            return "stefan"
        if self.linear_speed > 0:
            return "pushed" if self.speed > self.linear_speed * (1 + 1e-9) else "pulled"
        negative_growth = {"nagumo": "a", "differentiation": "lam"}.get(self.model)
        return "bistable" if self.parameters.get(negative_growth, 0) > 0 else "degenerate"


def _read_table():
    with open(Path(__file__).with_name("speeds.csv")) as file:
        for row in csv.DictReader(file):
            pairs = (pair.split("=") for pair in row["parameters"].split())
            parameters = {name: float(value) for name, value in pairs}
            speed = float(row["speed"])
            yield Row(row["model"], parameters, speed, float(row["linear_speed"]), 1e-9 * speed)


REFERENCE = list(_read_table())

EXACT = [
    Row("fisher-kpp", {}, 2.0, 2.0),
    *(
        Row("shifted-diffusion", {"delta": d}, (1 + 2 * d) / sqrt(2), 2 * sqrt(d))
        for d in (0.0, 0.01, 0.1, 0.3, 0.45, 0.5)
    ),
    Row("shifted-diffusion", {"delta": 1.0}, 2.0, 2.0),
    Row("hadeler-rothe", {"b": 1.0}, 2.0, 2.0),
    *(Row("hadeler-rothe", {"b": b}, (2 + b) / sqrt(2 * b), 2.0) for b in (2.0, 2.5, 4.0, 50.0)),
    *(Row("nagumo", {"a": a}, (1 - 2 * a) / sqrt(2), 0.0) for a in (0.0, 0.1, 0.4, 0.75, 1.0)),
    *(Row("porous-fisher", {"m": n, "n": n}, 1 / sqrt(n + 1), 0.0) for n in (0.5, 1.5, 3.0, 8.0)),
    Row("fisher-stefan", {"kappa": -540 / beta_function(1 / 3, 1 / 6) ** 3}, -5 / sqrt(6), 0.0),
    # By shooting, good to about 1e-9.
    Row("fisher-stefan", {"kappa": -0.5386622928}, -0.5, 0.0, 1e-9),
]


# The paper's leading-order rule, with c²/2 = sup G solved for c, to six decimals.
LEADING_ORDER = [
    ("differentiation", {"lam": 0.9, "K": 0.5}, 0.695066),
    ("differentiation", {"lam": 1.5, "K": 1}, 0.643344),
    ("differentiation", {"lam": 3, "K": 0.5}, 0.442231),
    ("differentiation", {"lam": 0.5, "K": 20}, 1.476580),
    ("ecm-logistic", {"kappa": 10, "nu": 0.9}, 1.079902),
    ("ecm-logistic", {"kappa": 100, "nu": 0.5}, 1.623525),
    ("ecm-crowded", {"kappa": 10, "nu": 0.5}, 1.248249),
    ("ecm-crowded", {"kappa": 1, "nu": 0.9}, 0.494527),
]


def solve_rows(rows, method, **options):
    """A Result for each row, in order, from one vmapped call per model."""
    results = {}
    for name in dict.fromkeys(row.model for row in rows):
        places = [place for place, row in enumerate(rows) if row.model == name]
        columns = {
            key: np.array([rows[place].parameters[key] for place in places])
            for key in rows[places[0]].parameters
        }
        batch = jax.device_get(
            jax.vmap(
                lambda p, name=name: jw.speed(jw.catalogue[name], p, method, **options),
                axis_size=len(places),
            )(columns)
        )
        for index, place in enumerate(places):
            results[place] = jax.tree.map(lambda leaf, index=index: leaf[index], batch)
    return [results[place] for place in range(len(rows))]


def slow_but(names, quick):
    """Test parameters, of which those not in `quick` are marked slow."""
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def models(rows, quick):
    return slow_but(dict.fromkeys(row.model for row in rows), quick)


def solved(rows, name, method, **options):
    """(row, Result) for each row of one model."""
    own = [row for row in rows if row.model == name]
    return list(zip(own, solve_rows(own, method, **options), strict=True))


# The matrix of ecm-crowded in two parts. With equal rates it is that model, with ν = a + b.
TWO_RESIDENTS = jw.Model.from_expressions(
    "1-m-n",
    "u*(1-u-m-n)",
    resident={"m": "-j*u*m", "n": "-k*u*n"},
    far_field={"m": "a", "n": "b"},
    parameters={"a": 0.3, "b": 0.4, "j": 20, "k": 0.7},
)


def random_points(count):
    """Pushed and bistable fronts of the designed model, on scales from 0.01 to 100."""
    random = np.random.default_rng(4)
    for _ in range(count):
        a0, (a1, a2, d) = random.uniform(-4.6, 4.6), random.uniform(-1, 1, 3)
        yield {
            "a0": a0,
            "a1": a1,
            "a2": a2 / 2,
            "d": 3 * d,
            "c": random.uniform(0.1, 1.99) * np.exp(a0),
        }


# The catalogue's models that are given as equations. tests/speeds.csv has the others.
SYSTEMS = (
    "competition",
    "epidemic",
    "predator-prey",
    "go-or-grow",
    "chemotaxis",
    "flame",
    "fitzhugh-nagumo",
)


def system(name):
    """A model of tests/systems.csv."""
    if name in jw.catalogue:
        return jw.catalogue[name]
    equations, ahead = {
        "autocatalysis": ("u_t = u_xx + u^m v; v_t = delta v_xx - u^m v", {"v": 1}),
        "belousov": ("u_t = u_xx + u(1-u-r v); v_t = v_xx - b u v", {"v": 1}),
        "enzyme": (
            "u_t = ((1-w) u_x)_x + u(1-u-w); w_t = -kappa m w; m_t = d m_xx + u - m",
            {"w": "nu"},
        ),
        "crowding": (
            "u_t = ((1+alpha v) u)_xx + u(1-u-a v); v_t = v_xx + v(1-v-b u)",
            {"v": 1},
        ),
        "polymorphism": (
            "u_t = 0.3 u_xx + 1.1 u(1-u-v) + mu(v-u); v_t = 1.5 v_xx + 0.2 v(1-u-v) + mu(u-v)",
            {},
        ),
    }[name]
    return jw.Model.from_equations(equations, ahead=ahead, name=name)


def system_rows():
    """(model, parameters, speed, linear speed, regime) for each row of tests/systems.csv."""
    for row in csv.DictReader(Path(__file__).with_name("systems.csv").read_text().splitlines()):
        pairs = (each.split("=") for each in row["parameters"].split())
        point = {name: float(value) for name, value in pairs}
        speeds = float(row["speed"]), float(row["linear_speed"])
        yield system(row["model"]), point, *speeds, row["regime"]
