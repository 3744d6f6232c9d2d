"""``cochain diffuse``: a diffusion problem on a mesh file, perhaps with its edges swapped."""

from __future__ import annotations

import dataclasses
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import complexes
from cochain.cli.options import (
    AsJson,
    MeshPath,
    Output,
    Periodic,
    SolverName,
    Texts,
    check_outputs,
    field_from,
    field_option,
    option,
    read_mesh,
)
from cochain.cli.output import progress, report, save_picture
from cochain.cochains import Cochain, d
from cochain.fields.values import BoundaryData, Field, FieldLike
from cochain.mfd import reconnection
from cochain.mfd.solution import DiffusionSolution
from cochain.mfd.solver import diffusion
from complexes import Error, Mesh
from complexes.io.atomic import is_writer
from complexes.support.arrays import FloatArray


def _robin(texts: list[str] | None, mesh: Mesh) -> BoundaryData:
    """Each formula has two components, α and g."""

    def two(values: Any) -> tuple[FieldLike, FieldLike]:
        if not isinstance(values, tuple | list) or len(values) != 2:
            raise Error('--robin needs two formulas, alpha and g, as in --robin "wall=2, 5*x"')
        return values[0], values[1]

    def pair(field: FieldLike) -> tuple[FieldLike, FieldLike]:
        if callable(field) and not isinstance(field, Field):
            return lambda *x: two(field(*x))[0], lambda *x: two(field(*x))[1]
        return two(field)

    found = field_from(texts, mesh, "--robin")
    if isinstance(found, dict):
        return {tag: pair(field) for tag, field in found.items()}
    return None if found is None else pair(found)


def _outflows(solution: DiffusionSolution) -> dict[str, float]:
    """The outward flux through each tag of the boundary."""
    mesh = solution.mesh
    outward = mesh.boundary(mesh.dim).sum(axis=1)
    tags = {name: tag.cells for name, tag in mesh.tags.items() if tag.dim == mesh.dim - 1}
    return {name: float(outward[f] @ solution.flux.values[f]) for name, f in tags.items() if outward[f].all()}


def _cell_indicator(solution: DiffusionSolution) -> FloatArray:
    """Each face shares its η² between its cells, so the 2-norm is kept."""
    sides = abs(solution.mesh.boundary(solution.mesh.dim))
    return np.asarray(np.sqrt(sides.T @ (solution.indicator**2 / np.maximum(sides.sum(axis=1), 1))))


def diffuse(
    mesh: MeshPath,
    source: Annotated[Texts, field_option("q. Default 0.")] = None,
    tensor: Annotated[Texts, field_option("K, a scalar or a tensor. Default 1.")] = None,
    reaction: Annotated[Texts, field_option("c. Default 0.")] = None,
    dirichlet: Annotated[Texts, field_option("The value u on the boundary.")] = None,
    neumann: Annotated[Texts, field_option("The outward J.n there, or the vector J.")] = None,
    robin: Annotated[Texts, option("[TAG=]ALPHA,G", "J.n = alpha u - g there.")] = None,
    inner_product: Annotated[
        str | None, option("NAME", "mimetic, raviart_thomas, vertex or two_point. Default mimetic, or vertex to swap.")
    ] = None,
    stabilization: Annotated[float, option("NUMBER", "Scales the free part of the mimetic product. Default 1.")] = 1,
    max_imbalance: Annotated[float, option("NUMBER", "The mismatch allowed in Neumann data. Default 1e-9.")] = 1e-9,
    reconnect: Annotated[
        bool, typer.Option("--reconnect", help="Adapt a mesh of triangles by swapping edges.")
    ] = False,
    sweeps: Annotated[int | None, option("N", "The most sweeps of swaps. Default 2.")] = None,
    protect: Annotated[Texts, option("TAG", "A region in which no edge is swapped. Tagged edges never are.")] = None,
    bins: Annotated[int | None, option("N", "Order the swaps by bins instead of sorting them.")] = None,
    solve_once: Annotated[bool, typer.Option("--solve-once", help="Do not solve between sweeps.")] = False,
    exact: Annotated[Texts, field_option("The exact u, to print the error at the centroids.")] = None,
    solver: SolverName = "auto",
    periodic: Periodic = False,
    output: Output = None,
    plot: Annotated[Path | None, option("FILE", "Draw u, as to a .png.")] = None,
    as_json: AsJson = False,
) -> None:
    """Solve div J + c u = q, J = -K grad u, on any polygons or polyhedra.

    A formula is in x, y and z, with commas between components. It may also be the name of data in the file.
    Repeat an option to give it by tag. Boundary faces with no data get no flux; with no boundary data at all, u = 0.

    \b
    Example:
      cochain diffuse plate.msh --source 1 --dirichlet hole=0 --neumann "rim=x" -o heat.vtu
    """
    if not reconnect and (sweeps is not None or protect or bins is not None or solve_once):
        raise Error("--sweeps, --protect, --bins and --solve-once need --reconnect")
    if reconnect and stabilization != 1:
        raise Error("--stabilization does not go with --reconnect; choose an --inner-product")

    if not is_writer():
        output = plot = None
    check_outputs(output, plot)
    kind = inner_product or ("vertex" if reconnect else "mimetic")

    with progress() as stage:
        stage("Reading the mesh")
        domain = read_mesh(mesh, periodic)
        start = time.perf_counter()
        wanted = field_from(exact, domain, "--exact")
        data = {
            "source": field_from(source, domain, "--source", 0),
            "tensor": field_from(tensor, domain, "--tensor", 1),
            "reaction": field_from(reaction, domain, "--reaction", 0),
            "dirichlet": field_from(dirichlet, domain, "--dirichlet"),
            "neumann": field_from(neumann, domain, "--neumann"),
            "robin": _robin(robin, domain),
            "inner_product": kind,
            "solver": solver,
            "max_imbalance": max_imbalance,
        }

        stage("Solving and swapping" if reconnect else "Solving")
        history = None
        if reconnect:
            options: dict[str, Any] = {"protect": protect, "bins": bins, "solve_once": solve_once}
            adapted = reconnection.reconnect(domain, sweeps=2 if sweeps is None else sweeps, **options, **data)
            solution = adapted.solution
            history = adapted.history
        else:
            solution = diffusion(domain, stabilization=stabilization, **data)

        domain = solution.mesh
        largest_flux = abs(solution.flux).max()
        imbalance = abs(d(solution.flux) + solution.absorbed - solution.source).max()
        results = {
            "inner_product": kind,
            "cells": domain.counts[-1],
            "faces": domain.counts[-2],
            "seconds": round(time.perf_counter() - start, 3),
            "minimum": solution.cell_values.min(),
            "maximum": solution.cell_values.max(),
            "outflow": _outflows(solution) or None,
            "balance": imbalance / (largest_flux or 1),
            "indicator": np.linalg.norm(solution.indicator),
            "error": None if wanted is None else solution.error(wanted),
            "swaps": None if history is None else [sweep.swaps for sweep in history],
        }

        stage("Writing")
        if plot is not None:
            save_picture(plot, Cochain(domain, domain.dim, solution.cell_values * domain.measures(domain.dim)), "u")
        if output is not None:
            fields = {"u": solution.cell_values, "flux": solution.vectors, "indicator": _cell_indicator(solution)}
            complexes.write(output, domain.with_data(cell_data=fields))

    results |= {"output": output, "plot": plot}
    sweeps_made = None if history is None else [dataclasses.asdict(sweep) for sweep in history]
    report({**results, "history": sweeps_made} if as_json else results, as_json)
