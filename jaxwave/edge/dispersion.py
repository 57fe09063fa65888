"""The linearised leading edge, where residents may turn into motile cells.

On a mode u ∝ e^−λz, write r = Dλ for the flux per density and s = c r. The residents then differ
from their far field by y u, with y = (s − B)⁻¹ b, and

    r² = s − k − a·y        k = D f_u,  a = D f_w,  b = D g_u,  B = D g_w
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.model.equation import Equation
from jaxwave.numerics.linear import solve_small

_HALVINGS = 64
_DECADES = 14


class Mode(NamedTuple):
    """r, y, and the derivative of y in r at a fixed speed."""

    slope: jax.Array
    residents: jax.Array
    response: jax.Array

    def residents_at(self, slope: jax.Array) -> jax.Array:
        """y where p / u = `slope`. It is exact on the orbits u ∝ ζ e^−ζ at c_L."""
        return self.residents + self.response * (slope - self.slope)


class Dispersion(NamedTuple):
    own: jax.Array
    from_residents: jax.Array
    to_residents: jax.Array
    among_residents: jax.Array

    @classmethod
    def of(cls, equation: Equation) -> "Dispersion":
        def rates(state: jax.Array) -> jax.Array:
            u, w = state[0], state[1:]
            return jnp.stack([equation.reaction(u, w), *equation.resident_rates(u, w)])

        ahead = equation.far_field
        matrix = equation.diffusion(0.0, ahead) * jax.jacfwd(rates)(jnp.append(0.0, ahead))
        return cls(matrix[0, 0], matrix[0, 1:], matrix[1:, 0], matrix[1:, 1:])

    def residents(self, s: jax.Array) -> jax.Array:
        """y."""
        matrix = s * jnp.eye(len(self.to_residents)) - self.among_residents
        if len(matrix) == 1:
            return self.to_residents / matrix[0]
        return solve_small(matrix, self.to_residents)

    def square(self, s: jax.Array) -> jax.Array:
        """r²."""
        return s - self.own - self.from_residents @ self.residents(s)

    def slowest(self) -> tuple[jax.Array, jax.Array]:
        """s on the slowest mode, and c_L² / 4. If no mode grows, the second is −r² at s = 0.

        Only the second has a derivative. It is NaN if the residents' own growth sets the limit.
        """
        fixed = jax.lax.stop_gradient(self)
        loop = jnp.sum(jnp.abs(fixed.from_residents * fixed.to_residents))
        size = jnp.abs(fixed.own) + jnp.sum(jnp.abs(fixed.among_residents)) + jnp.sqrt(loop)
        size = jnp.where(size > 0, size, 1e-100)
        pole, least = jnp.max(jnp.diagonal(fixed.among_residents)), size * 10.0**-_DECADES

        def steepness(s: jax.Array) -> jax.Array:
            square, slope = jax.jvp(fixed.square, (s,), (s,))
            return 2 - slope / jnp.where(square > 0, square, jnp.nan)

        def halve(_: jax.Array, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            middle = jnp.sqrt(ends[0]) * jnp.sqrt(ends[1])
            steep = (middle > pole) & (steepness(middle) > 0)
            return jnp.where(steep, ends[0], middle), jnp.where(steep, middle, ends[1])

        _, s = jax.lax.fori_loop(0, _HALVINGS, halve, (least, 10 * size))
        square = self.square(s)
        growth = jnp.where(steepness(s) < 1e-6, s**2 / (4 * square), jnp.nan)
        return s, jnp.where(s > 2 * least, growth, -square)


def linear_growth(equation: Equation) -> jax.Array:
    """c_L² / 4 if there is a linear speed; otherwise 0, or negative for a stable far field."""
    return Dispersion.of(equation).slowest()[1] if equation.may_feed else equation.edge_growth()


def steep_mode(equation: Equation, growth: jax.Array, unknown: jax.Array) -> tuple[jax.Array, Mode]:
    """c and the mode on the steep branch. Without feeding, c is √(4 `growth` + `unknown`²)."""
    edge = Dispersion.of(equation)
    plain = jnp.sqrt(4 * growth + unknown**2)
    s = edge.slowest()[0] * plain * (plain + unknown) / (4 * growth)
    slope = jnp.sqrt(edge.square(s))
    return s / slope, Mode(slope, *jax.jvp(edge.residents, (s,), (s / slope,)))
