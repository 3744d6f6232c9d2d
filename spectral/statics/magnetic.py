"""Magnetostatics: the public function, and its solution in SI units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cochain import Cochain
from cochain.divcurl.algorithm import Progress
from cochain.divcurl.boundary import finite_number
from cochain.fields.values import CellField, FieldLike
from cochain.linalg.solvers import Solver
from complexes import Chain, Error, Mesh
from complexes.support.arrays import FloatArray
from complexes.support.errors import listing
from spectral.divcurl.certificate import by_cell
from spectral.polynomials import checked_degree
from spectral.statics import excitation
from spectral.statics.brackets import Bracket, BracketMatrix
from spectral.statics.coils import Coil
from spectral.statics.fields import Region, StaticField
from spectral.statics.magnetic_data import applied_field, check_applied, remanence, split_curves
from spectral.statics.magnetic_fields import MagneticDevice, MagneticFields
from spectral.statics.model import Model, Refinement
from spectral.statics.refining import Outcome, solved
from spectral.statics.results import NOT_SAVED, StaticSolution
from spectral.statics.setting import Setting, Tags, as_dict, name_of
from spectral.statics.units import MU_0


@dataclass(frozen=True, eq=False)
class SweepStart:
    """What a solve at other currents starts from."""

    fields: MagneticFields
    last: excitation.Excitation
    tolerance: float | None


@dataclass(frozen=True, eq=False, repr=False)
class MagnetostaticSolution(StaticSolution):
    """What `magnetostatics` returns. In 2D, energies, fluxes and inductances are for a metre of depth.

    Attributes
    ----------
    B, H : Polynomial
        In T and A/m. They are called on points in the unit of the mesh.
    energy, coenergy : Bracket
        In joules: the integrals of ``∫ H dB`` and of ``∫ B dH``. With magnets, an applied field or saturation the two
        differ, and only the coenergy is guaranteed.
    inductance : matrix of Bracket
        ``inductance["a", "b"]`` is the flux that links coil a for each ampere in coil b. Under saturation it is the
        incremental one, and is not guaranteed.
    current_spread : dict
        For each coil, the standard deviation of the size of its current density, over the mean.
    estimates : (cells,)
        The root of each cell's share of the width of `coenergy`, in √J.
    history : tuple
        A record of each solve: its ``cells``, the ``unknowns`` of its potential, and its relative ``width``.
    """

    B: StaticField
    H: StaticField
    energy: Bracket
    coenergy: Bracket
    inductance: BracketMatrix
    current_spread: dict[str, float]
    _linkages: dict[str, Bracket] = field(repr=False)
    _fluxes: dict[str, float] = field(repr=False)
    _sweep: SweepStart | None = field(default=None, metadata=NOT_SAVED)

    def flux(self, tag: str) -> float:
        """Return the flux through a surface.

        Parameters
        ----------
        tag
            The name of a tag of faces.

        Returns
        -------
        float
            In webers, with no bracket, and with the sign that `complexes.Chain.from_tag` gives the surface.

        Raises
        ------
        complexes.Error
            If that is no tag of a surface with two sides.

        Examples
        --------
        >>> import complexes
        >>> m = magnetostatics(complexes.grid((1, 1), bounds=(0, 2)), applied=(0, 0.3))
        >>> round(abs(m.flux("ymax")), 6)
        0.6
        """
        if str(tag) not in self._fluxes:
            raise Error(f"flux needs a tag of a two-sided surface, not {tag!r}; those are: {listing(self._fluxes)}")
        return self._fluxes[str(tag)]

    def flux_linkage(self, coil: Tags) -> Bracket:
        """Return the flux through all the turns of a coil.

        Parameters
        ----------
        coil
            A key of `coils`.

        Returns
        -------
        Bracket
            In webers. It includes the flux of other coils, of magnets and of the applied field.

        Raises
        ------
        complexes.Error
            If that is no coil.

        Examples
        --------
        Ten turns in a uniform field, with their sides 2 m apart:

        >>> import complexes
        >>> mesh = complexes.grid((3, 1), bounds=(0, 3)).with_tags({"go": (2, [0]), "back": (2, [2])})
        >>> m = magnetostatics(mesh, coils={"go": Coil(0, turns=10, returns="back")}, applied=(0, 0.1))
        >>> round(m.flux_linkage("go").value, 6)
        2.0
        """
        if name_of(coil) not in self._linkages:
            raise Error(f"{coil!r} is no coil; those are: {listing(self._linkages)}")
        return self._linkages[name_of(coil)]

    def with_currents(
        self, currents: Mapping[Any, float], *, progress: Progress | bool | None = None
    ) -> MagnetostaticSolution:
        """Return the solution at other currents, from this one's set-up and fields.

        A linear problem needs no further solve, and a saturated one starts from this answer. The mesh is refined
        further only if it no longer meets the tolerance.

        Parameters
        ----------
        currents
            ``{coil: amperes}``, in each turn. Other coils keep theirs.
        progress
            As for `magnetostatics`.

        Returns
        -------
        MagnetostaticSolution

        Raises
        ------
        complexes.Error
            If a name is no coil's, or this solution was loaded from a file.

        Examples
        --------
        >>> import complexes
        >>> mesh = complexes.grid((3, 3)).with_tags({"wire": (2, [4])})
        >>> one = magnetostatics(mesh, coils={"wire": Coil(current=1)})
        >>> round(one.with_currents({"wire": 3}).energy.value / one.energy.value, 9)
        9.0
        """
        sweep = self._sweep
        if sweep is None:
            raise Error("a loaded solution no longer has its problem; call magnetostatics with the new currents")
        amperes = dict(zip(self._linkages, sweep.last.currents, strict=True))
        for coil, current in as_dict(currents, "currents").items():
            self.flux_linkage(coil)  # This refuses an unknown name.
            amperes[name_of(coil)] = finite_number(current, f"currents[{coil!r}]")
        wanted = np.array(list(amperes.values()))

        def solve(refinement: Refinement, report: Progress) -> Outcome[MagnetostaticSolution]:
            if refinement is sweep.fields.model.refinement:
                return _outcome(sweep.fields, wanted, sweep.last, sweep.tolerance, report)
            return _outcome(MagneticFields(sweep.fields.device, refinement), wanted, None, sweep.tolerance, report)

        return solved(solve, sweep.fields.model.refinement, sweep.tolerance, progress, sweep.fields.device.solver)


def _tag_fluxes(model: Model, v: FloatArray) -> dict[str, float]:
    """Through each of the user's tags of faces that can be oriented."""
    mesh = model.setting.mesh
    by_face = model.face_map.T @ v[: model.face_map.shape[0]]
    fluxes = {}
    for name, tag in mesh.tags.items():
        if tag.dim == mesh.dim - 1:
            try:
                fluxes[name] = float(np.asarray(Chain.from_tag(mesh, name)) @ by_face)
            except Error:
                continue
    return fluxes


