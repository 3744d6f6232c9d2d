"""A Rossby-Haurwitz wave on a rotating sphere, with its energy and enstrophy kept to round-off.

The absolute vorticity q = ω + 2Ωz is carried by the flow, whose stream function solves Δψ = ω. A spherical harmonic
of degree n, on top of a rigid rotation w, keeps its shape and drifts east at the rate w - 2(w + Ω) / (n(n + 1)).
"""

import numpy as np

import cochain
import complexes
from cochain import inner

SPIN = 1.0  # Ω, of the planet.
WIND = 0.4  # w.
AMPLITUDE = 0.2
WAVES = 4  # Round the equator. The degree of the harmonic is one more.


def wave(mesh, time):
    """The exact stream function of the wave alone."""
    drift = WIND - 2 * (WIND + SPIN) / ((WAVES + 1) * (WAVES + 2))
    turn = np.exp(-1j * drift * time)
    return cochain.integrate(mesh, 0, lambda x, y, z: AMPLITUDE * z * (((x + 1j * y) * turn) ** WAVES).real)


def simulate(refinements=4, duration=1.5, steps=20):
    """The last stream function, the relative error of its wave, and the relative drifts of energy and enstrophy."""
    mesh = complexes.catalogue.sphere(refinements=refinements)
    metric = cochain.Metric(mesh)
    height = cochain.Cochain(mesh, 0, mesh.points[:, 2])

    def stream_function(q):
        return cochain.hodge_laplace(q - 2 * SPIN * height, metric=metric).u

    def invariants(q):
        flow = cochain.d(stream_function(q))
        return np.array([inner(flow, flow, metric=metric), inner(q, q, metric=metric)])

    q = cochain.laplacian(WIND * height + wave(mesh, 0), metric=metric) + 2 * SPIN * height
    before = invariants(q)
    for _ in range(steps):
        # The implicit midpoint rule keeps every quadratic invariant. Its equation is solved by iteration.
        middle = q
        for _ in range(100):
            previous = middle
            middle = q - duration / steps / 2 * cochain.vorticity_advection(
                stream_function(middle), middle, metric=metric
            )
            if abs(middle - previous).max() < 1e-12:
                break
        q = 2 * middle - q

    psi = stream_function(q)
    exact = wave(mesh, duration)
    error = cochain.norm(psi - WIND * height - exact) / cochain.norm(exact)
    return psi, error, np.abs(invariants(q) / before - 1)


def main():
    psi, error, drifts = simulate()
    print(f"error of the wave {error:.1e}, drift of the energy {drifts[0]:.1e} and of the enstrophy {drifts[1]:.1e}")
    assert error < 0.1
    assert drifts.max() < 1e-11
    flow = cochain.Cochain(psi.complex, 1, cochain.d(psi).values, proxy="flux")
    ax = cochain.plot.streamlines(flow, label="speed", density=1.5)
    ax.set_axis_off()
    ax.set_box_aspect((1, 1, 1), zoom=1.6)
    ax.figure.savefig("rossby_haurwitz.png", dpi=70)


if __name__ == "__main__":
    main()
