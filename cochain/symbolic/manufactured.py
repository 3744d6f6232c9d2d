"""Manufactured solutions: choose the answer, and get the sources and the boundary data that lead to it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.fields.integration import form_integrals
from cochain.fields.values import coordinate_symbols, tagged_cells
from cochain.symbolic.calculus import d, pullback
from cochain.symbolic.expressions import Coordinates, Expression, as_tensor, coordinates, expression, is_listed, vector
from cochain.symbolic.forms import form
from complexes import Error, Mesh, Tag
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import Array, whole_number
from complexes.support.tables import result_html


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
    return () if tags is None or tags is False else tuple(tags) if isinstance(tags, tuple | list | set) else (tags,)


def _rest(mesh: Mesh, tags: tuple[Any, ...], name: str) -> tuple[tuple[str, ...], Array]:
    """The boundary faces that are not in these tags, and other tags that make them up."""
    k = mesh.dim - 1
    faces = np.setdiff1d(mesh.boundary_cells(k), tagged_cells(mesh, tags, k, name))
    others = tuple(key for key, tag in mesh.tags.items() if tag.dim == k and np.isin(tag.cells, faces).all())
    if len(bare := np.setdiff1d(faces, tagged_cells(mesh, others, k, name))):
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
        """
        n = _fitting(mesh, len(self.u)).dim
        data: dict[str, Any] = {"curl": self.curl, "div": self.div, "material": self.material}
        if normal is True:
            data["normal"], faces = self.v, np.empty(0, np.int64)
        elif tags := _names(normal):
            others, faces = _rest(mesh, tags, "normal")
            data |= {"normal": {tags: self.v}} | ({"tangential": {others: self.u}} if len(faces) else {})
        else:
            data["tangential"], faces = self.u, mesh.boundary_cells(n - 1)
        along = form(n, 1, self.u)
        if mapping is not None:
            data["mapping"], along = mapping, pullback(along, mapping, n)
        if loops := mesh.homology(1, relative_to=Tag(n - 1, faces)).generators:
            steps = [form_integrals(mesh, 1, along.field(), "u", cells=z.cells, quadrature=39) for z in loops]
            data["circulations"] = [(z, float(z.values[z.cells] @ s)) for z, s in zip(loops, steps, strict=True)]
        return data

    def _repr_html_(self) -> str:
        return result_html(self)


def div_curl_problem(u: Any, *, material: Any = 1) -> DivCurlProblem:
    """The div-curl problem whose solution is `u`.

    Parameters
    ----------
    u
        Two or three expressions in symbols named x, y and z.
    material
        Θ: a scalar or a symmetric tensor of such expressions.

    Examples
    --------
    >>> x, y = coordinates(2)
    >>> problem = div_curl_problem((-y, x * y), material=1 + x)
    >>> problem.curl, problem.div.expand()
    (y + 1, x**2 + x - y)
    """
    import sympy

    if (n := len(vector(u, None, "u"))) not in (2, 3):
        raise Error(f"u must have 2 or 3 components, not {n}")
    x = _real_coordinates(n)
    u, theta = vector(u, n, "u", x), as_tensor(material, n, "the material", x)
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

    def _robin(self, mesh: Mesh, tag: Any, alpha: Any) -> tuple[Expression, Expression]:
        n, alpha = mesh.dim, expression(alpha, f"robin[{tag!r}]", coordinates(mesh.dim))
        faces = tagged_cells(mesh, tag, n - 1, "robin")
        outward = mesh.boundary(n)[faces].sum(axis=1) / mesh.measures(n - 1)[faces]
        normals = mesh.normals()[faces] * outward[:, None]
        if not len(faces) or np.abs(normals - normals[0]).max() > 1e-8:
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
        """
        _fitting(mesh, len(self.current))
        if robin is not None and (not isinstance(robin, Mapping) or neumann is True):
            raise Error("robin must be a dict from tags to α, for faces that are not in neumann")
        data: dict[str, Any] = {"source": self.source, "tensor": self.tensor}
        data |= {"reaction": self.reaction} if self.reaction != 0 else {}
        if neumann is True:
            return data | {"neumann": self.current}
        tags = _names(neumann)
        if not tags and not robin:
            return data | {"dirichlet": self.solution}
        others, faces = _rest(mesh, tags + tuple(t for key in robin or () for t in _names(key)), "neumann or robin")
        conditions = {
            "dirichlet": {others: self.solution} if len(faces) else {},
            "neumann": {tags: self.current} if tags else {},
            "robin": {tag: self._robin(mesh, tag, alpha) for tag, alpha in (robin or {}).items()},
        }
        return data | {kind: parts for kind, parts in conditions.items() if parts}

    def _repr_html_(self) -> str:
        return result_html(self)


def diffusion_problem(solution: Any, dim: int, *, tensor: Any = 1, reaction: Any = 0) -> DiffusionProblem:
    """The problem ``div J + c φ = q``, ``J = -K grad φ``, whose solution is given.

    Parameters
    ----------
    solution
        φ: an expression in symbols named x, y and z.
    dim
        The dimension of the space.
    tensor, reaction
        K, a scalar or a symmetric tensor; and c.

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
    phi, c = expression(solution, "the solution", x), expression(reaction, "the reaction", x)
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
