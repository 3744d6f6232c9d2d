"""Tests of the FVCA5 benchmark (Herbin and Hubert): -div(K grad u) = q on the unit square, with a known u.

Give the folder of the benchmark's .typ2 meshes as an argument. With none, distorted grids stand in for them.
"""

import sys
from pathlib import Path

import numpy as np
import sympy
from sympy import exp, pi, sin

import cochain
import complexes

x, y = sympy.symbols("x y")
MILD = sympy.Matrix([[1.5, 0.5], [0.5, 1.5]])
ROTATING = sympy.eye(2) - 0.999 * sympy.Matrix([[x * x, x * y], [x * y, y * y]]) / (x * x + y * y)

#: Each test's tensor, solution and kind of boundary data.
TESTS = {
    "1.1": (MILD, 16 * x * (1 - x) * y * (1 - y), "dirichlet"),
    "1.2": (MILD, sin((1 - x) * (1 - y)) + (1 - x) ** 3 * (1 - y) ** 2, "dirichlet"),
    "2, δ = 1e5": (sympy.diag(1, 10**5), sin(2 * pi * x) * exp(-2 * pi * y / sympy.sqrt(10**5)), "neumann"),
    "2, δ = 1e6": (sympy.diag(1, 10**6), sin(2 * pi * x) * exp(-2 * pi * y / 1000), "neumann"),
    "5": (ROTATING, sin(pi * x) * sin(pi * y), "dirichlet"),
}
RUNS = [
    *(("1.1", "mesh1"), ("1.1", "mesh4_1"), ("1.2", "mesh1"), ("1.2", "mesh3")),
    *(("2, δ = 1e5", "mesh1"), ("2, δ = 1e6", "mesh1"), ("5", "mesh2")),
]


def errors(test, meshes):
    """For each mesh: its size h, and the relative errors of the cell values and of the cells' mean currents."""
    tensor, u, kind = TESTS[test]
    current = -tensor @ sympy.Matrix([u.diff(x), u.diff(y)])
    data = {"source": current[0].diff(x) + current[1].diff(y), kind: u if kind == "dirichlet" else current}
    current_at, rows = sympy.lambdify((x, y), list(current)), []
    for mesh in meshes:
        s = cochain.mfd.diffusion(mesh, tensor=tensor, **data)
        exact, areas = np.transpose(current_at(*mesh.centroids(2).T)), mesh.measures(2)
        flux_error = np.sqrt((areas @ (s.vectors - exact) ** 2).sum() / (areas @ exact**2).sum())
        rows.append((mesh.counts[2] ** -0.5, s.error(u, relative=True), flux_error))
    return np.array(rows)


def orders(table):
    """Of values and of currents, between the two finest meshes."""
    steps = np.log(table[-1] / table[-2])
    return steps[1:] / steps[0]


def family(folder, name):
    return [complexes.read(Path(folder) / f"{name}_{level}.typ2") for level in (1, 2, 3, 4)]


def distorted(n):
    mesh = complexes.grid((n, n))
    return mesh.with_points(mesh.points + 0.1 * np.sin(2 * np.pi * mesh.points).prod(axis=1, keepdims=True))


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # A Windows code page may have no Greek letters.
    for test, name in RUNS if sys.argv[1:] else [(test, "distorted") for test in ("1.1", "1.2", "5")]:
        table = errors(test, family(sys.argv[1], name) if sys.argv[1:] else [distorted(n) for n in (8, 16, 32, 64)])
        values, (first, second) = "  ".join(f"{e:9.3g}" for e in table[:, 1]), orders(table)
        print(f"Test {test:11} {name:10} errors {values}   order {first:.2f}, of currents {second:.2f}")
