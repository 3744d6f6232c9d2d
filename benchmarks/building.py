"""All cells and signed incidence matrices of a Delaunay mesh of random points, beside libigl."""

import functools
import math
import tempfile
from pathlib import Path

import numpy as np
from harness import Workload, main


def delaunay(dim, cells):
    """About this many cells. Another process triangulates, once, so that Qhull's memory is not counted."""
    path = Path(tempfile.gettempdir()) / f"cochain-benchmark-delaunay-{dim}-{cells}.npz"
    if not path.exists():
        import multiprocessing

        worker = multiprocessing.get_context("spawn").Process(target=_triangulate, args=(dim, cells, path))
        worker.start()
        worker.join()
    with np.load(path) as stored:
        return stored["cells"], stored["points"]


def _triangulate(dim, cells, path):
    from scipy.spatial import Delaunay

    points = np.random.default_rng(0).random((math.ceil(cells / {2: 2, 3: 6.7}[dim]), dim))
    np.savez(path.with_suffix(".part.npz"), cells=Delaunay(points).simplices, points=points)
    path.with_suffix(".part.npz").replace(path)


def ours(dim, size):
    import complexes

    cells, points = delaunay(dim, size)

    def run():
        mesh = complexes.simplicial(cells, points)
        return [mesh.boundary(k) for k in range(1, dim + 1)]

    return run


def libigl(dim, size):
    import igl
    import scipy.sparse as sp

    top = delaunay(dim, size)[0]

    def run():
        cells, matrices = np.sort(top, axis=1).astype(np.int64), []
        for k in range(dim, 0, -1):
            faces = np.concatenate([np.delete(cells, j, axis=1) for j in range(k + 1)])
            unique, _, rows = igl.unique_simplices(faces) if k > 1 else (None, None, faces)
            signs = np.repeat((-1) ** np.arange(k + 1), len(cells))
            matrices.append(sp.csr_array((signs, (rows.ravel(), np.tile(np.arange(len(cells)), k + 1)))))
            cells = unique
        return matrices

    return run


if __name__ == "__main__":
    main(
        [
            Workload(
                name, 10**6, 1000, {"complexes": functools.partial(ours, n), "libigl": functools.partial(libigl, n)}, 8
            )
            for name, n in (("triangles", 2), ("tetrahedra", 3))
        ]
    )
