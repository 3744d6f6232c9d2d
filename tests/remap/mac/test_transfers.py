import numpy as np
import pytest

import cochain
import complexes
from remap import MacField
from remap.mac import EdgeField
from tests.remap.mac.staggered import (
    DIVERGENCE_FREE,
    GHOSTS,
    ORIGIN,
    PAPER,
    SHAPE,
    SPACING,
    all_sides,
    inside,
    irrotational,
    noise,
    sampled,
    solenoidal,
)

dims = pytest.mark.parametrize("dim", [2, 3])


@dims
@pytest.mark.parametrize("scheme", DIVERGENCE_FREE)
@pytest.mark.parametrize("kind", ["open", "wall", "periodic", "ghost"])
def test_refinement_by_any_ratio_has_no_divergence(dim, scheme, kind):
    arrays = solenoidal(SHAPE[:dim], all_sides(kind, dim))
    field = MacField(arrays, SPACING[:dim], origin=ORIGIN[:dim], scheme=scheme, boundary=kind, ghost_layers=GHOSTS)
    fine = field.refine((1.4, 3, 7 / 6)[:dim])
    assert fine.shape == (7, 12, 7)[:dim]
    assert (fine.scheme, fine.boundary["xmax"]) == (scheme, kind.replace("ghost", "open"))
    np.testing.assert_allclose(fine.bounds, field.bounds)
    assert np.abs(fine.discrete_divergence()).max() < 1e-12 * np.abs(fine.components[0]).max() / max(fine.spacing)


@dims
def test_refinement_of_edge_data_has_no_curl(dim):
    fine = EdgeField(irrotational(SHAPE[:dim], all_sides("wall", dim)), SPACING[:dim], boundary="wall").refine(3)
    assert max(np.abs(part).max() for part in fine.discrete_curl()) < 1e-12 * np.abs(fine.components[0]).max()


@pytest.mark.parametrize("scheme", [*PAPER, "balsara", "cubic"])
@dims
def test_averages_agree_with_quadrature_on_each_polynomial_piece(dim, scheme):
    field = MacField(noise(SHAPE[:dim]), SPACING[:dim], scheme=scheme)
    lines = [h * np.array([0.2, 1.9, 2.1]) for h in field.spacing]
    cuts = np.array([0.2, 0.5, 1, 1.5, 1.9])
    nodes, weights = np.polynomial.legendre.leggauss(3)
    along = (cuts[:-1, None] + np.outer(np.diff(cuts), nodes + 1) / 2).ravel()
    shares = np.outer(np.diff(cuts), weights / 2).ravel() / 1.7
    for c, array in enumerate(field.averages(lines)):
        points = np.stack(np.meshgrid(*[[1.9] if a == c else along for a in range(dim)]), -1).reshape(-1, dim)
        mean = field(points * field.spacing)[:, c] @ (shares if dim == 2 else np.kron(shares, shares))
        assert array[tuple(int(a == c) for a in range(dim))] == pytest.approx(mean, abs=1e-13)


def test_averages_over_uneven_cells_that_straddle_a_periodic_side():
    field = MacField(solenoidal((5, 4), all_sides("periodic", 2), (1, 1)), 1, scheme="C1i", boundary="periodic")
    x, y = np.array([-7.3, -1, 0, 0.01, 4.5, 11]), np.array([3.1, 4, 4.2, 9])
    u, v = field.averages((x, y))
    np.testing.assert_allclose(np.diff(u, axis=0) * np.diff(y), -np.diff(v, axis=1) * np.diff(x)[:, None], atol=1e-13)
    np.testing.assert_allclose(field.averages((x + 5, y - 8))[0], u, atol=1e-12)


@pytest.mark.parametrize("scheme", ["raviart_thomas", "balsara"])
def test_discontinuous_schemes_keep_the_flux_through_each_coarse_face(scheme):
    arrays = noise(SHAPE)
    u = MacField(arrays, SPACING, scheme=scheme).refine(2, scheme="C0").components[0]
    np.testing.assert_allclose(u[::2].reshape(6, 4, 2, 6, 2).mean(axis=(2, 4)), arrays[0], atol=1e-14)


