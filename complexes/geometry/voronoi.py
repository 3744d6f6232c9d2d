"""Voronoi meshes of a box, in 2D and 3D.

A site whose cell would cross a side of the box is mirrored in that side, which makes the side a face of the
diagram. So every cell is convex and every face is flat, with no clipping.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from complexes.geometry.builders import polygonal, polyhedral
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    as_points,
    numbers,
    point_text,
    whole_number,
)
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.building.polyhedral import Polyhedra
from complexes.topology.grouping import class_roots
from complexes.topology.ragged import Ragged, offsets_of
from complexes.topology.tags import Tag

# Vertices closer than this, relative to the box, are one: more than dim + 1 sites lie on a sphere round them.
_SAME = 1e-11
# Sites closer than this to each other or to a side leave Qhull too few digits.
_APART = 1e-7


def _mirrored_sites(sites: FloatArray, half: FloatArray) -> tuple[FloatArray, IntArray]:
    """The sites, with the extra ones that make the box ``±half`` a union of cells; and what each stands for.

    A site stands for its own number, and a mirror image for ``-1 - side``, where ``side = 2 * axis + end``.
    """
    from scipy.spatial import Delaunay

    # These bound every cell, and are too far to own any of the box. Uneven distances keep them off one sphere.
    count, dim = sites.shape
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=dim)))
    far = 4 * corners * (1 + np.arange(2**dim)[:, None] / 17)

    # The vertices of the diagram are the circumcentres, which Qhull's planes on the paraboloid give.
    triangulation = Delaunay(np.concatenate([sites, far]))
    planes = triangulation.equations
    with np.errstate(divide="ignore", invalid="ignore"):
        circumcentres = -planes[:, :dim] / (2 * triangulation.paraboloid_scale * planes[:, dim, None])

    points = [sites, far]
    names = [np.arange(count), np.full(len(far), -1)]
    for side, (axis, outward) in enumerate(itertools.product(range(dim), (-1, 1))):
        is_within = outward * circumcentres[:, axis] < half[axis] - _APART
        crossing = np.unique(triangulation.simplices[~is_within])
        mirrored = sites[crossing[crossing < count]]
        mirrored[:, axis] = 2 * outward * half[axis] - mirrored[:, axis]
        points.append(mirrored)
        names.append(np.full(len(mirrored), -1 - side))
    return np.concatenate(points), np.concatenate(names)


def _faces(sites: FloatArray, half: FloatArray) -> tuple[FloatArray, IntArray, Ragged]:
    """The diagram in the box ``±half``: its vertices, the two sites at each face, and the vertices of each face.

    Each pair of sites is in rising order, so a side of the box, which is negative, comes first.
    """
    from scipy.spatial import Voronoi

    all_sites, names = _mirrored_sites(sites, half)
    diagram = Voronoi(all_sites)
    pairs = names[diagram.ridge_points]
    in_box = np.flatnonzero(pairs.max(axis=1) >= 0)
    pairs = np.sort(pairs[in_box], axis=1)
    faces = Ragged.of(diagram.ridge_vertices).take(in_box)

    # Once close vertices are merged, a face may have too few left to be one.
    points, vertices = _merged(diagram.vertices, faces)
    faces = _distinct(faces.owners, vertices, len(faces))
    proper = np.flatnonzero(faces.sizes >= sites.shape[1])
    return points, pairs[proper], faces.take(proper)


def _merged(points: FloatArray, rows: Ragged) -> tuple[FloatArray, IntArray]:
    """The distinct points that the rows use, and the rows' values in the new numbers."""
    from scipy.spatial import KDTree

    used, values = np.unique(rows.values, return_inverse=True)
    close = KDTree(points[used]).query_pairs(_SAME, output_type="ndarray")
    roots = class_roots(len(used), close[:, 0], close[:, 1])
    kept, renumbered = np.unique(roots, return_inverse=True)
    return points[used[kept]], renumbered[values]


