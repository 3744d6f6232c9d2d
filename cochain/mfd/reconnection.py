"""Adaptation by node reconnection: edges are swapped where that lowers the error indicator.

See Váchal, Berndt, Lipnikov and Shashkov, "A node reconnection algorithm for mimetic finite difference
discretizations of elliptic equations on triangular meshes", section 4. As printed there, the loop can cycle. Here an
edge that was removed never returns, so it ends, and a swap may not make a sliver.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.fields.quadrature import DEFAULT_DEGREE
from cochain.fields.values import BoundaryData, FieldLike, boundary_parts
from cochain.linalg.solvers import Solver
from cochain.mfd.conditions import dirichlet_samples
from cochain.mfd.delaunay import LEAST_EXCESS, excess_angles
from cochain.mfd.gains import SIGMA, Trials, survey, trials
from cochain.mfd.indicator import on_boundary, squared_indicator
from cochain.mfd.operators import flux_kind
from cochain.mfd.problem import SwapProblem
from cochain.mfd.solution import DiffusionSolution
from cochain.mfd.solver import not_negative
from complexes import Error, Mesh, Tag
from complexes.geometry.mesh import require_mesh
from complexes.geometry.swapping import SwapPatches, chosen_edges, require_triangles
from complexes.support.arrays import BoolArray, FloatArray, IntArray, whole_number
from complexes.support.compiled import kernel
from complexes.support.errors import one_of
from complexes.support.tables import result_html
from complexes.topology.graphs import dual_edges

# Jumps under this fraction of the largest value are the error of the linear solve.
_NOISE = 1e-10


@dataclass(frozen=True)
class Sweep:
    """One pass over the edges.

    Attributes
    ----------
    swaps
        The number of edges that it swapped.
    indicator_before, indicator
        The total error indicator before it and after it. Under the Delaunay criterion, which solves nothing, it is
        the sum over the free edges of the radians by which their two opposite angles exceed π.
    """

    swaps: int
    indicator_before: float
    indicator: float


@dataclass(frozen=True, eq=False)
class Reconnection:
    """The result of `reconnect`.

    Attributes
    ----------
    mesh
        The adapted mesh, with the points, tags and data of the old one.
    history
        A `Sweep` for each pass. The last has no swaps if the algorithm ended by itself.
    """

    mesh: Mesh
    history: tuple[Sweep, ...]
    _solve: Callable[[], DiffusionSolution]

    @functools.cached_property
    def solution(self) -> DiffusionSolution:
        """The solution on the adapted mesh. With ``solve_once`` or Delaunay's rule it is computed when first read."""
        return self._solve()

    def __getstate__(self) -> dict[str, Any]:
        return {"mesh": self.mesh, "history": self.history, "solution": self.solution}

    def __repr__(self) -> str:
        change = ""
        if self.history:
            change = f", indicator {self.history[0].indicator_before:.4g} -> {self.history[-1].indicator:.4g}"
        return f"Reconnection(swaps={[sweep.swaps for sweep in self.history]}{change})"

    def _repr_html_(self) -> str:
        return result_html(self)


@kernel()
def _first_come(order: IntArray, cells: IntArray, used: BoolArray, taken: BoolArray) -> None:
    """Mark patches as `taken` in this order, unless one of their two `cells` is already `used`."""
    for i in order:
        if not (used[cells[i, 0]] or used[cells[i, 1]]):
            used[cells[i, 0]] = used[cells[i, 1]] = taken[i] = True


def ranking(gains: FloatArray, bins: int | None) -> IntArray:
    """Positive gains from the largest down or, with N bins, by their k in ``(k - 1) / N < gain / largest ≤ k / N``."""
    if bins is None:
        return np.argsort(-gains, kind="stable")
    below = bins - np.ceil(gains / gains.max(initial=0) * bins)
    return np.argsort(below.astype(np.uint16) if bins < 2**16 else below, kind="stable")  # A radix sort, if short.


def _listed(protect: Any) -> list[Any]:
    """The argument `protect` as a list of tags, or of one selection of edges."""
    if protect is None:
        return []
    has_tags = isinstance(protect, list | tuple | set) and any(isinstance(part, str | Tag) for part in protect)
    return list(protect) if has_tags else [protect]


