"""What the operations of a term show, whatever the values of its parameters.

Typed terms and callables are read alike, from their JAX traces.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal
from jaxtyping import Array

# The operations that hold a trace of their own, and the setting that holds it.
_CALLS = {
    "jit": "jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "checkpoint": "jaxpr",
}
# The expressions' power counts as one operation, though it is made of comparisons.
_POWER = "_power"
_REARRANGEMENTS = frozenset(
    {"broadcast_in_dim", "convert_element_type", "copy", "reshape", "squeeze", "stop_gradient"}
)
_LINEAR = _REARRANGEMENTS | {"add", "sub", "neg", "reduce_sum"}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "pow")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{name: getattr(np, name) for name in ("exp", "log", "cos", "cosh")},
    "div": np.divide,
    "max": np.maximum,
    "min": np.minimum,
}
_ZERO_AT_ZERO = frozenset(
    {"sin", "sinh", "tan", "tanh", "asin", "atan", "erf", "expm1", "log1p", "sign", "sqrt"}
    | {"square", "integer_pow", "pow", "div", "reduce_sum"}
)

CONSTANT, AFFINE, CURVED = range(3)


class Operand(NamedTuple):
    """A value, its `degree` in the state (CONSTANT, AFFINE or CURVED), and its two summands."""

    value: Array
    degree: int
    summands: tuple["Operand", ...] = ()


class Operation(NamedTuple):
    """One step of a term, by the name of its JAX primitive."""

    name: str
    operands: list[Operand]
    settings: dict[str, Any]


def operations(
    trace: ClosedJaxpr, parameters: Sequence[Any], state: Sequence[Any]
) -> list[Operation]:
    """The steps of trace(*parameters, *state) that depend on the state, with their operands."""
    found: list[Operation] = []

    def apply(name: str, step: Any, operands: list[Operand]) -> list[Operand]:
        if name == "cond":
            for branch in step.params["branches"]:
                _interpret(branch, operands[1:], constant, apply)
        degree = _degree(name, [each.degree for each in operands])
        if degree != CONSTANT:
            found.append(Operation(name, operands, step.params))
        summands = tuple(operands) if name == "add" else ()
        values = _bind(step, [each.value for each in operands])
        return [Operand(value, degree, summands) for value in values]

    def constant(value: Any) -> Operand:
        return Operand(value, CONSTANT)

    inputs = [*map(constant, parameters), *(Operand(value, AFFINE) for value in state)]
    _interpret(trace, inputs, constant, apply)
    return found


def _degree(name: str, degrees: list[int]) -> int:
    highest = max(degrees, default=CONSTANT)
    scaled = name == "mul" and CONSTANT in degrees or name == "div" and degrees[1] == CONSTANT
    return highest if name in _LINEAR or scaled or highest == CONSTANT else CURVED


def vanishes(trace: ClosedJaxpr, zero_input: int) -> bool:
    """Whether the result is 0 if that input is, whatever the others. It errs towards False.

    This is constant propagation, with None for a value that is not known. 0^m counts as 0.
    """

    def apply(name: str, step: Any, operands: list[Any]) -> list[Any]:
        if name in _REARRANGEMENTS:
            return operands[:1]
        if name == "select_n":
            choice, *cases = operands
            same = cases[0] if len(set(cases)) == 1 else None
            return [same if choice is None else cases[int(choice)]]
        if name in _ARITHMETIC and None not in operands:
            with np.errstate(all="ignore"):
                return [np.float64(_ARITHMETIC[name](*operands))]
        if name == "integer_pow" and operands[0]:
            return [operands[0] ** step.params["y"]]
        zero = 0 in operands if name == "mul" else name in _ZERO_AT_ZERO and operands[0] == 0
        return [np.float64(0) if zero else None] * len(step.outvars)

    def constant(value: Any) -> Any:
        return np.float64(value) if np.shape(value) == () else None

    inputs = [np.float64(0) if i == zero_input else None for i in range(len(trace.in_avals))]
    return _interpret(trace, inputs, constant, apply)[0] == 0


def inlined(trace: ClosedJaxpr) -> Callable[..., Any]:
    """The function that a trace computes, without its custom derivatives."""

    def apply(name: str, step: Any, operands: list[Any]) -> list[Any]:
        return _bind(step, operands)

    return lambda *inputs: _interpret(trace, inputs, jnp.asarray, apply)[0]


def _bind(step: Any, values: list[Any]) -> list[Any]:
    result = step.primitive.bind(*values, **step.params)
    return result if step.primitive.multiple_results else [result]


def _interpret(
    trace: Any,
    inputs: Sequence[Any],
    constant: Callable[[Any], Any],
    apply: Callable[[str, Any, list[Any]], list[Any]],
) -> list[Any]:
    """Run a trace on values of any kind: `constant` makes one, and `apply` takes a step."""
    jaxpr = getattr(trace, "jaxpr", trace)
    known = dict(zip(jaxpr.constvars, map(constant, getattr(trace, "consts", ())), strict=True))
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(name: Any) -> Any:
        return constant(name.val) if isinstance(name, Literal) else known[name]

    for step in jaxpr.eqns:
        name = "pow" if step.params.get("name") == _POWER else step.primitive.name
        operands = [read(each) for each in step.invars]
        if name in _CALLS:
            results = _interpret(step.params[_CALLS[name]], operands, constant, apply)
        else:
            results = apply(name, step, operands)
        known.update(zip(step.outvars, results, strict=True))
    return [read(name) for name in jaxpr.outvars]
