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
from scipy.special import beta as beta_function

import jaxwave as jw


class Row(NamedTuple):
    model: str
    parameters: dict
    speed: float
    linear_speed: float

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
            yield Row(row["model"], parameters, float(row["speed"]), float(row["linear_speed"]))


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
    Row("fisher-stefan", {"kappa": -0.5386622928}, -0.5, 0.0),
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
