"""Whole equations, as they are printed, read as U_t = (D(U) U_x)_x + A(U) U_x + F(U)."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from jaxwave.errors import InputError
from jaxwave.expression import operators
from jaxwave.expression.notations import RESERVED, Notation, notation_of
from jaxwave.expression.parser import MAX_DEPTH, Parser, Program, require_readable
from jaxwave.expression.program import Expression, Instruction
from jaxwave.expression.reduction import Form, Part, added, opposite, outside, reduced, scaled
from jaxwave.expression.spelling import canonical_name, plain, respell_with_columns
from jaxwave.expression.symbolic import ZERO, limited, negated, written
from jaxwave.expression.tokens import CLOSERS, NAME, Token

# What lays equations out on a page.
_LAYOUT = (
    r"\\(?:begin|end|label|tag)\{[^{}]*\}|\\nonumber|\$|&(?=\s*=)|(?:(?<==)|(?<=\\\\)|(?m:^))\s*&"
    r"|(?<!\\)\\[()]|(?<!\\)\\\[(?![A-Z][a-z]+\])|\\\]|\\text\{\s*(?:where|with|and)\s*\}"
)
_EQUALS = re.compile(r"(?<![<>=!]):?==?")
_HEAD = re.compile(rf"\s*({NAME})\s*(?:\(((?:\s*(?:{NAME})\s*,?)++)\)\s*)?")


class _Statement(NamedTuple):
    """An equation or a definition."""

    text: str
    left: str
    right: str
    notation: Notation


def split(text: str, marks: str = ",;") -> list[str]:
    """The parts between those marks, or LaTeX's line breaks, that are outside all brackets."""
    parts, depth = [""], 0
    for piece in re.findall(r"(?s)\\[\\,;]|.", text):
        depth += (piece in CLOSERS) - (piece in CLOSERS.values())
        if depth <= 0 and (piece in marks or piece == "\\\\"):
            parts.append("")
        else:
            parts[-1] += piece
    return [part for part in parts if part.strip()]


def _statements(text: str) -> Iterator[_Statement]:
    require_readable(text)
    notation = notation_of(plain(text.replace(";", " ").lstrip("= ")))
    # A line without an equals sign continues the one before it.
    marked = re.sub(r"(?:\n|\\\\)(?=(?:(?!\\\\).)*=)", ";", re.sub(_LAYOUT, " ", text))
    for part in split(marked.replace("\\\\", " ")):
        part = re.sub(r"^\s*(?:where|with|and)\s+(?=\w)|(?<![0-9])\.\s*$", "", part).strip()
        sides = _EQUALS.split(part)
        if len(sides) != 2 or not all(side.strip() for side in sides):
            hint = "; the decimal mark is a point" if re.search("[0-9],[0-9]", text) else ""
            raise InputError(f"{part[:80]!r} must have two sides, as u_t = u_xx + u(1-u) has{hint}")
        yield _Statement(part, sides[0].strip(), sides[1].strip(), notation)


@contextmanager
def _within(statement: _Statement) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        known = str(error).startswith("in ")
        raise InputError(f"in {statement.text[:60]!r}: " * (not known) + str(error)) from None


class Equations:
    """Some equations and definitions. The `species` are in the order of their equations.

    A name that is `declared` is a parameter even if it looks like a derivative.
    """

    def __init__(self, texts: Sequence[str], declared: Collection[str] = ()) -> None:
        self.definitions: dict[str, tuple[tuple[str, ...], _Statement]] = {}
        self.absorbed: dict[str, str] = {}
        candidates = [self._evolving(each) for text in texts for each in _statements(text)]
        self._equations = _assigned([each for each in candidates if each[1]])
        self.species = tuple(self._equations)
        if not self.species:
            raise InputError("no equation has a derivative in time, such as u_t or ∂u/∂t")
        for name in (*self.species, *self.definitions):
            if name in ("x", "t", "pi") or name in RESERVED:
                raise InputError(f"{name} cannot be the name of a species or a definition")
            if name in self.species and name in self.definitions:
                raise InputError(f"{name} has both an equation and a definition")
        self.rules = operators.derivative_rules([*self.species, *self.definitions], declared)
        self._bodies: dict[str, Program | None] = {}
        self._rates: dict[str, Form | None] = {}

    def terms(self, species: str) -> dict[Part, Expression]:
        """The coefficients in the rate of one species that are not 0."""
        form = self._rate(species)
        return {part: self._expression(each) for part, each in form.items() if each != ZERO}

    def value(self, text: str) -> Expression:
        """An expression that may use the definitions."""
        require_readable(text)
        program = _SideParser(text, self, notation_of(plain(text))).program()
        if any(step.operation == "derivative" for step in program):
            raise InputError(f"{text[:80]!r} must hold no derivative")
        return self._expression(program)

    def require_all_used(self) -> None:
        for name in self.definitions:
            if name not in self._bodies:
                raise InputError(
                    f"{name} is defined but not used; a derivative in time is written as u_t"
                )

    def body(self, name: str) -> Program:
        """What a definition stands for."""
        arguments, statement = self.definitions[name]
        if name not in self._bodies:
            if sum(each is None for each in self._bodies.values()) > MAX_DEPTH // 2:
                raise InputError("the definitions are nested too deeply")
            self._bodies[name] = None
            with _within(statement):
                parser = _SideParser(statement.right, self, statement.notation, arguments)
                self._bodies[name] = parser.program()
        if (program := self._bodies[name]) is None:
            raise InputError(f"{name} is defined in terms of itself")
        return program

    def _expression(self, program: Program) -> Expression:
        return Expression(tuple(program), written(program), self.absorbed)

    def _evolving(self, statement: _Statement) -> tuple[_Statement, list[str]]:
        """The species whose equation this may be. A definition has none, and is noted."""
        with _within(statement):
            left, right = (
                respell_with_columns(side, operators.ANY_SPECIES)[0]
                for side in (statement.left, statement.right)
            )
            if head := _HEAD.fullmatch(left):
                if (name := canonical_name(head[1])) in self.definitions:
                    raise InputError(f"{name} is defined twice")
                arguments = tuple(map(canonical_name, re.findall(NAME, head[2] or "")))
                self.definitions[name] = arguments, statement
                return statement, []
            if names := operators.evolving(left) or operators.evolving(right):
                return statement, names
        raise outside(repr(statement.text[:60]), "it has no derivative in time")

    def _rate(self, species: str) -> Form:
        """The right side of `species`_t = …, with the rates of any other species put in."""
        if species not in self._rates:
            self._rates[species] = None
            with _within(statement := self._equations[species]):
                self._rates[species] = self._solved(statement, species)
        if (form := self._rates[species]) is None:
            raise outside(f"{species}_t", "the derivatives in time depend on each other")
        return form

    def _solved(self, statement: _Statement, species: str) -> Form:
        left, right = (
            reduced(_SideParser(side, self, statement.notation).program(), self.species)
            for side in (statement.left, statement.right)
        )
        form = added(right, opposite(left))
        own = negated(form.pop(("time", species), ZERO))
        if own == ZERO:
            raise outside(repr(statement.text[:60]), f"it does not give {species}_t")
        for other in [name for kind, name in form if kind == "time"]:
            factor = form.pop(("time", other))
            term = f"({written(factor)})*{other}_t"
            form = added(form, scaled(self._rate(other), factor, "*", term, self.species))
        return scaled(form, own, "/", f"({written(own)})*{species}_t", self.species)


