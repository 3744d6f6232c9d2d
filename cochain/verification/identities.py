"""Checks of the identities that a mimetic scheme keeps: adjoint operators, and diagrams that commute."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cochain.cochains import Cochain, d
from cochain.symbolic.forms import Form
from complexes import Error
from complexes.support.arrays import NumberArray, numbers, whole_number

#: A matrix, dense, sparse or symbolic; a SciPy linear operator; or a function.
Map: TypeAlias = Any


@dataclass(frozen=True, repr=False)
class Check:
    """The outcome of a check. It is true if the check passed, so ``assert check_adjoint(...)`` is a test.

    Attributes
    ----------
    claim
        What was checked.
    defect
        The worst difference between its two sides, relative to their size.
    rtol
        The largest defect that passes.
    where
        Where the worst was found.

    Examples
    --------
    >>> check_adjoint(np.eye(2), np.eye(2))
    Check((Ax, y) = (x, By) holds: defect 0.0e+00, rtol 1.0e-10)
    """

    claim: str
    defect: float
    rtol: float
    where: str

    def __bool__(self) -> bool:
        return bool(self.defect <= self.rtol)

    def __repr__(self) -> str:
        verdict = "holds" if self else f"FAILS {self.where}"
        return f"Check({self.claim} {verdict}: defect {self.defect:.1e}, rtol {self.rtol:.1e})"


def _shape(operator: Map) -> tuple[int, ...] | None:
    """The shape of a matrix or a linear operator, or None for a function."""
    if hasattr(operator, "shape") and len(operator.shape) == 2:
        return tuple(operator.shape)
    if not callable(operator):
        raise Error(f"an operator must be a matrix or a function, not a {type(operator).__name__}")
    return None


def _values(x: Any, name: str) -> NumberArray:
    values = numbers(x.values if isinstance(x, Cochain) else x, name, allow_complex=True).ravel()
    if not np.isfinite(values).all():
        raise Error(f"{name} is not finite (NaN or infinite) at entry {np.argmin(np.isfinite(values))}")
    return values


def _applied(operator: Map, x: Any, name: str) -> Any:
    shape = _shape(operator)
    if shape is None:
        return operator(x)

    if type(operator).__module__.startswith("sympy.") and type(x).__module__.startswith("sympy."):
        values = x
    else:
        values = _values(x, f"the input of {name}")
        operator = np.asarray(operator) if isinstance(operator, np.matrix) else operator
    if shape[1] != len(values):
        raise Error(f"{name} has shape {shape}, so it cannot be applied to {len(values)} values")
    return operator @ values


def _random_like(example: Any, rng: np.random.Generator) -> Any:
    shape = np.shape(example.values if isinstance(example, Cochain) else example)
    values: Any = rng.standard_normal(shape)
    if np.iscomplexobj(np.asarray(example)):
        values = values + 1j * rng.standard_normal(shape)
    return example.with_values(values) if isinstance(example, Cochain) else values


def _tolerance(rtol: float) -> float:
    if not isinstance(rtol, int | float) or not 0 <= rtol < 1:
        raise Error(f"rtol must be a number from 0 up to 1, not {rtol!r}")
    return rtol


def _terms(a: Any, product: Any, b: Any, name: str) -> NumberArray:
    """The terms of the inner product of a and b."""
    if product is not None and not callable(product) and not sp.issparse(product) and np.ndim(product) < 2:
        weights = _values(product, name)
        product = sp.diags_array(np.resize(weights, np.size(b)) if np.ndim(product) == 0 else weights)

    left = _values(a, "a result")
    right = _values(b if product is None else _applied(product, b, name), "a result")
    if len(left) != len(right):
        raise Error(f"the operators do not fit: {name} is taken between {len(left)} and {len(right)} values")
    return np.asarray(left.conj() * right)


def check_adjoint(
    operator: Map,
    adjoint: Map,
    *,
    inner_products: tuple[Any, Any] = (None, None),
    like: tuple[Any, Any] | None = None,
    rtol: float = 1e-10,
    trials: int = 5,
    seed: int = 0,
) -> Check:
    """Check that ``(A x, y) = (x, B y)`` for random x and y.

    The defect is relative to the root of the sum of the squares of the terms in the two products. So it is near 1
    for unrelated operators, and one wrong entry in a million is still far above round-off.

    Parameters
    ----------
    operator, adjoint
        A and B: matrices, SciPy linear operators, or functions. For a gradient and a divergence, negate one.
    inner_products
        Those of x and of y: each a matrix, its diagonal, a function that applies it, or None for the dot product.
    like
        An example of x and one of y, as arrays or cochains. It is needed if both operators are functions.
    rtol, trials, seed
        The largest defect that passes, the number of random pairs, and their seed.

    Returns
    -------
    Check
        True if the identity holds in every trial.

    Raises
    ------
    complexes.Error
        If the shapes do not fit, or both operators are functions and `like` is not given.

    Examples
    --------
    >>> import complexes
    >>> K = complexes.grid((3, 3))
    >>> bool(check_adjoint(K.coboundary(0), K.boundary(1))), bool(check_adjoint(K.coboundary(0), -K.boundary(1)))
    (True, False)
    """
    rtol = _tolerance(rtol)
    forward = _shape(operator)
    backward = _shape(adjoint)
    if like is None:
        shape = forward[::-1] if forward else backward
        if shape is None:
            raise Error("both operators are functions, so give like=(x, y): an example of the input of each")
        like = (np.zeros(shape[0]), np.zeros(shape[1]))
    for name, pair in (("like", like), ("inner_products", inner_products)):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise Error(f"{name} must be a pair: one for the input of the operator, and one for its output")

    rng = np.random.default_rng(seed)
    defects = []
    negated = []  # The defects of -B, since a wrong sign is the commonest mistake.
    for _ in range(whole_number(trials, "trials", 1)):
        x, y = (_random_like(example, rng) for example in like)
        left = _terms(_applied(operator, x, "the operator"), inner_products[1], y, "the second inner product")
        right = _terms(x, inner_products[0], _applied(adjoint, y, "the adjoint"), "the first inner product")
        if not len(left) or not len(right):
            raise Error("there is nothing to check: the operators act on no values")
        size = np.linalg.norm(np.concatenate([left, right])) or 1
        defects.append(abs(left.sum() - right.sum()) / size)
        negated.append(abs(left.sum() + right.sum()) / size)

    where = "by its sign alone" if max(negated) <= rtol < max(defects) else f"in trial {np.argmax(defects)}"
    return Check("(Ax, y) = (x, By)", float(max(defects)), rtol, where)


def _followed(path: Sequence[Any], x: Any, name: str) -> tuple[Any, float]:
    """Where a path of maps takes x, and the size of the terms that its last step added up, if that is known."""
    terms = 0.0
    for number, step in enumerate(path):
        before = x
        x = _applied(step, x, f"map {number} of {name}")
        terms = 0.0
        if step is d or sp.issparse(step) or isinstance(step, np.ndarray):
            sizes = np.abs(_values(before, "an input"))
            terms = float(np.max(sizes if step is d else abs(step) @ sizes, initial=0))
    return x, terms


def _is_exact(x: Any) -> bool:
    return hasattr(x, "simplify")


def _differ_exactly(a: Any, b: Any) -> bool:
    """Whether two symbolic forms, matrices or expressions differ."""
    import sympy

    if getattr(a, "shape", None) != getattr(b, "shape", None):
        raise Error("the two ways end in symbolic results of different shapes")
    gap = a - b
    entries = gap.coefficients.values() if isinstance(gap, Form) else sympy.Matrix([gap])
    return any(sympy.simplify(entry) != 0 for entry in entries)


def _relative_gap(a: Cochain | ArrayLike, b: Cochain | ArrayLike, least_size: float) -> tuple[float, int]:
    """The largest difference of two results, over their largest value or `least_size`, and the entry where it is."""
    if isinstance(a, Cochain) and isinstance(b, Cochain):
        a._partner(b)  # Raises unless the two could be added.
    first = _values(a, "the result of the first way")
    second = _values(b, "the result of the second way")
    if len(first) != len(second) or not len(first):
        raise Error(f"the two ways end in {len(first)} and {len(second)} values, which cannot be compared")

    gaps = np.abs(first - second)
    size = max(np.abs(first).max(), np.abs(second).max(), least_size)
    return float(gaps.max() / (size or 1)), int(gaps.argmax())


def check_commuting(
    first: Map | Sequence[Map],
    second: Map | Sequence[Map],
    inputs: Iterable[Any] | None = None,
    *,
    rtol: float = 1e-10,
    seed: int = 0,
) -> Check:
    """Check that two ways round a diagram take each input to the same place.

    The defect is the largest difference, relative to the largest value. Where the last map is `cochain.d` or a
    matrix, the terms that it adds up count as values, so a result that cancels to round-off equals zero. Symbolic
    results must be equal exactly, and have the defect 0 or 1.

    Parameters
    ----------
    first, second
        Each a list of maps, in the order in which they are applied, or a single map. A map is a matrix or a function.
    inputs
        A list of whatever the first maps take: arrays, cochains, fields or symbolic forms. If one of those maps is a
        matrix, the default is five random vectors.
    rtol, seed
        The largest defect that passes, and the seed of the random vectors.

    Returns
    -------
    Check
        True if the two ways agree on every input.

    Raises
    ------
    complexes.Error
        If the two results cannot be compared, or there are no inputs.

    Examples
    --------
    >>> import complexes
    >>> K = complexes.grid((2, 2))
    >>> bool(check_commuting([K.boundary(2), K.boundary(1)], lambda c: np.zeros(K.count(0))))
    True
    """
    rtol = _tolerance(rtol)
    paths = [list(path) if isinstance(path, list | tuple) else [path] for path in (first, second)]
    if inputs is None:
        first_shapes = [_shape(path[0]) for path in paths if path]
        shapes = [shape for shape in first_shapes if shape]
        if not shapes:
            raise Error("both ways start with a function, so give a list of inputs to try")
        inputs = list(np.random.default_rng(seed).standard_normal((5, shapes[0][1])))
    is_list = isinstance(inputs, Iterable) and not isinstance(inputs, np.ndarray)
    inputs = list(inputs) if is_list else []
    if not inputs:
        raise Error("inputs must be a list of one input or more, such as [c]")

    worst = 0.0
    where = ""
    for number, x in enumerate(inputs):
        a, a_terms = _followed(paths[0], x, "the first way")
        b, b_terms = _followed(paths[1], x, "the second way")
        place = f"for input {number}"
        if _is_exact(a) and _is_exact(b):
            defect = float(_differ_exactly(a, b))
        else:
            defect, entry = _relative_gap(a, b, max(a_terms, b_terms))
            place += f", at entry {entry}"
        if defect >= worst:
            worst = defect
            where = place
    return Check("commutation", worst, rtol, where)
