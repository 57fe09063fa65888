"""What a shot is asked, and what it answers.

A shot follows the orbit that one unknown t names, and overshoots when t is too large. A leg from
the rear is a leg from the front of the mirrored equation, so legs use `side` (+1 from the front,
−1 from the rear) and the distance d from their own end.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxwave.edge.dispersion import Mode
from jaxwave.model.equation import Equation
from jaxwave.numerics.types import Integer, Parameters, Scalar
from jaxwave.status import Status

Residents = Float[Array, " residents"]
Samples = Float[Array, " nodes"]
Tangents = Float[Array, " directions"]


class Trial(NamedTuple):
    """What a shot starts from. `parameters` holds only those that it differentiates in.

    Where residents may feed the edge, `mode` describes it.
    """

    unknown: Scalar
    speed: Scalar
    growth: Scalar
    ahead: Residents
    behind: Residents
    parameters: Parameters
    mode: Mode | None

    def residents(self, side: Scalar) -> Residents:
        """Those at the end from which a leg starts."""
        return jnp.where(side > 0, self.ahead, self.behind)


class Aim(NamedTuple):
    """A trial, its derivatives along some directions, and the relative errors allowed.

    The first direction is that of the unknown, with the length `Family.size`.
    """

    trial: Trial
    directions: Trial
    tolerance: Scalar
    tangent_tolerance: Scalar


class Ending(NamedTuple):
    """What a shot shows besides its miss: the `aux` of its `Evaluation`.

    `code` is the front's status if this orbit is the front, and `obstacle` its status if the
    shots on either side never close in. `landmark` is where the shot was judged. `drifts` is how
    the root moves with each parameter of the trial.
    """

    code: Integer
    obstacle: Integer
    landmark: Float[Array, " species"]
    drifts: Float[Array, " parameters"]

    @classmethod
    def blank(cls, equation: Equation) -> "Ending":
        ok = jnp.int32(Status.OK)
        return cls(ok, ok, jnp.zeros(1 + equation.resident_count), jnp.zeros(0))


def source(equation: Equation, u: Scalar | float, w: Residents | tuple = ()) -> Scalar:
    """h = D f."""
    return equation.diffusion(u, w) * equation.reaction(u, w)


def varied(equation: Equation, parameters: Parameters) -> Equation:
    return Equation(equation.parameters | parameters, equation.terms)
