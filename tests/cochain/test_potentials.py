import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import cochain
import complexes
from cochain import Cochain, d, potential
from cochain.potentials import NotClosedError, NotExactError
from cochain.potentials.recovery import cohomology_decomposition, recover, walk
from complexes import Error, Tag, catalogue
from complexes.topology.homology.elimination import Elimination
from tests.spaces import FILES, MANIFOLDS, any_complexes, manifold, public, scrambled_complexes, simplicial_complexes

RINGS = ["real", "integer", "rational"]


def random_cochain(K, k, ring="real", zero_on=()):
    rng = np.random.default_rng(k + 1)
    values = rng.standard_normal(K.count(k)) if ring == "real" else rng.integers(-9, 10, K.count(k))
    values[list(zero_on)] = 0
    return Cochain(K, k, values) * (Fraction(2, 7) if ring == "rational" else 1)


def assert_equal(a, b, ring="real"):
    assert abs(a - b).max(initial=0) <= (1e-12 * abs(b).max(initial=0) if ring == "real" else 0)


def assert_recovers(K, ring, tag=None, **options):
    for k in range(1, K.dim + 1):
        fixed = K.closure(tag.dim, tag)[k - 1] if tag else []
        c = d(random_cochain(K, k - 1, ring, fixed))
        a = potential(c, ring=ring, relative_to=tag, **options)
        assert_equal(d(a), c, ring)
        assert not a.values[fixed].any()
        assert a.values.dtype.kind in {"real": "f", "integer": "iO", "rational": "O"}[ring]


def networkx_trees(graph):
    weighted = graph.copy()
    for i, edge in enumerate(weighted.edges(keys=True)):
        weighted.edges[edge]["weight"] = np.sin(1e3 * i)
    root = max(graph)
    return [
        nx.bfs_tree(graph, root),
        nx.dfs_tree(graph, root),
        nx.minimum_spanning_tree(weighted),
        list(nx.bfs_edges(graph, 0)),
    ]


@pytest.mark.parametrize("ring", ["real", "integer"])
@pytest.mark.parametrize("name", FILES)
def test_public_files_in_every_degree(data, name, ring):
    assert_recovers(public(data / name), ring)


@pytest.mark.parametrize("ring", RINGS)
@pytest.mark.parametrize("name", MANIFOLDS)
def test_standard_spaces_in_every_degree(name, ring):
    K = manifold(name)
    assert_recovers(K, ring)
    assert_recovers(K, ring, Tag(K.dim - 1, [0, *K.boundary_cells(K.dim - 1)[::2]]))


@pytest.mark.parametrize("ring", RINGS)
@given(K=simplicial_complexes(), relative=st.booleans())
def test_random_complexes(ring, K, relative):
    assert_recovers(K, ring, Tag(1, np.arange(0, K.counts[1], 5)) if relative else None)


@pytest.mark.parametrize("ring", RINGS)
@given(made=scrambled_complexes())
def test_random_matrices_with_torsion(ring, made):
    assert_recovers(made[0], ring)


def test_a_delaunay_mesh_relative_to_its_boundary():
    points = np.random.default_rng(0).random((2000, 3))
    mesh = complexes.simplicial(Delaunay(points).simplices, points)
    assert_recovers(mesh, "real")
    assert_recovers(mesh, "real", Tag(2, mesh.boundary_cells(2)))


@pytest.mark.parametrize("ring", RINGS)
@pytest.mark.parametrize("name", ["annulus", "narrow torus", "Klein bottle", "slab", "lens space", "4-sphere"])
def test_any_tree_gives_the_same_potential_up_to_gauge(name, ring):
    K = manifold(name)
    for k in sorted({1, 2, K.dim}):
        c, dual = d(random_cochain(K, k - 1, ring)), k == K.dim
        default = potential(c, ring=ring)
        for tree in networkx_trees(K.dual_graph() if dual else K.graph()):
            a, cells = potential(c, tree=tree, ring=ring), complexes.spanning_tree(K, dual=dual, tree=tree).cells
            assert_equal(d(a), c, ring)
            if k == 1:
                assert_equal(a, default, ring)
            elif not dual:
                assert not a.values[cells].any()
            elif K.is_orientable:
                assert not np.delete(a.values, cells).any()


def test_trees_with_a_subcomplex():
    mesh = complexes.grid((3, 3, 2))
    sides = Tag(2, np.union1d(mesh.tags["xmin"], mesh.tags["xmax"]))
    for k in (1, 2, 3):
        fixed = mesh.closure(2, sides)[k - 1]
        c = d(random_cochain(mesh, k - 1, zero_on=fixed))
        for tree in networkx_trees(mesh.dual_graph() if k == 3 else mesh.graph()):
            a = potential(c, tree=tree, relative_to=sides)
            assert_equal(d(a), c)
            assert not a.values[fixed].any()


