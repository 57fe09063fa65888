"""Writing files without losing any."""

import glob
import hashlib
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxwave.errors import InputError
from jaxwave.io.files import PathLike

# Leaves room for the rest of a partial file's name, in the 255 bytes that file systems allow.
_MAX_STEM_BYTES = 200
# Enough that two writers never draw the same name.
_RANDOM_BYTES = 4


def require_writable(path: PathLike, overwrite: bool = True) -> None:
    """Raise an InputError now if a file could not be written at `path` later."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "a device or a pipe"
            raise InputError(f"cannot write {path}: it is {kind}")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; pass --overwrite to replace it")
        tempfile.TemporaryFile(dir=_resolved(path).parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def require_distinct(
    outputs: Mapping[str, PathLike | None], inputs: Mapping[str, PathLike | None]
) -> None:
    """Raise an InputError if an output would replace another, or an input. Keys name the paths."""
    others = {name: path for name, path in inputs.items() if path and os.path.exists(path)}
    for name, path in outputs.items():
        if path is None:
            continue
        if path == "":
            raise InputError(f"cannot tell a format from an empty {name}; give a file name")
        for other_name, other in others.items():
            if _would_replace(path, other):
                raise InputError(f"{name} would replace {other}, which is also {other_name}")
        others[name] = path


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path, with the same suffix, that replaces `path` if the block succeeds.

    It first removes the partial files of earlier writers to `path`, which a kill leaves behind.
    If such a writer is still running, it fails with an OSError, and this one's file stands.
    """
    path = _resolved(path)
    stem, ending = path.stem, f"partial{path.suffix}"
    if len(os.fsencode(stem)) > _MAX_STEM_BYTES:
        stem = hashlib.sha256(os.fsencode(stem)).hexdigest()
    any_token = "[0-9a-f][0-9a-f]" * _RANDOM_BYTES
    for leftover in path.parent.glob(f".{glob.escape(stem)}.{any_token}.{glob.escape(ending)}"):
        with suppress(OSError):
            leftover.unlink()
    partial = path.with_name(f".{stem}.{secrets.token_hex(_RANDOM_BYTES)}.{ending}")
    try:
        yield partial
        with open(partial, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _resolved(path: PathLike) -> Path:
    return Path(os.path.realpath(path))


def _would_replace(output: PathLike, other: PathLike) -> bool:
    with suppress(OSError):
        if os.path.samefile(output, other):
            return True
    return _resolved(other).is_relative_to(_resolved(output))
