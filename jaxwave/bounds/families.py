"""Families of test functions φ = exp(−∫ b dx), in x = logit(u).

Any rate b > 0 makes φ positive and decreasing. The integrals of the bound converge if b stays
below 2 as u → 0, which each shipped family ensures for all values of its parameters.
"""

from collections.abc import Callable
from numbers import Integral, Real

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxwave.edge.coordinate import density, logit
from jaxwave.errors import InputError, unknown
from jaxwave.numerics.quadrature import Rule
from jaxwave.numerics.splines import basis, interval_of
from jaxwave.numerics.types import Scalar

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
# A steeper test function is taken to be this steep, which is as good as a jump.
STEEPEST_RATE = 1e8

# Short of 2 by more than rounding can make up.
_EDGE_RATE_LIMIT = 2 - 4e-12
# Positions are stored as integers in this unit, so that no optimiser moves them.
_POSITION_UNIT = 1e-9
# A network's units are at least this steep, so that they have died away at the edge.
_LEAST_SLOPE = 0.2
# Its units start evenly spread over this range of x, which holds the bulk of a front.
_BULK = (-7, 5)
# Without a model to place them, a spline's knots are 2 sinh of evenly spaced values in this range.
_KNOT_RANGE = (-2.8, 2.0)
# β is at most this share of the limit, which keeps its parameter finite.
_GREATEST_SHARE = 1 - 1e-13
# A smaller φ has a square that underflows.
_LEAST_VALUE = 1e-140
# φ comes from its rate by this rule, on this many panels.
_RULE, _PANELS = Rule.clenshaw_curtis(17), 32

Placement = Callable[[int], Float[Array, " knots"]]


class TestFunction(eqx.Module):
    """A positive, decreasing function φ of u in (0, 1). Any such function bounds the speed:

        c² / 2 ≥ ∫ D f φ du / ∫ φ² / (−φ') du

    Benguria and Depassier, Speed of fronts of the reaction-diffusion equation, Phys. Rev. Lett. 77
    (1996).

    To make a family of your own, subclass this Equinox module and implement `phi` or `rate`. Its
    floating-point array fields are its parameters, which optimisers move freely. Give an instance
    to the `optimised` method as its `family`.

    Example:
        >>> import jax, jax.numpy as jnp, jaxwave as jw
        >>> class Power(jw.TestFunction):
        ...     exponent: jax.Array
        ...     def phi(self, u):
        ...         return ((1 - u) / u) ** self.exponent
        >>> round(float(Power(jnp.array(1.5)).rate(0.0)), 9)
        1.5
    """

    __test__ = False

    def __check_init__(self) -> None:
        if type(self).phi is TestFunction.phi and type(self).rate is TestFunction.rate:
            raise InputError(f"{type(self).__name__} must implement phi(u) or rate(x)")

    def phi(self, u: Scalar) -> Scalar:
        """φ at a scalar u. A family that gives only its rate has φ(½) = 1."""
        edges = logit(jnp.asarray(u)) * jnp.linspace(0, 1, _PANELS + 1)
        rates = jnp.vectorize(self.rate)(_RULE.nodes(edges))
        return jnp.exp(-jnp.diff(edges) @ rates @ _RULE.weights)

    def rate(self, x: Scalar) -> Scalar:
        """b = −d log φ / dx at a scalar x = logit(u)."""
        u = density(x)
        value, slope = jax.jvp(self.phi, (u,), (u * density(-x),))
        # Where φ has fallen to nothing, any steep rate describes it.
        gone = jnp.abs(value) < _LEAST_VALUE
        rate = jnp.where(gone, STEEPEST_RATE, -slope / jnp.where(gone, 1.0, value))
        return jnp.where(value < 0, jnp.nan, rate)

    def knots(self) -> Float[Array, " knots"]:
        """The values of x at which the rate is not smooth. Quadrature panels end there."""
        return jnp.zeros(0)


def frozen(function: TestFunction) -> TestFunction:
    """The same function, with no derivative through its parameters."""
    arrays, rest = eqx.partition(function, eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), rest)


class Beta(TestFunction):
    """The paper's ((1 − u) / u)^β, whose rate is the constant β."""

    edge: Scalar

    def __init__(self, beta: ArrayLike = 1.0):
        self.edge = _edge_parameter(beta)

    def rate(self, x: Scalar) -> Scalar:
        return jnp.exp(_log_edge_rate(self.edge))


class Exponential(TestFunction):
    """The paper's exp(−κu) for a Stefan front, with κ free."""

    log_decay: Scalar

    def __init__(self, decay: ArrayLike = 1.0):
        self.log_decay = jnp.log(jnp.asarray(decay, dtype=float))

    def rate(self, x: Scalar) -> Scalar:
        return jnp.exp(self.log_decay) * density(x) * density(-x)