def test_walk_agrees_with_potential():
    mesh = complexes.grid((4, 3), simplices=True)
    for k in (1, 2):
        c, tree = d(random_cochain(mesh, k - 1)), complexes.spanning_tree(mesh, dual=k == 2)
        assert walk(mesh, tree, c.values) == pytest.approx(potential(c, tree=tree).values)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e3, 1e6)])
def test_a_stream_function(scale, shift):
    mesh = complexes.grid((6, 5), bounds=(shift, shift + scale), simplices=True)
    psi = potential(cochain.flux(mesh, lambda x, y: ((x - shift) / scale**2, -(y - shift) / scale**2)))
    x, y = ((mesh.points - shift) / scale).T
    assert psi.proxy == "flux"
    assert psi.values == pytest.approx(x * y, abs=1e-11)


def test_complex_values_and_huge_integers():
    K = manifold("Klein bottle")
    for k in (1, 2):
        c = d(random_cochain(K, k - 1) * (1 + 2j) + random_cochain(K, k - 1, "integer"))
        assert_equal(d(potential(c)), c)
        for factor in (2**55, 10**40):
            c = d(random_cochain(K, k - 1, "integer") * factor)
            assert_equal(d(potential(c, ring="integer")), c, "integer")
    steps = Cochain(complexes.grid(8), 1, 2**62)
    assert potential(steps, ring="integer").values[-1] == 2**65
    assert potential(steps.with_values(0.25), ring="rational").values[3] == Fraction(3, 4)
    assert potential(steps.with_values(3.0), ring="integer").values[3] == 9


def test_one_elimination_serves_every_call(monkeypatch):
    mesh = complexes.grid((3, 3, 3), periodic=[True, False, False])
    mesh.betti(), mesh.betti(relative_to="ymin")
    monkeypatch.delattr(Elimination, "of")
    moved = mesh.with_points(2 * mesh.cover.points)
    assert_recovers(moved, "real")
    assert_recovers(moved, "integer", mesh.tags["ymin"])


@pytest.mark.parametrize("name", ["Klein bottle", "slab", "lens space"])
def test_recover_is_linear_and_checks_nothing(name):
    K = manifold(name)
    for k in range(1, K.dim + 1):
        u, v = np.random.default_rng(0).standard_normal((2, K.counts[k]))
        a, b, both = (recover(K, k, w, "boundary") for w in (u, 1e-20 * v, u + 2 * v))
        assert both == pytest.approx(a + 2e20 * b)
        assert not a[K.boundary_cells(k - 1)].any()
        c = d(random_cochain(K, k - 1))
        assert_equal(d(Cochain(K, k - 1, recover(K, k, c.values))), c)


@pytest.mark.parametrize("ring", RINGS)
@given(K=any_complexes(), relative=st.booleans())
def test_decomposition_finds_the_coefficients(ring, K, relative):
    tag = Tag(0, [0]) if relative else None
    for k in range(K.dim + 1):
        C = K.cohomology(k, relative_to=tag)
        weights = [*range(2, C.rank + 2), *(order - 1 for order in C.torsion)]
        parts = [w * Cochain(K, k, g) for w, g in zip(weights, C.generators, strict=True)]
        c = sum(parts, d(random_cochain(K, k - 1, ring, [0] * (relative and k == 1))))
        split = cohomology_decomposition(c, ring=ring, relative_to=tag)
        counted = len(parts) if ring == "integer" else C.rank
        assert [*split.periods, *split.residues] == pytest.approx(weights[:counted])
        assert split.remainder.values == pytest.approx(sum(parts[:counted], c * 0).values, abs=1e-9)
        assert_equal(d(split.potential) + split.remainder, c, ring)


def test_decomposition_of_a_vortex():
    ring = catalogue.annulus()
    x, y = ring.points.T
    turns = np.angle((x + 1j * y)[ring.edges[:, 1]] / (x + 1j * y)[ring.edges[:, 0]])
    c = Cochain(ring, 1, turns * (1 + 1j))
    split = cohomology_decomposition(c, tree=nx.dfs_tree(ring.graph(), 0))
    assert abs(split.periods) == pytest.approx([2 * np.pi * 2**0.5])
    assert_equal(d(split.potential) + split.remainder, c)


