"""The inner product of forms on each simplex, kept as a metric on the reference simplex.

In a straight element of constant material the metric is one small matrix, and as the modes are orthonormal no
quadrature is needed. In any other element it is a matrix at each Gauss point.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cochain.fields.values import Material
from cochain.metric.algebra import inverses
from complexes.support.arrays import FloatArray, IntArray
from complexes.support.memory import check_memory
from complexes.support.threads import in_parallel, thread_count
from spectral.forms import ElementMass
from spectral.geometry.piola import metric_weights
from spectral.simplices import kernels, uncompiled
from spectral.simplices.geometry import Simplices
from spectral.simplices.lanes import BLOCK
from spectral.simplices.modes import Points, gauss_rule, mode_count

# A thread is worth starting for this many multiplications. Each needs a result vector of its own, so there are few.
_WORK_FOR_A_THREAD = 2e6
_MOST_THREADS = 8

_ROUND_OFF = 1e-14
_LARGEST_TABLE = 300_000  # Entries, of the products of all pairs of forms at all points.

#: From this many elements on, the kernels repay the seconds that they take to compile.
COMPILED_FROM = 1500


@dataclass(frozen=True, eq=False)
class Forms:
    """Basis forms on every element, and the entries of a vector that they stand for.

    Attributes
    ----------
    modes : (local, components, modes)
        The forms on the reference simplex.
    dofs : (elements, local), uint32
    signs : (elements, signed), int8
        For the first `signed` local forms. The others have the sign +1.
    size
        The length of the vector.
    """

    modes: FloatArray
    dofs: IntArray
    signs: IntArray
    size: int

    @staticmethod
    def of(modes: FloatArray, dofs: IntArray, signs: IntArray | None, size: int) -> Forms:
        """With the arrays in the types for which the kernels are compiled."""
        signs = np.empty((len(dofs), 0), np.int8) if signs is None else np.require(signs, np.int8, ["C", "W"])
        return Forms(modes, np.require(dofs, np.uint32, ["C", "W"]), signs, size)

    @staticmethod
    def broken(modes: FloatArray, count: int) -> Forms:
        """On `count` elements that share no DOFs."""
        size = count * len(modes)
        return Forms.of(modes, np.arange(size, dtype=np.uint32).reshape(count, -1), None, size)


@dataclass(frozen=True, eq=False)
class Group:
    """Elements whose metrics are given in the same way.

    Attributes
    ----------
    elements : (m,)
    metrics : (blocks, upper triangle, 1 or q, BLOCK)
    rule
        The points and weights at which the metrics are given, or None if they are constant.
    """

    elements: IntArray
    metrics: FloatArray
    rule: tuple[Points, FloatArray] | None

    @staticmethod
    def of(elements: IntArray, triangles: FloatArray, rule: tuple[Points, FloatArray] | None) -> Group:
        """From ``(m, upper triangle, q)`` metrics. The last block is filled up with copies, which can be inverted."""
        padded = np.minimum(np.arange(-(-len(elements) // BLOCK) * BLOCK), len(elements) - 1)
        metrics = np.empty((len(padded) // BLOCK, *triangles.shape[1:], BLOCK))
        for lane in range(BLOCK):
            metrics[..., lane] = triangles[padded[lane::BLOCK]]
        return Group(elements, metrics, rule)

    def full(self, rows: IntArray) -> FloatArray:
        """``(m, q, components, components)``: the metrics of these rows."""
        size = (math.isqrt(8 * self.metrics.shape[1] + 1) - 1) // 2
        entry = np.zeros((size, size), int)
        entry[np.triu_indices(size)] = np.arange(self.metrics.shape[1])
        triangles = self.metrics[rows // BLOCK, :, :, rows % BLOCK]
        return np.moveaxis(triangles[:, np.maximum(entry, entry.T)], 3, 1)

    def table(self, modes: FloatArray, width: int) -> FloatArray:
        """``(local, components, q)``: forms in coordinates in which the product is a plain sum over q.

        If the metrics are constant, those are the first `width` modes.
        """
        count = modes.shape[2]
        if self.rule is None:
            # The kernels skip zeros, so round-off is cleared from the modes that a form lacks.
            is_present = np.abs(modes) > _ROUND_OFF * np.abs(modes).max(axis=(1, 2), keepdims=True)
            return np.pad((modes * is_present)[:, :, :width], ((0, 0), (0, 0), (0, max(0, width - count))))
        points, weights = self.rule
        degree = next(n for n in range(count) if mode_count(points.xi.shape[1], n) == count)
        return np.asarray(points.evaluate(modes, degree) * np.sqrt(weights))

    def trial(self, forms: Forms, width: int, dtype: Any) -> tuple[FloatArray, IntArray, IntArray]:
        """The forms as the kernels take them for input."""
        table = self.table(forms.modes, width).reshape(len(forms.modes), -1)
        return np.array(table.T, dtype, order="C"), forms.dofs, forms.signs

    def test(self, forms: Forms, width: int, dtype: Any) -> tuple[FloatArray, IntArray, IntArray]:
        """The forms as the kernels take them for output."""
        table = self.table(forms.modes, width).reshape(len(forms.modes), -1)
        return np.array(table, dtype, order="C"), forms.dofs, forms.signs

    def share(self, thread: int, threads: int) -> tuple[slice, IntArray]:
        """One thread's blocks, and their elements."""
        start = len(self.metrics) * thread // threads
        stop = len(self.metrics) * (thread + 1) // threads
        return slice(start, stop), self.elements[start * BLOCK : stop * BLOCK]