def _assigned(candidates: list[tuple[_Statement, list[str]]]) -> dict[str, _Statement]:
    """The equation of each species. One with a single derivative in time has first claim."""
    places: dict[str, int] = {}
    for place, (_, names) in sorted(enumerate(candidates), key=lambda each: len(each[1][1])):
        free = [name for name in names if name not in places]
        if not free:
            raise InputError(f"there are two equations for {names[0]}_t")
        places[free[0]] = place
    for name in (name for _, names in candidates for name in names if name not in places):
        raise InputError(f"there is no equation for {name}_t alone")
    return {name: candidates[places[name]][0] for name in sorted(places, key=places.__getitem__)}


class _SideParser(Parser):
    """The parser of expressions, with derivatives and definitions."""

    def __init__(
        self, text: str, equations: Equations, notation: Notation, arguments: Sequence[str] = ()
    ) -> None:
        typed = respell_with_columns(text, equations.rules)[0]
        if stray := re.search(
            r"[∂∇][^\s(]*|\w*[\w)]'+|/\s*d[xt]\b|\bd\^\S+?\s*/\s*d[yzr]\b", typed
        ):
            raise InputError(
                f"{stray[0][:20]} is no derivative in x or t that is understood; "
                "write u_t, u_x, u_xx or (…)_x"
            )
        super().__init__(text, (*equations.species, *arguments), notation, equations.rules)
        self.equations, self.absorbed = equations, equations.absorbed

    def program(self) -> Program:
        return limited(list(self.expression().program))

    def atom(self) -> Program:
        program = super().atom()
        while self.next.prefix and (by := re.fullmatch("sub([xt]+)", self.next.text)):
            self.take()
            program = [*program, Instruction("derivative", by[1])]
        return program

    def command(self, token: Token) -> Program:
        if not (by := re.fullmatch("by([xt]+)", token.text)):
            return super().command(token)
        with self.nested():
            # Δu^m is the Laplacian of u^m, but authors differ on ∂_x(u)^2 and on ∂_x u v.
            operand = self.atom() if self.next.text in ("(", "[") else self.power()
        if self.at_factor() or self.next.text in ("^", "**"):
            raise self.fail(self.next, "ambiguous derivative: write (u v)_x or u_x*v,")
        return [*operand, Instruction("derivative", by[1])]

    def name(self, token: Token) -> Program:
        if (
            token.text in self.variables
            or token.prefix
            or token.text not in self.equations.definitions
        ):
            return super().name(token)
        formal, body = self.equations.definitions[token.text][0], self.equations.body(token.text)
        if not formal:
            super().name(token)  # It refuses R(u), which is no product.
            return body
        if self.next.text != "(":
            actual = [[Instruction("name", name)] for name in formal]
        elif self.next.spaced:
            raise self.fail(token, f"ambiguous bracket: write {token.text}(…) or {token.text}*(…),")
        else:
            actual = self.arguments()
        if len(actual) != len(formal):
            raise self.fail(token, f"{token.text} is defined as a function of {', '.join(formal)}")
        bound = {Instruction("name", name): each for name, each in zip(formal, actual, strict=True)}
        return limited([each for step in body for each in bound.get(step, [step])])
