"""A complex with an inner product in each degree, which is all that Hodge theory needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from cochain.cochains import PROXIES, Cochain, Proxy, check_matches
from cochain.fields.values import FieldLike, snapshot
from cochain.metric.local import KINDS, cell_materials
from cochain.metric.matrices import inner_product, space_of
from cochain.metric.weights import checked_weights
from complexes import ChainComplex, Error, Mesh
from complexes.geometry.mesh import geometric, require_mesh
from complexes.support.arrays import Sparse, frozen, whole_number
from complexes.support.errors import one_of
from complexes.topology.subsets import require_complex

#: A dict by degree, or a list with an entry for every degree.
ByDegree: TypeAlias = Mapping[int, Any] | Sequence[Any] | None


def by_degree(K: ChainComplex, given: ByDegree, name: str) -> dict[int, Any]:
    """A user's dict by degree or list for every degree, as a dict."""
    if given is None:
        return {}
    if isinstance(given, list | tuple) and len(given) == K.dim + 1:
        given = dict(enumerate(given))
    if not isinstance(given, Mapping):
        raise Error(f"{name} must be a dict by degree, such as {{1: ...}}, or a list for the {K.dim + 1} degrees")
    entries = snapshot(given).items()
    return {K._degree(whole_number(k, f"a key of {name}")): value for k, value in entries if value is not None}


def read_only(matrix: Sparse) -> Sparse:
    """The matrix as read-only CSR. It is put in canonical form first, so that SciPy never needs to change it."""
    matrix = sp.csr_array(matrix)
    matrix.sum_duplicates()
    for array in (matrix.data, matrix.indices, matrix.indptr):
        frozen(array)
    return matrix


@geometric
def _default_mass(mesh: Mesh, k: int) -> Sparse:
    """The mass matrix with no material, cached on the mesh so that all its metrics share it."""
    return read_only(inner_product(mesh, k))


class Metric:
    """An inner product of the cochains of each degree. Operators and Hodge theory take it as ``metric=``.

    It keeps its matrices and their factorisations, so pass the same one to repeated calls. A subclass needs only
    the attribute `complex` and its own `inner_product`.

    Parameters
    ----------
    complex
        Any complex or mesh.
    weights
        A dict by degree. Each entry is a positive number, a positive weight for each cell, or an SPD matrix. Any
        other degree gets `cochain.inner_product`, which is the identity on a complex with no points.
    kind, proxy
        As for `cochain.inner_product`.
    materials
        A dict by degree, such as ``{1: permittivity, 2: 1 / permeability}``.

    Raises
    ------
    complexes.Error
        If weights are not SPD, a degree has both weights and a material, or a complex with no points is given a kind
        or a material.

    Examples
    --------
    >>> import complexes
    >>> path = complexes.simplicial(["ab", "bc"])
    >>> Metric(path, weights={1: [2, 5]}).inner_product(1).toarray()
    array([[2., 0.],
           [0., 5.]])
    """

    complex: ChainComplex

    def __init__(
        self,
        complex: ChainComplex,
        *,
        weights: ByDegree = None,
        kind: str | None = None,
        materials: ByDegree = None,
        proxy: Proxy = "circulation",
    ) -> None:
        K = require_complex(complex, "Metric")
        K._require_integers("an inner product")
        self.complex = K
        self._kind = None if kind is None else one_of(kind, KINDS, "kind")
        self._proxy = one_of(proxy, PROXIES, "proxy")
        self._materials = by_degree(K, materials, "materials")
        weights = by_degree(K, weights, "weights")

        if kind is not None or self._materials:
            require_mesh(K, "a Metric with a kind or materials")
        given_twice = weights.keys() & self._materials.keys()
        if given_twice:
            raise Error(f"degree {min(given_twice)} has both weights and a material; give one or the other")
        self._matrices = {k: read_only(checked_weights(K, k, given)) for k, given in weights.items()}

    def inner_product(self, k: int) -> Sparse:
        """Return the mass matrix of k-cochains, which is computed once.

        Parameters
        ----------
        k : int
            The form degree, from 0 to the dimension.

        Returns
        -------
        sparse array, (k-cells, k-cells)
            Symmetric positive definite, and read-only.

        Raises
        ------
        complexes.Error
            In the same cases as `cochain.inner_product`.

        Examples
        --------
        >>> import complexes
        >>> Metric(complexes.grid(2)).inner_product(1).diagonal()  # 1 / length
        array([2., 2.])
        """
        K = self.complex
        k = K._degree(k)
        if k in self._matrices:
            return self._matrices[k]

        if isinstance(K, Mesh) and self._kind is None and k not in self._materials:
            matrix = _default_mass(K, k)
        else:
            material = self._materials.get(k, 1)
            matrix = read_only(inner_product(K, k, kind=self._kind, material=material, proxy=self._proxy))
        self._matrices[k] = matrix
        return matrix

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_derived"}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.complex!r})"


