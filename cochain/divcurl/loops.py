"""The circulations that fix the harmonic part of u: those that the user gives, and zero round other holes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.boundary import Boundary, classes, finite_number, pieces_of, shapes_of
from cochain.fields.values import tagged_cells
from cochain.spaces.base import FormSpace
from cochain.spaces.lowest_order import outward_signs
from complexes import Chain, Error, Mesh, Tag
from complexes.geometry.pieces import minors, normal_of
from complexes.support.arrays import FloatArray, IntArray, Sparse, integers

#: The argument `circulations`: pairs of a path (a `Chain`, its coefficients, or a tag) and a value, or a dict of them.
Circulations: TypeAlias = Iterable[tuple[Any, float]] | Mapping[Any, float] | None

CLOSED_PATH = 1e-6  # A path is closed in space if its ends are nearer than this part of its length.
DEPENDENT_ROW = 1e-8  # A row is a combination of others if no more than this part of it is left by them.


@dataclass(frozen=True, eq=False)
class Loops:
    """The period constraints: cycles, and paths between pieces of the tangential boundary, with u's integral on each.

    Attributes
    ----------
    chains : sparse, (count, DOFs of u)
    values : (count,)
    given
        How many, from the first, are the user's. The rest hold only where those leave them free.
    groups
        For each piece of the tangential boundary, the lowest piece that paths join it to.
    """

    chains: Sparse
    values: FloatArray
    given: int
    groups: IntArray

    def check_dependent(self, independent: list[int], u: FloatArray, rtol: float) -> None:
        """Refuse a circulation of the user's that the others already fix at another value."""
        for row in np.setdiff1d(np.arange(self.given), independent):
            chain = self.chains[[row]]
            wanted = self.values[row]
            found = (chain @ u)[0]
            if abs(found - wanted) > rtol * (abs(wanted) + (abs(chain) @ np.abs(u))[0]):
                raise Error(
                    f"the data admit no solution: circulations[{row}] is not independent. The curl, the tangential "
                    f"data and the circulations before it make it {found:.6g}, not {wanted:.6g} (a mismatch of "
                    f"{wanted - found:.3g}). A cycle is free only if it goes round a hole that has normal data"
                )


def _tagged_loop(space: FormSpace, tag: Any, name: str) -> tuple[IntArray, IntArray]:
    """A tag of edges as a chain of the mesh, in either direction, and as one of the grid in a set direction.

    A loop runs anticlockwise about the axis that it goes round most, and any other path up the axis that it
    advances along most.
    """
    mesh = space.mesh
    edges = tagged_cells(mesh, tag, 1, name)
    chain = np.asarray(Chain.from_tag(mesh, Tag(1, edges)))
    if mesh.space_dim == 2 and len(edges) and outward_signs(mesh)[edges].all():
        # Measured on the grid, since a mapping may close a periodic wall into a ring, or mirror it.
        shape = shapes_of(space, np.abs(chain) - 1, 1)
        on_grid = outward_signs(space.grid) * space.on_faces(chain != 0, False)
        area = shape.volumes
        advance = np.array([-shape.normals[0, 1], shape.normals[0, 0]])
    else:
        on_grid = space.subdivision(1) @ chain
        steps = chain[edges, None] * mesh.multivectors(1)[edges]
        advance = steps.sum(axis=0)
        is_closed = np.linalg.norm(advance) <= CLOSED_PATH * mesh.measures(1)[edges].sum()

        middles = mesh.centroids(1)[edges]
        area = minors(np.stack([middles - middles[:1], steps], axis=1)).sum(axis=0) * is_closed
        if mesh.space_dim == 3:
            area = normal_of(area)

    direction = area if area.any() else advance
    return chain, on_grid * int(np.sign(direction[np.argmax(np.abs(direction))]))


def listed_circulations(circulations: Circulations) -> list[tuple[Any, float]]:
    """The argument `circulations`, as pairs of a path and a value."""
    try:
        listed = circulations.items() if isinstance(circulations, Mapping) else circulations or ()
        return [(path, value) for path, value in listed]
    except (TypeError, ValueError):
        raise Error("circulations must be a list of pairs, such as [(chain, 1.0)]") from None


