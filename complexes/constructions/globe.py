"""The latitude-longitude mesh of the unit sphere."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from complexes.geometry.builders import polygonal
from complexes.geometry.mesh import Mesh
from complexes.support.arrays import FloatArray, numbers
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.ragged import Ragged, offsets_of

_SAME_ANGLE = 1e-4  # In degrees. Lines in single precision are this far from 360° or 90°.


def _lines(values: ArrayLike, name: str) -> FloatArray:
    lines = numbers(values, name)
    if lines.ndim != 1 or len(lines) < 2 or not np.isfinite(lines).all():
        raise Error(f"{name} must be two or more grid lines in degrees, such as np.linspace gives")
    steps = np.diff(lines) * np.sign(lines[-1] - lines[0])
    if steps.min() <= 0 or steps.max() >= 180:
        raise Error(f"{name} must rise or fall strictly, in steps of less than 180°")
    return lines


def globe(longitude: ArrayLike, latitude: ArrayLike) -> Mesh:
    """A mesh of the unit sphere, or of a part of it, between meridians and parallels.

    Parameters
    ----------
    longitude, latitude
        The grid lines in degrees, rising or falling. If longitude spans 360°, its ends are joined. A latitude of ±90°
        is one vertex, with triangles round it.

    Returns
    -------
    Mesh
        With x, y and z as coordinates, and cells that face outward. Cell ``i * (len(latitude) - 1) + j`` lies after
        meridian i and parallel j. The sides that it has are tagged ``west``, ``east``, ``south`` and ``north``.

    Raises
    ------
    Error
        If the lines are not monotone, span more than 360°, or pass a pole.

    Examples
    --------
    >>> globe(np.linspace(0, 360, 13), np.linspace(-90, 90, 7)).counts
    (62, 132, 72)
    """
    lon = _lines(longitude, "longitude")
    lat = _lines(latitude, "latitude")
    if np.ptp(lon) > 360 + _SAME_ANGLE:
        raise Error(f"longitude spans {np.ptp(lon):g}°, which is over 360°")
    if np.abs(lat).max() > 90 + _SAME_ANGLE:
        raise Error(f"latitude must be in degrees from -90 to 90, but reaches {np.abs(lat).max():g}")
    check_memory(600 * len(lon) * len(lat), "the globe", "use fewer lines")
    is_closed = np.ptp(lon) > 360 - _SAME_ANGLE
    is_pole = np.abs(lat) > 90 - _SAME_ANGLE

    nodes = np.arange(len(lon) * len(lat)).reshape(len(lon), len(lat))
    if is_closed:
        nodes[-1] = nodes[0]
    nodes[:, is_pole] = nodes[0, is_pole]
    kept, renumbered = np.unique(nodes, return_inverse=True)
    nodes = renumbered.reshape(nodes.shape)
    east = np.radians(lon)[kept // len(lat)]
    north = np.radians(lat)[kept % len(lat)]
    radii = np.where(is_pole[kept % len(lat)], 0, np.cos(north))
    points = np.column_stack([radii * np.cos(east), radii * np.sin(east), np.sin(north)])

    quads = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=-1).reshape(-1, 4)
    if (lon[-1] > lon[0]) != (lat[-1] > lat[0]):
        quads = quads[:, ::-1]
    is_corner = quads != np.roll(quads, 1, axis=1)
    mesh = polygonal(Ragged(offsets_of(is_corner.sum(axis=1)), quads[is_corner]), points, validate=False)

    sides = {} if is_closed else {"west": nodes[lon.argmin()], "east": nodes[lon.argmax()]}
    for name, j in (("south", lat.argmin()), ("north", lat.argmax())):
        if not is_pole[j]:
            sides[name] = nodes[:, j]
    return mesh.with_tags({name: (1, mesh.find_cells(1, np.c_[row[:-1], row[1:]])) for name, row in sides.items()})
