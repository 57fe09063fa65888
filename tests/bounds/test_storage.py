import json
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwave as jw
from jaxwave.bounds.families import FAMILY_NAMES, Beta, starting_function

# Written by version 0.1.0, for porous-fisher with m = n = 5. It must load for ever.
FORMAT_1 = Path(__file__).with_name("format-1.json")


class Own(jw.TestFunction):
    weights: jax.Array
    shift: float

    def phi(self, u):
        return jnp.exp(-u * jnp.sum(self.weights**2)) + self.shift


@pytest.mark.parametrize("stefan", [None, 30.0])
@pytest.mark.parametrize("family", FAMILY_NAMES)
def test_round_trip_is_exact(tmp_path, family, stefan):
    random = np.random.default_rng(0)
    size = None if family in ("beta", "exponential") else 5
    function = jax.tree.map(
        lambda leaf: leaf + random.normal(size=leaf.shape) if eqx.is_inexact_array(leaf) else leaf,
        starting_function(family, size, stefan=stefan),
    )
    jw.save_test_function(function, tmp_path / "f.json")
    assert eqx.tree_equal(jw.load_test_function(tmp_path / "f.json"), function)


def test_format_1_gives_its_bound_and_serves_another_model(solve):
    model, function = jw.catalogue["porous-fisher"], jw.load_test_function(FORMAT_1)
    own, other = (
        solve(model, {"m": n, "n": n}, "optimised", family=function, steps=0).speed for n in (5, 3)
    )
    assert own == pytest.approx(0.40823741973, rel=1e-9)
    assert 0.49 < other < 0.499


def test_a_users_family_needs_an_example(tmp_path):
    path, function = tmp_path / "f.json", Own(jnp.array([0.1, 2.0]), 0.25)
    jw.save_test_function(function, path)
    assert eqx.tree_equal(jw.load_test_function(path, like=Own(jnp.zeros(2), 0.0)), function)
    for like, cause in [(None, "like="), (Own(jnp.zeros(3), 0.0), "shape"), (Beta(), "not 'beta'")]:
        with pytest.raises(jw.InputError, match=cause):
            jw.load_test_function(path, like=like)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "upgrade"),
        ({"format": "other"}, "not a saved test function"),
        ({"family": 3}, "lacks its family"),
        ({"size": 10**9}, "from 4 to 256"),
        ({"size": 9}, "shape"),
        ({"values": {}}, "exactly these values"),
        ({"edge": "1.0"}, "finite numbers"),
        ({"edge": float("nan")}, "finite numbers"),
        ({"positions": [0.5] * 6}, "finite numbers"),
        ({"coefficients": [1, [2]]}, "regular array"),
    ],
)
def test_damaged_files(tmp_path, changes, cause):
    document = json.loads(FORMAT_1.read_text())
    (document["values"] if set(changes) <= set(document["values"]) else document).update(changes)
    (tmp_path / "f.json").write_text(json.dumps(document))
    with pytest.raises(jw.InputError, match=cause):
        jw.load_test_function(tmp_path / "f.json")


def test_files_that_are_not_json(tmp_path):
    (tmp_path / "f.json").write_text(FORMAT_1.read_text()[:50])
    for name, cause in [("f.json", "not JSON"), ("missing.json", "cannot read")]:
        with pytest.raises(jw.InputError, match=cause):
            jw.load_test_function(tmp_path / name)


def test_a_refused_save_keeps_the_old_file(tmp_path):
    path = tmp_path / "f.json"
    path.write_text("old")
    for function, cause in [
        (Own(jnp.array([jnp.nan]), 0.0), "not finite"),
        (Beta(jnp.ones(3)), "batch"),
        ("spline", "expected a TestFunction"),
    ]:
        with pytest.raises(jw.InputError, match=cause):
            jw.save_test_function(function, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
