"""The resonances of two cavities with perfectly conducting walls: curl curl E = λE, with n × E = 0.

On the square (0, π)² the eigenvalues are m² + n². Those of the L-shape, (-1, 1)² less a quadrant, are from Dauge's
benchmark. Its first mode is singular at the corner, and its eigenvalue converges like h^(4/3). A poor inner product
shows here as spurious eigenvalues among the true ones.
"""

import numpy as np

import cochain
import complexes

EXACT = {
    "square": np.array([1.0, 1, 2, 4, 4, 5, 5, 8, 9, 9]),
    "L-shape": np.array([1.475621824, 3.534031367, 9.869604401, 9.869604401, 11.389479398]),
}


def hexagons(n, bounds):
    """The Voronoi mesh of n staggered rows of sites. For an even n, its faces follow the two middle lines."""
    half = n // 2
    i, j = np.meshgrid(np.arange(half), np.arange(half))
    quarter = np.column_stack([(i + 0.25 + 0.5 * (j % 2)).ravel(), (j + 0.5).ravel()]) / n
    sites = np.concatenate([0.5 + quarter * signs for signs in ((1, 1), (-1, 1), (1, -1), (-1, -1))])
    return complexes.voronoi(bounds[0] + sites * (bounds[1] - bounds[0]), bounds=bounds)


def cavity(domain, cells, n):
    """A mesh of "triangles" or "hexagons" with n cells across."""
    bounds = (0, np.pi) if domain == "square" else (-1, 1)
    mesh = complexes.grid((n, n), bounds=bounds, simplices=True) if cells == "triangles" else hexagons(n, bounds)
    if domain == "square":
        return mesh
    x, y = mesh.centroids(2).T
    return complexes.subcomplex(mesh, complexes.Tag(2, (x < 0) | (y > 0)))


def modes(domain, cells, n):
    """As many of the lowest modes as there are reference values."""
    mesh = cavity(domain, cells, n)
    return cochain.eigenmodes(mesh, 1, len(EXACT[domain]), operator="curl_curl", relative_to="boundary")


def errors(domain, cells, n):
    """The relative error of each eigenvalue."""
    return np.abs(modes(domain, cells, n).values / EXACT[domain] - 1)


def main():
    print("domain   cells       n   first     worst")
    for domain in EXACT:
        for cells in ("triangles", "hexagons"):
            for n in (16, 32, 64):
                error = errors(domain, cells, n)
                print(f"{domain:8} {cells:10} {n:2}   {error[0]:.2e}  {error.max():.2e}")


if __name__ == "__main__":
    main()
