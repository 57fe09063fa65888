"""The languages that expressions are pasted from: how each is known, and where they differ."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxwave.expression.program import FUNCTIONS

# A definition is an expression in the arguments a, b and c. Its key is a name and their count.
Definitions = Mapping[tuple[str, int], str]

# These names are functions wherever they stand; the others below only before a bracket.
RESERVED = {*FUNCTIONS, "arccos", "arcsin", "arctan", "heaviside", "ln", "maximum", "minimum"}
ALIASES = {
    alias: function
    for function, aliases in {
        "abs": "absolute fabs dabs realabs",
        "acos": "arccos dacos",
        "asin": "arcsin dasin",
        "atan": "arctan datan",
        "atanh": "arctanh artanh",
        "log10": "log_10 alog10 dlog10",
        "log2": "log_2",
        "ln": "log_e alog dlog",
        "max": "maximum fmax pmax amax1 dmax1",
        "min": "minimum fmin pmin amin1 dmin1",
        "pow": "power",
        "sign": "sgn dsign",
        "step": "heavisidetheta",
        "if": "where ifelse if_else",
        **{
            name: f"d{name}"
            for name in ("cos", "cosh", "erf", "exp", "sin", "sinh", "sqrt", "tan", "tanh")
        },
    }.items()
    for alias in aliases.split()
}
DEFINITIONS: Definitions = {
    ("atanh", 1): "(log1p(a) - log1p(-a))/2",
    ("boole", 1): "a",
    ("clip", 3): "min(max(a, b), c)",
    ("coth", 1): "1/tanh(a)",
    ("dble", 1): "a",
    ("expit", 1): "1/(1 + exp(-a))",
    ("heaviside", 1): "step(a)",
    ("if", 3): "a*b + (1 - a)*c",
    ("ln", 1): "log(a)",
    ("logb", 2): "log(a)/log(b)",
    ("merge", 3): "c*a + (1 - c)*b",
    ("sign", 2): "abs(a)*(1 - 2*step(-b))",
    ("unitstep", 1): "1 - step(-a)",
}
# The argument of each that must be a comparison.
CONDITIONS = {"if": 0, "merge": 2, "boole": 0}
# The step function for each value at 0 that may be asked for.
STEPS = {0.0: "step(a)", 0.5: "(1 + sign(a))/2", 1.0: "1 - step(-a)"}
RELATIONS = {">": "step(a)", "<": "step(-a)", ">=": "1 - step(-a)", "<=": "1 - step(a)"}
LOG_TO_BASE = "log(a)/log(b)"


@dataclass(frozen=True)
class Notation:
    """A language, known by a `sign` that plain text does not have."""

    name: str
    sign: str = ""
    definitions: Definitions = field(default_factory=dict)
    # Whether a^b^c is (a^b)^c there, and whether -a^b is (-a)^b.
    powers_from_left: bool = False
    minus_before_power: bool = False
    # Whether u >= a is u > a. They differ at one density, and stored sweeps know the second.
    drops_equality: bool = False


PLAIN = Notation("plain text", drops_equality=True)
SPREADSHEET = Notation(
    "a spreadsheet",
    r"^\s*=|\bPI\(\)|\b(POWER|IF)\(.*[,;]|;.*\)",
    {("log", 1): "log10(a)", ("log", 2): LOG_TO_BASE},
    powers_from_left=True,
    minus_before_power=True,
)
MATHEMATICA = Notation(
    "Mathematica",
    r"\b(If|(?:Arc)?(Sin|Cos|Tan|Sec)h?|Exp|Log\d*|Sqrt|Abs|Erfc?|Max|Min|Sign|Power|Boole"
    r"|UnitStep|HeavisideTheta)\[|\\\[[A-Z][a-z]+\]|\*\^|`",
    {("log", 2): "log(b)/log(a)", ("rational", 2): "a/b", ("ramp", 1): "max(a, 0)"},
    drops_equality=True,
)
LATEX = Notation("LaTeX", r"\\(?!\[[A-Z][a-z]+\])|^\s*\$")
MODULES = r"(?:np|numpy|jnp|jax\.numpy|math|(?:scipy\.)?special|sympy|sp|torch)\."
PYTHON = Notation(
    "Python",
    rf"\b{MODULES}[A-Za-z]",
    {("square", 1): "a^2", ("exp2", 1): "2^a", ("float64", 1): "a", ("log", 2): LOG_TO_BASE},
)
MATLAB = Notation(
    "MATLAB",
    r"^\s*@|([A-Za-z_]\w*|[)\]\s]|\.[0-9]+)\.[*/^]",
    {("heaviside", 1): STEPS[0.5]},
    powers_from_left=True,
)


def notation_of(text: str) -> Notation:
    known = (LATEX, SPREADSHEET, MATHEMATICA, PYTHON, MATLAB)
    return next((each for each in known if re.search(each.sign, text)), PLAIN)
