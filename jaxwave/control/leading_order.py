"""The paper's leading-order rule: an estimate of the speed of a front with residents."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxwave.control.gradient import with_gradient
from jaxwave.control.marching import march
from jaxwave.control.scaled import BEYOND, Scales, scales_of, terms_at
from jaxwave.control.search import CONFIRM, Gap, best_exponent
from jaxwave.model.equation import Equation
from jaxwave.result import Result, Status, first_failure

_TOLERANCES = (1e-4, 3e-7, 1e-8)  # of a step, at each level of the search
_NUDGE = 1e-7


def leading_order(equation: Equation) -> Result:
    """The c with c²/2 = sup G(β), where the residents follow the flux p = c φ / ϕ.

    That flux does not maximise the functional, so the result can lie above the speed. A Stefan
    front has φ = e^(−κu) and no β.
    """
    if equation.may_feed:
        return Result.not_applicable("estimate")
    fixed = jax.lax.stop_gradient(equation)
    scales = scales_of(fixed)

    def evaluate(_: Any, speed: jax.Array, beta: jax.Array, level: jax.Array) -> tuple[Gap, Any]:
        # Neighbours that share their steps differ as smoothly as derivatives, and compile faster.
        speeds = speed * jnp.array([1, 1 + _NUDGE, 1])
        betas = beta * jnp.array([1, 1, 1 - _NUDGE])
        here, faster, flatter = _gaps(fixed, scales, speeds, betas, jnp.array(_TOLERANCES)[level])
        return Gap(here, (faster - here) / (_NUDGE * speed), (here - flatter) / (_NUDGE * beta)), ()

    def gap(equation: Equation, optimum: Any) -> jax.Array:
        scales, speed, beta = optimum
        return _gaps(equation, scales, speed[None], beta[None], _TOLERANCES[CONFIRM] / 10)[0]

    best = best_exponent(evaluate, (), scales.speed, patience=3)
    optimum = (scales, best.speed, best.exponent)
    speed = with_gradient(equation, best.speed, best.gap.by_speed, optimum, gap, gap)
    code = first_failure(
        (best.no_root | (scales.speed <= 0), Status.NO_BOUND),
        (~best.converged, Status.NOT_CONVERGED),
    )
    beta = jnp.where((code == Status.OK) & (not equation.has_stefan), best.exponent, jnp.nan)
    return Result.of(speed, 2 * best.change + 1e-8 * best.speed, code, "estimate", beta=beta)


def _gaps(
    equation: Equation,
    scales: Scales,
    speeds: jax.Array,
    betas: jax.Array,
    tolerance: jax.Array | float,
) -> jax.Array:
    """(c²/2 − G(β)) / β for each pair of c and β."""
    if equation.has_stefan:
        kappa = equation.stefan
        edge, leading = jnp.zeros(()), speeds**2 / 2
        normalisers = jnp.full_like(betas, kappa**2 / (2 - jnp.exp(-kappa)))
    else:
        # With the limit of D f / s at the edge taken out, the integral stays finite at β = 2.
        ahead = terms_at(equation, jnp.array(BEYOND), equation.far_field)
        edge, leading = ahead.diffusion * ahead.growth, speeds**2 / (2 * betas)
        logs = gammaln(jnp.stack([3 - betas, 2 + betas]))
        normalisers = 6 * (2 - betas) * jnp.exp(-logs[0] - logs[1])

    def slope(x: jax.Array, y: jax.Array, lane: tuple[jax.Array, ...]) -> jax.Array:
        speed, beta, normaliser = lane
        terms = terms_at(equation, x, y[:-1])
        u = jax.nn.sigmoid(x)
        if equation.has_stefan:
            rate, weight = kappa * u * (1 - u), jnp.exp(-kappa * u) * (u * (1 - u)) ** 2
        else:
            rate, weight = beta, jnp.exp((2 - beta) * x) * (1 - u) ** 4
        # Taxis carries a share of the flux, and diffusion needs some left.
        share = 1 - terms.drift * rate / speed**2
        diffusion = terms.diffusion / jnp.where(share > 0, share, jnp.nan)
        integrand = normaliser * weight * (diffusion * terms.growth - edge)
        return jnp.append(terms.rates * diffusion * rate / speed**2, integrand)

    start = jnp.append(equation.far_field, 0.0)
    sizes = jnp.append(scales.sizes, leading[0] + 1e-4 * scales.speed**2)
    floors = jnp.append(scales.floors, -jnp.inf)
    end = march(slope, start, (speeds, betas, normalisers), sizes, floors, tolerance)
    return leading - edge - end[:, -1]
