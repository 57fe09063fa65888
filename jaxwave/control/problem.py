"""The control problem on its segments in x, and a test function's weights there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.control.ends import End, end_of
from jaxwave.control.features import Features
from jaxwave.control.hamiltonian import Site
from jaxwave.control.scaled import END, Scales
from jaxwave.edge.coordinate import AHEAD
from jaxwave.model.equation import Equation
from jaxwave.numerics.quadrature import AtNodes, Edges, PerPanel
from jaxwave.numerics.two_point import GAUSS

# Even where the residents change, and growing geometrically into the two tails.
_EDGES = np.concatenate(
    [
        [AHEAD, -130, -87, -60, -43, -32, -25, -20.5, -17.5, -15.5, -14, -12.8, -11.8, -10.9],
        np.linspace(-10, 4.4, 25),
        [5.2, 6.2, 7.5, 9, 11, 13.5, 16.5, END],
    ]
)
# Each segment is cut into this many where the control can have a corner that no edge follows:
# with taxis, or with a switch that may move with the residents.
_PARTS_FOR_CORNERS = 4


class Weights(NamedTuple):
    """log μ and log n, at the nodes and at the edges. The largest μ is 1."""

    ahead: AtNodes
    behind: AtNodes
    ahead_at_edges: Edges
    behind_at_edges: Edges

    @property
    def total(self) -> AtNodes:
        """μ n, which is in proportion to φ s²."""
        return jnp.exp(self.ahead + self.behind)


class Problem(NamedTuple):
    equation: Equation
    end: End
    scales: Scales
    features: Features
    edges: Edges

    @classmethod
    def of(cls, equation: Equation, parts: int = 1) -> "Problem":
        """With each segment in `parts`, and edges on the terms' kinks, jumps and spikes too."""
        equation = jax.lax.stop_gradient(equation)
        if equation.has_taxis or (equation.has_switches and equation.resident_count):
            parts = _PARTS_FOR_CORNERS
        places = np.arange((len(_EDGES) - 1) * parts + 1) / parts
        edges = jnp.asarray(np.interp(places, np.arange(len(_EDGES)), _EDGES))
        scales = Scales.of(equation)
        features = Features.of(equation, scales.sizes)
        if len(features.edges):
            edges = jnp.sort(jnp.append(edges, features.edges))
        return cls(equation, end_of(equation), scales, features, edges)

    def moved_to(self, equation: Equation) -> "Problem":
        """The problem at nearby parameters, on the same segments."""
        return self._replace(equation=equation, end=end_of(equation))

    @property
    def widths(self) -> PerPanel:
        return jnp.diff(self.edges)

    @property
    def nodes(self) -> AtNodes:
        return GAUSS.nodes(self.edges)

    @property
    def measure(self) -> AtNodes:
        return self.widths[:, None] * GAUSS.weights

    def weights(self, rates: AtNodes) -> Weights:
        u = jax.nn.sigmoid(self.nodes)
        slopes = jnp.stack([(2 - rates) * (1 - u), -(2 + rates) * u])
        nodes, edges = jax.vmap(GAUSS.running, (0, None))(slopes, self.widths)
        top = jax.lax.stop_gradient(jnp.max(edges[0]))
        return Weights(nodes[0] - top, nodes[1], edges[0] - top, edges[1])

    def sites(self, rates: AtNodes, weights: Weights) -> Site:
        return Site(self.nodes, rates, jnp.exp(weights.ahead))
