"""The paper's second figure: degenerate diffusion with an Allee effect, against α and a.

The range of a runs past the paper's 1/2, to where the front turns back and the bounds end.
"""

import numpy as np

import jaxwave as jw
from experiments.common import main
from experiments.curves import ONE_SPECIES, Panel, draw, legend, solve
from jaxwave.plot import new_figure


def run(quick):
    count = 2 if quick else 33
    panels = [
        Panel("alpha", np.linspace(0.1, 2.1, count), "a", (0, 0.25, 0.5)),
        Panel("a", np.linspace(0, 0.8, count), "alpha", (0.1, 0.5, 2)),
    ]
    tables = solve(jw.catalogue["allee"], panels, ONE_SPECIES)
    figure, axes = new_figure(1, 2, size=(4.6, 3.9))
    for panel_axes, panel, table in zip(axes, panels, tables, strict=True):
        draw(panel_axes, panel, table)
        panel_axes.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    figure.suptitle(r"Allee effect: $D = \alpha u + u^2$, $f = u(1 - u)(u - a)$")
    # D(0) = 0, so linear theory has no curve to show.
    legend(figure, [method for method in ONE_SPECIES if method != "linear"])
    return figure, {"against-alpha": tables[0], "against-a": tables[1]}


if __name__ == "__main__":
    main(run)
