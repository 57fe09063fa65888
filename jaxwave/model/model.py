"""The Model: terms, and parameters with their defaults."""

import hashlib
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.errors import InputError, unknown
from jaxwave.expression.parser import parse
from jaxwave.expression.program import Expression
from jaxwave.expression.spelling import canonical_name
from jaxwave.model.display import as_latex, as_text
from jaxwave.model.equation import Equation
from jaxwave.model.names import check_names, missing_parameter
from jaxwave.model.terms import Source, Term, Terms, by_resident, parameters_of

Text = str | float


class Model:
    """u_t = (D u_x − χ·w_x)_x + f and w_t = g, from u = `rear` behind to u = 0 ahead.

    Each term is a number or a scalar JAX function, in which `p` maps parameter names to values.
    The model means what the functions compute when it is made, whatever changes later.

    Args:
        diffusion: D(u, p), or D(u, w, p) if there are residents.
        reaction: f, likewise.
        resident: g, the rate of an immobile species w. For several, give this and the next two
            as mappings from their names; `w` is then a tuple in that order.
        far_field: w ahead of the front, a function of p.
        taxis: χ, which includes the factor u.
        stefan: κ(p) of a boundary on which u = 0, and which moves at −κ D u_x.
        rear: u behind the front, a function of p.
        parameters: default values.
        name: for reports and plots.

    Example:
        >>> model = jw.Model(1, lambda u, p: p["r"] * u * (1 - u), parameters={"r": 4})
        >>> float(jw.speed(model, method="linear").speed)
        4.0
    """

    def __init__(
        self,
        diffusion: Source,
        reaction: Source,
        *,
        resident: Source | Mapping[str, Source] | None = None,
        far_field: Source | Mapping[str, Source] | None = None,
        taxis: Source | Mapping[str, Source] | None = None,
        stefan: Source | None = None,
        rear: Source = 1,
        parameters: Mapping[str, float] | None = None,
        name: str = "custom",
    ) -> None:
        rates = by_resident("resident", resident)
        residents = tuple(rates)
        ahead = by_resident("far field", far_field, residents)
        sensitivities = by_resident("taxis term", taxis, residents)
        for each in residents:
            if each not in ahead:
                raise InputError(f"resident {each} needs a far field: its value ahead of the front")
        state = ("u", *residents)
        if sensitivities:
            sensitivities = {w: sensitivities.get(w, 0) for w in residents}
        sources = {
            "diffusion": (diffusion, state),
            "reaction": (reaction, state),
            **{f"rate of {w}": (rates[w], state) for w in residents},
            **{f"taxis along {w}": (chi, state) for w, chi in sensitivities.items()},
            **{f"far field of {w}": (ahead[w], ()) for w in residents},
            "rear density": (rear, ()),
            **({} if stefan is None else {"Stefan coefficient": (stefan, ())}),
        }
        used = (each for role, given in sources.items() for each in parameters_of(role, *given))
        self.name = name
        self.parameter_names = tuple(dict.fromkeys(used))
        term = {
            role: Term.of(role, *given, self.parameter_names) for role, given in sources.items()
        }
        self.terms = Terms(
            resident_names=residents,
            diffusion=term["diffusion"],
            reaction=term["reaction"],
            resident_rates=tuple(term[f"rate of {w}"] for w in residents),
            far_field=tuple(term[f"far field of {w}"] for w in residents),
            taxis=tuple(term[f"taxis along {w}"] for w in sensitivities),
            rear=term["rear density"],
            stefan=term.get("Stefan coefficient"),
        )
        check_names(self.terms, parameters or ())
        self._defaults = {
            each: float(_scalar(each, value))
            for each, value in self._by_known_name(parameters or {}).items()
        }

    @classmethod
    def from_expressions(
        cls,
        diffusion: Text,
        reaction: Text,
        *,
        resident: Text | Mapping[str, Text] | None = None,
        far_field: Text | Mapping[str, Text] | None = None,
        taxis: Text | Mapping[str, Text] | None = None,
        stefan: Text | None = None,
        rear: Text = 1,
        parameters: Mapping[str, float] | None = None,
        name: str = "custom",
    ) -> "Model":
        """A model from text, which is parsed and never executed.

        The arguments are those of `Model`. Each term is an expression in u and the residents (w,
        if there is one); every other name in it is a parameter.

        Example:
            >>> print(jw.Model.from_expressions("u + delta", "u(1-u)", parameters={"delta": 0.2}))
            u_t = ((u + delta) u_x)_x + u(1-u)
            u behind = 1
            custom, with delta = 0.2
        """
        state = ("u", *by_resident("resident", resident))

        def parsed(role: str, text: Any) -> Any:
            if isinstance(text, Mapping):
                return {key: parsed(f"{role} {key}", value) for key, value in text.items()}
            try:
                return parse(text, state) if isinstance(text, str) else text
            except InputError as error:
                raise InputError(f"{role}: {error}") from None

        return cls(
            parsed("diffusion", diffusion),
            parsed("reaction", reaction),
            resident=parsed("resident", resident),
            far_field=parsed("far field", far_field),
            taxis=parsed("taxis", taxis),
            stefan=parsed("stefan", stefan),
            rear=parsed("rear", rear),
            parameters=parameters,
            name=name,
        )

    @property
    def defaults(self) -> Mapping[str, float]:
        return MappingProxyType(self._defaults)

    def parameter(self, name: str) -> str:
        """The model's own spelling of a parameter's name."""
        for spelling in (name, canonical_name(str(name))):
            if spelling in self.parameter_names:
                return spelling
        raise unknown("parameter", str(name), self.parameter_names)

    def complete(self, parameters: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Every parameter by its own name, defaults filled in. Values pass unchecked."""
        values = self._defaults | self._by_known_name({} if parameters is None else parameters)
        for name in self.parameter_names:
            if name not in values:
                raise missing_parameter(name, self.terms, self.parameter_names)
        return {name: values[name] for name in self.parameter_names}

    def point(self, parameters: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """`complete`, with each value checked to be one real number."""
        return {name: _scalar(name, value) for name, value in self.complete(parameters).items()}

    def at(self, parameters: Mapping[str, Any] | None = None) -> Equation:
        """The equation that solvers see at these parameters, which may be traced."""
        return Equation(self.point(parameters), self.terms)

    def describe(self) -> dict[str, Any]:
        """The model as plain data; of a typed model, the arguments of `from_expressions`."""
        terms = self.terms
        description: dict[str, Any] = {
            "name": self.name,
            "diffusion": terms.diffusion.text,
            "reaction": terms.reaction.text,
        }
        groups = {"resident": terms.resident_rates, "far_field": terms.far_field}
        for key, group in (groups | {"taxis": terms.taxis}).items():
            if group:
                texts = [term.text for term in group]
                description[key] = dict(zip(terms.resident_names, texts, strict=True))
        if terms.stefan is not None:
            description["stefan"] = terms.stefan.text
        return description | {"rear": terms.rear.text, "parameters": dict(self._defaults)}

    def fingerprint(self) -> str:
        """A digest of the equations, whatever the model's name, defaults or spelling.

        That of callables holds for one version of JAX.
        """
        parts = [(term.role, _identity(term)) for term in self.terms]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def _by_known_name(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        if not isinstance(parameters, Mapping):
            raise InputError(f"parameters must map names to values, not be {parameters!r}")
        named: dict[str, Any] = {}
        for name, value in parameters.items():
            if self.parameter(name) in named:
                raise InputError(f"parameter {self.parameter(name)} is given twice")
            named[self.parameter(name)] = value
        return named

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return (self.terms, self._defaults) == (other.terms, other._defaults)

    def __hash__(self) -> int:
        return hash(self.terms)

    def __repr__(self) -> str:
        defaults = ", ".join(f"{name} = {value:.10g}" for name, value in self._defaults.items())
        return f"{as_text(self.terms)}\n{self.name}" + (f", with {defaults}" if defaults else "")

    def _repr_latex_(self) -> str:
        return as_latex(self.terms)


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as catalogue['fisher-kpp'], not {model!r}")


def _scalar(name: str, value: Any) -> Any:
    traced = isinstance(value, jax.core.Tracer)
    array = value if traced else np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"parameter {name} must be a real number, not {value!r}")
    if array.shape != ():
        raise InputError(f"parameter {name} must be one number; use sweep or vmap for several")
    if traced:
        return jnp.asarray(value, dtype=float)
    if not math.isfinite(array):
        raise InputError(f"parameter {name} must be finite, not {value}")
    return array.astype(float)


def _identity(term: Term) -> Any:
    if isinstance(term.source, Expression):
        return [tuple(step) for step in term.source.program]
    return term.parameters, term.source.digest
