"""The tables that Jupyter shows: well formed, short, true to the object, and with users' text escaped."""

import xml.etree.ElementTree as ET
from fractions import Fraction

import numpy as np
import pytest

import cochain
import complexes
import remap
import spectral
from complexes import catalogue

MESH = complexes.grid((3, 3), simplices=True)


def rows(thing):
    page = ET.fromstring(f"<div>{thing._repr_html_()}</div>")
    assert {element.tag for element in page.iter()} <= {"div", "table", "caption", "thead", "tbody", "tr", "th", "td"}
    return [[cell.text or "" for cell in row] for row in page.iter("tr")]


def test_a_mesh_shows_its_counts_and_tags():
    name = "<script>alert('&')</script>"
    shown = rows(MESH.with_tags({name: (2, [0, 1])}))
    assert shown[1] == ["cells", "16", "33", "18"]
    assert shown[-1] == [f"tag {name}", "", "", "2"]


def test_chains_and_cochains_show_their_cells():
    K = complexes.simplicial([["<a>", "b", "c"]])
    assert rows(cochain.Cochain(K, 1, [Fraction(1, 3), 2, 0]))[1] == ["0", "[<a> b]", "1/3"]
    assert rows(complexes.Chain(K, 1, {2: -4}))[1:] == [["2", "[b c]", "-4"]]
    assert rows(cochain.d(cochain.Cochain(K, 2, 1j))) == [["cell", "vertices", "value"]]
    assert rows(cochain.Cochain(complexes.grid(10**4), 1, 0.5))[-1] == ["⋮", "9,988 more"]
    assert rows(catalogue.klein_bottle(minimal=True).homology(1))[:2] == [["rank", "1"], ["torsion", "2"]]


@pytest.mark.parametrize(
    "K", [complexes.grid((1, 1, 1)), complexes.simplicial(["abcd"]), catalogue.klein_bottle(minimal=True)]
)
def test_an_incidence_table_holds_the_matrix(K):
    for k in range(1, K.dim + 1):
        shown = rows(complexes.incidence_table(K, k))
        assert [[int(x.replace("·", "0")) for x in row[1:]] for row in shown[1:]] == K.boundary(k).toarray().tolist()
        assert rows(complexes.incidence_table(K, k - 1, coboundary=True)) == np.transpose(shown).tolist()
    with pytest.raises(complexes.Error, match="is empty"):
        complexes.incidence_table(K, 0)


def test_a_large_incidence_table_says_that_it_is_cut():
    assert "of which the first 30 × 30" in repr(complexes.incidence_table(complexes.grid((40, 40)), 2))


FLOW = cochain.flux(MESH, (1, 2))
WIND = remap.MacField((np.ones((5, 4)), np.zeros((4, 5))), 0.25)


@pytest.mark.parametrize(
    ("result", "name"),
    [
        (lambda: cochain.div_curl(MESH, tangential=(1, 0)), "curl_residual"),
        (lambda: spectral.div_curl(MESH, 2, tangential=(1, 0)), "div_residual"),
        (lambda: cochain.mfd.diffusion(MESH, source=1), "cell_values"),
        (lambda: cochain.mfd.reconnect(MESH, source=1), "history"),
        (lambda: cochain.hodge_decomposition(FLOW), "harmonic"),
        (lambda: cochain.cohomology_decomposition(FLOW), "periods"),
        (lambda: cochain.hodge_laplace(FLOW), "u"),
        (lambda: cochain.eigenmodes(MESH, 0, 3), "modes"),
        (lambda: remap.Remapper(MESH, MESH).apply(FLOW), "energy_after"),
        (lambda: remap.trace(WIND, [[0.1, 0.5]], 0.5), "points"),
        (lambda: cochain.symbolic.div_curl_problem((1, 2)), "curl"),
    ],
)
def test_results_list_their_parts(result, name):
    shown = rows(result())
    assert name in [row[0] for row in shown]
    assert len(shown) <= 12
