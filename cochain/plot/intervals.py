"""The intervals of persistent homology, as a barcode or a diagram."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.plot.canvas import FAINT, MANY, PALETTE, AnyAxes, axis_for, is_3d, legend
from complexes import Error, Persistence
from complexes.support.arrays import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARGIN = 0.1  # Infinity is drawn this far past the finite values, as a fraction of their range.


def _by_degree(result: Persistence, degrees: int | Iterable[int] | None) -> tuple[dict[int, FloatArray], float, float]:
    """The intervals of each degree that has any, and the values that stand for -inf and inf in them."""
    if not isinstance(result, Persistence):
        raise Error(f"this picture needs the result of complexes.persistence, not a {type(result).__name__}")
    if degrees is None:
        degrees = range(result.complex.dim + 1)
    found = {k: result.intervals(k) for k in (degrees if isinstance(degrees, Iterable) else [degrees])}
    ends = np.concatenate([np.empty((0, 2)), *found.values()])
    finite = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    gap = MARGIN * (np.ptp(finite) or abs(finite[0]) or 1)
    low = float(finite.min() - gap)
    high = float(finite.max() + gap)
    return {k: np.clip(bars, low, high) for k, bars in found.items() if len(bars)}, low, high


def _flat_axis(ax: AnyAxes) -> AnyAxes:
    if is_3d(ax):
        raise Error("this picture needs a flat axis, not a 3D one")
    return axis_for(ax)


def barcode(result: Persistence, *, ax: Axes | None = None, degrees: int | Iterable[int] | None = None) -> Axes:
    """Draw a bar from each birth to its death. Those that never die reach the dashed line.

    Parameters
    ----------
    result
        From `complexes.persistence`.
    ax
        The axis, which is returned. By default it is that of a new pyplot figure.
    degrees
        One degree or a list of them. The default is all.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> result = complexes.persistence(complexes.grid(3, periodic=True), [0, 1, 2])
    >>> [text.get_text() for text in barcode(result, ax=Figure().add_subplot()).get_legend().get_texts()]
    ['H0', 'H1']
    """
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    intervals, low, high = _by_degree(result, degrees)
    ax = _flat_axis(ax)
    count = sum(map(len, intervals.values()))
    width = float(np.clip(150 / max(count, 1), 0.5, 4))
    row = 0
    for k, bars in intervals.items():
        heights = np.broadcast_to(row + np.arange(len(bars))[:, None], bars.shape)
        style: dict[str, Any] = {"colors": PALETTE[k % len(PALETTE)], "linewidths": width, "rasterized": count > MANY}
        ax.add_collection(LineCollection(list(np.stack([bars, heights], axis=2)), **style))
        row += len(bars)

    ax.axvline(high, color=FAINT, linestyle="--", linewidth=1)
    padding = 1 + 0.02 * count
    ax.set(xlim=(low, high + 0.03 * (high - low)), ylim=(count - 1 + padding, -padding), yticks=[], xlabel="value")
    strokes = [Line2D([], [], color=PALETTE[k % len(PALETTE)], linewidth=3) for k in intervals]
    legend(ax, strokes, [f"H{k}" for k in intervals], loc="lower left")
    return cast("Axes", ax)


def diagram(result: Persistence, *, ax: Axes | None = None, degrees: int | Iterable[int] | None = None) -> Axes:
    """Draw a point at each ``(birth, death)``. Those that never die lie on the dashed line.

    Parameters
    ----------
    result, ax, degrees
        As for `barcode`.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> result = complexes.persistence(complexes.grid(3, periodic=True), [0, 1, 2])
    >>> diagram(result, ax=Figure().add_subplot()).get_ylabel()
    'death'
    """
    intervals, low, high = _by_degree(result, degrees)
    ax = _flat_axis(ax)
    limits = (low, high + 0.05 * (high - low))
    ax.plot(limits, limits, color=FAINT, linewidth=1)
    ax.axhline(high, color=FAINT, linestyle="--", linewidth=1)
    ax.text(0.98, high, "∞", transform=ax.get_yaxis_transform(), ha="right", va="top")
    dots = [
        ax.scatter(*bars.T, s=16, color=PALETTE[k % len(PALETTE)], zorder=3, rasterized=len(bars) > MANY)
        for k, bars in intervals.items()
    ]
    ax.set(xlim=limits, ylim=limits, xlabel="birth", ylabel="death", aspect="equal")
    legend(ax, dots, [f"H{k}" for k in intervals], loc="lower right")
    return cast("Axes", ax)
