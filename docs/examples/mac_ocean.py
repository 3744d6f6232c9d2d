"""Floats in an ocean with continents, from data that are masked on land.

The currents are differences of a stream function that is zero on every coast, so no cell has a net outflow. With
zeros for land, a smooth scheme lets floats run aground. With the mask, the default scheme steers them along the coast.
"""

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

import remap

LONGITUDE, LATITUDE = np.linspace(0, 360, 91), np.linspace(-72, 72, 37)
YEAR = 3.156e7


def ocean():
    """A mask of random continents, and the fluxes of gyres between them in m²/s."""
    rng = np.random.default_rng(3)
    height = gaussian_filter(rng.standard_normal((90, 36)), 3, mode="wrap")
    wet = height < np.quantile(height, 0.72)

    # The distance of each node from land, over three copies of the globe so that it is periodic.
    around = np.pad(np.tile(wet, (3, 1)), ((1, 0), (1, 1)))
    is_free = around[1:, 1:] & around[:-1, 1:] & around[1:, :-1] & around[:-1, :-1]
    offshore = distance_transform_edt(is_free)[90:181]
    psi = 6e4 * np.tanh(offshore / 2) * np.sin(np.radians(5 * LATITUDE + 10))
    return wet, (np.diff(psi, axis=1), -np.diff(psi, axis=0))


def main():
    import matplotlib.pyplot as plt

    wet, fluxes = ocean()
    masked = remap.MacField.spherical(fluxes, LONGITUDE, LATITUDE, wet=wet)
    zeros = remap.MacField.spherical(fluxes, LONGITUDE, LATITUDE, scheme="C1")
    points = np.random.default_rng(0).uniform((0, -72), (360, 72), (700, 2))
    points = points[masked.is_wet(points)]

    figure, axes = plt.subplots(2, figsize=(8, 7), layout="constrained")
    for ax, field, title in zip(axes, (zeros, masked), ("C1, with zeros for land", "With wet="), strict=True):
        paths = remap.trace(field, points, 3 * YEAR, steps=400, paths=True).paths
        aground = ~masked.is_wet(paths.reshape(-1, 2)).reshape(paths.shape[:2])
        title += f": {aground.any(axis=0).sum()} of {len(points)} floats touch land"
        print(title)

        ax.pcolormesh(LONGITUDE, LATITUDE, wet.T, cmap="gray", vmin=-3, vmax=1)
        ax.plot(*paths[aground].T, ".", color="tab:red", markersize=2, zorder=3)
        paths[1:][abs(np.diff(paths[..., 0], axis=0)) > 180] = np.nan  # No line across the map at the seam.
        ax.plot(paths[..., 0], paths[..., 1], color="tab:blue", linewidth=0.3, alpha=0.6)
        ax.set(title=title, aspect="equal", xlabel="degrees east", ylabel="degrees north")
    figure.savefig("mac_ocean.png", dpi=90)


if __name__ == "__main__":
    main()
