"""From fields to cochains: integration over cells, the de Rham map. It commutes with d."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from cochain.cochains import Cochain, Proxy, check_matches
from cochain.fields.densities import has_mixed_orientation, kind_of, mixed_orientation, of_scalar
from cochain.fields.quadrature import DEFAULT_DEGREE, simplex_rule
from cochain.fields.values import CellField, FieldLike, Sampler, Shape
from complexes import ChainComplex, Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.geometry.pieces import Pieces, batches, normal_of
from complexes.support.arrays import FloatArray, IntArray, NumberArray, unmasked

#: Quadrature points at which a field is evaluated in one call.
POINTS_PER_BATCH = 2**17


def integrals(
    mesh: Mesh,
    k: int,
    values_at: Callable[[FloatArray, IntArray], NumberArray],
    combine: Callable[[NumberArray, Pieces], NumberArray],
    cells: IntArray | None = None,
    quadrature: int = DEFAULT_DEGREE,
) -> NumberArray:
    """Integrals over some or all k-cells.

    ``values_at(points, cells)`` gives ``(m, q, ...)`` values on m of the simplices that the cells are cut into.
    ``combine(means, simplices)`` turns their mean on each simplex into the integral over it.
    """
    nodes, weights = simplex_rule(k, quadrature)
    parts = []
    for _, batch in batches(mesh, k, cells, max(1, POINTS_PER_BATCH // len(weights))):
        origin = batch.corners[:, :1]
        points = origin + nodes[:, 1:] @ (batch.corners[:, 1:] - origin)
        means = np.einsum("q,mq...->m...", weights, values_at(points, batch.spread(batch.cells)))
        parts.append(batch.summed(combine(means, batch)))
    return np.concatenate(parts) if parts else np.zeros(0)


def by_measure(means: NumberArray, batch: Pieces) -> NumberArray:
    """For `integrals`: each component times length, area or volume, whatever the orientation."""
    weighted: NumberArray = np.einsum("m,m...->m...", batch.measures(), means)
    return weighted


def check_stands_for(c: Cochain, K: ChainComplex, k: int, name: str, proxy: Proxy) -> None:
    """Refuse a cochain of another complex or degree, or fluxes in 2D for circulations or the reverse."""
    check_matches(c, K, k, name)
    if k == 1 and K.dim == 2 and c.proxy != proxy:
        raise Error(f"{name} must be a cochain with proxy {proxy!r}, not {c.proxy!r}")


def _value_shapes(mesh: Mesh, k: int, proxy: Proxy) -> tuple[Shape, ...]:
    """The shapes that a field may have, to be integrated over k-cells."""
    n = mesh.space_dim
    if proxy == "flux" and n == 1:
        return ((1,),)
    if k in (0, n):
        return ((),)
    components = (math.comb(n, k),)
    # The top cells of a curve or a surface take a scalar too.
    return ((), components) if k == mesh.dim else (components,)


def form_integrals(
    mesh: Mesh,
    k: int,
    field: FieldLike,
    name: str,
    *,
    proxy: Proxy = "circulation",
    cells: IntArray | None = None,
    quadrature: int = DEFAULT_DEGREE,
) -> NumberArray:
    """The values of `integrate`, or of `flux` if that is the proxy, on some or all k-cells."""
    n = mesh.space_dim
    if isinstance(field, Cochain):
        check_stands_for(field, mesh, k, name, proxy)
        return field.values if cells is None else field.values[cells]

    field = unmasked(field, name)
    shapes = _value_shapes(mesh, k, proxy)
    is_flux = k == n - 1 and (proxy == "flux" or k > 1)

    def combine(means: NumberArray, batch: Pieces) -> NumberArray:
        if means.ndim == 1:
            return by_measure(means, batch)
        directions = normal_of(batch.multivectors()) if is_flux else batch.multivectors()
        products: NumberArray = np.einsum("mi,mi->m", means, directions)
        return products

    if k == mesh.dim and isinstance(field, Mapping | np.ndarray | list):
        return integrals(mesh, k, CellField(mesh, field, shapes, name), combine, cells, quadrature)
    sampler = Sampler(field, n, shapes, name, real=False)
    return integrals(mesh, k, lambda x, _: sampler(x), combine, cells, 0 if sampler.constant else quadrature)


def integrate(mesh: Mesh, k: int, field: FieldLike, *, quadrature: int = DEFAULT_DEGREE) -> Cochain:
    """The k-cochain of a field: its integral over each k-cell. This is the de Rham map.

    Parameters
    ----------
    mesh : complexes.Mesh
    k : int
        The form degree.
    field : constant, function ``f(x, y[, z])``, sympy expression or Field
        A scalar for values at vertices and for integrals over top cells. A vector for circulations along
        edges, and for fluxes through faces in 3D and above. For any other degree, the components of the form,
        in the order of `Mesh.multivectors`. In the top degree, also an array by cell or a dict by region tag.
    quadrature : int
        Polynomials up to this degree are integrated exactly.

    Returns
    -------
    Cochain
        Of degree k. In 2D a 1-cochain holds circulations; `flux` gives fluxes.

    Raises
    ------
    complexes.Error
        If the field has the wrong number of components, or is not finite at a quadrature point.

    Examples
    --------
    >>> import complexes
    >>> integrate(complexes.grid((2, 1)), 2, lambda x, y: 8 * x).values
    array([1., 3.])
    """
    k = require_mesh(mesh, "integrate")._degree(k)
    if isinstance(field, Cochain):
        check_matches(field, mesh, k, "the field")
        return kind_of(field)(mesh, k, field.values, proxy=field.proxy)

    values = form_integrals(mesh, k, field, "the field", quadrature=quadrature)
    if k == mesh.dim and has_mixed_orientation(mesh) and _is_scalar(mesh, unmasked(field, "the field"), quadrature):
        return of_scalar(mesh, k, values)
    return Cochain(mesh, k, values)


def _is_scalar(mesh: Mesh, field: FieldLike, quadrature: int) -> bool:
    """Whether a field over the top cells of a surface is a scalar, and not the components of a form."""
    shapes = ((), (math.comb(mesh.space_dim, mesh.dim),))
    if isinstance(field, Mapping | np.ndarray | list):
        values = CellField(mesh, field, shapes, "the field")
        return integrals(mesh, mesh.dim, values, by_measure, quadrature=quadrature).ndim == 1
    sampler = Sampler(field, mesh.space_dim, shapes, "the field", real=False)
    return integrals(mesh, mesh.dim, lambda x, _: sampler(x), by_measure, np.arange(1), quadrature).ndim == 1


def _surface_fluxes(mesh: Mesh, field: FieldLike, quadrature: int) -> NumberArray:
    """Across each edge of a surface in space, along the mean of the normals of the cells beside it."""
    if has_mixed_orientation(mesh):
        raise mixed_orientation(mesh, "a flux on a surface")

    cover = mesh.cover
    cell_normals = cover.normals() / cover.measures(2)[:, None]
    up = (abs(cover.boundary(2)) @ cell_normals)[mesh.copies(1).first]
    across = np.cross(mesh.multivectors(1), up / np.linalg.norm(up, axis=1, keepdims=True))

    sampler = Sampler(field, 3, ((3,),), "the field", real=False)
    means = integrals(mesh, 1, lambda x, _: sampler(x), lambda mean, _: mean, None, quadrature)
    fluxes: NumberArray = np.einsum("mi,mi->m", means, across)
    return fluxes


def flux(mesh: Mesh, field: FieldLike, *, quadrature: int = DEFAULT_DEGREE) -> Cochain:
    """The (dim-1)-cochain of a vector field's flux through each face, so that `d` of it integrates div.

    In 2D, and on an oriented surface, a flux crosses an edge from its left to its right.

    Parameters
    ----------
    mesh : complexes.Mesh
        One that fills its space, or an oriented surface in 3D.
    field : constant, function ``f(x, y[, z])``, sympy expression or Field
        A vector, with a component for each coordinate.
    quadrature : int
        Polynomials up to this degree are integrated exactly.

    Returns
    -------
    Cochain
        With the proxy ``"flux"``.

    Raises
    ------
    complexes.Error
        If the mesh is of another kind, or the field has the wrong number of components or is not finite.

    Examples
    --------
    >>> import cochain, complexes
    >>> cochain.d(flux(complexes.grid((2, 1)), lambda x, y: (x, y))).values
    array([1., 1.])
    """
    k = require_mesh(mesh, "flux").dim - 1
    if mesh.dim == mesh.space_dim or isinstance(field, Cochain):
        values = form_integrals(mesh, k, field, "the field", proxy="flux", quadrature=quadrature)
    elif (mesh.dim, mesh.space_dim) == (2, 3):
        values = _surface_fluxes(mesh, field, quadrature)
    else:
        raise Error(f"flux needs a mesh that fills its space, or a surface in 3D, not {mesh!r}")
    return Cochain(mesh, k, values, proxy="flux")
