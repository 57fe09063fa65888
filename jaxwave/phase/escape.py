"""Residents: one leg, from the side that the front moves into, followed until it escapes.

Residents are stable only in that direction, where the far end is a saddle. The leg runs in the
time τ with dτ = |dz| / D, in which nothing is singular:

    d' = q        p' = c q − h        w' = D g / c        q = p + χ·g / c

Its coordinates are log d, p / d and each resident's change since the start.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxwave.numerics.trees import select
from jaxwave.phase.orbit import Orbit, Setting, advance, depart, setting_for
from jaxwave.phase.problem import Aim, Problem, Shot
from jaxwave.status import Status, first_failure


class _Verdict(NamedTuple):
    """The best estimate so far of the correction, relative to the unknown's size."""

    correction: jax.Array
    doubt: jax.Array
    landmark: jax.Array
    latest: jax.Array
    bound: jax.Array
    reversal: jax.Array
    by_taxis: jax.Array
    exit: jax.Array


def shoot(problem: Problem, aim: Aim) -> Shot:
    """Judge the miss by the orbit's unstable part. The landmark is (u, w) where it was judged."""
    setting = setting_for(problem, aim)
    size = problem.size(aim.trial.unknown)
    orbit, start_error = depart(setting)

    def running(state: tuple[Orbit, _Verdict]) -> jax.Array:
        orbit, verdict = state
        return (verdict.exit == 0) & ~(verdict.bound < aim.tolerance) & ~orbit.broken

    def step(state: tuple[Orbit, _Verdict]) -> tuple[Orbit, _Verdict]:
        orbit, verdict = state
        orbit, taken = advance(setting, orbit, _next_stop(setting, orbit))
        return orbit, select(taken > 0, _judge(setting, orbit, taken, verdict), verdict)

    zero = jnp.zeros(())
    landmark = jnp.zeros(1 + problem.equation.resident_count)
    unjudged = _Verdict(
        zero + jnp.nan,
        zero + jnp.inf,
        landmark,
        zero + jnp.nan,
        zero + jnp.inf,
        zero,
        zero > 0,
        zero,
    )
    orbit, verdict = jax.lax.while_loop(running, step, (orbit, unjudged))

    # The exit is certain and the estimate is not, so the estimate must agree with it.
    sound = (verdict.correction * verdict.exit < 0) & (
        jnp.abs(verdict.correction) > 0.05 * verdict.bound
    )
    correction = jnp.where(sound, verdict.correction, -verdict.exit * verdict.bound)
    resolved = verdict.exit == 0
    correction = jnp.where(resolved, verdict.latest, correction)
    slopes = orbit.saddle.slopes
    sense = jnp.where(problem.equation.has_stefan, 1.0, setting.side)
    overshoots = jnp.where(resolved, correction < 0, verdict.exit > 0) == (sense > 0)
    # The first direction points along the unknown, which on a mirrored leg lowers the speed.
    correction *= sense
    if problem.equation.has_stefan:
        residual, boundary_slopes = _boundary_miss(setting, orbit)
        arrived = (setting.side < 0) & (verdict.exit > 0)
        at_boundary = (-residual / boundary_slopes[0], boundary_slopes, residual > 0)
        short = (jnp.nan, slopes, False)
        otherwise = select(setting.side < 0, short, (correction, slopes, overshoots))
        correction, slopes, overshoots = select(arrived, at_boundary, otherwise)
    turned = verdict.reversal > 100 * (verdict.bound + aim.tolerance)
    obstacle = first_failure(
        (verdict.by_taxis, Status.TAXIS_REVERSES_GRADIENT), (True, Status.NO_MONOTONE_FRONT)
    )
    return Shot(
        overshoots=overshoots,
        correction=correction * size,
        noise=(aim.tolerance + start_error) * size / problem.slowness(aim.trial.unknown),
        drifts=-slopes[1:] / slopes[0] * size,
        broken=orbit.broken,
        code=first_failure((turned, obstacle)),
        obstacle=obstacle,
        landmark=verdict.landmark,
        effort=orbit.steps * aim.tolerance ** (1 / 16),
    )


