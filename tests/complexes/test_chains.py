from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cochain
import complexes
from cochain import Cochain, d
from complexes import Chain, ChainMap, Error, Tag, catalogue
from tests.spaces import any_complexes


@given(any_complexes(), st.sampled_from([1, 2**58, Fraction(1, 3)]))
def test_stokes_theorem_is_exact(K, scale):
    rng = np.random.default_rng(0)
    for k in range(K.dim):
        c = Cochain(K, k, rng.integers(-9, 9, K.counts[k])) * scale
        z = Chain(K, k + 1, rng.integers(-9, 9, K.counts[k + 1])) * scale
        by_hand = c.values.astype(object) @ K.boundary(k + 1).toarray().astype(object) @ z.values.astype(object)
        assert d(c)(z) == c @ z.boundary() == c.values @ z.boundary() == by_hand
        assert not z.boundary().boundary().values.any()


def test_arithmetic():
    K = complexes.grid(3)
    a, b = Chain(K, 1, {0: 2, 2: -1}), Chain(K, 1, 1)
    assert np.asarray(np.int64(2) * a - b + sum([b, -a])).tolist() == [2, 0, -1]
    assert (a.cells.tolist(), len(a), a[2], repr(a)) == ([0, 2], 3, -1, "Chain(degree=1, {0: 2, 2: -1})")
    assert (b * 2**62 + b * 2**62).values.tolist() == [2**63] * 3
    assert Chain(K, 1, {}) == 0 * a != Chain(K, 0, 0)


def test_a_path_measures_work():
    mesh = complexes.grid((2, 2))
    work = cochain.integrate(mesh, 1, lambda x, y: (-y / 2, x / 2))
    assert work(Chain.from_path(mesh, [0, 3, 4, 1], closed=True)) == pytest.approx(0.25)
    assert Chain.from_path(mesh, [0, 1, 2, 1, 4]).boundary() == Chain(mesh, 0, {4: 1, 0: -1})
    assert Chain.from_path(mesh, [4]) == Chain(mesh, 1, 0)


@pytest.mark.parametrize("simplices", [False, True])
def test_tags_on_the_boundary_face_outward(simplices):
    box = complexes.grid((2, 2, 2), simplices=simplices)
    flux = cochain.flux(box, lambda x, y, z: (x + 1, 0, 0))
    assert [flux(Chain.from_tag(box, t)) for t in ("xmin", "xmax", "boundary")] == pytest.approx([-1, 2, 1])
    ring = catalogue.annulus((4, 2), simplices=simplices)
    area = cochain.integrate(ring, 1, lambda x, y: (0, x))
    assert [area(Chain.from_tag(ring, t)) for t in ("outer", "inner")] == pytest.approx([2, -0.5])


def test_an_inner_tag_is_oriented_as_one_piece():
    ring = catalogue.annulus((6, 2))
    loop = Chain.from_tag(ring, Tag(1, (ring.edges % 3 == 1).all(axis=1)))
    assert (len(loop.cells), len(loop.boundary().cells)) == (6, 0)
    rim = Chain.from_tag(catalogue.moebius_band((5, 1)), "boundary")
    assert (len(rim.cells), len(rim.boundary().cells)) == (10, 0)


def test_chain_maps_push_pull_and_compose():
    mesh = complexes.grid((2, 2))
    rim = complexes.boundary_complex(mesh)
    f = complexes.refine(mesh).chain_map @ rim.chain_map
    flux = cochain.flux(f.target, lambda x, y: (x, y))
    loop = Chain(rim, 1, 1)
    assert f.pullback(flux)(loop) == pytest.approx(flux(f(loop))) == pytest.approx(2)
    assert f.pullback(flux).proxy == "flux"
    assert f.matrix(2).shape == (16, 0)


K = complexes.simplicial(["abc", "bcd"])
IDENTITY = ChainMap(K, K, map(np.eye, K.counts))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Chain(K, 1, [1, 2]), r"shape \(5,\)"),
        (lambda: Chain(K, 3, [1]), "no cells of degree 3"),
        (lambda: Chain(K, 2, [1, np.nan]), "2-cell 1 has nan"),
        (lambda: Chain(K, 2, {2: 1}), "out of range"),
        (lambda: Chain(K, 1, 1) + Chain(K, 2, 1), "same degree"),
        (lambda: Chain.from_path(K, "abda"), "from vertex 'd' to 'a', but no edge"),
        (lambda: Chain.from_path(K, "az"), "no vertex with that label: 'z'"),
        (lambda: Chain.from_path(complexes.grid(2), [0, -1]), "from 0 to 2"),
        (lambda: Chain.from_tag(K, Tag(1, [0, 2, 3])), "0-cell 1 lies in 3"),
        (lambda: Cochain(K, 1, 1)(Chain(K, 2, 1)), "degree 1, but degree 2"),
        (lambda: Cochain(K, 1, 1) @ Chain(complexes.grid(5), 1, 1), "different complex"),
        (lambda: Cochain(K, 1, 1)([1, 1, 1, 1, 1]), "not over a list"),
        (lambda: Cochain(K, 1, 1) * Chain(K, 1, 1), "c @ chain"),
        (lambda: ChainMap(K, K, [np.eye(4), -np.eye(5)]), "no chain map.*1-cell 0"),
        (lambda: ChainMap(K, K, [np.eye(3)]), r"shape \(4, 4\)"),
        (lambda: IDENTITY(Cochain(K, 0, 1)), "use pullback"),
        (lambda: IDENTITY.pullback(Chain(K, 0, 1)), "takes a Cochain"),
        (lambda: IDENTITY @ complexes.refine(K).chain_map, "do not compose"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(Error, match=message):
        call()
