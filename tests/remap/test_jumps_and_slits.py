"""Jumps that are oblique to the mesh, and slits that are curved or thin."""

import numpy as np
import pytest

import cochain
import complexes
import remap
from tests import zoo


@pytest.mark.parametrize("angle", [0.2, np.pi / 4, 1.1, 3 * np.pi / 4])
@pytest.mark.parametrize("cells", [11, 23, 64, 200])
def test_an_oblique_jump_does_not_overshoot(angle, cells):
    old = complexes.grid((16, 16))
    normal = np.array([np.cos(angle), np.sin(angle)])
    field = cochain.d(cochain.Cochain(old, 0, np.maximum((old.points - 0.507) @ normal, 0)))
    along = cochain.sharp(remap.transfer(field, complexes.grid((cells, cells)))) @ normal
    assert along.min() > -0.001
    assert along.max() < 1.001


def slit(nx, ny, bend, gap, wall):
    """A field whose potential jumps across a slit in a square, or is constant along it."""
    x, y = np.meshgrid(np.linspace(-1, 1, nx + 1), np.linspace(-1, 1, ny + 1), indexing="ij")
    number = np.arange(x.size).reshape(x.shape)
    cut = number[abs(x[:, 0]) < 0.499, ny // 2]
    upper = np.arange(x.size)
    upper[cut] = x.size + np.arange(len(cut))
    quads = np.stack([number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]], -1)
    quads[:, ny // 2 :] = upper[quads[:, ny // 2 :]]
    x, y = (np.r_[values.ravel(), values.ravel()[cut]] for values in (x, y))
    side = np.sign(y)
    side[cut], side[upper[cut]] = -1, 1
    bump = np.maximum(0, 1 - 4 * x * x)
    lens = side * bump * (1 - y * y) / 2
    height = y + bend * np.cos(np.pi * x / 2) * (1 - y * y) + gap * lens
    mesh = complexes.polygonal(quads.reshape(-1, 4), np.c_[x, height])
    return cochain.d(cochain.Cochain(mesh, 0, y * (1 + lens * bump) if wall else x + lens * bump))


@pytest.mark.parametrize("wall", [False, True])
@pytest.mark.parametrize("shape", [(28, 20), (12, 12), (28, 800)])
@pytest.mark.parametrize(("bend", "gap"), [(0.01, 0), (0.2, 0), (0.2, 1e-3)])
def test_the_sides_of_a_curved_slit_stay_apart(bend, gap, shape, wall):
    exact = slit(*shape, bend, gap, wall)
    moved = remap.transfer(slit(16, 16, bend, gap, wall), exact.complex)
    straight = slit(*shape, 0, 0, wall)
    baseline = remap.transfer(slit(16, 16, 0, 0, wall), straight.complex) - straight
    assert np.linalg.norm((moved - exact).values) < 2 * np.linalg.norm(baseline.values)
    if wall:
        rim = exact.complex.boundary_cells(1)
        assert not moved.values[rim[exact.values[rim] == 0]].any()


@pytest.mark.parametrize("degree", [1, 2])
def test_a_curved_slit_through_a_slab(degree):
    def field(nx, ny, bend):
        flat = slit(nx, ny, bend, 0, False)
        mesh = zoo.extruded(flat.complex, 2)
        psi = np.tile(cochain.potential(flat).values, 3)
        if degree == 1:
            return cochain.d(cochain.Cochain(mesh, 0, psi))
        along_z = psi[mesh.edges].mean(axis=1) * (mesh.coboundary(0) @ mesh.points[:, 2])
        return cochain.d(cochain.Cochain(mesh, 1, along_z))

    errors = []
    for bend in (0, 0.2):
        exact = field(28, 20, bend)
        errors.append(np.linalg.norm((remap.transfer(field(16, 16, bend), exact.complex) - exact).values))
    assert errors[1] < 2 * errors[0]
