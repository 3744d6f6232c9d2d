"""A complex placed in the plane or in space, so that any of its cells can be marked."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cochain.plot.canvas import FAINT, PAPER, AnyAxes, Canvas, thinned
from cochain.plot.shapes import corners_of
from complexes import ChainComplex, Error, Mesh
from complexes.geometry.pieces import vertex_means
from complexes.support.arrays import FloatArray, IntArray, as_points, frozen
from complexes.topology.subsets import require_complex

#: The most cells that are given a label or an arrow each without being asked.
FEW = 60
#: The most that can be labelled.
MOST_LABELS = 2000
#: The most vertices for which places are found. The layout costs the square of their number.
MOST_LAID_OUT = 500
#: A solid with more edges than this shows only those on its boundary.
MOST_INNER_EDGES = 2000


def _laid_out(K: ChainComplex) -> FloatArray:
    """Points whose distances are near those along the edges."""
    import networkx as nx

    if K.counts[0] > MOST_LAID_OUT:
        raise Error(f"{K.counts[0]} vertices are too many to lay out; give their places by complexes.Mesh(K, points)")
    graph = nx.Graph(K.graph())
    dim = 2 if K.dim < 3 else 3

    # Vertices that no path joins are put a little farther apart than any that are joined.
    distances = dict(nx.shortest_path_length(graph))
    apart = 1 + max(max(row.values()) for row in distances.values())
    distances = {a: {b: row.get(b, apart) for b in graph} for a, row in distances.items()}

    start = nx.circular_layout(graph) if dim == 2 else nx.random_layout(graph, dim=3, seed=0)
    places = nx.kamada_kawai_layout(graph, dist=distances, pos=start, dim=dim)
    return np.array([places[vertex] for vertex in range(K.counts[0])])


def _placed(K: ChainComplex, points: ArrayLike | None) -> Mesh:
    """The complex with its vertices at these points, or at ones that are found for it."""
    if K.dim > 1:
        K._require_regular("a picture")
    loops = np.flatnonzero(K.edges[:, 0] == K.edges[:, 1])
    if len(loops):
        raise Error(f"edge {loops[0]} is a loop, which a straight line cannot show; subdivide it")
    places = _laid_out(K) if points is None else as_points(points)
    if len(places) != K.counts[0]:
        raise Error(f"there are {len(places)} points for {K.counts[0]} vertices")

    # Cells may cross, and keep their own orientation, so this is no valid mesh. Only its vertices are used.
    placed = Mesh._placed(K, frozen(np.zeros((len(places), max(K.dim, 1)))))
    placed._points = frozen(places.copy())
    return placed


def _in_3d(vectors: FloatArray) -> FloatArray:
    """With a zero third component, if they have two."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


