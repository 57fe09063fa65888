"""The paper's extension to taxis, applied to cells that climb the matrix that they degrade."""

import numpy as np

import jaxwave as jw
from experiments.common import main
from experiments.curves import WITH_RESIDENTS, Panel, draw, legend, solve
from jaxwave.plot import new_figure


def run(quick):
    count = 2 if quick else 33
    panels = [
        Panel("chi", np.linspace(0, 20, count), "kappa", (1, 5)),
        Panel("kappa", np.geomspace(0.1, 10, count), "chi", (5, 20), log=True),
    ]
    tables = solve(jw.catalogue["haptotaxis"], panels, WITH_RESIDENTS)
    figure, axes = new_figure(1, 2, size=(4.8, 4.1), sharey=True)
    for panel_axes, panel, table in zip(axes, panels, tables, strict=True):
        draw(panel_axes, panel, table)
    figure.suptitle(r"Haptotaxis: flux $\chi u(1 - u) w_x$, $w_t = -\kappa u w$")
    legend(figure, WITH_RESIDENTS)
    return figure, {"against-chi": tables[0], "against-kappa": tables[1]}


if __name__ == "__main__":
    main(run)
