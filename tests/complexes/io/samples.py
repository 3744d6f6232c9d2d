"""Small meshes and files for the tests of reading and writing."""

import itertools

import numpy as np

import complexes
from complexes import write

HOUSE_POINTS = [[0, 0], [2, 0], [2, 1], [0, 1], [1, 2], [3, 0], [3, 1.5], [2.5, 2], [4, 0.5]]


def house():
    """A quadrilateral, a triangle, a pentagon and a triangle again."""
    mesh = complexes.polygonal([[0, 1, 2, 3], [3, 2, 4], [1, 5, 6, 7, 2], [5, 8, 6]], HOUSE_POINTS)
    return mesh.with_tags({"étage 1": (2, [1, 2]), "ground": lambda x, y: y == 0, "peak": (0, [4])})


def plate(simplices=False):
    """Overlapping, partial and empty tags, on points that need all their digits."""
    mesh = complexes.grid((3, 2), bounds=[(0, 1), (-1e-3, 0.7)], simplices=simplices)
    return mesh.with_tags({"béton armé": (2, [0, 1, 4]), "wet": (2, [1, 2]), "pin": (0, [0, 5]), "none": (1, [])})


def mixed_plane():
    mesh = complexes.polygonal([[0, 1, 2, 3], [3, 2, 4], [1, 5, 6, 2], [5, 8, 6], [2, 6, 7]], HOUSE_POINTS)
    return mesh.with_tags({"roof": (2, [1, 4]), "ground": lambda x, y: y == 0})


def solids(general=False):
    """A tetrahedron, a cube, a pyramid and a wedge; with `general`, also two polyhedra of different sizes."""
    points = [*itertools.product((0, 1), repeat=3), (0.5, 0.5, 1.6), (2, 0, 0), (2, 1, 0), (0.5, -0.5, 1.5)]
    cube = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
    cells = [
        list(itertools.combinations([1, 5, 8, 11], 3)),
        cube,
        [[1, 3, 7, 5], [1, 3, 8], [3, 7, 8], [7, 5, 8], [5, 1, 8]],
        [[4, 5, 7, 6], [4, 5, 9], [6, 7, 10], [4, 6, 10, 9], [5, 7, 10, 9]],
    ]
    if general:
        points += [(-1, 0.5, 0.5), (0.5, 0.5, -1), (0.5, 2, 0.5), (-1, 0.5, 1.5)]
        cells.insert(0, [[0, 1, 3, 2], [0, 1, 12], [2, 3, 12], [0, 2, 12], [1, 3, 15], [1, 12, 15], [3, 12, 15]])
        cells.append([[2, 3, 7, 6], [2, 3, 14], [3, 7, 14], [7, 6, 14], [6, 2, 14]])
        points += [(0.5, -0.6, -0.7), (0.5, -0.7, -0.2)]
        caps = [[0, 4, 16], [0, 16, 13], [4, 13, 16]]
        caps[:1] = [[0, 4, 17], [4, 16, 17], [16, 0, 17]]
        cells.insert(3, [[0, 2, 6, 4], [0, 2, 13], [2, 6, 13], [6, 4, 13], *caps])
    mesh = complexes.polyhedral(cells, points)
    return mesh.with_tags({"core": (3, [1, 3]), "floor": lambda x, y, z: z == 0, "rim": (1, [0, 3])})


def shell(simplices=False):
    """A surface in space."""
    mesh = plate(simplices)
    x, y = mesh.points.T
    return mesh.with_points(np.column_stack([x, y, x * x / 3]))


def with_data(mesh):
    """Data that tell to which point or cell they belong."""
    centres = mesh.centroids(mesh.dim)
    return mesh.with_data(
        point_data={"height": mesh.points[:, -1] / 3},
        cell_data={"number": np.arange(len(centres)), "centre": centres + 1},
    )


def bend(points):
    return points + 0.05 * np.sin(3 * points[:, ::-1] + 1)


def curved(mesh, complete):
    """With a midnode on each edge and, if `complete`, on each quadrilateral and in each hexahedron."""
    midnodes = {}
    for k in range(1, mesh.dim + 1 if complete else 2):
        rows = mesh.vertices(k)
        cells = np.flatnonzero(rows.sizes == 2**k)
        if len(cells):
            midnodes[k] = cells, bend(np.array([mesh.points[rows[cell]].mean(axis=0) for cell in cells]))
    return mesh.with_data(midnodes=midnodes)


