"""Voronoi meshes, against their definition."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import complexes
from complexes.geometry.voronoi import voronoi


def check(mesh, box):
    dim, sites, box = mesh.dim, mesh.cell_data["sites"], np.array(box, float)
    sides = np.ptp(box, axis=1)
    assert mesh.measures(dim).sum() == pytest.approx(sides.prod(), rel=1e-8)
    assert mesh.betti() == (1, *[0] * dim)
    corners = mesh.vertices(dim)
    distances = np.linalg.norm(mesh.points[:, None] - sites, axis=2)
    own = distances[corners.values, corners.owners]
    assert np.abs(own - distances.min(axis=1)[corners.values]).max() < 1e-8 * sides.max()
    assert sum(map(len, mesh.tags.values())) == len(mesh.boundary_cells(dim - 1))
    for axis, end in itertools.product(range(dim), (0, 1)):
        faces = mesh.tags["xyz"[axis] + ("min", "max")[end]].cells
        assert (mesh.points[mesh.closure(dim - 1, faces)[0], axis] == box[axis, end]).all()


@given(
    dim=st.sampled_from([2, 3]),
    count=st.integers(1, 60),
    seed=st.integers(0, 999),
    placement=st.sampled_from([(0, 1), (0, 1e-9), (-5e3, 1e4), (1e6, 1)]),
    stretch=st.sampled_from([1, 30]),
)
def test_cells_hold_the_points_nearest_to_their_sites(dim, count, seed, placement, stretch):
    low, size = placement
    box = [(low, low + size * stretch), *[(low, low + size)] * (dim - 1)]
    mesh = voronoi(count, bounds=box, seed=seed, lloyd=seed % 2)
    assert mesh.counts[dim] == count
    check(mesh, box)


@pytest.mark.parametrize("shape", [(4, 3), (3, 2, 2)])
def test_a_lattice_of_sites_gives_a_grid(shape):
    grid = complexes.grid(shape)
    mesh = voronoi(grid.centroids(grid.dim))
    assert mesh.counts == grid.counts
    assert np.allclose(mesh.centroids(grid.dim), grid.centroids(grid.dim))


def test_a_body_centred_lattice_gives_truncated_octahedra():
    corners = complexes.grid((3, 3, 3)).centroids(3)
    mesh = voronoi(np.concatenate([corners - 1 / 12, corners + 1 / 12]))
    check(mesh, [(0, 1)] * 3)
    assert len(mesh.vertices(3)[13]) == 24
    assert mesh.measures(3)[13] == pytest.approx(1 / 54)


def test_lloyd_evens_the_cells_and_a_seed_repeats():
    rough, smooth = voronoi(100), voronoi(100, lloyd=10)
    assert smooth.measures(2).std() < rough.measures(2).std() / 2
    assert np.array_equal(rough.points, voronoi(100).points)
    assert not np.array_equal(rough.cell_data["sites"], voronoi(100, seed=1).cell_data["sites"])


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        ([[0.5, 0.5], [1, 0.5]], {}, "site 1.*not strictly inside"),
        ([[0.5, 0.5], [0.1, 0.2], [0.5, 0.5]], {}, "sites 0 and 2 coincide"),
        ([[0.5, np.nan]], {}, "finite"),
        (np.empty((0, 2)), {}, "at least one site"),
        (0, {}, "at least 1"),
        (2.5, {}, "integer"),
        (5, {"dim": 4}, "2 or 3"),
        (5, {"bounds": (1, 0)}, "low below high"),
        (5, {"dim": 3, "bounds": [(0, 1), (0, 1)]}, "each of the 3 axes"),
        (10**12, {}, "GB of memory"),
    ],
)
def test_bad_input(sites, options, message):
    with pytest.raises(complexes.Error, match=message):
        voronoi(sites, **options)
