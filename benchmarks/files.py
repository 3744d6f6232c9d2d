"""Reading and writing a million tetrahedra or triangles, beside meshio.

meshio returns bare arrays, so a third contestant builds the mesh from them, as `read` does.
"""

from __future__ import annotations

import atexit
import shutil
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from harness import Workload, main

import complexes
from complexes import read, write

FOLDER = Path(tempfile.mkdtemp())
atexit.register(shutil.rmtree, FOLDER)
SURFACES = (".obj", ".ply", ".stl")


def mesh_of(suffix, size):
    """A grid of about `size` simplices, whose coordinates need all their digits."""
    shape = [round((size / 2) ** (1 / 2))] * 2 if suffix in SURFACES else [round((size / 6) ** (1 / 3))] * 3
    grid = complexes.grid(shape, simplices=True)
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, grid.points.shape) / shape[0]
    return grid.with_tags(dict.fromkeys(grid.tags)).with_points(grid.points + noise)


@cache
def file_of(suffix, size):
    """Made by another process, so that it does not count toward the peak memory."""
    path = FOLDER / f"{size}{suffix}"
    subprocess.run([sys.executable, __file__, "--make", str(path)], check=True)
    return path


def our_read(suffix, size):
    return partial(read, file_of(suffix, size))


def meshio_read(suffix, build, size):
    import meshio

    path = file_of(suffix, size)

    def run():
        mesh = meshio.read(path, "gmsh" if suffix == ".msh" else None)
        cells = mesh.cells[0].data
        return complexes.simplicial(cells, mesh.points[:, : cells.shape[1] - 1]) if build else mesh

    return run


def our_write(suffix, size):
    return partial(write, FOLDER / f"out{suffix}", mesh_of(suffix, size))


def meshio_write(suffix, size):
    import meshio

    mesh = mesh_of(suffix, size)
    options = {"file_format": "gmsh", "binary": False} if suffix == ".msh" else {}
    return partial(meshio.Mesh(mesh.points, [("tetra", mesh.simplices(3))]).write, FOLDER / f"out{suffix}", **options)


def reading(suffix):
    contestants = {
        "complexes.read": partial(our_read, suffix),
        "meshio, arrays only": partial(meshio_read, suffix, False),
        "meshio and simplicial": partial(meshio_read, suffix, True),
    }
    return Workload(f"read{suffix}", 1_000_000, 100, contestants, repeats=1)


def writing(suffix):
    contestants = {"complexes.write": partial(our_write, suffix), "meshio": partial(meshio_write, suffix)}
    return Workload(f"write{suffix}", 1_000_000, 100, contestants, repeats=1)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--make"]:
        target = Path(sys.argv[2])
        write(target, mesh_of(target.suffix, int(target.stem)))
    else:
        main([*map(reading, (".msh", ".vtu", ".obj", ".ply")), *map(writing, (".vtu", ".msh"))])
