"""Any field as a function that is linear on each of many simplices, which is what a picture is drawn from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain
from cochain.fields.densities import check_has_values, kind_of
from cochain.operators.evaluation import matrix_in_cells
from cochain.operators.musical import floats, value_shape
from cochain.plot.shapes import Plane, corners_of, first_of_each, simplices_of
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.geometry.pieces import batches
from complexes.support.arrays import FloatArray, IntArray, NumberArray

#: About how many cells a high-order field is sampled on, by dimension.
SAMPLE_CELLS = {1: 400, 2: 10_000, 3: 30_000}
#: Coordinates at which a cochain is evaluated in one batch.
BATCH = 2**18
#: A point this near to a triangle, in barycentric coordinates or in steps of a lattice, is in it.
SLACK = 1e-9


def real(values: NumberArray) -> NumberArray:
    """Values that can be drawn."""
    if values.dtype.kind == "c":
        raise Error("a picture shows real values: draw one part, such as c.with_values(c.values.real)")
    return values


def is_star_shaped(mesh: Mesh) -> bool:
    """Whether the simplices that make up each top cell lie within it."""
    return mesh.is_simplicial or all((batch.measures() >= 0).all() for _, batch in batches(mesh, mesh.dim))


def on_cover(c: Cochain) -> Cochain:
    """A cochain as real floats on a mesh that is not glued."""
    mesh = require_mesh(c.complex, "a picture of a field")
    k = mesh._degree(c.degree)
    check_has_values(c)
    return kind_of(c)(mesh.cover, k, mesh.gluing(k) @ real(floats(c, oriented=False)), proxy=c.proxy)


@dataclass(frozen=True, eq=False)
class FieldSamples:
    """A field on a mesh that is not glued: a cochain, or values at the vertices.

    Attributes
    ----------
    outlines
        The faces to draw. They part the elements of a high-order field.
    """

    mesh: Mesh
    data: Cochain | FloatArray
    is_vector: bool
    outlines: IntArray

    @staticmethod
    def of(f: Any) -> FieldSamples:
        """From a cochain, or from a high-order field, which gives a fine mesh and values by ``f.sampled()``."""
        if isinstance(f, Cochain):
            c = on_cover(f)
            mesh = require_mesh(c.complex, "a picture of a field")
            vector = bool(value_shape(mesh, c.degree, c.proxy))
            data = c.values[:, None] if c.degree == 0 and not vector else c
            return FieldSamples(mesh, data, vector, np.arange(mesh.count(mesh.dim - 1)))

        if not hasattr(f, "sampled"):
            raise Error(
                f"a picture needs a Cochain on a mesh or a high-order field, not a {type(f).__name__}. Make a "
                "cochain of a function by cochain.integrate, and of values by Cochain(mesh, k, values) or cochain.flat"
            )
        mesh, values = f.sampled()
        wanted = SAMPLE_CELLS.get(mesh.dim, SAMPLE_CELLS[1])
        if 2 * mesh.counts[-1] < wanted:
            n_elements = mesh.components().max() + 1  # Each is sampled on a grid of its own.
            resolution = int(np.ceil((wanted / n_elements) ** (1 / mesh.dim)))
            mesh, values = f.sampled(resolution)
        columns = real(values).reshape(len(values), -1)
        return FieldSamples(mesh, columns, values.ndim > 1, mesh.boundary_cells(mesh.dim - 1))

    @property
    def is_high_order(self) -> bool:
        """Whether the mesh is finer than the elements, so that only some of its faces are outlines."""
        return len(self.outlines) != self.mesh.counts[-2]

    def at(self, cells: IntArray, points: FloatArray) -> FloatArray:
        """``(m, n, components)``: a cochain's field at ``(m, n, space_dim)`` points, of which row i is in cell i."""
        c = self.data
        assert isinstance(c, Cochain)
        parts = []
        for rows in np.array_split(np.arange(len(cells)), 1 + points.size // BATCH):
            owners = np.repeat(cells[rows], points.shape[1])
            flat = points[rows].reshape(-1, points.shape[2])
            parts.append(matrix_in_cells(self.mesh, c.degree, c.proxy, owners, flat) @ c.values)
        return np.concatenate(parts).reshape(*points.shape[:2], -1)

    def simplices(self, cells: IntArray) -> FloatArray:
        """Simplices that make up these top cells, with the coordinates and then the values at each corner."""
        mesh = self.mesh
        if isinstance(self.data, Cochain):
            corners, owners = simplices_of(mesh, mesh.dim, cells)
            return np.concatenate([corners, self.at(owners, corners)], axis=2)
        # With the values as further coordinates, they are interpolated wherever the points are.
        graph = mesh.with_points(np.hstack([mesh.points, self.data]), validate=False)
        return simplices_of(graph, mesh.dim, cells)[0]

    def means(self, k: int, cells: IntArray) -> FloatArray:
        """``(m, components)``: the values in the middle of top cells or of faces."""
        mesh = self.mesh
        if isinstance(self.data, Cochain):
            top = mesh.boundary(mesh.dim)
            owners = cells if k == mesh.dim else top.indices[top.indptr[cells]]
            return self.at(owners, mesh.centroids(k)[cells, None])[:, 0]
        rows = mesh.vertices(k).take(cells)
        return np.asarray(np.add.reduceat(self.data[rows.values], rows.offsets[:-1]) / rows.sizes[:, None])

    def skin(self) -> IntArray:
        """The polygons that are seen from outside: those of a surface, or the boundary of a solid."""
        mesh = self.mesh
        if mesh.dim == 2:
            return np.arange(mesh.counts[2])
        faces = mesh.boundary_cells(2)
        if not self.is_high_order:
            return faces
        from scipy.spatial import KDTree

        # Elements that are apart in the fine mesh still touch in space.
        corners = corners_of(mesh, 2, faces)
        middles = corners.mean(axis=1)
        gaps = KDTree(middles).query(middles, 2)[0][:, 1]
        return np.asarray(faces[gaps > 1e-4 * np.linalg.norm(corners[:, 0] - middles, axis=1)])

    def planar(self, plane: Plane | None) -> tuple[FloatArray, FloatArray]:
        """Triangles with values, and the outlines as segments: of a mesh in the plane, or of a section."""
        mesh = self.mesh
        if plane is None:
            return self.simplices(np.arange(mesh.counts[2])), corners_of(mesh, 1, self.outlines)
        triangles = plane.section(self.simplices(plane.crossed(mesh, 3)))
        return triangles, plane.section(simplices_of(mesh, 2, plane.crossed(mesh, 2, self.outlines))[0])

    def sizes(self, values: FloatArray) -> FloatArray:
        """What is shown as colour: a scalar itself, or the magnitude of a vector."""
        return np.asarray(np.linalg.norm(values, axis=-1)) if self.is_vector else values[..., 0]


def on_lattice(triangles: FloatArray, origin: FloatArray, spacing: float | FloatArray) -> tuple[IntArray, FloatArray]:
    """The points ``origin + spacing * (i, j)`` that lie in triangles with values, as ``(i, j)``, and the values."""
    # The candidates are the points in the bounding box of each triangle.
    corners = (triangles[:, :, :2] - origin) / spacing
    low = np.ceil(corners.min(axis=1) - SLACK).astype(np.int64)
    box_shapes = np.floor(corners.max(axis=1) + SLACK).astype(np.int64) - low + 1
    counts = box_shapes.prod(axis=1)
    owners = np.repeat(np.arange(len(corners)), counts)
    number_in_box = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
    nodes = low[owners] + np.column_stack(np.divmod(number_in_box, box_shapes[owners, 1]))

    # The barycentric coordinate of a corner is the share of the area that lies opposite it.
    arms = corners[owners] - nodes[:, None]
    a = np.roll(arms, -1, axis=1)
    b = np.roll(arms, -2, axis=1)
    areas = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    total = areas.sum(axis=1, keepdims=True)
    weights = areas / np.where(total == 0, 1, total)

    inside = np.flatnonzero((weights >= -SLACK).all(axis=1) & (np.abs(total[:, 0]) > 1e-12))
    inside = inside[first_of_each(nodes[inside])]
    return nodes[inside], np.einsum("mi,mic->mc", weights[inside], triangles[owners[inside], :, 2:])
