"""The orbits that leave the leading edge, named by one unknown t: a class for each kind of edge.

a tail, k > 0     c = √(4k + t²), in which the miss is smooth at c_L; t ≤ 0 is a pulled front
a tail, k ≤ 0     c = t
Stefan            p(0) = t and c = κ t
"""

from abc import abstractmethod
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxwave.edge.dispersion import Mode, steep_mode
from jaxwave.edge.kinds import Edge, FedTail, StefanBoundary
from jaxwave.model.equation import Equation
from jaxwave.numerics.trees import select
from jaxwave.numerics.types import Flag, Scalar
from jaxwave.phase.shot import Residents, Samples, Trial

# An orbit is taken to be on its limiting form once it differs from it by less than this.
NEAR_LIMIT = 0.1
# Of the typical flux: a smaller speed is held to an absolute tolerance.
_SMALL_SPEED = 1e-3
# Residents change at a rate of order 1 / c, so a search nears c = 0 by this factor at a time,
_APPROACH = 4.0
# crosses it only from within the first share of the typical flux, and gives up at the second.
_CROSSING, _STANDING = 0.02, 1e-6
# Of its guess: a Stefan flux that falls to this shows that no front moves the way that κ does.
_NO_FLUX = 1e-9
# A shallow orbit bends where its level is small, so a leg starts where that is at least this.
_LEAST_LEVEL = 4.0


class LocalForm(NamedTuple):
    """p ≈ `slope` × d, with a relative `error` that a leg forgets at `rate` in logit d."""

    slope: Scalar
    error: Scalar
    rate: Scalar


class Family(eqx.Module):
    """`growth` is k, and `scale` the flux to whose size shots are accurate, or 0 if that is t."""

    growth: Scalar
    can_pull: Flag
    scale: Scalar
    guess: Scalar

    @abstractmethod
    def speed(self, equation: Equation, growth: Scalar, t: Scalar) -> tuple[Scalar, Mode | None]:
        """c, and the mode of a fed edge. It is differentiable in every argument."""

    @abstractmethod
    def form(self, trial: Trial, position: Scalar, growth: Scalar, plain: LocalForm) -> LocalForm:
        """The orbit at logit u = `position`, where h / u = `growth`. `plain` knows no edge."""

    @property
    @abstractmethod
    def lowest(self) -> tuple[Scalar, Flag | bool]:
        """The least t, and whether it names an orbit itself."""

    def restrain(self, t: Scalar, proposal: Scalar) -> Scalar:
        """The unknown to try after t instead of `proposal`, or NaN if there is no front."""
        return proposal

    def latest_start(self, trial: Trial) -> Scalar | float:
        """The logit u up to which `form` may hold."""
        return jnp.inf

    def edge_flux(self, trial: Trial) -> Scalar:
        """p(0)."""
        return jnp.zeros_like(trial.unknown)

    def negligible_growth(self, trial: Trial, positions: Samples) -> Samples | float:
        """The h / u that the flux p(0) passes all but unbent."""
        return 0.0

    def ends_at_boundary(self, side: Scalar) -> Flag | bool:
        """Whether a leg from this side meets a boundary, and not a saddle."""
        return False

    def is_fed(self) -> Flag | bool:
        return False

    def residents(self, trial: Trial, slope: Scalar) -> Residents:
        """(w − far field) / u in the tail, where p / u = `slope`."""
        return jnp.zeros_like(trial.ahead)

    def size(self, t: Scalar) -> Scalar:
        """What an error in t is relative to."""
        speed = jnp.sqrt(jnp.where(self.can_pull, 4 * self.growth, 0) + t**2)
        return jnp.maximum(speed, _SMALL_SPEED * self.scale)

    def slowness(self, t: Scalar) -> Scalar:
        """A slow front needs its flux this much more exactly than its speed."""
        return jnp.minimum(1, self.size(t) / self.scale)


class _Steep(Family):
    """One species. For k > 0, p ≈ u (c + t) / 2; the pulled front is found from the rear."""

    @property
    def lowest(self) -> tuple[Scalar, Flag | bool]:
        return jnp.where(self.can_pull, 0.0, -jnp.inf), self.can_pull

    def speed(self, equation: Equation, growth: Scalar, t: Scalar) -> tuple[Scalar, Mode | None]:
        return jnp.where(self.can_pull, jnp.sqrt(4 * growth + jnp.maximum(t, 0) ** 2), t), None

    def form(self, trial: Trial, position: Scalar, growth: Scalar, plain: LocalForm) -> LocalForm:
        slope = (trial.speed + jnp.where(trial.unknown < 0, 0, trial.unknown)) / 2
        error = jnp.abs(growth - trial.growth) / slope**2 + bend_of_derivatives(trial, position)
        applies = self.can_pull & ((error < NEAR_LIMIT) | ~(plain.rate > 0))
        limit = LocalForm(slope * self._shallowness(trial, position), error, plain.rate)
        return select(applies, limit, plain)

    def _shallowness(self, trial: Trial, position: Scalar) -> Scalar | float:
        return 1.0


