"""Steps of the leg that carries residents, and how it lies to the saddle that it approaches."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.model.equation import Equation
from jaxwave.numerics.runge_kutta import STABLE_STEP, along, next_step, stepper
from jaxwave.numerics.trees import select
from jaxwave.phase.problem import Aim, Problem, Trial, varied
from jaxwave.phase.tails import leave

MAX_STEPS = 400_000
_LOOSEST = 1e-4


class Setting(NamedTuple):
    """What stays fixed along a leg. `reach` is the change in each resident that matters."""

    problem: Problem
    aim: Aim
    side: jax.Array
    speed: jax.Array
    reach: jax.Array
    stops: jax.Array


class Saddle(NamedTuple):
    """The state in plain variables, and its `departure` along the mode that grows at `rate`.

    `slopes` are the derivatives of the departure, and `relaxation` each resident's decay rate.
    """

    distance: jax.Array
    flux: jax.Array
    residents: tuple[jax.Array, ...]
    gradient: jax.Array
    source: jax.Array
    departure: jax.Array
    slopes: jax.Array
    rate: jax.Array
    attracts: jax.Array
    relaxation: tuple[jax.Array, ...]


class Orbit(NamedTuple):
    """A resident that has settled stops `moving`, so that its fast decay costs no steps."""

    state: tuple[jax.Array, ...]
    tangents: tuple[jax.Array, ...]
    saddle: Saddle
    moving: tuple[jax.Array, ...]
    peak: jax.Array
    past_peak: jax.Array
    leeway: jax.Array
    step: jax.Array
    steps: jax.Array
    broken: jax.Array


def setting_for(problem: Problem, aim: Aim) -> Setting:
    equation, trial = problem.equation, aim.trial
    side = jnp.where(trial.speed < 0, -1.0, 1.0)
    start = jnp.where(side > 0, trial.ahead, trial.behind)
    span = jnp.abs(trial.behind - trial.ahead)
    # A resident that ends where it began still moves by about its rate times the passage time.
    rates = jnp.abs(jnp.array(equation.resident_rates(0.5, start)))
    passing = rates * equation.diffusion(0.5, start) / problem.scale**2
    span = jnp.where(span > 1e-9 * passing, span, jnp.minimum(passing, 1.0))
    span = jnp.where(span > 0, span, jnp.maximum(jnp.abs(start), 1e-6))
    edge = jnp.where(side > 0, 1e-3, 1 - 1e-3)
    diffusion, sensitivity = jax.value_and_grad(equation.diffusion, argnums=1)(edge, start)
    reach = jnp.fmin(span, jnp.fmax(diffusion / jnp.abs(sensitivity), 1e-9 * span))
    stops = jnp.where(problem.stops < jnp.inf, jax.nn.log_sigmoid(side * problem.stops), jnp.inf)
    if equation.has_stefan:
        stops = jnp.append(stops, jnp.where(side < 0, 0.0, jnp.inf))
    return Setting(problem, aim, side, side * trial.speed, reach, stops)


def depart(setting: Setting, target: float = -3.0) -> tuple[Orbit, jax.Array]:
    """The orbit at its start, no later than logit d = `target`, and that start's error."""
    problem, aim = setting.problem, setting.aim
    start = leave(problem, aim, setting.side, jnp.asarray(target), setting.reach)
    zero, zeros = jnp.zeros(()), jnp.zeros_like(start.tangents)
    count = problem.equation.resident_count
    log_distance = jax.nn.log_sigmoid(start.position)
    unseen = Saddle(
        zero, zero, (zero,) * count, zero, zero, zero, zeros, zero, zero > 0, (zero,) * count
    )
    changes, change_tangents = [zero] * count, [zeros] * count
    if aim.trial.mode is not None:
        changes, change_tangents = along(
            lambda mode, slope: list(mode.residents_at(slope) * jnp.exp(log_distance)),
            (aim.trial.mode, start.slope),
            (aim.directions.mode, start.tangents),
        )
    orbit = Orbit(
        state=(log_distance, start.slope, *changes),
        tangents=(zeros, start.tangents, *change_tangents),
        saddle=unseen._replace(distance=zero + 1, gradient=start.slope),
        moving=(zero + 1,) * count,
        peak=zero,
        past_peak=zero > 0,
        leeway=zero + 1,
        step=2 / (start.slope * (1 + start.rate)),
        steps=jnp.int32(0),
        broken=~jnp.isfinite(start.slope),
    )
    return orbit, start.error * jnp.exp(-start.slack)


