"""Complexes modulo p, classes, induced maps, joins, short loops, and cells named by their vertices."""

import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import cochain
import complexes
from cochain import Cochain, d
from complexes import Chain, ChainComplex, ChainMap, Error, catalogue

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])


def steane():
    return ChainComplex([HAMMING, HAMMING.T], modulus=2)


def groups(K):
    return [str(K.homology(k)) for k in range(K.dim + 1)]


def test_the_steane_code(tmp_path):
    K = steane()
    assert K.betti() == (0, 1, 0)
    (logical,) = K.homology(1).generators
    dual = Cochain(K, 1, K.cohomology(1).generator(0))
    assert dual(logical) == 1
    assert not logical.boundary().values.any()
    assert complexes.product(K, K).betti() == (0, 0, 1, 0, 0)
    with pytest.raises(cochain.NotExactError):
        cochain.potential(dual)
    with pytest.raises(cochain.NotClosedError):
        cochain.potential(Cochain(K, 1, {0: 1}))

    cochain.save(tmp_path / "code.cplx", {"x": dual, "z": logical})
    loaded = cochain.load(tmp_path / "code.cplx")
    assert loaded["z"] == logical
    assert loaded["x"].complex.modulus == pickle.loads(pickle.dumps(K)).modulus == 2


@pytest.mark.parametrize("p", [2, 3, 2**31 - 1])
@pytest.mark.parametrize("relative_to", [None, (1, [0, 5])])
def test_a_complex_modulo_p_has_the_homology_of_the_integer_one(p, relative_to):
    whole = complexes.product(catalogue.lens_space(6, minimal=True), catalogue.projective_plane())
    random = np.random.default_rng(0)
    # Scaling the cells by units leaves ∂∂ = 0 only modulo p.
    units = [random.integers(1, p, n).astype(object) for n in whole.counts]
    inverses = [np.array([pow(u, -1, p) for u in level], object) for level in units]
    matrices = [inverses[k - 1][:, None] * whole.boundary(k).toarray() * units[k] % p for k in range(1, whole.dim + 1)]
    K = ChainComplex(matrices, modulus=p)
    if relative_to:
        relative_to = complexes.subcomplex(K, relative_to)
        whole = ChainComplex([whole.boundary(k) for k in range(1, 6)])
        assert K.betti(relative_to=relative_to) == whole.betti(modulus=p, relative_to=(1, [0, 5]))
    else:
        assert K.betti() == whole.betti(modulus=p)

    for k in range(1, K.dim + 1):
        group = K.cohomology(k, relative_to=relative_to)
        periods = random.integers(0, p, group.rank).tolist()
        exact = d(Cochain(K, k - 1, random.integers(0, p, K.counts[k - 1]) * (k > 2 or not relative_to)))
        closed = (
            exact + sum(n * Cochain(K, k, g) for n, g in zip(periods, group.generators, strict=True))
            if periods
            else exact
        )
        parts = cochain.cohomology_decomposition(closed, relative_to=relative_to)
        assert parts.periods.tolist() == list(group.class_of(closed)) == periods
        assert [closed(z) for z in K.homology(k, relative_to=relative_to).generators] == periods
        assert np.array_equal(d(cochain.potential(exact, relative_to=relative_to)), exact)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ChainComplex([HAMMING, HAMMING.T], modulus=3), "∂∂"),
        (lambda: ChainComplex([HAMMING], modulus=4), "prime"),
        (lambda: steane().homology(1, modulus=3), "has the modulus 2"),
        (lambda: Cochain(steane(), 1, 0.5), "integers"),
        (lambda: cochain.hodge_decomposition(Cochain(steane(), 1, 1)), "has the modulus 2"),
        (lambda: complexes.grid((2, 2)).homology(1).class_of([1] + [0] * 11), "not closed"),
        (lambda: ChainMap.from_vertices(complexes.grid(1), complexes.grid(2), [0, 2]), "not those of a cell"),
        (lambda: complexes.cone(ChainComplex([[[2]]])), "add up"),
        (lambda: complexes.link(complexes.grid(2), [0, 2]), "no cell"),
        (lambda: complexes.shortest_loops(complexes.grid(2), lengths=0), "positive"),
        (lambda: Cochain(complexes.simplicial(["ab"]), 1, {"ab": 1, "ba": 1}), "disagree"),
        (lambda: Cochain(complexes.simplicial(["ab", "bc"]), 1, {"ac": 1}), "no 1-cell"),
        (lambda: Cochain(complexes.polygonal(["abcd"]), 2, {"acbd": 1}), "no orientation"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(Error, match=message):
        call()


@pytest.mark.parametrize("modulus", [None, 2])
def test_classes_with_torsion(modulus):
    K = complexes.product(catalogue.klein_bottle((3, 3)), catalogue.lens_space(4, minimal=True))
    random = np.random.default_rng(0)
    for k in range(1, K.dim):
        for group, exact in [
            (K.homology(k, modulus=modulus), K.boundary(k + 1)),
            (K.cohomology(k, modulus=modulus), K.coboundary(k - 1)),
        ]:
            weights = random.integers(-9, 9, len(group.generators))
            cycle = weights @ np.array(group.generators) + exact @ random.integers(-9, 9, exact.shape[1])
            orders = (modulus,) * group.rank + group.torsion
            assert group.class_of(cycle) == tuple(w % n if n else w for w, n in zip(weights, orders, strict=True))


def test_a_path_between_electrodes_has_a_relative_class():
    K = complexes.grid(3)
    assert K.homology(1, relative_to="boundary").class_of(Chain(K, 1, 2)) in [(2,), (-2,)]


@pytest.mark.parametrize("simplices", [False, True])
def test_induced_maps(simplices):
    torus = complexes.grid((4, 4), periodic=True, simplices=simplices)
    swap = ChainMap.from_vertices(torus, torus, np.arange(16).reshape(4, 4).T.ravel())
    assert [np.trace(swap.on_homology(k)) for k in range(3)] == [1, 0, -1]
    flatten = ChainMap.from_vertices(torus, complexes.grid(4, periodic=True), lambda v: v // 4)
    assert np.gcd.reduce(flatten.on_homology(1).ravel()) == 1
    assert flatten.on_homology(2).shape == (0, 1)
    assert np.array_equal((flatten @ swap).on_homology(1), flatten.on_homology(1) @ swap.on_homology(1))


def test_joins_cones_and_suspensions():
    plane = catalogue.projective_plane()
    assert groups(complexes.join(plane, plane)) == ["Z", "0", "0", "Z/2", "Z/2", "0"]
    assert groups(complexes.suspension(catalogue.klein_bottle(minimal=True))) == ["Z", "0", "Z + Z/2", "0"]
    assert groups(complexes.cone(catalogue.torus((3, 3)))) == ["Z", "0", "0", "0"]
    assert complexes.suspension(complexes.boundary_complex(complexes.grid((1, 1, 1)))).is_manifold
    joined = complexes.join(complexes.simplicial(["ab"]), complexes.simplicial(["cd"]))
    assert joined.is_simplicial
    assert Chain(joined, 3, {"abcd": 1}) == Chain(joined, 3, 1)
    assert complexes.cone(complexes.cone(joined)).labels[-2:] == ("apex", "apex'")


def test_links():
    assert complexes.link(complexes.grid((2, 2, 2)), [13]).counts == (6, 12, 8)
    plane = catalogue.projective_plane()
    K = complexes.suspension(plane)
    assert groups(complexes.link(K, [K.labels[-1]])) == groups(plane)
    rim = complexes.link(complexes.simplicial(["abcd", "abde", "abec"]), "ba")
    assert (rim.labels, rim.betti(), sorted(map(sorted, rim.edges.tolist()))) == (
        tuple("cde"),
        (1, 1),
        [[0, 1], [0, 2], [1, 2]],
    )


def test_the_cone_of_an_inclusion_has_the_relative_homology():
    band = catalogue.moebius_band()
    inclusion = complexes.boundary_complex(band).chain_map
    assert abs(inclusion.on_homology(1)).tolist() == [[2]]
    assert groups(complexes.mapping_cone(inclusion)) == ["0", "Z/2", "0"]


@pytest.mark.parametrize("seed", range(3))
def test_shortest_loops_of_a_graph_are_its_minimum_cycle_basis(seed):
    graph = nx.gnm_random_graph(12, 22, seed=seed)
    lengths = np.random.default_rng(seed).uniform(1, 5, 22)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, lengths, strict=True)), "weight")
    wanted = sum(nx.path_weight(graph, [*c, c[0]], "weight") for c in nx.minimum_cycle_basis(graph, "weight"))
    loops = complexes.shortest_loops(complexes.from_graph(graph), lengths=lengths, modulus=2)
    assert sum(abs(loop.values) @ lengths for loop in loops) == pytest.approx(wanted)


