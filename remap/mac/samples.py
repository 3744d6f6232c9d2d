"""Users' staggered arrays, checked and copied once into a single buffer with ghost layers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from complexes.support.arrays import EPS, FloatArray, NumberArray, frozen, numbers, unmasked, whole_number
from complexes.support.errors import Error
from complexes.support.threads import in_parallel
from remap.mac.boundaries import AXES, ENDS, BoundaryKinds, Sides, fill_ghosts, sides_of
from remap.mac.schemes import TIGHT, Scheme, scheme_named

NAMES = "uvw"

# The flow through a wall, or the mismatch of periodic sides, that passes as round-off; relative to the largest flux.
ROUND_OFF = {4: 1e-5, 8: 1e-10}


#: Data must stay below this share of the largest float, which leaves room for sums and derivatives.
_HEADROOM = 1e-6


@dataclass(frozen=True, eq=False)
class Samples:
    """Staggered data on a uniform grid.

    `buffer[c]` holds component c after `scheme.reach` ghost layers. All components share one shape, and so
    one set of strides; those at cell centres leave the last entry unused. The tight scheme has no ghosts, and
    keeps further coefficients between the samples.
    """

    scheme: Scheme
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    sides: Sides
    buffer: FloatArray
    largest: tuple[float, ...]

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return tuple((x, x + n * h) for x, n, h in zip(self.origin, self.shape, self.spacing, strict=True))

    def component(self, c: int, *, ghosts: bool = False) -> FloatArray:
        """A view of one component."""
        if self.scheme.name == TIGHT:
            faces = tuple(slice(0, None, 2) if a == c else slice(1, -1, 2) for a in range(self.scheme.dim))
            return np.asarray(self.buffer[c][faces])
        reach = self.scheme.reach
        margin = 0 if ghosts else reach
        ends = [n + self.scheme.on_lines(c, a) + 2 * reach - margin for a, n in enumerate(self.shape)]
        view: FloatArray = self.buffer[c][tuple(slice(margin, end) for end in ends)]
        return view


def per_axis(value: ArrayLike, dim: int, name: str, *, positive: bool = False) -> tuple[float, ...]:
    """A finite number for each axis, from one number or from `dim`."""
    array = numbers(value, name)
    if array.shape not in ((), (dim,)) or not np.isfinite(array).all() or (positive and array.min() < 1e-300):
        kind = "positive" if positive else "finite"
        raise Error(f"{name} must be one {kind} number, or {dim} with one for each axis, not {value!r}")
    return tuple(np.broadcast_to(array, dim).tolist())


def load(
    components: Any,
    spacing: Any,
    origin: ArrayLike,
    name: str,
    boundary: BoundaryKinds,
    ghost_layers: int,
    *,
    edges: bool,
    widths: Sequence[FloatArray] | None = None,
) -> Samples:
    """Check the arguments of a field and build its buffer. `widths` are those of a grid that is not uniform."""
    arrays = _arrays(components, edges)
    dim = len(arrays)
    scheme = scheme_named(name, dim, edges)
    sides = sides_of(boundary, dim)
    reach = scheme.reach
    layers = whole_number(ghost_layers, "ghost_layers", 0)
    if layers < reach and any("ghost" in pair for pair in sides):
        raise Error(
            f"scheme {name!r} reads {reach} layers past a ghost side, but ghost_layers is {layers}: "
            f"supply {reach} and pass ghost_layers={reach}"
        )

    # The ghost layers that the arrays hold, at the low and the high side of each axis.
    given = [(layers * (low == "ghost"), layers * (high == "ghost")) for low, high in sides]
    shape = cells_of(arrays, scheme, [sum(pair) for pair in given])
    steps = per_axis(spacing, dim, "spacing", positive=True)
    corner = per_axis(origin, dim, "origin")
    for axis, x, n, h in zip(AXES, corner, shape, steps, strict=False):
        if not h > 64 * EPS * (abs(x) + n * h):
            raise Error(f"float64 cannot tell apart {n} cells of size {h} from {axis} = {x}: shift or rescale")

    single = all(array.dtype.kind == "f" and array.itemsize <= 4 for array in arrays)
    buffer = np.zeros((dim, *(n + 1 + 2 * reach for n in shape)), np.float32 if single else np.float64)

    # Of those layers, any beyond the scheme's reach are skipped. Where there are none, room is left for them.
    skip = [(max(low - reach, 0), max(high - reach, 0)) for low, high in given]
    starts = [max(reach - low, 0) for low, _ in given]
    largest = []
    for c, array in enumerate(arrays):
        used = array[tuple(slice(low, n - high) for n, (low, high) in zip(array.shape, skip, strict=True))]
        target = buffer[c][tuple(slice(i, i + n) for i, n in zip(starts, used.shape, strict=True))]
        largest.append(_copy(used, target))
        if not largest[c] < _HEADROOM * float(np.finfo(buffer.dtype).max):
            worst = np.unravel_index(np.argmax(np.abs(used)), used.shape)
            index = [int(i) + low for i, (low, _) in zip(worst, skip, strict=True)]
            advice = "put 0 on edges that have none" if edges else "mark land or solid cells with wet="
            raise Error(
                f"{NAMES[c]}{index} is {used[worst]}: the data must be finite (no NaN) and far from overflow; {advice}"
            )

    samples = Samples(scheme, shape, steps, corner, sides, buffer, tuple(largest))
    _close(samples, widths)
    frozen(buffer)
    return samples


def check_components(components: Any) -> None:
    """Raise `Error` for anything but two or three arrays."""
    sized = isinstance(components, tuple | list) or (isinstance(components, np.ndarray) and components.ndim > 2)
    if not sized or len(components) not in (2, 3):
        raise Error("components must be a tuple of staggered arrays: (u, v) in 2D or (u, v, w) in 3D")


def _arrays(components: Any, edges: bool) -> list[NumberArray]:
    check_components(components)
    arrays = []
    for name, component in zip(NAMES, components, strict=False):
        if hasattr(component, "dtype"):
            component = np.asanyarray(component)
            if not edges and np.ma.is_masked(component):
                raise Error(f"{name} has masked entries: mark land or solid cells with wet=")
        component = unmasked(component, name)
        plain = isinstance(component, np.ndarray) and component.dtype.kind in "fiu"
        arrays.append(np.asarray(component) if plain else numbers(component, name))
    return arrays


def cells_of(arrays: list[NumberArray], scheme: Scheme, ghosts: list[int]) -> tuple[int, ...]:
    """The number of cells along each axis, which all components must agree on."""
    axes = range(scheme.dim)
    extra = [[scheme.on_lines(c, a) + ghosts[a] for a in axes] for c in axes]
    found = ", ".join(f"{NAMES[c]}: {array.shape}" for c, array in enumerate(arrays))
    expected = ", ".join(
        f"{NAMES[c]}: ({', '.join(f'n{AXES[a]}+{k}'.removesuffix('+0') for a, k in enumerate(extra[c]))})" for c in axes
    )

    if all(array.ndim == scheme.dim for array in arrays):
        cells = [tuple(arrays[c].shape[a] - extra[c][a] for a in axes) for c in axes]
        if len(set(cells)) == 1 and min(cells[0]) > 0:
            return cells[0]
        # Counts at cell centres are the ones to trust: a missing last face is the common mistake.
        guess = tuple(next(cells[c][a] for c in axes if not scheme.on_lines(c, a)) for a in axes)
        if min(guess) > 0:
            shapes = (f"{NAMES[c]}: {tuple(guess[a] + extra[c][a] for a in axes)}" for c in axes)
            expected += f"; for {guess} cells that is {', '.join(shapes)}"

    advice = ""
    if not scheme.edges and len({array.shape for array in arrays}) == 1:
        advice = (
            ". Arrays of one shape do not say which face of a cell each value is on: pass staggering='left' if it is "
            "the face before the cell, as in MITgcm, or 'right' if it is the one after, as for u and v in NEMO"
        )
    elif not scheme.edges:
        advice = f". For arrays whose last index is x, pass order={AXES[: scheme.dim][::-1]!r}"
    raise Error(
        f"the arrays are not staggered on the {'edges' if scheme.edges else 'faces'} of one grid: got {found}, "
        f"expected {expected}. The first index is x, and a periodic axis repeats its first grid line at the end"
        f"{advice}"
    )


def _copy(source: NumberArray, target: FloatArray) -> float:
    """Copy an array and return its largest magnitude, which is NaN if any entry is."""
    # Slabs are searched while they are still in the cache.
    step = max(1, 2**17 * len(source) // source.size)

    def slab(start: int) -> Any:
        part = source[start : start + step]
        target[start : start + step] = part
        return np.maximum(float(part.max()), -float(part.min()))

    return float(np.max(in_parallel(slab, range(0, len(source), step))))


def _close(samples: Samples, widths: Sequence[FloatArray] | None) -> None:
    """Check the data on walls and periodic sides, make them exact there, and fill the ghost layers."""
    scheme = samples.scheme
    reach = samples.scheme.reach

    # On flat cells a small velocity may carry a large flux, so it is fluxes, or circulations, that are compared.
    sizes = np.array(samples.spacing) / max(samples.spacing)
    measures = sizes if scheme.edges else sizes.min() / sizes
    tolerances = ROUND_OFF[samples.buffer.itemsize] * (samples.largest * measures).max() / measures
    for c, tolerance in enumerate(tolerances):
        views = [np.moveaxis(samples.component(c, ghosts=True), a, 0) for a in range(scheme.dim)]
        for a, kinds in enumerate(samples.sides):
            if not scheme.on_lines(c, a):
                continue
            ends = views[a][reach], views[a][-1 - reach]
            for end, kind, values in zip(ENDS, kinds, ends, strict=True):
                if kind == "wall":
                    leak = np.abs(values).max()
                    if leak > tolerance:
                        what = "a tangential field on" if scheme.edges else "flow through"
                        raise Error(
                            f"there is {what} the wall {AXES[a]}{end}: |{NAMES[c]}| reaches {leak:.3g} there. "
                            "Set it to 0, or make that side 'open'"
                        )
                    values[...] = 0
            if kinds[0] == "periodic":
                gap = np.abs(ends[1] - ends[0]).max()
                if gap > tolerance:
                    raise Error(
                        f"{AXES[a]} is periodic, but {NAMES[c]} differs by {gap:.3g} between {AXES[a]}min and "
                        f"{AXES[a]}max: the last grid line must repeat the first"
                    )
                ends[1][...] = ends[0]
        for a, kinds in enumerate(samples.sides):
            fill_ghosts(views[a], reach, scheme.on_lines(c, a), kinds, None if widths is None else widths[a])
