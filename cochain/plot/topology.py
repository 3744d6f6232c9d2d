"""Spanning trees, cotrees, and the generators of homology."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.plot.canvas import PALETTE, thinned
from cochain.plot.cells import draw_chain, dual_segments
from cochain.plot.scenes import Scene
from complexes import ChainComplex, spanning_tree
from complexes.support.arrays import Array
from complexes.topology.subsets import require_complex
from complexes.topology.trees import forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _draw_dual(scene: Scene, faces: Array, color: str, width: float) -> None:
    n = scene.mesh.dim
    segments = dual_segments(scene.mesh, scene.middles(n), scene.middles(n - 1), scene.among(n - 1, faces))
    scene.canvas.lines(segments, color, thinned(width, len(faces)))


def tree(K: ChainComplex, tree: Any = None, *, ax: Axes | None = None, cotree: bool = True, points: Any = None) -> Axes:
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
    """
    found = spanning_tree(require_complex(K, "a picture of a tree"), dual=getattr(tree, "dual", False), tree=tree)
    scene, key = Scene(K, ax, points), {"dual tree" if found.dual else "tree": PALETTE[0]}
    scene.ground()
    if found.dual:
        _draw_dual(scene, found.cells, PALETTE[0], 2)
    else:
        rest = np.ones(K.count(1), bool)
        rest[found.cells] = False
        if cotree and K.dim == 2 and np.diff(K.boundary(2).indptr).max(initial=0) <= 2:
            crossed = forest(K, True, rest).cells
            rest[crossed], key["cotree"] = False, PALETTE[1]
            _draw_dual(scene, crossed, PALETTE[1], 1.3)
            if rest.any():
                key["in neither"] = PALETTE[2]
                scene.mark(1, scene.among(1, np.flatnonzero(rest)), PALETTE[2], 4.5)
        elif cotree and rest.any():
            key["cotree"] = PALETTE[1]
            scene.mark(1, scene.among(1, np.flatnonzero(rest)), PALETTE[1], 0.9)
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
    relative_to: Any = None,
    points: Any = None,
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
    """
    require_complex(K, "a picture of generators")
    group: Any = (K.cohomology if cohomology else K.homology)(K._degree(k), relative_to=relative_to)
    scene, key, count = Scene(K, ax, points), {}, group.rank + len(group.torsion)
    scene.ground()
    for number, color in enumerate(PALETTE[:count]):
        if cohomology:
            scene.mark(k, scene.among(k, np.flatnonzero(group.generator(number))), color)
        else:
            draw_chain(scene, group.generator(number), color)
        order = f", order {group.torsion[number - group.rank]}" if number >= group.rank else ""
        key[f"generator {number}{order}"] = color
    scene.canvas.key(key)
    factors = re.sub(r"\^(\d+)", r"^{\1}", str(group)).replace("Z", r"\mathbb{Z}")
    title = f"$H{'^' if cohomology else '_'}{{{k}}} = {factors}$" + f", first {len(key)} shown" * (count > len(key))
    scene.canvas.ax.set_title(title, fontsize=11, pad=8 + 17 * -(-len(key) // 3))
    return cast("Axes", scene.canvas.ax)
