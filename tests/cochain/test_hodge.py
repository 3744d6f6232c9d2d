"""Harmonic cochains, the decomposition, the Hodge-Laplace solve and the projection of fluxes."""

import itertools
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space

import cochain
import complexes
from cochain import Cochain, Metric, codifferential, d, inner, norm
from cochain.hodge import projections
from cochain.hodge.stiffness import nodal_cycle
from tests import zoo


def noise(K, k, seed=0, **options):
    return Cochain(K, k, np.random.default_rng(seed).standard_normal(K.count(k)), **options)


def conditions(K):
    """Absolute and, where there is a boundary, relative and mixed."""
    faces = K.boundary_cells(K.dim - 1)
    return [None, "boundary", complexes.Tag(K.dim - 1, faces[::5])] if len(faces) else [None]


def fixed_cells(K, k, relative_to):
    if relative_to is None:
        return np.empty(0, int)
    return K.closure(K.dim - 1, K.boundary_cells(K.dim - 1) if relative_to == "boundary" else relative_to.cells)[k]


def vanishing(c, relative_to):
    values = c.values.copy()
    values[fixed_cells(c.complex, c.degree, relative_to)] = 0
    return c.with_values(values)


def check_decomposition(c, metric, relative_to=None, solver="auto"):
    parts = cochain.hodge_decomposition(c, metric=metric, relative_to=relative_to, solver=solver)
    size, three = norm(c, metric=metric), (parts.exact, parts.coexact, parts.harmonic)

    def delta(a):
        return codifferential(a, metric=metric, relative_to=relative_to)

    def small(a, against):
        return norm(a, metric=metric) <= 1e-9 * norm(against, metric=metric)

    assert norm(sum(three) - c, metric=metric) <= 1e-14 * size
    for a, b in itertools.combinations(three, 2):
        assert abs(inner(a, b, metric=metric)) <= 1e-11 * size**2
    assert small(d(parts.potential) - parts.exact, c)
    assert small(delta(parts.copotential) - parts.coexact, c)
    assert small(d(parts.harmonic), d(c))
    assert small(delta(parts.harmonic), delta(c))
    return parts


@pytest.mark.parametrize("name", zoo.ALL)
def test_decomposition_is_orthogonal_and_has_potentials(name):
    K = zoo.mesh(name)
    metric = Metric(K)
    for relative_to, k in itertools.product(conditions(K), range(K.dim + 1)):
        parts = check_decomposition(vanishing(noise(K, k), relative_to), metric, relative_to)
        if k:
            assert not parts.potential[fixed_cells(K, k - 1, relative_to)].any()


@pytest.mark.parametrize("name", ["annulus", "torus", "moebius", "cavity", "solid_torus", "periodic_cubes"])
@pytest.mark.parametrize(("kind", "solver"), [("barycentric", "auto"), (None, "amg"), ("barycentric", "amg")])
def test_every_route_gives_a_decomposition(name, kind, solver):
    K = zoo.mesh(name)
    metric = Metric(K, kind=kind)
    for relative_to, k in itertools.product(conditions(K)[:2], range(K.dim + 1)):
        check_decomposition(vanishing(noise(K, k), relative_to), metric, relative_to, solver)


@pytest.mark.parametrize("solver", ["auto", "amg"])
def test_a_pure_part_is_left_alone(solver):
    K = zoo.mesh("solid_torus")
    for k in (1, 2):
        for name, c in [("exact", d(noise(K, k - 1))), ("coexact", codifferential(noise(K, k + 1)))]:
            parts = cochain.hodge_decomposition(c, solver=solver)
            assert norm(getattr(parts, name) - c) < 1e-11 * norm(c)
            assert norm(d(parts.potential) + codifferential(parts.copotential) - c) < 1e-9 * norm(c)