def metric_groups(geometry: Simplices, k: int, proxy: str, material: Material, count: int) -> list[Group]:
    """The metrics of ``∫ a·Θb`` for k-forms. Those that vary are taken at `count` Gauss points along each axis."""
    upper = np.triu_indices(math.comb(geometry.dim, k))
    rule = gauss_rule(geometry.dim, count)
    known_constant = geometry.straight_count if material.cellwise else 0
    needed = 32 * (geometry.count - geometry.straight_count) * len(upper[0]) * len(rule[1])
    check_memory(needed, f"the metric of {geometry.count} curved elements", "lower the degree")

    constant, varying = [], []
    parts = [
        (np.arange(known_constant), gauss_rule(geometry.dim, 1)[0]),
        (np.arange(known_constant, geometry.straight_count), rule[0]),
        (np.arange(geometry.straight_count, geometry.count), rule[0]),
    ]
    for chosen, points in parts:
        for batch in geometry.batches(4 * len(points.xi), len(chosen)):
            elements = chosen[batch]
            patch = geometry.check(elements, geometry.at(elements, points))
            theta = material(patch.points, geometry.cells[elements])
            triangles = metric_weights(patch, np.ones(1), k, proxy, theta)[:, *upper]

            # A function such as np.where(x < 0, 1, 1000) is constant in most elements.
            is_constant = (triangles == triangles[:, :, :1]).all(axis=(1, 2))
            constant.append((elements[is_constant], triangles[is_constant, :, :1]))
            if not is_constant.all():
                varying.append((elements[~is_constant], triangles[~is_constant]))

    groups = []
    for batches, group_rule in ((constant, None), (varying, rule)):
        if sum(len(elements) for elements, _ in batches):
            elements, triangles = map(np.concatenate, zip(*batches, strict=True))
            batches.clear()
            groups.append(Group.of(elements, triangles, group_rule))
    return groups


