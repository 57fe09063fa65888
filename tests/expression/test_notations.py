"""Expressions as other languages write them are read exactly, or refused."""

import math
import operator
import random
from math import exp, log, sin, sqrt

import pytest

import jaxwave as jw
from jaxwave.expression.parser import parse

U, W, A, K = 0.3, 0.6, 0.2, 3.0
VALUES = {"u": U, "w": W, "a": A, "kappa": K, "D_2": 5.0, "D2": 7.0, "d": 11.0, "D0": 13.0}
VALUES |= {"kappa_m": 17.0, "D_alpha": 19.0, "L": 23.0, "E": 29.0, "pmax": 31.0}
# Python's own arithmetic, which needs no compiling.
OPERATIONS = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"pow": math.pow, "min": min, "max": max},
}
UNARY = {"negate": operator.neg, "abs": abs, "step": lambda x: float(x > 0)}
UNARY |= {"sign": lambda x: (x > 0) - (x < 0)}

pytestmark = pytest.mark.filterwarnings("error")


def value(text):
    stack = []
    for operation, operand in parse(text, ("u", "w")).program:
        if operation in ("number", "name"):
            stack.append(VALUES[operand] if operation == "name" else operand)
        elif operation == "whole-power":
            stack.append(stack.pop() ** operand)
        elif operation in OPERATIONS:
            stack.append(OPERATIONS[operation](stack.pop(-2), stack.pop()))
        else:
            stack.append((UNARY.get(operation) or getattr(math, operation))(stack.pop()))
    (result,) = stack
    return result


READ = {
    "typography": {
        "1½*u*(1-u)": 1.5 * U * (1 - U),
        "½u + 1/½ + u^½ + 2 ¼w": U / 2 + 2 + sqrt(U) + 2.25 * W,
        "10² u + 2x10^-3 + 2·10⁻³": 100 * U + 0.004,
        "D_{2} + D₂u + κₘ + D_α": 5 + 7 * U + 17 + 19,
        "sin²(u) + log₁₀(u) + 5%*u": sin(U) ** 2 + math.log10(U) + 0.05 * U,
        "(a >= 0.2) + 2(a ≤ 0.2) + 4(a > 0.2)": 3,
    },
    "LaTeX": {
        r"\frac{u(1-u)}{2}": U * (1 - U) / 2,
        r"$\kappa \cdot u \left(1 - u\right)$": K * U * (1 - U),
        r"au\Bigl[1-\dfrac{u}{\kappa}\Bigr]\,w": A * U * (1 - U / K) * W,
        r"\frac12u + \frac1u + \frac\kappa2 + \frac{u}2": U + 1 / U + K / 2,
        r"\sin^2 u + \sin u^2 + \sin 2\pi u": sin(U) ** 2 + sin(U**2) + sin(2 * math.pi * U),
        r"\ln u \sin w - \log_{10} u + \log_2 w": log(U) * sin(W) - math.log10(U) + math.log2(W),
        r"\sqrt[3]{u} + \sqrt2u + u^2w": U ** (1 / 3) + sqrt(2) * U + U**2 * W,
        r"ue^{-\kappa w} + \mathrm{e}^{u}": U * exp(-K * W) + exp(U),
        r"D_2u + \kappa_{\mathrm{m}} + D_\alpha": 5 * U + 17 + 19,
        r"2|u - w| + \left|a-1\right| + \max\{u, w\}": 0.6 + 0.8 + W,
        r"2\times10^{-3}u \div 4": 0.002 * U / 4,
    },
    "Python": {
        "np.exp(-u) * np.power(w, 2) + math.pi + np.e": exp(-U) * W**2 + math.pi + math.e,
        "lambda u, w: jnp.where(u >= 0.3, u, w) + np.clip(w, 0, a)": U + A,
        "np.heaviside(u - 0.3, 1) + np.heaviside(u - 0.3, 0.5) + np.heaviside(u - 0.3, 0)": 1.5,
        "math.log(u, 2) + 1_000*np.square(u)": math.log2(U) + 1000 * U**2,
    },
    "MATLAB": {
        "u.*(1-u.^2)": U * (1 - U**2),
        "@(u,w) 1./u + 2.*w./a + 1e-3.*u;": 1 / U + 2 * W / A + 1e-3 * U,
        "u.*heaviside(u - 0.3)": U / 2,
    },
    "R": {
        "function(u) pmax(u, w) * ifelse(u > a, 1L, 2L)": W,
        "pmax(1 - max(u, w))": 31 * (1 - W),
        "log(u, base = 3)": log(U, 3),
    },
    "Fortran": {
        "0.5d0*u*(1.d0 - u**2)": 0.5 * U * (1 - U**2),
        "2.5D-1*DEXP(-u) + 1.0_dp": 0.25 * exp(-U) + 1,
        "merge(u, w, u .gt. a) + sign(2.0, -u) + 1./2*1d0": U - 2 + 0.5,
    },
    "Mathematica": {
        r"\[Kappa] u Exp[-w] + 5.*^-1": K * U * exp(-W) + 0.5,
        "Log[2, u] + E^(-u) + Sin[Pi u]": math.log2(U) + exp(-U) + sin(math.pi * U),
        "UnitStep[u - 0.3] + If[u < a, 1, 2] + Subscript[D, 2]": 8,
    },
    "spreadsheet": {
        "=LOG(u) + LN(w) + LOG(u, 2)": math.log10(U) + log(W) + math.log2(U),
        "=POWER(u;2)*PI() - w^2": U**2 * math.pi - W**2,
        "=IF(u>a, u, 0)": U,
    },
    "products that look like numbers": {"2D0 + 0.5D0 + 2d-1 + 2L + E^2": 26 + 6.5 + 21 + 46 + 841},
}


