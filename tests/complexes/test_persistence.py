"""Intervals against GUDHI, and cycles against their definition."""

import itertools

import gudhi
import numpy as np
import pytest
from matplotlib.figure import Figure

import cochain
import complexes
from complexes import catalogue


def assert_same_intervals(ours, theirs, degrees):
    for k in degrees:
        wanted = theirs.persistence_intervals_in_dimension(k).tolist()
        assert sorted(ours.intervals(k).tolist()) == sorted(wanted)


@pytest.mark.parametrize("p", [2, 3, 11])
@pytest.mark.parametrize("K", [complexes.grid((4, 4, 4), simplices=True), catalogue.klein_bottle(simplices=True)])
@pytest.mark.parametrize("levels", [5, 10**6])
def test_lower_star(K, p, levels):
    values = np.random.default_rng(p).integers(levels, size=K.counts[0]).astype(float)
    tree = gudhi.SimplexTree()
    for k in range(K.dim + 1):
        tree.insert_batch(K.simplices(k).T, values[K.simplices(k)].max(axis=1))
    tree.compute_persistence(p, persistence_dim_max=True)
    assert_same_intervals(complexes.persistence(K, values, modulus=p), tree, range(K.dim + 1))


def test_rips():
    points = np.random.default_rng(0).normal(size=(22, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    K = complexes.simplicial(list(itertools.combinations(range(22), 4)))
    ours = complexes.persistence(K, [np.zeros(22), distances[tuple(K.edges.T)], None, None])
    tree = gudhi.RipsComplex(distance_matrix=distances).create_simplex_tree(3)
    tree.compute_persistence(2)
    assert len(ours.intervals(2))
    assert_same_intervals(ours, tree, range(3))


def test_cubical():
    image = np.random.default_rng(0).random((6, 5, 7))
    cubes = gudhi.CubicalComplex(top_dimensional_cells=image)
    cubes.compute_persistence(2)
    ours = complexes.persistence(complexes.grid(image.shape), [None, None, None, image.ravel()])
    assert_same_intervals(ours, cubes, range(3))


@pytest.mark.parametrize("p", [2, 5])
def test_cycles_are_born_and_die_with_their_intervals(p):
    K = complexes.grid((4, 3, 3), periodic=(True, True, False))
    found = complexes.persistence(K, np.random.default_rng(0).random(K.counts[0]), modulus=p)
    for time in np.sort(found.values[0])[::4]:
        part = complexes.subcomplex(K, [complexes.Tag(k, v <= time) for k, v in enumerate(found.values)])
        for k in range(part.dim + 1):
            group = part.homology(k, modulus=p)
            alive = []
            for i, (birth, death) in enumerate(found.intervals(k)):
                cycle = found.cycle(k, i)
                assert found.values[k][cycle.cells].max() == birth
                if birth <= time:
                    coordinates = group.class_of(cycle.values @ part.chain_map.matrix(k))
                    assert any(coordinates) == (time < death)
                    alive += [coordinates] * int(time < death)
            # The living cycles are a basis.
            assert len(alive) == group.rank
            assert not alive or round(np.linalg.det(alive)) % p


def test_cells_glued_to_themselves():
    plane = catalogue.projective_plane(minimal=True)
    values = [[0], [1], [2]]
    assert complexes.persistence(plane, values).intervals(1).tolist() == [[1, np.inf]]
    assert complexes.persistence(plane, values, modulus=3).intervals(1).tolist() == [[1, 2]]
    assert complexes.persistence(plane, [[0], [1], [np.inf]], modulus=3).intervals(1).tolist() == [[1, np.inf]]


@pytest.mark.parametrize(
    ("values", "message"),
    [([0, 1], "shape"), ([0, np.nan, 1], "NaN"), ([[0, 1, 2], [1, 1]], "1-cell 1 enters at 1"), ([None, None], "list")],
)
def test_bad_values(values, message):
    with pytest.raises(complexes.Error, match=message):
        complexes.persistence(complexes.grid(2), values)


def test_pictures_show_the_intervals():
    found = complexes.persistence(complexes.grid(4), [0, 3, 1, 4, 2])
    wanted = [[0, 4.4], [1, 3], [2, 4]]
    (bars,) = cochain.plot.barcode(found, ax=Figure().add_subplot()).collections
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 0], wanted)
    (dots,) = cochain.plot.diagram(found, ax=Figure().add_subplot()).collections
    np.testing.assert_allclose(dots.get_offsets(), wanted)
