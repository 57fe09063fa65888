"""A model's equations, as plain text and as LaTeX."""

from collections.abc import Callable, Iterator

from jaxwave.expression import latex
from jaxwave.expression.program import Expression
from jaxwave.model.terms import Term, Terms

# A term that is a callable is shown by its letter.
_LETTERS = {"diffusion": "D", "reaction": "f", "rate": "g", "taxis": "chi", "far": "nu"}
_LETTERS |= {"rear": "K", "Stefan": "kappa"}


def as_text(terms: Terms) -> str:
    def write(term: Term, factor: bool) -> str:
        bare = not factor or _formula(term).binding > latex.PRODUCT
        return term.text if bare else f"({term.text})"

    lines = _lines(terms, write, lambda name, by="": f"{name}_{by}" if by else name, str)
    return "\n".join(f"{left} = {right}" for left, right in lines)


def as_latex(terms: Terms) -> str:
    def write(term: Term, factor: bool) -> str:
        return _formula(term).at_least(latex.POWER if factor else latex.SUM)

    def symbol(name: str, by: str = "") -> str:
        return f"{{{latex.symbol(name)}}}_{by}" if by else latex.symbol(name)

    lines = _lines(terms, write, symbol, lambda words: rf"\text{{{words}}}")
    rows = r" \\ ".join(f"{left} &= {right}" for left, right in lines)
    return rf"$$\begin{{aligned}} {rows} \end{{aligned}}$$"


def _lines(
    terms: Terms,
    write: Callable[[Term, bool], str],
    symbol: Callable[..., str],
    words: Callable[[str], str],
) -> Iterator[tuple[str, str]]:
    """The two sides of each equation. `write(term, factor)` brackets a factor if need be."""
    diffusion = write(terms.diffusion, True)
    gradient = f"{diffusion} {symbol('u', 'x')}".removeprefix("1 ")
    flux = gradient + "".join(
        f" - {write(chi, True)} {symbol(w, 'x')}"
        for w, chi in zip(terms.resident_names, terms.taxis, strict=False)
    )
    yield symbol("u", "t"), f"({flux})_x + {write(terms.reaction, False)}".replace("+ -", "- ")
    for w, rate in zip(terms.resident_names, terms.resident_rates, strict=True):
        yield symbol(w, "t"), write(rate, False)
    for w, ahead in zip(terms.resident_names, terms.far_field, strict=True):
        yield symbol(w) + words(" ahead"), write(ahead, False)
    yield symbol("u") + words(" behind"), write(terms.rear, False)
    if terms.stefan is not None:
        yield "s'", f"-{write(terms.stefan, True)} {gradient}"


def _formula(term: Term) -> latex.Formula:
    if isinstance(term.source, Expression):
        return latex.formula(term.source)
    arguments = f"({', '.join(map(latex.symbol, term.variables))})" if term.variables else ""
    return latex.Formula(latex.symbol(_LETTERS[term.role.split()[0]]) + arguments, latex.ATOM)
