"""The compatibility of div-curl data: a mismatch is either put down to quadrature and projected out, or refused."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from cochain.divcurl.currents import Confined, confined
from cochain.divcurl.equations import CELL_ROW, FACE_ROW, FIRST_PERIOD_ROW, Data, Defects, Equation
from cochain.divcurl.problem import Sampled
from complexes import Error
from complexes.support.arrays import FloatArray, point_text

ROUND_OFF = 1e-13
NOTABLE_MISMATCH = 0.01  # One that is put down to quadrature gives a warning from here.
LARGEST_MISMATCH = 0.4  # And is refused from here. A wire that cuts through cells reaches 0.2.
NOTABLE_LEAK = 0.05  # A larger change of a current, to keep it in its wire, gives a warning.
QUADRATURE_SAFETY = 4  # The error of a rule may be this many times its difference from a coarser one.


@dataclass(frozen=True, eq=False)
class Compatible:
    """Data that have a solution, and the largest relative mismatch that was removed to make them so."""

    curl: Data
    div: Data
    mismatch: float


def _field_strength(equation: Equation, data: Data, length: float) -> float:
    """The size of the field that these data imply, in a domain of this length."""
    data = equation.on_grid(data)
    source_density = data.source / equation.space.sizes(equation.degree)
    boundary_density = data.values / equation.space.sizes(equation.degree - 1)
    return float(max(length * np.abs(source_density).max(), np.abs(boundary_density).max()))


def _round_off_floor(equation: Equation, strength: float, length: float) -> FloatArray:
    """The misfits that round-off leaves in data that should be 0, such as sin(π)."""
    source = strength / length * equation.space.sizes(equation.degree)
    values = strength * equation.space.sizes(equation.degree - 1)
    return ROUND_OFF * equation.bounds(Data(source, values))


def _refusal(name: str, equation: Equation, data: Data, defects: Defects, row: int) -> Error:
    space = equation.space
    mesh = equation.space.mesh
    size = defects.sizes[row]
    scale = defects.scales[row]
    place = defects.places[row]

    if row == FACE_ROW:
        face = space.carrier(2)[place]
        reason = "the flux of curl through the boundary differs from the circulation of the tangential data round "
        reason += f"face {face}, at {point_text(mesh.centroids(2)[face])}"
    elif row == CELL_ROW:
        cell = space.carrier(3)[place]
        reason = "curl must be free of divergence, but has a net flux out of "
        reason += f"cell {cell}, at {point_text(mesh.centroids(3)[cell])}"
    else:
        inside = (equation.periods[[row - FIRST_PERIOD_ROW]] @ equation.on_grid(data).source)[0]
        if equation.degree < mesh.dim:
            reason = f"curl has the flux {inside:.6g} through a surface that is closed or has its rim on the "
            reason += f"tangential boundary, but the circulation round that rim is {inside - size:.6g}"
        else:
            on_boundary = round((inside - size) / scale, 13) * scale + 0.0
            given = "tangential data have the circulation" if name == "curl" else "boundary data have the outward flux"
            reason = f"{name} has the integral {inside:.6g} over the part of the mesh that holds cell "
            reason += f"{space.carrier(mesh.dim)[place]}, but the {given} {on_boundary:.6g}"

    advice = "Correct the data"
    if name == "curl" and row != CELL_ROW and len(equation.fixed) and not data.values.any():
        advice = "Faces with no data get n × u = 0; give tangential data, or make them walls with normal data 0"
    return Error(
        f"the data admit no solution: {reason} (a mismatch of {abs(size):.3g}, or {abs(size) / scale:.2g} of the "
        f"data). {advice}, or raise rtol to have the mismatch projected out"
    )


def _bubble_mismatch(equation: Equation, data: Data) -> float:
    """The largest misfit of a bubble, relative to the data."""
    if not equation.space.bubble_count(equation.degree):
        return 0.0
    return float(np.abs(equation.bubble_misfit(data)).max() / (equation.bounds(data)[0] or 1))


def _quadrature_error(coarse: Data, fine: Data) -> Data:
    return Data(QUADRATURE_SAFETY * (fine.source - coarse.source), QUADRATURE_SAFETY * (fine.values - coarse.values))


def _unexplained(
    name: str, equation: Equation, data: Data, error: Data, rtol: float, floor: FloatArray
) -> Error | None:
    """The refusal of the data, unless this error of quadrature explains their mismatch on the grid."""
    beyond_quadrature = equation.defects(data, equation.doubts(error))
    worst = equation.defects(data)
    beyond_limit = replace(worst, doubts=LARGEST_MISMATCH * worst.scales)
    for defects in (beyond_quadrature, beyond_limit):
        is_excess = np.abs(defects.sizes) > rtol * defects.scales + defects.doubts + floor
        if is_excess.any():
            row = CELL_ROW if is_excess[CELL_ROW] else int(np.argmax(is_excess))
            return _refusal(name, equation, data, defects, row)
    return None


def _check_bubbles(equation: Equation, data: Data, error: Data, rtol: float, floor: FloatArray) -> None:
    """A divergence can also hide inside cells, each of which it leaves with no net flux."""
    misfit = np.abs(equation.bubble_misfit(data)).max()
    explained = np.abs(equation.bubble_misfit(error)).max()
    if misfit > max(rtol, NOTABLE_MISMATCH) * equation.bounds(data)[0] + explained + floor[0]:
        raise Error(
            "the data admit no solution: curl must be free of divergence, and agree with the tangential data, at "
            f"every point of a cell (a mismatch of {misfit:.3g}). Correct the data, or raise rtol to have the "
            "mismatch projected out"
        )


def _excused(name: str, equation: Equation, sampled: Sampled, fine: Data, rtol: float, floor: FloatArray) -> Confined:
    """The finer data, if quadrature or the leak of a faceted wire explains their mismatch. A leak is stopped."""
    error = _quadrature_error(sampled.data, fine)
    result = Confined(fine, 0.0)
    refusal = _unexplained(name, equation, fine, error, rtol, floor)
    if refusal and sampled.regions is not None:
        divergence = rtol * equation.bounds(fine)[CELL_ROW] + equation.doubts(error)[CELL_ROW] + floor[CELL_ROW]
        without_leaks = confined(equation, fine, sampled.regions, divergence)
        if without_leaks:
            result = without_leaks
            refusal = _unexplained(name, equation, result.data, error, rtol, floor)
    if refusal:
        raise refusal
    _check_bubbles(equation, result.data, error, rtol, floor)
    return result


def compatible_data(
    equations: dict[str, Equation], sampled: dict[str, Sampled], rtol: float, typical_material: float
) -> Compatible:
    """Check the data of the equations ``"curl"`` and ``"div"``, and project out what mismatch may pass."""
    data = {name: part.data for name, part in sampled.items()}

    def round_off_floor(name: str) -> FloatArray:
        # As v = Θu, the data of either equation set the scale of both fields.
        space = equations["curl"].space
        length = space.sizes(space.mesh.dim).sum() ** (1 / space.mesh.dim)
        u_from_curl = _field_strength(equations["curl"], data["curl"], length)
        u_from_div = _field_strength(equations["div"], data["div"], length) / typical_material
        u_strength = max(u_from_curl, u_from_div)
        strength = u_strength if name == "curl" else u_strength * typical_material
        return _round_off_floor(equations[name], strength, length)

    mismatch = 0.0
    leak = 0.0
    for name, equation in equations.items():
        if data[name].is_zero:
            continue
        defects = equation.defects(data[name])
        scales = defects.scales
        fails_on_grid = (np.abs(defects.sizes) > rtol * scales).any()
        if fails_on_grid or _bubble_mismatch(equation, data[name]) > max(rtol, NOTABLE_MISMATCH):
            data[name] = sampled[name].finer()
            floor = round_off_floor(name)
            excused = _excused(name, equation, sampled[name], data[name], rtol, floor)
            data[name] = excused.data
            leak = max(leak, excused.change)
            defects = equation.defects(data[name])
            scales = np.where(defects.scales < floor, floor / ROUND_OFF, defects.scales)

        mismatch = max(mismatch, (np.abs(defects.sizes) / np.where(scales > 0, scales, 1)).max())
        data[name] = equation.solvable(data[name])

    if mismatch > max(NOTABLE_MISMATCH, rtol):
        warnings.warn(
            f"the data miss having a solution by {mismatch:.0%}, which was put down to quadrature and projected out; "
            "check them, raise quadrature, or fit the mesh to their jumps",
            stacklevel=2,
        )
    if leak > NOTABLE_LEAK:
        warnings.warn(
            f"the current was changed by {leak:.0%} to keep it inside its region; check that it runs along the wire, "
            "or refine the wire's surface",
            stacklevel=2,
        )
    return Compatible(data["curl"], data["div"], float(max(mismatch, leak)))
