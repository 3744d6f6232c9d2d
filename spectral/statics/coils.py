"""Stranded coils, and a current for each that has no divergence and stays inside it.

In 3D the current is found by conduction in the coil alone, with insulating walls and a unit voltage round it or between
its ends. That crowds into the inside of each bend, as strands do not, so the conductivity is then set to 1/|E| and the
solve repeated. The result is nearly uniform, and every bracket is for that current.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

import complexes
from cochain import Cochain
from cochain.divcurl.algorithm import silent
from cochain.divcurl.boundary import Boundary, finite_number, pieces_of
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import Layout
from cochain.fields.values import Material
from complexes import Error, Mesh, Tag
from complexes.geometry.curvature import curved_simplices
from complexes.support.arrays import FloatArray, IntArray, numbers
from spectral.divcurl.on_simplices import OnSimplices
from spectral.fields import Polynomial
from spectral.simplices.space import SimplexSpace
from spectral.space import Space
from spectral.statics.brackets import Bracket
from spectral.statics.enclosure import ROUND_OFF
from spectral.statics.exterior import IN_PLANE, onto_planes, outward_normals
from spectral.statics.model import WALLS, Model
from spectral.statics.setting import Tags

REWEIGHTINGS = 3
CONDUCTIVITY_RANGE = 30  # Either way from the median, since the field dies out in a sharp outer corner.
ACROSS_THE_CURRENT = 0.5  # A wall cuts a coil if the cosine between its normal and the axis is below this.

# A coil turns about an axis if its moment along that is above these parts of the whole moment, and of ∫ |arm| |J|.
LEAST_COSINE = 0.1
LEAST_TURNING = 1e-3


@dataclass(frozen=True)
class Coil:
    """A winding of many thin turns that fills a region evenly.

    Parameters
    ----------
    current
        In each turn, in amperes. In 2D a positive one flows out of the page. In an axisymmetric problem it makes B
        point up the axis.
    turns
        How many pass through the meshed section.
    axis : (3,)
        In 3D, the direction about which the current turns anticlockwise. The coil may be closed, or be cut by walls as
        in a quarter model.
    terminals
        In 3D, in place of `axis` for an open conductor: the tags of the faces where the current enters and leaves.
        Both must be on walls.
    returns
        In 2D, the region in which the current flows back.

    Raises
    ------
    complexes.Error
        If a number is not finite, `turns` is not positive, or `axis` is no direction.

    Examples
    --------
    >>> Coil(current=2, turns=500, axis=(0, 0, 1)).turns
    500
    """

    current: float
    _: KW_ONLY
    turns: float = 1
    axis: ArrayLike | None = None
    terminals: tuple[Tags, Tags] | None = None
    returns: Tags | None = None

    def __post_init__(self) -> None:
        finite_number(self.current, "the current of a coil")
        if finite_number(self.turns, "turns") <= 0:
            raise Error(f"turns must be positive, not {self.turns}; to reverse a coil, reverse its current")
        if self.axis is not None:
            axis = numbers(self.axis, "axis")
            if axis.shape != (3,) or not np.isfinite(axis).all() or not axis.any():
                raise Error(f"axis must be a direction, such as (0, 0, 1), not {self.axis!r}")
            object.__setattr__(self, "axis", tuple(axis.tolist()))
        if self.terminals is not None:
            if not isinstance(self.terminals, tuple | list) or len(self.terminals) != 2:
                raise Error(f"terminals must be two tags, where the current enters and leaves, not {self.terminals!r}")
            object.__setattr__(self, "terminals", tuple(self.terminals))


@dataclass(frozen=True, eq=False)
class Winding:
    """One ampere in a coil.

    Attributes
    ----------
    curl
        For a `Problem`: in 2D the density in each cell, and in 3D a 2-form.
    spread
        The standard deviation of the density, over its mean.
    pivot
        A point in all the planes of symmetry through which the current leaves the mesh, or any point if it is closed.
        None if it returns through walls that have no such point.
    normals : (faces, n)
        Those of the faces by which it leaves, in 3D.
    """

    curl: FloatArray | Cochain
    spread: float
    pivot: FloatArray | None
    normals: FloatArray


def _quadrature(
    f: Polynomial, elements: IntArray | None = None, added_points: int = 0
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The ``(m, q, n)`` points, ``(m, q)`` weights and ``(m, q, c)`` values of a rule on some elements."""
    geometry = f._geometry
    chosen = slice(None) if elements is None else elements
    points, weights = geometry.rule(f.space.degree + 1 + added_points)
    patch = geometry.at(chosen, points)
    return patch.points, patch.dx(weights), f._on(chosen, points, patch).swapaxes(1, 2)


