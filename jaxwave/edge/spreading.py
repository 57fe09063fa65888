"""The linear spreading speed of a system, from its dispersion relation at the state ahead.

A mode e^(−λx) grows at the leading eigenvalue σ(λ) of λ²D − λA + F′, and so travels at σ(λ) / λ.
The least such speed is c_L (Weinberger, Lewis and Li, J. Math. Biol. 45, 183, 2002). Only species
that feed each other count: one that is only consumed, or only produced, has no say.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxwave.model.system import Matrix, System
from jaxwave.numerics.linear import perron_root, relative_growth
from jaxwave.numerics.roots import Bracket, bisect
from jaxwave.numerics.types import Flag, Scalar

# The search for λ spans this much of its logarithm, either side of √(growth / D), to rounding.
_REACH, _HALVINGS = 20.0, 40
# Of the rates in its block: a growth rate below this is rounding, as at a conserved sum.
_NEUTRAL = 1e-10
# Far below any scale of a model, while its cube is still a normal float.
_ALMOST_ZERO = 1e-100


class Linearisation(NamedTuple):
    """D, A and F′ at the state ahead."""

    diffusion: Matrix
    advection: Matrix
    jacobian: Matrix

    @classmethod
    def of(cls, system: System) -> "Linearisation":
        ahead = system.ahead
        # A term such as exp(−1/u) has its slope only as a limit.
        at, near = (jax.jacfwd(system.reaction)(ahead + nudge) for nudge in (0.0, _ALMOST_ZERO))
        jacobian = jnp.where(jnp.isnan(at), near, at)
        return cls(system.diffusion(ahead), system.advection(ahead), jacobian)

    def groups(self) -> Bool[Array, "species species"]:
        """Whether two species feed each other, directly or through others."""
        size = len(self.jacobian)
        feeds = jnp.any(jnp.stack(self) != 0, axis=0) | jnp.eye(size, dtype=bool)
        for _ in range((size - 1).bit_length()):
            feeds = jnp.any(feeds[:, :, None] & feeds, axis=1)
        return feeds & feeds.T

    def growth(self, decay: Scalar, group: Bool[Array, " species"]) -> Scalar:
        """σ(λ) of one group, if it is cooperative."""
        matrix = decay**2 * self.diffusion - decay * self.advection + self.jacobian
        return perron_root(matrix, group)


class Spreading(NamedTuple):
    """The fastest group of `invaders`, with its linear `speed` and the `decay` rate λ of its tail.

    It `grows` if it can move and the state ahead is unstable to it. The rest holds only if it is
    `cooperative`: no invader hinders another. `speed` is differentiable.
    """

    linearisation: Linearisation
    invaders: Bool[Array, " species"]
    grows: Flag
    cooperative: Flag
    decay: Scalar
    speed: Scalar

    def speed_at(self, decay: Scalar) -> Scalar:
        """σ(λ) / λ."""
        return self.linearisation.growth(decay, self.invaders) / decay

    def steep_decay(self, speed: Scalar) -> Scalar:
        """The greater of the two λ that travel at a speed above c_L."""
        low = jnp.log(self.decay)
        bracket = Bracket(low, low + _REACH)
        found = bisect(lambda x: self.speed_at(jnp.exp(x)) > speed, bracket, _HALVINGS)
        return jnp.exp(found.middle)


@jax.jit
def spreading(system: System) -> Spreading:
    linear = Linearisation.of(system)
    fixed: Linearisation = jax.lax.stop_gradient(linear)

    def slowest(group: Array) -> tuple[Flag, Flag, Scalar, Scalar]:
        within = group[:, None] & group
        rate = jnp.max(jnp.where(within, jnp.abs(fixed.jacobian), 0))
        diffusivity = jnp.max(jnp.where(within, fixed.diffusion, 0))
        between = within & ~jnp.eye(len(group), dtype=bool)
        hinders = (fixed.jacobian < 0) | (fixed.diffusion != 0) | (fixed.advection > 0)

        def speed(log_decay: Scalar) -> Scalar:
            return fixed.growth(jnp.exp(log_decay), group) * jnp.exp(-log_decay)

        def rising(log_decay: Scalar) -> Flag:
            return jax.jvp(speed, (log_decay,), (jnp.ones(()),))[1] > 0

        middle = jnp.log(rate / diffusivity) / 2
        log_decay = bisect(rising, Bracket(middle - _REACH, middle + _REACH), _HALVINGS).middle
        grows = fixed.growth(jnp.zeros(()), group) > _NEUTRAL * rate
        cooperative = ~jnp.any(between & hinders)
        block = jnp.where(within, fixed.jacobian, 0.0)
        grows = jnp.where(cooperative, grows, relative_growth(block) > _NEUTRAL)
        return grows, cooperative, jnp.exp(log_decay), speed(log_decay)

    groups = fixed.groups()
    grows, cooperative, decays, speeds = jax.vmap(slowest)(groups)
    sound = jnp.all(cooperative | ~grows)
    # A group that cannot move has no linear speed.
    grows &= jnp.isfinite(speeds)
    best = jnp.argmax(jnp.where(grows, speeds, -jnp.inf))
    # λ is a minimiser, so it may stay fixed in the derivative.
    speed = linear.growth(decays[best], groups[best]) / decays[best]
    return Spreading(linear, groups[best], jnp.any(grows), sound, decays[best], speed)
