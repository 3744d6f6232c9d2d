"""Shifted eigenvalues, the stable step, the advection of vorticity, and animations."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy.linalg import eigh

import cochain
import complexes
from cochain import Cochain, inner, plot
from tests import zoo


def spectrum(mesh, k):
    """Of δd with Dirichlet conditions, by dense linear algebra."""
    inside = np.setdiff1d(np.arange(mesh.counts[k]), mesh.boundary_cells(k))
    d = mesh.coboundary(k)[:, inside]
    stiffness = (d.T @ cochain.inner_product(mesh, k + 1) @ d).toarray()
    values = eigh(stiffness, cochain.inner_product(mesh, k)[inside][:, inside].toarray(), eigvals_only=True)
    return values[values > 1e-9 * values[-1]]


@pytest.mark.parametrize(("shape", "scale"), [((4, 4), 1), ((16, 16), 1e-9), ((7, 7, 7), 1e6)])
def test_the_modes_nearest_to_a_shift(shape, scale):
    mesh = complexes.grid(shape, bounds=(0, np.pi * scale))
    values = spectrum(mesh, 1)
    for shift in (-values[0], 0.1 * values[0], 1.1 * values[0], values[12], 1.03 * values[14], 1.2 * values[-1]):
        found = cochain.eigenmodes(mesh, 1, 7, operator="curl_curl", relative_to="boundary", shift=shift)
        np.testing.assert_allclose(found.values, np.sort(values[np.argsort(abs(values - shift))[:7]]), rtol=1e-9)
        mode = found.modes[-1]
        residual = cochain.laplacian(mode, relative_to="boundary") - found.values[-1] * mode
        assert cochain.norm(residual) < 1e-5 * found.values[-1]


def test_a_shift_takes_modes_from_both_halves_of_the_laplacian():
    mesh = zoo.triangles(21)
    values = np.append(spectrum(mesh, 0), spectrum(mesh, 1))
    found = cochain.eigenmodes(mesh, 1, 6, relative_to="boundary", shift=300)
    np.testing.assert_allclose(found.values, np.sort(values[np.argsort(abs(values - 300))[:6]]))
    with pytest.raises(complexes.Error, match="shift"):
        cochain.eigenmodes(mesh, 1, shift=np.nan)


@pytest.mark.parametrize("mesh", [zoo.triangles(3), zoo.hexagonal(8), complexes.grid((5, 5, 5), bounds=(0, 1e-9))])
def test_the_stable_step(mesh):
    limit = 2 / np.sqrt(max(spectrum(mesh, 0)[-1], spectrum(mesh, 1)[-1]))
    assert 0.999 * limit < cochain.stable_step(mesh, 1, relative_to="boundary") < limit
    assert cochain.stable_step(mesh, 0, operator="grad_div") == np.inf


@pytest.mark.parametrize("name", ["triangles", "non_convex", "sphere", "torus", "periodic_triangles", "annulus"])
def test_advection_keeps_vorticity_energy_and_enstrophy(name):
    mesh = zoo.mesh(name)
    psi, omega = np.random.default_rng(0).normal(size=(2, mesh.counts[0]))
    if len(mesh.boundary_cells(0)):
        psi[mesh.boundary_cells(0)] = 1 + complexes.boundary_complex(mesh).components()
    psi, omega = Cochain(mesh, 0, psi), Cochain(mesh, 0, omega)
    change = cochain.vorticity_advection(psi, omega)
    for kept in (Cochain(mesh, 0, 1), psi, omega):
        assert abs(inner(kept, change)) < 1e-12 * cochain.norm(change) * cochain.norm(kept)


@pytest.mark.parametrize("simplices", [False, True])
def test_advection_is_of_second_order(simplices):
    errors = []
    for n in (16, 32):
        mesh = complexes.grid((n, n), bounds=(0, 2 * np.pi), periodic=True, simplices=simplices)
        x, y = mesh.points.T
        change = cochain.vorticity_advection(Cochain(mesh, 0, np.sin(y)), Cochain(mesh, 0, np.sin(x)))
        errors.append(abs(change.values - np.cos(y) * np.cos(x)).max())
    assert errors[1] < min(errors[0] / 3.5, 0.02)


def test_an_animation_has_one_colour_scale_and_stands_still(tmp_path):
    mesh = complexes.grid((2, 2))
    animation = plot.animate([Cochain(mesh, 0, value) for value in (1, 2, 3)], fps=5, size=(3, 2), arrows=0)
    animation.save(tmp_path / "rise.gif")
    assert "data:image/gif;base64,R0lGOD" in animation._repr_html_()
    with Image.open(io.BytesIO((tmp_path / "rise.gif").read_bytes())) as gif:
        assert (gif.n_frames, gif.info["duration"]) == (3, 200)
        first = np.array(gif.convert("RGB"), int)
        gif.seek(2)
        last = np.array(gif.convert("RGB"), int)
    assert last[50, 90, 1] - first[50, 90, 1] > 200  # From one end of viridis to the other.
    assert np.abs(last - first)[:, -45:].mean() < 1

    for call, message in [(lambda: animation.save(tmp_path / "rise.mp4"), "gif"), (lambda: plot.animate([]), "empty")]:
        with pytest.raises(complexes.Error, match=message):
            call()
