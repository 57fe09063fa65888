"""A private cache of traced and compiled kernels, so that a repeated command starts quickly.

JAX's own cache skips compilation but not tracing, which costs as much and needs diffrax and optax
loaded. So the traced program is kept too, by `jax.export`. The cache may be deleted at any time.
"""

import contextlib
import hashlib
import os
import stat
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax import export

import jaxwave
from jaxwave.io.writing import atomic_path

_MAX_BYTES = 500_000_000
_DIGEST_BYTES = 32


@cache
def _folder() -> Path | None:
    """The cache, unless it is switched off or others could put code in it."""
    chosen = os.environ.get("JAXWAVE_CACHE")
    if chosen == "off":
        return None
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(chosen) if chosen else base / "jaxwave"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        info = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = info.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if hasattr(os, "getuid") and (info.st_uid != os.getuid() or shared):
        return None
    return folder if os.access(folder, os.W_OK) else None


def keep_compilations() -> None:
    """Turn on JAX's persistent compilation cache, unless the user has set up their own."""
    folder = _folder()
    if folder is not None and not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        jax.config.update("jax_compilation_cache_max_size", _MAX_BYTES)


@cache
def _software() -> str:
    """Changes whenever the code that traces a kernel does."""
    digest = hashlib.sha256()
    for source in sorted(Path(jaxwave.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    libraries = [version(name) for name in ("jax", "jaxlib", "equinox", "diffrax", "optax")]
    return repr((digest.hexdigest(), libraries, jax.default_backend()))


def traced(key: Any, function: Callable[[Any], Any], argument: Any) -> jax.stages.Wrapped:
    """`function`, jitted, from the cache if `key`, which must identify it, has been seen."""
    folder = _folder()
    if folder is None:
        return jax.jit(function)
    name = hashlib.sha256(repr((key, _software())).encode()).hexdigest()
    path = folder / f"{name}.traced"
    program = _read(path)
    if program is None:
        program = export.export(jax.jit(function))(argument).serialize()
        with contextlib.suppress(OSError):
            with atomic_path(path) as partial:
                partial.write_bytes(hashlib.sha256(program).digest() + program)
            _trim(folder)
    return jax.jit(export.deserialize(program).call)


def _read(path: Path) -> bytearray | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, program = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return bytearray(program) if hashlib.sha256(program).digest() == digest else None


def _trim(folder: Path) -> None:
    """Drop the oldest programs past the size limit."""
    total = 0
    for path in sorted(folder.glob("*.traced"), key=lambda each: -each.stat().st_mtime):
        total += path.stat().st_size
        if total > _MAX_BYTES:
            path.unlink()
