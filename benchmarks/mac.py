"""Interpolation and tracing on a staggered grid, beside `scipy.ndimage.map_coordinates`.

The field is the Arnold-Beltrami-Childress flow on 128³ cells, the size is the number of random points, and
the error is the largest at those points. "remap" times the evaluation of a field that is already built;
"remap, with set-up" also checks and copies the arrays. The peer shares the points between two threads, and its
splines are prefiltered off the clock.

"mac-tight" sets the scheme for coasts beside C1. "mac-ocean" carries particles through ten years of MITgcm's 4° ocean,
from arrays to positions, by RK4 in steps of four days. It reads ocean/global_ocean.npz from the folder that
COCHAIN_TEST_DATA names, and is left out without it. Parcels 3 joins it where that is installed.
"""

import functools
import importlib.util
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harness import Workload, main

CELLS = 128
H = 1 / CELLS
DURATION, STEPS = 0.008, 4


def abc(c, x):
    return np.sin(2 * np.pi * x[(c + 2) % 3]) + np.cos(2 * np.pi * x[(c + 1) % 3])


def problem(size):
    arrays = []
    for c in range(3):
        x = np.ix_(*[(np.arange(CELLS + (a == c)) + 0.5 * (a != c)) * H for a in range(3)])
        arrays.append(abc(c, x) + np.zeros_like(x[c]))
    return arrays, np.random.default_rng(0).random((size, 3))


def error_of(values, points):
    # Away from the sides, where the peer has no rule for staggered data.
    inner = (np.abs(points - 0.5) < 0.4).all(axis=1)
    return max(np.abs(values[c] - abc(c, points.T))[inner].max() for c in range(3))


def ours(scheme, with_set_up=False):
    def contestant(size):
        import remap

        arrays, points = problem(size)
        built = None if with_set_up else remap.MacField(arrays, H, scheme=scheme)

        def run():
            values = (built or remap.MacField(arrays, H, scheme=scheme))(points)
            return lambda: error_of(values.T, points)

        return run

    return contestant


def indices(points, c):
    return points.T / H - 0.5 * (np.arange(3) != c)[:, None]