def cell_sets(mesh, k, cells=None):
    rows = mesh.vertices(k)
    return [frozenset(row) for row in (rows if cells is None else rows.take(cells)).tolist()]


def assert_same(found, expected, *, tags=True, data=True):
    """The same points and top cells in the same order and orientation; lower cells may be renumbered."""
    assert found.counts == expected.counts
    assert np.array_equal(found.points, expected.points)
    assert cell_sets(found, found.dim) == cell_sets(expected, found.dim)
    turned = np.einsum("ij,ij->i", found.multivectors(found.dim), expected.multivectors(found.dim))
    assert (turned > 0).all()
    if tags:
        assert set(found.tags) == set(expected.tags)
        for name, tag in expected.tags.items():
            assert found.tags[name].dim == tag.dim
            assert set(cell_sets(found, tag.dim, found.tags[name].cells)) == set(
                cell_sets(expected, tag.dim, tag.cells)
            )
    if data:
        for ours, theirs in ((found.point_data, expected.point_data), (found.cell_data, expected.cell_data)):
            assert set(ours) == set(theirs)
            for name in theirs:
                assert np.array_equal(ours[name], theirs[name], equal_nan=True), name


# Two triangles on sparse node numbers. One triangle and one line are in two groups each, and node 50 is unused.
GMSH2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
4
1 1 "côté bas"
1 2 "wall"
2 3 "all"
2 4 "upper"
$EndPhysicalNames
$Nodes
5
10 0 0 5
50 9 9 9
20 1.5 0 5
3000000 1.5 1 5
40 0 1 5
$EndNodes
$Elements
7
1 1 2 1 1 10 20
2 1 2 2 1 10 20
3 1 2 2 2 20 3000000
4 2 2 3 1 10 20 3000000
5 2 2 3 2 10 40 3000000
6 2 2 4 2 10 40 3000000
7 15 2 0 1 50
$EndElements
$Periodic
1
1 2 4
Affine 1 0 0 1.5 0 1 0 0 0 0 1 0 0 0 0 1
2
20 10
3000000 40
$EndPeriodic
$ElementData
1
"k"
1
0.0
3
0
1
2
6 7.5
4 2.5
$EndElementData
"""

OBJ = """# a comment
mtllib none.mtl
o pièce une
v 0 0 0
v 1 0 0 0.5 0.5 0.5
v 1 1 0.25
v 0 1 0
vt 0 0
vn 0 0 1
g left both
f 1/1/1 2/1/1 \\
  3/1/1
v 2 0.5 0
g both
usemtl steel
s off
f -4//1 -1//1 -3//1
f 1 3 4 # another
g seam
l 1 2 5
"""

FACETS = "# a tetrahedron and a flag\nfacets:=[ [ 1, 2, 3, 7 ], [ 7, 8, 9 ],\n  [ 9, 12 ] ];\n"
WKT = "TIN (((0 0 0, 1 0 0, 1 1 1e-1, 0 0 0)),\n((0 0 0, 1 1 0.1, 0 1 0, 0 0 0)))"


def seed_files(folder):
    """A small file for each parser, in text and in binary. The keys say which."""
    files = {}
    for name, text in {"text-2.msh": GMSH2, "text-hand.obj": OBJ, "text.txt": FACETS, "text.wkt": WKT}.items():
        files[name] = folder / name
        files[name].write_text(text, encoding="utf-8")
    ring = complexes.grid((3, 2), periodic=[True, False])
    for suffix, mesh in [
        ("-4.msh", with_data(mixed_plane())),
        ("-solid.msh", curved(solids(), True)),
        ("-ring.msh", ring),
        (".vtu", with_data(house())),
        ("-solid.vtu", solids(True)),
        (".vtk", with_data(house())),
        ("-solid.vtk", solids(True)),
        (".ply", with_data(house())),
        (".stl", shell(True)),
        (".off", house()),
        (".su2", solids()),
        (".typ2", house()),
        ("-solid.ele", solids(True)),
        ("-plane.ele", plate(True)),
    ]:
        for binary in (False,) if suffix.endswith((".off", ".su2", ".typ2", ".ele")) else (False, True):
            name = ("binary" if binary else "text") + suffix
            files[name] = folder / name
            write(files[name], mesh, binary=binary)
    return files
