"""What the control problem needs of each kind of leading edge."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxwave.control.hamiltonian import Setting, Site, best_control, running_payoff
from jaxwave.control.scaled import Terms
from jaxwave.edge.coordinate import AHEAD
from jaxwave.edge.growth import Growth
from jaxwave.edge.kinds import StefanBoundary, leading_edge
from jaxwave.model.equation import Equation
from jaxwave.numerics.types import Scalar

Points = Float[Array, "*points"]


class TailEnd(eqx.Module):
    """The paper's test function is ((1 − u) / u)^β, and the integrals go on ahead of the mesh."""

    growth: Growth

    has_exponent = True
    # The integrals converge if the rate at the edge is less than this.
    steepest_rate = 2.0

    def paper_rate(self, beta: Scalar, x: Points) -> Points:
        return beta * jnp.ones_like(x)

    def paper_weight(self, beta: Scalar, x: Scalar) -> Scalar:
        """φ s²."""
        return jnp.exp((2 - beta) * x) * jax.nn.sigmoid(-x) ** 4

    def paper_factor(self, beta: Points) -> Points:
        """1 / ∫ φ² / ϕ du, which is β / B(2 − β, 2 + β)."""
        logs = gammaln(jnp.stack([3 - beta, 2 + beta]))
        return 6 * beta * (2 - beta) * jnp.exp(-logs[0] - logs[1])

    @property
    def singular_growth(self) -> Scalar:
        """The part of h / s whose integral is taken exactly, since it diverges at β = 2."""
        return self.growth.edge

    def paper_tail(self, beta: Points) -> tuple[Points, Points]:
        """∫ φ s² (h / s − k) dx ahead of the mesh, and its error."""
        value, error = self.growth.tail(2 - beta)
        weight = jnp.exp((2 - beta) * AHEAD)
        return weight * value, weight * (error + self.growth.omitted(2 - beta))

    def payoff_ahead(self, setting: Setting, rate: Scalar) -> tuple[Scalar, Scalar]:
        """The mean of L ahead of the mesh, where nothing but h / u changes, and its error."""
        excess, error = self.growth.tail(2 - rate)
        site, nothing = Site(jnp.array(AHEAD), rate, jnp.ones(())), jnp.zeros(1)
        terms = Terms(jnp.ones(()), self.growth.edge + (2 - rate) * excess, nothing, nothing[0])
        control = best_control(terms, setting, site, nothing)
        by_growth = 1 + setting.tilt * setting.speed / control
        return running_payoff(terms, setting, site, control), by_growth * (2 - rate) * error


class StefanEnd(eqx.Module):
    """The paper's test function is e^(−κu), which has no β, and J has a boundary term."""

    kappa: Scalar

    has_exponent = False
    # φ(0) must be finite, so the rate must have died away at the start of the mesh.
    steepest_rate = 1e-6
    singular_growth = 0.0

    def paper_rate(self, beta: Scalar, x: Points) -> Points:
        return self.kappa * jax.nn.sigmoid(x) * jax.nn.sigmoid(-x)

    def paper_weight(self, beta: Scalar, x: Scalar) -> Scalar:
        u = jax.nn.sigmoid(x)
        return jnp.exp(-self.kappa * u) * (u * (1 - u)) ** 2

    def paper_factor(self, beta: Points) -> Points:
        return jnp.full_like(beta, self.kappa**2 / (2 - jnp.exp(-self.kappa)))

    def paper_tail(self, beta: Points) -> tuple[Points, Points]:
        return jnp.zeros_like(beta), jnp.zeros_like(beta)

    def payoff_ahead(self, setting: Setting, rate: Scalar) -> tuple[Scalar, Scalar]:
        """The boundary term c² φ(0) / 2κ², written as a tail whose weight falls like u²."""
        return (setting.speed / self.kappa * jnp.exp(-AHEAD)) ** 2, jnp.zeros(())


End = TailEnd | StefanEnd


def end_of(equation: Equation) -> End:
    match leading_edge(equation):
        case StefanBoundary() as boundary:
            return StefanEnd(boundary.kappa)
        case _:
            return TailEnd(Growth.of(equation))
