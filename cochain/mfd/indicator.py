"""The error indicator: the jumps of a linear function that is fitted in each cell by least squares.

See Váchal, Berndt, Lipnikov and Shashkov, "A node reconnection algorithm for mimetic finite difference
discretizations of elliptic equations on triangular meshes", section 3.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cochain.metric.algebra import inverses, tangent_frames
from cochain.metric.cells import groups
from cochain.mfd.conditions import DirichletSamples
from cochain.mfd.facets import centres
from complexes import Mesh
from complexes.geometry.pieces import batches, pieces
from complexes.support.arrays import FloatArray, IntArray
from complexes.topology.graphs import dual_edges


def linear_fits(
    mesh: Mesh, cell_values: FloatArray, face_values: FloatArray, cells: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The value at the centroid and the gradient of the fit, with a row for every cell, of which `cells` are filled."""
    cover = mesh.cover
    k = mesh.dim - 1
    frames = tangent_frames(mesh.cover)
    on_faces = face_values[mesh.copies(k).cells] if mesh.is_periodic else face_values
    levels = np.zeros(len(cell_values))
    slopes = np.zeros((len(cell_values), mesh.space_dim))

    for members, faces in groups(cover, k, cells):
        arms = centres(cover, k, faces.ravel()).reshape(*faces.shape, -1) - centres(cover, k + 1, members)[:, None]
        if frames is not None:
            arms = arms @ frames[members].swapaxes(1, 2)
        rises = on_faces[faces] - cell_values[members, None]

        # The normal equations, about the mean of the samples: those on the faces, and the cell's own at the origin.
        count = faces.shape[1] + 1
        arm = np.einsum("mfi->mi", arms) / count
        rise = np.einsum("mf->m", rises) / count
        inverse = inverses(arms.swapaxes(1, 2) @ arms - count * arm[:, :, None] * arm[:, None])
        products = np.einsum("mfi,mf->mi", arms, rises) - count * arm * rise[:, None]
        slope = np.einsum("mij,mj->mi", inverse, products)

        # One correction wins back the digits that the normal equations lose in a thin cell.
        rest = rises - np.einsum("mfi,mi->mf", arms, slope)
        products = np.einsum("mfi,mf->mi", arms, rest) - arm * np.einsum("mf->m", rest)[:, None]
        slope += np.einsum("mij,mj->mi", inverse, products)

        levels[members] = cell_values[members] + rise - np.einsum("mi,mi->m", arm, slope)
        slopes[members] = slope if frames is None else np.einsum("mi,mij->mj", slope, frames[members])
    return levels, slopes


def on_boundary(
    mesh: Mesh, cell_values: FloatArray, face_values: FloatArray, dirichlet: Sequence[DirichletSamples]
) -> FloatArray:
    """η² on the Dirichlet faces, and zero on all others."""
    n = mesh.dim
    squares = np.zeros(len(face_values))
    for samples in dirichlet:
        cells = dual_edges(mesh)[samples.faces, 0]
        distinct, which = np.unique(cells, return_inverse=True)
        levels, slopes = linear_fits(mesh, cell_values, face_values, distinct)
        arms = samples.points - centres(mesh.cover, n, cells)[:, None]
        fitted = levels[cells, None] + np.einsum("mqi,mi->mq", arms, slopes[cells])

        beside = pieces(mesh, n, distinct)
        sizes = beside.summed(beside.measures()) ** (1 / n)
        integrals = np.einsum("mq,mq->m", samples.weights, (fitted - samples.values) ** 2)
        np.add.at(squares, samples.faces, integrals / sizes[which])
    return squares


def _edge_vectors(mesh: Mesh, faces: IntArray) -> FloatArray:
    """``(m, space_dim)``: for edges of the cover, head minus tail in the direction that the mesh gives them."""
    tails, heads = mesh.cover.edges[faces].T
    turns = mesh.copies(1).signs[faces, None] if mesh.is_periodic else 1
    return np.asarray((mesh.cover.points[heads] - mesh.cover.points[tails]) * turns)


def squared_indicator(
    mesh: Mesh, cell_values: FloatArray, face_values: FloatArray, dirichlet: Sequence[DirichletSamples]
) -> FloatArray:
    """η² on every face. In 3D the two sides of a periodic seam are taken to differ by a translation."""
    cover = mesh.cover
    k = mesh.dim - 1
    levels, slopes = linear_fits(mesh, cell_values, face_values, np.arange(len(cell_values)))
    squares = on_boundary(mesh, cell_values, face_values, dirichlet)
    top = cover.boundary(mesh.dim)

    # Each entry of the cover's top matrix is one side of a face. An inner face has two, perhaps on different copies.
    copies = np.repeat(np.arange(top.shape[0]), np.diff(top.indptr))
    faces = mesh.copies(k).cells[copies]
    order = np.argsort(faces, kind="stable")
    pairs = np.flatnonzero(faces[order[1:]] == faces[order[:-1]])

    for span, batch in batches(mesh, k, faces[order[pairs]]):
        sides = order[pairs[span, None] + np.arange(2)]
        cells = top.indices[sides]
        own = copies[sides]
        arms = cover.centroids(k)[own] - cover.centroids(k + 1)[cells]
        middles = levels[cells] + np.einsum("msi,msi->ms", arms, slopes[cells])
        step = middles[:, 0] - middles[:, 1]

        # The jump at each corner of the face's simplices.
        if k == 1:
            rises = [np.einsum("mi,mi->m", _edge_vectors(mesh, own[:, s]), slopes[cells[:, s]]) for s in (0, 1)]
            jumps = step[:, None] + (rises[0] - rises[1])[:, None] * [-0.5, 0.5]
        else:
            offsets = batch.corners - batch.spread(mesh.centroids(k)[batch.cells])[:, None]
            tilts = batch.spread(slopes[cells[:, 0]] - slopes[cells[:, 1]])
            jumps = batch.spread(step)[:, None] + np.einsum("pvi,pi->pv", offsets, tilts)

        # The mean of the square of a linear function on a simplex.
        means = (np.einsum("pv,pv->p", jumps, jumps) + np.einsum("pv->p", jumps) ** 2) / ((k + 1) * (k + 2))
        sizes = cover.measures(k + 1)[cells].sum(axis=1) ** (1 / mesh.dim)
        squares[batch.cells] = batch.summed(means * batch.measures()) / sizes
    return np.asarray(np.maximum(squares, 0))
