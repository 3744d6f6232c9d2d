"""The XML of an XDMF file: its grids with their references followed, and the arrays that they name."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from complexes.io.formats.common.hdf5 import array_of
from complexes.io.streams import scanning
from complexes.io.streams.source import Source, file_bytes, widened, words_of
from complexes.support.arrays import NumberArray
from complexes.support.errors import Error
from complexes.support.extras import optional

_DEEPEST = 32  # references to references, and collections in collections
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_BYTE_ORDERS = {"big": ">", "little": "<"}
_ELEMENT_BYTES = 1000  # Charged for each reference, so that they cannot multiply without end.


class XdmfDocument:
    """An XDMF file. The HDF5 files that it names stay open until `files` is closed."""

    def __init__(self, source: Source, files: ExitStack) -> None:
        self.source = source
        self.notes: list[str] = []
        self._files = files
        self._opened: dict[Path, Any] = {}
        try:
            self.root = fromstring(words_of(source.data).lstrip())
        except ParseError as reason:
            raise Error(f"the XML is damaged: {reason}") from None
        if self.root.tag != "Xdmf":
            raise Error(f"expected the element Xdmf, but found {self.root.tag!r}")

    def _found(self, pointer: str) -> list[Element]:
        """The elements at an XPath, of the forms that FEniCS, meshio and ParaView write."""
        self.source.spend(_ELEMENT_BYTES, 0, "its references")

        # ElementTree knows only a part of XPath, so a test such as [self::Topology or self::Geometry] is done here.
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        wanted = re.findall(r"self::(\w+)", path)
        path = re.sub(r"\[self::[^\]]*\]$", "", path).removeprefix("/Xdmf")
        try:
            found = self.root.findall("." + path)
        except (SyntaxError, KeyError, TypeError):
            found = []

        found = [element for element in found if not wanted or element.tag in wanted]
        if not found:
            raise Error(f"nothing is found at the reference {pointer[:200]!r}")
        return found

    def children(self, parent: Element, depth: int = 0) -> Iterator[Element]:
        """The children of an element, with what each inclusion or reference stands for in its place."""
        for child in parent:
            yield from self._resolved(child, depth)

    def _resolved(self, element: Element, depth: int) -> Iterator[Element]:
        """The element itself, or what it includes or refers to."""
        if depth > _DEEPEST:
            raise Error("its references go round in a circle")

        reference = element.get("Reference")
        if element.tag.endswith("}include"):
            if element.get("href"):
                raise Error(f"it includes the file {element.get('href')!r}; read that file itself")
            targets = self._found(element.get("xpointer", ""))
            # A path such as Grid/Geometry matches in every grid, and the first is meant.
            firsts = {target.tag: target for target in reversed(targets)}
            targets = [t for t in targets if t.tag not in ("Topology", "Geometry") or t is firsts[t.tag]]
        elif reference:
            pointer = (element.text or "") if reference == "XML" else reference
            targets = self._found(pointer)[:1]
        else:
            yield element
            return
        for target in targets:
            yield from self._resolved(target, depth + 1)

    def grids(self, parent: Element, depth: int = 0) -> Iterator[Element]:
        """The grids that are no collections. Of a series in time, the first."""
        if depth > _DEEPEST:
            raise Error("its collections of grids go round in a circle")
        members = [child for child in self.children(parent) if child.tag in ("Domain", "Grid")]
        if parent.get("CollectionType", "").lower() == "temporal" and len(members) > 1:
            self.notes.append(f"of the {len(members)} time steps, the data of the first are read")
            members = members[:1]
        for member in members:
            if member.tag == "Domain" or member.get("GridType", "").lower() in ("collection", "tree"):
                yield from self.grids(member, depth + 1)
            else:
                yield member

    def arrays(self, parent: Element) -> list[NumberArray]:
        """The arrays in the data items of an element."""
        return [self._array(item) for item in self.children(parent) if item.tag == "DataItem"]

    def _array(self, item: Element) -> NumberArray:
        """The values of a data item, which are in an HDF5 file, in a binary file, or in its own text."""
        item_type = item.get("ItemType", item.get("Type", "Uniform"))
        if item_type.lower() != "uniform":
            raise Error(f"data items of the type {item_type!r} are not read")
        text = (item.text or "").strip()
        form = item.get("Format", "XML").upper()
        if form in ("HDF", "H5", "HDF5"):
            return self._stored(text)

        shape = [int(word) for word in item.attrib["Dimensions"].split()]
        number_type = item.get("NumberType", item.get("DataType", "Float")).lower()
        if form == "BINARY":
            size = item.get("Precision", "1" if "char" in number_type else "4")
            byte_order = _BYTE_ORDERS.get(item.get("Endian", "").lower(), "=")
            dtype = byte_order + _NUMBER_TYPES[number_type] + size
            data = file_bytes(self._beside(text))
            self.source.allow(len(data))
            stored = np.frombuffer(data, dtype, count=math.prod(shape), offset=int(item.get("Seek", 0)))
            return widened(stored).reshape(shape)

        letters = np.frombuffer(text.encode(), np.uint8)
        values, _, _ = scanning.scan(letters, np.array([[0, len(letters)]]), len(letters) // 2 + 1)
        if len(values) != math.prod(shape):
            raise Error(f"a data item declares {math.prod(shape)} numbers, but has {len(values)}")
        if number_type != "float":
            return self.source.integers(values, lambda _: 0, "a data item").reshape(shape)
        return values.reshape(shape)

    def _beside(self, name: str) -> Path:
        """A file that is named from the folder of this one. A name with folders may be of where it was written."""
        folder = self.source.path.resolve().parent
        candidates = [folder / name, Path(name), folder / re.split(r"[/\\]", name)[-1]]
        for path in candidates:
            if path.is_file():
                return path
        raise Error(f"its arrays are in the file {name!r}, which is missing; keep the two files together")

    def _stored(self, address: str) -> NumberArray:
        """The HDF5 dataset at an address such as ``mesh.h5:/data0``."""
        name, _, inner = address.rpartition(":/" if ":/" in address else ":")
        path = self._beside(name.strip())
        if path not in self._opened:
            self._opened[path] = self._files.enter_context(optional("h5py", "it").File(path, "r"))
            self.source.allow(path.stat().st_size)
        return array_of(self.source, self._opened[path][inner.strip()])
