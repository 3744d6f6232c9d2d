"""Complexes with known homology, random complexes, and independent ways to check results on them."""

import functools
import re
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

import complexes
from complexes import catalogue

#: The homology that the authors of the public triangulations and surfaces state.
FILES = {
    "triangulations/CP2.txt": "Z, 0, Z, 0, Z",
    "triangulations/RP4.txt": "Z, Z/2, 0, Z/2, 0",
    "triangulations/poincare.txt": "Z, 0, 0, Z",
    "triangulations/dunce_hat.txt": "Z, 0, 0",
    "triangulations/bing.txt": "Z, 0, 0, 0",
    "triangulations/knot.txt": "Z, 0, 0, 0",
    "triangulations/rudin.txt": "Z, 0, 0, 0",
    "surfaces/bob_small.ply": "Z, Z^2, Z",
    "surfaces/double-torus.obj": "Z, Z^4, Z",
    "surfaces/dodecahedron_poly.obj": "Z, 0, Z",
    "surfaces/fan3.obj": "Z, 0, 0",
    "surfaces/hourglass_ico.obj": "Z, 0, Z^2",
    "surfaces/moebius.obj": "Z, Z, 0",
    "surfaces/platonic_shelf.obj": "Z^5, 0, Z^5",
    "polyhedral/gcube.1.node": "Z, 0, 0, 0",
    "polyhedral/voro-2.node": "Z, 0, 0, 0",
    "polyhedral/voro-4.node": "Z, 0, 0, 0",
}

#: Regular manifolds, with their homology from the textbooks.
MANIFOLDS = {
    "interval": (lambda: complexes.grid(3), "Z, 0"),
    "circle": (lambda: complexes.grid(2, periodic=True), "Z, Z"),
    "sphere": (lambda: catalogue.sphere(refinements=1), "Z, 0, Z"),
    "4-sphere": (lambda: complexes.boundary_complex(complexes.simplicial([range(6)])), "Z, 0, 0, 0, Z"),
    "narrow torus": (lambda: catalogue.torus((2, 2), simplices=True), "Z, Z^2, Z"),
    "round torus": (lambda: catalogue.torus((4, 3), radii=(2, 1)), "Z, Z^2, Z"),
    "3-torus": (lambda: catalogue.torus((2, 3, 2), simplices=True), "Z, Z^3, Z^3, Z"),
    "slab": (lambda: complexes.grid((2, 3, 2), periodic=[True, False, True]), "Z, Z^2, Z, 0"),
    "annulus": (lambda: catalogue.annulus((5, 2)), "Z, Z, 0"),
    "L-shape": (lambda: catalogue.l_shape(2, simplices=True), "Z, 0, 0"),
    "house": (
        lambda: complexes.polygonal([[0, 1, 2, 3], [3, 2, 4]], [[0, 0], [2, 0], [2, 1], [0, 1], [1, 2]]),
        "Z, 0, 0",
    ),
    "pyramid": (lambda: complexes.polyhedral([["abcd", "abe", "bce", "cde", "dae"]]), "Z, 0, 0, 0"),
    "Möbius band": (lambda: catalogue.moebius_band((5, 2)), "Z, Z, 0"),
    "Klein bottle": (lambda: catalogue.klein_bottle((3, 2), simplices=True), "Z, Z + Z/2, 0"),
    "projective plane": (catalogue.projective_plane, "Z, Z/2, 0"),
    "lens space": (lambda: catalogue.lens_space(5, 2), "Z, Z/5, 0, Z"),
    "thick Möbius band": (lambda: complexes.product(catalogue.moebius_band((3, 1)), complexes.grid(1)), "Z, Z, 0, 0"),
}


@functools.cache
def public(path):
    """A public file as a complex."""
    if path.suffix != ".txt":
        return complexes.read(path)
    text = re.sub("#.*", "", path.read_text("latin-1"))
    return complexes.simplicial([list(map(int, row.split(","))) for row in re.findall(r"\[([\d,\s]+)\]", text)])


@functools.cache
def manifold(name):
    return MANIFOLDS[name][0]()


def homology_text(K, **options):
    return ", ".join(str(K.homology(k, **options)) for k in range(K.dim + 1))


def field_rank(matrix, p=None):
    """The rank over the rationals or modulo p, by schoolbook elimination."""
    rows = [[int(x) % p if p else Fraction(int(x)) for x in row] for row in np.asarray(matrix)]
    rank = 0
    while rows:
        row = rows.pop()
        if (j := next((j for j, x in enumerate(row) if x), None)) is not None:
            rank, inverse = rank + 1, pow(row[j], -1, p) if p else 1 / row[j]
            rows = [[x - r[j] * inverse * y for x, y in zip(r, row, strict=True)] if r[j] else r for r in rows]
            rows = [[x % p for x in r] for r in rows] if p else rows
    return rank


@st.composite
def simplicial_complexes(draw):
    """Any few simplices on eight vertices: not pure, not connected, not a manifold."""
    simplices = draw(
        st.lists(st.frozensets(st.integers(0, 7), min_size=2, max_size=5), min_size=2, max_size=14, unique=True)
    )
    return complexes.simplicial([draw(st.permutations(sorted(simplex))) for simplex in simplices])


@st.composite
def scrambled_complexes(draw):
    """A sum of Z and Z/n in each degree, hidden by changes of basis; with its ranks and the orders n."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    ranks = rng.integers(0, 3, 4).tolist()
    orders = [rng.choice([1, 1, 2, 3, 4, 6, 9, 10], rng.integers(1, 5)).tolist() for _ in range(3)] + [[]]
    counts = [ranks[k] + len(orders[k]) + len(orders[k - 1]) for k in range(4)]
    b = [np.zeros((counts[k], counts[k + 1]), np.int64) for k in range(3)]
    for k in range(3):
        b[k][range(len(orders[k])), counts[k + 1] - 1 - np.arange(len(orders[k]))] = orders[k]
    for k in rng.integers(0, 4, 30):
        if counts[k] > 1:
            (i, j), q = rng.choice(counts[k], 2, replace=False), rng.choice([-2, -1, 1, 2])
            if k > 0:
                b[k - 1][:, j] += q * b[k - 1][:, i]
            if k < 3:
                b[k][i] -= q * b[k][j]
    return complexes.ChainComplex(b), ranks, orders


def any_complexes():
    return simplicial_complexes() | scrambled_complexes().map(lambda made: made[0])
