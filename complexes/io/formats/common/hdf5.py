"""HDF5 and netCDF files. They are opened from their bytes, so no name is ever taken for an address."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from complexes.io.streams.source import Source, widened, words_of
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.support.extras import optional

LIBRARY_LOCK = threading.RLock()  # The netCDF library is not safe in threads, and may share its HDF5 with h5py.

# What these libraries and NumPy raise when an entry is missing, or has the wrong shape or type.
_FAULTS = (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError, OverflowError)


@contextmanager
def reading(source: Source, form: str) -> Iterator[None]:
    """Report a file whose content is not as the format has it."""
    source.binary = True
    try:
        yield
    except _FAULTS as reason:
        if isinstance(reason, Error) and str(reason).startswith(str(source.path)):
            raise
        detail = " ".join(str(reason).split())[:300]
        if isinstance(reason, KeyError):
            detail = f"an entry is missing: {detail}"
        raise Error(f"{source.path} cannot be read in the format {form}: {detail}") from None


@contextmanager
def opened_hdf5(source: Source, form: str) -> Iterator[Any]:
    """The root group of an HDF5 file."""
    with LIBRARY_LOCK, reading(source, form):
        h5py = optional("h5py", "it")
        with h5py.File(io.BytesIO(source.raw), "r") as root:
            yield root


@contextmanager
def opened_netcdf(source: Source, form: str) -> Iterator[Any]:
    """The dataset of a netCDF file. Its variables give their values as stored, neither masked nor scaled."""
    with LIBRARY_LOCK, reading(source, form):
        netcdf = optional("netCDF4", "it")
        with netcdf.Dataset("mesh", memory=source.raw) as dataset:
            dataset.set_auto_maskandscale(False)
            yield dataset


@contextmanager
def written_hdf5(path: Path) -> Iterator[Any]:
    """The root group of a new file. It is made in memory, since HDF5 can crash the process when a disk is full."""
    image = io.BytesIO()
    with LIBRARY_LOCK, optional("h5py", "this format").File(image, "w", track_order=True) as root:
        yield root
    path.write_bytes(image.getbuffer())


def array_of(source: Source, dataset: Any) -> NumberArray:
    """The numbers in an HDF5 dataset or a netCDF variable, as int64 or float64."""
    source.spend(8 * int(dataset.size), 0, "its arrays")
    values = np.asarray(dataset[...])
    if values.dtype.kind not in "biuf":
        raise Error(f"{dataset.name} holds no numbers")
    return widened(values)


def text_of(letters: Any) -> str:
    """A name stored as bytes or as an array of them, padded with nulls or spaces."""
    if isinstance(letters, str):
        return letters.strip()
    return words_of(np.asarray(letters).tobytes().split(b"\0")[0]).strip()


def spread(count: int, parts: list[tuple[IntArray, FloatArray]]) -> FloatArray:
    """A row for each of `count` items, from (items, rows) pairs. Items that no pair names get NaN."""
    items = np.concatenate([items for items, _ in parts])
    rows = np.concatenate([rows for _, rows in parts])
    is_complete = np.bincount(items, minlength=count).all()
    values = np.empty((count, *rows.shape[1:]), rows.dtype if is_complete else np.float64)
    if not is_complete:
        values[...] = np.nan
    values[items] = rows
    return values
