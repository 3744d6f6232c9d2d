"""Vector fields interpolated from staggered arrays: divergence-free from faces, curl-free from edges.

See Schroeder, Roy Chowdhury and Shinar, "Local divergence-free polynomial interpolation on MAC grids".
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any, ClassVar, Self

import numpy as np

from cochain import Cochain, Field
from complexes import Error, Mesh
from complexes.support.arrays import Array, frozen
from complexes.support.memory import check_memory
from remap.mac.boundaries import AXES, ENDS, sides_of
from remap.mac.evaluation import evaluate
from remap.mac.fluxes import flux_cochain, staggered_arrays
from remap.mac.integration import lines_in_cells, means
from remap.mac.samples import load, per_axis


class StaggeredField(Field):
    """What fields on faces and on edges share."""

    _on_edges: ClassVar[bool]

    def __init__(
        self,
        components: Sequence[Any],
        spacing: Any,
        *,
        origin: Any = 0,
        scheme: str = "C1",
        boundary: Any = "open",
        ghost_layers: int = 1,
    ) -> None:
        self._samples = load(components, spacing, origin, scheme, boundary, ghost_layers, edges=self._on_edges)

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self._samples.scheme.dim

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis, without ghosts."""
        return self._samples.shape

    @property
    def spacing(self) -> tuple[float, ...]:
        """The size of a cell along each axis."""
        return self._samples.spacing

    @property
    def origin(self) -> tuple[float, ...]:
        """The low corner of the grid."""
        return self._samples.origin

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """(low, high) along each axis."""
        return self._samples.bounds

    @property
    def scheme(self) -> str:
        """The name of the scheme."""
        return self._samples.scheme.name

    @property
    def boundary(self) -> dict[str, str]:
        """The kind of each side, by its name: xmin, xmax, ymin, ..."""
        sides = self._samples.sides
        return {AXES[a] + end: sides[a][i] for a in range(self.dim) for i, end in enumerate(ENDS)}

    @property
    def components(self) -> tuple[Array, ...]:
        """The staggered arrays, read-only and without ghosts."""
        return tuple(frozen(self._samples.component(c)) for c in range(self.dim))

    def __repr__(self) -> str:
        kinds = set(self.boundary.values())
        boundary = kinds.pop() if len(kinds) == 1 else self.boundary
        return (
            f"{type(self).__name__}(shape={self.shape}, spacing={self.spacing}, origin={self.origin}, "
            f"scheme={self.scheme!r}, boundary={boundary!r})"
        )

    def __call__(self, points: Any, *, fill: float | None = None) -> Array:
        """The field at ``(m, dim)`` points, as an ``(m, dim)`` float64 array.

        A point that is NaN or outside the grid is an error, unless `fill` gives the value to return there.
        Along a periodic axis, points are wrapped into the grid.
        """
        return evaluate(self._samples, "values", points, fill)

    def gradient(self, points: Any, *, fill: float | None = None) -> Array:
        """The exact derivatives of the interpolant: entry ``[p, i, j]`` is du_i/dx_j at point p."""
        return evaluate(self._samples, "gradient", points, fill)

    def divergence(self, points: Any, *, fill: float | None = None) -> Array:
        """The exact divergence of the interpolant, of shape ``(m,)``."""
        return evaluate(self._samples, "divergence", points, fill)

    def curl(self, points: Any, *, fill: float | None = None) -> Array:
        """The exact curl of the interpolant: ``(m, 3)`` in 3D, and dv/dx - du/dy of shape ``(m,)`` in 2D."""
        return evaluate(self._samples, "curl", points, fill)

    def averages(self, lines: Sequence[Any]) -> tuple[Array, ...]:
        """The staggered arrays of another Cartesian grid, by exact integration of the interpolant.

        Each entry is the mean of the normal component over a face, or for an `EdgeField` the mean of the
        tangential component along an edge.

        Parameters
        ----------
        lines : one increasing array for each axis
            The coordinates of the new grid lines. They may be uneven, and may cover only part of the box.

        Examples
        --------
        >>> f = MacField(([[0, 0], [1, 1], [2, 2]], [[0, -1, -2], [0, -1, -2]]), 1)  # (x, -y)
        >>> u, v = f.averages(([0.25, 1.5], [0, 2]))
        >>> u.round(12).tolist()
        [[0.25], [1.5]]
        """
        return means(self._samples, lines_in_cells(self._samples, lines))

    def refine(self, ratio: Any, *, scheme: str | None = None) -> Self:
        """The field on a finer grid over the same box, with the `averages` of this one as its data.

        Data with no discrete divergence (or curl, on edges) give finer data with none. Ghost sides become
        open.

        Parameters
        ----------
        ratio : number, or one for each axis
            Any ratio that gives a whole number of cells, such as 1.5 for 8 cells.
        scheme : str, optional
            The scheme of the new field. The default is that of this one, which does the integration.

        Examples
        --------
        >>> MacField((np.ones((9, 4)), np.zeros((8, 5))), 0.5).refine((1.5, 3)).shape
        (12, 12)
        """
        wanted = np.multiply(self.shape, per_axis(ratio, self.dim, "ratio", positive=True))
        cells = wanted.round()
        if (np.abs(wanted - cells) > 1e-9 * wanted).any():
            raise Error(
                f"ratio {ratio!r} turns {self.shape} cells into {tuple(wanted.tolist())}: choose one that "
                "gives whole numbers, or call averages() with any grid lines"
            )
        check_memory(32 * self.dim * prod(cells.tolist()), f"refinement by {ratio!r}", "use a smaller ratio")
        lines = [np.linspace(0, n, int(m) + 1) for n, m in zip(self.shape, cells, strict=True)]
        arrays = means(self._samples, lines)
        for c, array in enumerate(arrays):
            for a, kinds in enumerate(self._samples.sides):
                for end, kind in zip((0, -1), kinds, strict=True):
                    if kind == "wall" and self._samples.scheme.on_lines(c, a):
                        np.moveaxis(array, a, 0)[end] = 0
        return type(self)(
            arrays,
            np.multiply(self.spacing, self.shape) / cells,
            origin=self.origin,
            scheme=self.scheme if scheme is None else scheme,
            boundary={side: "open" if kind == "ghost" else kind for side, kind in self.boundary.items()},
        )

    def _difference(self, component: int, axis: int) -> Array:
        samples = self.components[component].astype(np.float64, copy=False)
        return np.diff(samples, axis=axis) / self.spacing[axis]


