"""A complex with its numbers, orientations and tags; its dual; and chains and cochains, cell by cell."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.cochains import Cochain, require_cochain
from cochain.operators.musical import floats
from cochain.plot.canvas import INK, PALETTE, colour_scale, thinned
from cochain.plot.samples import real
from cochain.plot.scenes import FEW, Scene, wanted
from cochain.plot.shapes import corners_of
from complexes import Chain, ChainComplex, Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Array, numbers
from complexes.support.errors import one_of
from complexes.topology.subsets import require_complex, tag_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BY_DEGREE = (INK, *PALETTE)


def _degrees(K: ChainComplex, option: Any, name: str, possible: Iterable[int], most: float) -> list[int]:
    """The degrees that an option names, as a list of them or as all or none."""
    if isinstance(option, list | tuple | range):
        degrees = [K._degree(k) for k in option]
        wanted(True, sum(K.counts[k] for k in degrees), name, most)
        return degrees
    return list(possible) if wanted(option, sum(K.counts), name, most) else []


def complex(
    K: ChainComplex,
    *,
    ax: Axes | None = None,
    labels: bool | list[int] | None = None,
    orientations: bool | list[int] | None = None,
    tags: bool | str | list[str] = False,
    points: Any = None,
) -> Axes:
    """Draw a complex or a mesh: vertices in black, edges in blue, polygons in red and solids in green.

    Parameters
    ----------
    K
        A mesh in up to 3D. A complex without points is laid out, if it has at most 500 vertices.
    ax
        The axis, which is returned. By default it is that of a new pyplot figure.
    labels, orientations
        Whether to number the cells, and to put arrows on edges and polygons; or a list of the degrees to do it for.
        The default is to do so up to 60 cells. Vertices show their own labels.
    tags
        The names of tags to colour, or True for all.
    points
        ``(count(0), 2 or 3)``: where to draw the vertices.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> ax = complex(complexes.simplicial(["abc"]), ax=Figure().add_subplot(), labels=[0])
    >>> [text.get_text() for text in ax.texts]
    ['a', 'b', 'c']
    """
    require_complex(K, "a picture")
    named = _degrees(K, labels, "labels", range(K.dim + 1), 2000)
    turned = _degrees(K, orientations, "orientations", range(1, min(K.dim, 2) + 1), np.inf)
    names = list(K.tags) if tags is True else [tags] if isinstance(tags, str) else list(tags or ())
    chosen = {name: tag_of(K, name) for name in names}
    scene = Scene(K, ax, points)
    scene.ground(solid=not (named or turned or chosen), color="#444444", width=1)
    if K.dim < 2 or sum(K.counts) <= FEW:
        scene.mark(0, np.arange(scene.mesh.counts[0]), INK, 1.5)
    colours = {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(chosen)}
    for name, tag in chosen.items():
        scene.mark(tag.dim, scene.among(tag.dim, tag.cells), colours[name], 3)
    scene.canvas.key(colours)
    for k in turned:
        scene.orient(k, np.arange(scene.mesh.counts[k]), scene.copies(k, np.ones(K.counts[k])), _BY_DEGREE[k])
    for k in named:
        texts = [str(K.labels[cell] if k == 0 else cell) for cell in scene.originals(k)]
        scene.label(k, np.arange(len(texts)), texts, _BY_DEGREE[k % len(_BY_DEGREE)])
    return cast("Axes", scene.canvas.ax)


def _circumcentres(mesh: Mesh, k: int) -> Array:
    """For each k-cell, the point in its plane that is equally far from its vertices."""
    if k < 2:
        return mesh.centroids(k)
    corners = corners_of(mesh, k)
    arms = corners - corners[:, :1]
    halves = np.einsum("mij,mij->mi", arms, arms) / 2
    centres = np.einsum("mji,mi->mj", np.linalg.pinv(arms, 1e-9), halves)
    misses = np.abs(np.einsum("mij,mj->mi", arms, centres) - halves).max(axis=1) > 1e-6 * halves.max(axis=1)
    if misses.any():
        raise Error(f"the vertices of {k}-cell {misses.argmax()} lie on no circle or sphere; use centres='barycentric'")
    return np.asarray(corners[:, 0] + centres)


def dual_segments(mesh: Mesh, tops: Array, middles: Array, faces: Array) -> Array:
    """The halves of the edges dual to these faces, each from the middle of a face to that of a top cell."""
    pairs = mesh.boundary(mesh.dim)[faces].tocoo()
    return np.stack([middles[faces[pairs.row]], tops[pairs.col]], axis=1)


def dual(mesh: Mesh, *, ax: Axes | None = None, centres: str = "barycentric", vertex: int | None = None) -> Axes:
    """Draw a mesh, and over it the vertices and edges of its dual.

    Parameters
    ----------
    mesh, ax
    centres
        Dual edges pass through the centroids of cells, or with ``"circumcentric"`` through their circumcentres.
    vertex
        A vertex of a 2D mesh or a surface, whose dual cell is shaded.
    """
    if require_mesh(mesh, "a picture of the dual").dim < 1:
        raise Error("a picture of the dual needs a mesh with edges")
    round_ = one_of(centres, ("barycentric", "circumcentric"), "centres") == "circumcentric"
    cover, n = mesh.cover, mesh.dim
    tops, middles = (_circumcentres(cover, k) if round_ else cover.centroids(k) for k in (n, n - 1))
    if vertex is not None and n != 2:
        raise Error(f"a dual cell is shaded on a mesh of dimension 2, not {n}")
    around = None if vertex is None else mesh.closure(0, [vertex])[0]
    scene = Scene(mesh, ax)
    scene.ground(color="#444444", width=1)
    if around is not None:
        ends = cover.boundary(1)[scene.among(0, around)].tocoo()
        sides = cover.boundary(2)[ends.col].tocoo()
        apexes = cover.points[scene.among(0, around)[ends.row[sides.row]]]
        corners = np.stack([apexes, middles[ends.col[sides.row]], tops[sides.col]], axis=1)
        scene.canvas.polygons(corners, facecolors="#f6c9a3", linewidths=0, antialiased=False, zorder=1.2)
        scene.mark(0, scene.among(0, around), INK)
    segments = dual_segments(cover, tops, middles, np.arange(cover.counts[n - 1]))
    scene.canvas.lines(segments, PALETTE[1], thinned(1.2, len(segments) // 2))
    scene.canvas.dots(tops, thinned(5, 3 * len(tops)), color=PALETTE[1])
    scene.canvas.key({"primal": "#444444", "dual": PALETTE[1]})
    return cast("Axes", scene.canvas.ax)


def _value_text(value: Any, largest: float) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) > 1e-12 * largest else "0"
    return str(value)


def _write_values(scene: Scene, k: int, cells: Array, values: Array, color: str) -> None:
    largest = np.abs(values).max(initial=0)
    scene.label(k, cells, [_value_text(value, largest) for value in values[scene.originals(k)[cells]]], color)


def cochain(
    c: Cochain,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    values: bool | None = None,
    cmap: Any = None,
    limits: tuple[float, float] | None = None,
    points: Any = None,
) -> Axes:
    """Draw the numbers of a cochain of any degree, each as the colour of its own cell.

    These are integrals, whose signs follow the orientations of the cells. For the field that they stand for, use
    `field`. Small pictures have arrows for the positive direction: along an edge, or across it for a flux.

    Parameters
    ----------
    c
        A cochain on a mesh, or on a complex that `complex` can draw. Solids show as discs at their middles.
    ax, label, cmap, limits
        As for `field`.
    values
        Whether to write the numbers. The default is to do so up to 60 cells.
    points
        As for `complex`.
    """
    K = require_cochain(c, "a picture of a cochain").complex
    k, numeric = K._degree(c.degree), real(floats(c, oriented=False))
    written, style = wanted(values, len(c), "values"), colour_scale(numeric, cmap, limits)
    scene = Scene(K, ax, points)
    mesh, canvas, shown = scene.mesh, scene.canvas, numeric[scene.originals(k)]
    cells, signs = np.arange(len(shown)), scene.copies(k, np.ones(len(c)))
    if k != 2 or K.dim > 2:
        scene.ground()
    if k == 1:
        width, segments = thinned(4, len(cells)), corners_of(mesh, 1)
        if len(cells) <= 2000 and canvas.dim == 2:  # So that an edge whose colour is white is still seen.
            canvas.lines(segments, "#777777", 1.25 * width)
        colours = canvas.coloured_lines(segments, shown, width, **style)
    elif k == 2:
        edges = {"edgecolors": "#444444", "linewidths": thinned(0.6, len(cells)) * (len(cells) < 20_000)}
        corners = corners_of(mesh, 2)
        if K.dim > 2:  # Shrunk, so that those inside are seen.
            corners = 0.6 * corners + 0.4 * scene.middles(2)[:, None]
        colours = canvas.polygons(corners, array=shown, antialiased=len(cells) < 20_000, zorder=1.8, **edges, **style)
    else:
        rim = {"edgecolors": "#444444", "linewidths": 0.5 * (len(cells) <= 2000)}
        size = 24 if written else thinned(12, len(cells))
        colours = canvas.dots(scene.middles(k), size, c=shown, **rim, **style)
    if len(c) <= FEW or written:
        if k == 1 and c.proxy == "flux" and K.dim == canvas.dim == 2:
            steps = (segments[:, 1] - segments[:, 0]) * signs[:, None]
            canvas.arrows(segments.mean(axis=1) + 0.22 * steps, 0.2 * steps[:, ::-1] * [1, -1], INK, width=0.006)
        elif k == 1 or (written and not (isinstance(K, Mesh) and K.space_dim == k)):
            scene.orient(k, cells, signs, INK, 1.2)
    if written:
        _write_values(scene, k, cells, c.values, INK)
    canvas.colour_bar(colours, label)
    return cast("Axes", canvas.ax)


def draw_chain(scene: Scene, z: Chain, color: str, values: bool | None = None) -> None:
    """The cells of a chain, with arrows that follow the signs of its coefficients."""
    k = z.complex._degree(z.degree)
    coefficients = scene.copies(k, numbers(z.values, "the coefficients of the chain"))
    cells = np.flatnonzero(coefficients)
    scene.mark(k, cells, color)
    some = cells[:: 1 if len(cells) <= 20 or (k == 2 and len(cells) <= FEW) else len(cells) // 10]
    scene.orient(k, some, np.sign(coefficients[some]), color, 1.3)
    plain = k in (1, 2) and (np.abs(coefficients[cells]) == 1).all()
    if wanted(values, len(cells), "values") and (values or not plain):
        _write_values(scene, k, cells, np.abs(z.values) if k in (1, 2) else z.values, color)


def chain(
    z: Chain, *, ax: Axes | None = None, color: str = PALETTE[1], values: bool | None = None, points: Any = None
) -> Axes:
    """Draw a chain: a curve, a region or some points. Arrows on edges and polygons show the signs.

    The complex is drawn under it, unless the axis holds a picture already.

    Parameters
    ----------
    z, ax, color
    values
        Whether to write the coefficients; beside an arrow, their sizes. By default they are written up to 60 cells,
        unless arrows tell it all.
    points
        As for `complex`.
    """
    if not isinstance(z, Chain):
        raise Error(f"a picture of a chain needs a complexes.Chain, not a {type(z).__name__}")
    scene = Scene(z.complex, ax, points)
    if not scene.canvas.ax.has_data():
        scene.ground()
    draw_chain(scene, z, color, values)
    return cast("Axes", scene.canvas.ax)
