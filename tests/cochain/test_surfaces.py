"""Curvature, transport, the dual complex and streamlines on surfaces."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

import cochain
import complexes
from cochain import Cochain, d, star
from complexes import catalogue
from tests import zoo
from tests.fields import scrambled

TWO_DIMENSIONAL = [*zoo.PLANAR, *zoo.SURFACES, "periodic_triangles", "periodic_channel", "periodic_strip", "annulus"]


@pytest.mark.parametrize("name", TWO_DIMENSIONAL)
def test_gauss_bonnet(name):
    mesh = zoo.mesh(name)
    defects = cochain.angle_defects(mesh)
    assert defects.sum() == pytest.approx(2 * np.pi * mesh.euler_characteristic, abs=1e-10)
    if name not in ("sphere", "torus", "moebius"):
        np.testing.assert_allclose(np.delete(defects, mesh.boundary_cells(0)), 0, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_vector_carried_round_a_corner_of_a_cube_turns_by_a_right_angle(seed):
    cube = complexes.orient(scrambled(complexes.boundary_complex(complexes.grid((1, 1, 1))), seed, 1, 0))
    loop = [np.argmax(cube.normals()[:, axis]) for axis in (2, 0, 1, 2)]  # Anticlockwise round (1, 1, 1).
    carried = cochain.connection(cube).transport([1, 0, 0], loop)
    np.testing.assert_allclose(carried, [[1, 0, 0], [0, 0, -1], [0, 0, -1], [0, 1, 0]], atol=1e-12)


@pytest.mark.parametrize("mesh", [catalogue.torus((7, 5), radii=(2, 1)), zoo.mesh("periodic_triangles")])
def test_the_holonomy_round_each_vertex_is_its_defect(mesh):
    holonomy = mesh.boundary(1) @ cochain.connection(mesh).angles
    np.testing.assert_allclose(np.exp(1j * holonomy), np.exp(1j * cochain.angle_defects(mesh)), atol=1e-12)


def test_bad_surfaces_and_paths():
    with pytest.raises(complexes.Error, match="orientation"):
        cochain.connection(zoo.mesh("moebius"))
    with pytest.raises(complexes.Error, match="dimension 2"):
        cochain.angle_defects(complexes.grid(3))
    with pytest.raises(complexes.Error, match="3 cells meet"):
        cochain.angle_defects(complexes.simplicial([[0, 1, 2], [0, 1, 3], [0, 1, 4]], np.eye(5)))
    with pytest.raises(complexes.Error, match="share no edge"):
        cochain.connection(complexes.grid((3, 1))).transport([1, 0], [0, 2])


@pytest.mark.parametrize("mesh", [catalogue.sphere(refinements=1), complexes.grid((3, 3, 3), periodic=True)])
def test_star_lands_on_the_dual_complex_and_returns(mesh):
    dual = complexes.dual_complex(mesh)
    for k in range(mesh.dim + 1):
        c = Cochain(mesh, k, np.random.default_rng(k).normal(size=mesh.counts[k]))
        starred = Cochain(dual, mesh.dim - k, star(c).values)
        assert not (star(c) - starred).values.any()
        assert np.array_equal(d(starred), d(star(c)))
        np.testing.assert_allclose(star(starred) - (-1) ** (k * (mesh.dim - k)) * c, 0, atol=1e-10)
        assert cochain.norm(starred) == pytest.approx(cochain.norm(c))
    assert star(c).complex.is_manifold


def test_star_and_the_duals_of_a_mesh_with_a_boundary():
    mesh = scrambled(zoo.mesh("tilted_hexagons"), 0, 1, 0)
    one = Cochain(mesh, 0, 1)
    assert star(one).complex.has_same_cells(complexes.dual_complex(mesh, closed=False))
    assert not star(one).complex.is_regular
    area = star(Cochain(complexes.dual_complex(mesh), 0, 1))
    np.testing.assert_allclose(area, mesh.orientation() * mesh.measures(2))


@pytest.mark.parametrize("is_flux", [False, True])
def test_streamlines_on_a_sphere_follow_the_parallels_on_the_near_side(is_flux):
    sphere = catalogue.sphere(refinements=3)
    if is_flux:
        flow = Cochain(sphere, 1, sphere.coboundary(0) @ sphere.points[:, 2], proxy="flux")
    else:
        flow = cochain.integrate(sphere, 1, lambda x, y, z: (-y, x, 0))
    ax = Figure().add_subplot(projection="3d", elev=0, azim=0)
    cochain.plot.streamlines(flow, ax=ax, density=0.5)
    (lines,) = [artist for artist in ax.collections if isinstance(artist, Line3DCollection)]
    segments = np.array(lines._segments3d)
    steps = segments[:, 1] - segments[:, 0]
    assert np.abs(steps[:, 2]).sum() < 0.05 * np.linalg.norm(steps, axis=1).sum()
    assert np.linalg.norm(steps, axis=1).sum() > 15
    assert segments[:, :, 0].min() > -0.25
