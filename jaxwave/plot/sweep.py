"""Pictures of a sweep, finished or not: lines for one axis, maps for two."""

import json
import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from jaxwave.plot.style import COLOUR_MAP, colour, line, literal, marker, new_figure
from jaxwave.status import Regime, Status
from jaxwave.sweeps.dataset import dimensions, with_role
from jaxwave.sweeps.layout import PENDING

# A picture has no more pixels than this, so a longer axis is thinned.
_MAX_MAP_SIDE = 600
_MAX_LINE_POINTS = 5000
# More markers than this would run together.
_MAX_MARKED_POINTS = 60
_HARMLESS = [status.label for status in Status if not status.is_failure]
_REGIMES = [regime.label for regime in Regime if regime != Regime.UNKNOWN]
_GAPS = {"does not apply": "#ffffff", PENDING: "#d9d9d9", "failed": "#f08080"}
_OUTLINE = [withStroke(linewidth=3, foreground="black")]


def plot_sweep(dataset: xr.Dataset) -> Figure:
    """Speed against the sweep's one axis, or a map over its two.

    Further axes are held at their middle values; choose others first with `dataset.sel`.
    A table of points is drawn row by row, or against its one varying parameter.

    Args:
        dataset: as `sweep` returns it, finished or not.

    Example:
        >>> found = jw.sweep(jw.catalogue["shifted-diffusion"], {"delta": [1, 4, 9]}, "linear")
        >>> plot_sweep(found).savefig("sweep.png")
    """
    names = [name for name in dimensions(dataset) if dataset.sizes[name] > 1]
    shown = names[:1] if names and names[0] not in dataset.coords else names[:2]
    dataset = dataset.isel(
        {name: dataset.sizes[name] // 2 for name in dimensions(dataset) if name not in shown}
    )
    limit = _MAX_MAP_SIDE if len(shown) == 2 else _MAX_LINE_POINTS
    steps = {name: math.ceil(dataset.sizes[name] / limit) for name in shown}
    numbered = {
        name: np.arange(dataset.sizes[name]) for name in shown if name not in dataset.coords
    }
    dataset = dataset.assign_coords(numbered).thin(steps).load() if shown else dataset.load()
    figure = _maps(dataset, *shown) if len(shown) == 2 else _lines(dataset)
    figure.suptitle(literal(_title(dataset)), fontsize="medium")
    return figure


def _title(dataset: xr.Dataset) -> str:
    fixed = [
        f"{_written(dataset, name)} = {dataset[name].values.flat[0]:.4g}"
        for name in with_role(dataset, "parameter")
        if np.ptp(dataset[name].values) == 0
    ]
    name = _short(json.loads(dataset.attrs["model"])["name"], 60)
    return textwrap.fill(",  ".join([name, *fixed]), 70, max_lines=3)


def _written(dataset: xr.Dataset, name: str) -> str:
    return _short(dataset[name].attrs.get("long_name", name), 30)


def _short(text: str, length: int) -> str:
    text = " ".join(str(text).split())
    return text if len(text) <= length else text[: length - 1] + "…"


def _series_name(dataset: xr.Dataset, method: str) -> str:
    kind = dataset[method].attrs["kind"]
    return method if kind == "value" else f"{method} ({kind})"


def _words(dataset: xr.Dataset, name: str) -> np.ndarray:
    return np.array(dataset[name].values.tolist(), dtype=str)


def _gaps(dataset: xr.Dataset, method: str) -> np.ndarray:
    """Why each point has no speed, as a place in `_GAPS`, or -1 where it has one."""
    status = _words(dataset, f"{method}_status")
    return np.select([status == "ok", np.isin(status, _HARMLESS), status == PENDING], [-1, 0, 1], 2)


def _is_logarithmic(values: np.ndarray) -> bool:
    """Whether sorted values are spread more evenly in their logarithm."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 20 * values[0]:
        return False

    def widest_gap(places: np.ndarray) -> float:
        return np.max(np.diff(places)) / np.ptp(places)

    return widest_gap(np.log(values)) < widest_gap(values)


def _edges(values: np.ndarray, logarithmic: bool) -> np.ndarray:
    """The edges of cells around sorted values."""
    places = np.log(values) if logarithmic else values
    middles = (places[1:] + places[:-1]) / 2 if len(places) > 1 else places + 0.5
    edges = np.concatenate([[2 * places[0] - middles[0]], middles, [2 * places[-1] - middles[-1]]])
    edges = edges[: len(places) + 1]
    return np.exp(edges) if logarithmic else edges


def _lines(dataset: xr.Dataset) -> Figure:
    figure, (panel,) = new_figure(size=(6.4, 4))
    if not dimensions(dataset):
        dataset = dataset.expand_dims("row number").assign_coords({"row number": [0]})
    (dimension,) = dimensions(dataset)
    varying = [name for name in with_role(dataset, "parameter") if np.ptp(dataset[name].values)]
    is_curve = len(varying) == 1
    if is_curve:
        dataset = dataset.sortby(varying[0])
        panel.set_xlabel(literal(_written(dataset, varying[0])))
    else:
        _name_rows(panel, dataset, dimension)
    x = dataset[varying[0] if is_curve else dimension].values.astype(float)
    logarithmic = is_curve and _is_logarithmic(x)
    if logarithmic:
        panel.set_xscale("log")
    failed, pending = np.zeros((2, len(x)), dtype=bool)
    for index, method in enumerate(with_role(dataset, "speed")):
        gaps = _gaps(dataset, method)
        failed, pending = failed | (gaps == 2), pending | (gaps == 1)
        marked = len(x) <= _MAX_MARKED_POINTS or not is_curve
        style = line(index) if is_curve else {"color": colour(index), "linestyle": "none"}
        panel.plot(
            x,
            np.where(gaps < 0, dataset[method].values, np.nan),
            label=_series_name(dataset, method),
            marker=marker(index),
            markevery=None if marked else _isolated(gaps < 0),
            markersize=4,
            fillstyle="none",
            **style,
        )
    along_the_foot = {"transform": panel.get_xaxis_transform(), "linestyle": "none"}
    for label, where, symbol in (("failed", failed, "x"), (PENDING, pending, "|")):
        if where.any():
            foot = np.full(where.sum(), 0.02)
            shade = "#b00000" if label == "failed" else "#999999"
            panel.plot(x[where], foot, marker=symbol, color=shade, label=label, **along_the_foot)
    if is_curve and "regime" in dataset.data_vars:
        _shade_pushed(panel, _edges(x, logarithmic), _words(dataset, "regime"))
    panel.set_ylabel("speed")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure


def _isolated(present: np.ndarray) -> list[bool]:
    """The points that a line would not show, for want of a neighbour."""
    padded = np.pad(present, 1)
    return (present & ~padded[:-2] & ~padded[2:]).tolist()


def _name_rows(panel: Any, dataset: xr.Dataset, dimension: str) -> None:
    labels = [name for name in with_role(dataset, "label") if dataset[name].ndim]
    rows = dataset[dimension].values
    if labels and len(rows) <= _MAX_MARKED_POINTS:
        texts = [literal(_short(text, 24)) for text in dataset[labels[0]].values]
        panel.set_xticks(rows, texts, rotation=45, horizontalalignment="right", fontsize="small")
        panel.set_xlabel(literal(_written(dataset, labels[0])))
    else:
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        panel.set_xlabel("point")


def _shade_pushed(panel: Any, edges: np.ndarray, regime: np.ndarray) -> None:
    changes = np.flatnonzero(np.diff(np.pad(regime == "pushed", 1)))
    for start, stop in changes.reshape(-1, 2):
        label = "pushed" if start == changes[0] else None
        panel.axvspan(edges[start], edges[stop], color="0.92", zorder=0, label=label)


def _maps(dataset: xr.Dataset, across: str, up: str) -> Figure:
    distinct = {name: np.unique(dataset[name], return_index=True)[1] for name in (across, up)}
    dataset = dataset.isel(distinct).transpose(up, across)
    x, y = dataset[across].values, dataset[up].values
    x_log, y_log = _is_logarithmic(x), _is_logarithmic(y)
    edges = _edges(x, x_log), _edges(y, y_log)
    methods = with_role(dataset, "speed")
    gaps = {method: _gaps(dataset, method) for method in methods}
    speeds = {
        method: np.ma.array(dataset[method].values, mask=gaps[method] >= 0) for method in gaps
    }
    known = np.concatenate([each.compressed() for each in speeds.values()])
    scale = Normalize(known.min(), known.max()) if known.size else Normalize(0, 1)
    rows = math.ceil(len(methods) / 3)
    figure, panels = new_figure(rows, math.ceil(len(methods) / rows), size=(4.4, 3.8))
    has_boundary = False
    for panel, method in zip(panels, methods, strict=False):
        panel.set(xscale="log" if x_log else "linear", yscale="log" if y_log else "linear")
        shades = ListedColormap(list(_GAPS.values()))
        missing = np.ma.masked_less(gaps[method], 0)
        panel.pcolormesh(*edges, missing, cmap=shades, vmin=0, vmax=2, rasterized=True)
        image = panel.pcolormesh(
            *edges, speeds[method], cmap=COLOUR_MAP, norm=scale, rasterized=True
        )
        if "regime" in dataset.data_vars:
            has_boundary = _draw_regimes(panel, x, y, _words(dataset, "regime"))
        panel.set_title(_series_name(dataset, method), fontsize="medium")
        panel.set(xlabel=literal(_written(dataset, across)), ylabel=literal(_written(dataset, up)))
    for panel in panels[len(methods) :]:
        panel.set_axis_off()
    figure.colorbar(image, ax=panels, label="speed", pad=0.02)
    keys: list[Any] = [
        Patch(facecolor=shade, edgecolor="0.4", label=label)
        for place, (label, shade) in enumerate(_GAPS.items())
        if any(np.any(each == place) for each in gaps.values())
    ]
    if has_boundary:
        keys.append(Line2D([], [], color="white", path_effects=_OUTLINE, label="change of regime"))
    if keys:
        figure.legend(
            handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize="small"
        )
    return figure


def _draw_regimes(panel: Any, x: np.ndarray, y: np.ndarray, regime: np.ndarray) -> bool:
    """Name each regime on the map, and outline it. Returns whether there is a boundary."""
    present = [name for name in _REGIMES if np.any(regime == name)]
    has_boundary = len(present) > 1 and min(regime.shape) > 1
    for name in present:
        inside = regime == name
        if has_boundary and name != present[-1]:
            field = np.ma.array(inside.astype(float), mask=~np.isin(regime, present))
            outline = panel.contour(x, y, field, levels=[0.5], colors="white", linewidths=1.5)
            outline.set_path_effects(_OUTLINE)
        cells = np.argwhere(inside)
        row, column = cells[np.argmin(np.sum((cells - cells.mean(axis=0)) ** 2, axis=1))]
        centred = {"horizontalalignment": "center", "verticalalignment": "center"}
        panel.text(x[column], y[row], name, color="white", path_effects=_OUTLINE, **centred)
    return has_boundary
