"""Run on every rank, as test_agreement.py is: div-curl on simplices, and the static solvers on it."""

import numpy as np
import pytest
from mpi4py import MPI

import complexes
import spectral
from spectral import Coil
from tests.spectral.families import iterating
from tests.spectral.statics.devices import box, graded

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.skipif(WORLD.size != 2, reason="needs mpiexec -n 2")
STEEL = spectral.BHCurve(B=[0.5, 1, 1.5, 2], H=[285, 555, 2130, 26300])


def assert_agree(found, wanted, share=0.02):
    """The same on both ranks, and with ends that differ from the serial ones by a small part of the width."""
    assert all(found == other for other in WORLD.allgather(found))
    assert np.abs([found.lower - wanted.lower, found.upper - wanted.upper]).max() <= share * np.max(wanted.width)


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 5), (3, 4)])
def test_div_curl_on_simplices(dim, degree):
    mesh = complexes.grid((5, 4, 3)[:dim], simplices=True)
    data = {
        "div": lambda *x: np.sin(3 * x[0] + x[-1]),
        "material": lambda *x: 1 + 9 * (x[0] > 0.4),
        "elements": "simplices",
    }
    wanted = spectral.div_curl(mesh, degree, **data, solver="superlu")
    with iterating():
        found = spectral.div_curl(mesh, degree, **data, solver="petsc")
    assert np.abs(found.u.values - wanted.u.values).max() <= 1e-10 * np.abs(wanted.u.values).max()
    assert wanted.bound <= found.bound <= 1.3 * wanted.bound
    assert all(np.array_equal(found.v.values, other) for other in WORLD.allgather(found.v.values))


def test_each_rank_assembles_half_of_the_elements():
    solver = spectral.DivCurlSolver(complexes.grid((4, 4), simplices=True), 3, elements="simplices", solver="petsc")
    assert len(solver._algorithm._interiors.places) == 16


def blocks(dim):
    lines = [[0, 1, 2, 3, 4, 6], [-3, -1, 1, 3], [0, 2]][:dim]
    return graded(lines, a=lambda x, y, *z: box(0.5, 1)(x - 1.5, y), b=lambda x, y, *z: box(0.5, 1)(x - 3.5, y))


@pytest.mark.parametrize("options", [{}, {"axisymmetric": True, "open": ("xmax", "ymin", "ymax")}, {"tolerance": 1e-3}])
def test_electrostatics(options):
    found, wanted = (
        spectral.electrostatics(blocks(2), voltages={"a": 1, "b": 0}, solver=solver, **options)
        for solver in ("petsc", "superlu")
    )
    share = 1 if "tolerance" in options else 0.02  # Ties in the marking may lead to other meshes.
    assert_agree(found.capacitance["a", "b"], wanted.capacitance["a", "b"], share)
    assert_agree(found.force("a"), wanted.force("a"), share)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("iron", [500, STEEL])
def test_magnetostatics(dim, iron):
    coils = {"a": Coil(1e5, terminals=("zmin", "zmax") if dim == 3 else None)}
    with iterating():
        found, wanted = (
            spectral.magnetostatics(blocks(dim), permeability={"b": iron}, coils=coils, unit="cm", solver=solver)
            for solver in ("petsc", "auto")
        )
    assert_agree(found.coenergy, wanted.coenergy)
    assert_agree(found.with_currents({"a": 2e5}).force("b"), wanted.with_currents({"a": 2e5}).force("b"))
