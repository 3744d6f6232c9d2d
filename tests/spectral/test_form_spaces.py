"""One suite for the three families of elements: polytopes, cubes and simplices."""

import gc
import pickle
import weakref

import numpy as np
import pytest
import sympy

import cochain
import complexes
import remap
import spectral
from cochain.fields.values import BoundaryPart, Material
from cochain.spaces.lowest_order import MeshSpace
from tests import zoo
from tests.fields import COORDINATES, scrambled, smooth, x, y, z

FAMILIES = ["polytopes", "cubes", "simplices"]
MESHES = {
    "hexagons": lambda: scrambled(zoo.hexagonal(2), 0),
    "tetrahedra": lambda: scrambled(zoo.tetrahedra(1), 1),
    "boxes": lambda: scrambled(complexes.grid((2, 1, 2)), 2),
}


@pytest.fixture(params=[(family, name) for family in FAMILIES for name in MESHES], ids="-".join)
def space(request):
    family, name = request.param
    mesh = MESHES[name]()
    return MeshSpace(mesh) if family == "polytopes" else spectral.Space(mesh, 3, elements=family)._forms


def reduced(space, k, field, proxy="circulation"):
    return space.reduce(k, field, "the field", space.quadrature, proxy).values


def cubic(n):
    w = z if n == 3 else 0
    return sympy.Matrix([x * y**2 - w, x**3 + y * w, x * y * w][:n])


def test_interpolation_commutes_with_d(space):
    n = space.mesh.dim
    u, scalar = cubic(n), cubic(n)[1]
    gradient = tuple(scalar.diff(t) for t in COORDINATES[:n])
    turns = [
        u[b].diff(COORDINATES[a]) - u[a].diff(COORDINATES[b]) for a, b in ((1, 2), (2, 0), (0, 1))[3 - (2 * n - 3) :]
    ]
    div = sum(u[a].diff(COORDINATES[a]) for a in range(n))
    pairs = [
        (0, reduced(space, 0, scalar), reduced(space, 1, gradient)),
        (1, reduced(space, 1, u), reduced(space, 2, turns[0] if n == 2 else tuple(turns))),
        (n - 1, reduced(space, n - 1, u, "flux"), reduced(space, n, div)),
    ]
    for k, form, derivative in pairs:
        np.testing.assert_allclose(space.d(k, form), derivative, atol=1e-12)
        np.testing.assert_allclose(space.complex.coboundary(k) @ form, derivative, atol=1e-12)
        np.testing.assert_allclose(space.d_transposed(k, derivative), space.complex.boundary(k + 1) @ derivative)


def test_the_topology_is_the_meshs(space):
    mesh = space.mesh
    assert space.complex.betti() == mesh.betti()
    assert space.complex.betti(relative_to="boundary") == mesh.betti(relative_to="boundary")
    for k in range(1, mesh.dim + 1):
        assert not (
            space.grid.boundary(k) @ space.subdivision(k) - space.subdivision(k - 1) @ mesh.boundary(k)
        ).count_nonzero()
        parts = space.subdivision(k).tocoo()
        assert (space.carrier(k)[parts.row] == parts.col).all()


def test_forms_have_their_integrals_over_the_cells_of_the_mesh(space):
    mesh, n = space.mesh, space.mesh.dim
    for k in range(n + 1):
        field = cubic(n)[0] if k in (0, n) else cubic(n)
        form = cochain.Cochain(space.complex, k, reduced(space, k, field))
        np.testing.assert_allclose(space.on_mesh(form).values, cochain.integrate(mesh, k, field).values, atol=1e-12)


def test_the_mass_operator_gives_the_energy_of_a_constant(space):
    n = space.mesh.dim
    vector, tensor = np.array([1.0, -2, 3])[:n], (2 * np.eye(3) + 0.5)[:n, :n]
    for k, proxy in ((1, "circulation"), (n - 1, "flux")):
        form = reduced(space, k, vector, proxy)
        assert form @ space.mass(k, Material(space.mesh, tensor), proxy)(form) == pytest.approx(
            vector @ tensor @ vector
        )


def test_a_trace_is_the_interpolant_on_the_boundary(space):
    mesh, n = space.mesh, space.mesh.dim
    part = BoundaryPart(mesh.tags["xmax"].cells, cubic(n), "the data")
    for k, proxy in ((1, "circulation"), (n - 1, "flux")):
        dofs, values = space.trace(part, proxy, space.quadrature)
        assert np.array_equal(dofs, space.complex.closure(n - 1, space.complex.tags["xmax"].cells)[k])
        np.testing.assert_allclose(values, reduced(space, k, cubic(n), proxy)[dofs], atol=1e-12)


def test_scattering_is_the_transpose_of_gathering(space):
    random = np.random.default_rng(0)
    for k in range(space.mesh.dim + 1):
        dofmap = space.dofmap(k)
        form, local = random.normal(size=dofmap.size), random.normal(size=dofmap.dofs.shape)
        assert dofmap.size == space.complex.counts[k]
        assert (dofmap.gather(form) * local).sum() == pytest.approx(form @ dofmap.scatter_add(local))
        np.testing.assert_allclose(dofmap.average(dofmap.gather(form)), form)


