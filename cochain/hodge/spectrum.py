"""The lowest eigenmodes of the Hodge Laplacian and of its two halves.

The modes of ``δd`` are found by Lanczos iteration with its inverse on the coexact cochains, so the null space,
however large, never appears and no shift is needed. Those of ``dδ`` are the derivatives of the ones a degree below.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cochain.cochains import Cochain, Proxy, Subcomplex
from cochain.hodge.projections import Projections
from cochain.hodge.shifted import largest_eigenvalue, nearest_modes
from cochain.linalg.backends import NotConverged
from cochain.linalg.solvers import Solver
from cochain.metric.base import Metric, as_metric, metric_for, proxy_of
from cochain.metric.relative import RelativeComplex
from complexes import ChainComplex, Error
from complexes.support.arrays import FloatArray, frozen, numbers, whole_number
from complexes.support.errors import one_of
from complexes.support.memory import check_memory
from complexes.support.tables import result_html

OPERATORS = ("hodge", "curl_curl", "grad_div")

_DENSE_UP_TO = 400  # Unknowns.
_TIGHT = 1e-11  # The Lanczos tolerance for a mode.
_LOOSE = 1e-3  # The same for a look at the next one.
_TIE = 1e-10  # Eigenvalues that differ by a smaller fraction are equal.


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The result of `eigenmodes`.

    Attributes
    ----------
    values : (count,)
        The eigenvalues, in rising order and repeated by multiplicity.
    modes
        A cochain for each. They are orthonormal.

    Examples
    --------
    >>> import complexes
    >>> eigenmodes(complexes.simplicial(["ab", "bc"]), 0, 2)
    Eigenmodes(values=[1., 3.])
    """

    values: FloatArray
    modes: tuple[Cochain, ...]

    def __repr__(self) -> str:
        return f"Eigenmodes(values={np.array2string(self.values, precision=6, separator=', ')})"

    def _repr_html_(self) -> str:
        return result_html(self)


