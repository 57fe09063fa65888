import errno
import json
import os
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import jaxwave as jw
from jaxwave.sweeps import kernel, layout, resuming, store
from jaxwave.sweeps.dataset import open_sweep, status_counts
from jaxwave.sweeps.plan import Plan

pytestmark = pytest.mark.usefixtures("small_chunks")

AXES = {"a": np.array([-1.0, 1, 2, 3, 4]), "b": np.geomspace(1, 9, 13)}


def run(model, out, axes=AXES, methods="linear", **options):
    return jw.sweep(model, axes, methods, out=out, **options).load()


def interrupt(model, out, after=30, **options):
    def progress(done, total):
        if done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(model, out, progress=progress, **options)


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def assert_same(found, wanted):
    for name in wanted.variables:
        np.testing.assert_equal(found[name].values.tolist(), wanted[name].values.tolist())
        assert found[name].dims == wanted[name].dims and found[name].attrs == wanted[name].attrs
    assert set(found.coords) == set(wanted.coords) and found.attrs == wanted.attrs


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
@pytest.mark.parametrize(
    ("axes", "points"),
    [(AXES, None), ({"a": 4}, None), ({"b": 2}, {"a": [1, -1, 3], "site name": ["é", "", "=1"]})],
)
def test_plain_xarray_reads_the_same_dataset(model, tmp_path, suffix, axes, points):
    out = tmp_path / f"run{suffix}"
    run(model, out, axes, points=points)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = xr.load_dataset(out)
    assert_same(stored, run(model, None, axes, points=points))
    assert (stored["linear_status"] == "ok").any()
    assert os.listdir(tmp_path) == [out.name]


@pytest.mark.parametrize("name", ["run.zarr", "run.csv", "run.nc"])
def test_a_resumed_sweep_computes_only_what_is_missing(model, tmp_path, monkeypatch, name):
    interrupt(model, tmp_path / name, workers=1)
    (kept,) = tmp_path.iterdir()
    assert kept.suffix == ".zarr"
    partial = xr.open_zarr(kept).load()
    pending = partial.linear_status == "pending"
    assert 0 < pending.sum() < pending.size and partial.linear.where(pending).isnull().all()

    computed, call = [], kernel.Kernel.__call__
    with monkeypatch.context() as patch:
        patch.setattr(kernel.Kernel, "__call__", lambda *a: computed.append(len(a[1])) or call(*a))
        resumed = run(model, tmp_path / name)
    assert sum(computed) == pending.sum()
    assert_same(resumed, run(model, None))
    assert os.listdir(tmp_path) == [name]


def test_torn_and_missing_files_are_recomputed(model, tmp_path):
    out = tmp_path / "run.zarr"
    whole = run(model, out)
    (out / "linear/c.1.0").write_bytes(b"")
    (out / "linear_error/c.2.1").unlink()
    torn = out / "linear_status/c.3.1"
    torn.write_bytes(torn.read_bytes()[:-3])
    (out / "linear/c.4.abc.partial").touch()
    assert_same(run(model, out), whole)
    assert not list(out.rglob("*.partial"))


@pytest.mark.parametrize("room", [2, 14, 15, 16, 30])
def test_a_full_disk_leaves_a_store_that_resumes(model, tmp_path, monkeypatch, room):
    """After `room` files, the next one is cut short."""
    replace, files = Path.replace, iter(range(room))

    def full(self, target):
        if next(files, None) is None:
            self.write_bytes(self.read_bytes()[:3])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(self, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Path, "replace", full)
        run(model, tmp_path / "run.zarr")
    assert_same(run(model, tmp_path / "run.zarr"), run(model, None))


@pytest.mark.parametrize("name", ["run.zarr", "run.csv"])
def test_another_sweep_is_refused_and_changes_nothing(model, tmp_path, linear_sensitivities, name):
    out = tmp_path / name
    interrupt(model, out)
    before = contents(tmp_path)
    other = jw.Model.from_expressions("2*a", "b*u*(1-u)")
    for arguments, cause in [
        ({"model": other}, "different model"),
        ({"axes": AXES | {"b": AXES["b"] * (1 + 1e-12)}}, "other values of b"),
        ({"axes": AXES | {"b": 1}}, "other values of b"),
        ({"axes": dict(reversed(AXES.items()))}, "another order"),
        ({"methods": ["linear", "beta"]}, "different methods"),
        ({"sensitivity": True}, "different settings"),
    ]:
        with pytest.raises(jw.InputError, match=cause):
            run(out=out, **({"model": model} | arguments))
    assert contents(tmp_path) == before
    assert run(model, out, {"a": [1, 4, 9]}, overwrite=True).linear.shape == (3,)


def test_spelling_and_last_bit_rounding_do_not_stop_a_resume(model, tmp_path):
    interrupt(model, tmp_path / "run.zarr")
    respelt = jw.Model.from_expressions("(a)", "b * u * (1 − u)", name="other")
    resumed = run(respelt, tmp_path / "run.zarr", AXES | {"b": np.nextafter(AXES["b"], 0)})
    assert "pending" not in status_counts(resumed)["linear"]


def test_a_store_without_the_label_that_an_index_now_gives_resumes(model, tmp_path):
    table = pd.DataFrame({"a": np.arange(1.0, 61)}, index=[f"site {row}" for row in range(60)])
    interrupt(model, tmp_path / "run.zarr", axes={}, points={"a": table["a"].values})
    resumed = run(model, tmp_path / "run.zarr", {}, points=table)
    np.testing.assert_allclose(resumed.linear, 2 * np.sqrt(table["a"]))


