"""``cochain divcurl``: a div-curl problem on a mesh file."""

from __future__ import annotations

import time
import warnings
from pathlib import Path
from typing import Annotated, Any, TypeAlias, cast

import numpy as np
import typer

import cochain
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
    numbers_by_tag,
    option,
    read_mesh,
)
from cochain.cli.output import progress, report, save_picture
from cochain.divcurl.problem import DEFAULT_RTOL
from cochain.fields.integration import by_measure, integrals
from cochain.fields.values import CellField, FieldLike
from complexes import Error, Mesh
from complexes.io.atomic import is_writer
from complexes.support.errors import one_of
from spectral.cubes.splitting import CannotSplit
from spectral.divcurl.choice import COSTLY_BYTES, bytes_to_split
from spectral.divcurl.solution import DivCurlSolution
from spectral.divcurl.solver import Constraints, div_curl
from spectral.polynomials import checked_degree
from spectral.space import FAMILIES, Family

EitherSolution: TypeAlias = DivCurlSolution | cochain.DivCurlSolution

#: A command that gives any of these gets cubes unless it asks for simplices.
ELEMENT_OPTIONS = ("degree", "v_degree", "mapping", "constraints", "curl_weight", "div_weight", "method")


def _family(mesh: Mesh, degree: int, elements: str | None, is_chosen: bool) -> str | None:
    """The elements to ask for. Unless the user has chosen any option about them, a costly split is avoided."""
    needed = bytes_to_split(mesh, checked_degree(degree))
    if elements is not None or is_chosen or needed <= COSTLY_BYTES:
        return elements
    warnings.warn(
        f"splitting these cells into cubes would need about {needed / 1e9:.2g} GB, so simplices are used; "
        "--elements chooses",
        stacklevel=1,
    )
    return "simplices"


def _error_of_means(u: cochain.Cochain, mesh: Mesh, exact: FieldLike) -> float:
    """The L2 distance from the exact field to the mean of u in each cell."""
    means = cochain.sharp(u)
    wanted = CellField(mesh, exact, ((mesh.dim,),), "--exact", complete=True)
    squares = integrals(mesh, mesh.dim, lambda x, cells: (wanted(x, cells) - means[cells, None]) ** 2, by_measure)
    return float(np.sqrt(abs(squares.sum())))


def _gives_element_options(context: typer.Context) -> bool:
    """Whether any of `ELEMENT_OPTIONS` was typed, even with its default value."""
    sources = [context.get_parameter_source(name) for name in ELEMENT_OPTIONS]
    return any(source is not None and source.name == "COMMANDLINE" for source in sources)


def _results(solution: EitherSolution, cells: int, seconds: float, exact: FieldLike) -> dict[str, Any]:
    """What the command reports. Both methods give the same keys, with None for what one of them lacks."""
    results: dict[str, Any] = {
        "method": "lowest-order",
        "elements": None,
        "degree": 1,
        "cells": cells,
        "unknowns": len(solution.u.cochain) + len(solution.v.cochain),
        "seconds": round(seconds, 3),
        "curl_residual": solution.curl_residual,
        "div_residual": solution.div_residual,
        "mismatch": solution.mismatch,
        "estimate": None,
        "bound": None,
        "error": None,
    }
    if isinstance(solution, DivCurlSolution):
        space = solution.u.space
        results.update(method="spectral", elements=space.elements, degree=space.degree)
        results.update(estimate=solution.estimate, bound=solution.bound)
        if exact is not None:
            results["error"] = solution.u.error(exact)
    elif exact is not None:
        results["error"] = _error_of_means(solution.u, solution.mesh, exact)
    return results


def _write(path: Path, solution: EitherSolution, resolution: int | None) -> None:
    if isinstance(solution, DivCurlSolution):
        solution.write(path, resolution=resolution)
    else:
        complexes.write(path, solution.mesh, {"u": solution.u, "v": solution.v})


