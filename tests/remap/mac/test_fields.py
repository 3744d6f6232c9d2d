import itertools
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.ndimage import map_coordinates

from remap import MacField
from remap.mac import EdgeField
from tests.remap.mac.staggered import (
    BASELINES,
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
    positions,
    probes,
    sampled,
    solenoidal,
)

dims = pytest.mark.parametrize("dim", [2, 3])

PAIRS = [("periodic", "periodic"), *itertools.product(("open", "wall", "ghost"), repeat=2)]


def build(arrays, kind=MacField, **options):
    dim = len(arrays)
    return kind(arrays, SPACING[:dim], origin=ORIGIN[:dim], ghost_layers=GHOSTS, **options)


def boundaries(dim):
    """Each kind on all sides, and mixtures in which every two kinds meet at a corner."""
    mixed = [[PAIRS[(i + a * (i + 3)) % 10] for a in range(dim)] for i in range(10)]
    mixed += [[PAIRS[0], pair, pair[::-1]][:dim] for pair in (("wall", "ghost"), ("open", "wall"))]
    return [all_sides(kind, dim) for kind in ("open", "wall", "periodic", "ghost")] + mixed


def round_off(field):
    return 1e-12 * max(np.abs(u).max() for u in field.components) / max(field.spacing)


@dims
@pytest.mark.parametrize("scheme", DIVERGENCE_FREE)
def test_no_divergence_anywhere(dim, scheme):
    for sides in boundaries(dim):
        field = build(solenoidal(SHAPE[:dim], sides), scheme=scheme, boundary=sides)
        points = probes(field)
        assert np.abs(field.divergence(points)).max() < round_off(field), sides
        assert np.abs(np.einsum("pii->p", field.gradient(points))).max() < round_off(field), sides


@pytest.mark.parametrize("scheme", ["C1i", "C5", "balsara"])
@pytest.mark.parametrize("shape", [(1, 3), (2, 1, 3), (1, 2, 2)])
@pytest.mark.parametrize("pair", [PAIRS[0], ("open", "open"), ("open", "wall"), ("wall", "ghost")])
def test_no_divergence_on_grids_narrower_than_the_stencil(scheme, shape, pair):
    sides = [pair] * len(shape)
    field = build(solenoidal(shape, sides), scheme=scheme, boundary=sides)
    assert np.abs(field.divergence(probes(field))).max() < round_off(field)


@pytest.mark.parametrize(
    ("dim", "scheme"), [*itertools.product((2, 3), ("C0", "C1", "C4", "raviart_thomas")), (2, "C0i"), (2, "C1i")]
)
def test_no_curl_anywhere(dim, scheme):
    for sides in boundaries(dim):
        field = build(irrotational(SHAPE[:dim], sides), EdgeField, scheme=scheme, boundary=sides)
        assert np.abs(field.discrete_curl()[0]).max() < round_off(field)
        assert np.abs(field.curl(probes(field))).max() < round_off(field), sides


@dims
@pytest.mark.parametrize("scheme", BASELINES)
def test_the_baselines_do_have_divergence(dim, scheme):
    field = build(solenoidal(SHAPE[:dim], all_sides("open", dim)), scheme=scheme)
    assert np.abs(field.divergence(inside(field))).max() > 1e10 * round_off(field)


@dims
@pytest.mark.parametrize("degree", [0, 1, 2, 3, 6])
@pytest.mark.parametrize("edges", [False, True])
def test_b_spline_schemes_are_the_sums_that_define_them(dim, degree, edges):
    rng, shape = np.random.default_rng(0), SHAPE[:dim]
    where = [positions(c, shape, SPACING, ORIGIN, edges=edges, ghosts=GHOSTS) for c in range(dim)]
    arrays = [rng.standard_normal(x[0].shape) for x in where]
    scheme = f"C{degree - 1}" if degree else "raviart_thomas"
    field = build(arrays, EdgeField if edges else MacField, scheme=scheme, boundary="ghost")
    points = inside(field, 10)
    for c, array in enumerate(arrays):
        terms = array[..., None]
        for a in range(dim):
            n = degree + ((a == c) != edges)
            spline = BSpline.basis_element(np.arange(n + 2) - (n + 1) / 2, extrapolate=False)
            terms = terms * np.nan_to_num(spline((points[:, a] - where[c][a][..., None]) / SPACING[a]))
        np.testing.assert_allclose(field(points)[:, c], terms.reshape(-1, 10).sum(axis=0), atol=1e-13)


