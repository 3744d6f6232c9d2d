"""Masks, mapped grids, data as models write them, and tracing through snapshots."""

import pickle
import weakref

import numpy as np
import pytest
import xarray

from complexes import Error
from remap import MacField, trace

RADIUS = 6.371e6


def curl_of_nodes(psi):
    return np.diff(psi, axis=1), -np.diff(psi, axis=0)


def islands(shape, seed=0):
    """A random mask, and fluxes with no divergence from a potential that vanishes on land and on the sides."""
    rng = np.random.default_rng(seed)
    wet = rng.random(shape) > 0.15
    fluxes = [0] * len(shape)
    for a, b in [(0, 1), (0, 2), (1, 2)][: 2 * len(shape) - 3]:
        free = np.pad(wet, [(int(c in (a, b)),) * 2 for c in range(len(shape))])
        for axis in (a, b):
            free = np.delete(free, 0, axis) & np.delete(free, -1, axis)
        psi = rng.standard_normal(free.shape) * free
        fluxes[a] = fluxes[a] + np.diff(psi, axis=b)
        fluxes[b] = fluxes[b] - np.diff(psi, axis=a)
    return wet, fluxes


def in_water(wet, count, seed=1):
    rng = np.random.default_rng(seed)
    return rng.choice(np.argwhere(wet), count) + rng.random((count, wet.ndim))


@pytest.mark.parametrize("shape", [(12, 9), (7, 6, 5)])
def test_the_tight_scheme_keeps_coasts_fluxes_and_continuity(shape):
    wet, fluxes = islands(shape)
    field = MacField(fluxes, 1, wet=wet, boundary="wall")
    assert field.scheme == "tight"
    points = in_water(wet, 3000)
    assert abs(field.divergence(points)).max() < 1e-12
    for mean, given in zip(field.averages([np.arange(n + 1) for n in shape]), fluxes, strict=True):
        assert abs(mean - given).max() < 1e-13
    for a in range(len(shape)):
        on_face = points.copy()
        on_face[:, a] = on_face[:, a].round()
        step = 1e-7 * np.eye(len(shape))[a]
        is_open = field.is_wet(on_face - step) & field.is_wet(on_face + step)
        assert abs(field(on_face[~is_open])[:, a]).max() < 1e-14
        assert abs(field(on_face[is_open] + step) - field(on_face[is_open] - step)).max() < 1e-4
    assert not field(np.argwhere(~wet) + 0.5).any()
    assert abs(field.refine(2).discrete_divergence()).max() < 1e-12


def test_a_flat_flow_gets_no_third_component():
    wet, (u, v) = islands((9, 8))
    layers = np.array([1.0, 3, -2, 5])
    solid = np.repeat(wet[..., None], 4, axis=2)
    field = MacField((u[..., None] * layers, v[..., None] * layers, np.zeros((9, 8, 5))), 1, wet=solid, boundary="wall")
    assert abs(field(in_water(solid, 500))[:, 2]).max() < 1e-13


def test_land_may_hold_nan_but_water_may_not():
    wet, (u, v) = islands((12, 9))
    points = in_water(wet, 50)
    touches_land = ~(np.pad(wet, ((1, 0), (0, 0))) & np.pad(wet, ((0, 1), (0, 0))))
    expected = MacField((u, v), 1, wet=wet, boundary="wall")(points)
    for holed in (np.where(touches_land, np.nan, u), np.ma.array(u + 1e20 * touches_land, mask=touches_land)):
        assert np.array_equal(MacField((holed, v), 1, wet=wet, boundary="wall")(points), expected)
        with pytest.raises(Error, match="wet="):
            MacField((holed, v), 1)
        with pytest.raises(Error, match="open water"):
            MacField((holed, v), 1, wet=np.ones_like(wet))
    with pytest.raises(Error, match="through a coast"):
        MacField((u + 1, v), 1, wet=wet)
    with pytest.raises(Error, match="starts on land"):
        trace(MacField((u, v), 1, wet=wet), np.argwhere(~wet) + 0.5, 1)


