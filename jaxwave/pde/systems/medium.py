"""A system as the simulation sees it: in deviations from the state ahead, with its scales."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxwave.edge.spreading import Spreading
from jaxwave.model.kinetics import Kinetics
from jaxwave.model.system import Matrix, State, System
from jaxwave.numerics.types import Flag, Integer, Scalar

# Of its size: terms see no less of a density, so that exp(−1/u) and u^m have derivatives.
_FLOOR = 1e-100
# Of a value ahead: a smaller deviation reacts linearly, since rounding would cut its tail off.
_LINEAR = 1e-8
# Of its size: a species whose history dips no further below 0 is a density.
_ROUNDING = 1e-6
# Of the natural speed: a slower front is held to an absolute tolerance.
_SLOW = 0.01
# Euler steps of 2^−20 of the fastest time, doubled 34 times, span 16,384 such times.
_EULER_STEP, _SQUARINGS = 2.0**-20, 34
# Over that span a neutral mode grows at most linearly, and so by less than this.
_UNSTABLE = 1e6


class Medium(eqx.Module):
    """The terms as functions of U − U_ahead.

    The front is where the `leader` has risen, and `start` is the deviation behind it at first.
    `sizes`, `length` and `rate` are rough scales. The `pulling` species may grow ahead of the
    front, and the `densities` are never negative.
    """

    system: System
    leader: Integer
    start: State
    sizes: State
    length: Scalar
    rate: Scalar
    pulling: Bool[Array, " species"]
    densities: Bool[Array, " species"]

    @classmethod
    def of(cls, system: System, linear: Spreading, guess: Kinetics) -> "Medium":
        ahead, leader = system.ahead, guess.leader
        start = guess.states[0] - ahead
        path = ahead + jnp.linspace(0.05, 1, 8)[:, None] * start
        own = jnp.max(jax.vmap(lambda state: jnp.diagonal(system.diffusion(state)))(path), axis=0)
        length = jnp.sqrt(jnp.where(own[leader] > 0, own[leader], jnp.max(own)) / guess.rate)
        may_pull = linear.grows | ~linear.cooperative
        pulling = may_pull & (linear.invaders | (jnp.arange(system.size) == leader))
        densities = (ahead >= 0) & jnp.all(guess.states >= -_ROUNDING * guess.sizes, axis=0)
        return cls(system, leader, start, guess.sizes, length, guess.rate, pulling, densities)

    def state(self, deviation: State) -> State:
        state = self.system.ahead + deviation
        return jnp.where(self.densities, jnp.maximum(state, _FLOOR * self.sizes), state)

    def diffusion(self, deviation: State) -> Matrix:
        """An overshoot on a coarse mesh must not make a species diffuse backwards."""
        matrix = self.system.diffusion(self.state(deviation))
        return jnp.where(jnp.eye(len(matrix), dtype=bool), jnp.maximum(matrix, 0), matrix)

    def advection(self, deviation: State) -> Matrix:
        return self.system.advection(self.state(deviation))

    def reaction(self, deviation: State) -> State:
        small = jnp.abs(deviation) < _LINEAR * jnp.abs(self.system.ahead) + _FLOOR * self.sizes
        rates = self.system.reaction(self.state(jnp.where(small, 0.0, deviation)))
        origin, rest = self.state(jnp.zeros_like(deviation)), jnp.where(small, deviation, 0.0)
        linear = jax.jvp(self.system.reaction, (origin,), (rest,))[1]
        return jnp.where(jnp.all(small), 0.0, rates) + linear

    def speed_scale(self, speed: Scalar) -> Scalar:
        """What a relative tolerance is relative to."""
        return jnp.maximum(jnp.abs(speed), _SLOW * self.length * self.rate)

    def is_stable(self, deviation: State) -> Flag:
        """Whether exp(F′t) stays bounded at this state, by scaling and squaring."""
        jacobian = jax.jacfwd(self.system.reaction)(self.state(deviation))
        jacobian = jacobian * self.sizes / self.sizes[:, None]
        fastest = jnp.maximum(jnp.max(jnp.abs(jacobian)), self.rate)
        step = jnp.eye(len(jacobian)) + _EULER_STEP * jacobian / fastest
        power = jax.lax.fori_loop(0, _SQUARINGS, lambda _, p: jnp.sum(p[:, :, None] * p, 1), step)
        return jnp.max(jnp.abs(power)) < _UNSTABLE