def advance(setting: Setting, orbit: Orbit, stop: jax.Array) -> tuple[Orbit, jax.Array]:
    """Try one step that ends by log d = `stop`. Also gives its length, or 0 if it was rejected."""
    aim, before = setting.aim, orbit.saddle
    pace = jnp.maximum(before.gradient / before.distance, 1e-300)
    room = jnp.minimum(stop - orbit.state[0], jnp.maximum(1.5, -orbit.state[0] / 2))
    room = jnp.minimum(room, jnp.abs(orbit.state[0]) + 0.1)
    taken = jnp.minimum(orbit.step, room / pace)
    for moving, relaxation in zip(orbit.moving, before.relaxation, strict=True):
        taken = jnp.minimum(taken, STABLE_STEP / jnp.abs(moving * relaxation))
    fixed = (setting.problem.equation, setting.side, aim.trial, aim.directions)
    current = (orbit.state, orbit.tangents)
    (state, tangents), (errors, tangent_errors), _ = stepper(_field)(
        current, (*fixed, taken, orbit.moving)
    )
    everything = (1.0,) * len(orbit.moving)
    rates, tangent_rates = _field(0.0, (state, tangents), (*fixed, 1.0, everything))
    saddle = _saddle(setting, state, tangents, orbit.moving)

    allowed = jnp.minimum(aim.tolerance * orbit.leeway, _LOOSEST)
    stride = taken * jnp.maximum(pace, setting.problem.scale)
    allowed = allowed / setting.problem.distrust(stride) + 3e-16
    allowed += jnp.where(setting.side < 0, 1e-15 / before.distance, 0)
    reach = setting.reach
    if aim.trial.mode is not None:
        # Residents that feed the edge matter in proportion to u, until rounding hides them.
        reach *= jnp.exp(state[0])
        allowed += 1e-15 * jnp.max(jnp.abs(aim.trial.ahead) / reach)
    tangent_allowed = jnp.minimum(aim.tangent_tolerance * orbit.leeway, 1e-2) + allowed
    peak = jnp.maximum(orbit.peak, saddle.flux)
    ratio_scale = jnp.maximum(jnp.abs(state[1]), peak)
    scales = [jnp.ones(()), ratio_scale]
    scales += [reach[i] + jnp.abs(w) for i, w in enumerate(state[2:])]
    growth = 1 + jnp.abs(tangents[0]) + jnp.abs(tangents[1]) / ratio_scale

    def excess_of(error: jax.Array, tangent_error: jax.Array, scale: jax.Array) -> jax.Array:
        tangent_excess = jnp.max(jnp.abs(tangent_error) / growth) / tangent_allowed
        return jnp.maximum(jnp.abs(error) / allowed, tangent_excess) / scale

    excess = jnp.zeros(())
    for each in zip(errors, tangent_errors, scales, strict=True):
        excess = jnp.maximum(excess, excess_of(*each))
    moving_next = []
    for i, relaxation in enumerate(saddle.relaxation):
        urge = excess_of(rates[2 + i], tangent_rates[2 + i], scales[2 + i])
        moving_next.append(jnp.where(urge < 0.1 * relaxation, 0.0, 1.0))
        missed = urge / jnp.maximum(relaxation, 1 / taken)
        excess = jnp.maximum(excess, (1 - orbit.moving[i]) * missed)
    shortest = stride < 1e-14 * (1 - state[0])
    accepted = (excess <= 1) | shortest & jnp.isfinite(excess)

    # While the flux rises, compare neighbouring orbits at equal density, not at equal time.
    past_peak = orbit.past_peak | (saddle.flux < 0.98 * peak) | (saddle.gradient < peak / 4)
    delay = jnp.where(past_peak, 0.0, tangents[0] / rates[0])
    speeds = [*rates[:2], *(m * rate for m, rate in zip(orbit.moving, rates[2:], strict=True))]
    tangents = tuple(each - delay * rate for each, rate in zip(tangents, speeds, strict=True))
    saddle = saddle._replace(slopes=saddle.slopes - delay * saddle.rate * saddle.departure)
    # Once the unstable mode has grown, a new error weighs that much less than the old ones.
    leeway = jnp.maximum(1, jnp.where(past_peak, jnp.abs(saddle.slopes[0]) / peak / 4, 1))
    moved = orbit._replace(
        state=state,
        tangents=tangents,
        saddle=saddle,
        moving=tuple(moving_next),
        peak=peak,
        past_peak=past_peak,
        leeway=leeway,
    )
    stuck = ~accepted & ~(stride > 1e-16)
    orbit = select(accepted, moved, orbit)._replace(
        step=next_step(orbit.step, taken, jnp.where(accepted & shortest, 0.0, excess)),
        steps=orbit.steps + 1,
        broken=stuck | (orbit.steps >= MAX_STEPS),
    )
    return orbit, jnp.where(accepted, taken, 0.0)