def test_shortest_loops_of_a_torus_and_a_band():
    torus = catalogue.torus((12, 8), radii=(2, 1))
    loops = complexes.shortest_loops(torus)
    lengths = [abs(loop.values) @ torus.measures(1) for loop in loops]
    assert lengths == pytest.approx([16 * np.sin(np.pi / 8), 24 * np.sin(np.pi / 12)])
    assert abs(np.linalg.det([torus.homology(1).class_of(loop) for loop in loops])) == pytest.approx(1)

    band = catalogue.moebius_band()
    lengths = np.ones(band.counts[1])
    lengths[band.boundary_cells(1)] = 1e-3
    (loop,) = complexes.shortest_loops(band, lengths=lengths)
    assert band.homology(1).class_of(loop) in [(1,), (-1,)]


def test_cells_by_their_vertices():
    K = complexes.simplicial(["abc", "cd"])
    assert Cochain(K, 1, {("b", "a"): 2, ("c", "d"): Fraction(1, 3)})(Chain.from_path(K, "abcd")) == Fraction(-5, 3)
    assert Cochain(K, 2, {"bca": 1}).values == -Cochain(K, 2, {"bac": 1}).values
    assert Cochain(complexes.simplicial([[5, 7]]), 0, {7: 1}).values.tolist() == [0, 1]
    square = complexes.polygonal(["abcd"])
    assert Chain(square, 2, {"cbad": 1}).boundary() == Chain.from_path(square, "adcba")
