import itertools
import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from sympy.matrices.normalforms import invariant_factors

import cochain
import complexes
from complexes import Chain, ChainComplex, Error, Tag, catalogue
from tests.spaces import (
    FILES,
    MANIFOLDS,
    any_complexes,
    field_rank,
    homology_text,
    manifold,
    public,
    scrambled_complexes,
    simplicial_complexes,
)


def factors(matrix):
    """The invariant factors above 1, by sympy."""
    found = invariant_factors(sympy.Matrix(matrix), domain=sympy.ZZ) if np.size(matrix) else ()
    return tuple(abs(int(n)) for n in found if abs(n) > 1)


def exact(matrix):
    return matrix.toarray().astype(object)


@pytest.mark.parametrize("name", FILES)
def test_public_files_have_their_known_homology(data, name):
    K = public(data / name)
    assert homology_text(K) == FILES[name]
    assert sum((-1) ** k * b for k, b in enumerate(K.betti())) == K.euler_characteristic


@pytest.mark.parametrize("name", MANIFOLDS)
def test_standard_spaces(name):
    assert homology_text(manifold(name)) == MANIFOLDS[name][1]


@pytest.mark.parametrize("name", MANIFOLDS)
def test_lefschetz_duality(name):
    K = manifold(name)
    modulus = None if K.is_orientable else 2
    for k in range(K.dim + 1):
        assert K.cohomology(k, relative_to="boundary", modulus=modulus) == K.homology(K.dim - k, modulus=modulus)


@given(scrambled_complexes())
def test_hidden_groups_are_found(made):
    K, ranks, orders = made
    assert K.betti() == tuple(ranks)
    for k in range(4):
        assert K.homology(k).torsion == K.cohomology(k + 1).torsion == factors(np.diag(orders[k]))


@given(any_complexes(), st.sampled_from([None, 2, 3, 5]), st.booleans())
def test_generators_are_dual_bases(K, p, relative):
    tag = Tag(1, np.arange(0, K.counts[1], 4)) if relative else None
    kept = [np.setdiff1d(np.arange(n), K.closure(1, tag)[k] if relative else []) for k, n in enumerate(K.counts)]
    b = [exact(K.boundary(k))[np.ix_([*kept, []][k - 1], [*kept, []][k])] for k in range(K.dim + 2)]
    for k in range(K.dim + 1):
        H, C = K.homology(k, relative_to=tag, modulus=p), K.cohomology(k, relative_to=tag, modulus=p)
        assert H.rank == C.rank == len(kept[k]) - field_rank(b[k], p) - field_rank(b[k + 1], p)
        cycles, cocycles = (
            np.array([np.asarray(g) for g in G.generators], object).reshape(-1, K.counts[k]) for G in (H, C)
        )
        assert not np.delete(cycles, kept[k], axis=1).any()
        assert not np.delete(cocycles, kept[k], axis=1).any()
        cycles, cocycles = cycles[:, kept[k]], cocycles[:, kept[k]]
        for zero in (
            b[k] @ cycles.T,
            cocycles @ b[k + 1],
            cocycles[: H.rank] @ cycles[: H.rank].T - np.eye(H.rank, dtype=int),
        ):
            assert not (zero % p if p else zero).any()


@given(scrambled_complexes())
def test_torsion_generators_have_their_orders(made):
    K = made[0]
    for k in range(4):
        for G, images in ((K.homology(k), K.boundary(k + 1)), (K.cohomology(k), K.coboundary(k - 1))):
            for order, g in zip(G.torsion, G.generators[G.rank :], strict=True):
                # Dividing by an element of finite order divides the size of the torsion by that order.
                joined = np.column_stack([exact(images), np.asarray(g)])
                assert field_rank(joined) == field_rank(exact(images))
                assert math.prod(factors(joined)) * order == math.prod(G.torsion)
            every = np.column_stack([exact(images), *map(np.asarray, G.generators)])
            assert factors(every) == ()


@given(st.integers(0, 10**6))
def test_smith_form_agrees_with_sympy(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-6, 7, rng.integers(1, 8, 2)) * rng.choice([1, 2, 6])
    assert ChainComplex([matrix]).homology(0).torsion == factors(matrix)


