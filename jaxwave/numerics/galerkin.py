"""Piecewise polynomials that may jump between cells, and their one-sided derivatives.

These are the pieces of the nodal discontinuous Galerkin method (Hesthaven and Warburton, 2008).
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

Values = Float[Array, "cells nodes fields"]
Traces = Float[Array, "cells fields"]


class Element(NamedTuple):
    """Gauss nodes on (0, 1). The other entries act on values at those nodes."""

    nodes: np.ndarray
    weights: np.ndarray
    derivative: np.ndarray
    left: np.ndarray
    right: np.ndarray
    coefficients: np.ndarray


@cache
def element(count: int) -> Element:
    points, weights = legendre.leggauss(count)
    coefficients = np.linalg.inv(legendre.legvander(points, count - 1))
    derivative = 2 * legendre.legval(points, legendre.legder(coefficients)).T
    left, right = legendre.legvander(np.array([-1.0, 1.0]), count - 1) @ coefficients
    powers = np.linalg.inv(np.vander(points))
    return Element((points + 1) / 2, weights / 2, derivative, left, right, powers)


class Piecewise(NamedTuple):
    """Several fields, by their values at the Gauss nodes of each cell."""

    edges: Float[Array, " cells+1"]
    values: Values

    @property
    def element(self) -> Element:
        return element(self.values.shape[1])

    @property
    def widths(self) -> Float[Array, " cells"]:
        return jnp.diff(self.edges)

    @property
    def nodes(self) -> Float[Array, "cells nodes"]:
        return nodes_of(self.edges, self.values.shape[1])

    @property
    def left(self) -> Traces:
        """The value at each cell's left end, from inside it."""
        return _apply(self.element.left[None], self.values)[:, 0]

    @property
    def right(self) -> Traces:
        return _apply(self.element.right[None], self.values)[:, 0]

    def slope(self) -> Values:
        """The derivative within each cell."""
        return _apply(self.element.derivative, self.values) / self.widths[:, None, None]

    def forward_slope(self, beyond: Float[Array, " fields"]) -> Values:
        """The derivative, with the jump to the next cell, or to the value `beyond` the last."""
        jumps = jnp.vstack([self.left[1:], beyond]) - self.right
        return self.slope() + self._lifted(self.element.right, jumps)

    def backward_slope(self, before: Float[Array, " fields"]) -> Values:
        """The derivative, with the jump from the previous cell, or from the value `before` all."""
        jumps = self.left - jnp.vstack([before, self.right[:-1]])
        return self.slope() + self._lifted(self.element.left, jumps)

    def __call__(self, x: Float[Array, "*places"]) -> Float[Array, "*places fields"]:
        """The fields at any places. They are constant beyond the ends."""
        cell = jnp.sum(x[..., None] >= self.edges[1:-1], axis=-1)
        local = jnp.clip(2 * (x - self.edges[cell]) / self.widths[cell] - 1, -1, 1)
        powers = _apply(self.element.coefficients, self.values)[cell]
        return jnp.polyval(jnp.moveaxis(powers, -2, 0), local[..., None])

    def _lifted(self, end: np.ndarray, jumps: Traces) -> Values:
        return (end / self.element.weights)[:, None] * (jumps / self.widths[:, None])[:, None]


def nodes_of(edges: Float[Array, " cells+1"], count: int) -> Float[Array, "cells nodes"]:
    return edges[:-1, None] + jnp.diff(edges)[:, None] * element(count).nodes


def _apply(matrix: np.ndarray, values: Values) -> Values:
    """A matrix on the nodes of every cell, written out so that it fuses."""
    parts = (matrix[:, node, None] * values[:, node, None] for node in range(1, values.shape[1]))
    return sum(parts, matrix[:, 0, None] * values[:, 0, None])
