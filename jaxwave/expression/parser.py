"""A recursive-descent parser for expressions as people write them. It executes nothing.

comparison = sum [("<" | ">" | "<=" | ">=") sum]
sum        = product {("+" | "-") product}
product    = signed {["*" | "/"] signed}
signed     = ("+" | "-") signed | power
power      = atom ["^" signed]
atom       = number | name | call | "(" comparison ")" | root | fraction
"""

import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache

from jaxwave.errors import InputError, nearest
from jaxwave.expression import notations
from jaxwave.expression.notations import (
    LATEX,
    MATHEMATICA,
    PLAIN,
    SPREADSHEET,
    Notation,
    notation_of,
)
from jaxwave.expression.numbers import read_number
from jaxwave.expression.program import BINARY, FUNCTIONS, Expression, Instruction
from jaxwave.expression.spelling import Rule, plain
from jaxwave.expression.tokens import CLOSERS, Token, is_fortran, located, syntax_error, tokenise

MAX_LENGTH = 4000
MAX_DEPTH = 50
# A definition may repeat its argument, so nested calls could grow without end.
MAX_INSTRUCTIONS = 10 * MAX_LENGTH
_MAX_WHOLE_POWER = 64
_POWERS = ("^", "**")

Program = list[Instruction]


def parse(text: str, variables: Collection[str] = ("u",)) -> Expression:
    """Parse `text`, in which `variables` name the state and other names are parameters."""
    require_readable(text)
    return Parser(text, variables, notation_of(plain(text))).expression()


def require_readable(text: str) -> None:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters; the limit is {MAX_LENGTH}")
    if not text.strip():
        raise InputError("the expression is empty")


def _apply(operation: str, *arguments: Program) -> Program:
    return [*(step for argument in arguments for step in argument), Instruction(operation)]


def _number(value: float) -> Program:
    return [Instruction("number", value)]


def constant(program: Program) -> float | None:
    """The value of a program that is one number."""
    return program[0].operand if len(program) == 1 and program[0].operation == "number" else None


def raised(base: Program, exponent: Program) -> Program:
    value = constant(exponent)
    if value is not None and value.is_integer() and value <= _MAX_WHOLE_POWER:
        return [*base, Instruction("whole-power", int(value))]
    return _apply("pow", base, exponent)


@cache
def _template(definition: str) -> tuple[Instruction, ...]:
    return parse(definition, ()).program


def substitute(definition: str, *arguments: Program) -> Program:
    """A definition with the arguments in place of a, b and c."""
    bound: Mapping[str, Program] = dict(zip("abc", arguments, strict=False))
    steps = _template(definition)
    return [each for s in steps for each in (bound[s.operand] if s.operation == "name" else [s])]


