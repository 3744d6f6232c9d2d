import pickle

import numpy as np
import pytest

import cochain
import complexes
from complexes import Tag
from tests import zoo


@pytest.mark.parametrize("share", [0.1, 0.5])
@pytest.mark.parametrize("name", zoo.ALL)
def test_any_cut_keeps_the_cells_and_opens_just_its_faces(name, share):
    mesh = zoo.mesh(name)
    n = mesh.dim
    chosen = np.random.default_rng(1).random(mesh.counts[n - 1]) < share
    opened = complexes.cut(mesh.with_tags({"sheet": (n - 1, chosen)}), "sheet")

    closing = opened.chain_map
    complexes.ChainComplex([opened.boundary(k) for k in range(1, n + 1)])  # Checks that ∂∂ = 0.
    complexes.ChainMap(opened, mesh, [closing.matrix(k) for k in range(n + 1)])  # Checks that it commutes with ∂.
    assert (closing.matrix(n) != np.eye(mesh.counts[n])).sum() == 0

    is_inner = ~np.isin(np.arange(len(chosen)), mesh.boundary_cells(n - 1))
    added = np.count_nonzero(chosen & is_inner)
    assert len(opened.tags["sheet"]) == chosen.sum() + added
    assert len(opened.boundary_cells(n - 1)) == len(mesh.boundary_cells(n - 1)) + 2 * added
    for k in range(n + 1):
        joined = closing.matrix(k) @ cochain.inner_product(opened, k) @ closing.matrix(k).T
        assert abs(joined - cochain.inner_product(mesh, k)).max() < 1e-11 * abs(joined).max()


@pytest.mark.parametrize("simplices", [False, True])
def test_the_rim_of_a_crack_stays_whole(simplices):
    box = complexes.grid((4, 4, 2), bounds=(-1, 1), simplices=simplices)
    box = box.with_tags({"penny": (2, lambda x, y, z: (abs(z) < 1e-9) & (abs(x) < 0.5) & (abs(y) < 0.5))})
    opened = complexes.cut(box, "penny")
    assert opened.counts[0] == box.counts[0] + 1
    assert opened.betti() == (1, 0, 1, 0)
    assert opened.is_manifold
    assert complexes.refine(opened).betti() == (1, 0, 1, 0)
    assert opened.tags["crack"] == opened.tags["penny"]


@pytest.mark.parametrize(("at", "periodic"), [(0, False), (0.5, True)])
@pytest.mark.parametrize("width", [1, 3])
def test_a_cut_across_a_periodic_mesh_undoes_a_period(at, periodic, width):
    ring = complexes.grid((4, width), periodic=(True, False)).with_tags({"wall": (1, lambda x, y: x == at)})
    opened = complexes.cut(ring, "wall")
    assert (opened.betti(), opened.is_periodic) == ((1, 0, 0), periodic)
    torus = complexes.grid((4, width, 2), periodic=True).with_tags({"wall": (2, lambda x, y, z: x == at)})
    assert complexes.cut(torus, "wall").betti() == (1, 2, 1, 0)


def test_data_and_curvature_go_to_both_sides():
    mesh = complexes.grid((2, 1), simplices=True).with_tags({"wall": (1, lambda x, y: x == 0.5)})
    mesh = mesh.with_data(
        point_data={"x": mesh.points[:, 0]},
        cell_data={"n": np.arange(4)},
        midnodes={1: (mesh.tags["wall"].cells, [[0.55, 0.5]])},
    )
    opened = pickle.loads(pickle.dumps(complexes.cut(mesh, "wall")))
    np.testing.assert_array_equal(opened.point_data["x"], opened.points[:, 0])
    np.testing.assert_array_equal(opened.cell_data["n"], np.arange(4))
    cells, points = opened.midnodes[1]
    assert Tag(1, cells) == opened.tags["wall"]
    assert points.tolist() == [[0.55, 0.5]] * 2


def test_an_abstract_complex_and_a_line_are_cut():
    square = complexes.simplicial(["abc", "bcd"])
    halves = complexes.cut(square, (1, square.find_cells(1, [[1, 2]])))
    assert (halves.betti(), halves.labels[4:]) == ((2, 0, 0), (("b", 1), ("c", 1)))
    assert complexes.cut(complexes.grid(4), (0, [2])).betti() == (2, 0)
    with pytest.raises(complexes.Error, match="tag of faces"):
        complexes.cut(square, (2, [0]))
