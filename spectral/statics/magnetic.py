"""Magnetostatics.

u is H and v is B/μ₀, both in the unit of the mesh. A remanence Bᵣ enters as the field m = Bᵣ/μ, so that B = μ(H + m),
and the coenergy is ‖H + m‖²/2 less a constant. An applied field H₀ is taken out: what is left of H then sees the
remanence (μ - μ₀)H₀, and no data on the boundary.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cochain import Cochain
from cochain.divcurl.algorithm import Answer, Progress
from cochain.divcurl.problem import Problem
from cochain.fields.values import CellField, FieldLike, Material, as_tensors
from cochain.linalg.solvers import Solver
from cochain.metric.algebra import inverses
from complexes import Chain, Error, Mesh
from complexes.support.arrays import BoolArray, FloatArray, IntArray, numbers
from complexes.support.errors import listing
from spectral.divcurl.bound import Oscillation
from spectral.divcurl.certificate import by_cell, harmonic_pairs
from spectral.polynomials import checked_degree
from spectral.statics.brackets import Bracket, BracketMatrix
from spectral.statics.coils import Coil, linkage_of_uniform_field, winding
from spectral.statics.conductors import name_of
from spectral.statics.enclosure import Encloser, Pair
from spectral.statics.fields import Region, StaticField
from spectral.statics.model import WALLS, Model, OnModel, Refinement
from spectral.statics.refining import Outcome, Shares, solved
from spectral.statics.results import StaticSolution
from spectral.statics.setting import Setting, as_dict
from spectral.statics.units import MU_0

NEGLIGIBLE = 1e-10  # An oscillation below this part of the field is round-off.


@dataclass(frozen=True, eq=False, repr=False)
class MagnetostaticSolution(StaticSolution):
    """What `magnetostatics` returns. In 2D, energies, fluxes and inductances are for a metre of depth.

    Attributes
    ----------
    B, H : Polynomial
        In T and A/m. They are called on points in the unit of the mesh.
    energy, coenergy : Bracket
        In joules: ``∫ H·μH / 2``, and that plus ``∫ Bᵣ·H``. With magnets only the coenergy is guaranteed.
    inductance : matrix of Bracket
        ``inductance["a", "b"]`` is the flux that links coil a for each ampere in coil b.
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

    def flux(self, tag: str) -> float:
        """Return the flux through a tag of faces, in webers, with the sign that `complexes.Chain.from_tag` gives it."""
        if str(tag) not in self._fluxes:
            raise Error(f"flux needs a tag of a two-sided surface, not {tag!r}; those are: {listing(self._fluxes)}")
        return self._fluxes[str(tag)]

    def flux_linkage(self, coil: Any) -> Bracket:
        """Return the flux through all the turns of a coil, in webers."""
        if name_of(coil) not in self._linkages:
            raise Error(f"{coil!r} is no coil; those are: {listing(self._linkages)}")
        return self._linkages[name_of(coil)]


@dataclass(frozen=True, eq=False)
class Device:
    """A magnetostatic problem, as the user posed it. `applied` is in tesla, and zero if there is none."""

    setting: Setting
    permeability: Material
    coils: dict[Any, Coil]
    magnets: CellField
    current_density: FieldLike
    applied: FloatArray
    is_open: BoolArray
    is_perpendicular: BoolArray
    degree: int
    solver: Solver


