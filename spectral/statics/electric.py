"""Electrostatics.

Each conductor in turn is put at one volt, with all others earthed. Every other case is a sum of those fields and that
of the space charge. Here u is the gradient of the potential, and v = εᵣu, both in the unit of the mesh.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cochain import Cochain
from cochain.divcurl.algorithm import Progress, silent
from cochain.divcurl.boundary import Boundary
from cochain.divcurl.equations import Data
from cochain.divcurl.layout import Layout
from cochain.fields.values import CellField, FieldLike, Material
from cochain.linalg.solvers import Solver
from cochain.potentials.recovery import recover
from cochain.spaces.lowest_order import outward_signs
from complexes import Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray
from complexes.support.errors import listing
from spectral.divcurl.bound import Oscillation
from spectral.divcurl.certificate import by_cell
from spectral.polynomials import checked_degree
from spectral.statics.brackets import Bracket, BracketMatrix
from spectral.statics.conductors import NO_CONDUCTOR, Conductors, check_references, name_of
from spectral.statics.enclosure import Encloser, Pair
from spectral.statics.fields import Region, StaticField
from spectral.statics.model import WALLS, Model, OnModel, Refinement
from spectral.statics.refining import Outcome, Shares, solved
from spectral.statics.results import StaticSolution
from spectral.statics.setting import Setting
from spectral.statics.units import EPSILON_0

NEGLIGIBLE = 1e-10  # An oscillation below this part of the field is round-off.


@dataclass(frozen=True, eq=False, repr=False)
class ElectrostaticSolution(StaticSolution):
    """What `electrostatics` returns. In 2D, energy, charge and capacitance are for a metre of depth.

    Attributes
    ----------
    E, D, potential : Polynomial
        In V/m, C/m² and V. They are called on points in the unit of the mesh.
    energy : Bracket
        In joules.
    capacitance : matrix of Bracket
        Maxwell's matrix of the conductors that have a voltage: ``capacitance["a", "b"]`` is the charge on a with one
        volt on b, the others earthed, and floating conductors uncharged.
    estimates : (cells,)
        The root of each cell's share of the width of `energy`, in √J.
    history : tuple
        A record of each solve: its ``cells``, the ``unknowns`` of its potential, and its relative ``width``.
    """

    E: StaticField
    D: StaticField
    potential: StaticField
    energy: Bracket
    capacitance: BracketMatrix
    _charges: dict[str, float] = field(repr=False)
    _voltages: dict[str, float] = field(repr=False)

    def _of_conductor(self, values: dict[str, float], conductor: Any) -> float:
        if name_of(conductor) not in values:
            raise Error(f"{conductor!r} is no conductor; those are: {listing(values)}")
        return values[name_of(conductor)]

    def charge(self, conductor: Any) -> float:
        """Return the charge on a conductor, in coulombs."""
        return self._of_conductor(self._charges, conductor)

    def voltage(self, conductor: Any) -> float:
        """Return the potential of a conductor, such as a floating one, in volts."""
        return self._of_conductor(self._voltages, conductor)


@dataclass(frozen=True, eq=False)
class Device:
    """An electrostatic problem, as the user posed it."""

    setting: Setting
    permittivity: Material
    conductors: Conductors
    charge_density: CellField
    is_open: BoolArray
    degree: int
    solver: Solver


class Fields:
    """The fields of a device on one model.

    The distant sphere is one more conductor, which floats, unless it touches another.

    Attributes
    ----------
    potentials, pairs
        For each conductor at one volt, and last for the space charge.
    outflows : (conductors, conductors + 1)
        The charge on each conductor in each of those cases, in the units of v.
    """

    def __init__(self, device: Device, refinement: Refinement) -> None:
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
        self._place_conductors()

        algorithm = self.model.algorithm
        boundary = Boundary(self.model.mesh, None, {WALLS: 0})
        pieces = np.arange(boundary.piece_count)
        layout = Layout.of(algorithm.u_space, algorithm.v_space, boundary, pieces, pieces < 0, "auto")
        self._systems = algorithm.systems(layout, silent)
        self._solve_all()

    def _place_conductors(self) -> None:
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

        def divergence(points: FloatArray, cells: Any) -> FloatArray:
            factor = -(device.setting.metres**2) / EPSILON_0 * (device.conductors.of_cell[cells, None] == NO_CONDUCTOR)
            return np.asarray(factor * device.charge_density(points, cells))

        cellwise, axisymmetric = device.charge_density.cellwise, device.setting.is_axisymmetric
        source = OnModel(divergence, model.cells, 0, cellwise=cellwise, times_radius=axisymmetric)
        found = space.interpolate(n, source, "flux", space.gauss_count(space.quadrature))
        if (
            np.abs(self._systems.layout.div.periods @ found.values[: space.grid.counts[n]]).max(initial=0)
            > NEGLIGIBLE * np.abs(found.values).sum()
        ):
            raise Error(
                "a part of the mesh has a net space charge, and no conductor or open boundary for its field to end on"
            )
        oscillation = Oscillation(model.algorithm.metric_bounds(), model.geometry.chords)
        return Data(found.values, no_fluxes), oscillation.of_source(space, found.remainder, "flux")

    def _solve_all(self) -> None:
        space = self.model.algorithm.u_space
        n = space.mesh.dim
        charge, oscillation = self._space_charge()
        no_charge = Data(0 * charge.source, charge.values)

        self.potentials: list[FloatArray] = []
        self.pairs: list[Pair] = []
        for conductor in range(self.count - 1):
            start = np.zeros(space.complex.counts[0])
            start[space.grid.closure(n - 1, np.flatnonzero(self._of_face == conductor))[0]] = 1
            solid = self.model.in_cells(np.flatnonzero(self._device.conductors.of_cell == conductor))
            start[space.grid.closure(n, solid)[0]] = 1
            potential, pair = self._solved(start, no_charge, np.zeros(1))
            self.potentials.append(potential)
            self.pairs.append(pair)

        # With every conductor at one volt there is no field, which gives the last conductor's with no solve.
        ones = (np.arange(space.complex.counts[0]) < space.grid.counts[0]).astype(float)
        nothing = Pair(np.zeros(space.dofmap(1).dofs.shape), charge.values)
        last = Pair.combination([nothing, *self.pairs], -np.ones(self.count))
        self.potentials.append(ones - sum(self.potentials))
        self.pairs.append(Pair(last.u, last.v, monopole=float(self.has_monopole)))

        potential, pair = (0 * ones, nothing) if charge.is_zero else self._solved(0 * ones, charge, oscillation)
        self.potentials.append(potential)
        self.pairs.append(pair)

        faces = np.flatnonzero(self._of_face != NO_CONDUCTOR)
        outward = outward_signs(space.grid)[faces]
        self.outflows = np.column_stack(
            [np.bincount(self._of_face[faces], outward * p.v[faces], self.count) for p in self.pairs]
        )
        if self.has_monopole and self.encloser.tail is not None:
            self.outflows[-1, -2] += self.encloser.tail.capacitance

    def weights(self, voltages: FloatArray, charges: FloatArray, space_charge: float) -> FloatArray:
        """How much of each case gives these voltages, and exactly these charges on the floating conductors."""
        weights = np.zeros(self.count + 1)
        weights[: len(voltages)] = voltages
        weights[-1] = space_charge
        floating = slice(len(voltages), self.count)
        wanted = np.append(charges, np.zeros(self.count - len(voltages) - len(charges)))
        weights[floating] = np.linalg.solve(
            self.outflows[floating, floating], wanted - self.outflows[floating] @ weights
        )
        return weights


def _outcome(device: Device, refinement: Refinement) -> Outcome[ElectrostaticSolution]:
    fields = Fields(device, refinement)
    model, encloser, setting, conductors = fields.model, fields.encloser, device.setting, device.conductors
    to_si = EPSILON_0 * setting.measure
    fixed, no_charges = len(conductors.voltages), 0 * conductors.charges

    # Only differences of voltage matter, unless infinity is a reference, and small ones must not drown in round-off.
    common = 0.0 if fields.has_monopole else conductors.voltages[0]
    by_voltage = fields.weights(conductors.voltages - common, no_charges, 0)
    by_charge = fields.weights(np.zeros(fixed), conductors.charges / to_si, 1)
    drives = [fields.weights(volts, no_charges, 0) for volts in np.eye(fixed)]
    if fixed == 1 and not fields.has_monopole:
        drives = [np.zeros(fields.count + 1)]  # One conductor alone holds no charge, whatever its voltage.

    shares = Shares(np.zeros(model.geometry.count))
    lower: FloatArray = np.zeros((0, 0))
    upper, width, matrix_reason = lower, 0.0, ""
    if fixed:
        pairs = [Pair.combination(fields.pairs, weights) for weights in drives]
        matrix = encloser.enclose(pairs)
        lower, upper, width, matrix_reason = matrix.lower, matrix.upper, matrix.relative_widths.max(), matrix.reason
        for row, pair in enumerate(pairs):
            shares.add(matrix, row, pair, matrix.upper[row, row])

    # The fields of the voltages and of the charges are orthogonal, so their energies add.
    parts = [Pair.combination(fields.pairs, weights) for weights in (by_voltage, by_charge)]
    energies = [
        (pair, encloser.enclose([pair], by_flux=pair is parts[1])) for pair in parts if pair.u.any() or pair.v.any()
    ]
    reasons = [enclosure.reason for _, enclosure in energies]
    ends = [sum(max(0.0, float(getattr(e, end)[0, 0])) for _, e in energies) for end in ("lower", "upper")]
    squares = np.zeros(model.geometry.count)
    for pair, enclosure in energies:
        shares.add(enclosure, 0, pair, ends[1])
        squares += enclosure.grams.local[0]
    if setting.is_axisymmetric and np.linalg.norm(parts[1].oscillation) > NEGLIGIBLE * np.sqrt(ends[1]):
        reasons.append("what the space misses of the charge density is only estimated in an axisymmetric problem")
    energy = Bracket(ends[0], ends[1], reason=next(filter(None, reasons), ""))._scaled(
        to_si / 2, setting.per_depth("J")
    )

    total = by_voltage + by_charge
    potential = np.asarray(sum(weight * each for weight, each in zip(total, fields.potentials, strict=True)))
    u = model.algorithm.u_space.d(0, potential)
    potential[: model.mesh.counts[0]] += common
    v = parts[0].v + parts[1].v

    # The middle of the bracket is nearer to the truth than the flux of v is.
    charges = fields.outflows @ by_charge
    charges[:fixed] += (lower + upper) / 2 @ by_voltage[:fixed]

    region, n = Region(model.u_space), model.mesh.dim
    displacement = Cochain(model.v_space.complex, n - 1, -EPSILON_0 / setting.metres * v, proxy="flux")
    solution = ElectrostaticSolution(
        E=StaticField(model.u_space, Cochain(model.u_space.complex, 1, -u / setting.metres), region),
        D=StaticField(model.v_space, displacement, region, setting.is_axisymmetric),
        potential=StaticField(model.u_space, Cochain(model.u_space.complex, 0, potential), region),
        energy=energy,
        capacitance=BracketMatrix(
            conductors.names[:fixed], to_si * lower, to_si * upper, setting.per_depth("F"), matrix_reason
        ),
        _charges=dict(zip(conductors.names, (to_si * charges).tolist(), strict=False)),
        _voltages=dict(zip(conductors.names, (total + common).tolist(), strict=False)),
        estimates=by_cell(np.sqrt(to_si / 2 * squares), model.geometry.cells)[: region.count],
    )
    return Outcome(solution, model, float(max(width, energy.width / (energy.value or 1))), shares)


def electrostatics(
    mesh: Mesh,
    *,
    permittivity: FieldLike = 1,
    voltages: Any = None,
    charges: Any = None,
    charge_density: FieldLike = 0,
    degree: int = 3,
    tolerance: float | None = None,
    unit: str | float = "m",
    axisymmetric: bool = False,
    open: Any = None,
    solver: Solver = "auto",
    progress: Progress | bool | None = None,
) -> ElectrostaticSolution:
    """Find the electric field of conductors and charges, with guaranteed brackets on energy and capacitance.

    A conductor is a tag of boundary faces, of interior faces (a thin sheet) or of a region; or a tuple of such tags.
    No flux crosses a boundary that is not named.

    Parameters
    ----------
    mesh
        In 2D or 3D, of any cells, straight or curved.
    permittivity
        Relative: a positive scalar or an SPD tensor, as a field, by cell, or by region tag with 1 elsewhere.
    voltages, charges
        ``{conductor: volts}``, and ``{conductor: coulombs}`` for those that float.
    charge_density
        In C/m³: a field, by cell, or by region tag.
    degree
        The polynomial degree of the potential.
    tolerance
        Refine the mesh until the full width of each bracket is at most this part of its value; off the diagonal of
        the matrix, of ``sqrt(Cii Cjj)``. If memory runs short first, there is a warning, and the best result so far.
    unit
        That of the mesh: ``"m"``, ``"cm"``, ``"mm"``, ``"um"``, or a number of metres.
    axisymmetric
        The mesh's x is the radius and its y is the axis.
    open
        The tag of the outer boundary, beyond which is empty space. In 3D, or round an axis, infinity is at 0 V.
    solver
        As for `div_curl`.
    progress
        True to show the progress, or a function to call with a few words at each step.

    Returns
    -------
    ElectrostaticSolution

    Raises
    ------
    complexes.Error
        If a tag is unknown, conductors touch, or nothing gives a reference voltage.

    Examples
    --------
    Two plates of 10 x 10 mm, with 1 mm of oil between them:

    >>> import complexes
    >>> gap = complexes.grid((1, 1, 1), bounds=[(0, 10), (0, 10), (0, 1)])
    >>> e = electrostatics(gap, permittivity=2.2, voltages={"zmin": 0, "zmax": 1}, unit="mm")
    >>> f"{e.capacitance['zmax', 'zmax']:.4e}", round(e.E([5, 5, 0.5])[2].item())
    ('1.9479e-12', -1000)
    """
    setting = Setting.of(mesh, unit, axisymmetric)
    conductors = Conductors.of(setting, voltages, charges)
    is_open = setting.boundary_faces(open, "open")
    is_both = is_open & (conductors.of_face != NO_CONDUCTOR)
    if is_both.any():
        name = conductors.names[conductors.of_face[is_both][0]]
        raise Error(f"the conductor {name!r} lies on the open boundary; leave air round it")
    if not len(conductors.voltages) and (setting.is_planar or not is_open.any()):
        raise Error(
            "there is no reference voltage: give the voltage of at least one conductor. Infinity is one only with an "
            "open boundary, in 3D or round an axis"
        )

    density = setting.checked_regions(charge_density, "charge_density")
    device = Device(
        setting=setting,
        permittivity=setting.material(permittivity, "permittivity", EPSILON_0),
        conductors=conductors,
        charge_density=CellField(mesh, density, ((),), "charge_density"),
        is_open=is_open,
        degree=checked_degree(degree),
        solver=solver,
    )
    return solved(lambda refinement: _outcome(device, refinement), Refinement.of(mesh), tolerance, progress)
