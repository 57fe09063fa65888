"""On random models, no two methods contradict each other.

Each family is drawn with its shape and its scales at random: D, the rates, the rear density and the
residents each lie anywhere from 1e-6 to 1e6. `scripts/test -m slow -s -n0 FILE` prints the shares.
"""

from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
import pytest

import jaxwave as jw
from jaxwave.methods import METHODS

SCALES = dict.fromkeys(("d", "r", "K", "M"), ("log", 1e-6, 1e6))
BUMP = "exp(-((U-a)/s)^2)"
# U and W stand for u / K and w / M. A range is (low, high), or ("log", low, high).
ONE_SPECIES = {
    "powers": (
        {"diffusion": "max(delta, 0) + U^m", "reaction": "U(1-U^n)(1+b U)"},
        {"delta": (-0.5, 1), "m": (0.3, 4), "n": ("log", 0.2, 8), "b": ("log", 0.1, 50)},
    ),
    "bistable": (
        {"diffusion": "exp(m U)", "reaction": "U(1-U)(U-a)(1+b U^2)"},
        {"m": (-3, 3), "a": (-0.3, 0.8), "b": ("log", 0.1, 30)},
    ),
    "cut-off": (
        {"diffusion": "1 + m U", "reaction": "U(1-U)(1+b U) step(U - a^8)"},
        {"m": (-0.9, 3), "b": ("log", 0.01, 10), "a": ("log", 1e-4, 0.95)},
    ),
    "spikes": (
        {
            "diffusion": "1 + m/(1+((U-1+a)/s)^2)",
            "reaction": f"U(1-U)(1 + b U + n {BUMP}/s)",
        },
        {"m": (0, 20), "b": (0, 6), "n": (0, 2), "a": (0.05, 0.95), "s": ("log", 1e-4, 3e-2)},
    ),
    "stefan": (
        {"diffusion": "1 + m U", "reaction": "U(1-U)(1+b U)", "stefan": "(kappa - 1)/K"},
        {"m": (-0.5, 3), "b": ("log", 0.01, 10), "kappa": ("log", 0.2, 100)},
    ),
    "three states": (
        {"diffusion": "1 + m U", "reaction": "U(U-a)(U-b)(U-b-n)(1-U)"},
        {"m": (-0.5, 3), "a": (-0.3, 0.15), "b": (0.2, 0.5), "n": (0.02, 0.3)},
    ),
}
DEGRADED = {"resident": "-kappa U W", "far_field": "nu"}
MATRIX = {"kappa": ("log", 0.1, 300), "nu": (0.05, 0.95)}
RESIDENTS = {
    "matrix": (
        {"diffusion": "(1-W)(1+m U)", "reaction": "U(1-U-b W)", **DEGRADED},
        {"m": (-0.5, 3), "b": (0, 2), **MATRIX},
    ),
    "taxis": (
        {"diffusion": "1", "reaction": "U(1-U-b W)", "taxis": "chi U(1-U)", **DEGRADED},
        {"chi": (-1, 6), "b": (0, 1), **MATRIX, "kappa": ("log", 0.1, 10)},
    ),
    "competitor": (
        {"diffusion": "1", "reaction": "U(1-U-a W)", "resident": "n W(1-W-b U)", "far_field": "1"},
        {"a": (0.1, 1.6), "b": (1.5, 8), "n": ("log", 0.2, 5)},
    ),
    "exchange": (
        {
            "diffusion": "1",
            "reaction": "U(1-U)(1+b U) + n(W-U)",
            "resident": "kappa(U-W)",
            "far_field": "0",
        },
        {"b": ("log", 0.1, 20), "n": ("log", 0.1, 5), "kappa": ("log", 0.1, 10)},
    ),
    "spike in w": (
        {"diffusion": "1", "reaction": "U(1-U)(1 + n exp(-((W/nu-a)/s)^2)/s)", **DEGRADED},
        {"n": (0, 3), "a": (0.1, 0.9), "s": ("log", 1e-3, 1e-1), **MATRIX, "kappa": (0.3, 10)},
    ),
}
UNITS = {"diffusion": "d", "reaction": "r K", "resident": "r M", "far_field": "M"}
UNITS |= {"taxis": "d K/M", "stefan": "1"}


def draw(family, count, seed):
    terms, ranges = family
    scaled = {role: f"{UNITS[role]}*({text})" for role, text in terms.items()}
    texts = {role: x.replace("U", "(u/K)").replace("W", "(w/M)") for role, x in scaled.items()}
    model = jw.Model.from_expressions(**texts, rear="K")
    random = np.random.default_rng(seed)

    def column(*bounds):
        if bounds[0] == "log":
            return np.exp(random.uniform(*np.log(bounds[1:]), count))
        return random.uniform(*bounds, count)

    return model, {name: column(*(SCALES | ranges)[name]) for name in model.parameter_names}


def interval(found, method):
    """Where the method says that the speed lies; NaN where it says nothing."""
    speed, error, kind = found[method].values, found[f"{method}_error"].values, found[method].kind
    low = speed - error if kind in ("value", "lower bound") else speed - np.inf
    high = speed + error if kind in ("value", "upper bound") else speed + np.inf
    return low, high


@pytest.mark.slow
@pytest.mark.parametrize(("families", "count"), [(ONE_SPECIES, 300), (RESIDENTS, 100)])
def test_no_two_results_contradict_each_other(families, count):
    contradictions, statuses = [], defaultdict(Counter)
    for seed, (name, family) in enumerate(families.items()):
        model, points = draw(family, count // len(families), seed)
        found = jw.sweep(model, methods=METHODS, points=points)
        for method in METHODS:
            statuses[method].update(found[f"{method}_status"].values.tolist())
        for one, other in combinations(METHODS, 2):
            (low, high), (other_low, other_high) = interval(found, one), interval(found, other)
            apart = (low > other_high) | (other_low > high)
            contradictions += [(name, int(row), one, other) for row in np.flatnonzero(apart)]
        # A front that parts has no speed from any method.
        split = found["phase-plane_status"].values == "split-front"
        for method in METHODS:
            rows = np.flatnonzero(split & (found[f"{method}_status"].values == "ok"))
            contradictions += [(name, int(row), method, "split-front") for row in rows]
    for method, counts in statuses.items():
        print(method, dict(counts.most_common()))
    assert contradictions == []
    assert sum(statuses["phase-plane"].values()) == count
    assert min(statuses[method]["ok"] for method in ("phase-plane", "pde")) > 0.7 * count
    assert statuses["optimised"]["ok"] > 0.5 * count
