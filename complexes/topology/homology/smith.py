"""The Smith normal form of a sparse matrix of Python integers, with the changes of basis that reach it.

A change of basis is kept as a list of steps ``(i, j, q)``, each of which adds ``q`` times basis element ``i`` to
element ``j``. That stays small where the matrices of the change would be dense, and it applies to integers,
fractions and floats alike.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

Rows: TypeAlias = dict[int, dict[int, int]]
Step: TypeAlias = tuple[int, int, int]


class Pivot(NamedTuple):
    """In the new bases, ∂ of element `column` is `value` times element `row`."""

    row: int
    column: int
    value: int


class OverBudget(Exception):
    """The elimination has used the work that it was allowed, or is about to."""


@dataclass(frozen=True)
class SmithForm:
    """The pivots, each dividing the next, and the steps that change the bases of the rows and of the columns."""

    pivots: list[Pivot]
    row_steps: list[Step]
    column_steps: list[Step]


def _nearest_quotient(a: int, b: int) -> int:
    """The integer nearest to a / b, which leaves the smallest remainder."""
    return (2 * a + b) // (2 * b)


class _Matrix:
    """A sparse matrix under elimination: ``rows[i][j]`` is an entry, and ``columns[j]`` holds the rows with one."""

    def __init__(self, rows: Rows, budget: int) -> None:
        self.rows = rows
        self.budget = budget
        self.columns: dict[int, set[int]] = {}
        for i, row in rows.items():
            for j in row:
                self.columns.setdefault(j, set()).add(i)
        self.row_steps: list[Step] = []
        self.column_steps: list[Step] = []

    def cost(self, j: int) -> tuple[int, int, int]:
        """The size of the best pivot in a column, the fill that it can cause, and its row."""
        rows = self.rows
        others = len(self.columns[j]) - 1
        return min((abs(rows[i][j]), others * (len(rows[i]) - 1), i) for i in self.columns[j])

    def _subtract_row(self, i: int, source: int, q: int) -> None:
        """Subtract q times row `source` from row i, and charge the work to the budget."""
        target = self.rows[i]
        columns = self.columns
        entry = 0
        for j, value in self.rows[source].items():
            entry = target.get(j, 0) - q * value
            if entry:
                target[j] = entry
                columns[j].add(i)
            else:
                del target[j]
                columns[j].remove(i)
        self.row_steps.append((i, source, q))

        cost_per_entry = (1 + entry.bit_length() // 512) * (1 + q.bit_length() // 128)  # Long integers are slow.
        self.budget -= (2 + len(self.rows[source])) * cost_per_entry
        if self.budget < 0:
            raise OverBudget

    def clear(self, i: int, j: int) -> Pivot:
        """From entry (i, j), run Euclid's algorithm until an entry is alone in its row and column. Take it out."""
        rows = self.rows
        columns = self.columns
        while True:
            row = rows[i]
            pivot = row[j]

            # Reduce the column by row operations. If a remainder is left, it is a smaller pivot.
            for other in sorted(columns[j] - {i}):
                q = _nearest_quotient(rows[other][j], pivot)
                if q:
                    self._subtract_row(other, i, q)
            if len(columns[j]) > 1:
                i = self.cost(j)[2]
                continue

            # Then reduce the row by column operations, which now change nothing else.
            for other in [column for column in row if column != j]:
                q = _nearest_quotient(row[other], pivot)
                if q:
                    self.column_steps.append((j, other, -q))
                    row[other] -= q * pivot
                    if not row[other]:
                        del row[other]
                        columns[other].remove(i)
            if len(row) == 1:
                del rows[i], columns[j]
                return Pivot(i, j, pivot)
            j = min(row, key=lambda column: abs(row[column]))

    def gcd_and_lcm(self, a: Pivot, b: Pivot) -> tuple[Pivot, Pivot]:
        """Turn two pivots into their greatest common divisor and their least common multiple."""
        # Put both back, with b's column added to a's so that Euclid's algorithm sees the two values together.
        self.rows[a.row] = {a.column: a.value}
        self.rows[b.row] = {a.column: b.value, b.column: b.value}
        self.columns[a.column] = {a.row, b.row}
        self.columns[b.column] = {b.row}
        self.column_steps.append((b.column, a.column, 1))
        gcd = self.clear(self.cost(a.column)[2], a.column)
        return gcd, self.clear(a.row + b.row - gcd.row, a.column + b.column - gcd.column)


def _diagonal(matrix: _Matrix) -> list[Pivot]:
    """Clear the matrix, taking first the smallest pivots and among them those that cause least fill (Markowitz)."""
    pivots = []
    waiting = sorted((*matrix.cost(j)[:2], j) for j in matrix.columns)
    while waiting:
        queued_size, queued_fill, j = heapq.heappop(waiting)
        if not matrix.columns.get(j):
            continue

        # A column whose cost has risen since it was queued goes back into the queue.
        size, fill, i = matrix.cost(j)
        if (size, fill) <= (queued_size, queued_fill):
            side = min(len(matrix.columns[j]), len(matrix.rows[i]))
            if fill * side > 3 * matrix.budget:  # The work that a dense block of this size takes.
                raise OverBudget
            pivots.append(matrix.clear(i, j))
        if matrix.columns.get(j):
            heapq.heappush(waiting, (size, fill, j))
    return pivots


def _dividing_in_turn(matrix: _Matrix, pivots: list[Pivot]) -> list[Pivot]:
    """Make each pivot divide the next, by an insertion sort that turns neighbours into their gcd and lcm."""
    chain: list[Pivot] = []
    for pivot in sorted(pivots, key=lambda p: abs(p.value)):
        place = len(chain)
        chain.append(pivot)
        while place and chain[place].value % chain[place - 1].value:
            low, high = chain[place - 1 : place + 1]
            chain[place - 1 : place + 1] = matrix.gcd_and_lcm(low, high) if low.value % high.value else (high, low)
            place -= 1
    return chain


def smith_form(rows: Rows, budget: int) -> SmithForm:
    """Diagonalise a matrix, which is used up, in at most `budget` operations on entries."""
    matrix = _Matrix(rows, budget)
    pivots = _dividing_in_turn(matrix, _diagonal(matrix))
    return SmithForm(pivots, matrix.row_steps, matrix.column_steps)


def in_new_basis(rows: Rows, below: SmithForm) -> Rows:
    """The next boundary matrix, after `below` has changed the basis of its rows. As ∂∂ = 0, pivots' rows vanish."""
    vanishing = {pivot.column for pivot in below.pivots}

    # A step that changes only a vanishing row is skipped, unless a later step reads that row.
    unread = set(vanishing)
    needed = []
    for i, j, q in reversed(below.column_steps):
        if i not in unread:
            unread.discard(j)
            needed.append((i, j, q))

    for i, j, q in reversed(needed):
        target = rows.setdefault(i, {})
        for column, value in rows.get(j, {}).items():
            target[column] = target.get(column, 0) - q * value
    return {i: {j: value for j, value in row.items() if value} for i, row in rows.items() if i not in vanishing}
