"""The energy of a smooth field in cyclic remaps: Figs. 8, 10 and 11 of Bochev and Shashkov, "Constrained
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
    "linear, λ = 1": {"method": "linear"},
    "serendipity, λ = 0": {"method": "serendipity"},
    "serendipity, global": {"method": "serendipity", "energy": "global"},
    "serendipity, local": {"method": "serendipity", "energy": "local"},
    "serendipity, feedback": {"method": "serendipity", "energy": "feedback"},
    "transport, donor": {"method": "transport", "limiter": "donor"},
    "transport, van Leer": {"method": "transport", "limiter": "van_leer"},
    "transport, monotone": {"method": "transport", "limiter": "monotone"},
    "patch": {},
}


def run(name, sequence, cells):
    """The energy at each step over the first, and the relative error of the fluxes at the end."""
    mesh = complexes.grid((cells, cells))
    b = cochain.d(cochain.Cochain(mesh, 0, np.sin(2 * np.pi * mesh.points).prod(axis=1), proxy="flux"))
    # In this many steps, no node of the tensor sequence crosses a cell, so transport need not sub-cycle.
    steps = cells * 100 // 64 * (4 if sequence == "tensor" and "transport" in name else 1)
    history = remap.cycle(b, SEQUENCES[sequence](mesh, steps=steps), **METHODS[name])
    return history.energies / history.energies[0], np.linalg.norm(history.cochain - b) / np.linalg.norm(b)


def main(cells=16):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), sharex=True, layout="constrained")
    print(f"{'energy / error':24}{'tensor':20}random")
    for number, name in enumerate(METHODS):
        line = f"{name:24}"
        for column, sequence in enumerate(SEQUENCES):
            energies, error = run(name, sequence, cells)
            line += f"{energies[-1]:.4f} / {error:<11.2g}"
            shown = "transport" not in name, "serendipity" not in name or "feedback" in name
            for ax in axes[shown, column]:
                ax.plot(np.linspace(0, 1, len(energies)), energies, color=f"C{number}", label=name)
            axes[0, column].set_title(f"{sequence} sequence")
        print(line, flush=True)
    for row in axes:
        row[0].set_ylabel("energy")
        row[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.supxlabel("fictitious time")
    figure.savefig("remap_smooth.png", dpi=90)


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # A Windows code page may have no Greek letters.
    main(*map(int, sys.argv[1:]))
