"""A rear that the front does not reach yields no speed."""

import jax
import numpy as np
import pytest
from reference import slow_but

import jaxwave as jw
from jaxwave.methods import METHODS
from jaxwave.model.rear import rear_status
from jaxwave.status import Status

typed = jw.Model.from_expressions
FUEL = typed("1", "w u^2", resident="-w u^2", far_field=4, rear="K")
# Stable states at 0, b and 1.
TERRACE = typed("1", "u(u-a)(u-b)(u-c)(1-u)")


def statuses(model, **columns):
    batch = jax.vmap(lambda point: rear_status(model.at(point)))
    return Status.labels(batch({k: np.array(v, float) for k, v in columns.items()})).tolist()


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (typed("1", "w u^2", resident="-w u^2", far_field=4), "conserved, so it leaves u = 4 "),
        (typed("1", "u w/(1+w)", resident="-1e6 u w/(1+w)", far_field=2.5), "u = 2.5e-06 "),
        (
            typed("1", "u(a+2b)", resident={"a": "-u a", "b": "-u b"}, far_field={"a": 1, "b": 3}),
            "u = 7 ",
        ),
        (typed("1", "u w", resident="-u w", far_field=4, stefan=2, rear=4), "u = 3.5 "),
        (typed("1", "u(1-u-w/2)", resident="w(1-w-u/2)", far_field=1), r"0.66666666\d* \(stable"),
    ],
)
def test_the_refusal_names_the_true_rear(model, advice):
    with pytest.raises(jw.InputError, match=advice):
        jw.speed(model, method="beta")


@pytest.mark.parametrize("method", slow_but(METHODS, ["phase-plane", "linear"]))
def test_only_the_conserved_rear_is_accepted(method):
    found = jw.sweep(FUEL, {"K": [1, 3.996, 4.004, 4]}, method)
    assert found[f"{method}_status"].values[:3].tolist() == ["bad-rear"] * 3
    if method in ("phase-plane", "pde"):
        assert abs(found[method][3] - 3.446384262) <= found[f"{method}_error"][3] + 1e-9
    elif method in ("pontryagin", "optimised"):
        assert 3 < found[method][3] <= 3.446384262


def test_residents_that_may_stop_the_front_early_leave_the_bounds_silent():
    line = typed("1", "u w", resident="-u w (1 + a w)", far_field=1)
    assert statuses(line, a=[0, 1]) == ["ok", "unconfirmed-rear"]
    # The matrix gives way only above a density that it may not let the cells reach.
    gated = typed("1", "u(1-u-w)", resident="-w max(u-a, 0)", far_field=0.5)
    assert statuses(gated, a=[0.2, 0.7]) == ["ok", "unconfirmed-rear"]
    assert jw.speed(gated, {"a": 0.7}, "linear").status == "unconfirmed-rear"


def test_one_species_is_refused_just_where_its_front_splits(solve):
    random = np.random.default_rng(0)
    a, b, c = np.sort(random.uniform([-0.3, 0.1, 0.2], [0.5, 0.8, 0.95], (60, 3)), axis=1).T
    found = statuses(TERRACE, a=a, b=b, c=c)
    truth = [
        solve(TERRACE, dict(zip("abc", p, strict=True))).status for p in zip(a, b, c, strict=True)
    ]
    assert all(own in (true, "unconfirmed-rear") for own, true in zip(found, truth, strict=True))
    assert min(found.count("ok"), found.count("split-front")) > 10 > found.count("unconfirmed-rear")


def test_a_pulled_front_splits_at_a_valley_between_the_samples(solve):
    for point in ({"a": -0.232, "b": 0.414, "c": 0.418}, {"a": -0.235, "b": 0.421, "c": 0.433}):
        assert solve(TERRACE, point).status == "split-front"


@pytest.mark.parametrize(
    "reaction", ["u(1-u)(u-0.45)^2", "u max(0.7-u, 0)", "u(0.5-u)(1-u)^2", "u(1-u)(u-0.5)(u-0.9)"]
)
def test_other_states_that_stop_a_front(reaction):
    result = jw.speed(typed("1", reaction), method="linear")
    assert result.status in ("split-front", "unconfirmed-rear") and np.isnan(result.speed)