class Spline(TestFunction):
    """log b is a cubic spline in x, and constant beyond the outer knots."""

    edge: Scalar
    coefficients: Float[Array, " size-1"]
    positions: Int[Array, " knots"]

    def __init__(self, knots: ArrayLike, beta: ArrayLike = 1.0):
        self.positions = _fix(knots)
        self.edge = _edge_parameter(beta)
        count = len(self.positions) + SPLINE_DEGREE - 2
        self.coefficients = jnp.full(count, _log_edge_rate(self.edge))

    def knots(self) -> Float[Array, " knots"]:
        return self.positions * _POSITION_UNIT

    def rate(self, x: Scalar) -> Scalar:
        knots = self.knots()
        x = jnp.clip(x, knots[0], knots[-1])
        splines = basis(knots, SPLINE_DEGREE, interval_of(knots, x), x)
        return jnp.exp(splines @ jnp.append(_log_edge_rate(self.edge), self.coefficients))


class Chebyshev(TestFunction):
    """log b is a Chebyshev series in tanh(x / 8)."""

    edge: Scalar
    coefficients: Float[Array, " size-1"]

    def __init__(self, size: int, beta: ArrayLike = 1.0):
        self.edge = _edge_parameter(beta)
        self.coefficients = jnp.zeros(size - 1)

    def rate(self, x: Scalar) -> Scalar:
        # Up to sign, these are T_k(t) − T_k(−1), which leave the rate at the edge alone.
        terms = jnp.sin(np.arange(1, len(self.coefficients) + 1) * jnp.arctan(jnp.exp(x / 8)))
        return jnp.exp(_log_edge_rate(self.edge) + terms**2 @ self.coefficients)


class Network(TestFunction):
    """log b is a layer of `size` sigmoid units, so φ is monotone whatever the weights."""

    edge: Scalar
    log_slopes: Float[Array, " size"]
    centres: Float[Array, " size"]
    heights: Float[Array, " size"]

    def __init__(self, size: int, beta: ArrayLike = 1.0):
        self.edge = _edge_parameter(beta)
        self.log_slopes = jnp.zeros(size)
        self.centres = jnp.asarray(np.linspace(*_BULK, size + 2)[1:-1])
        self.heights = jnp.zeros(size)

    def rate(self, x: Scalar) -> Scalar:
        units = jax.nn.sigmoid((_LEAST_SLOPE + jnp.exp(self.log_slopes)) * (x - self.centres))
        return jnp.exp(_log_edge_rate(self.edge) + units @ self.heights)


class Stefan(TestFunction):
    """Another test function, taken at (κu + 1) / (κ + 1) so that φ(0) is finite.

    Near u = 0 it is exp(−bκu), the paper's function for a Stefan front when b = 1.
    """

    inner: TestFunction
    origin: Int[Array, ""]

    def __init__(self, inner: TestFunction, kappa: ArrayLike):
        self.inner = inner
        self.origin = _fix(-jnp.log(jnp.asarray(kappa, dtype=float)))

    def knots(self) -> Float[Array, " knots"]:
        return unshifted(self.inner.knots(), self.origin * _POSITION_UNIT)

    def rate(self, x: Scalar) -> Scalar:
        origin = self.origin * _POSITION_UNIT
        return self.inner.rate(shifted(x, origin)) * density(x + jax.nn.softplus(-origin))


def shifted(x: Float[Array, "*points"], origin: Scalar) -> Float[Array, "*points"]:
    """y = log((u + 1/κ) / (1 − u)), which starts from `origin` = −log κ at u = 0."""
    return jnp.logaddexp(x + jax.nn.softplus(origin), origin)


def unshifted(y: Float[Array, "*points"], origin: Scalar) -> Float[Array, "*points"]:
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
    if isinstance(size, bool) or not isinstance(size, Integral):
        raise InputError(f"the size of the {name} family must be a whole number, not {size!r}")
    if not least <= size <= greatest:
        allowed = f"from {least} to {greatest}" if greatest > least else least
        raise InputError(f"the size of the {name} family must be {allowed}, not {size}")
    return int(size)


def _central_knots(count: int) -> Float[Array, " count"]:
    return jnp.asarray(2 * np.sinh(np.linspace(*_KNOT_RANGE, count)))


def _fix(position: ArrayLike) -> Int[Array, "..."]:
    return jnp.round(jnp.asarray(position) / _POSITION_UNIT).astype(jnp.int64)


def _edge_parameter(beta: ArrayLike) -> Scalar:
    if isinstance(beta, Real) and not 0 < float(beta) <= 2:
        raise InputError(f"beta must be above 0 and at most 2, not {beta}")
    return logit(jnp.minimum(jnp.asarray(beta, dtype=float) / _EDGE_RATE_LIMIT, _GREATEST_SHARE))


def _log_edge_rate(edge: Scalar) -> Scalar:
    return np.log(_EDGE_RATE_LIMIT) + jax.nn.log_sigmoid(edge)
