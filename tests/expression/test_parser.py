import math
import random

import jax
import numpy as np
import pytest

import jaxwave as jw
from jaxwave.expression.parser import MAX_LENGTH, parse

U, W, A = 0.3, 0.6, 0.2
VALUES = {"u": U, "w": W, "a": A, "kappa": 3.0, "m": 2.5, "D0": 7.0, "n": 3.0}
VALUES |= dict.fromkeys(["lambda", "beta", "gamma", "E", "N", "D", "K", "S", "e"], 2.0)


def value(text):
    return float(parse(text, ("u", "w")).evaluate(VALUES))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u^2", U**2),
        ("u**2", U**2),
        ("-u^2", -(U**2)),
        ("2**3**2", 512),
        ("u^-1", 1 / U),
        ("1-u-w", 1 - U - W),
        ("u/w/a", U / W / A),
        ("u/w*a", U / W * A),
        ("u(1-u)", U * (1 - U)),
        ("2u", 2 * U),
        ("2e-1u", 0.2 * U),
        ("(1-u)(u-a)", (1 - U) * (U - A)),
        ("a u (1 - u)", A * U * (1 - U)),
        ("u^2(1-u)", U**2 * (1 - U)),
        ("u^m(1-u)", U**2.5 * (1 - U)),
        ("u·(1−u)×2", 2 * U * (1 - U)),
        ("u²w", U**2 * W),
        ("u⁻¹ + uᵐ", 1 / U + U**2.5),
        ("𝑢(1\u00a0–\u2009𝑢)", U * (1 - U)),
        ("−κuw", -3 * U * W),
        ("D₀ u^{m}", 7 * U**2.5),
        ("λ*lambda*beta*gamma*E*N*D*K*S", 2**9),
        ("gamma(1-u)", 2 * (1 - U)),
        ("e*u", 2 * U),
        ("e^(-u)", math.exp(-U)),
        ("sin(πu) + cos(pi u)", math.sin(math.pi * U) + math.cos(math.pi * U)),
        ("Exp[u] + ln(u) + √u", math.exp(U) + math.log(U) + math.sqrt(U)),
        ("min(u, w, a) + max(u, w) + abs(-u)", A + W + U),
        ("step(u-a) + 2heaviside(a-u) + 4(u > a) + 8(u <= a)", 5),
        ("(a-u)^n", (A - U) ** 3),
    ],
)
def test_forms_people_write(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("u*(1-u", "never closed at column 3"),
        ("u*(1-u))", r"unexpected '\)' at column 8"),
        ("u² + $", "unexpected character '\\$' at column 6"),
        ("u*", "ends too soon"),
        ("", "empty"),
        ("1/2u", "ambiguous division"),
        ("u/K(1-u)", "ambiguous division"),
        ("u^2n", "ambiguous exponent"),
        ("e^-a(u-1)", "ambiguous exponent"),
        ("√2u", "ambiguous root"),
        ("0,5*u", "decimal mark"),
        ("2 3", "operator is missing"),
        ("sin u", "needs brackets"),
        ("sinn(u)", "did you mean sin"),
        ("D(u)", "unknown function"),
        ("min(u)", "two arguments"),
        ("exp(u, 1)", "one argument"),
        ("1e999", "too large"),
        ("(" * 200 + "u" + ")" * 200, "nesting"),
        ("-" * 2000 + "u", "nesting"),
        ("u+" * MAX_LENGTH + "u", "limit"),
    ],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(jw.InputError, match=cause):
        parse(text)


def test_a_long_sum_needs_no_recursion():
    assert value("+".join(["u"] * 1500)) == pytest.approx(1500 * U)


def test_powers_have_finite_gradients_at_zero():
    power = parse("u^m")
    gradient = jax.vmap(jax.grad(lambda v: power.evaluate(v)))(
        {"u": np.zeros(3), "m": np.array([0.0, 1.0, 2.5])}
    )
    assert gradient["u"].tolist() == [0, 1, 0]
    assert np.isfinite(gradient["m"]).all()


def test_text_is_never_executed(tmp_path):
    marker = tmp_path / "ran"
    for text in (f"open('{marker}', 'w')", f"__import__('os').mkdir('{marker}')", "u.__class__"):
        with pytest.raises(jw.InputError):
            jw.Model.from_expressions("1", text)
    assert not marker.exists()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_string_gives_a_model_or_a_clear_error():
    pieces = [
        *"uuuwxte12.,()()[]{}+-*/^<>= _'\"\\\n\0²⁻ᵐκλπΣς−·√½😀\ud800",
        "**",
        "exp",
        "min",
        "1e5",
    ]
    generator = random.Random(0)
    models = 0
    for _ in range(20_000):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 9)))
        if generator.random() < 0.1:
            text += chr(generator.randrange(0x3000))
        try:
            model = jw.Model.from_expressions("1", text)
        except jw.InputError as error:
            assert "reaction" in str(error)
        else:
            models += 1
            if models % 10 == 0:
                equation = model.at(dict.fromkeys(model.parameter_names, 0.5))
                assert jax.eval_shape(equation.reaction, 0.5).shape == ()
    assert models > 100


def random_expression(generator, depth):
    """Text with few brackets, and its value by Python's own arithmetic."""
    if depth == 0:
        return generator.choice([("u", U), ("w", W), ("2", 2.0), ("0.5", 0.5)])
    total, text = 0.0, ""
    for _ in range(generator.randint(1, 3)):
        left, a = random_expression(generator, depth - 1)
        right, b = random_expression(generator, 0)
        term, worth = generator.choice(
            [(f"({left})/{right}", a / b), (f"{right}·({left})²", b * a * a), (f"2({left})", 2 * a)]
        )
        sign = generator.choice([1, -1])
        total, text = total + sign * worth, text + "+−"[sign < 0] + term
    return text, total


def test_random_expressions_keep_their_value():
    generator = random.Random(1)
    for _ in range(60):
        text, expected = random_expression(generator, 3)
        assert value(text) == pytest.approx(expected, rel=1e-10, abs=1e-10), text
