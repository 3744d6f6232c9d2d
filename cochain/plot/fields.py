"""The field that a cochain or a polynomial stands for: as colour, with arrows for a vector."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.cochains import Cochain
from cochain.plot.canvas import INK, PALETTE, PLAIN, Canvas, axis_for, colour_scale, is_3d, thinned
from cochain.plot.samples import Samples, is_star_shaped, on_lattice
from cochain.plot.shapes import Plane, corners_of, subdivided
from complexes import Error, Mesh
from complexes.support.arrays import Array, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: More outlines than this would tint the colours under them.
_DENSE = 20_000


def plane_for(mesh: Mesh, plane: Any, ax: Any) -> Plane | None:
    """The section of a solid that a flat axis shows. By default it is across the middle of the thinnest direction."""
    if mesh.space_dim != 3 or mesh.dim != 3:
        if plane is not None:
            raise Error(f"only a solid in 3D is cut by a plane, and this mesh has dimension {mesh.dim}")
        return None
    if is_3d(ax):
        if plane is not None:
            raise Error("a section is drawn on a flat axis; leave out plane= to see the surface on this 3D axis")
        return None
    sides = np.ptp(mesh.points, axis=0)
    return Plane.through(mesh, "zyx"[np.argmax(sides[::-1] < 1.5 * sides.min())] if plane is None else plane)


def flat_canvas(ax: Any, outlines: Array, plane: Plane | None) -> Canvas:
    """A flat axis for a mesh in the plane or a section, which says where the section is."""
    if is_3d(ax):
        raise Error("this picture needs a flat axis, not a 3D one")
    canvas = Canvas(ax, outlines, plane.names if plane else "xy")
    if plane and not canvas.ax.get_title():
        canvas.ax.set_title(plane.title, fontsize=10)
    return canvas


def _scaled(vectors: Array, longest: float) -> Array:
    """Vectors to one scale, except that the few longest, as at a singularity, are cut short."""
    lengths = np.linalg.norm(vectors, axis=1)
    usual = np.quantile(lengths[lengths > 1e-9 * lengths.max()], 0.95)
    return np.asarray(vectors * (longest / np.maximum(lengths, usual))[:, None])


def _in_plane(samples: Samples, ax: Any, plane: Plane | None, label: Any, arrows: int, lines: bool, scale: Any) -> Any:
    from matplotlib.collections import TriMesh
    from matplotlib.tri import Triangulation

    mesh, data = samples.mesh, samples.data
    triangles, outlines = samples.planar(plane)
    canvas = flat_canvas(ax, outlines, plane)
    by_cell = isinstance(data, Cochain) and data.degree == mesh.dim
    if plane is None and isinstance(data, Cochain) and (by_cell or not is_star_shaped(mesh)):
        sizes = samples.sizes(samples.means(2, np.arange(mesh.counts[2])))
        colours = canvas.polygons(corners_of(mesh, 2), array=sizes, linewidths=0, antialiased=False, **scale(sizes))
    else:
        # matplotlib blends colours, not values, so it is right only across a small triangle.
        fine = triangles if by_cell else subdivided(triangles, canvas.size / 50)
        sizes = samples.sizes(fine[:, :, 2:]).ravel()
        soup = Triangulation(fine[:, :, 0].ravel(), fine[:, :, 1].ravel(), np.arange(len(sizes)).reshape(-1, 3))
        colours = TriMesh(soup, array=sizes, zorder=1, rasterized=True, **scale(sizes))
        canvas.ax.add_collection(colours, autolim=False)
    if lines and plane is None and len(outlines) > _DENSE and isinstance(data, Cochain):
        canvas.lines(corners_of(mesh, 1, mesh.boundary_cells(1)), INK, 0.5)
    elif lines:
        count = len(outlines) if len(samples.outlines) == mesh.counts[-2] else len(outlines) // 8
        canvas.lines(outlines, "white" if colours.cmap.name == "viridis" else INK, thinned(0.6, count), alpha=0.55)
    if samples.is_vector and arrows:
        low, high = outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))
        spacing = min(canvas.size / arrows, max((high - low).min() / 4, canvas.size / (4 * arrows)))
        origin = (low + high - spacing * (np.maximum(np.round((high - low) / spacing), 1) - 1)) / 2
        nodes, vectors = on_lattice(triangles, origin, spacing)
        vectors = vectors @ plane.axes.T if plane else vectors
        shown = np.linalg.norm(vectors, axis=1) > 1e-5 * sizes.max()
        if shown.any():
            points, vectors = origin + spacing * nodes[shown], _scaled(vectors[shown], 0.9 * spacing)
            canvas.arrows(points, vectors, "white", edgecolor=INK, linewidth=0.3, width=0.085 * spacing / canvas.size)
    canvas.colour_bar(colours, label)
    return canvas.ax


def _nearest_to_viewer(canvas: Canvas, points: Array, spacing: float) -> Array:
    """In each square of the picture, the point in front of the others."""
    view = canvas.towards_viewer()
    axes = np.linalg.svd(view[None])[2][1:]
    squares = np.floor((points - points[0]) @ axes.T / spacing).astype(np.int64) @ [2**31, 1]
    order = np.argsort(-points @ view)
    return np.asarray(order[np.unique(squares[order], return_index=True)[1]])


def _on_surface(samples: Samples, ax: Any, label: Any, arrows: int, lines: bool, scale: Any) -> Any:
    mesh, faces = samples.mesh, samples.skin()
    canvas, values = Canvas(ax, mesh.points), samples.means(2, faces)
    sizes, corners = samples.sizes(values), corners_of(mesh, 2, faces)
    outlined = lines and len(faces) <= _DENSE / 2 and len(samples.outlines) == mesh.counts[-2]
    style = {"edgecolors": "#333333", "linewidths": thinned(0.3, len(faces))} if outlined else {"antialiased": False}
    colours = canvas.polygons(corners, array=sizes, **{"linewidths": 0, **style}, **scale(sizes))
    if samples.is_vector and arrows and sizes.any():
        middles = canvas.placed(mesh.centroids(2)[faces])
        spacing = max(canvas.size / arrows, float(np.median(np.ptp(corners, axis=1).max(axis=1))))
        front = _nearest_to_viewer(canvas, middles, spacing)
        if sizes[front].any():
            canvas.arrows(middles[front], _scaled(values[front], spacing), INK)
    canvas.colour_bar(colours, label)
    return canvas.ax


def _on_curve(samples: Samples, ax: Any, label: Any, arrows: int, scale: Any) -> Any:
    mesh, cells = samples.mesh, np.arange(samples.mesh.counts[1])
    if mesh.space_dim == 1:
        ax, segments = axis_for(ax), samples.simplices(cells)
        ax.plot(*np.concatenate([segments, segments[:, :1] * np.nan], axis=1).reshape(-1, 2).T, color=PALETTE[0])
        ax.set_xlabel("x")
        if label is not None:
            ax.set_ylabel(str(label), **PLAIN)
        return ax
    canvas, values = Canvas(ax, mesh.points), samples.means(1, cells)
    sizes = samples.sizes(values)
    colours = canvas.coloured_lines(corners_of(mesh, 1), sizes, thinned(4, len(cells)), **scale(sizes))
    if samples.is_vector and arrows:
        some = np.flatnonzero(sizes)[:: 1 + len(cells) // arrows**2]
        canvas.heads(mesh.centroids(1)[some], values[some] * (mesh.measures(1)[some] / sizes[some])[:, None], INK)
    canvas.colour_bar(colours, label)
    return canvas.ax


def field(
    f: Any,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    plane: Any = None,
    arrows: int = 16,
    outlines: bool = True,
    cmap: Any = None,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """Draw a scalar field as colour, or a vector field as its magnitude and arrows, with a colour bar.

    A solid is shown by a section or, on a 3D axis, by its surface. On a line the picture is a graph.

    Parameters
    ----------
    f
        A cochain on a mesh, shown as the field that `cochain.evaluate` gives, or a high-order field such as
        ``spectral.div_curl(...).u``.
    ax
        The axis, which is returned. By default it is that of a new pyplot figure.
    label
        Plain text for the colour bar.
    plane
        The section of a solid: ``"x"`` for the middle, ``("x", 0.25)``, or ``(point, normal)``. Arrows show the
        part of a vector that lies in the plane, and colour its whole magnitude.
    arrows
        About how many arrows span the picture, or 0 for none. The longest twentieth are cut short.
    outlines
        Draw the outlines of the elements, unless they are too many to tell apart.
    cmap, limits
        A matplotlib colour map, and the values ``(low, high)`` at its ends.

    Examples
    --------
    >>> import cochain, complexes
    >>> from matplotlib.figure import Figure
    >>> spin = cochain.flux(complexes.grid((4, 4, 4)), lambda x, y, z: (-y, x, z))
    >>> field(spin, ax=Figure().add_subplot(), plane="y").get_title()
    'y = 0.5'
    """
    samples, arrows = Samples.of(f), whole_number(arrows, "arrows", 0)
    mesh = samples.mesh
    if not 1 <= mesh.dim <= mesh.space_dim <= 3 or not mesh.counts[-1]:
        raise Error(f"a field is drawn on a curve, a surface or a solid in at most 3D, not on {mesh!r}")

    def scale(values: Array) -> dict[str, Any]:
        return colour_scale(values, cmap, limits)

    cut = plane_for(mesh, plane, ax)
    if mesh.dim == 1:
        drawn = _on_curve(samples, ax, label, arrows, scale)
    elif cut or (mesh.space_dim == 2 and not is_3d(ax)):
        drawn = _in_plane(samples, ax, cut, label, arrows, outlines, scale)
    else:
        drawn = _on_surface(samples, ax, label, arrows, outlines, scale)
    return cast("Axes", drawn)
