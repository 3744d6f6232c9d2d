"""What the solutions of both static problems do: draw, sample, write, save, and show as a table."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

import complexes
from cochain import Cochain, plot
from cochain.divcurl.algorithm import checked_mesh
from cochain.linalg.parallel.ranks import team_for
from cochain.plot.shapes import PlaneLike
from complexes import Error, Mesh
from complexes.io import native
from complexes.io.atomic import FilePath
from complexes.support.arrays import FloatArray, as_points, numbers, whole_number
from complexes.support.errors import one_of
from complexes.support.tables import table
from complexes.support.threads import one_blas_thread
from spectral.geometry.piola import boundary_vectors
from spectral.polynomials import checked_degree
from spectral.space import Space, elements_of
from spectral.statics.brackets import Bracket, BracketMatrix
from spectral.statics.drawing import draw
from spectral.statics.fields import Region, StaticField
from spectral.statics.forces import Equilibrium
from spectral.statics.setting import Tags, name_of, named_tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIELD_UNITS = {"E": "V/m", "D": "C/m²", "potential": "V", "B": "T", "H": "A/m"}
NOT_SAVED = {"saved": False}


@dataclass(frozen=True)
class SolveRecord:
    """One solve: its cells, the unknowns of its potential, and the largest relative width of its brackets."""

    cells: int
    unknowns: int
    width: float


@dataclass(frozen=True, eq=False, repr=False)
class StaticSolution:
    """The fields are the attributes that are a `StaticField`, and the first is the one that is drawn by default."""

    _: KW_ONLY
    estimates: FloatArray = field(repr=False)
    history: tuple[SolveRecord, ...] = ()
    _forces: dict[str, Bracket] = field(default_factory=dict)
    _equilibrium: Equilibrium | None = field(default=None, metadata=NOT_SAVED)

    def __getstate__(self) -> dict[str, Any]:
        # The set-up holds the user's functions and the factorisations, which cannot be pickled.
        return {e.name: None if e.metadata == NOT_SAVED else getattr(self, e.name) for e in dataclasses.fields(self)}

    def _of_type(self, kind: type[Any] | tuple[type[Any], ...]) -> dict[str, Any]:
        values = {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, kind)}

    @property
    def _fields(self) -> dict[str, StaticField]:
        return self._of_type(StaticField)

    @property
    def mesh(self) -> Mesh:
        """The mesh that was solved on, as simplices and after any refinement, without the cells of open space.

        It is cut open along conductors, since D jumps there. `complexes.merge_points` joins it again.
        """
        return next(iter(self._fields.values()))._domain[0]

    def _remembered(self, what: str, compute: Callable[[Equilibrium], Bracket]) -> Bracket:
        if what not in self._forces:
            if self._equilibrium is None:
                raise Error(
                    f"a loaded solution has only the forces that were found before it was saved, not the {what}"
                )
            with team_for(self._equilibrium.encloser.model.algorithm.solver).together(), one_blas_thread():
                self._forces[what] = compute(self._equilibrium)
        return self._forces[what]

    def force(self, body: Tags) -> Bracket:
        """Return the force on a body, by virtual work.

        Parameters
        ----------
        body
            The tag of a region, a coil or a conductor, or a tuple of tags that move together. It needs air all round
            it or, in electrostatics, any one uniform dielectric.

        Returns
        -------
        Bracket
            In newtons, with arrays as its parts. If planes of symmetry cut the body, it is the share of the meshed
            part: the force on the whole over the number of mirror images, with no component across a plane.

        Raises
        ------
        complexes.Error
            If the body touches another.

        Examples
        --------
        Two plates of 10 x 10 mm, 1 mm and 1 kV apart, attract with ε₀E²A/2:

        >>> import complexes, spectral
        >>> gap = complexes.grid((1, 1, 1), bounds=[(0, 10), (0, 10), (0, 1)])
        >>> e = spectral.electrostatics(gap, voltages={"zmin": 0, "zmax": 1000}, unit="mm")
        >>> f"{e.force('zmax')[2]:.4e}"
        '-4.4271e-04'
        """
        return self._remembered(f"force on {name_of(body)}", lambda equilibrium: equilibrium.force(body))

    def torque(self, body: Tags, about: ArrayLike | None = None) -> Bracket:
        """Return the torque on a body, by virtual work.

        Parameters
        ----------
        body
            As for `force`.
        about
            A point, in the unit of the mesh. By default it is the origin.

        Returns
        -------
        Bracket
            In newton metres: a vector in 3D, and in 2D one number that is positive anticlockwise.

        Raises
        ------
        complexes.Error
            If the body touches another, or the problem is axisymmetric or periodic.

        Examples
        --------
        A magnet of 1 x 1 m turns into a field that is across it, with the torque m × B:

        >>> import complexes, spectral
        >>> mesh = complexes.grid((3, 3), bounds=(-1.5, 1.5)).with_tags({"magnet": (2, [4])})
        >>> m = spectral.magnetostatics(mesh, magnets={"magnet": (1, 0)}, applied=(0, 1), open="boundary")
        >>> torque = m.torque("magnet")
        >>> torque.lower < 795_775 < torque.upper
        True
        """
        n = self.mesh.dim
        centre = np.zeros(n) if about is None else np.array(numbers(about, "about"))
        if centre.shape != (n,) or not np.isfinite(centre).all():
            raise Error(f"about must be a point with {n} coordinates, not {about!r}")
        what = f"torque on {name_of(body)} about {tuple(centre.tolist())}"
        return self._remembered(what, lambda equilibrium: equilibrium.torque(body, centre))

    def sample(self, where: ArrayLike | str, count: int = 200) -> dict[str, FloatArray]:
        """Return the fields along a line, or on a tagged boundary.

        Parameters
        ----------
        where
            Two or more points, which are joined by straight lines; or the name of a tag of faces.
        count
            The number of points along the lines. A tag is sampled at the middle of each of its faces instead.

        Returns
        -------
        dict
            ``"points"``, and the values of each field by its name. For lines, also ``"distance"`` from the start; for
            a tag, the outward ``"normal"``. A face inside the mesh is sampled from each of its sides.

        Raises
        ------
        complexes.Error
            If a point is outside the mesh, or the tag is not one of faces.

        Examples
        --------
        >>> import complexes, spectral
        >>> e = spectral.electrostatics(complexes.grid((1, 1)), voltages={"xmin": 1, "xmax": 5})
        >>> e.sample([[0, 0.5], [1, 0.5]], count=3)["potential"].round(6).tolist()
        [1.0, 3.0, 5.0]
        """
        if isinstance(where, str):
            return self._on_faces(where)
        corners = as_points(where, self.mesh.dim, "where")
        if len(corners) < 2:
            raise Error("a line needs two points or more; for the field at one point, call the field itself")
        ends = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
        distance = np.linspace(0, ends[-1], whole_number(count, "count", 2))
        points = np.column_stack([np.interp(distance, ends, axis) for axis in corners.T])
        return {"points": points, "distance": distance} | {name: f(points) for name, f in self._fields.items()}

    def _on_faces(self, name: str) -> dict[str, FloatArray]:
        first = next(iter(self._fields.values()))
        geometry, tag = first._geometry, named_tag(first.space.mesh, name, "where")
        if tag.dim != geometry.dim - 1:
            raise Error(f"where needs a tag of faces, but {name!r} holds {tag.dim}-cells")
        rows = []
        for side in geometry.sides(tag.cells, 1):
            elements = np.intersect1d(side.elements, first._region.elements)
            if len(elements):
                patch = geometry.at(elements, side.points)
                ones = np.ones((len(elements), 1))
                normals = boundary_vectors(ones, patch, side.conormal, geometry.orientation[elements], "flux")
                values = {name: f._on(elements, side.points, patch)[:, :, 0] for name, f in self._fields.items()}
                rows.append({"points": patch.points[:, 0], "normal": normals[:, 0], **values})
        if not rows:
            raise Error(f"the tag {name!r} holds no face of the mesh")
        joined = {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
        return {key: values[:, 0] if values.shape[1] == 1 else values for key, values in joined.items()}

    def plot(self, what: str | None = None, *, ax: Axes | None = None, plane: PlaneLike = None) -> Axes:
        """Draw a field.

        Parameters
        ----------
        what
            The name of a field; ``"lines"``, for the field lines alone; or ``"error"``, for each cell's share of the
            gap. By default it is the size of B with its field lines, or that of E with the equipotentials.
        ax
            By default that of a new figure.
        plane
            The slice of a 3D mesh, as for `cochain.plot.field`.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        complexes.Error
            If `what` is none of these, or a 2D mesh is given a `plane`.
        """
        fields = self._fields
        first = next(iter(fields))
        name = one_of(what, [*fields, "lines", "error"], "what") if what is not None else first
        if name == "error":
            n = self.mesh.dim
            shares = self.estimates**2 / ((self.estimates**2).sum() or 1)
            density = Cochain(self.mesh, n, shares * self.mesh.measures(n))
            return plot.field(density, ax=ax, plane=plane, label="share of the gap")
        if name == "lines":
            return plot.streamlines(fields[first], ax=ax, plane=plane, label=f"|{first}| in {FIELD_UNITS[first]}")

        label = f"{name if name == 'potential' else f'|{name}|'} in {FIELD_UNITS[name]}"
        has_lines = what is None or name == "potential"
        return draw(fields[name], label, fields.get("potential", fields[first]) if has_lines else None, ax, plane)

    def write(self, path: FilePath) -> None:
        """Write the fields and the `estimates` to a mesh file, for a viewer.

        Parameters
        ----------
        path
            Its suffix, such as ``.vtu``, chooses the format, as for `complexes.write`.
        """
        complexes.write(path, self.mesh.with_data(cell_data={"estimate": self.estimates}), self._fields)

    def save(self, path: FilePath) -> None:
        """Save the solution with its mesh and the forces found so far, as data, for `spectral.load`.

        Parameters
        ----------
        path
            By custom it ends in ``.cplx``.

        Examples
        --------
        >>> import tempfile
        >>> import complexes, spectral
        >>> e = spectral.electrostatics(complexes.grid((1, 1)), voltages={"xmin": 0, "xmax": 1})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     e.save(folder + "/plates.cplx")
        ...     spectral.load(folder + "/plates.cplx").energy == e.energy
        True
        """
        saved = [entry.name for entry in dataclasses.fields(self) if entry.metadata != NOT_SAVED]
        content = {name: _encoded(getattr(self, name)) for name in saved}
        native.save_result(path, next(iter(self._fields.values())).space.mesh, type(self).__name__, content)

    @classmethod
    def _restored(cls, mesh: Mesh, content: dict[str, Any]) -> Self:
        degrees = {checked_degree(value[1]) for value in content.values() if value[0] == "field"}
        geometry = elements_of(checked_mesh(mesh), "simplices", None, max(degrees))
        spaces = {degree: Space._on(geometry, degree) for degree in degrees}
        region = Region(spaces[min(degrees)])
        return cls(**{name: _decoded(value, spaces, region) for name, value in content.items()})

    def _rows(self) -> list[list[str]]:
        rows = [[name, repr(bracket)] for name, bracket in self._of_type(Bracket).items()]
        for name, matrix in self._of_type(BracketMatrix).items():
            pairs = [(a, b) for i, a in enumerate(matrix.names) for b in matrix.names[i:]]
            rows += [[f"{name}[{a}, {b}]", repr(matrix[a, b])] for a, b in pairs]
        return rows + [[what, repr(bracket)] for what, bracket in self._forces.items()]

    def __repr__(self) -> str:
        width = max(len(name) for name, _ in self._rows())
        lines = [f"  {name:{width}}  {text}" for name, text in self._rows()]
        return "\n".join([f"{type(self).__name__} on {len(self.estimates)} cells", *lines])

    def _repr_html_(self) -> str:
        return table(f"{type(self).__name__} on {len(self.estimates):,} cells", self._rows())


def _encoded(value: Any) -> list[Any]:
    """As JSON values and arrays, with the kind first."""
    if isinstance(value, StaticField):
        c = value.cochain
        return ["field", value.space.degree, c.degree, c.proxy, c.values, value._is_over_radius]
    if isinstance(value, Bracket):
        return ["bracket", np.array([value.lower, value.upper]), value.unit, value.reason]
    if isinstance(value, BracketMatrix):
        return ["matrix", list(value.names), value.lower, value.upper, value.unit, value.reason]
    if isinstance(value, dict):
        return ["dict", [[name, _encoded(entry)] for name, entry in value.items()]]
    if isinstance(value, tuple):
        return ["history", [dataclasses.astuple(step) for step in value]]
    return ["plain", value]


def _decoded(value: list[Any], spaces: dict[int, Space], region: Region) -> Any:
    match value:
        case ["field", degree, k, proxy, values, is_over_radius]:
            space = spaces[degree]
            return StaticField(space, Cochain(space.complex, k, values, proxy=proxy), region, bool(is_over_radius))
        case ["bracket", ends, unit, reason]:
            lower, upper = ends if ends.ndim > 1 else ends.tolist()
            return Bracket(lower, upper, str(unit), str(reason))
        case ["matrix", *arguments]:
            return BracketMatrix(*arguments)
        case ["dict", entries]:
            return {name: _decoded(entry, spaces, region) for name, entry in entries}
        case ["history", steps]:
            return tuple(SolveRecord(*step) for step in steps)
        case ["plain", plain]:
            return plain
    raise Error("it holds a value of an unknown kind")
