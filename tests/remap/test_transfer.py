"""One remap: what is exact, how fast the rest converges, and what is refused."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import cochain
import complexes
import remap
from tests import zoo
from tests.remap.fields import divergence, error, of_potential, smooth


def unrelated(n, dim):
    return zoo.shaken(complexes.grid((n * 5 // 4,) * dim, simplices=True), 0.1 / n, seed=3)


def methods(dim):
    return ("linear", "serendipity", "patch") if dim == 2 else ("linear", "patch")


def scattered(count, dim, seed):
    corners = np.indices((2,) * dim).reshape(dim, -1).T
    points = np.vstack([corners, np.random.default_rng(seed).random((count, dim))])
    return complexes.simplicial(Delaunay(points).simplices, points)


@pytest.mark.parametrize("name", zoo.PLANAR + zoo.SOLID)
def test_constants_are_exact_both_ways_and_the_same_mesh_changes_nothing(name):
    mesh = zoo.mesh(name)
    other, constant = unrelated(4, mesh.dim), (1, -2, 3)[: mesh.dim]
    for method in methods(mesh.dim):
        assert error(remap.transfer(smooth(mesh), mesh, method=method), smooth(mesh)) < 1e-13
        for old, new in ((mesh, other), (other, mesh)):
            assert (
                error(remap.transfer(cochain.flux(old, constant), new, method=method), cochain.flux(new, constant))
                < 1e-12
            )
    assert divergence(remap.transfer(smooth(other), mesh)) < 1e-12


@pytest.mark.parametrize(
    ("family", "method", "order", "bound"),
    [
        ("triangles", "patch", 2.8, 5e-5),
        ("quadrilaterals", "patch", 2.8, 3e-5),
        ("voronoi_2d", "patch", 2.8, 3e-5),
        ("non_convex", "patch", 2.8, 3e-6),
        ("quadrilaterals", "serendipity", 0.9, 6e-3),
        ("quadrilaterals", "linear", 0.9, 1.2e-2),
        ("tetrahedra", "patch", 1.8, 5e-3),
        ("warped_hexahedra", "patch", 1.8, 5e-3),
        ("tetrahedra", "linear", 0.9, 5e-2),
    ],
)
def test_order(family, method, order, bound):
    dim, errors = zoo.mesh(family).dim, []
    for n in (16, 32) if dim == 2 else (4, 8):
        new = unrelated(n, dim)
        errors.append(error(remap.transfer(smooth(zoo.FAMILIES[family](n)), new, method=method), smooth(new)))
    assert np.log2(errors[0] / errors[1]) > order
    assert errors[1] < bound


@pytest.mark.parametrize("name", ["tetrahedra", "warped_hexahedra", "voronoi_3d", "non_convex_prisms"])
def test_linear_fields_are_exact_in_3d(name):
    field, new = (lambda x, y, z: (x + 2 * y, 3 * z - 2 * y + 1, z - x)), unrelated(4, 3)
    assert error(remap.transfer(cochain.flux(zoo.mesh(name), field), new), cochain.flux(new, field)) < 1e-11


def test_cells_that_no_point_sees_whole():
    points = np.array([[0, 0], [5, 0], [5, 5], [4, 5], [4, 1], [1, 1], [1, 5], [0, 5]]) / 5
    old = zoo.extruded(complexes.polygonal([[0, 1, 2, 3, 4, 5, 6, 7], [5, 4, 3, 6]], points), 2)
    new = unrelated(3, 3)
    for constant in ((1, 2, 3), (1, 0, 0), (0, 0, 1)):  # The last two make walls of four sides.
        assert error(remap.transfer(cochain.flux(old, constant), new), cochain.flux(new, constant)) < 1e-11
    assert error(remap.transfer(smooth(old), old), smooth(old)) < 1e-11


@pytest.mark.parametrize("dim", [2, 3])
def test_refinement_does_not_magnify_the_error(dim):
    old = zoo.triangles(4) if dim == 2 else zoo.tetrahedra(3)
    errors = [error(remap.transfer(smooth(old), new), smooth(new)) for new in (unrelated(4, dim), unrelated(12, dim))]
    assert errors[1] < 2 * errors[0]


@pytest.mark.parametrize("old", ["tetrahedra", "warped_hexahedra"])
def test_curl_free_circulations_in_3d_are_of_third_order(old):
    def field(mesh):
        return of_potential(mesh, lambda x, y, z: np.sin(x + y) * np.exp(z / 2), "circulation")

    moved = [remap.transfer(field(zoo.FAMILIES[old](n)), unrelated(n, 3)) for n in (4, 8)]
    errors = [error(c, field(c.complex)) for c in moved]
    assert np.log2(errors[0] / errors[1]) > 2.8
    assert errors[1] < 2e-4
    assert divergence(moved[1]) < 1e-12


@pytest.mark.parametrize("periodic", [False, True])
def test_densities_in_1d_keep_their_total(periodic):
    old, new = (complexes.grid(n, periodic=periodic) for n in (40, 27))
    density = lambda x: 2 + np.sin(2 * np.pi * x + 1)  # noqa: E731
    moved = remap.transfer(cochain.integrate(old, 1, density), new)
    assert moved.values.sum() == pytest.approx(2, rel=1e-12)
    assert error(moved, cochain.integrate(new, 1, density)) < 3e-4


def test_the_proxy_is_kept():
    old, new = zoo.mesh("triangles"), zoo.mesh("hexagonal")
    moved = remap.transfer(cochain.integrate(old, 1, (1, 2)), new)
    assert moved.proxy == "circulation"
    assert error(moved, cochain.integrate(new, 1, (1, 2))) < 1e-13
    assert remap.transfer(cochain.flux(old, (1, 2)), new).proxy == "flux"


@pytest.mark.parametrize("name", ["voronoi_2d", "tetrahedra", "warped_hexahedra"])
def test_the_tree_does_not_matter(name):
    old = zoo.mesh(name)
    new = unrelated(5, old.dim)
    deep = list(nx.dfs_edges(old.graph(), 5))
    assert error(remap.transfer(smooth(old), new, tree=deep), remap.transfer(smooth(old), new)) < 1e-12


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.integers(2, 3), st.sampled_from([(1e-9, 0), (1e4, 0), (1, 1e6)]))
def test_units_and_origin_do_not_matter(seed, dim, frame):
    old, new = scattered(40, dim, seed), scattered(30, dim, seed + 1)
    old, new = (m.with_points(m.points + frame[1] - frame[1]) for m in (old, new))
    b = smooth(old)
    far_old, far_new = (m.with_points(m.points * frame[0] + frame[1]) for m in (old, new))
    far = remap.transfer(cochain.Cochain(far_old, b.degree, b.values * 1e-200, proxy=b.proxy), far_new) * 1e200
    assert error(far, remap.transfer(b, new)) < 1e-7
    assert divergence(far) < 1e-12


@pytest.mark.parametrize("dim", [2, 3])
def test_a_jump_is_limited(dim):
    def field(mesh):
        kink = lambda x, *_: np.abs(x - 0.5)  # noqa: E731
        return (
            of_potential(mesh, kink) if dim == 2 else cochain.d(cochain.integrate(mesh, 1, lambda *x: (0, 0, kink(*x))))
        )

    new = complexes.grid((13,) * dim)
    moved = remap.transfer(field(complexes.grid((8,) * dim)), new)
    assert abs(moved).max() < 1.02 * abs(field(new)).max()


@pytest.mark.parametrize("name", ["quadrilaterals", "tetrahedra"])
def test_a_field_with_divergence_is_refused_or_projected(name):
    old = zoo.mesh(name)
    new, values = unrelated(4, old.dim), smooth(old).values.copy()
    face = old.boundary_cells(old.dim - 1)[3]
    values[face] += 0.01 * abs(values).max()
    b, cell = smooth(old).with_values(values), old.boundary(old.dim)[[face]].indices[0]
    with pytest.raises(complexes.Error, match=rf"not divergence-free.* cell {cell} at .*project=True"):
        remap.transfer(b, new)
    for options in ({"project": True}, {"rtol": 0.1}):
        moved = remap.transfer(b, new, **options)
        assert divergence(moved) < 1e-12
        assert error(moved, remap.transfer(smooth(old), new)) < 0.01


def test_a_circulation_with_curl_is_refused_or_projected():
    old, new = zoo.mesh("tetrahedra"), unrelated(3, 3)
    b = cochain.integrate(old, 1, lambda x, y, z: (1 - 0.01 * y, 0.01 * x, 2))
    with pytest.raises(complexes.Error, match=r"not curl-free.*face"):
        remap.transfer(b, new)
    assert error(remap.transfer(b, new, project=True), cochain.integrate(new, 1, (1, 0, 2))) < 0.01


@pytest.mark.parametrize("old", [zoo.triangles(30), zoo.tetrahedra(4)], ids=["2D", "3D"])
def test_single_precision_goes_through(old):
    b, new = smooth(old), unrelated(7, old.dim)
    moved = remap.transfer(b.with_values(b.values.astype(np.float32)), new)
    assert divergence(moved) < 1e-12
    assert error(moved, remap.transfer(b, new)) < 1e-5


@pytest.mark.parametrize("name", ["quadrilaterals", "tetrahedra"])
def test_complex_fields_go_by_parts(name):
    old = zoo.mesh(name)
    new, constant = unrelated(4, old.dim), (1, 2, 3)[: old.dim]
    b, remapper = smooth(old) + 1j * cochain.flux(old, constant), remap.Remapper(old, new)
    real, step = remapper.apply(smooth(old)), remapper.apply(b)
    assert error(step.cochain, real.cochain + 1j * cochain.flux(new, constant)) < 1e-12
    assert step.energy_after == pytest.approx(real.energy_after + np.dot(constant, constant), rel=1e-12)
    assert error(remapper.apply(b.with_values(b.values.astype(np.complex64))).cochain, step.cochain) < 1e-5
    noise = 1e-17j * np.random.default_rng(0).random(len(b.values))
    assert error(remapper.apply(b.with_values(b.values.real + noise)).cochain, real.cochain) < 1e-14
    for energy in ("global", "local"):
        plain, turned = (remapper.apply(phase * smooth(old), energy=energy).cochain for phase in (1, 0.6 + 0.8j))
        assert error(turned, (0.6 + 0.8j) * plain) < 1e-10


def test_a_field_that_vanishes():
    for name in ("triangles", "tetrahedra"):
        old = zoo.mesh(name)
        assert not remap.transfer(0 * smooth(old), unrelated(3, old.dim), energy="global").values.any()


def test_bad_input():
    old = complexes.grid((4, 4))
    b, points = smooth(old), old.points.copy()
    points[6] = 0.9, 0.9
    tangled = old.with_points(points, validate=False)
    band = complexes.glue(old, [[20 + j, 4 - j] for j in range(5)])
    folded = complexes.simplicial([[0, 1, 2], [0, 1, 3]], [[0, 0], [1, 0], [0, 1], [1, 1]], validate=False)
    for field, new, options, words in [
        (b, complexes.grid((2, 2), bounds=[(0, 1.5), (0, 1)]), {}, r"3 of its 9 nodes .* by 0\.5\."),
        (b, complexes.grid((2, 2, 2)), {}, "the old is 2D and the new is 3D"),
        (b, tangled, {}, "new mesh is tangled"),
        (b, folded, {}, "new mesh is tangled: cells 0 and 1 overlap"),
        (smooth(tangled), old, {}, "old mesh is tangled"),
        (b, zoo.tilted(old), {}, "cells fill"),
        (b, complexes.grid((3, 3), periodic=True), {}, "repeats every"),
        (b, band, {}, "only translations"),
        (b, complexes.simplicial(["abc"]), {}, "needs a mesh"),
        (b.values, old, {}, "needs a Cochain"),
        (cochain.d(b), old, {}, "not a 2-cochain in 2D"),
        (cochain.flux(old, lambda x, y: (x, y)) * 1j, old, {}, "not divergence-free"),
        (b, old, {"method": "cubic"}, "method must be one of"),
        (b, old, {"energy": 1.5}, "energy must be"),
        (b, old, {"energy": "all"}, "energy must be"),
        (b, old, {"rtol": -1}, "rtol must be"),
        (smooth(zoo.mesh("tetrahedra")), zoo.mesh("tetrahedra"), {"method": "serendipity"}, "for 2D meshes"),
    ]:
        with pytest.raises(complexes.Error, match=words):
            remap.transfer(field, new, **options)
    with pytest.raises(complexes.Error, match="different complex"):
        remap.Remapper(old, old).apply(smooth(complexes.grid((4, 5))))
    with pytest.raises(complexes.Error, match="not those of the old mesh"):
        remap.Remapper(old.with_points(old.points**2), old).apply(b)
    with pytest.raises(complexes.Error, match="previous must be"):
        remap.Remapper(old, old).apply(b, previous=0.3)
