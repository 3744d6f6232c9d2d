"""The sides of the grid, and ghost layers that keep the discrete divergence and curl at zero.

Along one axis, every rule extends samples on grid lines so that their differences are extended by the rule
for samples at cell centres: odd and even at a wall, quadratic and linear at an open side. The extension
therefore commutes with differences. Applied axis by axis, it gives each ghost cell, corners included, a
combination of the divergences of real cells.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from complexes.support.arrays import Array
from complexes.support.errors import Error, one_of

Sides: TypeAlias = tuple[tuple[str, str], ...]

AXES = "xyz"
ENDS = ("min", "max")
KINDS = ("open", "wall", "periodic", "ghost")

# The weights of the nearest samples in constant, linear and quadratic extrapolation.
_EXTRAPOLATION = ((1,), (2, -1), (3, -3, 1))


def sides_of(boundary: Any, dim: int) -> Sides:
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


def fill_ghosts(samples: Array, layers: int, on_lines: bool, kinds: tuple[str, str]) -> None:
    """Fill the first and last `layers` entries along the first axis, except where the user gave them."""
    cells = len(samples) - 2 * layers - on_lines
    # Outwards on both sides in turn, since on a narrow grid one side reads the ghosts of the other.
    for layer in range(1, layers + 1):
        ghost = layers - layer
        for kind, view in zip(kinds, (samples, samples[::-1]), strict=True):
            if kind == "periodic":
                view[ghost] = view[ghost + cells]
            elif kind == "wall":
                view[ghost] = -view[layers + layer] if on_lines else view[layers + layer - 1]
            elif kind == "open":
                weights = _EXTRAPOLATION[(cells > 1) + on_lines]
                view[ghost] = sum(w * view[ghost + 1 + k].astype(float) for k, w in enumerate(weights))
