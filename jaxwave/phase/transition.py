"""Where a pulled front turns pushed.

There c − c_L vanishes quadratically, so the search is on the miss of the steep orbit at c_L,
which changes sign.
"""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.errors import InputError
from jaxwave.model.checks import model_status
from jaxwave.model.equation import Equation
from jaxwave.model.model import Model
from jaxwave.phase.connection import aim_at, blank_shot, shoot, stops_short
from jaxwave.phase.problem import Shot, pose, varied
from jaxwave.phase.search import find_root
from jaxwave.result import Outcome
from jaxwave.status import Status, first_failure

_TOLERANCE = 1e-8
# The relative miss under which an orbit counts as connecting.
_CONNECTS = 1e-6
# The nodes just inside the ends stand in where a model is invalid at an end itself.
_SCAN = np.concatenate([[0, 1e-4], np.linspace(0, 1, 17)[1:-1], [1 - 1e-4, 1]])


class Transition(Outcome):
    """The `value` of `parameter` at the threshold, with its absolute error; NaN unless ok."""

    value: jax.Array
    error: jax.Array
    code: jax.Array
    pushed_above: jax.Array
    parameter: str = eqx.field(static=True)

    @property
    def pushed_side(self) -> Any:
        """`"above"` or `"below"` the value, or `""` unless ok; an array of them for a curve."""
        sides = np.where(self.ok, np.where(self.pushed_above, "above", "below"), "")
        return sides if sides.ndim else str(sides)


