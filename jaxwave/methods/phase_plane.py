"""The method `phase-plane`."""

from numbers import Real
from typing import ClassVar

import equinox as eqx

from jaxwave.errors import InputError
from jaxwave.methods.base import Method, Workload, plain
from jaxwave.model.equation import Equation
from jaxwave.model.model import Model
from jaxwave.model.system import System
from jaxwave.result import Kind, Result

# Rounding in the shots sets the first, and the regime would be in doubt beyond the second.
_TIGHTEST, _LOOSEST = 1e-12, 1e-2


class PhasePlane(Method):
    """The minimal speed of a monotone front, with its regime, its profile and its gradient.

    It is the least c at which an orbit of dp/du = c − D f / p joins u = 0 to the rear, and is
    found by shooting. It applies to every model.

    Args:
        tolerance: the relative error to reach, from 1e-12 to 1e-2.

    Example:
        >>> front = jw.speed(jw.catalogue["hadeler-rothe"], {"b": 8}, jw.PhasePlane())
        >>> round(float(front.speed), 6), front.regime
        (2.5, 'pushed')

    Reference:
        Hadeler and Rothe, Travelling fronts in nonlinear diffusion equations,
        J. Math. Biol. 2, 251 (1975).
    """

    name: ClassVar[str] = "phase-plane"
    system_kind: ClassVar[Kind] = "value"
    follows_front: ClassVar[bool] = True
    describes_front: ClassVar[bool] = True

    tolerance: float = eqx.field(default=1e-8, converter=plain)

    def __check_init__(self) -> None:
        if not isinstance(self.tolerance, Real) or not _TIGHTEST <= self.tolerance <= _LOOSEST:
            raise InputError(
                f"tolerance must be a number from 1e-12 to 1e-2, not {self.tolerance!r}"
            )

    def solve(self, equation: Equation) -> Result:
        from jaxwave.phase.shooting import phase_plane

        return phase_plane(equation, **self.options)

    def solve_system(self, system: System) -> Result:
        return super().solve_system(system)

    @classmethod
    def is_routine(cls, model: Model) -> bool:
        return True

    def workload(self, model: Model) -> Workload:
        if model.is_general:
            return Workload(cpu_batch=8, cpu_chunk=256, few=32)
        return Workload(cpu_batch=1024, cpu_chunk=4096, gpu_batch=16384, few=500)
