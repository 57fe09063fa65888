"""An equation in its own units of length and time, as functions of what a node stores."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.model.equation import Equation

_TAIL = np.logspace(-12, -2, 21)[:-1]
_BULK = np.linspace(0.01, 0.99, 50)
_NODES = np.concatenate([_TAIL, _BULK])
# The smallest densities at which terms are evaluated. Below them f / u is taken as constant.
_FAINTEST = {"float64": 1e-250, "float32": 1e-24}
TRACKED_LEVEL = 0.3
_PAUSE = 0.1


class Medium(eqx.Module):
    """In these units D and f / u are about 1, and fronts seldom outrun 2.

    A node stores v = ln(u + offset), and y for the residents. The offset is 0 except with a Stefan
    boundary, where it keeps v finite. y is w itself, unless residents `feed` an empty population:
    then their tail drives the front too, and y = (w − far field) / u resolves it.

    `plateau` is the density that the front reaches before the residents have changed. `limits`
    bound (u, *w) where the terms are undefined beyond. `blur` is what rounding costs D f / u in
    the tail. `pace` is how fast each resident sets out for its value `behind`; `haste` is
    for `guess_path`.
    """

    equation: Equation
    length: jax.Array
    rate: jax.Array
    plateau: jax.Array
    offset: jax.Array
    feed: jax.Array
    limits: jax.Array
    lowest: jax.Array
    blur: jax.Array
    diffusion_ahead: jax.Array
    behind: jax.Array
    pace: jax.Array
    haste: jax.Array

    @classmethod
    def of(cls, equation: Equation, dtype: Any = jnp.float64) -> "Medium":
        """Take the scales from D and f. The medium is in float64 until `astype(dtype)`."""
        ahead, behind = equation.far_field, equation.rear_residents()
        offset = 0.3 / (1 + jnp.abs(equation.stefan)) if equation.has_stefan else jnp.zeros(())

        def sample(u: Any, w: jax.Array) -> tuple[jax.Array, jax.Array]:
            return equation.diffusion(u, w), equation.reaction(u, w) / (u + offset)

        # The first row keeps the residents at the far field, and the last at the rear.
        ends = jnp.stack([ahead, behind]) if equation.resident_count else ahead[None]
        diffusion, growth = jax.vmap(jax.vmap(sample, (0, None)), (None, 0))(_NODES, ends)
        bulk = slice(len(_TAIL), None)
        diffusion_ahead = jnp.mean(diffusion[0, bulk])
        along, drive, pace, haste = diffusion[0], diffusion[0] * growth[0], ahead, ahead
        if equation.resident_count:
            pace = jnp.fmax(jnp.array(equation.resident_rates(1.0, ahead)) / (behind - ahead), 0)
            pace = jnp.where(jnp.isfinite(pace), pace, 0)
            carried = jnp.max(diffusion) if equation.has_taxis else diffusion_ahead
            haste = jnp.maximum(1, pace * carried / (4 * jnp.max(jnp.abs(diffusion * growth))))
            w, along = jax.vmap(lambda u: guess_path(equation, behind, haste, u))(_NODES)
            drive = along * jax.vmap(sample)(_NODES, ahead + _NODES[:, None] * w)[1]
        strength = jnp.maximum(
            jnp.max(jnp.maximum(drive, diffusion[0] * growth[0])), jnp.mean(jnp.abs(drive[bulk]))
        )
        if equation.may_feed:
            strength = jnp.fmax(strength, diffusion[0, 0] * _joint_growth(equation))
        typical = jnp.maximum(jnp.mean(along[bulk]), jnp.max(along * drive) / strength)
        rate = strength / typical
        limits, feed = _probe(equation, behind)
        faintest, blur = _faintest(equation, dtype, feed & jnp.any(ahead != 0))
        return cls(
            equation=equation,
            length=jnp.sqrt(typical / rate),
            rate=rate,
            plateau=_plateau(growth[0]),
            offset=offset,
            feed=feed,
            limits=limits,
            lowest=jnp.log(faintest),
            blur=blur / strength,
            diffusion_ahead=diffusion_ahead / typical,
            behind=behind,
            pace=pace / rate,
            haste=haste,
        )

    def astype(self, dtype: Any) -> "Medium":
        cast = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(dtype), self)
        return eqx.tree_at(lambda medium: medium.equation, cast, self.equation.astype(dtype))

    @property
    def speed(self) -> jax.Array:
        return self.length * self.rate

    @property
    def level(self) -> jax.Array:
        """The density that marks the front."""
        return TRACKED_LEVEL * self.plateau

    def state(self, v: jax.Array, y: Any) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        """u and w from what a node stores."""
        u = jnp.exp(v)
        if self.equation.has_stefan:
            u = jnp.maximum(u - self.offset, 0)
        ahead = self.equation.far_field
        return u, tuple(jnp.where(self.feed, ahead[i] + u * y[i], y[i]) for i in range(len(ahead)))

    def stored(self, v: jax.Array, excess: jax.Array) -> jax.Array:
        """(v, *y) in rows, given rows of (w − far field) / u."""
        u = jnp.maximum(jnp.exp(v) - self.offset, 0)
        w = self.equation.far_field[:, None] + u * excess
        return jnp.concatenate([v[None], jnp.where(self.feed, excess, w)])

    def confine(self, u: jax.Array, w: Any) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        """The nearest state at which the terms are defined."""
        low, high = self.limits
        w = tuple(_clamp(x, low[i], high[i]) for i, x in enumerate(w, start=1))
        return jnp.where(u > high[0], high[0], u), w

    def diffusion(self, v: jax.Array, y: Any) -> jax.Array:
        unit = 1 / (self.length * self.speed)
        return self.equation.diffusion(*self.confine(*self.state(self._visible(v), y))) * unit

    def growth(self, v: jax.Array, y: Any) -> jax.Array:
        """f / (u + offset)."""
        v = self._visible(v)
        reaction = self.equation.reaction(*self.confine(*self.state(v, y)))
        return reaction * jnp.exp(-v) * (1 / self.rate)

    def drift(self, v: jax.Array, y: Any) -> tuple[jax.Array, ...]:
        """χ / (u + offset) for each resident."""
        v = self._visible(v)
        unit = 1 / (self.length * self.speed)
        taxis = self.equation.taxis(*self.confine(*self.state(v, y)))
        return tuple(each * jnp.exp(-v) * unit for each in taxis)

    def resident_rate(self, index: int, v: jax.Array, y: Any) -> jax.Array:
        """g, or g / u where residents feed."""
        v = jnp.where(self.feed, self._visible(v), v)
        rate = self.equation.resident_rates(*self.confine(*self.state(v, y)))[index]
        return rate * jnp.exp(jnp.where(self.feed, -v, 0)) * (1 / self.rate)

    def _visible(self, v: jax.Array) -> jax.Array:
        return jnp.where(v < self.lowest, self.lowest, v)


def guess_path(
    equation: Equation, behind: jax.Array, haste: jax.Array, u: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """A guess at (w − far field) / u along a front, and the diffusivity there, with taxis.

    What is left of each resident's change is (1 − u)^haste, as it is in a logistic front.
    """
    journey = behind - equation.far_field
    exponent = haste * jnp.log1p(-u)
    left = jnp.exp(exponent)
    excess = journey * jnp.where(exponent > -1e-6, -exponent, 1 - left) / u
    w = equation.far_field + u * excess
    diffusion = equation.diffusion(u, w)
    if equation.has_taxis:
        spreading = -jnp.array(equation.taxis(u, w)) * journey * haste * left / (1 - u)
        diffusion += jnp.sum(jnp.maximum(spreading, 0))
    return excess, diffusion


def _joint_growth(equation: Equation) -> jax.Array:
    """How fast a well-mixed trace of cells and residents grows, by the power method."""

    def rates(state: jax.Array) -> jax.Array:
        u, w = state[0], state[1:]
        return jnp.stack([equation.reaction(u, w), *equation.resident_rates(u, w)])

    def square(_: jax.Array, matrix: jax.Array) -> jax.Array:
        return matrix @ matrix / jnp.sum(matrix**2)

    jacobian = jax.jacfwd(rates)(jnp.append(0.0, equation.far_field))
    step = jnp.eye(len(jacobian)) + jacobian / (2 * jnp.max(jnp.abs(jnp.diagonal(jacobian))))
    projection = jax.lax.fori_loop(0, 24, square, step)
    return jnp.trace(jacobian @ projection) / jnp.trace(projection)


def _plateau(growth: jax.Array) -> jax.Array:
    """The first density at which growth ends, or all but pauses: a front may run ahead there."""
    before, after = jax.lax.cummax(growth), jax.lax.cummax(growth, reverse=True)
    pauses = (before > 0) & (growth <= _PAUSE * jnp.clip(after, 0, before))
    return jnp.min(jnp.where(pauses, _NODES, 1.0))


def _clamp(x: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    """Unlike that of `clip`, its derivative is a plain choice, which keeps the kernels small."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def _probe(equation: Equation, behind: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The limits of (u, *w), and whether residents feed an empty population.

    A term such as (1 − u)^1.5 is undefined just past a state that rounding can overshoot.
    """
    ends = jnp.stack([jnp.append(0.0, equation.far_field), jnp.append(1.0, behind)])
    ends = jnp.stack([jnp.min(ends, axis=0), jnp.max(ends, axis=0)])
    count = ends.shape[1]
    nudge = 1e-3 * jnp.where(ends[1] > ends[0], ends[1] - ends[0], 1)
    outside = ends + np.array([[-1], [1]]) * nudge
    states = jnp.where(np.eye(count, dtype=bool), outside[:, :, None], (ends[0] + ends[1]) / 2)

    def look(state: jax.Array) -> tuple[jax.Array, jax.Array]:
        u, w = state[0], state[1:]
        terms = equation.diffusion(u, w), equation.reaction(u, w)
        total = sum((*terms, *equation.resident_rates(u, w), *equation.taxis(u, w)))
        return jnp.isnan(total), jnp.abs(equation.reaction(0.0, w)) > 1e-12 * jnp.abs(terms[1])

    undefined, fed = jax.vmap(jax.vmap(look))(states)
    feeds = jnp.any(fed) if count > 1 and not equation.has_stefan else jnp.asarray(False)
    return jnp.where(undefined, ends, np.array([[-np.inf], [np.inf]])), feeds


def _faintest(equation: Equation, dtype: Any, cancels: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The smallest density at which D f / u can be trusted, and its error from there on.

    A formula such as 1 − exp(−u) cancels to nothing at small u, which would act as a cut-off.
    Its derivative does not, and so gives it away.
    """
    choices = np.array([_FAINTEST[np.dtype(dtype).name], np.sqrt(np.finfo(dtype).eps)], float)
    if equation.has_stefan:
        return jnp.asarray(choices[0]), jnp.zeros(())

    def drive(equation: Equation, u: jax.Array) -> jax.Array:
        ahead = equation.far_field
        return equation.diffusion(u, ahead).astype(float) * equation.reaction(u, ahead)

    limit = jax.jvp(lambda u: drive(equation, u), (_FAINTEST["float64"],), (1.0,))[1]
    found = jax.vmap(lambda u: drive(equation.astype(dtype), u))(choices) / choices
    deep, shallow = jnp.abs(found - limit)
    cancels |= ~(deep <= 10 * shallow + 1e-5 * jnp.abs(limit))
    # A tail that does not grow has no say in the speed.
    deep = jnp.where(jnp.maximum(limit, found[0]) > 0, deep, 0.0)
    blur = jnp.where(cancels, 2 * shallow + choices[1] * jnp.abs(limit), deep)
    return jnp.where(cancels, choices[1], choices[0]), blur
