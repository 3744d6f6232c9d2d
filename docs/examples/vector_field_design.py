"""The smoothest field of directions on a surface that has chosen singularities.

A vector that is carried round a vertex comes back turned by the curvature there. Add a small turn at each edge, so
that it comes back turned by 2π times the chosen index instead. The turns are a 1-cochain with a given sum round each
vertex, and the least such cochain is exact. See Crane, Desbrun and Schröder, "Trivial connections on discrete
surfaces". On a sphere, index 1 at both poles gives the directions of the meridians, but for one constant angle.
"""

import networkx as nx
import numpy as np

import cochain
import complexes


def directions(mesh, indices):
    """A unit vector in each cell of a surface like a sphere. `indices` is a dict by vertex, and adds up to 2."""
    wanted = 2 * np.pi * cochain.Cochain(mesh, 0, indices).values - cochain.angle_defects(mesh)
    sources = cochain.star(cochain.Cochain(complexes.dual_complex(mesh), 2, wanted))
    turns = cochain.star(cochain.d(cochain.hodge_laplace(sources).u)).values

    # The corrected connection has no curvature but whole turns, so every path gives the same direction.
    connection = cochain.connection(mesh)
    graph = mesh.dual_graph()
    angles = np.zeros(mesh.counts[2])
    for cell, neighbour in nx.bfs_edges(graph, 0):
        edge = next(iter(graph[cell][neighbour]))
        to_the_right = 1 if connection.cells[edge, 0] == cell else -1
        angles[neighbour] = angles[cell] + to_the_right * (connection.angles[edge] + turns[edge])
    return np.cos(angles)[:, None] * connection.frames[:, 0] + np.sin(angles)[:, None] * connection.frames[:, 1]


def measured_indices(mesh, vectors):
    """How often the vectors turn round each vertex."""
    connection = cochain.connection(mesh)
    left, right = (np.einsum("mij,mj->mi", connection.frames, vectors) @ [1, 1j])[connection.cells.T]
    turns = np.angle(right / left * np.exp(-1j * connection.angles))
    return (mesh.boundary(1) @ turns + cochain.angle_defects(mesh)) / (2 * np.pi)


def main():
    mesh = complexes.catalogue.sphere(refinements=4)
    x, y, z = mesh.points.T

    vectors = directions(mesh, {z.argmax(): 1, z.argmin(): 1})
    east = np.cross([0, 0, 1], mesh.centroids(2))
    bearings = np.sum(vectors * east, axis=1) + 1j * np.sum(vectors * np.cross(mesh.centroids(2), east), axis=1)
    error = np.abs(np.angle(bearings / bearings.mean())).mean()
    print(f"two poles: mean error of the direction {error:.4f} radians")
    assert error < 0.02

    chosen = {z.argmax(): 1, x.argmax(): 1, y.argmin(): 1, (x - y + z).argmax(): -1}
    vectors = directions(mesh, chosen)
    assert np.allclose(measured_indices(mesh, vectors), cochain.Cochain(mesh, 0, chosen))
    ax = cochain.plot.streamlines(cochain.flat(mesh, 1, vectors), limits=(0, 3))
    ax.set_axis_off()
    ax.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), zlim=(-1.1, 1.1))
    ax.set_box_aspect((1, 1, 1), zoom=1.6)
    ax.figure.savefig("vector_field_design.png", dpi=70)


if __name__ == "__main__":
    main()
