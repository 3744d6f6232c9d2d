"""Cells of order 3 and more keep their shape through every operation that promises it."""

import math
import pickle

import numpy as np
import pytest

import complexes
import spectral
from complexes.geometry.curvature import Curvature, curved_simplices, geometric_order, simplex_lattice
from complexes.geometry.reference_cells import LINE
from tests import zoo
from tests.complexes.curved import SHAPES, SIMPLICES, bend, bent, misfit, straight, unbend


@pytest.mark.parametrize(("dim", "order"), [(1, 1), (2, 4), (3, 3), (3, 8)])
def test_the_lattice_has_each_multi_index_once(dim, order):
    indices = simplex_lattice(dim, order)
    assert len(np.unique(indices, axis=0)) == len(indices) == math.comb(order + dim, dim)
    assert indices.min() == 0
    assert (indices.sum(axis=1) == order).all()


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_curved_simplices_follow_the_vertex_order(name, order):
    flat = zoo.mesh(name)
    found = curved_simplices(bent(flat, order))
    expected = bend(simplex_lattice(flat.dim, order) / order @ flat.points[flat.simplices(flat.dim)], order)
    assert found.order == order
    assert found.cells.tolist() == list(range(flat.counts[-1]))
    assert np.abs(found.nodes - expected).max() < 1e-14


def test_only_cells_that_are_curved_are_listed():
    mesh = zoo.mesh("tetrahedra")
    mesh = mesh.with_points(1e-3 * mesh.points + 50)
    middles = mesh.centroids(1).copy()
    everywhere = np.arange(mesh.counts[1])
    for plain in (mesh, mesh.with_data(midnodes={1: (everywhere, middles)})):
        assert curved_simplices(plain).order == 1
        assert curved_simplices(plain).nodes.shape == (0, 4, 3)
    middles[70] += 1e-9
    found = curved_simplices(mesh.with_data(midnodes={1: (everywhere, middles)}))
    assert found.cells.tolist() == np.flatnonzero(np.isin(mesh.simplices(3), mesh.edges[70]).sum(axis=1) == 2).tolist()
    with pytest.raises(complexes.Error, match="mesh of simplices"):
        curved_simplices(complexes.grid((2, 2)))


@pytest.mark.parametrize("name", SHAPES)
def test_parts_pickles_and_saved_files_keep_the_shape(tmp_path, name):
    mesh = bent(straight(name), 4)
    complexes.save(tmp_path / "a.cplx", mesh)
    parts = [complexes.subcomplex(mesh, cells) for cells in ((mesh.dim, [1, 2]), "xmin")]
    lower = [complexes.boundary_complex(mesh), complexes.skeleton(mesh, 1)]
    for found in (complexes.load(tmp_path / "a.cplx"), pickle.loads(pickle.dumps(mesh)), *parts, *lower):
        assert geometric_order(found) == 4
        assert not found.midnodes
        assert misfit(found, 4) < 1e-13


def test_moved_points_and_midnodes_replace_the_shape():
    mesh = bent(straight("triangle"), 3)
    assert geometric_order(mesh.with_points(2 * mesh.points)) == 1
    assert geometric_order(complexes.Mesh(mesh, 2 * mesh.points)) == 1
    assert geometric_order(mesh.with_data(cell_data={"a": np.arange(8)})) == 3
    assert geometric_order(mesh.with_data(midnodes={1: ([0], [[0.0, 0.2]])})) == 2


def test_gluing_keeps_the_shape():
    flat = complexes.grid((3, 3), simplices=True)
    pairs = np.column_stack([np.flatnonzero(flat.points[:, 0] == x) for x in (1, 0)])
    mesh = complexes.glue(bent(flat, 3), pairs)
    for found in (mesh, complexes.subcomplex(mesh, (2, range(1, 18)))):
        assert found.is_periodic
        assert len(curved_simplices(found).cells) == found.counts[2]
        assert misfit(found, 3) < 1e-14


def test_a_swap_makes_one_straight_edge_and_leaves_the_rest():
    mesh = bent(straight("triangle"), 4)
    diagonal = np.argmax(mesh.measures(1))
    swapped = complexes.swap_edges(mesh, diagonal)
    before, after = (Curvature.of(m).cells(LINE, m.edges, 4) for m in (mesh, swapped))
    others = np.arange(mesh.counts[1]) != diagonal
    assert np.abs(before.nodes - after.nodes)[others].max() < 1e-14
    assert not after.is_bent()[diagonal]
    assert spectral.Space(swapped, 4).reduce(2, 1).values.sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("name", [*SIMPLICES, "quad", "hexahedron", "wedge"])
def test_cubes_follow_the_shape(name):
    mesh = bent(straight(name), 3)
    points, weights = np.polynomial.legendre.leggauss(3)
    grid = np.stack(np.meshgrid(*[(points + 1) / 2] * mesh.dim), axis=-1)
    moment = bend(grid, 3)[..., 0]
    for _ in range(mesh.dim):
        moment = moment @ weights / 2
    assert spectral.Space(mesh, 3).reduce(mesh.dim, lambda *x: x[0]).values.sum() == pytest.approx(moment, abs=1e-13)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", [*SIMPLICES, "quad", "hexahedron", "wedge"])
def test_refinement_keeps_the_shape(name, order):
    fine = complexes.refine(bent(straight(name), order), curved=True)
    assert geometric_order(fine) == order
    assert bool(fine.midnodes) == (order == 2)
    assert misfit(fine, order) < 1e-13
    assert np.allclose(unbend(fine.points, order).max(axis=0), 1)


def test_refinement_is_straight_by_default():
    mesh = bent(straight("triangle"), 2)
    fine = complexes.refine(mesh)
    assert geometric_order(fine) == 1
    assert np.allclose(fine.points[mesh.counts[0] :], mesh.points[mesh.edges].mean(axis=1))


def test_refinement_follows_the_curved_side_of_a_polygon():
    mesh = zoo.hexagonal(2)
    edge = np.flatnonzero((mesh.points[mesh.edges, 0] == 0).all(axis=1))[:1]
    bulging = mesh.with_data(midnodes={1: (edge, mesh.centroids(1)[edge] - [0.03, 0])})
    fine = complexes.refine(bulging, curved=True)
    area = 1 + 0.03 * mesh.measures(1)[edge[0]] * 2 / 3
    assert spectral.Space(fine, 2).reduce(2, 1).values.sum() == pytest.approx(area, rel=1e-13)


def test_a_cell_too_thin_for_its_curve():
    flat = complexes.simplicial([[0, 1, 2]], [[0, 0], [2, 0], [1, 0.1]])
    arch = flat.with_data(midnodes={1: ([0, 1, 2], [[1, 0.5], [0.5, 0.425], [1.5, 0.425]])})
    with pytest.warns(UserWarning, match="the refined mesh is straight"):
        assert geometric_order(complexes.refine(arch, curved=True)) == 1
    with pytest.raises(complexes.Error, match="too strongly curved"):
        complexes.bisect(arch, [0])


def test_a_cut_keeps_the_shape():
    flat = straight("triangle").with_tags({"slit": (1, lambda x, y: abs(x - 0.5) < 1e-9)})
    opened = complexes.cut(bent(flat, 3), "slit")
    assert opened.betti()[0] == 2
    assert misfit(opened, 3) < 1e-14