def _protected(mesh: Mesh, protect: Any, tags: bool) -> BoolArray:
    """A mask of the edges of the cover."""
    mask = np.zeros(mesh.counts[1], bool)
    sides = dual_edges(mesh)
    for part in _listed(protect):
        tag = mesh.tags[part] if isinstance(part, str) else part
        if isinstance(tag, Tag) and tag.dim == 2:
            mask[mesh.closure(2, tag.cells)[1]] = True
        else:
            mask[chosen_edges(mesh, tag, "protect")] = True

    for tag in mesh.tags.values() if tags else ():
        if tag.dim == 1:
            mask[tag.cells] = True
        elif tag.dim == 2:
            inside = np.zeros(mesh.counts[2], bool)
            inside[tag.cells] = True
            mask |= inside[sides[:, 0]] != inside[sides[:, 1]]
    return mask[mesh.copies(1).cells] if mesh.is_periodic else mask


def _keys(cover: Mesh, pairs: IntArray) -> IntArray:
    """One number for each pair of vertices, in either order."""
    return np.asarray(pairs.min(axis=1).astype(np.int64) * cover.counts[0] + pairs.max(axis=1))


def _delaunay(problem: SwapProblem, protected: BoolArray, interfaces: bool, sweeps: int) -> Reconnection:
    """Lawson's swaps. Where the metric varies they could cycle, so here too a removed edge never returns."""
    free = np.flatnonzero((np.diff(problem.mesh.cover.boundary(2).indptr) == 2) & ~protected)
    removed = np.empty(0, np.int64)

    def illegal(problem: SwapProblem) -> tuple[SwapPatches, FloatArray]:
        patches = SwapPatches.on(problem.mesh.cover, free)
        excess = excess_angles(problem.mesh.cover.points, patches, problem.on_edges(patches))
        wanted = excess > LEAST_EXCESS
        if interfaces and wanted.any():
            wanted[wanted] = ~problem.on_interface(patches.take(wanted))
        return patches.take(wanted), excess[wanted]

    patches, excess = illegal(problem)
    before = float(excess.sum())
    while sweeps:
        cover = problem.mesh.cover
        allowed = np.flatnonzero(~np.isin(_keys(cover, patches.apexes), removed) & ~patches.folds(cover))
        if not len(allowed):
            break
        taken = np.zeros(len(excess), bool)
        _first_come(allowed[ranking(excess[allowed], None)], patches.cells, np.zeros(cover.counts[2], bool), taken)
        removed = np.concatenate([removed, _keys(cover, patches.ends[taken])])
        problem = problem.swapped(patches.take(taken))
        patches, excess = illegal(problem)

    # One sweep goes on until no edge is left to swap, so a second finds none.
    after = float(excess.sum())
    history = [Sweep(len(removed), before, after)]
    if len(removed):
        history.append(Sweep(0, after, after))
    return Reconnection(problem.mesh, tuple(history[:sweeps]), problem.deferred())


