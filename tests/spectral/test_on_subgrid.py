"""Div-curl on cubes by iteration, against the factorisation and against exact fields."""

import numpy as np
import pytest

import complexes
import spectral
from spectral.divcurl import on_cubes, on_subgrid
from tests.spectral.families import iterating

BOX = complexes.grid((3, 2, 2))
CLOSED = {"curl": lambda x, y, z: (np.sin(y), z, x * y), "normal": 0}
WALLS = {"normal": {("ymin", "ymax", "zmin", "zmax"): 0}, "fluxes": {"xmin": 2}, "div": lambda x, y, z: x}


def bend(x, y, z):
    return x + 0.2 * np.sin(2 * y), y + 0.3 * x * z, z


@pytest.mark.parametrize(
    ("mesh", "degree", "data"),
    [
        (BOX, 4, CLOSED | {"material": lambda x, y, z: 2 + np.sin(x + 2 * y)}),
        (BOX, (3, 4), WALLS | {"mapping": bend, "material": np.eye(3) + 0.4}),
        (BOX, 3, WALLS | {"material": np.resize([1, 1e4, 1e-2, 1, 1], 12)}),
        (complexes.grid((1, 1, 1), simplices=True), 3, {"div": 1e150}),
    ],
    ids=["closed", "curved", "contrast", "split"],
)
def test_iteration_gives_the_answer_of_the_factorisation(mesh, degree, data):
    direct = spectral.div_curl(mesh, degree, **data)
    with iterating():
        iterated = spectral.div_curl(mesh, degree, **data)
    assert (iterated.u - direct.u).norm() < 1e-8 * direct.u.norm()
    assert (iterated.v - direct.v).norm() < 1e-8 * direct.v.norm()
    assert iterated.div_residual < 1e-13


def test_iteration_goes_on_to_round_off_if_the_spaces_hold_the_field():
    def exact(x, y, z):
        return y * z + x**2, x, x * y + z

    with iterating():
        s = spectral.div_curl(
            BOX, 4, curl=lambda x, y, z: (x, 0, 1 - z), div=lambda x, y, z: 2 * x + 1, tangential=exact
        )
    assert s.u.error(exact) < 1e-13
    assert s.v.error(exact) < 1e-12


def test_a_factorisation_takes_over_from_an_iteration_that_fails(monkeypatch):
    direct = spectral.div_curl(BOX, 3, **WALLS)
    monkeypatch.setattr(on_cubes, "DIRECT_UP_TO", 0)
    monkeypatch.setattr(on_subgrid, "MAX_STEPS", 1)
    assert (spectral.div_curl(BOX, 3, **WALLS).v - direct.v).norm() < 1e-13


@pytest.mark.parametrize(("thickness", "degree"), [(1e-5, 4), (2e-6, 4)])
def test_a_current_in_a_sheet_of_thin_hexahedra(thickness, degree):
    # Away from the sheet's rim, the field is that of an infinite sheet. The tree's field is 1e5 times as strong.
    sheet = complexes.grid((3, 3, 3), bounds=[(0, thickness), (0, 1), (0, 1)])
    s = spectral.div_curl(sheet, degree, curl=(0, 0, 1), normal=0)
    on_faces = s.u([[0, 0.5, 0.5], [thickness, 0.5, 0.5]])[:, 1]
    assert on_faces[1] - on_faces[0] == pytest.approx(thickness, rel=1e-4)
    assert on_faces[1] == pytest.approx(thickness / 2, rel=1e-3)
