"""The trimmed polynomial k-forms on the reference simplex: Lagrange, Nédélec, Raviart-Thomas and discontinuous.

The spaces are those of Arnold, Falk and Winther, "Finite element exterior calculus, homological techniques, and
applications". A *bubble* of a face is a form on it with no trace on its boundary. A k-form ω has three blocks of
degrees of freedom (DOFs):

1. Whitney: its integral over each k-face.
2. Exact bubbles: on each face, its products with an orthonormal basis of d(bubble (k-1)-forms).
3. Other bubbles: on each face, the products of dω with an orthonormal basis of d(bubble k-forms).

Block 3 of ω is block 2 of dω, so ``d [w | a | b] = [incidence @ w | b | 0]`` and interpolation commutes with d. The
basis is dual to the DOFs, and its first block is Whitney's. Products are taken on the equilateral simplex, so that
no vertex is favoured.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from cochain.metric.algebra import compound, wedge_table
from complexes import Error
from complexes.support.arrays import BoolArray, FloatArray, frozen
from spectral.simplices.modes import (
    Points,
    barycentric,
    barycentric_gradients,
    derivatives,
    gauss_rule,
    mode_count,
    subsets,
)

#: By dimension. In 2D the monomials below become too nearly dependent beyond it, and in 3D the set-up too slow.
MAX_DEGREE = {1: 16, 2: 16, 3: 10}

# Gram-Schmidt drops a form that keeps less than this fraction of its norm.
_DEPENDENT = 1e-9


def check_degree(dim: int, degree: int) -> None:
    """Refuse a degree for which there is no basis."""
    if degree > MAX_DEGREE[dim]:
        raise Error(
            f"on simplices in {dim}D the degree must be at most {MAX_DEGREE[dim]}, not {degree}; "
            'refine the mesh, or use elements="cubes"'
        )


def _spanning_forms(dim: int, k: int, degree: int, points: Points, *, bubbles: bool = False) -> FloatArray:
    """``(forms, components, q)``: a basis of the k-forms, each a barycentric monomial times a Whitney form."""
    weights = barycentric(points.xi).T
    gradients = barycentric_gradients(dim)
    forms = []
    for face in subsets(dim + 1, k + 1):
        whitney = np.zeros((math.comb(dim, k), weights.shape[1]))
        for i, vertex in enumerate(face):
            others = [v for v in face if v != vertex]
            whitney += (-1) ** i * np.outer(compound(gradients[others][None], k)[0, 0], weights[vertex])

        # Monomials in vertices below the face's first would make the forms dependent.
        for factors in itertools.combinations_with_replacement(range(face[0], dim + 1), degree - 1):
            if not bubbles or len({*face, *factors}) == dim + 1:
                forms.append(whitney * weights[list(factors)].prod(axis=0))
    return np.array(forms).reshape(len(forms), math.comb(dim, k), weights.shape[1])


def _in_modes(values: FloatArray, dim: int, degree: int) -> FloatArray:
    """From values at the points of ``gauss_rule(dim, degree + 1)`` to coefficients."""
    points, weights = gauss_rule(dim, degree + 1)
    return np.asarray(values @ (weights[:, None] * points.modes(degree)))


def exterior_derivative(forms: FloatArray, dim: int, k: int, degree: int) -> FloatArray:
    """The d of ``(forms, components, modes)`` k-forms, in the same layout."""
    slopes = forms[None] @ derivatives(dim, degree)[:, None]  # (axis, forms, components, modes)
    return np.asarray(np.einsum("aij,afim->fjm", wedge_table(dim, 1, k), slopes, optimize=True))


def _gram_schmidt(rows: FloatArray) -> FloatArray:
    """Orthonormal rows with the same span. Unlike eigenvectors, they are the same on every machine."""
    kept = np.empty((0, rows.shape[1]))
    for row in rows:
        rest = row - kept.T @ (kept @ row)
        rest -= kept.T @ (kept @ rest)  # A second pass restores the orthogonality that round-off took.
        if np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(row):
            kept = np.vstack([kept, rest / np.linalg.norm(rest)])
    return kept


def equilateral_metric(dim: int, k: int) -> FloatArray:
    """The inner product of the components of k-forms, when every edge of the simplex has length 1."""
    edge_products = (np.eye(dim) + 1) / 2
    return np.asarray(compound(np.linalg.inv(edge_products)[None], k)[0])


@functools.cache
def _test_forms(dim: int, k: int, degree: int) -> FloatArray:
    """``(tests, components, modes)``: an orthonormal basis of d(bubble k-forms), already multiplied by the metric.

    Lower degrees come first, so a DOF means the same at every degree.
    """
    points, _ = gauss_rule(dim, degree + 1)
    values = [_spanning_forms(dim, k, lower, points, bubbles=True) for lower in range(1, degree + 1)]
    exact = exterior_derivative(_in_modes(np.concatenate(values), dim, degree), dim, k, degree)

    root = np.linalg.cholesky(equilateral_metric(dim, k + 1))
    shape = exact.shape[1:]
    tests = _gram_schmidt((root.T @ exact).reshape(-1, math.prod(shape)))
    return frozen(root @ tests.reshape(-1, *shape))


@functools.cache
def bubbles_per_face(face_dim: int, k: int, degree: int) -> int:
    """How many bubble k-forms a face has, modulo the closed ones."""
    if not 0 <= k < face_dim:
        return 0
    # All bubble k-forms, less those that are derivatives: the sequence of bubbles is exact.
    return math.comb(face_dim, k) * math.comb(degree + k - 1, face_dim) - bubbles_per_face(face_dim, k - 1, degree)


@dataclass(frozen=True)
class Run:
    """Consecutive DOFs: `each` of them on every face of one dimension.

    `tested` is the degree of the bubbles whose derivatives are the test forms, or None for Whitney's DOFs.
    """

    face_dim: int
    each: int
    tested: int | None


@functools.cache
def runs(dim: int, k: int, degree: int) -> list[Run]:
    """The order of the DOFs of k-forms, on one simplex and on a whole mesh alike."""
    bubbles = [Run(m, bubbles_per_face(m, j, degree), j) for j in (k - 1, k) for m in range(dim + 1)]
    return [Run(k, 1, None), *(run for run in bubbles if run.each)]


def _faces_of_dofs(dim: int, k: int, degree: int) -> list[tuple[Run, tuple[int, ...]]]:
    return [
        (run, face)
        for run in runs(dim, k, degree)
        for face in subsets(dim + 1, run.face_dim + 1)
        for _ in range(run.each)
    ]


@functools.cache
def on_face(dim: int, k: int, degree: int, face: tuple[int, ...]) -> BoolArray:
    """Which DOFs lie on a face or its boundary. In their order they are the DOFs of a simplex of its dimension."""
    return frozen(np.array([set(holder) <= set(face) for _, holder in _faces_of_dofs(dim, k, degree)]))


@functools.cache
def is_exact_bubble(dim: int, k: int, degree: int) -> BoolArray:
    """Which DOFs are in the second block. Their basis forms have no derivative."""
    return frozen(np.array([run.tested == k - 1 for run, _ in _faces_of_dofs(dim, k, degree)]))


@functools.cache
def is_other_bubble(dim: int, k: int, degree: int) -> BoolArray:
    """Which DOFs are in the third block."""
    return frozen(np.array([run.tested == k for run, _ in _faces_of_dofs(dim, k, degree)]))


@functools.cache
def coboundary(dim: int, k: int, degree: int) -> FloatArray:
    """The matrix of d on the DOFs of k-forms."""
    faces = subsets(dim + 1, k + 1)
    upper = is_exact_bubble(dim, k + 1, degree)
    matrix = np.zeros((len(upper), len(is_exact_bubble(dim, k, degree))))
    for row, coface in enumerate(subsets(dim + 1, k + 2)):
        for i in range(k + 2):
            matrix[row, faces.index(coface[:i] + coface[i + 1 :])] = (-1) ** i
    matrix[upper, is_other_bubble(dim, k, degree)] = 1
    return frozen(matrix)


def embedded(dim: int, face: tuple[int, ...], xi: FloatArray) -> FloatArray:
    """Turn the reference coordinates of a face into those of the simplex."""
    return np.asarray(barycentric(xi) @ np.eye(dim + 1)[list(face), 1:])


def restriction(dim: int, k: int, face: tuple[int, ...]) -> FloatArray:
    """The matrix from the components of a k-form to those of its trace on a face."""
    vertices = np.eye(dim + 1)[list(face), 1:]
    return np.asarray(compound((vertices[1:] - vertices[0])[None], k)[0])


def _weights_of_dofs(run: Run, k: int, degree: int, count: int) -> dict[tuple[int, ...], FloatArray]:
    """The DOFs of one face as quadrature: ``(DOFs, components, q)`` weights on the face and on each of its facets."""
    m = run.face_dim
    whole = tuple(range(m + 1))
    points, weights = gauss_rule(m, count)
    if run.tested is None:
        return {whole: weights[None, None]}
    tests = _test_forms(m, run.tested, degree)
    if run.tested < k:
        return {whole: points.evaluate(tests, degree) * weights}

    # Data cannot be differentiated, so the product with dω is integrated by parts.
    against_slopes = np.einsum("aij,tjm->atim", wedge_table(m, 1, k), tests)
    divergence = (against_slopes @ derivatives(m, degree)[:, None]).sum(axis=0)
    parts = {whole: -points.evaluate(divergence, degree) * weights}
    facet_points, facet_weights = gauss_rule(m - 1, count)
    for opposite, inward in enumerate(barycentric_gradients(m)):
        facet = whole[:opposite] + whole[opposite + 1 :]
        outflow = -np.tensordot(inward, against_slopes, 1)
        parts[facet] = Points(embedded(m, facet, facet_points.xi)).evaluate(outflow, degree) * facet_weights
    return parts


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The DOFs of a k-form as weighted sums of its values.

    Attributes
    ----------
    points
        The Gauss points of every face of dimension k or more. Those of the simplex itself come last.
    weights : (DOFs, components, q)
    """

    points: Points
    weights: FloatArray

    def __call__(self, values: FloatArray) -> FloatArray:
        """Turn ``(m, components, q)`` values into ``(m, DOFs)``."""
        matrix = self.weights.reshape(len(self.weights), -1)
        return np.asarray(values.reshape(len(values), matrix.shape[1]) @ matrix.T)


