"""Particles in an incompressible flow stay evenly spread, unless the interpolation compresses it.

The data are differences of a random stream function in a closed box, so no cell has any net outflow.
Bilinear interpolation still has sources and sinks within the cells, and gathers the particles in streaks.
"""

import numpy as np

import remap

CELLS = 8


def stirred(scheme, side=160, duration=4.0):
    """Where a lattice of side x side particles ends up."""
    psi = np.pad(np.random.default_rng(1).standard_normal((CELLS - 1, CELLS - 1)), 1)
    arrays = np.diff(psi, axis=1) / 4, -np.diff(psi, axis=0) / 4
    field = remap.MacField(arrays, 1 / CELLS, scheme=scheme, boundary="wall")
    lattice = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    return remap.trace(field, lattice, duration, steps=round(50 * duration)).points


def unevenness(points, bins=20):
    """The variance of the counts in equal bins, over their mean. Independent uniform points give 1."""
    counts = np.histogram2d(*points.T, bins=bins, range=[(0, 1), (0, 1)])[0]
    return counts.var() / counts.mean()


def main():
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
    for ax, scheme in zip(axes, ("linear", "C0", "C1i"), strict=True):
        points = stirred(scheme)
        print(f"{scheme:8} variance over mean of the counts: {unevenness(points):.2f}")
        ax.plot(*points.T, "k,")
        ax.set(title=scheme, xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], aspect="equal")
    figure.savefig("mac_particles.png", dpi=90)


if __name__ == "__main__":
    main()
