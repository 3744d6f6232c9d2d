"""The fields of an electrostatic problem on one mesh.

Each conductor in turn is put at one volt, with all others earthed. Every other case is a sum of those fields and that
of the space charge. Here u is the gradient of the potential, and v = εᵣu, both in the unit of the mesh.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from cochain.divcurl.algorithm import silent
from cochain.divcurl.boundary import Boundary
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import Layout
from cochain.fields.values import CellField, Material
from cochain.linalg.assembly.blocks import scatter
from cochain.linalg.solvers import Solver
from cochain.potentials.recovery import recover
from cochain.spaces.lowest_order import outward_signs
from complexes import Error
from complexes.support.arrays import BoolArray, FloatArray, IntArray
from complexes.support.errors import listing
from spectral.divcurl.bound import Oscillation
from spectral.statics.bodies import Surroundings
from spectral.statics.conductors import NO_CONDUCTOR, Conductors, check_references
from spectral.statics.enclosure import NEGLIGIBLE, Encloser, Pair
from spectral.statics.model import WALLS, Model, OnModel, Refinement
from spectral.statics.resolution import roughness
from spectral.statics.setting import Setting
from spectral.statics.units import EPSILON_0


@dataclass(frozen=True, eq=False)
class ElectricDevice:
    """An electrostatic problem, as the user posed it."""

    setting: Setting
    permittivity: Material
    conductors: Conductors
    charge_density: CellField
    is_open: BoolArray
    degree: int
    solver: Solver


class ElectricFields:
    """The fields of a device on one model.

    The distant sphere is one more conductor, which floats, unless it touches another.

    Attributes
    ----------
    potentials, pairs
        For each conductor at one volt, and last for the space charge.
    outflows : (conductors, conductors + 1)
        The charge on each conductor in each of those cases, in the units of v.
    reason
        Why no bracket of the whole field is guaranteed, if none is.
    """

    def __init__(self, device: ElectricDevice, refinement: Refinement) -> None:
        self._device = device
        conductors = device.conductors
        self.model = Model(
            device.setting,
            refinement,
            device.permittivity,
            device.degree,
            device.solver,
            device.is_open,
            conductors.of_face != NO_CONDUCTOR,
        )
        self.encloser = Encloser(self.model)
        self.reason = roughness(self.model, device.charge_density, "charge density")
        self._place_conductors()

        algorithm = self.model.algorithm
        boundary = Boundary(self.model.mesh, None, {WALLS: 0})
        pieces = np.arange(boundary.piece_count)
        layout = Layout.of(algorithm.u_space, algorithm.v_space, boundary, pieces, pieces < 0, "auto")
        self._systems = algorithm.systems(layout, silent)
        self._solve_all()

    def _place_conductors(self) -> None:
        """Find the conductor of each face of the model, the distant sphere included."""
        model, conductors = self.model, self._device.conductors
        n, mesh = model.mesh.dim, model.mesh
        self._of_face = np.where(model.faces >= 0, conductors.of_face[model.faces], NO_CONDUCTOR)
        self.count = len(conductors.names)
        self.has_monopole = False

        if model.is_far.any():
            far_vertices = mesh.closure(n - 1, np.flatnonzero(model.is_far))[0]
            reaches = np.isin(mesh.simplices(n - 1), far_vertices).any(axis=1) & (self._of_face != NO_CONDUCTOR)
            infinite = np.unique(self._of_face[reaches])
            if len(infinite) > 1 or (infinite >= len(conductors.voltages)).any():
                raise Error(
                    f"of conductors that reach the open boundary, as {listing(conductors.names[i] for i in infinite)} "
                    "do, there can be only one, and it needs a voltage: it goes on to infinity"
                )
            self._of_face[model.is_far] = infinite[0] if len(infinite) else self.count
            self.count += not len(infinite)
            self.has_monopole = not len(infinite) and not model.setting.is_planar

        is_reference = np.arange(self.count) < len(conductors.voltages)
        is_reference[-1] |= self.has_monopole
        check_references(mesh, self._of_face, is_reference, conductors.names)

    def _solved(self, start: FloatArray, div: Data, oscillation: FloatArray) -> tuple[FloatArray, Pair]:
        """The potential that has the values of `start` on the conductors, and its fields."""
        algorithm = self.model.algorithm
        space = algorithm.u_space
        u = self._systems.project(space.d(0, start), algorithm.load(div))
        on_vertices = recover(
            space.grid, 1, (u - space.d(0, start))[: space.grid.counts[1]], self._systems.layout.curl.fixed
        )
        potential = start + np.append(on_vertices, u[space.exact_bubbles(1)])

        v = self._systems.nearest_flux(u, div)
        return potential, Pair(algorithm.u_dofs.gather(u), v, oscillation=oscillation)

    def _space_charge(self) -> tuple[Data, FloatArray]:
        """The divergence of v, and its oscillation."""
        model, device = self.model, self._device
        space = model.algorithm.v_space
        n = space.mesh.dim
        no_fluxes = np.zeros(space.complex.counts[n - 1])
        if device.charge_density.zero:
            return Data(np.zeros(space.complex.counts[n]), no_fluxes), np.zeros(1)

        def divergence(points: FloatArray, cells: IntArray) -> FloatArray:
            factor = -(device.setting.metres**2) / EPSILON_0 * (device.conductors.of_cell[cells, None] == NO_CONDUCTOR)
            return np.asarray(factor * device.charge_density(points, cells))

        cellwise, axisymmetric = device.charge_density.cellwise, device.setting.is_axisymmetric
        source = OnModel(divergence, model.cells, 0, cellwise=cellwise, times_radius=axisymmetric)
        found = space.interpolate(n, source, "flux", space.gauss_count(space.quadrature))
        net_charges = self._systems.layout.div.periods @ found.values[: space.grid.counts[n]]
        if np.abs(net_charges).max(initial=0) > NEGLIGIBLE * np.abs(found.values).sum():
            raise Error(
                "a part of the mesh has a net space charge, and no conductor or open boundary for its field to end on"
            )
        oscillation = Oscillation(model.algorithm.metric_bounds(), model.geometry.chords)
        return Data(found.values, no_fluxes), oscillation.of_source(space, found.remainder, "flux")

    def _unit_potentials(self) -> list[FloatArray]:
        """For each conductor but the last, a potential that is 1 on it and 0 on the others."""
        space = self.model.algorithm.u_space
        grid, n = space.grid, space.mesh.dim
        of_vertex = np.full(grid.counts[0], NO_CONDUCTOR)
        for conductor in range(self.count):
            of_vertex[grid.closure(n - 1, np.flatnonzero(self._of_face == conductor))[0]] = conductor

        # A part of the mesh that one conductor has to itself, such as its inside, has no field. Left to the solver,
        # it would get round-off, which has no scale by which to converge.
        edges = abs(grid.boundary(1))
        part = connected_components(edges @ edges.T, directed=False)[1]
        starts: list[FloatArray] = []
        for conductor in range(self.count - 1):
            is_own = of_vertex == conductor
            is_other = ~is_own & (of_vertex != NO_CONDUCTOR)
            is_alone = np.isin(part, part[is_own]) & ~np.isin(part, part[is_other])
            start = np.zeros(space.complex.counts[0])
            start[np.flatnonzero(is_own | is_alone)] = 1
            starts.append(start)
        return starts

    def _solve_all(self) -> None:
        space = self.model.algorithm.u_space
        charge, oscillation = self._space_charge()
        self._no_charge = Data(0 * charge.source, charge.values)
        largest = np.abs(self.model.algorithm.density_dofs.gather(charge.source)).max(axis=1)
        self._is_charged = self.model.on_cells((largest > 0) | (oscillation > 0))

        self.potentials: list[FloatArray] = []
        self.pairs: list[Pair] = []
        for start in self._unit_potentials():
            potential, pair = self._solved(start, self._no_charge, np.zeros(1))
            self.potentials.append(potential)
            self.pairs.append(pair)

        # With every conductor at one volt there is no field, which gives the last conductor's with no solve.
        ones = (np.arange(space.complex.counts[0]) < space.grid.counts[0]).astype(float)
        nothing = Pair(np.zeros(space.dofmap(1).dofs.shape), charge.values)
        last = Pair.combination([nothing, *self.pairs], -np.ones(self.count))
        self.potentials.append(ones - sum(self.potentials))
        self.pairs.append(Pair(last.u, last.v, monopole=float(self.has_monopole)))

        if charge.is_zero:
            potential, pair = 0 * ones, replace(nothing, oscillation=oscillation)
        else:
            potential, pair = self._solved(0 * ones, charge, oscillation)
        self.potentials.append(potential)
        self.pairs.append(pair)

        self.outflows = np.column_stack([self._outflows(pair) for pair in self.pairs])

    def _outflows(self, pair: Pair) -> FloatArray:
        """The charge on each conductor."""
        faces = np.flatnonzero(self._of_face != NO_CONDUCTOR)
        outward = outward_signs(self.model.algorithm.u_space.grid)[faces]
        outflows = scatter(self._of_face[faces], outward * pair.v[faces], self.count)
        if self.encloser.tail is not None:
            outflows[-1] += self.encloser.tail.capacitance * pair.monopole
        return outflows

    def _floating_voltages(self, charges: FloatArray, outflows: FloatArray) -> FloatArray:
        """Those that give the floating conductors exactly these charges, beside a field with these `outflows`."""
        floating = slice(len(self._device.conductors.voltages), self.count)
        lacking = -outflows[floating]
        lacking[: len(charges)] += charges
        return np.linalg.solve(self.outflows[floating, floating], lacking)

    def weights(self, voltages: FloatArray, charges: FloatArray, space_charge: float) -> FloatArray:
        """How much of each case gives these voltages, and exactly these charges on the floating conductors."""
        weights = np.zeros(self.count + 1)
        weights[: len(voltages)] = voltages
        weights[-1] = space_charge
        weights[len(voltages) : -1] = self._floating_voltages(charges, self.outflows @ weights)
        return weights

    def response(self, polarisation: FloatArray) -> Pair:
        """The pair of a field that is given by local DOFs plus a gradient, with no voltage and no charge."""
        algorithm = self.model.algorithm
        dofs = algorithm.u_dofs
        load = -algorithm.u_space.d_transposed(0, dofs.scatter_add(algorithm.u_mass.times(polarisation)))
        u = polarisation + dofs.gather(self._systems.project(np.zeros(dofs.size), load))
        earthed = Pair(u, self._systems.nearest_flux(u, self._no_charge))

        voltages = self._floating_voltages(np.zeros(0), self._outflows(earthed))
        floating = self.pairs[self.count - len(voltages) : self.count]
        return Pair.combination([earthed, *floating], np.append(1, voltages))

    def surroundings(self) -> Surroundings:
        """What a force needs to know of each place."""
        model, conductors = self.model, self._device.conductors
        is_solid = conductors.of_cell != NO_CONDUCTOR
        is_occupied = self._is_charged.copy()
        is_occupied[model.in_cells(np.flatnonzero(is_solid))] = True

        bounds_solid = abs(model.setting.mesh.boundary(model.mesh.dim)) @ is_solid.astype(int) > 0
        is_electrode = (conductors.of_face != NO_CONDUCTOR) & model.setting.is_boundary & ~bounds_solid
        return Surroundings(is_occupied, model.is_wall, model.on_faces(is_electrode), needs_vacuum=False)
