"""Geodesic distance by the heat method, beside libigl's if that is installed.

Heat spreads from a point for a short time. Its gradient then points along the geodesics, though with the wrong length.
The distance is the potential of the exact part of the normalised field. See Crane, Weischedel and Wardetzky,
"Geodesics in heat". On the unit sphere the exact distance is the angle from the source.
"""

import importlib.util

import numpy as np

import cochain
import complexes


def distance(mesh, source):
    """From one vertex to all, as a 0-cochain."""
    gradient = mesh.coboundary(0)
    stiffness = gradient.T @ cochain.inner_product(mesh, 1) @ gradient
    lumped_mass = cochain.inner_product(mesh, 0, kind="barycentric")
    time = mesh.measures(1).mean() ** 2

    # Far from the source the heat is tiny, and only a direct solver keeps its digits.
    spread = cochain.LinearSolver(lumped_mass + time * stiffness, solver="superlu")
    heat = cochain.Cochain(mesh, 0, spread(np.arange(mesh.counts[0]) == source))

    slopes = cochain.sharp(cochain.d(heat))
    outward = cochain.flat(mesh, 1, -slopes / np.linalg.norm(slopes, axis=1, keepdims=True))
    potential = cochain.hodge_decomposition(outward).potential
    return potential.with_values(potential.values - potential[source])


def distance_by_libigl(mesh, source):
    import igl

    data = igl.HeatGeodesicsData()
    igl.heat_geodesics_precompute(np.array(mesh.points), mesh.simplices(2).astype(np.int64), data)
    return igl.heat_geodesics_solve(data, np.array([source]))


def main():
    errors = []
    for refinements in (3, 4, 5):
        mesh = complexes.catalogue.sphere(refinements=refinements)
        exact = np.arccos(mesh.points @ mesh.points[0])
        found = distance(mesh, 0)
        errors.append(np.abs(found.values - exact).mean())
        line = f"{mesh.counts[2]:5} triangles: mean error {errors[-1]:.4f}"
        if importlib.util.find_spec("igl"):
            line += f", libigl's {np.abs(distance_by_libigl(mesh, 0) - exact).mean():.4f}"
        print(line)
    assert errors[-1] < min(0.02, errors[0] / 2)
    ax = cochain.plot.field(found, label="distance", cmap="tab20b", outlines=False)
    ax.set_axis_off()
    ax.set_box_aspect((1, 1, 1), zoom=1.6)
    ax.figure.savefig("heat_geodesics.png", dpi=70)


if __name__ == "__main__":
    main()
