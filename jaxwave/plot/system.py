"""A picture of one simulation of a system."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxwave.errors import InputError
from jaxwave.plot.front import draw_approach
from jaxwave.plot.style import COLOUR_MAP, line, literal, new_figure
from jaxwave.result import Result

# Of a species' range: the window is shown as far as the species differs from its ends by this.
_VISIBLE = 0.01
# Species whose ranges differ by more than this factor cannot share an axis.
_COMPARABLE = 20.0
# Of the places across the space–time picture.
_COLUMNS = 600


def plot_system(result: Result, title: str = "", species: Sequence[str] = ()) -> Figure:
    """Every species at the end, the first in space and time, and the front's speed in time.

    Args:
        result: of the simulation of a system at one point, with snapshots.
        title: of the figure.
        species: their names, for the legend.
    """
    if "states" not in result.details or np.ndim(result.speed):
        raise InputError("expected the simulation of a system at one point, with snapshots")
    details = {name: np.asarray(value) for name, value in result.details.items()}
    names = [literal(name) for name in species]
    names = names or [f"species {k + 1}" for k in range(details["states"].shape[1])]
    tracked = np.isfinite(details["times"] + details["positions"])
    times, positions = details["times"][tracked], details["positions"][tracked]
    figure, (profiles, history, approach) = new_figure(1, 3, size=(3.9, 3.3))
    figure.suptitle(literal(title))

    shown = np.isfinite(details["snapshot_times"])
    if shown.any() and len(times) > 1:
        moments, x, states = (details[name][shown] for name in ("snapshot_times", "x", "states"))
        fronts = np.interp(moments, times, positions)
        low, high = _extent(x[-1] - fronts[-1], states[-1])
        _draw_profiles(profiles, x[-1] - fronts[-1], states[-1], names)
        profiles.set_xlim(low, high)
        # In the frame of the mean speed a steady front is upright, and a pulsating one zigzags.
        speed = fronts[-1] / moments[-1] if moments[-1] else 0.0
        lags = fronts - speed * moments
        places = np.linspace(low + lags.min(), high + lags.max(), _COLUMNS)
        rows = [
            np.interp(places, nodes - speed * moment, state[0], left=np.nan)
            for moment, nodes, state in zip(moments, x, states, strict=True)
        ]
        image = history.pcolormesh(places, moments, rows, cmap=COLOUR_MAP, rasterized=True)
        figure.colorbar(image, ax=history, label=names[0])
        history.set(xlabel=f"x − ct, with c = {speed:.4g}", ylabel="time")

    draw_approach(approach, result, times, positions)
    return figure


def _draw_profiles(panel: Axes, z: np.ndarray, state: np.ndarray, names: Sequence[str]) -> None:
    heights = np.max(np.abs(state), axis=1)
    heights[heights == 0] = heights.max()
    scaled = heights.max() > _COMPARABLE * heights.min()
    for series, (name, values, height) in enumerate(zip(names, state, heights, strict=True)):
        label = f"{name} / {height:.3g}" if scaled else name
        panel.plot(z, values / height if scaled else values, **line(series), label=label)
    panel.set(xlabel="distance from the front", ylabel="density")
    panel.legend(frameon=False)


def _extent(z: np.ndarray, state: np.ndarray) -> tuple[float, float]:
    """The part of a long window in which some species changes."""
    least = _VISIBLE * np.ptp(state, axis=1, keepdims=True)
    behind, ahead = (np.any(np.abs(state - state[:, [end]]) > least, axis=0) for end in (0, -1))
    inside = z[behind & ahead]
    if len(inside) < 2:
        return z[0], z[-1]
    margin = 0.4 * np.ptp(inside)
    return max(inside[0] - margin, z[0]), min(inside[-1] + margin, z[-1])
