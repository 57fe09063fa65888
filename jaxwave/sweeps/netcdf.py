"""A sweep's Dataset as NetCDF-4, written a block at a time."""

import io
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from jaxwave.status import Regime, Status
from jaxwave.sweeps.dataset import blocks, columns, with_role

_CHARACTERS = "status-characters"
_LONGEST_WORD = max(len(member.label) for member in (*Status, *Regime))


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which would crash the process as it closed the file."""

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and self.fault is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.fault = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.fault = error
            return 0

    def check(self) -> None:
        if self.fault is not None:
            raise self.fault


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    with _PatientFile(path, "w+") as raw:
        try:
            with h5netcdf.File(raw, "w") as file:
                file.attrs.update(dataset.attrs)
                file.dimensions = {**dataset.sizes, _CHARACTERS: _LONGEST_WORD}
                for name in with_role(dataset, "parameter", "label"):
                    _copy_coordinate(dataset, name, file)
                for name in columns(dataset):
                    if name in dataset.data_vars:
                        _copy_variable(dataset, name, file, raw)
        finally:
            raw.check()


def _copy_coordinate(dataset: xr.Dataset, name: str, file: Any) -> None:
    source = dataset.variables[name]
    kind = float if source.dtype.kind == "f" else h5py.string_dtype()
    target = file.create_variable(name, source.dims, kind)
    target[...] = source.values.astype(kind)
    target.attrs.update(source.attrs)


def _copy_variable(dataset: xr.Dataset, name: str, file: Any, raw: _PatientFile) -> None:
    """Words go as character arrays, which compress, and which xarray reads lazily."""
    source = dataset.variables[name]
    is_words = source.dtype.kind != "f"
    if is_words:
        target = file.create_variable(name, (*source.dims, _CHARACTERS), "S1", compression="gzip")
        target.attrs["_Encoding"] = "utf-8"
    else:
        target = file.create_variable(name, source.dims, float)
    target.attrs.update(source.attrs)
    if auxiliary := [str(each) for each in dataset.coords if each not in dataset.dims]:
        target.attrs["coordinates"] = " ".join(auxiliary)
    for block in blocks(dataset):
        values = source.isel(block).values
        if is_words:
            values = np.array(values.tolist(), dtype=f"S{_LONGEST_WORD}")[..., None].view("S1")
        target[(*block.values(), ...)] = values
        raw.check()
