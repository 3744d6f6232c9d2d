"""The bound is never below the error of u, on random meshes, materials and data."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import cochain
import complexes
import spectral
from tests import zoo
from tests.fields import smooth, x, y
from tests.spectral.families import delaunay, energy_error, on_simplices


class Waves:
    """A sum of three plane waves in a constant tensor, with the sources worked out by hand."""

    def __init__(self, random, dim, wavenumber):
        self.vectors = wavenumber * random.normal(size=(3, dim))
        self.amplitudes = random.normal(size=(3, dim))
        self.phases = random.uniform(0, 6, 3)
        axes = np.linalg.qr(random.normal(size=(dim, dim)))[0]
        self.tensor = axes @ np.diag(10 ** random.uniform(-1, 1, dim)) @ axes.T * 10 ** random.uniform(-3, 3)

    def _sum(self, wave, coefficients, x):
        return np.tensordot(coefficients.T, wave(self.vectors @ np.array(x) + self.phases[:, None]), 1)

    def u(self, *x):
        return tuple(self._sum(np.sin, self.amplitudes, x))

    def v(self, *x):
        return tuple(self._sum(np.sin, self.amplitudes @ self.tensor, x))

    def div(self, *x):
        return self._sum(np.cos, (self.amplitudes @ self.tensor * self.vectors).sum(axis=1), x)

    def curl(self, *x):
        k, a = self.vectors, self.amplitudes
        return self._sum(np.cos, k[:, 0] * a[:, 1] - k[:, 1] * a[:, 0] if len(x) == 2 else np.cross(k, a), x)


@pytest.mark.parametrize("dim", [2, 3])
@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    degree=st.integers(1, 4),
    wavenumber=st.sampled_from([0.3, 2, 5]),
    walls=st.sampled_from([0, 0.5, 2]),
    solver=st.sampled_from(["auto", "iteration"]),
)
def test_waves_on_random_meshes(dim, seed, degree, wavenumber, walls, solver):
    random = np.random.default_rng(seed)
    mesh = delaunay(dim, int(random.integers(1, 12)), seed)
    mesh = mesh.with_tags({"wall": lambda *x: x[0] < walls - 0.1, "rest": lambda *x: x[0] >= walls - 0.1})
    waves = Waves(random, dim, wavenumber)
    data = {"curl": waves.curl, "div": waves.div, "normal": {"wall": waves.v}, "tangential": {"rest": waves.u}}
    s = on_simplices(mesh, degree, material=waves.tensor, solver=solver, rtol=1e-2, **data)
    assert energy_error(s, waves.u, waves.tensor) <= s.bound


@pytest.mark.parametrize("dim", [2, 3])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), degree=st.integers(1, 2))
def test_a_random_material_in_each_cell(dim, seed, degree):
    random = np.random.default_rng(seed)
    mesh = delaunay(dim, 6, seed)
    material = 10 ** random.uniform(-2, 2, mesh.counts[dim])
    data = {"material": material, "div": Waves(random, dim, 3).div, "normal": {}}
    s, rich = (on_simplices(mesh, n, **data) for n in (degree, 6))
    # The spaces are nested, so the true error is larger still.
    assert energy_error(s, lambda *x: rich.u(np.transpose(x)).T, material) <= s.bound


@pytest.mark.parametrize("elements", ["cubes", "simplices"])
@pytest.mark.parametrize("name", ["div", "curl", "normal", "tangential"])
def test_data_that_the_space_cannot_see(name, elements):
    # At degree 1 the waves have no interpolant, so the gap misses them, and only the oscillation sees them.
    k = 4 * np.pi
    decay = sympy.cosh(k * (1 - y)) / np.cosh(k)
    harmonic = (1 - sympy.sin(k * x) * decay, sympy.cos(k * x) * decay.diff(y) / k)
    exact, data = {
        "div": ((1 + sympy.sin(k * x) / k, 0), {"div": sympy.cos(k * x), "normal": (1, 0)}),
        "curl": ((1, sympy.sin(k * x) / k), {"curl": sympy.cos(k * x), "tangential": (1, 0)}),
        "normal": (harmonic, {"normal": harmonic}),
        "tangential": (harmonic, {"tangential": harmonic}),
    }[name]
    mesh = complexes.grid((2, 2), simplices=elements == "simplices")
    s = spectral.div_curl(mesh, 1, elements=elements, quadrature=25, **data)
    error = s.u.error(exact)
    assert s.estimate < 0.3 * error
    assert error <= s.bound < 10 * error


def test_a_free_harmonic_field_is_in_the_bound():
    # Round a periodic channel, u is orthogonal to the discrete harmonic field and not to the true one.
    mesh = complexes.grid((3, 2), periodic=(True, False), simplices=True)
    data = {"normal": 0, "curl": 1, "material": lambda x, y: np.exp(2 * np.sin(2 * np.pi * x) * y)}
    s, rich = (on_simplices(mesh, n, **data) for n in (2, 12))
    space = spectral.Space(mesh, 12, elements="simplices", materials={1: data["material"]})
    assert cochain.norm(space.reduce(1, s.u) - rich.u.cochain, metric=space) <= s.bound


@pytest.mark.parametrize("options", [{"elements": "cubes"}, {"elements": "simplices"}, {"constraints": "weak"}])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_bound_is_close_on_a_fair_mesh(dim, options):
    field, mesh = smooth(dim), zoo.quadrilaterals(4) if dim == 2 else complexes.grid((2, 2, 2))
    s = spectral.div_curl(mesh, 3, **field.sources, **field.mixed(mesh), **options)
    assert s.u.error(field.u) <= s.bound < 2.5 * np.hypot(s.u.error(field.u), s.v.error(field.v))


def test_boundary_data_that_a_coarse_rule_would_alias():
    # There are two waves on each edge.
    data = {"normal": {("ymin", "ymax", "xmax"): 0}, "tangential": {"xmin": lambda x, y: np.sin(25 * y)}}
    fine = spectral.div_curl(complexes.grid((12, 12)), 6, **data)
    s = on_simplices(complexes.grid((2, 2), simplices=True), 2, **data)
    assert fine.u.error(s.u) + fine.bound <= s.bound
