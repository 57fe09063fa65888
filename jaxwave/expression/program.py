"""A parsed expression: a postfix program over a fixed table of JAX operations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erf, erfc


# As one call, it is one operation to model/structure.py, and its comparisons are no kinks.
@jax.jit
def _power(base: Any, exponent: Any) -> jax.Array:
    """base^exponent, with finite gradients at base = 0."""
    at_zero = base == 0
    magnitude = jnp.exp(exponent * jnp.log(jnp.where(at_zero, 1.0, jnp.abs(base))))
    half = exponent / 2
    negative_sign = jnp.where(
        jnp.floor(half) == half, 1.0, jnp.where(jnp.floor(exponent) == exponent, -1.0, jnp.nan)
    )
    zero_value = jnp.where(exponent > 0, 0.0, jnp.where(exponent == 0, 1.0, jnp.inf))
    return jnp.where(
        at_zero,
        jnp.where(exponent == 1, base, zero_value),
        magnitude * jnp.where(base < 0, negative_sign, 1.0),
    )


def _square_root(value: Any) -> jax.Array:
    return jnp.where(value == 0, 0.0, jnp.sqrt(jnp.where(value == 0, 1.0, value)))


def _step(value: Any) -> jax.Array:
    return jnp.where(value > 0, 1.0, 0.0)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": jnp.abs,
    "acos": jnp.arccos,
    "asin": jnp.arcsin,
    "atan": jnp.arctan,
    "cos": jnp.cos,
    "cosh": jnp.cosh,
    "erf": erf,
    "erfc": erfc,
    "exp": jnp.exp,
    "expm1": jnp.expm1,
    "log": jnp.log,
    "log10": jnp.log10,
    "log1p": jnp.log1p,
    "log2": jnp.log2,
    "max": jnp.maximum,
    "min": jnp.minimum,
    "pow": _power,
    "sech": lambda value: 1 / jnp.cosh(value),
    "sign": jnp.sign,
    "sin": jnp.sin,
    "sinh": jnp.sinh,
    "sqrt": _square_root,
    "step": _step,
    "tan": jnp.tan,
    "tanh": jnp.tanh,
}
_OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": jnp.add,
    "-": jnp.subtract,
    "*": jnp.multiply,
    "/": jnp.divide,
    "negate": jnp.negative,
}
BINARY = frozenset({"+", "-", "*", "/", "pow", "min", "max"})


class Instruction(NamedTuple):
    """Push a `number` or a `name`, raise to a `whole-power`, or apply an operation."""

    operation: str
    operand: Any = None

    @property
    def arity(self) -> int:
        return 0 if self.operation in ("number", "name") else 1 + (self.operation in BINARY)


@dataclass(frozen=True)
class Expression:
    """Two expressions are equal when they compute the same way, however they were typed."""

    program: tuple[Instruction, ...]
    text: str = field(compare=False)
    # Names that were read as notation, as e is in e^u. For each, why it cannot be a parameter too.
    absorbed: Mapping[str, str] = field(default_factory=dict, compare=False)

    @property
    def names(self) -> list[str]:
        """The names in it, in order of first use."""
        return list(dict.fromkeys(step.operand for step in self.program if step[0] == "name"))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        for operation, operand in self.program:
            if operation == "number":
                stack.append(operand)
            elif operation == "name":
                stack.append(values[operand])
            elif operation == "whole-power":
                stack.append(jax.lax.integer_pow(stack.pop(), operand))
            else:
                arguments = [stack.pop() for _ in range(1 + (operation in BINARY))][::-1]
                stack.append(_OPERATIONS[operation](*arguments))
        return stack.pop()
