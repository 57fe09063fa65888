"""Test functions as JSON files. A file holds numbers only, so loading one runs nothing."""

import json
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxwave.bounds.families import (
    Beta,
    Chebyshev,
    Exponential,
    Network,
    Spline,
    Stefan,
    TestFunction,
    starting_function,
)
from jaxwave.errors import InputError
from jaxwave.io.files import PathLike, read_text
from jaxwave.io.writing import atomic_path, require_writable

_FORMAT = "jaxwave-test-function"
_VERSION = 1
# Far more than any test function needs, so that a wrong file is refused unread.
_MAX_BYTES = 2**24
_NAMES: dict[type, str] = {
    Beta: "beta",
    Chebyshev: "chebyshev",
    Exponential: "exponential",
    Network: "network",
    Spline: "spline",
}


def save_test_function(function: TestFunction, path: PathLike) -> None:
    """Write one test function as JSON, exactly. A file is replaced only once it is complete.

    Args:
        function: Such as `result.details.test_function` of the `optimised` method, at one point.
        path: The file to write. docs/test-functions.md gives its format.

    Example:
        >>> import jaxwave as jw, pathlib, tempfile
        >>> from jaxwave.bounds.families import Beta
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "best.json")
        ...     jw.save_test_function(Beta(1.5), path)
        ...     '"family": "beta"' in path.read_text()
        True
    """
    if not isinstance(function, TestFunction):
        raise InputError(f"expected a TestFunction, not {type(function).__name__}")
    values = {name: np.asarray(leaf) for name, leaf in _numbers(function).items()}
    if not all(np.all(np.isfinite(value)) for value in values.values()):
        raise InputError("the test function has a parameter that is not finite")
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        **_description(function),
        "values": {name: value.tolist() for name, value in values.items()},
    }
    require_writable(path)
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def load_test_function(path: PathLike, like: TestFunction | None = None) -> TestFunction:
    """Read a test function that `save_test_function` wrote, in this release or an earlier one.

    Args:
        path: The file to read.
        like: For a family of your own, any member of the same size.

    Returns:
        The function, which the `optimised` method takes as its `family`.

    Example:
        >>> import jaxwave as jw, pathlib, tempfile
        >>> from jaxwave.bounds.families import Beta
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "best.json")
        ...     jw.save_test_function(Beta(1.5), path)
        ...     round(float(jw.load_test_function(path).rate(0.0)), 9)
        1.5
    """
    if not (like is None or isinstance(like, TestFunction)):
        raise InputError(f"like must be a TestFunction instance, not {like!r}")
    document = _read(path)
    family = document["family"]
    if like is None:
        if family not in _NAMES.values():
            raise InputError(
                f"{path} holds a function of the family {family[:80]!r}, which is not shipped; "
                "load it in Python with like= a member of that family"
            )
        stefan = 1.0 if document.get("stefan") else None
        try:
            like = starting_function(family, document.get("size"), stefan=stefan)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    elif family != (given := _description(like)["family"]):
        raise InputError(f"{path} holds the family {family[:80]!r}, not {given!r}")

    expected, values = _numbers(like), document["values"]
    if set(values) != set(expected):
        raise InputError(f"{path} must hold exactly these values: {', '.join(expected)}")

    def restore(key: Any, leaf: Any) -> Any:
        name = _name(key)
        return _matching(values[name], leaf, f"{path}: {name}") if name in expected else leaf

    return jax.tree.map_with_path(restore, like)


def _description(function: TestFunction) -> dict[str, Any]:
    stefan = type(function) is Stefan
    inner: Any = function.inner if isinstance(function, Stefan) and stefan else function
    if type(inner) not in _NAMES or (stefan and type(inner) is Exponential):
        return {"family": f"custom:{type(inner).__name__}"}
    if np.ndim(jax.tree.leaves(inner)[0]):
        raise InputError("this is a batch of test functions; save one at a time")
    size = np.size(getattr(inner, "coefficients", ())) + 1
    if type(inner) is Network:
        size = len(inner.heights)
    return {"family": _NAMES[type(inner)], "size": size, "stefan": stefan}


def _numbers(function: TestFunction) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(function)
    return {_name(key): leaf for key, leaf in leaves if eqx.is_array_like(leaf)}


def _name(key: Any) -> str:
    return jax.tree_util.keystr(key, simple=True, separator=".")


def _read(path: PathLike) -> dict[str, Any]:
    text = read_text(path, _MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise InputError(f"{path} is not a saved test function")
    if document.get("version") != _VERSION:
        raise InputError(
            f"{path} has format version {str(document.get('version'))[:20]}, and this jaxwave "
            f"reads version {_VERSION}; upgrade jaxwave"
        )
    if not (isinstance(document.get("family"), str) and isinstance(document.get("values"), dict)):
        raise InputError(f"{path} lacks its family or its values")
    return document


def _matching(value: Any, like: Any, where: str) -> Any:
    """`value` with the type of the leaf `like`."""
    wanted = np.asarray(like)
    try:
        found = np.asarray(value)
    except ValueError:
        raise InputError(f"{where} is not a regular array") from None
    kinds = "if" if eqx.is_inexact_array_like(like) or not found.size else "i" + wanted.dtype.kind
    if found.dtype.kind not in kinds or not np.all(np.isfinite(found)):
        raise InputError(f"{where} must hold finite numbers of type {wanted.dtype}")
    if found.shape != wanted.shape:
        raise InputError(f"{where} has shape {found.shape}, where {wanted.shape} is expected")
    return jnp.asarray(found, wanted.dtype) if eqx.is_array(like) else type(like)(found)
