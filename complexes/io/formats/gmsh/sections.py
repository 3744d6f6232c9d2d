"""The sections of a Gmsh file, and the version and byte order that they are written in."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from complexes.io.streams.source import Cursor, Source


@dataclass(frozen=True)
class Sections:
    """A file, cut at its headings.

    Attributes
    ----------
    cursors
        For each name, such as ``"Nodes"``, a cursor on the content of each section that has it.
    version
        2.x, 4.0 or 4.1.
    size
        The NumPy type of counts and node numbers, which matters in a binary file.
    """

    cursors: dict[str, list[Cursor]]
    version: float
    size: str

    def named(self, name: str) -> list[Cursor]:
        """The sections of one name, which may be none."""
        return self.cursors.get(name, [])


def _split(source: Source) -> Iterator[tuple[str, Cursor]]:
    """The name of each ``$Name ... $EndName``, and a cursor on its content."""
    cursor = Cursor(source)
    while cursor.more():
        at = cursor.at
        heading = cursor.raw_line()
        if not re.fullmatch(r"\$[A-Za-z0-9_]{1,60}", heading) or heading.startswith("$End"):
            raise source.unexpected(at, "the heading of a section of a Gmsh file, such as $Nodes")
        end = source.data.find(b"$End" + heading[1:].encode(), cursor.at)
        if end < 0:
            raise source.error(at, f"{heading} has no $End{heading[1:]}; the file is cut short or damaged")
        yield heading[1:], Cursor(source, cursor.at, end)
        cursor.at = end + len(heading) + 3


def _format(cursor: Cursor) -> tuple[float, str, str]:
    """The version, the byte order (empty for text) and the type of sizes."""
    words = cursor.line("the version").split()
    if len(words) < 3 or not re.fullmatch(r"2(\.[0-2]0*)?|4(\.[01]0*)?", words[0]):
        raise cursor.error(f"MSH version {words[0][:20]!r} is not read; save the mesh as version 4.1 or 2.2")
    version = float(words[0])
    if words[1] == "0":
        return version, "", "i8"

    # A binary file shows its byte order by the integer 1.
    mark = cursor.source.data[cursor.at : cursor.at + 4]
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(mark)
    if words[1] != "1" or order is None or words[2] not in (("4", "8") if version > 4 else ("8",)):
        raise cursor.error("the format must be 0 for text, or 1 for binary with a size of 8 and a binary 1")
    cursor.source.binary = True
    return version, order, "u" + words[2]


def _content(cursor: Cursor) -> memoryview:
    return memoryview(cursor.source.data)[cursor.at : cursor.end]


def sections_of(source: Source) -> Sections:
    """Cut a file into its sections, of which just one must hold nodes and one elements."""
    cursors: dict[str, list[Cursor]] = {}
    version = 0.0
    order = ""
    size = "i8"
    for name, cursor in _split(source):
        if name == "MeshFormat":
            version, order, size = _format(cursor)
        cursor.order = "" if name == "PhysicalNames" else order
        found = cursors.setdefault(name, [])
        # With each view that Gmsh appends to a file, it writes the mesh again.
        if not found or name.endswith("Data") or _content(cursor) != _content(found[0]):
            found.append(cursor)

    if "Nodes" not in cursors and "ParametricNodes" in cursors:
        advice = "save the mesh as version 4.1, or with Mesh.SaveParametric = 0"
        at = cursors["ParametricNodes"][0].at - 1
        raise source.error(at, f"the $ParametricNodes of MSH 2 are not read; {advice}")
    for name in ("MeshFormat", "Nodes", "Elements"):
        found = cursors.get(name, [])
        if not found or (len(found) > 1 and name != "MeshFormat"):
            at = found[1].at - 1 if found else len(source.data)
            raise source.error(at, f"a Gmsh mesh needs one ${name} section, but the file has {len(found)}")
    return Sections(cursors, version, size)
