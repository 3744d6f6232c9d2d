"""Repeated remaps, control of the energy and constrained transport."""

import importlib.util
import itertools
from pathlib import Path

import numpy as np
import pytest

import cochain
import complexes
import remap
from remap.scalar.patches import patches_of
from tests import zoo
from tests.remap.fields import divergence, error, of_potential, smooth

LIMITERS = ("donor", "van_leer", "monotone")


def example(name):
    spec = importlib.util.spec_from_file_location(name, Path(__file__).parents[2] / "docs/examples" / f"{name}.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def vortices(mesh):
    return of_potential(mesh, lambda x, y: np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y))


@pytest.mark.parametrize("sequence", ["tensor", "random"])
def test_the_default_keeps_a_smooth_field(sequence):
    energies, misfit = example("remap_smooth").run("patch", sequence, 64)
    assert misfit <= 3e-4
    assert abs(energies - 1)[-1] <= 1e-3


def test_the_default_does_not_overshoot():
    assert abs(example("remap_jumps").run("patch", "random", 64)[2]).max() <= 1.02 * 4


def test_the_face_extension_gains_energy_as_a_separate_program_found():
    energies, misfit = example("remap_smooth").run("serendipity, λ = 0", "tensor", 64)
    assert (energies[-1] - 1, misfit) == pytest.approx((0.25, 0.12), rel=0.1)


def test_two_thousand_remaps_gain_under_one_percent():
    """To save time, the searches of 100 steps are used 20 times over."""
    mesh = complexes.grid((32, 32))
    remappers = [remap.Remapper(*pair) for pair in itertools.pairwise([mesh, *remap.random_sequence(mesh)])]
    b = vortices(mesh)
    first = remappers[0].apply(b).energy_before
    for _ in range(20):
        for remapper in remappers:
            b = (step := remapper.apply(b)).cochain
        assert 0.98 < step.energy_after / first < 1.01


def test_the_default_gains_no_energy_on_triangles():
    mesh = complexes.grid((32, 32), simplices=True)
    energies = remap.cycle(vortices(mesh), remap.random_sequence(mesh, amplitude=0.1)).energies
    assert 0.99 < energies[-1] / energies[0] < 1


def test_three_eighths_makes_the_serendipity_element_exact_for_a_parabola():
    old, new = complexes.grid((8, 8)), complexes.grid((5, 6), bounds=(0.2, 0.8))
    moved = remap.transfer(of_potential(old, lambda x, y: x * x - 3 * y * y), new, method="serendipity", energy=3 / 8)
    assert error(moved, of_potential(new, lambda x, y: x * x - 3 * y * y)) < 1e-13


@pytest.mark.parametrize("name", [*zoo.PLANAR, "periodic_triangles", "periodic_strip", "warped_hexahedra"])
def test_energies_are_those_of_the_mimetic_inner_product(name):
    mesh = zoo.mesh(name)
    b = cochain.d(cochain.Cochain(mesh, mesh.dim - 2, np.cos(np.arange(mesh.counts[mesh.dim - 2]))))
    b += cochain.Cochain(mesh, b.degree, cochain.flux(mesh, (1, 2, 3)[: mesh.dim]).values)
    step = remap.Remapper(mesh, mesh, method="linear").apply(b)
    expected = b.values @ cochain.inner_product(mesh, b.degree) @ b.values
    assert (step.energy_before, step.energy_after, step.blend) == pytest.approx((expected, expected, 1), rel=1e-11)


def test_each_control_of_the_energy():
    old, new = complexes.grid((16, 16)), zoo.quadrilaterals(16)
    remapper, b = remap.Remapper(old, new, method="serendipity"), vortices(old)
    high, low, mixed, whole, local = (remapper.apply(b, energy=e) for e in (None, 1, 0.25, "global", "local"))
    assert low.energy_after < low.energy_before < high.energy_after
    assert error(low.cochain, remap.transfer(b, new, method="linear")) == 0
    assert error(mixed.cochain, 0.25 * low.cochain + 0.75 * high.cochain) < 1e-14
    assert whole.energy_after == pytest.approx(whole.energy_before, rel=1e-12)
    assert local.blend.shape == (new.counts[0],)
    assert 0 <= local.blend.min() < local.blend.max() <= 1
    assert low.energy_after < local.energy_after < high.energy_after
    assert remapper.apply(b, energy="feedback").blend == 3 / 8
    assert remapper.apply(b, previous=high).blend == pytest.approx(1 - (high.energy_before / high.energy_after) ** 0.5)


