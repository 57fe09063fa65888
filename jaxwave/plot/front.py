"""Pictures of one simulation, and of a transition curve."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxwave.errors import InputError
from jaxwave.plot.style import line, literal, new_figure, resident_labels
from jaxwave.result import Result


def plot_simulation(result: Result, title: str = "", resident_names: Sequence[str] = ()) -> Figure:
    """The snapshots of a `pde` result about their fronts, and the front's speed in time.

    Args:
        result: of `Pde` at one point, with snapshots.
        title: of the figure.
        resident_names: for the legend.

    Example:
        >>> front = jw.speed(jw.catalogue["fisher-kpp"], method=jw.Pde(snapshots=4))
        >>> plot_simulation(front, "Fisher–KPP").savefig("front.png")
    """
    if "snapshot_times" not in result.details or np.ndim(result.speed):
        raise InputError("expected the result of the pde method at one point, with snapshots")
    details = {name: np.asarray(value) for name, value in result.details.items()}
    labels = resident_labels(details["w"].shape[1], resident_names)
    tracked = np.isfinite(details["times"] + details["positions"])
    times, positions = details["times"][tracked], details["positions"][tracked]
    figure, (profiles, track, approach) = new_figure(1, 3, size=(3.9, 3.3))
    figure.suptitle(literal(title))

    shown = np.flatnonzero(np.isfinite(details["snapshot_times"]))
    for rank, index in enumerate(shown):
        x = details["x"][index]
        if len(times):
            x = x - np.interp(details["snapshot_times"][index], times, positions)
        last = rank == len(shown) - 1
        fields = zip(("u", *labels), (details["u"][index], *details["w"][index]), strict=True)
        for series, (name, values) in enumerate(fields):
            label = name if last else None
            profiles.plot(x, values, **line(series), alpha=1 if last else 0.25, label=label)
        if last:
            _frame_front(profiles, x, details["u"][index])
            profiles.legend(frameon=False)
    profiles.set(xlabel="distance from the front", ylabel="density")
    profiles.set_title("profiles (faint: earlier)", fontsize="medium")

    track.plot(times, positions, **line(0))
    track.set(xlabel="time", ylabel="front position")

    draw_approach(approach, result, times, positions)
    return figure


def draw_approach(panel: Axes, result: Result, times: np.ndarray, positions: np.ndarray) -> None:
    """The speed along a track, and the limit that was estimated from it."""
    moving = np.diff(times) > 0
    speeds = np.diff(positions)[moving] / np.diff(times)[moving]
    panel.plot(times[1:][moving], speeds, **line(0), label="simulated")
    if result.ok:
        label = f"estimate {float(result.speed):.5g} ± {float(result.error):.1g}"
        panel.axhline(float(result.speed), **line(1), label=label)
    panel.set(xlabel="time", ylabel="front speed", xscale="log" if len(speeds) else "linear")
    panel.legend(frameon=False, title=None if result.ok else result.status)


def _frame_front(panel: Axes, x: np.ndarray, u: np.ndarray) -> None:
    """Show the part of a long window in which u changes."""
    peak = np.nanmax(u, initial=0.0)
    inside = x[(u > 0.01 * peak) & (u < 0.99 * peak)]
    if len(inside) > 1:
        margin = 0.4 * np.ptp(inside)
        panel.set_xlim(inside.min() - margin, inside.max() + margin)


def plot_transition(
    axis_name: str, axis: ArrayLike, name: str, values: ArrayLike, title: str = ""
) -> Figure:
    """The value of `name` at which the front turns pushed, against another parameter."""
    figure, (panel,) = new_figure()
    panel.plot(axis, values, **line(0), marker="o", markersize=3)
    panel.set(xlabel=literal(axis_name), ylabel=f"{literal(name)} at the transition")
    panel.set_title(literal(title))
    found = np.asarray(values)[np.isfinite(values)]
    if len(found) and found.min() > 0 and found.max() > 20 * found.min():
        panel.set_yscale("log")
    return figure