@pytest.mark.parametrize("notation", READ)
def test_pasted_forms(notation):
    assert {text: value(text) for text in READ[notation]} == pytest.approx(
        READ[notation], rel=1e-14
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r"\sin^{-1} u", r"asin\(u\) or 1/sin"),
        (r"\ln u (1-u)", "ambiguous argument"),
        (r"\sin u/2", "ambiguous argument"),
        (r"1\frac12 u", "mixed number"),
        (r"\phi + \varphi u", "two forms"),
        (r"\hat{u}", r"unknown LaTeX command \\hat"),
        ("k_{-1} u", "subscript"),
        ("\frac{u}{2}", "raw string"),
        ("u/\tau", "raw string"),
        ("u.^2.^3", r"MATLAB: write \(a\^b\)\^c or a\^\(b\^c\)"),
        ("=u^2^3", "ambiguous power"),
        ("=EXP(-u^2)", r"\(-a\)\^b or -\(a\^b\)"),
        ("=MAX(0,5;u)", "decimal mark"),
        ("log(2, u)", "ambiguous base"),
        ("np.max(u, 0)", "np.maximum"),
        ("np.floor(2*u)", "unknown function 'np.floor'"),
        ("np.where(u, 1, 0)", "needs a comparison"),
        ("u(1).*u(2)", "ambiguous index"),
        ("1/2*u*1.d0", "Fortran's 1/2 is 0"),
        ("0·5u", "decimal point or"),
        ("u⁰·⁵", "ambiguous exponent"),
        ("u^2 ½", "ambiguous exponent"),
        ("u½", "operator is missing"),
        ("2₃u", "unexpected character"),
        ("5%u", "unexpected character"),
        ("f = u", "right-hand side"),
        ("where(" * 20 + "u>0,1,2)" + ">0,1,2)" * 19, "too deeply"),
    ],
)
def test_doubtful_forms_are_refused(text, cause):
    with pytest.raises(jw.InputError, match=cause):
        value(text)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("2^3^2", 512, "MATLAB"),
        ("LOG(u)", log(U), "spreadsheet's LOG is log10"),
        ("u[2]", 2 * U, "entry of an array"),
        ("a*\nu", A * U, "new line"),
    ],
)
def test_doubtful_forms_with_a_released_meaning_keep_it_and_warn(text, expected, warning):
    with pytest.warns(UserWarning, match=warning):
        assert value(text) == expected


@pytest.mark.parametrize(
    ("text", "same"),
    [("u*½", "u*1/2"), ("-½*u", "-1/2*u"), ("(u >= a)", "step(u - a)"), ("D₂*2.*u", "D2*2*u")],
)
def test_programs_that_stored_sweeps_know_are_kept(text, same):
    assert parse(text).program == parse(same).program


@pytest.mark.parametrize(
    "derivative",
    [
        *("u_x", "w_xx", "u_{xx}", "uₓ", "u'", "w″", "du/dx", "d²u/dx²", "∂u/∂x", "∇²u", "(a u)_x"),
        *(r"\frac{du}{dx}", r"\frac{\mathrm{d}^2 u}{\mathrm{d}x^2}", r"\partial_x u", "D[u, x]"),
        *("diff(u, x)", "np.gradient(u)", "d/dx(u)"),
    ],
)
def test_a_derivative_is_named_as_the_cause(derivative):
    with pytest.raises(jw.InputError, match="is a derivative"):
        jw.Model.from_expressions("1", f"u*(1-u) + {derivative}")


