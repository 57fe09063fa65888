"""Families of test functions φ = exp(−∫ b dx), in x = logit(u).

Any rate b > 0 makes φ positive and decreasing. The integrals of the bound converge if b stays
below 2 as u → 0, which each shipped family ensures for all values of its parameters.
"""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxwave.errors import InputError, unknown
from jaxwave.numerics.quadrature import FINE, density, logit
from jaxwave.numerics.splines import basis, interval_of

# The least, default and greatest size of each family.
_SIZES = {
    "spline": (4, 32, 256),
    "chebyshev": (1, 24, 256),
    "network": (1, 8, 128),
    "beta": (1, 1, 1),
    "exponential": (1, 1, 1),
}
FAMILY_NAMES = tuple(_SIZES)
DEFAULT_FAMILY = "spline"
SPLINE_DEGREE = 3
STEEPEST_RATE = 1e8

# Short of 2 by more than rounding can make up.
_EDGE_RATE_LIMIT = 2 - 4e-12
# Positions are stored as integers in this unit, so that no optimiser moves them.
_POSITION_UNIT = 1e-9
_LEAST_SLOPE = 0.2

Placement = Callable[[int], jax.Array]


class TestFunction(eqx.Module):
    """A positive, decreasing function of u in (0, 1). Implement `phi` or `rate`.

    Its floating-point array fields are its parameters, which optimisers move freely.
    """

    __test__ = False

    def __check_init__(self) -> None:
        if type(self).phi is TestFunction.phi and type(self).rate is TestFunction.rate:
            raise InputError(f"{type(self).__name__} must implement phi(u) or rate(x)")

    def phi(self, u: Any) -> jax.Array:
        """φ at a scalar u. A family that gives only its rate has φ(½) = 1."""
        edges = logit(jnp.asarray(u)) * jnp.linspace(0, 1, 33)
        rates = jnp.vectorize(self.rate)(FINE.nodes(edges))
        return jnp.exp(-jnp.diff(edges) @ rates @ FINE.weights)

    def rate(self, x: Any) -> jax.Array:
        """b = −d log φ / dx at a scalar x = logit(u)."""
        u = density(x)
        value, slope = jax.jvp(self.phi, (u,), (u * density(-x),))
        # Where φ has fallen to nothing, any steep rate describes it.
        gone = jnp.abs(value) < 1e-140
        rate = jnp.where(gone, STEEPEST_RATE, -slope / jnp.where(gone, 1.0, value))
        return jnp.where(value < 0, jnp.nan, rate)

    def knots(self) -> jax.Array:
        """The values of x at which the rate is not smooth. Quadrature panels end there."""
        return jnp.zeros(0)


class Beta(TestFunction):
    """The paper's ((1 − u) / u)^β, whose rate is the constant β."""

    edge: jax.Array

    def __init__(self, beta: ArrayLike = 1.0):
        self.edge = _edge_parameter(beta)

    def rate(self, x: Any) -> jax.Array:
        return jnp.exp(_log_edge_rate(self.edge))


class Exponential(TestFunction):
    """The paper's exp(−κu) for a Stefan front, with κ free."""

    log_decay: jax.Array

    def __init__(self, decay: ArrayLike = 1.0):
        self.log_decay = jnp.log(jnp.asarray(decay, dtype=float))

    def rate(self, x: Any) -> jax.Array:
        return jnp.exp(self.log_decay) * density(x) * density(-x)


class Spline(TestFunction):
    """log b is a cubic spline in x, and constant beyond the outer knots."""

    edge: jax.Array
    coefficients: jax.Array
    positions: jax.Array

    def __init__(self, knots: ArrayLike, beta: ArrayLike = 1.0):
        self.positions = _fix(knots)
        self.edge = _edge_parameter(beta)
        count = len(self.positions) + SPLINE_DEGREE - 2
        self.coefficients = jnp.full(count, _log_edge_rate(self.edge))

    def knots(self) -> jax.Array:
        return self.positions * _POSITION_UNIT

    def rate(self, x: Any) -> jax.Array:
        knots = self.knots()
        x = jnp.clip(x, knots[0], knots[-1])
        splines = basis(knots, SPLINE_DEGREE, interval_of(knots, x), x)
        return jnp.exp(splines @ jnp.append(_log_edge_rate(self.edge), self.coefficients))


class Chebyshev(TestFunction):
    """log b is a Chebyshev series in tanh(x / 8)."""

    edge: jax.Array
    coefficients: jax.Array

    def __init__(self, size: int, beta: ArrayLike = 1.0):
        self.edge = _edge_parameter(beta)
        self.coefficients = jnp.zeros(size - 1)

    def rate(self, x: Any) -> jax.Array:
        # Up to sign, these are T_k(t) − T_k(−1), which leave the rate at the edge alone.
        terms = jnp.sin(np.arange(1, len(self.coefficients) + 1) * jnp.arctan(jnp.exp(x / 8)))
        return jnp.exp(_log_edge_rate(self.edge) + terms**2 @ self.coefficients)


