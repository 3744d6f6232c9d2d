"""Constrained interpolation: recover a potential, reconstruct it, interpolate it to the new mesh, and apply d.

After Bochev and Shashkov, "Constrained interpolation (remap) of divergence-free fields".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from cochain import Cochain, DiscreteField
from cochain.cochains import check_matches
from complexes import Error, Mesh, Ragged
from complexes.support.arrays import FloatArray, NumberArray, by_parts, frozen, pair_by_parts
from complexes.support.errors import one_of
from complexes.support.tables import result_html
from complexes.support.threads import in_parallel
from remap import energy as energies
from remap.closure import NOISE_IN, closed, derivative, field_values, largest, potential_and_cut, without_round_off
from remap.geometry.placement import Placement, place
from remap.geometry.walls import Walls
from remap.pairs import check_pair
from remap.scalar.fits import patch_fit
from remap.scalar.patches import patches_of
from remap.scalar.serendipity import serendipity
from remap.scalar.shapes import shape_values
from remap.scalar.stream import Stream, check_connected
from remap.surface.coasts import Coast, coast_of
from remap.surface.divergent import remap_divergent
from remap.surface.stream import remap_on_surface
from remap.surface.tangents import cells_under, relative_orientation
from remap.vector.potential import remap_fluxes

Method: TypeAlias = Literal["patch", "serendipity", "linear"]
Energy: TypeAlias = float | Literal["global", "local", "feedback"] | None
METHODS = ("patch", "serendipity", "linear")
CONTROLS = ("global", "local", "feedback")

#: The λ with which the serendipity element neither gains nor loses energy on a uniform mesh.
_NEUTRAL_BLEND = 3 / 8
#: From this many edges on, a second thread pays.
_LARGE = 2**16


def energy_of(b: Cochain) -> float:
    """``∫ |B|²``, in the mimetic inner product."""
    mesh, values = field_values(b, "the energy")
    return float(energies.cell_energies(mesh, b.degree, values).sum())


@dataclass(frozen=True, eq=False)
class Step:
    """The result of one remap. Its energies, ``∫ |B|²``, are worked out when they are first read.

    Attributes
    ----------
    cochain
        The field on the new mesh.
    blend
        The λ used, from 0 for the high order to 1 for the lowest. With ``energy="local"`` it has an entry for each
        new vertex.

    Examples
    --------
    >>> import cochain, complexes
    >>> mesh = complexes.grid((2, 2))
    >>> Remapper(mesh, mesh, method="linear").apply(cochain.flux(mesh, (3, 4))).blend
    1.0
    """

    cochain: Cochain
    blend: float | FloatArray
    _source: Cochain = field(repr=False)

    @cached_property
    def energy_before(self) -> float:
        """That of the field on the old mesh."""
        return energy_of(self._source)

    @cached_property
    def energy_after(self) -> float:
        """That of the field on the new mesh."""
        return energy_of(self.cochain)

    def _repr_html_(self) -> str:
        return result_html(self, "energy_before", "energy_after")


def _checked_energy(energy: Energy, previous: Step | None) -> float | str:
    """A fixed λ, or the name of the way to choose it."""
    if previous is not None and not isinstance(previous, Step):
        raise Error(f"previous must be the result of an earlier apply, not a {type(previous).__name__}")
    if energy is None:
        return 0.0 if previous is None else "feedback"
    if isinstance(energy, str) and energy in CONTROLS:
        return energy
    if isinstance(energy, int | float | np.integer | np.floating) and not isinstance(energy, bool) and 0 <= energy <= 1:
        return float(energy)
    raise Error(f"energy must be None, a λ from 0 to 1, 'global', 'local' or 'feedback', not {energy!r}")


def _unit_of(values: NumberArray) -> float:
    """A power of two near the largest value. It changes no digit, and keeps squares from overflow and underflow."""
    _, exponent = np.frexp(largest(values))
    return float(np.ldexp(1.0, int(exponent) - 1))


def _mesh_cochain(b: Cochain | DiscreteField) -> Cochain:
    """A cochain as it is, or the integrals of a field of high order over the cells of its mesh."""
    return b._on_mesh() if isinstance(b, DiscreteField) else b


@dataclass(frozen=True, eq=False)
class _Located:
    """The new nodes in the old mesh, for fields whose wall faces have these bytes."""

    walls: bytes
    placement: Placement

    @cached_property
    def shapes(self) -> Ragged:
        return shape_values(self.placement)


class Remapper:
    """Moves fields from one mesh to another, and keeps the search for every field that it is applied to.

    If the new mesh is ``old_mesh.with_points(...)``, as in an ALE step, the two share one spanning tree and one
    set of patches, and the search for each node starts in a cell that it belonged to.

    Parameters
    ----------
    old_mesh, new_mesh
        Any two meshes of one domain, in 1D, 2D or 3D, or of one curved surface. The new one may cover less of it.
    method
        ``"patch"`` fits polynomials round each vertex and limits them at jumps. ``"serendipity"`` is the method of
        Bochev and Shashkov, in 2D. ``"linear"`` is of the lowest order.

    Raises
    ------
    complexes.Error
        If the meshes differ in dimension or periods, one is tangled, or the new one reaches well outside the old.

    Examples
    --------
    >>> import cochain, complexes
    >>> old, new = complexes.grid((8, 8)), complexes.grid((5, 7), simplices=True)
    >>> step = Remapper(old, new).apply(cochain.flux(old, (3, 4)))
    >>> round(step.energy_before, 9), round(step.energy_after, 9)
    (25.0, 25.0)
    """

    def __init__(self, old_mesh: Mesh, new_mesh: Mesh, *, method: Method = "patch") -> None:
        self._method = one_of(method, METHODS, "method")
        check_pair(old_mesh, new_mesh)
        if method == "serendipity" and old_mesh.dim != 2:
            raise Error(f"the serendipity element is for 2D meshes; in {old_mesh.dim}D use 'patch' or 'linear'")

        self._old = old_mesh
        self._new = new_mesh
        self._is_curved = old_mesh.dim < old_mesh.space_dim
        self._orientation = 1.0
        if self._is_curved:
            if method == "serendipity":
                raise Error("the serendipity element is for the plane; on a surface use 'patch' or 'linear'")
            self._cells = cells_under(old_mesh, new_mesh)
            self._orientation = relative_orientation(old_mesh, new_mesh, self._cells)
        else:
            self._free = place(old_mesh, new_mesh)
            self._cells = self._free.cells
            self._latest = _Located(b"", self._free)

    @property
    def old_mesh(self) -> Mesh:
        """The mesh that fields come from."""
        return self._old

    @property
    def new_mesh(self) -> Mesh:
        """The mesh that they go to."""
        return self._new

    def _located(self, walls: Walls | None) -> _Located:
        """For a field with these walls. The last result is kept, since the next field is likely to have the same."""
        key = b"" if walls is None else walls.members.tobytes()
        latest = self._latest  # Read once, as another thread may replace it.
        if key != latest.walls:
            latest = _Located(key, self._free if walls is None else self._free.on_walls(walls, self._new))
            self._latest = latest
        return latest

    def _parts(
        self, k: int, values: NumberArray, located: _Located, high: bool, tree: Any
    ) -> tuple[NumberArray, NumberArray]:
        """The lowest-order remap, and what the high order adds to its potential."""
        if values.dtype.kind == "c":
            return pair_by_parts(lambda part: self._parts(k, part.copy(), located, high, tree), values)
        placement = located.placement
        if k == 2:
            return remap_fluxes(values, placement, self._new, high, tree)
        shapes = located.shapes

        # The tree and the patches are each built mostly by one thread, so they are built side by side.
        jobs: list[Callable[[], Any]] = [lambda: Stream.of(self._old, *potential_and_cut(self._old, 1, values, tree))]
        if high and self._method == "patch" and len(values) > _LARGE:
            jobs.append(lambda: patches_of(self._old))
        stream = in_parallel(lambda job: job(), jobs)[0]

        check_connected(placement)
        low = stream.differences(placement, shapes)
        if not high:
            added: FloatArray = np.zeros(len(shapes))
        elif self._method == "patch":
            added = patch_fit(stream, placement, shapes, low)
        else:
            added = serendipity(stream, values, placement, shapes)
        if placement.contact is not None:
            added[placement.contact.nodes] = 0
        return low, added

    def _on_surface(self, values: NumberArray, coast: Coast, high: bool, tree: Any) -> tuple[NumberArray, NumberArray]:
        """The same parts, between meshes of a curved surface."""
        if values.dtype.kind == "c":
            return pair_by_parts(lambda part: self._on_surface(part.copy(), coast, high, tree), values)
        return remap_on_surface(self._old, values, self._new, self._cells, coast, high, tree)

    def _result(self, b: Cochain, values: NumberArray) -> Cochain:
        """The cochain on the new mesh. A flux runs from left to right, so its sign depends on the side that is up."""
        return Cochain(self._new, b.degree, self._orientation * values if b.proxy == "flux" else values, proxy=b.proxy)

    def _divergent(self, b: Cochain, values: NumberArray) -> Step:
        """Remap a field together with its divergence."""
        old = self._old
        new = self._new
        if old.dim != 2 or old.is_periodic or self._method == "serendipity":
            raise Error(
                "divergent=True is for the methods 'patch' and 'linear', on meshes of a plane or a surface that are "
                "not periodic"
            )
        high = self._method == "patch"
        if new.has_same_cells(old) and np.array_equal(new.points, old.points):
            return Step(self._result(b, values), float(not high), b)

        coast = coast_of(old, values, new)
        unit = _unit_of(values)
        moved = by_parts(
            lambda part: remap_divergent(old, part, new, self._cells, self._orientation, coast, high), values / unit
        )
        return Step(self._result(b, unit * moved), float(not high), b)

    def _control(self, control: float | str, previous: Step | None) -> float | str:
        """A λ if it is known before the remap, and otherwise ``"global"`` or ``"local"``."""
        if self._method == "linear":
            return 1.0
        if control != "feedback":
            return control
        if previous is None:
            return _NEUTRAL_BLEND if self._method == "serendipity" else 0.0
        return energies.fed_back(float(np.mean(previous.blend)), previous.energy_before, previous.energy_after)

    def _blend(
        self, control: float | str, k: int, values: NumberArray, low: NumberArray, added: NumberArray
    ) -> float | FloatArray:
        """The λ to use, once both parts of the remap of these values are known."""
        if not isinstance(control, str):
            return control
        before = energies.cell_energies(self._old, k, values)[:, 0, 0]
        if control == "global":
            return energies.global_blend(self._new, k, low, added, before.sum())
        return frozen(energies.local_blends(self._old, before, self._new, k, low, added))

    def apply(
        self,
        b: Cochain | DiscreteField,
        *,
        energy: Energy = None,
        previous: Step | None = None,
        rtol: float = 1e-5,
        project: bool = False,
        tree: Any = None,
        divergent: bool = False,
    ) -> Step:
        """Remap one field.

        Parameters
        ----------
        b, energy, rtol, project, tree, divergent
            As for `transfer`. The field must live on the old mesh.
        previous : Step, optional
            The last step, whose gain or loss of energy corrects the λ of this one.

        Returns
        -------
        Step
            With the new field as its ``cochain``, the λ used, and the energies before and after.

        Raises
        ------
        complexes.Error
            If the field is on another mesh, or has divergence and neither `project` nor `divergent` is given.

        Examples
        --------
        >>> import cochain, complexes
        >>> old = complexes.grid((4, 4))
        >>> Remapper(old, complexes.grid((1, 1))).apply(cochain.flux(old, (3, 0))).cochain.values.round(12) + 0
        array([0., 0., 3., 3.])
        """
        b = _mesh_cochain(b)
        old = self._old
        new = self._new
        control = _checked_energy(energy, previous)

        mesh, given = field_values(b, "a remap")
        k = b.degree
        check_matches(b, old, k, "the field")
        if mesh is not old and not np.array_equal(mesh.cover.points, old.cover.points):
            raise Error("the field lives on a mesh whose points are not those of the old mesh; make a new Remapper")
        if not isinstance(divergent, bool | np.bool_):
            raise Error(f"divergent must be True or False, not {divergent!r}")
        if divergent and (project or control != 0):
            raise Error("divergent=True keeps the field as it is, so it goes with neither project= nor energy=")
        if divergent and largest(derivative(old, k, given)) > NOISE_IN * largest(given):
            return self._divergent(b, given)

        source = closed(b, "a remap", rtol, project)
        control = self._control(control, previous)
        unit = _unit_of(source.values)
        values = source.values / unit
        if self._is_curved:
            if control == "local":
                raise Error("energy='local' is not for surfaces; use 'global'")
            coast = coast_of(old, given, new)
            walls = coast.edges
            low, added = self._on_surface(values, coast, control != 1, tree)
        else:
            located = self._located(source.walls)
            contact = located.placement.contact
            walls = np.empty(0, np.int64) if contact is None else contact.faces
            low, added = self._parts(k, values, located, control != 1, tree)

        # The high order enters as d of a potential, so the result is closed for any λ.
        blend = self._blend(control, k, values, low, added)
        low += derivative(new, k - 1, (1 - energies.on_potential(new, k, blend)) * added)
        moved = without_round_off(new, k, low, walls, old_scale=1.0)
        return Step(self._result(b, unit * moved), blend, b)

    def __repr__(self) -> str:
        return f"Remapper({self._old!r}, {self._new!r}, method={self._method!r})"


def transfer(
    b: Cochain | DiscreteField,
    new_mesh: Mesh,
    *,
    method: Method = "patch",
    energy: Energy = None,
    rtol: float = 1e-5,
    project: bool = False,
    tree: Any = None,
    divergent: bool = False,
) -> Cochain:
    """A divergence-free flux, or a curl-free circulation, on another mesh, where it is so again to round-off.

    Constant fields are exact, walls stay impermeable, and holes and periodic meshes keep their net fluxes.

    Parameters
    ----------
    b
        A flux in 2D or 3D, as from `cochain.flux`, or a 1-cochain with no curl. A complex one is remapped by
        parts, which share their walls and their λ. Of a field of high order, such as the ``v`` of
        `spectral.div_curl`, the fluxes through the faces of its mesh are remapped.
    new_mesh, method
        As for `Remapper`.
    energy
        The share λ of the lowest order in the result: None for 0, or a number from 0 to 1. ``"global"`` chooses the
        one λ that best keeps the energy, and ``"local"`` one for each cell, averaged to the nodes. ``"feedback"``
        corrects the λ of the previous step, which is passed to `Remapper.apply`.
    rtol
        The divergence that is taken for noise in any cell, as a share of the largest flux.
    project
        Accept any divergence, and remap the nearest field that has none.
    tree
        The spanning tree for the potential, as for `cochain.potential`. It changes only the round-off.
    divergent
        Accept any divergence and carry it over, conservatively, at the cost of a linear solve. It is for the plane
        and for surfaces, and carries the curl of a circulation likewise.

    Returns
    -------
    Cochain
        On the new mesh, of the same kind as `b`.

    Raises
    ------
    Error
        If the field has divergence and neither `project` nor `divergent` is given, or the meshes do not match.

    Examples
    --------
    >>> import cochain, complexes
    >>> b = cochain.flux(complexes.grid((8, 8)), lambda x, y: (y * y, x))
    >>> moved = transfer(b, complexes.grid((5, 7), simplices=True))
    >>> exact = cochain.flux(moved.complex, lambda x, y: (y * y, x))
    >>> print(abs(cochain.d(moved)).max() < 1e-15, abs(moved - exact).max() < 1e-12)
    True True
    """
    _checked_energy(energy, None)
    b = _mesh_cochain(b)
    old_mesh, _ = field_values(b, "a remap")
    remapper = Remapper(old_mesh, new_mesh, method=method)
    return remapper.apply(b, energy=energy, rtol=rtol, project=project, tree=tree, divergent=divergent).cochain
