"""The layout of the native file: a version, a line of JSON, raw arrays and a checksum."""

from __future__ import annotations

import json
import math
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from complexes.support.arrays import NumberArray, frozen
from complexes.support.errors import Error

T = TypeVar("T")

VERSION = 1
MAGIC = b"\x89complexes "
_TYPE = re.compile(r"\|[biu]1|<(?:[iu][248]|f[248]|c8|c16)")


def write_container(path: Path, content: dict[str, Any]) -> None:
    """Write JSON values, among which arrays may stand anywhere."""
    arrays: list[NumberArray] = []
    offsets = [0]

    def placed(array: NumberArray) -> dict[str, Any]:
        """What stands for an array in the JSON. Each is padded to a multiple of 8 bytes."""
        dtype = array.dtype.newbyteorder("<")
        if not _TYPE.fullmatch(dtype.str):
            raise Error(f"arrays of type {array.dtype} cannot be saved; convert them to float64 or complex128")
        arrays.append(np.ascontiguousarray(array, dtype))
        offsets.append(offsets[-1] + array.nbytes + -array.nbytes % 8)
        return {"type": dtype.str, "shape": array.shape, "offset": offsets[-2]}

    head = MAGIC + f"{VERSION}\n{json.dumps(content, default=placed)}".encode()
    parts: list[bytes | memoryview] = [head + b" " * (-(len(head) + 1) % 8) + b"\n"]
    for array in arrays:
        parts += [array.reshape(-1).view(np.uint8).data, bytes(-array.nbytes % 8)]

    checksum = 0
    with path.open("wb") as stream:
        for part in parts:
            checksum = zlib.crc32(part, checksum)
            stream.write(part)
        stream.write(checksum.to_bytes(4, "little"))


def read_container(path: Path, data: bytes, restore: Callable[[dict[str, Any]], T]) -> T:
    """Pass the content to `restore`. Whatever that finds wrong with it is reported as damage."""
    first = re.match(re.escape(MAGIC) + rb"([0-9]{1,9})\n", data)
    if not first:
        raise Error(f"{path} was not written by complexes.save, or is damaged; for a mesh file, use read()")
    if int(first[1]) > VERSION:
        raise Error(
            f"{path} has version {int(first[1])} of the native format, but this release reads up to version "
            f"{VERSION}; upgrade mimetic-cochain"
        )
    if zlib.crc32(memoryview(data)[:-4]) != int.from_bytes(data[-4:], "little"):
        raise Error(f"{path} is damaged or cut short: its checksum does not match")

    start = data.find(b"\n", first.end()) + 1  # Of the arrays.
    free = 0  # The first byte after `start` that no array has claimed.

    def loaded(entry: dict[str, Any]) -> Any:
        nonlocal free
        if set(entry) != {"type", "shape", "offset"}:
            return entry
        if not _TYPE.fullmatch(entry["type"]) or not all(type(n) is int and n >= 0 for n in entry["shape"]):
            raise Error("an array has a type or a shape that is not allowed")
        count = math.prod(entry["shape"])
        dtype = np.dtype(entry["type"])
        # Arrays may not overlap, so together they are no larger than the file.
        if not free <= entry["offset"] <= len(data) - start - 4 - count * dtype.itemsize:
            raise Error("an array lies outside its place")
        free = entry["offset"] + count * dtype.itemsize
        array = np.frombuffer(data, dtype, count, start + entry["offset"])
        return frozen(array.reshape(entry["shape"]).astype(dtype.newbyteorder("=")))

    try:
        return restore(json.loads(data[first.end() : start], object_hook=loaded))
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as reason:
        detail = reason if isinstance(reason, Error) else f"its description is not valid ({reason!r:.200})"
        raise Error(f"{path} is damaged: {detail}") from None
