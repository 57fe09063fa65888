"""A model at one set of parameters, as solvers see it."""

from functools import lru_cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.model.terms import Residents, Term, Terms
from jaxwave.numerics.linear import solve_small

_RELAXATION_STEPS = 48
_SWITCH_NODES = np.concatenate(
    [np.logspace(-30, -2, 29), np.linspace(0.02, 0.98, 97), 1 - np.logspace(-2, -12, 11)]
)
_CROSSINGS_PER_SWITCH = 2


class Equation(eqx.Module):
    """Scalar terms in the density u / rear, so that every front joins u = 1 to u = 0.

    Space and time keep the user's units. `w` is a tuple or a 1-D array of the residents.
    """

    parameters: dict[str, jax.Array]
    terms: Terms = eqx.field(static=True)
    dtype: Any = eqx.field(static=True, default=jnp.float64)

    @property
    def resident_count(self) -> int:
        return len(self.terms.resident_names)

    @property
    def has_taxis(self) -> bool:
        return bool(self.terms.taxis)

    @property
    def has_stefan(self) -> bool:
        return self.terms.stefan is not None

    @property
    def has_switches(self) -> bool:
        """Whether a term has a step or other comparison, min, max, abs or sign."""
        return any(term.has_switches for term in self.terms)

    @property
    def may_feed(self) -> bool:
        """Whether residents can turn into motile cells where there are none: f(0, w) ≠ 0."""
        return self.resident_count > 0 and _feeds(self.terms.reaction)

    def feeds(self) -> jax.Array:
        """Whether they do at these parameters."""
        return jnp.asarray(self.may_feed)

    @property
    def rear(self) -> jax.Array:
        """The rear density in the user's units."""
        return self._cast(self.terms.rear(self.parameters))

    @property
    def far_field(self) -> jax.Array:
        return self._cast([term(self.parameters) for term in self.terms.far_field])

    @property
    def stefan(self) -> jax.Array:
        """κ of the rescaled density: the boundary moves at −κ D u_x."""
        assert self.terms.stefan is not None
        return self._cast(self.terms.stefan(self.parameters)) * self.rear

    def diffusion(self, u: Any, w: Residents = ()) -> jax.Array:
        return self._evaluate(self.terms.diffusion, u, w)

    def reaction(self, u: Any, w: Residents = ()) -> jax.Array:
        return self._evaluate(self.terms.reaction, u, w) / self.rear

    def resident_rates(self, u: Any, w: Residents = ()) -> tuple[jax.Array, ...]:
        return tuple(self._evaluate(term, u, w) for term in self.terms.resident_rates)

    def taxis(self, u: Any, w: Residents = ()) -> tuple[jax.Array, ...]:
        """χ for each resident; zeros without taxis."""
        if not self.has_taxis:
            return (self._cast(0.0),) * self.resident_count
        return tuple(self._evaluate(term, u, w) / self.rear for term in self.terms.taxis)

    def astype(self, dtype: Any) -> "Equation":
        parameters = {name: jnp.asarray(value, dtype) for name, value in self.parameters.items()}
        return Equation(parameters, self.terms, dtype)

    @jax.jit
    def edge_growth(self) -> jax.Array:
        """k = h'(0) for h = D f at the far field; infinite where h / u is unbounded."""
        ahead = self.far_field

        def slope(u: jax.Array) -> jax.Array:
            return jax.jvp(
                lambda u: self.diffusion(u, ahead) * self.reaction(u, ahead), (u,), (1.0 + 0 * u,)
            )[1]

        # Limits such as that of √u·√u, and divergence, show only away from u = 0 itself.
        near, nearer = jax.vmap(slope)(jnp.array([1e-50, 1e-100]))
        steady = jnp.abs(near - nearer) < 1e-13 * jnp.abs(nearer)
        vanishing = jnp.abs(nearer) <= 1e-20 * jnp.abs(near)
        exact = slope(jnp.where(steady | vanishing, 1e-100, 0.0))
        diverging = (jnp.abs(nearer) > 1.01 * jnp.abs(near)) & ~(jnp.abs(exact) >= jnp.abs(nearer))
        growth = jnp.where(vanishing, exact - jax.lax.stop_gradient(exact), exact)
        return jnp.where(diverging, jnp.where(nearer > 0, jnp.inf, -jnp.inf), growth)

    @jax.jit
    def rear_residents(self) -> jax.Array:
        """Where the residents settle from the far field under u = 1."""
        start = self.far_field
        if not self.resident_count:
            return start

        def rates(w: jax.Array) -> jax.Array:
            return jnp.stack(self.resident_rates(1.0, w))

        size = jnp.max(jnp.abs(start))
        pace = jnp.max(jnp.abs(jax.jacfwd(rates)(start)))
        pace += jnp.max(jnp.abs(rates(start))) / jnp.where(size > 0, size, 1.0)
        pace = jax.lax.stop_gradient(jnp.where(pace > 0, pace, 1.0))

        def relax(step: jax.Array, w: jax.Array) -> jax.Array:
            # Implicit Euler with doubling steps, held short while w is still growing.
            jacobian = jax.jacfwd(rates)(w)
            damping = pace * jnp.maximum(4 * 0.5**step, 1e-8)
            damping = jnp.maximum(damping, 2 * jnp.max(jnp.diagonal(jacobian)))
            matrix = damping * jnp.eye(len(w)) - jacobian
            return w + (rates(w) / matrix[0] if len(w) == 1 else solve_small(matrix, rates(w)))

        return jax.lax.fori_loop(0, _RELAXATION_STEPS, relax, start)

    def scales(self) -> tuple[jax.Array, jax.Array]:
        """A typical diffusivity and rate: the largest D and |f| / u between the two states."""
        ahead, behind = self.far_field, self.rear_residents()

        def sample(u: jax.Array) -> tuple[jax.Array, jax.Array]:
            w = ahead + u * (behind - ahead)
            return self.diffusion(u, w), jnp.abs(self.reaction(u, w)) / u

        diffusivity, rate = jax.vmap(sample)(jnp.linspace(0.01, 0.99, 24))
        return jnp.max(diffusivity), jnp.max(rate)

    def breakpoints(self) -> jax.Array:
        """Sorted densities of the kinks and jumps of the terms at the far field, padded with 1.

        Each switch shows its first and last change of sign. They have first derivatives.
        """
        if not self.has_switches:
            return jnp.zeros(0)
        fixed = jax.lax.stop_gradient(self)

        def signs(u: jax.Array) -> jax.Array:
            return fixed._switches(u) > 0

        nodes = jnp.asarray(_SWITCH_NODES)
        table = jax.vmap(signs)(nodes)
        changes = table[1:] != table[:-1]
        first = jnp.argmax(changes, axis=0)
        last = len(changes) - 1 - jnp.argmax(changes[::-1], axis=0)
        present = jnp.concatenate([changes.any(axis=0), changes.any(axis=0) & (last > first)])
        cell = jnp.concatenate([first, last])
        switch = jnp.tile(jnp.arange(table.shape[1]), _CROSSINGS_PER_SWITCH)

        def halve(_: jax.Array, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            middle = (ends[0] + ends[1]) / 2
            before = jax.vmap(lambda u, i: signs(u)[i])(middle, switch) == table[cell, switch]
            return jnp.where(before, middle, ends[0]), jnp.where(before, ends[1], middle)

        below, _ = jax.lax.fori_loop(0, 58, halve, (nodes[cell], nodes[cell + 1]))
        # A Newton step of zero length gives each root its implicit derivative.
        level = jax.vmap(lambda u, i: self._switches(u)[i])(below, switch)
        slope = jax.vmap(jax.grad(lambda u, i: fixed._switches(u)[i]))(below, switch)
        shift = (jax.lax.stop_gradient(level) - level) / jnp.where(present & (slope != 0), slope, 1)
        return jnp.sort(jnp.where(present, below + shift, 1.0))

    def switches(self, term: Term, u: Any, w: Residents) -> list[jax.Array]:
        """Scalars that change sign where the term has a kink or a jump."""
        return term.switches(self.parameters, *self._state(u, w)) if term.has_switches else []

    def _switches(self, u: jax.Array) -> jax.Array:
        return jnp.array([s for term in self.terms for s in self.switches(term, u, self.far_field)])

    def _cast(self, value: Any) -> jax.Array:
        return jnp.asarray(value, dtype=self.dtype)

    def _state(self, u: Any, w: Residents) -> list[jax.Array]:
        return [self._cast(u) * self.rear, *(w[i] for i in range(self.resident_count))]

    def _evaluate(self, term: Term, u: Any, w: Residents) -> jax.Array:
        value = self._cast(term(self.parameters, *self._state(u, w)))
        return jnp.broadcast_to(value, jnp.broadcast_shapes(value.shape, jnp.shape(u)))


@lru_cache(maxsize=64)
def _feeds(reaction: Term) -> bool:
    names = reaction.parameter_names()
    random = np.random.default_rng(0)
    with jax.ensure_compile_time_eval():
        for _ in range(8):
            parameters = dict(zip(names, random.lognormal(0, 1, len(names)), strict=True))
            residents = random.lognormal(-1, 1, len(reaction.variables) - 1)
            if abs(reaction(parameters, np.float64(0), *residents)) > 1e-14:
                return True
    return False
