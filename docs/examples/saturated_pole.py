"""Draw where the steel of TEAM problem 20 saturates. It needs the extra gmsh.

The mesh is the quarter of team20.py, which compares the force with measurements. The picture mirrors it, and leaves out
the coil round the pole.
"""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cochain
import complexes
import spectral

TEAM_20 = runpy.run_path(str(Path(__file__).with_name("team20.py")))


def main():
    mesh = TEAM_20["quarter"](size=2.5)
    curve = spectral.BHCurve.read(TEAM_20["STEEL"])
    coil = spectral.Coil(current=5, turns=1000, axis=(0, 0, 1))
    m = spectral.magnetostatics(
        mesh, permeability={"pole": curve, "yoke": curve}, coils={"coil": coil}, unit="mm", degree=2
    )

    steel = complexes.refine(complexes.subcomplex(mesh, ["pole", "yoke"]), times=2)
    strength = np.linalg.norm(m.B(steel.centroids(3)), axis=1)
    print(f"|B| in the middle of the pole is {np.linalg.norm(m.B([1, 1, 75])):.2f} T")

    mirrors = [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (-1, -1, 1)]
    points = np.vstack([steel.points * signs for signs in mirrors])
    cells = np.vstack([steel.simplices(3) + copy * len(steel.points) for copy in range(4)])
    whole = cochain.flat(complexes.simplicial(cells, points), 3, np.tile(strength, 4))

    figure = plt.figure(figsize=(5.5, 4.5), layout="constrained")
    ax = figure.add_subplot(projection="3d")
    ax.view_init(elev=20, azim=-55)
    cochain.plot.field(whole, ax=ax, label="|B| in T", outlines=False, limits=(0, 2.2))
    ax.set(xticks=[-50, 0, 50], yticks=[], xlabel="x in mm", ylabel="", zlabel="z in mm")
    figure.savefig("saturated_pole.png", dpi=90)


if __name__ == "__main__":
    main()
