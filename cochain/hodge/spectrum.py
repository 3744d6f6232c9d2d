"""The lowest eigenmodes of the Hodge Laplacian and of its two halves.

The modes of ``δd`` are found by Lanczos iteration with its inverse on the coexact cochains, so the null space,
however large, never appears and no shift is needed. Those of ``dδ`` are the derivatives of the ones a degree below.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cochain.cochains import Cochain, Proxy
from cochain.hodge.projections import Projections
from cochain.linalg.backends import NotConverged
from cochain.linalg.solvers import Solver
from cochain.metric.base import Metric, as_metric, metric_for, proxy_of
from complexes import ChainComplex, Error
from complexes.support.arrays import Array, frozen, whole_number
from complexes.support.errors import one_of
from complexes.support.memory import check_memory
from complexes.support.tables import result_html

OPERATORS = ("hodge", "curl_curl", "grad_div")

_DENSE_UP_TO = 400


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The result of `eigenmodes`.

    Attributes
    ----------
    values : (count,)
        The eigenvalues, in rising order and repeated by multiplicity.
    modes
        A cochain for each. They are orthonormal.
    """

    values: Array
    modes: tuple[Cochain, ...]

    def __repr__(self) -> str:
        return f"Eigenmodes(values={np.array2string(self.values, precision=6, separator=', ')})"

    def _repr_html_(self) -> str:
        return result_html(self)


def _ritz(parts: Projections, k: int, vectors: Array) -> tuple[Array, Array]:
    """The best modes in the span of the vectors."""
    from scipy.linalg import eigh

    slopes = parts.d(k) @ vectors
    values, mixing = eigh(slopes.T @ (parts.mass(k + 1) @ slopes), vectors.T @ (parts.mass(k) @ vectors))
    return values, vectors @ mixing


def _dense(parts: Projections, k: int, count: int) -> Array:
    from scipy.linalg import eigh

    size, d = len(parts.cells(k)), parts.d(k)
    check_memory(40 * size**2, f"finding {count} of the {parts.rank(k)} modes", "ask for fewer")
    null = size - parts.rank(k)
    stiffness = (d.T @ parts.mass(k + 1) @ d).toarray()
    return np.asarray(eigh(stiffness, parts.mass(k).toarray())[1][:, null : null + count])


def _lanczos(parts: Projections, k: int, count: int) -> Array:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    size, random = len(parts.cells(k)), np.random.default_rng(0)
    check_memory(48 * size * (count + 10), f"finding {count} modes", "ask for fewer")
    # ARPACK's tests are partly absolute, so it is given an inner product and eigenvalues of about 1.
    mass_unit = parts.mass(k).diagonal().mean()
    matrix, unit, found = parts.mass(k) / mass_unit, 1.0, np.empty((size, 0))

    def inverse(load: Array) -> Array:
        """The inverse of δd on what is orthogonal both to its null space and to the modes found."""
        load = (load.ravel() - matrix @ (found @ (load.ravel() @ found))) * mass_unit
        bound = float(np.linalg.norm(load / np.sqrt(parts.mass(k).diagonal())))
        x = parts.coexact(k, parts.solve(k, load - parts.mass(k) @ np.add(*parts.closed(k, load, bound))))
        return np.asarray((x - found @ (matrix @ x @ found)) / unit)

    def lowest(wanted: int, tol: float) -> tuple[Array, Array]:
        operator, start = LinearOperator((size, size), inverse, dtype=float), random.standard_normal(size)
        try:
            return eigsh(operator, wanted, matrix, sigma=0, OPinv=operator, v0=start, tol=tol)  # type: ignore[no-any-return]
        except ArpackError as reason:
            raise NotConverged(f"the eigenmodes did not converge ({reason}); try a direct solver") from None

    probe = inverse(matrix @ random.standard_normal(size))
    unit = parts.norm(k, inverse(matrix @ (probe / np.abs(probe).max()))) / parts.norm(k, probe / np.abs(probe).max())
    values, found = lowest(count, 1e-11)
    # One Krylov space sees a repeated eigenvalue once, but for round-off. So look for what it has missed.
    while lowest(1, 1e-3)[0][0] < 1.002 * (highest := np.sort(values)[count - 1]):
        value, vector = lowest(1, 1e-11)
        if value[0] > highest * (1 - 1e-10):
            break
        values, found = np.append(values, value), np.column_stack([found, vector])
    return np.asarray(found[:, np.argsort(values)[:count]])


def _coexact_modes(parts: Projections, k: int, count: int) -> tuple[Array, Array]:
    """Up to `count` of the lowest modes of δd."""
    count, size = parts.rank_up_to(k, count), len(parts.cells(k))
    if count <= 0:
        return np.empty(0), np.empty((size, 0))
    dense = size <= _DENSE_UP_TO or parts.rank_up_to(k, 4 * count + 40) < 4 * count + 40
    return _ritz(parts, k, (_dense if dense else _lanczos)(parts, k, count))


def eigenmodes(
    space: ChainComplex | Metric,
    k: int,
    count: int = 6,
    *,
    operator: str = "hodge",
    relative_to: Any = None,
    proxy: Proxy | None = None,
    solver: Solver = "auto",
) -> Eigenmodes:
    """The lowest positive eigenvalues of a Laplacian on k-cochains, with their modes.

    The null space is left out: `harmonic_basis` gives that of the Hodge Laplacian.

    Parameters
    ----------
    space
        A complex, a mesh or a `Metric`.
    k, count
        The degree, and how many modes.
    operator
        ``"hodge"`` is ``dδ + δd``. ``"curl_curl"`` is ``δd``, whose modes are coexact, and ``"grad_div"`` is ``dδ``,
        whose modes are exact; they are named for what they do to circulations.
    relative_to
        Where the modes vanish: tags, or ``"boundary"``. For an electric field that is a perfect conductor, and for
        a scalar a Dirichlet condition. Elsewhere the condition is the natural one.
    proxy
        That of the modes; by default, that of the metric.
    solver
        As for `LinearSolver`.

    Examples
    --------
    The resonances of a square cavity are 1, 1, 2, 4, ...:

    >>> import complexes
    >>> square = complexes.grid((16, 16), bounds=(0, np.pi), simplices=True)
    >>> eigenmodes(square, 1, 4, operator="curl_curl", relative_to="boundary").values.round(1)
    array([1., 1., 2., 4.])
    """
    metric = as_metric(space, "eigenmodes")
    K, k, count = metric.complex, metric.complex._degree(k), whole_number(count, "count", 1)
    one_of(operator, OPERATORS, "operator")
    template = Cochain(K, k, 0, proxy=proxy or proxy_of(metric))
    parts = Projections(metric_for(template, metric), relative_to, solver, repeated=True)
    up, down = operator != "grad_div", operator != "curl_curl"
    known = parts.rank_up_to(k, up * count) + parts.rank_up_to(k - 1, down * count)
    if count > known:
        raise Error(f"count is {count}, but this operator has only {known} positive eigenvalues on {k}-cochains")
    values, vectors = _coexact_modes(parts, k, up * count)
    lower, potentials = _coexact_modes(parts, k - 1, down * count)
    values, vectors = np.append(values, lower), np.column_stack([vectors, parts.d(k - 1) @ potentials / np.sqrt(lower)])
    order = np.argsort(values, kind="stable")[:count]
    modes = (parts.extended(k, x * np.sign(x[np.abs(x).argmax()])) for x in vectors.T[order])
    return Eigenmodes(frozen(values[order]), tuple(map(template.with_values, modes)))
