"""The error indicator and the reconnection algorithm, against their definitions and the paper's figures."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cochain
import complexes
from cochain.mfd import diffusion, reconnect
from cochain.mfd.gains import survey, trials
from cochain.mfd.indicator import squared_indicator
from cochain.mfd.problem import SwapProblem
from cochain.mfd.reconnection import ranking
from complexes.geometry.swapping import SwapPatches, swap_edges
from tests import zoo
from tests.cochain.mfd.problems import assert_balanced, example, linear, wave


@pytest.fixture(scope="module")
def paper():
    return example("diffusion_reconnection")


@pytest.fixture(scope="module")
def ridge(paper):
    return complexes.grid((16, 16), bounds=(-1, 1), simplices=True), paper.problem(paper.RIDGE)


def swapped_edges(old, new):
    return np.flatnonzero((old.edges != new.edges).any(axis=1))


def smallest_angle(mesh):
    corners = mesh.cover.points[mesh.cover.simplices(2)] @ [1, 1j]
    return np.degrees(np.angle((np.roll(corners, 1, 1) - corners) / (np.roll(corners, -1, 1) - corners))).min()


@pytest.mark.parametrize("name", ["triangles", "non_convex", "hexagonal", "tetrahedra"])
def test_the_indicator_meets_its_definition(name):
    mesh = zoo.mesh(name)
    dim, top, sides = mesh.dim, mesh.boundary(mesh.dim), mesh.coboundary(mesh.dim - 1)
    s = diffusion(mesh, source=lambda *x: np.exp(x[0]), dirichlet={"xmin": lambda *x: x[1] ** 2})

    def fit(cell):
        faces = sides[[cell]].indices
        points = np.vstack([mesh.centroids(dim)[cell], mesh.centroids(dim - 1)[faces]])
        rows = np.column_stack([np.ones(len(points)), points])
        c = np.linalg.lstsq(rows, np.append(s.cell_values[cell], s.face_values[faces]))[0]
        return lambda *x: c[0] + np.tensordot(c[1:], x, 1)

    expected = np.zeros(mesh.counts[-2])
    for face in range(len(expected)):
        cells = top[[face]].indices
        if len(cells) == 2 or face in mesh.tags["xmin"].cells:
            one, other = fit(cells[0]), fit(cells[1]) if len(cells) == 2 else lambda *x: x[1] ** 2
            alone = complexes.simplicial([range(dim)], mesh.points[mesh.vertices(dim - 1)[face]])
            jump = cochain.integrate(alone, dim - 1, lambda *x, f=one, g=other: (f(*x) - g(*x)) ** 2)[0]
            expected[face] = jump / mesh.measures(dim)[cells].sum() ** (1 / dim)
    assert s.indicator**2 == pytest.approx(expected, rel=1e-8, abs=1e-20)


def test_the_indicator_does_not_see_a_periodic_seam():
    mesh = complexes.grid((4, 4), simplices=True, periodic=True)
    one, other = (diffusion(mesh, source=lambda x, y, a=a: np.sin(2 * np.pi * (x + 2 * y + a))) for a in (0, 0.25))
    assert np.median(one.indicator) > 1e-4
    assert np.sort(one.indicator) == pytest.approx(np.sort(other.indicator))


@pytest.mark.parametrize("kind", ["vertex", "mimetic"])
@pytest.mark.parametrize("reaction", [0, 40])
def test_the_closed_form_solves_the_local_dirichlet_problem(kind, reaction):
    mesh, tensor = zoo.mesh("triangles"), lambda x, y: [[2 + x, y], [y, 1 + y]]
    data = {"source": lambda x, y: 50 * np.sin(5 * x * y), "tensor": tensor, "reaction": reaction}
    s = diffusion(mesh, **data, inner_product=kind)
    squares, bounds = survey(mesh, s.cell_values, s.face_values, 0)
    inner = np.diff(mesh.boundary(2).indptr) == 2
    assert squares[inner] == pytest.approx(s.indicator[inner] ** 2, rel=1e-9)
    patches = SwapPatches.on(mesh, np.flatnonzero(inner))
    patches = patches.take(np.flatnonzero(~patches.folds(mesh))[::3])
    new = trials(mesh, patches, s.face_values, kind, SwapProblem(mesh, data, {}, {"quadrature": 5}).on_swapped)
    for i, edge in enumerate(patches.edges):
        vertices, cells = np.unique(swap_edges(mesh, edge).simplices(2)[patches.cells[i]], return_inverse=True)
        patch = complexes.simplicial(cells.reshape(2, 3), mesh.points[vertices])
        outer = mesh.find_cells(1, vertices[patch.edges])
        held = {str(e): s.face_values[outer[e]] for e in np.flatnonzero(outer >= 0)}
        local = diffusion(patch.with_tags({e: (1, [int(e)]) for e in held}), **data, dirichlet=held, inner_product=kind)
        assert new.cell_values[i] == pytest.approx(local.cell_values, rel=1e-10)
        assert new.face_values[i] == pytest.approx(local.face_values[outer.argmin()], rel=1e-10)
        assert new.squares[i] == pytest.approx(local.indicator[outer.argmin()] ** 2, rel=1e-8)
        assert squares[edge] - new.squares[i] <= bounds[edge] + 1e-15


@given(width=st.floats(0.1, 10), seed=st.integers(0, 1000))
def test_theorem_a1(width, seed):
    """On a rectangle, a fit to the edge values alone has the same jump on both diagonals, whatever their values."""
    mesh = complexes.grid((1, 1), bounds=[(0, width), (0, 1)], simplices=True)
    diagonal, random = np.diff(mesh.boundary(2).indptr).argmax(), np.random.default_rng(seed)
    values, blind, seeing = random.normal(size=5), [], []
    for patch in (mesh, swap_edges(mesh, diagonal)):
        values[diagonal] = random.normal()
        on_plane = abs(patch.coboundary(1)) @ values / 3  # A cell value on the plane leaves the fit as it is.
        blind.append(squared_indicator(patch, on_plane, values, ())[diagonal])
        seeing.append(squared_indicator(patch, on_plane + random.normal(size=2), values, ())[diagonal])
    outer = np.delete(np.arange(5), diagonal)
    twist = values[outer] @ np.where(mesh.multivectors(1)[outer, 0] == 0, 1, -1)
    assert blind == pytest.approx([np.hypot(width, 1) / np.sqrt(width) * twist**2 / 3] * 2)
    assert seeing[0] != pytest.approx(seeing[1])


def test_example_1(paper):
    (start, first, last), _ = paper.adapt(paper.uniform(), paper.BELL, [0, 1, 20])
    assert 1 - first / start == pytest.approx(0.15, abs=0.01)
    (poor, mended), result = paper.adapt(paper.scrambled(), paper.BELL, [0, 20])
    assert mended < (1 - 0.72) * poor
    assert mended == pytest.approx(last, rel=0.01)
    assert result.history[-1].swaps == 0


def test_example_2(paper):
    errors, result = paper.adapt(paper.square(), paper.RIDGE, [0, 1, 2])
    assert errors == pytest.approx([0.0148, 0.007516, 0.005171], rel=5e-4)
    assert result.history[1].indicator_before == result.history[0].indicator
    assert result.history[1].indicator == pytest.approx(np.linalg.norm(result.solution.indicator))
    data = paper.problem(paper.RIDGE)
    assert diffusion(paper.square(), **data).error(data["dirichlet"]) < errors[2] / 2


def test_example_3(paper):
    (start, first), _ = paper.adapt(paper.disk(), paper.RIDGE, [0, 1])
    assert start == pytest.approx(0.008903, rel=0.1)
    assert 1 - first / start == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize("options", [{}, {"bins": 4}, {"solve_once": True}, {"threshold": 0, "min_angle": 0}])
def test_it_ends_with_a_better_mesh_that_is_not_folded(paper, options):
    mesh, data = paper.scrambled(1), paper.problem(paper.BELL)
    r = reconnect(mesh, **data, sweeps=1000, **options)
    assert r.history[-1].swaps == 0
    assert r.mesh.with_points(r.mesh.points).measures(2).sum() == pytest.approx(1, rel=1e-13)
    assert r.solution.mesh is r.mesh
    assert r.solution.error(paper.BELL) < diffusion(mesh, **data, inner_product="vertex").error(paper.BELL) / 2
    assert_balanced(r.solution)


def test_a_removed_edge_never_returns_and_no_sliver_is_made(ridge):
    mesh, data = ridge
    removed, previous = set(), set(map(tuple, mesh.edges))
    for sweeps in range(1, 6):
        adapted = reconnect(mesh, **data, sweeps=sweeps).mesh
        edges = set(map(tuple, adapted.edges))
        assert not edges & removed
        removed, previous = removed | (previous - edges), edges
    assert smallest_angle(reconnect(mesh, **data, min_angle=20).mesh) >= 20 > smallest_angle(adapted) >= 15


def test_solve_once_solves_once(ridge):
    mesh, data = ridge
    calls = []

    def counted(matrix):
        calls.append(matrix.shape)
        return cochain.LinearSolver(matrix)

    r = reconnect(mesh, **data, sweeps=3, solve_once=True, solver=counted)
    assert (len(calls), len(r.history)) == (1, 3)
    expected = diffusion(r.mesh, **data, inner_product="vertex").cell_values
    assert pickle.loads(pickle.dumps(r)).solution.cell_values == pytest.approx(expected)


def test_bins():
    gains = np.array([0.1, 0.25, 0.26, 1, 0.5, 0.76])
    assert ranking(gains, 4).tolist() == [3, 5, 2, 4, 0, 1]
    assert ranking(gains, None).tolist() == [3, 5, 4, 2, 1, 0]


def test_protected_edges_stay(ridge):
    mesh, data = ridge
    free = swapped_edges(mesh, reconnect(mesh, **data).mesh)
    tagged = mesh.with_tags({"line": (1, free[:10]), "left": (2, lambda x, y: x < 0)})
    kept = reconnect(tagged, **data).mesh
    assert kept.tags == tagged.tags
    assert not np.isin(free[:10], swapped_edges(mesh, kept)).any()
    assert kept.points[kept.simplices(2)[kept.tags["left"]], 0].max() == 0
    assert np.array_equal(swapped_edges(mesh, reconnect(tagged, **data, protect_tags=False).mesh), free)
    assert not np.isin(free, swapped_edges(mesh, reconnect(mesh, **data, protect=free).mesh)).any()
    right = swapped_edges(mesh, reconnect(tagged, **data, protect=["left", "line"], protect_tags=False).mesh)
    assert mesh.centroids(1)[right, 0].min() > 0


def test_material_interfaces_stay(ridge):
    mesh, data = ridge
    field = lambda x, y: np.where(y > x, 1.0, 1.5)  # noqa: E731
    on_it = np.flatnonzero((np.diff(mesh.points[mesh.edges], axis=2) == 0).all(axis=(1, 2)))
    for tensor in (field, field(*mesh.centroids(2).T), lambda x, y: field(x, y) * (2 + x)):
        changed = swapped_edges(mesh, reconnect(mesh, **data, tensor=tensor).mesh)
        assert len(changed) > 20
        assert not np.isin(on_it, changed).any()
        changed = swapped_edges(mesh, reconnect(mesh, **data, tensor=tensor, protect_interfaces=False).mesh)
        assert np.isin(on_it, changed).any()


def test_arrays_and_cochains_follow_the_swaps(ridge):
    mesh, data = ridge
    source, given = cochain.integrate(mesh, 2, data["source"]), cochain.integrate(mesh, 0, data["dirichlet"])
    r = reconnect(mesh.with_data(cell_data={"q": source.values / mesh.measures(2)}), source=source, dirichlet=given)
    assert r.history[0].swaps > 0
    assert r.solution.source.values.sum() == pytest.approx(source.values.sum())
    assert r.solution.source.values == pytest.approx(r.mesh.cell_data["q"] * r.mesh.measures(2))
    assert reconnect(mesh, source=source, robin=[1, given]).history[0].swaps > 0


def test_a_periodic_mesh_with_no_boundary():
    mesh = complexes.grid((8, 8), simplices=True, periodic=True)
    r = reconnect(mesh, source=lambda x, y: np.sin(2 * np.pi * (x - y)) ** 3 + np.sin(2 * np.pi * y), sweeps=20)
    assert r.history[0].swaps > 0
    assert r.mesh.betti() == (1, 2, 1)
    assert r.history[-1].indicator == pytest.approx(np.linalg.norm(r.solution.indicator))


def test_a_linear_solution_asks_for_no_swap():
    tensor, u, _ = linear(2)
    r = reconnect(zoo.mesh("triangles"), tensor=tensor, dirichlet=u, threshold=0)
    assert [sweep.swaps for sweep in r.history] == [0]
    with pytest.raises(complexes.Error, match="threshold must be finite"):
        reconnect(zoo.mesh("triangles"), threshold=np.inf)


@given(scale=st.sampled_from([1e-9, 1e3]), size=st.sampled_from([1e-12, 1e12]))
def test_units_do_not_matter(scale, size):
    mesh, (u, data) = zoo.triangles(8), wave(2)
    expected = reconnect(mesh, **data)
    r = reconnect(
        mesh.with_points(mesh.points * scale),
        tensor=data["tensor"],
        source=lambda x, y: size / scale**2 * data["source"](x / scale, y / scale),
        dirichlet=lambda x, y: size * u(x / scale, y / scale),
    )
    assert expected.history[0].swaps > 0
    assert np.array_equal(r.mesh.edges, expected.mesh.edges)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("quadrilaterals", {}, "triangles, but cell 0 has 4"),
        ("tetrahedra", {}, "triangles.*dimension 3"),
        ("sphere", {}, "in the plane"),
        ("triangles", {"inner_product": "two_point"}, "consistent"),
        ("triangles", {"sweeps": -1}, "sweeps"),
        ("triangles", {"bins": 0}, "bins"),
        ("triangles", {"threshold": -1}, "threshold"),
        ("triangles", {"min_angle": 90}, "degrees"),
        ("triangles", {"protect": "fault"}, "unknown tag"),
        ("triangles", {"protect": [999]}, "no edge 999"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises(complexes.Error, match=message):
        reconnect(zoo.mesh(name), **options)
