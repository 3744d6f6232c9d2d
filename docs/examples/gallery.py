"""Draw every kind of picture into the current folder, as the files gallery_NAME.png that the manual shows."""

import numpy as np
import sympy
from matplotlib.figure import Figure
from PIL import Image

import cochain
import complexes
import spectral
from cochain import plot, symbolic, verification
from complexes import catalogue


def complex_(left, right):
    points = [[0, 0], [2, 0], [2, 1.5], [0, 1.5], [3.2, 0.75]]
    plot.complex(complexes.polygonal([[0, 1, 2, 3], [1, 4, 2]], points), ax=left)
    plot.complex(complexes.simplicial(["abc", "bcd", "de", "ec"]), ax=right)


def dual(left, right):
    plot.complex(complexes.voronoi(60, dim=2, lloyd=5), ax=left, tags=True)
    plot.dual(complexes.grid((4, 4), simplices=True), ax=right, vertex=12)


def cochains(*axes):
    height = cochain.Cochain(complexes.grid((2, 2)), 0, [0, 1, 3, 1, 2, 5, 4, 4, 9])
    flow = cochain.flux(height.complex, lambda x, y: (4 * x * y, -2 * y))
    for c, ax in zip((height, flow, cochain.d(flow)), axes, strict=True):
        plot.cochain(c, ax=ax)


def trees(left, right):
    plot.tree(catalogue.annulus((14, 3)), ax=left)
    region = complexes.Chain(complexes.grid((4, 4)), 2, {5: 1, 6: 1, 10: 1})
    plot.chain(region, ax=right, color="#0072b2")
    plot.chain(region.boundary(), ax=right)


def generators(left, right):
    plot.generators(catalogue.torus((24, 12), radii=(2, 0.8)), ax=left)
    plot.generators(catalogue.annulus((14, 3)), ax=right, cohomology=True)


def fields(left, right):
    mesh = complexes.voronoi(300, dim=2, lloyd=5)
    plot.field(cochain.integrate(mesh, 0, lambda x, y: np.sin(7 * x) * y), ax=left, label="φ")

    def bend(x, y):
        return x + 0.1 * np.sin(3 * y), y + 0.1 * np.sin(4 * x)

    solution = spectral.div_curl(complexes.grid((3, 3)), 4, curl=1, normal=0, mapping=bend)
    plot.field(solution.u, ax=right, label="|u|")


def streamlines(left, right):
    mesh = complexes.grid((40, 40), bounds=(-2, 2), simplices=True)
    psi = cochain.integrate(mesh, 0, lambda x, y: np.sin(1.5 * x) * np.cos(y) + y / 3)
    plot.streamlines(cochain.Cochain(mesh, 1, cochain.d(psi).values, proxy="flux"), ax=left, label="|B|")
    spiral = cochain.integrate(catalogue.annulus((24, 4), radii=(0.3, 1)), 1, lambda x, y: (x / 3 - y, x + y / 3))
    plot.streamlines(spiral, ax=right, label="|u|")


def bases(*axes):
    mesh = complexes.simplicial([[0, 1, 2], [1, 3, 2]], [[0, 0], [1, 0.1], [0.1, 1], [1.2, 1.1]])
    plot.basis(mesh, 1, mesh.find_cells(1, [[1, 2]])[0], ax=axes[0], arrows=12)
    plot.basis(spectral.Space(complexes.grid(1, bounds=(-1, 1)), 4), 1, ax=axes[1], label="edge polynomials")
    plot.basis(spectral.Space(complexes.grid((1, 1)), 4), 2, 5, ax=axes[2])


def solids(left, right):
    mesh = complexes.voronoi(200, dim=3, lloyd=2)
    swirl = cochain.flux(mesh, lambda x, y, z: (0.5 - y, x - 0.5, z))
    plot.field(swirl, ax=left, plane=("z", 0.3), label="|B|")
    figure = right.figure
    right.remove()
    right = figure.add_subplot(1, 2, 2, projection="3d")
    plot.field(cochain.integrate(mesh, 3, lambda x, y, z: x + y * z), ax=right, label="density")


def convergence(left, right):
    x, y = symbolic.coordinates(2)
    problem = symbolic.div_curl_problem((sympy.sin(2 * y) * x, sympy.exp(x * y)))

    def error(n, degree):
        mesh = complexes.grid((n, n))
        return spectral.div_curl(mesh, degree, **problem.arguments(mesh)).u.error(problem.u)

    by_size = verification.convergence(lambda n: {f"N = {N}": error(n, N) for N in (1, 2, 3)}, [2, 4, 8])
    plot.convergence(by_size, ax=left)
    plot.convergence(verification.convergence(lambda N: error(2, N), range(2, 8), exponential=True), ax=right)


PICTURES = [complex_, dual, cochains, trees, generators, fields, streamlines, bases, solids, convergence]


def figure_of(picture):
    """The figure with the panels that one of the PICTURES draws."""
    panels = 3 if picture in (cochains, bases) else 2
    figure = Figure(figsize=(12, 3.5) if panels == 3 else (10, 4.2), layout="compressed")
    picture(*figure.subplots(1, panels))
    return figure


if __name__ == "__main__":
    for picture in PICTURES:
        path = f"gallery_{picture.__name__.rstrip('_')}.png"
        figure_of(picture).savefig(path, dpi=85)
        Image.open(path).convert("RGB").quantize(256).save(path)  # A palette makes the file small.
