"""Pictures are read back, as pixels and as artists, and compared with the fields and cells that they show."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import cochain
import complexes
import spectral
from cochain import plot
from cochain.plot.canvas import PALETTE
from cochain.plot.samples import FieldSamples
from cochain.plot.shapes import Plane
from complexes import catalogue
from tests import zoo

SQUARE, CUBE = complexes.grid((3, 3), simplices=True), complexes.grid((2, 2, 2))


def axis(**options):
    return Figure(figsize=(4, 3), dpi=80).add_subplot(**options)


def shown(ax):
    """The artist that has the colour bar."""
    (artist,) = (artist for artist in ax.collections if artist.colorbar)
    return artist


def read_off(ax, points):
    """The values that a reader finds at these points, by matching pixels with the colour bar."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    columns, rows = ax.transData.transform(points).astype(int).T
    pixels, scale = np.asarray(canvas.buffer_rgba())[::-1][rows, columns] / 255, shown(ax)
    values = np.linspace(scale.norm.vmin, scale.norm.vmax, 256)
    return values[np.linalg.norm(pixels[:, None] - scale.to_rgba(values), axis=2).argmin(axis=1)]


def arrows(ax):
    (quiver,) = (artist for artist in ax.collections if isinstance(artist, Quiver))
    return quiver.XY, np.column_stack([quiver.U, quiver.V])


def segments(ax, color):
    lines = [a for a in ax.collections if isinstance(a, LineCollection) and tuple(a.get_color()[0]) == to_rgba(color)]
    return np.concatenate([path.vertices.reshape(-1, 3, 2)[:, :2] for a in lines for path in a.get_paths()])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


PLACES = np.random.default_rng(0).uniform(0.05, 0.95, (30, 2))


@pytest.mark.parametrize("name", ["triangles", "hexagonal", "hanging"])
def test_colours_are_the_values_of_the_field(name):
    ax = plot.field(cochain.integrate(zoo.mesh(name), 0, lambda x, y: 2 * x - y), ax=axis(), outlines=False)
    np.testing.assert_allclose(read_off(ax, PLACES), PLACES @ [2, -1], atol=0.04)


def test_a_top_cochain_shows_its_density_as_a_field_and_its_integral_as_a_cochain():
    mesh = complexes.polygonal(
        [[0, 1, 2, 3, 4, 5], [2, 6, 4, 3]], [[0, 0], [9, 0], [9, 1], [1, 1], [1, 9], [0, 9], [9, 9]]
    )
    c, places = cochain.Cochain(mesh, 2, [34, 64]), [[5, 0.5], [2, 2]]
    np.testing.assert_allclose(read_off(plot.field(c, ax=axis()), places), [2, 1], atol=0.01)
    np.testing.assert_allclose(read_off(plot.cochain(c, ax=axis(), values=False), places), [34, 64], atol=0.3)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1, 1e6)])
def test_arrows_follow_the_proxy(scale, shift):
    mesh = SQUARE.with_points(scale * SQUARE.points + shift)
    spin = cochain.integrate(mesh, 1, lambda x, y: (shift - y, x - shift))
    points, vectors = arrows(plot.field(spin, ax=axis()))
    assert len(points) == 16**2
    np.testing.assert_allclose(unit(vectors), unit((points - shift)[:, ::-1] * [-1, 1]), atol=1e-6)
    points, vectors = arrows(plot.field(cochain.Cochain(mesh, 1, spin.values, proxy="flux"), ax=axis()))
    np.testing.assert_allclose(unit(vectors), unit(points - shift), atol=1e-6)


