"""The lower bound from the full co-state system, for the best of the paper's test functions."""

import jax
import jax.numpy as jnp

from jaxwave.control.extremal import Extremal, Problem, follow, uncoupled
from jaxwave.control.functional import gap_and_slopes
from jaxwave.control.search import SURVEY, Gap, best_exponent
from jaxwave.control.verdict import Attempt, best_attempt, conclude
from jaxwave.model.equation import Equation
from jaxwave.result import Result, Status, first_failure


def pontryagin(equation: Equation) -> Result:
    """The highest root c of J(c, φ) = 0 over φ = ((1 − u) / u)^β, or for e^(−κu) if Stefan.

    J is the largest value that the functional takes over all fluxes, with the residents following
    their own equations. It is a lower bound provided that the extremal found is that maximum.
    """
    if equation.may_feed:
        return Result.not_applicable("lower bound")
    problem = Problem.of(equation)

    def rate(function: tuple[jax.Array, Equation], x: jax.Array) -> jax.Array:
        beta, fixed = function
        if equation.has_stefan:
            return fixed.stefan * jax.nn.sigmoid(x) * jax.nn.sigmoid(-x)
        return beta * jnp.ones_like(x)

    def evaluate(
        start: Extremal, speed: jax.Array, beta: jax.Array, level: jax.Array
    ) -> tuple[Gap, Extremal]:
        rates = rate((beta, problem.equation), problem.mesh.nodes)
        tolerance = jnp.where(level == SURVEY, 1e-2, 1e-5)
        extremal, solved = follow(problem, start, speed, rates, tolerance)
        value, by_speed, by_rates = gap_and_slopes(problem, extremal)
        by_exponent = jnp.zeros(()) if equation.has_stefan else jnp.sum(by_rates)
        return Gap(jnp.where(solved, value, jnp.nan), by_speed, by_exponent), extremal

    def attempt(tilt: jax.Array) -> Attempt:
        # The tilt keeps H bounded only if B < 0, which at the edge means β > 1 + 1 / tilt.
        least = jnp.where(tilt > 0, 1 + 1.5 / tilt, 0.0)
        best = best_exponent(evaluate, uncoupled(problem, tilt), problem.scales.speed, 1, least)
        code = first_failure(
            (best.no_root | (problem.scales.speed <= 0), Status.NO_BOUND),
            (~best.converged, Status.SHOOTING_FAILED),
        )
        return Attempt(best.state, best.gap.by_speed, code, best.complete, best.exponent)

    checked = best_attempt(problem, attempt)
    return conclude(equation, problem, checked, rate, (checked.attempt.extras, problem.equation))