@pytest.mark.parametrize("options", [{"steps": 1}, {"steps": 7, "method": "rk2"}, {"tolerance": 1e-2}, {}])
@pytest.mark.parametrize("shape", [(12, 9), (7, 6, 5)])
def test_no_particle_lands_at_any_step(shape, options):
    wet, fluxes = islands(shape)
    result = trace(MacField(fluxes, 1, wet=wet, boundary="wall"), in_water(wet, 300), 10, paths=True, **options)
    cells = np.minimum(result.paths.astype(int), np.array(shape) - 1)
    assert wet[tuple(np.moveaxis(cells, -1, 0))].all()
    assert not result.left.any()
    assert np.allclose(result.elapsed, 10)


def test_a_long_step_does_not_jump_a_thin_wall():
    wet = np.ones((9, 8), bool)
    wet[4] = False
    psi = np.zeros((10, 9))
    psi[1:4, 1:-1] = np.random.default_rng(0).standard_normal((3, 7))
    for scheme in ("tight", "C1"):
        field = MacField(curl_of_nodes(psi), 1, wet=wet, boundary="wall", scheme=scheme)
        assert trace(field, in_water(wet[:4], 200), 30, steps=2).points[:, 0].max() < 4


def stream(x, y):
    return np.sin(2 * x + 0.3) * np.cos(1.5 * y) + y


def velocity(x, y):
    return np.stack([1 - 1.5 * np.sin(2 * x + 0.3) * np.sin(1.5 * y), -2 * np.cos(2 * x + 0.3) * np.cos(1.5 * y)], -1)


def sector(s, t):
    radius = 1 + np.expm1(1.5 * s) / np.expm1(1.5)
    return np.stack([radius * np.cos(t + 0.3 * s * s), radius * np.sin(t + 0.3 * s * s)], -1)


def stretch(s, t):
    return np.stack([np.expm1(2 * s) / np.expm1(2), (t + t * t) / 2], -1)


def mapped(shape, n, scheme):
    nodes = shape(*np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2, indexing="ij"))
    u, v = curl_of_nodes(stream(*np.moveaxis(nodes, -1, 0)))
    if shape is sector:
        return MacField.curvilinear((u, v), nodes, scheme=scheme)
    dx, dy = np.diff(nodes[:, 0, 0]), np.diff(nodes[0, :, 1])
    return MacField((u / dy, v / dx[:, None]), (dx, dy), scheme=scheme)


@pytest.mark.parametrize("scheme", ["tight", "C0", "C1"])
@pytest.mark.parametrize("shape", [stretch, sector])
def test_mapped_grids_are_of_second_order_up_to_the_boundary(shape, scheme):
    points = shape(*np.random.default_rng(0).uniform(-0.1, 1.1, (2, 2000)).clip(0, 1))
    coarse, fine = (mapped(shape, n, scheme) for n in (24, 48))
    errors = [abs(field(points) - velocity(*points.T)).max() for field in (coarse, fine)]
    assert errors[0] / errors[1] > 3.4
    assert errors[1] < 0.02
    assert abs(fine.divergence(points)).max() < 1e-10

    inner = shape(*np.random.default_rng(0).uniform(0.1, 0.9, (2, 50)))
    differences = np.stack([fine(inner + step) - fine(inner - step) for step in 1e-7 * np.eye(2)], -1) / 2e-7
    assert abs(fine.gradient(inner) - differences).max() < 1e-5
    ends = trace(fine, inner, 0.05).points
    assert abs(stream(*ends.T) - stream(*inner.T)).max() < 5e-4
    assert np.isnan(fine([[5, 5], [np.nan, 0]], fill=np.nan)).all()
    with pytest.raises(Error, match="outside"):
        fine([[5, 5]])


@pytest.mark.parametrize("scheme", ["tight", "C0", "C1"])
def test_a_uniform_flow_is_kept_on_abrupt_levels(scheme):
    widths = [np.array([1, 1, 30, 2, 0.1]), 2.0, np.array([5.0, 1, 1, 9])]
    arrays = [np.full(np.add((5, 3, 4), np.eye(3, dtype=int)[c]), c + 1.0) for c in range(3)]
    field = MacField(arrays, widths, scheme=scheme)
    points = np.random.default_rng(0).random((500, 3)) * [34.1, 6, 16]
    assert abs(field(points) - [1, 2, 3]).max() < 1e-10
    assert np.allclose(field.refine(2).components[2], 3)
    result = trace(field, [[1, 1, 1]], 9, tolerance=1e-10)
    assert result.left.all()
    assert np.allclose([*result.points[0], *result.elapsed], [3.5, 6, 8.5, 2.5], atol=1e-4)


