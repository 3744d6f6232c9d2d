"""Exactness, conservation, convergence and invariance of `diffusion`, on meshes made by code."""

import copy
import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

import cochain
import complexes
from cochain.mfd import DiffusionSolver, diffusion, divergence, gradient
from tests import zoo
from tests.cochain.mfd.problems import TENSOR, assert_balanced, assert_linear, linear, wave


@pytest.mark.parametrize("name", [*zoo.PLANAR, *zoo.SOLID, *zoo.HOLES])
def test_linear_solutions_are_exact(name):
    mesh = zoo.mesh(name)
    tensor, u, _ = linear(mesh.dim)
    s = diffusion(mesh, tensor=tensor, dirichlet=u)
    assert_linear(s)
    assert s.indicator.max() < 1e-10
    assert_linear(diffusion(mesh, tensor=tensor, dirichlet=cochain.integrate(mesh, 0, u), stabilization=0.1))


@pytest.mark.parametrize("name", [*zoo.PLANAR, *zoo.SOLID])
def test_linear_solutions_are_exact_with_all_three_conditions(name):
    mesh = zoo.mesh(name)
    tensor, u, current = linear(mesh.dim)
    neumann = {"ymin": -current[1], "ymax": cochain.flux(mesh, current)}
    if mesh.dim == 3:
        neumann["zmin", "zmax"] = current
    robin = {"xmax": (3, lambda *x: 3 * u(*x) - current[0])}
    assert_linear(diffusion(mesh, tensor=tensor, dirichlet={"xmin": u}, neumann=neumann, robin=robin))


@pytest.mark.parametrize(
    ("kind", "name"),
    [("raviart_thomas", "tetrahedra"), ("vertex", "triangles"), ("vertex", "tetrahedra"), ("whitney", "triangles")],
)
def test_other_consistent_inner_products(kind, name):
    tensor, u, _ = linear(zoo.mesh(name).dim)
    assert_linear(diffusion(zoo.mesh(name), tensor=tensor, dirichlet=u, inner_product=kind))


def test_warped_faces_on_the_boundary_and_the_cost_of_not_cutting_them():
    box = complexes.grid((3, 3, 3))
    mesh = box.with_points(box.points + np.random.default_rng(1).uniform(-0.07, 0.07, box.points.shape))
    tensor, u, current = linear(3)
    sides = ("xmax", "ymin", "ymax", "zmin", "zmax")
    assert_linear(diffusion(mesh, tensor=tensor, dirichlet={"xmin": u}, neumann={sides: current}))
    assert_linear(diffusion(mesh, tensor=tensor, dirichlet=u, dirichlet_at="centroid"))
    assert diffusion(mesh, tensor=tensor, dirichlet=u, max_warp=math.inf).error(u) > 1e-5


def test_warped_faces_on_a_periodic_seam():
    box = complexes.grid((3, 2, 3), periodic=(True, True, False))
    mesh = box.with_points(box.points + np.random.default_rng(2).uniform(-0.05, 0.05, box.points.shape))
    s = diffusion(mesh, tensor=TENSOR, dirichlet=lambda x, y, z: z)
    assert s.error(lambda x, y, z: z) < 1e-12
    assert abs(s.vectors + TENSOR[2]).max() < 1e-11
    assert s.indicator.max() < 1e-11


def test_two_point_is_the_five_point_stencil():
    n, source = 5, np.random.default_rng(0).random(25)
    line = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    line[0, 0] = line[-1, -1] = 3
    expected = np.linalg.solve(n * n * (np.kron(line, np.eye(n)) + np.kron(np.eye(n), line)), source)
    s = diffusion(complexes.grid((n, n)), source=source, inner_product="two_point")
    assert s.cell_values == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_the_family_holds_the_vertex_product(name):
    mesh = zoo.mesh(name)
    expected = diffusion(mesh, source=1, inner_product="vertex").cell_values
    assert diffusion(mesh, source=1, stabilization=mesh.dim + 2).cell_values == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("name", ["triangles", "hexagonal", "hanging", "non_convex", "tetrahedra", "warped_hexahedra"])
def test_second_order(name):
    solid = name in zoo.SOLID
    u, data = wave(3 if solid else 2, reaction=5)
    meshes = [zoo.FAMILIES[name](n) for n in ((6, 12) if solid else (12, 24))]
    coarse, fine = (diffusion(mesh, **data).error(u, relative=True) for mesh in meshes)
    assert math.log2(coarse / fine) > 1.8
    assert fine < 0.005


