"""The speed of a system's steady front, with its error, regime and gradient."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxwave.edge.spreading import Spreading, spreading
from jaxwave.model.kinetics import kinetics
from jaxwave.model.system import State, System
from jaxwave.numerics.galerkin import Piecewise, nodes_of
from jaxwave.numerics.implicit import unknown_derivative, with_gradient
from jaxwave.numerics.linear import relative_growth
from jaxwave.numerics.relaxation import settle
from jaxwave.numerics.types import Flag, Integer, Parameters, Scalar
from jaxwave.phase.steady.details import SteadyFront
from jaxwave.phase.steady.equations import Linearised, residual
from jaxwave.phase.steady.features import misses_a_feature
from jaxwave.phase.steady.march import March, march
from jaxwave.phase.steady.mesh import remesh
from jaxwave.phase.steady.scaled import Scaled
from jaxwave.phase.steady.stability import growth_rate
from jaxwave.phase.steady.tail import Tail
from jaxwave.result import Regime, Result, Status, first_failure

# The error is the difference from a solution of lower order in a shorter window.
_ROUGH_NODES, _FINE_NODES, _ROUGH_REACH = 5, 7, 0.85
# So it is far above the true error, which is why it may exceed the tolerance by this much.
_LENIENCY = 10.0
# A further fit of the cells changes them too little to help.
_MOST_ROUNDS = 3
# Long enough to be Newton's step. An infinite one would meet the mode of translation.
_NEWTON_STEP = 1e8
# Convergence is quadratic, so a step that changes V by this leaves its square.
_CONVERGED, _MOST_STEPS = 1e-6, 12
# Of the typical speed: rounding in the steps, and the speed below which errors are absolute.
_ROUNDING, _SLOW = 1e-11, 0.1
# Of the sizes: how closely the rear of the window must show a state that the user chose.
_SAME_STATE = 1e-2
# Of the fastest rate at a state: slower growth or decay there is none.
_NEUTRAL = 1e-7


class _Solution(NamedTuple):
    """`change` is the size of the last Newton step."""

    front: Piecewise
    unknown: Scalar
    change: Scalar
    steps: Integer


class _Estimate(NamedTuple):
    rough: _Solution
    fine: _Solution
    speed: Scalar
    error: Scalar


def steady_front(system: System, *, tolerance: float, stability: bool) -> Result:
    """The front that a steep start selects: (D U′)′ + (A + c) U′ + F = 0, with U(∞) ahead."""
    fixed = jax.lax.stop_gradient(system)
    edge = spreading(fixed)
    guess = kinetics(fixed, edge.grows & edge.invaders)
    scaled = Scaled.of(fixed, guess, edge)
    tail = Tail.of(edge, scaled)
    coarse = march(scaled, tail, guess, wanted=guess.found & edge.cooperative)

    rough, fine, speed, error = _refine(scaled, tail, coarse, tolerance)
    pulled = edge.grows & (fine.unknown <= 0)
    behind, wake_is_steady = _state_behind(scaled, fine.front)
    code = first_failure(
        (~edge.cooperative, Status.NOT_APPLICABLE),
        (~guess.found | coarse.died, Status.DIED),
        (~(fine.change < _CONVERGED), Status.NOT_CONVERGED),
        (jnp.any(jnp.abs(behind - fixed.behind) > _SAME_STATE * scaled.sizes), Status.BAD_REAR),
        (misses_a_feature(scaled, fine.front), Status.UNRESOLVED),
        (~_meets(speed, error, tolerance), Status.UNRESOLVED),
    )
    known = jnp.where(code == Status.OK, unknown_derivative(system.parameters), jnp.nan)
    growth = jnp.array(jnp.nan)
    if stability:
        growth = growth_rate(scaled, rough.front, tail.frame(rough.unknown))
        code = first_failure((code != Status.OK, code), (~(growth <= 0), Status.UNSTABLE))
    details = SteadyFront(
        z=known * scaled.length * fine.front.nodes.ravel(),
        states=known * scaled.state(fine.front.values).reshape(-1, system.size).T,
        behind=known * jnp.where(wake_is_steady, behind, jnp.nan),
        stable=known * (1 - jnp.sign(growth)),
        steady_speed=known * speed * scaled.speed,
        growth_rate=known * growth,
    )
    speed = with_gradient(_gradient, speed * scaled.speed, system.parameters, (scaled, tail, fine))
    regime = _regime(edge, guess.leader, pulled)
    return Result.of(speed, error * scaled.speed, code, "value", regime, details)


def _refine(scaled: Scaled, tail: Tail, coarse: March, tolerance: float) -> _Estimate:
    """Solve at two orders, and again on cells fitted to the finer solution until they agree."""

    def solved(front: Piecewise, unknown: Scalar, wanted: Flag) -> _Estimate:
        front = remesh(front, _ROUGH_NODES, tail.growing_decay, _ROUGH_REACH)
        rough = _newton(scaled, tail, front, unknown, wanted)
        front = remesh(rough.front, _FINE_NODES, tail.growing_decay)
        fine = _newton(scaled, tail, front, rough.unknown, rough.change < _CONVERGED)
        speed = tail.speed_at(fine.unknown)
        # A front is pulled beyond doubt only if the unknown is negative by more than its error.
        doubt = jnp.abs(fine.unknown - rough.unknown) + fine.change**2
        error = tail.speed_at(fine.unknown + doubt) - speed + _ROUNDING * (1 + jnp.abs(speed))
        return _Estimate(rough, fine, speed, error)

    def unfinished(state: tuple[Integer, _Estimate]) -> Flag:
        rounds, (_, fine, speed, error) = state
        hopeful = (fine.change < _CONVERGED) & ~_meets(speed, error, tolerance)
        return hopeful & (rounds < _MOST_ROUNDS)

    def again(state: tuple[Integer, _Estimate]) -> tuple[Integer, _Estimate]:
        rounds, (_, fine, _, _) = state
        return rounds + 1, solved(fine.front, fine.unknown, unfinished(state))

    edges, zero = coarse.front.edges, jnp.zeros(())
    rough, fine = (
        _Solution(
            Piecewise(edges, coarse.front(nodes_of(edges, count))),
            tail.unknown_at(coarse.speed),
            jnp.where(coarse.steady, zero, jnp.inf),
            jnp.array(0),
        )
        for count in (_ROUGH_NODES, _FINE_NODES)
    )
    first = _Estimate(rough, fine, zero, zero + jnp.inf)
    return jax.lax.while_loop(unfinished, again, (jnp.array(0), first))[1]


def _meets(speed: Scalar, error: Scalar, tolerance: float) -> Flag:
    return error <= _LENIENCY * tolerance * jnp.maximum(jnp.abs(speed), _SLOW)


def _newton(
    scaled: Scaled, tail: Tail, front: Piecewise, unknown: Scalar, wanted: Flag
) -> _Solution:
    def step(now: _Solution) -> _Solution:
        linear = Linearised.of(scaled, now.front, tail.frame, now.unknown)
        (change,), (move,) = linear.solve(_NEWTON_STEP, linear.residual[None])
        front = now.front._replace(values=now.front.values + change)
        size = jnp.max(jnp.abs(change)) + jnp.abs(move)
        return _Solution(front, now.unknown + move, size, now.steps + 1)

    return jax.lax.while_loop(
        lambda now: wanted & (now.change >= _CONVERGED) & (now.steps < _MOST_STEPS),
        step,
        _Solution(front, unknown, jnp.array(jnp.inf), jnp.array(0)),
    )


def _gradient(solution: tuple[Scaled, Tail, _Solution], names: tuple[str, ...]) -> Array:
    """dc/dθ, from the Newton step that a change of the parameters calls for."""
    scaled, tail, (front, unknown, _, _) = solution

    def at(values: Array, unknown: Scalar) -> tuple[Array, Scalar]:
        parameters: Parameters = scaled.system.parameters | dict(zip(names, values, strict=True))
        system = replace(scaled.system, parameters=parameters)
        frame = replace(tail, edge=spreading(system)).frame(unknown)
        return residual(replace(scaled, system=system), front, frame), frame.speed

    values = jnp.stack([scaled.system.parameters[name] for name in names])
    sources, direct = jax.jacfwd(at)(values, unknown)
    linear = Linearised.of(scaled, front, tail.frame, unknown)
    _, moves = linear.solve(_NEWTON_STEP, jnp.moveaxis(sources, -1, 0))
    by_unknown = jax.grad(lambda unknown: tail.speed_at(unknown))(unknown)
    return scaled.speed * (direct + by_unknown * moves)


def _state_behind(scaled: Scaled, front: Piecewise) -> tuple[State, Flag]:
    """Where the kinetics go from the rear of the window, and whether they would stay there."""

    def rates(values: State) -> State:
        return scaled.terms(values)[2]

    values = settle(rates, front.left[0])
    return scaled.state(values), relative_growth(jax.jacfwd(rates)(values)) <= _NEUTRAL


def _regime(edge: Spreading, leader: Integer, pulled: Flag) -> Integer:
    """Where nothing grows ahead, it depends on whether a trace of the leading species dies out."""
    group = edge.linearisation.groups()[leader]
    block = jnp.where(group[:, None] & group, edge.linearisation.jacobian, 0.0)
    others = jnp.diag(~group) * jnp.max(jnp.abs(block))
    dies = relative_growth(block - others) < -_NEUTRAL
    return jnp.select(
        [pulled, edge.grows, dies],
        [Regime.PULLED, Regime.PUSHED, Regime.BISTABLE],
        Regime.DEGENERATE,
    )
