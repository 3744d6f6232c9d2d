"""Streamlines.

Those of a flux without divergence in two dimensions are level lines of its potential, so they are exact, and close.
Any other field is sampled on a lattice and integrated. On a surface in space, lines are traced over its triangles.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.values import Field
from cochain.plot.canvas import FAINT, AnyAxes, Canvas, ColourMap, ColourOptions, thinned
from cochain.plot.fields import NEGLIGIBLE, flat_canvas, plane_for
from cochain.plot.samples import FieldSamples, is_star_shaped, on_lattice
from cochain.plot.shapes import Plane, PlaneLike, corners_of, level_sets
from cochain.plot.surface_lines import is_visible, traced
from cochain.potentials import NotClosedError, NotExactError, potential
from complexes import Error
from complexes.support.arrays import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes


LEVELS = 16  # Of a stream function, at a density of 1.
LATTICE = 300  # Points along each side, for a field that has no stream function.
MOST_OUTLINES = 2000  # Of more edges, only the boundary is drawn.


def _stream_function(samples: FieldSamples) -> FloatArray | None:
    """Its values at the vertices, if the field has one that is not constant."""
    c = samples.data
    if not isinstance(c, Cochain) or c.proxy != "flux" or samples.mesh.dim != 2 or not is_star_shaped(samples.mesh):
        return None
    try:
        psi = potential(c).values
    except (NotClosedError, NotExactError):
        return None
    return psi if np.ptp(psi) > 0 else None


def _n_levels(density: float) -> int:
    return max(1, round(LEVELS * density))


def _level_segments(samples: FieldSamples, triangles: FloatArray, psi: FloatArray, count: int) -> FloatArray:
    """The level lines of psi, as segments with the same columns as the triangles of the field."""
    mesh = samples.mesh
    heights = FieldSamples(mesh, psi[:, None], False, samples.outlines).simplices(np.arange(mesh.counts[2]))[:, :, -1]

    # Equally spaced, and a little off round numbers so as to miss the vertices.
    levels = psi.min() + np.ptp(psi) * (np.arange(count) + 0.5 + 1e-7) / count
    return np.concatenate([level_sets(triangles, heights - level) for level in levels])


def _draw_segments(canvas: Canvas, segments: FloatArray, n_heads: int, colours: ColourOptions) -> Any:
    """Draw ``(m, 2, 4)`` segments, which have a point and a vector at each end, and return their artist."""
    speeds = np.linalg.norm(segments[:, :, 2:].mean(axis=1), axis=1)
    artist = canvas.coloured_lines(segments[:, :, :2], speeds, 1.3, **colours.scale(speeds))

    # Heads of one size go on a few segments, and point with the flow.
    marked = np.random.default_rng(0).choice(segments, min(len(segments), n_heads), replace=False)
    flow = marked[:, :, 2:].mean(axis=1)
    steps = marked[:, 1, :2] - marked[:, 0, :2]
    steps *= np.sign(np.einsum("mi,mi->m", steps, flow))[:, None]
    steps *= canvas.size / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-12 * canvas.size)
    canvas.heads(marked[:, :, :2].mean(axis=1), steps, artist.to_rgba(np.linalg.norm(flow, axis=1)), 0.7)
    return artist


def _draw_from_lattice(
    canvas: Canvas,
    triangles: FloatArray,
    outlines: FloatArray,
    cut: Plane | None,
    density: float,
    colours: ColourOptions,
) -> Any:
    """Let matplotlib integrate the field, from samples on a lattice, and return the artist of the lines."""
    low = outlines.min(axis=(0, 1))
    sides = np.ptp(outlines, axis=(0, 1))
    nodes, vectors = on_lattice(triangles, low, sides / (LATTICE - 1))
    speeds = np.linalg.norm(vectors, axis=1)
    if cut:
        vectors = vectors @ cut.axes.T
    vectors[np.linalg.norm(vectors, axis=1) < NEGLIGIBLE * speeds] = 0

    # Points outside the mesh are masked.
    table = np.full((3, LATTICE, LATTICE), np.nan)
    table[:, nodes[:, 1], nodes[:, 0]] = *vectors.T, speeds
    u, v, speed = np.ma.masked_invalid(table)
    x, y = np.linspace(low, low + sides, LATTICE).T

    densities = np.maximum(density * np.maximum(sides / sides.max(), 0.3), 0.1)  # Along x and along y.
    style = {"linewidth": 1.1, "arrowsize": 0.9, "density": tuple(densities), **colours.scale(speeds)}
    return canvas.ax.streamplot(x, y, u, v, color=speed, **style).lines


def _on_surface(
    samples: FieldSamples, ax: AnyAxes, label: str | None, density: float, colours: ColourOptions
) -> AnyAxes:
    mesh = samples.mesh
    triangles = samples.simplices(np.arange(mesh.counts[2]))
    psi = _stream_function(samples)
    if psi is None:
        segments = traced(triangles, density)
    else:
        segments = _level_segments(samples, triangles, psi, _n_levels(density))

    canvas = Canvas(ax, mesh.points)
    view = canvas.towards_viewer()
    facing = np.abs(mesh.normals() @ view) / mesh.measures(2)
    greys = np.repeat(0.8 + 0.17 * facing[:, None], 3, axis=1)
    canvas.polygons(corners_of(mesh, 2), facecolors=greys, linewidths=0, antialiased=False)
    scale = colours.scale(np.linalg.norm(triangles[:, :, 3:], axis=2))

    segments = segments[is_visible(triangles[:, :, :3], segments[:, :, :3].mean(axis=1), view)]
    middles, flow = np.split(segments.mean(axis=1), 2, axis=1)
    speeds = np.linalg.norm(flow, axis=1)
    artist = canvas.coloured_lines(segments[:, :, :3], speeds, 1.2, **scale)

    moving = np.flatnonzero(speeds)
    marked = np.random.default_rng(0).choice(moving, min(len(moving), round(50 * density)), replace=False)
    directions = flow[marked] * (canvas.size / speeds[marked, None])
    canvas.heads(middles[marked], directions, artist.to_rgba(speeds[marked]), 0.5)
    canvas.colour_bar(artist, label)
    return canvas.ax


def streamlines(
    f: Cochain | Field,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    plane: PlaneLike = None,
    density: float = 1,
    cmap: ColourMap = None,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """Draw the streamlines of a vector field, coloured by its magnitude.

    For a flux in 2D that has a stream function, they are its level lines, with equal fluxes between them. Otherwise
    the field is sampled on a lattice of 300 points a side. A section of a solid shows the lines of the part of the
    field that lies in the plane. On a surface in space, the lines that are hidden from the axis's present point of
    view are left out.

    Parameters
    ----------
    f, ax, label, plane, cmap, limits
        As for `field`.
    density
        A factor on the number of lines.

    Returns
    -------
    matplotlib.axes.Axes
        The axis that was drawn on.

    Raises
    ------
    complexes.Error
        If the field is a scalar, or is not on a surface or a solid.

    Examples
    --------
    >>> import cochain, complexes
    >>> from matplotlib.figure import Figure
    >>> spin = cochain.flux(complexes.grid((4, 4)), lambda x, y: (0.5 - y, x - 0.5))
    >>> streamlines(spin, ax=Figure().add_subplot()).get_xlabel()
    'x'
    """
    samples = FieldSamples.of(f)
    mesh = samples.mesh
    if not samples.is_vector:
        raise Error("streamlines need a vector field, and this is a scalar; for those of its gradient, pass d of it")
    if not 2 <= mesh.dim <= mesh.space_dim <= 3:
        raise Error(f"streamlines are drawn on a surface or in a section of a solid, not on {mesh!r}; use plot.field")
    if not isinstance(density, int | float) or not 0.05 <= density <= 20:
        raise Error(f"density must be a number from 0.05 to 20, not {density!r}")

    colours = ColourOptions(cmap, limits)
    cut = plane_for(mesh, plane, None)
    if mesh.dim < mesh.space_dim:
        return cast("Axes", _on_surface(samples, ax, label, density, colours))

    triangles, outlines = samples.planar(cut)
    canvas = flat_canvas(ax, outlines, cut)
    if isinstance(samples.data, Cochain) and cut is None and len(outlines) > MOST_OUTLINES:
        outlines = corners_of(mesh, 1, mesh.boundary_cells(1))
    canvas.lines(outlines, FAINT, max(thinned(0.6, len(outlines)), 0.2), zorder=1)

    psi = _stream_function(samples)
    if psi is None:
        artist = _draw_from_lattice(canvas, triangles, outlines, cut, density, colours)
    else:
        count = _n_levels(density)
        artist = _draw_segments(canvas, _level_segments(samples, triangles, psi, count), 3 * count, colours)
    canvas.colour_bar(artist, label)
    return cast("Axes", canvas.ax)
