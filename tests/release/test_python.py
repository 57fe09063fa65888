"""Every name, argument, option and detail that release 0.1.0 documented for Python.

Where only names and shapes are at stake, a method is traced and not compiled.
"""

import inspect

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr
from matplotlib.figure import Figure
from release import cases

import jaxwave as jw
from jaxwave import plot

ONE_SPECIES, RESIDENT = jw.catalogue["hadeler-rothe"], jw.catalogue["ecm-crowded"]
CATALOGUE = {
    "fisher-kpp": "",
    "shifted-diffusion": "delta",
    "porous-fisher": "m n",
    "allee": "alpha a",
    "hadeler-rothe": "b",
    "nagumo": "a",
    "fisher-stefan": "kappa",
    "ecm-logistic": "kappa nu",
    "ecm-crowded": "kappa nu",
    "differentiation": "lam K",
    "haptotaxis": "chi kappa nu",
}
TERMS = "resident far_field taxis stefan rear parameters name"
# A shape is given by its axes: a digit string is a length, and a letter stands for any one length.
TRACK = {"times": "t", "positions": "t"}
SNAPSHOTS = TRACK | {"snapshot_times": "3", "x": "3 x", "u": "3 x", "w": "3 1 x"}
ASCENT = {"test_function": None, "history": "h", "steps": ""}
EXTREMAL = {"u": "n", "control": "n", "state": "n 1", "costate": "n 1"} | dict.fromkeys(
    ["beta", "tilt", "residual", "coupling", "costate_size"], ""
)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("function", "positional", "keywords"),
    [
        (jw.Model, "diffusion reaction", TERMS),
        (jw.Model.from_expressions, "diffusion reaction", TERMS),
        (jw.load_model, "path", ""),
        (jw.speed, "model parameters method", ""),
        (
            jw.sweep,
            "model parameters methods",
            "points sensitivity out overwrite device workers client progress",
        ),
        (jw.transition, "model vary parameters", ""),
        (jw.beta_functional, "model parameters beta", ""),
        (jw.save_test_function, "function path", ""),
        (jw.load_test_function, "path like", ""),
        (plot.plot_sweep, "dataset", ""),
        (plot.plot_simulation, "result title resident_names", ""),
        (plot.plot_test_function, "result title", ""),
        (plot.plot_control, "result title resident_names", ""),
        (plot.new_figure, "rows columns size", ""),
        (plot.line, "index", ""),
    ],
)
def test_arguments_keep_their_names_and_order(function, positional, keywords):
    signature, names = inspect.signature(function), positional.split()
    bound = signature.bind(*names, **{name: name for name in keywords.split()})
    assert bound.arguments == {name: name for name in names + keywords.split()}


@pytest.mark.parametrize(
    ("method", "model", "options", "kind", "details"),
    [
        (
            "phase-plane",
            RESIDENT,
            {"tolerance": 1e-6},
            "value",
            {"z": "201", "u": "201", "p": "201", "w": "1 201"},
        ),
        ("pde", RESIDENT, {"tolerance": 1e-2, "precision": 32, "snapshots": 3}, "value", SNAPSHOTS),
        ("pde", ONE_SPECIES, {"dx": 0.5, "end_time": 10, "length": 50}, "estimate", TRACK),
        slow("pde", ONE_SPECIES, {"initial": lambda x: jnp.exp(-x)}, "value", TRACK),
        ("linear", RESIDENT, {}, "lower bound", {}),
        ("beta", ONE_SPECIES, {}, "lower bound", {"beta": "", "criterion": ""}),
        ("beta", RESIDENT, {}, "estimate", {"beta": ""}),
        (
            "optimised",
            ONE_SPECIES,
            {"family": "chebyshev", "size": 3, "optimiser": optax.adam(0.1), "steps": 2},
            "lower bound",
            ASCENT,
        ),
        slow("optimised", RESIDENT, {}, "lower bound", ASCENT | EXTREMAL),
        slow("pontryagin", RESIDENT, {}, "lower bound", EXTREMAL),
        (
            "upper",
            ONE_SPECIES,
            {"size": 12},
            "upper bound",
            {"density": "n", "flux": "n", "steps": ""},
        ),
    ],
)
def test_a_method_keeps_its_options_and_details(method, model, options, kind, details):
    result = eqx.filter_eval_shape(lambda: jw.speed(model, method=method, **options))
    assert result.kind == kind and result.speed.shape == result.error.shape == ()
    assert set(result.details) >= set(details) and "absent" not in result.details
    lengths = {}
    for name, axes in details.items():
        found = result.details[name]
        if axes is None:
            assert isinstance(found, jw.TestFunction)
            continue
        for axis, length in zip(axes.split(), found.shape, strict=True):
            assert length == (int(axis) if axis.isdigit() else lengths.setdefault(axis, length))


def test_importing_turns_on_float64():
    assert jnp.zeros(()).dtype == np.float64


def test_the_catalogue():
    for name, parameters in CATALOGUE.items():
        model = jw.catalogue[name]
        assert model.name == name and sorted(model.parameter_names) == sorted(parameters.split())
        assert model.describe()["parameters"] == dict(model.defaults)
        assert jw.Model.from_expressions(**model.describe()).describe() == model.describe()


