"""Manufactured solutions: choose the answer, and get the sources and the boundary data that lead to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.fields.integration import form_integrals
from cochain.fields.values import coordinate_symbols, tagged_cells
from cochain.symbolic.calculus import d, pullback
from cochain.symbolic.expressions import (
    Coordinates,
    Expression,
    TensorLike,
    as_tensor,
    coordinates,
    expression,
    is_listed,
    vector,
)
from cochain.symbolic.forms import form
from complexes import Error, Mesh, Tag
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import IntArray, whole_number
from complexes.support.tables import result_html

#: Circulations are data that the solver cannot check, so they are integrated to round-off.
LOOP_QUADRATURE = 39
#: The unit normals of a flat side differ by less than this.
FLAT = 1e-8


def _real_coordinates(dim: int) -> Coordinates:
    """Real, so that ``Abs`` has a derivative."""
    import sympy

    return tuple(sympy.Symbol(str(x), real=True) for x in coordinates(dim))


def _finished(value: Any, dim: int, name: str) -> Any:
    """In the plain symbols again, and fit for a solver."""
    import sympy

    if isinstance(value, tuple):
        return tuple(_finished(part, dim, name) for part in value)
    coordinate_symbols(value, dim, name)
    if value.has(sympy.DiracDelta):
        raise Error(f"{name} holds a delta function: the solution or the material is not smooth enough")
    return value.xreplace(dict(zip(_real_coordinates(dim), coordinates(dim), strict=True)))


def _fitting(mesh: Mesh, dim: int) -> Mesh:
    if (require_mesh(mesh, "a manufactured problem").dim, mesh.space_dim) != (dim, dim):
        raise Error(f"the problem is in {dim}D, and needs a mesh that fills that space, not {mesh!r}")
    return mesh


def _names(tags: Any) -> tuple[Any, ...]:
    """None, False, one tag or several, as a tuple."""
    if tags is None or tags is False:
        return ()
    return tuple(tags) if isinstance(tags, tuple | list | set) else (tags,)


def _rest(mesh: Mesh, tags: tuple[Any, ...], name: str) -> tuple[tuple[str, ...], IntArray]:
    """Other tags that make up the rest of the boundary, and the faces of that rest."""
    k = mesh.dim - 1
    faces = np.setdiff1d(mesh.boundary_cells(k), tagged_cells(mesh, tags, k, name))
    others = tuple(key for key, tag in mesh.tags.items() if tag.dim == k and np.isin(tag.cells, faces).all())
    bare = np.setdiff1d(faces, tagged_cells(mesh, others, k, name))
    if len(bare):
        raise Error(f"boundary face {bare[0]} is not in {name}, and no other tag can give it data; see mesh.with_tags")
    return others, faces


@dataclass(frozen=True)
class DivCurlProblem:
    """What `div_curl_problem` returns. Each attribute is a sympy expression, or a tuple or a matrix of them.

    Attributes
    ----------
    u, v
        The exact fields, with v = Θu.
    curl, div
        curl u, which in 2D is a scalar, and div v.
    material
        Θ.
    """

    u: tuple[Expression, ...]
    v: tuple[Expression, ...]
    curl: Any
    div: Expression
    material: Any

    def arguments(self, mesh: Mesh, *, normal: Any = None, mapping: Any = None) -> dict[str, Any]:
        """The keyword arguments of `cochain.div_curl` and `spectral.div_curl`.

        On a domain with holes they include the circulations that single out this solution.

        Parameters
        ----------
        mesh
        normal
            The tags on which n·v is given, or True for the whole boundary. Elsewhere n × u is given.
        mapping
            Sympy expressions that bend the mesh, for `spectral.div_curl`. They are passed on.

        Returns
        -------
        dict
            To be passed as ``div_curl(mesh, **arguments)``.

        Raises
        ------
        complexes.Error
            If the mesh has another dimension, or `normal` leaves boundary faces that no other tag covers.

        Examples
        --------
        >>> import complexes
        >>> sorted(div_curl_problem(coordinates(2)).arguments(complexes.grid((2, 2)), normal="xmin"))
        ['curl', 'div', 'material', 'normal', 'tangential']
        """
        n = _fitting(mesh, len(self.u)).dim
        data: dict[str, Any] = {"curl": self.curl, "div": self.div, "material": self.material}
        tangential_faces: IntArray
        if normal is True:
            data["normal"] = self.v
            tangential_faces = np.empty(0, np.int64)
        elif _names(normal):
            others, tangential_faces = _rest(mesh, _names(normal), "normal")
            data["normal"] = {_names(normal): self.v}
            if len(tangential_faces):
                data["tangential"] = {others: self.u}
        else:
            data["tangential"] = self.u
            tangential_faces = mesh.boundary_cells(n - 1)

        u_form = form(n, 1, self.u)
        if mapping is not None:
            data["mapping"] = mapping
            u_form = pullback(u_form, mapping, n)

        # One circulation for each loop, and for each path between two parts of the tangential boundary.
        for loop in mesh.homology(1, relative_to=Tag(n - 1, tangential_faces)).generators:
            by_edge = form_integrals(mesh, 1, u_form.field(), "u", cells=loop.cells, quadrature=LOOP_QUADRATURE)
            data.setdefault("circulations", []).append((loop, float(loop.values[loop.cells] @ by_edge)))
        return data

    def _repr_html_(self) -> str:
        return result_html(self)


def div_curl_problem(u: Sequence[Expression], *, material: TensorLike = 1) -> DivCurlProblem:
    """The div-curl problem whose solution is `u`.

    Parameters
    ----------
    u
        Two or three expressions in symbols named x, y and z.
    material
        Θ: a scalar or a symmetric tensor of such expressions.

    Returns
    -------
    DivCurlProblem
        Its ``arguments(mesh)`` go to a solver, and its ``u`` and ``v`` are the exact fields.

    Raises
    ------
    complexes.Error
        If an expression holds other symbols, or is not smooth enough to have a curl and a divergence.

    Examples
    --------
    >>> x, y = coordinates(2)
    >>> problem = div_curl_problem((-y, x * y), material=1 + x)
    >>> problem.curl, problem.div.expand()
    (y + 1, x**2 + x - y)
    """
    import sympy

    n = len(vector(u, None, "u"))
    if n not in (2, 3):
        raise Error(f"u must have 2 or 3 components, not {n}")

    x = _real_coordinates(n)
    u = vector(u, n, "u", x)
    theta = as_tensor(material, n, "the material", x)
    v = tuple(theta * sympy.Matrix(u))
    parts = {
        "u": u,
        "Θu": v,
        "curl u": d(form(x, 1, u)).field(),
        "div v": d(form(x, n - 1, v, proxy="flux")).field(),
        "the material": theta if is_listed(material) else theta[0],
    }
    return DivCurlProblem(*(_finished(part, n, name) for name, part in parts.items()))


@dataclass(frozen=True)
class DiffusionProblem:
    """What `diffusion_problem` returns. Each attribute is a sympy expression, or a tuple or a matrix of them.

    Attributes
    ----------
    solution, current
        The exact φ, and J = -K grad φ.
    source
        div J + c φ.
    tensor, reaction
        K and c.
    """

    solution: Expression
    current: tuple[Expression, ...]
    source: Expression
    tensor: Any
    reaction: Expression

    def _robin(self, mesh: Mesh, tag: Any, alpha: Expression) -> tuple[Expression, Expression]:
        """α and g in ``J·n = αφ - g``, on the faces of one tag."""
        n = mesh.dim
        alpha = expression(alpha, f"robin[{tag!r}]", coordinates(mesh.dim))
        faces = tagged_cells(mesh, tag, n - 1, "robin")
        outward = mesh.boundary(n)[faces].sum(axis=1) / mesh.measures(n - 1)[faces]
        normals = mesh.normals()[faces] * outward[:, None]
        if not len(faces) or np.abs(normals - normals[0]).max() > FLAT:
            raise Error(f"robin[{tag!r}] needs a flat side, whose normal is constant; give each side by its own tag")

        outflow = sum(float(a) * j for a, j in zip(normals.mean(axis=0), self.current, strict=True))
        return alpha, alpha * self.solution - outflow

    def arguments(self, mesh: Mesh, *, neumann: Any = None, robin: Mapping[Any, Any] | None = None) -> dict[str, Any]:
        """The keyword arguments of `cochain.mfd.diffusion`.

        Parameters
        ----------
        mesh
        neumann
            The tags on which J·n is given, or True for the whole boundary, which with no reaction fixes φ only up
            to a constant.
        robin
            A dict from the tags of flat sides to α. Faces in neither are given φ.

        Returns
        -------
        dict
            To be passed as ``diffusion(mesh, **arguments)``.

        Raises
        ------
        complexes.Error
            If the mesh has another dimension, a Robin side is not flat, or some boundary face is in no tag.

        Examples
        --------
        >>> import complexes
        >>> x, y = coordinates(2)
        >>> sorted(diffusion_problem(x * y, 2).arguments(complexes.grid((2, 2)), neumann="xmin"))
        ['dirichlet', 'neumann', 'source', 'tensor']
        """
        _fitting(mesh, len(self.current))
        if robin is not None and (not isinstance(robin, Mapping) or neumann is True):
            raise Error("robin must be a dict from tags to α, for faces that are not in neumann")

        data: dict[str, Any] = {"source": self.source, "tensor": self.tensor}
        if self.reaction != 0:
            data["reaction"] = self.reaction
        if neumann is True:
            return data | {"neumann": self.current}
        neumann_tags = _names(neumann)
        if not neumann_tags and not robin:
            return data | {"dirichlet": self.solution}

        robin_tags = tuple(tag for key in robin or () for tag in _names(key))
        others, faces = _rest(mesh, neumann_tags + robin_tags, "neumann or robin")
        if len(faces):
            data["dirichlet"] = {others: self.solution}
        if neumann_tags:
            data["neumann"] = {neumann_tags: self.current}
        if robin:
            data["robin"] = {tag: self._robin(mesh, tag, alpha) for tag, alpha in robin.items()}
        return data

    def _repr_html_(self) -> str:
        return result_html(self)


def diffusion_problem(
    solution: Expression, dim: int, *, tensor: TensorLike = 1, reaction: Expression = 0
) -> DiffusionProblem:
    """The problem ``div J + c φ = q``, ``J = -K grad φ``, whose solution is given.

    Parameters
    ----------
    solution
        φ: an expression in symbols named x, y and z.
    dim
        The dimension of the space.
    tensor, reaction
        K, a scalar or a symmetric tensor; and c.

    Returns
    -------
    DiffusionProblem
        Its ``arguments(mesh)`` go to `cochain.mfd.diffusion`.

    Raises
    ------
    complexes.Error
        If an expression holds other symbols or is not smooth enough, or the tensor is not SPD.

    Examples
    --------
    >>> x, y = coordinates(2)
    >>> diffusion_problem(x**2 * y, 2, tensor=[[2, 1], [1, 3]]).source
    -4*x - 4*y
    """
    import sympy

    if whole_number(dim, "dim", 1) > 3:
        raise Error(f"dim must be 1, 2 or 3, not {dim}")

    x = _real_coordinates(dim)
    phi = expression(solution, "the solution", x)
    c = expression(reaction, "the reaction", x)
    matrix = as_tensor(tensor, dim, "the tensor", x)
    current = tuple(-matrix * sympy.Matrix([phi.diff(a) for a in x]))
    parts = {
        "the solution": phi,
        "the current": current,
        "the source": sum(j.diff(a) for j, a in zip(current, x, strict=True)) + c * phi,
        "the tensor": matrix if is_listed(tensor) else matrix[0],
        "the reaction": c,
    }
    return DiffusionProblem(*(_finished(part, dim, name) for name, part in parts.items()))
