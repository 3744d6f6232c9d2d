"""What a mesh from another program is checked by."""

import numpy as np

from complexes.geometry.curvature import curved_cells
from complexes.geometry.reference_cells import corner_weights


def tag_sizes(mesh):
    """The dimension and the number of cells of each tag."""
    return {name: (tag.dim, len(tag)) for name, tag in mesh.tags.items()}


def tag_measure(mesh, name):
    return mesh.measures(mesh.tags[name].dim)[mesh.tags[name].cells].sum()


def tag_centres(mesh, name):
    return mesh.centroids(mesh.tags[name].dim)[mesh.tags[name].cells]


def warped(points):
    """A quadratic map that bends every edge which is not along z."""
    x, y, z = np.transpose(points)
    return np.column_stack([x, y + x * x / 8, z + y * (x + y) / 16])


def unwarped(points):
    x, y, z = np.moveaxis(points, -1, 0)
    y = y - x * x / 8
    return np.stack([x, y, z - y * (x + y) / 16], axis=-1)


def assert_is_warped(mesh, tolerance=1e-12):
    """Every node of the mesh is where `warped` takes its place in a straight cell."""
    maps = curved_cells(mesh)
    assert sum(len(cells.corners) for cells in maps) == mesh.counts[-1]
    for cells in maps:
        nodes = unwarped(np.pad(cells.nodes, ((0, 0), (0, 0), (0, 3 - mesh.space_dim))))
        straight = corner_weights(cells.shape, cells.order) @ nodes[:, : cells.corners.shape[1]]
        assert np.abs(nodes - straight).max() < tolerance


def one_warped_element(gmsh, code):
    """Make Gmsh's model a single element of a type."""
    gmsh.clear()
    _, dim, _, size, reference, _ = gmsh.model.mesh.getElementProperties(code)
    reference = np.reshape(reference, (size, -1))
    points = warped(np.pad(reference, ((0, 0), (0, 3 - reference.shape[1]))))
    gmsh.model.addDiscreteEntity(dim, 1)
    gmsh.model.mesh.addNodes(dim, 1, np.arange(size) + 1, points.ravel())
    gmsh.model.mesh.addElementsByType(1, code, [1], np.arange(size) + 1)