@dims
@pytest.mark.parametrize("scheme", [*DIVERGENCE_FREE, *BASELINES])
def test_derivatives_are_those_of_the_values(dim, scheme):
    field = build(noise(SHAPE[:dim]), scheme=scheme)
    points = inside(field, 100)
    gradient = field.gradient(points)
    differences = [(field(points + step) - field(points - step)) / 2e-7 for step in 1e-7 * np.eye(dim)]
    np.testing.assert_allclose(gradient, np.stack(differences, axis=2), atol=1e-6)
    np.testing.assert_allclose(field.divergence(points), np.einsum("pii->p", gradient), atol=1e-11)
    spin = gradient - gradient.swapaxes(1, 2)
    curl = spin[:, 1, 0] if dim == 2 else spin[:, [2, 0, 1], [1, 2, 0]]
    np.testing.assert_allclose(field.curl(points), curl, atol=1e-11)


def largest_jump(field, function):
    """Across every plane where pieces could meet, relative to the size of the function."""
    jumps = []
    for a, step in enumerate(1e-10 * np.eye(field.dim)):
        points = inside(field, 200)
        points[:, a] = ORIGIN[a] + SPACING[a] / 2 * (1 + np.arange(200) % (2 * SHAPE[a] - 1))
        jumps.append(np.abs(function(points + step) - function(points - step)).max())
    return max(jumps) / np.abs(function(points)).max()


@dims
@pytest.mark.parametrize(
    ("scheme", "smoothness"),
    [("raviart_thomas", -1), ("balsara", -1), ("C0", 0), ("C0i", 0), ("C1", 1), ("C1i", 1), ("C2", 2)],
)
def test_continuity_is_as_named_and_no_better(dim, scheme, smoothness):
    field = build(noise(SHAPE[:dim]), scheme=scheme)
    for order, function in enumerate((field, field.gradient)):
        jump = largest_jump(field, function)
        assert jump < 1e-7 if order <= smoothness else jump > 1e-2


@dims
@pytest.mark.parametrize("scheme", ["C0i", "C1i", *BASELINES, "balsara", "raviart_thomas"])
@pytest.mark.parametrize("kind", ["open", "wall", "periodic"])
def test_interpolating_schemes_reproduce_their_data(dim, scheme, kind):
    arrays = solenoidal(SHAPE[:dim], all_sides(kind, dim))
    field = build(arrays, scheme=scheme, boundary=kind)
    for c, array in enumerate(arrays):
        centres = np.stack(positions(c, SHAPE[:dim], SPACING, ORIGIN), axis=-1).reshape(-1, dim)
        np.testing.assert_allclose(field(centres)[:, c], array.ravel(), atol=1e-12)


@dims
@pytest.mark.parametrize("scheme", [*PAPER, "C5", "balsara", *BASELINES])
@pytest.mark.parametrize("boundary", ["open", "ghost"])
def test_affine_fields_are_exact(dim, scheme, boundary):
    matrix = np.random.default_rng(0).standard_normal((dim, dim))

    def affine(*x):
        return np.tensordot(matrix, x, 1) + 1

    for edges in (False, True) if scheme in ("C0", "C1", "linear") else (False,):
        arrays = sampled(affine, SHAPE[:dim], SPACING, ORIGIN, edges=edges, ghosts=GHOSTS * (boundary == "ghost"))
        field = build(arrays, EdgeField if edges else MacField, scheme=scheme, boundary=boundary)
        points = probes(field)
        np.testing.assert_allclose(field(points), affine(*points.T).T, atol=1e-12)
        assert np.abs(field.gradient(points) - matrix).max() < 1e-11