def test_high_order_fields_in_2d_and_in_a_section():
    for mesh, exact in ((complexes.grid((2, 1)), lambda x, y: x**3 * y), (CUBE, lambda x, y, z: 4 * x**3 * y * z)):
        space = spectral.Space(mesh, 3)
        f, plane = space.reconstruct(space.reduce(0, exact)), ("z", 0.25) if mesh.dim == 3 else None
        ax = plot.field(f, ax=axis(), plane=plane, outlines=False)
        np.testing.assert_allclose(read_off(ax, PLACES), PLACES[:, 0] ** 3 * PLACES[:, 1], atol=0.025)
    samples = FieldSamples.of(f)
    assert samples.mesh.measures(2)[samples.skin()].sum() == pytest.approx(6)
    outlines = samples.planar(Plane.through(samples.mesh, "z"))[1]
    assert np.linalg.norm(outlines[:, 1] - outlines[:, 0], axis=1).sum() == pytest.approx(4 * 2)


@pytest.mark.parametrize("name", ["tetrahedra", "voronoi_3d", "warped_hexahedra"])
@pytest.mark.parametrize(
    ("plane", "area"), [("x", 1), (("y", 0), 1), (("z", 1), 1), (([0.5] * 3, [1] * 3), 27**0.5 / 4)]
)
def test_sections_of_the_unit_cube(name, plane, area):
    mesh = zoo.mesh(name)
    cut = Plane.through(mesh, plane)
    triangles = FieldSamples.of(cochain.flux(mesh, (1, 2, 3))).planar(cut)[0]
    assert np.abs(np.linalg.det(triangles[:, 1:, :2] - triangles[:, :1, :2])).sum() / 2 == pytest.approx(area, rel=1e-4)
    if name != "warped_hexahedra":
        np.testing.assert_allclose(triangles[:, :, 2:].reshape(-1, 3) - [1, 2, 3], 0, atol=1e-9)


def test_streamlines_of_a_flux_are_level_lines_of_its_potential():
    psi = cochain.integrate(complexes.grid((20, 20), bounds=(-1, 1), simplices=True), 0, lambda x, y: x * x + y * y)
    ax = plot.streamlines(cochain.Cochain(psi.complex, 1, cochain.d(psi).values, proxy="flux"), ax=axis())
    heights = cochain.evaluate(psi, np.concatenate(shown(ax).get_segments()))
    np.testing.assert_allclose(np.unique(heights.round(6)), (np.arange(16) + 0.5) / 8, atol=1e-6)


def test_streamlines_of_other_fields_are_tangent_to_them():
    ax = plot.streamlines(cochain.flux(CUBE, lambda x, y, z: (x + 1, y + 1, z)), ax=axis(), density=0.3)
    steps = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in shown(ax).get_segments()])
    steps = steps[np.linalg.norm(steps[:, 1] - steps[:, 0], axis=1) > 1e-6]
    np.testing.assert_allclose(unit(steps[:, 1] - steps[:, 0]), unit(steps.mean(axis=1) + 1), atol=1e-3)


