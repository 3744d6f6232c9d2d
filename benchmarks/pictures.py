"""Each kind of picture at 100,000 cells, from a new mesh to the bytes of a PNG."""

import functools
import io

import numpy as np
from harness import Workload, main
from matplotlib.figure import Figure

import cochain
import complexes
from cochain import plot


def triangles(size):
    return complexes.grid((round((size / 2) ** 0.5),) * 2, simplices=True)


def tetrahedra(size):
    return complexes.grid((round((size / 6) ** (1 / 3)),) * 3, simplices=True)


def torus(size):
    return complexes.catalogue.torus((round(size**0.5),) * 2, radii=(2, 1))


def swirl(mesh):
    return cochain.flux(mesh, lambda x, y, *z: (np.sin(5 * y), np.cos(4 * x), *z))


PICTURES = {
    "complex": (plot.complex, triangles),
    "dual": (plot.dual, triangles),
    "tree": (plot.tree, triangles),
    "edge values": (plot.cochain, lambda size: swirl(triangles(size))),
    "vector field": (plot.field, lambda size: swirl(triangles(size))),
    "streamlines": (plot.streamlines, lambda size: swirl(triangles(size))),
    "section": (plot.field, lambda size: swirl(tetrahedra(size))),
    "surface": (plot.field, lambda size: cochain.integrate(torus(size), 0, lambda x, y, z: x * z)),
    "generators": (plot.generators, torus),
}


def picture(size, draw, build):
    subject = build(size)
    return lambda: draw(subject, ax=Figure().add_subplot()).figure.savefig(io.BytesIO(), format="png")


if __name__ == "__main__":
    contestants = {name: functools.partial(picture, draw=draw, build=build) for name, (draw, build) in PICTURES.items()}
    main([Workload(name, 10**5, 200, {"cochain": contestant}, 1, dim=0) for name, contestant in contestants.items()])
