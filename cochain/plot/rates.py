"""Errors against the mesh size or the degree, with the lines fitted to them."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.plot.canvas import PALETTE, axis_for, legend
from cochain.verification import Convergence
from complexes import Error

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    axis, sizes = axis_for(ax), study.sizes
    earlier = [line for line in axis.lines if line.get_gid() == "errors"]
    styles = itertools.islice(zip(itertools.cycle(PALETTE), itertools.cycle("os^Dv")), len(earlier), None)
    for (name, values), (color, marker) in zip(study.errors.items(), styles, strict=False):
        text = f"{name}: reaches zero"
        if name in orders:
            runs = slice(-last if last else 0, None)
            x = -sizes[runs] if study.exponential else np.log(sizes[runs])
            fitted = np.exp(np.log(values[runs]).mean() + orders[name] * (x - x.mean()))
            axis.plot(sizes[runs], fitted, "--", color=color, linewidth=1)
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