def _distinct(owners: IntArray, values: IntArray, count: int) -> Ragged:
    """The distinct values of each of `count` owners."""
    base = int(values.max()) + 1
    owners, values = np.divmod(np.unique(owners.astype(np.int64) * base + values), base)
    return Ragged(offsets_of(np.bincount(owners, minlength=count)), values)


def _cycles(points: FloatArray, rows: Ragged, normals: FloatArray | None = None) -> Ragged:
    """The vertices of convex polygons, put in order round each."""
    owners = rows.owners
    corners = points[rows.values]
    middles = np.add.reduceat(corners, rows.offsets[:-1]) / rows.sizes[:, None]
    spokes = corners - middles[owners]
    if normals is not None:  # Seen along the axis nearest to the normal.
        other_axes = (np.abs(normals).argmax(axis=1)[owners, None] + [1, 2]) % 3
        spokes = np.take_along_axis(spokes, other_axes, axis=1)
    angles = np.arctan2(spokes[:, 1], spokes[:, 0])
    return Ragged(rows.offsets, rows.values[np.lexsort((angles, owners))])


def _side_tags(mesh: Mesh, is_on_side: BoolArray) -> dict[str, Tag]:
    """A tag for each side of the box, given a mask of the vertices on each."""
    k = mesh.dim - 1
    boundary = mesh.boundary_cells(k)
    corners = mesh.vertices(k).take(boundary)
    is_within = np.logical_and.reduceat(is_on_side[:, corners.values], corners.offsets[:-1], axis=1)
    if not is_within.any(axis=0).all():
        raise Error("two cells do not meet in a whole face")
    names = (axis + end for axis in "xyz"[: mesh.dim] for end in ("min", "max"))
    return {name: Tag(k, boundary[row]) for name, row in zip(names, is_within, strict=True)}


