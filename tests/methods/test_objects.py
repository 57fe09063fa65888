import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwave as jw
from jaxwave.methods import METHODS

typed = jw.Model.from_expressions
WIDTH = 1.0


def test_every_method_is_public_and_named():
    assert [getattr(jw, each.__name__) for each in METHODS.values()] == list(METHODS.values())
    assert {"PhasePlane", "Pde", "Linear", "Beta", "Optimised", "Pontryagin", "Upper"} < {*dir(jw)}


def test_objects_and_names_agree():
    model = jw.catalogue["shifted-diffusion"]
    assert jw.speed(model, {"delta": 4}, jw.Linear()).speed == 4
    assert jw.sweep(model, {"delta": [4, 9]}, [jw.Linear()]).linear.values.tolist() == [4, 6]
    assert jw.Pde(tolerance=np.float64(1e-4)) == jw.Pde(1e-4) != jw.Pde()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jw.PhasePlane(tolerance=1), "1e-12 to 1e-2"),
        (lambda: jw.Pde(precision=16), "32 or 64"),
        (lambda: jw.Pde(dx=0.1), "both dx and end_time"),
        (lambda: jw.Pde(initial=lambda x: np.exp(-x)), "initial condition.*NumPy"),
        (lambda: jw.Optimised(family="splin"), "did you mean 'spline'"),
        (lambda: jw.Upper(size=2), "6 to 256"),
        (lambda: jw.speed(jw.catalogue["nagumo"], methods="pde"), "one method="),
        (lambda: jw.speed(jw.catalogue["nagumo"], {}, jw.Pde(), tolerance=0.1), "its own options"),
    ],
)
def test_bad_options_are_refused_when_the_object_is_made(make, cause):
    with pytest.raises(jw.InputError, match=cause):
        make()


def test_functions_among_the_options_are_fixed_when_it_is_made(monkeypatch):
    def initial(x):
        return jnp.exp(-x / WIDTH)

    class Family(jw.TestFunction):
        def rate(self, x):
            return WIDTH * jnp.ones_like(x)

    def made():
        return jw.Pde(initial=initial), jw.Optimised(family=Family())

    before = made()
    assert before == made()
    monkeypatch.setitem(globals(), "WIDTH", 1.5)
    assert all(old != new for old, new in zip(before, made(), strict=True))
    assert before[0].initial(1.0) == pytest.approx(np.exp(-1))


def test_whether_residents_feed_is_decided_at_the_users_values():
    exchange = "s w step(T-20) - k u"
    model = typed("1", f"u(1-u) + {exchange}", resident=f"-({exchange})", far_field=0)
    point = {"k": 0.5, "s": 3, "T": 37}
    front = jw.speed(model, point)
    assert front.regime == "pulled" and front.speed == pytest.approx(1.810570388, abs=1e-9)
    assert jw.speed(model, point, "linear").speed == pytest.approx(1.810570388, abs=1e-9)


def test_a_bound_applies_where_feeding_is_switched_off():
    model = typed("1-w", "u(1-u-w) + s(0.5-w) w", resident="-10 u w", far_field=0.5)
    found = jw.sweep(model, {"s": [0, 0.1]}, "beta")
    assert found.beta_status.values.tolist() == ["ok", "not-applicable"]
    assert found.beta[0] == pytest.approx(1.248249, abs=1e-6)


def test_a_result_prints_its_numbers():
    def linear(delta):
        return jw.speed(jw.catalogue["shifted-diffusion"], {"delta": delta}, "linear")

    assert str(linear(4.0)) == "speed 4 ± 7.1e-15, kind: lower bound, status: ok, regime: unknown"
    batch = repr(jax.vmap(linear)(jnp.array([1.0, -1.0])))
    assert "speed [2 nan]" in batch and "status: [ok negative-diffusion]" in batch
    assert "f64[]" in repr(jax.eval_shape(linear, 1.0)).replace("float64", "f64[]")


def test_a_model_shows_its_equations():
    model = jw.catalogue["haptotaxis"]
    assert str(model).splitlines()[:3] == [
        "u_t = (u_x - (chi*u*(1-u)) w_x)_x + u*(1-u)",
        "w_t = -kappa*u*w",
        "w ahead = nu",
    ]
    latex = typed("D0 u^m", "r u(1-u/K) - exp(-u)*-2e-9", stefan="kappa_1")._repr_latex_()
    assert r"{u}_t &= (\left(D_{\mathrm{0}}\,{u}^{m}\right) {u}_x)_x + " in latex
    assert (
        r"r\,u\,\left(1 - \frac{u}{K}\right) - \operatorname{exp}\left(-u\right)\,\left(-" in latex
    )
    assert r"s' &= -\kappa_{\mathrm{1}}" in latex
    assert "+ f(u)" in jw.Model(1, lambda u, p: u * (1 - u), rear=lambda p: 1)._repr_latex_()
