"""Voronoi meshes of a box, in 2D and 3D.

A site whose cell would cross a side of the box is mirrored in that side, which makes the side a face of the
diagram. So every cell is convex and every face is flat, with no clipping.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from complexes.geometry.builders import polygonal, polyhedral
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import Array, as_points, numbers, point_text, whole_number
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.building.polyhedral import Polyhedra
from complexes.topology.grouping import signed_classes
from complexes.topology.ragged import Ragged, offsets_of
from complexes.topology.tags import Tag

# Vertices closer than this, relative to the box, are one: more than dim + 1 sites lie on a sphere round them.
_SAME = 1e-11
# Sites closer than this to each other or to a side leave Qhull too few digits.
_APART = 1e-7


def _ridges(sites: Array, half: Array) -> tuple[Array, Array, Ragged]:
    """The diagram in the box ``±half``: its vertices, the two sites at each face, and the vertices of each face.

    A side of the box appears as the site ``-1 - (2 * axis + end)``.
    """
    from scipy.spatial import Delaunay, Voronoi

    count, dim = sites.shape
    # These bound every cell, and are too far to own any of the box.
    far = 4 * np.array(list(itertools.product((-1.0, 1.0), repeat=dim))) * (1 + np.arange(2**dim)[:, None] / 17)
    triangulation = Delaunay(np.concatenate([sites, far]))
    planes = triangulation.equations
    with np.errstate(divide="ignore", invalid="ignore"):
        centres = -planes[:, :dim] / (2 * triangulation.paraboloid_scale * planes[:, dim, None])
    images, names = [sites, far], [np.arange(count), np.full(len(far), -1)]
    for axis, end in itertools.product(range(dim), (0, 1)):
        wall = (2 * end - 1) * half[axis]
        crossing = np.unique(triangulation.simplices[~((2 * end - 1) * centres[:, axis] < half[axis] - _APART)])
        mirrored = sites[crossing[crossing < count]]
        mirrored[:, axis] = 2 * wall - mirrored[:, axis]
        images.append(mirrored)
        names.append(np.full(len(mirrored), -1 - (2 * axis + end)))
    diagram = Voronoi(np.concatenate(images))
    pairs = np.concatenate(names)[diagram.ridge_points]
    kept = np.flatnonzero(pairs.max(axis=1) >= 0)
    return diagram.vertices, np.sort(pairs[kept], axis=1), Ragged.of(diagram.ridge_vertices).take(kept)


def _merged(points: Array, rows: Ragged) -> tuple[Array, Array]:
    """The distinct points that the rows use, and the rows' values in the new numbers."""
    from scipy.spatial import KDTree

    used, values = np.unique(rows.values, return_inverse=True)
    close = KDTree(points[used]).query_pairs(_SAME, output_type="ndarray")
    roots = signed_classes(len(used), close[:, 0], close[:, 1], np.ones(len(close), np.int64))[0]
    kept, renumbered = np.unique(roots, return_inverse=True)
    return points[used[kept]], renumbered[values]


def _distinct(owners: Array, values: Array, count: int) -> Ragged:
    """The distinct values of each of `count` owners."""
    base = int(values.max()) + 1
    owners, values = np.divmod(np.unique(owners.astype(np.int64) * base + values), base)
    return Ragged(offsets_of(np.bincount(owners, minlength=count)), values)


def _cycles(points: Array, rows: Ragged, normals: Array | None = None) -> Ragged:
    """The vertices of convex polygons, put in order round each."""
    owners, corners = rows.owners, points[rows.values]
    spokes = corners - (np.add.reduceat(corners, rows.offsets[:-1]) / rows.sizes[:, None])[owners]
    if normals is not None:  # Seen along the axis nearest to the normal.
        spokes = np.take_along_axis(spokes, (np.abs(normals).argmax(axis=1)[owners, None] + [1, 2]) % 3, axis=1)
    return Ragged(rows.offsets, rows.values[np.lexsort((np.arctan2(spokes[:, 1], spokes[:, 0]), owners))])


