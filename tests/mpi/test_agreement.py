"""Run on every rank, by ``mpiexec -n 2 python -m pytest``: each checks the shared answer against its own serial one."""

import contextlib

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import cochain
import complexes
import spectral
from cochain.linalg.parallel.ranks import world
from cochain.mfd import DiffusionSolver, diffusion
from tests import zoo
from tests.cochain.mfd.problems import assert_balanced, assert_linear, linear, wave
from tests.fields import smooth, wire

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.skipif(WORLD.size != 2, reason="needs mpiexec -n 2")

SOLVERS = {
    "diffusion": lambda mesh, material=1, source=1: diffusion(mesh, tensor=material, source=source, solver="petsc"),
    "lowest order": lambda mesh, material=1, source=1: cochain.div_curl(
        mesh, material=material, div=source, solver="petsc"
    ),
    "spectral": lambda mesh, material=1, source=1: spectral.div_curl(
        mesh, 2, material=material, div=source, solver="petsc"
    ),
    "simplices": lambda mesh, material=1, source=1: spectral.div_curl(
        mesh, 2, elements="simplices", material=material, div=source, solver="petsc"
    ),
}


def assert_close(found, wanted):
    assert np.abs(found - wanted).max() <= 1e-10 * np.abs(wanted).max()
    assert all(np.array_equal(found, other) for other in WORLD.allgather(found))


def check_diffusion(mesh, **data):
    found, wanted = (diffusion(mesh, **data, solver=solver) for solver in ("petsc", "superlu"))
    assert_close(found.cell_values, wanted.cell_values)
    assert_close(found.face_values, wanted.face_values)
    assert_close(found.flux.values, wanted.flux.values)
    return found


def check_div_curl(mesh, degree, **data):
    found, wanted = (
        spectral.div_curl(mesh, degree, **data, solver=name) if degree else cochain.div_curl(mesh, **data, solver=name)
        for name in ("petsc", "superlu")
    )
    for pair in ((found.u, wanted.u), (found.v, wanted.v)):
        assert_close(*(getattr(field, "cochain", field).values for field in pair))
    return found


@contextlib.contextmanager
def petsc_options(**given):
    world()
    from petsc4py import PETSc

    options = PETSc.Options()
    for name, value in given.items():
        options[name] = value
    try:
        yield options
    finally:
        for name in given:
            del options[name]


@pytest.mark.parametrize("name", zoo.PLANAR + zoo.SOLID)
def test_diffusion_on_any_cells(name):
    mesh = zoo.mesh(name)
    assert_balanced(check_diffusion(mesh, **wave(mesh.dim, 2)[1]), reaction=2)
    tensor, u, _ = linear(mesh.dim)
    assert_linear(diffusion(mesh, tensor=tensor, dirichlet=u, solver="petsc"))


@pytest.mark.parametrize("name", [*zoo.PERIODIC, *zoo.HOLES, "sphere"])
def test_diffusion_with_no_way_out(name):
    mesh = zoo.mesh(name)
    source = np.random.default_rng(0).normal(size=mesh.counts[-1])
    assert_balanced(check_diffusion(mesh, source=source, neumann=0, max_imbalance=1))


def test_diffusion_with_every_condition_and_a_contrast():
    mesh = zoo.tetrahedra(10)
    tensor = np.where(np.sin(9 * mesh.centroids(3)).prod(axis=1) > 0, 1e6, 1)
    boundary = {"dirichlet": {"xmin": 1}, "neumann": {"ymax": 2}, "robin": {"xmax": (3, lambda x, y, z: y)}}
    assert_balanced(check_diffusion(mesh, source=lambda x, y, z: x * z, tensor=tensor, **boundary))


def test_diffusion_by_a_stream_function():
    assert_balanced(check_diffusion(zoo.triangles(75), **wave(2)[1]))


def test_time_steps_reuse_the_solver():
    mesh, answers = zoo.hexagonal(8), []
    for solver in ("petsc", "superlu"):
        step, heat = DiffusionSolver(mesh, reaction=10, dirichlet={"xmin": 1}, solver=solver), 0
        for number in range(4):
            heat = step.solve(10 * heat, dirichlet={"xmin": number}).cell_values
        answers.append(heat)
    assert_close(*answers)


@pytest.mark.parametrize(
    ("family", "n", "degree"),
    [
        ("non_convex", 8, 0),
        ("tetrahedra", 6, 0),
        ("warped_hexahedra", 4, 0),
        ("triangles", 5, 4),
        ("quadrilaterals", 6, (5, 4)),
        ("warped_hexahedra", 3, 3),
    ],
)
def test_div_curl_with_a_tensor_and_mixed_data(family, n, degree):
    mesh = zoo.FAMILIES[family](n)
    field = smooth(mesh.dim, anisotropic=True)
    found = check_div_curl(mesh, degree, **field.sources, **field.mixed(mesh))
    assert max(found.curl_residual, found.div_residual) < 1e-12


@pytest.mark.parametrize(("degree", "options"), [(0, {}), (3, {}), (3, {"constraints": "weak"})])
@pytest.mark.parametrize("name", ["annulus", "islands", "solid_torus", "cavity"])
def test_div_curl_round_holes(name, degree, options):
    mesh = zoo.mesh(name)
    if name in ("annulus", "solid_torus"):
        curl = 1 if mesh.dim == 2 else (0, 0, 1)
        check_div_curl(mesh, degree, curl=curl, normal=wire, rtol=1, **options)
    else:
        check_div_curl(mesh, degree, div=lambda x, *_: 1 + x, **options)