def test_potentials_are_the_least():
    K = zoo.mesh("solid_torus")
    parts = cochain.hodge_decomposition(noise(K, 2))
    assert norm(cochain.hodge_decomposition(parts.potential).coexact - parts.potential) < 1e-10 * norm(parts.potential)
    copotential = cochain.hodge_decomposition(noise(K, 1)).copotential
    assert norm(cochain.hodge_decomposition(copotential).exact - copotential) < 1e-10 * norm(copotential)


def test_what_a_cochain_holds_on_the_fixed_boundary_is_coexact():
    K = zoo.mesh("annulus")
    c = noise(K, 1)
    parts = cochain.hodge_decomposition(c, relative_to="boundary")
    assert np.array_equal(parts.coexact[K.boundary_cells(1)], c[K.boundary_cells(1)])
    assert abs(inner(parts.exact, parts.coexact)) + abs(inner(parts.harmonic, parts.coexact)) < 1e-12 * norm(c) ** 2


@pytest.mark.parametrize("name", zoo.ALL)
def test_harmonic_basis_is_dual_to_homology(name):
    K = zoo.mesh(name)
    metric = Metric(K)
    assert tuple(len(cochain.harmonic_basis(metric, k)) for k in range(K.dim + 1)) == zoo.BETTI[name]
    for relative_to, k in itertools.product(conditions(K), range(K.dim + 1)):
        basis = cochain.harmonic_basis(metric, k, relative_to=relative_to)
        group = K.homology(k, relative_to=relative_to)
        periods = [[h.values @ np.asarray(z) for z in group.generators[: group.rank]] for h in basis]
        assert np.allclose(np.reshape(periods, (group.rank,) * 2), np.eye(group.rank), rtol=0, atol=1e-10)
        for h in basis[:2]:
            assert norm(cochain.laplacian(h, metric=metric, relative_to=relative_to), metric=metric) < 1e-6 * norm(h)
        unit = cochain.harmonic_basis(metric, k, relative_to=relative_to, orthonormal=True)[:3]
        gram = [[inner(a, b) for a in unit] for b in unit]
        assert np.allclose(np.reshape(gram, (len(unit),) * 2), np.eye(len(unit)), rtol=0, atol=1e-12)


def test_harmonic_field_of_an_annulus_has_the_energy_of_the_field_round_a_wire():
    errors = [abs(norm(*cochain.harmonic_basis(zoo.annulus(n), 1)) ** 2 * 2 * np.pi / np.log(2) - 1) for n in (16, 32)]
    assert errors[1] < min(errors[0] / 3.5, 1e-3)


def test_harmonic_fields_of_a_flat_torus_are_constant():
    for h in cochain.harmonic_basis(zoo.mesh("periodic_triangles"), 1):
        assert np.ptp(cochain.sharp(h), axis=0).max() < 1e-12


PROJECTIVE_PLANE = ["123", "134", "145", "156", "126", "235", "346", "245", "356", "246"]


def random_clique_complex(vertices=40, edges=150):
    pairs = np.array(list(itertools.combinations(range(vertices), 2)))
    chosen = set(map(tuple, np.random.default_rng(0).permutation(pairs)[:edges].tolist()))
    triples = [t for t in itertools.combinations(range(vertices), 3) if set(itertools.combinations(t, 2)) <= chosen]
    return complexes.simplicial([*triples, *chosen])


