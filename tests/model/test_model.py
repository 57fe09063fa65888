import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EXACT, REFERENCE, SYSTEMS, solve_rows

import jaxwave as jw

typed = jw.Model.from_expressions


def linear(model, parameters=None):
    return jw.speed(model, parameters, "linear")


def test_linear_speeds_of_the_catalogue():
    rows = REFERENCE + EXACT
    assert {row.model for row in rows} == set(jw.catalogue) - set(SYSTEMS)
    for row, result in zip(rows, solve_rows(rows, "linear"), strict=True):
        if row.linear_speed:
            assert result.speed == pytest.approx(row.linear_speed, rel=1e-9), row
        else:
            assert result.status == "not-applicable" and np.isnan(result.speed), row


@pytest.mark.parametrize(
    ("diffusion", "reaction", "rear", "expected"),
    [
        ("1200", "0.05*u*(1-u/0.0017)", "0.0017", 2 * 60**0.5),
        ("sqrt(u)", "sqrt(u)*(1-u)", "1", 2),
        ("1", "u*(1-u^0.01)", "1", 2),
        ("1", "(exp(u) - 1 - u/2)*(1-u)", "1", 2**0.5),
        ("1", "min(u, 1-u)", "1", 2),
    ],
)
def test_linear_speed_at_awkward_edges(diffusion, reaction, rear, expected):
    result = linear(typed(diffusion, reaction, rear=rear))
    assert result.speed == pytest.approx(expected, rel=1e-12)


def test_a_cut_off_at_any_depth_leaves_no_linear_speed():
    model = typed("1", "u(1-u) step(u-a)")
    assert {linear(model, {"a": a}).status for a in (1e-12, 1e-70, 1e-200)} == {"not-applicable"}


