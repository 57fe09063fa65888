"""A recursive-descent parser for expressions as people write them. It executes nothing."""

import math
from collections.abc import Collection

from jaxwave.errors import InputError, nearest
from jaxwave.expression.program import BINARY, FUNCTIONS, Expression, Instruction
from jaxwave.expression.tokens import Token, syntax_error, tokenise

MAX_LENGTH = 4000
MAX_DEPTH = 50
_MAX_WHOLE_POWER = 64
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ALIASES = {
    "arccos": "acos",
    "arcsin": "asin",
    "arctan": "atan",
    "heaviside": "step",
    "ln": "log",
    "maximum": "max",
    "minimum": "min",
}


def parse(text: str, variables: Collection[str] = ("u",)) -> Expression:
    """Parse `text`, in which `variables` name the state and other names are parameters."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters; the limit is {MAX_LENGTH}")
    if not text.strip():
        raise InputError("the expression is empty")
    return _Parser(text, variables).expression()


def function_named(name: str) -> str | None:
    lowered = _ALIASES.get(name.lower(), name.lower())
    return lowered if lowered in FUNCTIONS else None


class _Parser:
    def __init__(self, text: str, variables: Collection[str]) -> None:
        self.text = text
        self.variables = variables
        self.tokens = [part for token in tokenise(text) for part in self._split_product(token)]
        self.place = 0
        self.depth = 0
        self.program: list[Instruction] = []
        self.uses_euler_number = False

    def _split_product(self, token: Token) -> list[Token]:
        """`uw` is u times w: a name made only of distinct variables."""
        letters = token.text
        if token.kind != "name" or letters in self.variables or len(set(letters)) < len(letters):
            return [token]
        if not all(letter in self.variables for letter in letters):
            return [token]
        return [
            Token("name", letter, token.column + offset, token.spaced and offset == 0)
            for offset, letter in enumerate(letters)
        ]

    @property
    def next(self) -> Token:
        return self.tokens[self.place]

    def take(self) -> Token:
        token = self.next
        self.place += token.kind != "end"
        return token

    def emit(self, operation: str, operand: object = None) -> None:
        self.program.append(Instruction(operation, operand))

    def fail(self, token: Token, cause: str) -> InputError:
        return syntax_error(self.text, token.column, cause)

    def unexpected(self, token: Token) -> InputError:
        if token.kind == "end":
            return self.fail(token, "the expression ends too soon")
        hint = " (the decimal mark is a point)" if token.text == "," else ""
        return self.fail(token, f"unexpected {token.text!r}{hint}")

    def expression(self) -> Expression:
        self.comparison()
        if self.next.kind != "end":
            raise self.unexpected(self.next)
        return Expression(tuple(self.program), self.text.strip(), self.uses_euler_number)

    def comparison(self) -> None:
        self.sum()
        if self.next.text in ("<", ">"):
            sign = self.take()
            if self.depth == 0:
                raise self.fail(sign, "a comparison needs brackets, as in (u > a),")
            self.sum()
            self.emit("-")
            if sign.text == "<":
                self.emit("negate")
            self.emit("step")

    def sum(self) -> None:
        self.product()
        while self.next.text in ("+", "-"):
            operator = self.take().text
            self.product()
            self.emit(operator)

    def product(self) -> None:
        self.signed()
        operator = "*"
        while True:
            token = self.next
            if token.text in ("*", "/"):
                operator = self.take().text
            elif token.kind == "number":
                raise self.fail(token, f"an operator is missing before {token.text!r}")
            elif not self.starts_factor(token):
                return
            elif operator == "/":
                raise self.fail(token, "ambiguous division: write a/(b*c) or (a/b)*c,")
            self.signed()
            self.emit(operator)

    @staticmethod
    def starts_factor(token: Token) -> bool:
        return token.kind == "name" or token.text in (*_CLOSERS, "√")

    def signed(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.fail(self.next, f"nesting deeper than the limit of {MAX_DEPTH}")
        if self.next.text in ("+", "-"):
            negative = self.take().text == "-"
            self.signed()
            if negative:
                self.emit("negate")
        else:
            self.power()
        self.depth -= 1

    def power(self) -> None:
        euler = self.next.text == "e" and "e" not in self.variables
        self.atom()
        if self.next.text != "^":
            return
        self.take()
        if euler:
            self.program.pop()
            self.uses_euler_number = True
        start = len(self.program)
        self.signed()
        bracketed = self.tokens[self.place - 1].text in _CLOSERS.values()
        runs_on = self.starts_factor(self.next) and not (self.next.spaced or bracketed)
        # u^2(1-u) is plain, but u^2n and e^-k(u-a) are read both ways.
        if runs_on and (euler or self.next.kind == "name"):
            raise self.fail(self.next, "ambiguous exponent: write a^(b*c) or a^b*c,")
        exponent = self.program[start:]
        if euler:
            self.emit("exp")
        elif len(exponent) == 1 and _is_small_whole_number(exponent[0]):
            self.emit("whole-power", int(self.program.pop().operand))
        else:
            self.emit("pow")

    def atom(self) -> None:
        token = self.take()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise self.fail(token, "the number is too large")
            self.emit("number", float(token.text))
        elif token.kind == "name":
            self.name(token)
        elif token.text in _CLOSERS:
            self.comparison()
            self.close(token)
        elif token.text == "√" and self.next.text != "√":
            bracketed = self.next.text in _CLOSERS
            self.atom()
            if self.starts_factor(self.next) and not (bracketed or self.next.spaced):
                raise self.fail(self.next, "ambiguous root: write sqrt(a*b) or sqrt(a)*b,")
            self.emit("sqrt")
        else:
            raise self.unexpected(token)

    def close(self, opener: Token) -> None:
        if self.next.kind == "end":
            raise self.fail(opener, f"{opener.text!r} is never closed")
        if self.next.text != _CLOSERS[opener.text]:
            raise self.unexpected(self.next)
        self.take()

    def name(self, token: Token) -> None:
        function = function_named(token.text)
        if function and self.next.text in _CLOSERS:
            self.call(token, function)
        elif token.text in FUNCTIONS or token.text in _ALIASES:
            raise self.fail(token, f"the function {token.text} needs brackets")
        elif token.text == "pi":
            self.emit("number", math.pi)
        elif token.text not in self.variables and self.looks_like_call():
            guess = nearest(token.text, FUNCTIONS)
            hint = f"did you mean {guess}? " if guess else ""
            raise self.fail(token, f"unknown function {token.text!r} ({hint}a product needs *)")
        else:
            self.emit("name", token.text)

    def looks_like_call(self) -> bool:
        """D(u) and f(u, w) are calls; a(1-u) is a product."""
        ahead = [token.text for token in self.tokens[self.place : self.place + 3]]
        return ahead[0] == "(" and ahead[1] in self.variables and ahead[2] in (")", ",")

    def call(self, token: Token, function: str) -> None:
        opener = self.take()
        self.comparison()
        count = 1
        while self.next.text == "," and function in BINARY:
            self.take()
            self.comparison()
            self.emit(function)
            count += 1
        if self.next.text == ",":
            raise self.fail(self.next, f"{token.text} takes one argument")
        self.close(opener)
        if function not in BINARY:
            self.emit(function)
        elif count == 1 or (function == "pow" and count > 2):
            raise self.fail(token, f"{token.text} takes two arguments")


def _is_small_whole_number(step: Instruction) -> bool:
    return step[0] == "number" and step.operand.is_integer() and step.operand <= _MAX_WHOLE_POWER
