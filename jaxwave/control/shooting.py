"""Adaptive shots of the state and co-state across every segment, with diffrax.

They share no quadrature with the extremal that they start from. They give J afresh, and what they
miss at the segments' ends is the shooting residual.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from jaxwave.control.extremal import Extremal, Problem, carried
from jaxwave.control.functional import edge_reward, path_of, shares
from jaxwave.control.hamiltonian import Site, canonical
from jaxwave.control.marching import rosenbrock_step
from jaxwave.control.mesh import POWERS
from jaxwave.control.scaled import BEYOND, START

_TOLERANCE = 3e-9
_COSTATE_SLACK = 1e3  # an error in the co-state changes J only at second order
_MAX_STEPS = 1024


class Shot(NamedTuple):
    """`gap` and its `error`, as in `functional.gap`; NaN if a shot failed."""

    gap: jax.Array
    error: jax.Array
    residual: jax.Array


class Rosenbrock(diffrax.AbstractAdaptiveSolver):
    floors: jax.Array

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        y1, error = rosenbrock_step(lambda t, y: terms.vf(t, y, args), t0, t1 - t0, y0, self.floors)
        # An infinite error shrinks the step until the solve stops; a NaN would run to the cap.
        defined = jnp.isfinite(y1 + error)
        y1, error = jnp.where(defined, y1, y0), jnp.where(defined, error, jnp.inf)
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        # diffrax asks for this only to guess the first step, which is not worth compiling H for.
        return jnp.zeros_like(y0)


def shoot(problem: Problem, extremal: Extremal, rate: Callable[[jax.Array], jax.Array]) -> Shot:
    equation, scales, mesh = problem
    count, setting = equation.resident_count, extremal.setting
    path = path_of(problem, extremal)
    weights = path.weights
    masses = mesh.measure * path.mass
    log_starts = weights.ahead_at_edges + weights.behind_at_edges
    states, costates = carried(equation.far_field, extremal)
    states = jnp.maximum(states, scales.floors)
    sizes = jnp.maximum(scales.sizes, jnp.max(jnp.abs(states), axis=0))
    reward_size = jnp.sum(masses * (setting.speed**2 / extremal.rates + 1e-4 * scales.speed**2))
    # Each unknown is measured by how much of J it can change.
    importance = jnp.exp(weights.behind_at_edges[:-1] + jax.nn.softplus(mesh.edges[:-1]))
    importance = jnp.clip(importance, 1e-12, 1.0)[:, None]
    cosizes = jnp.max(importance * jnp.abs(costates[:-1]), axis=0) + setting.speed**2 / sizes
    units = jnp.hstack([sizes / importance, _COSTATE_SLACK * cosizes / importance])
    units = jnp.hstack([units, 1 / importance, jnp.full_like(importance, reward_size)])
    logs = jnp.stack([weights.ahead, jnp.log(extremal.rates * extremal.control)], axis=-1)
    tables = jnp.concatenate([extremal.state, extremal.costate, logs], axis=-1)

    def across(
        left: jax.Array,
        width: jax.Array,
        table: jax.Array,
        log_start: jax.Array,
        start: jax.Array,
        unit: jax.Array,
    ) -> jax.Array:
        """w forwards, Ω backwards, ∫ b dx and ∫ φ s² L dx. w and Ω see each other's table."""
        coefficients = POWERS.T @ table

        def one_way(t: jax.Array, backwards: jax.Array, y: jax.Array) -> tuple[jax.Array, ...]:
            known = coefficients[-1]
            for row in coefficients[-2::-1]:
                known = known * t + row
            w = jnp.where(backwards, jnp.maximum(known[:count], scales.floors), y[:count])
            costate = jnp.where(backwards, y[count:-2], known[count:-2])
            x = left + width * t
            site = Site(x, rate(x), jnp.exp(known[-2]))
            found = canonical(equation, setting, site, w, costate, jnp.exp(known[-1]) / site.rate)
            return found.motion, found.comotion, found.reward, site.rate, _log_spread(x)

        def slope(t: Any, scaled: jax.Array, _: Any) -> jax.Array:
            y = scaled * unit
            # Just inside the ends, a jump that lies on one is seen from this side.
            t = 0.5 + (t - 0.5) * (1 - 1e-11)
            motion, comotion, gain, rates, log_spread = jax.vmap(one_way, (0, 0, None))(
                jnp.array([t, 1 - t]), jnp.array([False, True]), y
            )
            weight = jnp.exp(log_start - y[-2] + 2 * (log_spread[0] - _log_spread(left)))
            slopes = [motion[0], -comotion[1], rates[:1], weight * gain[:1]]
            return width * jnp.concatenate(slopes) / unit

        floors = jnp.append(scales.floors, jnp.full(count + 2, -jnp.inf)) / unit
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(slope),
            Rosenbrock(floors),
            0.0,
            1.0,
            None,
            jnp.nan_to_num(start / unit),
            stepsize_controller=diffrax.PIDController(
                rtol=0.0,
                atol=_TOLERANCE,
                dtmax=0.25,
                dtmin=1e-13,
                force_dtmin=False,
                factormax=100.0,
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=_MAX_STEPS,
            throw=False,
        )
        return jnp.where(
            solution.result == diffrax.RESULTS.successful, solution.ys[0] * unit, jnp.nan
        )

    starts = jnp.hstack([states[:-1], costates[1:], jnp.zeros((len(units), 2))])
    ends = jax.vmap(across)(mesh.edges[:-1], mesh.widths, tables, log_starts[:-1], starts, units)
    misses = ends[:, :-2] - jnp.hstack([states[1:], costates[:-1]])
    # The co-state prices what the state missed by, which leaves an error of second order.
    prices = jnp.exp(weights.behind_at_edges[1:, None]) * costates[1:]
    parts = ends[:, -1] + jnp.sum(prices * misses[:, :count], axis=1)
    # So that φ is continuous, each segment starts from the weight that the shots before it reach.
    slips = 2 * jnp.diff(_log_spread(mesh.edges)) - jnp.diff(log_starts) - ends[:, -2]
    corrections = jnp.exp(jnp.cumsum(slips) - slips)
    tabled = jnp.sum(masses * path.reward, axis=1)
    inner, outer = shares(problem, extremal.rates, weights)
    near, far = (edge_reward(equation, setting, extremal.rates[0, 0], x) for x in (START, BEYOND))
    correction = jnp.sum((corrections - 1) * parts)
    error = jnp.sum(jnp.abs(parts - tabled)) + jnp.abs(correction) + _TOLERANCE * reward_size
    relative = jnp.abs(misses) * importance / jnp.append(sizes, cosizes)
    return Shot(
        gap=inner * (jnp.sum(parts) + correction) + outer * far,
        error=inner * error + outer * jnp.abs(near - far),
        residual=jnp.max(relative, initial=0.0),
    )


def _log_spread(x: jax.Array) -> jax.Array:
    """log u (1 − u)."""
    return x - 2 * jax.nn.softplus(x)
