"""A sweep as it was asked for, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxwave.errors import InputError, unknown
from jaxwave.methods import option_names, options_for
from jaxwave.model.checks import model_status, require_valid
from jaxwave.model.model import Model
from jaxwave.sweeps.grid import Grid
from jaxwave.sweeps.kernel import Job

_SENSITIVITY_METHOD = "phase-plane"
_SURVEYED_POINTS = 2**16
# Up to here, full optimisation would cost more time than it saves.
_FEW_POINTS = {"linear": 10_000, "phase-plane": 500, "beta": 256, "pde": 64}
_FEW_SLOW_POINTS = 16


@dataclass(frozen=True)
class Plan:
    model: Model
    grid: Grid
    jobs: tuple[Job, ...]

    @classmethod
    def of(
        cls,
        model: Model,
        parameters: Mapping[str, Any] | None,
        methods: str | Iterable[str],
        points: Any,
        sensitivity: bool,
        options: Mapping[str, Any],
    ) -> "Plan":
        if not isinstance(model, Model):
            raise InputError(f"expected a Model, such as catalogue['fisher-kpp'], not {model!r}")
        grid = Grid.of(model, parameters, points)
        if not isinstance(methods, Iterable):
            raise InputError(f"methods must be a name or a list of names, not {methods!r}")
        names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
        if not names:
            raise InputError("a sweep needs at least one method")
        known = dict.fromkeys(option for name in names for option in option_names(name))
        for option in options:
            if option not in known:
                raise unknown(f"{' or '.join(names)} option", option, known)
        if sensitivity and _SENSITIVITY_METHOD not in names:
            raise InputError(f"sensitivities need the method {_SENSITIVITY_METHOD}")
        jobs = tuple(
            Job(
                model,
                name,
                tuple(sorted(options_for(name, options).items())),
                bool(sensitivity and name == _SENSITIVITY_METHOD and model.parameter_names),
                grid.size <= _FEW_POINTS.get(name, _FEW_SLOW_POINTS),
            )
            for name in names
        )
        return cls(model, grid, jobs)

    def require_a_valid_point(self) -> None:
        """Invalid points get a status, but a model with no valid point is a mistake."""
        first = self._point(0)
        try:
            require_valid(self.model, first)
        except InputError as error:
            if self.grid.size == 1:
                raise
            if not any(self._is_valid(flat) for flat in self._candidates()):
                where = ", ".join(f"{name}={value:.6g}" for name, value in first.items())
                raise InputError(f"no point of the sweep is valid; at {where}, {error}") from None

    def _candidates(self) -> list[int]:
        """A few points with each status that the model has on the grid, or on a large sample."""
        size, names = self.grid.size, self.model.parameter_names
        if size <= _SURVEYED_POINTS:
            flat = np.arange(size)
        else:
            flat = np.append(
                np.random.default_rng(0).integers(size, size=_SURVEYED_POINTS), size - 1
            )

        def status(row: jax.Array) -> jax.Array:
            return model_status(self.model.at(dict(zip(names, row, strict=True))))

        codes = np.asarray(jax.jit(jax.vmap(status))(self.grid.values(flat)))
        groups = (flat[codes == code] for code in np.unique(codes))
        return [int(each) for group in groups for each in {group[len(group) // 2], group[-1]}]

    def _point(self, flat: int) -> dict[str, float]:
        row = self.grid.values(np.array([flat]))[0]
        return dict(zip(self.model.parameter_names, row, strict=True))

    def _is_valid(self, flat: int) -> bool:
        try:
            require_valid(self.model, self._point(flat))
        except InputError:
            return False
        return True
