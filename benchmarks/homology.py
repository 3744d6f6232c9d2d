"""Building a 3-torus of tetrahedra and finding its Betti numbers or its persistence, beside GUDHI.

The size is the cubes a side. The figures of persistence are the number and the total length of the finite intervals.
"""

import itertools

import numpy as np
from harness import Workload, main


def torus(n, shuffled=False):
    """Six tetrahedra in each cube of a periodic grid. Shuffling renumbers the vertices and the cells at random."""
    numbers = np.arange(n**3, dtype=np.int32).reshape(n, n, n)
    rng = np.random.default_rng(0)
    if shuffled:
        numbers = rng.permutation(numbers.ravel()).reshape(n, n, n)
    cells = np.empty((n**3, 6, 4), np.int32)
    for walk, axes in enumerate(itertools.permutations(range(3))):
        for step in range(4):
            cells[:, walk, step] = np.roll(numbers, [-(axis in axes[:step]) for axis in range(3)], (0, 1, 2)).ravel()
    return rng.permutation(cells.reshape(-1, 4)) if shuffled else cells.reshape(-1, 4)


def error_of(betti):
    return lambda: np.abs(np.subtract(betti, (1, 3, 3, 1))).max()


def ours(shuffled):
    def prepare(n):
        import complexes

        cells = torus(n, shuffled)
        return lambda: error_of(complexes.simplicial(cells).betti())

    return prepare


def peer(shuffled):
    def prepare(n):
        import gudhi

        cells = torus(n, shuffled)

        def run():
            tree = gudhi.SimplexTree()
            tree.insert_batch(cells.T, np.zeros(len(cells)))
            tree.compute_persistence(persistence_dim_max=True)
            return error_of(tree.betti_numbers())

        return run

    return prepare


def heights(n, smooth):
    """A value for each vertex: white noise, or waves with a little of it."""
    noise = np.random.default_rng(1).random(n**3)
    x, y, z = np.indices((n, n, n)).reshape(3, -1) * 2 * np.pi / n
    return np.sin(2 * x) * np.cos(y) + np.sin(3 * z + x) + 0.05 * noise if smooth else noise


def summary(intervals):
    lengths = np.diff(np.concatenate(intervals)).ravel()
    return lambda: {"intervals": np.isfinite(lengths).sum(), "length": lengths[np.isfinite(lengths)].sum()}


def lower_star(smooth):
    def by_us(n):
        import complexes

        cells, values = torus(n), heights(n, smooth)

        def run():
            found = complexes.persistence(complexes.simplicial(cells), values)
            return summary([found.intervals(k) for k in range(4)])

        return run

    def by_gudhi(n):
        import gudhi

        cells, values = torus(n), heights(n, smooth)

        def run():
            tree = gudhi.SimplexTree()
            tree.insert_batch(cells.T, np.full(len(cells), -np.inf))
            for vertex, value in enumerate(values.tolist()):
                tree.assign_filtration([vertex], value)
            tree.make_filtration_non_decreasing()
            tree.compute_persistence(homology_coeff_field=2, persistence_dim_max=True)
            return summary([tree.persistence_intervals_in_dimension(k) for k in range(4)])

        return run

    return {"complexes": by_us, "GUDHI": by_gudhi}


if __name__ == "__main__":
    main(
        [
            Workload("torus", 55, 12, {"complexes": ours(False), "GUDHI": peer(False)}, repeats=2, dim=3),
            Workload("torus-shuffled", 55, 12, {"complexes": ours(True), "GUDHI": peer(True)}, repeats=1, dim=3),
            Workload("lower-star-noise", 30, 8, lower_star(False), dim=3),
            Workload("lower-star-waves", 30, 8, lower_star(True), dim=3),
        ]
    )
