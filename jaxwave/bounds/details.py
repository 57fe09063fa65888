"""What the bounds for one species find."""

from typing import Any

from jaxtyping import Array, Float

from jaxwave.numerics.types import Integer, Scalar
from jaxwave.result import Details


class BetaDetails(Details):
    """Of the paper's bound. Both are NaN for a Stefan front.

    Attributes:
        beta: The best β.
        criterion: ∫ (h / u − k) (1 − u)² / u du − k / 6, which proves the front pushed where it is
            positive. NaN unless k > 0.
    """

    beta: Scalar
    criterion: Scalar


class OptimisedDetails(Details):
    """Of the ascent over a family of test functions.

    Attributes:
        test_function: The best `TestFunction` seen.
        history: The best bound at the start and after each step.
        steps: The number of steps taken.
    """

    test_function: Any
    history: Float[Array, " steps+1"]
    steps: Integer


class UpperDetails(Details):
    """Of Hadeler and Rothe's bound.

    Attributes:
        density: Sorted densities, in the user's units.
        flux: The best ρ there.
        steps: The number of interior-point steps taken.
    """

    density: Float[Array, " panels"]
    flux: Float[Array, " panels"]
    steps: Integer