def _with_applied(fields: MagneticFields, u: FloatArray, v: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The DOFs of the whole of H and of B."""
    h0, model = fields.applied, fields.model
    if not h0.any():
        return u, v
    u_space, v_space = model.algorithm.u_space, model.algorithm.v_space
    flux_density = (lambda r, z: (0 * r, r * h0[1])) if model.setting.is_axisymmetric else h0
    uniform_u = u_space.reduce(1, h0, "applied", u_space.quadrature)
    uniform_v = v_space.reduce(model.mesh.dim - 1, flux_density, "applied", v_space.quadrature, "flux")
    return u + uniform_u.values, v + uniform_v.values


def _outcome(
    fields: MagneticFields,
    currents: FloatArray,
    previous: excitation.Excitation | None,
    tolerance: float | None,
    progress: Progress,
) -> Outcome[MagnetostaticSolution]:
    model, setting = fields.model, fields.model.setting
    if fields.device.curves:
        found = excitation.saturated(fields, currents, previous, progress)
    else:
        found = excitation.linear(fields, currents)

    to_si = MU_0 * setting.measure
    u, v = _with_applied(fields, found.u, found.v)
    induction = Cochain(model.v_space.complex, model.mesh.dim - 1, MU_0 / setting.metres * v, proxy="flux")
    names = [name_of(coil) for coil in fields.device.coils]
    inductance = BracketMatrix(names, found.inductance.lower, found.inductance.upper, "", found.inductance.reason)
    linkages = [linkage._scaled(to_si, setting.per_depth("Wb")) for linkage in found.linkages]

    region = Region(model.u_space)
    solution = MagnetostaticSolution(
        B=StaticField(model.v_space, induction, region, setting.is_axisymmetric),
        H=StaticField(model.u_space, Cochain(model.u_space.complex, 1, u / setting.metres), region),
        energy=found.energy._scaled(to_si, setting.per_depth("J")),
        coenergy=found.coenergy._scaled(to_si, setting.per_depth("J")),
        inductance=inductance._scaled(to_si, setting.per_depth("H")),
        current_spread=dict(zip(names, fields.spreads, strict=True)),
        _linkages=dict(zip(names, linkages, strict=True)),
        _fluxes=_tag_fluxes(model, to_si * v),
        estimates=by_cell(np.sqrt(to_si * found.gaps), model.geometry.cells)[: region.count],
        _equilibrium=found.equilibrium,
        _sweep=SweepStart(fields, found, tolerance),
    )
    return Outcome(solution, model, float(found.width), found.shares)


def magnetostatics(
    mesh: Mesh,
    *,
    permeability: FieldLike = 1,
    coils: Mapping[Any, Coil] | None = None,
    magnets: FieldLike = None,
    current_density: FieldLike = 0,
    applied: ArrayLike | None = None,
    perpendicular: Tags | None = None,
    degree: int = 3,
    tolerance: float | None = None,
    unit: str | float = "m",
    axisymmetric: bool = False,
    open: Tags | None = None,
    solver: Solver = "auto",
    progress: Progress | bool | None = None,
) -> MagnetostaticSolution:
    """Find the magnetic field of coils and magnets, with guaranteed brackets on energy and inductance.

    A boundary that is not named is a wall, which no flux crosses.

    Parameters
    ----------
    mesh
        In 2D or 3D, of any cells, straight or curved.
    permeability
        Relative: a positive scalar or an SPD tensor, as a field, by cell, or by region tag with 1 elsewhere. Iron that
        saturates has a `BHCurve` in place of its number.
    coils
        ``{region: Coil(...)}``.
    magnets
        ``{region: remanence}``, with the remanence a vector field in tesla.
    current_density
        In A/m²: a field, by cell, or by region tag. In 2D it is a scalar, with the sign of a `Coil`.
    applied
        A uniform flux density in tesla. It is the field at infinity or, with no open boundary, the normal one on the
        walls. It must meet `perpendicular` faces at right angles.
    perpendicular
        Tags of the boundary that the field meets at right angles, n × H = 0: symmetry planes, or ideal iron.
    degree, tolerance, unit, axisymmetric, open, solver, progress
        As for `electrostatics`. Under saturation, `tolerance` bounds the width of the coenergy alone.

    Returns
    -------
    MagnetostaticSolution

    Raises
    ------
    complexes.Error
        If a tag is unknown, a coil has no path for its current, a net current flows in open 2D space, or Newton's
        method does not converge.

    Examples
    --------
    A slice of a long solenoid with 1000 turns a metre, in which B is μ₀nI:

    >>> import complexes
    >>> slice = complexes.grid((3, 1), bounds=[(0, 30), (0, 10)]).with_tags({"coil": (2, [1])})
    >>> coils = {"coil": Coil(current=2, turns=10)}
    >>> m = magnetostatics(slice, coils=coils, perpendicular=["xmax", "ymin", "ymax"], axisymmetric=True, unit="mm")
    >>> round(1000 * m.B([0, 5])[1].item(), 5)
    2.51327
    """
    setting = Setting.of(mesh, unit, axisymmetric)
    is_open = setting.boundary_faces(open, "open")
    is_perpendicular = setting.boundary_faces(perpendicular, "perpendicular")
    if (is_open & is_perpendicular).any():
        raise Error("a face is both open and perpendicular; give the two by tags that share no face")
    uniform_field = applied_field(applied, setting)
    check_applied(uniform_field, setting, is_open, is_perpendicular)

    windings = as_dict(coils, "coils")
    for name, coil in windings.items():
        setting.cells(name, "coils")
        if not isinstance(coil, Coil):
            raise Error(f"coils[{name!r}] must be a spectral.Coil, such as Coil(current=2, turns=500), not {coil!r}")

    density = setting.checked_regions(current_density, "current_density")
    current_field = CellField(mesh, density, ((),) if mesh.dim == 2 else ((3,),), "current_density")
    setting.at_centroids(current_field)  # This refuses a wrong shape by the argument's own name.

    linear, curves, curve_numbers = split_curves(permeability, setting)
    device = MagneticDevice(
        setting=setting,
        permeability=setting.material(linear, "permeability", MU_0),
        curves=curves,
        curve_numbers=curve_numbers,
        coils=windings,
        magnets=remanence(magnets, setting),
        current_density=None if current_field.zero else density,
        current_field=current_field,
        applied=uniform_field,
        is_open=is_open,
        is_perpendicular=is_perpendicular,
        degree=checked_degree(degree),
        solver=solver,
    )
    currents = np.array([float(coil.current) for coil in windings.values()])

    def solve(refinement: Refinement, report: Progress) -> Outcome[MagnetostaticSolution]:
        return _outcome(MagneticFields(device, refinement), currents, None, tolerance, report)

    return solved(solve, Refinement.of(mesh), tolerance, progress, solver)