def _terms(
    equation: Equation, side: jax.Array, trial: Trial, distance: jax.Array, changes: tuple
) -> tuple[jax.Array, jax.Array, tuple[jax.Array, ...]]:
    """q − p, h and w', as the leg sees them."""
    equation = varied(equation, trial.parameters)
    u = jnp.where(side > 0, distance, jnp.maximum(1 - distance, 0))
    w = residents(side, trial, changes)
    diffusion, rates = equation.diffusion(u, w), equation.resident_rates(u, w)
    drift = jnp.zeros(())
    if equation.has_taxis:
        drift += sum(chi * g for chi, g in zip(equation.taxis(u, w), rates, strict=True))
        drift /= trial.speed
    pace = diffusion / (side * trial.speed)
    return drift, side * diffusion * equation.reaction(u, w), tuple(pace * g for g in rates)


def residents(side: jax.Array, trial: Trial, changes: tuple) -> tuple[jax.Array, ...]:
    start = jnp.where(side > 0, trial.ahead, trial.behind)
    return tuple(start[i] + change for i, change in enumerate(changes))


def _field(_: jax.Array | float, current: tuple, arguments: tuple) -> tuple:
    equation, side, trial, directions, step, moving = arguments

    def rates(state: tuple, trial: Trial) -> tuple:
        log_distance, ratio, *changes = state
        distance = jnp.exp(log_distance)
        drift, h, resident_rates = _terms(equation, side, trial, distance, tuple(changes))
        inverse = 1 / distance
        pace = ratio + drift * inverse if equation.has_taxis else ratio
        bend = (side * trial.speed - ratio) * pace - h * inverse
        others = (step * m * rate for m, rate in zip(moving, resident_rates, strict=True))
        return step * pace, step * bend, *others

    return along(rates, (current[0], trial), (current[1], directions))


def _saddle(setting: Setting, state: tuple, tangents: tuple, moving: tuple) -> Saddle:
    """Project the velocity on the local unstable mode, which the front itself lacks."""
    log_distance, ratio, *changes = state
    distance, speed, trial = jnp.exp(log_distance), setting.speed, setting.aim.trial
    point = (distance, *changes)
    (drift, h, rates), derivative = jax.linearize(
        lambda d, *w: _terms(setting.problem.equation, setting.side, trial, d, w), *point
    )
    indices = range(len(point))
    (drift_u, h_u, rates_u), *columns = (
        derivative(*(jnp.asarray(float(i == j)) for i in indices)) for j in indices
    )
    relaxation = tuple(-column[2][i] for i, column in enumerate(columns))

    # The left eigenvector is (rate − c, 1, weights), by fixed-point iteration.
    weights = [jnp.zeros(())] * len(columns)
    trace = speed + drift_u
    for _ in range(2):
        stiffness = sum(w * g for w, g in zip(weights, rates_u, strict=True)) - h_u
        rate = (trace + jnp.sqrt(jnp.maximum(trace**2 + 4 * stiffness, 0))) / 2
        rate = jnp.maximum(rate, speed / 2)
        weights = [
            (
                rate * drift_w
                - h_w
                + sum(weights[j] * rates_w[j] for j in range(len(columns)) if j != i)
            )
            * moving[i]
            / (rate + jnp.maximum(relaxation[i], 0))
            for i, (drift_w, h_w, rates_w) in enumerate(columns)
        ]
    flux = ratio * distance
    gradient = flux + drift
    departure = gradient + (sum(w * g for w, g in zip(weights, rates, strict=True)) - h) / rate
    slopes = distance * (tangents[1] + (ratio + rate - speed) * tangents[0])
    slopes += sum(w * tangent for w, tangent in zip(weights, tangents[2:], strict=True))
    w = residents(setting.side, trial, tuple(changes))
    return Saddle(
        distance, flux, w, gradient, h, departure, slopes, rate, stiffness > 0, relaxation
    )