@pytest.mark.parametrize("dim", [2, 3])
def test_periodic_problems_converge_with_a_zero_mean(dim):
    u = lambda *x: np.sin(2 * np.pi * sum(x))  # noqa: E731
    errors = []
    for n in (6, 12):
        mesh = complexes.grid((n,) * dim, periodic=True, simplices=dim == 2)
        s = diffusion(mesh, source=lambda *x: 4 * dim * np.pi**2 * u(*x))
        assert abs(s.cell_values @ mesh.measures(dim)) < 1e-14
        assert_balanced(s)
        errors.append(s.error(u))
    assert errors[0] / errors[1] > 3.5


def test_a_periodic_mesh_one_cell_wide():
    s = diffusion(complexes.grid((4, 1), periodic=(False, True)), tensor=TENSOR[:2, :2], dirichlet=lambda x, y: x)
    assert s.error(lambda x, y: x) < 1e-13
    assert s.indicator.max() < 1e-13
    assert abs(s.vectors + TENSOR[0, :2]).max() < 1e-13


def test_a_line_and_a_sphere():
    line = diffusion(complexes.grid(8), source=2, dirichlet={"xmin": 0}, neumann={"xmax": 1})
    assert line.face_values == pytest.approx(np.arange(9) * np.arange(8, -1, -1) / 64, abs=1e-13)
    coarse, fine = (
        diffusion(zoo.sphere(n), source=lambda x, y, z: 2 * z, max_imbalance=0.01).error(lambda x, y, z: z)
        for n in (4, 8)
    )
    assert fine < min(coarse / 3.5, 0.02)


def test_each_component_has_its_own_conditions():
    mesh = zoo.mesh("islands")
    right = mesh.centroids(2)[:, 0] > 5
    s = diffusion(mesh, source=lambda x, y: np.where(x > 5, y - 1.5, 0), dirichlet={"xmin": 4})
    assert s.cell_values[~right] == pytest.approx(4)
    assert s.cell_values[right].sum() == pytest.approx(0, abs=1e-13)
    assert s.cell_values[right].max() > 0.5
    assert_balanced(s)
    with pytest.raises(complexes.Error, match=r"component of cell \d+.*mismatch of 3\."):
        diffusion(mesh, source=1, dirichlet={"xmin": 4})


def test_tensors_by_region_cell_and_field_give_the_harmonic_mean():
    mesh = complexes.grid((4, 3), simplices=True)
    mesh = mesh.with_tags({"clay": (2, lambda x, y: x < 0.5), "sand": (2, lambda x, y: x > 0.5)})
    field = lambda x, y: np.where(x < 0.5, 1.0, 9.0)  # noqa: E731
    table = field(*mesh.centroids(2).T)
    for tensor in ({"clay": 1, "sand": np.diag([9, 2])}, field, table, table[:, None, None] * np.eye(2)):
        s = diffusion(mesh, tensor=tensor, dirichlet={"xmin": 1, "xmax": 0})
        assert abs(s.vectors - [1.8, 0]).max() < 1e-12