class Scene:
    """A mesh, or a complex that is laid out, on a canvas. A cell of a periodic mesh is drawn at each of its copies.

    Attributes
    ----------
    mesh
        The cover, on which everything is drawn.
    """

    def __init__(self, K: ChainComplex, ax: AnyAxes, points: ArrayLike | None = None) -> None:
        self.complex = require_complex(K, "a picture")
        if not K.counts[0]:
            raise Error("there is nothing to draw: the complex has no vertices")
        self.placed = K if isinstance(K, Mesh) and points is None else _placed(K, points)
        self.mesh = self.placed.cover
        self._is_mesh = self.placed is K
        self.canvas = Canvas(ax, self.mesh.points, margin=0.09 if K.counts[0] <= FEW else 0.04)
        if not self._is_mesh and points is None:
            self.canvas.ax.set_axis_off()
        elif self.mesh.space_dim == 1 and self.canvas.dim == 2:
            self.canvas.ax.yaxis.set_visible(False)

    def copies(self, k: int, values: FloatArray) -> FloatArray:
        """A value for each k-cell, copied with its sign to those of the cover."""
        return np.asarray(self.placed.gluing(k) @ values)

    def originals(self, k: int) -> IntArray:
        """The k-cell of which each in the cover is a copy."""
        return np.asarray(self.placed.gluing(k).indices)

    def among(self, k: int, cells: IntArray) -> IntArray:
        """All copies of these k-cells."""
        return np.flatnonzero(np.isin(self.originals(k), cells))

    def middles(self, k: int) -> FloatArray:
        """A point in each k-cell of the cover."""
        return self.mesh.centroids(k) if self._is_mesh else vertex_means(self.mesh.points, self.mesh.vertices(k))

    def faces(self) -> IntArray:
        """The polygons that are seen: all of them, but of a solid only its boundary."""
        return self.mesh.boundary_cells(2) if self.mesh.dim == 3 else np.arange(self.mesh.count(2))

    def ground(self, *, solid: bool = False, color: str = FAINT, width: float = 0.8) -> None:
        """The complex itself. In space it is seen through, unless it is `solid`."""
        mesh = self.mesh
        canvas = self.canvas
        faces = self.faces()
        edges: IntArray = np.arange(mesh.count(1))
        if len(faces) and canvas.dim == 3 and solid:
            style = {"edgecolors": color, "linewidths": thinned(width / 2, len(faces))}
            canvas.polygons(corners_of(mesh, 2, faces), facecolors=self._shaded(faces), **style)
            edges = np.flatnonzero(np.diff(mesh.boundary(2).indptr) == 0)  # Those in no polygon.
        elif len(faces):
            clear = canvas.dim == 3 or not self._is_mesh
            style = {"facecolors": "#9db7d1", "alpha": 0.15} if clear else {"facecolors": PAPER, "antialiased": False}
            canvas.polygons(corners_of(mesh, 2, faces), linewidths=0, **style)
            if mesh.dim == 3 and len(edges) > MOST_INNER_EDGES:
                edges = mesh.boundary_cells(1)

        if len(edges):
            width = thinned(width / (canvas.dim - 1), len(edges))
            canvas.lines(corners_of(mesh, 1, edges), color, width, zorder=1.5)

    def _shaded(self, faces: IntArray) -> FloatArray:
        """An RGB colour for each polygon, as if lit from above the viewer."""
        normals = self._normals(faces)
        light = self.canvas.towards_viewer() + np.array([0, 0.3, 0.8])
        return np.outer(0.65 + 0.35 * np.abs(normals @ light) / np.linalg.norm(light), [0.85, 0.91, 0.97])

    def _normals(self, faces: IntArray) -> FloatArray:
        corners = self.canvas.placed(corners_of(self.mesh, 2, faces))
        corners = corners - corners[:, :1]
        normals = np.cross(corners[:, :-1], corners[:, 1:]).sum(axis=1)
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        return np.asarray(normals / np.where(lengths > 0, lengths, 1))

    def mark(self, k: int, cells: IntArray, color: str, width: float = 2.5) -> None:
        """Pick out these k-cells of the cover in one colour."""
        mesh = self.mesh
        canvas = self.canvas
        if not len(cells):
            return
        if k == 0:
            canvas.dots(mesh.points[cells], thinned(3 * width, len(cells)), color=color)
        elif k == 1:
            canvas.lines(corners_of(mesh, 1, cells), color, thinned(width, len(cells)))
        elif k == 2:
            canvas.polygons(corners_of(mesh, 2, cells), facecolors=color, alpha=0.45, linewidths=0, zorder=1.2)
        else:
            outer_faces = np.flatnonzero(abs(mesh.boundary(k)[:, cells]).sum(axis=1) == 1)
            self.mark(k - 1, outer_faces, color)

    def orient(self, k: int, cells: IntArray, signs: FloatArray, color: str, size: float = 1) -> None:
        """Show which way cells run, times their signs: a head on an edge, and a turning arrow in a polygon."""
        if k == 1 and len(cells):
            self._orient_edges(cells, signs, color, size)
        elif k == 2 and len(cells):
            self._orient_polygons(cells, signs, color)

    def _orient_edges(self, edges: IntArray, signs: FloatArray, color: str, size: float) -> None:
        ends = self.canvas.placed(corners_of(self.mesh, 1, edges))
        steps = (ends[:, 1] - ends[:, 0]) * signs[:, None]
        places = ends.mean(axis=1) + 0.22 * steps  # Past the middle, where a label may be.
        if size > 1 and len(edges) <= 20:  # A few heads may be longer than their edges.
            lengths = np.linalg.norm(steps, axis=1, keepdims=True)
            steps = steps * (self.canvas.size / np.where(lengths > 0, lengths, 1))
        self.canvas.heads(places, steps, color, size)

    def _orient_polygons(self, polygons: IntArray, signs: FloatArray, color: str) -> None:
        canvas = self.canvas
        corners = canvas.placed(corners_of(self.mesh, 2, polygons))
        middles = canvas.placed(self.middles(2)[polygons])
        arms = _in_3d(corners - middles[:, None])
        sides = _in_3d(np.roll(corners, -1, axis=1) - corners)

        # The arc keeps well inside the nearest side. A repeated corner makes a side of no length.
        areas = np.cross(arms, sides)
        lengths = np.linalg.norm(sides, axis=2)
        gaps = np.divide(np.linalg.norm(areas, axis=2), lengths, out=np.full(lengths.shape, np.inf), where=lengths > 0)
        radii = np.minimum(0.55 * gaps.min(axis=1), 0.07 * canvas.size)[:, None]

        def as_radius(directions: FloatArray) -> FloatArray:
            norms = np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
            return np.asarray((radii * directions / norms)[:, : canvas.dim])

        # Three quarters of a circle, which starts towards the first corner.
        u = as_radius(arms[:, 0])
        v = as_radius(np.cross(areas.sum(axis=1), arms[:, 0]) * signs[:, None])
        angles = np.linspace(0, 1.5 * np.pi, 19)[:, None, None]
        arcs = middles + np.cos(angles) * u + np.sin(angles) * v
        canvas.lines(np.stack([arcs[:-1], arcs[1:]], axis=2).reshape(-1, 2, canvas.dim), color, 0.9)
        canvas.heads(arcs[-1], 2.5 * u, color, 0.8)

    def label(self, k: int, cells: IntArray, texts: list[str], color: str) -> None:
        """Write a text on each of these k-cells of the cover."""
        self.canvas.texts(self.middles(k)[cells], texts, color, "circle" if k == 0 else "round")


def wanted(option: bool | None, count: int, name: str, most: float = MOST_LABELS) -> bool:
    """Whether to draw a mark on each of so many cells: as the option says or, if it is None, when they are few."""
    if option is not None and not isinstance(option, bool | np.bool_):
        raise Error(f"{name} must be True, False or None, not {option!r}")
    if option and count > most:
        raise Error(f"{count} {name} could not be read; draw a part of the complex, from complexes.subcomplex")
    return count <= FEW if option is None else bool(option)