def test_callables_with_several_residents():
    model = jw.Model(
        lambda u, w, p: 1 - w[0] - w[1],
        lambda u, w, p: p["r"] * u * (1 - u),
        resident={"a": lambda u, w, p: -u * w[0], "b": lambda u, w, p: -2 * u * w[1]},
        far_field={"a": 0.25, "b": lambda p: p["nu"]},
        parameters={"r": 4},
    )
    assert model.parameter_names == ("r", "nu")
    assert linear(model, {"nu": 0.5}).speed == pytest.approx(2)
    assert jax.grad(lambda nu: linear(model, {"nu": nu}).speed)(0.5) == pytest.approx(-4)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: typed("1+x", "u(1-u)"), "depends on x"),
        (lambda: typed("1", "u(1-u)sin(t)"), "depends on t"),
        (lambda: typed("1-w", "u(1-u)"), "no resident"),
        (lambda: typed("1", "ρ(1-ρ)"), "does not depend on u"),
        (lambda: typed("e", "u(1-u)e^u"), "write exp"),
        (lambda: typed("1", "u(1-u)", resident="-u*w"), "needs a far field"),
        (lambda: typed("1", "u(1-u)", taxis="u"), "needs a resident"),
        (lambda: typed("1", "u(1-u)", rear="u"), "parameters only"),
        (lambda: typed("1", "u(1-u)", parameters={"r": 1}), "unknown parameter 'r'"),
        (lambda: jw.Model("1", "u(1-u)"), "from_expressions"),
        (lambda: jax.grad(lambda r: jw.Model(1, lambda u, p: r * u))(1.0), "make it a parameter"),
        (lambda: jw.Model(1, lambda u: u), r"function of \(u, p\)"),
        (lambda: jw.Model(1, lambda u, p: jnp.ones(2) * u), "scalar"),
        (lambda: linear(typed("1", "ru(1-u)")), r"missing parameter 'ru'.*r\*u"),
        (lambda: linear(jw.catalogue["ecm-crowded"], {"kapa": 1}), "did you mean 'kappa'"),
        (lambda: linear(jw.catalogue["ecm-crowded"], {"κ": 1, "kappa": 2}), "twice"),
        (lambda: linear(jw.catalogue["nagumo"], {"a": np.nan}), "finite"),
        (lambda: linear(jw.catalogue["nagumo"], {"a": "0.1"}), "real number"),
        (lambda: linear(jw.catalogue["nagumo"], {"a": [0.1, 0.2]}), "sweep"),
        (lambda: linear(jw.catalogue["nagumo"], {"a": 1.5}), r"1 \(unstable\), 1.5 \(stable\)"),
        (lambda: linear(jw.catalogue["ecm-logistic"], {"nu": 1.5}), "diffusion is negative"),
        (lambda: linear(typed("(u-0.51)^2-1e-5", "u(1-u)")), "negative.*0.51"),
        (lambda: linear(typed("1", "(u+0.1)(1-u)")), r"f\(0\) = 0.1"),
        (lambda: linear(typed("1", "u(1-u/0.0017)", rear=1)), r"0.0017 \(stable\)"),
        (lambda: linear(typed("1", "u")), "no positive zero"),
        (lambda: linear(typed("sqrt(u-0.5)", "u(1-u)")), "diffusion is infinite or undefined"),
        (lambda: linear(typed("1", "u(1-u)", resident="-w", far_field=1)), "not steady"),
        (lambda: linear(typed("1", "u(1-u)", resident="-uw", far_field=1, taxis=1)), "vanish"),
        (lambda: jw.speed(jw.catalogue["nagumo"], method="lineer"), "did you mean 'linear'"),
        (lambda: jw.speed(jw.catalogue["nagumo"], method="linear", dx=1), "option 'dx'"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(jw.InputError, match=cause):
        build()


@pytest.mark.parametrize(
    ("model", "parameters", "status"),
    [
        (jw.catalogue["ecm-crowded"], {"nu": 1}, "no-diffusion-ahead"),
        (jw.catalogue["ecm-logistic"], {"nu": 1}, "no-diffusion-ahead"),
        (jw.catalogue["fisher-stefan"], {"kappa": -1}, "stefan-blow-up"),
        (typed("1", "-u*log(u)"), {}, "unbounded-growth"),
        (typed("1", "u^0.9*(1-u)"), {}, "unbounded-growth"),
    ],
)
def test_sound_models_without_a_speed_get_a_status(model, parameters, status):
    result = linear(model, parameters)
    assert result.status == status and np.isnan(result.speed)


def test_constant_parameters_work_inside_jit():
    assert jax.jit(lambda: linear(jw.catalogue["fisher-kpp"]).speed)() == 2


def test_a_bad_point_in_a_batch_gets_a_status():
    model = jw.catalogue["shifted-diffusion"]
    batch = jax.vmap(lambda delta: linear(model, {"delta": delta}))(jnp.array([-0.1, 1, jnp.nan]))
    assert batch.status.tolist() == ["negative-diffusion", "ok", "undefined-model"]
    np.testing.assert_array_equal(batch.speed, [np.nan, 2, np.nan])


@pytest.mark.parametrize(
    ("rates", "ahead", "behind"),
    [
        ({"w": "-1e-4*u*w"}, {"w": 0.5}, [0]),
        ({"w": "u*(2-w)"}, {"w": 0}, [2]),
        ({"w": "u*w*(1-w)"}, {"w": 1e-3}, [1]),
        ({"w": "w*(1-w) - 0.25*u*w"}, {"w": 1}, [0.75]),
        ({"a": "-3*u*a", "b": "3*u*a"}, {"a": 0.5, "b": 0.1}, [0, 0.6]),
    ],
)
def test_residents_settle_behind_the_front(rates, ahead, behind):
    equation = typed("1", "u(1-u)", resident=rates, far_field=ahead).at()
    np.testing.assert_allclose(equation.rear_residents(), behind, atol=1e-7)


def test_breakpoints_find_kinks_and_jumps():
    equation = typed("1 + abs(u - 1)", "u(2-u)step(u - 2e-9)", rear=2).at()
    np.testing.assert_allclose(equation.breakpoints(), [1e-9, 0.5, 1, 1], rtol=1e-14)


def test_fingerprints_follow_the_equations():
    logistic = typed("1", "u*(1-u)", name="one")
    assert logistic.fingerprint() == typed("1.0", "u(1 − u)", name="two").fingerprint()
    assert logistic.fingerprint() != typed("1", "u*(1-u)", stefan=1).fingerprint()
    first, same, other = (jw.Model(1, lambda u, p, n=n: u * (1 - u**n)) for n in (2, 2, 3))
    assert first.fingerprint() == same.fingerprint() != other.fingerprint()


@pytest.mark.parametrize("model", jw.catalogue.values(), ids=list(jw.catalogue))
def test_typed_models_survive_description_and_pickling(model):
    build = jw.Model.from_equations if model.name in SYSTEMS else typed
    assert build(**model.describe()) == model == pickle.loads(pickle.dumps(model))


def test_breakpoints_move_with_their_parameters():
    model = typed("1", "u(1-u)step(u^2 - a)")
    slopes = jax.jacrev(lambda a: model.at({"a": a}).breakpoints())(0.09)
    np.testing.assert_allclose(slopes, [1 / 0.6, 0], rtol=1e-12)