def test_not_closed_names_the_worst_cell():
    mesh = complexes.grid((4, 4))
    c = potential(Cochain(mesh, 2, np.eye(16)[5] * -3 + np.eye(16)[9]))
    for call in (potential, cohomology_decomposition):
        with pytest.raises(NotClosedError, match=r"its d is -3 on 2-cell 5 at \(0.375, 0.375\)") as caught:
            call(c)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.cell, error.value) == (5, -3)
    with pytest.raises(NotClosedError, match="its d is -3/7 on 2-cell 5"):
        potential(c.with_values(c.values.astype(int)) * Fraction(1, 7), ring="rational")
    with pytest.raises(NotClosedError):
        potential(c * 1e-200)


@pytest.mark.parametrize("ring", RINGS)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_not_exact_gives_the_periods(k, ring):
    K = manifold("3-torus")
    c = d(random_cochain(K, k - 1, ring)) + 5 * Cochain(K, k, K.cohomology(k).generators[-1])
    with pytest.raises(NotExactError, match="closed but not exact") as caught:
        potential(c, ring=ring)
    assert caught.value.periods.tolist() == pytest.approx([c(z) for z in K.homology(k).generators])
    assert caught.value.periods[-1] == pytest.approx(5)


def test_torsion_blocks_an_integer_potential():
    K = catalogue.lens_space(7, 3)
    c = 3 * Cochain(K, 2, K.cohomology(2).generators[0]) + d(random_cochain(K, 1, "integer"))
    with pytest.raises(NotExactError, match="no period, but torsion leaves the residues 3 mod 7") as caught:
        potential(c, ring="integer")
    assert (caught.value.residues, caught.value.torsion, len(caught.value.periods)) == ((3,), (7,), 0)
    a = potential(c, ring="rational")
    assert_equal(d(a), c, "rational")
    assert max(value.denominator for value in a.values) == 7
    assert_equal(d(potential(7 * c, ring="integer")), 7 * c, "integer")


def test_obstructions_relative_to_a_subcomplex():
    mesh = complexes.grid((3, 3))
    slope = d(Cochain(mesh, 0, mesh.points[:, 0]))
    assert potential(slope, relative_to="xmax").values == pytest.approx(mesh.points[:, 0] - 1)
    with pytest.raises(NotExactError, match=r"periods .* are -?1\."):
        potential(slope, relative_to=["xmin", "xmax"])
    with pytest.raises(Error, match=r"no potential vanishes on the subcomplex.*0.333333 on 1-cell"):
        potential(slope, relative_to="ymin")
    with pytest.raises(NotExactError):
        potential(Cochain(mesh, 2, 1), relative_to="boundary")


def test_rtol_bounds_the_misfit():
    mesh = complexes.grid((30, 30))
    c = cochain.integrate(mesh, 1, lambda x, y: (1 - 1e-6 * y, 1))
    with pytest.raises(NotClosedError, match="raise rtol"):
        potential(c)
    with pytest.raises(Error, match="adds up to a misfit"):
        potential(c, rtol=1e-7)
    assert abs(d(potential(c, rtol=1e-4)) - c).max() < 1e-4 * abs(c).max()


SQUARE = Cochain(complexes.grid((1, 1)), 1, 0)


@pytest.mark.parametrize(
    ("c", "options", "message"),
    [
        (SQUARE, {"tree": [(0, 1), (0, 2)]}, "does not span the graph: it does not reach node 3"),
        (SQUARE, {"tree": SQUARE.complex.graph()}, "closes a cycle"),
        (SQUARE, {"tree": [(0, 3), (0, 1), (0, 2)]}, r"\(0, 3\) is not an edge"),
        (SQUARE, {"tree": "bfs"}, "must be a networkx graph"),
        (SQUARE, {"tree": complexes.spanning_tree(SQUARE.complex, dual=True)}, "has no part"),
        (d(SQUARE), {"tree": []}, "does not span the dual graph"),
        (Cochain(complexes.simplicial([range(5)]), 3, 0), {"tree": [(0, 1)]}, "has no part"),
        (SQUARE, {"ring": "float"}, "ring must be one of"),
        (SQUARE, {"rtol": np.nan}, "rtol must be"),
        (SQUARE, {"relative_to": "left"}, "unknown tag"),
        (SQUARE.with_values([1, 1, 0.5, 1]), {"ring": "integer"}, "1-cell 2 has 0.5"),
        (SQUARE * 1j, {"ring": "rational"}, "complex values"),
        (Cochain(SQUARE.complex, 0, 1), {}, "no cells of degree -1"),
        (np.ones(4), {}, "needs a Cochain"),
        (Cochain(complexes.grid(4), 1, 1e308), {}, "overflows"),
    ],
)
def test_bad_input(c, options, message):
    with pytest.raises(Error, match=message):
        potential(c, **options)
