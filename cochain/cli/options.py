"""The arguments that sub-commands share, and fields from their text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import complexes
from cochain.cochains import Cochain
from cochain.fields.formulas import formula
from cochain.fields.values import Field, FieldLike
from cochain.operators.evaluation import evaluate
from complexes import Error, Mesh
from complexes.geometry.mesh import require_mesh
from complexes.support.arrays import FloatArray
from complexes.support.errors import listing

MeshPath = Annotated[Path, typer.Argument(metavar="MESH", help="A mesh file.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")]
Periodic = Annotated[bool, typer.Option("--periodic", help="Glue the nodes that the file marks as periodic.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the result, as to a .vtu.")]
SolverName = Annotated[
    str, typer.Option(metavar="NAME", help="auto, cholesky, superlu, cholmod, amg, or petsc for MPI.")
]
Texts = list[str] | None

#: The text up to the last = that is no part of a comparison.
_TAG_PREFIX = re.compile(r"(?s)(.*[^<>=!])=(?!=)")


def option(metavar: str, meaning: str, *names: str) -> Any:
    """An option whose `meaning` states its default."""
    return typer.Option(*names, metavar=metavar, help=meaning, show_default=False)


def field_option(meaning: str, *names: str) -> Any:
    """An option for `field_from`, to go in ``Annotated[Texts, ...]``."""
    return option("[TAG=]FORMULA", meaning, *names)


def read_mesh(path: Path, periodic: bool = False) -> Mesh:
    """The mesh in a file, which must have points."""
    return require_mesh(complexes.read(path, periodic=periodic), f"this command, on {path},")


def check_outputs(*paths: Path | None) -> None:
    """Raise `Error` for a file in a folder that is not there, before the work is done rather than after."""
    for path in paths:
        if path is not None and not path.expanduser().parent.is_dir():
            raise Error(f"cannot write {path}: there is no folder {path.parent}; create it first")


class _PointData(Field):
    """Values at the vertices, interpolated."""

    def __init__(self, mesh: Mesh, values: FloatArray) -> None:
        self._shape = values.shape[1:]
        self._parts = [Cochain(mesh, 0, column) for column in values.reshape(len(values), -1).T]

    def __call__(self, points: Any) -> FloatArray:
        return np.column_stack([evaluate(part, points) for part in self._parts]).reshape(len(points), *self._shape)


def _fitted(values: FloatArray, dim: int) -> FloatArray:
    """Files hold vectors and tensors in three dimensions, and tensors flat."""
    values = values.reshape(len(values), -1)
    size = values.shape[1]
    if size == 1:
        return values[:, 0]
    if size in (4, 9):
        return values.reshape(len(values), round(size**0.5), -1)[:, :dim, :dim]
    return values[:, :dim] if size == 3 else values


def _one_field(text: str, mesh: Mesh, option: str, tagged: bool) -> FieldLike:
    name = text.strip()
    if name in mesh.cell_data and not tagged:
        return _fitted(mesh.cell_data[name], mesh.space_dim)
    if name in mesh.point_data:
        return _PointData(mesh, _fitted(mesh.point_data[name], mesh.space_dim))
    if name in mesh.cell_data:
        raise Error(f"{option}: the cell data {name!r} serve the whole mesh; give them with no tag")
    try:
        return formula(text)
    except Error as error:
        stored = [*mesh.point_data, *mesh.cell_data]
        hint = f". The file's data are: {listing(stored)}" if stored else ""
        raise Error(f"{option}: {error}{hint}") from None


def field_from(texts: Sequence[str] | str | None, mesh: Mesh, option: str, default: FieldLike = None) -> FieldLike:
    """A field, or a dict of them by tag, from the uses of one option.

    Each is a formula or the name of point or cell data, perhaps after ``TAG=`` or ``TAG,TAG=``.
    """
    if not texts:
        return default
    uses = [texts] if isinstance(texts, str) else texts

    by_tag: dict[str | tuple[str, ...], FieldLike] = {}
    for text in uses:
        is_stored = text in mesh.cell_data or text in mesh.point_data
        prefix = None if is_stored else _TAG_PREFIX.match(text)
        if prefix is None:
            if len(uses) > 1:
                raise Error(f"{option} is given more than once, so each needs a tag, as in {option} TAG=FORMULA")
            return _one_field(text, mesh, option, tagged=False)

        # A tag's own name may hold spaces and commas, so it is tried whole first.
        name = prefix[1] if prefix[1] in mesh.tags else prefix[1].strip()
        tag = name if name in mesh.tags or "," not in name else tuple(part.strip() for part in name.split(","))
        if tag in by_tag:
            raise Error(f"{option} is given twice for the tag {name!r}")
        by_tag[tag] = _one_field(text[prefix.end() :], mesh, option, tagged=True)
    return by_tag


def numbers_by_tag(texts: Sequence[str] | None, mesh: Mesh, option: str) -> dict[Any, float] | None:
    """From uses of an option as ``TAG=NUMBER``."""
    found = field_from(texts, mesh, option)
    if found is None:
        return None
    if not (isinstance(found, dict) and all(isinstance(value, float) for value in found.values())):
        raise Error(f"{option} needs a tag and a number, as in {option} inner=1")
    return found
