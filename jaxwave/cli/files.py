"""The files that a command writes, checked before any work so that none is replaced unasked."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxwave.io.writing import require_distinct, require_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_overwrite_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def require_distinct_files(arguments: argparse.Namespace) -> None:
    """Refuse one path for two outputs, or for an input and an output, even with --overwrite."""
    path = vars(arguments).get
    inputs = {"the model": path("model"), "the sweep": path("sweep"), "--points": path("points")}
    pictures = {"--plot": path("plot"), "--plot-control": path("plot_control")}
    require_distinct({"--out": path("out")} | pictures, inputs)
    # A test function may be improved in place.
    require_distinct(pictures, {"--load": path("load")})


def picture_writer(path: str, overwrite: bool) -> Callable[["Figure"], None]:
    """What saves a figure to `path`, which is checked now."""
    from jaxwave.plot.style import require_figure_path, save_figure  # Matplotlib is slow to load

    require_figure_path(path)
    require_writable(path, overwrite)

    def write(figure: "Figure") -> None:
        # Another program may have made the file in the meantime.
        require_writable(path, overwrite)
        save_figure(figure, path)

    return write
