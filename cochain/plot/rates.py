"""Errors against the mesh size or the degree, with the lines fitted to them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.plot.canvas import PALETTE, AnyAxes, axis_for, legend
from cochain.verification import Convergence
from complexes import Error

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MARKERS = "os^Dv"


def _draw_fit(ax: AnyAxes, study: Convergence, name: str, order: float, last: int | None, color: str) -> None:
    """The least-squares line, which passes through the mean of the runs in logarithmic coordinates."""
    runs = slice(-last if last else 0, None)
    sizes = study.sizes[runs]
    x = -sizes if study.exponential else np.log(sizes)
    y = np.log(study.errors[name][runs])
    ax.plot(sizes, np.exp(y.mean() + order * (x - x.mean())), "--", color=color, linewidth=1)


def convergence(study: Any, errors: Any = None, *, ax: Axes | None = None, last: int | None = None) -> Axes:
    """Draw errors on logarithmic axes, each with its least-squares line, and its slope in the legend.

    Parameters
    ----------
    study, errors
        A `cochain.verification.Convergence`, or the sizes and the errors to make one of.
    ax
        The axis. Several studies may be drawn on one.
    last
        Fit only the last few runs.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Raises
    ------
    complexes.Error
        If sizes come without errors, or a `Convergence` with them.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = convergence([0.1, 0.05], {"flux": [0.04, 0.01]}, ax=Figure().add_subplot())
    >>> ax.get_legend().get_texts()[0].get_text()
    'flux: slope 2.00'
    """
    from matplotlib.ticker import MaxNLocator

    if isinstance(study, Convergence) != (errors is None):
        raise Error("give either the result of cochain.verification.convergence, or sizes and errors")
    study = study if errors is None else Convergence(study, errors)
    orders = {name: study.order(name, last=last) for name, values in study.errors.items() if values.all()}

    # Colours and markers go on from those of any earlier study on this axis.
    axis = axis_for(ax)
    sizes = study.sizes
    n_earlier = sum(line.get_gid() == "errors" for line in axis.lines)
    for number, (name, values) in enumerate(study.errors.items(), n_earlier):
        color = PALETTE[number % len(PALETTE)]
        marker = MARKERS[number % len(MARKERS)]
        text = f"{name}: reaches zero"
        if name in orders:
            _draw_fit(axis, study, name, orders[name], last, color)
            text = f"{name}: exp({-orders[name]:.2f} N)" if study.exponential else f"{name}: slope {orders[name]:.2f}"
        axis.plot(sizes[values > 0], values[values > 0], marker, color=color, label=text, gid="errors")

    axis.set(xlabel="degree N" if study.exponential else "h", ylabel="error")
    lines = [line for line in axis.lines if line.get_gid() == "errors"]
    if any(len(line.get_ydata()) for line in lines):
        axis.set_yscale("log")
    if study.exponential:
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        axis.set_xscale("log")
        ticks = sizes[:: 1 + len(sizes) // 8]
        axis.set_xticks(ticks, [f"{h:.3g}" for h in ticks])
        axis.set_xticks([], minor=True)
    axis.grid(True, color="#dddddd", linewidth=0.6)
    legend(axis, lines, [line.get_label() for line in lines])
    return cast("Axes", axis)
