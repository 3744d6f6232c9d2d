"""Public meshes, published benchmarks, and an independent finite element code."""

import numpy as np
import pytest

import complexes
from cochain.mfd import diffusion
from tests import zoo
from tests.cochain.mfd.problems import assert_balanced, assert_linear, example, linear


@pytest.mark.parametrize("pattern", ["fvca5/*.typ2", "polygonal2d/*.typ2", "polyhedral/*.ele"])
def test_linear_solutions_on_public_meshes(data, pattern):
    paths = sorted(data.glob(pattern))
    assert len(paths) >= 3
    for path in paths:
        mesh = complexes.read(path)
        tensor, u, current = linear(mesh.dim)
        assert_linear(diffusion(mesh, tensor=tensor, dirichlet=u))
        mean = np.average(u(*mesh.centroids(mesh.dim).T), weights=mesh.measures(mesh.dim))
        assert_linear(diffusion(mesh, tensor=tensor, neumann=current), mean)


@pytest.mark.parametrize(
    ("test", "family"), [("1.1", "mesh1"), ("1.1", "mesh4_1"), ("1.2", "mesh1"), ("1.2", "mesh3"), ("5", "mesh2")]
)
def test_fvca5_orders(data, test, family):
    fvca5 = example("diffusion_fvca5")
    table = fvca5.errors(test, fvca5.family(data / "fvca5", family)[2:])
    values, currents = fvca5.orders(table)
    assert values > 1.95
    assert currents > 0.98
    assert table[-1, 2] < 0.03


@pytest.mark.parametrize(
    ("test", "expected"), [("2, δ = 1e5", [0.175, 3.48, 0.647, 0.0998]), ("2, δ = 1e6", [0.175, 11.0, 2.05, 0.315])]
)
def test_fvca5_locking(data, test, expected):
    fvca5 = example("diffusion_fvca5")
    assert fvca5.errors(test, fvca5.family(data / "fvca5", "mesh1"))[:, 1] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("name", ["mesh6", "mesh7"])
def test_fvca5_oblique_drain(data, name):
    mesh = complexes.read(data / "fvca5" / f"{name}.typ2")
    x, y = mesh.centroids(2).T
    inside = abs(y - 0.2 * (x - 0.5) - 0.5) < 0.025
    axes = np.array([[1, 0.2], [-0.2, 1]]) / np.hypot(1, 0.2)
    tensor = np.where(inside, 100, 1)[:, None, None] * (axes.T @ np.diag([1, 0.1]) @ axes)
    s = diffusion(mesh, tensor=tensor, dirichlet=lambda x, y: -x - 0.2 * y)
    assert inside.any()
    assert abs(s.cell_values + x + 0.2 * y).max() < 1e-10


def test_spe10_model_1(data):
    text = (data / "spe10" / "PERM_SPE10MODEL1.INC").read_text()
    layers = np.array(text.split("PERMX")[1].split()[:2000], float).reshape(20, 100)
    mesh = complexes.grid((100, 20), bounds=[(0, 2500), (0, 50)])
    i, j = (mesh.centroids(2) // [25, 2.5]).astype(int).T
    one, other = (
        diffusion(mesh, tensor=layers[j, i], dirichlet={"xmin": 1, "xmax": 0}, solver=s) for s in ("superlu", "amg")
    )
    assert abs(one.cell_values - other.cell_values).max() < 1e-10
    assert abs(one.flux - other.flux).max() < 1e-10 * abs(one.flux).max()
    assert_balanced(other)
    # The effective permeability lies between those of isolated layers and of perfectly mixed columns.
    effective = 2500 * other.vectors[:, 0].mean()
    assert (1 / (1 / layers).mean(axis=1)).mean() < effective < 1 / (1 / layers.mean(axis=0)).mean()


@pytest.mark.parametrize("kind", ["mimetic", "raviart_thomas"])
def test_agreement_with_scikit_fem(kind, system):
    skfem = pytest.importorskip("skfem")
    from scipy.sparse import bmat
    from skfem.helpers import dot

    mesh, tensor = zoo.triangles(6), linear(2)[0]
    source, given = (lambda x, y: 1 + x * y**2), (lambda x, y: x**3 - y * x)
    theirs = skfem.MeshTri(mesh.points.T.copy(), mesh.simplices(2).T.copy())
    currents = skfem.Basis(theirs, skfem.ElementTriRT0(), intorder=4)
    values, inverse = currents.with_element(skfem.ElementTriP0()), np.linalg.inv(tensor)
    mass = skfem.BilinearForm(lambda u, v, w: dot(np.tensordot(inverse, u, 1), v)).assemble(currents)
    div = skfem.BilinearForm(lambda u, v, w: u.div * v).assemble(currents, values)
    rim = skfem.LinearForm(lambda v, w: given(*w.x) * dot(v, w.n)).assemble(currents.boundary(intorder=5))
    load = skfem.LinearForm(lambda v, w: source(*w.x) * v).assemble(values)
    solution = skfem.solve(bmat([[mass, -div.T], [div, None]], "csr"), np.concatenate([-rim, load]))
    field = currents.interpolate(solution[: currents.N])
    means = (np.asarray(field) * currents.dx).sum(axis=2) / currents.dx.sum(axis=1)
    s = diffusion(mesh, source=source, tensor=tensor, dirichlet=given, inner_product=kind)
    assert abs(s.cell_values - solution[currents.N :]).max() < 1e-12
    assert abs(s.vectors - means.T).max() < 1e-11
