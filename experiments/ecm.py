"""The paper's fourth figure: invasion of extracellular matrix against its degradation rate."""

import numpy as np

import jaxwave as jw
from experiments.common import main
from experiments.curves import WITH_RESIDENTS, Panel, draw, legend, solve
from jaxwave.plot import new_figure

TITLES = {"ecm-logistic": "$f = u(1 - u)$", "ecm-crowded": "$f = u(1 - u - w)$"}


def run(quick):
    kappa = np.geomspace(0.03, 1000, 2 if quick else 37)
    panel = Panel("kappa", kappa, "nu", (0.25, 0.5, 0.75, 0.9), log=True)
    names = list(TITLES)[-1:] if quick else list(TITLES)
    figure, axes = new_figure(1, 2, size=(4.8, 4.1), sharey=True)
    tables = {}
    for panel_axes, name in zip(axes, names, strict=False):
        (tables[name],) = solve(jw.catalogue[name], [panel], WITH_RESIDENTS)
        draw(panel_axes, panel, tables[name], label_at=0)
        panel_axes.set(title=TITLES[name], ylim=(0, 2))
    figure.suptitle(r"Invasion of matrix: $D = 1 - w$, $w_t = -\kappa u w$")
    legend(figure, WITH_RESIDENTS)
    return figure, tables


if __name__ == "__main__":
    main(run)
