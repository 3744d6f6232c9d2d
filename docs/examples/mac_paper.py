"""The experiments of Schroeder, Roy Chowdhury and Shinar, "Local divergence-free polynomial interpolation on
MAC grids": the table of divergences (Fig. 2), the traces along a path (Figs. 4, 5) and convergence (Fig. 6).

Each field is sampled on the faces of a grid in the unit box, ghost layers included. The paper probes with a
million random points; give that number as an argument to do the same.
"""

import sys

import numpy as np
from numpy import cos, sin

import remap

DIVERGENCE_FREE = ("balsara", "C0", "C0i", "C1", "C1i")
SCHEMES = ("linear", "cubic", "catmull_rom", *DIVERGENCE_FREE)


def waves_2d(k):
    return lambda x, y: (sin(k * x + 2) * sin(k * y + 4), cos(k * x + 2) * cos(k * y + 4))


def waves_3d(k):
    def field(x, y, z):
        a, b, c = k * x + 2, k * y + 4, k * z + 6
        return sin(a) * sin(b) * sin(c), cos(a) * cos(b) * cos(c), cos(a) * sin(b) * (cos(c) + sin(c))

    return field


# a, b: no discrete divergence, and a is as good as random. c: only the formula has none. d: it has some.
FIELDS = {
    "u2a": waves_2d(370),
    "u2b": waves_2d(1),
    "u2c": lambda x, y: (x**3 - 6 * x * y**2 + y**3, -3 * x**2 * y + 2 * y**3),
    "u2d": lambda x, y: (sin(x + 2) + sin(y + 4), cos(x + 2) + cos(y + 4)),
    "u3a": waves_3d(370),
    "u3b": waves_3d(1),
    "u3c": lambda x, y, z: (
        y**3 * z**2 - 6 * x * y**2 * z + x**3,
        3 * x**2 * y + 2 * x * y * z + z**2,
        3 * y**2 * z**2 - 6 * x**2 * z - x * z**2,
    ),
    "u3d": lambda x, y, z: (sin(x + 2) + sin(y + 4), cos(y + 2) + cos(z + 4), cos(z + 2) + cos(x + 4)),
}


def sampled(name, cells, scheme):
    """The interpolant of a named field. The cubic baselines read two ghost layers, and the others one."""
    dim, arrays = int(name[1]), []
    for c in range(dim):
        axes = [(np.arange(-2, cells + 2 + (a == c)) + 0.5 * (a != c)) / cells for a in range(dim)]
        arrays.append(FIELDS[name](*np.meshgrid(*axes, indexing="ij"))[c])
    return remap.MacField(arrays, 1 / cells, scheme=scheme, boundary="ghost", ghost_layers=2)


def largest_divergence(name, scheme, count=10_000, cells=16, step=1e-6):
    """An entry of Fig. 2: the largest divergence by central differences that stay within one polynomial piece."""
    field = sampled(name, cells, scheme)
    points = np.random.default_rng(0).random((count, field.dim))
    # The pieces of some schemes meet at faces, and those of the others halfway between faces.
    points = points[(np.abs(points - np.round(points * 2 * cells) / (2 * cells)) > step).all(axis=1)]
    shifts = step * np.eye(field.dim)
    total = sum(field(points + shift)[:, a] - field(points - shift)[:, a] for a, shift in enumerate(shifts))
    return np.abs(total).max() / (2 * step)


def path(t, dim):
    """The paper's segment on 8 cells a side. It meets samples of u at t = 0, 1/2, 1, and of v at 1/4, 3/4."""
    return (np.array([1, 2.5, 1.5]) + np.outer(t, [6, 2, 4]))[:, :dim] / 8


def exact(name, points):
    return np.column_stack(FIELDS[name](*points.T))


def errors(name, scheme, resolutions, count=10_000):
    """A curve of Fig. 6: the largest error at fixed random points, for each number of cells a side."""
    points = np.random.default_rng(0).random((count, int(name[1])))
    values = exact(name, points)
    return np.array([np.abs(sampled(name, n, scheme)(points) - values).max() for n in resolutions])


def draw_paths(plt):
    figure, axes = plt.subplots(3, 4, figsize=(13, 7), sharex=True, layout="constrained")
    t = np.linspace(0, 1, 801)
    for column, name in zip(axes.T, ("u2a", "u2b", "u3a", "u3b"), strict=True):
        dim, smooth = int(name[1]), name.endswith("b")
        points = path(t, dim)
        for scheme in DIVERGENCE_FREE:
            values = sampled(name, 8, scheme)(points) - smooth * exact(name, points)
            for ax, component in zip(column, values.T, strict=False):
                ax.plot(t, component, linewidth=1, label=scheme)
        for c, hits in enumerate(([0, 0.5, 1], [0.25, 0.75])):
            column[c].plot(hits, (not smooth) * exact(name, path(hits, dim))[:, c], "k.", label="data")
        for ax, letter in zip(column, "uvw"[:dim], strict=False):
            ax.set_title(f"{name}: {'error in ' * smooth}{letter}")
        column[dim - 1].set_xlabel("t")
        column[dim - 1].tick_params(labelbottom=True)
    for ax in axes[2, :2]:
        ax.axis("off")
    axes[2, 0].legend(*axes[0, 0].get_legend_handles_labels(), loc="center", ncols=2)
    figure.savefig("mac_paths.png", dpi=64)


def draw_convergence(plt, count):
    figure, axes = plt.subplots(1, 2, figsize=(12, 4.2), layout="constrained")
    for ax, name, cells in zip(axes, ("u2b", "u3b"), ((8, 16, 32, 64, 128), (4, 8, 16, 32)), strict=True):
        for scheme in SCHEMES:
            error = errors(name, scheme, cells, count)
            order = -np.polyfit(np.log(cells), np.log(error), 1)[0]
            style = ".-" if scheme in DIVERGENCE_FREE else ".--"
            ax.loglog(cells, error, style, label=f"{scheme}: order {order:.2f}")
        ax.set(title=name, xlabel="cells a side", ylabel="largest error")
        ax.set_xticks(cells, cells)
        ax.minorticks_off()
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig("mac_convergence.png", dpi=80)


def main(count=10_000):
    import matplotlib.pyplot as plt

    print(f"{'scheme':12}" + "".join(f"{name:>10}" for name in FIELDS))
    for scheme in SCHEMES:
        print(f"{scheme:12}" + "".join(f"{largest_divergence(name, scheme, count):10.2e}" for name in FIELDS))
    draw_paths(plt)
    draw_convergence(plt, count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
