"""Hadeler and Rothe's upper bound for one species: c ≤ sup (ρ' + h / ρ), for any flux ρ > 0.

ρ vanishes at u = 0, or a Stefan front adds c ≤ κρ(0) to the maximum. With y = logit(v) the
coordinate of the knots, and a spline s(y),

    ρ = v (1 − u) eˢ,    Q = ρ' + h / ρ = eˢ (1 − 2v + s') + e⁻ˢ h / (v (1 − u)).

Ahead of the knots s is constant. Behind them ρ falls linearly, to half its value at u = 1.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.polynomial.chebyshev import chebvander

from jaxwave.bounds.families import whole_number
from jaxwave.bounds.knots import LAST_KNOT, Layout
from jaxwave.bounds.mesh import Mesh, adapt, merged
from jaxwave.bounds.minimax import Constraints, minimax
from jaxwave.edge.growth import Growth
from jaxwave.model.equation import Equation
from jaxwave.numerics.implicit import unknown_derivative
from jaxwave.numerics.quadrature import AHEAD, BEHIND, FINE, density
from jaxwave.numerics.splines import basis, interval_of
from jaxwave.result import Result, Status, first_failure

_DEGREE = 5
_FRACTIONS = np.linspace(0, 1, 10)
# A peak next to an interval's end has a node on one side only.
_BULGE = np.array([0, 0.5, *[0.2] * 6, 0.5, 0])
# Nodes stay this far inside an interval, so that a jump at its end is seen from the right side.
_INSET = 1e-7
_FRACTIONS_AHEAD = np.geomspace(1e-3, 1, 16)
_NODES_BEHIND = np.linspace(LAST_KNOT, BEHIND, 65)
_THINNEST_PANEL = 1e-5
# Values at FINE's nodes, to the values of their interpolant at many more.
_REFINEMENT = np.linalg.solve(
    chebvander(2 * FINE.points - 1, len(FINE.points) - 1).T,
    chebvander(np.cos(np.linspace(0, np.pi, 129)), len(FINE.points) - 1).T,
)


def upper(equation: Equation, *, size: int = 48) -> Result:
    """The least Hadeler–Rothe bound over fluxes whose logarithm is a spline of `size` parameters.

    The supremum is taken again between the nodes, and `error` is the allowance made in doing so.
    The details are the best `flux` at a sorted array of `density`, and the number of `steps` taken.
    Its gradient is NaN.
    """
    size = whole_number("size", size, _DEGREE + 1, 256)
    if equation.resident_count:
        return Result.not_applicable("upper bound")
    fixed = jax.lax.stop_gradient(equation)
    growth = Growth.of(fixed)
    mesh = adapt(growth)
    layout = Layout.of(growth, mesh)
    knots = layout.knots(size - _DEGREE + 1, _DEGREE)

    constraints = _constraints(layout, knots)
    unit = jnp.sqrt(jnp.max(jnp.where(constraints.active, jnp.abs(constraints.growth), 0.0)[:-1]))
    coefficients, steps = minimax(constraints._replace(growth=constraints.growth / unit**2))
    coefficients += jnp.log(unit)

    highest, allowed, x, flux = _supremum(layout, mesh, knots, coefficients)
    flux_at_ends = jnp.exp(constraints.values[-2:] @ coefficients)
    at_ends = jnp.max(
        flux_at_ends * constraints.stretch[-2:] + constraints.growth[-2:] / flux_at_ends
    )
    rounding = 1e-12 * unit + growth.uncertainty() / unit
    speed = jnp.maximum(allowed, at_ends) + rounding
    return Result.of(
        speed * unknown_derivative(equation.parameters),
        speed - jnp.maximum(highest, at_ends),
        first_failure((equation.has_stefan and fixed.stefan <= 0, Status.NO_BOUND)),
        "upper bound",
        density=density(x) * fixed.rear,
        flux=flux * fixed.rear,
        steps=steps,
    )


def _splines(knots: jax.Array, interval: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The B-splines and their slopes at y, on an interval. Interval −1 lies ahead of the knots."""
    ahead = interval < 0
    return jax.jvp(
        lambda y: basis(knots, _DEGREE, jnp.maximum(interval, 0), jnp.where(ahead, knots[0], y)),
        (y,),
        (jnp.ones(()),),
    )