def test_a_model_of_callables_with_every_term():
    common = {"rear": lambda p: p["K"], "parameters": {"K": 2}, "name": "mine"}
    model = jw.Model(
        diffusion=lambda u, w, p: 1 - w,
        reaction=lambda u, w, p: u * (1 - u / p["K"]),
        resident=lambda u, w, p: -u * w,
        far_field=lambda p: p["nu"],
        taxis=lambda u, w, p: u / 10,
        **common,
    )
    assert model.name == "mine" and set(model.parameter_names) == {"K", "nu"}
    assert jw.speed(model, {"nu": 0.75}, "linear").speed == pytest.approx(1, rel=1e-12)
    stefan = jw.Model(lambda u, p: 1.0, lambda u, p: u * (p["K"] - u), stefan=1, **common)
    result = jw.speed(stefan, method="linear")
    assert result.status == "not-applicable" and result.advice and not result.ok
    assert np.isnan(result.speed) and np.isnan(result.error) and result.regime == "unknown"


def test_speed_under_jit_vmap_and_grad():
    def linear(delta):
        return jw.speed(jw.catalogue["shifted-diffusion"], {"delta": delta}, "linear")

    batch = jax.jit(jax.vmap(linear))(np.array([4.0, -2.0]))
    assert isinstance(batch, jw.Result) and batch.ok.tolist() == [True, False]
    assert batch.status.tolist() == ["ok", "negative-diffusion"]
    np.testing.assert_allclose(batch.speed, [4, np.nan])
    assert jax.jit(jax.grad(lambda delta: linear(delta).speed))(4.0) == pytest.approx(0.5)
    with pytest.raises(jw.InputError, match="negative") as raised:
        linear(-2.0)
    assert isinstance(raised.value, ValueError)


def test_a_sweep_and_its_picture(tmp_path):
    counts = []
    (tmp_path / "run.nc").write_text("old")
    dataset = jw.sweep(
        cases.typed(),
        {"b": [0, 1], "r": 4},
        ["linear"],
        points={"d": [1, 4], "site": ["north", "south"]},
        sensitivity=False,
        out=tmp_path / "run.nc",
        overwrite=True,
        device="cpu",
        workers=1,
        client=None,
        progress=lambda done, total: counts.append((done, total)),
    )
    assert isinstance(dataset, xr.Dataset) and counts[-1] == (4, 4)
    assert dataset["linear"].dims == ("point", "b") and dataset.r == 4
    assert dataset["linear"].values.tolist() == [[4, 4], [8, 8]]
    assert dataset["linear"].attrs["kind"] == "lower bound"
    assert (dataset["linear_status"] == "ok").all() and (dataset["linear_error"] < 1e-12).all()
    attributes = "jaxwave_format model model_fingerprint settings versions columns"
    assert dataset.attrs.keys() >= set(attributes.split())
    roles = [dataset[name].attrs["role"] for name in ("b", "site", "linear", "linear_status")]
    assert roles == ["parameter", "label", "speed", "status"]
    assert isinstance(plot.plot_sweep(dataset), Figure)


def test_the_functional_takes_several_betas():
    betas = np.array([0.5, 1, 2])
    found = jax.eval_shape(lambda b: jw.beta_functional(ONE_SPECIES, {"b": b}, betas), 8.0)
    assert found.shape == betas.shape


def test_a_new_figure():
    figure, axes = plot.new_figure(rows=1, columns=2, size=(2, 2))
    assert isinstance(figure, Figure) and len(axes) == 2
    first, second = (axes[0].plot([0, 1], **plot.line(index))[0] for index in range(2))
    assert first.get_linestyle() != second.get_linestyle()


@pytest.mark.slow
def test_the_default_method_and_its_derivatives():
    result = jw.speed(ONE_SPECIES, {"b": 8})
    assert (result.status, result.regime, result.kind) == ("ok", "pushed", "value")
    assert result.speed == pytest.approx(2.5, rel=1e-8)
    assert jw.sweep(ONE_SPECIES, {"b": 8}, tolerance=1e-6)["regime"] == "pushed"
    slope = jax.jacfwd(lambda b: jw.speed(ONE_SPECIES, {"b": b}, "upper").speed)(8.0)
    assert np.isnan(slope)
    # F(β) = c²/2 at the β that gives the exact flux.
    beta = jw.speed(ONE_SPECIES, {"b": 8}, "beta").details["beta"]
    assert jw.beta_functional(ONE_SPECIES, {"b": 8}, beta) == pytest.approx(2.5**2 / 2, rel=1e-8)


@pytest.mark.slow
def test_a_transition():
    curve = jw.transition(cases.typed(), vary={"b": (0, 5)}, parameters={"d": np.array([1, -1])})
    assert curve.parameter == "b" and curve.ok.tolist() == [True, False]
    assert curve.value[0] == pytest.approx(2, abs=1e-6) and curve.error[0] < 1e-4
    assert curve.status[0] == "ok" and curve.pushed_side[0] == "above"
    none = jw.transition(ONE_SPECIES, {"b": (3, 5)})
    assert none.status == "no-transition" and none.advice


@pytest.mark.slow
def test_the_pictures_of_results():
    names = {"title": "mine", "resident_names": ["matrix"]}
    figures = [
        plot.plot_simulation(jw.speed(RESIDENT, method="pde", snapshots=2), **names),
        plot.plot_control(jw.speed(RESIDENT, method="pontryagin"), **names),
        plot.plot_test_function(jw.speed(ONE_SPECIES, method="optimised"), title="mine"),
    ]
    for figure in figures:
        assert isinstance(figure, Figure) and any(axes.lines for axes in figure.axes)