@pytest.mark.parametrize("solver", ["auto", "superlu", "amg"])
@pytest.mark.parametrize("inner", [1e8, 1e-8])
def test_a_contrast_of_1e8(solver, inner, system):
    mesh = complexes.grid((24, 24), simplices=True)
    tensor = lambda x, y: np.where((x * 6) // 1 % 2 == 1, inner, 1.0)  # noqa: E731
    s = diffusion(mesh, tensor=tensor, dirichlet={"xmin": 1, "xmax": 0}, solver=solver)
    assert abs(s.vectors / (2 / (1 + 1 / inner)) - [1, 0]).max() < 1e-9
    assert_balanced(s)


@pytest.mark.parametrize(("dim", "solver"), [(2, "auto"), (3, "amg")])
def test_the_slivers_of_a_random_delaunay_mesh(dim, solver):
    points, (tensor, u, _) = np.random.default_rng(0).random((2000, dim)), linear(dim)
    mesh = complexes.simplicial(Delaunay(points).simplices, points)
    s = diffusion(mesh, tensor=tensor, dirichlet=u, solver=solver)
    assert abs(s.cell_values - u(*mesh.centroids(dim).T)).max() < 1e-10
    assert_balanced(s)


def test_multigrid_on_scattered_inclusions():
    mesh = zoo.tetrahedra(8)
    tensor = np.where(np.random.default_rng(0).random(mesh.counts[3]) < 0.15, 1e8, 1)
    one, other = (
        diffusion(mesh, tensor=tensor, dirichlet={"xmin": 1, "xmax": 0}, solver=s) for s in ("amg", "superlu")
    )
    assert abs(one.flux - other.flux).max() < 1e-10 * abs(other.flux).max()


@pytest.mark.parametrize("name", ["triangles", "voronoi_2d", "warped_hexahedra", "periodic_channel", "annulus"])
@pytest.mark.parametrize("solver", ["amg", spsolve])
def test_balance_with_any_solver(name, solver):
    mesh = zoo.mesh(name)
    source = cochain.integrate(mesh, mesh.dim, lambda *x: np.exp(x[0]))
    s = diffusion(mesh, source=source, dirichlet=lambda *x: 1e6 + x[1], solver=solver)
    assert np.array_equal(s.source.values, source.values)
    assert_balanced(s)
    assert_balanced(diffusion(mesh, source=source, reaction=0.5, neumann=0.25, solver=solver), reaction=0.5)


@pytest.mark.parametrize(
    "data",
    [
        {},
        {"dirichlet": {"xmin": 1, "xmax": lambda x, y: y}, "neumann": {"ymax": lambda x, y: x}},
        {"neumann": {"xmin": 0.5}},
    ],
)
@pytest.mark.parametrize("name", ["triangles", "kershaw"])
def test_the_stream_function_gives_the_same_solution(name, data, monkeypatch):
    mesh, results = zoo.FAMILIES[name](8), []
    for least in (math.inf, 0):
        monkeypatch.setattr("cochain.mfd.solver.STREAM_FROM", least)
        solver = DiffusionSolver(mesh, tensor=lambda x, y: [[2 + x, y], [y, 1 + y]], **data)
        results.append((type(solver._system), solver.solve(lambda x, y: x)))
    (faces, one), (stream, other) = results
    assert faces is not stream
    for attribute in ("cell_values", "face_values", "flux"):
        assert abs(np.asarray(getattr(one, attribute)) - np.asarray(getattr(other, attribute))).max() < 1e-11
    assert_balanced(other)


@pytest.mark.parametrize(
    "data",
    [{"dirichlet": {"inner": 1, "outer": 0}}, {"dirichlet": {"inner": 1}, "neumann": {"outer": 1 / (2 * math.log(2))}}],
)
def test_flux_out_of_a_hole(data, system):
    coarse, fine = (diffusion(zoo.annulus(n), **data).error(lambda x, y: 1 - np.log2(np.hypot(x, y))) for n in (8, 16))
    assert fine < min(coarse / 3.8, 0.01)


def test_time_steps_reuse_one_factorisation():
    mesh, dt, calls = zoo.quadrilaterals(16), 1e-3, []

    def counted(matrix):
        calls.append(matrix.shape)
        return cochain.LinearSolver(matrix)

    mode = lambda x, y: np.cos(np.pi * x) * np.cos(np.pi * y)  # noqa: E731
    step, heat = DiffusionSolver(mesh, reaction=1 / dt, neumann=0, solver=counted), 1 + mode(*mesh.centroids(2).T)
    total = heat @ mesh.measures(2)
    for _ in range(20):
        heat = (s := step.solve(heat / dt)).cell_values
    assert len(calls) == 1
    assert heat @ mesh.measures(2) == pytest.approx(total, rel=1e-13)
    assert s.error(lambda x, y: 1 + mode(x, y) / (1 + 2 * np.pi**2 * dt) ** 20) < 2e-3


def test_a_solver_takes_new_boundary_values():
    mesh = zoo.mesh("hexagonal")
    solver = DiffusionSolver(mesh, dirichlet={"xmin": 0}, robin={"xmax": (2, 0)})
    data = {"dirichlet": {"xmin": 3}, "robin": {"xmax": (2, 5)}, "neumann": {"ymin": 1}}
    assert solver.solve(1, **data).cell_values == pytest.approx(diffusion(mesh, source=1, **data).cell_values)
    assert not solver.solve().cell_values.any()
    with pytest.raises(complexes.Error, match="same faces"):
        solver.solve(dirichlet={"ymin": 0})
    with pytest.raises(complexes.Error, match="same α"):
        solver.solve(robin={"xmax": (3, 0)})


@given(
    name=st.sampled_from(["triangles", "non_convex", "warped_hexahedra"]),
    scale=st.sampled_from([1e-9, 1, 1e3]),
    shift=st.sampled_from([0, 1e6]),
    conductivity=st.sampled_from([1e-15, 1e9]),
)
def test_units_and_position_do_not_matter(name, scale, shift, conductivity):
    mesh = zoo.mesh(name)
    expected = diffusion(mesh, source=1, dirichlet={"xmin": 1}).cell_values
    moved = mesh.with_points((mesh.points + shift) * scale)
    s = diffusion(moved, source=conductivity / scale**2, tensor=conductivity, dirichlet={"xmin": 1})
    assert s.cell_values == pytest.approx(expected, rel=1e-8 if shift else 1e-11)


@given(seed=st.integers(0, 1000))
def test_numbering_and_orientation_do_not_matter(seed):
    mesh, random = zoo.mesh("voronoi_2d"), np.random.default_rng(seed)
    cells, vertices = random.permutation(mesh.counts[2]), random.permutation(mesh.counts[0])
    cycles = [np.argsort(vertices)[cycle[:: random.choice([-1, 1])]] for cycle in mesh.vertices(2).take(cells)]
    data = wave(2)[1]
    one, other = diffusion(mesh, **data), diffusion(complexes.polygonal(cycles, mesh.points[vertices]), **data)
    assert other.cell_values == pytest.approx(one.cell_values[cells], abs=1e-12)
    assert np.sort(other.indicator) == pytest.approx(np.sort(one.indicator), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "kind"), [*itertools.product(["quadrilaterals", "tetrahedra"], ["mimetic", "vertex"])]
)
def test_the_operators_are_adjoint_and_are_those_of_the_solver(name, kind):
    mesh, random = zoo.mesh(name), np.random.default_rng(0)
    tensor, volumes = linear(mesh.dim)[0], mesh.measures(mesh.dim)
    div, grad = divergence(mesh), gradient(mesh, tensor=tensor, inner_product=kind)
    mass = cochain.inner_product(mesh, mesh.dim - 1, kind=kind, material=np.linalg.inv(tensor), proxy="flux")
    flux, values = random.random(grad.shape[0]), random.random(grad.shape[1])
    assert flux @ mass @ (grad @ values) == pytest.approx(-(volumes * values) @ (div @ flux))
    assert (grad.T @ flux) @ values == pytest.approx(flux @ (grad @ values))
    s = diffusion(mesh, source=values, tensor=tensor, inner_product=kind)
    assert -(grad @ s.cell_values) == pytest.approx(s.flux.values, abs=1e-12)
    assert div @ s.flux.values == pytest.approx(values)


