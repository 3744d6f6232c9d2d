"""What sub-commands show: a table or JSON on standard output, progress on standard error, and pictures."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from complexes import Error
from complexes.io.atomic import atomic_path

#: Away from a terminal, stages are logged once a run has taken this many seconds.
_QUIET_SECONDS = 5.0


def _plain(value: object) -> Any:
    """What JSON holds in place of a value that it does not know."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}" if value == 0 or abs(value) >= 1e-3 else f"{value:.3e}"
    if isinstance(value, Mapping):
        return ", ".join(f"{_text(key)} {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(f"({_text(v)})" if isinstance(v, list | tuple | np.ndarray) else _text(v) for v in value)
    # Names from a file must not steer the terminal.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def report(results: Mapping[str, Any], as_json: bool, table: Mapping[str, Any] | None = None) -> None:
    """Print the results. The table has their keys as its rows, unless it is given; None is left out of it."""
    if as_json:
        print(json.dumps(results, default=_plain, allow_nan=False))
        return
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table.grid(padding=(0, 3))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    rows = table or {key.replace("_", " "): item for key, item in results.items()}
    for name, value in rows.items():
        if value is not None:
            grid.add_row(Text(_text(name)), Text(_text(value)))

    # The table is captured so that the padding at the ends of its lines can be dropped.
    console = Console(width=None if sys.stdout.isatty() else 120)
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a function to call with each stage of the work: a spinner on a terminal, or a log of a long run."""
    start = time.monotonic()
    if not sys.stderr.isatty():

        def log(stage: str) -> None:
            elapsed = time.monotonic() - start
            if elapsed > _QUIET_SECONDS:
                print(f"[{elapsed:.0f} s] {stage}", file=sys.stderr, flush=True)

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task("Starting")
        yield lambda stage: display.update(task, description=stage)


def save_picture(path: Path, field: Any, label: str) -> None:
    """Draw a field by `cochain.plot.field` into a file, whose extension names the format."""
    from matplotlib.figure import Figure

    from cochain import plot

    figure = Figure(figsize=(7, 5.5), layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise Error(f"cannot draw {path}: the name must end in a picture format, such as .png, .svg or .pdf")
    plot.field(field, ax=figure.add_subplot(), label=label)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130, bbox_inches="tight")
