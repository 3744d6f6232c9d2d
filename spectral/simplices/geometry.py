"""Triangles and tetrahedra in space: an affine map of the reference simplex, plus a polynomial in curved ones.

Each element takes its vertices in the order of their numbers in the mesh. Neighbours then agree on the coordinates
of the faces that they share, so one reference basis serves all elements, and half of the Jacobians are negative.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import complexes
from cochain.fields.values import Sampler
from cochain.linalg.assembly.blocks import low_corners
from cochain.metric.whitney import placed_faces
from complexes import ChainComplex, Error, Mesh
from complexes.geometry.curvature import curved_simplices, simplex_lattice
from complexes.geometry.locate import nearest_images
from complexes.geometry.locate.curve import curve, numbers_in
from complexes.operations.triangulation import triangulated
from complexes.support.arrays import EPS, FloatArray, IntArray
from complexes.topology.orientation import reoriented
from spectral.geometry.elements import Elements, Patch, SampledMapping, Selection, Side
from spectral.simplices.modes import (
    Points,
    barycentric,
    barycentric_gradients,
    derivatives,
    gauss_rule,
    interpolation_nodes,
    mode_count,
    modes_at,
    subsets,
)
from spectral.simplices.reference import embedded

#: A mapping is interpolated at up to this many degrees above that of the fields, so that its error is far below theirs.
EXTRA_MAPPING_ORDER = 4

_STRAIGHT = -1  # In place of an element's row of bulges.


class Simplices(Elements):
    """The simplices of a mesh, in their order along a space-filling curve, with the curved ones last.

    Attributes
    ----------
    triangulation
    grid : ChainComplex
        The simplicial mesh, with its cells turned if a mapping mirrors them.
    simplices : (count,)
        The number of each element in the grid.
    straight_count
        How many elements, from the first, are affine.
    vertices : Points
        Of the reference simplex.
    """

    family = "simplices"

    def __init__(self, mesh: Mesh, mapping: Any, degree: int) -> None:
        n = mesh.dim
        self.mesh = mesh
        self.dim = n
        self.centre = np.full(n, 1 / (n + 1))
        self.vertices = Points(np.eye(n + 1)[:, 1:])
        self.chords = np.array([b - a for a, b in itertools.combinations(self.vertices.xi, 2)])
        self.triangulation = triangulated(mesh)
        self.count = self.triangulation.simplicial.counts[n]
        self.is_mapped = False
        self.is_mirrored = False
        self._faces: dict[int, tuple[IntArray, IntArray]] = {}

        self._place()
        self._check_curved()
        self._mapping = None
        if mapping is not None:
            self._mapping = mapping if isinstance(mapping, SampledMapping) else self._sample(mapping, degree)
            self._bend(self._mapping)
            self._check_curved()

        simplicial = self.triangulation.simplicial
        self.grid: ChainComplex = reoriented(simplicial, np.full(self.count, -1)) if self.is_mirrored else simplicial

    def _place(self) -> None:
        """Put the elements where the mesh has them."""
        n, simplicial = self.dim, self.triangulation.simplicial
        cover = simplicial.cover
        curved = curved_simplices(simplicial)
        bulge_row = np.full(self.count, _STRAIGHT)
        bulge_row[curved.cells] = np.arange(len(curved.cells))

        along_curve = numbers_in(curve(cover).cell_keys)
        self.simplices = along_curve[np.argsort(bulge_row[along_curve] != _STRAIGHT, kind="stable")]
        self.straight_count = self.count - len(curved.cells)
        self.is_curved = self.straight_count < self.count
        self.cells = self.triangulation.parents(n)[self.simplices]

        given = cover.simplices(n)[self.simplices]
        numbers = simplicial.copies(0).cells[given]
        ranking = numbers.argsort(axis=1)
        self._vertices = np.take_along_axis(given, ranking, axis=1)
        swaps = sum(numbers[:, i] > numbers[:, j] for i, j in subsets(n + 1, 2))
        self.orientation = (1 - 2 * (np.asarray(swaps) % 2)).astype(np.int8)

        corners = cover.points[self._vertices]
        self._origins = corners[:, 0].copy()
        # Differences lose no digits in derivatives, however far the mesh is from the origin.
        self._edges = corners[:, 1:] - corners[:, :1]

        self._order = curved.order
        self._bulges: FloatArray = np.empty((len(curved.cells), self.mesh.space_dim, mode_count(n, curved.order)))
        tail = np.arange(self.straight_count, self.count)
        lattice = simplex_lattice(n, curved.order) / curved.order
        for order in np.unique(ranking[tail], axis=0):
            elements = tail[(ranking[tail] == order).all(axis=1)]
            nodes = curved.nodes[bulge_row[self.simplices[elements]]]
            self._bulges[elements - self.straight_count] = self._fit(elements, lattice[:, order[1:]], nodes)

    def _fit(self, elements: Selection, xi: FloatArray, nodes: FloatArray) -> FloatArray:
        """``(m, n, modes)``: the polynomials that move the affine images of `xi` to these nodes."""
        offsets = nodes - self._origins[elements, None] - xi @ self._edges[elements]
        return np.asarray(offsets.swapaxes(1, 2) @ np.linalg.inv(modes_at(self._order, xi)).T)

    def _sample(self, mapping: Any, degree: int) -> SampledMapping:
        """The mapping at the lowest order that follows it to round-off, or at the highest that is of use."""
        n = self.dim
        space_dim = self.mesh.space_dim
        function = Sampler(mapping, space_dim, ((space_dim,),), "mapping")
        largest = np.argsort(np.abs(self._edges).max(axis=(1, 2)))[-32:]
        trial = np.union1d(largest, np.linspace(0, self.count - 1, 256).astype(int))
        probes, _ = gauss_rule(n, 3)
        wanted = function(self.positions(trial, probes))

        for order in range(self._order, max(self._order, degree + EXTRA_MAPPING_ORDER) + 1):
            nodes = Points(interpolation_nodes(n, order))
            lagrange = probes.modes(order) @ np.linalg.inv(nodes.modes(order))
            found = lagrange @ function(self.positions(trial, nodes))
            if np.abs(found - wanted).max() < 64 * EPS * np.abs(wanted).max():
                break

        images = np.empty((self.count, len(nodes.xi), space_dim))
        for batch in self.batches(len(nodes.xi)):
            images[self.simplices[batch]] = function(self.positions(batch, nodes))
        return SampledMapping(order, images)

    def _bend(self, mapping: SampledMapping) -> None:
        """Move the elements to where the mapping has them."""
        xi = interpolation_nodes(self.dim, mapping.order)
        if mapping.nodes.shape != (self.count, len(xi), self.mesh.space_dim):
            raise Error("the samples of the mapping do not fit the mesh")
        nodes = mapping.nodes[self.simplices]
        corners = nodes[:, barycentric(xi).argmax(axis=0)]
        self._origins = corners[:, 0].copy()
        self._edges = corners[:, 1:] - corners[:, :1]

        self._order = mapping.order
        self.straight_count = self.count if mapping.order == 1 else 0
        tail = slice(self.straight_count, None)
        self._bulges = self._fit(tail, xi, nodes[tail])
        self.is_mapped = True
        self.is_curved = True

        determinants = self.at(slice(None), gauss_rule(self.dim, 1)[0]).determinants[:, 0]
        self.is_mirrored = bool((determinants * self.orientation < 0).all())
        if self.is_mirrored:
            self.orientation = -self.orientation

    def _check_curved(self) -> None:
        suspects = np.arange(0 if self.is_mapped else self.straight_count, self.count)
        outline = Points(interpolation_nodes(self.dim, max(4, self._order + 1)))
        for batch in self.batches(len(outline.xi), len(suspects)):
            self.check(suspects[batch], self.at(suspects[batch], outline), closed=True)

    def sampled_mapping(self) -> SampledMapping | None:
        return self._mapping

    @functools.cached_property
    def corners(self) -> FloatArray:  # type: ignore[override]
        return low_corners(self.mesh)[self.cells]

    def faces(self, k: int) -> tuple[IntArray, IntArray]:
        """``(count, k-faces)``: the k-cells of the grid in each element, and -1 where one is turned against it."""
        if k not in self._faces:
            simplicial = self.triangulation.simplicial
            if k == self.dim:
                self._faces[k] = self.simplices[:, None], self.orientation[:, None]
            else:
                in_mesh_order = np.empty_like(self._vertices)
                in_mesh_order[self.simplices] = self._vertices
                faces, signs = (table[self.simplices] for table in placed_faces(simplicial.cover, k, in_mesh_order))
                if simplicial.is_periodic:
                    faces, turned = simplicial.copies(k).glued(faces)
                    signs = signs * turned.astype(np.int8)
                self._faces[k] = faces, signs
        return self._faces[k]

    def _bulges_of(self, elements: Selection) -> tuple[IntArray, FloatArray]:
        """Which of these elements are curved, and their bulges."""
        numbers = np.arange(*elements.indices(self.count)) if isinstance(elements, slice) else elements
        rows = np.flatnonzero(numbers >= self.straight_count)
        return rows, self._bulges[numbers[rows] - self.straight_count]

    def positions(self, elements: Selection, points: Points) -> FloatArray:
        edges, origins, xi = self._edges[elements], self._origins[elements, None], points.xi
        if xi.ndim == 3:
            positions = origins + xi @ edges
        else:
            # One product for all elements, and each coordinate contiguous, as users' functions take them.
            affine = np.concatenate([edges, origins], axis=1).transpose(2, 0, 1).reshape(-1, self.dim + 1)
            by_axis = affine @ np.vstack([xi.T, np.ones(len(xi))])
            positions = by_axis.reshape(self.mesh.space_dim, len(edges), len(xi)).transpose(1, 2, 0)

        rows, bulges = self._bulges_of(elements)
        if len(rows):
            positions[rows] += points.of_elements(rows).evaluate(bulges, self._order).swapaxes(1, 2)
        return np.asarray(positions)

    def at(self, elements: Selection, points: Points) -> Patch:
        tangents = self._edges[elements, None]
        rows, bulges = self._bulges_of(elements)
        if len(rows):
            n = self.dim
            slopes = np.einsum("mci,aij->macj", bulges, derivatives(n, self._order), optimize=True)
            values = points.of_elements(rows).evaluate(
                slopes.reshape(len(rows), n * self.mesh.space_dim, -1), self._order
            )
            # The points stay the fastest axis in memory, since the entries of the Jacobian are used one by one.
            entries = np.repeat(self._edges[elements, :, :, None], values.shape[-1], axis=3)
            entries[rows] += values.reshape(len(rows), n, self.mesh.space_dim, -1)
            tangents = np.moveaxis(entries, 3, 1)
        upward: FloatArray | None = None
        if self.dim < self.mesh.space_dim:
            edges = self._edges[elements]
            upward = np.cross(edges[:, 0], edges[:, 1]) * self.orientation[elements, None].astype(float)
        return Patch(self.positions(elements, points), tangents, upward)

    def rule(self, count: int) -> tuple[Points, FloatArray]:
        return gauss_rule(self.dim, count)

    def one_each(self, xi: FloatArray) -> Points:
        return Points(xi[:, None])

    def inward(self, points: Points) -> Points:
        return Points(0.99 * points.xi + 0.01 * self.centre)

    def lattice(self, resolution: int) -> tuple[Points, ChainComplex]:
        return _lattice(self.dim, resolution)

    def facets_in(self, faces: IntArray) -> Iterator[tuple[tuple[int, ...], IntArray, FloatArray]]:
        """Each facet of the reference simplex, the elements that have it in these faces of the mesh, its conormal."""
        n = self.dim
        is_chosen = np.isin(self.triangulation.parents(n - 1), faces)[self.faces(n - 1)[0]]
        for column, facet in enumerate(subsets(n + 1, n)):
            elements = np.flatnonzero(is_chosen[:, column])
            if len(elements):
                yield facet, elements, -barycentric_gradients(n)[n - column]

    def sides(self, faces: IntArray, count: int) -> Iterator[Side]:
        n = self.dim
        points, weights = gauss_rule(n - 1, count)
        # The divergence theorem for w²·(x - opposite vertex), and then the inequality of Payne and Weinberger.
        trace_constant = math.sqrt(n / math.pi**2 + 2 / math.pi)
        for facet, elements, conormal in self.facets_in(faces):
            yield Side(elements, Points(embedded(n, facet, points.xi)), weights, conormal, trace_constant)

    def clipped(self, xi: FloatArray) -> FloatArray:
        weights = barycentric(xi).clip(0)
        return np.asarray(weights[:, 1:] / weights.sum(axis=1, keepdims=True))

    def excess(self, xi: FloatArray) -> FloatArray:
        return -barycentric(xi)[:, ::-1]  # The first facet is opposite the last vertex.

    @functools.cached_property
    def neighbours(self) -> IntArray:
        facets = self.faces(self.dim - 1)[0]
        own = np.broadcast_to(np.arange(self.count)[:, None], facets.shape)
        both = np.bincount(facets.ravel(), own.ravel() + 1).astype(np.int64)
        return np.asarray(both[facets] - own - 2)

    def nearby(self, points: FloatArray) -> tuple[IntArray, FloatArray]:
        if self.is_mapped:
            resolution = 2 if self.count > 1000 else 8
            return nearest_images(self.sampled(resolution), points)[0] // resolution**self.dim, points
        simplices, _, moved = nearest_images(self.triangulation.simplicial, points)
        return self._element_of_simplex[simplices], moved

    @functools.cached_property
    def _element_of_simplex(self) -> IntArray:
        return np.argsort(self.simplices)


@functools.cache
def _lattice(dim: int, resolution: int) -> tuple[Points, ChainComplex]:
    """Freudenthal's subdivision: the simplices of a grid of cubes that lie in the region x₁ ≥ x₂ ≥ ... ≥ 0."""
    simplices = []
    for corner in itertools.product(range(resolution), repeat=dim):
        for axes in itertools.permutations(range(dim)):
            path = np.cumsum([corner, *np.eye(dim, dtype=int)[list(axes)]], axis=0)
            if (np.diff(path, axis=1) <= 0).all():
                simplices.append(path)
    vertices, cells = np.unique(np.concatenate(simplices), axis=0, return_inverse=True)
    xi = -np.diff(vertices, axis=1, append=0) / resolution
    return Points(xi), complexes.simplicial(cells.reshape(-1, dim + 1), xi)