@pytest.mark.parametrize("energy", ["global", "local"])
def test_control_in_3d(energy):
    old = zoo.tetrahedra(3)
    remapper = remap.Remapper(old, complexes.grid((4, 4, 4)))
    high, low, step = (remapper.apply(smooth(old), energy=e) for e in (0, 1, energy))
    assert divergence(step.cochain) < 1e-12
    assert low.energy_after < step.energy_after <= high.energy_after < step.energy_before


def test_an_ale_step_shares_the_tree_and_the_patches():
    old = zoo.triangles(8)
    new = next(remap.tensor_sequence(old, steps=8))
    twin = complexes.simplicial(new.simplices(2), new.points)
    assert error(remap.transfer(smooth(old), new), remap.transfer(smooth(old), twin)) < 1e-13
    assert patches_of(new) is patches_of(old)
    assert complexes.spanning_tree(new) is complexes.spanning_tree(old)


@pytest.mark.parametrize("name", ["triangles", "periodic_channel", "annulus", "tetrahedra"])
def test_a_random_sequence_keeps_the_domain_and_comes_home(name):
    mesh = zoo.mesh(name)
    meshes = list(remap.random_sequence(mesh, steps=3, amplitude=0.1))
    assert meshes[-1] is mesh
    assert not np.array_equal(meshes[0].points, mesh.points)
    assert meshes[0].measures(mesh.dim).sum() == pytest.approx(mesh.measures(mesh.dim).sum(), rel=1e-13)


def test_the_donor_cell_is_linear_interpolation_along_one_axis():
    old = complexes.grid((8, 8))
    new = old.with_points(old.points + [0.3, 0] * old.points * (1 - old.points))
    moved = remap.constrained_transport(smooth(old), new, limiter="donor")
    assert error(moved, remap.transfer(smooth(old), new, method="linear")) < 1e-13


@pytest.mark.parametrize("limiter", LIMITERS)
def test_transport_sub_cycles_a_long_step_and_makes_no_new_extremum(limiter):
    old = complexes.grid((32, 32))
    new = next(remap.tensor_sequence(old, steps=8))  # Nodes move six cells.
    assert (
        error(remap.constrained_transport(cochain.flux(old, (1, 2)), new, limiter=limiter), cochain.flux(new, (1, 2)))
        < 1e-12
    )
    moved = remap.constrained_transport(vortices(old), new, limiter=limiter)
    assert divergence(moved) < 1e-12
    assert not moved.values[new.boundary_cells(1)].any()
    assert error(moved, vortices(new)) < 0.1
    moved = remap.constrained_transport(of_potential(old, lambda x, y: abs(x - 0.5)), new, limiter=limiter)
    assert (abs(moved) / new.measures(1)).max() < 1 + 1e-3


def test_transport_takes_a_complex_field_by_parts():
    old = complexes.grid((8, 8))
    new = next(remap.tensor_sequence(old, steps=8))
    moved = remap.constrained_transport(smooth(old) + 1j * cochain.flux(old, (1, 2)), new)
    assert error(moved, remap.constrained_transport(smooth(old), new) + 1j * cochain.flux(new, (1, 2))) < 1e-12


def test_limited_transport_is_of_second_order_along_one_axis_of_a_periodic_grid():
    def misfit(n, limiter):
        old = complexes.grid((n, 4), periodic=True)
        new = old.with_points(old.points + np.array([0.13, 0]))
        b, exact = (of_potential(mesh, lambda x, y: np.sin(2 * np.pi * x) + y) for mesh in (old, new))
        return error(remap.constrained_transport(b, new, limiter=limiter), exact)

    for limiter in LIMITERS[1:]:
        assert misfit(32, limiter) > 2.8 * misfit(64, limiter)
        assert misfit(64, limiter) < misfit(64, "donor") / 4


def test_bad_input():
    old = complexes.grid((4, 4))
    b, triangles = smooth(old), zoo.mesh("triangles")
    for call, words in [
        (lambda: remap.constrained_transport(b, complexes.grid((5, 4))), "same cells"),
        (lambda: remap.constrained_transport(smooth(triangles), triangles), "quadrilaterals"),
        (lambda: remap.constrained_transport(b, old, limiter="superbee"), "limiter must be"),
        (lambda: remap.constrained_transport(b, old.with_points(2 * old.points)), "reaches outside"),
        (lambda: remap.constrained_transport(cochain.flux(old, lambda x, y: (x, y)), old), "not divergence-free"),
        (lambda: remap.cycle(b, [old], limiter="superbee"), "limiter must be"),
        (lambda: remap.cycle(b, old), "sequence of meshes"),
        (lambda: remap.cycle(b, [old], method="transport", energy=1), "no control"),
        (lambda: remap.tensor_sequence(old, steps=0), "at least 1"),
        (lambda: remap.random_sequence(old, amplitude=0.7), "amplitude"),
    ]:
        with pytest.raises(complexes.Error, match=words):
            call()
