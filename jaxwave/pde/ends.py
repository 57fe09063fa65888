"""The far end of a simulation, with one class for each kind of leading edge."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxwave.edge.kinds import Edge, FedTail, StefanBoundary
from jaxwave.model.equation import Equation
from jaxwave.numerics.types import Integer, Scalar
from jaxwave.pde.fields import Cells, Domain, Field, Nodes, at_crossing

# Below this share of the plateau, a tail holds no mass to speak of.
_MASSLESS = 1e-4
# u + offset is then within a factor of a few of its value one length behind the boundary.
_OFFSET = 0.3
# Stands in for κ = 0, so that such a front is found to stall.
_STUCK = 1e-14
# A starting profile runs from 1 − u = 2e-9 to u = 1e-97, most finely about u = 1/2, and far beyond.
_FIRST_LOGIT, _LAST_LOGIT, _BEYOND = 20.0, -222.0, -1e6


class FarEnd(eqx.Module):
    """The tail runs out of the window, with a given flux per density.

    A node stores ln(u + `offset`), and the tail is `massless` below a share of the plateau.
    `refinement` multiplies the number of cells.
    """

    offset: ArrayLike = 0.0
    feeds: ArrayLike = False
    flux: ArrayLike = 0.0
    massless: ClassVar[float] = _MASSLESS
    refinement: ClassVar[int] = 1

    def density(self, v: Scalar) -> Scalar:
        return jnp.exp(v)

    def outflow(self, given: Scalar, speed: Scalar) -> Scalar:
        """The flux through the last node, over exp(v)."""
        return given

    def starting_logits(self, count: int) -> Nodes:
        """ln(u / (1 − u)) at the nodes of a starting profile."""
        first, last = np.arcsinh([_FIRST_LOGIT / 3, _LAST_LOGIT / 3])
        return jnp.append(3 * np.sinh(np.linspace(first, last, count - 1)), _BEYOND)

    def at_front(self, excess: Nodes, quantity: Nodes) -> Scalar:
        """A quantity at the mark of the front: where `excess` is last positive."""
        return at_crossing(excess, quantity)

    def continued(
        self, u: Nodes, fractions: Nodes, room: Scalar, decay: Scalar
    ) -> tuple[Nodes, Nodes]:
        """Distances and v from the last of `u` to the far end, at fractions of the way there."""
        drop = jnp.expm1(fractions * np.log(-_BEYOND))
        return drop / decay, jnp.log(u) - drop

    def position(self, domain: Domain, field: Field, level: ArrayLike) -> Scalar:
        """Where the front is on a uniform grid."""
        return at_crossing(field.u - level, domain.x)

    def release(
        self, equation: Equation, domain: Domain, field: Field, fluxes: Cells
    ) -> tuple[Cells, Scalar]:
        """The fluxes out of the cells of a uniform grid, and the velocity of the boundary."""
        return fluxes, jnp.zeros_like(field.boundary)

    def moved(self, domain: Domain, before: Field, after: Field, shift: Scalar) -> Field:
        """`after`, with its boundary shifted, and values in the cells that `before` left out."""
        return after


class FedEnd(FarEnd):
    """Residents may feed the tail. If they do, it can be much steeper than D and f suggest.

    `flux` is the flux per density of its slowest mode, in the user's units. Fast exchange with the
    residents is upwinded, so it takes twice the cells.
    """

    refinement = 2


class MovingBoundary(FarEnd):
    """u = 0 on a boundary that moves at κ times the flux through it."""

    kappa: Scalar = eqx.field(kw_only=True)
    massless = 0.0

    def density(self, v: Scalar) -> Scalar:
        return jnp.maximum(jnp.exp(v) - self.offset, 0)

    def outflow(self, given: Scalar, speed: Scalar) -> Scalar:
        return speed / (jnp.where(self.kappa == 0, _STUCK, self.kappa) * self.offset)

    def starting_logits(self, count: int) -> Nodes:
        return _FIRST_LOGIT + (jnp.log(self.offset) - _FIRST_LOGIT) * np.linspace(0, 1, count)

    def at_front(self, excess: Nodes, quantity: Nodes) -> Scalar:
        return quantity[-1]

    def continued(
        self, u: Nodes, fractions: Nodes, room: Scalar, decay: Scalar
    ) -> tuple[Nodes, Nodes]:
        return fractions * room, jnp.log(u * (1 - fractions) + self.offset)

    def position(self, domain: Domain, field: Field, level: ArrayLike) -> Scalar:
        return field.boundary

    def release(
        self, equation: Equation, domain: Domain, field: Field, fluxes: Cells
    ) -> tuple[Cells, Scalar]:
        last = _last_cell(domain, field)
        u, w = field.u[last], [each[last] for each in field.w]
        distance = jnp.maximum(field.boundary - domain.x[last], domain.dx / 2)
        escape = equation.diffusion(u / 2, w) * u / distance
        return jnp.where(np.arange(len(fluxes)) == last, escape, fluxes), self.kappa * escape

    def moved(self, domain: Domain, before: Field, after: Field, shift: Scalar) -> Field:
        u, boundary = after.u, after.boundary + jnp.clip(shift, -domain.dx / 2, domain.dx / 2)
        last, reach = _last_cell(domain, before), jnp.maximum(boundary - domain.x, 0)
        line = u[last] * reach / jnp.maximum(reach[last], domain.dx / 4)
        return after._replace(u=jnp.where(np.arange(len(u)) > last, line, u), boundary=boundary)


def far_end(edge: Edge) -> FarEnd:
    match edge:
        case StefanBoundary():
            return MovingBoundary(offset=_OFFSET / (1 + jnp.abs(edge.kappa)), kappa=edge.kappa)
        case FedTail():
            dispersion = edge.dispersion
            square = dispersion.square(dispersion.slowest()[0])
            return FedEnd(feeds=edge.is_fed, flux=jnp.sqrt(jnp.fmax(square, 0)))
    return FarEnd()


def _last_cell(domain: Domain, field: Field) -> Integer:
    """The last cell that lies wholly behind the boundary."""
    cells = jnp.floor((field.boundary - domain.x[0]) / domain.dx - 0.5).astype(int)
    return jnp.clip(cells, 0, len(field.u) - 1)
