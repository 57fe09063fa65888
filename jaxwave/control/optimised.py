"""The co-state bound, maximised over a family of test functions."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import optax

from jaxwave.bounds.ascent import Ascent, Evaluation, maximise
from jaxwave.bounds.ends import end_of
from jaxwave.bounds.families import TestFunction, frozen
from jaxwave.control.extremal import Extremal, find_extremal
from jaxwave.control.functional import Path, payoff_and_slopes
from jaxwave.control.problem import Problem
from jaxwave.control.search import LOWEST_SQUARE, Payoff, find_root
from jaxwave.control.verdict import Attempt, best_attempt, conclude
from jaxwave.edge.kinds import leading_edge
from jaxwave.model.equation import Equation
from jaxwave.numerics.quadrature import AtNodes
from jaxwave.numerics.types import Integer, Scalar
from jaxwave.result import Result, Status, first_failure

# Residents put thin layers in the best rate, so the spline is larger and the segments are halved.
_SPLINE_SIZE, _PARTS = 64, 2
# The best rate at the edge is between 1 and 2 if u grows there, and otherwise about 1.
_GROWING_RATE, _OTHER_RATE = 1.4, 1.05
# The last Newton steps for the extremal and for c², and the last gain of the ascent.
_EXTREMAL_TOLERANCE, _ROOT_TOLERANCE, _ASCENT_TOLERANCE = 1e-5, 1e-6, 1e-8
# Of its integral: what is left of φ² / ϕ at the end of the mesh, if that integral converges.
_LEFT_BEHIND = 1e-4

# An extremal, with the derivatives of its payoff in c and in the rates.
_Carry = tuple[Extremal, Scalar, AtNodes]


def optimised(
    equation: Equation,
    *,
    family: str | TestFunction,
    size: int | None,
    optimiser: optax.GradientTransformation | None,
    steps: int | None,
) -> Result:
    """The highest root c of J(c, φ) = 0 that the optimiser finds in the family.

    `family` is a name, with an optional `size`, or a test function to start from.
    """
    problem = Problem.of(equation, _PARTS)
    start = _starting_function(problem.equation, family, size)
    lowest = LOWEST_SQUARE * problem.scales.speed**2

    def objective(function: TestFunction, carry: _Carry) -> Evaluation:
        moving = jnp.vectorize(function.rate)(problem.nodes)
        rates = jax.lax.stop_gradient(moving)
        rates = jnp.where(_admissibility(problem, rates) == Status.OK, rates, jnp.nan)

        def evaluate(carry: _Carry, speed: Scalar) -> tuple[Payoff, _Carry]:
            extremal, solved = find_extremal(problem, carry[0], speed, rates, _EXTREMAL_TOLERANCE)
            value, by_speed, by_rates = payoff_and_slopes(problem, extremal)
            payoff = Payoff(jnp.where(solved, value, jnp.nan), by_speed, jnp.zeros(()))
            return payoff, (extremal, by_speed, by_rates)

        root = find_root(evaluate, carry, carry[0].setting.speed ** 2, lowest, _ROOT_TOLERANCE)
        extremal, _, by_rates = root.state
        # Without a root, the extrapolated c² still shows the way up.
        square = jnp.where(root.found | root.absent, root.square, jnp.nan)
        square += jnp.sum(root.slope(by_rates) * (moving - rates))
        curvature = -root.slope(Path.of(problem, extremal).curvature_in_rates())
        return Evaluation(square, problem.nodes, curvature, root.state)

    def attempt(tilt: Scalar) -> Attempt:
        carry = (Extremal.uncoupled(problem, tilt), jnp.zeros(()), jnp.zeros_like(problem.nodes))
        ascent = maximise(objective, start, optimiser, steps, carry, _ASCENT_TOLERANCE)
        admissible = _admissibility(problem, jnp.vectorize(start.rate)(problem.nodes))
        code = first_failure(
            (ascent.value <= lowest, Status.NO_BOUND),
            (admissible != Status.OK, admissible),
            (jnp.isnan(ascent.value), Status.SHOOTING_FAILED),
        )
        extremal, by_speed, _ = ascent.carry
        return Attempt(ascent._replace(carry=None), extremal, by_speed, code, jnp.array(True))

    best = best_attempt(problem, attempt, tilted_first=equation.has_taxis)
    found = conclude(equation, problem, best, lambda _, ascent, x: ascent.function.rate(x))
    ascent: Ascent = best.choice
    history = jnp.sqrt(jnp.maximum(ascent.history, 0.0))
    details = replace(
        found.details, test_function=ascent.function, history=history, steps=ascent.steps
    )
    # This bound can come closer to the speed than its own error, so it keeps that much below.
    return Result.of(
        found.speed - found.error, 2 * found.error, found.code, found.kind, details=details
    )


def _starting_function(
    equation: Equation, family: str | TestFunction, size: int | None
) -> TestFunction:
    if isinstance(family, TestFunction):
        return frozen(family)
    if size is None and family == "spline":
        size = _SPLINE_SIZE
    beta = jnp.where(leading_edge(equation).can_pull, _GROWING_RATE, _OTHER_RATE)
    return end_of(equation).member(family, size, beta)


def _admissibility(problem: Problem, rates: AtNodes) -> Integer:
    cost = problem.weights(rates).total / rates
    converges = cost[-1, -1] <= _LEFT_BEHIND * jnp.sum(problem.measure * cost)
    return first_failure(
        (~jnp.all(rates > 0), Status.INCREASING_TEST_FUNCTION),
        ((rates[0, 0] >= problem.end.steepest_rate) | ~converges, Status.DIVERGENT_INTEGRAL),
    )
