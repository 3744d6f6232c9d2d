"""A static problem from a TOML file. The file is data: its formulas are parsed, and nothing in it is run.

Everything that can be checked without solving is checked here, so that a slip never costs a long solve.
"""

from __future__ import annotations

import dataclasses
import difflib
import re
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cochain.cli.options import field_from, read_mesh
from cochain.fields.formulas import formula
from complexes import Error, Mesh
from complexes.io.atomic import as_path
from complexes.support.arrays import FloatArray, point_text
from complexes.support.errors import listing
from spectral.commands.geo import is_script, meshed
from spectral.statics.coils import Coil
from spectral.statics.curves import BHCurve
from spectral.statics.setting import as_names, named_tag

_SETTINGS = ("degree", "tolerance", "unit", "axisymmetric", "open", "solver")
#: The keywords of each function.
KEYWORDS = {
    "electrostatics": ("permittivity", "voltages", "charges", "charge_density", *_SETTINGS),
    "magnetostatics": ("permeability", "coils", "magnets", "current_density", "applied", "perpendicular", *_SETTINGS),
}
_OTHER_KEYS = ("kind", "mesh", "sweep", "report")
_FILES = ("output", "plot", "save")
_REPORT_KEYS = ("forces", "torques", "fluxes", "probes", "samples", "plane", "window", *_FILES)
_FIELDS = ("permittivity", "permeability", "charge_density", "current_density", "magnets")

# The Python types that TOML gives for each kind of value.
_TYPES: dict[str, tuple[type, ...]] = {
    "a number": (int, float),
    "a whole number": (int,),
    "true or false": (bool,),
    "text in quotes": (str,),
    "a name or a number": (str, int, float),
    "a tag": (str, int),
    "a list": (list,),
    "a table": (dict,),
    "a number, a list or text": (int, float, list, str),
}
_SETTING_TYPES = {
    "degree": "a whole number",
    "tolerance": "a number",
    "unit": "a name or a number",
    "axisymmetric": "true or false",
    "solver": "text in quotes",
}


@dataclass(frozen=True, eq=False)
class Report:
    """What to find besides the energy and the matrix, and what to write. `samples` gives points or a tag by file."""

    forces: list[Any]
    torques: dict[Any, FloatArray]
    fluxes: list[str]
    probes: dict[str, FloatArray]
    samples: dict[Path, Any]
    plane: Any
    window: list[list[float]] | None
    output: Path | None
    plot: Path | None
    save: Path | None


@dataclass(frozen=True, eq=False)
class ProblemFile:
    """The `keywords` are for the function that `kind` names. Each step of the `sweep` changes some of the drives.

    The `sources` are the files that were read, which must not be written over.
    """

    kind: str
    mesh: Mesh
    keywords: dict[str, Any]
    sweep: list[dict[Any, float]]
    report: Report
    sources: list[Path]

    def per_depth(self, unit: str) -> str:
        """The unit of a result, which in the plane is for a metre of depth."""
        is_planar = self.mesh.dim == 2 and not self.keywords.get("axisymmetric")
        return f"{unit}/m" if is_planar else unit


def read_document(path: Path) -> dict[str, Any]:
    """The content of the file, whose outer keys are right for its kind."""
    try:
        content = as_path(path).read_bytes()
        is_utf_16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = tomllib.loads(content.decode("utf-16" if is_utf_16 else "utf-8-sig"))
    except OSError as fault:
        raise Error(f"cannot read {path}: {fault.strerror}") from None
    except UnicodeDecodeError:
        raise Error(f"{path} is not text in UTF-8, as a problem file in TOML must be") from None
    except tomllib.TOMLDecodeError as fault:
        raise Error(f"{path} is not a problem file in TOML: {fault}") from None

    kind = document.get("kind")
    _check_keys(document, dict.fromkeys(sum(KEYWORDS.values(), _OTHER_KEYS)), "")
    if kind is None:
        raise Error('the file needs kind = "electrostatics" or kind = "magnetostatics", above its first [table]')
    if not isinstance(kind, str) or kind not in KEYWORDS:
        raise Error(f"{kind!r} is no kind of problem; {_advice(str(kind), KEYWORDS)}")
    for key in document:
        if key not in KEYWORDS[kind] + _OTHER_KEYS:
            raise Error(f"{key!r} is no key of {kind}; {_advice(key, KEYWORDS[kind])}")
    if "mesh" not in document:
        raise Error('the file needs a mesh, as in mesh = "device.msh", above its first [table]')
    return document