def derived(metric: Metric) -> dict[Any, Any]:
    """Where solvers and bases that follow from a metric are kept, whether or not a subclass ran `__init__`."""
    cache: dict[Any, Any] = metric.__dict__.setdefault("_derived", {})
    return cache


def mass(metric: Metric, k: int) -> Sparse:
    """The mass matrix of k-cochains. It is empty for k < 0 and k > dim, so that formulas need no special cases."""
    K = metric.complex
    cache = derived(metric)
    if not 0 <= k <= K.dim:
        return sp.csr_array((0, 0))

    if ("mass", k) not in cache:
        matrix = sp.csr_array(metric.inner_product(k))
        if matrix.shape != (K.counts[k],) * 2:
            raise Error(f"the inner product of degree {k} has shape {matrix.shape}, but there are {K.counts[k]} cells")
        cache["mass", k] = matrix
    return cache["mass", k]


def mass_operator(metric: Metric, k: int) -> Any:
    """As `mass`, for use with ``@`` alone. A space of high order then stores no matrix."""
    if 0 <= k <= metric.complex.dim and hasattr(metric, "_mass_operator"):
        return metric._mass_operator(k)
    return mass(metric, k)


def default_metric(K: ChainComplex) -> Metric:
    """The space that a complex holds the degrees of freedom of, if there is one, or else ``Metric(K)``."""
    space: Metric | None = space_of(K)
    return space or Metric(K)


def as_metric(space: object, purpose: str) -> Metric:
    """A metric as it is, or the default one of a complex."""
    if not isinstance(space, Metric | ChainComplex):
        raise Error(f"{purpose} needs a complex, a mesh or a Metric, not a {type(space).__name__}")
    return space if isinstance(space, Metric) else default_metric(space)


def proxy_of(metric: Metric) -> Proxy:
    """What the metric takes 1-cochains in 2D to stand for."""
    return "flux" if getattr(metric, "_proxy", None) == "flux" else "circulation"


def _is_tensor(mesh: Mesh, material: FieldLike) -> bool:
    return cell_materials(mesh, 1, material)(np.arange(mesh.counts[-1])).ndim > 1


def metric_for(c: Cochain, metric: Metric | None) -> Metric:
    """The metric that goes with a cochain: the default, or the user's, checked against it."""
    if metric is None:
        if hasattr(c.complex, "primal"):
            raise Error("this is a dual cochain, which has no metric of its own; take it back with star first")
        return default_metric(c.complex)
    if not isinstance(metric, Metric):
        raise Error(f"metric must be a cochain.Metric, not a {type(metric).__name__}")
    K = metric.complex
    check_matches(c, K, c.degree, "the cochain")

    # In 2D the vectors of the two proxies are 90° apart. A scalar material cannot tell, but a tensor can.
    material = metric._materials.get(1) if type(metric) is Metric else None
    is_rotated = material is not None and (K.dim, c.degree) == (2, 1) and c.proxy != proxy_of(metric)
    if is_rotated and isinstance(K, Mesh) and _is_tensor(K, material):
        raise Error(
            f"the cochain has proxy {c.proxy!r}, but the metric's tensor acts on {proxy_of(metric)!r}; "
            f"build it with Metric(..., proxy={c.proxy!r})"
        )
    return metric
