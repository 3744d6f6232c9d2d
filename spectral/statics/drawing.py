"""A static field as engineers draw it: its size as colour, the outlines of the parts, and lines of equal flux."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

import cochain
from cochain.plot.fields import plane_for
from cochain.plot.samples import FieldSamples, on_lattice
from cochain.plot.shapes import Plane, PlaneLike, corners_of, level_sets
from complexes import Error
from complexes.support.arrays import FloatArray, IntArray
from spectral.simplices.geometry import Simplices
from spectral.simplices.modes import Points
from spectral.simplices.reference import embedded
from spectral.statics.fields import StaticField
from spectral.statics.model import WALLS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LINE_COUNT = 14
LATTICE = 400  # Points along each side of the grid on which streamlines are traced.
# The colours leave out singular corners. They span the field that holds the first part of ∫|f|², but at most the
# factor times that which holds the second, since the edge of a sheet holds much.
SHOWN_ENERGY = (0.997, 0.85)
HEADROOM = 1.5
WORTH_CLIPPING = 1.25
OUTLINE_COLOUR = "#ff8a50"  # It stands out from both ends of the colour map, and from the white lines.


def draw(f: StaticField, label: str, lines_of: StaticField | None, ax: Axes | None, plane: PlaneLike) -> Axes:
    """Draw a field with the lines of another, or else with arrows."""
    samples = FieldSamples.of(f)
    cut = plane_for(samples.mesh, plane, ax)
    arrows = 16 if lines_of is None else 0
    if f.space.mesh.dim == 3 and cut is None:  # A 3D axis shows the surface.
        return cochain.plot.field(f, ax=ax, label=label, outlines=False)

    triangles, _ = samples.planar(cut)
    limits = _limits(triangles) if samples.is_vector else None
    label += " (higher at corners)" if limits else ""
    ax = cochain.plot.field(f, ax=ax, plane=plane, label=label, outlines=False, arrows=arrows, limits=limits)
    _add_segments(ax, _interfaces(f, samples, cut), OUTLINE_COLOUR, 0.8)
    if f.space.mesh.dim == 2:
        _add_segments(ax, _equipotential_faces(f), OUTLINE_COLOUR, 2.5)

    if lines_of is not None:
        scalar = _flux_function(lines_of) if samples.is_vector and lines_of is f else lines_of
        if scalar is None:
            _add_streamlines(ax, triangles, cut)
        else:
            _add_segments(ax, _level_lines(FieldSamples.of(scalar).planar(cut)[0]), "white", 0.5)
    return ax


def _limits(triangles: FloatArray) -> tuple[float, float] | None:
    """The range of the colours, if a few small cells would otherwise take most of it."""
    sizes = np.linalg.norm(triangles[:, :, 2:], axis=2)
    areas = np.abs(np.linalg.det(triangles[:, 1:, :2] - triangles[:, :1, :2]))
    energies = (areas[:, None] * sizes**2).ravel()
    if not energies.any():
        return None
    nearly_all, most = np.quantile(sizes.ravel(), SHOWN_ENERGY, weights=energies, method="inverted_cdf")
    top = float(min(nearly_all, HEADROOM * most))
    return (0.0, top) if sizes.max() > WORTH_CLIPPING * top else None


def _regions(f: StaticField) -> IntArray:
    """A number for each element that is drawn, which two share if they are in the same tags."""
    mesh = f._region.mesh
    region = np.zeros(mesh.counts[-1], np.int64)
    for tag in mesh.tags.values():
        if tag.dim == mesh.dim:
            region *= 2
            region[tag.cells] += 1
            region = np.unique(region, return_inverse=True)[1]
    return region[f._geometry.cells[f._shown]]


def _interfaces(f: StaticField, samples: FieldSamples, cut: Plane | None) -> FloatArray:
    """The segments between different regions.

    The samples have a separate grid for each element, curved as that is, so each inner face is there twice.
    """
    from scipy.spatial import KDTree

    fine = samples.mesh
    faces = samples.outlines if cut is None else cut.crossed(fine, 2, samples.outlines)
    cofaces = fine.boundary(fine.dim)
    regions = _regions(f)
    region = regions[cofaces.indices[cofaces.indptr[faces]] // (fine.counts[-1] // len(regions))]

    # The region goes along as one more coordinate, so that it survives the cut.
    corners = corners_of(fine, fine.dim - 1, faces)
    segments = np.dstack([corners, np.broadcast_to(region[:, None], corners.shape[:2])])
    segments = segments if cut is None else cut.section(segments)

    middles = segments.mean(axis=1)
    lengths = np.linalg.norm(segments[:, 0] - segments[:, 1], axis=1)
    gaps, twins = KDTree(middles[:, :2]).query(middles[:, :2], 2)
    is_interface = (gaps[:, 1] < 1e-3 * lengths) & (np.ptp(middles[twins, 2], axis=1) > 0.5)
    return np.asarray(segments[is_interface, :, :2])


def _equipotential_faces(f: StaticField) -> FloatArray:
    """In 2D, short segments along the conductors or the perpendicular boundaries."""
    mesh = f.space.mesh
    faces = np.setdiff1d(mesh.boundary_cells(1), mesh.tags[WALLS].cells)
    along = np.linspace(0, 1, 9)[:, None]
    segments: list[FloatArray] = [np.zeros((0, 2, 2))]
    for facet, elements, _ in cast(Simplices, f._geometry).facets_in(faces):
        lines = f._geometry.positions(np.intersect1d(elements, f._shown), Points(embedded(2, facet, along)))
        segments.append(np.stack([lines[:, :-1], lines[:, 1:]], axis=2).reshape(-1, 2, 2))
    return np.concatenate(segments)


def _flux_function(f: StaticField) -> StaticField | None:
    """The scalar whose level lines are the field lines: A in the plane, and rA round an axis.

    There is none in 3D, or if a net flux passes round a periodic direction.
    """
    if f.space.mesh.dim == 3:
        return None
    try:
        return StaticField(f.space, cochain.potential(f.cochain), f._region)
    except Error:
        return None


def _level_lines(triangles: FloatArray) -> FloatArray:
    """Segments of evenly spaced level lines, from triangles with a value at each corner."""
    values = triangles[:, :, 2]
    levels = values.min() + np.ptp(values) * (np.arange(LINE_COUNT) + 0.5) / LINE_COUNT
    if np.ptp(values) <= 1e-10 * np.abs(values).max():
        return np.zeros((0, 2, 2))
    return np.concatenate([level_sets(triangles[:, :, :2], values - level) for level in levels])


def _add_segments(ax: Axes, segments: FloatArray, colour: str, width: float) -> None:
    """As one line with gaps, which draws fast."""
    broken = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    ax.plot(*broken.T, color=colour, linewidth=width, solid_capstyle="round", snap=False, scalex=False, scaley=False)


def _add_streamlines(ax: Axes, triangles: FloatArray, cut: Plane | None) -> None:
    """Of the part of a vector that lies in the plane of the picture."""
    corners = triangles[:, :, :2].reshape(-1, 2)
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    nodes, values = on_lattice(triangles, low, (high - low) / (LATTICE - 1))
    values = values if cut is None else values @ cut.axes.T
    if not values.any():
        return

    grid = np.full((2, LATTICE, LATTICE), np.nan)
    grid[:, nodes[:, 1], nodes[:, 0]] = values.T
    x, y = np.linspace(low, high, LATTICE).T
    across, up = np.ma.masked_invalid(grid)
    ax.streamplot(x, y, across, up, color="white", linewidth=0.6, arrowsize=0.6, density=1.3)