class Parser:
    def __init__(
        self, text: str, variables: Collection[str], notation: Notation, first: Sequence[Rule] = ()
    ) -> None:
        self.text = text
        self.variables = variables
        self.notation = notation
        self.definitions = {**notations.DEFINITIONS, **self.notation.definitions}
        self.tokens = tokenise(text, variables, notation, first)
        self.place = 0
        self.depth = 0
        self.within_bars = False
        self.absorbed: dict[str, str] = {}
        self.conditions: list[Program] = []
        if newline := re.search(r"\nu\b(?!\s*\n)", text.rstrip()):
            self.warn(newline.start(), "a new line and u is read as u; LaTeX's \\nu needs r'…',")

    @property
    def next(self) -> Token:
        return self.tokens[self.place]

    def take(self) -> Token:
        token = self.next
        self.place += token.kind != "end"
        return token

    def fail(self, token: Token, cause: str) -> InputError:
        return syntax_error(self.text, token.column, cause)

    def warn(self, column: int, cause: str) -> None:
        """For a doubtful form whose meaning is fixed by the model files that use it."""
        warnings.warn(located(self.text, column, cause), stacklevel=2)

    def unexpected(self, token: Token) -> InputError:
        if token.kind == "end":
            return self.fail(token, "the expression ends too soon")
        hints = {",": " (the decimal mark is a point)", "|": "; write abs(…)"}
        return self.fail(token, f"unexpected {token.text!r}{hints.get(token.text, '')}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.fail(self.next, f"nesting deeper than the limit of {MAX_DEPTH}")
        yield
        self.depth -= 1

    def at_factor(self) -> bool:
        opens_bars = self.next.text == "|" and self.notation is LATEX and not self.within_bars
        return self.next.starts_factor or opens_bars

    def expression(self) -> Expression:
        program = self.comparison()
        if self.next.kind != "end":
            raise self.unexpected(self.next)
        return Expression(tuple(program), self.text.strip(), self.absorbed)

    def comparison(self) -> Program:
        left = self.sum()
        if self.next.text not in ("<", ">", "<=", ">="):
            return left
        sign = self.take()
        if self.depth == 0:
            raise self.fail(sign, "a comparison needs brackets, as in (u > a),")
        difference = _apply("-", left, self.sum())
        varies = any(step.operand in self.variables for step in difference if step[0] == "name")
        relation = sign.text[0] if varies and self.notation.drops_equality else sign.text
        self.conditions.append(substitute(notations.RELATIONS[relation], difference))
        return self.conditions[-1]

    def sum(self) -> Program:
        program = self.product()
        while self.next.text in ("+", "-"):
            program = _apply(self.take().text, program, self.product())
        return program

    def product(self) -> Program:
        first = self.place
        program, operator = self.signed(), "*"
        while True:
            token = self.next
            if token.text in ("*", "/"):
                operator = self.take().text
            elif token.kind == "number":
                raise self.fail(token, f"an operator is missing before {token.text!r}")
            elif not self.at_factor():
                return program
            elif operator == "/":
                raise self.fail(token, "ambiguous division: write a/(b*c) or (a/b)*c,")
            if operator == "/" and self.divides_integers(first):
                raise self.fail(token, "ambiguous division: Fortran's 1/2 is 0, so write 1.0/2,")
            program = _apply(operator, program, self.signed())

    def divides_integers(self, first: int) -> bool:
        """Whether Fortran would round the quotient that starts at the token `first`."""
        tokens = self.tokens[first : self.place + 1]
        whole = (each.text.isdigit() or each.kind == "operator" for each in tokens)
        return self.next.text.isdigit() and all(whole) and is_fortran(self.text)

    def signed(self) -> Program:
        with self.nested():
            if self.next.text not in ("+", "-"):
                return self.power()
            return _apply("negate", self.signed()) if self.take().text == "-" else self.signed()

    def power(self) -> Program:
        first = self.place
        base = self.atom()
        if self.next.text not in _POWERS:
            return base
        self.check_precedence(first)
        self.take()
        head = self.tokens[first]
        euler = head.text == "e" or (head.text == "E" and self.notation is MATHEMATICA)
        euler = euler and head.text not in self.variables
        exponent = self.signed()
        bracketed = self.tokens[self.place - 1].text in CLOSERS.values()
        runs_on = self.next.starts_factor and not (self.next.spaced or bracketed)
        # u^2(1-u) is plain, but u^2n and e^-k(u-a) are read both ways.
        if runs_on and (euler or self.next.kind == "name"):
            raise self.fail(self.next, "ambiguous exponent: write a^(b*c) or a^b*c,")
        if euler and not head.prefix:
            self.absorbed[head.text] = f"{head.text}^… is also used: write exp(…)"
        return _apply("exp", exponent) if euler else raised(base, exponent)

    def check_precedence(self, first: int) -> None:
        """Languages differ on a^b^c and -a^b. The base starts at the token `first`."""
        start = first
        while start and self.tokens[start - 1].text in ("+", "-"):
            start -= 1
        before = self.tokens[start - 1] if start else None
        name = self.notation.name
        if before and before.text == "^" and self.next.text == "^":
            if self.notation.powers_from_left:
                raise self.fail(self.next, f"ambiguous power in {name}: write (a^b)^c or a^(b^c),")
            self.warn(self.next.column, "a^b^c is read as a^(b^c), not as MATLAB's (a^b)^c,")
        unary = self.tokens[start + bool(before and before.ends_factor) : first]
        if self.notation.minus_before_power and any(sign.text == "-" for sign in unary):
            raise self.fail(unary[0], f"ambiguous sign in {name}: write (-a)^b or -(a^b),")

    def atom(self) -> Program:
        token = self.take()
        if token.kind == "number":
            return self.number(token)
        if token.kind == "name":
            return self.command(token) if token.prefix == "\\" else self.name(token)
        if token.text in CLOSERS or (token.text == "|" and self.notation is LATEX):
            outer, self.within_bars = self.within_bars, token.text == "|"
            program = self.comparison()
            self.close(token)
            self.within_bars = outer
            return _apply("abs", program) if token.text == "|" else program
        if token.text == "√" and self.next.text != "√":
            bracketed = self.next.text in CLOSERS
            program = self.atom()
            if self.next.starts_factor and not (bracketed or self.next.spaced):
                raise self.fail(self.next, "ambiguous root: write sqrt(a*b) or sqrt(a)*b,")
            return _apply("sqrt", program)
        raise self.unexpected(token)

    def close(self, opener: Token) -> None:
        if self.next.kind == "end":
            raise self.fail(opener, f"{opener.text!r} is never closed")
        if self.next.text != CLOSERS.get(opener.text, opener.text):
            raise self.unexpected(self.next)
        self.take()

    def number(self, token: Token) -> Program:
        # 2.0D0 could be 2.0*D0, and 2.5d-1 could be 2.5*d - 1; but 1.0d-3 and 5d-01 could not.
        doubtful = r"(?i)[0-9.]+(d[0-9]+|L)|(?!1d)[0-9.]*[1-9](d)[-+][1-9][0-9]*"
        if suffix := re.fullmatch(doubtful, token.text):
            name = suffix[1] or suffix[2]
            self.absorbed[name] = f"{token.text} is a number or a product with it: write e or *"
        try:
            return _number(read_number(token.text))
        except InputError:
            raise self.fail(token, "the number is too large") from None

    def function(self, token: Token) -> str | None:
        """The function that a token names, if any."""
        name = notations.ALIASES.get(token.text.lower(), token.text.lower())
        known = name in FUNCTIONS or any(name == each for each, _ in self.definitions)
        return name if known and token.text not in self.variables else None

    def name(self, token: Token) -> Program:
        function, ahead = self.function(token), self.tokens[self.place : self.place + 3]
        opener, inside, closer = [*(each.text for each in ahead), "", ""][:3]
        if function and self.is_call(token, function):
            return self.call(token, function)
        if token.text in notations.RESERVED:
            raise self.fail(token, f"the function {token.text} needs brackets")
        if token.text == "pi" or (token.text == "Pi" and self.notation is MATHEMATICA):
            return _number(math.pi)
        if token.prefix and token.text == "e":
            return _number(math.e)
        # D(u) and f(u, w) are calls; a(1-u) is a product.
        is_applied = opener == "(" and inside in self.variables and closer in (")", ",")
        if token.prefix or (is_applied and token.text not in self.variables):
            guess = nearest(token.text, FUNCTIONS)
            hint = f"did you mean {guess}? " if guess else ""
            name = token.prefix + token.text
            raise self.fail(token, f"unknown function {name!r} ({hint}a product needs *)")
        if opener in ("(", "[") and inside.isdigit() and closer == CLOSERS[opener]:
            product = f"{token.text}{opener}{inside}{closer} is read as a product"
            if self.notation not in (PLAIN, MATHEMATICA, LATEX):
                raise self.fail(token, "ambiguous index: give the entry a name, or write *,")
            self.warn(token.column, f"{product}, not as an entry of an array,")
        return [Instruction("name", token.text)]

    def is_call(self, token: Token, function: str) -> bool:
        """pmax(u, w) is a call, but pmax(1-u) is a product with a parameter."""
        if token.text.lower() in notations.RESERVED:
            return self.next.text in CLOSERS or (self.next.text == "^" and token.text.islower())
        takes_one = (function, 1) in self.definitions or function in FUNCTIONS.keys() - BINARY
        depth = 0
        for each in self.tokens[self.place :]:
            depth += (each.text in CLOSERS) - (each.text in CLOSERS.values())
            if depth <= 0 or takes_one or (depth == 1 and each.text == ","):
                break
        return depth > 0

    def call(self, token: Token, function: str) -> Program:
        """f(a, b), f^2(a), and in LaTeX f a."""
        exponent = None
        if self.next.text == "^":
            self.take()
            exponent = self.tex_argument()
            if not constant(exponent):
                raise self.fail(token, "ambiguous power of a function: write asin(u) or 1/sin(u),")
        if self.next.text in CLOSERS:
            arguments = self.arguments()
        elif token.prefix == "\\":
            arguments = [self.bare_argument()]
        else:
            raise self.fail(token, f"the function {token.text} needs brackets")
        program = self.applied(token, function, arguments)
        if len(program) > MAX_INSTRUCTIONS:
            raise self.fail(token, "the calls are nested too deeply")
        return raised(program, exponent) if exponent else program

    def arguments(self) -> list[Program]:
        opener = self.take()
        arguments = [self.comparison()]
        while self.next.text == ",":
            self.take()
            arguments.append(self.comparison())
        self.close(opener)
        return arguments

    def applied(self, token: Token, function: str, arguments: list[Program]) -> Program:
        count = len(arguments)
        is_array = token.prefix.startswith(("n", "j")) and token.text in ("max", "min", "log")
        if is_array and count > 1:
            raise self.fail(token, f"NumPy's {token.text} takes one array; see np.maximum")
        if token.text == "LOG" and count == 1 and self.notation is not SPREADSHEET:
            self.warn(token.column, "LOG is read as ln; a spreadsheet's LOG is log10,")
        if function == "heaviside" and count == 2:
            if (at_zero := constant(arguments[1])) not in notations.STEPS:
                raise self.fail(token, "a step's value at 0 must be 0, 0.5 or 1")
            return substitute(notations.STEPS[at_zero], arguments[0])
        if definition := self.definitions.get((function, count)):
            place = notations.CONDITIONS.get(function)
            if place is not None and arguments[place] not in self.conditions:
                raise self.fail(token, f"{token.text} needs a comparison, such as u > a,")
            return substitute(definition, *arguments)
        if function == "log" and count == 2:
            raise self.fail(token, "ambiguous base: write log(a)/log(b) or log(b)/log(a),")
        counts = [n for name, n in self.definitions if name == function]
        wanted = 1 + (function in BINARY) if function in FUNCTIONS else counts[0]
        if count != wanted and not (function in ("min", "max") and count > 2):
            words = ("one argument", "two arguments", "three arguments")[wanted - 1]
            raise self.fail(token, f"{token.text} takes {words}")
        program = arguments[0] if function in BINARY else _apply(function, arguments[0])
        for argument in arguments[1:]:
            program = _apply(function, program, argument)
        return program

    def command(self, token: Token) -> Program:
        """What follows a backslash in LaTeX."""
        with self.nested():
            if token.text == "frac":
                before = self.tokens[self.place - 2] if self.place > 1 else token
                top, bottom = self.tex_argument(), self.tex_argument()
                if before.text.isdigit() and constant(top) and constant(bottom):
                    raise self.fail(token, "ambiguous mixed number: write a + b/c or a*b/c,")
                return _apply("/", top, bottom)
            if token.text == "sqrt" and self.next.text == "[":
                order = self.atom()
                return substitute("b^(1/a)", order, self.tex_argument())
            if token.text == "sqrt":
                return _apply("sqrt", self.tex_argument())
            if function := self.function(token):
                return self.call(token, function)
        raise self.fail(token, f"unknown LaTeX command \\{token.text}")

    def tex_argument(self) -> Program:
        """A group, or else one character: \\frac12 is a half."""
        token = self.next
        if token.kind == "number" and re.match("[0-9]{2}", token.text):
            rest = token._replace(text=token.text[1:], column=token.column + 1)
            self.tokens[self.place : self.place + 1] = [token._replace(text=token.text[0]), rest]
        if self.next.kind == "name" and not self.next.prefix and self.next.text != "pi":
            return [Instruction("name", self.take().text)]
        return self.atom()

    def bare_argument(self) -> Program:
        """The argument in \\sin 2\\pi u: constants, and one factor more."""
        program = factor = self.signed()
        while constant(factor) and self.next.kind == "name" and not self.next.prefix:
            factor = self.power()
            program = _apply("*", program, factor)
        is_function = self.next.prefix and self.next.text not in ("frac", "sqrt")
        goes_on = self.next.text == "/" or (self.next.text == "*" and constant(factor))
        if goes_on or (self.at_factor() and not is_function):
            raise self.fail(self.next, "ambiguous argument: write f(a*b) or f(a)*b,")
        return program
