"""The flat sub-faces that carry the unknowns, which this package calls *facets*.

With one flux on a warped face, no symmetric scheme is exact for linear solutions. So such a face is cut into its
triangles (its `pieces`), and each is a facet with a flux and a value of its own. Any other face is a single facet. The
first facet of a face has the face's number, and the rest follow the last face.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar, cast

import numpy as np

from cochain.fields.values import Material
from cochain.linalg.assembly.blocks import low_corners
from cochain.linalg.parallel.team import SERIAL, Team
from cochain.metric import Blocks, local_matrices, polytopes
from cochain.metric.cells import BATCH, ConsistencyMatrices
from cochain.metric.local import cell_materials, local_means
from complexes import Mesh, Ragged
from complexes.geometry.pieces import batches, normal_of, pieces
from complexes.support.arrays import EPS, A, BoolArray, FloatArray, IntArray
from complexes.support.threads import in_parallel, shares
from complexes.topology.ragged import offsets_of, spans

T = TypeVar("T")


def centres(mesh: Mesh, k: int, cells: IntArray | None = None) -> FloatArray:
    """The centroids of some or all k-cells of a mesh that is not periodic; for simplices, with no pass over all."""
    if not mesh.is_simplicial:
        return mesh.centroids(k) if cells is None else mesh.centroids(k)[cells]
    table = mesh.simplices(k) if cells is None else mesh.simplices(k).take(cells, axis=0)
    origins = mesh.points.take(table[:, 0], axis=0)
    offsets = sum(mesh.points.take(column, axis=0) - origins for column in table.T[1:])
    return np.asarray(origins + offsets / (k + 1))


def _warped(cover: Mesh, max_warp: float) -> BoolArray:
    """The faces whose pieces have a first moment, beyond that of one flat face, over `max_warp` of a cell's volume."""
    faces = np.flatnonzero(cover.vertices(2).sizes > 3)
    top = cover.boundary(3)
    volumes = np.minimum.reduceat(cover.measures(3)[top.indices], top.indptr[:-1])
    warped = np.zeros(cover.counts[2], bool)
    for _, batch in batches(cover, 2, faces):
        middles = cover.centroids(2)[batch.cells]
        arms = np.einsum("pvi->pi", batch.corners - batch.spread(middles)[:, None]) / 3
        moments = batch.summed(arms[:, :, None] * batch.multivectors()[:, None])

        # Round-off in the coordinates warps a flat face too.
        reach = np.abs(middles).max(axis=1) + np.maximum.reduceat(np.abs(arms).max(axis=1), batch.offsets[:-1])
        round_off = 4 * EPS * reach * cover.measures(2)[batch.cells]
        warped[batch.cells] = np.abs(moments).max(axis=(1, 2)) > np.maximum(max_warp * volumes[batch.cells], round_off)
    return warped


