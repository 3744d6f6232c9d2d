"""The sides of the grid, and ghost layers that keep the discrete divergence and curl at zero.

Along one axis, every rule extends samples on grid lines so that their differences are extended by the rule
for samples at cell centres: odd and even at a wall, quadratic and linear at an open side. The extension
therefore commutes with differences. Applied axis by axis, it gives each ghost cell, corners included, a
combination of the divergences of real cells.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from complexes.support.arrays import FloatArray
from complexes.support.errors import Error, one_of

Sides: TypeAlias = tuple[tuple[str, str], ...]
#: One kind for all sides; a dict by axis or side; a kind or a pair of them for each axis; or None for a default.
BoundaryKinds: TypeAlias = str | Mapping[str, str] | Sequence[str | Sequence[str]] | None

AXES = "xyz"
ENDS = ("min", "max")
KINDS = ("open", "wall", "periodic", "ghost")


def sides_of(boundary: BoundaryKinds, dim: int) -> Sides:
    """The kind of the low and the high side of each axis, from any of the forms that users give."""
    if isinstance(boundary, str):
        boundary = [boundary] * dim
    elif isinstance(boundary, Mapping):
        for key in boundary:
            one_of(key, [axis + end for axis in AXES[:dim] for end in ("", *ENDS)], "a key of boundary")
        boundary = [[boundary.get(a + end, boundary.get(a, "open")) for end in ENDS] for a in AXES[:dim]]
    if not isinstance(boundary, Sequence) or len(boundary) != dim:
        raise Error(
            f"boundary must be a name, a dict by side such as {{'xmin': 'wall'}}, or a sequence with an entry "
            f"for each of the {dim} axes, not {boundary!r}"
        )

    sides = []
    for axis, entry in zip(AXES, boundary, strict=False):
        pair = (entry, entry) if isinstance(entry, str) else entry
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise Error(f"the boundary along {axis} must be a name or a pair (low, high), not {entry!r}")
        low, high = (one_of(kind, KINDS, f"the boundary along {axis}") for kind in pair)
        if (low == "periodic") != (high == "periodic"):
            raise Error(f"{axis}min is {low!r} and {axis}max is {high!r}: both must be periodic, or neither")
        sides.append((low, high))
    return tuple(sides)


def extrapolation(ratio: float) -> tuple[float, float]:
    """The weights of the fluxes of the last two cells in a ghost cell that is as wide as the last.

    The flux density is linear in distance. `ratio` is the width of the last cell over that of its neighbour.
    """
    slope = 2 * ratio / (1 + ratio)
    return 1 + slope, -slope * ratio


def fill_ghosts(
    samples: FloatArray, layers: int, on_lines: bool, kinds: tuple[str, str], widths: FloatArray | None = None
) -> None:
    """Fill the first and last `layers` entries along the first axis, except where the user gave them.

    With the `widths` of unequal cells, the samples are fluxes.
    """
    ratios = (1, 1) if widths is None or len(widths) < 2 else (widths[0] / widths[1], widths[-1] / widths[-2])
    cells = len(samples) - 2 * layers - on_lines

    # Outwards on both sides in turn, since on a narrow grid one side reads the ghosts of the other.
    for layer in range(1, layers + 1):
        ghost = layers - layer
        for kind, view, ratio in zip(kinds, (samples, samples[::-1]), ratios, strict=True):
            if kind == "periodic":
                view[ghost] = view[ghost + cells]
            elif kind == "wall":
                view[ghost] = -view[layers + layer] if on_lines else view[layers + layer - 1]
            elif kind == "open":
                weights: tuple[float, ...] = extrapolation(ratio if layer == 1 else 1) if cells > 1 else (1,)
                if on_lines:  # The same rule, for the differences.
                    steps = (1, *weights, 0)
                    weights = (1 + steps[1], *(steps[k + 1] - steps[k] for k in range(1, len(steps) - 1)))
                view[ghost] = sum(w * view[ghost + 1 + k].astype(float) for k, w in enumerate(weights))
