"""The paper's first figure: D = u^m and f = u(1 − u^n), against n and against m."""

import numpy as np

import jaxwave as jw
from experiments.common import main
from experiments.curves import ONE_SPECIES, Panel, draw, legend, solve
from jaxwave.plot import new_figure


def run(quick):
    count = 2 if quick else 33
    panels = [
        Panel("n", np.linspace(1, 9, count), "m", (0, 1, 2, 5)),
        Panel("m", np.linspace(0.25, 6.25, count), "n", (1, 2, 5)),
    ]
    tables = solve(jw.catalogue["porous-fisher"], panels, ONE_SPECIES)
    figure, axes = new_figure(1, 2, size=(4.6, 3.9))
    for panel_axes, panel, table in zip(axes, panels, tables, strict=True):
        draw(panel_axes, panel, table)
        panel_axes.set_ylim(bottom=0)
    figure.suptitle("Wound healing: $D = u^m$, $f = u(1 - u^n)$")
    legend(figure, ONE_SPECIES)
    return figure, {"against-n": tables[0], "against-m": tables[1]}


if __name__ == "__main__":
    main(run)
