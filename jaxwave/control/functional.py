"""J = ∫ φ s² L dx on an extremal, its derivatives, and the check that the control maximises H."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.control import hamiltonian
from jaxwave.control.extremal import Extremal
from jaxwave.control.hamiltonian import Site
from jaxwave.control.problem import Problem, Weights
from jaxwave.control.scaled import Residents, Terms
from jaxwave.numerics.quadrature import AtNodes
from jaxwave.numerics.two_point import at_edges
from jaxwave.numerics.types import Scalar

# The residents answer a change of the rate as well as the control does, which adds about this
# times √(co-state size) to the curvature. It affects only how fast an ascent converges.
_RESIDENT_RESPONSE = 2.5
# Breaks the tie where no resident makes A negative.
_LEAST_SHARE = 1e-12


class Path(NamedTuple):
    """An extremal, with all that follows from it at the nodes.

    J is divided by ∫ φ s² dx, which keeps it finite as b → 2, where all the weight moves ahead of
    the mesh. `inner` is the factor on integrals over the mesh, and `outer` the share ahead of it.
    """

    problem: Problem
    extremal: Extremal
    weights: Weights
    sites: Site
    terms: Terms
    payoffs: AtNodes
    state_slopes: Float[Array, "panels nodes residents"]
    inner: Scalar
    outer: Scalar

    @classmethod
    def of(cls, problem: Problem, extremal: Extremal) -> "Path":
        setting, rates = extremal.setting, extremal.rates
        weights = problem.weights(rates)
        sites = problem.sites(rates, weights)

        def at(site: Site, w: Residents, control: Scalar) -> tuple[Terms, Scalar, Residents]:
            terms = Terms.at(problem.equation, site.x, jnp.maximum(w, problem.scales.floors))
            payoff = hamiltonian.running_payoff(terms, setting, site, control)
            return terms, payoff, hamiltonian.state_slope(terms, setting, control)

        local = jax.vmap(jax.vmap(at))(sites, extremal.state, extremal.control)
        # Ahead, the weight falls like e^((2 − b) x).
        decay, start = 2 - rates[0, 0], jnp.exp(weights.ahead_at_edges[0])
        total = decay * jnp.sum(problem.measure * weights.total) + start
        return cls(problem, extremal, weights, sites, *local, decay / total, start / total)

    @property
    def costate(self) -> Float[Array, "panels nodes residents"]:
        """ω = n Ω."""
        return (
            jnp.exp(jax.lax.stop_gradient(self.weights.behind))[..., None] * self.extremal.costate
        )

    @property
    def masses(self) -> AtNodes:
        """Each node's share of ∫ φ s² dx. The share ahead goes to the first."""
        return (self.inner * self.problem.measure * self.weights.total).at[0, 0].add(self.outer)

    @property
    def multiplier(self) -> AtNodes:
        """P + θ."""
        setting, control = self.extremal.setting, self.extremal.control
        return hamiltonian.flux(self.terms, setting, control) + setting.tilt * setting.speed

    def payoff(self) -> Scalar:
        """J / ∫ φ s² dx, as a Lagrangian: with the extremal fixed, its derivatives are total."""
        problem, (state, costate, _, setting, rates) = self.problem, self.extremal
        ahead = problem.equation.far_field
        constraint = self.costate * (self.state_slopes - jax.lax.stop_gradient(self.state_slopes))
        start = at_edges(ahead, state, costate)[1][0] * (ahead - jax.lax.stop_gradient(ahead))
        integrand = self.weights.total * self.payoffs + jnp.sum(constraint, axis=-1)
        on_mesh = jnp.sum(problem.measure * integrand) + jnp.sum(start)
        return self.inner * on_mesh + self.outer * problem.end.payoff_ahead(setting, rates[0, 0])[0]

    def costate_size(self) -> Scalar:
        """∫ |ω·w'| du / ∫ c φ p du."""
        priced = jnp.abs(jnp.sum(self.costate * self.state_slopes, axis=-1))
        dropped = self.inner * jnp.sum(self.problem.measure * priced)
        return dropped / (self.extremal.setting.speed * jnp.sum(self.masses * self.multiplier))

    def curvature_in_rates(self) -> AtNodes:
        """Roughly ∂²payoff / ∂(log b)² at each node, for an optimiser's metric."""
        _, _, control, setting, rates = self.extremal
        linear = hamiltonian.linear_coefficient(self.terms, setting, self.sites)
        local = self.masses * (rates * self.multiplier) ** 2 / (3 * rates - 2 * linear / control)
        return local * (1 + _RESIDENT_RESPONSE * jnp.sqrt(self.costate_size()))

    def unclaimed_payoff(self) -> Scalar:
        """About how much more a control could win where H has no maximum.

        Where A < 0, H grows without limit as Q → 0: the control gains −A for each unit of ∫ dx / Q
        that it waits, until the residents that make A negative have changed completely.
        """
        equation, scales, setting = (
            self.problem.equation,
            self.problem.scales,
            self.extremal.setting,
        )
        if not equation.resident_count:
            return jnp.zeros(())

        def gain(site: Site, terms: Terms, w: Residents, costate: Residents) -> Scalar:
            excess = -hamiltonian.pole_coefficient(terms, setting, site, costate)
            jacobian = jax.jacfwd(lambda w: Terms.at(equation, site.x, w).rates)(w)
            changes = jnp.abs(terms.rates) / scales.sizes
            relaxation = jnp.abs(jnp.diagonal(jacobian)) + changes
            shares = jnp.maximum(costate * terms.rates, 0.0) / setting.speed**2
            shares += _LEAST_SHARE * changes
            mean = jnp.sum(jnp.where(relaxation > 0, shares / relaxation, 0.0)) / jnp.sum(shares)
            time = jnp.where(jnp.sum(shares) > 0, mean, 1 / jnp.abs(terms.growth))
            return jnp.where(excess > 0, excess * time * setting.speed / terms.diffusion, 0.0)

        state = jnp.maximum(self.extremal.state, scales.floors)
        gains = jax.vmap(jax.vmap(gain))(self.sites, self.terms, state, self.extremal.costate)
        return self.inner * jnp.max(gains * self.weights.total)


def payoff_and_slopes(problem: Problem, extremal: Extremal) -> tuple[Scalar, Scalar, AtNodes]:
    """The payoff, and its derivatives in c and in the rate at each node."""

    def at(speed: Scalar, rates: AtNodes) -> Scalar:
        setting = extremal.setting._replace(speed=speed)
        return Path.of(problem, extremal._replace(setting=setting, rates=rates)).payoff()

    value, slopes = jax.value_and_grad(at, (0, 1))(extremal.setting.speed, extremal.rates)
    return value, *slopes
