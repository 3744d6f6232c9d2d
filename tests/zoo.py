"""The awkward meshes that every invariant is tested on, all made by code.

`mesh(name)` gives a small cached one. `PLANAR`, `SOLID`, `SURFACES`, `PERIODIC`, `HOLES` and `ALL` list the names,
and `BETTI` has their Betti numbers. The functions take a resolution, for convergence tests; `FAMILIES` holds those
that fill the unit box, with the tags of `complexes.grid`.
"""

import functools
import itertools

import numpy as np

import complexes
from complexes.geometry.voronoi import voronoi


def with_sides(mesh):
    """With the tags xmin, xmax, ... on the sides of the bounding box."""
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    return mesh.with_tags(
        {
            "xyz"[a] + end: lambda *x, a=a, at=at: abs(x[a] - at[a]) < 1e-10 * (high - low)[a]
            for a in range(mesh.space_dim)
            for end, at in (("min", low), ("max", high))
        }
    )


def from_corners(cells):
    """The mesh of polygons or polyhedra whose vertices are given as tuples of coordinates."""
    number = {}
    solid = isinstance(cells[0][0][0], tuple)

    def cycle(corners):
        return [number.setdefault(corner, len(number)) for corner in corners]

    listed = [[cycle(face) for face in cell] if solid else cycle(cell) for cell in cells]
    return (complexes.polyhedral if solid else complexes.polygonal)(listed, np.array(list(number), float))


def in_unit_box(mesh):
    low = mesh.points.min(axis=0)
    return with_sides(mesh.with_points((mesh.points - low) / (mesh.points.max(axis=0) - low)))


def part(mesh, keep):
    """The top cells whose centroids pass the test ``keep(x, y[, z])``."""
    dim, cells = mesh.dim, np.flatnonzero(keep(*mesh.centroids(mesh.dim).T))
    used = mesh.closure(dim, cells)[0]
    number = np.zeros(mesh.counts[0], int)
    number[used] = np.arange(len(used))
    if mesh.is_simplicial:
        return complexes.simplicial(number[mesh.simplices(dim)[cells]], mesh.points[used])
    if dim == 2:
        return complexes.polygonal([number[c] for c in mesh.vertices(2).take(cells)], mesh.points[used])
    sides, cycles = mesh.coboundary(2), mesh.vertices(2)
    faces = [[number[cycles[f]] for f in sides.indices[sides.indptr[c] : sides.indptr[c + 1]]] for c in cells]
    return complexes.polyhedral(faces, mesh.points[used])


def shaken(mesh, step, seed=0):
    """With each vertex moved at random by up to `step` along each axis, but not off a side of the unit box."""
    moves = np.random.default_rng(seed).uniform(-step, step, mesh.points.shape)
    if not mesh.is_periodic:
        moves[(mesh.points < 1e-12) | (mesh.points > 1 - 1e-12)] = 0
    return mesh.with_points(mesh.points + moves)


def triangles(n):
    return shaken(complexes.grid((n, n), simplices=True), 0.2 / n)


def quadrilaterals(n):
    return shaken(complexes.grid((n, n)), 0.25 / n)


def kershaw(n):
    """Kershaw's Z-shaped mesh of sheared quadrilaterals. Its kinks lie on grid lines if 4 divides n."""
    mesh = complexes.grid((n, n))
    x, y = mesh.points.T
    middle = np.interp(x, [0, 0.25, 0.5, 0.75, 1], [0.2, 0.2, 0.8, 0.2, 0.8])
    return mesh.with_points(np.column_stack([x, np.where(y < 0.5, 2 * y * middle, 1 - 2 * (1 - y) * (1 - middle))]))


def hexagonal(n):
    """Hexagons, cut off at the sides."""
    i, j = np.meshgrid(np.arange(n), np.arange(n), indexing="ij")
    return voronoi(np.column_stack([(i + 0.25 + 0.5 * (j % 2)).ravel(), (j + 0.5).ravel()]) / n)


def hanging(n):
    """Squares, of which those in the lower left quarter are cut in four."""
    half, cells = n // 2 * 2, []
    for i, j in itertools.product(range(0, 2 * n, 2), repeat=2):
        if i < half and j < half:
            cells += [[(a, b), (a + 1, b), (a + 1, b + 1), (a, b + 1)] for a in (i, i + 1) for b in (j, j + 1)]
        else:
            below, left = [(i + 1, j)] * (j == half and i < half), [(i, j + 1)] * (i == half and j < half)
            cells.append([(i, j), *below, (i + 2, j), (i + 2, j + 2), (i, j + 2), *left])
    return in_unit_box(from_corners(cells))