@dims
@pytest.mark.parametrize("scheme", PAPER)
@pytest.mark.parametrize("kind", ["open", "wall", "periodic"])
def test_the_order_is_two_up_to_every_kind_of_side(dim, scheme, kind):
    def flow(x, y, z=0):
        x, y, z = (2 * np.pi * t + (kind != "wall") for t in (x, y, z))
        return np.array([np.sin(x) * np.cos(y) * np.cos(z), -np.cos(x) * np.sin(y) * np.cos(z), 0 * x][:dim])

    points, errors = np.random.default_rng(0).random((4000, dim)), []
    for n in (16, 32, 64):
        field = MacField(sampled(flow, [n] * dim, [1 / n] * 3, [0] * 3), 1 / n, scheme=scheme, boundary=kind)
        errors.append(np.abs(field(points) - flow(*points.T).T).max())
    assert np.log2(errors[0] / errors[2]) / 2 == pytest.approx(2, abs=0.15)
    assert errors[2] < (2 * np.pi / 64) ** 2


@dims
def test_the_divergence_of_other_data_can_be_read(dim):
    arrays = noise(SHAPE[:dim])
    field = build(arrays, scheme="C0")
    expected = sum(np.diff(u, axis=a) / SPACING[a] for a, u in enumerate(arrays))
    np.testing.assert_allclose(field.discrete_divergence(), expected)
    centres = ORIGIN[:dim] + (np.argwhere(np.ones(SHAPE[:dim])) + 0.5) * SPACING[:dim]
    np.testing.assert_allclose(field.divergence(centres), expected.ravel(), atol=1e-12)


@dims
def test_the_discrete_curl_of_a_rotation(dim):
    def rotation(x, y, z=0):
        return 2 * z - 3 * y, 3 * x - z, y - 2 * x

    field = build(sampled(rotation, SHAPE[:dim], SPACING, ORIGIN, edges=True), EdgeField)
    for array, expected in zip(field.discrete_curl(), (2, 4, 6) if dim == 3 else [6] * SHAPE[0], strict=True):
        np.testing.assert_allclose(array, expected)


@dims
@pytest.mark.parametrize("scheme", [*DIVERGENCE_FREE, *BASELINES])
def test_no_flow_crosses_any_point_of_a_wall(dim, scheme):
    sides = [("wall", "wall"), ("open", "wall"), ("wall", "ghost")][:dim]
    field = build(solenoidal(SHAPE[:dim], sides), scheme=scheme, boundary=sides)
    for a, end in np.argwhere(np.array(sides) == "wall"):
        points = probes(field)
        points[:, a] = field.bounds[a][end]
        assert np.abs(field(points)[:, a]).max() < round_off(field)


@dims
@pytest.mark.parametrize("scheme", ["C0", "C1i", "cubic"])
def test_a_periodic_grid_has_no_seam(dim, scheme):
    arrays = solenoidal(SHAPE[:dim], all_sides("periodic", dim))
    field = build(arrays, scheme=scheme, boundary="periodic")
    rolled = [np.roll(arrays[0][:-1], 2, axis=0), *(np.roll(u, 2, axis=0) for u in arrays[1:])]
    rolled[0] = np.concatenate([rolled[0], rolled[0][:1]])
    points = probes(field)
    shift = np.array([2 - 3 * SHAPE[0], 7 * SHAPE[1], 0])[:dim] * SPACING[:dim]
    moved = build(rolled, scheme=scheme, boundary="periodic")
    np.testing.assert_allclose(moved(points + shift), field(points), atol=1e-11)


@given(
    st.sampled_from([*PAPER, "balsara"]),
    st.permutations(range(3)),
    st.sampled_from([1e-9, 1, 1e3]),
    st.sampled_from([0, 1e6]),
)
def test_axes_can_be_permuted_mirrored_scaled_and_shifted(scheme, order, scale, shift):
    arrays = noise(SHAPE)
    field = MacField(arrays, SPACING, scheme=scheme)
    points = inside(field, 50)
    turned = [arrays[c].transpose(order)[::-1] * (-1 if i == 0 else 1) for i, c in enumerate(order)]
    other = MacField(turned, scale * np.take(SPACING, order), origin=shift * scale, scheme=scheme)
    moved = points[:, order]
    moved[:, 0] = field.bounds[order[0]][1] - moved[:, 0]
    expected = field(points)[:, order] * [-1, 1, 1]
    np.testing.assert_allclose(other(scale * (moved + shift)), expected, atol=1e-12 + 1e-13 * shift)


