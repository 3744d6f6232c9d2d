"""The XML of a VTK file, and its arrays: text, base64 or raw, plain or compressed by zlib, LZMA or LZ4."""

from __future__ import annotations

import binascii
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from complexes.io.formats.vtk.values import BIT, exactly_widened, read_values, unpacked_bits
from complexes.io.streams.source import Cursor, Locator, Source, words_of
from complexes.support.arrays import ByteArray, NumberArray
from complexes.support.compiled import kernel

_TYPES = {f"{name}{8 * size}": f"{code}{size}" for name, code in (("Int", "i"), ("UInt", "u")) for size in (1, 2, 4, 8)}
_TYPES |= {"Float32": "f4", "Float64": "f8", "Bit": BIT}
_START_TAG = re.compile(rb"""<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
_LZMA_MEMORY = 2**27  # twice what the highest preset needs


@dataclass
class Node:
    """An XML element, and the byte at which it starts."""

    tag: str
    attributes: dict[str, str]
    at: int
    children: list[Node] = field(default_factory=list)

    def all(self, *tags: str) -> list[Node]:
        """The descendants reached through this path of tags."""
        found = [child for child in self.children if child.tag == tags[0]]
        return found if len(tags) == 1 else [node for child in found for node in child.all(*tags[1:])]


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _parse(source: Source, end: int) -> Node:
    """The elements that start before `end`. Their text stays in the source."""
    start = len(source.data[:4096]) - len(source.data[:4096].lstrip())
    head = source.data[start:end]

    parser = expat.ParserCreate("utf-8" if _is_utf8(head) else "iso-8859-1")
    stack = [Node("", {}, 0)]

    def opened(tag: str, attributes: dict[str, str]) -> None:
        stack.append(Node(tag, attributes, start + parser.CurrentByteIndex))
        stack[-2].children.append(stack[-1])
        if len(stack) > 32:
            raise source.error(stack[-1].at, "the XML is nested too deeply for a VTK file")

    def refuse(*_: object) -> None:
        raise source.error(start + parser.CurrentByteIndex, "a VTK file cannot have a DOCTYPE; remove it")

    parser.StartElementHandler = opened
    parser.EndElementHandler = lambda tag: stack.pop()
    parser.StartDoctypeDeclHandler = refuse

    try:
        parser.Parse(head, end == len(source.data))
    except expat.ExpatError as reason:
        message = f"the XML is damaged or cut short ({expat.ErrorString(reason.code)})"
        raise source.error(start + parser.ErrorByteIndex, message) from None
    if not stack[0].all("VTKFile"):
        raise source.error(0, "expected a <VTKFile> element")
    return stack[0].children[0]


def _unbase64(text: bytes) -> bytes:
    """Decode base64 that may be several padded pieces in a row."""
    text = text.translate(None, b" \t\r\n")
    pieces = []
    at = 0
    while at < len(text):
        padding = text.find(b"=", at)
        end = len(text) if padding < 0 else padding // 4 * 4 + 4
        pieces.append(binascii.a2b_base64(text[at:end], strict_mode=True))
        at = end
    return b"".join(pieces)


@kernel()
def _unlz4(block: ByteArray, out: ByteArray) -> bool:
    """Expand a block of LZ4, which must fill `out` exactly."""
    at = done = 0  # Bytes go through int64 below, or numba would keep them unsigned.
    while at < len(block):
        token = int(np.int64(block[at]))
        at += 1
        for copies in range(2):  # first the literals, then a copy of earlier output
            size, back = token & 15 if copies else token >> 4, 0
            if copies:
                if at + 2 > len(block):
                    return at == len(block) and done == len(out)
                back = int(np.int64(block[at])) + 256 * int(np.int64(block[at + 1]))
                at += 2
            more = size == 15
            while more and at < len(block):
                size, more = size + int(np.int64(block[at])), block[at] == 255
                at += 1
            size += 4 * copies
            if done + size > len(out) or not (0 < back <= done if copies else at + size <= len(block)):
                return False
            for i in range(size):
                out[done + i] = out[done + i - back] if copies else block[at + i]
            done += size
            at += 0 if copies else size
    return done == len(out)


def _expand(compressor: str, block: memoryview, out: ByteArray) -> bool:
    """Fill `out` from a compressed block, never making more than it holds."""
    if compressor == "vtkLZ4DataCompressor":
        return _unlz4(np.frombuffer(block, np.uint8), out)
    import lzma

    stream = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor(memlimit=_LZMA_MEMORY)
    try:
        raw = stream.decompress(block, len(out) + 1)
    except (zlib.error, lzma.LZMAError):
        return False
    if len(raw) != len(out) or not stream.eof:
        return False
    out[:] = np.frombuffer(raw, np.uint8)
    return True


class VtkDocument:
    """A parsed file. Arrays are decoded when they are asked for."""

    def __init__(self, source: Source) -> None:
        self.source = source
        cut = source.data.find(b"<AppendedData")
        self.root = _parse(source, len(source.data) if cut < 0 else cut)

        # Appended data may be raw bytes, which are no XML. They start after an underscore.
        self._appended = -1
        self._appended_end = -1
        self._raw = False
        if cut >= 0:
            tag = _START_TAG.match(source.data, cut)
            self._appended = source.data.find(b"_", tag.end(), tag.end() + 4096) + 1 if tag else 0
            self._appended_end = source.data.rfind(b"</AppendedData>")
            if not tag or not 0 < self._appended <= self._appended_end:
                raise source.error(cut, "the appended data are damaged or cut short")
            self._raw = b"raw" in tag[0]

        attributes = self.root.attributes
        self.version = tuple(map(int, re.findall(r"[0-9]{1,9}", attributes.get("version", ""))))
        self._order = ">" if attributes.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(self._order + ("u8" if attributes.get("header_type") == "UInt64" else "u4"))
        self._compressor = attributes.get("compressor", "")
        if self._compressor not in ("", *(f"vtk{name}DataCompressor" for name in ("ZLib", "LZMA", "LZ4"))):
            raise source.error(self.root.at, f"the compressor {self._compressor!r} is not known; use zlib")

        # An appended array ends where the next one starts.
        self._offsets: set[int] = set()
        nodes = [self.root]
        while nodes:
            node = nodes.pop()
            nodes += node.children
            if node.attributes.get("format") == "appended":
                self._offsets.add(self.size(node, "offset"))

    def size(self, node: Node, name: str, default: str = "") -> int:
        """An attribute that is a count."""
        return Cursor(self.source, node.at).size(node.attributes.get(name, default).strip(), f"the attribute {name}")

    def numbers(self, node: Node, name: str, count: int, default: list[int] | None = None) -> list[float]:
        """An attribute that is a list of numbers."""
        with suppress(ValueError):
            values = list(map(float, node.attributes[name].split() if name in node.attributes else default or []))
            if len(values) == count and np.isfinite(values).all():
                return values
        raise self.source.error(node.at, f"the attribute {name} must be {count} numbers")

    def name(self, node: Node) -> str:
        """The name of an array."""
        return words_of(node.attributes.get("Name", "data").encode())

    def is_numeric(self, node: Node) -> bool:
        """False for arrays of strings, of variants, or of a type that is not known."""
        return node.attributes.get("type") in _TYPES

    def _inline(self, node: Node) -> tuple[int, int]:
        """The span of an array's text, which may follow information keys."""
        data = self.source.data
        tag = _START_TAG.match(data, node.at)
        if not tag or tag[0].endswith(b"/>"):
            return node.at, node.at
        start = tag.end()
        end = data.find(b"<", tag.end())
        if not data[start : min(end, start + 4096)].strip() and end - start < 4096:
            end = data.find(b"</DataArray", start)
            start = max(start, data.rfind(b">", start, end) + 1)
        return start, max(start, end)

    def _encoded(self, node: Node) -> memoryview:
        """The bytes of a binary array from its header on."""
        if node.attributes.get("format") == "appended":
            offset = self.size(node, "offset")
            later = [self._appended + other for other in self._offsets if other > offset]
            start = self._appended + offset
            end = min([*later, self._appended_end])
            if self._appended < 0 or self._raw:
                return memoryview(self.source.data)[start : max(end, 0)]
        else:
            start, end = self._inline(node)
        return memoryview(_unbase64(self.source.data[start:end]))

    def _decoded(self, node: Node, size: int) -> ByteArray | None:
        """The `size` bytes of a binary array, or None if it does not have them."""
        data = self._encoded(node)
        word = self._header.itemsize
        if len(data) < word:
            return None if size else np.zeros(0, np.uint8)
        first = int(np.frombuffer(data, self._header, 1)[0])
        if not self._compressor:
            return np.frombuffer(data, np.uint8, size, word) if first == size <= len(data) - word else None

        # The header holds the number of blocks, their size, that of the last (0 if it is full), and each one's length.
        block_count = first
        at = (3 + block_count) * word
        if at > len(data):
            return None
        _, block_size, last_size, *lengths = np.frombuffer(data, self._header, 3 + block_count).tolist()
        total = (block_count - 1) * block_size + (last_size or block_size) if block_count else 0
        if total != size or at + sum(lengths) > len(data) or last_size > block_size:
            return None

        out = np.empty(size, np.uint8)
        for block, length in enumerate(lengths):
            start = block * block_size
            if not _expand(self._compressor, data[at : at + length], out[start : start + block_size]):
                return None
            at += length
        return out

    def array(self, node: Node, count: int, *, whole: bool = False) -> tuple[NumberArray, Locator]:
        """An array of `count` tuples as int64 or float64, and a way to find a tuple in the file."""
        what = f"the array {self.name(node)!r}"
        width = self.size(node, "NumberOfComponents", "1")
        code = _TYPES.get(node.attributes.get("type", ""))
        form = node.attributes.get("format", "ascii")
        if code is None or form not in ("ascii", "binary", "appended") or not 0 < width < 2**20:
            raise self.source.error(node.at, f"{what} needs a numeric type, components and a known format")

        if form == "ascii":
            cursor = Cursor(self.source, *self._inline(node))
            values = read_values(cursor, count * width, code, what)
            cursor.finish(what)
        else:
            cursor = Cursor(self.source, node.at)
            self.source.spend(8 * count * width, node.at, what)
            try:
                raw = self._decoded(node, (count * width + 7) // 8 if code == BIT else count * width * int(code[1]))
            except binascii.Error:
                raw = None
            if raw is None:
                raise cursor.error(f"{what} is damaged, or does not hold the {count * width} values declared")
            values = unpacked_bits(raw, count * width) if code == BIT else exactly_widened(raw.view(self._order + code))

        if whole:
            values = self.source.integers(values, cursor.locate, what)
        elif width > 1:
            values = values.reshape(count, width)
        return values, lambda item: cursor.locate(item * width)
