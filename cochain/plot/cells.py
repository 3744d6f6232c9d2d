"""A complex with its numbers, orientations and tags; its dual; and chains and cochains, cell by cell."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from cochain.cochains import Cochain, require_cochain
from cochain.operators.musical import floats
from cochain.plot.canvas import INK, OUTLINE, PALETTE, ColourMap, colour_scale, thinned
from cochain.plot.samples import real
from cochain.plot.scenes import FEW, MOST_LABELS, Scene, wanted
from cochain.plot.shapes import corners_of
from complexes import Chain, ChainComplex, Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray, IntArray, NumberArray, numbers
from complexes.support.errors import one_of
from complexes.topology.subsets import require_complex, tag_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BY_DEGREE = (INK, *PALETTE)

#: Beyond so many, edges and discs get no border, and polygons no outline, since those would hide the colours.
_MOST_BORDERS = 2000
_MOST_OUTLINES = 20_000


def _degrees(
    K: ChainComplex, option: bool | Sequence[int] | None, name: str, possible: Iterable[int], most: float
) -> list[int]:
    """The degrees that an option names, as a list of them or as all or none."""
    if isinstance(option, list | tuple | range):
        # A list is a request, so it raises if there are too many cells.
        degrees = [K._degree(k) for k in option]
        wanted(True, sum(K.counts[k] for k in degrees), name, most)
        return degrees
    return list(possible) if wanted(cast("bool | None", option), sum(K.counts), name, most) else []


def complex(
    K: ChainComplex,
    *,
    ax: Axes | None = None,
    labels: bool | list[int] | None = None,
    orientations: bool | list[int] | None = None,
    tags: bool | str | list[str] = False,
    points: ArrayLike | None = None,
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

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Raises
    ------
    complexes.Error
        If there are too many cells to lay out or to label, or the points have more than three coordinates.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> ax = complex(complexes.simplicial(["abc"]), ax=Figure().add_subplot(), labels=[0])
    >>> [text.get_text() for text in ax.texts]
    ['a', 'b', 'c']
    """
    require_complex(K, "a picture")
    labelled = _degrees(K, labels, "labels", range(K.dim + 1), MOST_LABELS)
    oriented = _degrees(K, orientations, "orientations", range(1, min(K.dim, 2) + 1), np.inf)
    if isinstance(tags, str):
        tags = [tags]
    names = list(K.tags) if tags is True else list(tags or ())
    chosen = {name: tag_of(K, name) for name in names}

    # A solid is seen through if anything is marked on it.
    scene = Scene(K, ax, points)
    scene.ground(solid=not (labelled or oriented or chosen), color=OUTLINE, width=1)
    if K.dim < 2 or sum(K.counts) <= FEW:
        scene.mark(0, np.arange(scene.mesh.counts[0]), INK, 1.5)

    colours = {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(chosen)}
    for name, tag in chosen.items():
        scene.mark(tag.dim, scene.among(tag.dim, tag.cells), colours[name], 3)
    scene.canvas.key(colours)

    for k in oriented:
        scene.orient(k, np.arange(scene.mesh.counts[k]), scene.copies(k, np.ones(K.counts[k])), _BY_DEGREE[k])
    for k in labelled:
        texts = [str(K.labels[cell] if k == 0 else cell) for cell in scene.originals(k)]
        scene.label(k, np.arange(len(texts)), texts, _BY_DEGREE[k % len(_BY_DEGREE)])
    return cast("Axes", scene.canvas.ax)


def _circumcentres(mesh: Mesh, k: int) -> FloatArray:
    """For each k-cell, the point in its plane that is equally far from its vertices."""
    if k < 2:
        return mesh.centroids(k)
    corners = corners_of(mesh, k)
    arms = corners - corners[:, :1]
    halves = np.einsum("mij,mij->mi", arms, arms) / 2
    centres = np.einsum("mji,mi->mj", np.linalg.pinv(arms, 1e-9), halves)
    residuals = np.abs(np.einsum("mij,mj->mi", arms, centres) - halves).max(axis=1)
    misses = residuals > 1e-6 * halves.max(axis=1)
    if misses.any():
        raise Error(f"the vertices of {k}-cell {misses.argmax()} lie on no circle or sphere; use centres='barycentric'")
    return np.asarray(corners[:, 0] + centres)


def dual_segments(mesh: Mesh, tops: FloatArray, middles: FloatArray, faces: IntArray) -> FloatArray:
    """The halves of the edges dual to these faces, each from the middle of a face to that of a top cell."""
    pairs = mesh.boundary(mesh.dim)[faces].tocoo()
    return np.stack([middles[faces[pairs.row]], tops[pairs.col]], axis=1)


