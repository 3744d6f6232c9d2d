"""Finds the sub-commands, runs one, and turns bad input into one line and the exit status 2."""

from __future__ import annotations

import contextlib
import io
import itertools
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Annotated, Any

import typer

from cochain.cli.info import info
from cochain.linalg.parallel.ranks import team_for
from complexes import Error

BAD_INPUT = 2


def _print_version(asked: bool) -> None:
    if asked:
        print(metadata.version("mimetic-cochain"))
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    """Discrete exterior calculus and mimetic methods on mesh files.

    Example: cochain divcurl plate.msh --curl 1 --normal 0 --degree 4 -o field.vtu
    """


def _application(arguments: Sequence[str]) -> typer.Typer:
    application = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    application.callback()(_root)
    application.command()(info)
    found = {entry.name: entry for entry in metadata.entry_points(group="cochain.commands")}
    # Only the package of the sub-command in use is imported.
    for name in arguments[:1] if arguments[0] in (*found, "info") else sorted(found):
        if name in found:
            application.command(name)(found[name].load())
    return application


def _say(kind: str, message: object) -> None:
    line = " ".join(str(message).split())
    print(f"{kind}: " + "".join(c if c.isprintable() else repr(c)[1:-1] for c in line), file=sys.stderr)


def _warn(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A terminal that cannot show Θ still gets the rest.
            stream.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as quiet:
        return _run(arguments, quiet)


def _run(arguments: list[str], quiet: contextlib.ExitStack) -> int:
    petsc = "--solver=petsc" in arguments or ("--solver", "petsc") in itertools.pairwise(arguments)
    try:
        team = team_for("petsc" if petsc else "auto")
        if team.rank:  # Rank 0 has the same results and errors, and speaks for all.
            quiet.enter_context(contextlib.redirect_stdout(io.StringIO()))
            quiet.enter_context(contextlib.redirect_stderr(io.StringIO()))
        with team.together(), warnings.catch_warnings():
            warnings.showwarning = _warn
            return int(_application(arguments)(arguments, prog_name="cochain", standalone_mode=False, obj=quiet) or 0)
    except Error as error:
        _say("error", error)
    except MemoryError:
        _say("error", "out of memory; use a coarser mesh or a lower degree")
    except typer.Abort:
        return 130
    except Exception as error:
        if not hasattr(error, "format_message"):  # The class of usage errors differs between versions of typer.
            raise
        _say("error", f"{error.format_message()} (see --help)")
    return BAD_INPUT