@pytest.mark.parametrize("layout", [np.asfortranarray, lambda u: np.repeat(u, 2, axis=1)[:, ::2], np.ndarray.tolist])
def test_any_memory_order(layout):
    arrays = noise(SHAPE)
    field = build(arrays)
    points = inside(field)
    np.testing.assert_array_equal(build([layout(u) for u in arrays])(layout(points)), field(points))


@pytest.mark.parametrize("dtype", [np.float32, ">f4", ">f8", np.int16])
@pytest.mark.parametrize("scheme", ["C0", "C1i"])
def test_other_types_are_computed_in_double_precision(dtype, scheme):
    arrays = [(100 * u).astype(dtype) for u in solenoidal(SHAPE, all_sides("wall", 3))]
    field = build(arrays, scheme=scheme, boundary="wall")
    assert field.components[0].itemsize == (4 if np.dtype(dtype).itemsize == 4 else 8)
    double = build([u.astype(float) for u in arrays], scheme=scheme, boundary="wall")
    np.testing.assert_allclose(field(inside(field)), double(inside(field)), atol=1e-11)


def test_the_field_owns_its_data_and_leaves_the_arguments_alone():
    arrays = noise(SHAPE)
    field = build(arrays)
    points = inside(field)
    before = field(points)
    np.testing.assert_array_equal(field.components[1], arrays[1])
    arrays[0][...] = 0
    np.testing.assert_array_equal(field(points), before)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(field))(points), before)
    assert points.flags.writeable
    assert not field.components[0].flags.writeable


def test_forms_of_the_boundary_argument():
    sides = [("periodic", "periodic"), ("wall", "open"), ("open", "open")]
    arrays = solenoidal(SHAPE, sides)
    expected = {a + end: sides[i][j] for i, a in enumerate("xyz") for j, end in enumerate(("min", "max"))}
    for form in (sides, ("periodic", ("wall", "open"), "open"), {"x": "periodic", "ymin": "wall"}, expected):
        assert build(arrays, boundary=form).boundary == expected
    assert "shape=(5, 4, 6)" in repr(build(arrays))


@pytest.mark.parametrize("shape", [(700, 300), (60, 50, 70), (2, 3, 9000), (9000, 2, 3)])
def test_many_points_on_a_grid_of_many_tiles(shape):
    arrays = noise(shape)
    field = MacField(arrays, 1, scheme="linear")
    points = np.random.default_rng(0).uniform(0.5, np.subtract(shape, 0.5), (100_003, len(shape)))
    expected = np.column_stack(
        [map_coordinates(u, (points - 0.5 * (np.arange(u.ndim) != c)).T, order=1) for c, u in enumerate(arrays)]
    )
    points[::7, -1], expected[::7] = -1, 9
    np.testing.assert_allclose(field(points, fill=9), expected, atol=1e-10)
    np.testing.assert_allclose(field(np.asfortranarray(points), fill=9), expected, atol=1e-10)


def test_calls_from_several_threads():
    field = build(noise(SHAPE))
    points = inside(field, 50_000)
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(field, [points] * 4):
            np.testing.assert_array_equal(values, field(points))


@pytest.mark.parametrize(("dtype", "bytes_per_point"), [(np.float64, 7), (np.float32, 8)])
def test_memory_is_one_copy_of_the_grid_and_a_few_bytes_a_point(dtype, bytes_per_point):
    arrays = [u.astype(dtype) for u in noise((96, 96, 96))]
    points = np.random.default_rng(0).random((600_000, 3), dtype)
    MacField(arrays, 1, scheme="C0")(points[:1])
    tracemalloc.start()
    values = MacField(arrays, 1 / 96, scheme="C0")(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    grid_with_ghosts = 3 * 99**3 * arrays[0].itemsize
    assert peak - values.nbytes < grid_with_ghosts + bytes_per_point * len(points)