def in_halves(function, count):
    """The function of each half of a range, on two threads: map_coordinates releases the GIL."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, (slice(count // 2), slice(count // 2, count))))


def peer(order):
    def contestant(size):
        from scipy.ndimage import map_coordinates, spline_filter

        arrays, points = problem(size)
        splines = [spline_filter(u, order, mode="constant") for u in arrays] if order > 1 else arrays
        where = [np.ascontiguousarray(indices(points, c)) for c in range(3)]

        def values_at(half):
            return [
                map_coordinates(u, x[:, half], order=order, prefilter=False)
                for u, x in zip(splines, where, strict=True)
            ]

        def run():
            halves = in_halves(values_at, size)
            return lambda: error_of(np.hstack(halves), points)

        return run

    return contestant


def our_trace(size):
    import remap

    arrays, points = problem(size)
    field = remap.MacField(arrays, H, scheme="C0", boundary="periodic")
    return lambda: remap.trace(field, points, DURATION, steps=STEPS)


def peer_trace(size):
    from scipy.ndimage import map_coordinates

    arrays, points = problem(size)

    def move(x):
        values = [map_coordinates(u, indices(x, c), order=1) for c, u in enumerate(arrays)]
        return DURATION / STEPS * np.column_stack(values)

    def carried(half):
        x = points[half]
        for _ in range(STEPS):
            a = move(x)
            b = move(x + a / 2)
            c = move(x + b / 2)
            x = x + (a + 2 * b + 2 * c + move(x + c)) / 6
        return x

    return lambda: in_halves(carried, size)


OCEAN = Path(os.environ.get("COCHAIN_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")) / "ocean"
RADIUS, STEP, OCEAN_STEPS = 6.371e6, 4 * 86400.0, 913


def ocean(size):
    """The state, its grid lines, and points in random wet cells of the top 360 m."""
    state = dict(np.load(OCEAN / "global_ocean.npz"))
    lines = [state[name] for name in ("longitude", "latitude", "depth")]
    rng = np.random.default_rng(0)
    cells = rng.choice(np.argwhere(state["wet"][..., :4]), size) + rng.random((size, 3))
    return state, lines, np.column_stack([np.interp(i, range(len(x)), x) for i, x in zip(cells.T, lines, strict=True)])


def fates(state, lines, before, after):
    """How many particles end on land or are lost, and how many move by under a metre in the last of ten years."""
    is_lost = np.isnan(after).any(axis=1)
    ends = np.nan_to_num(after)
    ends[:, 0] %= 360
    cells = tuple(np.searchsorted(x[1:-1], ends[:, a], side="right") for a, x in enumerate(lines))
    moves = np.linalg.norm((after - before) * [1e5, 1e5, 1], axis=1)
    return {"landed": (is_lost | ~state["wet"][cells]).sum(), "stalled": (moves < 1).sum()}


def our_ocean(size, own_steps=False):
    import remap

    state, lines, points = ocean(size)

    def run():
        field = remap.MacField.spherical([state[name] for name in "UVW"], *lines, wet=state["wet"])
        before = remap.trace(
            field, points, (OCEAN_STEPS - 91) * STEP, steps=None if own_steps else OCEAN_STEPS - 91
        ).points
        after = remap.trace(field, before, 91 * STEP, steps=None if own_steps else 91).points
        return lambda: fates(state, lines, before, after)

    return run


def velocities(state, lines):
    """In m/s, on the faces."""
    east, north, down = np.radians(np.diff(lines[0]))[:, None, None], np.radians(lines[1])[:, None], np.diff(lines[2])
    u = state["U"] / (RADIUS * np.diff(north, axis=0) * down)
    v = state["V"] / (RADIUS * np.cos(north) * east * down)
    return u, v, state["W"] / (RADIUS**2 * east * np.diff(np.sin(north), axis=0))


def scipy_ocean(size):
    from scipy.ndimage import map_coordinates

    state, lines, points = ocean(size)
    arrays = [np.pad(u, ((1, 1), (0, 0), (0, 0)), "wrap") for u in velocities(state, lines)]

    def move(x):
        where = np.array([np.interp(p, at, range(len(at))) for p, at in zip((x[0] % 360, *x[1:]), lines, strict=True)])
        shifts = np.array([0.5, -0.5, -0.5]) + np.eye(3) / 2
        u, v, w = (
            map_coordinates(u, where + s[:, None], order=1, mode="nearest") for u, s in zip(arrays, shifts, strict=True)
        )
        return STEP * np.array([np.degrees(u / np.cos(np.radians(x[1])) / RADIUS), np.degrees(v / RADIUS), w])

    def run():
        x = points.T
        for step in range(OCEAN_STEPS):
            if step == OCEAN_STEPS - 91:
                before = x.T
            a = move(x)
            b = move(x + a / 2)
            c = move(x + b / 2)
            x = x + (a + 2 * b + 2 * c + move(x + c)) / 6
        return lambda: fates(state, lines, before, x.T)

    return run


def parcels_ocean(size):
    """Compiled particles with C-grid interpolation. The time to compile them is left out, as ours is."""
    import parcels

    state, lines, points = ocean(size)
    halo = 2  # Columns that repeat, for the seam.
    longitude = np.r_[lines[0][-1 - halo : -1] - 360, lines[0], lines[0][1 : 1 + halo] + 360]

    # Each array has an entry for every node; a face takes that of its corner to the north-east and above.
    u, v, w = (np.pad(u[:90], ((halo, halo + 1), (0, 0), (0, 0)), "wrap") for u in velocities(state, lines))
    u = np.pad(u, ((0, 0), (1, 0), (0, 1)))
    v = np.pad(np.roll(v, 1, axis=0), ((0, 0), (0, 0), (0, 1)))
    w = np.pad(np.roll(w, 1, axis=0), ((0, 0), (1, 0), (0, 0)))
    fields = parcels.FieldSet.from_data(
        {"U": u.T.astype("f4"), "V": v.T.astype("f4"), "W": w.T.astype("f4")},
        {"lon": longitude, "lat": lines[1], "depth": lines[2]},
        interp_method="cgrid_velocity",
    )
    particles = parcels.ParticleSet(fields, parcels.JITParticle, lon=points[:, 0], lat=points[:, 1], depth=points[:, 2])
    kernel = particles.Kernel([parcels.AdvectionRK4_3D, wrap_and_drop])
    particles.execute(kernel, runtime=1, dt=1, verbose_progress=False)
    first = particles.id.min()

    def advance(steps):
        particles.execute(kernel, runtime=steps * STEP, dt=STEP, verbose_progress=False)
        found = np.full(points.shape, np.nan)
        found[particles.id - first] = np.c_[particles.lon_nextloop, particles.lat_nextloop, particles.depth_nextloop]
        return found

    def run():
        before = advance(OCEAN_STEPS - 91)
        after = advance(91)
        return lambda: fates(state, lines, before, after)

    return run


def wrap_and_drop(particle, fieldset, time):
    """A kernel of Parcels, which defines particle_dlon."""
    if particle.lon < 0:
        particle_dlon += 360  # noqa: F821
    if particle.lon > 360:
        particle_dlon -= 360
    if particle.state >= 50:
        particle.delete()


def interpolation(scheme, order, repeats):
    contestants = {
        "remap": ours(scheme),
        "remap, with set-up": ours(scheme, with_set_up=True),
        f"map_coordinates, order {order}": peer(order),
    }
    return Workload(f"mac-{scheme}", 1_000_000, 10_000, contestants, repeats)


WORKLOADS = [
    interpolation("C0", 1, 5),
    interpolation("C1", 1, 5),
    interpolation("C1i", 3, 2),
    Workload("mac-trace", 1_000_000, 10_000, {"remap": our_trace, "RK4 on map_coordinates": peer_trace}, 1),
    Workload("mac-tight", 1_000_000, 10_000, {"tight": ours("tight"), "C1": ours("C1")}, 3),
]
if OCEAN.is_dir():
    racers = {
        "remap": our_ocean,
        "remap, default steps": functools.partial(our_ocean, own_steps=True),
        "RK4 on map_coordinates": scipy_ocean,
    }
    if importlib.util.find_spec("parcels"):
        racers["Parcels"] = parcels_ocean
    WORKLOADS.append(Workload("mac-ocean", 2000, 10, racers, 2, dim=0))

if __name__ == "__main__":
    main(WORKLOADS)
