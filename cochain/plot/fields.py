"""The field that a cochain or a polynomial stands for: as colour, with arrows for a vector."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.values import Field
from cochain.plot.canvas import (
    INK,
    PALETTE,
    PLAIN,
    AnyAxes,
    Canvas,
    ColourMap,
    ColourOptions,
    axis_for,
    is_3d,
    thinned,
)
from cochain.plot.samples import FieldSamples, is_star_shaped, on_lattice
from cochain.plot.shapes import Plane, PlaneLike, corners_of, first_of_each, flat_areas, screen_axes, subdivided
from complexes import Error, Mesh
from complexes.support.arrays import FloatArray, IntArray, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: More outlines than this would tint the colours under them.
_DENSE = 20_000
#: A vector this much shorter than the longest has no direction worth showing.
NEGLIGIBLE = 1e-5


def plane_for(mesh: Mesh, plane: PlaneLike, ax: AnyAxes) -> Plane | None:
    """The section of a solid that a flat axis shows. By default it is across the middle of the thinnest direction."""
    if mesh.space_dim != 3 or mesh.dim != 3:
        if plane is not None:
            raise Error(f"only a solid in 3D is cut by a plane, and this mesh has dimension {mesh.dim}")
        return None
    if is_3d(ax):
        if plane is not None:
            raise Error("a section is drawn on a flat axis; leave out plane= to see the surface on this 3D axis")
        return None

    if plane is None:
        # Of the directions that are nearly the thinnest, prefer z, and then y.
        sides = np.ptp(mesh.points, axis=0)
        plane = "zyx"[np.argmax(sides[::-1] < 1.5 * sides.min())]
    return Plane.through(mesh, plane)


def flat_canvas(ax: AnyAxes, outlines: FloatArray, plane: Plane | None) -> Canvas:
    """A flat axis for a mesh in the plane or a section, which says where the section is."""
    if is_3d(ax):
        raise Error("this picture needs a flat axis, not a 3D one")
    canvas = Canvas(ax, outlines, plane.names if plane else "xy")
    if plane and not canvas.ax.get_title():
        canvas.ax.set_title(plane.title, fontsize=10)
    return canvas


def _scaled(vectors: FloatArray, longest: float) -> FloatArray:
    """Vectors to one scale, except that the few longest, as at a singularity, are cut short."""
    lengths = np.linalg.norm(vectors, axis=1)
    usual = np.quantile(lengths[lengths > 1e-9 * lengths.max()], 0.95)
    return np.asarray(vectors * (longest / np.maximum(lengths, usual))[:, None])


def _fill(
    canvas: Canvas, samples: FieldSamples, triangles: FloatArray, is_section: bool, colours: ColourOptions
) -> Any:
    """Colour a flat picture, and return the artist that does it."""
    from matplotlib.collections import TriMesh
    from matplotlib.tri import Triangulation

    mesh = samples.mesh
    is_cochain = isinstance(samples.data, Cochain)
    is_by_cell = isinstance(samples.data, Cochain) and samples.data.degree == mesh.dim
    if not is_section and is_cochain and (is_by_cell or not is_star_shaped(mesh)):
        sizes = samples.sizes(samples.means(2, np.arange(mesh.counts[2])))
        scale = colours.scale(sizes, mesh.measures(2))
        return canvas.polygons(corners_of(mesh, 2), array=sizes, linewidths=0, antialiased=False, **scale)

    # matplotlib blends colours, not values, so it is right only across a small triangle.
    fine = triangles if is_by_cell else subdivided(triangles, canvas.size / 50)
    sizes = samples.sizes(fine[:, :, 2:]).ravel()
    separate = Triangulation(fine[:, :, 0].ravel(), fine[:, :, 1].ravel(), np.arange(len(sizes)).reshape(-1, 3))
    scale = colours.scale(sizes, np.repeat(flat_areas(fine), 3))
    artist = TriMesh(separate, array=sizes, zorder=1, rasterized=True, **scale)
    canvas.ax.add_collection(artist, autolim=False)
    return artist


def _lattice_of_arrows(canvas: Canvas, outlines: FloatArray, count: int) -> tuple[FloatArray, float]:
    """The first point and the spacing of a centred lattice, with about `count` points along the picture."""
    low = outlines.min(axis=(0, 1))
    high = outlines.max(axis=(0, 1))

    # A narrow picture gets four rows, unless that would make the arrows four times too dense.
    for_four_rows = max((high - low).min() / 4, canvas.size / (4 * count))
    spacing = min(canvas.size / count, for_four_rows)
    n_gaps = np.maximum(np.round((high - low) / spacing), 1) - 1
    return (low + high - spacing * n_gaps) / 2, spacing


def _in_plane(
    samples: FieldSamples,
    ax: AnyAxes,
    plane: Plane | None,
    label: str | None,
    arrows: int,
    lines: bool,
    colours: ColourOptions,
) -> AnyAxes:
    mesh = samples.mesh
    triangles, outlines = samples.planar(plane)
    canvas = flat_canvas(ax, outlines, plane)
    artist = _fill(canvas, samples, triangles, plane is not None, colours)

    if lines and plane is None and len(outlines) > _DENSE and isinstance(samples.data, Cochain):
        canvas.lines(corners_of(mesh, 1, mesh.boundary_cells(1)), INK, 0.5)
    elif lines:
        # The side of a high-order element is made of several segments.
        n_sides = len(outlines) // 8 if samples.is_high_order else len(outlines)
        canvas.lines(outlines, "white" if artist.cmap.name == "viridis" else INK, thinned(0.6, n_sides), alpha=0.55)

    if samples.is_vector and arrows:
        origin, spacing = _lattice_of_arrows(canvas, outlines, arrows)
        nodes, vectors = on_lattice(triangles, origin, spacing)
        if plane:
            vectors = vectors @ plane.axes.T
        is_shown = np.linalg.norm(vectors, axis=1) > NEGLIGIBLE * artist.get_array().max()
        if is_shown.any():
            points = origin + spacing * nodes[is_shown]
            vectors = _scaled(vectors[is_shown], 0.9 * spacing)
            canvas.arrows(points, vectors, "white", edgecolor=INK, linewidth=0.3, width=0.085 * spacing / canvas.size)
    canvas.colour_bar(artist, label, colours.note(artist))
    return canvas.ax


def _nearest_to_viewer(canvas: Canvas, points: FloatArray, spacing: float) -> IntArray:
    """In each square of the picture, the point in front of the others."""
    view = canvas.towards_viewer()
    squares = np.floor((points - points[0]) @ screen_axes(view).T / spacing).astype(np.int64)
    nearest_first = np.argsort(-points @ view)
    return nearest_first[first_of_each(squares[nearest_first])]


def _on_surface(
    samples: FieldSamples, ax: AnyAxes, label: str | None, arrows: int, lines: bool, colours: ColourOptions
) -> AnyAxes:
    mesh = samples.mesh
    faces = samples.skin()
    canvas = Canvas(ax, mesh.points)
    values = samples.means(2, faces)
    sizes = samples.sizes(values)
    corners = corners_of(mesh, 2, faces)

    style: dict[str, Any] = {"linewidths": 0, "antialiased": False}
    if lines and len(faces) <= _DENSE / 2 and not samples.is_high_order:
        style = {"linewidths": thinned(0.3, len(faces)), "edgecolors": "#333333"}
    artist = canvas.polygons(corners, array=sizes, **style, **colours.scale(sizes, mesh.measures(2)[faces]))

    if samples.is_vector and arrows and sizes.any():
        middles = canvas.placed(mesh.centroids(2)[faces])
        face_width = float(np.median(np.ptp(corners, axis=1).max(axis=1)))
        spacing = max(canvas.size / arrows, face_width)
        front = _nearest_to_viewer(canvas, middles, spacing)
        if sizes[front].any():
            canvas.arrows(middles[front], _scaled(values[front], spacing), INK)
    canvas.colour_bar(artist, label, colours.note(artist))
    return canvas.ax


def _as_graph(samples: FieldSamples, ax: AnyAxes, label: str | None) -> AnyAxes:
    ax = axis_for(ax)
    segments = samples.simplices(np.arange(samples.mesh.counts[1]))
    gaps = segments[:, :1] * np.nan  # The field may jump between cells.
    x, y = np.concatenate([segments, gaps], axis=1).reshape(-1, 2).T
    ax.plot(x, y, color=PALETTE[0])
    ax.set_xlabel("x")
    if label is not None:
        ax.set_ylabel(str(label), **PLAIN)
    return ax


def _on_curve(samples: FieldSamples, ax: AnyAxes, label: str | None, arrows: int, colours: ColourOptions) -> AnyAxes:
    mesh = samples.mesh
    count = mesh.counts[1]
    canvas = Canvas(ax, mesh.points)
    values = samples.means(1, np.arange(count))
    sizes = samples.sizes(values)
    artist = canvas.coloured_lines(corners_of(mesh, 1), sizes, thinned(4, count), **colours.scale(sizes))

    if samples.is_vector and arrows:
        some = np.flatnonzero(sizes)[:: 1 + count // arrows**2]
        directions = values[some] * (mesh.measures(1)[some] / sizes[some])[:, None]
        canvas.heads(mesh.centroids(1)[some], directions, INK)
    canvas.colour_bar(artist, label)
    return canvas.ax


def field(
    f: Cochain | Field,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    plane: PlaneLike = None,
    arrows: int = 16,
    outlines: bool = True,
    cmap: ColourMap = None,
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
        A matplotlib colour map, and the values ``(low, high)`` at its ends. By default those span the field,
        except for a narrow spike, as at a singular corner, whose height is written over the colour bar.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Raises
    ------
    complexes.Error
        If the values are complex, the mesh has more than three dimensions, or the plane misses it.

    Examples
    --------
    >>> import cochain, complexes
    >>> from matplotlib.figure import Figure
    >>> spin = cochain.flux(complexes.grid((4, 4, 4)), lambda x, y, z: (-y, x, z))
    >>> field(spin, ax=Figure().add_subplot(), plane="y").get_title()
    'y = 0.5'
    """
    samples = FieldSamples.of(f)
    arrows = whole_number(arrows, "arrows", 0)
    mesh = samples.mesh
    if not 1 <= mesh.dim <= mesh.space_dim <= 3 or not mesh.counts[-1]:
        raise Error(f"a field is drawn on a curve, a surface or a solid in at most 3D, not on {mesh!r}")

    colours = ColourOptions(cmap, limits)
    cut = plane_for(mesh, plane, ax)
    if mesh.space_dim == 1:
        drawn = _as_graph(samples, ax, label)
    elif mesh.dim == 1:
        drawn = _on_curve(samples, ax, label, arrows, colours)
    elif cut or (mesh.space_dim == 2 and not is_3d(ax)):
        drawn = _in_plane(samples, ax, cut, label, arrows, outlines, colours)
    else:
        drawn = _on_surface(samples, ax, label, arrows, outlines, colours)
    return cast("Axes", drawn)
