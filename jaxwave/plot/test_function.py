"""The picture of an optimised test function."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxwave.bounds.families import TestFunction
from jaxwave.edge.coordinate import density
from jaxwave.errors import InputError
from jaxwave.plot.style import line, literal, new_figure
from jaxwave.result import Result

# In logit u: the bulk, and five decades of the leading edge.
_X = np.linspace(-12, 6, 181)


def plot_test_function(result: Result, title: str = "") -> Figure:
    """The best test function, its rate, and how the bound rose.

    Args:
        result: of `Optimised` at one point.
        title: of the figure.

    Example:
        >>> bound = jw.speed(jw.catalogue["hadeler-rothe"], method=jw.Optimised(family="beta"))
        >>> plot_test_function(bound).savefig("function.png")
    """
    if "test_function" not in result.details or np.ndim(result.speed):
        raise InputError("expected the result of the optimised method at one point")
    u, phi, rate = _samples(result.details["test_function"])
    figure, (function_axes, rate_axes, history_axes) = new_figure(1, 3, size=(3.7, 3.2))

    # φ can fall by hundreds of decades where it no longer matters.
    shown = phi > 1e-12 * np.nanmax(phi, initial=0.0)
    function_axes.plot(u[shown], phi[shown], **line(0))
    function_axes.set(xlabel="$u$", ylabel=r"test function $\varphi$", xlim=(0, 1))
    if shown.any():
        function_axes.set_yscale("log")
    rate_axes.plot(_X, rate, **line(0))
    rate_axes.set(
        xlabel=r"$x = \mathrm{logit}\,u$", ylabel=r"rate $b = -\mathrm{d}\ln\varphi/\mathrm{d}x$"
    )
    rate_axes.set_ylim(bottom=np.nanmin(rate, initial=0.0))

    history = np.asarray(result.details["history"])
    history = history[: int(result.details.get("steps", len(history))) + 1]
    history_axes.plot(history, marker="o" if len(history) < 50 else "", markersize=3, **line(0))
    history_axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    history_axes.ticklabel_format(axis="y", useOffset=False)
    history_axes.set(xlabel="step", ylabel="best lower bound so far")
    outcome = rf"$c \geq {float(result.speed):.10g}$" if result.ok else result.status
    history_axes.set_title(outcome, fontsize="medium")
    if title:
        figure.suptitle(literal(title))
    return figure


def _samples(function: TestFunction) -> tuple[np.ndarray, ...]:
    @eqx.filter_jit
    def sample(function: TestFunction) -> tuple[jax.Array, ...]:
        x = jnp.asarray(_X)
        return density(x), jax.vmap(function.phi)(density(x)), jax.vmap(function.rate)(x)

    return tuple(np.asarray(each) for each in sample(function))