@pytest.mark.parametrize(
    "K",
    [
        complexes.simplicial(PROJECTIVE_PLANE),
        complexes.ChainComplex([[[0, 0, 0]], [[2, 4], [4, 8], [0, 0]], [[2], [-1]]]),
        complexes.ChainComplex([[[2, 0, 4], [0, 3, 3], [2, 3, 7]]]),
        random_clique_complex(),
        complexes.simplicial(list(itertools.combinations(range(8), 2))),
        complexes.simplicial(list(itertools.combinations(range(6), 5))),
    ],
    ids=["torsion", "core", "no_units", "cliques", "graph", "four_sphere"],
)
@pytest.mark.parametrize("full", [False, True])
def test_abstract_complexes_agree_with_dense_projections(K, full):
    random = np.random.default_rng(1)
    roots = [np.diag(random.uniform(1, 3, n)) + full * random.uniform(-1, 1, (n, n)) / n for n in K.counts]
    metric = Metric(K, weights=[root.T @ root for root in roots])
    for k, root in enumerate(roots):
        c, below = noise(K, k), K.coboundary(k - 1).toarray()
        parts = check_decomposition(c, metric)
        closed = null_space(K.coboundary(k).toarray()) if k < K.dim else np.eye(len(c))
        for span, part in [(below, parts.exact), (closed, parts.exact + parts.harmonic)]:
            assert np.allclose(span @ np.linalg.lstsq(root @ span, root @ c.values)[0], part, rtol=0, atol=1e-10)


def test_a_subclass_needs_only_a_complex_and_inner_products():
    mesh = zoo.mesh("annulus")

    class Own(Metric):
        def __init__(self):
            self.complex = complexes.ChainComplex([mesh.boundary(1), mesh.boundary(2)]).with_tags(mesh.tags)

        def inner_product(self, k):
            return sp.csr_array(cochain.inner_product(mesh, k))

    own = Own()
    ours = cochain.hodge_decomposition(noise(own.complex, 1), metric=own, relative_to="inner")
    assert np.allclose(ours.exact, cochain.hodge_decomposition(noise(mesh, 1), relative_to="inner").exact)
    assert np.allclose(cochain.eigenmodes(own, 1).values, cochain.eigenmodes(mesh, 1).values)


def test_complex_values_and_proxy_and_pickling():
    K = zoo.mesh("annulus")
    c = noise(K, 1, proxy="flux") + 1j * noise(K, 1, seed=1, proxy="flux")
    metric = Metric(K, materials={1: [[2, 1], [1, 3]]}, proxy="flux")
    parts = check_decomposition(c, metric)
    assert parts.harmonic.proxy == parts.potential.proxy == "flux"
    assert np.allclose(cochain.hodge_decomposition(c, metric=pickle.loads(pickle.dumps(metric))).exact, parts.exact)
    assert np.array_equal(pickle.loads(pickle.dumps(parts)).copotential, parts.copotential)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e3, 0), (1, 1e6)])
def test_units_and_origin_do_not_matter(scale, shift):
    K = zoo.mesh("solid_torus")
    moved = K.with_points(K.points * scale + shift)
    for k in (1, 2):
        before, after = (cochain.hodge_decomposition(noise(mesh, k)) for mesh in (K, moved))
        assert np.allclose(before.exact, after.exact, rtol=0, atol=1e-7)


def test_a_contrast_of_1e8():
    K = zoo.triangles(12)
    metric = Metric(K, materials={1: lambda x, y: np.where(np.hypot(x - 0.5, y - 0.5) < 0.3, 1e8, 1)})
    c = noise(K, 1)
    parts = cochain.hodge_decomposition(c, metric=metric)
    assert abs(inner(parts.exact, parts.coexact, metric=metric)) < 1e-11 * norm(c, metric=metric) ** 2


@pytest.mark.parametrize("name", ["hexagonal", "annulus", "moebius", "torus", "cavity", "solid_torus", "islands"])
def test_hodge_laplace_inverts_the_laplacian(name):
    K = zoo.mesh(name)
    metric = Metric(K)
    for relative_to, k in itertools.product(conditions(K), range(K.dim + 1)):
        options = {"metric": metric, "relative_to": relative_to}
        if len(fixed_cells(K, k, relative_to)) == K.counts[k]:
            continue
        f, given = vanishing(noise(K, k), relative_to), noise(K, k, seed=1) if relative_to and k < K.dim else None
        s = cochain.hodge_laplace(f, boundary_values=given, **options)
        assert norm(cochain.laplacian(s.u, **options) + s.harmonic - f) < 1e-7 * norm(f)
        assert norm(codifferential(s.u, **options) - s.codifferential) < 1e-9 * norm(f)
        for h in cochain.harmonic_basis(metric, k, relative_to=relative_to, orthonormal=True):
            assert abs(inner(h, s.u)) < 1e-10 * norm(s.u)
        if given is not None:
            assert np.array_equal(s.u[fixed_cells(K, k, relative_to)], given[fixed_cells(K, k, relative_to)])


