"""The lowest-order solver, and what it shares with the spectral one: boundaries, holes and solvability."""

import contextlib

import numpy as np
import pytest
import scipy.sparse.linalg
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import cochain
import complexes
import spectral
from tests import zoo
from tests.fields import charge, scrambled, slope, smooth, wire
from tests.spectral.families import iterating


def holds(s):
    """The solution, once both equations are seen to hold."""
    for c, source in ((s.u, s.curl), (s.v, s.div)):
        assert abs(cochain.d(c) - source).max() <= 1e-12 * abs(c).max()
    return s


def errors(s, u, v):
    """Relative, in the norms of the mesh, against the cochains of the exact fields."""
    mesh = holds(s).u.complex
    pairs = (s.u, cochain.integrate(mesh, 1, u)), (s.v, cochain.flux(mesh, v))
    return np.array([cochain.norm(found - wanted) / cochain.norm(wanted) for found, wanted in pairs])


class Either:
    """One of the solvers, whose results are reduced to values at points."""

    def __init__(self, degree, **options):
        self.degree, self.options = degree, options

    def __call__(self, mesh, **data):
        data = self.options | data
        s = spectral.div_curl(mesh, self.degree, **data) if self.degree else cochain.div_curl(mesh, **data)
        assert max(s.curl_residual, s.div_residual) < 1e-12
        self.mismatch, (self.u, self.v) = s.mismatch, (getattr(f, "cochain", f) for f in (s.u, s.v))
        self.at = s.u if self.degree else lambda points: cochain.evaluate(s.u, points)
        return self

    def outflow(self, tag):
        return self.v @ complexes.Chain.from_tag(self.v.complex, tag)

    def circulation(self, tag):
        """With the domain on the left."""
        return self.u @ complexes.Chain.from_tag(self.u.complex, tag)


SOLVERS = {
    "lowest order": {"degree": 0},
    "cubes": {"degree": 2},
    "simplices": {"degree": 2, "elements": "simplices"},
    "matrix-free": {"degree": 2, "elements": "simplices"},
    "matrix-free cubes": {"degree": 2},
}


@pytest.fixture(params=SOLVERS)
def solve(request):
    with iterating() if request.param.startswith("matrix-free") else contextlib.nullcontext():
        yield Either(**SOLVERS[request.param])


@pytest.mark.parametrize("name", zoo.PLANAR + zoo.SOLID)
def test_constant_fields_are_exact(name):
    mesh = zoo.mesh(name)
    u, tensor = np.array([1.0, 2, -3])[: mesh.dim], (2 * np.eye(3) + 0.5)[: mesh.dim, : mesh.dim]
    low, high = (tuple(tag for tag in mesh.tags if tag.endswith(end)) for end in ("min", "max"))
    for data in ({"tangential": u}, {"normal": tensor @ u}, {"normal": {low: tensor @ u}, "tangential": {high: u}}):
        assert (errors(cochain.div_curl(mesh, material=tensor, **data), u, tensor @ u) < 1e-12).all()


@pytest.mark.parametrize("name", zoo.FAMILIES)
def test_first_order_or_better(name):
    dim = zoo.mesh(name).dim
    field, sizes = smooth(dim, True), (16, 32) if dim == 2 else (6, 12)
    meshes = map(zoo.FAMILIES[name], sizes)
    found = np.array([errors(cochain.div_curl(m, **field.sources, **field.mixed(m)), field.u, field.v) for m in meshes])
    assert (slope(sizes, found) > 0.9).all()
    assert (found[-1] < 1 / sizes[-1]).all()


