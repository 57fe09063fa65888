"""Whole equations are read as they are meant, or refused by name."""

import jax
import numpy as np
import pytest

from jaxwave.errors import InputError
from jaxwave.expression.equations import Equations
from jaxwave.expression.parser import parse
from jaxwave.expression.program import BINARY, FUNCTIONS
from jaxwave.expression.symbolic import derivative, written

VALUES = {"u": 0.3, "v": 0.7, "rho": 0.4, "u_1": 0.6, "D": 1.3, "k": 2.1, "m": 2.5, "d": 0.9}
VALUES |= {"epsilon": 0.11, "chi": 1.7, "k_t": 3.1, "D_u": 1.9}


def read(text):
    equations = Equations([text])
    terms = {
        f"{kind[0].upper()} {species} {other}".strip(): term
        for species in equations.species
        for (kind, other), term in equations.terms(species).items()
    }
    equations.require_all_used()
    return terms


def assert_reads(text, expected):
    found = read(text)
    assert found.keys() == expected.keys()
    for key, term in found.items():
        value = float(parse(expected[key]).evaluate(VALUES))
        assert term.evaluate(VALUES) == pytest.approx(value, rel=1e-13), key
        assert parse(term.text).evaluate(VALUES) == pytest.approx(value, rel=1e-13), key