def _planar_winding(model: Model, name: Tags, coil: Coil) -> Winding:
    axis = np.array((0, 0, 1) if coil.axis is None else coil.axis)
    if axis[:2].any() or coil.terminals is not None:
        raise Error(
            f"the coil {name!r} is in a 2D mesh, where its current crosses the page; leave out axis and terminals"
        )
    space = model.algorithm.u_space
    areas = space.reduce(2, 1, "the area", space.quadrature).values[: model.mesh.counts[2]]

    # In the (r, z) plane the direction round the axis points into the page.
    sign = -1 if model.setting.is_axisymmetric else 1
    sign *= np.sign(axis[2])
    density = np.zeros(len(areas))
    for region, direction in ((name, sign), (coil.returns, -sign)):
        if region is not None:
            cells = model.in_cells(model.setting.cells(region, "coils"))
            if density[cells].any():
                raise Error(f"the coil {name!r} overlaps the region {region!r}, in which it returns")
            density[cells] = direction * coil.turns / areas[cells].sum()

    # In open space a coil that has no return has a mirror image, in a plane through the centre.
    is_closed = coil.returns is not None or model.setting.is_axisymmetric
    return Winding(density, 0.0, np.zeros(2) if is_closed else model.centre, np.zeros((0, 2)))


def _direction(coil: Coil) -> FloatArray:
    axis = np.asarray(coil.axis, float)
    return np.asarray(axis / np.linalg.norm(axis))


def _ends(model: Model, name: Tags, coil: Coil, body: Mesh, faces: IntArray) -> list[IntArray]:
    """The faces of the body where the current enters and leaves, or none. `faces` numbers its faces in the model."""
    if coil.terminals is not None:
        ends: list[IntArray] = []
        for tag in coil.terminals:
            is_terminal = model.on_faces(model.setting.boundary_faces(tag, f"terminals of {name!r}"))[faces]
            if not is_terminal.any() or not model.is_wall[faces[is_terminal]].all():
                raise Error(
                    f"the terminal {tag!r} must be a face of the coil {name!r} on a wall, through which the current "
                    "returns; not on an open or perpendicular boundary"
                )
            ends.append(np.flatnonzero(is_terminal))
        return ends

    normals = body.normals() / body.measures(2)[:, None]
    is_across = np.abs(normals @ _direction(coil)) < ACROSS_THE_CURRENT
    piece, _, count = pieces_of(body, np.flatnonzero(model.is_wall[faces] & is_across))
    return [np.flatnonzero(piece == number) for number in range(count)]


def _conduction(space: Space, conductivity: FloatArray, start: FloatArray) -> tuple[Polynomial, Polynomial, float]:
    """The field, the current density, and the current through any cut, for the unit voltage that `start` has."""
    forms, mesh = cast(SimplexSpace, space._forms), space.mesh
    algorithm = OnSimplices(forms, forms, Material(mesh, conductivity), "auto")
    boundary = Boundary(mesh, None, {WALLS: 0})
    pieces = np.arange(boundary.piece_count)
    systems = algorithm.systems(Layout.of(forms, forms, boundary, pieces, pieces < 0, "auto"), silent)

    counts = space.complex.counts
    u = systems.project(np.pad(start, (0, counts[1] - len(start))), np.zeros(counts[0]))
    v = systems.nearest_flux(u, Data(np.zeros(counts[3]), np.zeros(counts[2])))
    # u jumps by one across any cut, so ∫ u·v is the flux of v through it, and no cut need be built.
    current = float(np.einsum("mi,mi->", algorithm.u_dofs.gather(u) @ algorithm.wedge, algorithm.v_dofs.gather(v)))
    return space.reconstruct(Cochain(space.complex, 1, u)), space.reconstruct(Cochain(space.complex, 2, v)), current


def _unit_voltage(body: Mesh, name: Tags, ends: list[IntArray]) -> FloatArray:
    """A closed 1-cochain that has the circulation 1 round the coil, or from its first end to its second."""
    parts, loops = body.betti()[:2]
    if parts > 1:
        raise Error(f"the coil {name!r} is in {parts} separate parts; give each a tag and a Coil of its own")
    if len(ends) == 2:
        first, second = (body.closure(2, end)[0] for end in ends)
        if np.intersect1d(first, second).size:
            raise Error(f"the two terminals of the coil {name!r} touch")
        on_second = np.isin(np.arange(body.counts[0]), second)
        return np.asarray(body.coboundary(0) @ on_second, float)
    if ends or loops != 1:
        found = f"walls cut it in {len(ends)} places" if ends else f"it has {loops} loops"
        raise Error(
            f"the coil {name!r} has no single path for its current: {found}. It must be one closed ring, be cut by "
            "walls in two places, or have terminals=(in, out)"
        )
    return np.asarray(body.cohomology(1).generator(0), float)


def _even_current(space: Space, start: FloatArray) -> tuple[Polynomial, float]:
    """A current density of nearly uniform size in the body of a coil, and its current through any cut."""
    conductivity = np.ones(space.mesh.counts[3])
    for _ in range(REWEIGHTINGS):
        _, dx, field = _quadrature(_conduction(space, conductivity, start)[0])
        strengths = (np.linalg.norm(field, axis=2) * dx).sum(axis=1) / dx.sum(axis=1)
        typical = np.median(strengths)
        strengths = strengths.clip(typical / CONDUCTIVITY_RANGE, typical * CONDUCTIVITY_RANGE)
        conductivity[space._forms.elements.cells] = typical / strengths
    return _conduction(space, conductivity, start)[1:]


