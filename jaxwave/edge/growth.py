"""The growth h / u, with h = D f and any residents held at their far field."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.model.equation import Equation
from jaxwave.numerics.quadrature import AHEAD, density
from jaxwave.result import Regime

_TAIL_SPACING = 20.0
# Terms such as 1 − exp(−u) keep about eleven digits down to here, and none below x = −37.
_TRUSTED = -12.0
_PROBES = np.array([*(AHEAD + _TAIL_SPACING * np.arange(3)), _TRUSTED, _TRUSTED + 1])


def plain_growth(equation: Equation, x: jax.Array) -> jax.Array:
    """h / u at each x = logit(u), just as the model computes it."""
    ahead = equation.far_field

    def at(u: jax.Array) -> jax.Array:
        return equation.diffusion(u, ahead) * (equation.reaction(u, ahead) / u)

    return jnp.vectorize(at)(density(x))


def finite_edge_growth(equation: Equation) -> jax.Array:
    """k = h'(0), or 0 where that is infinite."""
    edge = equation.edge_growth()
    return jnp.where(jnp.isfinite(edge), edge, 0.0)


def proven_regime(equation: Equation, lower_bound: jax.Array) -> jax.Array:
    """The regime, as far as a lower bound on the speed shows it."""
    if equation.has_stefan:
        return jnp.asarray(Regime.STEFAN)
    edge = equation.edge_growth()
    pushed = jnp.where(lower_bound**2 > 4 * edge * (1 + 1e-12), Regime.PUSHED, Regime.UNKNOWN)
    return jnp.where(edge > 0, pushed, jnp.where(edge < 0, Regime.BISTABLE, Regime.DEGENERATE))


class Growth(eqx.Module):
    """h / u on the whole line, where it is `edge` + `excess` · u^`power` near u = 0.

    That form takes over ahead of `start`: at the end of the quadrature, or much earlier if the
    model's terms lose their digits to cancellation. `bend` is how fast the power drifts.
    """

    equation: Equation
    edge: jax.Array
    start: jax.Array
    excess: jax.Array
    power: jax.Array
    bend: jax.Array

    @classmethod
    def of(cls, equation: Equation) -> "Growth":
        edge = finite_edge_growth(equation)
        probes = jnp.asarray(_PROBES)
        values, slopes = jax.jvp(lambda x: plain_growth(equation, x), (probes,), (jnp.ones(5),))
        excess = jnp.where(jnp.abs(values - edge) > 1e-14 * jnp.abs(edge), values - edge, 0.0)
        alike = jnp.sign(excess[1:]) * jnp.sign(excess[:-1]) > 0
        sizes = jnp.log(jnp.abs(jnp.where(excess == 0, 1.0, excess)))
        powers = jnp.where(alike, jnp.diff(sizes) / np.diff(_PROBES), 1.0)
        # Cancellation leaves h / u stuck at a wrong value, while h' still tends to k.
        cancels = (jnp.abs(powers[0]) < 1e-9) & (
            jnp.abs(excess[0] + slopes[0]) < 0.1 * jnp.abs(excess[0])
        )
        return cls(
            equation,
            edge,
            start=jnp.where(cancels, _TRUSTED, AHEAD),
            excess=jnp.where(cancels, excess[3], excess[0]),
            power=jnp.where(cancels, jnp.maximum(powers[3], 0.05), powers[0]),
            bend=jnp.abs(powers[1] - powers[0]) / _TAIL_SPACING,
        )

    def __call__(self, x: jax.Array) -> jax.Array:
        ahead = self.edge + self._excess_at(jnp.minimum(x, self.start))
        return jnp.where(x < self.start, ahead, plain_growth(self.equation, x))

    def tail(self, decay: jax.Array) -> tuple[jax.Array, jax.Array]:
        """∫ (h / u − k) exp(decay · (x − AHEAD)) dx ahead of the quadrature, and its error."""
        excess = self._excess_at(jnp.asarray(AHEAD))
        # An excess that does not die away may be cut off further on, so it must not count.
        excess = jnp.where((excess > 0) & (self.power < 1e-13), 0.0, excess)
        total_decay = jnp.maximum(decay + self.power, 1e-13)
        value = excess / total_decay
        return value, jnp.abs(value) * jnp.minimum(2 * self.bend / total_decay**2, 1.0)

    def uncertainty(self) -> jax.Array:
        """How far off h / u may be where it is extrapolated past cancellation."""
        next_order = jnp.abs(self.excess) * jnp.exp(self.power * _TRUSTED)
        return jnp.where(self.start > AHEAD, next_order, 0.0)

    def _excess_at(self, x: jax.Array) -> jax.Array:
        return self.excess * jnp.exp(self.power * (x - self.start))
