"""What holds for every solver and operator alike, whatever the numbering, units and types of the input."""

import functools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cochain
import complexes
import remap
import spectral
from tests import zoo
from tests.fields import scrambled


class Frame:
    """A mesh of the unit box, renumbered, flipped, scaled and shifted, with fields that move with it."""

    def __init__(self, name, seed=None, scale=1.0, shift=0.0):
        self.seed, self.scale, self.shift = seed, scale, shift
        self.mesh, self.dim = self.moved(zoo.mesh(name)), zoo.mesh(name).dim
        self.points = np.random.default_rng(0).uniform(0.05, 0.95, (30, self.dim)) * scale + shift
        self.cells = self.mesh.locate(self.points)

    def moved(self, mesh):
        return mesh if self.seed is None else scrambled(mesh, self.seed, self.scale, self.shift)

    def field(self, function, power=0):
        return lambda *x: np.array(function(*((t - self.shift) / self.scale for t in x))) * self.scale**power

    def at_points(self, c):
        return cochain.sharp(c)[c.complex.locate(self.points)]


def source(*x):
    return 1 + x[0] * x[1] ** 2


def swirl(*x):
    """Free of divergence."""
    return (x[1] ** 2, x[0] ** 3) if len(x) == 2 else (x[1] ** 2, x[2] * x[0], x[0] ** 3)


def lowest_order(f):
    return f.at_points(cochain.div_curl(f.mesh, div=f.field(source, -1), normal={"xmin": 1}).v)


def high_order(f):
    return spectral.div_curl(f.mesh, 2, div=f.field(source, -1), normal={"xmin": 1}).v(f.points)


def diffusion(f):
    solution = cochain.mfd.diffusion(f.mesh, source=f.field(source, -2), dirichlet={"xmin": f.field(source)})
    return np.column_stack([solution.cell_values[f.cells], f.at_points(solution.flux) * f.scale])


def decomposition(f):
    return f.at_points(cochain.hodge_decomposition(cochain.integrate(f.mesh, 1, f.field(swirl))).coexact)


def eigenvalues(f):
    return cochain.eigenmodes(f.mesh, 1, 3, operator="curl_curl").values * f.scale**2


def potential(f):
    return f.at_points(cochain.d(cochain.potential(cochain.flux(f.mesh, f.field(swirl)))))


def transfer(f):
    new = f.moved(zoo.quadrilaterals(5) if f.dim == 2 else zoo.tetrahedra(2))
    return f.at_points(remap.transfer(cochain.flux(f.mesh, f.field(swirl)), new))


SOLVERS = [lowest_order, high_order, diffusion, decomposition, eigenvalues, potential, transfer]


@functools.cache
def unmoved(solve, name):
    return solve(Frame(name))


@pytest.mark.parametrize("move", [(1, 0), (1e-9, 0), (1e6, 0), (1, 1e6)])
@pytest.mark.parametrize("name", ["triangles", "hexagonal", "tetrahedra"])
@pytest.mark.parametrize("solve", SOLVERS)
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_numbering_orientation_units_and_position_change_nothing(solve, name, move, seed):
    wanted = unmoved(solve, name)
    # A shift of 1e6 leaves the coordinates ten digits.
    np.testing.assert_allclose(
        solve(Frame(name, seed, *move)), wanted, atol=(1e-10 + 1e-13 * move[1]) * abs(wanted).max()
    )


LINEAR = {
    "d": cochain.d,
    "star": cochain.star,
    "codifferential": cochain.codifferential,
    "laplacian": cochain.laplacian,
    "sharp": cochain.sharp,
    "trace": cochain.trace,
    "potential": cochain.potential,
    "evaluate": lambda c: cochain.evaluate(c, [[0.3, 0.4]]),
    "interior_product": lambda c: cochain.interior_product((1, 2), c),
    "lie_derivative": lambda c: cochain.lie_derivative((1, 2), c),
    "hodge_decomposition": lambda c: cochain.hodge_decomposition(c).exact,
    "hodge_laplace": lambda c: cochain.hodge_laplace(c).u,
    "divergence_free": cochain.divergence_free,
}


@pytest.mark.parametrize("name", LINEAR)
def test_linear_operations_take_complex_cochains(name):
    a, b = (cochain.flux(zoo.mesh("hexagonal"), field) for field in (swirl, (1, 2)))
    wanted = np.asarray(LINEAR[name](a)) + 1j * np.asarray(LINEAR[name](b))
    np.testing.assert_allclose(LINEAR[name](a + 1j * b), wanted, atol=1e-11)


RESULTS = {
    "homology": (lambda m: zoo.annulus(1).homology(1), lambda r: r.generators[0]),
    "tree": (complexes.spanning_tree, lambda r: r.cells),
    "refinement": (complexes.refine, lambda r: r.chain_map.matrix(1).toarray()),
    "metric": (cochain.Metric, lambda r: r.inner_product(1).toarray()),
    "formula": (lambda m: cochain.formula("where(0 < x < 2, x^2, y), 1"), lambda r: r(1.5, 2)),
    "decomposition": (lambda m: cochain.hodge_decomposition(cochain.flux(m, swirl)), lambda r: r.exact),
    "div_curl": (lambda m: cochain.div_curl(m, div=1), lambda r: r.v),
    "spectral": (lambda m: spectral.div_curl(m, 2, div=1), lambda r: r.estimates),
    "spectral, with functions": (
        lambda m: spectral.div_curl(m, 2, div=1, material=lambda x, y: 1 + x),
        lambda r: np.append(r.estimates, r.u([[0.5, 0.5]])),
    ),
    "diffusion": (lambda m: cochain.mfd.diffusion(m, source=lambda x, y: x), lambda r: r.flux),
    "reconnection": (lambda m: cochain.mfd.reconnect(m, source=1), lambda r: r.solution.cell_values),
    "remapper": (
        lambda m: remap.Remapper(m, zoo.triangles(2)),
        lambda r: r.apply(cochain.flux(zoo.triangles(4), swirl)).cochain,
    ),
    "linear solver": (lambda m: cochain.LinearSolver(cochain.inner_product(m, 0)), lambda r: r(np.ones(25))),
    "div_curl solver": (cochain.DivCurlSolver, lambda r: r.solve(div=1).v),
    "spectral solver": (lambda m: spectral.DivCurlSolver(m, 2, material=2), lambda r: r.solve(div=1).v.cochain),
    "diffusion solver": (cochain.mfd.DiffusionSolver, lambda r: r.solve(source=1).flux),
    "mac": (lambda m: remap.MacField((np.ones((4, 3)), np.zeros((3, 4))), 1), lambda r: r([[1.0, 2.0]])),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_can_be_pickled(name):
    make, read = RESULTS[name]
    result = make(zoo.triangles(4))
    np.testing.assert_array_equal(read(pickle.loads(pickle.dumps(result))), read(result))
