"""The magnetic field in a plate, from a wire through its hole and a current in the plate itself.

curl u = g and div u = 0, with the flux through the boundary given, and the circulation round the hole. The exact
field is the wire's, (-Y, X) / r² about the hole, plus the curl of the stream function sin(πx) sin(πy).
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy import cos, pi, sin

import cochain
import complexes
import spectral


def exact(x, y):
    r2 = (x - 1) ** 2 + (y - 1) ** 2
    return (1 - y) / r2 + pi * sin(pi * x) * cos(pi * y), (x - 1) / r2 - pi * cos(pi * x) * sin(pi * y)


def current(x, y):
    return 2 * pi**2 * sin(pi * x) * sin(pi * y)


def main():
    mesh = complexes.read(Path(__file__).with_name("plate.msh"))
    # The hole is centred where the stream function is odd, so only the wire adds to the circulation round it.
    solution = spectral.div_curl(mesh, 6, curl=current, normal=exact, circulations={"hole": 2 * pi})
    error = solution.u.error(exact)
    print(mesh)
    print(f"L2 error of u:                      {error:.2e}")
    print(f"largest net flux out of a sub-cell: {np.abs(cochain.d(solution.v.cochain).values).max():.2e}")

    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    solution.plot(figure.add_subplot())
    figure.savefig("plate.png", dpi=110)
    solution.write("plate.vtu")
    print(f"wrote plate.png and plate.vtu in {Path.cwd()}")
    return error


if __name__ == "__main__":
    main()
