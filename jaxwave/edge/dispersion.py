"""The linearised leading edge, where residents may turn into motile cells.

On a mode u ∝ e^−λz, write r = Dλ for the flux per density and s = c r. The residents then differ
from their far field by y u, with y = (s − B)⁻¹ b, and

    r² = s − k − a·y        k = D f_u,  a = D f_w,  b = D g_u,  B = D g_w
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.model.equation import Equation
from jaxwave.numerics.linear import solve_small
from jaxwave.numerics.roots import Bracket, bisect
from jaxwave.numerics.types import Flag, Scalar

# The search for s spans these multiples of the edge's own rates, and halves their logarithm down to
# rounding. Below the first, no mode grows.
_LEAST, _GREATEST, _HALVINGS = 1e-14, 10.0, 64
# The speed is least at a mode whose steepness is this near to 0. Any other has met a pole.
_STATIONARY = 1e-6

Vector = Float[Array, " residents"]


class Mode(NamedTuple):
    """r, y, and the derivative of y in r at a fixed speed."""

    slope: Scalar
    residents: Vector
    response: Vector

    def residents_at(self, slope: Scalar) -> Vector:
        """y where p / u = `slope`. It is exact on the orbits u ∝ ζ e^−ζ at c_L."""
        return self.residents + self.response * (slope - self.slope)


class Dispersion(NamedTuple):
    """k, a, b and B."""

    own: Scalar
    from_residents: Vector
    to_residents: Vector
    among_residents: Float[Array, "residents residents"]

    @classmethod
    def of(cls, equation: Equation) -> "Dispersion":
        def rates(state: Array) -> Array:
            u, w = state[0], state[1:]
            return jnp.stack([equation.reaction(u, w), *equation.resident_rates(u, w)])

        ahead = equation.far_field
        matrix = equation.diffusion(0.0, ahead) * jax.jacfwd(rates)(jnp.append(0.0, ahead))
        return cls(matrix[0, 0], matrix[0, 1:], matrix[1:, 0], matrix[1:, 1:])

    def residents(self, s: Scalar) -> Vector:
        """y."""
        matrix = s * jnp.eye(len(self.to_residents)) - self.among_residents
        return solve_small(matrix, self.to_residents)

    def square(self, s: Scalar) -> Scalar:
        """r²."""
        return s - self.own - self.from_residents @ self.residents(s)

    def slowest(self) -> tuple[Scalar, Scalar]:
        """s on the slowest mode, and c_L² / 4. If no mode grows, the second is −r² at s = 0.

        Only the second has a derivative. It is NaN if the residents' own growth sets the limit.
        """
        fixed = jax.lax.stop_gradient(self)
        loop = jnp.sum(jnp.abs(fixed.from_residents * fixed.to_residents))
        size = jnp.abs(fixed.own) + jnp.sum(jnp.abs(fixed.among_residents)) + jnp.sqrt(loop)
        size = jnp.maximum(size, jnp.finfo(float).tiny ** (1 / 3))
        pole = jnp.max(jnp.diagonal(fixed.among_residents))

        def steepness(s: Scalar) -> Scalar:
            """d log c² / d log s, for c = s / r."""
            square, slope = jax.jvp(fixed.square, (s,), (s,))
            return 2 - slope / jnp.where(square > 0, square, jnp.nan)

        def is_steep(x: Scalar) -> Flag:
            return (size * jnp.exp(x) > pole) & (steepness(size * jnp.exp(x)) > 0)

        ends = Bracket(*jnp.log(jnp.array([_LEAST, _GREATEST])))
        s = size * jnp.exp(bisect(is_steep, ends, _HALVINGS).high)
        square = self.square(s)
        growth = jnp.where(steepness(s) < _STATIONARY, s**2 / (4 * square), jnp.nan)
        return s, jnp.where(s > 2 * _LEAST * size, growth, -square)


def steep_mode(equation: Equation, growth: Scalar, unknown: Scalar) -> tuple[Scalar, Mode]:
    """c and the mode on the steep branch. Without feeding, c is √(4 `growth` + `unknown`²)."""
    edge = Dispersion.of(equation)
    plain = jnp.sqrt(4 * growth + unknown**2)
    s = edge.slowest()[0] * plain * (plain + unknown) / (4 * growth)
    slope = jnp.sqrt(edge.square(s))
    return s / slope, Mode(slope, *jax.jvp(edge.residents, (s,), (s / slope,)))
