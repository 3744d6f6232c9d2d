"""Conduction through a porous solid that is given as a 3D image, and its topology.

The solid is one side of the gyroid. In each periodic cube it is a network of 8 junctions and 12 struts, so it has
12 - 8 + 1 = 5 independent loops. By Wiener's bound, no shape conducts better than straight rods of the same volume.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy import cos, sin

import cochain
import complexes


def gyroid(cells, periods):
    """A boolean image with this many cells to a period."""
    x, y, z = (np.indices((cells * periods,) * 3) + 0.5) * 2 * np.pi / cells
    return sin(x) * cos(y) + sin(y) * cos(z) + sin(z) * cos(x) > 0.5


def main():
    betti = complexes.voxels(gyroid(16, periods=1), periodic=True).betti()
    print(f"one periodic cube has the Betti numbers {betti}")
    assert betti == (1, 5, 0, 0)

    image = gyroid(16, periods=2)
    solid = complexes.voxels(image, spacing=1 / len(image))
    solid = solid.with_tags({"hot": lambda x, y, z: z == 0, "cold": lambda x, y, z: z == 1})
    solution = cochain.mfd.diffusion(solid, dirichlet={"hot": 1, "cold": 0})
    conductance = solution.flux @ complexes.Chain.from_tag(solid, "cold")
    print(f"it fills {image.mean():.3f} of the box, and conducts {conductance:.3f} as well as a full one")
    assert 0 < conductance < image.mean()
    assert np.isclose(solution.flux @ complexes.Chain.from_tag(solid, "hot"), -conductance)

    temperature = cochain.flat(solid, 3, solution.cell_values)
    ax = plt.figure(layout="constrained").add_subplot(projection="3d")
    cochain.plot.field(temperature, ax=ax, label="temperature", cmap="coolwarm")
    plt.setp(ax.collections, edgecolor=(0, 0, 0, 0.4), linewidth=0.3, antialiased=True)  # They show the depth.
    ax.set_axis_off()
    ax.set_box_aspect((1, 1, 1), zoom=1.2)
    ax.figure.savefig("porous_solid.png", dpi=80)


if __name__ == "__main__":
    main()