class Facets:
    """The facets of a mesh, and the local inner products of fluxes through them.

    Attributes
    ----------
    count : int
    cut : (faces,)
        Which faces have several.
    extra : (count - faces,)
        The face of each facet that is not the first.
    team : Team
        The ranks among which the cells are shared.
    """

    def __init__(self, mesh: Mesh, kind: str, stabilization: float, max_warp: float, team: Team = SERIAL) -> None:
        self.team = team
        self.mesh = mesh
        self._kind = kind
        self._stabilization = stabilization
        self._k = mesh.dim - 1
        self.count = mesh.counts[self._k]
        self.cut = np.zeros(self.count, bool)
        self.extra: IntArray = np.empty(0, np.int64)
        if kind == "mimetic" and mesh.dim == 3 and not mesh.cover.is_simplicial:
            self.cut[self.mesh.copies(2).cells[_warped(mesh.cover, max_warp)]] = True
            if self.cut.any():
                self._cut_up()

    @functools.cached_property
    def corners(self) -> FloatArray:
        """The `low_corners` of all cells."""
        return low_corners(self.mesh)

    @functools.cached_property
    def cells(self) -> IntArray:
        """The cells of this rank."""
        return self.team.share(self.corners)

    def _cut_up(self) -> None:
        """List the facets of each face of the cover, with their numbers, normals, centroids and areas."""
        cover = self.mesh.cover
        faces = self.mesh.copies(2).cells  # For each face of the cover.
        cut_copies = np.flatnonzero(self.cut[faces])
        rims = cover.coboundary(1)
        sizes = np.where(self.cut[faces], np.diff(rims.indptr), 1)

        extra_counts = np.zeros(self.count, np.int64)
        extra_counts[faces] = sizes - 1
        first_extra = self.count + offsets_of(extra_counts)
        self.extra = np.repeat(np.arange(self.count), extra_counts)
        self.count += len(self.extra)

        # Start each facet as a copy of its face, and then put in the triangles of those that are cut.
        self._rows = Ragged(offsets_of(sizes), np.repeat(faces, sizes))
        self._normals = np.repeat(cover.normals(), sizes, axis=0)
        self._centres = np.repeat(cover.centroids(2), sizes, axis=0)
        self._areas = np.repeat(cover.measures(2), sizes)
        _, places = spans(self._rows.offsets, cut_copies)
        triangles = pieces(cover, 2, cut_copies)
        self._normals[places] = normal_of(triangles.multivectors())
        self._areas[places] = triangles.measures()
        self._centres[places] = triangles.corners[:, 0] + (triangles.corners - triangles.corners[:, :1]).sum(axis=1) / 3

        # A triangle stands on an edge. Ranking those edges makes the copies of a periodic face agree.
        owners = triangles.spread(cut_copies)
        _, sides = spans(rims.indptr, cut_copies)
        edges, edge_signs = self.mesh.copies(1).glued(rims.indices[sides])
        along = rims.data[sides] * edge_signs * self.mesh.copies(2).signs[owners]
        order = np.lexsort((along, edges, owners))
        ranks = np.arange(len(order)) - triangles.spread(triangles.offsets[:-1])
        self._rows.values[places[order]] = np.where(ranks == 0, faces[owners], first_extra[faces[owners]] + ranks - 1)

    def of_faces(self, faces: IntArray) -> IntArray:
        """The facet of each of the `pieces` of some faces that are cut."""
        return self._rows.take(self.mesh.copies(2).first[faces]).values

    def spread(self, values: A) -> A:
        """A value for each face, repeated for its facets."""
        return cast(A, np.concatenate([values, values[self.extra]])) if len(self.extra) else values

    def summed(self, values: FloatArray) -> FloatArray:
        """A value for each facet, added up on each face."""
        faces = len(self.cut)
        return values[:faces] + np.bincount(self.extra, values[faces:], faces) if len(self.extra) else values

    def fractions(self) -> FloatArray:
        """The fraction of its face's area that each facet has."""
        if not len(self.extra):
            return np.ones(self.count)
        areas = np.empty(self.count)
        areas[self._rows.values] = self._areas
        return np.asarray(areas / self.spread(self.summed(areas)))

    def mapped(self, function: Callable[[Blocks], T], tensor: Material, cells: IntArray | None = None) -> list[T]:
        """The function of each of the `blocks`. Threads share the work, unless they would call a user's field."""
        cells = np.arange(self.mesh.counts[-1]) if cells is None else cells

        def work(span: slice) -> list[T]:
            return [function(batch) for batch in self.blocks(tensor, cells[span])]

        slices = shares(len(cells))
        if not tensor.cellwise or len(slices) < 2:
            return work(slice(None))
        next(self.blocks(tensor, cells[:1]))  # Fills the caches of the mesh, which each thread would do for itself.
        return [result for part in in_parallel(work, slices, blas=True) for result in part]

    def blocks(self, tensor: Material, cells: IntArray | None = None) -> Iterator[Blocks]:
        """The matrices of ``∫ J·K⁻¹J`` in some or all cells, on facets in place of faces."""
        mesh = self.mesh
        if len(self.extra):
            cells = np.arange(mesh.counts[3]) if cells is None else cells
            bent = (abs(mesh.cover.coboundary(2)) @ self.cut[self.mesh.copies(2).cells])[cells] > 0
            yield from self._cut_blocks(tensor, cells[bent])
            cells = cells[~bent]

        whole = local_matrices(mesh, self._k, kind=self._kind, material=tensor, proxy="flux", inverse=True, cells=cells)
        if self._stabilization == 1:
            yield from whole
            return
        for batch, means in zip(whole, local_means(mesh, self._k, "flux", cells), strict=True):
            yield self._stabilized(batch, means.matrices.swapaxes(1, 2), tensor, 1)

    def _stabilized(self, batch: Blocks, means: FloatArray, tensor: Material, factor: FloatArray | float) -> Blocks:
        """The member of the mimetic family that scales all but the energy of the mean current."""
        inverse = cell_materials(self.mesh, self._k, tensor, inverse=True)(batch.cells)
        volumes = self.mesh.measures(self.mesh.dim)[batch.cells, None, None]
        consistent = polytopes.weighted(means * volumes, inverse) @ means.swapaxes(1, 2)
        matrices = consistent + factor * self._stabilization * (batch.matrices - consistent)
        return Blocks(batch.cells, batch.faces, matrices, batch.signs)

    def _cut_blocks(self, tensor: Material, cells: IntArray) -> Iterator[Blocks]:
        """The `blocks` of cells that have a cut face, in batches with equally many facets."""
        facet_counts = (abs(self.mesh.cover.coboundary(2)) @ self._rows.sizes)[cells]
        for size in np.unique(facet_counts):
            alike = cells[facet_counts == size]
            step = max(1, BATCH // size**2)
            for start in range(0, len(alike), step):
                yield self._cut_block(tensor, alike[start : start + step], size)

    def _cut_block(self, tensor: Material, cells: IntArray, size: int) -> Blocks:
        cover = self.mesh.cover
        sides = cover.coboundary(2)
        _, entries = spans(sides.indptr, cells)
        faces = sides.indices[entries]
        offsets, places = spans(self._rows.offsets, faces)
        places = places.reshape(-1, size)

        def on_facets(of_faces: IntArray) -> IntArray:
            return np.repeat(of_faces, np.diff(offsets)).reshape(-1, size)

        gluing_signs = on_facets(self.mesh.copies(2).signs[faces])
        outward = gluing_signs * on_facets(sides.data[entries])
        numbers = self._rows.values[places]
        normals = self._normals[places] * gluing_signs[..., None]
        arms = (self._centres[places] - cover.centroids(3)[cells, None]) * outward[..., None]
        batch = ConsistencyMatrices(cells, numbers, cover.measures(3)[cells], normals, arms)

        inverse_tensors = cell_materials(self.mesh, 2, tensor, inverse=True)(cells)
        matrices = polytopes.mimetic(batch, inverse_tensors, 3, faces=True)
        blocks = Blocks(cells, numbers, matrices, outward.astype(np.int8))

        # A flux that is spread over several facets must cost as much as it would on the whole face.
        facets_per_face = size / (sides.indptr[cells + 1] - sides.indptr[cells])
        means = batch.exact_dual() / batch.volumes[:, None, None]
        return self._stabilized(blocks, means, tensor, facets_per_face[:, None, None])
