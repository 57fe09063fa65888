"""What release 0.1.0 wrote keeps opening, and its stopped sweeps keep resuming."""

import csv
import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from release import cases

import jaxwave as jw
from jaxwave.cli.main import main

VALUES = json.loads((cases.FILES / "values.json").read_text())


@pytest.fixture
def sweeps(tmp_path):
    shutil.unpack_archive(cases.FILES / "sweeps.zip", tmp_path)
    return tmp_path


def resume(folder, name):
    """The sweep run again, having checked that it kept what its store held."""
    store = folder / (name if name.endswith(".zarr") else f"{name}.partial.zarr")
    before = xr.load_dataset(store)
    statuses = [before[each] for each in before if each.endswith("_status")]
    held = sum(int((status != "pending").sum()) for status in statuses)
    written = {chunk: chunk.stat().st_mtime_ns for chunk in store.glob("*/c*")}
    counts = []
    arguments = (cases.STOPPED | cases.FINISHED)[name]()
    after = jw.sweep(out=folder / name, progress=lambda *done: counts.append(done), **arguments)
    total = sum(status.size for status in statuses)
    assert counts[0] == (held, total) and counts[-1] == (total, total)
    assert held > 0 and (held < total) == (name in cases.STOPPED)
    for status in statuses:
        method, kept = status.name.removesuffix("_status"), status.values != "pending"
        np.testing.assert_array_equal(after[method].values[kept], before[method].values[kept])
    if store.exists():
        assert {chunk: chunk.stat().st_mtime_ns for chunk in written} == written
    return after.load()


@pytest.mark.parametrize(("name", "last"), [("sites.zarr", "pending"), ("sites.nc", "ok")])
def test_a_sweep_opens_whole(sweeps, name, last):
    stored = xr.load_dataset(sweeps / name)
    assert stored.attrs["jaxwave_format"] == 1
    assert jw.Model.from_expressions(**json.loads(stored.attrs["model"])).describe() == (
        cases.typed().describe()
    )
    assert stored.site.values.tolist() == ["north", "é", "south"]
    row = stored.isel(point=0)
    assert row.d == 1 and row.regime.values.tolist() == ["pulled", "pushed"]
    np.testing.assert_allclose(row["phase-plane"], [2, 2.5], rtol=1e-8)
    assert stored["phase-plane_status"].values[:, 0].tolist() == ["ok", "negative-diffusion", last]


@pytest.mark.parametrize(
    "name", ["sites.zarr", "sites.nc", "methods.zarr", "table.csv.partial.zarr"]
)
def test_a_sweep_is_drawn(sweeps, name):
    assert main(["plot", str(sweeps / name), "--out", str(sweeps / "sweep.svg")]) == 0
    assert "<svg" in (sweeps / "sweep.svg").read_text()


def test_a_finished_store_is_recognised_with_every_method(sweeps):
    stored = resume(sweeps, "methods.zarr")
    for method in cases.METHODS:
        assert stored[method].sel(b=1) == pytest.approx(2, rel=1e-3)


def test_a_typed_model_resumes(sweeps):
    fresh = resume(sweeps, "sites.zarr").isel(point=2)
    np.testing.assert_allclose(fresh["phase-plane"], [4, 5], rtol=1e-8)
    np.testing.assert_allclose(fresh["phase-plane_d_d"], [4 / 8, 5 / 8], rtol=1e-6)
    np.testing.assert_allclose(fresh["phase-plane_d_b"], [0, 3 / 16], atol=1e-6)
    assert fresh.regime.values.tolist() == ["pulled", "pushed"]


def test_an_unfinished_table_resumes(sweeps):
    resume(sweeps, "table.csv")
    rows = csv.DictReader((sweeps / "table.csv").read_text().splitlines())
    assert [float(row["linear"]) for row in rows] == [2, 4, 6]
    assert not list(sweeps.glob("table.csv.*"))


def test_callables_with_residents_resume(sweeps):
    resumed = resume(sweeps, "residents.zarr")
    exact = 2 * np.sqrt(resumed.r * np.exp(-resumed.nu - 0.25))
    np.testing.assert_allclose(resumed["linear"], exact, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tolerances"),
    [
        ("callables.zarr", {"phase-plane": 1e-8, "beta": 1e-8, "pde": 1e-3}),
        ("initial.zarr", {"pde": 1e-3}),
        ("family.zarr", {"optimised": 1e-6}),
    ],
)
def test_functions_in_the_model_or_the_options_resume(sweeps, name, tolerances):
    resumed = resume(sweeps, name)
    for method, tolerance in tolerances.items():
        assert resumed[method].sel(b=32) == pytest.approx(4.25, rel=tolerance)


def test_another_model_is_refused(sweeps):
    for name in ("sites.zarr", "residents.zarr"):
        arguments = cases.STOPPED[name]()
        model = arguments["model"]
        reaction = "*".join([*model.parameter_names, "u*(1-u)"])
        other = jw.Model.from_expressions("1", reaction, parameters=model.defaults)
        with pytest.raises(jw.InputError, match="different model"):
            jw.sweep(out=sweeps / name, **arguments | {"model": other})


@pytest.mark.parametrize(
    ("name", "model_name", "defaults", "terms"),
    [
        (
            "one-resident",
            "one-resident",
            {"r": 2, "kappa": 10, "nu": 0.5},
            {"resident", "far_field", "taxis"},
        ),
        (
            "two-residents",
            "two-matrices",
            {"D": 3, "lambda": 1.5, "K": 2, "kappa": 10, "nu": 0.75},
            {"resident", "far_field", "taxis"},
        ),
        ("stefan", "stefan", {"mu": 3}, {"stefan"}),
    ],
)
def test_a_model_file_opens(name, model_name, defaults, terms):
    model = jw.load_model(cases.FILES / f"{name}.toml")
    assert model.name == model_name and dict(model.defaults) == defaults
    assert model.describe().keys() >= terms
    linear = {"one-resident": 2 * 0.5**0.5, "two-residents": 2 * (4.5 / np.e) ** 0.5}
    found = jw.speed(model, method="linear").speed
    assert found == pytest.approx(linear.get(name, np.nan), rel=1e-12, nan_ok=True)


def load(name):
    like = cases.Power(jnp.zeros(3)) if name == "custom" else None
    return jw.load_test_function(cases.FILES / f"{name}.json", like=like)


@pytest.mark.parametrize("name", cases.TEST_FUNCTIONS)
def test_a_test_function_keeps_its_values(name, tmp_path):
    function = load(name)
    phi = jax.jit(jax.vmap(lambda u: function.phi(u)))(np.array(cases.DENSITIES))
    np.testing.assert_allclose(phi, VALUES[name]["phi"], rtol=1e-9)
    jw.save_test_function(function, tmp_path / "again.json")
    again, first = tmp_path / "again.json", cases.FILES / f"{name}.json"
    assert json.loads(again.read_text()) == json.loads(first.read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.TEST_FUNCTIONS)
def test_a_test_function_keeps_its_bound(name):
    model, point, _ = cases.TEST_FUNCTIONS[name]
    found = jw.speed(jw.catalogue[model], point, "optimised", family=load(name), steps=0)
    assert found.speed == pytest.approx(VALUES[name]["bound"], rel=1e-8)