@pytest.mark.parametrize("constraints", ["exact", "weak"])
@pytest.mark.parametrize("weight", [None, lambda x, y: 1 + x])
def test_congruent_elements_share_matrices_within_a_rank(constraints, weight):
    mesh = complexes.grid((6, 4))
    material = 1.0 + np.arange(24) % 3 + (mesh.centroids(2)[:, 0] > 0.7)
    extra = {"curl_weight": weight} if constraints == "weak" else {"mapping": weight and (lambda x, y: (x, y + x * x))}
    data = {"curl": lambda x, y: x * y, "div": 1, "normal": {"xmin": 0}, "material": material}
    check_div_curl(mesh, 3, **data, constraints=constraints, **extra)


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (3, 1)])
def test_hardly_enough_cells_to_go_round(shape):
    mesh = complexes.grid(shape)
    check_diffusion(mesh, source=1)
    check_div_curl(mesh, 0, curl=1, normal=0)
    check_div_curl(mesh, 4, curl=1, div=1, normal={"xmin": 0})


# On simplices every rank has the whole material, and test_statics.py counts the matrices instead.
@pytest.mark.parametrize("solve", [name for name in SOLVERS if name != "simplices"])
def test_each_rank_makes_the_matrices_of_its_own_half(solve):
    seen = []

    def material(x, y):
        seen.append(np.ravel(x))
        return 1 + 0 * x

    SOLVERS[solve](complexes.grid((8, 2), bounds=((0, 4), (0, 1))), material)
    assert set(np.concatenate(seen) // 2) == {WORLD.rank}


def path_matrix(size, links):
    steps = sp.eye_array(size - 1, size, format="csr") - sp.eye_array(size - 1, size, k=1)
    return steps[links].T @ steps[links]


def test_a_matrix_may_be_whole_or_in_terms():
    links, wanted = np.arange(299), np.random.default_rng(0).normal(size=(300, 2))
    whole = path_matrix(300, links) + sp.eye_array(300)
    term = path_matrix(300, links[links // 7 % 2 == WORLD.rank]) + WORLD.rank * sp.eye_array(300)
    assert_close(cochain.LinearSolver(whole, solver="petsc")(whole @ wanted), wanted)
    assert_close(cochain.LinearSolver(term, solver="petsc", partial=True)(whole @ wanted), wanted)
    saddle = sp.block_array([[path_matrix(299, links[:-1]), np.ones((299, 1))], [np.ones((1, 299)), None]])
    assert_close(cochain.LinearSolver(saddle, solver="petsc", definite=False)(saddle @ wanted), wanted)


def test_options_pass_through_and_an_unconverged_answer_is_refused():
    mesh = zoo.tetrahedra(6)
    with petsc_options(pc_type="none", ksp_max_it=2), pytest.raises(complexes.Error, match="after 2 iterations"):
        diffusion(mesh, source=1, solver="petsc")
    with petsc_options(pc_type="magic"), pytest.raises(complexes.Error, match="magic"):
        diffusion(mesh, source=1, solver="petsc")
    with petsc_options(pc_type="bjacobi", ksp_type="gmres", ksp_rtol=1e-3):
        check_diffusion(mesh, source=1)
    with petsc_options(pc_type="redundant") as options:
        check_diffusion(mesh, source=1)
        assert not options.hasName("ksp_type")


def test_a_singular_matrix_is_refused():
    with pytest.raises(complexes.Error, match="singular"):
        cochain.LinearSolver(path_matrix(100, np.arange(99)), solver="petsc")(np.ones(100))


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("argument", ["material", "source"])
@pytest.mark.parametrize("culprit", [0, 1])
def test_an_exception_on_one_rank_can_be_caught_on_both(solve, argument, culprit):
    def field(x, y):
        if WORLD.rank == culprit:
            raise OSError("the table is missing")
        return 1 + x

    mesh = complexes.grid((4, 4))
    with pytest.raises(OSError, match="the table is missing"):
        SOLVERS[solve](mesh, **{argument: field})
    check_diffusion(mesh, source=1)


def test_an_exception_that_cannot_be_pickled_keeps_its_message():
    class Local(Exception):
        pass

    def source(x, y):
        if WORLD.rank:
            raise Local("only here")
        return x

    with pytest.raises(Local if WORLD.rank else RuntimeError, match="only here"):
        diffusion(complexes.grid((4, 4)), source=source, solver="petsc")


@pytest.mark.parametrize("solve", SOLVERS)
def test_bad_data_in_one_ranks_cells_are_refused_on_both(solve):
    with pytest.raises(complexes.Error, match="positive"):
        SOLVERS[solve](complexes.grid((8, 2)), lambda x, y: 0.8 - x)


@pytest.mark.parametrize("solve", SOLVERS)
def test_ranks_with_different_meshes_are_refused(solve):
    with pytest.raises(complexes.Error, match="the ranks disagree"):
        SOLVERS[solve](zoo.shaken(complexes.grid((4, 4)), 0.01, seed=WORLD.rank))