def is_tag(path: object) -> bool:
    """Whether a path is given by the name of a tag, or by a tuple of names."""
    return isinstance(path, str) or (isinstance(path, tuple) and all(isinstance(tag, str) for tag in path))


def path_coefficients(mesh: Mesh, chain: Any, name: str) -> IntArray:
    """A path that is given as a chain, as an integer for each edge."""
    if isinstance(chain, Chain) and not (chain.complex.has_same_cells(mesh) and chain.degree == 1):
        raise Error(f"{name} must be a 1-chain of this mesh, not a {chain.degree}-chain of {chain.complex!r}")
    values = integers(chain, f"the chain of {name}")
    if values.shape != (mesh.counts[1],):
        raise Error(f"{name} needs a Chain, a tag, or a coefficient for each of the {mesh.counts[1]} edges")
    return values.astype(np.int64)


def _pieces_joined(mesh: Mesh, boundary: Boundary, chain: IntArray, name: str) -> IntArray:
    """The two pieces that a path runs between; none for a cycle."""
    ends = mesh.boundary(1) @ chain
    vertices = np.flatnonzero(ends)
    loose = vertices[boundary.vertex_pieces[vertices] < 0]
    if len(loose):
        raise Error(f"{name} is not a cycle: it ends at vertex {loose[0]}, which is not on the tangential boundary")
    pieces = np.flatnonzero(np.bincount(boundary.vertex_pieces[vertices], ends[vertices]))
    if len(pieces) > 2:
        raise Error(f"{name} joins {len(pieces)} pieces of the boundary; give a path for each pair")
    return pieces


def _hole_loops(space: FormSpace, boundary: Boundary) -> Sparse:
    """The rim of each hole in 2D that has only normal data, the smallest first."""
    mesh = space.mesh
    piece, _, count = pieces_of(mesh, mesh.boundary_cells(1))
    walls = np.setdiff1d(np.arange(count), piece[boundary.is_tangential])
    volumes = shapes_of(space, piece, count).volumes if len(walls) and count > 1 else np.zeros(count)
    holes = walls[volumes[walls] < 0]

    piece = space.on_faces(piece, -1)
    edges = np.flatnonzero(piece >= 0)
    rims = sp.csr_array((outward_signs(space.grid)[edges], (piece[edges], edges)), shape=(count, len(piece)))
    return rims[holes[np.argsort(-volumes[holes])]]


def loops_of(space: FormSpace, boundary: Boundary, circulations: Circulations) -> Loops:
    """From the argument `circulations`: pairs of a chain, or a tag, and a value."""
    mesh = space.mesh
    rows = [sp.csr_array((0, space.grid.counts[1]))]
    values = []
    links: list[IntArray] = [np.empty(0, np.int64)]  # The pairs of pieces that paths join.
    for number, (chain, value) in enumerate(listed_circulations(circulations)):
        name = f"circulations[{number}]"
        if is_tag(chain):
            coefficients, on_grid = _tagged_loop(space, chain, name)
        else:
            coefficients = path_coefficients(mesh, chain, name)
            on_grid = space.subdivision(1) @ coefficients
        links.append(_pieces_joined(mesh, boundary, coefficients, name))
        rows.append(sp.csr_array(on_grid[None]))
        values.append(finite_number(value, f"the value of {name}"))
    if mesh.dim == 2 and boundary.is_normal.any():
        rows.append(_hole_loops(space, boundary))

    chains = sp.vstack(rows, format="csr", dtype=float)
    chains.resize(chains.shape[0], space.complex.counts[1])  # Bubbles have no circulation along an edge.
    groups = classes(boundary.piece_count, *np.concatenate(links).reshape(-1, 2).T)
    defaults = np.zeros(chains.shape[0] - len(values))
    return Loops(chains, np.append(values, defaults), len(values), groups)


def independent_rows(matrix: FloatArray) -> list[int]:
    """The rows of a small integer matrix that are not combinations of the rows before them."""
    rest = matrix.astype(float)  # Gram-Schmidt takes the kept rows out of it.
    kept = []
    for row, original in enumerate(matrix):
        size = np.linalg.norm(rest[row])
        if size > DEPENDENT_ROW * np.linalg.norm(original):
            kept.append(row)
            rest[row + 1 :] -= np.outer(rest[row + 1 :] @ rest[row], rest[row] / size**2)
    return kept
