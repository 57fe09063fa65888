"""Format 1: the variables and attributes of a sweep, in memory, in Zarr and in NetCDF.

Later releases must read what this writes. Add to it freely; to change or drop anything, raise
`FORMAT` and keep reading the old one.
"""

import hashlib
import json
import platform
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxwave
from jaxwave.methods import option_defaults
from jaxwave.status import Labelled, Regime, Status
from jaxwave.sweeps import kernel
from jaxwave.sweeps.grid import Column
from jaxwave.sweeps.kernel import Job
from jaxwave.sweeps.plan import Plan

FORMAT = 1
PENDING = "pending"
TABLE_DIMENSION = "point"
_REGIME_METHOD = "phase-plane"
_MAX_NAME_LENGTH = 60


class Coordinate(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: dict[str, str]


@dataclass(frozen=True)
class Variable:
    """One column of a kernel's output, over the whole grid."""

    name: str
    role: str
    method: str
    column: int
    words: type[Labelled] | None = None
    parameter: str | None = None

    @property
    def blank(self) -> Any:
        return PENDING if self.words else np.nan

    def attributes(self, kinds: Mapping[str, str]) -> dict[str, str]:
        attributes = {"role": self.role, "method": self.method}
        if self.role == "speed":
            attributes["kind"] = kinds[self.method]
        return attributes | ({"parameter": self.parameter} if self.parameter else {})

    def take(self, rows: np.ndarray) -> np.ndarray:
        if self.words is None:
            return rows[:, self.column]
        words = np.array([member.label for member in self.words], dtype=object)
        return words[rows[:, self.column].astype(int)]


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    coordinates: dict[str, Coordinate]
    variables: tuple[Variable, ...]
    attributes: dict[str, Any]

    @classmethod
    def of(cls, plan: Plan, device_kind: str) -> "Layout":
        grid = plan.grid
        variables = [variable for job in plan.jobs for variable in _variables(job)]
        variables.sort(key=lambda variable: variable.role == "regime")
        taken = {variable.name for variable in variables}
        names = _names(grid.columns, taken | ({TABLE_DIMENSION} if grid.has_table else set()))
        by_axis = {column.axis: name for name, column in names.items()}
        by_axis |= {0: TABLE_DIMENSION} if grid.has_table else {}
        dimensions = tuple(by_axis[axis] for axis in range(len(grid.shape)))
        coordinates = {
            name: Coordinate(
                () if column.axis is None else (dimensions[column.axis],),
                column.values,
                {"role": _role(column), "long_name": column.name},
            )
            for name, column in names.items()
        }
        attributes = {
            "jaxwave_format": FORMAT,
            "model": json.dumps(plan.model.describe()),
            "model_fingerprint": plan.model.fingerprint(),
            "settings": json.dumps({job.method: _settings(job) for job in plan.jobs}),
            "versions": json.dumps([_versions(device_kind)]),
            "columns": json.dumps([*coordinates, *(variable.name for variable in variables)]),
        }
        return cls(grid.shape, dimensions, coordinates, tuple(variables), attributes)

    def written_by(self, method: str) -> list[Variable]:
        """A method's variables. Its status comes last, so that it vouches for the others."""
        own = [variable for variable in self.variables if variable.method == method]
        return sorted(own, key=lambda variable: variable.role == "status")


def _variables(job: Job) -> Iterable[Variable]:
    method = job.method
    yield Variable(method, "speed", method, kernel.SPEED)
    yield Variable(f"{method}_error", "error", method, kernel.ERROR)
    yield Variable(f"{method}_status", "status", method, kernel.STATUS, Status)
    if job.sensitivity:
        for column, name in enumerate(job.model.parameter_names, kernel.SENSITIVITIES):
            yield Variable(f"{method}_d_{name}", "sensitivity", method, column, parameter=name)
    if method == _REGIME_METHOD:
        yield Variable("regime", "regime", method, kernel.REGIME, Regime)


def _names(columns: Iterable[Column], taken: set[str]) -> dict[str, Column]:
    """Names that are safe as folders and distinct: a parameter may well be called beta."""
    names: dict[str, Column] = {}
    for column in columns:
        name = re.sub(r"\W", "_", column.name)[:_MAX_NAME_LENGTH]
        while not name or name.startswith("_") or name in taken or name in names:
            name = f"{_role(column)}_{name}"
        names[name] = column
    return names


def _role(column: Column) -> str:
    return "label" if column.is_label else "parameter"


def _settings(job: Job) -> dict[str, Any]:
    def recorded(value: Any) -> Any:
        if isinstance(value, np.generic | np.ndarray | jax.Array):
            return value.tolist()
        # A function cannot be stored, but the program that it leads to identifies it.
        values = jax.ShapeDtypeStruct((len(job.model.parameter_names),), np.float64)
        program = jax.jit(job.row).lower(values).as_text()
        return f"{type(value).__name__} {hashlib.sha256(program.encode()).hexdigest()[:16]}"

    options = option_defaults(job.method) | dict(job.options)
    return json.loads(json.dumps(options | {"sensitivity": job.sensitivity}, default=recorded))


def _versions(device_kind: str) -> dict[str, str]:
    return {
        "jaxwave": jaxwave.__version__,
        "python": platform.python_version(),
        **{package: version(package) for package in ("jax", "jaxlib", "diffrax", "optax", "numpy")},
        "device": device_kind,
    }