class MacField(StaggeredField):
    """A vector field interpolated from its normal components on the faces of a uniform grid.

    The divergence of the interpolant is an interpolant of the cells' discrete divergences, so it vanishes
    everywhere if they do. The data are copied; float32 data stay float32, and arithmetic is in float64.

    Parameters
    ----------
    components : (u, v) or (u, v, w)
        u has shape ``(nx+1, ny[, nz])``, v ``(nx, ny+1[, nz])`` and w ``(nx, ny, nz+1)``.
    spacing : number, or one for each axis
        The size of a cell.
    origin : number, or one for each axis
        The low corner of the grid, not counting ghost layers.
    scheme : str
        "C0", "C1", "C2", ...: B-splines with that many continuous derivatives. "C0i", "C1i": schemes that
        also pass through the data. "raviart_thomas", "balsara": divergence-free but discontinuous.
        "linear", "cubic", "catmull_rom": baselines that are not divergence-free.
    boundary : str, dict or sequence
        "open", "wall", "periodic" or "ghost" for all sides; a dict by axis ("x") or side ("xmin"), with the
        rest open; or a sequence with a name or a pair (low, high) for each axis.
    ghost_layers : int
        The number of extra layers that the arrays hold past each "ghost" side.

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

    @classmethod
    def from_flux(cls, flux: Cochain, *, scheme: str = "C1", boundary: Any = None) -> Self:
        """The field whose data are the fluxes of a cochain, each over the area of its face.

        The cochain lives on a uniform grid of boxes, such as `complexes.grid` gives. By default the axes
        along which that is glued are periodic, and the others open.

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

        `mesh` must have the cells of this field. The default is a new `complexes.grid`, glued along the
        periodic axes.

        Examples
        --------
        >>> import cochain
        >>> f = MacField(([[0], [1], [3]], np.zeros((2, 2))), 0.5)
        >>> cochain.d(f.to_flux()).values
        array([0.5, 1. ])
        """
        return flux_cochain(self._samples, mesh)

    def discrete_divergence(self) -> Array:
        """The net outflow of the data from each cell, over its volume; an array of shape `shape`."""
        return sum((self._difference(c, c) for c in range(1, self.dim)), self._difference(0, 0))


class EdgeField(StaggeredField):
    """A vector field interpolated from its tangential components on the edges of a uniform grid.

    The curl of the interpolant is an interpolant of the discrete curl, so it vanishes everywhere if that
    does. The arguments are those of `MacField`, with these differences: u has shape ``(nx, ny+1[, nz+1])``,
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

    def discrete_curl(self) -> Array | tuple[Array, ...]:
        """The circulation of the data round each face, over its area.

        In 3D these are the three arrays of a `MacField`; in 2D it is one array of shape `shape`.
        """
        planes = ((1, 2), (2, 0), (0, 1)) if self.dim == 3 else ((0, 1),)
        curl = tuple(self._difference(c, a) - self._difference(a, c) for a, c in planes)
        return curl if self.dim == 3 else curl[0]
