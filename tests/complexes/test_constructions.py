"""Complexes from graphs, images and named cells, and the catalogue."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import complexes
from complexes import CellBuilder, Chain, Error, catalogue
from tests.spaces import homology_text


@given(st.integers(0, 1000), st.floats(0, 0.8), st.sampled_from([None, 0, 1, 2]))
def test_cliques_agree_with_networkx(seed, density, max_dim):
    graph = nx.relabel_nodes(nx.gnp_random_graph(12, density, seed), lambda n: f"n{n}")
    K = complexes.clique_complex(graph, max_dim=max_dim)
    found = [frozenset(K.labels[v] for v in simplex) for k in range(K.dim + 1) for simplex in K.simplices(k)]
    expected = [frozenset(c) for c in nx.enumerate_all_cliques(graph) if max_dim is None or len(c) <= max_dim + 1]
    assert (len(found), set(found)) == (len(expected), set(expected))


def test_cliques_ignore_directions_loops_and_repeats():
    assert complexes.clique_complex(nx.MultiDiGraph([(0, 1), (1, 0), (1, 1), (2, 1), (0, 2)])).counts == (3, 3, 1)
    assert complexes.clique_complex(nx.Graph()).counts == (0,)


def test_too_many_cliques_are_refused():
    with pytest.raises(Error, match=r"clique of 60 nodes.*max_cells=20000000"):
        complexes.clique_complex(nx.complete_graph(60))
    assert complexes.clique_complex(nx.complete_graph(60), max_dim=2).counts[2] == math.comb(60, 3)
    with pytest.raises(Error, match="a sample shows"):
        complexes.clique_complex(nx.complete_multipartite_graph(*[3] * 15))
    cross_polytope = nx.complete_multipartite_graph(*[2] * 6)
    with pytest.raises(Error, match="max_cells=727"):
        complexes.clique_complex(cross_polytope, max_cells=727)
    assert complexes.clique_complex(cross_polytope, max_cells=3**6 - 1).betti() == (1, 0, 0, 0, 0, 1)


def test_a_cycle_basis_fills_a_graph():
    graph = nx.grid_2d_graph(4, 3)
    assert complexes.from_graph(graph).betti() == (1, 6)
    K = complexes.from_graph(graph, cycles=nx.cycle_basis(graph))
    assert (K.betti(), K.is_regular, K.labels) == ((1, 0, 0), True, tuple(graph))
    K = complexes.from_graph(graph, cycles=[nx.find_cycle(graph)])
    assert Chain(K, 2, 1).boundary() == Chain.from_path(K, [e[0] for e in nx.find_cycle(graph)], closed=True)


def test_loops_parallel_edges_and_directions():
    graph = nx.MultiDiGraph([("u", "v"), ("u", "v"), ("v", "v")])
    K = complexes.from_graph(graph, cycles=[[("u", "v", 1), ("v", "u", 0)], [("v", "v", 0)] * 3])
    assert K.boundary(2).toarray().tolist() == [[-1, 0], [1, 0], [0, 3]]
    assert (homology_text(K), K.is_regular, K.edges.tolist()) == ("Z, Z/3, 0", False, [[0, 1], [0, 1], [1, 1]])
    assert [level.tolist() for level in K.closure(2, [1])] == [[1], [2], [1]]
    graph = nx.DiGraph([(0, 1), (1, 2), (0, 2)])
    assert complexes.from_graph(graph, cycles=[nx.find_cycle(graph, orientation="ignore")]).betti() == (1, 0, 0)


@given(st.integers(0, 1000), st.floats(0.2, 0.9))
def test_voxels_agree_with_labelling(seed, density):
    image = np.random.default_rng(seed).random((7, 6, 8)) < density
    mesh = complexes.voxels(image, spacing=(1, 2, 3), origin=-1)
    # By Alexander duality the cavities are the bounded pieces of the background.
    assert mesh.betti()[::2] == (ndimage.label(image, np.ones((3, 3, 3)))[1], ndimage.label(~np.pad(image, 1))[1] - 1)
    assert mesh.centroids(3) == pytest.approx((np.argwhere(image) + 0.5) * (1, 2, 3) - 1)
    assert len(mesh.tags.get("zmin", ())) == image[:, :, 0].sum()


def test_periodic_voxels():
    rods = np.zeros((3, 4, 4), bool)
    rods[:, 0, 0] = rods[:, 3, 3] = True
    assert complexes.voxels(rods).betti() == (2, 0, 0, 0)
    assert complexes.voxels(rods, periodic=True).betti() == (1, 1, 0, 0)


def test_attached_cells():
    cells = CellBuilder().vertex("p", "q").edge("a", "p", "q").edge("b", "p", "q")
    K = cells.cell("north", "a -b").cell("south", {"a": -1, "b": 1}).build(regular=True)
    assert (K.betti(), K.is_manifold, K.labels) == ((1, 0, 1), True, ("p", "q"))
    assert complexes.refine(K).betti() == complexes.barycentric_subdivision(K).betti() == (1, 0, 1)
    assert cells.cell("ball", [("north", 1), ("south", 1)]).build().betti() == (1, 0, 0, 0)
    dunce_hat = CellBuilder().vertex("v").edge("a", "v", "v").cell("f", "a a -a").build()
    assert homology_text(dunce_hat) == "Z, 0, 0"
    assert Chain.from_tag(dunce_hat, "f").boundary() == Chain.from_tag(dunce_hat, "a")


def test_a_face_that_cancels_is_still_in_the_closure():
    cells = CellBuilder().vertex("u", "v").edge("a", "v", "v").edge("b", "v", "v").edge("c", "u", "v")
    K = cells.cell("T", "a b -a -b").build()
    assert complexes.subcomplex(K, "T").counts == (1, 2, 1)
    assert K.betti(relative_to="a") == (0, 1, 1)
    assert complexes.product(K, complexes.grid(1)).betti(relative_to="xmin") == (0, 0, 0, 0)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (catalogue.sphere, "Z, 0, Z"),
        (lambda **options: catalogue.sphere(0, **options), "Z^2"),
        (lambda **options: catalogue.sphere(1, **options), "Z, Z"),
        (lambda **options: catalogue.sphere(5, **options), "Z, 0, 0, 0, 0, Z"),
        (catalogue.torus, "Z, Z^2, Z"),
        (lambda **options: catalogue.torus((2, 2, 2, 2), **options), "Z, Z^4, Z^6, Z^4, Z"),
        (catalogue.klein_bottle, "Z, Z + Z/2, 0"),
        (catalogue.projective_plane, "Z, Z/2, 0"),
        (lambda **options: catalogue.lens_space(1, 0, **options), "Z, 0, 0, Z"),
        (lambda **options: catalogue.lens_space(12, -5, **options), "Z, Z/12, 0, Z"),
    ],
)
def test_catalogue(make, expected):
    assert homology_text(make()) == homology_text(make(minimal=True)) == expected
    assert make().is_manifold
    assert make(minimal=True).counts == make(minimal=True).betti(modulus=2) or make().dim == 3


@pytest.mark.parametrize(("q", "squares"), [(1, {1, 4}), (2, {2, 3})])
def test_linking_forms_tell_lens_spaces_apart(q, squares):
    # x ∪ dx/5 is ±q times a square modulo 5, for a generator x of the first cohomology modulo 5.
    K = complexes.barycentric_subdivision(catalogue.lens_space(5, q))
    x = K.cohomology(1, modulus=5).generator(0)
    y = K.coboundary(1) @ x // 5
    given, ordered = K.simplices(3), np.sort(K.simplices(3), axis=1)
    signs = K.orientation() * np.round(np.linalg.det(given[:, :, None] == ordered[:, None])).astype(int)
    assert (signs * x[K.find_cells(1, ordered[:, :2])] * y[K.find_cells(2, ordered[:, 1:])]).sum() % 5 in squares


def test_shapes_in_the_catalogue():
    for mesh, volume in (
        (catalogue.sphere(refinements=4), 4 * np.pi / 3),
        (catalogue.torus((80, 60), radii=(3, 1), simplices=True), 6 * np.pi**2),
    ):
        assert (mesh.normals() * mesh.centroids(2)).sum() / 3 == pytest.approx(volume, rel=0.02)
    assert catalogue.annulus((4, 3), radii=(1, 2)).measures(2).sum() == pytest.approx(6)
    mesh = catalogue.l_shape(3)
    assert [mesh.measures(t.dim)[t].sum() for t in mesh.tags.values()] == pytest.approx([2, 6])
    assert mesh.measures(2).sum() == pytest.approx(3)


def segment():
    return CellBuilder().vertex("u", "v").edge("a", "u", "v")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: segment().cell("f", "a"), "cell 'f' does not close.*'u'"),
        (lambda: segment().cell("f", "a -z"), "unknown cell 'z'.*'u', 'v', 'a'"),
        (lambda: segment().cell("f", "a u"), "its face 'u' cannot"),
        (lambda: segment().cell("f", {"a": 0.5}), "must be an integer"),
        (lambda: segment().cell("f", {}), "give its dim"),
        (lambda: segment().cell("b", "u v"), "head minus its tail"),
        (lambda: segment().cell("f", 3), "a boundary is a word"),
        (lambda: segment().vertex("a"), "already a cell named 'a'"),
        (lambda: segment().edge("b", "u", "u").build(regular=True), "1-cell 1"),
        (lambda: complexes.from_graph([(0, 1)]), "networkx graph is needed"),
        (lambda: complexes.from_graph(nx.path_graph(3), cycles=[[0, 1, 2]]), r"step \(2, 0\)"),
        (lambda: complexes.from_graph(nx.path_graph(3), cycles=[[0, 1, 7]]), "holds 7"),
        (lambda: complexes.from_graph(nx.path_graph(3), cycles=[0, 1, 2]), "list of cycles"),
        (lambda: complexes.from_graph(nx.path_graph(3), cycles=[[(0, 1), (1, 2)]]), "does not close"),
        (lambda: complexes.voxels([[0, 255]]), "must be boolean, but holds 255"),
        (lambda: complexes.voxels([[0, 0]]), "at least one true"),
        (lambda: complexes.voxels([[1]], spacing=(1, 1, 1)), "each of the 2 axes"),
        (lambda: complexes.polyhedral([["abc", "abd", "acd"]]), "cell 0 does not close"),
        (lambda: catalogue.lens_space(4, 2), "no common factor"),
        (lambda: catalogue.sphere(60), "minimal=True"),
        (lambda: catalogue.annulus((2, 1)), "at least 3"),
        (lambda: catalogue.annulus(radii=(0, 1)), "positive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(Error, match=message):
        call()


@pytest.mark.parametrize(
    "build",
    [
        lambda: catalogue.sphere(refinements=30),
        lambda: catalogue.sphere(10**12, minimal=True),
        lambda: catalogue.torus((10**6, 10**6), radii=(2, 1)),
        lambda: catalogue.annulus((10**6, 10**6)),
        lambda: catalogue.l_shape(10**6),
        lambda: catalogue.moebius_band((10**6, 10**6)),
    ],
)
def test_a_huge_space_is_refused_at_once(build):
    with pytest.raises(Error, match="COCHAIN_MEMORY_GB"):
        build()