def problem_of(document: dict[str, Any], path: Path, run_geo: bool) -> ProblemFile:
    """Read the mesh and the curves, which the document at this path names, and check the rest against them."""
    folder = as_path(path).parent
    mesh_path = _path(document["mesh"], folder, "mesh")
    if is_script(mesh_path) and not run_geo:
        raise Error(
            f"{mesh_path} is a Gmsh script, which can run any command. If you trust it, add --run-geo; or mesh it "
            "yourself, and name the .msh"
        )
    mesh = meshed(mesh_path) if is_script(mesh_path) else read_mesh(mesh_path)

    reader = _Reader(mesh, folder, [as_path(path), mesh_path])
    kind = document["kind"]
    keywords = {key: reader.keyword(key, value) for key, value in document.items() if key in KEYWORDS[kind]}
    sweep = reader.sweep(document.get("sweep", {}), keywords)
    report = reader.report(document.get("report", {}), is_open="open" in keywords)
    if report.fluxes and kind == "electrostatics":
        raise Error("report.fluxes is for magnetostatics; the charge of each conductor is always reported")
    return ProblemFile(kind, mesh, keywords, sweep, report, reader.sources)


def _advice(word: str, choices: Collection[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), list(choices), n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"the choices are {listing(choices, 30)}"


def _check_not_misplaced(key: str, where: str) -> None:
    """In TOML a key belongs to the last table above it, which surprises everybody once."""
    if key in sum(KEYWORDS.values(), _OTHER_KEYS):
        raise Error(f"{key!r} stands under [{where}], so it is read as part of that; move it above the first [table]")


def _check_keys(table: dict[str, Any], known: Collection[str], where: str) -> None:
    for key in table:
        if key not in known:
            _check_not_misplaced(key, where)
            if key in _REPORT_KEYS:
                raise Error(f"the key {key!r} belongs under [report]")
            raise Error(f"unknown key {key!r}{f' in [{where}]' if where else ''}; {_advice(key, known)}")


def _typed(value: Any, kind: str, where: str) -> Any:
    if type(value) not in _TYPES[kind]:
        raise Error(f"{where} must be {kind}, not {value!r}")
    if isinstance(value, float) and not np.isfinite(value):
        raise Error(f"{where} must be finite, not {value}")
    return value


def _numbers(value: Any, where: str) -> list[float]:
    return [_typed(item, "a number", f"each entry of {where}") for item in _typed(value, "a list", where)]


def _window(value: Any) -> list[list[float]]:
    ranges = [_numbers(ends, "report.window") for ends in _typed(value, "a list", "report.window")]
    if len(ranges) != 2 or any(len(ends) != 2 or ends[0] >= ends[1] for ends in ranges):
        raise Error(f"report.window must be [[left, right], [bottom, top]], not {value}")
    return ranges


def _path(value: Any, folder: Path, where: str) -> Path:
    return folder / as_path(_typed(value, "text in quotes", where))


def _named(where: str, make: Callable[[], Any]) -> Any:
    """Put the key in front of a message that does not know it."""
    try:
        return make()
    except Error as fault:
        raise Error(f"{where}: {fault}") from None


@dataclass(frozen=True)
class _Reader:
    """Turns values of the file into arguments. `where` is always the key, for messages."""

    mesh: Mesh
    folder: Path
    sources: list[Path]

    def tags(self, value: Any, where: str) -> Any:
        """One tag, or a tuple from a list or from names with commas between them."""
        if isinstance(value, list):
            return tuple(name for item in value for name in as_names(self.tags(item, where)))
        text = str(_typed(value, "a tag", where))
        names = [text] if text in self.mesh.tags else [name.strip() for name in text.split(",")]
        for name in names:
            named_tag(self.mesh, name, where)
        return names[0] if len(names) == 1 else tuple(names)

    def by_tag(self, table: Any, where: str, convert: Callable[[Any, str], Any]) -> dict[Any, Any]:
        converted = {}
        for key, value in _typed(table, "a table", where).items():
            if key not in self.mesh.tags:
                _check_not_misplaced(key, where)
            converted[self.tags(key, where)] = convert(value, f"{where}.{key}")
        return converted

    def point(self, value: Any, where: str) -> FloatArray:
        if len(_numbers(value, where)) != self.mesh.dim:
            raise Error(f"{where} must have {self.mesh.dim} coordinates, as the mesh does, not {value}")
        return np.array(value, float)

    def keyword(self, key: str, value: Any) -> Any:
        if key in _SETTING_TYPES:
            return _typed(value, _SETTING_TYPES[key], key)
        if key in ("open", "perpendicular"):
            return self.tags(value, key)
        if key in ("voltages", "charges"):
            return self.by_tag(value, key, lambda number, where: _typed(number, "a number", where))
        if key == "coils":
            return self.by_tag(value, key, self.coil)
        if key == "applied":
            return _numbers(value, key)

        convert = self.permeability if key == "permeability" else self.field
        return self.by_tag(value, key, convert) if isinstance(value, dict) else convert(value, key)

    def field(self, value: Any, where: str) -> Any:
        """A number, a vector or a tensor; a formula; or the name of data in the mesh file."""
        if not isinstance(_typed(value, "a number, a list or text", where), str):
            return value
        if value in self.mesh.point_data or value in self.mesh.cell_data:
            if where not in _FIELDS:
                raise Error(f"{where}: the data {value!r} serve the whole mesh; give them with no tag")
            return field_from(value, self.mesh, where)
        return _named(where, lambda: formula(value))

    def permeability(self, value: Any, where: str) -> Any:
        """A field, or a B-H curve: as two lists, or in a file."""
        if isinstance(value, dict):
            if set(value) != {"B", "H"}:
                raise Error(f"{where} must have just the keys B and H to be a curve, but has {listing(value)}")
            b = _numbers(value["B"], f"{where}.B")
            h = _numbers(value["H"], f"{where}.H")
            return _named(where, lambda: BHCurve(B=b, H=h))

        # No formula ends as the name of a file does.
        if isinstance(value, str) and re.search(r"\.[A-Za-z]+$", value):
            self.sources.append(_path(value, self.folder, where))
            return BHCurve.read(self.sources[-1])
        return self.field(value, where)

    def coil(self, table: Any, where: str) -> Any:
        _check_keys(_typed(table, "a table", where), [entry.name for entry in dataclasses.fields(Coil)], where)
        if "current" not in table:
            raise Error(f"[{where}] needs a current, in amperes")
        options = dict(table)
        for key in options.keys() & {"current", "turns"}:
            _typed(table[key], "a number", f"{where}.{key}")
        if "returns" in table:
            options["returns"] = self.tags(table["returns"], f"{where}.returns")
        if "terminals" in table:
            ends = _typed(table["terminals"], "a list", f"{where}.terminals")
            options["terminals"] = [self.tags(end, f"{where}.terminals") for end in ends]
        return _named(where, lambda: Coil(**options))

    def sweep(self, table: Any, keywords: dict[str, Any]) -> list[dict[Any, float]]:
        columns = self.by_tag(table, "sweep", _numbers)
        drives = [name for key in ("coils", "voltages", "charges") for name in keywords.get(key, ())]
        for name in columns:
            if name not in drives:
                raise Error(f"sweep names {name!r}, which is no coil or conductor; those are: {listing(drives)}")
        lengths = [len(values) for values in columns.values()]
        if len(set(lengths)) > 1 or 0 in lengths:
            raise Error(f"each list in [sweep] needs one value for each step, but their lengths are {lengths}")
        return [dict(zip(columns, step, strict=True)) for step in zip(*columns.values(), strict=True)]

    def probes(self, value: Any, is_open: bool) -> dict[str, FloatArray]:
        if isinstance(value, dict):
            probes = {name: self.point(point, f"report.probes.{name}") for name, point in value.items()}
        else:
            points = [self.point(point, "each of report.probes") for point in _typed(value, "a list", "report.probes")]
            probes = {point_text(point): point for point in points}

        # A curved cell bulges beyond its corners, so only what is clearly outside is refused before the solve.
        low = self.mesh.points.min(axis=0)
        high = self.mesh.points.max(axis=0)
        for name, point in probes.items():
            if not is_open and (abs(point - (low + high) / 2) > high - low).any():
                raise Error(f"the probe {name} is outside the mesh, from {point_text(low)} to {point_text(high)}")
        return probes

    def samples(self, table: Any) -> dict[Path, Any]:
        samples: dict[Path, Any] = {}
        for name, place in _typed(table, "a table", "report.samples").items():
            where = f"report.samples.{name}"
            if isinstance(place, dict):
                raise Error(f'{where}: put the name of the file in quotes, as in "{name}.csv"')
            if isinstance(place, list):
                samples[_path(name, self.folder, where)] = [self.point(point, where) for point in place]
            else:
                samples[_path(name, self.folder, where)] = self.tags(place, where)
        return samples

    def report(self, table: Any, *, is_open: bool) -> Report:
        _check_keys(_typed(table, "a table", "report"), _REPORT_KEYS, "report")
        files = {key: _path(table[key], self.folder, f"report.{key}") for key in _FILES if key in table}
        return Report(
            forces=[self.tags(body, "report.forces") for body in as_names(table.get("forces"))],
            torques=self.by_tag(table.get("torques", {}), "report.torques", self.point),
            fluxes=list(self.tags(as_names(table.get("fluxes")), "report.fluxes")),
            probes=self.probes(table.get("probes", {}), is_open),
            samples=self.samples(table.get("samples", {})),
            plane=table.get("plane"),
            window=_window(table["window"]) if "window" in table else None,
            output=files.get("output"),
            plot=files.get("plot"),
            save=files.get("save"),
        )
