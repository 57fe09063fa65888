"""A private cache of traced and compiled kernels, so that a repeated command starts quickly.

JAX's own cache skips compilation but not tracing, which costs as much and needs diffrax and optax
loaded. So the traced program is kept too, by `jax.export`. The cache may be deleted at any time.
"""

import hashlib
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax import export
from jax._src import compilation_cache

from jaxwave.compilation import source_digest
from jaxwave.io.writing import atomic_path

# For each of the two kinds of entry, so that the whole stays under 1 GB.
_MAX_BYTES = 500_000_000
# What compiles faster than this is not worth a file.
_MIN_COMPILE_SECONDS = 0.05
# Traced programs hold these libraries' code.
_LIBRARIES = ("jax", "jaxlib", "equinox", "diffrax", "optax", "optimistix", "lineax")


class Entries:
    """Bytes by key, in a folder. A damaged entry counts as missing, and so is written again.

    JAX's own files would not do: it never replaces a torn one, and stores nothing more once a
    write has failed halfway.
    """

    def __init__(self, folder: Path, suffix: str) -> None:
        self._path = folder  # JAX reads this name.
        self._suffix = suffix

    def get(self, key: str) -> bytes | None:
        path = self._path / f"{key}{self._suffix}"
        with suppress(OSError):
            digest, _, value = path.read_bytes().partition(b"\n")
            if digest == _digest(value).encode():
                return value
        return None

    def put(self, key: str, value: bytes) -> None:
        with suppress(OSError):
            self._path.mkdir(mode=stat.S_IRWXU, exist_ok=True)
            with atomic_path(self._path / f"{key}{self._suffix}") as partial:
                partial.write_bytes(_digest(value).encode() + b"\n" + value)
            self._trim()

    def _trim(self) -> None:
        """Drop the oldest entries past the size limit."""
        entries = {path: path.stat() for path in self._path.glob(f"*{self._suffix}")}
        total = 0
        for path in sorted(entries, key=lambda path: -entries[path].st_mtime):
            total += entries[path].st_size
            if total > _MAX_BYTES:
                path.unlink()


def keep_compilations() -> None:
    """Turn on JAX's persistent compilation cache, unless the user has set up their own."""
    folder = _folder()
    if folder is not None and not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _MIN_COMPILE_SECONDS)
        # JAX has no public way to choose where its entries go.
        compilation_cache._cache = Entries(folder / "compiled", "")  # type: ignore[assignment]


def traced(key: Any, function: Callable[[Any], Any], argument: Any) -> jax.stages.Wrapped:
    """`function`, jitted, from the cache if `key`, which must identify it, has been seen."""
    folder = _folder()
    if folder is None:
        return jax.jit(function)
    programs, name = Entries(folder, ".traced"), _digest(repr((key, _software())).encode())
    program = programs.get(name)
    if program is None:
        program = bytes(export.export(jax.jit(function))(argument).serialize())
        programs.put(name, program)
    return jax.jit(export.deserialize(bytearray(program)).call)


@cache
def _folder() -> Path | None:
    """The cache, unless it is switched off or others could put code in it."""
    chosen = os.environ.get("JAXWAVE_CACHE")
    if chosen == "off":
        return None
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(chosen) if chosen else base / "jaxwave"
        folder.mkdir(mode=stat.S_IRWXU, parents=True, exist_ok=True)
        info = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = info.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if hasattr(os, "getuid") and (info.st_uid != os.getuid() or shared):
        return None
    return folder if os.access(folder, os.W_OK) else None


@cache
def _software() -> str:
    return repr((source_digest(), [version(name) for name in _LIBRARIES], jax.default_backend()))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
