"""A field with two jumps in cyclic remaps: Figs. 9 and 12 to 14 of Bochev and Shashkov, "Constrained
interpolation (remap) of divergence-free fields", with the default method beside theirs.

The grid has 16 cells a side unless a number is given. The paper's has 64, with 100 steps.
"""

import sys

import numpy as np

import cochain
import complexes
import remap

SEQUENCES = {"tensor": remap.tensor_sequence, "random": remap.random_sequence}
METHODS = {
    "serendipity, global": {"method": "serendipity", "energy": "global"},
    "serendipity, local": {"method": "serendipity", "energy": "local"},
    "transport, van Leer": {"method": "transport", "limiter": "van_leer"},
    "patch": {},
}


def run(name, sequence, cells):
    """The energy at each step over the first, the relative error at the end, and the last B_y on the grid."""
    mesh = complexes.grid((cells, cells))
    see_saw = np.interp(mesh.points[:, 0], [0, 0.25, 0.75, 1], [0, 1, -1, 0])
    b = cochain.d(cochain.Cochain(mesh, 0, see_saw, proxy="flux"))
    steps = cells * 100 // 64 * (4 if sequence == "tensor" and "transport" in name else 1)
    history = remap.cycle(b, SEQUENCES[sequence](mesh, steps=steps), **METHODS[name])
    error = np.linalg.norm(history.cochain - b) / np.linalg.norm(b)
    upward = -cells * history.cochain.values[: cells * (cells + 1)].reshape(cells, cells + 1)
    return history.energies / history.energies[0], error, upward


def main(cells=16):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), layout="constrained")
    print(f"{'energy / error / overshoot':28}{'tensor':26}random")
    for name in METHODS:
        line = f"{name:28}"
        for (above, below), sequence in zip(axes.T, SEQUENCES, strict=True):
            energies, error, upward = run(name, sequence, cells)
            line += f"{energies[-1]:.3f} / {error:.2f} / {abs(upward).max() / 4 - 1:<11.1%}"
            above.plot(np.linspace(0, 1, len(energies)), energies)
            below.plot((np.arange(cells) + 0.5) / cells, upward[:, cells // 2], ".-", label=name)
            above.set(title=f"{sequence} sequence", xlabel="fictitious time", ylabel="energy")
            below.set(xlabel="x", ylabel="$B_y$ at the end, on y = 1/2")
        print(line, flush=True)
    for ax in axes[1]:
        ax.plot([0, 0.25, 0.25, 0.75, 0.75, 1], [-4, -4, 4, 4, -4, -4], "k", lw=0.7, label="exact")
    axes[1, 1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig("remap_jumps.png", dpi=90)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
