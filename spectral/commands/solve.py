"""``cochain solve``: an electrostatic or magnetostatic problem from a TOML file."""

from __future__ import annotations

import contextlib
import csv
import io
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from cochain.cli.options import AsJson, Output, check_outputs, option
from cochain.cli.output import progress, report
from cochain.linalg.parallel.ranks import team_for
from cochain.plot.fields import plane_for
from complexes import Error
from complexes.io.atomic import atomic_path, is_writer
from spectral.commands.problem_file import ProblemFile, Report, problem_of, read_document
from spectral.commands.readings import Reading, as_lines, as_tree, readings
from spectral.statics.electric import electrostatics
from spectral.statics.magnetic import magnetostatics
from spectral.statics.results import FIELD_UNITS, StaticSolution
from spectral.statics.setting import name_of

Stage = Callable[[str], None]


def _solution(problem: ProblemFile, keywords: dict[str, Any], stage: Stage | None) -> Any:
    function = electrostatics if problem.kind == "electrostatics" else magnetostatics
    return function(problem.mesh, **keywords, progress=stage)


def _drive(problem: ProblemFile, name: Any, amount: float) -> Reading:
    if problem.kind == "magnetostatics":
        return Reading(("current", name_of(name)), amount, "A")
    if name in problem.keywords.get("voltages", ()):
        return Reading(("voltage", name_of(name)), amount, "V")
    return Reading(("charge", name_of(name)), amount, problem.per_depth("C"))


def _sweep(problem: ProblemFile, solution: Any, stage: Stage) -> Iterator[list[Reading]]:
    """The drives and the readings of each step."""
    for number, step in enumerate(problem.sweep, 1):
        stage(f"Sweep: step {number} of {len(problem.sweep)}")
        if problem.kind == "magnetostatics":
            solution = solution.with_currents(step)
        else:
            keywords = dict(problem.keywords)
            for key in keywords.keys() & {"voltages", "charges"}:
                keywords[key] = {name: step.get(name, amount) for name, amount in keywords[key].items()}
            solution = _solution(problem, keywords, None)
        yield [_drive(problem, name, amount) for name, amount in step.items()] + readings(solution, problem)


def _files(wanted: Report) -> list[Path]:
    return [path for path in (wanted.output, wanted.plot, wanted.save, *wanted.samples) if path is not None]


def _check_files(problem: ProblemFile, wanted: Report) -> None:
    check_outputs(*_files(wanted))
    for path in _files(wanted):
        if any(path.exists() and path.samefile(source) for source in problem.sources):
            raise Error(f"cannot write {path}: the problem is read from it; choose another name")
    for path in wanted.samples:
        if path.suffix.lower() != ".csv":
            raise Error(f"cannot write {path}: the name of a file of samples must end in .csv")
    if wanted.save is not None and wanted.save.suffix.lower() != ".cplx":
        raise Error(f"cannot write {wanted.save}: the name of a saved solution must end in .cplx")

    if wanted.plot is not None:
        from matplotlib.backend_bases import FigureCanvasBase

        if wanted.plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise Error(f"cannot draw {wanted.plot}: the name must end in a picture format, such as .png or .pdf")
        plane_for(problem.mesh, wanted.plane, None)


def _write_samples(path: Path, samples: dict[str, Any]) -> None:
    columns = {}
    for name, values in samples.items():
        unit = f" ({FIELD_UNITS[name]})" if name in FIELD_UNITS else ""
        if values.ndim == 1:
            columns[name + unit] = values
        else:
            prefix = "" if name == "points" else f"{name}_"
            columns |= {prefix + axis + unit: part for axis, part in zip("xyz", values.T, strict=False)}
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([list(columns), *np.column_stack(list(columns.values())).tolist()])


def _write(solution: StaticSolution, wanted: Report) -> None:
    if wanted.output is not None:
        solution.write(wanted.output)
    if wanted.save is not None:
        solution.save(wanted.save)
    for path, where in wanted.samples.items():
        _write_samples(path, solution.sample(where))

    if wanted.plot is not None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 5.5), layout="compressed")
        ax = solution.plot(ax=figure.add_subplot(), plane=wanted.plane)
        if wanted.window is not None:
            ax.set(xlim=wanted.window[0], ylim=wanted.window[1])
        with atomic_path(wanted.plot) as temporary:
            figure.savefig(temporary, dpi=130, bbox_inches="tight")


def _print(problem: ProblemFile, found: list[Reading], sweep: list[list[Reading]], facts: Any) -> None:
    rows = {"solved": f"on {facts['cells']} cells, with {facts['unknowns']} unknowns, in {facts['seconds']:.1f} s"}
    if facts["files"]:
        rows["wrote"] = ", ".join(map(str, facts["files"]))
    for line in as_lines(rows, found, sweep, len(problem.sweep[0]) if sweep else 0):
        # Names from a file must not steer the terminal.
        print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line))


def solve(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="PROBLEM", help="A problem file, in TOML.", show_default=False)],
    run_geo: Annotated[
        bool,
        typer.Option("--run-geo", help="Let Gmsh run the .geo script that the file names. It can run any command."),
    ] = False,
    solver: Annotated[str | None, option("NAME", "In place of the file's: cholesky, amg, ..., petsc for MPI.")] = None,
    output: Output = None,
    plot: Annotated[Path | None, option("FILE", "Draw the field, as to a .png.")] = None,
    as_json: AsJson = False,
) -> None:
    """Solve an electrostatic or magnetostatic problem, with guaranteed brackets.

    The file names the mesh, the materials, the coils or voltages, and what to report: see docs/problem-files.md.
    Its paths are relative to itself. --output and --plot replace those that it gives.

    \b
    Example:
      cochain solve docs/examples/demo.toml -o demo.vtu --plot demo.png
    """
    document = read_document(path)
    if solver is not None:
        document["solver"] = solver

    # The application cannot see a solver that only the file names, so the other ranks are silenced here.
    team = team_for(document.get("solver"))
    if team.rank:
        context.obj.enter_context(contextlib.redirect_stdout(io.StringIO()))
        context.obj.enter_context(contextlib.redirect_stderr(io.StringIO()))

    with team.together(), progress() as stage:
        stage("Reading the mesh")
        problem = problem_of(document, path, run_geo)
        wanted = replace(problem.report, output=output or problem.report.output, plot=plot or problem.report.plot)
        if is_writer():
            _check_files(problem, wanted)

        start = time.perf_counter()
        solution = _solution(problem, problem.keywords, stage)
        found = readings(solution, problem)
        sweep = list(_sweep(problem, solution, stage))
        facts = {
            "kind": problem.kind,
            "cells": solution.mesh.counts[-1],
            "unknowns": min(solution.history, key=lambda step: step.width).unknowns,
            "seconds": round(time.perf_counter() - start, 3),
            "files": _files(wanted),
        }

        stage("Writing")
        if is_writer():
            _write(solution, wanted)

    if as_json:
        matrix = "capacitance" if problem.kind == "electrostatics" else "inductance"
        report({**facts, matrix: {}, **as_tree(found), "sweep": [as_tree(step) for step in sweep]}, as_json)
    else:
        _print(problem, found, sweep, facts)
