"""A ripple that runs round a torus and meets itself, by leapfrog for the wave equation u'' + Δu = 0.

The scheme keeps the energy |v(t - τ/2)|² + (du(t - τ), du(t)) exactly, on any surface and at any stable step τ.
"""

import numpy as np

import cochain
import complexes
from cochain import d, inner

DURATION = 7.0
FRAMES = 14


def simulate():
    """Some frames of the height u, and the relative drift of the energy."""
    torus = complexes.catalogue.torus((80, 32), radii=(2, 0.8))
    metric = cochain.Metric(torus)
    steps_per_frame = int(np.ceil(DURATION / FRAMES / cochain.stable_step(metric, 0)))
    step = DURATION / (FRAMES * steps_per_frame)

    distances = np.linalg.norm(torus.points - [1.2, -2, 0.7], axis=1)
    height = cochain.Cochain(torus, 0, np.exp(-5 * distances**2))
    velocity = cochain.Cochain(torus, 0, 0.0)
    history = []
    energies = []
    for _ in range(FRAMES * steps_per_frame):
        history.append(height)
        velocity = velocity - step * cochain.laplacian(height, metric=metric)
        height = height + step * velocity
        energies.append(inner(velocity, velocity) + inner(d(history[-1]), d(height)))
    return history[::steps_per_frame], np.ptp(energies) / energies[0]


def draw(height, *, ax, **options):
    ax = cochain.plot.field(height, ax=ax, **options)
    ax.set_axis_off()
    ax.set_box_aspect((5.6, 5.6, 1.6), zoom=1.4)
    return ax


def main():
    frames, drift = simulate()
    print(f"drift of the energy {drift:.1e}")
    assert drift < 1e-12
    options = {"label": "height", "limits": (-0.2, 0.2), "cmap": "Spectral_r", "outlines": False}
    cochain.plot.animate(frames, draw=draw, fps=5, size=(5, 3.6), **options).save("surface_wave.gif")


if __name__ == "__main__":
    main()
