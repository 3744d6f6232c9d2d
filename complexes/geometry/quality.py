"""The quality of a mesh, and things in it that are valid but seldom meant."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from complexes.geometry.contact import BoundaryFaces, coverage, touching
from complexes.geometry.mesh import Mesh, require_mesh
from complexes.support.arrays import FloatArray, IntArray, frozen, point_text

#: A cell whose shape is worse than this is reported as a sliver.
SLIVER = 0.01
#: Two points coincide if they are closer than this fraction of the shortest edge at one of them.
COINCIDENT = 1e-4


@dataclass(frozen=True, eq=False)
class Finding:
    """Something suspicious.

    Attributes
    ----------
    kind
        ``"unused points"``, ``"coincident points"``, ``"cracks"`` or ``"slivers"``.
    degree, cells
        The cells concerned.
    message
        What and where it is, and what to do about it.
    """

    kind: str
    degree: int
    cells: IntArray
    message: str

    def __repr__(self) -> str:
        return f"Finding({self.message!r})"


@dataclass(frozen=True, eq=False)
class Quality:
    """What `quality` returns.

    Attributes
    ----------
    shapes
        For each top cell, its measure over the n-th power of the root mean square of its edges, scaled to be 1
        for a regular simplex or, if it is no simplex, for a cube, and cut off at 1. It is near 0 for a flat cell.
    findings
        What is suspicious. Each has a ``kind``, the ``degree`` and numbers of the ``cells``, and a ``message``.

    Examples
    --------
    >>> import complexes
    >>> report = quality(complexes.simplicial([[0, 1, 2]], [[0, 0], [1, 0], [0.5, 0.001]]))
    >>> [finding.kind for finding in report.findings]
    ['slivers']
    """

    shapes: FloatArray
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        return f"Quality(worst shape {self.shapes.min(initial=1):.3g}, findings {[f.kind for f in self.findings]})"


def _shapes(mesh: Mesh) -> FloatArray:
    """See `Quality.shapes`."""
    n = mesh.dim

    # Sum over the edges of each cell. An edge may be counted several times, which cancels in the mean.
    squared_lengths = mesh.measures(1) ** 2
    edge_counts = np.ones(mesh.counts[1])
    for k in range(2, n + 1):
        faces = abs(mesh.boundary(k)).T
        squared_lengths = faces @ squared_lengths
        edge_counts = faces @ edge_counts

    unit_simplex = math.sqrt((n + 1) / 2**n) / math.factorial(n)  # The measure of a regular one with edges of 1.
    unit_measure = np.where(mesh.vertices(n).sizes == n + 1, unit_simplex, 1)
    ideal = unit_measure * (squared_lengths / edge_counts) ** (n / 2)
    return np.asarray(np.minimum(1, mesh.measures(n) / np.where(ideal > 0, ideal, 1)))


def _coincident(mesh: Mesh, used: IntArray) -> IntArray:
    """The vertices that are far closer to another than to any that an edge joins them to."""
    from scipy.spatial import KDTree

    shortest = np.full(mesh.counts[0], np.inf)
    np.minimum.at(shortest, mesh.edges.ravel(), np.repeat(mesh.measures(1), 2))
    # In a mesh that fills its space, two copies of a point would leave a gap between them, which is boundary.
    vertices = mesh.boundary_cells(0) if mesh.dim == mesh.space_dim else used
    if len(vertices) < 2:
        return np.empty(0, np.int64)
    distances, _ = KDTree(mesh.points[vertices]).query(mesh.points[vertices], k=2)  # The nearest is the point itself.
    return np.asarray(vertices[distances[:, 1] <= COINCIDENT * shortest[vertices]])


def _cracks(mesh: Mesh) -> IntArray:
    """The boundary faces that have another cell just outside them, whether that is meant or not."""
    if mesh.dim != mesh.space_dim or mesh.dim > 3 or not len(mesh.boundary_cells(mesh.dim - 1)):
        return np.empty(0, np.int64)
    boundary = BoundaryFaces.of(mesh)
    rows = np.arange(len(boundary.faces))
    covered = coverage(boundary, rows)
    return np.unique(boundary.faces[np.concatenate([*touching(boundary, rows), covered.rows[covered.in_front > 0]])])


def quality(mesh: Mesh) -> Quality:
    """Judge the shape of each cell, and look for unused or coincident points, cracks and slivers.

    Parameters
    ----------
    mesh : Mesh
        A periodic one is judged by its cover.

    Returns
    -------
    Quality
        The ``shapes``, from 0 for a flat cell to 1, and the ``findings``.

    Raises
    ------
    Error
        If the complex has no points.

    Examples
    --------
    >>> import complexes
    >>> quality(complexes.grid((2, 2)))
    Quality(worst shape 1, findings [])
    """
    mesh = require_mesh(mesh, "quality").cover
    n = mesh.dim
    if n == 0 or not mesh.counts[n]:
        return Quality(np.ones(mesh.counts[n]), ())

    shapes = frozen(_shapes(mesh))
    is_used = np.diff(mesh.boundary(1).indptr) > 0
    suspects = [
        ("unused points", 0, np.flatnonzero(~is_used), "Each counts as a component; remove them"),
        (
            "coincident points",
            0,
            _coincident(mesh, np.flatnonzero(is_used)),
            "The cells there are not joined; unless that is meant, merge the points (in Gmsh: Coherence Mesh)",
        ),
        (
            "cracks",
            n - 1,
            _cracks(mesh),
            "These faces count as boundary though a cell lies against them; unless that is meant, join them with "
            "complexes.merge_points, or mesh the parts together",
        ),
        (
            "slivers",
            n,
            np.argsort(shapes)[: np.count_nonzero(shapes < SLIVER)],
            "Flat cells cost accuracy unless they follow a thin layer of the solution; remesh or smooth there",
        ),
    ]

    findings = []
    for kind, k, cells, advice in suspects:
        if len(cells):
            name = "vertex" if k == 0 else "cell" if k == n else "face"
            where = f"{name} {cells[0]} at {point_text(mesh.centroids(k)[cells[0]])}"
            findings.append(Finding(kind, k, frozen(cells), f"{kind}: {len(cells)}, such as {where}. {advice}"))
    return Quality(shapes, tuple(findings))