class Sweeper:
    """A problem, values on its mesh, and the edges that are barred. `sweep` swaps edges and updates them all."""

    def __init__(
        self,
        problem: SwapProblem,
        protected: BoolArray,
        interfaces: bool,
        threshold: float,
        min_angle: float,
        bins: int | None,
    ) -> None:
        self.problem = problem
        self._protected = protected
        self._interfaces = interfaces
        self._threshold = threshold
        self._min_angle = min_angle
        self._bins = bins
        self._removed = np.empty(0, np.int64)
        self._least = math.nan  # The smallest gain in η² that is worth a swap.

    def measure(self, cell_values: FloatArray, face_values: FloatArray) -> float:
        """Take these values for the next sweep, and return their total indicator."""
        mesh = self.problem.mesh
        boundary = self.problem.boundary
        self.cell_values = cell_values
        self.face_values = face_values
        self._on_cover = face_values[mesh.copies(1).cells] if mesh.is_periodic else face_values
        self._squares, self._bounds = survey(mesh.cover, cell_values, self._on_cover, self._min_angle)
        if math.isnan(self._least):
            self._least = max(self._threshold * self._squares.max(), (_NOISE * np.abs(cell_values).max()) ** 2)

        given = 0 if all(data is None for data in boundary.values()) else boundary["dirichlet"]
        parts = dirichlet_samples(mesh, boundary_parts(mesh, dirichlet=given)["dirichlet"])
        if mesh.is_periodic:
            return float(np.sqrt(squared_indicator(mesh, cell_values, face_values, parts).sum()))
        return float(np.sqrt(self._squares.sum() + on_boundary(mesh, cell_values, face_values, parts).sum()))

    def _candidates(self) -> tuple[SwapPatches, Trials]:
        problem = self.problem
        cover = self.problem.mesh.cover
        patches = SwapPatches.on(cover, np.flatnonzero((self._bounds > self._least) & ~self._protected))
        barred = np.isin(_keys(cover, patches.apexes), self._removed) | patches.folds(cover)
        if self._interfaces:
            barred |= problem.on_interface(patches)
        patches = patches.take(~barred)

        kind = flux_kind(problem.options["inner_product"])
        return patches, trials(cover, patches, self._on_cover, kind, problem.on_swapped)

    def sweep(self) -> int:
        """Swap, put the solutions of the local problems in place of the values, and return the number of swaps."""
        mesh = self.problem.mesh
        patches, new = self._candidates()
        gains = self._squares[patches.edges] - new.squares - self._least
        better = np.flatnonzero(gains > 0)
        taken = np.zeros(len(gains), bool)
        if not len(better):
            return 0
        _first_come(better[ranking(gains[better], self._bins)], patches.cells, np.zeros(mesh.counts[2], bool), taken)

        patches = patches.take(taken)
        self._removed = np.concatenate([self._removed, _keys(mesh.cover, patches.ends)])
        self.problem = self.problem.swapped(patches)
        self.cell_values = self.cell_values.copy()
        self.face_values = self.face_values.copy()
        self.cell_values[patches.cells] = new.cell_values[taken]
        self.face_values[mesh.copies(1).cells[patches.edges]] = new.face_values[taken]
        return len(patches.edges)


def _swept(sweeper: Sweeper, sweeps: int, solve_once: bool) -> Reconnection:
    """The paper's loop: solve, measure, swap, and again."""
    solution = sweeper.problem.solve()
    indicator = sweeper.measure(solution.cell_values, solution.face_values)

    history = []
    for _ in range(sweeps):
        before = indicator
        swaps = sweeper.sweep()
        if swaps and solve_once:
            indicator = sweeper.measure(sweeper.cell_values, sweeper.face_values)
        elif swaps:
            solution = sweeper.problem.solve()
            indicator = sweeper.measure(solution.cell_values, solution.face_values)
        history.append(Sweep(swaps, before, indicator))
        if not swaps:
            break

    problem = sweeper.problem
    is_solved = solution.mesh is problem.mesh
    return Reconnection(problem.mesh, tuple(history), (lambda: solution) if is_solved else problem.deferred())


