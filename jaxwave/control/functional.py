"""J on an extremal, its derivatives, and the check that the control maximises H."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.control import hamiltonian
from jaxwave.control.extremal import Extremal, Problem, carried
from jaxwave.control.hamiltonian import Setting, Site
from jaxwave.control.mesh import Weights, sites_of, weights_of
from jaxwave.control.scaled import BEYOND, START, Terms, terms_at
from jaxwave.model.equation import Equation


class Path(NamedTuple):
    """An extremal, with all that follows from it at the nodes. `costate` is ω."""

    weights: Weights
    sites: Site
    terms: Terms
    control: jax.Array
    costate: jax.Array
    reward: jax.Array
    velocity: jax.Array

    @property
    def mass(self) -> jax.Array:
        """φ s²."""
        return jnp.exp(self.weights.ahead + self.weights.behind)


def path_of(problem: Problem, extremal: Extremal) -> Path:
    """Derivatives hold the control and ω fixed, as the envelope theorem allows."""
    equation, scales, mesh = problem
    weights = weights_of(mesh, extremal.rates)
    sites, setting = sites_of(mesh, extremal.rates, weights), extremal.setting

    control = extremal.control

    def at(site: Site, w: jax.Array, control: jax.Array) -> tuple[Terms, jax.Array, jax.Array]:
        terms = terms_at(equation, site.x, jnp.maximum(w, scales.floors))
        gain = hamiltonian.reward(terms, setting, site, control)
        return terms, gain, hamiltonian.velocity(terms, setting, control)

    terms, gain, motion = jax.vmap(jax.vmap(at))(sites, extremal.state, control)
    costate = jnp.exp(jax.lax.stop_gradient(weights.behind))[..., None] * extremal.costate
    return Path(weights, sites, terms, control, costate, gain, motion)


def edge_reward(equation: Equation, setting: Setting, rate: jax.Array, x: float) -> jax.Array:
    """L ahead of the mesh, where the residents are at their far field and the co-state is idle."""
    if equation.has_stefan:
        # The boundary term c² φ(0) / 2κ², written as a tail whose weight falls like u².
        return (setting.speed / equation.stefan * jnp.exp(-START)) ** 2
    terms = terms_at(equation, jnp.array(x), equation.far_field)
    site = Site(jnp.array(x), rate, jnp.ones(()))
    control = hamiltonian.best_control(terms, setting, site, jnp.zeros(1))
    return hamiltonian.reward(terms, setting, site, control)


def shares(problem: Problem, rates: jax.Array, weights: Weights) -> tuple[jax.Array, jax.Array]:
    """The factors on integrals over the mesh, and on L ahead of it, that give J / ∫ φ s² dx.

    Ahead, the weight falls like e^((2 − b) x). As b → 2 all of it moves there, and the ratio has
    a finite limit.
    """
    decay, start = 2 - rates[0, 0], jnp.exp(weights.ahead_at_edges[0])
    total = decay * jnp.sum(problem.mesh.measure * jnp.exp(weights.ahead + weights.behind)) + start
    return decay / total, start / total


def gap(problem: Problem, extremal: Extremal) -> jax.Array:
    """J / ∫ φ s² dx, as a Lagrangian: its partial derivatives are the total ones."""
    equation, _, mesh = problem
    path = path_of(problem, extremal)
    inner, outer = shares(problem, extremal.rates, path.weights)
    motion = path.velocity - jax.lax.stop_gradient(path.velocity)
    start = equation.far_field - jax.lax.stop_gradient(equation.far_field)
    integrand = path.mass * path.reward
    integrand += jnp.sum(path.costate * motion, axis=-1)
    total = jnp.sum(mesh.measure * integrand) + jnp.sum(carried(start, extremal)[1][0] * start)
    return inner * total + outer * edge_reward(
        equation, extremal.setting, extremal.rates[0, 0], BEYOND
    )


def gap_and_slopes(problem: Problem, extremal: Extremal) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`gap`, and its derivatives in c and in the rate at each node."""

    def at(speed: jax.Array, rates: jax.Array) -> jax.Array:
        setting = extremal.setting._replace(speed=speed)
        return gap(problem, extremal._replace(setting=setting, rates=rates))

    value, slopes = jax.value_and_grad(at, (0, 1))(extremal.setting.speed, extremal.rates)
    return value, *slopes


def costate_size(problem: Problem, extremal: Extremal) -> jax.Array:
    """∫ |ω·w'| du / ∫ c φ p du: the term that the leading-order rule drops, over one it keeps."""
    path, setting, measure = path_of(problem, extremal), extremal.setting, problem.mesh.measure
    inner, outer = shares(problem, extremal.rates, path.weights)
    multiplier = hamiltonian.flux(path.terms, setting, path.control) + setting.tilt * setting.speed
    kept = inner * jnp.sum(measure * path.mass * multiplier) + outer * multiplier[0, 0]
    dropped = inner * jnp.sum(measure * jnp.abs(jnp.sum(path.costate * path.velocity, axis=-1)))
    return dropped / (setting.speed * kept)


def curvature_in_rates(problem: Problem, extremal: Extremal) -> jax.Array:
    """Roughly ∂²gap / ∂(log b)² at each node, for an optimiser's metric."""
    path, setting = path_of(problem, extremal), extremal.setting
    rates, control = extremal.rates, path.control
    multiplier = hamiltonian.flux(path.terms, setting, control) + setting.tilt * setting.speed
    concavity = 3 * rates - 2 * hamiltonian.incentive(path.terms, setting, path.sites) / control
    inner, outer = shares(problem, rates, path.weights)
    masses = inner * problem.mesh.measure * path.mass
    local = masses.at[0, 0].add(outer) * (rates * multiplier) ** 2 / concavity
    # The residents respond as well as the control. This factor only sets the pace of the ascent.
    return local * (1 + 2.5 * jnp.sqrt(costate_size(problem, extremal)))


def forgone(problem: Problem, extremal: Extremal) -> jax.Array:
    """About how much more of `gap` a control could win where H has no maximum.

    Where A < 0, H grows without limit as Q → 0: the control gains −A for each unit of ∫ dx / Q
    that it lingers, until the residents have changed completely.
    """
    equation, scales, _ = problem
    if not equation.resident_count:
        return jnp.zeros(())
    path = path_of(problem, extremal)

    def gain(site: Site, terms: Terms, w: jax.Array, costate: jax.Array) -> jax.Array:
        excess = -hamiltonian.barrier(terms, extremal.setting, site, costate)
        jacobian = jax.jacfwd(lambda w: terms_at(equation, site.x, w).rates)(w)
        paces = jnp.abs(jnp.diagonal(jacobian)) + jnp.abs(terms.rates) / scales.sizes
        # The residents that make A negative set the time for which it pays to linger.
        blame = (
            jnp.maximum(costate * terms.rates, 0.0) + 1e-12 * jnp.abs(terms.rates) / scales.sizes
        )
        stays = jnp.sum(jnp.where(paces > 0, blame / paces, 0.0)) / jnp.sum(blame)
        stay = jnp.where(jnp.sum(blame) > 0, stays, 1 / jnp.abs(terms.growth))
        return jnp.where(excess > 0, excess * stay * extremal.setting.speed / terms.diffusion, 0.0)

    state = jnp.maximum(extremal.state, scales.floors)
    gains = jax.vmap(jax.vmap(gain))(path.sites, path.terms, state, extremal.costate)
    inner, _ = shares(problem, extremal.rates, path.weights)
    return inner * jnp.max(gains * path.mass)
