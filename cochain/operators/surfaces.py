"""The intrinsic geometry of a surface of flat polygons: its curvature, and the transport of tangent vectors.

Two cells that share an edge unfold into one plane, where a vector crosses unchanged. That is the Levi-Civita connection
(Crane, Desbrun and Schröder, "Trivial connections on discrete surfaces"). Round a vertex the cells do not close up, and
the angle that is missing is the curvature there. A warped polygon counts as its shadow on the plane that fits it best.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cochain.metric.algebra import tangent_frames
from cochain.operators.evaluation import along_axes
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray, IntArray, NumberArray, frozen, integers, numbers


def require_surface(mesh: Any, purpose: str, *, oriented: bool) -> Mesh:
    """A mesh of dimension 2 with at most two cells at an edge, which must agree if `oriented`."""
    surface = require_mesh(mesh, purpose)
    if surface.dim != 2:
        raise Error(f"{purpose} needs a mesh of dimension 2, not {surface.dim}")
    sides = _cells_at_edges(surface)
    if (sides > 2).any():
        raise Error(f"{purpose} needs a surface, but {sides.max()} cells meet at edge {sides.argmax()}")
    clashes = np.flatnonzero(np.abs(surface.boundary(2).sum(axis=1)) > 1)
    if oriented and len(clashes):
        raise Error(
            f"{purpose} needs an orientation, but the cells at edge {clashes[0]} disagree on it; "
            "complexes.orient(mesh) turns them, if the surface has two sides"
        )
    return surface


def _cells_at_edges(mesh: Mesh) -> IntArray:
    copies = mesh.cover.coboundary(1).indices
    return np.bincount(mesh.copies(1).cells[copies], minlength=mesh.counts[1])


def _in_plane(mesh: Mesh, cells: IntArray, vectors: FloatArray) -> NumberArray:
    """Vectors as complex numbers in the planes of these cells."""
    return np.asarray(along_axes(mesh, cells, vectors) @ [1, 1j])


def angle_defects(mesh: Mesh) -> FloatArray:
    """The Gaussian curvature at each vertex: 2π less the angles round it, or π less them on the boundary.

    Parameters
    ----------
    mesh
        Any surface of polygons, convex or not. It need not be oriented.

    Returns
    -------
    (count(0),)
        Integrals, in radians. On a manifold they add up to 2π times the Euler characteristic.

    Examples
    --------
    >>> import complexes
    >>> angle_defects(complexes.boundary_complex(complexes.grid((1, 1, 1)))) / np.pi
    array([0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5])
    """
    cover = require_surface(mesh, "angle_defects", oriented=False).cover
    polygons = cover.vertices(2)
    heads = polygons.values[polygons.successors]
    sides = _in_plane(mesh, polygons.owners, cover.points[heads] - cover.points[polygons.values])
    angles = np.pi - np.angle(sides[polygons.successors] / sides)

    boundary_edges = mesh.edges[_cells_at_edges(mesh) == 1]
    full_turns = 2 * np.pi - np.pi / 2 * np.bincount(boundary_edges.ravel(), minlength=mesh.counts[0])
    return np.asarray(full_turns - np.bincount(mesh.copies(0).cells[heads], angles, mesh.counts[0]))


@dataclass(frozen=True, eq=False)
class Connection:
    """The result of `connection`: how tangent vectors cross the edges of a surface.

    Attributes
    ----------
    frames : (count(2), 2, space_dim)
        Positive orthonormal axes in each cell. The angle of a vector is measured from the first.
    cells : (count(1), 2)
        The cells to the left and to the right of each edge, with -1 past the boundary.
    angles : (count(1),)
        What is added to a vector's angle as it crosses each edge from left to right. It is 0 on the boundary.
    """

    frames: FloatArray = field(repr=False)
    cells: IntArray = field(repr=False)
    angles: FloatArray

    def transport(self, vector: ArrayLike, path: ArrayLike) -> FloatArray:
        """Carry a vector from cell to cell, without turning it.

        Parameters
        ----------
        vector : (space_dim,)
            In the first cell. Any part normal to the cell is dropped.
        path
            Cells, each of which shares an edge with the next. Of several such edges, the lowest is crossed.

        Returns
        -------
        (len(path), space_dim)
            The vector in each cell. After an anticlockwise loop it has turned by the `angle_defects` inside.

        Raises
        ------
        complexes.Error
            If two cells that follow each other in the path share no edge.

        Examples
        --------
        >>> import complexes
        >>> connection(complexes.grid((2, 1))).transport([3, 4], [0, 1]).round(12)
        array([[3., 4.],
               [3., 4.]])
        """
        count, _, space_dim = self.frames.shape
        path = integers(path, "the path").astype(np.int64)
        if path.ndim != 1 or not len(path) or path.min() < 0 or path.max() >= count:
            raise Error(f"the path must be a list of cells, from 0 to {count - 1}")
        vector = numbers(vector, "the vector")
        if vector.shape != (space_dim,) or not np.isfinite(vector).all():
            raise Error(f"the vector must be {space_dim} finite numbers, not {vector.tolist()}")

        # A step from cell i to cell j has the key i * count + j.
        # Each edge between cells of the path is a step to the right, and one back.
        edges = np.flatnonzero(np.isin(self.cells, path).all(axis=1))
        keys = (self.cells[edges] @ [[count, 1], [1, count]]).ravel()
        known, first = np.unique(keys, return_index=True)
        steps = path[:-1] * count + path[1:]
        gaps = np.flatnonzero(~np.isin(steps, known))
        if len(gaps):
            raise Error(f"the path steps from cell {path[gaps[0]]} to {path[gaps[0] + 1]}, but they share no edge")
        turn_of_key = np.outer(self.angles[edges], [1, -1]).ravel()
        turns = turn_of_key[first[np.searchsorted(known, steps)]]

        # As a complex number in each cell's frame, the vector is only multiplied by a phase.
        start = self.frames[path[0]] @ vector @ [1, 1j]
        carried = start * np.exp(1j * np.append(0, np.cumsum(turns)))
        return np.asarray(carried.real[:, None] * self.frames[path, 0] + carried.imag[:, None] * self.frames[path, 1])


def connection(mesh: Mesh) -> Connection:
    """The Levi-Civita connection of an oriented surface, which carries tangent vectors between its cells.

    Parameters
    ----------
    mesh : complexes.Mesh
        Of dimension 2.

    Returns
    -------
    Connection
        A frame in each cell, an angle for each edge, and ``transport(vector, path)``.

    Raises
    ------
    complexes.Error
        If more than two cells meet at an edge, or two disagree in orientation.

    Examples
    --------
    >>> import complexes
    >>> fold = complexes.simplicial([[0, 1, 2], [1, 0, 3]], [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    >>> connection(fold).transport([0, -1, 0], [0, 1]).round(12)[-1] + 0
    array([0., 0., 1.])
    """
    cover = require_surface(mesh, "a connection", oriented=True).cover
    frames = tangent_frames(cover)
    if frames is None:
        frames = np.broadcast_to(np.eye(2), (mesh.counts[2], 2, 2))

    sides = cover.coboundary(1).tocoo()
    edges, signs = mesh.copies(1).glued(sides.col)
    is_right = (signs * sides.data < 0).astype(int)
    cells = np.full((mesh.counts[1], 2), -1)
    cells[edges, is_right] = sides.row

    # A vector keeps its angle to the edge.
    directions = np.ones((mesh.counts[1], 2), complex)
    directions[edges, is_right] = signs * _in_plane(mesh, sides.row, cover.multivectors(1)[sides.col])
    angles = np.where((cells >= 0).all(axis=1), np.angle(directions[:, 1] / directions[:, 0]), 0)
    return Connection(frames, frozen(cells), frozen(angles))
