"""The lower bound from the full co-state system, for the best of the paper's test functions."""

import jax.numpy as jnp

from jaxwave.control.extremal import Extremal, find_extremal
from jaxwave.control.functional import payoff_and_slopes
from jaxwave.control.problem import Problem
from jaxwave.control.search import Payoff, best_exponent
from jaxwave.control.verdict import Attempt, best_attempt, conclude
from jaxwave.model.equation import Equation
from jaxwave.numerics.maxima import Stage
from jaxwave.numerics.types import Integer, Scalar
from jaxwave.result import Result, Status, first_failure

# The extremal's last Newton step, in the scan and after it. J is stationary, so far more accurate.
_ROUGH, _ACCURATE = 1e-2, 1e-5
# A tilt keeps H bounded only if B < 0, which at the edge means β > 1 + 1 / tilt. This has a margin.
_TILTED_EXPONENT = 1.5


def pontryagin(equation: Equation) -> Result:
    """The highest root c of J(c, φ) = 0 over φ = ((1 − u) / u)^β, or for e^(−κu) if Stefan.

    J is the largest value that the functional takes over all fluxes, with the residents following
    their own equations. It is a lower bound provided that the extremal found is that maximum.
    """
    problem = Problem.of(equation)

    def evaluate(
        start: Extremal, speed: Scalar, beta: Scalar, stage: Integer
    ) -> tuple[Payoff, Extremal]:
        rates = problem.end.paper_rate(beta, problem.nodes)
        tolerance = jnp.where(stage == Stage.SCAN, _ROUGH, _ACCURATE)
        extremal, solved = find_extremal(problem, start, speed, rates, tolerance)
        value, by_speed, by_rates = payoff_and_slopes(problem, extremal)
        by_exponent = jnp.where(problem.end.has_exponent, jnp.sum(by_rates), 0.0)
        return Payoff(jnp.where(solved, value, jnp.nan), by_speed, by_exponent), extremal

    def attempt(tilt: Scalar) -> Attempt:
        least = jnp.where(tilt > 0, 1 + _TILTED_EXPONENT / tilt, 0.0)
        best = best_exponent(
            evaluate, Extremal.uncoupled(problem, tilt), problem.scales.speed, least
        )
        code = first_failure(
            (best.absent, Status.NO_BOUND), (~best.converged, Status.SHOOTING_FAILED)
        )
        return Attempt(
            best.exponent, best.root.state, best.root.payoff.by_speed, code, best.complete
        )

    best = best_attempt(problem, attempt)
    return conclude(equation, problem, best, lambda end, beta, x: end.paper_rate(beta, x))
