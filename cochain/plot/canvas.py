"""The few marks that every picture is made of, on a flat or a 3D axis alike.

Each call adds one artist, however many cells it shows. pyplot is touched only when no axis is given.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from complexes import Error
from complexes.support.arrays import FloatArray

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

#: Colours that stay apart for readers who cannot tell red from green.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c510a")
INK = "#222222"
FAINT = "#a8a8a8"
PAPER = "#eef2f6"
OUTLINE = "#444444"

#: A flat or a 3D axis, or None where one may be made. matplotlib's 3D toolkit ships no annotations.
AnyAxes: TypeAlias = Any
#: One colour by name, or a row of RGBA for each mark.
Colour: TypeAlias = str | FloatArray
ColourMap: TypeAlias = "str | Colormap | None"

#: Users' text is shown as it is, with its dollar signs and backslashes.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

#: Beyond this many marks, a vector format would be huge, so they are stored as pixels.
MANY = 5000

#: Values have both signs if the weaker sign reaches this fraction of the stronger.
BOTH_SIGNS = 0.05
#: Values that vary by less than this fraction are constant.
ROUND_OFF = 1e-10

#: A spike, as at a singular corner, covers at most this share of the picture and holds at most this share of ∫ f².
SPIKE_AREA = 1e-3
SPIKE_ENERGY = 0.1
#: It is left off the colour scale if it is this many times higher than the rest.
SPIKE_HEIGHT = 2


def axis_for(ax: AnyAxes, dim: int = 2) -> AnyAxes:
    """The axis to draw on: a new one if there is none. An empty flat one gives way to a 3D one if need be."""
    from matplotlib.axes import Axes

    if dim > 3:
        raise Error(f"points with {dim} coordinates cannot be drawn; project them first, by mesh.with_points")
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(layout="compressed").add_subplot(projection="3d" if dim == 3 else None)
    if not isinstance(ax, Axes):
        raise Error(f"ax must be one matplotlib axis, not a {type(ax).__name__}")

    if dim == 3 and not is_3d(ax):
        place = ax.get_subplotspec()
        if ax.has_data() or place is None:
            raise Error("this picture needs a 3D axis: make one by figure.add_subplot(projection='3d')")
        figure = ax.figure
        title = ax.get_title()
        ax.remove()
        return figure.add_subplot(place, projection="3d", title=title)
    return ax


def is_3d(ax: AnyAxes) -> bool:
    """Whether the axis has three coordinates."""
    return getattr(ax, "name", "") == "3d"


def thinned(width: float, count: int) -> float:
    """A line width that shrinks as the cells grow many, so that lines never hide what lies under them."""
    return float(width * np.clip(20 / np.sqrt(max(count, 1)), 0.08, 1))


class Canvas:
    """An axis that is set to show these points, at one scale in all directions."""

    def __init__(self, ax: AnyAxes, points: FloatArray, names: Sequence[str] = "xyz", margin: float = 0.04) -> None:
        if not points.size:
            raise Error("there is nothing to draw: the complex has no vertices")
        ax = axis_for(ax, points.shape[-1])
        self.ax = ax
        self.dim = 3 if is_3d(ax) else 2

        points = self.placed(points).reshape(-1, self.dim)
        low = points.min(axis=0)
        high = points.max(axis=0)
        self._extent = (*low.tolist(), *high.tolist())
        self.size = float((high - low).max()) or 1.0

        gap = np.where(high > low, margin, 0.15) * self.size  # A direction with no extent still gets some room.
        if self.dim == 3:
            ax.computed_zorder = False
            ax.auto_scale_xyz(*np.column_stack([low - gap, high + gap]), had_data=ax.has_data())
            ax.set_box_aspect(np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1), zoom=0.95)
            ax.locator_params(nbins=4)
        else:
            ax.update_datalim([low - gap, high + gap])
            ax.margins(0)
            ax.autoscale_view()
            ax.set_aspect("equal")
        for axis, name in zip("xyz"[: self.dim], names, strict=False):
            getattr(ax, f"set_{axis}label")(name)

    def placed(self, points: FloatArray) -> FloatArray:
        """Points or vectors with zeros for the coordinates that they lack."""
        missing = self.dim - points.shape[-1]
        return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, missing)]) if missing else points

    def _add(self, kind: str, shapes: Any, count: int, **style: Any) -> Any:
        """Add a collection of the kind ``"Line"`` or ``"Poly"``, which shows `count` marks."""
        from matplotlib import collections

        if self.dim == 2:
            artist = getattr(collections, f"{kind}Collection")(shapes, **style)
        else:
            from mpl_toolkits.mplot3d import art3d  # type: ignore[import-untyped]

            artist = getattr(art3d, f"{kind}3DCollection")(shapes, **style)
        if count > MANY:
            artist.set_rasterized(True)
        if count:
            self.ax.add_collection(artist, autolim=False)
        return artist

    def lines(self, segments: FloatArray, color: Colour, width: float, **style: Any) -> Any:
        """``(m, 2, dim)`` segments in one colour, joined into a few long paths with gaps, which draw fast."""
        segments = self.placed(segments)
        paths = None
        if self.dim == 2:
            broken = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1)
            paths = [part.reshape(-1, 2) for part in np.array_split(broken, 1 + len(broken) // MANY)]
        style = {"zorder": 2, "capstyle": "round", "colors": color, "linewidths": width, **style}
        return self._add("Line", paths or segments, len(segments), **style)

    def coloured_lines(self, segments: FloatArray, values: FloatArray, width: Any, **style: Any) -> Any:
        """Segments, each in the colour of its value."""
        style = {"zorder": 2, "capstyle": "round", "array": values, "linewidths": width, **style}
        return self._add("Line", self.placed(segments), len(segments), **style)

    def polygons(self, corners: FloatArray, **style: Any) -> Any:
        """``(m, n, dim)`` polygons. One with fewer corners repeats its last."""
        return self._add("Poly", self.placed(corners), len(corners), **{"zorder": 1, **style})

    def dots(self, points: FloatArray, size: Any, **style: Any) -> Any:
        """Discs of this diameter, in points."""
        style = {"zorder": 4, "linewidths": 0, **style}
        if self.dim == 3:
            style["depthshade"] = False
        return self.ax.scatter(*self.placed(points).T, s=np.square(size), rasterized=len(points) > MANY, **style)

    def arrows(self, middles: FloatArray, vectors: FloatArray, color: Colour, **style: Any) -> Any:
        """Arrows of true length, each centred on its point."""
        data = (*self.placed(middles).T, *self.placed(vectors).T)
        if self.dim == 3:
            return self.ax.quiver(*data, color=color, pivot="middle", linewidths=0.8, zorder=3)
        style = {"width": 0.004, "zorder": 3, **style}
        return self.ax.quiver(*data, color=color, pivot="middle", angles="xy", scale_units="xy", scale=1, **style)

    def heads(self, middles: FloatArray, directions: FloatArray, color: Colour, size: float = 1) -> None:
        """Arrowheads that show which way lines run. Each direction is as long as its line."""
        middles = self.placed(middles)
        directions = self.placed(directions)
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        longest = 0.02 * (self.dim - 1) * self.size  # A 3D axis shows its contents smaller.
        along = directions * size * np.minimum(0.15, longest / np.where(lengths > 0, lengths, 1))

        # Each head is a dart that faces the viewer: its tip, a barb, the notch, and the other barb.
        sideways = along[:, ::-1] * [-1, 1] if self.dim == 2 else np.cross(along, self.towards_viewer())
        across = 0.6 * sideways
        corners = np.stack([along, across - along, -0.5 * along, -across - along], axis=1) + middles[:, None]
        self.polygons(corners, facecolors=color, linewidths=0, zorder=3)

    def towards_viewer(self) -> FloatArray:
        """The unit vector along which a 3D axis is now seen."""
        up, around = np.radians([self.ax.elev, self.ax.azim])
        return np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])

    def texts(self, points: FloatArray, texts: Sequence[str], color: str, shape: str = "round") -> None:
        """Labels, each on a white ground."""
        box = {"boxstyle": f"{shape},pad=0.18", "facecolor": "white", "edgecolor": color, "linewidth": 0.5}
        style = {"color": color, "fontsize": 9 if len(texts) <= 40 else 7, "ha": "center", "va": "center", **PLAIN}
        for point, text in zip(self.placed(points), texts, strict=True):
            self.ax.text(*point, text, bbox=box, zorder=5, clip_on=True, **style)

    def colour_bar(self, artist: Any, label: str | None, note: str = "") -> None:
        """A colour bar beside the axis, with a note above it.

        It takes over that of a picture that was cleared, or that this one covers.
        """
        bars = self.ax.__dict__.setdefault("_cochain_colour_bars", {})
        picture = (type(artist).__name__, *self._extent)
        for key in [key for key, bar in bars.items() if bar.ax not in self.ax.figure.axes]:
            del bars[key]
        spare = [key for key, bar in bars.items() if key == picture or bar.mappable.axes is None]

        if spare:
            bar = bars.pop(picture if picture in spare else spare[0])
            bar.mappable.callbacks.disconnect(bar.mappable.colorbar_cid)
            bar.mappable = artist
            bar.update_normal(artist)
            bar.set_label("")
            artist.colorbar = bar
            artist.colorbar_cid = artist.callbacks.connect("changed", bar.update_normal)
        elif self.dim == 3:
            bar = self.ax.figure.colorbar(artist, ax=self.ax, shrink=0.7, pad=0.1)
        else:
            wide = np.ptp(self.ax.get_xlim()) > 2.5 * np.ptp(self.ax.get_ylim())
            shape = {"location": "bottom", "aspect": 35} if wide else {"fraction": 0.046, "pad": 0.04}
            bar = self.ax.figure.colorbar(artist, ax=self.ax, **shape)
        bars[picture] = bar
        bar.ax.set_title(note, fontsize=9, loc="left")
        if label is not None:
            bar.set_label(str(label), **PLAIN)

    def key(self, colours: Mapping[str, str]) -> None:
        """A legend over the picture, with a stroke for each name."""
        from matplotlib.lines import Line2D

        if colours:
            strokes = [Line2D([], [], color=colour, linewidth=3) for colour in colours.values()]
            place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3, "frameon": False}
            legend(self.ax, strokes, list(colours), **place)


def legend(ax: AnyAxes, handles: Sequence[Any], names: Sequence[str], **style: Any) -> None:
    """A legend that shows every name as it is, even one that starts with an underscore."""
    box = ax.legend(handles, ["name"] * len(names), fontsize=9, **style)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)


def without_spikes(values: FloatArray, areas: FloatArray) -> FloatArray:
    """The values, cut off where a few of them tower over the rest. Each stands for one of the `areas`.

    Counting values would not do, because an adaptive mesh has most of its cells at the spike. Nor would area alone:
    a narrow pulse or a basis function is small too, but it is the whole field.
    """
    sizes = np.abs(values)
    if not sizes.any() or not areas.any():
        return values

    highest_first = np.argsort(-sizes)
    sizes = sizes[highest_first]
    areas = areas[highest_first]
    area_above = np.cumsum(areas)
    energy_above = np.cumsum(areas * (sizes / sizes[0]) ** 2)
    is_spike = (area_above < SPIKE_AREA * area_above[-1]) & (energy_above < SPIKE_ENERGY * energy_above[-1])
    cap = sizes[is_spike.sum()]
    return np.clip(values, -cap, cap) if sizes[0] > SPIKE_HEIGHT * cap else values


@dataclass(frozen=True)
class ColourOptions:
    """What the user asked of the colours of a field."""

    cmap: ColourMap
    limits: tuple[float, float] | None

    def scale(self, values: FloatArray, areas: FloatArray | None = None) -> dict[str, Any]:
        """The `colour_scale` for these values. Given the area that each stands for, it leaves out spikes."""
        if areas is not None and self.limits is None:
            values = without_spikes(values, areas)
        return colour_scale(values, self.cmap, self.limits)

    def note(self, artist: Any) -> str:
        """What the colour bar says of a spike that its scale leaves out."""
        values = artist.get_array()
        peak = values[np.abs(values).argmax()]
        is_off_scale = not artist.norm.vmin <= peak <= artist.norm.vmax
        return f"peak {peak:.3g}" if is_off_scale and self.limits is None else ""


def colour_scale(
    values: FloatArray, cmap: ColourMap = None, limits: tuple[float, float] | None = None
) -> dict[str, Any]:
    """The colour map and range for these values: white at zero if they have both signs. Round-off is not shown."""
    from matplotlib.colors import Normalize

    low = float(values.min()) if values.size else 0.0
    high = float(values.max()) if values.size else 0.0
    largest = max(-low, high)
    is_signed = min(-low, high) > BOTH_SIGNS * largest

    if limits is not None:
        if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
            raise Error(f"limits must be a pair (low, high) with low < high, not {limits!r}")
        low, high = limits
        is_signed = low == -high
    elif is_signed:
        low = -largest
        high = largest
    elif high - low <= ROUND_OFF * largest:
        padding = 0.1 * largest or 1
        low -= padding
        high += padding
    return {"cmap": cmap or ("RdBu_r" if is_signed else "viridis"), "norm": Normalize(low, high)}
