"""The points of a sweep: a product of axes, which is never held in memory."""

import math
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxwave.errors import InputError
from jaxwave.io.axes import MAX_AXIS_LENGTH
from jaxwave.io.frames import as_columns
from jaxwave.model.model import Model

MAX_POINTS = 10**9
MAX_AXES = 16


@dataclass(frozen=True)
class Column:
    """A parameter or a label: its values along one axis, or its one value if `axis` is None."""

    name: str
    values: np.ndarray
    axis: int | None
    is_label: bool = False

    def at(self, index: tuple[np.ndarray, ...]) -> np.ndarray:
        return self.values if self.axis is None else self.values[index[self.axis]]

    @cached_property
    def ranks(self) -> np.ndarray:
        """Each value's place among the others, from 0 to 1, whatever their spacing."""
        distinct, places = np.unique(self.values, return_inverse=True)
        return places / len(distinct)


@dataclass(frozen=True)
class Grid:
    """With a table of points, axis 0 is its rows. Every other axis is one parameter."""

    columns: tuple[Column, ...]
    shape: tuple[int, ...]
    has_table: bool
    parameter_names: tuple[str, ...]

    @classmethod
    def of(cls, model: Model, parameters: Mapping[str, Any] | None, points: Any = None) -> "Grid":
        given = {} if parameters is None else parameters
        if not isinstance(given, Mapping):
            raise InputError("parameters must map names to numbers or to lists of them")
        table = [] if points is None else _table(model, points, given)
        shape = [len(table[0].values)] if table else []
        columns = [column for column in table if not column.is_label]
        for spelling in given:
            name = model.parameter(spelling)
            numbers = _numbers(name, given[spelling])
            if any(column.name == name for column in columns):
                raise InputError(f"parameter {name} is given twice")
            columns.append(Column(name, numbers, len(shape) if numbers.ndim else None))
            shape.extend(numbers.shape)
        named = {column.name: column.values for column in columns}
        values = model.complete(named)
        columns += [Column(n, np.array(v), None) for n, v in values.items() if n not in named]
        columns += [column for column in table if column.is_label]
        if len(shape) > MAX_AXES:
            raise InputError(f"the sweep has {len(shape)} axes; the limit is {MAX_AXES}")
        if math.prod(shape) > MAX_POINTS:
            raise InputError(
                f"the sweep has {math.prod(shape):,} points; the limit is {MAX_POINTS:,}"
            )
        return cls(tuple(columns), tuple(shape), bool(table), model.parameter_names)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self, flat: np.ndarray) -> np.ndarray:
        """A row for each flat index, with the parameters in the model's order."""
        index = self._unravel(flat)
        rows = np.empty((len(flat), len(self.parameter_names)))
        for column in self.columns:
            if not column.is_label:
                rows[:, self.parameter_names.index(column.name)] = column.at(index)
        return rows

    def positions(self, flat: np.ndarray) -> np.ndarray:
        """Where the points lie in the unit cube: a row for each parameter that varies."""
        index = self._unravel(flat)
        rows = [
            column.ranks[index[column.axis]]
            for column in self.columns
            if column.axis is not None and not column.is_label
        ]
        return np.reshape(rows, (len(rows), len(flat)))

    def _unravel(self, flat: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.unravel_index(flat, self.shape) if self.shape else ()


def _numbers(name: str, values: Any) -> np.ndarray:
    """One finite number, or a list of them."""
    # A long range must be refused before it becomes an array.
    is_list = isinstance(values, Sized) and getattr(values, "shape", None) != ()
    if is_list and len(values) > MAX_AXIS_LENGTH:
        raise InputError(f"{name} has {len(values):,} values; the limit is {MAX_AXIS_LENGTH:,}")
    try:
        numbers = np.asarray(values)
    except (TypeError, ValueError):
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "iuf" or numbers.ndim > 1:
        raise InputError(f"parameter {name} must be a real number or a flat list of them")
    if not numbers.size:
        raise InputError(f"parameter {name} has no values")
    if np.ma.is_masked(values):
        raise InputError(f"parameter {name} has a masked value")
    if not np.all(np.isfinite(numbers)):
        raise InputError(f"parameter {name} must be finite, but has a NaN or an infinity")
    return numbers.astype(float)


def _table(model: Model, points: Any, given: Mapping[str, Any]) -> list[Column]:
    """A column that is no parameter is a label."""
    table = as_columns(points, model, [model.parameter(spelling) for spelling in given])
    columns = [
        Column(name, _numbers(name, cells), 0)
        if name in model.parameter_names
        else Column(name, cells, 0, is_label=True)
        for name, cells in table.items()
    ]
    if all(column.is_label for column in columns):
        raise InputError("the points have no column of parameter values")
    if len({len(column.values) for column in columns}) > 1:
        lengths = ", ".join(f"{column.name} has {len(column.values)}" for column in columns)
        raise InputError(f"the columns of the points differ in length: {lengths}")
    return columns
