import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import complexes
from complexes.geometry.swapping import SwapPatches, swap_edges
from tests import zoo

KITE = [[0, 0], [3, 0], [1, 1], [1, -3]]


def kite(points=KITE):
    mesh = complexes.simplicial([[0, 1, 2], [1, 0, 3]], points)
    return mesh, mesh.find_cells(1, [[0, 1]])[0]


def random_swaps(mesh, seed):
    """Edges that can all be swapped at once."""
    cover, used, chosen = mesh.cover, set(), []
    patches = SwapPatches.on(cover, np.flatnonzero(np.diff(cover.boundary(2).indptr) == 2))
    patches = patches.take(~patches.folds(cover) & (cover.find_cells(1, patches.apexes) < 0))
    for i in np.random.default_rng(seed).permutation(len(patches.edges))[:12]:
        if used.isdisjoint(keys := [*patches.cells[i], frozenset(patches.apexes[i])]):
            used.update(keys)
            chosen.append(patches.edges[i])
    return abs(mesh.gluing(1))[chosen].indices


def test_one_swap_by_hand():
    mesh, edge = kite()
    mesh = mesh.with_data(cell_data={"density": [8.0, 4.0], "label": [5, 7]}, point_data={"height": np.arange(4)})
    swapped = swap_edges(mesh.with_tags({"old": (1, [edge]), "rim": lambda x, y: True, "top": (2, [0])}), edge)
    assert swapped.edges[edge].tolist() == [2, 3]
    assert swapped.measures(2) == pytest.approx([2, 4])
    assert swapped.cell_data["density"] == pytest.approx([5, 5])
    assert swapped.cell_data["label"].tolist() == [5, 7]
    assert swapped.point_data["height"].tolist() == [0, 1, 2, 3]
    assert [len(swapped.tags[name]) for name in ("old", "rim", "top")] == [0, 4, 1]
    assert mesh.edges[edge].tolist() == [0, 1]
    assert np.array_equal(swap_edges(swapped, edge).edges, mesh.edges)


@pytest.mark.parametrize("name", ["triangles", "annulus", "periodic_triangles", "sphere", "moebius"])
@given(seed=st.integers(0, 1000))
def test_swaps_keep_the_complex_valid(name, seed):
    mesh = zoo.mesh(name)
    mesh = start = mesh.with_data(cell_data={"q": np.random.default_rng(seed).random(mesh.counts[2])})
    for step in range(2):
        edges = random_swaps(mesh, seed + step)
        old, mesh = mesh, swap_edges(mesh, edges)
        assert np.array_equal(np.flatnonzero((old.edges != mesh.edges).any(axis=1)), np.sort(edges))
    assert not (mesh.boundary(1) @ mesh.boundary(2)).count_nonzero()
    assert (mesh.counts, mesh.tags) == (start.counts, start.tags)
    cover = mesh.cover
    rebuilt = complexes.simplicial(cover.simplices(2), cover.points)
    same = rebuilt.find_cells(1, cover.edges)
    turned = np.where(rebuilt.edges[same, 0] == cover.edges[:, 0], 1, -1)
    assert np.array_equal(rebuilt.boundary(2).toarray()[same] * turned[:, None], cover.boundary(2).toarray())
    if mesh.space_dim == 2:
        assert mesh.cell_data["q"] @ mesh.measures(2) == pytest.approx(start.cell_data["q"] @ start.measures(2))


def test_a_complex_with_no_points_and_mixed_orientations():
    K = complexes.simplicial(["abc", "abd"])
    swapped = swap_edges(K, 0)
    assert [{K.labels[v] for v in cell} for cell in swapped.simplices(2)] == [set("acd"), set("bcd")]
    assert not (swapped.boundary(1) @ swapped.boundary(2)).count_nonzero()


def test_no_edges_change_nothing():
    mesh = zoo.mesh("triangles")
    assert np.array_equal(swap_edges(mesh, []).simplices(2), mesh.simplices(2))


@pytest.mark.parametrize("apex", [[-1, 1], [-1, 3]], ids=["dart", "straight"])
@pytest.mark.parametrize("in_space", [False, True])
def test_a_fold_is_refused(apex, in_space):
    mesh, edge = kite([[0, 0], [3, 0], apex, [1, -3]])
    with pytest.raises(complexes.Error, match="fold"):
        swap_edges(zoo.tilted(mesh) if in_space else mesh, edge)


def test_bad_edges_are_refused():
    mesh = complexes.grid((3, 3), simplices=True)
    inner = mesh.coboundary(1)[[8]].indices
    for edges, message in [
        (mesh.boundary_cells(1)[0], "boundary"),
        (inner, "shares a triangle"),
        (999, "no edge 999"),
        ([[0, 1]], "find_cells"),
        ([True], "mask"),
        (0.5, "integers"),
        (complexes.Tag(2, [0]), "tag of edges"),
    ]:
        with pytest.raises(complexes.Error, match=message):
            swap_edges(mesh, edges)
    with pytest.raises(complexes.Error, match="cell 0 has 4 vertices"):
        swap_edges(complexes.grid((2, 2)), 3)
    with pytest.raises(complexes.Error, match="repeat an edge"):
        swap_edges(complexes.simplicial(["abc", "abd", "acd", "bcd"]), 0)
    with pytest.raises(complexes.Error, match="more than two"):
        swap_edges(complexes.simplicial(["abc", "abd", "abe"]), 0)
    with pytest.raises(complexes.Error, match="seam"):
        swap_edges(torus := zoo.mesh("periodic_triangles"), abs(torus.gluing(1)).sum(axis=0).argmax())
