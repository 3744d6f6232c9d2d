"""The circulations that fix the harmonic part of u: those that the user gives, and zero round other holes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.boundary import Boundary, classes, finite_number, on_grid, outward_signs, pieces_of, shapes_of
from cochain.divcurl.discretisation import Grid
from cochain.fields.values import tagged_cells
from complexes import Chain, Error, Mesh, Tag
from complexes.geometry.pieces import minors, normal_of
from complexes.support.arrays import Array, Sparse, integers


@dataclass(frozen=True, eq=False)
class Loops:
    """Cycles, and paths between pieces of the tangential boundary, with the circulation of u along each.

    Attributes
    ----------
    chains : sparse, (count, edges of the grid)
    values : (count,)
    given
        How many, from the first, are the user's. The rest hold only where those leave them free.
    groups
        For each piece of the tangential boundary, the lowest piece that paths join it to.
    """

    chains: Sparse
    values: Array
    given: int
    groups: Array


def _tagged_loop(mesh: Mesh, grid: Grid, tag: Any, name: str) -> tuple[Array, Array]:
    """A tag of edges as a chain of the mesh, in either direction, and as one of the grid in a set direction.

    A loop runs anticlockwise about the axis that it goes round most, and any other path up the axis that it
    advances along most.
    """
    edges = tagged_cells(mesh, tag, 1, name)
    chain = np.asarray(Chain.from_tag(mesh, Tag(1, edges)))
    if mesh.dim == 2 and len(edges) and outward_signs(mesh)[edges].all():
        # Measured on the grid, since a mapping may close a periodic wall into a ring, or mirror it.
        shape = shapes_of(mesh, grid, np.abs(chain) - 1, 1)
        fine = outward_signs(grid.complex) * on_grid(grid, chain != 0, False)
        area, advance = shape.volumes, np.array([-shape.normals[0, 1], shape.normals[0, 0]])
    else:
        fine, steps = grid.subdivided(chain), chain[edges, None] * mesh.multivectors(1)[edges]
        advance, middles = steps.sum(axis=0), mesh.centroids(1)[edges]
        closed = np.linalg.norm(advance) <= 1e-6 * mesh.measures(1)[edges].sum()
        area = minors(np.stack([middles - middles[:1], steps], axis=1)).sum(axis=0) * closed
        area = normal_of(area) if mesh.dim == 3 else area
    direction = area if area.any() else advance
    return chain, fine * np.sign(direction[np.argmax(np.abs(direction))])


def _coefficients(mesh: Mesh, chain: Any, name: str) -> Array:
    if isinstance(chain, Chain) and not (chain.complex.has_same_cells(mesh) and chain.degree == 1):
        raise Error(f"{name} must be a 1-chain of this mesh, not a {chain.degree}-chain of {chain.complex!r}")
    values = integers(chain, f"the chain of {name}")
    if values.shape != (mesh.counts[1],):
        raise Error(f"{name} needs a Chain, a tag, or a coefficient for each of the {mesh.counts[1]} edges")
    return values.astype(np.int64)


def _pieces_joined(mesh: Mesh, boundary: Boundary, chain: Array, name: str) -> Array:
    """The two pieces that a path runs between; none for a cycle."""
    ends = mesh.boundary(1) @ chain
    vertices = np.flatnonzero(ends)
    if len(loose := vertices[boundary.vertex_pieces[vertices] < 0]):
        raise Error(f"{name} is not a cycle: it ends at vertex {loose[0]}, which is not on the tangential boundary")
    pieces = np.flatnonzero(np.bincount(boundary.vertex_pieces[vertices], ends[vertices]))
    if len(pieces) > 2:
        raise Error(f"{name} joins {len(pieces)} pieces of the boundary; give a path for each pair")
    return pieces


def _hole_loops(mesh: Mesh, grid: Grid, boundary: Boundary) -> Sparse:
    """The rim of each hole in 2D that has only normal data, the smallest first."""
    piece, _, count = pieces_of(mesh, mesh.boundary_cells(1))
    walls = np.setdiff1d(np.arange(count), piece[boundary.is_tangential])
    volumes = shapes_of(mesh, grid, piece, count).volumes if len(walls) and count > 1 else np.zeros(count)
    holes = walls[volumes[walls] < 0]
    piece = on_grid(grid, piece, -1)
    edges = np.flatnonzero(piece >= 0)
    rims = sp.csr_array((outward_signs(grid.complex)[edges], (piece[edges], edges)), shape=(count, len(piece)))
    return rims[holes[np.argsort(-volumes[holes])]]


def loops_of(mesh: Mesh, grid: Grid, boundary: Boundary, circulations: Any) -> Loops:
    """From the argument `circulations`: pairs of a chain, or a tag, and a value."""
    try:
        listed = circulations.items() if isinstance(circulations, Mapping) else circulations or ()
        pairs = [(chain, value) for chain, value in listed]
    except (TypeError, ValueError):
        raise Error("circulations must be a list of pairs, such as [(chain, 1.0)]") from None
    rows, values, links = [sp.csr_array((0, grid.complex.counts[1]))], [], [np.empty(0, np.int64)]
    for number, (chain, value) in enumerate(pairs):
        name = f"circulations[{number}]"
        if isinstance(chain, str) or (isinstance(chain, tuple) and all(isinstance(tag, str) for tag in chain)):
            coefficients, fine = _tagged_loop(mesh, grid, chain, name)
        else:
            coefficients = _coefficients(mesh, chain, name)
            fine = grid.subdivided(coefficients)
        links.append(_pieces_joined(mesh, boundary, coefficients, name))
        rows.append(sp.csr_array(fine[None]))
        values.append(finite_number(value, f"the value of {name}"))
    if mesh.dim == 2 and boundary.is_normal.any():
        rows.append(_hole_loops(mesh, grid, boundary))
    chains = sp.vstack(rows, format="csr", dtype=float)
    groups = classes(boundary.piece_count, *np.concatenate(links).reshape(-1, 2).T)
    return Loops(chains, np.append(values, np.zeros(chains.shape[0] - len(values))), len(values), groups)


def independent_rows(matrix: Array) -> list[int]:
    """The rows of a small integer matrix that are not combinations of the rows before them."""
    rest, kept = matrix.astype(float), []
    for row, original in enumerate(matrix):
        if (size := np.linalg.norm(rest[row])) > 1e-8 * np.linalg.norm(original):
            kept.append(row)
            rest[row + 1 :] -= np.outer(rest[row + 1 :] @ rest[row], rest[row] / size**2)
    return kept