class Products:
    """Integrals with the metrics g of these groups, which hold every element once."""

    def __init__(self, groups: list[Group]) -> None:
        self.groups = groups
        self.count = sum(len(group.elements) for group in groups)
        route = kernels if self.count >= COMPILED_FROM else uncompiled
        self._products: Callable[..., None] = route.products
        self._gaps: Callable[..., None] = route.gaps

    @functools.cached_property
    def means(self) -> FloatArray:
        """``(elements, components, components)``: the mean of each metric."""
        means = np.empty((self.count, *self.groups[0].full(np.zeros(1, int)).shape[2:]))
        for group in self.groups:
            averaged = group
            if group.rule is not None:
                weights = group.rule[1] / group.rule[1].sum()
                averaged = Group(group.elements, np.einsum("btqe,q->bte", group.metrics, weights)[:, :, None], None)
            means[group.elements] = averaged.full(np.arange(len(group.elements)))[:, 0]
        return means

    def scaled(self, factors: FloatArray, dtype: Any = np.float64) -> Products:
        """With each element's metric times its factor."""
        groups = []
        for group in self.groups:
            lanes = np.pad(factors[group.elements], (0, -len(group.elements) % BLOCK), mode="edge")
            metrics = np.empty(group.metrics.shape, dtype)
            np.multiply(group.metrics, lanes.reshape(-1, 1, 1, BLOCK), out=metrics, casting="same_kind")
            groups.append(Group(group.elements, metrics, group.rule))
        return Products(groups)

    def without(self, elements: IntArray) -> Products:
        """Of the other elements alone, to be made whole again by `with_group`."""
        groups = []
        for group in self.groups:
            rows = np.flatnonzero(~np.isin(group.elements, elements))
            if len(rows):
                groups.append(
                    Group.of(group.elements[rows], group.metrics[rows // BLOCK, :, :, rows % BLOCK], group.rule)
                )
        return Products(groups)

    def on(self, elements: IntArray) -> Products:
        """Of these elements alone, which rise, numbered from 0."""
        groups = self.without(np.setdiff1d(np.arange(self.count), elements)).groups
        return Products([replace(group, elements=np.searchsorted(elements, group.elements)) for group in groups])

    def with_group(self, group: Group) -> Products:
        return Products([*self.groups, group])

    def _in_threads(self, job: Callable[[int, int], FloatArray], entries: int) -> FloatArray:
        """The sum of ``job(thread, threads)``, for tables with about this many entries."""
        threads = int(np.clip(self.count * entries // _WORK_FOR_A_THREAD, 1, min(thread_count(), _MOST_THREADS)))
        total, *others = in_parallel(lambda thread: job(thread, threads), range(threads), blas=True)
        for other in others:
            total += other
        return total

    def operator(self, test: Forms, trial: Forms, *, inverse: bool = False) -> Callable[..., FloatArray]:
        """The function from x to ``∫ w·g x`` for each test form w, or to ``∫ w·g⁻¹x``.

        An array may be passed as its second argument, to which each element's ``∫ x·g x`` is added. In a constant
        metric that leaves out the modes which the test forms lack.
        """
        dtype = self.groups[0].metrics.dtype
        width = min(test.modes.shape[2], trial.modes.shape[2])
        tables = [(group, group.trial(trial, width, dtype), group.test(test, width, dtype)) for group in self.groups]

        def apply(x: FloatArray, energies: FloatArray | None = None) -> FloatArray:
            x = np.require(x, dtype, ["C", "W"])
            sums = np.empty(0) if energies is None else energies

            def job(thread: int, threads: int) -> FloatArray:
                y = np.zeros(test.size, dtype)
                for group, trial_form, test_form in tables:
                    blocks, elements = group.share(thread, threads)
                    if len(elements):
                        self._products(group.metrics[blocks], elements, inverse, trial_form, x, test_form, y, sums)
                return y

            return self._in_threads(job, test.modes.size + trial.modes.size)

        return apply

    def gaps(
        self, u_forms: Forms, u: FloatArray, v_forms: Forms, v: FloatArray, test: Forms | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """For ``r = g u - v``: each element's ``∫ r·g⁻¹r``, and ``∫ w·g⁻¹r`` for each test form w, if any."""
        width = max(u_forms.modes.shape[2], v_forms.modes.shape[2])
        u, v = (np.require(x, np.float64, ["C", "W"]) for x in (u, v))
        squares = np.zeros(self.count)

        def job(thread: int, threads: int) -> FloatArray:
            y = np.zeros(test.size if test else 0)
            for group in self.groups:
                blocks, elements = group.share(thread, threads)
                u_form, v_form = (group.trial(forms, width, np.float64) for forms in (u_forms, v_forms))
                test_form = group.test(test or v_forms, width, np.float64)
                if len(elements):
                    self._gaps(group.metrics[blocks], elements, u_form, u, v_form, v, test_form, y, squares)
            return y

        return squares, self._in_threads(job, u_forms.modes.size + v_forms.modes.size)

    def matrices(self, span: slice, modes: FloatArray, *, inverse: bool = False) -> FloatArray:
        """``(m, local, local)``: the element matrices of these forms."""
        start, stop, _ = span.indices(self.count)
        matrices = np.empty((stop - start, len(modes), len(modes)))
        for group in self.groups:
            rows = np.arange(*np.searchsorted(group.elements, [start, stop]))
            if not len(rows):
                continue
            metrics = inverses(group.full(rows)) if inverse else group.full(rows)
            table = group.table(modes, modes.shape[2])
            if group.rule is None:
                block = np.tensordot(metrics[:, 0], np.einsum("iaq,jbq->abij", table, table, optimize=True), 2)
            elif metrics[0].size * len(modes) ** 2 <= _LARGEST_TABLE:
                # One large product is many times faster than a small one at each point.
                block = np.tensordot(metrics, np.einsum("iaq,jbq->qabij", table, table, order="C"), 3)
            else:
                weighted = metrics @ table.T  # (m, q, components, local)
                block = table.T.reshape(-1, len(modes)).T @ weighted.reshape(len(rows), -1, len(modes))
            matrices[group.elements[rows] - start] = block
        return matrices


def diagonals(metrics: FloatArray, modes: FloatArray) -> FloatArray:
    """``(elements, local)``: the diagonals of the element matrices, for constant metrics."""
    reference = np.einsum("iam,ibm->abi", modes, modes)
    return np.asarray(metrics.reshape(len(metrics), -1) @ reference.reshape(-1, len(modes)))


class SimplexMass(ElementMass):
    """From the modes of the basis forms, and of the derivatives of those a degree below, in the metric's components."""

    def __init__(
        self, products: Products, cells: IntArray, basis: FloatArray, derivatives: FloatArray, *, inverse: bool = False
    ) -> None:
        self.cells = cells
        self.kinds = None
        self._products = products
        self._basis = basis
        self._derivatives = derivatives
        self._inverse = inverse

    def times(self, local: FloatArray) -> FloatArray:
        broken = Forms.broken(self._basis, len(local))
        return self._products.operator(broken, broken, inverse=self._inverse)(local.ravel()).reshape(local.shape)

    def matrices(self, span: slice) -> FloatArray:
        return self._products.matrices(span, self._basis, inverse=self._inverse)

    def stiffness(self, span: slice, dofs: IntArray) -> FloatArray:
        return self._products.matrices(span, self._derivatives[dofs], inverse=self._inverse)
