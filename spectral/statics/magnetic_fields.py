"""The fields of a magnetostatic problem on one mesh, for each drive alone.

u is H and v is B/μ₀, both in the unit of the mesh. A remanence Bᵣ enters as the field m = Bᵣ/μ, so that B = μ(H + m).
An applied field H₀ is taken out: what is left of H then sees the remanence (μ - μ₀)H₀, and no data on the boundary.
Iron that saturates has μ = 1 here, and `newton` starts from these fields.
"""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from cochain.divcurl.algorithm import Answer
from cochain.divcurl.problem import Problem
from cochain.fields.values import CellField, FieldLike, Material
from cochain.linalg.solvers import Solver
from complexes import Error
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from spectral.divcurl.bound import Oscillation
from spectral.geometry.piola import applied
from spectral.statics.bodies import Surroundings
from spectral.statics.coils import Coil, linkage_of_uniform_field, winding
from spectral.statics.curves import BHCurve
from spectral.statics.enclosure import FINER, NEGLIGIBLE, Encloser, Pair
from spectral.statics.exterior import IN_PLANE
from spectral.statics.fenchel import LawRegion
from spectral.statics.laws import LINEAR, Iron, Magnets
from spectral.statics.model import WALLS, Model, OnModel, Refinement
from spectral.statics.newton import Newton
from spectral.statics.quadrature import Quadrature, dots
from spectral.statics.resolution import roughness
from spectral.statics.responses import Drive, Responses
from spectral.statics.setting import Setting, Tags
from spectral.statics.units import MU_0


@dataclass(frozen=True, eq=False)
class MagneticDevice:
    """A magnetostatic problem, as the user posed it.

    `curve_numbers` gives each of the user's cells its entry of `curves`, or `LINEAR`. `applied` is in tesla, and zero
    if there is none. `current_density` is None if it is zero, and `current_field` evaluates it.
    """

    setting: Setting
    permeability: Material
    curves: list[BHCurve]
    curve_numbers: IntArray
    coils: dict[Tags, Coil]
    magnets: CellField
    current_density: FieldLike | None
    current_field: CellField
    applied: FloatArray
    is_open: BoolArray
    is_perpendicular: BoolArray
    degree: int
    solver: Solver


