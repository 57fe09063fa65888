"""What every method returns."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxwave.status import Regime, Status, first_failure

__all__ = ["Details", "Kind", "Regime", "Result", "Status", "first_failure"]

Kind = Literal["value", "lower bound", "upper bound", "estimate"]
# A longer batch is printed with its middle left out.
_LONGEST_SHOWN = 8


class Outcome(eqx.Module):
    """Anything that has a status."""

    code: eqx.AbstractVar[Int[Array, "*batch"]]

    @property
    def ok(self) -> Bool[Array, "*batch"]:
        return self.code == Status.OK

    @property
    def status(self) -> Any:
        """`"ok"` or a named reason; an array of them for a batch."""
        return Status.labels(self.code)

    @property
    def advice(self) -> str:
        """What a single status means, and what to do about it."""
        return Status(int(self.code)).advice


class Details(eqx.Module, Mapping[str, Any]):  # type: ignore[misc]
    """What a method found on the way. Each method has a subclass that documents its fields.

    `details.beta` and `details["beta"]` are the same. A field that is None is not among the keys.
    """

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self) if getattr(self, field.name) is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> Any:
        if not any(name == key for key in self):
            raise KeyError(name)
        return getattr(self, name)


class Result(Outcome):
    """A speed and its error, as `speed` returns them. Under `vmap` each field has a batch axis.

    Attributes:
        speed: positive if the front advances; NaN unless the status is ok.
        error: the absolute numerical error of the speed; NaN likewise.
        kind: "value", "lower bound", "upper bound" or "estimate".
        status: "ok", or the reason that there is no speed; `advice` says what to do.
        ok: the status as a boolean array, for use inside `jit`.
        regime: "pulled", "pushed", "degenerate", "bistable", "stefan" or "unknown".
        details: what the method found on the way; `help(result.details)` lists it.

    Example:
        >>> print(jw.speed(jw.catalogue["nagumo"], method="linear"))
        speed nan ± nan, kind: lower bound, status: not-applicable, regime: unknown
    """

    speed: Float[Array, "*batch"]
    error: Float[Array, "*batch"]
    code: Int[Array, "*batch"]
    regime_code: Int[Array, "*batch"]
    details: Any
    kind: Kind = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        speed: ArrayLike,
        error: ArrayLike,
        code: ArrayLike,
        kind: Kind,
        regime: ArrayLike = Regime.UNKNOWN,
        details: Details | None = None,
    ) -> "Result":
        """A result in which a failure cannot pass for a number."""
        finite = jnp.isfinite(speed) & jnp.isfinite(error)
        code = first_failure((jnp.not_equal(code, Status.OK), code), (~finite, Status.NOT_FINITE))
        ok = code == Status.OK
        # A factor, unlike `where`, also makes the gradient of a failed point NaN.
        blank = jnp.where(ok, 1.0, jnp.nan)
        return cls(
            speed=jnp.asarray(speed, dtype=float) * blank,
            error=jax.lax.stop_gradient(jnp.asarray(error, dtype=float)) * blank,
            code=code,
            regime_code=jnp.where(ok, regime, Regime.UNKNOWN).astype(jnp.int32),
            details=Details() if details is None else details,
            kind=kind,
        )

    @classmethod
    def not_applicable(cls, kind: Kind) -> "Result":
        return cls.of(jnp.nan, jnp.nan, Status.NOT_APPLICABLE, kind)

    @property
    def regime(self) -> Any:
        """`"pulled"`, `"pushed"`, `"degenerate"`, `"bistable"`, `"stefan"` or `"unknown"`."""
        return Regime.labels(self.regime_code)

    def unless(self, voided: ArrayLike, status: ArrayLike) -> "Result":
        """This result, or a failure with that status where it is `voided`."""
        code = jnp.where(voided, status, self.code)
        return Result.of(self.speed, self.error, code, self.kind, self.regime_code, self.details)

    def __repr__(self) -> str:
        fields = self.speed, self.error, self.code, self.regime_code
        if not all(isinstance(x, np.ndarray | np.generic | jax.Array) for x in fields) or any(
            isinstance(x, jax.core.Tracer) for x in fields
        ):
            return eqx.tree_pformat(self)
        speed, error = _written(self.speed, ".10g"), _written(self.error, ".1e")
        status, regime = _written(self.status, ""), _written(self.regime, "")
        return f"speed {speed} ± {error}, kind: {self.kind}, status: {status}, regime: {regime}"


def _written(values: Any, style: str) -> str:
    """One value, or the ends of a batch."""
    formatter: Any = {"all": lambda value: format(value, style)}
    return np.array2string(np.asarray(values), threshold=_LONGEST_SHOWN, formatter=formatter)