def transition(
    model: Model,
    vary: Mapping[str, tuple[float, float]],
    parameters: Mapping[str, Any] | None = None,
) -> Transition:
    """The lowest value in a range, such as `vary={"kappa": (0.01, 100)}`, where the regime changes.

    Other parameters may be 1-D arrays of one length, and then the result is a curve.
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as catalogue['ecm-logistic'], not {model!r}")
    name, low, high = _checked_range(model, vary)
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must map names to values, not be {parameters!r}")
    if any(model.parameter(each) == name for each in parameters or {}):
        raise InputError(f"parameter {name} is varied, so it cannot also be given a value")
    values = model.complete({**(parameters or {}), name: low})
    columns, shape = _checked_columns(values)
    logarithmic = low > 0 and high > 10 * low
    ends = np.log([low, high]) if logarithmic else np.array([low, high])
    found = _curve(model, columns, ends, name, logarithmic)
    return jax.tree.map(lambda leaf: leaf.reshape(shape), found)


def _checked_range(model: Model, vary: Any) -> tuple[str, float, float]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(
            f"vary takes one parameter and its range, such as {{'b': (1, 3)}}: {vary!r}"
        )
    ((given, ends),) = vary.items()
    name = model.parameter(given)
    ends = _real_array(f"the range of {name}", ends)
    if ends.shape != (2,) or not ends[0] < ends[1] or not math.isfinite(ends[1] - ends[0]):
        raise InputError(
            f"the range of {name} must be two numbers, the lower first: {vary[given]!r}"
        )
    return name, float(ends[0]), float(ends[1])


def _checked_columns(values: Mapping[str, Any]) -> tuple[dict[str, np.ndarray], tuple[int, ...]]:
    arrays = {name: _real_array(f"parameter {name}", value) for name, value in values.items()}
    for name, array in arrays.items():
        if array.ndim > 1 or not array.size:
            raise InputError(f"parameter {name} must be a number or a 1-D array of them")
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
    if len(set(lengths.values())) > 1:
        raise InputError(f"the arrays along a curve must have one length, not {lengths}")
    shape = tuple(set(lengths.values()))
    return {name: np.broadcast_to(array, shape).ravel() for name, array in arrays.items()}, shape


def _real_array(what: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold concrete real numbers, not {value!r}") from None
    if array.dtype.kind not in "iuf" or not np.all(np.isfinite(array)):
        raise InputError(f"{what} must hold finite real numbers, not {value!r}")
    return array.astype(float)


class _Threshold(eqx.Module):
    """The search, in the parameter or its logarithm, for the steep orbit that connects at c_L."""

    equation: Equation
    low: jax.Array
    high: jax.Array
    pushed_above: jax.Array
    name: str = eqx.field(static=True)
    logarithmic: bool = eqx.field(static=True)

    @property
    def closed(self) -> jax.Array:
        return jnp.array(False)

    def parameter(self, value: jax.Array) -> jax.Array:
        return jnp.exp(value) if self.logarithmic else value

    def at(self, value: jax.Array) -> Equation:
        return varied(self.equation, {self.name: self.parameter(value)})

    def steep_shot(
        self, value: jax.Array, tolerance: jax.Array | float, names: tuple[str, ...] = ()
    ) -> tuple[Shot, jax.Array]:
        """The shot at c_L, which overshoots if the front is pulled, and its relative miss."""
        problem = pose(self.at(value))
        unknown = jnp.where(problem.may_be_pulled, 0.0, jnp.nan)
        shot = shoot(problem, aim_at(problem, unknown, tolerance, names))
        pulled, broken = (
            shot.overshoots & problem.may_be_pulled,
            shot.broken & problem.may_be_pulled,
        )
        miss = jnp.abs(shot.correction) / problem.size(unknown)
        return shot._replace(overshoots=pulled, broken=broken), miss

    def shoot(self, value: jax.Array, tolerance: jax.Array) -> Shot:
        shot, miss = self.steep_shot(value, tolerance, (self.name,))
        drift = shot.drifts[0] * (self.parameter(value) if self.logarithmic else 1)
        return shot._replace(
            overshoots=shot.overshoots != self.pushed_above,
            correction=-shot.correction / drift,
            noise=shot.noise / jnp.abs(drift),
            drifts=jnp.zeros(0),
            code=jnp.where(miss < _CONNECTS, shot.code, Status.NO_TRANSITION),
        )

    def size(self, value: jax.Array) -> jax.Array:
        if self.logarithmic:
            return jnp.ones(())
        return jnp.maximum(jnp.abs(value), 1e-2 * (self.high - self.low))

    def goal(self, value: jax.Array) -> jax.Array:
        return _TOLERANCE * self.size(value)

    def restrain(self, value: jax.Array, proposal: jax.Array) -> jax.Array:
        return proposal


@eqx.filter_jit
def _curve(
    model: Model, columns: dict[str, Any], ends: Any, name: str, logarithmic: bool
) -> Transition:
    return jax.vmap(lambda point: _locate(model.at(point), ends, name, logarithmic))(columns)


def _locate(equation: Equation, ends: jax.Array, name: str, logarithmic: bool) -> Transition:
    whole = _Threshold(equation, ends[0], ends[1], jnp.array(True), name, logarithmic)

    def look(value: jax.Array) -> tuple[jax.Array, ...]:
        posed = model_status(whole.at(value))
        shot, miss = whole.steep_shot(jnp.where(posed == Status.OK, value, jnp.nan), _TOLERANCE)
        code = first_failure((posed != Status.OK, posed), (shot.broken, Status.NOT_CONVERGED))
        return shot.overshoots, miss, code

    nodes = ends[0] + (ends[1] - ends[0]) * _SCAN
    pulled, misses, codes = jax.vmap(look)(nodes)
    known = codes == Status.OK
    # A threshold at an end of the range is in it.
    for end, inner in ((0, 2), (-1, -3)):
        on_threshold = (misses[end] < 10 * _TOLERANCE) & (misses[inner] > _CONNECTS)
        pulled = pulled.at[end].set(jnp.where(on_threshold, ~pulled[inner], pulled[end]))
    changes = known[:-1] & known[1:] & (pulled[:-1] != pulled[1:])
    cell, present = jnp.argmax(changes), jnp.any(changes)
    low, high = nodes[cell], nodes[cell + 1]
    # The margin admits a threshold that lies on a node.
    margin = (high - low) / 100
    search = _Threshold(equation, low - margin, high + margin, pulled[cell], name, logarithmic)
    root = find_root(search, jnp.where(present, (low + high) / 2, jnp.nan), blank_shot(equation))

    there = search.at(root.value)
    posed = model_status(there)
    code = first_failure(
        (equation.has_stefan, Status.NOT_APPLICABLE),
        (~present & ~jnp.all(known), codes[jnp.argmin(known)]),
        (~present, Status.NO_TRANSITION),
        (~root.converged & ~root.jumps, Status.NOT_CONVERGED),
        (posed != Status.OK, posed),
        (root.shot.code != Status.OK, root.shot.code),
        (stops_short(there, jnp.ones(()), root.shot), Status.SPLIT_FRONT),
    )
    value = jnp.where(code == Status.OK, search.parameter(root.value), jnp.nan)
    error = jnp.where(root.converged, root.error, search.goal(root.value))
    error = jnp.where(code == Status.OK, error * (value if logarithmic else 1), jnp.nan)
    return Transition(value, error, code, pulled[cell], name)