class Network(TestFunction):
    """log b is a layer of `size` sigmoid units, so φ is monotone whatever the weights."""

    edge: jax.Array
    log_slopes: jax.Array
    centres: jax.Array
    heights: jax.Array

    def __init__(self, size: int, beta: ArrayLike = 1.0):
        self.edge = _edge_parameter(beta)
        self.log_slopes = jnp.zeros(size)
        self.centres = jnp.asarray(np.linspace(-7, 5, size + 2)[1:-1])
        self.heights = jnp.zeros(size)

    def rate(self, x: Any) -> jax.Array:
        units = jax.nn.sigmoid((_LEAST_SLOPE + jnp.exp(self.log_slopes)) * (x - self.centres))
        return jnp.exp(_log_edge_rate(self.edge) + units @ self.heights)


class Stefan(TestFunction):
    """Another test function, taken at (κu + 1) / (κ + 1) so that φ(0) is finite.

    Near u = 0 it is exp(−bκu), the paper's function for a Stefan front when b = 1.
    """

    inner: TestFunction
    origin: jax.Array

    def __init__(self, inner: TestFunction, kappa: ArrayLike):
        self.inner = inner
        self.origin = _fix(-jnp.log(jnp.asarray(kappa, dtype=float)))

    def knots(self) -> jax.Array:
        return unshifted(self.inner.knots(), self.origin * _POSITION_UNIT)

    def rate(self, x: Any) -> jax.Array:
        origin = self.origin * _POSITION_UNIT
        return self.inner.rate(shifted(x, origin)) * density(x + jax.nn.softplus(-origin))


def shifted(x: jax.Array, origin: jax.Array) -> jax.Array:
    """y = log((u + 1/κ) / (1 − u)), which starts from `origin` = −log κ at u = 0."""
    return jnp.logaddexp(x + jax.nn.softplus(origin), origin)


def unshifted(y: jax.Array, origin: jax.Array) -> jax.Array:
    """The inverse of `shifted`; −∞ at the origin and before it."""
    return y + jnp.log(-jnp.expm1(jnp.minimum(origin - y, 0.0))) - jax.nn.softplus(origin)


def starting_function(
    name: str,
    size: int | None = None,
    beta: ArrayLike = 1.0,
    *,
    placement: Placement | None = None,
    stefan: ArrayLike | None = None,
) -> TestFunction:
    """The member of a named family that has the constant rate `beta`.

    The exponential has that rate at u = ½ only. `placement(count)` gives a spline's sorted knots.
    With a Stefan coefficient, the exponential is exp(−κu) and the others are wrapped in `Stefan`.
    """
    size = family_size(name, size)
    function: TestFunction
    match name:
        case "exponential":
            return Exponential(4 * jnp.asarray(beta) if stefan is None else stefan)
        case "beta":
            function = Beta(beta)
        case "chebyshev":
            function = Chebyshev(size, beta)
        case "network":
            function = Network(size, beta)
        case _:
            function = Spline((placement or _central_knots)(size - SPLINE_DEGREE + 1), beta)
    return function if stefan is None else Stefan(function, stefan)


def family_size(name: str, size: int | None) -> int:
    """`size`, checked, or the family's default."""
    if not isinstance(name, str):
        raise InputError(f"the family must be a name or a TestFunction instance, not {name!r}")
    if name not in _SIZES:
        raise unknown("family", name, FAMILY_NAMES)
    least, default, greatest = _SIZES[name]
    if size is None:
        return default
    return whole_number(f"the size of the {name} family", size, least, greatest)


def whole_number(what: str, value: Any, least: int, greatest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    if not least <= int(value) <= greatest:
        allowed = f"from {least} to {greatest:,}" if greatest > least else str(least)
        raise InputError(f"{what} must be {allowed}, not {value}")
    return int(value)


def _central_knots(count: int) -> jax.Array:
    return jnp.asarray(2 * np.sinh(np.linspace(-2.8, 2.0, count)))


def _fix(position: ArrayLike) -> jax.Array:
    return jnp.round(jnp.asarray(position) / _POSITION_UNIT).astype(jnp.int64)


def _edge_parameter(beta: ArrayLike) -> jax.Array:
    if isinstance(beta, Real) and not 0 < float(beta) <= 2:
        raise InputError(f"beta must be above 0 and at most 2, not {beta}")
    return logit(jnp.minimum(jnp.asarray(beta, dtype=float) / _EDGE_RATE_LIMIT, 1 - 1e-13))


def _log_edge_rate(edge: jax.Array) -> jax.Array:
    return np.log(_EDGE_RATE_LIMIT) + jax.nn.log_sigmoid(edge)
