"""The one exception that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. It is a `ValueError`; the command line exits with 2 on it.

    Args:
        message: the cause, and where there is one, the place and the remedy.

    >>> import jaxwave as jw
    >>> try:
    ...     jw.Model.from_expressions("1", "u*(1-u")
    ... except jw.InputError as error:
    ...     print(error)
    reaction: '(' is never closed at column 3 of 'u*(1-u'
    """


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    folded = {option.casefold(): option for option in known}
    close = get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    return folded[close[0]] if close else None


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """An error for an unknown name, with the nearest one and the choices."""
    choices = list(known)
    guess = nearest(name, choices)
    hint = f"; did you mean {guess!r}?" if guess else "."
    listing = f"Choose from: {', '.join(choices)}" if choices else f"There are no {what}s"
    return InputError(f"unknown {what} {name[:80]!r}{hint} {listing}")