def _next_stop(setting: Setting, orbit: Orbit) -> jax.Array:
    """log d of the next known kink or jump, or of a receding boundary."""
    stops = setting.stops
    return jnp.min(jnp.where(stops > orbit.state[0] + 1e-13, stops, jnp.inf), initial=jnp.inf)


def _judge(setting: Setting, orbit: Orbit, taken: jax.Array, verdict: _Verdict) -> _Verdict:
    saddle, problem = orbit.saddle, setting.problem
    distance, flux, q, h = saddle.distance, saddle.flux, saddle.gradient, saddle.source
    sense = jnp.where(problem.equation.has_stefan, 1.0, setting.side)
    slope = sense * saddle.slopes[0]
    # An orbit that overshoots never lingers, and its miss is a power of the error in speed.
    # Newton's method is exact on the saddle's invariant: unstable × stable part ^ ratio of rates.
    stable = saddle.rate * (1 - distance) + q
    stable_slope = distance * (
        orbit.tangents[1][0] + (orbit.state[1] - saddle.rate) * orbit.tangents[0][0]
    )
    power = saddle.rate / (saddle.rate - setting.speed)
    tilt = sense * power * saddle.departure * stable_slope / stable
    latest = -saddle.departure / (
        slope + jnp.where(saddle.attracts & (saddle.departure > 0), jnp.maximum(tilt, 0), 0)
    )
    # Too early, the orbit has not felt the saddle; too late, it has left the linear zone.
    # What the linear mode misses is quadratic in the decaying part, so it can be extrapolated.
    fading = (3 * saddle.rate - 2 * setting.speed) * taken
    refined = latest + (latest - verdict.latest) / jnp.expm1(fading)
    doubt = jnp.abs(refined - latest) + jnp.abs(latest * saddle.departure) / orbit.peak
    better = saddle.attracts & (slope > 0) & (verdict.latest * latest > 0) & (doubt < verdict.doubt)
    u = jnp.where(setting.side > 0, distance, 1 - distance)
    landmark = jnp.stack([u, *saddle.residents])
    bound = (jnp.abs(q) + jnp.abs(h) / saddle.rate) / jnp.abs(slope)
    reversal = -q / jnp.abs(slope)

    speed = setting.speed
    arriving = (distance > 0.9) & (100 * (1 - distance) * jnp.maximum(speed, problem.scale) < q)
    over = arriving & (q > 0) & (h <= speed * q / 2) | (distance > 10)
    under = (q < 0) & (flux < 0) & (h >= 0) & (distance < 1)
    if problem.equation.has_stefan:
        over = jnp.where(setting.side < 0, distance > 1 - 1e-8, over)
        bound = jnp.where(setting.side < 0, jnp.inf, bound)
    bound = jnp.where(orbit.past_peak | over | under, bound, jnp.inf)
    by_taxis = (jnp.abs(q - flux) > orbit.peak / 2) | (q < 0) & (flux > 0)
    return _Verdict(
        correction=jnp.where(better, refined, verdict.correction),
        doubt=jnp.where(better, doubt, verdict.doubt),
        landmark=jnp.where(bound < verdict.bound / 2, landmark, verdict.landmark),
        latest=latest,
        bound=jnp.fmin(bound, verdict.bound),
        reversal=jnp.fmax(reversal, verdict.reversal),
        by_taxis=verdict.by_taxis | by_taxis,
        exit=jnp.where(over, 1.0, jnp.where(under, -1.0, 0.0)),
    )


def _boundary_miss(setting: Setting, orbit: Orbit) -> tuple[jax.Array, jax.Array]:
    """The flux that a receding boundary needs less the flux that arrives, and its derivatives."""
    saddle, aim = orbit.saddle, setting.aim
    flux_slope = setting.speed - saddle.source / saddle.gradient
    arriving = saddle.flux + (1 - saddle.distance) * flux_slope
    log_distance, ratio = orbit.tangents[:2]
    tangents = saddle.distance * (ratio + (orbit.state[1] - flux_slope) * log_distance)
    return aim.trial.unknown - arriving, aim.directions.unknown - tangents