def test_the_field_round_a_wire():
    found = []
    for n in (4, 8):
        s = cochain.div_curl(zoo.annulus(n), normal=0, circulations={"inner": 2 * np.pi})
        torus = zoo.solid_torus(n // 2)
        loop = complexes.Chain.from_path(torus, [*range(3 * n), 0])
        found.append(
            [
                *errors(s, wire, wire),
                *errors(cochain.div_curl(torus, normal=wire, circulations=[(loop, 2 * np.pi)]), wire, wire),
            ]
        )
    assert (slope((4, 8), found) > 0.9).all()
    assert max(found[-1]) < 0.06


def test_the_field_between_concentric_spheres():
    found = [errors(cochain.div_curl(zoo.shell(n), fluxes={"inner": -4 * np.pi}), charge, charge) for n in (3, 6)]
    assert (slope((3, 6), found) > 0.9).all()
    assert max(found[-1]) < 0.04


def holed():
    """Two components; the left one has the holes a and b."""
    mesh = zoo.islands(2)
    rims = {
        name: lambda x, y, at=at: (abs(x - at) < 0.6) & (abs(y - 1.5) < 0.6) for name, at in (("a", 1.5), ("b", 3.5))
    }
    mesh = mesh.with_tags(dict.fromkeys(mesh.tags)).with_tags({**rims, "island": lambda x, y: x > 5.5})
    return mesh.with_tags({"outer": (1, np.setdiff1d(mesh.boundary_cells(1), np.concatenate([*mesh.tags.values()])))})


@pytest.mark.parametrize(
    ("fluxes", "wanted"),
    [
        (None, (0, 0, 13)),
        ({"a": 2}, (2, 0, 11)),
        ({"a": 2, "outer": 1}, (2, 10, 1)),
        ({"a": 2, "b": 3, "outer": 8}, (2, 3, 8)),
    ],
)
def test_the_outer_or_unnamed_piece_takes_the_balance(solve, fluxes, wanted):
    s = solve(holed(), div=1, fluxes=fluxes)
    np.testing.assert_allclose([s.outflow(tag) for tag in ("a", "b", "outer", "island")], [*wanted, 3], atol=1e-12)


@pytest.mark.parametrize(
    ("circulations", "wanted"),
    [
        (None, (0, 0, 13)),
        ({"b": 2}, (0, -2, 15)),
        ({"a": 1, "outer": 20}, (-1, -6, 20)),
        ({"a": 1, "b": 1, "outer": 15}, (-1, -1, 15)),
    ],
)
def test_a_hole_has_the_circulation_given_or_none(solve, circulations, wanted):
    s = solve(holed(), curl=1, normal=0, circulations=circulations)
    np.testing.assert_allclose([s.circulation(tag) for tag in ("a", "b", "outer")], wanted, atol=1e-12)


def test_fluxes_and_circulations_together(solve):
    mesh = holed().with_tags({"floor": lambda x, y: (y < 0.1) & (x < 5.5)})
    s = solve(mesh, normal={("a", "floor"): 0}, circulations={"a": 3}, fluxes={"b": 5})
    np.testing.assert_allclose([s.circulation("a"), s.outflow("b"), s.outflow("outer")], [-3, 5, -5], atol=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_capacitor_by_charge_or_by_voltage(solve, dim):
    mesh = complexes.grid((4,) + (2,) * (dim - 1))
    mesh = mesh.with_tags({"air": (dim, lambda *x: x[0] < 0.5), "glass": (dim, lambda *x: x[0] > 0.5)})
    data = {"material": {"air": 1, "glass": 4}, "normal": {tuple(t for t in mesh.tags if t[0] in "yz"): 0}}
    across = complexes.Chain.from_path(mesh, np.arange(5) * 3 ** (dim - 1))
    points, wanted = np.full((2, dim), [[0.2], [0.7]]), np.outer([8, 2], np.eye(dim)[0])
    np.testing.assert_allclose(solve(mesh, fluxes={"xmax": 8}, **data).at(points), wanted, atol=1e-11)
    np.testing.assert_allclose(solve(mesh, circulations=[(across, 5)], **data).at(points), wanted, atol=1e-11)


@pytest.mark.parametrize("name", zoo.PERIODIC)
def test_a_periodic_field_has_no_mean_unless_it_is_given_one(solve, name):
    mesh = zoo.mesh(name)
    n, cycles = mesh.dim, mesh.homology(1).generators
    mean = np.array([2.0, 0, 0] if "channel" in name else [2.0, -1, 3])[:n]
    given = [(cycle, cochain.integrate(mesh, 1, mean) @ cycle) for cycle in cycles]
    np.testing.assert_allclose(solve(mesh, normal=0, circulations=given).at(np.full((1, n), 0.3)), [mean], atol=1e-11)

    def shear(*x):
        return np.cos(2 * np.pi * x[1]) if n == 2 else (0, 0, np.cos(2 * np.pi * x[1]))

    if not solve.degree and "strip" not in name:
        u = solve(mesh, normal=0, curl=shear).u
        assert abs(u).max() > 1e-2
        np.testing.assert_allclose(mesh.measures(n) @ cochain.sharp(u), 0, atol=1e-13)


@pytest.mark.parametrize("name", ["hexagonal", "annulus", "islands", "solid_torus", "cavity", "warped_hexahedra"])
@settings(max_examples=4)
@given(seed=st.integers(0, 100), move=st.sampled_from([(1, 0), (1e-9, 0), (1e6, 0), (1, 1e6)]), walls=st.booleans())
def test_numbering_units_and_position_change_nothing(name, seed, move, walls):
    mesh = zoo.mesh(name)
    points = mesh.centroids(mesh.dim)

    def values(mesh, scale, shift):
        def source(*x):
            return np.cos((x[0] - shift) / scale) / scale

        def current(*x):
            return source(*x) if len(x) == 2 else (0, 0, source(*x))

        s = holds(cochain.div_curl(mesh, **({"curl": current, "normal": 0} if walls else {"div": source})))
        return np.hstack([cochain.sharp(c)[mesh.locate(points * scale + shift)] for c in (s.u, s.v)])

    np.testing.assert_allclose(
        values(scrambled(mesh, seed, *move), *move), values(mesh, 1, 0), atol=1e-11 + 1e-13 * move[1]
    )


def test_a_mismatch_from_quadrature_is_projected_out_and_reported(solve):
    def u(x, y, z=None):
        return (np.sin(9 * y + 1), np.cos(11 * x), 0)[: 2 if z is None else 3]

    def curl(x, y, z=None):
        value = -11 * np.sin(11 * x) - 9 * np.cos(9 * y + 1)
        return value if z is None else (0, 0, value)

    for mesh in (zoo.triangles(2), zoo.tetrahedra(2)):
        assert 1e-12 < solve(mesh, curl=curl, tangential=u, quadrature=4, rtol=0).mismatch < 0.05


def test_a_wire_may_cut_through_cells_but_that_excuses_no_other_fault(solve):
    mesh = complexes.grid((8, 8, 2))

    def inside(x, y, z):
        return (x - 0.5) ** 2 + (y - 0.5 - z / 20) ** 2 < 0.15

    with pytest.warns(UserWarning, match="put down to quadrature"):
        s = solve(mesh, normal=0, curl=lambda x, y, z: (0, inside(x, y, z) / 20, inside(x, y, z)))
    assert cochain.d(s.u) @ complexes.Chain.from_tag(s.u.complex, "zmax") == pytest.approx(0.15 * np.pi, rel=0.01)
    with pytest.raises(complexes.Error, match="free of divergence"):
        solve(mesh, normal=0, curl=lambda x, y, z: (0, 0, z * inside(x, y, 0)))
    with pytest.raises(complexes.Error, match="admit no solution"):
        solve(complexes.grid((4, 4)), curl=lambda x, y: 1.0 * (np.hypot(x - 0.5, y - 0.5) < 0.1))


def test_a_contrast_of_1e8(solve):
    mesh = complexes.grid((96, 96))
    material = np.where(abs(mesh.centroids(2)[:, 0] - 0.5) < 0.25, 1e8, 1)
    s = solve(mesh, material=material, normal=(1, 0))
    np.testing.assert_allclose(s.at([[0.1, 0.3], [0.9, 0.6]]), [[1, 0], [1, 0]], atol=1e-6)
    assert 1e8 * s.at([[0.51, 0.3]])[0, 0] == pytest.approx(1, rel=1e-4)


def test_thin_cells_are_solved_well_or_refused(solve):
    def thin(height):
        return solve(complexes.grid((6, 6), bounds=[(0, 1), (0, height)], simplices=True), tangential=(1, 2))

    assert thin(1e-4).outflow("xmax") == pytest.approx(1e-4, rel=1e-6)
    with pytest.raises(complexes.Error, match=r"cell \d+ is too thin"):
        thin(1e-7)


def test_a_larger_rtol_lets_a_mismatch_be_projected_out(solve):
    data = {"div": 1.001, "normal": lambda x, y: (x, 0)}
    with pytest.raises(complexes.Error, match=r"div has the integral 1.001 .* outward flux 1 .*mismatch of 0.001"):
        solve(zoo.triangles(3), **data)
    s = solve(zoo.triangles(3), rtol=1e-2, **data)
    assert s.mismatch == pytest.approx(0.001 / 2.001, rel=1e-6)
    assert s.outflow("xmax") == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_boundary_data_that_are_zero_but_for_round_off_pass(solve, dim):
    coordinates = sympy.symbols("x y z")[:dim]
    phi = sympy.prod(sympy.sin(sympy.pi * t) for t in coordinates) ** 2
    u = tuple(phi.diff(t) for t in coordinates)
    div = sum(phi.diff(t, 2) for t in coordinates)
    mesh = complexes.grid((3,) * dim, bounds=(1, 2))
    with_data = solve(mesh, div=div, tangential=u).u.values
    np.testing.assert_allclose(with_data, solve(mesh, div=div).u.values, atol=1e-13)


@pytest.mark.parametrize("solver", ["cholesky", "superlu", "cholmod", "amg", scipy.sparse.linalg.spsolve])
@pytest.mark.parametrize("solve", ["lowest order", "cubes", "simplices"], indirect=True)
def test_every_linear_solver_gives_the_same_answer(solve, solver):
    mesh, field = zoo.tetrahedra(3), smooth(3, True)
    wanted = solve(mesh, **field.sources, **field.mixed(mesh)).v.values
    found = solve(mesh, solver=solver, **field.sources, **field.mixed(mesh)).v.values
    np.testing.assert_allclose(found, wanted, atol=1e-11 * abs(wanted).max())


@pytest.mark.parametrize(
    "make", [cochain.DivCurlSolver, lambda mesh, **options: spectral.DivCurlSolver(mesh, 2, **options)]
)
def test_a_solver_factorises_again_only_when_the_kind_of_boundary_changes(make):
    calls, stages = [], []
    solver = make(zoo.triangles(3), solver=lambda A: calls.append(A) or scipy.sparse.linalg.factorized(A.tocsc()))
    one, three = (solver.solve(div=f, progress=stages.append).v for f in (1, 3))
    np.testing.assert_allclose(
        3 * getattr(one, "cochain", one).values, getattr(three, "cochain", three).values, atol=1e-13
    )
    assert len(calls) == 2
    assert stages.count("Solving") == 2
    solver.solve(curl=1, normal=0)
    assert len(calls) == 4


SQUARE, CUBE, RING = complexes.grid((2, 2)), complexes.grid((2, 2, 2)), zoo.annulus(1)
RIM = complexes.Chain.from_tag(RING, "outer")


@pytest.mark.parametrize(
    ("mesh", "data", "message"),
    [
        (SQUARE, {"curl": 2}, "curl has the integral 2 .* circulation 0 .*mismatch of 2"),
        (SQUARE, {"div": 3, "normal": 0}, "div has the integral 3 .* outward flux 0 .*mismatch of 3"),
        (CUBE, {"curl": lambda x, y, z: (x, 0, 0), "normal": 0}, "curl must be free of divergence.*cell"),
        (CUBE, {"curl": (0, 0, 1)}, "flux of curl through the boundary differs .* face"),
        (zoo.shell(1, False), {"curl": charge, "normal": 0, "quadrature": 15}, "curl has the flux -?12.566"),
        (RING, {"fluxes": {"inner": 1, "outer": 1}}, "admit no solution.*mismatch of 2"),
        (RING, {"circulations": [(RIM, 1)]}, r"circulations\[0\] is not independent"),
        (RING, {"normal": 0, "circulations": [(RIM, 1), (RIM, 2)]}, r"circulations\[1\] is not independent"),
        (
            RING,
            {"normal": 0, "circulations": [(complexes.Chain(RING, 1, {0: 1}), 1)]},
            "not a cycle: it ends at vertex",
        ),
        (RING, {"normal": 0, "circulations": [(complexes.Chain(SQUARE, 1, 0), 1)]}, "1-chain of this mesh"),
        (RING, {"normal": 0, "circulations": [RIM]}, "list of pairs"),
        (RING, {"normal": 0, "circulations": {"inner": np.nan}}, "one finite number"),
        (RING, {"normal": {"inner": 0}, "fluxes": {"inner": 1}}, "normal data fix their own flux"),
        (RING, {"fluxes": {("inner", "outer"): 1}}, "2 separate pieces"),
        (SQUARE, {"fluxes": {"xmin": 1}}, "covers 2 of the 8 faces"),
        (SQUARE, {"normal": {"left": 0}}, "unknown tag 'left'; the known ones are: 'xmin', 'xmax', 'ymin', 'ymax'"),
        (SQUARE, {"normal": {"xmin": 0}, "tangential": (1, 0)}, "boundary conditions overlap: face"),
        (SQUARE, {"curl": (1, 2)}, "curl has the wrong shape"),
        (CUBE, {"tangential": 1}, "tangential has the wrong shape"),
        (SQUARE, {"div": lambda x, y: np.log(x - 0.5)}, r"div is not finite .* at \("),
        (SQUARE, {"div": lambda x, y: 1 if x < 0.5 else 0}, "div failed on arrays.*np.where"),
        (SQUARE, {"div": sympy.Function("f")(sympy.Symbol("x"))}, r"undefined function f\(x\)"),
        (SQUARE, {"normal": cochain.Cochain(SQUARE, 1, 0)}, "proxy 'flux', not 'circulation'"),
        (SQUARE, {"material": [[1, 2], [2, 1]]}, "positive definite.* in cell 0"),
        (SQUARE, {"solver": "magic"}, "solver.* must be one of"),
        (complexes.simplicial(["abc"]), {}, "needs a mesh, with points"),
    ],
)
def test_bad_input_is_named(solve, mesh, data, message):
    with pytest.raises(complexes.Error, match=message):
        solve(mesh, **data)


def test_the_slivers_of_a_delaunay_mesh_do_no_harm():
    # One more point, a hair outside the hull, makes a cell of aspect 1e9.
    cloud = Delaunay(np.random.default_rng(0).random((3000, 3)))
    middle = cloud.points[cloud.convex_hull[0]].mean(axis=0)
    points = np.vstack([cloud.points, middle + 1e-10 * (middle - 0.5)])
    mesh = complexes.simplicial([*cloud.simplices, [*cloud.convex_hull[0], 3000]], points)
    s, wanted = cochain.div_curl(mesh, tangential=(1, 2, 3)), cochain.flux(mesh, (1, 2, 3))
    assert mesh.measures(3).min() < 1e-11
    assert abs(s.v - wanted).max() < 1e-6 * abs(wanted).max()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_charged_sheet_midway_between_grounded_plates(solve, dim):
    mesh = complexes.grid((2,) * dim).with_tags({"sheet": (dim - 1, lambda *x: x[0] == 0.5)})
    walls = {tuple(tag for tag in mesh.tags if tag[0] in "yz"): 0}
    points, field = np.full((2, dim), [[0.2], [0.7]]), np.outer([-1, 1], np.eye(dim)[0])
    to_plate = complexes.Chain.from_path(mesh, np.array([1, 2]) * 3 ** (dim - 1))
    for data in (
        {"tangential": {"sheet": 0}, "circulations": [(to_plate, 0.5)], "fluxes": {"xmin": 1}},
        {"normal": walls | {"sheet": -1}},
    ):
        np.testing.assert_allclose(solve(mesh, **{"normal": walls, **data}).at(points), field, atol=1e-11)


def test_a_thin_electrode_with_free_edges_in_a_reused_solver():
    mesh = complexes.grid((4, 4)).with_tags({"strip": (1, lambda x, y: (y == 0.5) & (abs(x - 0.5) < 0.25))})
    for solver in (cochain.DivCurlSolver(mesh), spectral.DivCurlSolver(mesh=mesh, degree=3, elements="simplices")):
        s = solver.solve(tangential=(0, 0), fluxes={"strip": -1})
        assert s.v @ complexes.Chain.from_tag(s.mesh, "strip") == pytest.approx(-1)
        assert s.v @ complexes.Chain.from_tag(s.mesh, "ymax") == pytest.approx(
            s.v @ complexes.Chain.from_tag(s.mesh, "ymin")
        )
        assert solver.solve(div=1).mesh is mesh


def faceted_wire():
    """A round wire along z whose rings of points are staggered, as a mesher leaves them."""
    mesh = complexes.grid((8, 8, 2), bounds=[(-1, 1), (-1, 1), (0, 1)], simplices=True)
    mesh = mesh.with_tags({"wire": (3, lambda x, y, z: np.maximum(abs(x), abs(y)) < 0.5)})
    mesh = mesh.with_tags({"stub": (3, lambda x, y, z: (np.maximum(abs(x), abs(y)) < 0.5) & (z < 0.5))})
    x, y, z = mesh.points.T
    radius, angle = np.maximum(abs(x), abs(y)), np.arctan2(y, x) + 0.1 * (z == 0.5)
    return mesh.with_points(np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z]))


def test_the_leak_of_a_faceted_wire_is_stopped_inside_the_wire(solve):
    mesh = faceted_wire()
    s = solve(mesh, curl={"wire": (0, 0, 1)}, normal=0)
    K, current = s.u.complex, cochain.d(s.u)
    assert 1e-3 < s.mismatch < 0.05
    assert current @ complexes.Chain.from_tag(K, "zmax") == pytest.approx(
        mesh.measures(3)[mesh.tags["wire"].cells].sum(), rel=0.01
    )
    air = np.setdiff1d(np.arange(K.counts[3]), K.tags["wire"].cells)
    if "elements" in solve.options:
        air = air[air < mesh.counts[3]]
    assert abs(current.values[K.closure(3, air)[2]]).max() < 1e-13


@pytest.mark.parametrize(
    "current", [{"stub": (0, 0, 1)}, {"wire": (1, 0, 1)}, {"wire": lambda x, y, z: (0, 0, 1 + z / 20)}]
)
@pytest.mark.parametrize("solve", ["lowest order", "simplices"], indirect=True)
def test_a_current_that_ends_or_grows_is_no_leak(solve, current):
    with pytest.raises(complexes.Error, match="free of divergence"):
        solve(faceted_wire(), curl=current, normal=0)
