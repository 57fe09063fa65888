"""One look for all figures. Series differ in dash and marker too, so they read in grey."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from jaxwave.errors import InputError
from jaxwave.io.files import PathLike
from jaxwave.io.writing import atomic_path, require_writable

COLOUR_MAP = "viridis"
_COLOURS = ("#000000", "#0060a8", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "os^Dv<>"


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.2, 3.3), **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure, free of pyplot's global state, and its axes as a flat list.

    Args:
        rows, columns: of panels.
        size: of one panel, in inches.
        options: for Matplotlib's `Figure.subplots`.

    Example:
        >>> figure, (left, right) = new_figure(1, 2, sharey=True)
    """
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=150, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def line(index: int) -> dict[str, Any]:
    """Keyword arguments for the line of series `index`, which reads in grey too.

    Example:
        >>> line(1)["linestyle"]
        '--'
    """
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.5}


def literal(text: object) -> str:
    """Users' text, escaped so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def resident_labels(count: int, names: Sequence[str]) -> list[str]:
    return [literal(name) for name in names] or [
        "w" + str(i + 1) * (count > 1) for i in range(count)
    ]


def require_figure_path(path: PathLike) -> None:
    """Raise an InputError now if `save_figure` could not write there."""
    formats = set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}
    if Path(path).suffix[1:].lower() not in formats:
        raise InputError(f"cannot tell a picture format from {path}; use .png, .pdf or .svg")
    require_writable(path)


def save_figure(figure: Figure, path: PathLike) -> None:
    require_figure_path(path)
    with atomic_path(path) as partial:
        figure.savefig(partial)