def divcurl(
    context: typer.Context,
    mesh: MeshPath,
    curl: Annotated[Texts, field_option("curl u: a scalar in 2D, a vector in 3D. Default 0.")] = None,
    div: Annotated[Texts, field_option("div v. Default 0.")] = None,
    material: Annotated[Texts, field_option("The scalar or tensor in v = material u. Default 1.")] = None,
    tangential: Annotated[Texts, field_option("A vector whose tangential part u takes on the boundary.")] = None,
    normal: Annotated[Texts, field_option("A vector whose normal part v takes there, or the outward n.v.")] = None,
    flux: Annotated[Texts, option("TAG=NUMBER", "The outward flux of v through a piece of the boundary.")] = None,
    circulation: Annotated[Texts, option("TAG=NUMBER", "The circulation of u along a tag, anticlockwise.")] = None,
    degree: Annotated[int, option("N", "The polynomial degree. Default 3.")] = 3,
    elements: Annotated[str | None, option("NAME", "simplices, or cubes: the default unless that is costly.")] = None,
    v_degree: Annotated[int | None, option("N", "Another degree for v.")] = None,
    mapping: Annotated[str | None, option("FORMULA", "A vector that bends the mesh.")] = None,
    constraints: Annotated[str, option("NAME", "exact (the default), or weak for plain least squares.")] = "exact",
    curl_weight: Annotated[Texts, field_option("The weight of the curl in the weak form.")] = None,
    div_weight: Annotated[Texts, field_option("The inverse weight of the divergence in the weak form.")] = None,
    method: Annotated[str, option("NAME", "spectral, lowest-order, or auto: spectral if the cells allow.")] = "auto",
    exact: Annotated[Texts, field_option("The exact u, to print the L2 error.")] = None,
    rtol: Annotated[float, option("NUMBER", "The mismatch in the data to project out. Default 1e-6.")] = DEFAULT_RTOL,
    solver: SolverName = "auto",
    periodic: Periodic = False,
    output: Output = None,
    resolution: Annotated[int | None, option("N", "Cells along each element in the written file.")] = None,
    plot: Annotated[Path | None, option("FILE", "Draw u, as to a .png.")] = None,
    as_json: AsJson = False,
) -> None:
    """Solve curl u = g, div v = f, v = material u, with both equations exact.

    A formula is in x, y and z, with commas between components. It may also be the name of data in the file.
    Repeat an option to give it by tag. Boundary faces with no data get n x u = 0.

    \b
    Example:
      cochain divcurl plate.msh --curl "cos(pi*x)*y^2" --normal 0 --elements simplices --degree 5 -o field.vtu
    """
    one_of(method, ("auto", "spectral", "lowest-order"), "--method")
    is_weak = curl_weight or div_weight or constraints != "exact"
    only_spectral = mapping or is_weak or elements or v_degree is not None
    if method == "lowest-order" and only_spectral:
        raise Error("--elements, --mapping, --v-degree and the weak form need the spectral method")
    if elements is not None:
        one_of(elements, FAMILIES, "--elements")
    is_chosen = _gives_element_options(context)

    if not is_writer():  # Under MPI, one rank writes for all.
        output = None
        plot = None
    check_outputs(output, plot)

    with progress() as stage:
        stage("Reading the mesh")
        domain = read_mesh(mesh, periodic)
        start = time.perf_counter()
        wanted = field_from(exact, domain, "--exact")
        data = {
            "curl": field_from(curl, domain, "--curl", 0),
            "div": field_from(div, domain, "--div", 0),
            "material": field_from(material, domain, "--material", 1),
            "tangential": field_from(tangential, domain, "--tangential"),
            "normal": field_from(normal, domain, "--normal"),
            "fluxes": numbers_by_tag(flux, domain, "--flux"),
            "circulations": numbers_by_tag(circulation, domain, "--circulation"),
            "solver": solver,
            "rtol": rtol,
            "progress": stage,
        }

        solution: EitherSolution | None = None
        try:
            if method != "lowest-order":
                solution = div_curl(
                    domain,
                    (degree, degree if v_degree is None else v_degree),
                    mapping=field_from(mapping, domain, "--mapping"),
                    constraints=cast(Constraints, constraints),
                    curl_weight=field_from(curl_weight, domain, "--curl-weight"),
                    div_weight=field_from(div_weight, domain, "--div-weight"),
                    elements=cast(Family | None, _family(domain, degree, elements, is_chosen)),
                    **data,
                )
        except CannotSplit as error:
            if method == "spectral" or only_spectral:
                raise
            warnings.warn(
                f"{error.args[0]}, so the lowest-order method is used; --elements simplices takes any cell",
                stacklevel=1,
            )
        if solution is None:
            solution = cochain.div_curl(domain, **data)
        results = _results(solution, domain.counts[-1], time.perf_counter() - start, wanted)

        stage("Writing")
        if plot is not None:
            save_picture(plot, solution.u, "|u|")
        if output is not None:
            _write(output, solution, resolution)
    report({**results, "output": output, "plot": plot}, as_json)
