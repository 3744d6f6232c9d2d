"""The Hodge decomposition of a flow past two islands, on a Voronoi mesh.

The flow is made of a source, a vortex and a current that circles one island. The decomposition pulls them apart:
the exact part carries all the divergence, the coexact part all the curl, and the harmonic part is what circles the
islands. The picture goes to hodge_flow.png.
"""

import numpy as np

import cochain
import complexes


def sea(cells=1500):
    """A Voronoi mesh of (-2, 2) x (-1, 1), less the cells in two discs."""
    mesh = complexes.voronoi(cells, bounds=[(-2, 2), (-1, 1)], lloyd=5)
    x, y = mesh.centroids(2).T
    return complexes.subcomplex(mesh, complexes.Tag(2, np.hypot(np.abs(x) - 1.1, y) > 0.3))


def velocity(x, y):
    source, vortex = (8 * np.exp(-8 * (x**2 + (y - at) ** 2)) for at in (0.4, -0.4))
    circling = 0.3 / ((x + 1.1) ** 2 + y**2)
    return source * x - vortex * (y + 0.4) - circling * y, source * (y - 0.4) + vortex * x + circling * (x + 1.1)


def decomposed(mesh):
    """The flow's circulations, and their three parts."""
    flow = cochain.integrate(mesh, 1, velocity)
    return flow, cochain.hodge_decomposition(flow)


def main():
    import matplotlib.pyplot as plt
    from matplotlib.collections import PolyCollection

    mesh = sea()
    flow, parts = decomposed(mesh)
    print(parts)
    panels = {"flow": flow, "exact": parts.exact, "coexact": parts.coexact, "harmonic": parts.harmonic}
    points = complexes.grid((28, 14), bounds=[(-2, 2), (-1, 1)]).centroids(2)
    polygons = [mesh.points[cycle] for cycle in mesh.vertices(2)]
    figure, axes = plt.subplots(2, 2, figsize=(9, 5), layout="constrained")
    for ax, (name, c) in zip(axes.flat, panels.items(), strict=True):
        speeds = np.linalg.norm(cochain.sharp(c), axis=1)
        cells = PolyCollection(polygons, array=speeds, cmap="GnBu", clim=(0, 2), antialiased=False)
        ax.add_collection(cells)
        ax.quiver(*points.T, *cochain.evaluate(c, points, fill=np.nan).T, scale=28, pivot="middle")
        ax.set(title=f"{name}: norm {cochain.norm(c):.3f}", aspect="equal", xlim=(-2, 2), ylim=(-1, 1))
        ax.set(xticks=[], yticks=[], facecolor="0.6")
    figure.colorbar(cells, ax=axes, label="speed", shrink=0.8, extend="max")
    figure.savefig("hodge_flow.png", dpi=90)


if __name__ == "__main__":
    main()