def affine(x, y, z=0):
    return 1 + x + 2 * y - z, 3 * x - 4 * y + z, x + y + 5 * z


@dims
def test_flux_cochains_of_an_affine_field(dim):
    field = MacField(sampled(affine, SHAPE[:dim], SPACING, ORIGIN), SPACING[:dim], origin=ORIGIN[:dim])
    mesh = complexes.grid(field.shape, bounds=field.bounds)
    expected = cochain.flux(mesh, lambda *x: affine(*x)[:dim])
    for flux in (field.to_flux(), field.to_flux(mesh), cochain.flux(mesh, field)):
        assert (flux.degree, flux.proxy) == (dim - 1, "flux")
        np.testing.assert_allclose(flux.values, expected.values, atol=1e-13)
    points = inside(field)
    np.testing.assert_allclose(MacField.from_flux(expected)(points), field(points), atol=1e-12)


@pytest.mark.parametrize("shape", [(5, 4), (5, 4, 6), (2, 3), (1, 3, 2)])
@pytest.mark.parametrize("first", ["periodic", "wall"])
def test_round_trip_through_a_cochain(shape, first):
    dim = len(shape)
    sides = [(first, first), ("open", "open"), ("periodic", "periodic")][:dim]
    field = MacField(solenoidal(shape, sides), SPACING[:dim], origin=1e3, boundary=sides)
    flux = field.to_flux()
    assert np.abs(cochain.d(flux).values).max() < 1e-11
    back = MacField.from_flux(flux, scheme="C0")
    assert back.boundary == {side: kind.replace("wall", "open") for side, kind in field.boundary.items()}
    for ours, theirs in zip(back.components, field.components, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-13)


def test_a_grid_in_any_numbering():
    rng = np.random.default_rng(0)
    order = rng.permutation(12)
    squares = np.array([[4 * i + j, 4 * i + j + 1, 4 * i + j + 5, 4 * i + j + 4] for i in range(2) for j in range(3)])
    points = np.argwhere(np.ones((3, 4))) * [0.5, 2.0]
    mesh = complexes.polygonal(rng.permutation(np.argsort(order)[squares]), points[order])
    flux = cochain.flux(mesh, lambda x, y: affine(x, y)[:2])
    field = MacField.from_flux(flux)
    np.testing.assert_allclose(field([[0.3, 5]]), [affine(0.3, 5)[:2]])
    np.testing.assert_allclose(field.to_flux(mesh).values, flux.values)


def test_bad_cochains_and_meshes():
    mesh, field = complexes.grid((4, 3)), MacField(noise((4, 3)), (1 / 4, 1 / 3))
    others = [mesh.with_points(mesh.points**2), mesh.with_points(mesh.points @ [[1, 0.25], [0, 1]])]
    for other in [*others, complexes.grid((4, 3), simplices=True), complexes.grid(4)]:
        with pytest.raises(complexes.Error, match="uniform 2D or 3D grid"):
            MacField.from_flux(cochain.Cochain(other, other.dim - 1, 0, proxy="flux"))
    for call, words in [
        (lambda: MacField.from_flux(np.ones(31)), "needs a Cochain"),
        (lambda: MacField.from_flux(cochain.Cochain(mesh, 2, 0)), "has degree 2"),
        (lambda: MacField.from_flux(cochain.Cochain(mesh, 1, 0)), "circulations"),
        (lambda: MacField.from_flux(field.to_flux(), boundary="ghost"), "no ghost layers"),
        (lambda: field.to_flux(complexes.grid((3, 4))), "match them"),
        (lambda: field.to_flux(complexes.grid((4, 3), bounds=(0, 2))), "match them"),
        (lambda: field.to_flux(complexes.grid((4, 3), periodic=True)), "the field is not"),
    ]:
        with pytest.raises(complexes.Error, match=words):
            call()