def non_convex(n):
    """Each square cut into a thin L, whose centroid lies outside it, and the square that is left."""
    ell = [(0, 0), (1, 0), (5, 0), (5, 1), (1, 1), (1, 5), (0, 5), (0, 1)]
    cells = []
    for i, j in itertools.product(range(0, 5 * n, 5), repeat=2):
        cells += [[(i + a, j + b) for a, b in shape] for shape in (ell, [(1, 1), (5, 1), (5, 5), (1, 5)])]
    return in_unit_box(from_corners(cells))


def voronoi_2d(n):
    return voronoi(n * n, lloyd=2)


def voronoi_3d(n):
    return voronoi(n**3, dim=3, lloyd=2)


def tetrahedra(n):
    return shaken(complexes.grid((n, n, n), simplices=True), 0.15 / n)


def warped_hexahedra(n):
    """No inner face is flat, however fine the mesh."""
    return shaken(complexes.grid((n, n, n)), 0.2 / n)


def extruded(base, layers):
    """Prisms over a planar mesh, up to height 1."""
    count, cells = base.counts[0], []
    for layer, cycle in itertools.product(range(layers), base.vertices(2)):
        low, high = cycle + layer * count, cycle + (layer + 1) * count
        cells.append([low, high, *np.column_stack([low, np.roll(low, -1), np.roll(high, -1), high])])
    heights = np.repeat(np.linspace(0, 1, layers + 1), count)
    return with_sides(complexes.polyhedral(cells, np.column_stack([np.tile(base.points, (layers + 1, 1)), heights])))


def non_convex_prisms(n):
    return extruded(non_convex(n), n)


def hanging_prisms(n):
    return extruded(hanging(n), n)


def l_shape(n, simplices=True):
    """(-1, 1)² less a quadrant, with n cells to a unit of length."""
    return part(complexes.grid((2 * n, 2 * n), bounds=(-1, 1), simplices=simplices), lambda x, y: (x < 0) | (y > 0))


def _wrapped(rows, columns, simplices, rows_wrap=False):
    """The cells of a grid of vertices whose last column, and perhaps last row, is joined to the first."""
    i, j = np.meshgrid(np.arange(rows - (not rows_wrap)), np.arange(columns), indexing="ij")
    cells = np.stack([(i + a) % rows * columns + (j + b) % columns for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))], -1)
    return cells[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3) if simplices else cells.reshape(-1, 4)


def annulus(n, simplices=True):
    """1 < r < 2, with the tags inner and outer."""
    r, t = np.meshgrid(np.linspace(1, 2, n + 1), np.arange(6 * n) * np.pi / (3 * n), indexing="ij")
    points = np.column_stack([(r * np.cos(t)).ravel(), (r * np.sin(t)).ravel()])
    mesh = (complexes.simplicial if simplices else complexes.polygonal)(_wrapped(n + 1, 6 * n, simplices), points)
    return mesh.with_tags({"inner": lambda x, y: np.hypot(x, y) < 1.5, "outer": lambda x, y: np.hypot(x, y) > 1.5})


def solid_torus(n):
    """The annulus times 0 < z < 1, in hexahedra."""
    mesh = extruded(annulus(n, simplices=False), n)
    return mesh.with_tags(dict.fromkeys(["xmin", "xmax", "ymin", "ymax"]))


def shell(n, simplices=True):
    """1 < r < 2 in 3D, n cells thick, with the tags inner and outer."""
    box = complexes.grid((4 * n,) * 3, bounds=(-2, 2), simplices=simplices)
    mesh = part(box, lambda *x: np.abs(x).max(axis=0) > 1)
    scale = np.abs(mesh.points).max(axis=1) / np.linalg.norm(mesh.points, axis=1)
    mesh = mesh.with_points(mesh.points * scale[:, None])
    outer = lambda *x: np.linalg.norm(x, axis=0) > 1.3  # noqa: E731
    return mesh.with_tags({"inner": lambda *x: ~outer(*x), "outer": outer})


def cavity(n):
    """A cube of 3n cells a side, less its middle."""
    return with_sides(part(complexes.grid((3 * n,) * 3), lambda *x: np.abs(np.array(x) - 0.5).max(axis=0) > 1 / 6))


