"""Splines of one variable, as the rational coefficients of their blending functions.

A spline with k pieces weighs k consecutive samples. Blending function i is the weight of sample i, a
polynomial in the position x in [0, 1] within the central interval. The child of a spline R has the
blending functions S with S_i' = R_(i-1) - R_i, so the derivative of a sum weighted by S is the sum of the
differences weighted by R. Nothing here needs sympy; `remap.mac.chains` derives the same splines with it.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache
from itertools import zip_longest
from math import comb
from typing import TypeAlias

Polynomial: TypeAlias = tuple[Fraction, ...]  # the constant first
Spline: TypeAlias = tuple[Polynomial, ...]

# The lowest member of each chain.
ROOTS: dict[str, tuple[tuple[int, ...], ...]] = {
    "B": ((1,),),
    "C": ((1, -4, 3), (0, -2, 3)),
    "D": ((1, -6, 6),),
    "F": ((-3, 2, 30, -54, 25), (-3, -2, 132, -260, 130), (0, 0, 18, -46, 25)),
}

# Chains whose lowest member is a sum of (weight, chain, degree).
MIXTURES: dict[str, tuple[tuple[int, str, int], ...]] = {
    "G": ((7, "B", 2), (32, "C", 3), (-8, "F", 4)),
    "H": ((36, "B", 2), (14, "C", 3)),
}


def lowest_degree(name: str) -> int:
    """The degree of the first member of a chain."""
    return len(ROOTS[name][0]) - 1 if name in ROOTS else max(degree for _, _, degree in MIXTURES[name])


def spline(*pieces: tuple[int, ...], over: int = 1) -> Spline:
    """The spline with these integer coefficients, all divided by `over`."""
    return tuple(tuple(Fraction(c, over) for c in piece) for piece in pieces)


def child(parent: Spline) -> Spline:
    """The next member of the chain: continuous, with one more piece and one more degree."""
    pieces: list[Polynomial] = []
    end = Fraction(0)
    for before, here in zip(((), *parent), (*parent, ()), strict=True):
        slope = zip_longest(before, here, fillvalue=Fraction(0))
        rise = [(a - b) / (power + 1) for power, (a, b) in enumerate(slope)]
        end -= sum(rise)  # Each piece ends where the one before it starts, and the first ends at 0.
        pieces.append((end, *rise))
    return tuple(pieces)


@cache
def member(name: str, degree: int) -> Spline:
    """The spline of this degree in the named chain."""
    if degree > lowest_degree(name):
        return child(member(name, degree - 1))
    if name in ROOTS:
        return spline(*ROOTS[name])
    parts = [[[w * c for c in piece] for piece in member(chain, n)] for w, chain, n in MIXTURES[name]]
    return tuple(
        tuple(Fraction(sum(column)) for column in zip_longest(*pieces, fillvalue=Fraction(0)))
        for pieces in zip(*parts, strict=True)
    )


@cache
def centred(pieces: Spline, derivative: bool = False) -> tuple[tuple[float, ...], ...]:
    """Floating-point coefficients in t = x - 1/2, where far fewer digits cancel than in x."""
    rows = []
    for piece in pieces:
        row = [sum(c * comb(n, k) / 2 ** (n - k) for n, c in enumerate(piece) if n >= k) for k in range(len(piece))]
        if derivative:
            row = [k * c for k, c in enumerate(row)][1:] or [0]
        while len(row) > 1 and not row[-1]:
            row.pop()
        rows.append(tuple(float(c) for c in row))
    return tuple(rows)