def test_a_left_handed_ring_in_3d_is_periodic():
    angle, r, z = np.meshgrid(np.linspace(0, 2 * np.pi, 49), np.linspace(1, 2, 7), [0, 1, 3], indexing="ij")
    nodes = np.stack([r * np.cos(angle), r * np.sin(angle), z], -1)
    u = np.diff(np.diff(r * r / 2 * z, axis=1), axis=2)
    field = MacField.curvilinear((u, np.zeros((48, 7, 2)), np.zeros((48, 6, 3))), nodes)
    assert field.boundary["xmin"] == "periodic"
    assert np.allclose(field.curl([[0.2, -1.5, 1]]), [0, 0, 2], atol=1e-2)
    assert np.allclose(trace(field, [[1.5, 0, 2]], 2.5 * np.pi).points, [0, 1.5, 2], atol=2e-3)
    nodes[5, 3] *= 3
    with pytest.raises(Error, match="folds over"):
        MacField.curvilinear(field.components, nodes)


def tilted_rotation(longitude, latitude):
    """The fluxes of a rotation about the x axis at one radian a second."""
    lon, lat = np.meshgrid(np.radians(longitude), np.radians(latitude), indexing="ij")
    return curl_of_nodes(RADIUS**2 * np.cos(lat) * np.cos(lon))


def test_rotation_of_the_sphere_passes_the_poles():
    longitude, latitude = np.linspace(0, 360, 91), np.linspace(-90, 90, 46)
    u, v = tilted_rotation(longitude, latitude)
    field = MacField.spherical((u, v), longitude, latitude)
    points = np.array([[90, 0], [-80, 30], [10, -50], [91, 0]])
    lon, lat = np.radians(points.T)
    assert np.allclose(field(points) / RADIUS, np.c_[-np.sin(lat) * np.cos(lon), np.sin(lon)], atol=1e-4)
    assert np.allclose(field.curl(points), 2 * np.cos(lat) * np.cos(lon), atol=5e-3)
    assert abs(np.trace(field.gradient(points), axis1=1, axis2=2)).max() < 1e-10
    ends = trace(field, points[1:], np.pi, tolerance=1e-8).points
    assert np.allclose(ends, [[80, -30], [350, 50], [269, 0]], atol=0.05)


def test_arrays_as_models_write_them():
    wet, fluxes = islands((7, 6, 5))
    lines = [np.linspace(0, 70, 8), np.linspace(-30, 30, 7), np.array([0, 10, 30, 70, 150, 310.0])]
    points = np.column_stack([np.interp(i, range(len(x)), x) for i, x in zip(in_water(wet, 99).T, lines, strict=True)])
    expected = MacField.spherical(fluxes, *lines, wet=wet)(points)

    # Equal shapes, (time, z, y, x) order and a latitude that falls.
    def written(array, c=None):
        array = array[:, ::-1] if c is None else np.delete(array[:, ::-1], -1, c)
        return xarray.DataArray(array.T[None], dims=("time", "depth", "lat", "lon"))

    arrays = [written(u, c) for c, u in enumerate(fluxes)]
    falling = [lines[0], lines[1][::-1], lines[2]]
    with pytest.raises(Error, match="staggering='left'"):
        MacField.spherical(arrays, *falling, wet=written(wet))
    named = MacField.spherical(arrays, *falling, wet=written(wet), staggering="left")
    bare = MacField.spherical(
        [a.values for a in arrays], *falling, wet=written(wet).values, staggering="left", order="zyx"
    )
    for field in (named, bare, pickle.loads(pickle.dumps(named))):
        assert np.array_equal(field(points), expected)


