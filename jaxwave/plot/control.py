"""The picture of an extremal of the co-state system."""

from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.figure import Figure

from jaxwave.errors import InputError
from jaxwave.plot.style import line, literal, new_figure, resident_labels
from jaxwave.result import Result


def plot_control(result: Result, title: str = "", resident_names: Sequence[str] = ()) -> Figure:
    """The control, the state and the co-state along the front.

    Args:
        result: of `Pontryagin` at one point, or of `Optimised` with residents.
        title: of the figure.
        resident_names: for the legend.

    Example:
        >>> bound = jw.speed(jw.catalogue["ecm-crowded"], method=jw.Pontryagin())
        >>> plot_control(bound).savefig("control.png")
    """
    if "costate" not in result.details or np.ndim(result.speed):
        raise InputError("expected the result of the pontryagin method at one point")
    details = jax.device_get(result.details)
    u, state, costate = details["u"], details["state"], details["costate"]
    figure, (control_axes, state_axes, costate_axes) = new_figure(1, 3, size=(3.7, 3.2))
    control_axes.plot(u, details["control"], **line(0))
    for index, name in enumerate(resident_labels(state.shape[1], resident_names)):
        state_axes.plot(u, state[:, index], **line(index), label=name)
        costate_axes.plot(u, state[:, index] * costate[:, index], **line(index))
    if state.shape[1] > 1:
        state_axes.legend(frameon=False)
    control_axes.set(xlabel="$u$", ylabel="control: the flux $p$")
    state_axes.set(xlabel="$u$", ylabel="state $w$")
    costate_axes.set(xlabel="$u$", ylabel=r"state × co-state, $w\,\omega$")

    outcome = rf"$c \geq {float(result.speed):.7g}$" if result.ok else result.status
    size = f"co-state term {details['costate_size']:.2g}"
    if np.isfinite(details["coupling"]):
        size += f", ε = {details['coupling']:.2g}"
    control_axes.set_title(outcome, fontsize="medium")
    state_axes.set_title(f"shooting residual {details['residual']:.0e}", fontsize="medium")
    costate_axes.set_title(size, fontsize="medium")
    if title:
        figure.suptitle(literal(title))
    return figure
