"""The kinks, jumps and spikes of the terms, as far as the control problem must know of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxwave.bounds.mesh import spike_edges
from jaxwave.control.scaled import END, Residents, Terms
from jaxwave.edge.coordinate import AHEAD, density, logit
from jaxwave.model.equation import Equation
from jaxwave.model.spikes import features_along, find_spikes
from jaxwave.numerics.types import Flag, Scalar

# In widths from its centre: where a feature is sampled to tell a peak from a step.
_ACROSS = np.array([-12, -6, 0, 6, 12])
# Of its background: a lower peak is rounding.
_LEAST_PEAK = 1e-9


class Features(NamedTuple):
    """`edges` holds x at the features that stay where they are at the far field.

    A spike that moves with the residents can have no edge, so it must be resolved everywhere.
    `widths` is the width of the narrowest such, in u and then in each resident, or None if the
    model's form rules them out. The edges are `complete` if no other spike went unlisted.
    """

    edges: Float[Array, " features"]
    widths: Float[Array, " 1+residents"] | None
    complete: Flag

    @classmethod
    def of(cls, equation: Equation, sizes: Residents) -> "Features":
        spikes = find_spikes(equation)
        edges = jnp.clip(jnp.append(logit(equation.breakpoints()), spike_edges(spikes)), AHEAD, END)
        if not (equation.resident_count and len(spikes.centres)):
            return cls(edges, None, spikes.complete)
        ahead = equation.far_field
        change = equation.rear_residents() - ahead

        def terms(u: Scalar) -> Array:
            return jnp.hstack(Terms.at(equation, logit(u), ahead + u * change))

        centres, widths, _ = features_along(equation, lambda u: (u, ahead + u * change))
        moves = jnp.all(jnp.abs(centres[:, None] - spikes.centres) > widths[:, None], axis=1)
        across = jnp.clip(centres + widths * _ACROSS[:, None], density(AHEAD), density(END))
        # A steep step needs nothing, since no shot can pass it unawares.
        peaks = jnp.any(_is_peak(jax.vmap(jax.vmap(terms))(across)), axis=-1)
        narrowest = jnp.min(jnp.where(moves & peaks, widths, jnp.inf))
        spans = jnp.append(1.0, jnp.where(change != 0, jnp.abs(change), sizes))
        return cls(edges, narrowest * spans, spikes.complete)

    def widths_crossed(self, u_changes: Array, w_changes: Float[Array, "... residents"]) -> Scalar:
        """The longest of these changes, in widths of the narrowest spike that moves."""
        if self.widths is None:
            return jnp.zeros(())
        in_u, in_w = jnp.abs(u_changes) / self.widths[0], jnp.abs(w_changes) / self.widths[1:]
        return jnp.maximum(jnp.max(in_u), jnp.max(in_w))


def _is_peak(values: Float[Array, "across ..."]) -> Bool[Array, "..."]:
    """Whether values at _ACROSS show a peak or a dip, and not a step, on a smooth background."""
    even, odd = (values + values[::-1]) / 2, (values - values[::-1]) / 2
    peak, step = values[2] - (4 * even[1] - even[0]) / 3, odd[1] - odd[0] / 2
    return jnp.abs(peak) > jnp.abs(step) + _LEAST_PEAK * jnp.abs(values[2])
