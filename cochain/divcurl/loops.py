"""The circulations that fix the harmonic part of u: those that the user gives, and zero round other holes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cochain.divcurl.boundary import Boundary, classes, finite_number, on_grid, outward_signs, pieces_of, shapes_of
from cochain.divcurl.discretisation import Grid
from cochain.fields import tagged_cells
from complexes import Chain, Error, Mesh
from complexes.arrays import Array, Sparse, integers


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


def _tagged_loop(mesh: Mesh, grid: Grid, tag: Any, name: str) -> tuple[Array, int]:
    """A tag of the boundary in 2D as a chain, and the sign that makes it run anticlockwise or else up an axis."""
    if mesh.dim != 2:
        raise Error(f"{name}: in 3D a tag shows no direction; give a complexes.Chain, such as Chain.from_path(...)")
    edges, chain = tagged_cells(mesh, tag, 1, name), np.zeros(mesh.counts[1], np.int64)
    chain[edges] = outward_signs(mesh)[edges]
    if not len(edges) or not chain[edges].all():
        raise Error(f"{name}: tag {tag!r} is not on the boundary, so it shows no direction; give a complexes.Chain")
    shape = shapes_of(mesh, grid, np.abs(chain) - 1, 1)
    along = np.array([-shape.normals[0, 1], shape.normals[0, 0]])
    sign = int(np.sign(shape.volumes[0] or along[np.argmax(np.abs(along))]))
    return chain, sign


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
            coefficients, sign = _tagged_loop(mesh, grid, chain, name)
            # A mapping that mirrors the mesh turns its boundary round, so the direction is taken from the grid.
            fine = sign * outward_signs(grid.complex) * on_grid(grid, coefficients != 0, False)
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
