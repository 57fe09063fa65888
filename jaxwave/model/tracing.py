"""Callables, fixed as what they compute now.

A Python function can change with its globals, its helpers and the arrays that it closes over.
Its trace cannot, so a model keeps the trace, and every cache goes by a digest of it.
"""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from jaxtyping import Array, ArrayLike

from jaxwave.errors import InputError
from jaxwave.model.structure import inlined

_CAUSES = {
    jax.errors.TracerArrayConversionError: "it calls NumPy or SciPy; use jax.numpy, as in jnp.exp",
    jax.errors.TracerBoolConversionError: (
        "it uses if, and, or, min or max on a variable; use jnp.where or jnp.maximum"
    ),
    jax.errors.ConcretizationTypeError: (
        "it calls the math module, float or int on a variable; use jax.numpy, as in jnp.exp"
    ),
}


class ClosesOverTracer(InputError):
    """A function reads a value of an enclosing `jit`, `vmap` or `grad`, so it cannot be fixed."""


class TracedFunction:
    """A scalar function of `count` scalars. Two are equal if they have the same trace.

    `subject` and `signature` name it in errors, as "the reaction" and "u, p" do.
    """

    def __init__(self, function: Callable[..., Any], count: int, subject: str, signature: str):
        self._arguments = function, count, subject, signature
        with explained(subject, signature):
            self._traces = {"float64": _trace(function, count, np.float64, subject)}
            # A custom derivative is traced on first use, which must be now as well.
            slopes = jax.jacfwd(lambda inputs: self(*inputs))
            self.digest = digest_of(lambda x: (self(*x), slopes(x)), np.zeros(count))
        # What a callback computes is outside the trace, so no digest vouches for it.
        self.calls_host = "callback" in str(self._traces["float64"])
        # A function that insists on float64 is evaluated in it.
        with suppress(TypeError):
            self._traces["float32"] = _trace(function, count, np.float32, subject)

    def __call__(self, *inputs: ArrayLike) -> Array:
        """The value at scalars, or at arrays that broadcast."""
        trace = self._traces.get(jnp.result_type(float, *inputs).name, self._traces["float64"])
        arrays = [
            jnp.asarray(x, aval.dtype) for x, aval in zip(inputs, trace.in_avals, strict=True)
        ]

        def evaluate(*scalars: Array) -> Array:
            return jaxpr_as_fun(trace)(*scalars)[0]

        return (jnp.vectorize(evaluate) if any(x.ndim for x in arrays) else evaluate)(*arrays)

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, TracedFunction) and self.digest == other.digest
        return self is other or (same and not self.calls_host)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: Any) -> "TracedFunction":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # A trace cannot be pickled, so the function travels, and must trace alike on arrival.
        return _retraced, (self._arguments, self.digest, jax.__version__)


def _retraced(arguments: tuple, digest: str, jax_version: str) -> TracedFunction:
    function = TracedFunction(*arguments)
    if function.digest == digest:
        return function
    cause = "its module, a helper or a global differs here, or has changed since"
    if jax_version != jax.__version__:
        cause = f"it was made with JAX {jax_version}, and here is JAX {jax.__version__}"
    raise InputError(f"{arguments[2]} no longer computes what it did when it was made: {cause}")


@contextmanager
def explained(subject: str, signature: str) -> Iterator[None]:
    """Turn what goes wrong in tracing a user's function into an InputError with the cause."""
    try:
        yield
    except InputError:
        raise
    except (TypeError, IndexError, ValueError, AttributeError, NotImplementedError) as error:
        known = (cause for fault, cause in _CAUSES.items() if isinstance(error, fault))
        cause = next(known, str(error).partition("\n")[0])
        raise InputError(f"{subject} must be a JAX function of ({signature}): {cause}") from error


def digest_of(function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of what a function computes from such arguments, whatever its names.

    It may differ between versions of JAX.
    """
    digest = hashlib.sha256()
    for part in _parts(jax.make_jaxpr(lambda *inputs: function(*inputs))(*arguments)):
        digest.update(re.sub(r" at 0x\w+", "", repr(part)).encode())
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[Any]:
    """All that a trace, or a setting of one of its operations, consists of."""
    if isinstance(value, tuple | list):
        for each in value:
            yield from _parts(each)
    elif isinstance(value, ClosedJaxpr | Jaxpr):
        yield from map(_contents, getattr(value, "consts", ()))
        jaxpr = getattr(value, "jaxpr", value)
        results = (name for step in jaxpr.eqns for name in step.outvars)
        numbers = {name: i for i, name in enumerate([*jaxpr.constvars, *jaxpr.invars, *results])}

        def operands(names: Sequence[Any]) -> list[Any]:
            return [_contents(x.val) if isinstance(x, Literal) else numbers[x] for x in names]

        for step in jaxpr.eqns:
            yield step.primitive.name, operands(step.invars)
            for key, setting in sorted(step.params.items()):
                # What a custom rule computes is in the slopes' trace.
                is_rule = step.primitive.name.startswith("custom_") and key != "call_jaxpr"
                if key != "name" and not is_rule:
                    yield from _parts(setting)
        yield operands(jaxpr.outvars)
    else:
        yield value


def _contents(constant: Any) -> Any:
    if jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key):
        constant = jax.random.key_data(constant)
    if isinstance(constant, jax.core.Tracer):
        return str(constant.aval)
    array = np.asarray(constant)
    return array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def _trace(function: Callable[..., Any], count: int, dtype: Any, subject: str) -> ClosedJaxpr:
    inputs = [np.zeros((), dtype)] * count
    # JAX remembers traces by the function's identity, so this one must be new.
    trace = jax.make_jaxpr(lambda *inputs: jnp.asarray(function(*inputs), dtype))(*inputs)
    if any(isinstance(value, jax.core.Tracer) for value in trace.consts):
        # Solvers differentiate implicitly, in the parameters alone.
        raise ClosesOverTracer(f"{subject} closes over a traced value; make it a parameter")
    if (shape := trace.out_avals[0].shape) != ():
        raise InputError(f"{subject} must return a scalar, not shape {shape}")
    if "custom_vjp_call" in str(trace):
        # Solvers differentiate forwards, which a reverse rule forbids, so the rule is dropped.
        trace = jax.make_jaxpr(inlined(trace))(*inputs)
    return _detached(trace)


def _detached(value: Any) -> Any:
    """A trace with its own copies of the NumPy arrays in it, which their owner could change."""
    if not isinstance(value, ClosedJaxpr):
        return value
    steps = [
        step.replace(params={key: _detached(each) for key, each in step.params.items()})
        for step in value.jaxpr.eqns
    ]
    copies = [x if isinstance(x, jax.Array) else np.array(x) for x in value.consts]
    return ClosedJaxpr(value.jaxpr.replace(eqns=steps), copies)
