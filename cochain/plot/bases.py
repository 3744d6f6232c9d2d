"""Basis functions: the field of a cochain that is 1 on one cell and 0 on the others."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.cochains import Cochain, Proxy
from cochain.plot.canvas import PALETTE, axis_for, is_3d
from cochain.plot.fields import field
from cochain.plot.scenes import Scene
from complexes import Error, Mesh
from complexes.support.arrays import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MOST_TOGETHER = 40


def basis(
    space: Any, k: int, cell: int | None = None, *, ax: Axes | None = None, proxy: Proxy = "circulation", **options: Any
) -> Axes:
    """Draw the basis function of one k-cell: on simplices, its Whitney form.

    Parameters
    ----------
    space
        A mesh, or a `spectral.Space`, whose cells are those of ``space.complex``.
    k, cell
        The cell. On a line it may be left out, to draw every function: the nodal polynomials for k = 0, and the edge
        polynomials for k = 1.
    ax, options
        As for `field`.
    proxy
        Whether an edge in 2D carries a circulation or a flux.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Raises
    ------
    complexes.Error
        If there is no such cell, or it is left out and the mesh is not a short line.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> len(basis(complexes.grid(2), 0, ax=Figure().add_subplot()).lines)  # Three hat functions
    3
    """
    if not isinstance(space, Mesh) and not hasattr(space, "reconstruct"):
        raise Error(f"basis functions belong to a mesh or a spectral.Space, not to a {type(space).__name__}")
    K = space if isinstance(space, Mesh) else space.complex
    mesh = space if isinstance(space, Mesh) else space.mesh
    count = K.counts[K._degree(k)]
    if cell is None and (mesh.space_dim > 1 or count > MOST_TOGETHER):
        raise Error(
            f"name one of the {count} cells: all are drawn together only on a line, and only up to {MOST_TOGETHER}"
        )
    if cell is not None and not 0 <= whole_number(cell, "cell") < count:
        raise Error(f"there is no {k}-cell {cell}: there are {count}")

    if mesh.dim == 3 and K is mesh and cell is not None and not is_3d(ax):
        options.setdefault("plane", ("z", mesh.centroids(k)[cell, 2]))
    for number in range(count) if cell is None else [cell]:
        c = Cochain(K, k, np.arange(count) == number, proxy=proxy)
        ax = field(c if K is mesh else space.reconstruct(c), ax=ax, **options)
        if mesh.space_dim == 1:
            ax.lines[-1].set_color(PALETTE[number % len(PALETTE)])

    if K is mesh and cell is not None and mesh.space_dim == 2 and k < 2:
        scene = Scene(mesh, ax)
        copies = scene.among(k, np.array([cell]))
        scene.mark(k, copies, PALETTE[1], 3)
    return cast("Axes", axis_for(ax))
