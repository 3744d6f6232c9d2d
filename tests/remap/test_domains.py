"""Walls, curved boundaries, holes and periods."""

import numpy as np
import pytest

import cochain
import complexes
import remap
from remap.geometry.subdivision import subdivision
from tests import zoo
from tests.remap.fields import divergence, error, of_potential, of_vector_potential, outflows

TAU = 2 * np.pi


def turned(mesh, angle=0.1):
    rotation = np.eye(mesh.dim)
    rotation[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    return mesh.with_points(mesh.points @ rotation)


def winding(mesh, proxy="flux"):
    """The angle round the z axis, over 2π: a unit source in the plane, or a unit vortex."""
    z = mesh.points[:, 0] + 1j * mesh.points[:, 1]
    return cochain.Cochain(mesh, 1, np.angle(z[mesh.edges[:, 1]] / z[mesh.edges[:, 0]]) / TAU, proxy=proxy)


def ball(n, dim, simplices=True):
    mesh = complexes.grid((n,) * dim, bounds=(-1, 1), simplices=simplices)
    x = mesh.points
    radii = np.linalg.norm(x, axis=1, keepdims=True).clip(1e-9)
    return mesh.with_points(x * np.abs(x).max(axis=1, keepdims=True) / radii)


@pytest.mark.parametrize("method", ["linear", "serendipity", "patch"])
def test_a_hole_keeps_its_net_flux(method):
    new = turned(zoo.annulus(7, simplices=False))
    moved = remap.transfer(winding(zoo.annulus(8)), new, method=method)
    assert outflows(moved, "inner").sum() == pytest.approx(-1, abs=1e-13)
    assert divergence(moved) < 1e-12
    assert error(moved, winding(new)) < (1e-3 if method == "patch" else 3e-2)


def test_each_of_several_holes_keeps_its_own():
    def field(mesh):
        return sum(q * winding(mesh.with_points(mesh.points - [x, 1.5])).values for q, x in ((2, 1.5), (-5, 3.5)))

    old, new = zoo.islands(12), zoo.islands(15)
    new = new.with_tags({f"hole{c}": lambda x, y, c=c: np.hypot(x - c - 0.5, y - 1.5) < 0.8 for c in (1, 3)})
    moved = remap.transfer(cochain.Cochain(old, 1, field(old), proxy="flux"), new)
    assert [outflows(moved, tag).sum() for tag in ("hole1", "hole3")] == pytest.approx([-2, 5], abs=1e-12)
    assert error(moved, moved.with_values(field(new))) < 2e-3


def test_a_hole_with_a_net_flux_cannot_be_covered():
    old = zoo.part(complexes.grid((9, 9), bounds=(-1, 1)), lambda x, y: np.hypot(x, y) > 0.1)
    with pytest.raises(complexes.Error, match="covers a hole"):
        remap.transfer(winding(old), complexes.grid((3, 3), bounds=(-1, 1)))


@pytest.mark.parametrize("periodic", [False, True])
def test_a_tunnel_cannot_be_covered(periodic):
    def pierced(n):
        whole = zoo.part(complexes.grid((n, n, 2)), lambda x, y, z: np.maximum(abs(x - 0.5), abs(y - 0.5)) > 0.1)
        low, high = (np.flatnonzero(whole.points[:, 2] == z) for z in (0, 1))
        return complexes.glue(whole, np.column_stack([high, low])) if periodic else whole

    b, new = cochain.flux(pierced(5), (1, 2, 3)), pierced(10)
    assert error(remap.transfer(b, new), cochain.flux(new, (1, 2, 3))) < 1e-11
    with pytest.raises(complexes.Error, match="covers a tunnel"):
        remap.transfer(b, complexes.grid((3, 3, 1)))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_gap_between_two_parts_cannot_be_bridged(dim):
    old = zoo.part(complexes.grid((5,) * dim), lambda x, *_: abs(x - 0.5) > 0.1)
    with pytest.raises(complexes.Error, match="joins parts"):
        remap.transfer(cochain.flux(old, (1, 2, 3)[:dim]), complexes.grid((3,) * dim))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("share", [1, 0.5])
def test_flow_along_the_walls_of_thin_cells(dim, share):
    old = complexes.grid((7,) * dim, bounds=[(0, 1)] * (dim - 1) + [(0, 1e-3)])
    new = complexes.grid((6,) * dim, bounds=[(0, 1)] * (dim - 1) + [(0, 1e-3 * share)], simplices=True)
    constant = (1, 0, 0)[:dim]
    assert error(remap.transfer(cochain.flux(old, constant), new), cochain.flux(new, constant)) < 1e-11
    assert not subdivision(old).has_folds


def test_flow_along_a_baffle_in_3d():
    def field(n):
        whole = complexes.grid((n, n, n), simplices=True)
        cells, (x, y, _) = whole.simplices(3).copy(), whole.points.T
        doubled, above = np.flatnonzero((abs(y - 0.5) < 1e-9) & (x < 0.49)), whole.centroids(3)[:, 1] > 0.5
        copies = np.arange(len(x))
        copies[doubled] = len(x) + np.arange(len(doubled))
        cells[above] = copies[cells[above]]
        return cochain.flux(complexes.simplicial(cells, np.vstack([whole.points, whole.points[doubled]])), (0, 0, 1))

    assert error(remap.transfer(field(4), (exact := field(6)).complex), exact) < 1e-11


@pytest.mark.parametrize("method", ["linear", "serendipity", "patch"])
@pytest.mark.parametrize("n", [3, 20])
def test_curved_walls_stay_tight_and_the_flow_between_them_is_kept(method, n):
    def field(mesh):
        return of_potential(mesh, lambda x, y: np.log(r := np.hypot(x, y)) + (r - 1) * (2 - r) * x / 4)

    new = turned(zoo.annulus(n))
    moved = remap.transfer(field(zoo.annulus(8, simplices=False)), new, method=method)
    assert not moved.values[new.boundary_cells(1)].any()
    stream, radii = cochain.potential(moved).values, np.linalg.norm(new.points, axis=1)
    assert stream[radii.argmax()] - stream[radii.argmin()] == pytest.approx(np.log(2), abs=1e-13)
    assert error(moved, field(new)) < 0.06


def test_a_wall_with_an_opening():
    def field(mesh):
        return of_potential(mesh, lambda x, y: np.sin(np.pi * (2 * x - 1).clip(-0.5, 0.5)) * (1 + y))

    new = zoo.triangles(12)
    moved, expected = remap.transfer(field(zoo.quadrilaterals(16)), new), field(new)
    faces = new.tags["ymin"].cells
    shut = np.abs(new.points[new.edges[faces], 0] - 0.5).min(axis=1) > 0.28
    assert shut.sum() >= 4
    assert not moved.values[faces[shut]].any()
    assert outflows(moved, "ymin").sum() == pytest.approx(outflows(expected, "ymin").sum(), abs=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("constant", [(1, 0, 0), (1, 2, 3)])
def test_constants_are_exact_on_curved_open_boundaries(dim, constant):
    old, new = ball(5, dim, simplices=dim == 3), turned(ball(8, dim))
    for a, b in ((old, new), (new, old)):
        moved = remap.transfer(cochain.flux(a, constant[:dim]), b)
        assert error(moved, cochain.flux(b, constant[:dim])) < 1e-11


@pytest.mark.parametrize("dim", [2, 3])
def test_nodes_slightly_outside(dim):
    old, new = complexes.grid((6,) * dim, simplices=True), complexes.grid((5,) * dim, bounds=(-0.01, 1.02))
    field = lambda x, y, *z: (1 + y, 2 - x, *(3 + x for _ in z))  # noqa: E731
    assert error(remap.transfer(cochain.flux(old, field), new), cochain.flux(new, field)) < 1e-11


def test_the_two_sides_of_a_slit_stay_apart():
    def slit(n):
        mesh = complexes.grid((n, 6 * n), bounds=[(1, 2), (0, TAU)], simplices=True)
        r, angle = mesh.points.T
        wrapped = np.where(angle == TAU, 0, angle)
        return cochain.Cochain(
            ring := mesh.with_points(np.column_stack([r * np.cos(wrapped), r * np.sin(wrapped)])),
            1,
            ring.coboundary(0) @ (r * angle),
        )

    assert error(remap.transfer(slit(8), (exact := slit(5)).complex), exact) < 1e-3


@pytest.mark.parametrize("method", ["linear", "serendipity", "patch"])
@pytest.mark.parametrize("periodic", [True, (True, False)])
def test_periodic_meshes_keep_the_mean_field(method, periodic):
    def field(mesh):
        return of_potential(mesh, lambda x, y: np.sin(TAU * x) * np.cos(TAU * y) / 5 + 2 * y - x)

    old = complexes.grid((24, 24), periodic=periodic)
    new = complexes.grid((19, 21), simplices=True, periodic=periodic)
    new = new.with_points(new.cover.points + np.array([7.37, 0.41 * (periodic is True)]))
    moved = remap.transfer(field(old), new, method=method)
    assert divergence(moved) < 1e-12
    assert error(moved, field(new)) < (5e-4 if method == "patch" else 3e-2)
    assert cochain.potential(moved - field(new)).degree == 0  # It raises if any period differs.


@pytest.mark.parametrize("name", zoo.PERIODIC)
def test_constants_on_small_periodic_meshes(name):
    old = zoo.mesh(name)
    constant, glued = (1, 2, 3)[: old.dim], (True, False) if name == "periodic_channel" else True
    for new in (old, complexes.grid((2,) * old.dim, periodic=glued), complexes.grid((3,) * old.dim)):
        assert error(remap.transfer(cochain.flux(old, constant), new), cochain.flux(new, constant)) < 1e-11


def test_a_periodic_flux_in_3d():
    def field(mesh):
        wave = of_vector_potential(mesh, lambda x, y, z: (np.sin(TAU * y), np.cos(TAU * z), np.sin(TAU * x)))
        return wave / 10 + cochain.flux(mesh, (1, 2, 3))

    new = complexes.grid((6, 7, 5), periodic=True)
    new = new.with_points(new.cover.points + 0.37)
    moved = remap.transfer(field(complexes.grid((9, 9, 9), simplices=True, periodic=True)), new)
    assert divergence(moved) < 1e-12
    assert error(moved, field(new)) < 5e-3
    assert cochain.potential(moved - field(new)).degree == 1


def test_a_wavy_periodic_channel_in_3d_stays_tight():
    def channel(shape, simplices, shift):
        flat = complexes.grid(shape, periodic=(True, True, False), simplices=simplices)
        x, y, z = (flat.cover.points + np.array([shift, shift, 0])).T
        wavy = flat.with_points(np.column_stack([x, y, z + 0.05 * np.sin(TAU * x)]))
        return cochain.Cochain(wavy, 2, cochain.flux(flat, (1, 0.5, 0)).values, proxy="flux")

    exact = channel((10, 3, 3), True, 0.23)
    moved = remap.transfer(channel((12, 4, 4), False, 0), exact.complex)
    assert not moved.values[exact.complex.boundary_cells(2)].any()
    assert divergence(moved) < 1e-12
    assert error(moved, exact) < 0.05


def test_a_cavity_keeps_its_net_flux():
    def source(x, y, z):
        cubed = 4 * np.pi * ((x - 0.2) ** 2 + y**2 + z**2) ** 1.5
        return (x - 0.2) / cubed, y / cubed, z / cubed

    def field(mesh):
        return cochain.flux(mesh, source, quadrature=15)

    old, new = zoo.shell(2), turned(zoo.shell(1, simplices=False))
    moved = remap.transfer(b := field(old), new)
    assert outflows(moved, "inner").sum() == pytest.approx(outflows(b, "inner").sum(), abs=1e-7)
    assert divergence(moved) < 1e-12
    assert error(moved, field(new)) < 0.02


def test_a_solid_torus_keeps_its_walls_and_the_flux_round_it():
    def field(mesh):
        rises = mesh.multivectors(1)[:, 2] * np.log(np.hypot(*mesh.points[mesh.edges[:, 0], :2].T))
        return cochain.d(cochain.Cochain(mesh, 1, rises))

    new = turned(zoo.solid_torus(3))
    moved = remap.transfer(field(zoo.solid_torus(4)), new)
    assert not moved.values[new.boundary_cells(2)].any()
    section = np.abs(np.arctan2(*new.centroids(2).T[1::-1]) - 0.1) < 1e-9
    assert abs(moved)[section].sum() == pytest.approx(np.log(2), abs=1e-12)
    assert error(moved, field(new)) < 0.05


def test_a_solid_torus_keeps_the_circulation_round_it():
    new = turned(zoo.solid_torus(3))
    moved = remap.transfer(winding(zoo.solid_torus(4), "circulation"), new)
    assert divergence(moved) < 1e-12
    assert error(moved, winding(new, "circulation")) < 0.02
    assert cochain.potential(moved - winding(new, "circulation")).degree == 0


def test_meshes_from_files(data):
    old = complexes.read(data / "gmsh/annulus.msh")
    new = turned(old, 0.23)
    moved = remap.transfer(winding(old), new)
    assert outflows(moved, "inter").sum() == pytest.approx(-1, abs=1e-13)
    mixed = complexes.read(data / "gmsh/cavity_wedge_tet-hexa.1.msh")
    constant = cochain.flux(mixed, (1, 2, 3))
    assert error(remap.transfer(constant, mixed), constant) < 1e-11
