"""The co-state bound, maximised over a family of test functions."""

import equinox as eqx
import jax
import jax.numpy as jnp
import optax

from jaxwave.bounds.ascent import Evaluation, maximise
from jaxwave.bounds.families import DEFAULT_FAMILY, TestFunction, starting_function
from jaxwave.control.extremal import Extremal, Problem, follow, uncoupled
from jaxwave.control.functional import curvature_in_rates, gap_and_slopes
from jaxwave.control.mesh import weights_of
from jaxwave.control.search import Gap, find_root, lowest_square
from jaxwave.control.verdict import Attempt, best_attempt, conclude
from jaxwave.errors import InputError
from jaxwave.model.equation import Equation
from jaxwave.result import Result, Status, first_failure

_SPLINE_SIZE = 64  # residents put thin layers in the best rate

# The extremal, and the derivatives of the gap there in c and in the rates.
_Carry = tuple[Extremal, jax.Array, jax.Array]


def optimised(
    equation: Equation,
    *,
    family: str | TestFunction = DEFAULT_FAMILY,
    size: int | None = None,
    optimiser: optax.GradientTransformation | None = None,
    steps: int | None = None,
) -> Result:
    """The highest root c of J(c, φ) = 0 that the optimiser finds in the family.

    `family` is a name, with an optional `size`, or a test function to start from.
    """
    if equation.may_feed:
        return Result.not_applicable("lower bound")
    problem = Problem.of(equation, parts=2)
    start = _starting_function(problem.equation, family, size)
    lowest = lowest_square(problem.scales.speed)

    def rates_of(function: TestFunction) -> jax.Array:
        return jnp.vectorize(function.rate)(problem.mesh.nodes)

    def objective(function: TestFunction, carry: _Carry) -> Evaluation:
        moving = rates_of(function)
        rates = jax.lax.stop_gradient(moving)
        rates = jnp.where(_admissibility(problem, rates) == Status.OK, rates, jnp.nan)

        def evaluate(carry: _Carry, speed: jax.Array) -> tuple[Gap, _Carry]:
            extremal, solved = follow(problem, carry[0], speed, rates, 1e-5)
            value, *slopes = gap_and_slopes(problem, extremal)
            found = Gap(jnp.where(solved, value, jnp.nan), slopes[0], jnp.zeros(()))
            return found, (extremal, slopes[0], slopes[1])

        root = find_root(evaluate, carry, carry[0].setting.speed ** 2, lowest, 1e-6, patience=2)
        _, by_speed, by_rates = root.state
        # Without a root, the extrapolated c² still shows the way up.
        square = jnp.where(jnp.isfinite(root.square), root.square, jnp.nan)
        speed = root.state[0].setting.speed
        square -= 2 * speed / by_speed * jnp.sum(by_rates * (moving - rates))
        curvature = 2 * speed / by_speed * curvature_in_rates(problem, root.state[0])
        return Evaluation(square, problem.mesh.nodes, curvature, root.state)

    def attempt(tilt: jax.Array) -> Attempt:
        carry = (uncoupled(problem, tilt), jnp.zeros(()), jnp.zeros_like(problem.mesh.nodes))
        ascent = maximise(
            objective, start, optimiser=optimiser, steps=steps, carry=carry, tolerance=1e-8
        )
        admissible = _admissibility(problem, rates_of(start))
        code = first_failure(
            ((problem.scales.speed <= 0) | (ascent.value <= lowest), Status.NO_BOUND),
            (admissible != Status.OK, admissible),
            (jnp.isnan(ascent.value), Status.SHOOTING_FAILED),
        )
        extras = (ascent.function, jnp.sqrt(jnp.maximum(ascent.history, 0.0)), ascent.steps)
        return Attempt(ascent.carry[0], ascent.carry[1], code, jnp.array(True), extras)

    checked = best_attempt(problem, attempt, tilted_first=equation.has_taxis)
    function, history, taken = checked.attempt.extras
    found = conclude(
        equation,
        problem,
        checked,
        lambda function, x: function.rate(x),
        function,
        test_function=function,
        history=history,
        steps=taken,
    )
    # This bound can come closer to the speed than its own error, so it keeps that much below.
    return Result.of(
        found.speed - found.error, 2 * found.error, found.code, found.kind, **found.details
    )


def _starting_function(
    equation: Equation, family: str | TestFunction, size: int | None
) -> TestFunction:
    if isinstance(family, TestFunction):
        if size is not None:
            raise InputError("size goes with a family's name, not with a test function")
        arrays, rest = eqx.partition(family, eqx.is_array)
        return eqx.combine(jax.lax.stop_gradient(arrays), rest)
    if size is None and isinstance(family, str) and family == "spline":
        size = _SPLINE_SIZE
    if equation.has_stefan:
        return starting_function(family, size, stefan=equation.stefan)
    # The best rate at the edge is between 1 and 2 if u grows there, and otherwise about 1.
    return starting_function(family, size, jnp.where(equation.edge_growth() > 0, 1.4, 1.05))


def _admissibility(problem: Problem, rates: jax.Array) -> jax.Array:
    weights = weights_of(problem.mesh, rates)
    integrand = jnp.exp(weights.ahead + weights.behind) / rates
    # A Stefan front needs φ(0) finite. Behind, the integrand must have died away.
    too_steep = rates[0, 0] >= (1e-6 if problem.equation.has_stefan else 2)
    unfinished = ~(integrand[-1, -1] <= 1e-4 * jnp.sum(problem.mesh.measure * integrand))
    return first_failure(
        (~jnp.all(rates > 0), Status.INCREASING_TEST_FUNCTION),
        (too_steep | unfinished, Status.DIVERGENT_INTEGRAL),
    )
