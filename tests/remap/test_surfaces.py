"""Remap on the sphere and other surfaces, and of fields with divergence."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, SphericalVoronoi

import cochain
import complexes
import remap


def stream(x, y, z):
    return z + x / 2 + 0.4 * np.sin(3 * x + y) * np.cos(2 * z + y)


def gradient(x, y, z):
    """Of 0.2 cos(2x - z) sin(3y + 1) + 0.1 xz."""
    wave = 0.2 * np.sin(2 * x - z) * np.sin(3 * y + 1)
    return np.stack([0.1 * z - 2 * wave, 0.6 * np.cos(2 * x - z) * np.cos(3 * y + 1), 0.1 * x + wave], -1)


def flux(mesh, divergent=False):
    """Through the great circles between the vertices of an outward mesh of the unit sphere."""
    values = mesh.coboundary(0) @ stream(*mesh.points.T)
    a, b = mesh.points[mesh.edges.T]
    for t, weight in zip(*np.polynomial.legendre.leggauss(6), strict=True):
        chord = (a + b + t * (b - a)) / 2
        squares = (chord**2).sum(axis=1)
        across = np.sum(gradient(*chord.T / np.sqrt(squares)) * np.cross(b, a), axis=1) / squares
        values = values + divergent * weight / 2 * across
    return cochain.Cochain(mesh, 1, values, proxy="flux")


def error(moved, exact):
    return np.linalg.norm(moved.values - exact.values) / np.linalg.norm(exact.values)


def globe(step, top=90):
    return complexes.globe(np.arange(0, 361, step), np.arange(-top, top + 1, step))


def spiral(count):
    z = (2 * np.arange(count) + 1) / count - 1
    angle = np.pi * (3 - 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]


def triangles(count):
    return complexes.orient(complexes.simplicial(ConvexHull(spiral(count)).simplices, spiral(count)))


def voronoi(count):
    cells = SphericalVoronoi(spiral(count))
    cells.sort_vertices_of_regions()
    return complexes.orient(complexes.polygonal(cells.regions, cells.vertices))


@pytest.mark.parametrize(("divergent", "gain", "bound"), [(False, 10, 1e-4), (True, 4, 2e-3)])
@pytest.mark.parametrize("family", [lambda n: globe(12 // n), lambda n: voronoi(400 * n * n)], ids=["globe", "voronoi"])
def test_convergence_on_the_sphere(family, divergent, gain, bound):
    new = triangles(500)
    moved = [remap.transfer(flux(family(n), divergent), new, divergent=divergent) for n in (1, 3)]
    coarse, fine = (error(b, flux(new, divergent)) for b in moved)
    assert fine < min(bound, coarse / gain)
    assert divergent or abs(cochain.d(moved[1])).max() < 1e-13


@pytest.mark.parametrize("divergent", [False, True])
def test_to_the_poles(divergent):
    new = globe(5)
    moved = remap.transfer(flux(triangles(3000), divergent), new, divergent=divergent)
    misfit = abs(moved.values - flux(new, divergent).values) / new.measures(1)
    assert misfit.max() < (1e-2 if divergent else 1e-3)


def test_the_cubed_sphere(data):
    cubed = complexes.read(data / "sphere" / "mesh_C32.nc")
    assert error(remap.transfer(flux(globe(3)), cubed), flux(cubed)) < 1e-5
    new = triangles(1026)
    assert error(remap.transfer(flux(cubed), new), flux(new)) < 1e-4
    assert error(remap.transfer(flux(cubed, True), new, divergent=True), flux(new, True)) < 2e-3


def test_the_side_that_is_up_and_the_radius_do_not_matter():
    old, new = globe(10), triangles(300)
    expected = cochain.sharp(remap.transfer(flux(old, True), new, divergent=True))
    shifted = cochain.Cochain(old.with_points(6e6 * old.points + 1e6), 1, 6e6j * flux(old, True).values, proxy="flux")
    inward = complexes.simplicial(new.simplices(2)[:, ::-1], 6e6 * new.points + 1e6)
    assert np.allclose(cochain.sharp(remap.transfer(shifted, inward, divergent=True)), 1j * expected, atol=1e-7)
    assert error(remap.transfer(flux(old), old), flux(old)) < 1e-12
    with pytest.raises(complexes.Error, match="divergent=True"):
        remap.transfer(flux(old, True), new)
    with pytest.raises(complexes.Error, match="radius"):
        remap.transfer(flux(old), inward)


def test_a_channel_keeps_its_walls_and_its_transport():
    def zonal(mesh):
        x, _, z = mesh.points.T
        return cochain.d(cochain.Cochain(mesh, 0, z + x * (z * z - 0.75), proxy="flux"))

    new = complexes.globe(np.linspace(7, 367, 51), np.linspace(-60, 60, 18))
    moved = remap.transfer(zonal(globe(6, top=60)), new)
    assert not moved.values[new.boundary_cells(1)].any()
    assert error(moved, zonal(new)) < 1e-4


def test_a_torus_keeps_its_periods():
    def field(n, m):
        i, j = np.indices((n, m)).reshape(2, -1)
        quads = np.stack([(i + a) % n * m + (j + b) % m for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))], 1)
        s, t = 2 * np.pi * i / n, 2 * np.pi * j / m
        mesh = complexes.polygonal(quads, np.c_[(2 + np.cos(t)) * np.cos(s), (2 + np.cos(t)) * np.sin(s), np.sin(t)])
        turns = np.angle(np.exp(1j * (mesh.coboundary(0) @ np.c_[s, t])))
        return cochain.Cochain(mesh, 1, turns @ [1, 2] + mesh.coboundary(0) @ np.sin(s + t), proxy="flux")

    exact = field(37, 23)
    moved = remap.transfer(field(64, 40), exact.complex)
    assert error(moved, exact) < 1e-3
    cochain.potential(moved - exact)  # It raises if a period differs.


def test_divergence_in_the_plane_is_conserved_cell_by_cell():
    old, new = complexes.grid((12, 12)), complexes.grid((4, 3))
    b = cochain.Cochain(old, 1, np.random.default_rng(0).standard_normal(old.counts[1]), proxy="flux")
    sums = np.bincount(new.locate(old.centroids(2)), cochain.d(b).values)
    assert np.allclose(cochain.d(remap.transfer(b, new, divergent=True)).values, sums, atol=1e-11)


def test_divergent_fields_in_the_plane():
    def walled(x, y):
        return np.sin(np.pi * x) * np.cos(2 * y), np.sin(np.pi * y) * (1 + x)

    def linear(x, y):
        return 2 * x + y, 1 + y

    new = complexes.voronoi(150, dim=2, lloyd=2)
    coarse, fine = (complexes.grid((n, n), simplices=True) for n in (10, 20))
    assert error(remap.transfer(cochain.flux(coarse, linear), new, divergent=True), cochain.flux(new, linear)) < 1e-9
    moved = [remap.transfer(cochain.flux(old, walled), new, divergent=True) for old in (coarse, fine)]
    errors = [error(b, cochain.flux(new, walled)) for b in moved]
    assert errors[1] < min(2e-4, errors[0] / 4)
    assert not moved[0].values[new.boundary_cells(1)].any()


def test_a_jump_on_the_sphere_hardly_overshoots():
    old = globe(6)
    b = cochain.d(cochain.Cochain(old, 0, np.maximum(old.points @ [0.6, 0, 0.8], 0), proxy="flux"))
    assert np.linalg.norm(cochain.sharp(remap.transfer(b, triangles(8000))), axis=1).max() < 1.05
