"""Electrostatics: the public function, and the brackets of its solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cochain import Cochain
from cochain.divcurl.algorithm import Progress
from cochain.fields.values import CellField, FieldLike
from cochain.linalg.solvers import Solver
from complexes import Error, Mesh
from complexes.support.arrays import FloatArray
from complexes.support.errors import listing
from spectral.divcurl.certificate import by_cell
from spectral.polynomials import checked_degree
from spectral.statics.brackets import Bracket, BracketMatrix
from spectral.statics.conductors import NO_CONDUCTOR, Conductors
from spectral.statics.electric_fields import ElectricDevice, ElectricFields
from spectral.statics.enclosure import NEGLIGIBLE, Pair
from spectral.statics.fields import Region, StaticField
from spectral.statics.forces import Equilibrium
from spectral.statics.model import Refinement
from spectral.statics.refining import Outcome, Shares, solved
from spectral.statics.results import StaticSolution
from spectral.statics.setting import Setting, Tags, name_of
from spectral.statics.units import EPSILON_0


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

    def _of_conductor(self, values: dict[str, float], conductor: Tags) -> float:
        if name_of(conductor) not in values:
            raise Error(f"{conductor!r} is no conductor; those are: {listing(values)}")
        return values[name_of(conductor)]

    def charge(self, conductor: Tags) -> float:
        """Return the charge on a conductor.

        Parameters
        ----------
        conductor
            A key of `voltages` or of `charges`.

        Returns
        -------
        float
            In coulombs, with no bracket.

        Raises
        ------
        complexes.Error
            If that is no conductor.

        Examples
        --------
        >>> import complexes
        >>> e = electrostatics(complexes.grid((1, 1)), voltages={"xmin": 0, "xmax": 2})
        >>> f"{e.charge('xmax'):.3e}"
        '1.771e-11'
        """
        return self._of_conductor(self._charges, conductor)

    def voltage(self, conductor: Tags) -> float:
        """Return the potential of a conductor, such as a floating one.

        Parameters
        ----------
        conductor
            A key of `voltages` or of `charges`.

        Returns
        -------
        float
            In volts, with no bracket.

        Raises
        ------
        complexes.Error
            If that is no conductor.

        Examples
        --------
        >>> import complexes
        >>> mesh = complexes.grid((4, 1)).with_tags({"foil": (1, lambda x, y: x == 0.25)})
        >>> e = electrostatics(mesh, voltages={"xmin": 0, "xmax": 8}, charges={"foil": 0})
        >>> round(e.voltage("foil"), 6)
        2.0
        """
        return self._of_conductor(self._voltages, conductor)


@dataclass(frozen=True, eq=False)
class Energy:
    """Twice the energy in the solver's units, the squared gap in each element, and the fields."""

    bracket: Bracket
    squared_gaps: FloatArray
    pair: Pair


def _capacitance(fields: ElectricFields, conductors: Conductors, shares: Shares) -> tuple[BracketMatrix, float]:
    """Maxwell's matrix in the solver's units, and its largest relative width."""
    count = len(conductors.voltages)
    names = conductors.names[:count]
    if count == 0 or (count == 1 and not fields.has_monopole):  # One conductor alone holds no charge.
        return BracketMatrix(names, np.zeros((count, count)), np.zeros((count, count)), "", ""), 0.0

    drives = [fields.weights(volts, np.zeros(0), 0) for volts in np.eye(count)]
    pairs = [Pair.combination(fields.pairs, weights) for weights in drives]
    matrix = fields.encloser.enclose(pairs)
    for row, pair in enumerate(pairs):
        shares.add_row(matrix, row, pair)
    return BracketMatrix(names, matrix.lower, matrix.upper, "", matrix.reason), float(matrix.relative_widths.max())


