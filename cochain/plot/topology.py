"""Spanning trees, cotrees, and the generators of homology."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from cochain.cochains import Subcomplex
from cochain.plot.canvas import PALETTE, thinned
from cochain.plot.cells import draw_chain, dual_segments
from cochain.plot.scenes import Scene
from complexes import ChainComplex, spanning_tree
from complexes.support.arrays import IntArray
from complexes.topology.subsets import require_complex
from complexes.topology.trees import forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _draw_dual(scene: Scene, faces: IntArray, color: str, width: float) -> None:
    n = scene.mesh.dim
    segments = dual_segments(scene.mesh, scene.middles(n), scene.middles(n - 1), scene.among(n - 1, faces))
    scene.canvas.lines(segments, color, thinned(width, len(faces)))


def _draw_cotree(scene: Scene, tree_edges: IntArray) -> dict[str, str]:
    """Draw what the tree leaves out, and return the entries of the legend."""
    K = scene.complex
    is_left = np.ones(K.count(1), bool)
    is_left[tree_edges] = False
    is_surface = K.dim == 2 and np.diff(K.boundary(2).indptr).max(initial=0) <= 2
    if not is_surface:
        scene.mark(1, scene.among(1, np.flatnonzero(is_left)), PALETTE[1], 0.9)
        return {"cotree": PALETTE[1]} if is_left.any() else {}

    crossed = forest(K, True, is_left).cells
    is_left[crossed] = False
    _draw_dual(scene, crossed, PALETTE[1], 1.3)
    scene.mark(1, scene.among(1, np.flatnonzero(is_left)), PALETTE[2], 4.5)
    return {"cotree": PALETTE[1], "in neither": PALETTE[2]} if is_left.any() else {"cotree": PALETTE[1]}


def tree(
    K: ChainComplex, tree: Any = None, *, ax: Axes | None = None, cotree: bool = True, points: ArrayLike | None = None
) -> Axes:
    """Draw a spanning tree, with its roots, and its cotree.

    On a surface the cotree is a spanning tree of the dual graph that crosses no edge of the tree. Each edge in neither
    closes a loop round a hole or a handle. On other complexes the cotree is all the edges that are not in the tree.

    Parameters
    ----------
    K, ax, points
        As for `complex`.
    tree
        Anything that `complexes.spanning_tree` takes or returns. A tree of the dual graph is drawn alone.
    cotree
        Whether to draw the cotree.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Raises
    ------
    complexes.Error
        If `tree` is not a spanning tree of the complex.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> ax = tree(complexes.grid((3, 3), periodic=True), ax=Figure().add_subplot())
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['tree', 'cotree', 'in neither']
    """
    found = spanning_tree(require_complex(K, "a picture of a tree"), dual=getattr(tree, "dual", False), tree=tree)
    scene = Scene(K, ax, points)
    scene.ground()

    key = {"dual tree" if found.dual else "tree": PALETTE[0]}
    if found.dual:
        _draw_dual(scene, found.cells, PALETTE[0], 2)
    else:
        if cotree:
            key |= _draw_cotree(scene, found.cells)
        scene.mark(1, scene.among(1, found.cells), PALETTE[0])
        scene.mark(0, scene.among(0, found.roots), PALETTE[0], 3.3)
    scene.canvas.key(key)
    return cast("Axes", scene.canvas.ax)


def generators(
    K: ChainComplex,
    k: int = 1,
    *,
    ax: Axes | None = None,
    cohomology: bool = False,
    relative_to: Subcomplex = None,
    points: ArrayLike | None = None,
) -> Axes:
    """Draw the generators of a homology group, each in its own colour, or the first eight of them.

    Parameters
    ----------
    K, ax, points
        As for `complex`.
    k, relative_to
        As for ``K.homology``.
    cohomology
        Draw those of cohomology, as the cells on which they are not zero.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on, with the group as its title.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> ax = generators(complexes.grid((3, 3), periodic=True), ax=Figure().add_subplot())
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['generator 0', 'generator 1']
    """
    require_complex(K, "a picture of generators")
    compute = K.cohomology if cohomology else K.homology
    group: Any = compute(K._degree(k), relative_to=relative_to)
    count = group.rank + len(group.torsion)
    scene = Scene(K, ax, points)
    scene.ground()

    key = {}
    for number, color in enumerate(PALETTE[:count]):
        if cohomology:
            scene.mark(k, scene.among(k, np.flatnonzero(group.generator(number))), color)
        else:
            draw_chain(scene, group.generator(number), color)
        order = f", order {group.torsion[number - group.rank]}" if number >= group.rank else ""
        key[f"generator {number}{order}"] = color
    scene.canvas.key(key)

    factors = re.sub(r"\^(\d+)", r"^{\1}", str(group)).replace("Z", r"\mathbb{Z}")
    title = f"$H{'^' if cohomology else '_'}{{{k}}} = {factors}$"
    if count > len(key):
        title += f", first {len(key)} shown"
    legend_rows = math.ceil(len(key) / 3)
    scene.canvas.ax.set_title(title, fontsize=11, pad=8 + 17 * legend_rows)
    return cast("Axes", scene.canvas.ax)
