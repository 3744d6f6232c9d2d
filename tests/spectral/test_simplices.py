"""The forms on simplices, and div-curl with them. What all solvers share is tested with the lowest order."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import skfem
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from skfem.helpers import dot, grad

import cochain
import complexes
import spectral
from spectral.divcurl import adaptivity
from spectral.divcurl import on_simplices as systems
from spectral.divcurl.potential import TARGET_ERROR
from spectral.simplices import kernels, reference
from spectral.simplices.modes import gauss_rule
from tests import zoo
from tests.fields import Solution, charge, scrambled, slope, smooth, wire, x, y, z
from tests.spectral.families import delaunay, iterating, on_simplices, with_halves

SOLVERS = ["superlu", "iteration"]


def errors(s, field):
    return np.array([s.u.error(field.u), s.v.error(field.v)])


@pytest.mark.parametrize(("dim", "degree"), [(1, 16), (2, 1), (2, 8), (2, 16), (3, 1), (3, 3), (3, 8)])
def test_the_basis_has_an_integer_derivative(dim, degree):
    for k in range(dim + 1):
        basis = reference.basis(dim, k, degree)
        assert len(basis) == math.comb(degree + k - 1, k) * math.comb(degree + dim, dim - k)  # Arnold, Falk, Winther
        if k < dim:
            found = reference.exterior_derivative(basis, dim, k, degree)
            wanted = np.tensordot(reference.coboundary(dim, k, degree).T, reference.basis(dim, k + 1, degree), 1)
            np.testing.assert_allclose(found, wanted, atol=1e-11)


@pytest.mark.parametrize("count", [3, 4, 5, 6])
def test_the_rules_on_the_tetrahedron_are_exact(count):
    points, weights = gauss_rule(3, count)
    for powers in np.ndindex(2 * count, 2 * count, 2 * count):
        if sum(powers) < 2 * count:
            exact = math.prod(map(math.factorial, powers)) / math.factorial(sum(powers) + 3)
            assert weights @ (points.xi**powers).prod(axis=1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("mesh", [scrambled(zoo.triangles(2), 0), scrambled(zoo.tetrahedra(1), 0)])
def test_the_lowest_block_is_the_meshs_own(mesh):
    space = spectral.Space(mesh, 3, elements="simplices")
    for k in range(mesh.dim + 1):
        own = slice(mesh.counts[k])
        whitney = cochain.inner_product(mesh, k, kind="whitney").toarray()
        np.testing.assert_allclose(space.inner_product(k)[own, own].toarray(), whitney, atol=1e-12 * whitney.max())
        d = space.complex.coboundary(k)
        assert d.dtype == np.int64
        assert (d[: mesh.count(k + 1), own] != mesh.coboundary(k)).nnz == 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_potential_is_that_of_an_independent_program(solver):
    mesh = zoo.triangles(3)
    basis = skfem.Basis(skfem.MeshTri(mesh.points.T.copy(), mesh.simplices(2).T.copy()), skfem.ElementTriP4())
    stiffness = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))).assemble(basis)
    load = skfem.LinearForm(lambda v, w: -w.x[0] * w.x[1] * v).assemble(basis)
    potential = skfem.solve(*skfem.condense(stiffness, load, D=basis.get_dofs()))
    points = basis.global_coordinates()[:].reshape(2, -1).T
    wanted = basis.interpolate(potential).grad.reshape(2, -1).T
    np.testing.assert_allclose(on_simplices(mesh, 4, div=x * y, solver=solver).u(points), wanted, atol=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("dim", "degree", "sizes"), [(2, 1, (8, 16)), (2, 4, (4, 8)), (3, 1, (3, 6)), (3, 3, (2, 4))])
def test_both_fields_converge_at_the_order_of_the_degree(dim, degree, sizes, solver):
    field, meshes = smooth(dim, True), [complexes.grid((n,) * dim, simplices=True) for n in sizes]
    found = [errors(on_simplices(m, degree, solver=solver, **field.sources, **field.mixed(m)), field) for m in meshes]
    np.testing.assert_allclose(slope(sizes, found), degree, atol=0.15)


@pytest.mark.parametrize("dim", [2, 3])
def test_errors_fall_exponentially_up_to_degree_eight(dim):
    field, mesh = smooth(dim), complexes.grid((2, 1, 1)[:dim], simplices=True)
    found = np.array([errors(on_simplices(mesh, n, **field.sources, **field.mixed(mesh)), field) for n in (2, 4, 6, 8)])
    assert (found[1:] < found[:-1] / 20).all()
    assert (found[-1] < 1e-6).all()


PYRAMID = complexes.polyhedral(
    [[[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]],
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]],
)
AWKWARD = {
    "pyramid": lambda: PYRAMID,
    "not convex": lambda: zoo.non_convex(2),
    "hanging nodes": lambda: zoo.hanging(2),
    "prisms that are not convex": lambda: zoo.non_convex_prisms(1),
    "Voronoi": lambda: zoo.voronoi_3d(2),
    "warped": lambda: zoo.warped_hexahedra(2),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", AWKWARD)
def test_polynomials_are_exact_on_any_cells(name, solver):
    mesh = AWKWARD[name]()
    n, w = mesh.dim, z if mesh.dim == 3 else 0
    field = Solution(sympy.Matrix([x * y - w, y * y + x, w * x][:n]), sympy.Matrix(2 * np.eye(n) + 0.5))
    s = on_simplices(mesh, 3, normal=field.v, solver=solver, **field.sources)
    assert errors(s, field).max() < 1e-10
    assert s.bound < 1e-9
    assert s.estimates.shape == (mesh.counts[n],)
    np.testing.assert_allclose(s.u(mesh.points)[:, 1], mesh.points[:, 1] ** 2 + mesh.points[:, 0], atol=1e-9)


@pytest.mark.parametrize("make", [lambda: zoo.triangles(2), lambda: zoo.tetrahedra(1)])
@settings(max_examples=4)
@given(seed=st.integers(0, 100), move=st.sampled_from([(1, 0), (1e-9, 0), (1e6, 0), (1, 1e6)]))
def test_numbering_units_and_position_change_nothing(make, seed, move):
    mesh = make()
    points = np.random.default_rng(0).random((20, mesh.dim))

    def values(mesh, scale, shift):
        def source(*x):
            return np.cos((x[0] - 2 * x[1] + shift) / scale) / scale

        s = on_simplices(mesh, 3, div=source, material=2, normal={"xmin": 1})
        return np.append([f(points * scale + shift) for f in (s.u, s.v)], s.bound / scale ** (mesh.dim / 2))

    found = values(scrambled(mesh, seed, *move), *move)
    np.testing.assert_allclose(found, values(mesh, 1, 0), atol=1e-8 + 1e-13 * move[1])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("turn", [1, -1])
def test_the_wire_and_the_coaxial_cable_on_a_mapped_annulus(turn, solver):
    mesh = complexes.grid((3, 8), bounds=[(1, 2), (0, 2 * np.pi)], periodic=(False, True))
    options = {"mapping": lambda r, t: (r * np.cos(t), turn * r * np.sin(t)), "solver": solver}
    s = on_simplices(mesh, 9, normal=0, circulations={"xmin": 2 * np.pi}, **options)
    assert max(s.u.error(wire), s.v.error(wire)) < 1e-8
    s = on_simplices(mesh, 9, material=3, fluxes={"xmin": -6 * np.pi}, **options)
    assert 3**0.5 * s.u.error(charge) <= s.bound < 1e-7
    points = 1.5 * np.array([[np.cos(t), np.sin(t)] for t in np.linspace(0, 2 * np.pi, 9)])
    np.testing.assert_allclose(s.u(points), points / 1.5**2, atol=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_wire_in_a_curved_solid_torus(solver):
    mesh = complexes.grid((2, 6, 1), bounds=[(1, 2), (0, 2 * np.pi), (0, 1)], periodic=(False, True, False))
    loop = complexes.Chain.from_path(mesh, [0, 2, 4, 6, 8, 10, 0])
    ring = (x * sympy.cos(y), x * sympy.sin(y), z)
    s = on_simplices(mesh, 4, normal=0, circulations=[(loop, 2 * np.pi)], mapping=ring, solver=solver)
    assert s.u.error(wire) <= s.bound < 1e-2


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (3, 3), (1, 2, 1)])
def test_a_periodic_field_however_narrow_the_mesh(shape, solver):
    n, w = len(shape), z if len(shape) == 3 else 0
    field = Solution(sympy.Matrix([sympy.sin(x + y), sympy.cos(x - w), sympy.sin(y)][:n]), sympy.S.One)
    mesh = complexes.grid(shape, bounds=(0, 2 * np.pi), periodic=True)
    s = on_simplices(mesh, 12 if n == 2 else 7, solver=solver, **field.sources)
    assert s.u.error(field.u) <= s.bound < (1e-4 if n == 2 else 0.05) * s.u.norm()


def test_cubic_cells_give_the_capacitance_of_two_spheres(data):
    mesh = complexes.read(data / "palace" / "spheres.msh")
    s = on_simplices(mesh, 3, fluxes={"sphere_a": -1})
    assert s.v @ complexes.Chain.from_tag(mesh, "sphere_a") == pytest.approx(-1, rel=1e-12)
    # With unit charge the energy is an entry of the inverse of Palace's matrix, which is in pF for a mesh in cm.
    elastance = np.linalg.inv(np.array([[1.2374456, -0.4770976], [-0.4770976, 2.4784135]]) / 8.8541878128e-2)
    assert cochain.norm(s.u) ** 2 == pytest.approx(elastance[0, 0], rel=1e-3)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("contrast", [1e9, 1e-9])
def test_an_island_of_huge_contrast(dim, contrast):
    solver = "iteration"
    mesh = complexes.grid((24, 24) if dim == 2 else (6, 6, 6), simplices=True)
    is_slab = abs(mesh.centroids(dim)[:, 0] - 0.5) < 1 / 6
    s = on_simplices(mesh, 3, material=np.where(is_slab, contrast, 1), normal=np.eye(dim)[0], solver=solver)
    points = np.full((3, dim), [[0.1], [0.51], [0.9]])
    np.testing.assert_allclose(s.v(points), np.eye(dim)[[0, 0, 0]], atol=1e-5)
    np.testing.assert_allclose(s.u(points)[:, 0], [1, 1 / contrast, 1], rtol=1e-5)

    is_island = (abs(mesh.centroids(dim) - 0.5) < 1 / 6).all(axis=1)
    data = {"material": np.where(is_island, contrast, 1), "div": 1.0 * ~is_island}
    iterated, factorised = (on_simplices(mesh, 3, solver=name, **data) for name in (solver, "cholesky"))
    assert iterated.bound < 1.2 * factorised.bound
    assert iterated.u.error(factorised.u) < 1e-3 * factorised.u.norm()


HARD = {
    "stretched": lambda: complexes.grid((5, 5, 5), bounds=[(0, 1), (0, 1), (0, 0.1)], simplices=True),
    "slivers": lambda: delaunay(3, 150, 0),
}


@pytest.mark.parametrize("name", HARD)
def test_iteration_converges_on_poor_cells(name):
    mesh, field = HARD[name](), smooth(3)
    iterated, factorised = (
        on_simplices(mesh, 3, normal=field.v, solver=solver, **field.sources) for solver in SOLVERS[::-1]
    )
    assert iterated.u.error(factorised.u) < 1e-2 * factorised.u.error(field.u)
    assert iterated.u.error(field.u) <= iterated.bound < 2 * factorised.bound


def test_a_stalled_iteration_falls_back_on_a_factorisation(monkeypatch):
    mesh = zoo.triangles(4)
    wanted = on_simplices(mesh, 3, div=1)
    monkeypatch.setattr(systems, "DIRECT_UP_TO", 0)
    monkeypatch.setattr(systems, "STEPS_BEFORE_FACTORISING", {2: 3})
    assert on_simplices(mesh, 3, div=1).u.error(wanted.u) < 1e-13
    with pytest.raises(complexes.Error, match="did not converge in 3 steps"):
        on_simplices(mesh, 3, div=1, solver="iteration")


@pytest.mark.parametrize("solver", SOLVERS)
def test_huge_tiny_and_zero_data(solver):
    mesh = zoo.triangles(2)
    one = on_simplices(mesh, 2, div=1, solver=solver)
    for size in (1e200, 1e-200, 0):
        s = on_simplices(mesh, 2, div=size, solver=solver)
        np.testing.assert_allclose([s.u.norm(), s.bound], [size * one.u.norm(), size * one.bound], rtol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_u_and_v_may_differ_in_degree(solver):
    field, sizes = smooth(2, True), [4, 8]
    meshes = [complexes.grid((n, n), simplices=True) for n in sizes]
    found = [errors(on_simplices(m, (2, 3), tangential=field.u, solver=solver, **field.sources), field) for m in meshes]
    assert slope(sizes, found)[0] == pytest.approx(2, abs=0.1)
    assert slope(sizes, found)[1] > 1.9


def test_a_divergence_that_hides_inside_the_cells_is_refused():
    cell = complexes.simplicial([[0, 1, 2, 3]], np.vstack([np.zeros(3), np.eye(3)]))
    with pytest.raises(complexes.Error, match=r"free of divergence.*every point"):
        on_simplices(cell, 3, curl=((x - 0.25) ** 2, 0, 0), normal=0)  # The divergence has zero mean.


def test_maxwells_modes_in_a_square_and_in_a_cube():
    space = spectral.Space(complexes.grid((2, 2), bounds=(0, np.pi), simplices=True), 9, elements="simplices")
    modes = cochain.eigenmodes(space, 1, 5, operator="curl_curl", relative_to="boundary")
    np.testing.assert_allclose(modes.values, [1, 1, 2, 4, 4], rtol=1e-8)
    np.testing.assert_allclose(
        cochain.eigenmodes(space, 0, 3, relative_to=["xmin", "xmax"]).values, [1, 2, 4], rtol=1e-8
    )
    space = spectral.Space(complexes.grid((1, 1, 1), bounds=(0, np.pi), simplices=True), 6, elements="simplices")
    modes = cochain.eigenmodes(space, 1, 5, operator="curl_curl", relative_to="boundary")
    np.testing.assert_allclose(modes.values, [2, 2, 2, 3, 3], rtol=1e-3)


def test_hodge_theory_and_potentials_on_an_annulus():
    mesh = complexes.grid((2, 8), bounds=[(1, 2), (0, 2 * np.pi)], periodic=(False, True))
    space = spectral.Space(mesh, 9, elements="simplices", mapping=(x * sympy.cos(y), x * sympy.sin(y)))
    gradient = space.reduce(1, (y, x))
    parts = cochain.hodge_decomposition(gradient + space.reduce(1, wire))
    assert space.reconstruct(parts.harmonic).error(wire) < 1e-6
    assert space.reconstruct(parts.exact).error((y, x)) < 1e-6
    assert space.reconstruct(cochain.d(cochain.potential(gradient))).error((y, x)) < 1e-5
    assert len(cochain.harmonic_basis(space, 1, relative_to="boundary")) == 1


def test_the_family_and_the_degree_by_default():
    chosen = [spectral.div_curl(mesh, div=1).u.space for mesh in (complexes.grid((2, 2)), zoo.hexagonal(2))]
    assert [(space.elements, space.degree) for space in chosen] == [("cubes", 4), ("simplices", 4)]
    assert spectral.div_curl(zoo.triangles(1), 2, div=1).u.space.elements == "cubes"


def test_a_costly_split_is_warned_of_unless_it_was_asked_for(monkeypatch, recwarn):
    monkeypatch.setattr("spectral.divcurl.solver.COSTLY_BYTES", 1000)
    spectral.DivCurlSolver(zoo.triangles(1), 2, elements="cubes")
    spectral.DivCurlSolver(complexes.grid((2, 2)), 2)
    assert not recwarn
    with pytest.warns(UserWarning, match='elements="simplices" is many times faster'):
        spectral.DivCurlSolver(zoo.triangles(1), 2)


def test_refinement_meets_a_tolerance_on_the_l_shape():
    s = spectral.div_curl(zoo.l_shape(1, simplices=False), div=1, tolerance=1e-3)
    energy = cochain.norm(s.u) ** 2
    # By Galerkin orthogonality the squared error is the missing energy. The L-shape's is a published figure.
    assert 0 < 0.21407580269 - energy <= s.bound**2 <= 1e-6 * energy
    assert s.history[-1].cells == s.mesh.counts[2]
    assert s.u.space.complex.counts[0] < 5000


def test_refinement_carries_data_by_cell_and_paths():
    mesh = with_halves(complexes.grid((2, 2)))
    path = complexes.Chain.from_path(mesh, [0, 3, 6])
    data = {"normal": {("ymin", "ymax"): 0}, "circulations": [(path, 1)], "div": sympy.sin(5 * y), "tolerance": 1e-3}
    by_tag = spectral.div_curl(mesh, 2, material={"left": 1, "right": 4}, **data)
    by_cell = spectral.div_curl(mesh, 2, material=[1, 1, 4, 4], **data)
    assert len(by_cell.history) > 2
    assert by_cell.u.error(by_tag.u) < 1e-12
    assert by_cell.u @ complexes.Chain.from_tag(by_cell.mesh, "ymin") == pytest.approx(1)


def test_refinement_that_runs_out_of_room_warns_and_keeps_the_best(monkeypatch):
    monkeypatch.setattr(adaptivity, "MOST_UNKNOWNS", 500)
    with pytest.warns(UserWarning, match="not the 1e-08 asked for"):
        s = spectral.div_curl(zoo.l_shape(1), 2, div=1, tolerance=1e-8)
    assert s.bound / cochain.norm(s.u) == pytest.approx(min(step.relative_bound for step in s.history))


def stored_cases():
    field, bend = smooth(2), (x + y * y / 8, y + sympy.sin(x) / 8)
    data = {"tangential": field.u, **field.sources}
    return {
        "polygons": lambda: on_simplices(zoo.hexagonal(1), (3, 2), mapping=bend, **data),
        "boxes": lambda: on_simplices(complexes.grid((1, 1, 2)), 3, tangential=smooth(3).u, **smooth(3).sources),
        "mirrored-cubes": lambda: spectral.div_curl(zoo.triangles(1), 3, mapping=bend[::-1], **data),
    }


@pytest.mark.parametrize("name", stored_cases())
def test_a_solution_is_saved_as_data(name, tmp_path):
    s = stored_cases()[name]()
    s.save(tmp_path / "s.cplx")
    loaded = spectral.load(tmp_path / "s.cplx")
    assert np.array_equal(loaded.v.values, s.v.values)
    assert np.array_equal(loaded.estimates, s.estimates)
    assert (loaded.bound, loaded.div_residual) == (s.bound, s.div_residual)
    assert complexes.load(tmp_path / "s.cplx").has_same_cells(s.mesh)

    # A file that an earlier version wrote gives the same field: the basis and the cutting of cells are a format.
    points = np.full((2, s.mesh.dim), [[0.4], [0.7]])
    for again in (
        loaded,
        spectral.load(Path(__file__).parent / "stored" / f"{name}.cplx"),
        pickle.loads(pickle.dumps(s)),
    ):
        np.testing.assert_allclose([again.u(points), again.v(points)], [s.u(points), s.v(points)], atol=1e-9)


def test_a_file_with_no_solution_is_refused(tmp_path):
    complexes.save(tmp_path / "mesh.cplx", zoo.triangles(1))
    with pytest.raises(complexes.Error, match="holds no solution"):
        spectral.load(tmp_path / "mesh.cplx")


TRIANGLES = complexes.grid((2, 2), simplices=True)


@pytest.mark.parametrize(
    ("mesh", "options", "message"),
    [
        (TRIANGLES, {"mapping": lambda x, y: (x + 0.3 * np.sin(2 * np.pi * x), y)}, "mapping folds in cell"),
        (TRIANGLES, {"mapping": (x, 0 * y)}, "mapping folds in cell"),
        (TRIANGLES.with_data(midnodes={1: ([0], [[0.7, 0.7]])}), {}, r"curved cell \d+ is inverted"),
        (TRIANGLES, {"degree": 17}, "at most 16"),
        (TRIANGLES, {"elements": "tetrahedra"}, "elements must be one of 'cubes', 'simplices'"),
        (TRIANGLES, {"constraints": "weak"}, 'needs elements="cubes"'),
        (TRIANGLES, {"tolerance": 0}, "tolerance must be at least"),
        (TRIANGLES, {"tolerance": 1e-3, "elements": "cubes"}, 'needs elements="simplices"'),
        (TRIANGLES, {"material": lambda x, y: x - 0.6}, "material must be positive"),
    ],
)
def test_bad_input_is_named(mesh, options, message):
    with pytest.raises(complexes.Error, match=message):
        spectral.div_curl(mesh, **{"degree": 3, "elements": "simplices", "div": 1, **options})


@pytest.mark.parametrize(("dim", "degree", "contrast"), [(2, 6, 1), (2, 3, 1e9), (3, 4, 1), (3, 2, 1e3), (3, 2, 1e-9)])
@pytest.mark.parametrize("has_slivers", [False, True])
def test_the_iteration_stops_well_below_the_error_of_the_discretisation(dim, degree, contrast, has_slivers):
    mesh = delaunay(dim, 60, 1) if has_slivers else complexes.grid((4,) * dim, simplices=True)
    is_island = np.linalg.norm(mesh.centroids(dim) - 0.5, axis=1) < 0.3
    material = np.where(is_island, contrast, 1)
    data = {"div": lambda *x: np.sin(np.pi * np.array(x)).prod(axis=0), "material": material, "elements": "simplices"}
    direct = spectral.div_curl(mesh, degree, solver="superlu", **data)
    with iterating(TARGET_ERROR):
        iterated = spectral.div_curl(mesh, degree, **data)
    metric = spectral.Space(mesh, degree, elements="simplices", materials={1: material})
    assert cochain.norm(iterated.u - direct.u, metric=metric) < 0.1 * direct.estimate


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 1), (7, 20), (30, 300)])
def test_a_block_is_multiplied_as_numpy_does_it(precision, shape):
    random = np.random.default_rng(0)
    table = (random.normal(size=shape) * (random.random(shape) < 0.7)).astype(precision)
    values = kernels._block(shape[1], table)
    values[:] = random.normal(size=values.shape)
    result = np.full((shape[0], kernels.BLOCK), np.nan, precision)
    kernels._multiply(table, values, result)
    np.testing.assert_allclose(result, table @ values, rtol=0, atol=1000 * np.finfo(precision).eps)
