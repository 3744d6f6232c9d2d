import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import complexes
from complexes import Chain, Error, catalogue
from tests.spaces import FILES, MANIFOLDS, manifold, public, simplicial_complexes

ONE_SIDED = {"Möbius band", "thick Möbius band", "Klein bottle", "projective plane"}


def singular(K):
    return [K.nonmanifold_cells(k).tolist() for k in range(K.dim + 1)]


def cone(K, *apexes):
    return complexes.simplicial([[*s, apex] for s in K.simplices(K.dim).tolist() for apex in apexes])


@pytest.mark.parametrize("name", MANIFOLDS)
def test_standard_manifolds(name):
    K = manifold(name)
    assert K.is_manifold
    assert K.is_orientable == (name not in ONE_SIDED)
    if K.is_orientable:
        assert np.array_equal(Chain(K, K.dim, K.orientation()).boundary().cells, K.boundary_cells(K.dim - 1))
    else:
        with pytest.raises(Error, match=r"not orientable: a path .* comes back reversed"):
            K.orientation()


@pytest.mark.parametrize("name", FILES)
def test_public_files(data, name):
    K = public(data / name)
    assert K.is_manifold == (not any(word in name for word in ("dunce", "fan3", "hourglass")))
    assert K.is_orientable == (not any(word in name for word in ("dunce", "fan3", "moebius", "RP4")))
    assert K.components().max() + 1 == (5 if "shelf" in name else 1)


def test_singular_cells_of_public_surfaces(data):
    assert list(map(len, singular(public(data / "surfaces/fan3.obj")))) == [2, 1, 0]
    assert list(map(len, singular(public(data / "surfaces/hourglass_ico.obj")))) == [1, 0, 0]


def test_singular_cells():
    assert singular(complexes.simplicial(["abc", "cd", "e"])) == [[2, 3, 4], [3], []]
    assert singular(complexes.simplicial(["abcd", "cdef"]))[0] == [2, 3]
    assert singular(complexes.simplicial(["ab", "ac", "ad"])) == [[0], []]
    assert list(map(len, singular(complexes.voxels(np.eye(2)[:, :, None] * np.eye(2))))) == [1, 0, 0, 0]
    for link in (
        catalogue.projective_plane(),
        catalogue.torus((3, 3), simplices=True),
        catalogue.annulus(simplices=True),
    ):
        assert singular(cone(link, -1)) == [[0], [], [], []]


def test_above_dimension_three_homology_decides(data):
    assert cone(public(data / "triangulations/poincare.txt"), -1, -2).is_manifold
    assert cone(public(data / "triangulations/bing.txt"), -1).is_manifold
    lens = complexes.barycentric_subdivision(catalogue.lens_space(3))
    assert singular(cone(lens, -1, -2)) == [[0, 1], [], [], [], []]


@given(simplicial_complexes())
def test_components_agree_with_networkx(K):
    expected = sorted(nx.connected_components(K.graph()), key=min)
    for k in range(K.dim + 1):
        assert all(set(cell) <= expected[i] for cell, i in zip(K.simplices(k), K.components(k), strict=True))


def test_complexes_that_are_not_regular():
    assert catalogue.torus(minimal=True).is_orientable
    assert not catalogue.klein_bottle(minimal=True).is_orientable
    with pytest.raises(Error, match="more than once"):
        catalogue.projective_plane(minimal=True).orientation()
    with pytest.raises(Error, match="needs a regular complex"):
        _ = catalogue.torus(minimal=True).is_manifold
    loops = complexes.CellBuilder().vertex("u", "v").edge("a", "v", "v").edge("b", "u", "u").cell("f", "a -a").build()
    assert [loops.components(k).tolist() for k in range(3)] == [[0, 1], [1, 0], [1]]
