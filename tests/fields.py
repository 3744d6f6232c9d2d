"""Exact solutions of div-curl problems, with their sources worked out by sympy."""

import functools
from dataclasses import dataclass

import numpy as np
import sympy

import complexes

x, y, z = COORDINATES = sympy.symbols("x y z", real=True)


@dataclass(frozen=True)
class Solution:
    u: sympy.Matrix
    material: sympy.Matrix

    @property
    def v(self):
        return self.material * self.u

    @property
    def sources(self):
        n, u = len(self.u), self.u
        turns = [
            u[b].diff(COORDINATES[a]) - u[a].diff(COORDINATES[b]) for a, b in ((1, 2), (2, 0), (0, 1))[-(2 * n - 3) :]
        ]
        div = sum(self.v[a].diff(COORDINATES[a]) for a in range(n))
        return {"curl": turns[0] if n == 2 else tuple(turns), "div": div, "material": self.material}

    def mixed(self, mesh):
        """Normal data on the sides named ...min, and tangential data on the other tags."""
        tags = [name for name, tag in mesh.tags.items() if tag.dim == mesh.dim - 1]
        return {
            "normal": {tag: self.v for tag in tags if tag.endswith("min")},
            "tangential": {tag: self.u for tag in tags if not tag.endswith("min")},
        }


@functools.cache
def smooth(dim, anisotropic=False):
    """A field with both curl and divergence, and perhaps a full tensor that varies."""
    w = z if dim == 3 else 0
    u = [sympy.sin(x + 2 * y - w), sympy.exp(x / 2) * sympy.cos(y + w), x * sympy.sin(y) + w**2 * x][:dim]
    tensor = sympy.Matrix([[3 + x, y / 2, w / 3], [y / 2, 2 + x * y / 2, x / 4], [w / 3, x / 4, 1 + w**2]])
    return Solution(sympy.Matrix(u), tensor[:dim, :dim] if anisotropic else sympy.S.One)


def wire(x, y, z=None):
    """Round the z axis, with circulation 2π."""
    return (-y / (x * x + y * y), x / (x * x + y * y), 0)[: 2 if z is None else 3]


def charge(*x):
    """Out of the origin, with flux 2π in the plane and 4π in space."""
    return tuple(t / np.linalg.norm(x, axis=0) ** len(x) for t in x)


def slope(sizes, errors):
    """The fitted order in h, for meshes with `sizes` cells a side."""
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def scrambled(mesh, seed, scale=1.0, shift=0.0):
    """The same cells with the vertices and cells renumbered, and each cycle started elsewhere or reversed."""
    rng, n = np.random.default_rng(seed), mesh.dim
    new, order = rng.permutation(mesh.counts[0]), rng.permutation(mesh.counts[n])
    points = np.empty_like(mesh.points)
    points[new] = mesh.points * scale + shift

    def cycle(face):
        return np.roll(new[mesh.vertices(2)[face]], rng.integers(4))[:: rng.choice([-1, 1])]

    if n == 2:
        result = complexes.polygonal([cycle(cell) for cell in order], points)
    else:
        sides = complexes.Ragged(mesh.coboundary(2).indptr, mesh.coboundary(2).indices)
        result = complexes.polyhedral([[cycle(f) for f in rng.permutation(sides[cell])] for cell in order], points)
    tags = {name: mesh.vertices(t.dim).take(t.cells) for name, t in mesh.tags.items()}
    return result.with_tags(
        {
            name: (
                mesh.tags[name].dim,
                result.find_cells(mesh.tags[name].dim, complexes.Ragged(r.offsets, new[r.values])),
            )
            for name, r in tags.items()
        }
    )