def _diagram(sites: Array, box: Array, validate: bool) -> Mesh:
    (count, dim), middle, unit = sites.shape, box.mean(axis=1), np.ptp(box, axis=1).max() / 2
    sites = (sites - middle) / unit
    points, pairs, ridges = _ridges(sites, np.ptp(box, axis=1) / (2 * unit))
    points, values = _merged(points, ridges)
    ridges = _distinct(ridges.owners, values, len(ridges))
    proper = np.flatnonzero(ridges.sizes >= dim)
    ridges, pairs = ridges.take(proper), pairs[proper]
    placed = middle + unit * points
    on_side = np.zeros((2 * dim, len(points)), bool)
    for side in range(2 * dim):
        on_side[side, ridges.take(np.flatnonzero(pairs[:, 0] == -1 - side)).values] = True
        placed[on_side[side], side // 2] = box[side // 2, side % 2]
    faces, which = np.nonzero(pairs >= 0)
    owners = pairs[faces, which]
    if dim == 2:
        ends = ridges.take(faces)
        mesh = polygonal(_cycles(points, _distinct(owners[ends.owners], ends.values, count)), placed, validate=validate)
    else:
        normals = np.where(pairs[:, :1] < 0, np.eye(3)[(-1 - pairs[:, 0]) // 2 % 3], 0.0)
        inner = pairs[:, 0] >= 0
        normals[inner] = sites[pairs[inner, 1]] - sites[pairs[inner, 0]]
        cycles = _cycles(points, ridges, normals).take(faces[np.argsort(owners, kind="stable")])
        mesh = polyhedral(Polyhedra(cycles, offsets_of(np.bincount(owners))), placed, validate=validate)
    boundary = mesh.boundary_cells(dim - 1)
    corners = mesh.vertices(dim - 1).take(boundary)
    within = np.logical_and.reduceat(on_side[:, corners.values], corners.offsets[:-1], axis=1)
    if not within.any(axis=0).all():
        raise Error("two cells do not meet in a whole face")
    names = (axis + end for axis in "xyz"[:dim] for end in ("min", "max"))
    tags = {name: Tag(dim - 1, boundary[row]) for name, row in zip(names, within, strict=True)}
    tagged: Mesh = mesh.with_tags(tags)
    return tagged


def _box(bounds: Any, dim: int | None) -> Array:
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


def _check_sites(sites: Array, box: Array) -> None:
    from scipy.spatial import KDTree

    gap = _APART * np.ptp(box, axis=1).max()
    if len(sites) == 0:
        raise Error("a Voronoi mesh needs at least one site")
    if len(out := np.flatnonzero(((sites < box[:, 0] + gap) | (sites > box[:, 1] - gap)).any(axis=1))):
        raise Error(
            f"site {out[0]}, at {point_text(sites[out[0]])}, is not strictly inside the box {box.tolist()}; "
            "give wider bounds"
        )
    distances, nearest = KDTree(sites).query(sites, k=2)
    if len(twins := np.flatnonzero(distances[:, 1] < gap)):
        first, second = sorted(nearest[twins[0]])
        raise Error(f"sites {first} and {second} coincide, at {point_text(sites[first])}; remove one of them")


def voronoi(sites: Any, *, dim: int | None = None, bounds: Any = None, lloyd: int = 0, seed: int = 0) -> Mesh:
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

    Examples
    --------
    >>> voronoi([[0.25, 0.5], [0.5, 0.5]]).measures(2)
    array([0.375, 0.625])
    >>> voronoi(20, dim=3, lloyd=2).counts[3]
    20
    """
    from scipy.spatial import QhullError

    whole_number(lloyd, "lloyd", 0)
    drawn = np.isscalar(sites)
    points = np.empty(0) if drawn else as_points(sites, dim, "sites")
    box = _box(bounds, dim if drawn else points.shape[1])
    count = whole_number(sites, "the number of sites", 1) if drawn else len(points)
    check_memory(count * (3e3 if len(box) == 2 else 2e4), f"a Voronoi mesh of {count} cells", "use fewer sites")
    if drawn:
        shares = np.random.default_rng(whole_number(seed, "seed", 0)).uniform(1e-5, 1 - 1e-5, (count, len(box)))
        points = box[:, 0] + shares * np.ptp(box, axis=1)
    else:
        _check_sites(points, box)
    try:
        for _ in range(lloyd):
            points = _diagram(points, box, False).centroids(len(box))
        mesh = _diagram(points, box, True)
    except (Error, QhullError) as reason:
        raise Error(
            "round-off hides the Voronoi diagram of these sites: some lie very nearly, but not exactly, on one "
            f"circle or sphere. Round them, or move them a little ({str(reason).splitlines()[0]})"
        ) from None
    return mesh.with_data(cell_data={"sites": points})