def test_labels_and_arrowheads_sit_on_their_cells():
    mesh = complexes.grid((2, 1))
    ax = plot.complex(mesh, ax=axis(), labels=[1], orientations=[1])
    assert [text.get_text() for text in ax.texts] == list("0123456")
    np.testing.assert_allclose([text.get_position() for text in ax.texts], mesh.centroids(1))
    heads = np.array([path.vertices[:4] for path in ax.collections[-1].get_paths()])
    np.testing.assert_allclose(unit(heads[:, 0] - heads[:, 2]), unit(mesh.multivectors(1)), atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_chain_turns_with_its_sign(sign):
    ax = plot.chain(complexes.Chain(SQUARE, 2, {4: sign}), ax=axis(), color="red")
    assert (sign * np.linalg.det(segments(ax, "red") - SQUARE.centroids(2)[4]) > 0).all()


def test_tree_cotree_and_generators_of_an_annulus():
    ring = catalogue.annulus((8, 2))
    ax = plot.tree(ring, ax=axis())
    assert (len(segments(ax, PALETTE[0])), len(segments(ax, PALETTE[2]))) == (ring.counts[0] - 1, 1)
    loop = segments(plot.generators(ring, ax=axis()), PALETTE[0])
    assert sorted(map(tuple, loop.mean(axis=1).round(9))) == sorted(
        map(tuple, ring.centroids(1)[ring.homology(1).generator(0).cells].round(9))
    )


def test_circumcentric_dual_edges_cross_at_right_angles():
    mesh = zoo.mesh("triangles")
    halves = segments(plot.dual(mesh, ax=axis(), centres="circumcentric", vertex=6), PALETTE[1])
    edges = mesh.multivectors(1)[mesh.boundary(2).tocoo().row]
    np.testing.assert_allclose(np.einsum("ij,ij->i", halves[:, 1] - halves[:, 0], edges), 0, atol=1e-12)


def test_bases_on_a_line_are_the_edge_polynomials():
    ax = plot.basis(spectral.Space(complexes.grid(1, bounds=(-1, 1)), 3), 1, ax=axis())
    assert len(ax.lines) == 3
    for number, line in enumerate(ax.lines):
        x, y = line.get_xydata()[np.isfinite(line.get_xdata())].T
        np.testing.assert_allclose(y, spectral.edge_polynomials(3, x)[:, number], atol=1e-12)


def test_fitted_lines_pass_through_a_power_law():
    h = np.array([0.5, 0.2, 0.1])
    ax = plot.convergence(h, {"a": 3 * h**2}, ax=plot.convergence(h, {"b": h, "c": 0 * h}, ax=axis()))
    assert [t.get_text() for t in ax.get_legend().get_texts()] == ["b: slope 1.00", "c: reaches zero", "a: slope 2.00"]
    np.testing.assert_allclose(ax.lines[-2].get_ydata(), 3 * h**2)


def test_users_text_is_not_parsed():
    text = r"_$\nonsense{$"
    mesh = complexes.grid((2, 2)).with_tags({text: lambda x, y: x < 0.1})
    for ax in (
        plot.field(cochain.Cochain(mesh, 2, 1), ax=axis(), label=text),
        plot.field(cochain.Cochain(complexes.grid(2), 0, 1), ax=axis(), label=text),
        plot.complex(mesh, ax=axis(), tags=[text], labels=False),
        plot.complex(complexes.simplicial([[text, "b"]]), ax=axis()),
        plot.convergence([2, 1], {text: [2, 1]}, ax=axis()),
    ):
        FigureCanvasAgg(ax.figure).draw()
        assert any(text in t.get_text() for t in ax.figure.findobj(lambda a: hasattr(a, "get_text")))


OTHERS = {
    "line": lambda: complexes.grid(4),
    "graph": lambda: complexes.skeleton(SQUARE, 1),
    "tetrahedron": lambda: complexes.simplicial(["abcd", "xy"]),
    "projective_plane": catalogue.projective_plane,
}


@pytest.mark.parametrize("name", ["non_convex", "non_convex_prisms", "moebius", "periodic_strip", "cavity", *OTHERS])
def test_every_picture_of_awkward_complexes(name):
    K = OTHERS[name]() if name in OTHERS else zoo.mesh(name)
    calls = [(plot.complex, K), (plot.tree, K), (plot.generators, K)]
    for k in range(K.dim + 1):
        c = cochain.Cochain(K, k, np.arange(K.counts[k]))
        calls += [(plot.cochain, c), (plot.chain, complexes.Chain(K, k, {0: -2}))]
        calls += [(plot.field, c)] * isinstance(K, complexes.Mesh)
    calls += [(plot.dual, K)] * isinstance(K, complexes.Mesh)
    for draw, subject in calls:
        ax = draw(subject, ax=axis())
        assert ax.has_data()
        assert ax in ax.figure.axes
        ax.set_axis_off()
        ax.draw(FigureCanvasAgg(ax.figure).get_renderer())


def test_large_meshes_take_a_few_artists():
    mesh = complexes.grid((100, 100))
    for ax in (plot.complex(mesh, ax=axis(), tags=True), plot.tree(mesh, ax=axis()), plot.dual(mesh, ax=axis())):
        assert len(ax.collections) + len(ax.texts) + len(ax.lines) <= 8
        assert ax.collections[0].get_rasterized()


def test_imports_are_lazy_and_a_given_axis_needs_no_pyplot():
    script = """
import sys, cochain, complexes
cochain.plot.field, cochain.symbolic.d, cochain.verification.convergence
assert not {"matplotlib", "sympy"} & set(sys.modules)
from matplotlib.figure import Figure
cochain.plot.field(cochain.Cochain(complexes.grid((1, 1)), 0, 1), ax=Figure().add_subplot())
assert "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


ONES = cochain.Cochain(CUBE, 0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.field(np.ones(3)), "Cochain on a mesh"),
        (lambda: plot.field(cochain.Cochain(complexes.simplicial(["ab"]), 0, 1)), "needs a mesh"),
        (lambda: plot.field(1j * ONES), "real values"),
        (lambda: plot.field(ONES, plane=("z", 2)), "misses the mesh"),
        (lambda: plot.field(ONES, plane="w"), "plane must be"),
        (lambda: plot.field(ONES, ax=axis(projection="3d"), plane="x"), "flat axis"),
        (lambda: plot.field(ONES, ax=Figure()), "one matplotlib axis"),
        (lambda: plot.field(ONES, ax=axis(), limits=(1, 0)), "low < high"),
        (lambda: plot.streamlines(ONES), "vector field"),
        (lambda: plot.complex(CUBE, ax=plot.complex(SQUARE, ax=axis())), "3D axis"),
        (lambda: plot.complex(complexes.grid((50, 50)), labels=True), "could not be read"),
        (lambda: plot.complex(SQUARE, tags="inlet"), "unknown tag"),
        (lambda: plot.complex(catalogue.torus(minimal=True)), "regular"),
        (lambda: plot.dual(zoo.mesh("kershaw"), centres="circumcentric"), "no circle"),
        (lambda: plot.basis(SQUARE, 1, 99), "no 1-cell 99"),
        (lambda: plot.convergence([1, 2]), "sizes and errors"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(complexes.Error, match=message):
        call()


@pytest.mark.parametrize("clear", [False, True])
def test_redrawing_reuses_the_colour_bar(clear):
    mesh = complexes.grid((3, 3))
    ax = Figure().add_subplot()
    for top in (1, 2, 5):
        if clear:
            ax.clear()
        plot.field(cochain.integrate(mesh, 0, lambda x, y, top=top: top * x), ax=ax, label=f"up to {top}")
        ax.figure.draw_without_rendering()
        (bar,) = ax.figure.axes[1:]
        assert bar.get_ylim() == pytest.approx((0, top))
        assert bar.get_ylabel() == f"up to {top}"


def graded_square():
    """Most of its vertices are within 0.01 of the origin, as after adaptive refinement."""
    square = complexes.grid((40, 40), simplices=True)
    return square.with_points(square.points * square.points.max(axis=1, keepdims=True) ** 7)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_singular_peak_does_not_take_the_whole_colour_scale(sign):
    def singular(x, y):
        return sign * (np.hypot(x, y) + 1e-9) ** (-1 / 3)

    f = cochain.integrate(graded_square(), 0, singular)
    ax = plot.field(f, ax=axis(), outlines=False)
    points = np.array([[0.2, 0.1], [0.4, 0.3], [0.8, 0.6]])
    assert np.allclose(read_off(ax, points), singular(*points.T), atol=0.05)

    # A quarter disc of area 0.001 has the radius 0.0357, where the field is 3.04.
    norm = shown(ax).norm
    assert max(-norm.vmin, norm.vmax) == pytest.approx(3.04, rel=0.1)
    assert shown(ax).colorbar.ax.get_title("left") == f"peak {sign * 1000:.3g}"

    ax.clear()
    plot.field(f, ax=ax, limits=(-500, 500))
    assert (shown(ax).norm.vmax, shown(ax).colorbar.ax.get_title("left")) == (500, "")


def test_a_narrow_pulse_keeps_its_whole_colour_scale():
    pulse = cochain.integrate(graded_square(), 0, lambda x, y: np.exp(-1e5 * (x**2 + y**2)))
    artist = shown(plot.field(pulse, ax=axis()))
    assert (artist.norm.vmax, artist.colorbar.ax.get_title("left")) == (1, "")
