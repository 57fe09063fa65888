"""One object for each method. A new method is a module here and a place in `METHODS`."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxwave.errors import InputError, unknown
from jaxwave.methods.base import Method
from jaxwave.methods.bounds import Beta, Optimised, Pontryagin, Upper
from jaxwave.methods.linear import Linear
from jaxwave.methods.pde import Pde
from jaxwave.methods.phase_plane import PhasePlane

METHODS: dict[str, type[Method]] = {
    each.name: each for each in (PhasePlane, Pde, Linear, Beta, Optimised, Pontryagin, Upper)
}


def methods_from(choices: Iterable[str | Method], options: Mapping[str, Any]) -> list[Method]:
    """An object for each choice. Each option goes to the methods, given by name, that take it."""
    choices = list(choices)
    named = [_method_class(choice) for choice in choices if not isinstance(choice, Method)]
    known = dict.fromkeys(option for each in named for option in each.option_names())
    for option in options:
        if choices and not named:
            raise InputError(f"a method object holds its own options: give {option}= to it")
        if option not in known:
            raise unknown(f"{' or '.join(each.name for each in named)} option", option, known)
    methods: dict[str, Method] = {}
    for choice in choices:
        method = choice if isinstance(choice, Method) else _method_class(choice).taking(options)
        if method.name in methods and methods[method.name] != method:
            raise InputError(f"the method {method.name} is given twice, with different options")
        methods[method.name] = method
    return list(methods.values())


def _method_class(choice: Any) -> type[Method]:
    if isinstance(choice, type) and issubclass(choice, Method):
        return choice
    if not isinstance(choice, str) or choice not in METHODS:
        raise unknown("method", str(choice), METHODS)
    return METHODS[choice]
