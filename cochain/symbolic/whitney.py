"""Whitney forms of simplices, and their inner products, exactly.

The form of the face ``[v0, ..., vk]`` is ``k! Σ (-1)^i λ_i dλ_0 ∧ ... ∧ dλ_k``, with ``dλ_i`` left out of term i.
"""

from __future__ import annotations

import itertools
import math

from cochain.cochains import Cochain, Proxy, require_cochain
from cochain.metric.algebra import is_flux
from cochain.metric.cells import faces_of
from cochain.symbolic.calculus import d, wedge
from cochain.symbolic.expressions import ExactPoints, Expression, Matrix, TensorLike, as_tensor, coordinates, is_listed
from cochain.symbolic.forms import Form
from cochain.symbolic.integration import ExactMesh, Integrand, Point, exact
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import whole_number

#: The most rows in an exact inner product matrix.
MAX_ROWS = 1000


def _barycentric(corners: list[Point]) -> tuple[list[Form], Expression]:
    """The barycentric coordinates, which are constant across a simplex that does not fill space; and n! its volume."""
    import sympy

    symbols = coordinates(len(corners[0]))
    origin = sympy.Matrix(corners[0])
    sides = sympy.Matrix(len(corners) - 1, len(symbols), [x for p in corners[1:] for x in sympy.Matrix(p) - origin])
    gram = sides * sides.T
    determinant = gram.det().factor()
    if determinant == 0:
        raise Error(f"the simplex {corners} is degenerate")

    gradients = sides.T.inv() if sides.is_square else gram.inv() * sides
    others = list(gradients * (sympy.Matrix(symbols) - origin))
    forms = [Form(symbols, 0, {(): sympy.expand(f)}) for f in (1 - sum(others), *others)]
    return forms, sympy.sqrt(determinant)


def _local(geometry: ExactMesh, k: int, cell: int) -> tuple[dict[int, Form], Expression]:
    """The Whitney forms in one top cell, by the number of their k-cell in the mesh; and n! its volume."""
    mesh = geometry.mesh
    cover = geometry.cover
    n = geometry.mesh.dim
    if not 0 <= whole_number(cell, "cell") < mesh.counts[n]:
        raise Error(f"there is no top cell {cell}: there are {mesh.counts[n]}")
    vertices = cover.vertices(n)[cell].tolist()
    if len(vertices) != n + 1:
        raise Error(f"Whitney forms need simplices, but cell {cell} has {len(vertices)} vertices")
    barycentric, scale = _barycentric(geometry.corners(n, cell))

    gluing = mesh.gluing(k)
    forms: dict[int, Form] = {}
    for face in faces_of(cover, k, n)[cell].tolist():
        own = [barycentric[vertices.index(v)] for v in cover.vertices(k)[face]]
        terms = [(-1) ** i * wedge(own[i], *map(d, own[:i] + own[i + 1 :])) for i in range(k + 1)]
        whitney = sum(terms[1:], terms[0]) * math.factorial(k)

        # On a periodic mesh, two faces of one cell may be copies of the same k-cell.
        number = int(gluing.indices[face])
        sign = int(gluing.data[face])
        forms[number] = (whitney * sign + forms.get(number, 0)).apply(lambda f: f.expand())
    return forms, scale


def whitney_forms(mesh: Mesh, k: int, cell: int = 0, *, points: ExactPoints = None) -> dict[int, Form]:
    """The Whitney forms in one top cell, by the number of their k-cell.

    Each has the integral 1 over its own k-cell, and 0 over the others.

    Parameters
    ----------
    mesh : complexes.Mesh
    k : int
        The form degree.
    cell : int
        The top cell.
    points
        As for `integrals`.

    Returns
    -------
    dict
        From the number of each k-cell of that cell to its `Form`.

    Raises
    ------
    complexes.Error
        If the cell is not a simplex, or is degenerate.

    Examples
    --------
    >>> import complexes
    >>> triangle = complexes.simplicial([[0, 1, 2]], [[0, 0], [1, 0], [0, 1]])
    >>> whitney_forms(triangle, 1)
    {0: (1 - y) dx + x dy, 1: y dx + (1 - x) dy, 2: -y dx + x dy}
    """
    geometry = ExactMesh(require_mesh(mesh, "whitney_forms"), points)
    forms, _ = _local(geometry, mesh._degree(k), cell)
    return forms


def reconstruct(c: Cochain, cell: int = 0, *, points: ExactPoints = None) -> Form:
    """The Whitney interpolant of a cochain in one top cell: its values times the `whitney_forms`.

    Parameters
    ----------
    c : Cochain
        On a mesh. Floats are read as fractions.
    cell, points
        As for `whitney_forms`.

    Returns
    -------
    Form

    Examples
    --------
    >>> import complexes
    >>> reconstruct(Cochain(complexes.grid(1), 0, [1, 4]))
    3*x + 1
    """
    mesh = require_mesh(require_cochain(c, "reconstruct").complex, "reconstruct")
    forms = whitney_forms(mesh, c.degree, cell, points=points)
    terms: list[Form] = [w * exact(c.values[i], "a value") for i, w in forms.items()]
    return sum(terms[1:], terms[0]).apply(lambda f: f.expand())


def inner_product(
    mesh: Mesh, k: int, *, material: TensorLike = 1, proxy: Proxy = "circulation", points: ExactPoints = None
) -> Matrix:
    """The matrix of ``∫ a·Θb`` for the Whitney forms of a small mesh of simplices.

    Parameters
    ----------
    mesh, k, proxy
        As for `cochain.inner_product`.
    material
        Θ: a scalar or, for vectors, a tensor. It may hold parameters and vary in space, and is integrated exactly.
    points
        As for `integrals`.

    Returns
    -------
    sympy matrix, (k-cells, k-cells)

    Raises
    ------
    complexes.Error
        If a cell is not a simplex, or there are more than 1000 k-cells.

    Examples
    --------
    >>> import complexes, sympy
    >>> h = sympy.Symbol("h", positive=True)
    >>> inner_product(complexes.grid(1), 0, points=[0, h]).tolist()
    [[h/3, h/6], [h/6, h/3]]
    """
    import sympy

    k = require_mesh(mesh, "an exact inner product")._degree(k)
    n = mesh.dim
    count = mesh.counts[k]
    if count > MAX_ROWS:
        raise Error(f"an exact matrix may have {MAX_ROWS} rows, not {count}; use cochain.inner_product")
    has_vectors = n == mesh.space_dim and (0 < k < n or is_flux(n, k, proxy))
    if is_listed(material) and not has_vectors:
        raise Error("the material must be a scalar, unless the forms stand for vectors on a mesh that fills its space")

    symbols = coordinates(mesh.space_dim)
    geometry = ExactMesh(mesh, points)
    theta = as_tensor(material, math.comb(mesh.space_dim, k), "the material", symbols)
    theta = theta.applyfunc(lambda f: exact(f, "the material"))

    matrix = sympy.zeros(count)
    for cell in range(mesh.counts[n]):
        forms, scale = _local(geometry, k, cell)
        fields = {i: sympy.Matrix(sympy.flatten([w.field(proxy=proxy)])) for i, w in forms.items()}
        for i, j in itertools.combinations_with_replacement(sorted(fields), 2):
            integrand = Integrand(fields[i].dot(theta * fields[j]), symbols)
            matrix[i, j] = matrix[j, i] = matrix[i, j] + scale * integrand.over(geometry.corners(n, cell))
    return sympy.ImmutableMatrix(matrix.applyfunc(sympy.factor if matrix.free_symbols else sympy.expand))