@pytest.mark.parametrize("family", ["triangles", "hexagonal", "kershaw"])
@pytest.mark.parametrize("relative_to", [None, "boundary"])
def test_vector_laplacian_converges(family, relative_to):
    first, second = (np.sin, np.cos) if relative_to is None else (np.cos, np.sin)

    def field(x, y):
        return first(np.pi * x) * second(np.pi * y), 3 * second(np.pi * x) * first(np.pi * y)

    errors = []
    for n in (16, 32):
        u = cochain.integrate(zoo.FAMILIES[family](n), 1, field)
        errors.append(norm(cochain.hodge_laplace(2 * np.pi**2 * u, relative_to=relative_to).u - u) / norm(u))
    assert errors[1] < min(errors[0] / 1.9, 0.05)


@pytest.mark.parametrize("name", [*zoo.PLANAR, *zoo.SOLID])
def test_linear_solutions_of_laplaces_equation_are_exact(name):
    K = zoo.mesh(name)
    zero = Cochain(K, 0, 0)
    s = cochain.hodge_laplace(zero, relative_to="boundary", boundary_values=lambda *x: 1 + x[0] - 2 * x[-1])
    assert np.allclose(s.u, 1 + K.points[:, 0] - 2 * K.points[:, -1], rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", ["kershaw", "annulus", "voronoi_3d", "cavity", "periodic_cubes", "torus"])
@pytest.mark.parametrize("kind", [None, "barycentric"])
def test_divergence_free_is_the_nearest_such_flux(name, kind):
    K = zoo.mesh(name)
    k, metric = K.dim - 1, Metric(K, kind=kind)
    for fixed in conditions(K):
        b = vanishing(noise(K, k, proxy="flux"), fixed) + d(noise(K, k - 1, proxy="flux"))
        result = cochain.divergence_free(b, metric=metric, fixed=fixed)
        assert abs(d(result)).max() < 1e-13 * abs(b).max()
        assert np.array_equal(result[fixed_cells(K, k, fixed)], b[fixed_cells(K, k, fixed)])
        other = d(vanishing(noise(K, k - 1, seed=2, proxy="flux"), fixed))
        assert abs(inner(b - result, other, metric=metric)) <= 1e-10 * norm(b) * norm(other)


def test_bad_input():
    K, other = zoo.mesh("triangles"), zoo.mesh("kershaw")
    with pytest.raises(complexes.Error, match="add up to 2 outward"):
        cochain.divergence_free(cochain.flux(K, lambda x, y: (x, y)), fixed="boundary")
    with pytest.raises(complexes.Error, match="needs a flux"):
        cochain.divergence_free(noise(K, 1))
    with pytest.raises(complexes.Error, match="different complex"):
        cochain.hodge_decomposition(noise(K, 1), metric=Metric(other))
    with pytest.raises(complexes.Error, match="unknown tag 'wall'"):
        cochain.hodge_decomposition(noise(K, 1), relative_to="wall")
    with pytest.raises(complexes.Error, match="needs a Cochain"):
        cochain.hodge_decomposition(np.zeros(3))
    with pytest.raises(complexes.Error, match="needs an orientation"):
        cochain.divergence_free(noise(zoo.mesh("moebius"), 1, proxy="flux"))
    with pytest.raises(complexes.Error, match="needs relative_to"):
        cochain.hodge_laplace(noise(K, 0), boundary_values=1)
    with pytest.raises(complexes.Error, match="degree 1, but degree 0"):
        cochain.hodge_laplace(noise(K, 0), relative_to="xmin", boundary_values=noise(K, 1))
    with pytest.raises(complexes.Error, match="proxy='flux'"):
        cochain.hodge_decomposition(noise(K, 1, proxy="flux"), metric=Metric(K, materials={1: [[2, 0], [0, 1]]}))
    with pytest.raises(complexes.Error, match="solver"):
        cochain.harmonic_basis(K, 1, solver="fast")


def test_a_large_network_with_many_cycles():
    pairs = np.unique(np.sort(np.random.default_rng(0).integers(0, 6000, (24000, 2)), axis=1), axis=0)
    K = complexes.simplicial(pairs[pairs[:, 0] != pairs[:, 1]])
    check_decomposition(noise(K, 1), Metric(K))


def test_examples():
    folder = Path(__file__).parents[2] / "docs" / "examples"
    flow, ranking = (runpy.run_path(str(folder / f"hodge_{name}.py")) for name in ("flow", "ranking"))
    # Each bump has the energy ∫ 64 r² exp(-16 r²) = π/4, nearly all of it inside the box.
    _, parts = flow["decomposed"](flow["sea"](600))
    assert norm(parts.coexact) ** 2 == pytest.approx(np.pi / 4, rel=0.1)
    ratings, parts = ranking["ranking"]({"AB": (1, 5), "BC": (2, 1), "AC": (3, 2)})
    assert np.allclose(list(ratings.values()), np.array([0, 1, 3]) - 4 / 3)
    assert np.allclose(parts.coexact, 0)


def test_boundary_values_by_tag():
    K = zoo.mesh("non_convex")
    zero = Cochain(K, 0, 0)
    s = cochain.hodge_laplace(zero, boundary_values={"xmin": 1, "xmax": lambda x, y: 3 * x})
    assert np.allclose(s.u, 1 + 2 * K.points[:, 0], rtol=0, atol=1e-11)
    b = cochain.flux(K, (1, 2))
    s = cochain.hodge_laplace(0 * b, boundary_values={("xmin", "xmax"): (1, 2), ("ymin", "ymax"): b})
    assert np.allclose(s.u, b, rtol=0, atol=1e-11)
    with pytest.raises(complexes.Error, match="boundary conditions overlap"):
        cochain.hodge_laplace(zero, boundary_values={"xmin": 1, ("xmin", "ymax"): 2})


def test_values_are_given_on_any_tag():
    path = complexes.simplicial(["ab", "bc", "cd", "de"]).with_tags({"b": (0, [1]), "d": (0, [3])})
    s = cochain.hodge_laplace(Cochain(path, 0, 0), boundary_values={"b": np.int64(1), "d": 3j})
    assert np.allclose(s.u, [1, 1, 0.5 + 1.5j, 3j, 3j])
    K = complexes.grid((2, 2)).with_tags({"middle": (0, [4])})
    s = cochain.hodge_laplace(Cochain(K, 0, 0), boundary_values={"boundary": 1, "middle": 5})
    assert np.allclose(s.u, 1 + 4 * np.eye(9)[4])
    with pytest.raises(complexes.Error, match="no 2-cell where they are given"):
        cochain.hodge_laplace(noise(K, 2), relative_to="boundary", boundary_values=1)


def test_slow_iteration_on_flat_cells_gives_way_to_a_direct_solve(monkeypatch):
    steps = []

    def counted(*arguments):
        cycle = nodal_cycle(*arguments)
        return lambda residual: steps.append(1) or cycle(residual)

    monkeypatch.setattr(projections, "nodal_cycle", counted)
    monkeypatch.setattr(projections.Projections, "_fill", lambda *_: 3)  # As on a large mesh.
    K = complexes.grid((12, 12, 8), bounds=[(0, 1000), (0, 1000), (0, 5)])
    c = d(noise(K, 1))
    assert norm(cochain.hodge_decomposition(c).exact - c) < 1e-9 * norm(c)
    assert 0 < len(steps) < 100