def test_netcdf_variables_and_missing_open_faces(tmp_path):
    import netCDF4

    u, v = curl_of_nodes(stream(*np.indices((7, 6)) / 5))
    with netCDF4.Dataset(tmp_path / "state.nc", "w") as file:
        for name, size in (("y", 5), ("x", 6), ("yv", 6)):
            file.createDimension(name, size)
        file.createVariable("u", "f8", ("y", "x"))[:] = u[1:].T
        file.createVariable("v", "f8", ("yv", "x"))[:] = v.T
        field = MacField((file["u"], file["v"]), 1, staggering={"x": "right"})
    assert np.allclose(field.components[0], u)


def test_reversed_order_with_ghost_layers():
    u, v = curl_of_nodes(stream(*np.indices((8, 7)) / 5))
    expected = MacField((u, v), 1, boundary="ghost")([[0.2, 3.9]])
    assert np.array_equal(MacField((u.T, v.T), 1, boundary="ghost", order="yx")([[0.2, 3.9]]), expected)


def wind(speed):
    return MacField((np.full((5, 4), float(speed)), np.zeros((4, 5))), 25, boundary="periodic")


def test_snapshots_are_loaded_one_by_one_and_particles_wait_for_release():
    alive = weakref.WeakSet()

    def snapshots():
        for time in (10, 11, 13, 14):
            assert len(alive) <= 2
            field = wind(time - 10)
            alive.add(field)
            yield field

    release = np.array([10, 10.5, 13.5, 20])
    result = trace(snapshots(), np.ones((4, 2)), times=[10, 11, 13, 14], release=release, paths=True)
    assert np.allclose(result.points[:, 0], 1 + (16 - (release.clip(0, 14) - 10) ** 2) / 2)
    assert np.allclose(result.elapsed, [4, 3.5, 0.5, 0])
    table = result.to_xarray()
    assert table.x.dims == ("time", "particle")
    assert table.x.sel(time=13, particle=0) == pytest.approx(5.5)

    back = trace(lambda k: wind([0, 1, 3, 4][k]), result.points[:1], -4, times=[10, 11, 13, 14], steps=3)
    assert np.allclose(back.points, 1)
    with pytest.raises(Error, match="ran out"):
        trace(iter([wind(1)]), [[1, 1]], times=[0, 1])
    with pytest.raises(Error, match="span only"):
        trace([wind(1), wind(2)], [[1, 1]], 2, times=[0, 1])


def test_error_control_and_the_implicit_rule_on_a_rotation():
    x, y = np.indices((17, 17)) - 8.0
    field = MacField(curl_of_nodes(-(x * x + y * y) / 2), 1, origin=-8, wet=np.ones((16, 16)))
    errors = [abs(trace(field, [[1, 0]], 2 * np.pi, tolerance=t).points - [1, 0]).max() for t in (1e-5, 1e-10)]
    assert errors[1] < 1e-8 < errors[0] < 1e-3
    end = trace(field, [[1, 0]], 5, steps=20, method="implicit_midpoint").points
    assert np.linalg.norm(end) == pytest.approx(1, abs=1e-11)


def test_flow_through_the_lid_of_flat_cells_is_not_round_off():
    i, k = np.indices((21, 11))
    u, w = curl_of_nodes(10.0 * k * (1 + 0.02 * np.sin(np.pi * i / 10)))
    with pytest.raises(Error, match="through the wall ymax"):
        MacField(((u / 10).astype("f4"), (w / 1e5).astype("f4")), (1e5, 10), boundary={"x": "periodic", "y": "wall"})


def test_ten_years_in_a_real_ocean(data):
    state = np.load(data / "ocean" / "global_ocean.npz")
    lines = [state[name] for name in ("longitude", "latitude", "depth")]
    field = MacField.spherical([state[name] for name in "UVW"], *lines, wet=state["wet"])
    indices = in_water(state["wet"][..., :4], 300)
    points = np.column_stack([np.interp(i, range(len(x)), x) for i, x in zip(indices.T, lines, strict=True)])
    paths = trace(field, points, 3.15e8, steps=10, paths=True).paths
    cells = [np.searchsorted(x[1:-1], paths[..., a], side="right") for a, x in enumerate(lines)]
    assert state["wet"][tuple(cells)].all()
    assert np.linalg.norm(paths[-1] - paths[-2], axis=1).min() > 1e-3
