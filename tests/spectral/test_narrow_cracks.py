"""Where a crack is one cell wide, cells on its two sides have the same vertices, and must still be kept apart."""

import numpy as np
import pytest

import cochain
import complexes
import spectral
from complexes.operations.triangulation import triangulated


def with_sheet(dim, simplices, width, periodic=False):
    """A sheet at x = 1/4 that is `width` cells across. On a periodic mesh it touches the seam."""
    mesh = complexes.grid((4,) * dim, simplices=simplices, periodic=(False,) + (periodic,) * (dim - 1))
    middles = mesh.cover.centroids(dim - 1)[mesh.copies(dim - 1).first]
    across = middles[:, 1:] - (0 if periodic else 0.25)
    is_inside = ((across > 0) & (across < width / 4)).all(axis=1)
    return mesh.with_tags({"sheet": complexes.Tag(dim - 1, is_inside & np.isclose(middles[:, 0], 0.25))})


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize(("dim", "width"), [(2, 1), (3, 1), (3, 2)])
def test_cutting_into_simplices_and_bisecting_keep_the_crack(dim, width, simplices, periodic):
    cracked = complexes.cut(with_sheet(dim, simplices, width, periodic), "sheet")
    whole = triangulated(cracked).simplicial
    halved = complexes.bisect(whole, np.arange(whole.counts[-1]))
    for fine in (whole, halved, complexes.bisect(halved, np.arange(0, halved.counts[-1], 3))):
        assert fine.betti() == cracked.betti()
        sheet = fine.tags["sheet"].cells
        assert np.isin(sheet, fine.boundary_cells(dim - 1)).all()
        assert fine.measures(dim - 1)[sheet].sum() == pytest.approx(2 * (width / 4) ** (dim - 1))
        if fine is not cracked:
            maps = fine.chain_map
            for k in range(1, dim + 1):
                assert not (fine.boundary(k) @ maps.matrix(k) - maps.matrix(k - 1) @ maps.source.boundary(k)).nnz


@pytest.mark.parametrize("elements", ["cubes", "simplices"])
@pytest.mark.parametrize(
    ("dim", "width", "simplices"), [(2, 1, False), (2, 1, True), (3, 1, False), (3, 2, False), (3, 1, True)]
)
def test_a_narrow_sheet_takes_its_conditions(dim, width, simplices, elements):
    mesh = with_sheet(dim, simplices, width)
    solver = spectral.DivCurlSolver(complexes.cut(mesh, "sheet"), 2, elements=elements)
    uniform = solver.solve(normal=(1, 2, 3)[:dim])
    assert uniform.u.error((1, 2, 3)[:dim]) < 1e-12
    assert uniform.bound < 1e-10

    charged = solver.solve(fluxes={"sheet": -1})
    assert charged.v @ complexes.Chain.from_tag(charged.mesh, "sheet") == pytest.approx(-1)


@pytest.mark.parametrize("shift", [0, 0.1, 0.37, 5.3])
@pytest.mark.parametrize("solve", [cochain.div_curl, spectral.div_curl])
def test_a_slit_is_a_hole_whatever_round_off_makes_of_its_area(solve, shift):
    mesh = with_sheet(2, True, 2)
    mesh = complexes.cut(mesh.with_points(mesh.points @ [[0.8, 0.6], [-0.6, 0.8]] + shift), "sheet")
    clockwise = complexes.Chain.from_tag(mesh, "sheet")
    assert solve(mesh, curl=1, normal=0).u @ clockwise == pytest.approx(0, abs=1e-12)
    assert solve(mesh, normal=0, circulations={"sheet": 2}).u @ clockwise == pytest.approx(-2)


@pytest.mark.parametrize("periodic", [False, True])
def test_refinement_keeps_the_crack(periodic):
    fine = complexes.refine(complexes.cut(with_sheet(3, True, 1, periodic), "sheet"), times=2)
    sheet = fine.tags["sheet"].cells
    assert np.isin(sheet, fine.boundary_cells(2)).all()
    assert fine.measures(2)[sheet].sum() == pytest.approx(2 / 16)


@pytest.mark.filterwarnings("error")
def test_writing_warns_only_of_a_narrow_crack(tmp_path):
    complexes.write(tmp_path / "wide.vtu", complexes.cut(with_sheet(2, False, 2), "sheet"))
    with pytest.warns(UserWarning, match="two sides are written as one"):
        complexes.write(tmp_path / "narrow.vtu", complexes.cut(with_sheet(2, False, 1), "sheet"))