@given(simplicial_complexes(), st.permutations(range(8)))
def test_renumbering_changes_nothing(K, new):
    simplices = [[new[v] for v in simplex] for k in range(K.dim + 1) for simplex in K.simplices(k)[::-1]]
    assert homology_text(complexes.simplicial(simplices)) == homology_text(K)


FACTORS = [
    catalogue.projective_plane,
    lambda: catalogue.klein_bottle((3, 3)),
    lambda: catalogue.lens_space(4),
    lambda: catalogue.lens_space(6, minimal=True),
    lambda: catalogue.lens_space(9, 2, minimal=True),
]


@pytest.mark.parametrize(("first", "second"), list(itertools.combinations_with_replacement(FACTORS, 2)))
def test_kuenneth_formula(first, second):
    K, L = first(), second()
    P = complexes.product(K, L)
    for k in range(P.dim + 1):
        rank, orders = 0, []
        for i in range(k + 1):
            A, B = K.homology(i), L.homology(k - i)
            rank += A.rank * B.rank
            orders += [*A.torsion * B.rank, *B.torsion * A.rank]
            orders += [math.gcd(a, b) for a in A.torsion for b in B.torsion + L.homology(k - i - 1).torsion]
        assert (P.homology(k).rank, P.homology(k).torsion) == (rank, factors(np.diag(orders)))


def test_coefficients_modulo_a_prime(data):
    assert public(data / "triangulations/RP4.txt").betti(modulus=2) == (1, 1, 1, 1, 1)
    assert public(data / "triangulations/RP4.txt").betti(modulus=3) == (1, 0, 0, 0, 0)
    assert homology_text(catalogue.klein_bottle(), modulus=2) == "Z/2, (Z/2)^2, Z/2"
    assert catalogue.lens_space(2**61 - 1, minimal=True).betti(modulus=2**61 - 1) == (1, 1, 1, 1)


@pytest.mark.parametrize("unit_pivots", [True, False])
def test_nothing_overflows(unit_pivots):
    # Each vertex is ten times the next, and seven times the first is zero.
    n = 60
    matrix = np.eye(n, dtype=int) - 10 * np.eye(n, k=1, dtype=int)
    matrix[0, 0] = 7
    matrix = np.roll(matrix, 1, axis=1) if unit_pivots else matrix.T
    K = ChainComplex([matrix])
    assert K.homology(0).torsion == (7,)
    matrix = np.eye(n, dtype=int) - 10 * np.roll(np.eye(n, dtype=int), 1, axis=1)
    K = ChainComplex([matrix if unit_pivots else matrix.T])
    assert K.homology(0).torsion == K.cohomology(1).torsion == (10**n - 1,)


def test_generators_beyond_64_bits():
    matrix = np.eye(40, 41, dtype=int) - 10 * np.eye(40, 41, k=1, dtype=int)
    powers = [10**i for i in range(40, -1, -1)]
    assert abs(ChainComplex([matrix]).homology(1).generator(0).values).tolist() == powers
    assert abs(ChainComplex([matrix.T]).cohomology(0).generator(0)).tolist() == powers


def test_every_way_to_name_a_subcomplex():
    mesh = complexes.grid((3, 3))
    sides = ["xmin", "xmax"]
    part = complexes.subcomplex(mesh, sides)
    nested = complexes.subcomplex(complexes.boundary_complex(mesh), sides)
    for name in (sides, tuple(sides), [mesh.tags["xmin"], "xmax"], part, nested):
        assert mesh.betti(relative_to=name) == (0, 1, 0)
    assert mesh.betti(relative_to="xmin") == (0, 0, 0)
    assert mesh.betti(relative_to=(0, [0, 5, 15])) == (0, 2, 0)
    assert mesh.betti(relative_to="boundary") == mesh.betti(relative_to=complexes.boundary_complex(mesh)) == (0, 0, 1)
    assert mesh.betti(relative_to=[]) == (1, 0, 0)
    assert mesh.with_tags({"boundary": mesh.tags["xmin"]}).betti(relative_to="boundary") == (0, 0, 0)
    K = complexes.simplicial(["abc", "bcd"])
    assert K.betti(relative_to=complexes.simplicial(["ab", "cd"])) == (0, 1, 0)


def test_a_relative_generator_joins_the_two_sides():
    ring = catalogue.annulus()
    (path,) = ring.homology(1, relative_to="boundary").generators
    radii = np.linalg.norm(ring.points[path.boundary().cells], axis=1)
    assert sorted(radii) == pytest.approx([0.5, 1])