def _local_terms(layout: Layout, x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    """1 − 2v and h / (v (1 − u))."""
    return 1 - 2 * density(y), layout.growth(x) * (density(x) / density(y)) / density(-x)


def _constraints(layout: Layout, knots: jax.Array) -> Constraints:
    """Q at nodes in each interval and ahead of them, then its limits ahead and behind."""
    widths = jnp.diff(knots)
    inset = _INSET * jnp.append(0.0, widths[:-1] == 0), _INSET * jnp.append(widths[1:] == 0, 0.0)
    inside = (knots[:-1] + inset[0])[:, None] + (widths - sum(inset))[:, None] * _FRACTIONS
    ahead = knots[0] + (layout.y(jnp.asarray(AHEAD)) - knots[0]) * _FRACTIONS_AHEAD
    y = jnp.concatenate([inside.ravel(), ahead, ahead[-1:], knots[-1:]])
    intervals = np.arange(len(widths)).repeat(len(_FRACTIONS))
    intervals = np.concatenate([intervals, np.full(len(ahead) + 1, -1), [len(widths) - 1]])
    values, slopes = jax.vmap(_splines, (None, 0, 0))(knots, jnp.asarray(intervals), y)
    stretch, growth = _local_terms(layout, layout.x(y), y)

    at_zero: tuple[ArrayLike, ArrayLike]
    if layout.origin is None:
        at_zero = 1.0, jnp.maximum(growth[-2], layout.growth.equation.edge_growth())
    else:
        at_zero = density(-layout.origin), 0.0
    # Twice the greatest h that was sampled allows for what lies between the samples.
    greatest = 2 * jnp.max(layout.growth(jnp.asarray(_NODES_BEHIND)), initial=0.0)
    last = density(knots[-1])
    at_one = -last / 2, 2 * greatest / (last * density(jnp.asarray(-LAST_KNOT)))
    return Constraints(
        values,
        slopes.at[-1].set(0.0),
        jnp.append(stretch[:-2], jnp.array([at_zero[0], at_one[0]])),
        jnp.append(growth[:-2], jnp.array([at_zero[1], at_one[1]])),
        jnp.asarray(np.append(np.tile(_BULGE, len(widths)), np.zeros(len(ahead) + 2))),
        widths[np.maximum(intervals, 0)] > 0,
    )


def _supremum(
    layout: Layout, mesh: Mesh, knots: jax.Array, coefficients: jax.Array
) -> tuple[jax.Array, ...]:
    """The greatest Q seen on panels that resolve it, the most that it can be, and x and ρ."""
    edges = jnp.minimum(merged(mesh.edges[1:], layout.x(knots)), LAST_KNOT)
    x = FINE.nodes(edges)
    y = layout.y(x)

    def spline(y: jax.Array) -> tuple[jax.Array, jax.Array]:
        centre = y[len(y) // 2]
        interval = interval_of(knots, centre) - (layout.origin is None and centre < knots[0])
        values, slopes = jax.vmap(_splines, (None, None, 0))(knots, interval, y)
        return values @ coefficients, slopes @ coefficients

    value, slope = jax.vmap(spline)(y)
    stretch, growth = _local_terms(layout, x, y)
    at_nodes = jnp.exp(value) * (stretch + slope) + growth * jnp.exp(-value)
    between = at_nodes @ _REFINEMENT
    left, middle, right = between[:, :-2], between[:, 1:-1], between[:, 2:]
    # The top of the parabola through each three samples, and what a cubic could add to it.
    tilt, bend = (right - left) / 2, jnp.maximum(2 * middle - left - right, 1e-300)
    summit = jnp.clip(tilt / bend, -1, 1)
    tops = jnp.maximum(middle + summit * (tilt - bend * summit / 2), jnp.maximum(left, right))
    cubic = jnp.pad(jnp.abs(jnp.diff(between, 3)) / 8, ((0, 0), (0, 1)), mode="edge")
    most = jnp.max(tops + cubic, axis=1) + FINE.error(at_nodes, jnp.ones(()))
    # A thin panel may hold a jump, which no interpolant follows. Its nodes say all.
    thin = jnp.diff(edges) < _THINNEST_PANEL
    on_nodes = jnp.max(at_nodes, axis=1)
    highest = jnp.max(jnp.where(thin, on_nodes, jnp.max(tops, axis=1)))
    allowed = jnp.max(jnp.where(thin, on_nodes, most))
    flux = density(y[:, 0]) * density(-x[:, 0]) * jnp.exp(value[:, 0])
    return highest, allowed, x[:, 0], flux
