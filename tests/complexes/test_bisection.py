"""Bisection conforms, keeps shapes, and carries everything over."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import complexes
from complexes import bisect
from complexes.geometry.curvature import geometric_order
from tests import zoo
from tests.complexes.curved import SIMPLICES, bent, misfit, straight

MESHES = {
    **{name: lambda name=name: zoo.mesh(name) for name in ("triangles", "tetrahedra", "moebius", "periodic_triangles")},
    "lines": lambda: complexes.grid(5),
    "periodic_tetrahedra": lambda: complexes.grid((2, 3, 2), simplices=True, periodic=True),
    "narrow": lambda: complexes.grid((3, 1), simplices=True, periodic=True),
}


def with_random_tags(mesh, random):
    return mesh.with_tags({f"some {k}": (k, random.random(count) < 0.3) for k, count in enumerate(mesh.counts)})


@given(st.sampled_from(list(MESHES)), st.integers(0, 1000))
def test_the_result_conforms_and_everything_follows(name, seed):
    random = np.random.default_rng(seed)
    mesh = with_random_tags(MESHES[name](), random)
    n = mesh.dim
    for _ in range(2):
        chosen = random.random(mesh.counts[n]) < 0.2
        fine = bisect(mesh.with_data(cell_data={"parent": np.arange(mesh.counts[n])}), chosen)
        assert (np.bincount(fine.cell_data["parent"])[chosen] > 1).all()
        assert np.array_equal(fine.points[: mesh.counts[0]], mesh.points)
        assert fine.betti() == mesh.betti()

        # A hanging node would leave a slit, which would add to the boundary.
        rims = [m.measures(n - 1)[m.boundary_cells(n - 1)].sum() for m in (mesh, fine)]
        assert rims[1] == pytest.approx(rims[0])
        chain_map = complexes.ChainMap(mesh, fine, [fine.chain_map.matrix(k) for k in range(n + 1)])
        for k in range(n + 1):
            assert np.allclose(abs(chain_map.matrix(k)).T @ fine.measures(k), mesh.measures(k))
        for tag_name, tag in mesh.tags.items():
            children = chain_map.matrix(tag.dim)[:, tag.cells].nonzero()[0]
            assert fine.tags[tag_name] == complexes.Tag(tag.dim, children)
        mesh = fine


def shapes(mesh):
    corners = mesh.points[mesh.simplices(mesh.dim)]
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    return mesh.measures(mesh.dim) / longest**mesh.dim


def least_angle(mesh):
    sides = np.sort(mesh.measures(1)[mesh.coboundary(1).indices].reshape(-1, 3))
    return np.arcsin(2 * mesh.measures(2) / (sides[:, 1] * sides[:, 2])).min()


def test_angles_keep_the_bound_of_rosenberg_and_stenger():
    mesh = first = zoo.mesh("triangles")
    for _ in range(25):
        mesh = bisect(mesh, np.argsort(shapes(mesh))[:5])
    assert least_angle(mesh) >= least_angle(first) / 2


def test_tetrahedra_do_not_degenerate_towards_a_point():
    mesh = first = zoo.mesh("tetrahedra")
    point = [[0.37, 0.41, 0.29]]
    for _ in range(36):
        mesh = bisect(mesh, mesh.locate(point))
    assert mesh.measures(3)[mesh.locate(point)] <= 2.0**-36 * first.measures(3).max()
    assert shapes(mesh).min() > shapes(first).min() / 3
    assert mesh.counts[3] < 20_000


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("name", SIMPLICES)
def test_children_follow_the_polynomial_of_their_parent(name, order):
    mesh = bent(straight(name), order)
    for _ in range(4):
        mesh = bisect(mesh, [0, 5])
    assert geometric_order(mesh) == order
    assert misfit(mesh, order) < 1e-13


def test_the_ways_to_name_cells():
    mesh = zoo.mesh("triangles").with_tags({"part": (2, [3, 7])})
    mesh = mesh.with_data(point_data={"x": mesh.points})
    fine = pickle.loads(pickle.dumps(bisect(mesh, "part")))
    assert np.allclose(fine.point_data["x"], fine.points)
    assert fine.chain_map.source.has_same_cells(mesh)
    for cells in ([7, 3, 3], mesh.tags["part"], np.isin(range(32), [3, 7]), np.isin(range(32), [3, 7]).tolist()):
        assert bisect(mesh, cells).has_same_cells(fine)
    assert bisect(mesh, []).counts == mesh.counts


@pytest.mark.parametrize(
    ("mesh", "cells", "message"),
    [
        (complexes.grid((2, 2)), [0], "for other cells, use refine"),
        (complexes.simplicial(["abc"]), [0], "needs a mesh, with points"),
        (complexes.grid(2), [-1], "there is no cell -1"),
        (complexes.grid(2), [True], "an entry for each of 2"),
        (complexes.grid(2), [0.5], "must hold integers"),
        (complexes.grid(2), [[0], [0, 1]], "rectangular"),
        (complexes.grid(2), "xmin", "needs a tag of 1-cells"),
    ],
)
def test_bad_input(mesh, cells, message):
    with pytest.raises(complexes.Error, match=message):
        bisect(mesh, cells)