@pytest.mark.parametrize(
    "text",
    [
        "u_t = D u_xx + u(1-u)",
        "u_t = Du_xx + u(1-u).",
        "u_t - D*u_xx = u(1-u);",
        "D u_xx + u(1-u) = u_t",
        "0 = u_t - D u_xx - u(1-u)",
        "u_t = (D u_x)_x\n + u(1-u)",
        "(u)_t = (D u)_xx + u(1-u)",
        "uₜ = D uₓₓ + u(1−u)",
        "u_{t} = Du_{xx} + u(1-u)",
        "u_{,t} = D u_{,xx} + u(1-u)",
        "∂u/∂t = D ∂²u/∂x² + u(1-u)",
        "∂u/∂t = D∂2u/∂x2 + u(1-u)",
        "∂u(x,t)/∂t = D ∂^2 u(x,t)/∂x^2 + u(x,t)(1-u(x,t))",
        "du/dt = D d^2u/dx^2 + u(1-u)",
        "du/dt = d/dx(D du/dx) + u(1-u)",
        "∂u/∂t = ∂/∂x(D ∂u/∂x) + u(1-u)",
        "∂u/∂t = ∂(D ∂u/∂x)/∂x + u(1-u)",
        "∂u/∂t = D ∂²/∂x² u + u(1-u)",
        "∂ₜu = D∂ₓ²u + u(1-u)",
        "∂t u = D ∂xx u + u(1-u)",
        "u_t = D∇²u + u(1-u)",
        "u_t = DΔu + u(1-u)",
        "u_t = ∇·(D∇u) + u(1-u)",
        "u_t = div(D grad u) + u(1-u)",
        "u_t = D laplacian(u) + u(1-u)",
        "diff(u, t) = D*diff(u, x, 2) + u*(1-u)",
        "D[u[x,t], t] == D*D[u[x,t], {x, 2}] + u[x,t] (1 - u[x,t])",
        r"\frac{\partial u}{\partial t} = D\frac{\partial^2 u}{\partial x^2} + u(1-u),",
        r"$\dfrac{\partial u}{\partial t} = D\,\dfrac{\partial^{2}u}{\partial x^{2}} + u(1-u)$",
        r"u_t = \frac{\partial}{\partial x}\left(D\frac{\partial u}{\partial x}\right) + u(1-u)",
        r"u_t = \frac{\partial (D \frac{\partial u}{\partial x})}{\partial x} + u(1-u)",
        r"\frac{\mathrm{d}u}{\mathrm{d}t} = D \Delta u + u(1-u)",
        r"\partial_t u = \partial_x (D \partial_x u) + u(1-u)",
        r"\partial_{t} u = D \partial_{xx} u + u(1-u)",
        r"\partial_tu = D\partial_x^2u + u(1-u)",
        r"\partial_t u = D \partial^2_{xx} u + u(1-u)",
        r"\dot{u} = \nabla \cdot \left[ D \nabla u \right] + u(1-u)",
        r"\begin{align} u_t &= D \nabla^2 u \\ &+ u(1-u) \end{align}",
        "u_t = -J_x + R; J = -D u_x; R = u(1-u)",
        "u_t = D u_xx + f(u), where f(s) = s(1-s)",
        "f(u) = u g(1-u); g(u) = u; u_t = D u_xx + f",
    ],
)
def test_the_spellings_of_one_equation(text):
    assert_reads(text, {"D u u": "D", "R u": "u(1-u)"})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u_t + k u u_x = u_xx", {"A u u": "-k u", "D u u": "1"}),
        ("u_t + (u^2/2)_x = Δu^m", {"A u u": "-u", "D u u": "m u^(m-1)"}),
        ("u_t + uu_x = d u_xx/k - k_t u", {"A u u": "-u", "D u u": "d/k", "R u": "-k_t u"}),
        ("ε ρ_t = ρ_xx - ρ", {"D rho rho": "1/epsilon", "R rho": "-rho/epsilon"}),
        ("u_{1,t} = D_u u_{1xx} - u_1", {"D u_1 u_1": "D_u", "R u_1": "-u_1"}),
        ("u_t = (D(u) u_x)_x; D(u) = u^3", {"D u u": "u^3"}),
        ("u_t = ((1+k v) u)_xx; v_t = 0", {"D u u": "1 + k v", "D u v": "k u"}),
        (
            r"v_t = u - v \\ u_t = u_{xx} - \chi (uv_x)_x",
            {"R v": "u - v", "D u u": "1", "D u v": "-chi u"},
        ),
        (
            "u_t = (u_x - k u v)_x\n(1+u) v_t = -uv",
            {"D u u": "1", "A u u": "-k v", "A u v": "-k u", "R v": "-u v/(1+u)"},
        ),
        ("k v_t + u_t = u_xx, v_t = -u v", {"D u u": "1", "R u": "k u v", "R v": "-u v"}),
    ],
)
def test_terms_are_reduced_to_the_class(text, expected):
    assert_reads(text, expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("u_t = u_xx + u_x^2", r"u_x\^2 is outside the class"),
        ("u_t = -u_xxxx", "u_xxxx is outside.*higher order"),
        ("u_t = -Δ²u", "u_xxxx is outside"),
        ("u_t = (u u_xx)_x", r"u\*u_xx is outside"),
        ("u_tt + u_t = u_xx", "u_tt is outside"),
        ("∂²u/∂t² = u_xx", "u_tt is outside"),
        ("u_t = u_xxt", "u_xxt is outside"),
        ("(u + u^2)_t = u_xx", r"\(u \+ u\^2\)_t is outside"),
        ("u_t = v u_xx; v_t = -u", r"v\*u_xx is outside.*flux"),
        ("(1+u) u_t = u_xx", r"\(1 \+ u\)\*u_t is outside"),
        ("u_t = ∇u·∇v; v_t = v_xx", r"u_x\*v_x is outside"),
        ("u_t = (u_x/sqrt(1 + u_x^2))_x", r"u_x\^2 is outside"),
        ("u_t = abs(u_x)", r"abs\(u_x\) is outside"),
        ("u_t = u_xx + u_yy", "u_yy is outside"),
        ("u_t = ∂²u/∂z²", "no derivative in x or t"),
        ("u_t = d²u/dz²", "no derivative in x or t"),
        ("u_t = u''", "u'' is no derivative in x or t"),
        ("u_t = ∂²u/∂x", "orders above and below"),
        ("u_t = (u v_x)_x", "no equation for v_t"),
        ("u_t = u_xx + Δv", "v_xx is the derivative of a constant"),
        ("u_t + v_t = u_xx", "no equation for v_t"),
        ("u_t = v_t; v_t = u_t + u_xx", "depend on each other"),
        ("u_t = u_xx; 0 = v_xx + u - v", "no derivative in time"),
        ("u_t = u_xx; u_t = u", "two equations for u_t"),
        ("ut = uxx + u", "no equation has a derivative in time"),
        ("u_t = u_xx + v; vt = -v", "vt is defined but not used"),
        ("u_t = u_xx + R; R = S; S = R u", "in terms of itself"),
        ("u_t = u_xx; u = 1", "both an equation and a definition"),
        ("u_t = ∂_x u v; v_t = 0", "ambiguous derivative"),
        ("u_t = ∂_x(u)^2", "ambiguous derivative"),
        ("u_t = u_xx + f (1-u); f(u) = u", "ambiguous bracket"),
        ("u_t = u_xx + f(u)", "unknown function 'f'"),
        ("u_t = u_xx + R(u); R = u(1-u)", "unknown function 'R'"),
        ("u_t = step(u - 1)_xx", "jumps"),
        ("u_t = u_xx + 0,5 u", "decimal mark"),
        ("u_xx + u(1-u)", "two sides"),
        ("x_t = x_xx", "cannot be the name"),
        ("u_t = a0; a20 = u;" + ";".join(f"a{i} = a{i + 1}*a{i + 1}" for i in range(20)), "long"),
    ],
)
def test_what_is_outside_the_class_is_refused_by_name(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("function", sorted(FUNCTIONS.keys() - {"step", "sign"}))
def test_symbolic_derivatives_agree_with_autodiff(function):
    second = ", 1 - u^3" * (function in BINARY)
    expression = parse(f"u^0 - {function}(u^1 u/(1 + u){second})")
    slope = parse(written(derivative(list(expression.program), "u")))
    for u in (0.3, 0.95):
        exact = jax.grad(lambda u: expression.evaluate({"u": u}))(u)
        np.testing.assert_allclose(slope.evaluate({"u": u}), exact, rtol=1e-13)
