"""The terms of a model, with numbers, expressions and callables behind one signature."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.errors import InputError
from jaxwave.expression.program import Expression, Instruction
from jaxwave.expression.tokens import canonical_name, is_name
from jaxwave.model.tracing import switches_of

Source = float | Expression | Callable[..., Any]
Residents = Sequence[Any] | jax.Array


@dataclass(frozen=True)
class Term:
    """One scalar function of the state `variables` (none, for a constant) and the parameters."""

    role: str
    source: Expression | Callable[..., Any]
    variables: tuple[str, ...]

    @classmethod
    def of(cls, role: str, source: Source | None, variables: tuple[str, ...] = ()) -> "Term":
        if isinstance(source, Real) and not isinstance(source, bool):
            source = Expression((Instruction("number", float(source)),), str(source))
        if not (isinstance(source, Expression) or callable(source)):
            hint = "; Model.from_expressions takes text" if isinstance(source, str) else ""
            raise InputError(f"the {role} must be a number or a function, not {source!r}{hint}")
        return cls(role, source, variables)

    def __call__(self, parameters: Mapping[str, Any], *state: Any) -> Any:
        if isinstance(self.source, Expression):
            return self.source.evaluate(self._values(parameters, state))
        # A callable gets one resident as a scalar and several as a tuple.
        arguments = state if len(state) <= 2 else (state[0], state[1:])
        return self.source(*arguments, parameters)

    def switches(self, parameters: Mapping[str, Any], *state: Any) -> list[Any]:
        """Scalars that change sign where the term has a kink or a jump."""
        if isinstance(self.source, Expression):
            return self.source.switches(self._values(parameters, state))
        return switches_of(lambda *state: self(parameters, *state), state)

    @cached_property
    def has_switches(self) -> bool:
        if not self.variables:
            return False
        if isinstance(self.source, Expression):
            return self.source.has_switches

        def switches(value: jax.Array) -> list[Any]:
            return self.switches(defaultdict(lambda: value), *[value] * len(self.variables))

        return bool(jax.eval_shape(switches, np.zeros(())))

    def _values(self, parameters: Mapping[str, Any], state: Sequence[Any]) -> dict[str, Any]:
        return {**parameters, **dict(zip(self.variables, state, strict=True))}

    def parameter_names(self) -> list[str]:
        if isinstance(self.source, Expression):
            return [name for name in self.source.names if name not in self.variables]
        asked: list[str] = []

        def probe(value: jax.Array) -> jax.Array:
            parameters: dict[str, jax.Array] = defaultdict(lambda: value)
            result = self(parameters, *[value] * len(self.variables))
            asked.extend(parameters)
            return jnp.asarray(result, dtype=float)

        try:
            traced = jax.make_jaxpr(probe)(np.zeros(()))
        except (TypeError, IndexError) as error:
            signature = ("p", "u, p", "u, w, p")[min(len(self.variables), 2)]
            cause = str(error).splitlines()[0]
            raise InputError(
                f"the {self.role} must be a JAX function of ({signature}): {cause}"
            ) from error
        if any(isinstance(value, jax.core.Tracer) for value in traced.consts):
            # Solvers differentiate implicitly, in the parameters alone.
            raise InputError(f"the {self.role} closes over a traced value; make it a parameter")
        if (shape := traced.out_avals[0].shape) != ():
            raise InputError(f"the {self.role} must return a scalar, not shape {shape}")
        return asked

    def describe(self) -> str:
        if isinstance(self.source, Expression):
            return self.source.text
        return f"<function {getattr(self.source, '__name__', type(self.source).__name__)}>"


@dataclass(frozen=True)
class Terms:
    """D, f, g, χ, the far field, the rear density and the Stefan coefficient."""

    resident_names: tuple[str, ...]
    diffusion: Term
    reaction: Term
    resident_rates: tuple[Term, ...]
    far_field: tuple[Term, ...]
    taxis: tuple[Term, ...]
    rear: Term
    stefan: Term | None

    def __iter__(self) -> Iterator[Term]:
        yield from (self.diffusion, self.reaction, *self.resident_rates, *self.taxis)
        yield from (*self.far_field, self.rear)
        if self.stefan is not None:
            yield self.stefan


def by_resident(role: str, given: Any, names: Sequence[str] | None = None) -> dict[str, Any]:
    """`given` as a mapping from resident names. A bare value belongs to the only resident."""
    if given is None:
        return {}
    if names is not None and not names:
        raise InputError(f"a {role} needs a resident")
    if not isinstance(given, Mapping):
        if names is not None and len(names) > 1:
            raise InputError(f"with several residents, give the {role} of each by name")
        return {names[0] if names else "w": given}
    mapping = {canonical_name(str(name)): value for name, value in given.items()}
    for name in mapping:
        if names is not None and name not in names:
            raise InputError(f"the {role} names {name!r}, which is not a resident")
        if not is_name(name) or name in ("u", "x", "t", "pi"):
            raise InputError(f"{name!r} cannot be the name of a resident")
    return mapping
