"""What commands print: JSON and tables on standard output, progress on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxwave.model.model import Model


def print_json(document: Any) -> None:
    """Print strict JSON, with null for a missing number."""
    print(json.dumps(_plain(document), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "dtype"):
        return _plain(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print("  ".join(cells).rstrip())


def heading(model: Model, point: Mapping[str, float]) -> str:
    return " ".join([model.name, *(f"{name}={value:.10g}" for name, value in point.items())])


def significant(value: float, error: float) -> str:
    """`value` to one digit past its error, and to ten figures at most."""
    if not math.isfinite(value):
        return "-"
    digits = math.log10(abs(value) / error) if value and error > 0 else 10
    return f"{value:#.{min(10, max(3, math.ceil(digits) + 1))}g}"


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show progress. Yields `update(completed, total=None)`.

    A terminal gets a live bar. A log gets one line, and one more for each tenth that is done.
    """
    if not sys.stderr.isatty():
        print(f"{description} …", file=sys.stderr, flush=True)
        shown = 0

        def log(completed: int, new_total: int | None = None) -> None:
            nonlocal shown, total
            total = new_total or total
            if total and 10 * completed // total > shown:
                shown = 10 * completed // total
                print(f"{description}: {completed:,}/{total:,}", file=sys.stderr, flush=True)

        yield log
        return

    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda completed, total=None: bar.update(task, completed=completed, total=total)
