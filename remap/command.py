"""``cochain remap``: a field in one mesh file, moved to the mesh of another."""

from __future__ import annotations

import functools
import operator
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import cochain
import complexes
from cochain.cli.options import AsJson, Output, Periodic, check_outputs, field_from, option, read_mesh
from cochain.cli.output import progress, report, save_picture
from cochain.cochains import Proxy, load
from complexes import Error, Mesh
from complexes.io.dispatch import NATIVE
from complexes.support.arrays import Sparse
from complexes.support.errors import listing
from remap.closure import derivative, field_values, largest
from remap.remapper import Remapper


def _averaging(mesh: Mesh, k: int, at_points: bool) -> Sparse:
    """A row for each k-cell, with positive weights on its vertices or on the top cells round it."""
    if at_points:
        steps = [abs(mesh.cover.coboundary(j - 1)) for j in range(k, 0, -1)]
    else:
        steps = [abs(mesh.cover.boundary(j)) for j in range(k + 1, mesh.dim + 1)]
    if not steps:
        raise Error("--field: in 1D give a potential at the points, with --circulation, or a saved cochain")
    in_cover = functools.reduce(operator.matmul, steps)
    return abs(mesh.gluing(k)).T @ in_cover @ mesh.gluing(0 if at_points else mesh.dim)


def _from_data(mesh: Mesh, name: str, circulation: bool) -> cochain.Cochain:
    """A scalar at the points is a potential. A vector is averaged to each face, or for a circulation each edge."""
    at_points = name in mesh.point_data
    k = 1 if circulation else mesh.dim - 1
    data = (mesh.point_data if at_points else mesh.cell_data)[name]
    data = data.reshape(len(data), -1)
    proxy: Proxy = "circulation" if circulation else "flux"
    if at_points and data.shape[1] == 1 and k == 1:
        return cochain.d(cochain.Cochain(mesh, 0, data[:, 0], proxy=proxy))
    if data.shape[1] not in (mesh.dim, 3):
        raise Error(
            f"--field: {name!r} has {data.shape[1]} components, and a vector here has {mesh.dim}. A scalar serves only "
            "at the points, as a stream function in 2D or with --circulation as a potential"
        )

    weights = _averaging(mesh, k, at_points)
    means = weights @ data[:, : mesh.dim] / weights.sum(axis=1)[:, None]
    directions = mesh.multivectors(1) if circulation else mesh.normals()
    return cochain.Cochain(mesh, k, np.einsum("ij,ij->i", means, directions), proxy=proxy)


def _read_field(path: Path, text: str, periodic: bool, circulation: bool) -> tuple[str, cochain.Cochain]:
    """The field, and the name to write it by."""
    saved = load(path) if path.suffix.lower() == NATIVE else {}
    if text in saved:
        return text, cochain.d(saved[text]) if saved[text].degree == 0 else saved[text]
    mesh = read_mesh(path, periodic)
    if text in mesh.point_data or text in mesh.cell_data:
        return text, _from_data(mesh, text, circulation)
    try:
        formula = field_from(text, mesh, "--field")
    except Error as error:
        hint = f". Its cochains are: {listing(saved)}" if saved else ""
        raise Error(f"{error}{hint}") from None
    return "B", (cochain.integrate(mesh, 1, formula) if circulation else cochain.flux(mesh, formula))


def _control(text: str | None) -> Any:
    try:
        return text if text is None or text in ("global", "local") else float(text)
    except ValueError:
        raise Error(f"--energy must be global, local or a number from 0 to 1, not {text!r}") from None


def _residual(b: cochain.Cochain) -> float:
    mesh, values = field_values(b, "a remap")
    return largest(derivative(mesh, b.degree, values)) / (largest(values) or 1)


def remap(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The mesh file with the field.", show_default=False)],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The mesh file to move it to.", show_default=False)],
    field: Annotated[str, option("NAME", "A cochain, point data or cell data in OLD, or a formula.")],
    method: Annotated[str, option("NAME", "patch (the default), serendipity or linear.")] = "patch",
    energy: Annotated[str | None, option("NAME", "global, local, or the share of lowest order, 0 to 1.")] = None,
    circulation: Annotated[bool, typer.Option("--circulation", help="The field is free of curl, not of div.")] = False,
    project: Annotated[bool, typer.Option("--project", help="First remove any divergence that it has.")] = False,
    rtol: Annotated[float, option("NUMBER", "The divergence that is taken for noise. Default 1e-5.")] = 1e-5,
    periodic: Periodic = False,
    output: Output = None,
    plot: Annotated[Path | None, option("FILE", "Draw the new field, as to a .png.")] = None,
    as_json: AsJson = False,
) -> None:
    """Move a divergence-free field to another mesh, where it is divergence-free again.

    A .cplx file holds fluxes exactly. Vectors at points or in cells are averaged to the faces, which leaves some
    divergence, so they usually need --project. A scalar at the points of a 2D mesh is taken as a stream function.

    \b
    Example:
      cochain remap coarse.vtu fine.msh --field B --project -o fine.vtu
    """
    check_outputs(output, plot)
    control = _control(energy)
    with progress() as stage:
        stage("Reading the meshes")
        name, b = _read_field(old, field, periodic, circulation)
        target = read_mesh(new, periodic)

        stage("Remapping")
        start = time.perf_counter()
        try:
            remapper = Remapper(b.complex, target, method=method)  # type: ignore[arg-type]
            step = remapper.apply(b, energy=control, rtol=rtol, project=project)
        except Error as error:
            message = str(error).replace("project=True", "--project").replace("raise rtol", "raise --rtol")
            raise Error(message) from None

        results = {
            "method": method,
            "old_cells": b.complex.counts[-1],
            "new_cells": target.counts[-1],
            "seconds": round(time.perf_counter() - start, 3),
            "residual_before": _residual(b),
            "residual_after": _residual(step.cochain),
            "energy_before": step.energy_before,
            "energy_after": step.energy_after,
            "blend": float(np.mean(step.blend)),
        }

        stage("Writing")
        if plot is not None:
            save_picture(plot, step.cochain, f"|{name}|")
        if output is not None:
            complexes.write(output, target, {name: step.cochain})
    report({**results, "output": output, "plot": plot}, as_json)
