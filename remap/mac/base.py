"""What fields on faces and on edges share: their properties, derivatives and refinement."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from cochain import Field
from complexes import Error
from complexes.support.arrays import FloatArray, frozen
from complexes.support.memory import check_memory
from remap.mac.boundaries import AXES, ENDS, BoundaryKinds
from remap.mac.grids import Stretched
from remap.mac.integration import lines_in_cells, means
from remap.mac.samples import Samples, load, per_axis
from remap.mac.staggered import Staggered, face_areas


class StaggeredField(Field):
    """What fields on faces and on edges share."""

    _on_edges: ClassVar[bool]

    def __init__(
        self,
        components: Sequence[Any],
        spacing: Any,
        *,
        origin: ArrayLike = 0,
        scheme: str = "C1",
        boundary: BoundaryKinds = "open",
        ghost_layers: int = 1,
    ) -> None:
        self._data = Staggered(load(components, spacing, origin, scheme, boundary, ghost_layers, edges=self._on_edges))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_samples" in state:  # As release 0.1 pickled it.
            self._data = Staggered(self.__dict__.pop("_samples"))

    @property
    def _samples(self) -> Samples:
        return self._data.samples

    def _boxes(self, purpose: str) -> Stretched | None:
        """The grid if it is stretched, and None if it is uniform."""
        grid = self._data.grid
        if grid is None or type(grid) is Stretched:
            return grid
        raise Error(f"{purpose} needs a Cartesian grid, but this one is {type(grid).__name__.lower()}")

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self._samples.scheme.dim

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis, without ghosts."""
        return self._samples.shape

    @property
    def spacing(self) -> tuple[Any, ...]:
        """The size of a cell along each axis; on a stretched or spherical grid, an array of widths for each."""
        grid = self._data.grid
        if grid is None:
            return self._samples.spacing
        if not isinstance(grid, Stretched):
            raise Error("a curvilinear grid has no spacing")
        return tuple(widths.copy() for widths in grid.widths)

    @property
    def origin(self) -> tuple[float, ...]:
        """The low corner of the grid."""
        return tuple(low for low, _ in self.bounds)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """(low, high) along each axis."""
        return self._data.bounds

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
    def components(self) -> tuple[FloatArray, ...]:
        """The staggered arrays, read-only and without ghosts, in (x, y, z) order with every axis rising."""
        arrays = [self._samples.component(c) for c in range(self.dim)]
        grid = self._data.grid
        if type(grid) is Stretched:
            arrays = [fluxes / areas for fluxes, areas in zip(arrays, face_areas(grid.widths), strict=True)]
        return tuple(map(frozen, arrays))

    def __repr__(self) -> str:
        kinds = set(self.boundary.values())
        boundary = kinds.pop() if len(kinds) == 1 else self.boundary
        if self._data.grid is None:
            grid = f"spacing={self.spacing}, origin={self.origin}"
        else:
            grid = f"{type(self._data.grid).__name__.lower()}, bounds={self.bounds}"
        if self._data.wet is not None:
            grid += f", {self._data.wet.mean():.0%} wet"
        return f"{type(self).__name__}(shape={self.shape}, {grid}, scheme={self.scheme!r}, boundary={boundary!r})"

    def __call__(self, points: ArrayLike, *, fill: float | None = None) -> FloatArray:
        """Return the field at points. In a dry cell it is 0.

        Parameters
        ----------
        points : (m, dim)
            Along a periodic axis, they are wrapped into the grid.
        fill : float, optional
            The value at a point that is NaN or outside the grid.

        Returns
        -------
        (m, dim) float64

        Raises
        ------
        complexes.Error
            If there is such a point and no `fill`.

        Examples
        --------
        >>> from remap import MacField
        >>> f = MacField(([[0, 0], [1, 1], [2, 2]], [[0, -1, -2], [0, -1, -2]]), 1)  # (x, -y)
        >>> f([[0.5, 1.25], [9, 9]], fill=np.nan).round(12).tolist()
        [[0.5, -1.25], [nan, nan]]
        """
        return self._data.evaluate("values", points, fill)

    def gradient(self, points: ArrayLike, *, fill: float | None = None) -> FloatArray:
        """Return the exact derivatives of the interpolant.

        Parameters
        ----------
        points, fill
            As for a call of the field.

        Returns
        -------
        (m, dim, dim)
            Entry ``[p, i, j]`` is du_i/dx_j at point p.

        Examples
        --------
        >>> from remap import MacField
        >>> f = MacField(([[0, 0], [1, 1], [2, 2]], [[0, -1, -2], [0, -1, -2]]), 1)  # (x, -y)
        >>> (f.gradient([[0.5, 1.25]]).round(12) + 0).tolist()
        [[[1.0, 0.0], [0.0, -1.0]]]
        """
        return self._data.evaluate("gradient", points, fill)

    def divergence(self, points: ArrayLike, *, fill: float | None = None) -> FloatArray:
        """Return the exact divergence of the interpolant.

        Parameters
        ----------
        points, fill
            As for a call of the field.

        Returns
        -------
        (m,)

        Examples
        --------
        >>> from remap import MacField
        >>> f = MacField(([[0, 0], [1, 1], [2, 2]], np.zeros((2, 3))), 1)  # (x, 0)
        >>> f.divergence([[0.5, 1.25]]).round(12).tolist()
        [1.0]
        """
        return self._data.evaluate("divergence", points, fill)

    def curl(self, points: ArrayLike, *, fill: float | None = None) -> FloatArray:
        """Return the exact curl of the interpolant.

        Parameters
        ----------
        points, fill
            As for a call of the field.

        Returns
        -------
        (m, 3) or (m,)
            In 2D it is the scalar dv/dx - du/dy.

        Examples
        --------
        >>> from remap import MacField
        >>> f = MacField(([[0.5, 1.5]] * 3, np.zeros((2, 3))), 1)  # (y, 0)
        >>> f.curl([[0.5, 1.25]]).round(12).tolist()
        [-1.0]
        """
        return self._data.evaluate("curl", points, fill)

    def averages(self, lines: Sequence[Any]) -> tuple[FloatArray, ...]:
        """The staggered arrays of another Cartesian grid, by exact integration of the interpolant.

        Each entry is the mean of the normal component over a face, or for an `EdgeField` the mean of the
        tangential component along an edge.

        Parameters
        ----------
        lines : one increasing array for each axis
            The coordinates of the new grid lines. They may be uneven, and may cover only part of the box.

        Returns
        -------
        tuple of arrays
            One for each component, shaped as the constructor takes them.

        Raises
        ------
        complexes.Error
            If the lines do not rise or lie outside the grid, or this grid is not Cartesian.

        Examples
        --------
        >>> from remap import MacField
        >>> f = MacField(([[0, 0], [1, 1], [2, 2]], [[0, -1, -2], [0, -1, -2]]), 1)  # (x, -y)
        >>> u, v = f.averages(([0.25, 1.5], [0, 2]))
        >>> u.round(12).tolist()
        [[0.25], [1.5]]
        """
        grid = self._boxes("averaging over other faces")
        if grid is None:
            return means(self._samples, lines_in_cells(self._samples, lines))

        # The samples are fluxes on unit cells, so each mean is scaled by the area of its face in cells over its true
        # area.
        indices = lines_in_cells(self._samples, lines, grid)
        shrinkage = [np.diff(i) / np.diff(np.asarray(x, float)) for i, x in zip(indices, lines, strict=True)]
        return tuple(u * share for u, share in zip(means(self._samples, indices), face_areas(shrinkage), strict=True))

    def refine(self, ratio: ArrayLike, *, scheme: str | None = None) -> Self:
        """The field on a finer grid over the same box, with the `averages` of this one as its data.

        Data with no discrete divergence (or curl, on edges) give finer data with none. Ghost sides become
        open. With a mask, each ratio must be a whole number.

        Parameters
        ----------
        ratio : number, or one for each axis
            Any ratio that gives a whole number of cells, such as 1.5 for 8 cells.
        scheme : str, optional
            The scheme of the new field. The default is that of this one, which does the integration.

        Returns
        -------
        MacField or EdgeField
            Of the same class as this one.

        Raises
        ------
        complexes.Error
            If the ratio gives no whole number of cells, or this grid is not Cartesian.

        Examples
        --------
        >>> from remap import MacField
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
        grid = self._boxes("refinement")
        if grid is None:
            arrays = means(self._samples, lines)
            spacing: Any = np.multiply(self.spacing, self.shape) / cells
        else:
            lines = [np.interp(i, np.arange(len(x)), x) for i, x in zip(lines, grid.lines, strict=True)]
            arrays = self.averages(lines)
            spacing = [np.diff(x) for x in lines]

        # Integration leaves round-off on the walls.
        for c, array in enumerate(arrays):
            for a, kinds in enumerate(self._samples.sides):
                for end, kind in zip((0, -1), kinds, strict=True):
                    if kind == "wall" and self._samples.scheme.on_lines(c, a):
                        np.moveaxis(array, a, 0)[end] = 0
        return type(self)(
            arrays,
            spacing,
            origin=self.origin,
            scheme=self.scheme if scheme is None else scheme,
            boundary={side: "open" if kind == "ghost" else kind for side, kind in self.boundary.items()},
            **self._refined_mask(cells),
        )

    def _refined_mask(self, cells: FloatArray) -> dict[str, Any]:
        """The argument that gives a field on these cells the same land, if there is any."""
        wet = self._data.wet
        if wet is None:
            return {}
        if self.scheme not in ("tight", "raviart_thomas"):
            raise Error(f"scheme {self.scheme!r} has flow through coasts: refine a field whose scheme is 'tight'")
        if (cells % self.shape).any():
            raise Error("a field with a mask is refined by whole ratios only, which keep its coasts on grid lines")
        return {"wet": np.kron(wet, np.ones((cells // self.shape).astype(int), bool))}

    def _difference(self, component: int, axis: int) -> FloatArray:
        samples = self.components[component].astype(np.float64, copy=False)
        return np.diff(samples, axis=axis) / self._samples.spacing[axis]