def test_many_generators():
    image = np.ones((201, 201), bool)
    image[1::2, 1::2] = False
    H = complexes.voxels(image).homology(1)
    assert str(H) == "Z^10000"
    assert H.generator(-1).boundary() == Chain(H.generator(0).complex, 0, 0)
    twisted = ChainComplex([sp.diags_array([2, 3] * 200, dtype=int)])
    assert str(twisted.homology(0)) == "(Z/6)^200"


def test_empty_complexes_and_degrees_past_the_ends():
    assert ChainComplex([]).betti() == (0,)
    assert ChainComplex([], vertex_count=3).betti() == (3,)
    assert ChainComplex([np.zeros((0, 2))]).betti() == (0, 2)
    K = catalogue.sphere()
    assert [str(G(k)) for G in (K.homology, K.cohomology) for k in (-1, 3)] == ["0"] * 4
    assert K.homology(3).generators == ()


def test_groups_and_operations_survive_pickling():
    fine = complexes.refine(catalogue.klein_bottle((3, 3)))
    copy, H = pickle.loads(pickle.dumps((fine, fine.homology(1))))
    assert H.generators == fine.homology(1).generators
    assert (copy.chain_map.matrix(1) != fine.chain_map.matrix(1)).nnz == 0


def test_a_huge_core_is_refused_until_the_limit_is_raised():
    matrix = np.random.default_rng(0).integers(2, 9, (30, 30))
    K = ChainComplex([matrix])
    with pytest.raises(Error, match="30 x 30 and has more than max_core=100 entries"):
        K.betti(max_core=100)
    with pytest.raises(Error, match="operations that max_core=900 allows"):
        K.betti(max_core=900)
    assert math.prod(K.homology(0).torsion) == abs(sympy.Matrix(matrix).to_DM().det())
    with pytest.raises(Error, match="Raise max_core"):
        ChainComplex([np.full((800, 800), 2)]).betti()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modulus": 6}, "must be a prime"),
        ({"modulus": 1}, "at least 2"),
        ({"modulus": 2.0}, "must be an integer"),
        ({"relative_to": "inlet"}, "unknown tag 'inlet'.*xmin"),
        ({"relative_to": Tag(1, [99])}, "1-cell 99, out of range"),
        ({"relative_to": [0, 1, 2]}, "does not say which cells"),
        ({"relative_to": complexes.grid((1, 1))}, "not a subcomplex"),
        ({"relative_to": complexes.simplicial([[0, 8]])}, r"no cell on the vertices \[0, 8\]"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(Error, match=message):
        complexes.grid((2, 2)).homology(1, **options)


def test_bad_requests(monkeypatch):
    with pytest.raises(Error, match="must hold integers"):
        ChainComplex([[[0.5]]])
    with pytest.raises(Error, match="max_faces"):
        complexes.simplicial([range(60)])
    H = catalogue.torus().homology(1)
    with pytest.raises(Error, match="no generator 2"):
        H.generator(2)
    monkeypatch.setenv("COCHAIN_MEMORY_GB", "1e-6")
    with pytest.raises(Error, match="take them singly"):
        _ = H.generators


def test_a_porous_solid_leaves_a_small_core():
    image = np.random.default_rng(0).random((24, 24, 24)) < 0.6
    K = complexes.voxels(image)
    # Closed cubes touch at corners. By Alexander duality, cavities are the bounded parts of the rest.
    parts, cavities = ndimage.label(image, np.ones((3, 3, 3)))[1], ndimage.label(~np.pad(image, 1))[1] - 1
    assert K.betti(max_core=1000) == (parts, parts + cavities - K.euler_characteristic, cavities, 0)
    a = np.random.default_rng(1).integers(-9, 9, K.counts[1])
    c = cochain.d(cochain.Cochain(K, 1, a))
    assert np.array_equal(cochain.d(cochain.potential(c, ring="integer")).values, c.values)


def test_a_core_with_a_long_thin_pivot_is_cheap():
    K = ChainComplex([np.zeros((1, 3000), int), np.tile([2, 4], (3000, 1))])
    assert str(K.homology(1, max_core=10_000)) == "Z^2999 + Z/2"
