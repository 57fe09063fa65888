"""Whether a store holds the sweep that is asked for, so that it may be resumed.

Typed models and plain options are compared exactly. A function is known by a digest of its trace,
which holds only for one version of the software. Across versions, stored points are recomputed.
"""

import json
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxwave.status import Status
from jaxwave.sweeps.chunks import flat_indices, regions
from jaxwave.sweeps.grid import Grid
from jaxwave.sweeps.kernel import ERROR, SPEED, STATUS, Job
from jaxwave.sweeps.layout import FORMAT, Layout, software_of
from jaxwave.sweeps.plan import Plan

# Another machine may round the values of a logarithmic axis differently.
_AXIS_ROUNDING = 1e-14
# The slowest methods recompute this many points, and the others a chunk's worth.
_FEWEST_RECOMPUTED = 128
# How every release has recorded an option that holds a function.
_DIGEST = re.compile(r"\w+ [0-9a-f]{16}")

Recompute = Callable[[Job, np.ndarray], np.ndarray]


def difference(group: Any, plan: Plan, layout: Layout, recompute: Recompute) -> str | None:
    """How a Zarr group differs from this sweep, in words; None if it does not.

    `recompute(job, values)` gives a kernel's rows for rows of parameters.
    """
    stored = group.attrs
    if stored["jaxwave_format"] != FORMAT:
        return f"has format {stored['jaxwave_format']}, but this release writes format {FORMAT}"
    doubtful = None
    for complaint, old, new, was_function in _records(stored, plan, layout):
        if old == new:
            continue
        if not (was_function and software_of(new) not in (None, software_of(old))):
            return complaint
        doubtful = doubtful or complaint
    if other_grid := _grid_difference(group, layout):
        return f"holds a different grid ({other_grid})"
    if doubtful and (evidence := _disagreement(group, plan, recompute)):
        return f"{doubtful}: {evidence}"
    return None


def _records(stored: Any, plan: Plan, layout: Layout) -> Iterator[tuple[str, Any, Any, bool]]:
    """For the model and each option: a complaint, both records, and whether one is a function's."""
    wanted = layout.attributes
    fingerprints = stored["model_fingerprint"], wanted["model_fingerprint"]
    yield "holds a different model", *fingerprints, "<function " in stored["model"]
    old, new = json.loads(stored["settings"]), json.loads(wanted["settings"])
    yield f"holds different methods ({', '.join(old)})", old.keys(), new.keys(), False
    for job in plan.jobs:
        name = job.method.name
        # An option that is newer than the store had its default.
        options = type(job.method)().options | old[name]
        for option in new[name] | options:
            value = options.get(option)
            was_function = _DIGEST.search(str(value)) is not None
            shown = f"another {option}" if was_function else f"{option} = {value}"
            complaint = f"has different settings ({name} with {shown})"
            yield complaint, value, new[name].get(option), was_function


def _grid_difference(group: Any, layout: Layout) -> str | None:
    stored, wanted = (set(json.loads(each["columns"])) for each in (group.attrs, layout.attributes))
    # Release 0.1.0 did not keep a DataFrame's index as a label, and no speed depends on one.
    labels = {
        name for name, each in layout.coordinates.items() if each.attributes["role"] == "label"
    }
    if not stored <= wanted <= stored | labels:
        return "other columns"
    for name in filter(stored.__contains__, layout.coordinates):
        dimensions, values, _ = layout.coordinates[name]
        array = group[name]
        if _dimensions(array) != dimensions or not _same(np.asarray(array[...]), values):
            return f"other values of {name}"
    if any(_dimensions(group[v.name]) != layout.dimensions for v in layout.variables):
        return "its axes are in another order"
    return None


def _dimensions(array: Any) -> tuple[str, ...]:
    return tuple(array.metadata.dimension_names or ())


def _same(stored: np.ndarray, wanted: np.ndarray) -> bool:
    if stored.shape != wanted.shape or (stored.dtype.kind == "f") != (wanted.dtype.kind == "f"):
        return False
    if wanted.dtype.kind == "f":
        return np.allclose(stored, wanted, rtol=_AXIS_ROUNDING, atol=0)
    return stored.tolist() == wanted.tolist()


def _disagreement(group: Any, plan: Plan, recompute: Recompute) -> str | None:
    """A stored speed that this sweep does not reproduce, in words."""
    for job in plan.jobs:
        name = job.method.name
        count = max(job.method.workload(plan.model).cpu_chunk, _FEWEST_RECOMPUTED)
        flat, speeds, errors = _sample(group, name, plan.grid, count).T
        if not len(flat):
            continue
        values = plan.grid.values(flat.astype(int))
        rows = recompute(job, values)
        allowed = errors + rows[:, ERROR] + job.method.latitude * np.abs(speeds)
        differs = np.abs(rows[:, SPEED] - speeds) > allowed
        # A later release may withdraw a doubtful speed, but it does not find the model invalid.
        differs |= np.isin(rows[:, STATUS], [each for each in Status if each.rules_out_front])
        if differs.any() or np.isnan(rows[:, SPEED]).all():
            first = np.argmax(differs)
            point = zip(plan.model.parameter_names, values[first], strict=True)
            where = "".join(f", {key}={value:.6g}" for key, value in point)
            return f"it has {speeds[first]:.10g} for {name}{where}, not {rows[first, SPEED]:.10g}"
    return None


def _sample(group: Any, method: str, grid: Grid, count: int) -> np.ndarray:
    """Rows (flat index, speed, error) of about `count` stored speeds, or of all if they are few."""
    arrays = [group[method + suffix] for suffix in ("", "_error", "_status")]
    chunks = list(regions(grid.shape, tuple(arrays[0].chunks)))
    share = math.ceil(count / max(arrays[-1].nchunks_initialized, 1))
    found = [np.zeros((0, 3))]
    for region in chunks:
        try:
            speeds, errors, statuses = (np.ravel(array[region]) for array in arrays)
        except (ValueError, RuntimeError):  # A torn chunk is recomputed in any case.
            continue
        rows = np.column_stack([flat_indices(grid.shape, region), speeds, errors])
        found.append(_spread(rows[(statuses == "ok") & np.isfinite(speeds + errors)], grid, share))
    return _spread(np.concatenate(found), grid, count)


def _spread(rows: np.ndarray, grid: Grid, count: int) -> np.ndarray:
    """`count` of the rows at random, and those at which each parameter is least and greatest."""
    if len(rows) <= count:
        return rows
    values = grid.values(rows[:, 0].astype(int))
    drawn = np.random.default_rng(0).choice(len(rows), count, replace=False)
    return rows[np.unique([*drawn, *values.argmin(axis=0), *values.argmax(axis=0)])]