def solver_of(family):
    if family == "polytopes":
        return cochain.div_curl
    return lambda mesh, **data: spectral.div_curl(mesh, 2, elements=family, **data)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_solutions_of_all_families_do_the_same_things(family, dim, tmp_path):
    mesh, solve = zoo.triangles(3) if dim == 2 else complexes.grid((2, 2, 2)), solver_of(family)
    u = np.array([1.0, 2, -2])[:dim]
    s, other = solve(mesh, material=3, tangential=u), solve(mesh, material=3, tangential=np.eye(dim)[0])
    point = np.full(dim, 0.3)

    assert isinstance(s.u, cochain.DiscreteField)
    assert isinstance(s.u, cochain.Cochain if family == "polytopes" else spectral.Polynomial)
    np.testing.assert_allclose(s.u(point), u)
    np.testing.assert_allclose(s.v([point, point / 2]), [3 * u, 3 * u])
    assert np.isnan(s.u(point + 5, fill=np.nan)).all()
    assert s.u.error(u) < 1e-12
    assert s.u.error(other.u) == pytest.approx(np.linalg.norm(u[1:]))
    assert [s.u.norm(), cochain.norm(s.u), cochain.norm(s.u.cochain)] == pytest.approx([np.linalg.norm(u)] * 3)
    assert cochain.inner(s.u, other.u) == pytest.approx(1)
    assert s.u.space.mesh is mesh

    combined = (np.float64(2) * s.u - other.u / 2 + -s.u) * 2
    np.testing.assert_allclose(combined(point), 2 * u - np.eye(dim)[0])
    assert cochain.d(s.v).norm() < 1e-11
    assert s.v @ complexes.Chain.from_tag(mesh, "xmax") == pytest.approx(3)
    assert s.v @ complexes.Chain.from_tag(mesh, "ymin") == pytest.approx(-6)

    target = complexes.grid((3,) * dim)
    np.testing.assert_allclose(remap.transfer(s.v, target).values, cochain.flux(target, 3 * u).values, atol=1e-11)
    assert s.estimate < 1e-11
    assert s.plot().figure is not None
    s.write(tmp_path / "s.vtu")
    written = complexes.read(tmp_path / "s.vtu", validate=False)
    np.testing.assert_allclose({**written.point_data, **written.cell_data}["v"][:, :dim] / u, 3)


def test_the_estimate_at_lowest_order_is_that_of_whitneys_elements():
    mesh, data = zoo.triangles(4), {"div": 1, "material": [[2, 1], [1, 3]]}
    low, whitney = cochain.div_curl(mesh, **data), spectral.div_curl(mesh, 1, elements="simplices", **data)
    np.testing.assert_allclose(low.u.values, whitney.u.values, atol=1e-13)
    np.testing.assert_allclose(low.estimates, whitney.estimates, rtol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_nothing_reads_the_users_material_after_the_call(family):
    mesh, setting, by_cell = complexes.grid((3, 3)), {"k": 10.0}, np.full(9, 10.0)
    wanted = solver_of(family)(mesh, div=1, material=10).estimate
    for material in (lambda x, y: setting["k"] + 0 * x, by_cell):
        setting["k"] = 10.0
        s = solver_of(family)(mesh, div=1, material=material)
        if family == "polytopes":
            solver = cochain.DivCurlSolver(mesh, material=material)
        else:
            solver = spectral.DivCurlSolver(mesh, 2, elements=family, material=material)
        setting["k"] = 1.0
        by_cell[:] = 1 if material is by_cell else 10
        assert [s.estimate, solver.solve(div=1).estimate] == pytest.approx([wanted, wanted])


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_a_cochain_keeps_the_metric_of_its_space(family, tmp_path):
    def make():
        mesh = complexes.grid((2, 2), bounds=(0, 1))
        space = spectral.Space(mesh, 7, elements=family, mapping=lambda x, y: (np.pi * x, np.pi * y))
        return weakref.ref(space), space.reduce(1, lambda x, y: (np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)))

    gc.disable()
    try:
        reference, u = make()
        assert reference() is None  # No cycle keeps the space alive.
    finally:
        gc.enable()
    for c in (u, pickle.loads(pickle.dumps(u))):
        assert cochain.norm(c) == pytest.approx(np.pi / 2**0.5, rel=1e-7)
        assert cochain.norm(cochain.hodge_decomposition(c).exact) < 1e-5
        assert c.values @ cochain.inner_product(c.complex, 1) @ c.values == pytest.approx(np.pi**2 / 2, rel=1e-7)

    # A file of cochains holds no space, so the identity must not stand in for it.
    cochain.save(tmp_path / "u.cplx", {"u": u})
    loaded = cochain.load(tmp_path / "u.cplx")["u"]
    with pytest.raises(complexes.Error, match="inner product of its 1-cochains is not known"):
        cochain.norm(loaded)
    space = spectral.Space(complexes.grid((2, 2), bounds=(0, np.pi)), 7, elements=family)
    assert space.reconstruct(loaded).norm() == pytest.approx(np.pi / 2**0.5, rel=1e-7)
    assert cochain.norm(loaded, metric=space) == pytest.approx(np.pi / 2**0.5, rel=1e-7)


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_a_mirror_keeps_outward_fluxes_and_cannot_be_remapped(family):
    mesh = complexes.grid((2, 2))
    s = spectral.div_curl(mesh, 2, elements=family, mapping=(-x, y), tangential=(1, 2))
    assert s.v @ complexes.Chain.from_tag(mesh, "xmax") == pytest.approx(-1)
    assert s.v @ complexes.Chain.from_tag(mesh, "ymax") == pytest.approx(2)
    with pytest.raises(complexes.Error, match="under a mapping"):
        remap.transfer(s.v, mesh)


def test_fields_of_different_spaces_do_not_add():
    mesh, field = complexes.grid((2, 2)), smooth(2)
    plain, bent, higher = (
        spectral.div_curl(mesh, degree, tangential=field.u, mapping=mapping, **field.sources).u
        for degree, mapping in ((2, None), (2, (2 * x, y)), (3, None))
    )
    for other in (bent, higher):
        with pytest.raises(complexes.Error, match="different spaces"):
            plain + other