def reconnect(
    mesh: Mesh,
    *,
    source: FieldLike = 0,
    tensor: FieldLike = 1,
    reaction: FieldLike = 0,
    dirichlet: BoundaryData = None,
    neumann: BoundaryData = None,
    robin: BoundaryData = None,
    criterion: str = "indicator",
    sweeps: int = 2,
    inner_product: str = "vertex",
    protect: Any = None,
    protect_tags: bool = True,
    protect_interfaces: bool = True,
    threshold: float = 1e-6,
    min_angle: float = 15,
    bins: int | None = None,
    solve_once: bool = False,
    dirichlet_at: str | None = None,
    solver: Solver = "auto",
    quadrature: int = DEFAULT_DEGREE,
    max_imbalance: float = 1e-9,
) -> Reconnection:
    """Adapt a planar mesh of triangles to a diffusion problem by swapping edges. No point moves.

    A sweep tries the swap of each inner edge on its two triangles, and makes those that lower the edge's error
    indicator, best first, with no triangle used twice. The error need not fall at every sweep. The gain belongs to
    the ``"vertex"`` inner product and to poor meshes: on a good mesh, `diffusion` with its defaults is usually more
    accurate with no swaps at all.

    With ``criterion="delaunay"`` the swaps make the mesh Delaunay in the metric of K⁻¹ instead, with no solve. Under
    strong anisotropy that lowers the error of the flux in the energy norm.

    Parameters
    ----------
    mesh, source, tensor, reaction, dirichlet, neumann, robin
        As for `diffusion`. An array with an entry per cell follows the swaps as cell data do in
        `complexes.swap_edges`.
    criterion : str
        ``"indicator"``, the paper's rule, or ``"delaunay"``. The second only ever raises the smallest angle in its
        metric, and does not use `threshold`, `min_angle`, `bins` or `solve_once`.
    inner_product, dirichlet_at, solver, quadrature, max_imbalance
        As for `diffusion`, except that ``"two_point"`` is refused.
    sweeps : int
        The most sweeps to make. They end sooner when one finds no swap. Under Delaunay's rule one does all the work.
    protect : optional
        Further edges to keep: numbers, a mask, a tag of edges or of triangles, or a list of tags.
    protect_tags : bool
        Keep the edges of every tag, and the outline of every region.
    protect_interfaces : bool
        Keep the edges across which the tensor jumps. For an array, that is wherever two neighbours differ.
    threshold : float
        A swap must lower η² by this fraction of the largest η² on an inner edge of the first mesh.
    min_angle : float
        In degrees. No swap lowers the smallest angle of its two triangles to less.
    bins : int, optional
        Order the swaps by this many bins of equal width, instead of sorting them.
    solve_once : bool
        After the first solve, go on from the solutions of the local problems. It is cheaper and less accurate, and
        the indicators in the history are those of the patched values.

    Returns
    -------
    Reconnection
        The new mesh, the solution on it, and a record of each sweep.

    Raises
    ------
    complexes.Error
        If the mesh is not of triangles in the plane, a condition is on interior faces, or `diffusion` would raise.

    Examples
    --------
    >>> import complexes
    >>> kite = complexes.simplicial([[0, 1, 2], [1, 0, 3]], [[-2, 0], [2, 0], [0, 1], [0, -1]])
    >>> r = reconnect(kite, dirichlet=lambda x, y: x * y)
    >>> kite.edges[0].tolist(), r.mesh.edges[0].tolist(), [sweep.swaps for sweep in r.history]
    ([0, 1], [2, 3], [1, 0])
    """
    require_triangles(require_mesh(mesh, "reconnect"), "reconnect")
    if mesh.space_dim != 2:
        raise Error(
            f"reconnect needs triangles in the plane, not in {mesh.space_dim}D, where a swap changes the surface"
        )
    is_delaunay = one_of(criterion, ("indicator", "delaunay"), "criterion") == "delaunay"
    if flux_kind(inner_product) not in SIGMA:
        raise Error("reconnect needs a consistent inner product, which 'two_point' is not on triangles; use 'vertex'")
    if not_negative(min_angle, "min_angle") > 60:
        raise Error(f"min_angle is in degrees and cannot be over 60, but is {min_angle}")
    if not_negative(threshold, "threshold") == np.inf:
        raise Error("threshold must be finite; to make no swap, pass sweeps=0")
    whole_number(sweeps, "sweeps", 0)
    boundary_parts(mesh, dirichlet=dirichlet, neumann=neumann, robin=robin)  # Refuses conditions on interior faces.

    problem = SwapProblem(
        mesh,
        {"source": source, "tensor": tensor, "reaction": reaction},
        {"dirichlet": dirichlet, "neumann": neumann, "robin": robin},
        {
            "inner_product": inner_product,
            "dirichlet_at": dirichlet_at,
            "solver": solver,
            "quadrature": quadrature,
            "max_imbalance": max_imbalance,
        },
    )
    protected = _protected(mesh, protect, protect_tags)
    if is_delaunay:
        return _delaunay(problem, protected, protect_interfaces, sweeps)

    bins = None if bins is None else whole_number(bins, "bins", 1)
    return _swept(
        Sweeper(problem, protected, protect_interfaces, float(threshold), min_angle, bins), sweeps, solve_once
    )
