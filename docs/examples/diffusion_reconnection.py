"""The three examples of Váchal, Berndt, Lipnikov and Shashkov: -Δφ = q on triangles whose edges are swapped.

Example 1 is a bell on (-0.5, 0.5)². Examples 2 and 3 are a thin ridge along y = x / 3, on (-1, 1)² and on the unit
disk. The paper shows the meshes of Examples 1 and 3 only in figures, so those here match them in kind and in size.
"""

import matplotlib.pyplot as plt
import numpy as np
import sympy
from scipy.spatial import Delaunay

import cochain
import complexes

x, y = sympy.symbols("x y")
BELL = 1 - sympy.tanh(((x - 0.125) ** 2 + (y - 0.125) ** 2) / 0.01)
RIDGE = sympy.exp(-((x + y / 3) ** 2 + (16 * (x - 3 * y) / 3) ** 2) / 4)


def problem(exact):
    """The data that have this solution."""
    source = -exact.diff(x, 2) - exact.diff(y, 2)
    return {"source": sympy.lambdify((x, y), source), "dirichlet": sympy.lambdify((x, y), exact)}


def uniform():
    return complexes.grid((16, 16), bounds=(-0.5, 0.5), simplices=True)


def scrambled(seed=0, rounds=6):
    """The uniform mesh, spoilt by random swaps."""
    mesh, random = uniform(), np.random.default_rng(seed)
    for _ in range(rounds):
        used, chosen, top, corners = set(), [], mesh.boundary(2), mesh.simplices(2)
        for edge in random.permutation(mesh.counts[1]):
            cells = top.indices[top.indptr[edge] : top.indptr[edge + 1]]
            if len(cells) == 2 and used.isdisjoint(cells):
                c, d = mesh.points[corners[cells].sum(axis=1) - mesh.edges[edge].sum()]
                if np.prod([np.linalg.det([d - c, end - c]) for end in mesh.points[mesh.edges[edge]]]) < -1e-12:
                    used.update(cells)
                    chosen.append(edge)
        mesh = complexes.swap_edges(mesh, chosen)
    return mesh


def square():
    return complexes.grid((39, 39), bounds=(-1, 1), simplices=True)


def disk(rings=20):
    """6 rings² triangles between concentric circles."""
    turns = [np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) * k / rings for k in range(1, rings + 1)]
    points = np.concatenate([[0], *turns]).view(float).reshape(-1, 2)
    return complexes.simplicial(Delaunay(points).simplices, points)


def adapt(mesh, exact, sweeps, **options):
    """The errors after each of these numbers of sweeps, and the last result."""
    data = problem(exact)
    results = [cochain.mfd.reconnect(mesh, sweeps=n, **data, **options) for n in sweeps]
    return [r.solution.error(data["dirichlet"]) for r in results], results[-1]


def draw(name, cases):
    figure, axes = plt.subplots(len(cases), 2, figsize=(8, 4 * len(cases)), squeeze=False, layout="constrained")
    for row, (title, mesh, exact, sweeps) in zip(axes, cases, strict=True):
        errors, result = adapt(mesh, exact, sweeps)
        swaps = [sweep.swaps for sweep in result.history]
        print(f"{title}: errors {', '.join(f'{e:.4g}' for e in errors)} after {sweeps} sweeps; swaps {swaps}")
        new = (mesh.edges != result.mesh.edges).any(axis=1)
        for ax, shown, words, error in zip(
            row, (mesh, result.mesh), (title, "adapted"), (errors[0], errors[-1]), strict=True
        ):
            ax.triplot(*shown.points.T, shown.simplices(2), color="0.45", linewidth=0.4)
            ax.set(title=f"{words}: error {error:.4g}", aspect="equal")
            ax.set_axis_off()
        row[1].plot(*mesh.points[result.mesh.edges[new]].T, color="tab:red", linewidth=0.8)
    figure.savefig(name, dpi=90)


if __name__ == "__main__":
    draw(
        "diffusion_bell.png",
        [("Example 1, uniform", uniform(), BELL, [0, 1, 20]), ("Example 1, scrambled", scrambled(), BELL, [0, 20])],
    )
    draw("diffusion_ridge.png", [("Example 2", square(), RIDGE, [0, 1, 2]), ("Example 3", disk(), RIDGE, [0, 1])])
    errors = adapt(square(), RIDGE, [0, 2], inner_product="raviart_thomas", dirichlet_at="centroid")[0]
    print(f"Example 2 with Raviart-Thomas: error {errors[0]:.4g}, and {errors[1]:.4g} after 2 sweeps")
