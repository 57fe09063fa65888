"""Where each of several functions of one variable changes sign."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxwave.numerics.roots import Bracket, bisect
from jaxwave.numerics.types import Scalar

# Even in the bulk of (0, 1), and a node in each decade towards its ends.
_NODES = np.concatenate(
    [np.logspace(-30, -2, 29), np.linspace(0.02, 0.98, 97), 1 - np.logspace(-2, -12, 11)]
)
# Enough to close a decade down to rounding.
_HALVINGS = 58

Functions = Callable[[Scalar], Float[Array, " functions"]]


class Crossings(NamedTuple):
    """`places` lie just below the changes of sign, where `found`. `more` marks any left over."""

    places: Float[Array, "count functions"]
    found: Bool[Array, "count functions"]
    more: Bool[Array, " functions"]


def crossings(functions: Functions, count: int) -> Crossings:
    """The first `count` changes of sign of each function on (0, 1), by a scan and bisection.

    Two that fall between neighbouring nodes of the scan are missed.
    """
    nodes = jnp.asarray(_NODES)
    positive = jax.vmap(functions)(nodes) > 0
    passed = jnp.cumsum(positive[1:] != positive[:-1], axis=0)
    ranks = np.arange(count)[:, None]
    cells = jnp.argmax(passed[:, None] > ranks, axis=0)
    below = jnp.take_along_axis(positive, cells, axis=0)
    bracket = bisect(
        lambda x: (each_at_its_own(functions, x) > 0) != below,
        Bracket(nodes[cells], nodes[cells + 1]),
        _HALVINGS,
    )
    return Crossings(bracket.low, passed[-1] > ranks, passed[-1] > count)


def each_at_its_own(
    functions: Functions, places: Float[Array, "*rows functions"]
) -> Float[Array, "*rows functions"]:
    """Function i at the places in column i."""
    columns = np.arange(places.shape[-1])
    return jnp.vectorize(lambda x, column: functions(x)[column])(places, columns)
