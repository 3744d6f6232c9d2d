"""Cyclic remapping: a field is carried through a sequence of meshes that ends where it began.

The sequences are those of Bochev and Shashkov, "Constrained interpolation (remap) of divergence-free fields".
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cochain import Cochain
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import EPS, FloatArray, frozen, whole_number
from complexes.support.errors import one_of
from remap.closure import field_values
from remap.geometry.boundary import boundary_of
from remap.geometry.placement import edge_ends
from remap.pairs import moved
from remap.remapper import METHODS, Energy, Method, Remapper, Step, energy_of
from remap.transport import LIMITERS, Limiter, constrained_transport


def tensor_sequence(mesh: Mesh, *, steps: int = 100) -> Iterator[Mesh]:
    """The mesh of a box, squeezed smoothly towards one corner and then the other, twice. The last is `mesh` itself.

    In the unit box, ``x`` goes to ``(1 - α) x + α x³`` and any other coordinate ``y`` to ``(1 - α) y + α y²``,
    where ``α = sin(4πt) / 2`` and ``t`` rises to 1 in equal steps.

    Parameters
    ----------
    mesh : complexes.Mesh
    steps : int

    Returns
    -------
    iterator of Mesh
        One for each step, with the cells of `mesh`.

    Raises
    ------
    complexes.Error
        If a step tangles the mesh.

    Examples
    --------
    >>> import complexes
    >>> next(tensor_sequence(complexes.grid((2, 2)), steps=8)).points[4]
    array([0.3125, 0.375 ])
    """
    points = require_mesh(mesh, "tensor_sequence").cover.points
    steps = whole_number(steps, "steps", 1)
    size = np.ptp(points, axis=0)
    in_unit_box = (points - points.min(axis=0)) / np.where(size > 0, size, 1)
    powers = np.where(np.arange(len(size)) == 0, 3, 2)
    moves = (in_unit_box**powers - in_unit_box) * size

    times = np.arange(1, steps + 1) / steps
    return (moved(mesh, points + np.sin(4 * np.pi * t) / 2 * moves) if t < 1 else mesh for t in times)


def random_sequence(mesh: Mesh, *, steps: int = 100, amplitude: float = 0.2, seed: int = 0) -> Iterator[Mesh]:
    """The mesh with its nodes shaken anew at each step. The last is `mesh` itself.

    A node on the boundary slides along it where it is parallel to the axes, and otherwise stays.

    Parameters
    ----------
    mesh : complexes.Mesh
        One that fills its space.
    steps : int
    amplitude : float
        Along each axis, a node leaves its place in `mesh` by up to this share of its shortest edge. It is below 0.5.
    seed : int

    Returns
    -------
    iterator of Mesh
        One for each step, with the cells of `mesh`.

    Raises
    ------
    complexes.Error
        If a step tangles the mesh.

    Examples
    --------
    >>> import complexes
    >>> [round(float(m.measures(2).sum()), 12) for m in random_sequence(complexes.grid((4, 4)), steps=3)]
    [1.0, 1.0, 1.0]
    """
    steps = whole_number(steps, "steps", 1)
    seed = whole_number(seed, "seed", 0)
    if not isinstance(amplitude, int | float | np.floating) or not 0 <= amplitude < 0.5:
        raise Error(f"amplitude must be a number from 0 up to 0.5, not {amplitude!r}")
    if require_mesh(mesh, "random_sequence").dim != mesh.space_dim:
        raise Error(f"random_sequence needs a mesh that fills its space, not {mesh!r}")

    shortest = np.full(mesh.counts[0], np.inf)
    np.minimum.at(shortest, edge_ends(mesh), mesh.measures(1)[:, None])
    reach = np.repeat(amplitude * np.nan_to_num(shortest, posinf=0)[:, None], mesh.dim, axis=1)
    if mesh.dim == 1:
        reach[mesh.boundary_cells(0)] = 0
    elif len(mesh.boundary_cells(0)):
        # A node keeps its coordinate along any axis in which the normal of one of its faces has a part.
        boundary = boundary_of(mesh)
        may_slide = np.abs(boundary.normals[boundary.vertices.owners]) < EPS**0.5
        np.multiply.at(reach, boundary.vertices.values, may_slide)

    rng = np.random.default_rng(seed)
    return (moved(mesh, mesh.points + rng.uniform(-reach, reach)) if n else mesh for n in range(steps - 1, -1, -1))


@dataclass(frozen=True, eq=False)
class History:
    """The result of `cycle`: what became of a field in a sequence of remaps.

    Attributes
    ----------
    cochain
        The field on the last mesh.
    energies : (steps + 1,)
        ``∫ |B|²`` at the start and after each step.
    blends : (steps,)
        The λ of each step, or its mean over the vertices. It is empty for constrained transport.

    Examples
    --------
    >>> import cochain, complexes
    >>> mesh = complexes.grid((2, 2))
    >>> cycle(cochain.flux(mesh, (3, 4)), [mesh, mesh]).energies.round(9)
    array([25., 25., 25.])
    """

    cochain: Cochain
    energies: FloatArray
    blends: FloatArray

    def __repr__(self) -> str:
        return f"History({len(self.energies) - 1} steps, energy {self.energies[0]:.6g} to {self.energies[-1]:.6g})"


def cycle(
    b: Cochain,
    meshes: Iterable[Mesh],
    *,
    method: Method | Literal["transport"] = "patch",
    energy: Energy = None,
    limiter: Limiter = "van_leer",
) -> History:
    """Remap a field to each of the meshes in turn.

    Parameters
    ----------
    b, energy
        As for `transfer`. Feedback is carried from step to step.
    meshes
        Such as those of `tensor_sequence` or `random_sequence`.
    method
        One of those of `transfer`, or ``"transport"`` for `constrained_transport`.
    limiter
        For constrained transport.

    Returns
    -------
    History
        With the field on the last mesh, and the energy after each step.

    Raises
    ------
    complexes.Error
        As `transfer` or `constrained_transport` does.

    Examples
    --------
    >>> import cochain, complexes
    >>> mesh = complexes.grid((4, 4))
    >>> cycle(cochain.flux(mesh, (3, 4)), random_sequence(mesh, steps=5))
    History(5 steps, energy 25 to 25)
    """
    one_of(method, (*METHODS, "transport"), "method")
    one_of(limiter, LIMITERS, "limiter")
    if method == "transport" and energy is not None:
        raise Error("constrained transport has no control of the energy; leave energy out, or choose another method")
    if not isinstance(meshes, Iterable):
        raise Error(f"meshes must be a sequence of meshes, not a {type(meshes).__name__}; for one, use transfer")

    old, _ = field_values(b, "a remap")
    energies = [energy_of(b)]
    blends = []
    step: Step | None = None
    for mesh in meshes:
        if method == "transport":
            b = constrained_transport(b, mesh, limiter=limiter)
            energies.append(energy_of(b))
        else:
            previous = step if energy == "feedback" else None
            step = Remapper(old, mesh, method=method).apply(b, energy=energy, previous=previous)
            b = step.cochain
            energies.append(step.energy_after)
            blends.append(np.mean(step.blend))
        old = mesh
    return History(b, frozen(np.array(energies)), frozen(np.array(blends)))
