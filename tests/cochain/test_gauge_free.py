"""Hodge theory on complexes whose Smith form is out of reach, against dense linear algebra."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import eigh, null_space
from scipy.sparse.linalg import lsqr

import cochain
import complexes
from cochain.hodge import projections


def test_hodgerank_on_a_thousand_items():
    K = complexes.clique_complex(nx.fast_gnp_random_graph(1000, 0.06, seed=0), max_dim=2)
    margins = np.random.default_rng(0).normal(size=K.counts[1])
    parts = cochain.hodge_decomposition(cochain.Cochain(K, 1, margins))
    for part, A in [(parts.exact, K.coboundary(0)), (parts.coexact, K.boundary(2))]:
        np.testing.assert_allclose(part, A @ lsqr(A.astype(float), margins, atol=1e-12, btol=1e-12)[0], atol=1e-7)


@pytest.fixture
def tangle(monkeypatch):
    """A small complex with cycles in degrees 1 and 2, which is allowed no core."""
    monkeypatch.setattr(projections, "MAX_CORE", 0)
    monkeypatch.setattr(projections, "_SMALL_CORE", 0)
    random = np.random.default_rng(3)
    K = complexes.simplicial([random.choice(24, 3, replace=False) for _ in range(250)])
    assert projections.Projections(cochain.Metric(K), None, "auto").lacks_gauge(1)
    return K


@pytest.mark.parametrize("coupling", [0, 0.3])
@pytest.mark.parametrize("k", [1, 2])
def test_every_operation_works_with_no_smith_form(tangle, k, coupling):
    K = tangle
    random = np.random.default_rng(0)
    masses = [np.diag(random.uniform(1, 3, n)) + coupling * (np.eye(n, k=1) + np.eye(n, k=-1)) for n in K.counts]
    metric = cochain.Metric(K, weights=[sp.csr_array(mass) for mass in masses])
    c = cochain.Cochain(K, k, random.normal(size=K.counts[k]))
    harmonic = null_space(np.vstack([K.coboundary(k).toarray(), K.boundary(k) @ masses[k]]))
    wanted = harmonic @ np.linalg.solve(harmonic.T @ masses[k] @ harmonic, harmonic.T @ masses[k] @ c.values)

    parts = cochain.hodge_decomposition(c, metric=metric)
    np.testing.assert_allclose(parts.harmonic, wanted, atol=1e-8)
    np.testing.assert_allclose(cochain.d(parts.potential), parts.exact, atol=1e-8)
    np.testing.assert_allclose(cochain.codifferential(parts.copotential, metric=metric), parts.coexact, atol=1e-8)

    u = cochain.hodge_laplace(c, metric=metric).u
    np.testing.assert_allclose(cochain.laplacian(u, metric=metric), c.values - wanted, atol=1e-7)

    if not coupling:
        basis = np.array(cochain.harmonic_basis(metric, k, orthonormal=True))
        assert len(basis) == harmonic.shape[1] > 0
        np.testing.assert_allclose(basis @ masses[k] @ c.values @ basis, wanted, atol=1e-7)
        spectrum = eigh(masses[k] @ cochain.operators.laplacian_matrix(metric, k), masses[k])[0]
        np.testing.assert_allclose(cochain.eigenmodes(metric, k, 3).values, spectrum[len(basis) :][:3])


def test_advice_can_be_followed(tangle):
    with pytest.raises(complexes.Error, match="orthonormal=True"):
        cochain.harmonic_basis(tangle, 1)
    flux = cochain.Cochain(tangle, 1, np.arange(tangle.counts[1]), proxy="flux")
    assert abs(cochain.d(cochain.divergence_free(flux))).max() < 1e-8
