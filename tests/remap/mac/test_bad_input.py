import re

import numpy as np
import pytest

from complexes import Error
from remap import MacField, trace
from remap.mac import EdgeField
from tests.remap.mac.staggered import all_sides, noise, solenoidal

U, V = noise((4, 3))
FIELD = MacField((U, V), 0.1)


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("components", "options", "words"),
    [
        ((U[1:], V[:, 1:]), {}, "expected u: (nx+1, ny), v: (nx, ny+1); for (4, 3) cells that is u: (5, 3), v: (4, 4)"),
        ((U.T, V.T), {}, "not staggered"),
        ((U, V, V), {}, "w: (nx, ny, nz+1)"),
        ((U[:1], V[:0]), {}, "not staggered"),
        ((U[:3], V[:2]), {"boundary": "ghost"}, "u: (nx+3, ny+2)"),
        ((U,), {}, "(u, v) in 2D"),
        (U, {}, "(u, v) in 2D"),
        (None, {}, "(u, v) in 2D"),
        ((U, V * 1j), {}, "real numbers"),
        ((U, [[1], [1, 2]]), {}, "rectangular"),
        ((U, spoiled(V, (2, 1), np.nan)), {}, "v[2, 1] is nan"),
        ((spoiled(U, (4, 0), -np.inf), V), {}, "u[4, 0] is -inf"),
        ((spoiled(U, (1, 0), 1e308), V), {}, "overflow"),
        ((np.ma.masked_less(U, 0), V), {}, "masked"),
        ((U, V), {"boundary": {"ymax": "wall"}}, "flow through the wall ymax"),
        ((1e-30 * U, 1e-30 * V), {"boundary": "wall"}, "flow through the wall xmin"),
        ((U, V), {"boundary": {"y": "periodic"}}, "y is periodic, but v differs"),
        ((U, V), {"boundary": {"xmin": "periodic"}}, "both must be periodic"),
        ((U, V), {"boundary": {"zmin": "wall"}}, "'ymax', not 'zmin'"),
        ((U, V), {"boundary": "slip"}, "'ghost', not 'slip'"),
        ((U, V), {"boundary": ["open"]}, "each of the 2 axes"),
        ((U, V), {"boundary": ["open", 1]}, "a name or a pair"),
        ((U, V), {"boundary": "ghost", "scheme": "C2"}, "ghost_layers=2"),
        ((U, V), {"scheme": "C2i"}, "scheme must be one of"),
        ((U, V), {"scheme": "C1000"}, "scheme must be one of"),
        ((U, V), {"scheme": 1}, "scheme must be one of"),
        ((U, V), {"spacing": 0}, "spacing must be one positive"),
        ((U, V), {"spacing": (1, -1)}, "spacing must be one positive"),
        ((U, V), {"spacing": (1, 1, 1)}, "spacing must be"),
        ((U, V), {"origin": np.nan}, "origin must be"),
        ((U, V), {"origin": 1e17}, "cannot tell apart"),
    ],
)
def test_bad_fields(components, options, words):
    with pytest.raises(Error, match=re.escape(words)):
        MacField(components, **{"spacing": 1, **options})


def test_bad_edge_fields():
    with pytest.raises(Error, match=re.escape("u: (nx, ny+1)")):
        EdgeField((U, V), 1)
    with pytest.raises(Error, match="tangential field on the wall"):
        EdgeField((V, U), 1, boundary="wall")
    with pytest.raises(Error, match="for data on faces"):
        EdgeField([np.diff(np.ones((3, 3, 3)), axis=a) for a in range(3)], 1, scheme="C1i")


def test_round_off_on_a_wall_is_removed():
    u, v = solenoidal((4, 3), all_sides("wall", 2))
    assert not MacField((u + 1e-14, v), 1, boundary="wall").components[0][[0, -1]].any()


@pytest.mark.parametrize("name", ["__call__", "gradient", "divergence", "curl"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e308, -1e-9, 0.4 + 1e-9])
def test_points_outside_raise_or_are_filled(name, bad):
    function, points = getattr(FIELD, name), [[0.1, 0.1], [bad, 0.1], [0.2, bad]]
    with pytest.raises(Error, match=r"point 1.*(outside|NaN).*fill="):
        function(points)
    values = function(points, fill=np.nan)
    assert np.isnan(values[1:]).all()
    np.testing.assert_allclose(values[:1], function(points[:1]))


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_wrapping_does_not_hide_bad_points(bad):
    field = MacField((np.ones((5, 3)), np.ones((4, 4))), 1, boundary="periodic")
    with pytest.raises(Error, match="point 0"):
        field([[bad, 0]])


def test_points_within_round_off_of_the_box_are_inside():
    corner = FIELD([[0.4, 0.3]])
    np.testing.assert_allclose(FIELD(np.nextafter([[0.4, 0.1 * 3]], 1)), corner)
    np.testing.assert_allclose(FIELD(np.array([[0.4, 0.3]], np.float32)), corner)


def test_no_points():
    assert FIELD([]).shape == (0, 2)
    assert FIELD.gradient(np.empty((0, 2))).shape == (0, 2, 2)
    assert trace(FIELD, [], 1, steps=3, paths=True).paths.shape == (4, 0, 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: FIELD([0.1, 0.1]), "shape (n, 2)"),
        (lambda: FIELD(np.zeros((2, 5))), "shape (n, 2)"),
        (lambda: FIELD("here"), "real numbers"),
        (lambda: FIELD(np.ma.masked_all((1, 2))), "finite"),
        (lambda: FIELD([[0, 0]], fill=(1, 2)), "fill must be one number"),
        (lambda: FIELD.refine(1.5), "whole numbers"),
        (lambda: FIELD.refine(0), "ratio must be"),
        (lambda: FIELD.refine(10**7), "GB of memory"),
        (lambda: FIELD.averages([[0, 0.1]]), "2 arrays"),
        (lambda: FIELD.averages([[0, 0.1], [0.2, 0.1]]), "increasing"),
        (lambda: FIELD.averages([[0, 0.5], [0, 0.1]]), "outside"),
        (lambda: trace(np.sin, [[0, 0]], 1), "must be a MacField"),
        (lambda: trace(FIELD, [[0, 0], [1, 0]], 1), "point 1, (1.0, 0.0), is outside"),
        (lambda: trace(FIELD, [[np.nan, 0]], 1), "finite"),
        (lambda: trace(FIELD, [[0, 0]], np.inf), "duration"),
        (lambda: trace(FIELD, [[0, 0]], 1e12), "check the units"),
        (lambda: trace(FIELD, [[0, 0]], 1e307, steps=1), "check the units"),
        (lambda: trace(FIELD, [[0, 0]], 1, steps=0), "at least 1"),
        (lambda: trace(FIELD, [[0, 0]], 1, steps=10**30), "at most"),
        (lambda: trace(FIELD, [[0, 0]], 1, steps=10**14, paths=True), "GB of memory"),
        (lambda: trace(FIELD, [[0, 0]], 1, method="euler"), "method must be one of"),
        (lambda: trace(FIELD, [[0, 0]], 1, paths=10), "True or False"),
        (lambda: trace(FIELD, [[0, 0]], 1, end_field=MacField((U, V), 0.2)), "same spacing"),
        (lambda: trace(FIELD, [[0, 0]], 1, end_field=EdgeField((V, U), 0.1)), "must be a MacField too"),
        (lambda: trace(MacField((U, V), 1, scheme="balsara"), [[0, 0]], 1, method="implicit_midpoint"), "jumps"),
    ],
)
def test_bad_calls(call, words):
    with pytest.raises(Error, match=re.escape(words)):
        call()
