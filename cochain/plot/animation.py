"""A sequence of pictures as a GIF, which Jupyter plays."""

from __future__ import annotations

import base64
import inspect
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cochain.cochains import Cochain
from cochain.plot import fields
from cochain.plot.canvas import PLAIN, colour_scale
from cochain.plot.flow import streamlines
from cochain.plot.samples import FieldSamples, real
from complexes import Error
from complexes.io.atomic import FilePath, as_path, atomic_path
from complexes.support.arrays import FloatArray

MOST_FPS = 50  # Browsers slow down a GIF that is any faster.


@dataclass(frozen=True)
class Animation:
    """The result of `animate`. As the last line of a Jupyter cell, it plays.

    Attributes
    ----------
    gif
        The bytes of the file.
    """

    gif: bytes = field(repr=False)

    def save(self, path: FilePath) -> None:
        """Write the GIF to a file.

        Parameters
        ----------
        path : str or path

        Raises
        ------
        complexes.Error
            If the name does not end in ``.gif``.
        """
        target = as_path(path)
        if target.suffix.lower() != ".gif":
            raise Error(f"an animation is a GIF, so its file must end in .gif, not {target.name!r}")
        with atomic_path(target) as temporary:
            temporary.write_bytes(self.gif)

    def _repr_html_(self) -> str:
        return f'<img alt="An animation" src="data:image/gif;base64,{base64.b64encode(self.gif).decode()}">'


def _colour_range(frame: Any, draw: Callable[..., Any]) -> FloatArray:
    """The least and the greatest value that a frame shows as colour."""
    if draw in (fields.field, streamlines):
        samples = FieldSamples.of(frame)
        cells = np.arange(samples.mesh.counts[-1])
        is_cochain = isinstance(samples.data, Cochain)
        values = samples.sizes(samples.means(samples.mesh.dim, cells) if is_cochain else np.asarray(samples.data))
    else:
        values = real(np.asarray(frame)).astype(float)
    return np.array([values.min(), values.max()])


def animate(
    frames: Iterable[Any],
    *,
    draw: Callable[..., Any] = fields.field,
    titles: Sequence[str] | None = None,
    fps: float = 10,
    size: tuple[float, float] = (5, 4),
    dpi: float = 80,
    **options: Any,
) -> Animation:
    """Draw each frame in turn, on one colour scale.

    Parameters
    ----------
    frames
        Cochains or fields, or whatever else `draw` takes.
    draw
        `field`, `streamlines`, `cochain`, or your own ``draw(frame, ax=ax)``.
    titles
        Plain text for each frame.
    fps, size, dpi
        Frames a second, the width and height in inches, and pixels an inch.
    **options
        Passed to `draw`. For the library's own pictures, `limits` spans all the frames unless you give it.

    Returns
    -------
    Animation
        ``save("wave.gif")`` writes it, and Jupyter plays it.

    Raises
    ------
    complexes.Error
        If there are no frames, or not as many titles as frames.

    Examples
    --------
    >>> import complexes
    >>> line = complexes.grid(1)
    >>> animate([Cochain(line, 0, [0, t]) for t in (1, 2)], dpi=20).gif[:3]
    b'GIF'
    """
    from matplotlib.axes import Axes
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    if isinstance(frames, Cochain) or not isinstance(frames, Iterable):
        raise Error(f"frames must be a list, with a cochain or a field for each, not a {type(frames).__name__}")
    frames = list(frames)
    if not frames:
        raise Error("there is nothing to animate: frames is empty")
    if titles is not None and len(titles) != len(frames):
        raise Error(f"there are {len(titles)} titles for {len(frames)} frames")
    if not isinstance(fps, int | float) or not 0.01 <= fps <= MOST_FPS:
        raise Error(f"fps must be a number from 0.01 to {MOST_FPS}, not {fps!r}")

    is_ours = getattr(draw, "__module__", "").startswith("cochain.plot")
    if is_ours and options.get("limits") is None and "limits" in inspect.signature(draw).parameters:
        norm = colour_scale(np.concatenate([_colour_range(frame, draw) for frame in frames]))["norm"]
        options["limits"] = (norm.vmin, norm.vmax)

    figure = Figure(figsize=size, dpi=dpi, layout="compressed")
    canvas: Any = FigureCanvasAgg(figure)
    ax = figure.add_subplot()
    images = []
    for i, frame in enumerate(frames):
        ax.clear()
        drawn = draw(frame, ax=ax, **options)
        ax = drawn if isinstance(drawn, Axes) else ax  # A 3D picture replaces a flat axis.
        if titles is not None:
            ax.set_title(str(titles[i]), **PLAIN)
        if i == 0:
            # The layout is settled once, so that the picture stands still.
            canvas.draw()
            canvas.draw()
            figure.set_layout_engine("none")
        canvas.draw()
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())[:, :, :3]))

    stream = io.BytesIO()
    images[0].save(stream, "GIF", save_all=True, append_images=images[1:], duration=round(1000 / fps), loop=0)
    return Animation(stream.getvalue())
