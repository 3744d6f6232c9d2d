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
from cochain.hodge.shifted import largest_eigenvalue, nearest_modes
from cochain.linalg.backends import NotConverged
from cochain.linalg.solvers import Solver
from cochain.metric.base import Metric, as_metric, metric_for, proxy_of
from cochain.metric.relative import RelativeComplex
from complexes import ChainComplex, Error
from complexes.support.arrays import Array, frozen, numbers, whole_number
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


def _dense(parts: Projections, k: int, count: int, shift: float) -> Array:
    from scipy.linalg import eigh

    size, d = len(parts.cells(k)), parts.d(k)
    check_memory(40 * size**2, f"finding {count} of the {parts.rank(k)} modes", "ask for fewer")
    null = size - parts.rank(k)
    stiffness = (d.T @ parts.mass(k + 1) @ d).toarray()
    values, vectors = eigh(stiffness, parts.mass(k).toarray())
    nearest = np.argsort(np.abs(values[null:] - shift), kind="stable")[:count]
    return np.asarray(vectors[:, null + nearest])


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


def _coexact_modes(parts: Projections, k: int, count: int, shift: float, solver: Solver) -> tuple[Array, Array]:
    """Up to `count` modes of δd: those nearest to the shift, which for a shift of 0 are the lowest."""
    count, size = parts.rank_up_to(k, count), len(parts.cells(k))
    if count <= 0:
        return np.empty(0), np.empty((size, 0))
    dense = size <= _DENSE_UP_TO or parts.rank_up_to(k, 4 * count + 40) < 4 * count + 40
    if dense:
        return _ritz(parts, k, _dense(parts, k, count, shift))
    vectors = nearest_modes(parts, k, count, shift, solver) if shift else None
    return _ritz(parts, k, _lanczos(parts, k, count) if vectors is None else vectors)


def eigenmodes(
    space: ChainComplex | Metric,
    k: int,
    count: int = 6,
    *,
    operator: str = "hodge",
    relative_to: Any = None,
    proxy: Proxy | None = None,
    solver: Solver = "auto",
    shift: float | None = None,
) -> Eigenmodes:
    """The lowest positive eigenvalues of a Laplacian on k-cochains, or those nearest to a shift, with their modes.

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
    shift
        Find the eigenvalues nearest to this one, such as ω² for a cavity. The shifted matrix is not definite, so it is
        factorised by SuperLU unless `solver` is a function.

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
    if shift is not None and (numbers(shift, "shift").ndim or not np.isfinite(float(shift))):
        raise Error(f"shift must be one finite number, not {shift!r}")
    target = max(float(shift or 0), 0)
    template = Cochain(K, k, 0, proxy=proxy or proxy_of(metric))
    parts = Projections(metric_for(template, metric), relative_to, solver, repeated=True)
    up, down = operator != "grad_div", operator != "curl_curl"
    known = parts.rank_up_to(k, up * count) + parts.rank_up_to(k - 1, down * count)
    if count > known:
        raise Error(f"count is {count}, but this operator has only {known} positive eigenvalues on {k}-cochains")
    values, vectors = _coexact_modes(parts, k, up * count, target, solver)
    lower, potentials = _coexact_modes(parts, k - 1, down * count, target, solver)
    values, vectors = np.append(values, lower), np.column_stack([vectors, parts.d(k - 1) @ potentials / np.sqrt(lower)])
    nearest = np.argsort(np.abs(values - target), kind="stable")[:count]
    order = nearest[np.argsort(values[nearest], kind="stable")]
    modes = (parts.extended(k, x * np.sign(x[np.abs(x).argmax()])) for x in vectors.T[order])
    return Eigenmodes(frozen(values[order]), tuple(map(template.with_values, modes)))


def stable_step(space: ChainComplex | Metric, k: int, *, operator: str = "hodge", relative_to: Any = None) -> float:
    """The largest time step with which leapfrog is stable for the wave equation ``u'' + Δu = 0`` on k-cochains.

    The arguments are those of `eigenmodes`. Maxwell's equations have ``k=1, operator="curl_curl"``.

    Returns
    -------
    float
        ``2 / √λ`` for the largest eigenvalue λ, less about 0.01% so that the step itself is stable; ``inf`` if the
        operator is zero. For the heat equation, the limit of forward Euler is half its square.

    Examples
    --------
    >>> import cochain, complexes
    >>> ring = cochain.Metric(complexes.grid(10, periodic=True), kind="circumcentric")
    >>> round(stable_step(ring, 0), 3)
    0.1
    """
    metric = as_metric(space, "stable_step")
    k = metric.complex._degree(k)
    one_of(operator, OPERATORS, "operator")
    parts = RelativeComplex(metric, relative_to)
    degrees = {"hodge": (k, k - 1), "curl_curl": (k,), "grad_div": (k - 1,)}[operator]
    largest = max(largest_eigenvalue(parts, j) for j in degrees)
    return float(2 / np.sqrt(largest)) if largest else np.inf
