"""The numbers that a problem file asks of a solution, as JSON and as a table with units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from complexes.support.arrays import FloatArray, point_text
from spectral.commands.problem_file import ProblemFile
from spectral.statics.brackets import Bracket, BracketMatrix
from spectral.statics.results import FIELD_UNITS
from spectral.statics.setting import name_of

MATRICES = ("capacitance", "inductance")
DIGITS = 5  # Of a number that has no bracket to say how many are right.
TABLE_WIDTH = 100  # A sweep that is wider goes on below.


@dataclass(frozen=True, eq=False)
class Reading:
    """A bracket, or a number or vector with its `unit`. The `path` of keys leads to it in the JSON."""

    path: tuple[str, ...]
    value: Any
    unit: str = ""

    @property
    def label(self) -> str:
        """What the table calls it."""
        quantity, *names = self.path
        if quantity == "probes":
            return f"{names[1]} at {names[0]}"
        return f"{quantity.replace('_', ' ')} {', '.join(names)}".strip()

    @property
    def reason(self) -> str:
        """Why a bracket is not guaranteed."""
        return self.value.reason if isinstance(self.value, Bracket) else ""


def _matrix(quantity: str, matrix: BracketMatrix) -> list[Reading]:
    return [Reading((quantity, *entry), bracket) for entry, bracket in matrix.items()]


def readings(solution: Any, problem: ProblemFile) -> list[Reading]:
    """What is always reported of this kind of solution, and then what the file asks for."""
    keywords = problem.keywords
    found = [Reading(("energy",), solution.energy)]

    if problem.kind == "electrostatics":
        fields = ["E", "D", "potential"]
        conductors = [*keywords.get("voltages", ()), *keywords.get("charges", ())]
        found += _matrix("capacitance", solution.capacitance)
        found += [Reading(("voltage", name_of(c)), solution.voltage(c), "V") for c in conductors]
        found += [Reading(("charge", name_of(c)), solution.charge(c), problem.per_depth("C")) for c in conductors]
    else:
        fields = ["B", "H"]
        coils = keywords.get("coils", ())
        found.append(Reading(("coenergy",), solution.coenergy))
        found += _matrix("inductance", solution.inductance)
        found += [Reading(("flux_linkage", name_of(coil)), solution.flux_linkage(coil)) for coil in coils]
        if problem.mesh.dim == 3:
            found += [Reading(("current_spread", coil), spread) for coil, spread in solution.current_spread.items()]

    report = problem.report
    found += [Reading(("force", name_of(body)), solution.force(body)) for body in report.forces]
    found += [Reading(("torque", name_of(body)), solution.torque(body, about=p)) for body, p in report.torques.items()]
    found += [Reading(("flux", tag), solution.flux(tag), problem.per_depth("Wb")) for tag in report.fluxes]
    for name, point in report.probes.items():
        found += [Reading(("probes", name, f), getattr(solution, f)([point])[0], FIELD_UNITS[f]) for f in fields]
    return found


def _plain(value: Any) -> Any:
    """JSON has no infinity and no NaN, so those become null."""
    return np.where(np.isfinite(value), np.asarray(value, object), None).tolist()  # type: ignore[call-overload]


def as_tree(found: list[Reading]) -> dict[str, Any]:
    """Nested dicts, for JSON."""
    tree: dict[str, Any] = {}
    for reading in found:
        branch = tree
        for key in reading.path[:-1]:
            branch = branch.setdefault(key, {})

        value = reading.value
        if isinstance(value, Bracket):
            ends = {"value": _plain(value.value), "lower": _plain(value.lower), "upper": _plain(value.upper)}
            branch[reading.path[-1]] = ends | {
                "unit": value.unit,
                "guaranteed": value.guaranteed,
                "reason": value.reason,
            }
        else:
            branch[reading.path[-1]] = _plain(value)
    return tree


def _vector_text(vector: FloatArray) -> str:
    """With all components to the precision of the largest, so that noise across the field reads as 0."""
    largest = np.abs(vector).max()
    if not 0 < largest < np.inf:
        return point_text(vector)
    decimals = DIGITS - 1 - int(np.floor(np.log10(largest)))
    return "(" + ", ".join(f"{round(x, decimals) + 0.0:.{DIGITS}g}" for x in vector.tolist()) + ")"


def _text(reading: Reading, reasons: list[str]) -> str:
    """With the number of a footnote in place of the reason."""
    if not isinstance(reading.value, Bracket):
        number = _vector_text(reading.value) if np.ndim(reading.value) else f"{reading.value:.{DIGITS}g}"
        return f"{number} {reading.unit}".strip()
    text = repr(replace(reading.value, reason=""))
    return f"{text} [{reasons.index(reading.reason) + 1}]" if reading.reason else text


def _without_repeats(found: list[Reading]) -> list[Reading]:
    """Without the lower triangle of the matrix, and the coenergy where that is the energy."""
    kept: dict[tuple[str, ...], Reading] = {}
    for reading in found:
        quantity, *names = reading.path
        is_mirrored = quantity in MATRICES and (quantity, *names[::-1]) in kept
        is_energy = quantity == "coenergy" and reading.value == found[0].value
        if not is_mirrored and not is_energy:
            kept[reading.path] = reading
    return list(kept.values())


def _plotted(step: list[Reading], drives: int) -> list[Reading]:
    """The drives of a step of a sweep, and what a designer plots against them. The JSON has the rest."""
    left_out = {*MATRICES, "current_spread"}
    if any(reading.path == ("coenergy",) for reading in step):
        left_out.add("energy")

    kept = {reading.path: reading for reading in step[:drives]}
    for reading in step[drives:]:
        is_second_field = reading.path[0] == "probes" and reading.path[-1] in ("H", "D")
        if reading.path[0] not in left_out and not is_second_field:
            kept.setdefault(reading.path, reading)
    return list(kept.values())


def _columns(steps: list[list[Reading]], drives: int, reasons: list[str]) -> list[list[str]]:
    """The lines of each block of a sweep's table. Every block starts with the drives."""
    columns = []
    for down in zip(*steps, strict=True):
        cells = [down[0].label, *(_text(reading, reasons) for reading in down)]
        width = max(map(len, cells)) + 3
        columns.append([cell.ljust(width) for cell in cells])

    blocks = [columns[:drives]]
    for column in columns[drives:]:
        if sum(len(each[0]) for each in [*blocks[-1], column]) > TABLE_WIDTH and len(blocks[-1]) > drives:
            blocks.append(columns[:drives])
        blocks[-1].append(column)
    return [["".join(cells).rstrip() for cells in zip(*block, strict=True)] for block in blocks]


def as_lines(facts: dict[str, str], found: list[Reading], sweep: list[list[Reading]], drives: int) -> list[str]:
    """The table. Each step of the sweep starts with this many drives."""
    found = _without_repeats(found)

    steps = [_plotted(step, drives) for step in sweep]

    reasons = list(dict.fromkeys(reading.reason for each in [found, *steps] for reading in each if reading.reason))
    rows = [(reading.label, _text(reading, reasons)) for reading in found] + list(facts.items())
    width = max(len(label) for label, _ in rows)
    lines = [f"{label:{width}}   {text}" for label, text in rows]

    for block in _columns(steps, drives, reasons) if steps else ():
        lines += ["", *block]
    if reasons:
        lines += ["", *(f"[{number}] Not guaranteed: {reason}." for number, reason in enumerate(reasons, 1))]
    return lines
