"""Composite quadrature in x = logit(u), with running integrals and an error for each panel."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, legendre

# Ahead, u³ is still a normal float. Behind, 1 − u still has three digits.
AHEAD = -200.0
BEHIND = 30.0

# The shift keeps round densities, such as ½, off the edges, where a jump would pass unseen.
_INNER_EDGES = [-130, -85, -56, -37, -24, -16, -11, -7.5, -5, -3.5, -2.2, -1, 0, 1, 2.2, 3.5, 5]
BASE_EDGES = np.array([AHEAD, *(np.array([*_INNER_EDGES, 7.5, 11, 16, 22]) + 1 / 81), BEHIND])


class Rule(NamedTuple):
    """A rule on (0, 1). The matrices act on values at the nodes, from the right."""

    points: np.ndarray
    weights: np.ndarray
    running_weights: np.ndarray
    last_coefficients: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray) -> "Rule":
        """The interpolatory rule on nodes in [−1, 1]."""
        coefficients = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
        integrals = chebyshev.chebint(coefficients, lbnd=-1) / 2
        return cls(
            (points + 1) / 2,
            integrals.sum(axis=0),
            chebyshev.chebval(points, integrals),
            coefficients[-3:].T,
        )

    def nodes(self, edges: jax.Array) -> jax.Array:
        """The nodes between sorted edges, a row for each panel."""
        return edges[..., :-1, None] + jnp.diff(edges)[..., None] * self.points

    def error(self, values: jax.Array, widths: jax.Array) -> jax.Array:
        """Each panel's error, from the part of `values` that the rule barely resolves."""
        return 2 * widths * jnp.sum(jnp.abs(values @ self.last_coefficients), axis=-1)


COARSE = Rule.through(legendre.leggauss(8)[0])
# Nodes on the edges leave no gap in which a jump could hide.
FINE = Rule.through(-np.cos(np.linspace(0, np.pi, 17)))


def density(x: jax.Array) -> jax.Array:
    """u at x = logit(u), to full relative accuracy. 1 − u is `density(-x)`."""
    return 1 / (1 + jnp.exp(-x))


def logit(u: jax.Array) -> jax.Array:
    return jnp.log(u) - jnp.log1p(-u)