class _SteepOrShallow(_Steep):
    """With residents a pulled front is shot from the edge too, along u ∝ ζ e^−ζ at c_L.

    −c_L < t < 0 names those orbits. They join the steep one smoothly as t → 0, and their
    amplitude vanishes linearly at −c_L.
    """

    @property
    def lowest(self) -> tuple[Scalar, Flag | bool]:
        return jnp.where(self.can_pull, -2 * jnp.sqrt(self.growth), -jnp.inf), False

    def restrain(self, t: Scalar, proposal: Scalar) -> Scalar:
        ratio = proposal / t
        crosses = (jnp.abs(t) < _CROSSING * self.scale) & (ratio < -1 / _APPROACH)
        held = jnp.where((ratio < 1 / _APPROACH) & ~crosses, t / _APPROACH, proposal)
        standing = (ratio < 1 / _APPROACH) & (jnp.abs(held) < _STANDING * self.scale)
        # The steep orbit at c_L decides the regime, so it is not skipped.
        through_steep = jnp.where(t > 0, jnp.maximum(proposal, 0), proposal)
        return jnp.where(self.can_pull, through_steep, jnp.where(standing, jnp.nan, held))

    def latest_start(self, trial: Trial) -> Scalar:
        shallow = self.can_pull & (trial.unknown < 0)
        return jnp.where(shallow, self._amplitude(trial) - _LEAST_LEVEL, jnp.inf)

    def _amplitude(self, trial: Trial) -> Scalar:
        """log u + ζ − log ζ. The offset only places the bend of the orbits ahead of the bulk."""
        fraction = trial.unknown / trial.speed
        return jnp.log1p(fraction) - 1 / fraction - (_LEAST_LEVEL - 1)

    def _shallowness(self, trial: Trial, position: Scalar) -> Scalar:
        """p / u over its value on the steep orbit: 1 − 1 / ζ. ζ comes from two Newton steps."""
        level = self._amplitude(trial) - position
        depth = level + jnp.log(level)
        for _ in range(2):
            depth -= (depth - jnp.log(depth) - level) / (1 - 1 / depth)
        return jnp.where(trial.unknown < 0, 1 - 1 / depth, 1)


class _Fed(_SteepOrShallow):
    """Residents that feed the edge share its modes, so they leave the far field with u."""

    fed: Flag

    def is_fed(self) -> Flag:
        return self.fed

    def speed(self, equation: Equation, growth: Scalar, t: Scalar) -> tuple[Scalar, Mode]:
        fed = steep_mode(equation, growth, jnp.maximum(t, 0))
        plain = super().speed(equation, growth, t)[0], jax.tree.map(jnp.zeros_like, fed[1])
        return select(self.fed & self.can_pull, fed, plain)

    def form(self, trial: Trial, position: Scalar, growth: Scalar, plain: LocalForm) -> LocalForm:
        assert trial.mode is not None
        slope = trial.mode.slope * self._shallowness(trial, position)
        fed = LocalForm(slope, jnp.exp(position), jnp.zeros(()))
        return select(self.fed & self.can_pull, fed, super().form(trial, position, growth, plain))

    def residents(self, trial: Trial, slope: Scalar) -> Residents:
        assert trial.mode is not None
        return trial.mode.residents_at(slope)


class _Stefan(Family):
    """The orbits p ≈ t + c u."""

    @property
    def lowest(self) -> tuple[Scalar, Flag | bool]:
        return jnp.zeros(()), False

    def speed(self, equation: Equation, growth: Scalar, t: Scalar) -> tuple[Scalar, None]:
        return StefanBoundary(equation).kappa * t, None

    def form(self, trial: Trial, position: Scalar, growth: Scalar, plain: LocalForm) -> LocalForm:
        slope = trial.unknown / jax.nn.sigmoid(position) + trial.speed
        error = jnp.abs(growth) / slope**2 + bend_of_derivatives(trial, 2 * position)
        return LocalForm(slope, error, jnp.zeros(()))

    def restrain(self, t: Scalar, proposal: Scalar) -> Scalar:
        return jnp.where(proposal < _NO_FLUX * self.guess, jnp.nan, proposal)

    def edge_flux(self, trial: Trial) -> Scalar:
        return trial.unknown

    def negligible_growth(self, trial: Trial, positions: Samples) -> Samples:
        return (NEAR_LIMIT * trial.unknown / jax.nn.sigmoid(positions)) ** 2

    def ends_at_boundary(self, side: Scalar) -> Flag:
        return side < 0


def family_of(edge: Edge, growth: Scalar, scale: Scalar, speed: Scalar) -> Family:
    """The family for an edge, given its `growth`, a typical flux and a rough speed."""
    can_pull = edge.can_pull
    guess = jnp.where(can_pull, jnp.sqrt(jnp.maximum(speed**2 - 4 * growth, 0)), speed)
    match edge:
        case StefanBoundary(kappa=kappa):
            # As for Fisher–Stefan: c tends to a limit as κ → ∞, and to −∞ as κ → −1.
            guess = scale / jnp.where(kappa > 0, 1 + kappa / 3, jnp.sqrt(1 + kappa))
            return _Stefan(growth, can_pull, jnp.zeros(()), guess)
        case FedTail():
            return _Fed(growth, can_pull, scale, guess, edge.is_fed)
    plain = _SteepOrShallow if edge.equation.resident_count else _Steep
    return plain(growth, can_pull, scale, guess)


def bend_of_derivatives(trial: Trial, log_size: Scalar) -> Scalar | float:
    """An error to add where parameters vary: the derivatives may bend where the orbit does not."""
    return jnp.exp(log_size) if trial.parameters else 0.0
