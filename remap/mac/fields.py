"""Vector fields interpolated from staggered arrays: divergence-free from faces, curl-free from edges.

See Schroeder, Roy Chowdhury and Shinar, "Local divergence-free polynomial interpolation on MAC grids".
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cochain import Cochain
from complexes import Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray
from remap.mac import staggered
from remap.mac.base import StaggeredField
from remap.mac.boundaries import BoundaryKinds, sides_of
from remap.mac.fluxes import flux_cochain, staggered_arrays
from remap.mac.layout import ArrayLayout, Staggering
from remap.mac.schemes import TIGHT
from remap.mac.staggered import Staggered


class _Unchosen(str):
    """A default that can be told from the same name given on purpose, so that it can give way to a better one."""


_USUAL = _Unchosen("C1")


class MacField(StaggeredField):
    """A vector field interpolated from its normal components on the faces of a grid.

    The divergence of the interpolant is an interpolant of the cells' discrete divergences, so it vanishes
    everywhere if they do. The data are copied; float32 data stay float32, and arithmetic is in float64.
    For other than Cartesian grids, see `curvilinear` and `spherical`.

    Parameters
    ----------
    components : (u, v) or (u, v, w)
        u has shape ``(nx+1, ny[, nz])``, v ``(nx, ny+1[, nz])`` and w ``(nx, ny, nz+1)``. They may be arrays of
        xarray or netCDF4.
    spacing : number, or one for each axis
        The size of a cell. An axis may have an array of cell widths instead, all negative if its coordinate falls.
    origin : number, or one for each axis
        The low corner of the grid, not counting ghost layers. Along a falling axis, the first grid line.
    scheme : str
        "C0", "C1", "C2", ...: B-splines with that many continuous derivatives. "C0i", "C1i": schemes that
        also pass through the data. "raviart_thomas", "balsara": divergence-free but discontinuous.
        "linear", "cubic", "catmull_rom": baselines that are not divergence-free. "tight": continuous, keeps the
        flux of every face, and lets nothing through a coast. The default is "C1" on a uniform grid with no mask,
        and "tight" on any other.
    boundary : str, dict or sequence
        "open", "wall", "periodic" or "ghost" for all sides; a dict by axis ("x") or side ("xmin"), with the
        rest open; or a sequence with a name or a pair (low, high) for each axis.
    ghost_layers : int
        The number of extra layers that the arrays hold past each "ghost" side.
    wet : array with an entry for each cell, optional
        True in water, and False on land or in a solid. The faces of dry cells may hold NaN or be masked.
    order : "xyz" or "zyx" ("xy" or "yx" in 2D), optional
        The order of the axes of the arrays and the mask. By default the names of their dimensions tell, or else x is
        first. Components, spacings and points are always in the order x, y, z.
    staggering : str, dict by axis or sequence, optional
        For arrays that lack faces: "left" if each value is on the face before its cell, "right" if on the face after
        it, "inner" if both ends are left out, or "outer" if none is. A missing face is closed at a wall, repeats
        the other end if periodic, and at an open side balances its cell.

    Raises
    ------
    Error
        If the shapes do not fit, if data are missing in water, or if there is flow through a wall or a coast.

    Examples
    --------
    >>> psi = np.random.default_rng(0).random((9, 9))  # a stream function on the nodes
    >>> f = MacField((np.diff(psi, axis=1), -np.diff(psi, axis=0)), 1 / 8)
    >>> f([[0.3, 0.7]]).shape
    (1, 2)
    >>> bool(abs(f.divergence([[0.3, 0.7], [1, 0]])).max() < 1e-12)
    True
    """

    _on_edges = False

    def __init__(
        self,
        components: Sequence[Any],
        spacing: Any,
        *,
        origin: ArrayLike = 0,
        scheme: str = _USUAL,
        boundary: BoundaryKinds = "open",
        ghost_layers: int = 1,
        wet: ArrayLike | None = None,
        order: str | None = None,
        staggering: Staggering = None,
    ) -> None:
        layout = ArrayLayout(components, order, staggering)
        chosen = None if scheme is _USUAL else scheme
        self._data = staggered.cartesian(components, layout, spacing, origin, chosen, boundary, ghost_layers, wet)

    @classmethod
    def _of(cls, data: Staggered) -> Self:
        field = cls.__new__(cls)
        field._data = data
        return field

    @classmethod
    def curvilinear(
        cls,
        fluxes: Sequence[Any],
        nodes: ArrayLike,
        *,
        wet: ArrayLike | None = None,
        scheme: str = TIGHT,
        boundary: BoundaryKinds = None,
        order: str | None = None,
        staggering: Staggering = None,
    ) -> Self:
        """The field on a curved grid, such as a terrain-following one. Points and velocities are Cartesian.

        Parameters
        ----------
        fluxes : (U, V) or (U, V, W)
            The flux through each face, towards the higher index.
        nodes : ``(nx+1, ny+1[, nz+1], dim)`` array
            The corners of the cells. A smooth map is laid through them.
        boundary : optional
            By default an axis whose last nodes repeat its first is periodic, and a side with no flux is a wall.
        wet, scheme, order, staggering
            As for `MacField`.

        Returns
        -------
        MacField

        Raises
        ------
        Error
            As `MacField` does, and if the grid folds over.

        Examples
        --------
        A flux of 1 through each of the two faces across a channel of width 2:

        >>> nodes = np.stack(np.meshgrid([0, 1, 2], [0, 1, 2], indexing="ij"), axis=-1)
        >>> f = MacField.curvilinear((np.ones((3, 2)), np.zeros((2, 3))), nodes)
        >>> (f([[0.7, 1.2]]).round(12) + 0).tolist()
        [[1.0, 0.0]]
        """
        return cls._of(staggered.curvilinear(ArrayLayout(fluxes, order, staggering), nodes, scheme, boundary, wet))

    @classmethod
    def spherical(
        cls,
        fluxes: Sequence[Any],
        longitude: ArrayLike,
        latitude: ArrayLike,
        depth: ArrayLike | None = None,
        *,
        wet: ArrayLike | None = None,
        radius: float = 6.371e6,
        scheme: str = TIGHT,
        boundary: BoundaryKinds = None,
        order: str | None = None,
        staggering: Staggering = None,
    ) -> Self:
        """The field in a thin shell, at points in degrees east, degrees north and metres down.

        Velocities are in m/s, eastward, northward and downward. Derivatives are per metre, and times in seconds.

        Parameters
        ----------
        fluxes : (U, V, W), or (U, V) for one layer
            The flux through each face in m³/s, or m²/s for one layer: eastward, northward and downward.
        longitude, latitude, depth : arrays
            The grid lines, which may be uneven, and may rise or fall. One layer has no depth.
        radius : float
            In metres.
        boundary : optional
            By default longitude is periodic if it spans 360°, and a side with no flux is a wall.
        wet, scheme, order, staggering
            As for `MacField`.

        Returns
        -------
        MacField

        Raises
        ------
        Error
            As `MacField` does, and if the lines do not fit the arrays or the sphere.

        Examples
        --------
        An eastward flow round the equator:

        >>> f = MacField.spherical((np.ones((5, 2)), np.zeros((4, 3))), [0, 90, 180, 270, 360], [-10, 0, 10])
        >>> f.boundary["xmin"], f.boundary["ymin"]
        ('periodic', 'wall')
        """
        layout = ArrayLayout(fluxes, order, staggering)
        return cls._of(staggered.spherical(layout, [longitude, latitude, depth], radius, scheme, boundary, wet))

    @property
    def wet(self) -> BoolArray | None:
        """The mask of wet cells, if there is one, laid out as `components` are."""
        return self._data.wet

    def is_wet(self, points: ArrayLike) -> BoolArray:
        """Return which points are inside the grid and in water. The coast belongs to the water.

        Parameters
        ----------
        points : (m, dim)

        Returns
        -------
        (m,) bool

        Examples
        --------
        >>> f = MacField((np.zeros((3, 1)), np.zeros((2, 2))), 1, wet=[[True], [False]])
        >>> f.is_wet([[0.5, 0.5], [1, 0.5], [1.5, 0.5]]).tolist()
        [True, True, False]
        """
        return self._data.is_wet(points)

    @classmethod
    def from_flux(cls, flux: Cochain, *, scheme: str = "C1", boundary: BoundaryKinds = None) -> Self:
        """The field whose data are the fluxes of a cochain, each over the area of its face.

        Parameters
        ----------
        flux : Cochain
            On a uniform grid of boxes, such as `complexes.grid` gives.
        scheme, boundary
            As for `MacField`. By default the axes along which the grid is glued are periodic, and the others open.

        Returns
        -------
        MacField

        Raises
        ------
        complexes.Error
            If the mesh is not such a grid, or the cochain does not hold fluxes.

        Examples
        --------
        >>> import cochain, complexes
        >>> b = cochain.flux(complexes.grid((4, 2)), lambda x, y: (y, x))
        >>> MacField.from_flux(b)([[0.2, 0.9]]).round(12).tolist()
        [[0.9, 0.2]]
        """
        arrays, lattice = staggered_arrays(flux)
        if boundary is None:
            boundary = ["periodic" if glued else "open" for glued in lattice.periodic]
        if any("ghost" in kinds for kinds in sides_of(boundary, len(arrays))):
            raise Error("a flux cochain has no ghost layers: make each side 'open', 'wall' or 'periodic'")
        return cls(arrays, lattice.spacing, origin=lattice.origin, scheme=scheme, boundary=boundary)

    def to_flux(self, mesh: Mesh | None = None) -> Cochain:
        """The data times the areas of their faces, as a flux cochain: the inverse of `from_flux`.

        Parameters
        ----------
        mesh : complexes.Mesh, optional
            It must have the cells of this field. The default is a new `complexes.grid`, glued along the periodic axes.

        Returns
        -------
        Cochain

        Raises
        ------
        complexes.Error
            If the field's grid is not uniform, or the mesh does not match it.

        Examples
        --------
        >>> import cochain
        >>> f = MacField(([[0], [1], [3]], np.zeros((2, 2))), 0.5)
        >>> cochain.d(f.to_flux()).values
        array([0.5, 1. ])
        """
        if self._data.grid is not None:
            raise Error("to_flux needs a uniform grid; for a mesh in any other, use cochain.flux(mesh, field)")
        return flux_cochain(self._samples, mesh)

    def discrete_divergence(self) -> FloatArray:
        """Return the net outflow of the data from each cell, over its volume.

        Returns
        -------
        array
            With an entry for each cell, so of the shape `shape`.

        Examples
        --------
        >>> MacField(([[0], [1], [3]], np.zeros((2, 2))), 0.5).discrete_divergence().tolist()
        [[2.0], [4.0]]
        """
        if self._data.grid is not None:
            outflows = [np.diff(self._samples.component(c).astype(np.float64), axis=c) for c in range(self.dim)]
            return np.asarray(np.sum(outflows, axis=0) / self._data.grid.volumes)
        return sum((self._difference(c, c) for c in range(1, self.dim)), self._difference(0, 0))


class EdgeField(StaggeredField):
    """A vector field interpolated from its tangential components on the edges of a uniform grid.

    The curl of the interpolant is an interpolant of the discrete curl, so it vanishes everywhere if that
    does. The arguments are those of `MacField`, up to `ghost_layers`, with these differences:
    the grid is uniform; u has shape ``(nx, ny+1[, nz+1])``,
    and so on; a "wall" is a perfect conductor, on which the tangential components vanish; and there is no
    "balsara", nor "C0i" and "C1i" in 3D.

    Examples
    --------
    >>> phi = np.random.default_rng(0).random((5, 5, 5))  # a potential on the nodes
    >>> e = EdgeField([np.diff(phi, axis=a) for a in range(3)], 1)
    >>> bool(abs(e.curl([[0.3, 1.7, 4]])).max() < 1e-12)
    True
    """

    _on_edges = True

    def discrete_curl(self) -> FloatArray | tuple[FloatArray, ...]:
        """Return the circulation of the data round each face, over its area.

        Returns
        -------
        array or tuple of arrays
            In 2D one array of the shape `shape`, and in 3D the three arrays of a `MacField`.

        Examples
        --------
        >>> EdgeField(([[0, 0]], [[0], [3]]), 1).discrete_curl().tolist()
        [[3.0]]
        """
        planes = ((1, 2), (2, 0), (0, 1)) if self.dim == 3 else ((0, 1),)
        curl = tuple(self._difference(c, a) - self._difference(a, c) for a, c in planes)
        return curl if self.dim == 3 else curl[0]