def test_a_solution_can_be_pickled():
    s = diffusion(zoo.mesh("hanging"), dirichlet=lambda x, y: x * x)
    assert np.array_equal(pickle.loads(pickle.dumps(s)).indicator, s.indicator)


def test_balanced_data_pass_despite_quadrature_and_a_small_mismatch_does_not():
    mesh = complexes.grid((2, 2), simplices=True)
    current, source = (lambda x, y: (np.exp(3 * x), 0 * y)), (lambda x, y: 3 * np.exp(3 * x))
    assert_balanced(diffusion(mesh, source=source, neumann=current))
    with pytest.raises(complexes.Error, match=r"mismatch of 0\.01"):
        diffusion(mesh, source=lambda x, y: source(x, y) + 0.0105, neumann=current)
    assert not diffusion(mesh, source=1, neumann=0, max_imbalance=1).source.values.round(14).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tensor": [[1, 2], [2, 1]]}, "tensor must be symmetric positive definite"),
        ({"tensor": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"tensor": [1, 1, -1, 1]}, "positive.*cell 2"),
        ({"tensor": 0}, "positive"),
        ({"tensor": np.eye(3)}, "wrong shape"),
        ({"source": 3, "neumann": 0.5}, r"adds up to 3 .* flux to 2, a mismatch of 1\."),
        ({"source": np.nan}, "not finite"),
        ({"source": 1j}, "real"),
        ({"source": "x"}, "formula"),
        ({"reaction": -1}, "reaction must not be negative"),
        ({"dirichlet": 0, "neumann": {"xmin": 1}}, r"face \d+ has both dirichlet and neumann\['xmin'\]"),
        ({"dirichlet": {"left": 0}}, "unknown tag 'left'"),
        ({"dirichlet": (1, 2)}, "wrong shape"),
        ({"robin": 1}, "pair"),
        ({"robin": (-1, 0)}, "must not be negative"),
        ({"inner_product": "best"}, "inner_product must be one of"),
        ({"inner_product": "raviart_thomas"}, "need simplices"),
        ({"stabilization": 0}, "positive"),
        ({"stabilization": 2, "inner_product": "vertex"}, "has none"),
        ({"dirichlet_at": "vertex"}, "one of"),
        ({"solver": "magic"}, "solver"),
        ({"source": 1, "solver": lambda A, b: 0 * b}, "did not converge"),
        ({"quadrature": -1}, "quadrature"),
        ({"max_warp": np.nan}, "max_warp"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(complexes.Error, match=message):
        diffusion(complexes.grid((2, 2)), **options)


def test_bad_meshes():
    loose = complexes.simplicial([[0, 1, 2], [2, 3]], [[0, 0], [1, 0], [0, 1], [0, 2]])
    for mesh, message in [(complexes.simplicial(["abc"]), "points"), (zoo.mesh("moebius"), "orient"), (loose, "none")]:
        with pytest.raises(complexes.Error, match=message):
            diffusion(mesh)
    with pytest.raises(complexes.Error, match="face 0 lies in 3"):
        diffusion(complexes.simplicial([[0, 1], [0, 2], [0, 3]], [[0, 0], [1, 0], [0, 1], [-1, 0]]))


def plates(shape, simplices=False):
    """The unit box, with a tag of the faces at x = 1/4."""
    mesh = complexes.grid(shape, simplices=simplices)
    return mesh.with_tags({"sheet": (mesh.dim - 1, lambda x, *_: abs(x - 0.25) < 1e-9)})


@pytest.mark.parametrize("mesh", [plates(8), plates((4, 3)), plates((4, 2, 2), simplices=True)])
def test_conditions_on_interior_faces_hold_on_both_sides(mesh):
    x = mesh.centroids(mesh.dim)[:, 0]
    grounded = {("xmin", "xmax"): 0}
    tent = np.minimum(4 * x, 4 * (1 - x) / 3)

    held = cochain.mfd.diffusion(mesh, dirichlet={**grounded, "sheet": cochain.Cochain(mesh, 0, 1)})
    assert held.cell_values == pytest.approx(tent)
    assert held.flux @ complexes.Chain.from_tag(held.mesh, "sheet") == pytest.approx(-4 - 4 / 3)
    assert held.indicator.max() < 1e-12

    # A unit flux enters each side, and leaves at the plate that is 1/4 or 3/4 away.
    heated = cochain.mfd.diffusion(mesh, dirichlet=grounded, neumann={"sheet": -1})
    assert heated.cell_values == pytest.approx(np.where(x < 0.25, x, 1 - x))
    leaky = cochain.mfd.diffusion(mesh, dirichlet=grounded, robin={"sheet": (4, 8)})
    assert leaky.cell_values == pytest.approx(np.where(x < 0.25, 4 * x, 2 * (1 - x)))


def test_a_solver_with_a_sheet_takes_data_of_the_uncut_mesh():
    mesh = plates((4, 4)).with_tags({"other": (1, lambda x, y: x == 0.5)})
    solver = cochain.mfd.DiffusionSolver(mesh, dirichlet={"sheet": 0}, neumann=0)
    s = solver.solve(cochain.integrate(mesh, 2, 3), dirichlet={"sheet": 2})
    assert s.flux @ complexes.Chain.from_tag(solver.mesh, "sheet") == pytest.approx(3)
    assert s.face_values[solver.mesh.tags["sheet"]] == pytest.approx(2)
    with pytest.raises(complexes.Error, match="new DiffusionSolver"):
        solver.solve(neumann={"other": 1})
    with pytest.raises(complexes.Error, match="overlap"):
        solver.solve(neumann={"sheet": 1})


def test_nothing_reads_the_users_data_after_the_call():
    mesh = zoo.triangles(4)
    scale, reaction = np.ones(1), np.ones(32)

    def data():
        return {
            "tensor": lambda x, y: scale[0] + x,
            "reaction": reaction,
            "dirichlet": {"xmin": lambda x, y: scale[0] * y * y},
            "neumann": {"xmax": scale},
        }

    expected = cochain.mfd.diffusion(mesh, source=1, **data())
    expected_indicator = expected.indicator
    expected_adapted = cochain.mfd.reconnect(mesh, source=1, solve_once=True, **data()).solution
    given = data()
    solver = cochain.mfd.DiffusionSolver(mesh, **given)
    early = solver.solve(1)
    adapted = cochain.mfd.reconnect(mesh, source=1, solve_once=True, **given)
    assert adapted.history[0].swaps

    scale *= 5
    reaction *= 5
    given["dirichlet"].clear()
    np.testing.assert_array_equal(early.indicator, expected_indicator)
    np.testing.assert_array_equal(adapted.solution.cell_values, expected_adapted.cell_values)
    for twin in (solver, copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        late = twin.solve(1, neumann={"xmax": 1})
        np.testing.assert_allclose(late.cell_values, expected.cell_values, rtol=1e-12)
        np.testing.assert_allclose(late.indicator, expected_indicator, atol=1e-12)
