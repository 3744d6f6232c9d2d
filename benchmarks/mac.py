"""Interpolation and tracing on a staggered grid, beside `scipy.ndimage.map_coordinates`.

The field is the Arnold-Beltrami-Childress flow on 128³ cells, the size is the number of random points, and
the error is the largest at those points. "remap" times the evaluation of a field that is already built;
"remap, with set-up" also checks and copies the arrays. The peer is serial, as users run it.
"""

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


def peer(order):
    def contestant(size):
        from scipy.ndimage import map_coordinates

        arrays, points = problem(size)
        where = [np.ascontiguousarray(indices(points, c)) for c in range(3)]

        def run():
            values = [map_coordinates(u, x, order=order) for u, x in zip(arrays, where, strict=True)]
            return lambda: error_of(values, points)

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

    def run():
        x = points
        for _ in range(STEPS):
            a = move(x)
            b = move(x + a / 2)
            c = move(x + b / 2)
            x = x + (a + 2 * b + 2 * c + move(x + c)) / 6
        return x

    return run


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
]

if __name__ == "__main__":
    main(WORKLOADS)
