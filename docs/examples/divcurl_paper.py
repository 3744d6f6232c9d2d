"""The test of Gerritsma and Palha, "Spectral mimetic least-squares method for div-curl systems".

On [-1, 1]², curl u = 2π² cos πx cos πy and div u = 0, with n × u = 0. The solution is
u = (-π cos πx sin πy, π sin πx cos πy). The grid of K x K elements is bent by adding c sin πx sin πy to both
coordinates. This prints the L2 errors and the paper's Table 1, and draws its convergence plots.
"""

import functools

import numpy as np
from matplotlib.figure import Figure
from numpy import cos, pi, sin

import cochain
import complexes
import spectral

DEGREES = range(1, 7)


def exact(x, y):
    return -pi * cos(pi * x) * sin(pi * y), pi * sin(pi * x) * cos(pi * y)


def source(x, y):
    return 2 * pi**2 * cos(pi * x) * cos(pi * y)


def solve(degree, cells, c, constraints="exact"):
    def bend(x, y):
        bump = c * sin(pi * x) * sin(pi * y)
        return x + bump, y + bump

    mesh = complexes.grid((cells, cells), bounds=(-1, 1))
    return spectral.div_curl(mesh, degree, curl=source, mapping=bend if c else None, constraints=constraints)


def errors(solution):
    return solution.u.error(exact), solution.v.error(exact)


def largest_divergence(solution):
    """Of v, at the points of a fine sampling of every element."""
    return abs(solution.v.space.reconstruct(cochain.d(solution.v.cochain)).sampled()[1]).max()


@functools.cache
def measured(degree, cells, c):
    solution = solve(degree, cells, c)
    return (*errors(solution), largest_divergence(solution))


def rates(degree, c):
    """The orders of u and v between K = 24 and 32, and the largest divergence on the finer grid."""
    coarse, fine = np.array(measured(degree, 24, c)), np.array(measured(degree, 32, c))
    return (*(np.log(coarse[:2] / fine[:2]) / np.log(32 / 24)), fine[2])


def main():
    print("L2 errors of u / v\nN   K   weak, c = 0            weak, c = 0.2          exact, c = 0.2")
    for degree in DEGREES:
        cells = 16 if degree < 6 else 8
        found = [errors(solve(degree, cells, *case)) for case in ((0, "weak"), (0.2, "weak"), (0.2, "exact"))]
        print(f"{degree}  {cells:2}   " + "  ".join(f"{u:.3e} / {v:.3e}" for u, v in found))

    print("\nTable 1: rates of u and v, and max |div v|\nN   c = 0                 c = 0.2")
    for degree in DEGREES:
        print(f"{degree}   " + "   ".join("{:.2f}  {:.2f}  {:.1e}".format(*rates(degree, c)) for c in (0, 0.2)))
    print(f"\nmax |div v| of the weak form, N = 2, K = 8: {largest_divergence(solve(2, 8, 0, 'weak')):.1e}")

    figure, sizes = Figure(figsize=(9, 4), layout="constrained"), np.array([4, 8, 16, 24, 32])
    for ax, c in zip(figure.subplots(1, 2, sharey=True), (0, 0.2), strict=True):
        for degree in DEGREES:
            found = np.array([measured(degree, cells, c) for cells in sizes])
            (line,) = ax.loglog(sizes, found[:, 0], "o-", label=f"N = {degree}")
            ax.loglog(sizes, found[:, 1], "x--", color=line.get_color())
        ax.set(title=f"c = {c}", xlabel="elements a side, K")
        ax.set_xticks(sizes, sizes)
        ax.minorticks_off()
    figure.axes[0].set_ylabel("L2 error of u (solid) and v (dashed)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right")
    figure.savefig("divcurl_convergence.png", dpi=90)


if __name__ == "__main__":
    main()
