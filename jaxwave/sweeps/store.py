"""A Zarr store that is valid at every moment, so that a killed sweep resumes from it.

Zarr replaces each chunk's file atomically, and a method's status is written after its numbers.
Nothing else records progress, so nothing can disagree with the data.
"""

import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from jaxwave.errors import InputError
from jaxwave.methods import option_defaults
from jaxwave.sweeps.chunks import Region
from jaxwave.sweeps.layout import FORMAT, PENDING, Layout

# Another machine may round the values of a logarithmic axis differently.
_AXIS_ROUNDING = 1e-14
_CHUNK_KEYS: Any = {"name": "default", "separator": "."}
_COMPRESSORS = (ZstdCodec(level=1, checksum=True),)
_DAMAGE = (OSError, ValueError, RuntimeError, KeyError)


class Store:
    def __init__(self, path: Path, layout: Layout) -> None:
        self.path = path
        self.layout = layout
        # An all-NaN chunk is a result too, and must not look like a missing file.
        with zarr.config.set({"array.write_empty_chunks": True}):
            self.arrays = {v.name: zarr.open_array(path / v.name) for v in layout.variables}
        self.block = tuple(next(iter(self.arrays.values())).chunks)

    @classmethod
    def create(
        cls, path: Path, layout: Layout, block: tuple[int, ...], kinds: Mapping[str, str]
    ) -> "Store":
        """An empty store, which appears whole or not at all, in place of any at `path`."""
        draft = _beside(path, "new")
        shutil.rmtree(draft, ignore_errors=True)
        try:
            _lay_out(draft, layout, block, kinds)
            remove(path)
            draft.rename(path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return cls(path, layout)

    @classmethod
    def resume(cls, path: Path, layout: Layout) -> "Store":
        """The store of this same sweep, which now also records the versions in use."""
        for leftover in path.glob("**/*.partial"):
            leftover.unlink()
        group = zarr.open_group(path, mode="r+", use_consolidated=False)
        versions = json.loads(str(group.attrs["versions"]))
        (current,) = json.loads(layout.attributes["versions"])
        if current not in versions:
            group.attrs["versions"] = json.dumps([*versions, current])
        if current not in versions or not _is_consolidated(path):
            _consolidate(path)
        return cls(path, layout)

    def has(self, method: str, region: Region) -> bool:
        """Whether a chunk is whole. It is read back, since a power cut can tear a file."""
        *others, status = self.layout.written_by(method)
        index = tuple(part.start // size for part, size in zip(region, self.block, strict=True))
        key = self.arrays[status.name].metadata.encode_chunk_key(index)
        if not all((self.path / variable.name / key).exists() for variable in (status, *others)):
            return False
        try:
            for variable in others:
                self.arrays[variable.name][region]
            return not np.any(self.arrays[status.name][region] == PENDING)
        except _DAMAGE:
            return False

    def has_results(self) -> bool:
        statuses = (v.name for v in self.layout.variables if v.role == "status")
        return any(self.arrays[name].nchunks_initialized for name in statuses)


def difference(path: Path, layout: Layout) -> str | None:
    """How the store at `path` differs from this sweep, in words; None if it does not."""
    try:
        return _difference(zarr.open_group(path, mode="r", use_consolidated=False), layout)
    except _DAMAGE:
        return "is damaged"


def is_store(path: Path) -> bool:
    try:
        return "jaxwave_format" in json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def remove(path: Path) -> None:
    """Renaming first means that a kill cannot leave half a store under its name."""
    old = _beside(path, "old")
    shutil.rmtree(old, ignore_errors=True)
    if path.exists():
        path.rename(old)
        shutil.rmtree(old)


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold the lock on a destination. The system frees it however the process ends."""
    lock_path = _beside(path, "lock")
    lock = filelock.FileLock(lock_path, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another sweep is writing to {path}") from None
    except (OSError, NotImplementedError) as error:
        raise InputError(f"cannot lock {path}: {error}") from None
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock_path)
        lock.release()


def _beside(path: Path, purpose: str) -> Path:
    return path.with_name(f".{path.name}.{purpose}")


def _lay_out(path: Path, layout: Layout, block: tuple[int, ...], kinds: Mapping[str, str]) -> None:
    group = zarr.create_group(path, zarr_format=3, attributes=layout.attributes)

    def create(name: str, blank: Any, **options: Any) -> Any:
        try:
            return group.create_array(
                name,
                dtype=str if isinstance(blank, str) else "float64",
                fill_value=blank,
                compressors=_COMPRESSORS,
                chunk_key_encoding=_CHUNK_KEYS,
                **options,
            )
        except zarr.errors.ContainsArrayError:
            raise InputError(
                f"this disk cannot tell {name} from a name that differs in case; rename one"
            ) from None

    for name, (dimensions, values, attributes) in layout.coordinates.items():
        blank = "" if values.dtype == object else np.nan
        shape = values.shape
        array = create(
            name,
            blank,
            shape=shape,
            chunks=shape,
            dimension_names=dimensions,
            attributes=attributes,
        )
        array[...] = values
    auxiliary = " ".join(name for name in layout.coordinates if name not in layout.dimensions)
    for variable in layout.variables:
        create(
            variable.name,
            variable.blank,
            shape=layout.shape,
            chunks=block,
            dimension_names=layout.dimensions,
            attributes=variable.attributes(kinds)
            | ({"coordinates": auxiliary} if auxiliary else {}),
        )
    _consolidate(path)


def _consolidate(path: Path) -> None:
    """xarray warns without consolidated metadata, and Zarr warns that it is an extension."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        zarr.consolidate_metadata(path)


def _is_consolidated(path: Path) -> bool:
    return zarr.open_group(path, mode="r").metadata.consolidated_metadata is not None


def _difference(group: Any, layout: Layout) -> str | None:
    stored, wanted = group.attrs, layout.attributes
    if stored["jaxwave_format"] != FORMAT:
        return f"has format {stored['jaxwave_format']}, but this release writes format {FORMAT}"
    if stored["model_fingerprint"] != wanted["model_fingerprint"]:
        return "holds a different model"
    old, new = json.loads(stored["settings"]), json.loads(wanted["settings"])
    if old.keys() != new.keys():
        return f"holds different methods ({', '.join(old)})"
    for method in new:
        # An option that is newer than the store had its default.
        old[method] = option_defaults(method) | old[method]
        for option in new[method] | old[method]:
            if old[method].get(option) != new[method].get(option):
                return (
                    f"has different settings ({method} with {option} = {old[method].get(option)})"
                )
    if set(json.loads(stored["columns"])) != set(json.loads(wanted["columns"])):
        return "holds a different grid (other columns)"
    for name, (dimensions, values, _) in layout.coordinates.items():
        array = group[name]
        if _dimensions(array) != dimensions or not _same(np.asarray(array[...]), values):
            return f"holds a different grid (other values of {name})"
    if any(_dimensions(group[v.name]) != layout.dimensions for v in layout.variables):
        return "holds a different grid (its axes are in another order)"
    return None


def _dimensions(array: Any) -> tuple[str, ...]:
    return tuple(array.metadata.dimension_names or ())


def _same(stored: np.ndarray, wanted: np.ndarray) -> bool:
    if stored.shape != wanted.shape or (stored.dtype.kind == "f") != (wanted.dtype.kind == "f"):
        return False
    if wanted.dtype.kind == "f":
        return np.allclose(stored, wanted, rtol=_AXIS_ROUNDING, atol=0)
    return stored.tolist() == wanted.tolist()