def _energy(fields: ElectricFields, by_voltage: FloatArray, by_charge: FloatArray, shares: Shares) -> Energy:
    """The fields of the voltages and of the charges are orthogonal, so their energies add."""
    of_voltages = Pair.combination(fields.pairs, by_voltage)
    of_charges = Pair.combination(fields.pairs, by_charge)
    parts = [
        (pair, fields.encloser.enclose([pair], by_flux=pair is of_charges))
        for pair in (of_voltages, of_charges)
        if pair.u.any() or pair.v.any() or pair.oscillation.any()
    ]
    lower = sum(max(0.0, float(part.lower[0, 0])) for _, part in parts)
    upper = sum(float(part.upper[0, 0]) for _, part in parts)

    reason = fields.reason
    squared_gaps = np.zeros(fields.model.geometry.count)
    for pair, part in parts:
        shares.add_row(part, 0, pair, upper)
        squared_gaps += part.grams.local[0]
        reason = reason or part.reason
    if fields.model.setting.is_axisymmetric and np.linalg.norm(of_charges.oscillation) > NEGLIGIBLE * np.sqrt(upper):
        reason = reason or "what the space misses of the charge density is only estimated in an axisymmetric problem"
    total = Pair.combination([of_voltages, of_charges], [1, 1])
    return Energy(Bracket(float(lower), float(upper), reason=reason), squared_gaps, total)


def _outcome(device: ElectricDevice, refinement: Refinement) -> Outcome[ElectrostaticSolution]:
    fields = ElectricFields(device, refinement)
    model, setting, conductors = fields.model, device.setting, device.conductors
    to_si = EPSILON_0 * setting.measure
    count = len(conductors.voltages)

    # Only differences of voltage matter, unless infinity is a reference, and small ones must not drown in round-off.
    common = 0.0 if fields.has_monopole else conductors.voltages[0]
    by_voltage = fields.weights(conductors.voltages - common, np.zeros(0), 0)
    by_charge = fields.weights(np.zeros(count), conductors.charges / to_si, 1)
    weights = by_voltage + by_charge

    shares = Shares(np.zeros(model.geometry.count))
    capacitance, matrix_width = _capacitance(fields, conductors, shares)
    energy = _energy(fields, by_voltage, by_charge, shares)

    # The middle of the bracket is nearer to the truth than the flux of v is.
    charges = fields.outflows @ by_charge
    charges[:count] += capacitance.value @ by_voltage[:count]

    potential = weights @ np.array(fields.potentials)
    field = Cochain(model.u_space.complex, 1, -model.algorithm.u_space.d(0, potential) / setting.metres)
    potential[: model.mesh.counts[0]] += common
    flux = -EPSILON_0 / setting.metres * energy.pair.v
    displacement = Cochain(model.v_space.complex, model.mesh.dim - 1, flux, proxy="flux")

    region = Region(model.u_space)
    solution = ElectrostaticSolution(
        E=StaticField(model.u_space, field, region),
        D=StaticField(model.v_space, displacement, region, setting.is_axisymmetric),
        potential=StaticField(model.u_space, Cochain(model.u_space.complex, 0, potential), region),
        energy=energy.bracket._scaled(to_si / 2, setting.per_depth("J")),
        capacitance=capacitance._scaled(to_si, setting.per_depth("F")),
        _charges=dict(zip(conductors.names, (to_si * charges).tolist(), strict=False)),
        _voltages=dict(zip(conductors.names, (weights + common).tolist(), strict=False)),
        estimates=by_cell(np.sqrt(to_si / 2 * energy.squared_gaps), model.geometry.cells)[: region.count],
        _equilibrium=Equilibrium(
            encloser=fields.encloser,
            surroundings=fields.surroundings(),
            pair=energy.pair,
            applied=np.zeros(model.mesh.dim),
            to_joules=to_si,
            reason=energy.bracket.reason,
            response=fields.response,
        ),
    )
    energy_width = energy.bracket.width / (energy.bracket.value or 1)
    return Outcome(solution, model, max(matrix_width, energy_width), shares)


def electrostatics(
    mesh: Mesh,
    *,
    permittivity: FieldLike = 1,
    voltages: Mapping[Any, float] | None = None,
    charges: Mapping[Any, float] | None = None,
    charge_density: FieldLike = 0,
    degree: int = 3,
    tolerance: float | None = None,
    unit: str | float = "m",
    axisymmetric: bool = False,
    open: Tags | None = None,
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
    device = ElectricDevice(
        setting=setting,
        permittivity=setting.material(permittivity, "permittivity", EPSILON_0),
        conductors=conductors,
        charge_density=CellField(mesh, density, ((),), "charge_density"),
        is_open=is_open,
        degree=checked_degree(degree),
        solver=solver,
    )
    return solved(lambda refinement, _: _outcome(device, refinement), Refinement.of(mesh), tolerance, progress, solver)