def islands(n):
    """Two components, one of them with two holes."""
    keep = lambda x, y: (x // 1 != 5) & ~((y // 1 == 1) & np.isin(x // 1, (1, 3)))  # noqa: E731
    return with_sides(part(complexes.grid((7 * n, 3 * n), bounds=[(0, 7), (0, 3)]), keep))


def sphere(n):
    """The unit sphere, in 2 + 10 n² vertices spread along a spiral."""
    from scipy.spatial import ConvexHull

    i = np.arange(2 + 10 * n * n) + 0.5
    z, turn = 1 - 2 * i / len(i), np.pi * (1 + 5**0.5) * i
    points = np.column_stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z])
    cells = ConvexHull(points).simplices
    inward = np.linalg.det(points[cells]) < 0
    cells[inward] = cells[inward, ::-1]
    return complexes.simplicial(cells, points)


def torus(n, simplices=False):
    """A ring in space. Its quadrilaterals are warped."""
    s, t = np.meshgrid(np.arange(2 * n) * np.pi / n, np.arange(4 * n) * np.pi / (2 * n), indexing="ij")
    s = s + 0.3 * np.sin(t)
    points = np.stack([(2 + np.cos(s)) * np.cos(t), (2 + np.cos(s)) * np.sin(t), np.sin(s)], -1).reshape(-1, 3)
    return (complexes.simplicial if simplices else complexes.polygonal)(_wrapped(2 * n, 4 * n, simplices, True), points)


def moebius(n):
    t, w = np.meshgrid(np.arange(4 * n) * np.pi / (2 * n), [-0.4, 0, 0.4], indexing="ij")
    r = 1 + w * np.cos(t / 2)
    points = np.stack([r * np.cos(t), r * np.sin(t), w * np.sin(t / 2)], axis=-1).reshape(-1, 3)
    v = np.vstack([np.arange(12 * n).reshape(-1, 3), [2, 1, 0]])
    corners = [v[:-1, :-1], v[1:, :-1], v[1:, 1:], v[:-1, :-1], v[1:, 1:], v[:-1, 1:]]
    return complexes.simplicial(np.stack(corners, axis=-1).reshape(-1, 3), points)


def tilted(mesh):
    """A planar mesh, turned into a plane in space."""
    return mesh.with_points(mesh.points @ (np.array([[2, 1, 2], [-2, 2, 1]]) / 3))


FAMILIES = {
    f.__name__: f
    for f in (
        *(triangles, quadrilaterals, kershaw, hexagonal, hanging, non_convex, voronoi_2d),
        *(tetrahedra, voronoi_3d, warped_hexahedra, non_convex_prisms, hanging_prisms),
    )
}

_GROUPS = {
    "planar": {name: (functools.partial(FAMILIES[name], 4), (1, 0, 0)) for name in list(FAMILIES)[:7]},
    "solid": {
        name: (functools.partial(FAMILIES[name], 2 if "prisms" in name else 3), (1, 0, 0, 0))
        for name in list(FAMILIES)[7:]
    },
    "surfaces": {
        "sphere": (lambda: sphere(2), (1, 0, 1)),
        "torus": (lambda: torus(3), (1, 2, 1)),
        "moebius": (lambda: moebius(3), (1, 1, 0)),
        "tilted_hexagons": (lambda: tilted(hexagonal(3)), (1, 0, 0)),
    },
    "periodic": {
        "periodic_triangles": (lambda: shaken(complexes.grid((4, 3), simplices=True, periodic=True), 0.04), (1, 2, 1)),
        "periodic_channel": (lambda: complexes.grid((4, 3), periodic=(True, False)), (1, 1, 0)),
        "periodic_cubes": (lambda: complexes.grid((3, 3, 2), periodic=True), (1, 3, 3, 1)),
        "periodic_strip": (lambda: complexes.grid((3, 1), periodic=True), (1, 2, 1)),
    },
    "holes": {
        "annulus": (lambda: annulus(2), (1, 1, 0)),
        "islands": (lambda: islands(1), (2, 2, 0)),
        "solid_torus": (lambda: solid_torus(2), (1, 1, 0, 0)),
        "cavity": (lambda: cavity(1), (1, 0, 1, 0)),
    },
}
PLANAR, SOLID, SURFACES, PERIODIC, HOLES = (tuple(group) for group in _GROUPS.values())
_MESHES = {name: entry for group in _GROUPS.values() for name, entry in group.items()}
ALL = tuple(_MESHES)
BETTI = {name: betti for name, (_, betti) in _MESHES.items()}


@functools.cache
def mesh(name):
    return _MESHES[name][0]()
