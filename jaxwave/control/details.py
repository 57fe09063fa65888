"""What the methods for models with residents find."""

from typing import Any

from jaxtyping import Array, Float

from jaxwave.numerics.types import Integer, Scalar
from jaxwave.result import Details


class LeadingOrderDetails(Details):
    """Of the paper's leading-order rule. `beta` is the best β; NaN for a Stefan front."""

    beta: Scalar


class ControlDetails(Details):
    """The extremal of the best test function.

    Attributes:
        u: Densities, in the user's units.
        control: The flux p there.
        state: The residents w, a column for each.
        costate: Their co-states ω, scaled to φ(½) = 1.
        beta: The test function's rate at the edge; NaN for a Stefan front.
        tilt: θ / c in the multiplier φ (p + θ u (1 − u)).
        residual: The largest relative mismatch between the shots of neighbouring segments.
        coupling: ε = κν / c if the one resident obeys g = −κuw, and otherwise NaN.
        costate_size: ∫ |ω·w'| du / ∫ c φ p du: the term that the leading-order rule drops, over
            one that it keeps.
        test_function: From `optimised` only: the best `TestFunction` seen.
        history: From `optimised` only: the best bound at the start and after each step.
        steps: From `optimised` only: the number of steps taken.
    """

    u: Float[Array, " nodes"]
    control: Float[Array, " nodes"]
    state: Float[Array, "nodes residents"]
    costate: Float[Array, "nodes residents"]
    beta: Scalar
    tilt: Scalar
    residual: Scalar
    coupling: Scalar
    costate_size: Scalar
    test_function: Any = None
    history: Float[Array, " steps+1"] | None = None
    steps: Integer | None = None
