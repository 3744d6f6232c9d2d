"""The device on one mesh of simplices: refined from the user's, extended into open space, and cut at conductors.

Users' data stay with their own mesh. Each cell and each face of the model knows which of the user's it is part of.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy.sparse as sp

import complexes
from cochain import Cochain
from cochain.fields.values import FieldLike, Material, is_by_cell
from cochain.linalg.solvers import Solver
from complexes import Mesh, Tag
from complexes.operations.triangulation import triangulated
from complexes.support.arrays import BoolArray, FloatArray, IntArray, Sparse
from spectral.divcurl.on_simplices import OnSimplices
from spectral.simplices.geometry import Simplices
from spectral.simplices.space import SimplexSpace
from spectral.space import Space, elements_of
from spectral.statics.axis import OnAxis
from spectral.statics.exterior import Exterior, centre_of
from spectral.statics.setting import ON_AXIS, Setting

OUTSIDE = -1  # In place of a cell or a face of the user's mesh.

#: The tags that the model adds to its mesh: the cells of the user's mesh, and the faces that no flux crosses.
INSIDE, WALLS = "(inside)", "(walls)"


def _parents(subdivision: Sparse) -> IntArray:
    """The column of the one entry in each row, or `OUTSIDE`."""
    matrix = sp.csr_array(subdivision)
    parents = np.full(matrix.shape[0], OUTSIDE)
    parents[np.diff(matrix.indptr) > 0] = matrix.indices
    return parents


@dataclass(frozen=True, eq=False)
class Refinement:
    """The user's mesh as simplices, after any number of bisections.

    Attributes
    ----------
    mesh
    cells : (cells,)
        The user's cell that each lies in.
    faces : sparse, (faces, user's faces)
        The chain map.
    exterior_level
        How often open space has been refined.
    """

    mesh: Mesh
    cells: IntArray
    faces: Sparse
    exterior_level: int = 0

    @staticmethod
    def of(mesh: Mesh) -> Refinement:
        cutting = triangulated(mesh)
        return Refinement(cutting.simplicial, cutting.parents(mesh.dim), cutting.subdivision(mesh.dim - 1))

    def bisected(self, cells: IntArray) -> Refinement:
        fine = complexes.bisect(self.mesh, cells)
        n, chain_map = fine.dim, fine.chain_map
        parents = _parents(chain_map.matrix(n))
        return replace(self, mesh=fine, cells=self.cells[parents], faces=chain_map.matrix(n - 1) @ self.faces)


class OnModel:
    """Data on the user's cells, called as a `CellField` is on the model's. In open space they are `elsewhere`."""

    def __init__(
        self,
        function: Callable[[FloatArray, IntArray], FloatArray],
        origins: IntArray,
        elsewhere: float,
        *,
        cellwise: bool,
        times_radius: bool = False,
    ) -> None:
        self.cellwise = cellwise and not times_radius
        self._function = function
        self._origins = origins
        self._elsewhere = elsewhere
        self._times_radius = times_radius

    def __call__(self, points: FloatArray, cells: IntArray) -> FloatArray:
        origins = self._origins[cells]
        is_inside = origins != OUTSIDE
        inside = self._function(points[is_inside], origins[is_inside])
        values = np.empty((len(cells), *inside.shape[1:]))
        values[is_inside] = inside
        values[~is_inside] = self._elsewhere * (np.eye(points.shape[2]) if values.ndim == 4 else 1)
        if self._times_radius:
            values *= points[:, :, 0].reshape(*points.shape[:2], *(1,) * (values.ndim - 2))
        return values


class Model:
    """The spaces and the div-curl algorithm for one `Refinement`.

    Parameters
    ----------
    setting, refinement, material, degree, solver
    is_open, is_tangential : (user's faces,)
        The open boundary, and the faces on which n × u = 0. Those inside the mesh are cut open.

    Attributes
    ----------
    mesh
        With the user's tags of cells and of faces.
    cells : (cells,)
        The user's cell that each lies in, or `OUTSIDE`. Those come last.
    faces : (faces,)
        The user's face that each lies in or continues along a symmetry plane, or `OUTSIDE`.
    face_map : sparse, (faces, user's faces)
        The chain map, before any cut.
    is_far, is_wall : (faces,)
    refined_by : (cells,)
        The cell of the refinement whose bisection would refine each.
    centre
        Of open space, or None.
    """

    def __init__(
        self,
        setting: Setting,
        refinement: Refinement,
        material: Material,
        degree: int,
        solver: Solver,
        is_open: BoolArray,
        is_tangential: BoolArray,
    ) -> None:
        self.setting = setting
        self.refinement = refinement
        self.mesh = refinement.mesh
        self.inside_count = refinement.mesh.counts[-1]
        self.cells = refinement.cells
        self.face_map = refinement.faces
        self.faces = _parents(refinement.faces)
        self.is_far = np.zeros(len(self.faces), bool)
        self.refined_by: IntArray = np.arange(self.inside_count)
        self.centre: FloatArray | None = None
        if is_open.any():
            self._extend(is_open, refinement.exterior_level)
        self._cut_and_tag(is_tangential)

        # v is r times a polynomial of the degree of u, so it needs one degree more.
        v_degree = degree + setting.is_axisymmetric
        self.geometry = cast(Simplices, elements_of(self.mesh, "simplices", None, v_degree))
        spaces = {each: Space._on(self.geometry, each) for each in {degree, v_degree}}
        self.u_space = spaces[degree]
        self.v_space = spaces[v_degree]

        self.user_material = material
        theta = OnModel(material, self.cells, 1, cellwise=material.cellwise, times_radius=setting.is_axisymmetric)
        self.theta = cast(Material, theta)
        forms = [cast(SimplexSpace, space._forms) for space in (self.u_space, self.v_space)]
        if material.cellwise and self.mesh.dim == 3:  # Only curved cells need a rule, and every bracket checks it.
            forms[0].metric_count = degree + 1
        if setting.is_axisymmetric:
            self.algorithm: OnSimplices = OnAxis(forms[0], forms[1], self.theta, solver, ON_AXIS * setting.size)
        else:
            self.algorithm = OnSimplices(forms[0], forms[1], self.theta, solver)

    def on_faces(self, by_user_face: BoolArray) -> BoolArray:
        """Which faces lie in these of the user's."""
        return np.asarray((self.faces != OUTSIDE) & by_user_face[self.faces])

    def in_cells(self, user_cells: IntArray) -> IntArray:
        """The cells that lie in these of the user's."""
        return np.flatnonzero(np.isin(self.cells, user_cells))

    def on_elements(self, by_user_cell: IntArray, elsewhere: int) -> IntArray:
        """From a value for each of the user's cells to one for each element."""
        origins = self.cells[self.geometry.cells]
        return np.where(origins == OUTSIDE, elsewhere, by_user_cell[origins])

    def on_cells(self, by_element: BoolArray) -> BoolArray:
        """From the order of the elements to that of the cells."""
        return by_element[np.argsort(self.geometry.cells)]

    def _extend(self, is_open: BoolArray, level: int) -> None:
        self.centre = centre_of(self.setting, is_open)
        exterior = Exterior.of(self.mesh, self.on_faces(is_open), self.centre, level)
        self.mesh = exterior.mesh
        self.cells = np.append(self.cells, np.full(len(exterior.beside), OUTSIDE))
        self.refined_by = np.append(self.refined_by, exterior.beside)
        self.faces = np.where(exterior.inner_faces >= 0, self.faces[exterior.inner_faces], OUTSIDE)
        self.face_map = (
            sp.diags_array(exterior.signs, dtype=np.int64) @ sp.csr_array(self.face_map)[exterior.inner_faces]
        )
        self.is_far = exterior.is_far

    def _cut_and_tag(self, is_tangential: BoolArray) -> None:
        n, given = self.mesh.dim, self.setting.mesh
        sheets = np.setdiff1d(np.flatnonzero(self.on_faces(is_tangential)), self.mesh.boundary_cells(n - 1))
        if len(sheets):
            self.mesh = complexes.cut(self.mesh, Tag(n - 1, sheets))
            originals = _parents(self.mesh.chain_map.matrix(n - 1).T)
            self.faces = self.faces[originals]
            self.is_far = self.is_far[originals]

        self.is_wall = np.zeros(len(self.faces), bool)
        self.is_wall[self.mesh.boundary_cells(n - 1)] = True
        self.is_wall &= ~self.on_faces(is_tangential) & ~self.is_far

        origins = {n: self.cells, n - 1: self.faces}
        tags = {name: Tag(t.dim, np.isin(origins[t.dim], t.cells)) for name, t in given.tags.items() if t.dim >= n - 1}
        self.mesh = self.mesh.with_tags(
            {**tags, INSIDE: Tag(n, self.cells != OUTSIDE), WALLS: Tag(n - 1, self.is_wall)}
        )

    def carried(self, field: FieldLike) -> FieldLike:
        """Data on the user's cells, as a `Problem` on the model's mesh takes them."""
        if isinstance(field, Mapping):
            return field
        if isinstance(field, Cochain):
            by_cell = field.values / self.setting.mesh.measures(self.mesh.dim)
        elif is_by_cell(field, self.setting.mesh):
            by_cell = np.asarray(field, float)
        else:
            return field if self.centre is None else {INSIDE: field}
        table = by_cell[self.cells]
        table[self.cells == OUTSIDE] = 0
        return table