def test_each_release_that_wrote_is_recorded(model, tmp_path, monkeypatch):
    interrupt(model, tmp_path / "run.zarr")
    first = jw.__version__
    monkeypatch.setattr(jw, "__version__", "99.0")
    versions = json.loads(run(model, tmp_path / "run.zarr").attrs["versions"])
    assert [each["jaxwave"] for each in versions] == [first, "99.0"]


def test_bad_input_with_overwrite_loses_nothing(model, tmp_path):
    run(model, tmp_path / "run.zarr")
    before = contents(tmp_path)
    for arguments in ({"axes": {"a": -1}}, {"methods": "pde", "precision": 7}, {"workers": -1}):
        with pytest.raises(jw.InputError):
            run(model, tmp_path / "run.zarr", overwrite=True, **arguments)
    assert contents(tmp_path) == before


def test_a_second_writer_is_refused(model, tmp_path):
    refusals = []

    def intrude(done, total):
        with pytest.raises(jw.InputError, match="another sweep is writing") as refusal:
            run(model, tmp_path / "run.zarr", overwrite=True)
        refusals.append(refusal)

    assert_same(run(model, tmp_path / "run.zarr", progress=intrude), run(model, None))
    assert refusals


def test_existing_files_and_foreign_folders_are_kept(model, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    for name in ("mine.zarr/notes.txt", "mine.csv", "file.zarr"):
        (tmp_path / name).write_text("precious")
    before = contents(tmp_path)
    for name, overwrite, cause in [
        ("mine.csv", False, "--overwrite"),
        ("mine.zarr", True, "not a jaxwave store"),
        ("file.zarr", True, "not a jaxwave store"),
        ("absent/run.zarr", True, "cannot write"),
        ("mine.csv/run.nc", True, "cannot write"),
        ("run.xlsx", True, "cannot tell a format"),
    ]:
        with pytest.raises(jw.InputError, match=cause):
            run(model, tmp_path / name, overwrite=overwrite, progress=lambda *_: pytest.fail())
    assert contents(tmp_path) == before


def test_an_old_file_survives_until_its_replacement_is_whole(model, tmp_path):
    out = tmp_path / "run.csv"
    out.write_text("old")
    interrupt(model, out, overwrite=True)
    assert out.read_text() == "old"
    seen = []
    run(model, out, overwrite=True, progress=lambda done, total: seen.append(done))
    assert seen[0] > 0 and len(out.read_text().splitlines()) == 66


def test_a_file_stopped_before_its_first_chunk_leaves_nothing(model, tmp_path):
    interrupt(model, tmp_path / "run.csv", after=0)
    assert not os.listdir(tmp_path)


def test_a_later_format_is_refused(model, tmp_path):
    out = tmp_path / "run.zarr"
    run(model, out)
    zarr.open_group(out).attrs["jaxwave_format"] = layout.FORMAT + 1
    with pytest.raises(jw.InputError, match="upgrade jaxwave"):
        open_sweep(out)
    with pytest.raises(jw.InputError, match="has format"):
        run(model, out)


def difference(out, model, method, **options):
    """How the store at `out` differs from this sweep; it is made if there is none."""
    plan = Plan.of(model, AXES, method, None, False, options)
    wanted = layout.Layout.of(plan, "cpu")
    if not out.exists():
        store.Store.create(out, wanted, (1, 13), {method: "value"})
    return store.difference(out, lambda group: resuming.difference(group, plan, wanted, None))


def test_settings_are_compared_with_their_defaults(model, tmp_path):
    out = tmp_path / "run.zarr"
    assert difference(out, model, "pde") is None
    assert difference(out, model, "pde", precision=np.int64(64)) is None
    assert "precision = 64" in difference(out, model, "pde", precision=32)


def test_a_function_among_the_settings_is_known_by_what_it_computes(model, tmp_path, monkeypatch):
    def differs(width):
        return difference(tmp_path / "run.zarr", model, "pde", initial=lambda x: 1.0 * (x < width))

    assert differs(1.0) is None and differs(1.0) is None and "another initial" in differs(2.0)
    # Another version of JAX traces differently, and an empty store has nothing to contradict.
    monkeypatch.setattr(jax, "__version__", "99.0")
    assert differs(1.0) is None


def steeper_above(limit):
    return jw.Model(lambda u, p: p["a"], lambda u, p: jnp.where(p["b"] > limit, 4, 1) * u * (1 - u))


@pytest.mark.parametrize("other_software", [False, True])
def test_callables_that_differ_only_at_large_values_are_refused(
    tmp_path, monkeypatch, other_software
):
    out, axes = tmp_path / "run.zarr", {"a": [1, 4, 9, 16], "b": np.linspace(1, 101, 90)}
    interrupt(steeper_above(np.inf), out, after=250, axes=axes, workers=1)
    before = contents(tmp_path)
    if other_software:
        monkeypatch.setattr(jax, "__version__", "99.0")
    cause = "different model: it has 2 for linear, a=1, b=101, not 4" if other_software else "model"
    with pytest.raises(jw.InputError, match=cause):
        run(steeper_above(100), out, axes)
    assert contents(tmp_path) == before
    seen = []
    resumed = run(steeper_above(np.inf), out, axes, progress=lambda done, _: seen.append(done))
    assert seen[0] >= 240 and (resumed.linear == 2 * np.sqrt(resumed.a)).all()