@functools.lru_cache(maxsize=32)
def interpolation(dim: int, k: int, degree: int, count: int) -> Interpolation:
    """With the rule ``gauss_rule(..., count)`` on each face."""
    faces = [face for size in range(k + 1, dim + 2) for face in subsets(dim + 1, size)]
    points = [embedded(dim, face, gauss_rule(len(face) - 1, count)[0].xi) for face in faces]
    ends = np.cumsum([len(xi) for xi in points])
    columns = {face: slice(end - len(xi), end) for face, xi, end in zip(faces, points, ends, strict=True)}

    rows = []
    for run in runs(dim, k, degree):
        parts = _weights_of_dofs(run, k, degree, count)
        for face in subsets(dim + 1, run.face_dim + 1):
            row = np.zeros((run.each, math.comb(dim, k), ends[-1]))
            for corners, weights in parts.items():
                row[:, :, columns[tuple(face[c] for c in corners)]] = restriction(dim, k, face).T @ weights
            rows.append(row)
    return Interpolation(Points(np.concatenate(points)), frozen(np.concatenate(rows)))


@functools.cache
def dofs_of_modes(dim: int, k: int, degree: int, mode_degree: int) -> FloatArray:
    """``(DOFs, components, modes)``: the DOFs of each mode, placed in each component."""
    rule = interpolation(dim, k, degree, max(degree, mode_degree) + 1)
    return frozen(rule.weights @ rule.points.modes(mode_degree))


@functools.cache
def basis(dim: int, k: int, degree: int) -> FloatArray:
    """``(DOFs, components, modes)``: the basis k-forms."""
    forms = _in_modes(_spanning_forms(dim, k, degree, gauss_rule(dim, degree + 1)[0]), dim, degree)
    # Monomials are nearly dependent at high degree, so they are made orthonormal before anything is inverted.
    span = np.linalg.qr(forms.reshape(len(forms), -1).T)[0]
    dofs = dofs_of_modes(dim, k, degree, degree).reshape(len(forms), -1) @ span
    return frozen(np.linalg.solve(dofs.T, span.T).reshape(forms.shape))


@functools.cache
def basis_derivatives(dim: int, k: int, degree: int) -> FloatArray:
    """The d of the `basis`. It has only the modes of one degree less."""
    upper = basis(dim, k + 1, degree)[:, :, : mode_count(dim, degree - 1)]
    return frozen(np.tensordot(coboundary(dim, k, degree).T, upper, 1))
