"""Staggered data for the tests, built without the code under test."""

import itertools

import numpy as np

PAPER = ("C0", "C1", "C0i", "C1i")
DIVERGENCE_FREE = (*PAPER, "C2", "C5", "raviart_thomas", "balsara")
BASELINES = ("linear", "cubic", "catmull_rom")

SHAPE, SPACING, ORIGIN = (5, 4, 6), (0.3, 0.5, 0.2), (-1.0, 2.0, 0.25)
GHOSTS = 3


def positions(c, shape, spacing, origin, *, edges=False, ghosts=0):
    """The coordinates of the samples of one component, an array for each axis."""
    axes = []
    for a, n in enumerate(shape):
        on_lines = (a == c) != edges
        axes.append(origin[a] + spacing[a] * (np.arange(-ghosts, n + on_lines + ghosts) + 0.5 * (not on_lines)))
    return np.meshgrid(*axes, indexing="ij")


def sampled(function, shape, spacing, origin, **options):
    return [function(*positions(c, shape, spacing, origin, **options))[c] for c in range(len(shape))]


def _potential(rng, shape, sides, node_axes):
    size = [n + (a in node_axes) + GHOSTS * sides[a].count("ghost") for a, n in enumerate(shape)]
    values = rng.standard_normal(size)
    for a in node_axes:
        view = np.moveaxis(values, a, 0)
        for end, kind in zip((0, -1), sides[a], strict=True):
            if kind == "wall":
                view[end] = 0
        if sides[a][0] == "periodic":
            view[-1] = view[0]
    return values


def solenoidal(shape, sides, spacing=SPACING, seed=0):
    """Random face data with no discrete divergence: the curl of a potential that suits the sides."""
    rng, arrays = np.random.default_rng(seed), [0] * len(shape)
    for a, b in itertools.combinations(range(len(shape)), 2):
        psi = _potential(rng, shape, sides, (a, b))
        arrays[a] = arrays[a] + np.diff(psi, axis=b) / spacing[b]
        arrays[b] = arrays[b] - np.diff(psi, axis=a) / spacing[a]
    return arrays


def irrotational(shape, sides, spacing=SPACING, seed=0):
    """Random edge data with no discrete curl."""
    phi = _potential(np.random.default_rng(seed), shape, sides, range(len(shape)))
    return [np.diff(phi, axis=a) / spacing[a] for a in range(len(shape))]


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.standard_normal([n + (a == c) for a, n in enumerate(shape)]) for c in range(len(shape))]


def all_sides(kind, dim):
    return [(kind, kind)] * dim


def probes(field, count=500, seed=1):
    """Random points, and every corner, edge midpoint, face centre and cell centre of the grid."""
    lines = [np.linspace(*ends, 2 * n + 1) for ends, n in zip(field.bounds, field.shape, strict=True)]
    lattice = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, field.dim)
    return np.concatenate([inside(field, count, seed), lattice])


def inside(field, count=500, seed=1):
    return np.random.default_rng(seed).uniform(*np.transpose(field.bounds), (count, field.dim))