class MagneticFields:
    """All that does not depend on the currents in the coils.

    Attributes
    ----------
    coils
        The drive of one ampere in each.
    spreads, applied_linkages
        The unevenness of each one's current, and a bracket on the flux of the applied field through it.
    fixed
        The drive of everything else.
    applied
        H₀.
    regions
        The elements with magnets, with iron that saturates, or with a material that the applied field magnetises.
    reason
        Why no bracket of the whole field is guaranteed, if none is.
    """

    def __init__(self, device: MagneticDevice, refinement: Refinement) -> None:
        self.device = device
        self.model = Model(
            device.setting,
            refinement,
            device.permeability,
            device.degree,
            device.solver,
            device.is_open,
            device.is_perpendicular,
        )
        self.encloser = Encloser(self.model)
        self.applied = device.applied * device.setting.metres / MU_0
        self.reason = (
            self.encloser.rough_material
            or roughness(self.model, device.magnets, "remanence")
            or roughness(self.model, device.current_field, "current density")
        )
        self._oscillation = Oscillation(self.model.algorithm.metric_bounds(), self.model.geometry.chords)
        self._curve_numbers = self.model.on_elements(device.curve_numbers, LINEAR)
        self._iron_elements = np.flatnonzero(self._curve_numbers != LINEAR)
        self._has_source = np.zeros(self.model.geometry.count, bool)

        self._solve_currents()
        self._solve_magnets()
        self.model.algorithm.release()

    def _answer(self, curl: FieldLike, source: str) -> Answer:
        """The fields of one current. A refusal is put in the user's words, with `source` as its name."""
        try:
            return self.model.algorithm.solve(Problem(curl=curl, normal={WALLS: 0}))
        except Error as refusal:
            if "the data admit no solution" not in str(refusal):
                raise
            if self.model.mesh.dim == 2:
                where = "open 2D space" if self.device.is_open.any() else "a boundary that is perpendicular all round"
                raise Error(
                    f"a net current cannot flow in {where}, where its energy is infinite, but {source} has one. Give "
                    "each coil the region in which it returns, or end the mesh with a wall"
                ) from None
            place = re.search(r" at \(.*?\)", str(refusal))
            raise Error(
                f"{source} has no path{place[0] if place else ''}. A current must close on itself, or "
                "end on walls that can carry it back; it cannot end in air, or on an open or perpendicular boundary"
            ) from None

    def _drive(self, answer: Answer) -> Drive:
        algorithm = self.model.algorithm
        oscillation = self._oscillation.of_source(algorithm.u_space, answer.curl.remainder, "circulation")
        pair = Pair(algorithm.u_dofs.gather(answer.u), self.linear.admissible(answer.v), oscillation=oscillation)

        # Making a current free of divergence leaves round-off outside its region.
        currents = np.abs(algorithm.u_space.dofmap(2).gather(answer.curl.source)).max(axis=1)
        self._has_source |= (currents > NEGLIGIBLE * currents.max()) | (oscillation > 0)

        negligible = NEGLIGIBLE * np.sqrt(algorithm.energy(answer.u))
        if self.model.mesh.dim == 3 and np.linalg.norm(oscillation) > negligible:
            self.reason = (
                self.reason or "in 3D, what the space misses of a current density is only estimated; use a Coil"
            )
        if np.linalg.norm(oscillation[self._iron_elements]) > negligible:
            self.reason = self.reason or "the space misses some of a current that flows in saturating iron"
        return Drive(answer.u, pair)

    def _solve_currents(self) -> None:
        model, device = self.model, self.device
        windings = [winding(model, name, coil) for name, coil in device.coils.items()]
        answers = [
            self._answer(each.curl, f"the coil {name!r}") for name, each in zip(device.coils, windings, strict=True)
        ]
        if device.current_density is not None:
            answers.append(self._answer(model.carried(device.current_density), "current_density"))
        if not answers:  # Magnets need the linear systems too.
            answers.append(self._answer(0, ""))

        systems = answers[0].systems
        self.linear = Responses(model.algorithm, systems.layout, answers[0].harmonic, systems)
        drives = [self._drive(answer) for answer in answers]
        self.coils = drives[: len(windings)]
        self.spreads = [each.spread for each in windings]
        self.applied_linkages = [linkage_of_uniform_field(model, each, self.applied) for each in windings]

        # In the (r, z) plane the direction round the axis points into the page.
        to_mesh_units = device.setting.metres**2 * (-1 if device.setting.is_axisymmetric else 1)
        self.fixed = Drive.combination(drives[-1:], [0 if device.current_density is None else to_mesh_units])

    def _magnets_at(self, points: FloatArray, cells: IntArray) -> Magnets:
        """The linear law, in these of the user's cells."""
        device = self.device
        return Magnets.of(device.permeability, device.magnets, device.setting.metres, points, cells)

    def _magnetisation_at(self, points: FloatArray, cells: IntArray) -> FloatArray:
        """m: the field that B = H₀ would need is H₀ - m."""
        uniform = np.broadcast_to(self.applied, points.shape)
        return np.asarray(uniform - self._magnets_at(points, cells).field(uniform.swapaxes(1, 2)).swapaxes(1, 2))

    def _project_magnetisation(self, elements: IntArray) -> None:
        """Where the space does not hold m, take its projection, since an interpolant is poor in a flat element."""
        model = self.model
        count = model.algorithm.v_space.metric_count + FINER[model.mesh.dim]
        for _, rule in Quadrature.batches(model, elements, count):
            cells = model.cells[model.geometry.cells[rule.elements]]
            m = self._magnetisation_at(rule.positions, cells).swapaxes(1, 2)
            permeability = self.device.permeability(rule.positions, cells)
            local = rule.u.projected(m, permeability)
            missed = m - rule.u.values(local)
            self._magnetisation[rule.elements] = local
            self._missed_magnetisation[rule.elements] = np.sqrt(
                rule.integrals(dots(missed, applied(permeability, missed)))
            )

    def _solve_magnets(self) -> None:
        model, device = self.model, self.device
        space = model.algorithm.u_space
        self._magnetisation = np.zeros_like(self.fixed.pair.u)
        self._missed_magnetisation = np.zeros(model.geometry.count)
        self.regions = [LawRegion(self._iron_elements, self._iron_at)] if len(self._iron_elements) else []
        if device.magnets.zero and not self.applied.any():
            return

        cellwise = device.permeability.cellwise and device.magnets.cellwise
        source = OnModel(self._magnetisation_at, model.cells, 0, cellwise=cellwise)
        count = space.gauss_count(space.quadrature)
        self._magnetisation, remainder = space.interpolate_locally(1, source, "circulation", count)
        is_magnetised = self._magnetisation.any(axis=1) | (remainder.sizes > 0)
        if is_magnetised[self._iron_elements].any():
            raise Error("a magnet cannot have a B-H curve; give it its recoil permeability, as a number")

        self._project_magnetisation(np.flatnonzero(remainder.sizes > 0))
        self._has_source |= is_magnetised
        self.regions.append(LawRegion(np.flatnonzero(is_magnetised), self._linear_law_at))

        # Iron in an applied field has a magnetisation that is far larger than the field that it makes.
        passes = 2 if model.algorithm.is_matrix_free and self.applied.any() else 1
        self.fixed = Drive.combination([self.fixed, self.linear.settled(None, self._magnetisation, passes)], [1, 1])

    def _linear_law_at(self, rule: Quadrature) -> Magnets:
        return self._magnets_at(rule.positions, self.model.cells[self.model.geometry.cells[rule.elements]])

    def _iron_at(self, rule: Quadrature) -> Iron:
        return Iron(self.device.curves, self._curve_numbers[rule.elements], self.device.setting.metres)

    @functools.cached_property
    def newton(self) -> Newton:
        iron = Iron(self.device.curves, self._curve_numbers[self._iron_elements], self.device.setting.metres)
        return Newton(self.model, self.linear, iron, self._iron_elements, self._magnetisation, self.applied)

    def with_missed_magnetisation(self, pair: Pair) -> Pair:
        """The pair of a whole field, whose oscillation so far is that of the currents."""
        return replace(pair, oscillation=pair.oscillation + self._missed_magnetisation)

    def surroundings(self) -> Surroundings:
        """What a force needs to know of each place."""
        model, n = self.model, self.model.mesh.dim
        is_occupied = model.on_cells(self._has_source | (self._curve_numbers != LINEAR))

        # A wall is no mirror if the applied field crosses it.
        normals = model.mesh.normals() / model.mesh.measures(n - 1)[:, None]
        is_crossed = np.abs(normals @ self.applied) > IN_PLANE * np.linalg.norm(self.applied)
        is_mirror = (model.is_wall & ~is_crossed) | model.on_faces(self.device.is_perpendicular)
        return Surroundings(is_occupied, is_mirror, np.zeros_like(is_mirror), needs_vacuum=True)