@pytest.mark.parametrize(
    ("reaction", "advice"),
    [
        ("u - u_t", "is a derivative"),
        ("u + Δu", "is a derivative"),
        ("0.5d0*u", "0.5d0 is Fortran's"),
        ("u*E^(-u)", "Mathematica"),
    ],
)
def test_a_name_with_another_meaning_is_explained_if_it_has_no_value(reaction, advice):
    with pytest.raises(jw.InputError, match=advice):
        jw.Model.from_expressions("1", reaction).complete()


def test_a_default_makes_any_name_a_parameter():
    assert jw.Model.from_expressions("1", "u(u_x - u)", parameters={"u_x": 2}).complete() == {
        "u_x": 2
    }


def test_a_name_is_not_both_a_parameter_and_part_of_a_number():
    with pytest.raises(jw.InputError, match="2.0D0 is a number or a product"):
        jw.Model.from_expressions("D0", "2.0D0*u")
    assert jw.Model.from_expressions("D", "1.0D-3*u").parameter_names == ("D",)
    assert jw.Model.from_expressions("D_{2}", "u").parameter_names == ("D_2",)


# For each notation: the whole, a number, kappa, brackets, and then a*b, a/b, a^b, exp, sqrt, log.
WRITERS = {
    "plain": "{} | {} | κ | ({}) | {}·{} | {}/{} | {}^{} | exp({}) | √({}) | ln({})",
    "LaTeX": r"${}$ | {} | \kappa | \left({}\right) | {} \cdot {} | \frac{{{}}}{{{}}} | {}^{{{}}}"
    r" | e^{{{}}} | \sqrt{{{}}} | \ln\left({}\right)",
    "NumPy": "{} | {:e} | kappa | ({}) | {} * {} | {} / {} | {}**{} | np.exp({}) | np.sqrt({})"
    " | np.log({})",
    "MATLAB": "@(u,w) {}; | {:g} | kappa | ({}) | {}.*{} | {}./{} | {}.^{} | exp({}) | sqrt({})"
    " | log({})",
    "R": "function(u) {} | {} | kappa | ({}) | {} * {} | {}/{} | {}^{} | exp({}) | sqrt({})"
    " | log({}, base = exp(1))",
    "Fortran": "1.d0*({}) | {}d0 | kappa | ({}) | {}*{} | {}/{} | {}**{} | DEXP({}) | dsqrt({})"
    " | dlog({})",
    "Mathematica": r"{} | {}`20. | \[Kappa] | ({}) | {}*{} | {}/{} | {}^{} | Exp[{}] | Sqrt[{}]"
    " | Log[{}]",
    "spreadsheet": "={} | {:G} | kappa | ({}) | {}*{} | {}/{} | POWER({},{}) | EXP({}) | SQRT({})"
    " | LN({})",
}
SUM, PRODUCT, POWER, ATOM = range(4)


def written(generator, forms, depth):
    """Text with only the brackets that it needs, how tightly it binds, and its value."""
    _, number, kappa, brackets, times, over, power, *functions = forms
    if depth == 0:
        x = generator.choice([0.25, 1.5, 2.0, 3.0])
        text, x = generator.choice([(number.format(x), x), ("u", U), ("w", W), (kappa, K)])
        return text, ATOM, x

    def operand(binding, depth=depth - 1):
        text, own, x = written(generator, forms, depth)
        return text if own >= binding else brackets.format(text), x

    kind = generator.randrange(8)
    if kind < 2:
        (a, x), (b, y) = operand(SUM), operand(PRODUCT)
        return (f"{a} + {b}", SUM, x + y) if kind else (f"{a} - {b}", SUM, x - y)
    if kind < 4:
        (a, x), (b, y) = operand(PRODUCT), operand(POWER)
        return (
            (times.format(a, b), PRODUCT, x * y)
            if kind == 2
            else (over.format(a, b), PRODUCT, x / y)
        )
    if kind == 4:
        (a, x), (b, y) = operand(ATOM), operand(ATOM, 0)
        return power.format(a, b), POWER, math.pow(x, y)
    a, x = operand(SUM)
    return functions[kind - 5].format(a), POWER, (exp, sqrt, log)[kind - 5](x)


@pytest.mark.parametrize("notation", WRITERS)
def test_random_expressions_are_read_back(notation):
    generator, forms = random.Random(notation), WRITERS[notation].split(" | ")
    count = 0
    while count < 100:
        try:
            text, _, expected = written(generator, forms, generator.randint(1, 4))
        except (ArithmeticError, ValueError):
            continue
        count += 1
        assert value(forms[0].format(text)) == pytest.approx(expected, rel=1e-9, abs=1e-9), text
