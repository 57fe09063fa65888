"""The segments in x, the implicit step across one, and a test function's weights on them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from jaxwave.control.hamiltonian import Site
from jaxwave.control.scaled import END, START
from jaxwave.model.equation import Equation
from jaxwave.numerics.quadrature import Rule, logit

STAGES = 4
GAUSS = Rule.through(legendre.leggauss(STAGES)[0])
# Values at the nodes, times this, give the coefficients of powers of the position in a segment.
POWERS = np.linalg.inv(np.vander(GAUSS.points, increasing=True)).T

# The step is discontinuous Galerkin: of order 7, and it damps stiff residents completely.
#     STEP @ values − ENTRY · (value in) = width · slopes,    value out = EXIT @ values
# Its adjoint, which carries the co-state backwards, is its mirror image.
EXIT = POWERS.sum(axis=1)
ENTRY = POWERS[:, 0] / GAUSS.weights
STEP = np.vander(GAUSS.points, STAGES - 1, increasing=True) @ (
    POWERS[:, 1:] * np.arange(1, STAGES)
).T + np.outer(ENTRY, POWERS[:, 0])

_EDGES = np.concatenate(
    [
        [START, -130, -87, -60, -43, -32, -25, -20.5, -17.5, -15.5, -14, -12.8, -11.8, -10.9],
        np.linspace(-10, 4.4, 25),
        [5.2, 6.2, 7.5, 9, 11, 13.5, 16.5, END],
    ]
)


class Mesh(NamedTuple):
    edges: jax.Array

    @property
    def widths(self) -> jax.Array:
        return jnp.diff(self.edges)

    @property
    def nodes(self) -> jax.Array:
        """A row for each segment."""
        return GAUSS.nodes(self.edges)

    @property
    def measure(self) -> jax.Array:
        return self.widths[:, None] * GAUSS.weights

    def running(self, values: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The integral from the start to each node, and to each edge."""
        totals = jnp.append(0.0, jnp.cumsum(self.widths * (values @ GAUSS.weights)))
        return totals[:-1, None] + self.widths[:, None] * (values @ GAUSS.running_weights), totals


class Weights(NamedTuple):
    """log μ and log n, at the nodes and at the edges. The largest μ is 1."""

    ahead: jax.Array
    behind: jax.Array
    ahead_at_edges: jax.Array
    behind_at_edges: jax.Array


def mesh_for(equation: Equation, parts: int) -> Mesh:
    """Each segment in `parts`, and ending at the kinks and jumps of the terms too."""
    places = np.arange((len(_EDGES) - 1) * parts + 1) / parts
    edges = jnp.asarray(np.interp(places, np.arange(len(_EDGES)), _EDGES))
    if not equation.has_switches:
        return Mesh(edges)
    switches = jnp.clip(logit(equation.breakpoints()), START, END)
    return Mesh(jnp.sort(jnp.concatenate([edges, switches])))


def weights_of(mesh: Mesh, rates: jax.Array) -> Weights:
    u = jax.nn.sigmoid(mesh.nodes)
    nodes, edges = jax.vmap(mesh.running)(jnp.stack([(2 - rates) * (1 - u), -(2 + rates) * u]))
    top = jax.lax.stop_gradient(jnp.max(edges[0]))
    return Weights(nodes[0] - top, nodes[1], edges[0] - top, edges[1])


def sites_of(mesh: Mesh, rates: jax.Array, weights: Weights) -> Site:
    return Site(mesh.nodes, rates, jnp.exp(weights.ahead))