def _sense(name: Tags, coil: Coil, arms: FloatArray, currents: FloatArray) -> float:
    """1 if these ``(m, q, 3)`` elements of current turn anticlockwise about the coil's axis, and -1 if clockwise."""
    moment = np.cross(arms, currents).sum(axis=(0, 1))
    gross_moment = np.vdot(np.linalg.norm(arms, axis=2), np.linalg.norm(currents, axis=2))
    along = moment @ _direction(coil)
    if abs(along) < max(LEAST_COSINE * np.linalg.norm(moment), LEAST_TURNING * gross_moment):
        raise Error(f"the coil {name!r} does not turn about the axis {coil.axis}; correct that, or give terminals")
    return float(np.sign(along))


def _solid_winding(model: Model, name: Tags, coil: Coil) -> Winding:
    if (coil.axis is None) == (coil.terminals is None) or coil.returns is not None:
        raise Error(f"in 3D the coil {name!r} needs either an axis, about which its current turns, or terminals")
    cells = model.in_cells(model.setting.cells(name, "coils"))
    body = complexes.subcomplex(model.mesh, Tag(3, cells))
    ends = _ends(model, name, coil, body, body.chain_map.matrix(2).tocsc().indices)
    start = _unit_voltage(body, name, ends)

    end_faces = np.concatenate([np.empty(0, np.int64), *ends])
    insulated = np.setdiff1d(body.boundary_cells(2), end_faces)
    space = Space(body.with_tags({WALLS: Tag(2, insulated)}), model.u_space.degree, elements="simplices")
    density, current = _even_current(space, start)

    points, dx, values = _quadrature(density)
    sizes = np.linalg.norm(values, axis=2)
    mean = np.average(sizes, weights=dx)
    spread = np.sqrt(np.average((sizes - mean) ** 2, weights=dx)) / mean

    # A sector turns about the line in which its ends meet. A narrow one hardly turns about its own middle.
    middle = np.average(points.reshape(-1, 3), axis=0, weights=dx.ravel())
    pivot: FloatArray | None = middle
    if ends:
        nearest, misses = onto_planes(body, end_faces, middle)
        pivot = nearest if misses.max() <= IN_PLANE * model.setting.size else None
    if coil.axis is not None:
        current *= _sense(name, coil, points - (middle if pivot is None else pivot), values * dx[:, :, None])

    # The body's vertices keep their order, so each of its elements has the coordinates that it has in the model.
    dofmap = model.algorithm.u_space.dofmap(2)
    elements = np.argsort(model.geometry.cells)[cells[space._forms.elements.cells]]
    fluxes = np.zeros(dofmap.size)
    fluxes[dofmap.dofs[elements]] = dofmap.signs[elements] * space._forms.dofmap(2).gather(density.values)
    curl = Cochain(model.u_space.complex, 2, coil.turns / current * fluxes)
    return Winding(curl, float(spread), pivot, outward_normals(body, end_faces))


def winding(model: Model, name: Tags, coil: Coil) -> Winding:
    """The current of the coil that fills this region."""
    return _planar_winding(model, name, coil) if model.mesh.dim == 2 else _solid_winding(model, name, coil)


def _current_elements(model: Model, curl: FloatArray | Cochain) -> tuple[FloatArray, FloatArray]:
    """The points of a rule in a winding, and J dx at each. It integrates J·A exactly, in curved cells too."""
    geometry = model.geometry
    order = curved_simplices(model.mesh).order
    if isinstance(curl, Cochain):
        elements = np.flatnonzero(model.algorithm.u_space.dofmap(2).gather(curl.values).any(axis=1))
        points, dx, values = _quadrature(model.u_space.reconstruct(curl), elements, order)
        return points, values * dx[:, :, None]

    elements = np.flatnonzero(curl[geometry.cells])
    nodes, weights = geometry.rule(2 * order + 1)
    patch = geometry.at(elements, nodes)
    return patch.points, (curl[geometry.cells[elements], None] * patch.dx(weights))[:, :, None]


def linkage_of_uniform_field(model: Model, winding: Winding, field: FloatArray) -> Bracket:
    """``∫ J·A``, for a vector potential A of a uniform B.

    A has no tangential part on planes through the pivot that are parallel to B, so a return in those adds nothing.
    """
    if not field.any():
        return Bracket(0.0, 0.0)
    points, currents = _current_elements(model, winding.curl)
    arms = points if winding.pivot is None else points - winding.pivot
    if model.mesh.dim == 3:
        potential = np.cross(field, arms) / 2
    elif model.setting.is_axisymmetric:
        potential = -field[1] * points[:, :, :1] ** 2 / 2
    else:
        potential = field[0] * arms[:, :, 1:] - field[1] * arms[:, :, :1]

    reason = ""
    if winding.pivot is None or (np.abs(winding.normals @ field) > IN_PLANE * np.linalg.norm(field)).any():
        reason = "the current returns through walls, so the applied flux that it encloses is not defined"
    linkage = float(np.vdot(potential, currents))
    round_off = ROUND_OFF * float(np.vdot(np.abs(potential), np.abs(currents)))
    return Bracket(linkage - round_off, linkage + round_off, reason=reason)
