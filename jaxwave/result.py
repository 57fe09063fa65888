"""What every method returns."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxwave.status import Regime, Status, first_failure

__all__ = ["Details", "Kind", "Regime", "Result", "Status", "first_failure"]

Kind = Literal["value", "lower bound", "upper bound", "estimate"]


class Outcome(eqx.Module):
    """Anything that has a status."""

    code: eqx.AbstractVar[jax.Array]

    @property
    def ok(self) -> jax.Array:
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
    """A speed with its absolute numerical error. Both are NaN unless the status is ok.

    `status` and `regime` are words, so inside `jit` use `ok`. `details` holds what the
    method found on the way.
    """

    speed: jax.Array
    error: jax.Array
    code: jax.Array
    regime_code: jax.Array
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
        **loose: Any,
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
            details=loose or (Details() if details is None else details),
            kind=kind,
        )

    @classmethod
    def not_applicable(cls, kind: Kind) -> "Result":
        return cls.of(jnp.nan, jnp.nan, Status.NOT_APPLICABLE, kind)

    @property
    def regime(self) -> Any:
        """`"pulled"`, `"pushed"`, `"degenerate"`, `"bistable"`, `"stefan"` or `"unknown"`."""
        return Regime.labels(self.regime_code)
