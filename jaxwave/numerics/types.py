"""Names for the shapes that recur."""

from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Integer = Int[Array, ""]
Parameters = dict[str, Scalar]