def _diagram(sites: FloatArray, box: FloatArray, validate: bool) -> Mesh:
    """The Voronoi mesh of checked sites in a ``(dim, 2)`` box."""
    # Qhull works in a box of unit size about the origin.
    count, dim = sites.shape
    middle = box.mean(axis=1)
    unit = np.ptp(box, axis=1).max() / 2
    sites = (sites - middle) / unit
    scaled_points, pairs, faces = _faces(sites, np.ptp(box, axis=1) / (2 * unit))

    # Vertices on a side get its coordinate exactly.
    points = middle + unit * scaled_points
    is_on_side = np.zeros((2 * dim, len(points)), bool)
    for side in range(2 * dim):
        axis, end = divmod(side, 2)
        is_on_side[side, faces.take(np.flatnonzero(pairs[:, 0] == -1 - side)).values] = True
        points[is_on_side[side], axis] = box[axis, end]

    # Each face belongs to the cells of its real sites.
    face_numbers, which = np.nonzero(pairs >= 0)
    owners = pairs[face_numbers, which]
    if dim == 2:
        ends = faces.take(face_numbers)
        corners = _distinct(owners[ends.owners], ends.values, count)
        mesh = polygonal(_cycles(scaled_points, corners), points, validate=validate)
    else:
        is_inner = pairs[:, 0] >= 0
        normals = np.empty((len(pairs), 3))
        normals[is_inner] = sites[pairs[is_inner, 1]] - sites[pairs[is_inner, 0]]
        normals[~is_inner] = np.eye(3)[(-1 - pairs[~is_inner, 0]) // 2]
        cycles = _cycles(scaled_points, faces, normals).take(face_numbers[np.argsort(owners, kind="stable")])
        mesh = polyhedral(Polyhedra(cycles, offsets_of(np.bincount(owners))), points, validate=validate)
    tagged: Mesh = mesh.with_tags(_side_tags(mesh, is_on_side))
    return tagged


def _box(bounds: ArrayLike | None, dim: int | None) -> FloatArray:
    """A user's bounds as a ``(dim, 2)`` array."""
    box = numbers((0, 1) if bounds is None else bounds, "bounds")
    if dim is None:
        dim = len(box) if box.ndim == 2 else 2
    if whole_number(dim, "dim") not in (2, 3):
        raise Error(f"a Voronoi mesh has dimension 2 or 3, not {dim}")
    if box.shape not in ((2,), (dim, 2)):
        raise Error(f"bounds must be (low, high) for each of the {dim} axes, not an array of shape {box.shape}")
    if not np.isfinite(box).all() or (np.diff(box) <= 0).any():
        raise Error(f"the bounds {box.tolist()} must be finite, with low below high")
    return np.broadcast_to(box, (dim, 2))


def _check_sites(sites: FloatArray, box: FloatArray) -> None:
    """Raise an error for sites that are outside the box, or too close to a side or to each other."""
    from scipy.spatial import KDTree

    gap = _APART * np.ptp(box, axis=1).max()
    if len(sites) == 0:
        raise Error("a Voronoi mesh needs at least one site")
    out = np.flatnonzero(((sites < box[:, 0] + gap) | (sites > box[:, 1] - gap)).any(axis=1))
    if len(out):
        raise Error(
            f"site {out[0]}, at {point_text(sites[out[0]])}, is not strictly inside the box {box.tolist()}; "
            "give wider bounds"
        )
    distances, nearest = KDTree(sites).query(sites, k=2)
    twins = np.flatnonzero(distances[:, 1] < gap)
    if len(twins):
        first, second = sorted(nearest[twins[0]])
        raise Error(f"sites {first} and {second} coincide, at {point_text(sites[first])}; remove one of them")


def voronoi(
    sites: ArrayLike, *, dim: int | None = None, bounds: ArrayLike | None = None, lloyd: int = 0, seed: int = 0
) -> Mesh:
    """The Voronoi mesh of a box: cell ``i`` holds the points that are nearest to site ``i``.

    Parameters
    ----------
    sites
        ``(n, dim)`` points strictly inside the box, or how many to draw at random.
    dim
        2 or 3. By default it is that of the sites or the bounds, or else 2.
    bounds
        ``(low, high)`` for each axis, or one pair for all. The default is the unit box.
    lloyd
        How many times to move each site to the centroid of its cell, which makes the cells rounder.
    seed
        Of the random sites.

    Returns
    -------
    Mesh
        With the tags ``xmin``, ``xmax``, ``ymin``, ..., and the sites in ``cell_data["sites"]``.

    Raises
    ------
    Error
        If a site is not strictly inside the box, if two coincide, or if round-off hides the diagram.

    Examples
    --------
    >>> voronoi([[0.25, 0.5], [0.5, 0.5]]).measures(2)
    array([0.375, 0.625])
    >>> voronoi(20, dim=3, lloyd=2).counts[3]
    20
    """
    from scipy.spatial import QhullError

    whole_number(lloyd, "lloyd", 0)
    is_random = np.isscalar(sites)
    points = np.empty(0) if is_random else as_points(sites, dim, "sites")
    box = _box(bounds, dim if is_random else points.shape[1])
    count = whole_number(sites, "the number of sites", 1) if is_random else len(points)
    check_memory(count * (3e3 if len(box) == 2 else 2e4), f"a Voronoi mesh of {count} cells", "use fewer sites")

    if is_random:
        fractions = np.random.default_rng(whole_number(seed, "seed", 0)).uniform(1e-5, 1 - 1e-5, (count, len(box)))
        points = box[:, 0] + fractions * np.ptp(box, axis=1)
    else:
        _check_sites(points, box)

    try:
        for _ in range(lloyd):
            points = _diagram(points, box, validate=False).centroids(len(box))
        mesh = _diagram(points, box, validate=True)
    except (Error, QhullError) as reason:
        raise Error(
            "round-off hides the Voronoi diagram of these sites: some lie very nearly, but not exactly, on one "
            f"circle or sphere. Round them, or move them a little ({str(reason).splitlines()[0]})"
        ) from None
    return mesh.with_data(cell_data={"sites": points})
