"""Every interpolation scheme as a sum of tensor products of splines.

A compatible scheme is set by one symmetric kernel on cells, a sum of products R(x) S(y) T(z). A component
takes each factor's child along the axes where its samples sit on grid lines. Differentiating along such an
axis turns the child back into its parent acting on differences, so the divergence of face data, or the curl
of edge data, is an interpolant of the discrete one.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations

from complexes.support.errors import Error, listing
from remap.mac.splines import Spline, child, member, spline

# The stencil of "Ck" holds about k^dim samples, so a larger k is a slip of the keyboard.
SMOOTHEST = 40

# What the interpolating schemes add to the B-spline kernel: a weight and its factors, in all their orders.
_CORRECTIONS = {
    ("C0i", 2): ((-4, "C2 D3"),),
    ("C0i", 3): ((-4, "C2 C2 D3"),),
    ("C1i", 2): ((8 / 35, "F4 C3"), (-4, "D4 B2")),
    ("C1i", 3): ((1 / 21, "H3 C3 C3"), (1 / 7, "G4 D4 B2")),
}

# Baselines that interpolate each component alone, with the same spline along every axis.
_COMPONENTWISE = {
    "linear": member("B", 1),
    "cubic": spline((0, -2, 3, -1), (6, -3, -6, 3), (0, 6, 3, -3), (0, -1, 0, 1), over=6),
    "catmull_rom": spline((0, -1, 2, -1), (2, 0, -5, 3), (0, 1, 4, -3), (0, 0, -1, 1), over=2),
}

#: The scheme of `remap.mac.tight`. Its factors weigh a value and a slope at each end of a cell along the
#: component's own axis, and across it the value at one end, the mean, and the value at the other end.
TIGHT = "tight"
_HERMITE = spline((1, 0, -3, 2), (0, 1, -2, 1), (0, 0, 3, -2), (0, 0, -1, 1))
_ENDS_AND_MEAN = spline((1, -4, 3), (0, 6, -6), (0, -2, 3))

_NAMES = ("C0", "C1", "C0i", "C1i", TIGHT, "raviart_thomas", "balsara", *_COMPONENTWISE)


@dataclass(frozen=True)
class SplineTerm:
    """One tensor product of the samples of `source`, added to the component `target`.

    It is multiplied by `weight`, and by the spacing along `target` over that along `source`.
    """

    target: int
    source: int
    weight: float
    factors: tuple[Spline, ...]


@dataclass(frozen=True, eq=False)
class Scheme:
    """A scheme for the faces or the edges of a grid. There is one object for each, so identity is equality."""

    name: str
    dim: int
    edges: bool
    terms: tuple[SplineTerm, ...]

    def on_lines(self, component: int, axis: int) -> bool:
        """Whether the component's samples sit on grid lines along this axis, and not at cell centres."""
        return (component == axis) != self.edges

    def window(self, component: int, axis: int, factor: Spline) -> tuple[int, int]:
        """Where a factor reads, as (phase, first).

        At x, in cells from the low corner, its piece is j = floor(x + phase / 2) and its first sample j + first.
        """
        if self.name == TIGHT:
            return 0, 0
        span = len(factor) + (not self.on_lines(component, axis))
        return span % 2, 1 - (span + 1) // 2

    @property
    def pitch(self) -> int:
        """The number of entries of the buffer for each cell, along an axis."""
        return 2 if self.name == TIGHT else 1

    @cached_property
    def reach(self) -> int:
        """The number of ghost layers that the stencil needs."""
        return max(-self.window(t.source, a, f)[1] for t in self.terms for a, f in enumerate(t.factors))

    @property
    def continuous(self) -> bool:
        return self.name not in ("raviart_thomas", "balsara")


def scheme_named(name: object, dim: int, edges: bool) -> Scheme:
    """The scheme that a user asks for."""
    smooth = isinstance(name, str) and re.fullmatch(r"C(0|[1-9][0-9]?)", name)
    if not isinstance(name, str) or not (name in _NAMES or (smooth and int(smooth[1]) <= SMOOTHEST)):
        raise Error(
            f"scheme must be one of {listing(_NAMES)}, or 'C2' to 'C{SMOOTHEST}' for smoother B-splines, not {name!r}"
        )
    if edges and (name in ("balsara", TIGHT) or (dim == 3 and (name, dim) in _CORRECTIONS)):
        raise Error(f"scheme {name!r} is for data on faces; on the edges of a {dim}D grid use 'C0', 'C1', ...")
    return _scheme(name, dim, edges)


@cache
def _scheme(name: str, dim: int, edges: bool) -> Scheme:
    axes = range(dim)
    if name in _COMPONENTWISE:
        return Scheme(name, dim, edges, tuple(SplineTerm(c, c, 1, (_COMPONENTWISE[name],) * dim) for c in axes))
    if name == TIGHT:
        products = (tuple(_HERMITE if a == c else _ENDS_AND_MEAN for a in axes) for c in axes)
        return Scheme(name, dim, edges, tuple(SplineTerm(c, c, 1, factors) for c, factors in enumerate(products)))
    if name == "balsara":
        return Scheme(name, dim, edges, _balsara(dim))

    degree = 0 if name == "raviart_thomas" else int(name[1:].rstrip("i")) + 1
    kernel: list[tuple[float, list[Spline]]] = []
    for weight, labels in _CORRECTIONS.get((name, dim), ()):
        for order in sorted(set(permutations(labels.split()))):
            kernel.append((weight, [member(label[0], int(label[1])) for label in order]))
    # On smooth data the corrections are small, so adding them up first loses the fewest digits.
    kernel.append((1, [member("B", degree)] * dim))
    terms = [
        SplineTerm(c, c, weight, tuple(child(f) if (a == c) != edges else f for a, f in enumerate(factors)))
        for c in axes
        for weight, factors in kernel
    ]
    return Scheme(name, dim, edges, tuple(terms))


def _balsara(dim: int) -> tuple[SplineTerm, ...]:
    """Balsara, "Divergence-free adaptive mesh refinement for magnetohydrodynamics", with centred slopes.

    Each face holds a linear profile, and a component is linear between its two faces. The slopes of one
    component leave a divergence linear in the cell, which a quadratic bubble in another cancels.
    """
    constant = member("B", 0)
    linear = member("B", 1)
    slope = spline((1, -2), (0,), (-1, 2), over=4)
    bubble = spline((0, -1, 1), (0,), (0, 1, -1), over=4)
    difference = spline((-1,), (1,))
    terms = []
    for c in range(dim):
        products = [(c, {c: linear})]
        for other in range(dim):
            if other != c:
                products += [(c, {c: linear, other: slope}), (other, {c: difference, other: bubble})]
        terms += [SplineTerm(to, c, 1, tuple(on.get(a, constant) for a in range(dim))) for to, on in products]
    return tuple(terms)
