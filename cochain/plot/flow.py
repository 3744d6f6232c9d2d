"""Streamlines.

Those of a flux without divergence in two dimensions are level lines of its potential, so they are exact, and close.
Any other field is sampled on a lattice and integrated. On a surface in space, lines are traced over its triangles.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cochain.cochains import Cochain
from cochain.plot.canvas import FAINT, Canvas, colour_scale, thinned
from cochain.plot.fields import flat_canvas, plane_for
from cochain.plot.samples import Samples, is_star_shaped, on_lattice
from cochain.plot.shapes import corners_of, level_sets
from cochain.plot.surface_lines import is_visible, traced
from cochain.potentials import NotClosedError, NotExactError, potential
from complexes import Error
from complexes.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _stream_function(samples: Samples) -> Array | None:
    c = samples.data
    if not isinstance(c, Cochain) or c.proxy != "flux" or samples.mesh.dim != 2 or not is_star_shaped(samples.mesh):
        return None
    try:
        return potential(c).values
    except (NotClosedError, NotExactError):
        return None


def _levels(psi: Array, count: int) -> Array:
    """Equally spaced, and a little off round numbers so as to miss the vertices."""
    return np.asarray(psi.min() + np.ptp(psi) * (np.arange(count) + 0.5 + 1e-7) / count)


def _level_lines(canvas: Canvas, samples: Samples, triangles: Array, psi: Array, count: int, scale: Any) -> Any:
    heights = Samples(samples.mesh, psi[:, None], False, samples.outlines).planar(None)[0][:, :, 2]
    levels = _levels(psi, count)
    segments = np.concatenate([level_sets(triangles, heights - level) for level in levels])
    speeds = np.linalg.norm(segments[:, :, 2:].mean(axis=1), axis=1)
    colours = canvas.coloured_lines(segments[:, :, :2], speeds, 1.3, **scale(speeds))
    marked = np.random.default_rng(0).choice(segments, min(len(segments), 3 * count), replace=False)
    steps, flow = marked[:, 1, :2] - marked[:, 0, :2], marked[:, :, 2:].mean(axis=1)
    steps *= np.sign(np.einsum("mi,mi->m", steps, flow))[:, None]
    steps *= canvas.size / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-12 * canvas.size)
    canvas.heads(marked[:, :, :2].mean(axis=1), steps, colours.to_rgba(np.linalg.norm(flow, axis=1)), 0.7)
    return colours


def _on_surface(samples: Samples, ax: Any, label: str | None, density: float, scale: Any) -> Any:
    mesh = samples.mesh
    triangles = samples.simplices(np.arange(mesh.counts[2]))
    psi = _stream_function(samples)
    if psi is not None and np.ptp(psi) > 0:
        heights = Samples(mesh, psi[:, None], False, samples.outlines).simplices(np.arange(mesh.counts[2]))[:, :, 3]
        levels = _levels(psi, max(1, round(16 * density)))
        segments = np.concatenate([level_sets(triangles, heights - level) for level in levels])
    else:
        segments = traced(triangles, density)

    canvas = Canvas(ax, mesh.points)
    view = canvas.towards_viewer()
    facing = np.abs(mesh.normals() @ view) / mesh.measures(2)
    greys = np.repeat(0.8 + 0.17 * facing[:, None], 3, axis=1)
    canvas.polygons(corners_of(mesh, 2), facecolors=greys, linewidths=0, antialiased=False)
    colouring = scale(np.linalg.norm(triangles[:, :, 3:], axis=2))

    segments = segments[is_visible(triangles[:, :, :3], segments[:, :, :3].mean(axis=1), view)]
    middles, flow = np.split(segments.mean(axis=1), 2, axis=1)
    speeds = np.linalg.norm(flow, axis=1)
    colours = canvas.coloured_lines(segments[:, :, :3], speeds, 1.2, **colouring)
    moving = np.flatnonzero(speeds)
    marked = np.random.default_rng(0).choice(moving, min(len(moving), round(50 * density)), replace=False)
    directions = flow[marked] * (canvas.size / speeds[marked, None])
    canvas.heads(middles[marked], directions, colours.to_rgba(speeds[marked]), 0.5)
    canvas.colour_bar(colours, label)
    return canvas.ax


def streamlines(
    f: Any,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    plane: Any = None,
    density: float = 1,
    cmap: Any = None,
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
    """
    samples = Samples.of(f)
    mesh = samples.mesh
    if not samples.is_vector:
        raise Error("streamlines need a vector field, and this is a scalar; for those of its gradient, pass d of it")
    if not 2 <= mesh.dim <= mesh.space_dim <= 3:
        raise Error(f"streamlines are drawn on a surface or in a section of a solid, not on {mesh!r}; use plot.field")
    if not isinstance(density, int | float) or not 0.05 <= density <= 20:
        raise Error(f"density must be a number from 0.05 to 20, not {density!r}")

    def scale(values: Array) -> dict[str, Any]:
        return colour_scale(values, cmap, limits)

    cut = plane_for(mesh, plane, None)
    if mesh.dim < mesh.space_dim:
        return cast("Axes", _on_surface(samples, ax, label, density, scale))
    triangles, outlines = samples.planar(cut)
    canvas = flat_canvas(ax, outlines, cut)
    if isinstance(samples.data, Cochain) and cut is None and len(outlines) > 2000:
        outlines = corners_of(mesh, 1, mesh.boundary_cells(1))
    canvas.lines(outlines, FAINT, max(thinned(0.6, len(outlines)), 0.2), zorder=1)

    if (psi := _stream_function(samples)) is not None and np.ptp(psi) > 0:
        colours = _level_lines(canvas, samples, triangles, psi, max(1, round(16 * density)), scale)
    else:
        low, sides, count = outlines.min(axis=(0, 1)), np.ptp(outlines, axis=(0, 1)), 300
        nodes, vectors = on_lattice(triangles, low, sides / (count - 1))
        speeds = np.linalg.norm(vectors, axis=1)
        vectors = vectors @ cut.axes.T if cut else vectors
        vectors[np.linalg.norm(vectors, axis=1) < 1e-5 * speeds] = 0
        table = np.full((3, count, count), np.nan)
        table[:, nodes[:, 1], nodes[:, 0]] = *vectors.T, speeds
        x, y = np.linspace(low, low + sides, count).T
        u, v, speed = np.ma.masked_invalid(table)
        spread = density * np.maximum(sides / sides.max(), 0.3)
        style = {"linewidth": 1.1, "arrowsize": 0.9, "density": tuple(np.maximum(spread, 0.1)), **scale(speeds)}
        colours = canvas.ax.streamplot(x, y, u, v, color=speed, **style).lines
    canvas.colour_bar(colours, label)
    return cast("Axes", canvas.ax)
