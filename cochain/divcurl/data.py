"""The data of a div-curl problem: integrated, and refused if they admit no solution."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cochain.cochains import Proxy
from cochain.divcurl.boundary import Boundary, finite_number, on_grid, outward_signs
from cochain.divcurl.discretisation import Grid
from cochain.divcurl.equations import Data, Defects, Equation
from cochain.fields.values import BoundaryPart
from complexes import Error
from complexes.support.arrays import Array, point_text, whole_number

if TYPE_CHECKING:
    from cochain.divcurl.algorithm import Algorithm

#: The relative mismatch that is projected out with no further question. Single-precision data pass.
DEFAULT_RTOL = 1e-6
# A mismatch that is put down to quadrature gives a warning from here, and is refused from there. A wire that cuts
# through cells reaches 0.2.
_NOTABLE, _MOST = 0.01, 0.4


@dataclass(frozen=True, eq=False)
class Sampled:
    """The data of one equation, and a way to integrate them again with a finer rule."""

    data: Data
    finer: Callable[[], Data]


@dataclass(frozen=True, eq=False)
class Problem:
    """The arguments of `div_curl` that may change from one solve to the next."""

    curl: Any
    div: Any
    tangential: Any
    normal: Any
    fluxes: Any
    circulations: Any
    quadrature: int | None
    rtol: float

    def __post_init__(self) -> None:
        if finite_number(self.rtol, "rtol") < 0:
            raise Error(f"rtol must not be negative, but is {self.rtol}")
        if self.quadrature is not None:
            whole_number(self.quadrature, "quadrature", 0)

    def _sampled(self, grid: Grid, name: str, parts: list[BoundaryPart], proxy: Proxy, start: Array) -> Sampled:
        def integrated(quadrature: int) -> Data:
            values = start.copy()
            for part in parts:
                cells, traces = grid.trace(part, proxy, quadrature)
                values[cells] = traces
            k = 2 if name == "curl" else grid.complex.dim
            return Data(grid.source(k, getattr(self, name), name, quadrature), values)

        quadrature = grid.quadrature if self.quadrature is None else self.quadrature
        return Sampled(integrated(quadrature), lambda: integrated(quadrature * 3 // 2 + 2))

    def sampled(self, u_grid: Grid, v_grid: Grid, boundary: Boundary, totals: Array) -> tuple[Sampled, Sampled]:
        """The data of both equations. The total flux of each piece is shared evenly among its faces."""
        pieces = on_grid(v_grid, boundary.face_pieces, -1)
        each = np.nan_to_num(totals) / np.bincount(pieces[pieces >= 0], minlength=len(totals))
        shared = outward_signs(v_grid.complex) * np.append(each, 0)[pieces]
        return (
            self._sampled(u_grid, "curl", boundary.tangential, "circulation", np.zeros(u_grid.complex.counts[1])),
            self._sampled(v_grid, "div", boundary.normal, "flux", shared),
        )


def _round_off(algorithm: Algorithm, equations: tuple[Equation, Equation], both: list[Data], which: int) -> Array:
    """The defects that round-off could cause in data that are zero in theory, such as sin(πx) at x = 1.

    The only scale for that is the strength of the field, which the other equation's data may be alone to show.
    """
    mesh, grids = algorithm.mesh, (algorithm.u_grid, algorithm.v_grid)
    length = grids[0].sizes(mesh.dim).sum() ** (1 / mesh.dim)
    material = algorithm.typical_material()
    strength = (
        max(
            max(
                length * np.abs(data.source / grid.sizes(e.degree)).max(),
                np.abs(data.values / grid.sizes(e.degree - 1)).max(),
            )
            / unit
            for grid, e, data, unit in zip(grids, equations, both, (1, material), strict=True)
        )
        * (1, material)[which]
    )
    grid, equation = grids[which], equations[which]
    k = equation.degree
    return 1e-13 * equation.bounds(Data(strength / length * grid.sizes(k), strength * grid.sizes(k - 1)))


def _refusal(algorithm: Algorithm, which: int, equation: Equation, data: Data, defects: Defects, row: int) -> Error:
    mesh, grid = algorithm.mesh, (algorithm.u_grid, algorithm.v_grid)[which]
    size, place = defects.sizes[row], defects.places[row]
    if row < 2:
        k = 2 + row
        cell = grid.parents(k)[place]
        where = f"{('face', 'cell')[row]} {cell}, at {point_text(mesh.centroids(k)[cell])}"
        reason = (
            f"the flux of curl through the boundary differs from the circulation of the tangential data round {where}",
            f"curl must be free of divergence, but has a net flux out of {where}",
        )[row]
    else:
        inside = (equation.periods[[row - 2]] @ data.source)[0]
        if equation.degree < mesh.dim:
            reason = f"curl has the flux {inside:.6g} through a surface that is closed or has its rim on the "
            reason += f"tangential boundary, but the circulation round that rim is {inside - size:.6g}"
        else:
            region = f"the part of the mesh that holds cell {grid.parents(mesh.dim)[place]}"
            given = ("the tangential data have the circulation", "the boundary data have the outward flux")[which]
            reason = f"{('curl', 'div')[which]} has the integral {inside:.6g} over {region}, "
            reason += f"but {given} {round((inside - size) / defects.scales[row], 13) * defects.scales[row] + 0.0:.6g}"
    advice = "Correct the data"
    if which == 0 and row != 1 and len(equation.fixed) and not data.values.any():
        advice = "Faces with no data get n × u = 0; give tangential data, or make them walls with normal data 0"
    return Error(
        f"the data admit no solution: {reason} (a mismatch of {abs(size):.3g}, or "
        f"{abs(size) / defects.scales[row]:.2g} of the data). {advice}, or raise rtol to have the mismatch "
        "projected out"
    )


def checked_data(
    algorithm: Algorithm, problem: Problem, equations: tuple[Equation, Equation], sampled: tuple[Sampled, Sampled]
) -> tuple[Data, Data, float]:
    """Data that have a solution, for curl and for div, and the largest relative mismatch that was removed."""
    both, mismatch = [part.data for part in sampled], 0.0
    for which, equation in enumerate(equations):
        defects = equation.defects(both[which])
        scales = defects.scales
        if (np.abs(defects.sizes) > problem.rtol * scales).any():
            coarse, data = both[which], sampled[which].finer()
            both[which], defects = data, equation.defects(data)
            round_off = _round_off(algorithm, equations, both, which)
            error = Data(4 * (data.source - coarse.source), 4 * (data.values - coarse.values))
            # First the worst that quadrature cannot explain, then the worst of all, which it may explain only so far.
            for found in (
                equation.defects(data, equation.doubts(error)),
                replace(defects, doubts=_MOST * defects.scales),
            ):
                excess = np.abs(found.sizes) > problem.rtol * found.scales + found.doubts + round_off
                if excess.any():
                    raise _refusal(algorithm, which, equation, data, found, 1 if excess[1] else int(np.argmax(excess)))
            scales = np.where(defects.scales < round_off, 1e13 * round_off, defects.scales)
        mismatch = max(mismatch, (np.abs(defects.sizes) / np.where(scales > 0, scales, 1)).max())
        both[which] = equation.solvable(both[which])
    if mismatch > max(_NOTABLE, problem.rtol):
        warnings.warn(
            f"the data miss having a solution by {mismatch:.0%}, which was put down to quadrature and projected out; "
            "check them, raise quadrature, or fit the mesh to their jumps",
            stacklevel=2,
        )
    return both[0], both[1], float(mismatch)
