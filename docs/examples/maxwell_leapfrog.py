"""A standing wave in a square cavity with conducting walls, by leapfrog on triangles.

Maxwell's equations are ∂B/∂t = -dE and ∂E/∂t = δB. On (0, π)² they have the solution B = cos x cos 2y cos ωt, with
ω² = 5. Leapfrog keeps the energy |E(t)|² + (B(t - τ/2), B(t + τ/2)) exactly, on any mesh and at any stable step τ.
"""

import numpy as np

import cochain
import complexes
from cochain import d, inner

FREQUENCY = np.sqrt(5)


def simulate(cells=20, frames=10):
    """One period: some frames of B, its relative error at the end, and the relative drift of the energy."""
    mesh = complexes.grid((cells, cells), bounds=(0, np.pi), simplices=True)
    metric = cochain.Metric(mesh)
    limit = cochain.stable_step(metric, 1, operator="curl_curl", relative_to="boundary")
    period = 2 * np.pi / FREQUENCY
    steps_per_frame = int(np.ceil(period / frames / limit))
    step = period / (frames * steps_per_frame)

    # E starts at time 0, and B half a step before.
    E = cochain.Cochain(mesh, 1, 0.0)
    B = start = cochain.integrate(mesh, 2, lambda x, y: np.cos(x) * np.cos(2 * y)) * np.cos(FREQUENCY * step / 2)
    history, energies = [], []
    for _ in range(frames * steps_per_frame):
        history.append(B)
        B = B - step * d(E)
        energies.append(inner(E, E, metric=metric) + inner(history[-1], B, metric=metric))
        E = E + step * cochain.codifferential(B, metric=metric, relative_to="boundary")

    error = cochain.norm(B - start) / cochain.norm(start)
    return history[::steps_per_frame], error, np.ptp(energies) / energies[0]


def main():
    frames, error, drift = simulate()
    print(f"after one period: error {error:.1e}, drift of the energy {drift:.1e}")
    assert error < 0.03
    assert drift < 1e-12
    cochain.plot.animate(frames, label="B", outlines=False, size=(4, 3.2), dpi=70).save("maxwell_leapfrog.gif")


if __name__ == "__main__":
    main()
