"""What swapping an edge would do to the error indicator, from a Dirichlet problem on its two triangles.

On a triangle, every consistent inner product is one matrix plus ``σ 11ᵀ``. So the face values are those of the
Crouzeix-Raviart element, and a cell's value exceeds their mean by ``s = σ`` times its net outflow. The least-squares
fit is that element raised by ``s / 4``, and on an inner edge ``η² = (|l| / h) (D² / 3 + (s₁ - s₂)² / 16)``, where D is
the alternating sum of the values on the four outer edges. D is the same for both diagonals.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from complexes import Mesh
from complexes.geometry.swapping import SwapPatches
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.compiled import kernel
from complexes.support.threads import in_parallel, shares
from complexes.topology.graphs import dual_edges

#: ``σ |E| / Σ l·K⁻¹l``, summed over the sides l of a triangle E.
SIGMA = {"mimetic": 1 / 144, "whitney": 1 / 144, "vertex": 1 / 36}

#: The new diagonal must cut off more than this part of the area of a patch.
LEAST_PART = 1e-8


@kernel()
def _sine(ax: float, ay: float, bx: float, by: float) -> float:
    """The squared sine of the smallest angle of the triangle on two vectors."""
    a, b, c = ax * ax + ay * ay, bx * bx + by * by, (ax - bx) ** 2 + (ay - by) ** 2
    return (ax * by - ay * bx) ** 2 / max(a * b, b * c, c * a)


@kernel()
def _survey(
    low: int,
    points: FloatArray,
    edges: IntArray,
    sides: IntArray,
    faces: IntArray,
    values: FloatArray,
    rises: FloatArray,
    sine: float,
    out: FloatArray,
) -> None:
    """For each inner edge from `low` on, write a row of `out`: η², and the most that a swap could lower it by.

    The second is -1 if the shapes forbid a swap. `twist` is the D of the module's formula, and `rises` holds each s.
    """
    apexes = np.empty(2, np.int64)
    for row in range(len(out)):
        edge = low + row
        if sides[edge, 1] < 0:
            continue
        a, b, twist = edges[edge, 0], edges[edge, 1], 0.0
        for side in range(2):
            for j in range(3):
                face = faces[sides[edge, side], j]
                if face != edge:
                    at_a = edges[face, 0] == a or edges[face, 1] == a
                    twist += values[face] * (1 - 2 * side) * (1 if at_a else -1)
                    apexes[side] = np.int64(edges[face, 0]) + edges[face, 1] - (a if at_a else b)

        # The edge runs from a to b, and c and d are the apexes. All are taken relative to a.
        bx, by = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        cx, cy = points[apexes[0], 0] - points[a, 0], points[apexes[0], 1] - points[a, 1]
        dx, dy = points[apexes[1], 0] - points[a, 0], points[apexes[1], 1] - points[a, 1]
        whole, part = bx * (cy - dy) - by * (cx - dx), dx * cy - dy * cx
        size, step = math.sqrt(abs(whole) / 2), rises[sides[edge, 0]] - rises[sides[edge, 1]]
        out[row, 0] = math.sqrt(bx * bx + by * by) / size * (twist * twist / 3 + step * step / 16)

        old = min(_sine(bx, by, cx, cy), _sine(bx, by, dx, dy))
        new = min(_sine(cx, cy, dx, dy), _sine(cx - bx, cy - by, dx - bx, dy - by))
        if LEAST_PART < part / whole < 1 - LEAST_PART and new >= min(sine, old * (1 - 1e-9)):
            out[row, 1] = out[row, 0] - math.sqrt((cx - dx) ** 2 + (cy - dy) ** 2) / size * twist * twist / 3
        else:
            out[row, 1] = -1.0


def survey(
    cover: Mesh, cell_values: FloatArray, face_values: FloatArray, min_angle: float
) -> tuple[FloatArray, FloatArray]:
    """η² on each inner edge, and a bound on the gain from its swap, which is not positive if there can be none."""
    faces = cover.coboundary(1).indices.reshape(-1, 3)
    sides = dual_edges(cover)
    out = np.zeros((cover.counts[1], 2))
    rises = cell_values - np.einsum("mf->m", face_values.take(faces)) / 3
    sine = math.sin(math.radians(min_angle)) ** 2
    values = face_values.copy()

    def fill(span: slice) -> None:
        _survey(span.start, cover.points, cover.edges, sides, faces, values, rises, sine, out[span])

    in_parallel(fill, shares(len(out)))
    return out[:, 0], out[:, 1]


@kernel()
def _solve_patches(
    points: FloatArray,
    edges: IntArray,
    faces: IntArray,
    patches: IntArray,
    values: FloatArray,
    data: FloatArray,
    sigma: float,
    out: FloatArray,
) -> None:
    """Write a row of `out` for each patch: the new η², the value on the new edge, and those of the two new cells.

    A row of `patches` holds the edge, its two cells and their apexes. `data` is that of `trials`.
    """
    outer, local = np.empty((2, 2)), np.empty((2, 4))
    for p in range(len(patches)):
        edge, c, d = patches[p, 0], patches[p, 3], patches[p, 4]
        for side in range(2):
            for j in range(3):
                face = faces[patches[p, 1 + side], j]
                if face != edge:
                    at_tail = edges[face, 0] == edges[edge, 0] or edges[face, 1] == edges[edge, 0]
                    outer[0 if at_tail else 1, side] = values[face]

        # Assemble the one equation, for the value on the new edge l, relative to `base`.
        lx, ly = points[d, 0] - points[c, 0], points[d, 1] - points[c, 1]
        base, stiffness, load, area = outer[0, 0], 0.0, 0.0, 0.0
        for i in range(2):
            xx, xy, yy, source, reaction = data[p, i, 0], data[p, i, 1], data[p, i, 2], data[p, i, 3], data[p, i, 4]
            ux, uy = points[c, 0] - points[edges[edge, i], 0], points[c, 1] - points[edges[edge, i], 1]
            size = abs(ux * ly - uy * lx) / 2
            # Products of the normals of the sides u and l. The third side is u + l.
            ll = yy * lx * lx - 2 * xy * lx * ly + xx * ly * ly
            ul = yy * ux * lx - xy * (ux * ly + uy * lx) + xx * uy * ly
            uu = yy * ux * ux - 2 * xy * ux * uy + xx * uy * uy
            resistance = sigma * 2 * (ll + ul + uu) / ((xx * yy - xy * xy) * size)
            damping, others = 1 / (1 + reaction * resistance), (outer[i, 0] + outer[i, 1] - 2 * base) / 3
            net = (source - reaction * (base + others)) * damping
            stiffness += ll / size + reaction * damping / 9
            load += net / 3 + ((ll + ul) * (outer[i, 1] - base) - ul * (outer[i, 0] - base)) / size
            local[i, 0], local[i, 1], local[i, 2], local[i, 3] = others, net, reaction * damping, resistance
            area += size

        middle, step = load / stiffness, 0.0
        for i in range(2):
            rise = local[i, 3] * (local[i, 1] - local[i, 2] * middle / 3)
            out[p, 2 + i], step = base + local[i, 0] + middle / 3 + rise, rise - step
        twist = outer[0, 0] - outer[0, 1] - outer[1, 0] + outer[1, 1]
        out[p, 0] = math.sqrt((lx * lx + ly * ly) / area) * (twist * twist / 3 + step * step / 16)
        out[p, 1] = base + middle


@dataclass(frozen=True, eq=False)
class Trials:
    """The solution on m swapped patches, with the values on their outer edges held.

    Attributes
    ----------
    squares, face_values : (m,)
        η² and φ on the new edge.
    cell_values : (m, 2)
    """

    squares: FloatArray
    face_values: FloatArray
    cell_values: FloatArray


def trials(
    cover: Mesh, patches: SwapPatches, face_values: FloatArray, kind: str, data_on: Callable[[SwapPatches], FloatArray]
) -> Trials:
    """Solve on each swapped patch. `data_on` gives ``(m, 2, 5)``: Kxx, Kxy, Kyy, and ∫q and ∫c, by new triangle."""
    faces = cover.coboundary(1).indices.reshape(-1, 3)
    out = np.empty((len(patches.edges), 4))
    table = np.column_stack([patches.edges, patches.cells, patches.apexes]).astype(np.int64)
    values = face_values.copy()
    for span in shares(len(out), 0, 2**16):
        data = data_on(patches.take(span))
        _solve_patches(cover.points, cover.edges, faces, table[span], values, data, SIGMA[kind], out[span])
    return Trials(out[:, 0], out[:, 1], out[:, 2:])
