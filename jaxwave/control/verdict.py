"""From the best extremal to a Result: the choice of multiplier, the checks and the details."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.control.extremal import Extremal, Problem
from jaxwave.control.functional import costate_size, forgone, gap, path_of
from jaxwave.control.gradient import with_gradient
from jaxwave.control.hamiltonian import flux
from jaxwave.control.shooting import shoot
from jaxwave.model.equation import Equation
from jaxwave.numerics.trees import select
from jaxwave.result import Result, Status, first_failure

TILT = 64.0
_FORGIVEN = 1e-5  # of the speed: what rounding in a vanished resident can pass for
_LARGEST_ERROR = 1e-3


class Attempt(NamedTuple):
    """The best extremal for one multiplier.

    `complete` says that nothing was skipped on the way. `extras` is the caller's own.
    """

    extremal: Extremal
    by_speed: jax.Array
    code: jax.Array
    complete: jax.Array
    extras: Any


class Checked(NamedTuple):
    """`doubt` is how much lower the root might be, where H has no maximum."""

    attempt: Attempt
    doubt: jax.Array


def best_attempt(
    problem: Problem, attempt: Callable[[jax.Array], Attempt], tilted_first: bool = False
) -> Checked:
    """Run `attempt(tilt)` with one multiplier and, if that gives no sound bound, with the other."""

    @jax.jit
    def checked(tilt: jax.Array) -> Checked:
        found = attempt(tilt)
        doubt = forgone(problem, found.extremal) / found.by_speed
        code = first_failure(
            (found.code != Status.OK, found.code),
            (~(doubt <= _FORGIVEN * found.extremal.setting.speed), Status.NOT_A_MAXIMUM),
        )
        return Checked(found._replace(code=code), doubt)

    tilts = jnp.array([TILT, 0.0] if tilted_first else [0.0, TILT])
    if not problem.equation.resident_count:
        return checked(jnp.zeros(()))

    def height(found: Checked) -> jax.Array:
        return jnp.where(found.attempt.code == Status.OK, found.attempt.extremal.setting.speed, 0.0)

    def step(carry: tuple[jax.Array, Checked]) -> tuple[jax.Array, Checked]:
        count, best = carry
        found = checked(tilts[count])
        return count + 1, select((count == 0) | (height(found) > height(best)), found, best)

    def running(carry: tuple[jax.Array, Checked]) -> jax.Array:
        count, (found, _) = carry
        unsound = (found.code == Status.NOT_A_MAXIMUM) | (found.code == Status.SHOOTING_FAILED)
        return (count == 0) | ((count == 1) & (unsound | ~found.complete))

    shapes = checked.eval_shape(tilts[0])
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return jax.lax.while_loop(running, step, (jnp.array(0), blank))[1]


def conclude(
    equation: Equation,
    problem: Problem,
    checked: Checked,
    rate: Callable[[Any, jax.Array], jax.Array],
    function: Any,
    **details: Any,
) -> Result:
    """The bound as shooting finds it, for the test function whose rate is `rate(function, x)`."""
    (extremal, by_speed, code, _, _), doubt = checked
    shot = shoot(problem, extremal, lambda x: rate(function, x))
    speed = extremal.setting.speed - shot.gap / by_speed - doubt
    # The square is what the Newton step in c leaves.
    error = shot.error / by_speed + doubt + (shot.gap / by_speed) ** 2 / speed + 1e-9 * speed
    code = first_failure(
        (code != Status.OK, code),
        (~jnp.isfinite(speed), Status.SHOOTING_FAILED),
        (~(error <= _LARGEST_ERROR * speed), Status.UNRESOLVED),
    )

    def on_mesh(equation: Equation, optimum: Any) -> jax.Array:
        problem, extremal, _ = optimum
        return gap(problem._replace(equation=equation), extremal)

    def by_shooting(equation: Equation, optimum: Any) -> jax.Array:
        problem, extremal, function = optimum
        return shoot(problem._replace(equation=equation), extremal, lambda x: rate(function, x)).gap

    optimum = (problem, extremal, function)
    bound = with_gradient(equation, speed, by_speed, optimum, on_mesh, by_shooting)
    found = _describe(problem, extremal) | {"residual": shot.residual}
    return Result.of(bound, error, code, "lower bound", **found, **details)


def _describe(problem: Problem, extremal: Extremal) -> dict[str, jax.Array]:
    equation, _, mesh = problem
    path, setting = path_of(problem, extremal), extremal.setting
    u = jax.nn.sigmoid(mesh.nodes)
    scaled_flux = flux(path.terms, setting, path.control)
    # The co-state is in proportion to φ, which is reported with φ(½) = 1.
    middle = 16 * jnp.exp(jnp.interp(0.0, mesh.edges, sum(path.weights[2:])))
    shape = (u.size, equation.resident_count)
    return {
        "beta": jnp.array(jnp.nan) if equation.has_stefan else extremal.rates[0, 0],
        "tilt": setting.tilt,
        "u": equation.rear * u.ravel(),
        "control": equation.rear * (u * (1 - u) * scaled_flux).ravel(),
        "state": jnp.maximum(extremal.state, problem.scales.floors).reshape(shape),
        "costate": (path.costate / middle).reshape(shape),
        "coupling": _coupling(equation) / setting.speed,
        "costate_size": costate_size(problem, extremal),
    }


def _coupling(equation: Equation) -> jax.Array:
    """κν if the one resident obeys g = −κuw, and otherwise NaN."""
    if equation.resident_count != 1:
        return jnp.array(jnp.nan)
    ahead = equation.far_field[0]
    u, share = jnp.array([[1.0, 0.013, 0.37, 0.81, 0.59], [1.0, 0.93, 0.41, 0.07, 0.67]])
    products = jax.vmap(lambda u, w: -equation.resident_rates(u, (w,))[0])(u, share * ahead)
    products /= u * share
    bilinear = jnp.all(jnp.abs(products - products[0]) <= 1e-10 * jnp.abs(products[0]))
    return jnp.where(bilinear, products[0], jnp.nan)