class Fields:
    """Solves for the fields of a device on one model, a drive at a time."""

    def __init__(self, device: Device, refinement: Refinement) -> None:
        self._device = device
        self.model = Model(
            device.setting,
            refinement,
            device.permeability,
            device.degree,
            device.solver,
            device.is_open,
            device.is_perpendicular,
        )
        self._algorithm = self.model.algorithm
        self._oscillation = Oscillation(self._algorithm.metric_bounds(), self.model.geometry.chords)
        self._latest: Answer | None = None

    def _answer(self, curl: FieldLike) -> Answer:
        try:
            self._latest = self._algorithm.solve(Problem(curl=curl, normal={WALLS: 0}))
        except Error as refusal:
            if self.model.mesh.dim == 2 and "curl has the integral" in str(refusal):
                where = "open 2D space" if self._device.is_open.any() else "a boundary that is perpendicular all round"
                raise Error(
                    f"a net current cannot flow in {where}, where its energy is infinite. Give each coil the region in "
                    "which it returns, or end the mesh with a wall"
                ) from None
            raise
        return self._latest

    def of_current(self, curl: FieldLike) -> tuple[Answer, Pair]:
        answer = self._answer(curl)
        oscillation = self._oscillation.of_source(self._algorithm.u_space, answer.curl.remainder, "circulation")
        return answer, Pair(self._algorithm.u_dofs.gather(answer.u), answer.v, oscillation=oscillation)

    def as_field(self, remanence: CellField | None, applied: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The local DOFs of m for a remanence and an applied field in tesla, and the norm of what they miss."""
        device, space = self._device, self._algorithm.u_space
        n = space.mesh.dim

        def field(points: FloatArray, cells: IntArray) -> FloatArray:
            mu = device.permeability(points, cells)
            excess = remanence(points, cells) - applied if remanence else np.broadcast_to(-applied, points.shape)
            reluctivity = as_tensors(1 / mu, 0, n) if mu.ndim == 2 else inverses(mu)
            return np.asarray(
                (applied + np.einsum("mqij,mqj->mqi", reluctivity, excess)) * device.setting.metres / MU_0
            )

        cellwise = device.permeability.cellwise and (remanence is None or remanence.cellwise)
        source = OnModel(field, self.model.cells, 0, cellwise=cellwise)
        local, remainder = space.interpolate_locally(1, source, "circulation", space.gauss_count(space.quadrature))
        return local, self._oscillation.of_field(remainder)

    def of_magnetisation(self, m: FloatArray, oscillation: FloatArray) -> tuple[FloatArray, Pair]:
        """H, and the pair of H + m and B."""
        algorithm = self._algorithm
        answer = self._latest or self._answer(0)
        weighted = algorithm.u_dofs.scatter_add(algorithm.u_mass.times(m))
        u = answer.systems.project(0 * answer.u, -algorithm.u_space.d_transposed(0, weighted))
        if len(answer.harmonic):
            gram = answer.harmonic @ np.array([algorithm.mass(h) for h in answer.harmonic]).T
            u -= np.linalg.solve(gram, answer.harmonic @ (algorithm.mass(u) + weighted)) @ answer.harmonic
        local = algorithm.u_dofs.gather(u) + m
        return u, Pair(local, answer.systems.nearest_flux(local, answer.div), oscillation=oscillation)

    def harmonic_gap(self, encloser: Encloser) -> float:
        answer = self._latest or self._answer(0)
        pairs = [Pair(self._algorithm.u_dofs.gather(u), v) for u, v in harmonic_pairs(self._algorithm, answer)]
        return float(np.sqrt(np.trace(encloser.grams(pairs).gaps))) if pairs else 0.0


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


def _outcome(device: Device, refinement: Refinement) -> Outcome[MagnetostaticSolution]:
    fields = Fields(device, refinement)
    model, setting = fields.model, device.setting
    algorithm, encloser, n = model.algorithm, Encloser(model), model.mesh.dim
    to_si = MU_0 * setting.measure

    # Each drive is a field H, a pair, and how much of it there is. The coils come first.
    windings = [winding(model, name, coil) for name, coil in device.coils.items()]
    answers, pairs = (
        map(list, zip(*[fields.of_current(w.curl) for w in windings], strict=True)) if windings else ([], [])
    )
    drives = [answer.u for answer in answers]
    amounts = [float(coil.current) for coil in device.coils.values()]

    answer, pair = fields.of_current(model.carried(device.current_density))
    drives.append(answer.u)
    pairs.append(pair)
    amounts.append(setting.metres**2 * (-1 if setting.is_axisymmetric else 1))
    is_estimated = n == 3 and np.linalg.norm(pair.oscillation) > NEGLIGIBLE * np.sqrt(algorithm.energy(answer.u))

    has_magnets = not device.magnets.zero or device.applied.any()
    if has_magnets:
        m, missed = fields.as_field(device.magnets, device.applied)
        u, pair = fields.of_magnetisation(m, missed)
        drives.append(u)
        pairs.append(pair)
        amounts.append(1.0)

    total = Pair.combination(pairs, amounts)
    rows = [*pairs[: len(windings)], total]
    enclosure = encloser.enclose(rows, harmonic_gap=fields.harmonic_gap(encloser))
    reason = enclosure.reason
    if is_estimated and not reason:
        reason = "in 3D, what the space misses of a current density is only estimated; use a Coil"

    u = np.asarray(sum(amount * drive for amount, drive in zip(amounts, drives, strict=True)))
    v = total.v
    lower, upper = max(0.0, float(enclosure.lower[-1, -1])), float(enclosure.upper[-1, -1])
    coenergy = energy = Bracket(lower, upper, reason=reason)
    scale = coenergy.value
    linkage_shifts = np.zeros(len(windings))
    if has_magnets:
        constant = encloser.enclose([Pair(m, 0 * v)])
        m_squared = float(constant.grams.products[0, 0])
        doubt = float(
            constant.upper[0, 0]
            - m_squared
            + np.linalg.norm(missed) * (2 * np.sqrt(m_squared) + np.linalg.norm(missed))
        )
        shift = -m_squared
        size, gap = np.sqrt(algorithm.energy(u)), np.sqrt(upper - lower)
        energy = Bracket(
            max(0, size - gap) ** 2,
            (size + gap) ** 2,
            reason="with magnets or an applied field, only the coenergy is bracketed",
        )

        if device.applied.any():
            h0 = device.applied * setting.metres / MU_0
            uniform = algorithm.u_space.reduce(1, h0, "applied", algorithm.u_space.quadrature).values
            of_magnets = fields.as_field(device.magnets, 0 * device.applied)[0]
            shift += float(np.vdot(algorithm.u_mass.times(m + of_magnets), algorithm.u_dofs.gather(uniform)))
            flux_density = (lambda r, z: (0 * r, r * h0[1])) if setting.is_axisymmetric else h0
            u = u + uniform
            v = (
                v
                + algorithm.v_space.reduce(n - 1, flux_density, "applied", algorithm.v_space.quadrature, "flux").values
            )
            linkage_shifts = np.array([linkage_of_uniform_field(model, a.curl.source, h0) for a in answers])
        coenergy = Bracket(lower + shift - doubt, upper + shift + doubt, reason=reason or constant.reason)
        scale = max(abs(coenergy.value), size**2)

    shares = Shares(np.zeros(model.geometry.count))
    for row, pair in enumerate(rows):
        shares.add(enclosure, row, pair, scale if pair is total else enclosure.upper[row, row])

    names = [name_of(name) for name in device.coils]
    coils = slice(len(names))
    linkages = {
        name: Bracket(enclosure.lower[i, -1] + shift, enclosure.upper[i, -1] + shift, reason=reason)._scaled(
            to_si, setting.per_depth("Wb")
        )
        for i, (name, shift) in enumerate(zip(names, linkage_shifts, strict=True))
    }
    region = Region(model.u_space)
    induction = Cochain(model.v_space.complex, n - 1, MU_0 / setting.metres * v, proxy="flux")
    solution = MagnetostaticSolution(
        B=StaticField(model.v_space, induction, region, setting.is_axisymmetric),
        H=StaticField(model.u_space, Cochain(model.u_space.complex, 1, u / setting.metres), region),
        energy=energy._scaled(to_si / 2, setting.per_depth("J")),
        coenergy=coenergy._scaled(to_si / 2, setting.per_depth("J")),
        inductance=BracketMatrix(
            names,
            to_si * enclosure.lower[coils, coils],
            to_si * enclosure.upper[coils, coils],
            setting.per_depth("H"),
            enclosure.reason,
        ),
        current_spread={name: w.spread for name, w in zip(names, windings, strict=True)},
        _linkages=linkages,
        _fluxes=_tag_fluxes(model, to_si * v),
        estimates=by_cell(np.sqrt(to_si / 2 * enclosure.grams.local[-1]), model.geometry.cells)[: region.count],
    )
    width = max(enclosure.relative_widths[coils, coils].max(initial=0), coenergy.width / (scale or 1))
    return Outcome(solution, model, float(width), shares)


def _applied_field(applied: Any, setting: Setting) -> FloatArray:
    n = setting.mesh.dim
    vector = np.zeros(n) if applied is None else np.array(numbers(applied, "applied"))
    if vector.shape != (n,) or not np.isfinite(vector).all():
        raise Error(f"applied must be a uniform flux density in tesla, with {n} components, not {applied!r}")
    if setting.is_axisymmetric and vector[0]:
        raise Error("in an axisymmetric problem the applied field must be along the axis, as (0, B)")
    return vector


def magnetostatics(
    mesh: Mesh,
    *,
    permeability: FieldLike = 1,
    coils: Any = None,
    magnets: FieldLike = None,
    current_density: FieldLike = 0,
    applied: Any = None,
    perpendicular: Any = None,
    degree: int = 3,
    tolerance: float | None = None,
    unit: str | float = "m",
    axisymmetric: bool = False,
    open: Any = None,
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
        Relative: a positive scalar or an SPD tensor, as a field, by cell, or by region tag with 1 elsewhere.
    coils
        ``{region: Coil(...)}``.
    magnets
        ``{region: remanence}``, with the remanence a vector field in tesla.
    current_density
        In A/m²: a field, by cell, or by region tag. In 2D it is a scalar, with the sign of a `Coil`.
    applied
        A uniform flux density in tesla. It is the field at infinity, and the normal one on walls.
    perpendicular
        Tags of the boundary that the field meets at right angles, n × H = 0: symmetry planes, or ideal iron.
    degree, tolerance, unit, axisymmetric, open, solver, progress
        As for `electrostatics`.

    Returns
    -------
    MagnetostaticSolution

    Raises
    ------
    complexes.Error
        If a tag is unknown, a coil has no path for its current, or a net current flows in open 2D space.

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

    windings = as_dict(coils, "coils")
    for name, coil in windings.items():
        setting.cells(name, "coils")
        if not isinstance(coil, Coil):
            raise Error(f"coils[{name!r}] must be a spectral.Coil, such as Coil(current=2, turns=500), not {coil!r}")

    density = setting.checked_regions(current_density, "current_density")
    CellField(mesh, density, ((),) if mesh.dim == 2 else ((3,),), "current_density")  # So that a fault gets this name.
    remanence = setting.checked_regions(0 if magnets is None else magnets, "magnets")
    device = Device(
        setting=setting,
        permeability=setting.material(permeability, "permeability", MU_0),
        coils=windings,
        magnets=CellField(mesh, remanence, ((mesh.dim,),), "magnets"),
        current_density=density,
        applied=_applied_field(applied, setting),
        is_open=is_open,
        is_perpendicular=is_perpendicular,
        degree=checked_degree(degree),
        solver=solver,
    )
    return solved(lambda refinement: _outcome(device, refinement), Refinement.of(mesh), tolerance, progress)
