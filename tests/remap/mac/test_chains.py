import subprocess
import sys

import numpy as np
import pytest
import sympy
from scipy.interpolate import BSpline

from complexes import Error
from remap.mac import spline_chain, spline_child
from remap.mac.splines import lowest_degree, member

x = sympy.Symbol("x")

# Blending functions as printed by Schroeder, Roy Chowdhury and Shinar, section 2.6.
PRINTED = [
    ("B", 3, 1, x**3 / 2 - x**2 + sympy.Rational(2, 3)),
    ("C", 3, 0, -x * (x - 1) ** 2),
    ("C", 4, 3, x**3 * (3 * x - 4) / 12),
    ("D", 4, 1, -(x**2) * (x - 1) ** 2),
    ("F", 4, 0, (x - 1) ** 2 * (25 * x**2 - 4 * x - 3)),
    ("F", 5, 0, -(2 * x + 1) * (5 * x - 1) * (x - 1) ** 3 / 2),
    ("G", 4, 0, -5 * (x - 1) ** 2 * (80 * x**2 - 11) / 2),
    ("G", 5, 3, -5 * x**3 * (16 * x**2 - 40 * x + 23) / 2),
    ("H", 3, 1, -50 * x**2 + 50 * x + 18),
    ("H", 4, 0, (21 * x - 29) * (x - 1) ** 3 / 6),
]


@pytest.mark.parametrize(("name", "degree", "index", "expected"), PRINTED)
def test_chains_match_the_paper(name, degree, index, expected):
    assert sympy.expand(spline_chain(name, degree)[index] - expected) == 0


@pytest.mark.parametrize("name", "BCDFGH")
def test_children_obey_the_chain_rule_and_are_continuous_and_symmetric(name):
    degree = lowest_degree(name) + 1
    parent, child = (0, *spline_chain(name, degree - 1), 0), spline_chain(name, degree)
    for i, piece in enumerate(child):
        assert sympy.expand(piece.diff(x) - parent[i] + parent[i + 1]) == 0
        assert sympy.expand(piece.subs(x, 1 - x) - child[-1 - i]) == 0
    assert [p.subs(x, 1) for p in child] + [0] == [0] + [p.subs(x, 0) for p in child]


@pytest.mark.parametrize("name", "BCDFGH")
def test_evaluation_uses_the_splines_that_sympy_derives(name):
    for degree in range(lowest_degree(name), 7):
        rational = [sympy.Poly(piece[::-1], x).as_expr() for piece in member(name, degree)]
        assert rational == list(spline_chain(name, degree))


def test_chain_b_holds_the_b_splines():
    reference = BSpline.basis_element(np.arange(8))
    values = [float(piece.subs(x, 0.3)) for piece in spline_chain("B", 6)]
    np.testing.assert_allclose(values, reference(6.3 - np.arange(7)), atol=1e-14)


def test_a_chain_can_start_from_any_polynomials():
    t = sympy.Symbol("t")
    assert spline_child([2 * t - 1]) == (t - t**2, t**2 - t)


@pytest.mark.parametrize("pieces", [[], ["x"], [sympy.sin(x)], [x * sympy.Symbol("y")], 3, [None], [[1]]])
def test_bad_pieces(pieces):
    with pytest.raises(Error, match="polynomials in one symbol"):
        spline_child(pieces)


@pytest.mark.parametrize(
    ("name", "degree", "words"), [("E", 2, "one of"), ("F", 3, "at least 4"), ("B", 1.5, "integer")]
)
def test_bad_members(name, degree, words):
    with pytest.raises(Error, match=words):
        spline_chain(name, degree)


def test_evaluation_does_not_import_sympy():
    code = (
        "import sys, numpy as np, remap\n"
        "remap.MacField((np.ones((3, 2)), np.ones((2, 3))), 1, scheme='C1i').gradient([[1, 1]])\n"
        "assert 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