def _shade_dual_cells(scene: Scene, vertices: IntArray, tops: FloatArray, middles: FloatArray) -> None:
    """The dual cell of a vertex is a triangle for each chain of the vertex, an edge at it, and a polygon at that."""
    cover = scene.mesh
    vertex_edge = cover.boundary(1)[vertices].tocoo()
    edge_polygon = cover.boundary(2)[vertex_edge.col].tocoo()
    apexes = cover.points[vertices[vertex_edge.row[edge_polygon.row]]]
    edges = vertex_edge.col[edge_polygon.row]

    corners = np.stack([apexes, middles[edges], tops[edge_polygon.col]], axis=1)
    scene.canvas.polygons(corners, facecolors="#f6c9a3", linewidths=0, antialiased=False, zorder=1.2)
    scene.mark(0, vertices, INK)


def dual(mesh: Mesh, *, ax: Axes | None = None, centres: str = "barycentric", vertex: int | None = None) -> Axes:
    """Draw a mesh, and over it the vertices and edges of its dual.

    Parameters
    ----------
    mesh : complexes.Mesh
    ax
        As for `complex`.
    centres
        Dual edges pass through the centroids of cells, or with ``"circumcentric"`` through their circumcentres.
    vertex
        A vertex of a 2D mesh or a surface, whose dual cell is shaded.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Raises
    ------
    complexes.Error
        If circumcentres are asked for, and the vertices of a cell lie on no circle or sphere.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> ax = dual(complexes.grid((2, 2)), ax=Figure().add_subplot(), vertex=4)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['primal', 'dual']
    """
    if require_mesh(mesh, "a picture of the dual").dim < 1:
        raise Error("a picture of the dual needs a mesh with edges")
    is_circumcentric = one_of(centres, ("barycentric", "circumcentric"), "centres") == "circumcentric"
    cover = mesh.cover
    n = mesh.dim
    tops, middles = (_circumcentres(cover, k) if is_circumcentric else cover.centroids(k) for k in (n, n - 1))
    if vertex is not None and n != 2:
        raise Error(f"a dual cell is shaded on a mesh of dimension 2, not {n}")
    shaded = None if vertex is None else mesh.closure(0, [vertex])[0]

    scene = Scene(mesh, ax)
    scene.ground(color=OUTLINE, width=1)
    if shaded is not None:
        _shade_dual_cells(scene, scene.among(0, shaded), tops, middles)
    segments = dual_segments(cover, tops, middles, np.arange(cover.counts[n - 1]))
    scene.canvas.lines(segments, PALETTE[1], thinned(1.2, len(segments) // 2))
    scene.canvas.dots(tops, thinned(5, 3 * len(tops)), color=PALETTE[1])
    scene.canvas.key({"primal": OUTLINE, "dual": PALETTE[1]})
    return cast("Axes", scene.canvas.ax)


def _value_text(value: object, largest: float) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) > 1e-12 * largest else "0"
    return str(value)


def _write_values(scene: Scene, k: int, cells: IntArray, values: NumberArray, color: str) -> None:
    largest = np.abs(values).max(initial=0)
    scene.label(k, cells, [_value_text(value, largest) for value in values[scene.originals(k)[cells]]], color)


def _colour_cells(scene: Scene, k: int, values: FloatArray, is_written: bool, scale: dict[str, Any]) -> Any:
    """Give each k-cell of the cover the colour of its value, and return the artist that a colour bar needs."""
    canvas = scene.canvas
    count = len(values)
    if k == 1:
        width = thinned(4, count)
        segments = corners_of(scene.mesh, 1)
        if count <= _MOST_BORDERS and canvas.dim == 2:  # So that an edge whose colour is white is still seen.
            canvas.lines(segments, "#777777", 1.25 * width)
        return canvas.coloured_lines(segments, values, width, **scale)

    if k == 2:
        corners = corners_of(scene.mesh, 2)
        if scene.complex.dim > 2:  # Shrunk, so that those inside are seen.
            corners = 0.6 * corners + 0.4 * scene.middles(2)[:, None]
        is_outlined = count < _MOST_OUTLINES
        outline = {"edgecolors": OUTLINE, "linewidths": thinned(0.6, count) if is_outlined else 0}
        return canvas.polygons(corners, array=values, antialiased=is_outlined, zorder=1.8, **outline, **scale)

    size = 24 if is_written else thinned(12, count)
    border = 0.5 if count <= _MOST_BORDERS else 0
    return canvas.dots(scene.middles(k), size, c=values, edgecolors=OUTLINE, linewidths=border, **scale)


def _mark_crossings(scene: Scene, signs: FloatArray) -> None:
    """An arrow across each edge, from its left to its right. It is off the middle, where a number may be."""
    segments = corners_of(scene.mesh, 1)
    steps = (segments[:, 1] - segments[:, 0]) * signs[:, None]
    scene.canvas.arrows(segments.mean(axis=1) + 0.22 * steps, 0.2 * steps[:, ::-1] * [1, -1], INK, width=0.006)


def cochain(
    c: Cochain,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    values: bool | None = None,
    cmap: ColourMap = None,
    limits: tuple[float, float] | None = None,
    points: ArrayLike | None = None,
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

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Raises
    ------
    complexes.Error
        If the values are complex, or too many are to be written.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> ax = cochain(Cochain(complexes.grid(2), 1, [3, -4]), ax=Figure().add_subplot())
    >>> [text.get_text() for text in ax.texts]
    ['3', '-4']
    """
    K = require_cochain(c, "a picture of a cochain").complex
    k = K._degree(c.degree)
    numeric = real(floats(c, oriented=False))
    is_written = wanted(values, len(c), "values")
    scale = colour_scale(numeric, cmap, limits)

    scene = Scene(K, ax, points)
    if k != 2 or K.dim > 2:
        scene.ground()
    shown = numeric[scene.originals(k)]
    artist = _colour_cells(scene, k, shown, is_written, scale)

    cells = np.arange(len(shown))
    if len(c) <= FEW or is_written:
        signs = scene.copies(k, np.ones(len(c)))
        fills_space = isinstance(K, Mesh) and K.space_dim == k  # Such cells are all positive, and need no arrows.
        if k == 1 and c.proxy == "flux" and K.dim == scene.canvas.dim == 2:
            _mark_crossings(scene, signs)
        elif k == 1 or (is_written and not fills_space):
            scene.orient(k, cells, signs, INK, 1.2)
    if is_written:
        _write_values(scene, k, cells, c.values, INK)
    scene.canvas.colour_bar(artist, label)
    return cast("Axes", scene.canvas.ax)


def draw_chain(scene: Scene, z: Chain, color: str, values: bool | None = None) -> None:
    """The cells of a chain, with arrows that follow the signs of its coefficients."""
    k = z.complex._degree(z.degree)
    coefficients = scene.copies(k, numbers(z.values, "the coefficients of the chain"))
    cells = np.flatnonzero(coefficients)
    scene.mark(k, cells, color)

    # A long chain gets about ten arrows.
    is_short = len(cells) <= 20 or (k == 2 and len(cells) <= FEW)
    with_arrows = cells if is_short else cells[:: len(cells) // 10]
    scene.orient(k, with_arrows, np.sign(coefficients[with_arrows]), color, 1.3)

    arrows_tell_all = k in (1, 2) and (np.abs(coefficients[cells]) == 1).all()
    if wanted(values, len(cells), "values") and (values or not arrows_tell_all):
        _write_values(scene, k, cells, np.abs(z.values) if k in (1, 2) else z.values, color)


def chain(
    z: Chain,
    *,
    ax: Axes | None = None,
    color: str = PALETTE[1],
    values: bool | None = None,
    points: ArrayLike | None = None,
) -> Axes:
    """Draw a chain: a curve, a region or some points. Arrows on edges and polygons show the signs.

    The complex is drawn under it, unless the axis holds a picture already.

    Parameters
    ----------
    z : complexes.Chain
    ax
        As for `complex`.
    color
        Any matplotlib colour.
    values
        Whether to write the coefficients; beside an arrow, their sizes. By default they are written up to 60 cells,
        unless arrows tell it all.
    points
        As for `complex`.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Examples
    --------
    >>> import complexes
    >>> from matplotlib.figure import Figure
    >>> ax = chain(Chain(complexes.grid(3), 1, [2, 0, -5]), ax=Figure().add_subplot())
    >>> [text.get_text() for text in ax.texts]
    ['2', '5']
    """
    if not isinstance(z, Chain):
        raise Error(f"a picture of a chain needs a complexes.Chain, not a {type(z).__name__}")
    scene = Scene(z.complex, ax, points)
    if not scene.canvas.ax.has_data():
        scene.ground()
    draw_chain(scene, z, color, values)
    return cast("Axes", scene.canvas.ax)