def _ritz(projections: Projections, k: int, vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The Rayleigh-Ritz values and modes in the span of the vectors."""
    from scipy.linalg import eigh

    derivatives = projections.d(k) @ vectors
    stiffness = derivatives.T @ (projections.mass(k + 1) @ derivatives)
    mass = vectors.T @ (projections.mass(k) @ vectors)
    values, mixing = eigh(stiffness, mass)
    return values, vectors @ mixing


def _dense(projections: Projections, k: int, count: int, shift: float) -> FloatArray:
    """The modes of δd that are nearest to the shift, from all the eigenvectors."""
    from scipy.linalg import eigh

    size = len(projections.cells(k))
    check_memory(40 * size**2, f"finding {count} of the {projections.rank(k)} modes", "ask for fewer")
    d = projections.d(k)
    stiffness = (d.T @ projections.mass(k + 1) @ d).toarray()
    values, vectors = eigh(stiffness, projections.mass(k).toarray())

    n_zero = size - projections.rank(k)
    nearest = np.argsort(np.abs(values[n_zero:] - shift), kind="stable")[:count]
    return np.asarray(vectors[:, n_zero + nearest])


def _lanczos(projections: Projections, k: int, count: int) -> FloatArray:
    """The lowest modes of δd, by Lanczos iteration on its inverse."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    size = len(projections.cells(k))
    check_memory(48 * size * (count + 10), f"finding {count} modes", "ask for fewer")
    random = np.random.default_rng(0)
    found: FloatArray = np.empty((size, 0))

    # ARPACK's tests are partly absolute, so it is given an inner product and eigenvalues of about 1.
    mass = projections.mass(k)
    mass_unit = mass.diagonal().mean()
    scaled_mass = mass / mass_unit
    inverse_unit = 1.0

    def inverse(load: FloatArray) -> FloatArray:
        """The inverse of δd on what is orthogonal both to its null space and to the modes found."""
        load = load.ravel()
        load = (load - scaled_mass @ (found @ (load @ found))) * mass_unit
        rough_norm = float(np.linalg.norm(load / np.sqrt(mass.diagonal())))
        coexact_load = load - mass @ projections.closed_part(k, load, rough_norm)
        x = projections.coexact(k, projections.solve(k, coexact_load))
        return np.asarray((x - found @ (scaled_mass @ x @ found)) / inverse_unit)

    def lowest(wanted: int, tol: float) -> tuple[FloatArray, FloatArray]:
        operator = LinearOperator((size, size), inverse, dtype=float)
        start = random.standard_normal(size)
        try:
            values, vectors = eigsh(operator, wanted, scaled_mass, sigma=0, OPinv=operator, v0=start, tol=tol)
        except ArpackError as reason:
            raise NotConverged(f"the eigenmodes did not converge ({reason}); try a direct solver") from None
        return values, vectors

    # Two steps of power iteration give the size of the inverse.
    probe = inverse(scaled_mass @ random.standard_normal(size))
    probe = probe / np.abs(probe).max()
    inverse_unit = projections.norm(k, inverse(scaled_mass @ probe)) / projections.norm(k, probe)
    values, found = lowest(count, _TIGHT)

    # One Krylov space sees a repeated eigenvalue once, but for round-off. So look for what it has missed.
    while True:
        highest = np.sort(values)[count - 1]
        estimate, _ = lowest(1, _LOOSE)
        if not estimate[0] < (1 + 2 * _LOOSE) * highest:
            break
        value, vector = lowest(1, _TIGHT)
        if value[0] > highest * (1 - _TIE):
            break
        values = np.append(values, value)
        found = np.column_stack([found, vector])
    return np.asarray(found[:, np.argsort(values)[:count]])


def _coexact_modes(
    projections: Projections, k: int, count: int, shift: float, solver: Solver
) -> tuple[FloatArray, FloatArray]:
    """Up to `count` modes of δd: those nearest to the shift, which for a shift of 0 are the lowest."""
    count = projections.rank_up_to(k, count)
    size = len(projections.cells(k))
    if count <= 0:
        return np.empty(0), np.empty((size, 0))

    # Lanczos iteration needs a space that is several times larger than the number of modes.
    room = 4 * count + 40
    if size <= _DENSE_UP_TO or projections.rank_up_to(k, room) < room:
        return _ritz(projections, k, _dense(projections, k, count, shift))

    vectors = nearest_modes(projections, k, count, shift, solver) if shift else None
    if vectors is None:
        vectors = _lanczos(projections, k, count)
    return _ritz(projections, k, vectors)


def eigenmodes(
    space: ChainComplex | Metric,
    k: int,
    count: int = 6,
    *,
    operator: str = "hodge",
    relative_to: Subcomplex = None,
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
        The form degree, and how many modes.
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

    Returns
    -------
    Eigenmodes
        With the eigenvalues as ``values``, in rising order, and orthonormal cochains as ``modes``.

    Raises
    ------
    complexes.Error
        If the operator has fewer than `count` positive eigenvalues, or the iteration does not converge.

    Examples
    --------
    The resonances of a square cavity are 1, 1, 2, 4, ...:

    >>> import complexes
    >>> square = complexes.grid((16, 16), bounds=(0, np.pi), simplices=True)
    >>> eigenmodes(square, 1, 4, operator="curl_curl", relative_to="boundary").values.round(1)
    array([1., 1., 2., 4.])
    """
    metric = as_metric(space, "eigenmodes")
    k = metric.complex._degree(k)
    count = whole_number(count, "count", 1)
    one_of(operator, OPERATORS, "operator")
    if shift is not None and (numbers(shift, "shift").ndim or not np.isfinite(float(shift))):
        raise Error(f"shift must be one finite number, not {shift!r}")
    target = max(float(shift or 0), 0)
    template = Cochain(metric.complex, k, 0, proxy=proxy or proxy_of(metric))
    projections = Projections(metric_for(template, metric), relative_to, solver, repeated=True)

    # Either half of the Laplacian might supply all the modes.
    n_coexact = 0 if operator == "grad_div" else count
    n_exact = 0 if operator == "curl_curl" else count
    available = projections.rank_up_to(k, n_coexact) + projections.rank_up_to(k - 1, n_exact)
    if count > available:
        raise Error(f"count is {count}, but this operator has only {available} positive eigenvalues on {k}-cochains")

    # If δd a = λa and |a| = 1, then d a is a mode of dδ, with the same λ and the norm √λ.
    coexact_values, coexact = _coexact_modes(projections, k, n_coexact, target, solver)
    exact_values, potentials = _coexact_modes(projections, k - 1, n_exact, target, solver)
    exact = projections.d(k - 1) @ potentials / np.sqrt(exact_values)
    values = np.append(coexact_values, exact_values)
    vectors = np.column_stack([coexact, exact])

    nearest = np.argsort(np.abs(values - target), kind="stable")[:count]
    order = nearest[np.argsort(values[nearest], kind="stable")]
    modes = []
    for x in vectors.T[order]:
        sign = np.sign(x[np.abs(x).argmax()])  # The largest entry is made positive.
        modes.append(template.with_values(projections.extended(k, x * sign)))
    return Eigenmodes(frozen(values[order]), tuple(modes))


def stable_step(
    space: ChainComplex | Metric, k: int, *, operator: str = "hodge", relative_to: Subcomplex = None
) -> float:
    """The largest time step with which leapfrog is stable for the wave equation ``u'' + Δu = 0`` on k-cochains.

    Parameters
    ----------
    space, k, operator, relative_to
        As for `eigenmodes`. Maxwell's equations have ``k=1, operator="curl_curl"``.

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
    relative = RelativeComplex(metric, relative_to)
    degrees = {"hodge": (k, k - 1), "curl_curl": (k,), "grad_div": (k - 1,)}[operator]
    largest = max(largest_eigenvalue(relative, j) for j in degrees)
    return float(2 / np.sqrt(largest)) if largest else np.inf
