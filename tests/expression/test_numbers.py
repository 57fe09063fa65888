import random

import pytest

import jaxwave as jw
from jaxwave.expression.numbers import read_number

SPELLINGS = {
    100: ["10²", "10^2", "10**2", "1e2", "１００", "١٠٠", "100L", "100.", "1.d2", "$10^{2}$"],
    0.5: [
        *("½", "1/2", "1 / 2", "1⁄2", "¹⁄₂", "5.0D-01", "0.5_dp", "5.Q-1", "5.*^-1", "0.5`", "+.5"),
        *("0.5`20.", "5.`15.95*^-1", "0.5``20", "50%", "50 %", r"50\%", "500‰", "2^-1", "2⁻¹"),
        *("np.float64(0.5)", "Array(0.5, dtype=float64, weak_type=True)", '="0.5"', "'0.5"),
        *(r"\frac{1}{2}", r"\frac12", r"$\tfrac{1}{2}$", r"\num{5e-1}", "0.25^(1/2)", "0.25^{0.5}"),
    ],
    -1.5: ["-1½", "−1 ½", "-1 1/2", "-1¹⁄₂", "– 1.5", "-3/2", "3/-2"],
    0.002: ["2×10^-3", r"2\times10^{-3}", r"$2 \cdot 10^{-3}$", "2·10⁻³", "2x10^(-3)", "2 10^-3"],
    1 / 3: ["1/3", "⅓", "1./3."],
    1000.5: ["1_000.5"],
    -100: ["-10²"],
    1.2345e-101: ["0.12345-100"],
    1e100: ["1.0+100"],
}


@pytest.mark.parametrize("value", SPELLINGS)
def test_spellings(value):
    assert {text: read_number(text) for text in SPELLINGS[value]} == dict.fromkeys(
        SPELLINGS[value], value
    )


def test_a_short_fortran_number_that_looks_like_a_range_is_announced():
    with pytest.warns(UserWarning, match="Fortran's 1.0e-100, not the range 1.0 to 100"):
        assert read_number("1.0-100") == 1e-100


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1,000", "decimal comma or grouped thousands"),
        ("(0.5)", "brackets or an accountant's negative"),
        ("1.0_8", "grouped digits or a Fortran kind"),
        ("2*0.5", "product.*repeat count"),
        ("0·5", "product, a raised decimal point"),
        ("0.5-100", "Fortran's 0.5e-100 or the range"),
        ("1-3", "range or a difference"),
    ],
)
def test_two_readings_are_both_named(text, readings):
    with pytest.raises(jw.InputError, match=f"ambiguous.*{readings}"):
        read_number(text)


def test_what_is_no_number_is_refused():
    texts = ["", "nan", "inf", "1e999", "1/0", "10₂", "①", "Ⅳ", "2×10-3", "2x103", "1e⁻³", "2^3^2"]
    texts += ["1/2/2020", "0.5-", "1 2", "0.5½", "½2", "5 mm", "0x10", "9^999", "1" * 5000, "--1"]
    for text in texts:
        with pytest.raises(jw.InputError):
            read_number(text)


def test_random_numbers_keep_every_digit():
    generator = random.Random(0)
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    for _ in range(300):
        value = generator.uniform(-1, 1) * 10 ** generator.randint(-200, 200)
        mantissa, exponent = f"{value:.16e}".split("e")
        n = int(exponent)
        texts = [repr(value), f"np.float64({value})", f"{mantissa}D{exponent}", f"{mantissa}`*^{n}"]
        texts += [f"{mantissa}×10{str(n).translate(raised)}", rf"${mantissa}\times 10^{{{n}}}$"]
        texts += [mantissa + exponent] * (abs(n) > 99)
        assert [read_number(text) for text in texts] == [value] * len(texts)
