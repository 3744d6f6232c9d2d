"""Turns scripts into pages: a lesson is run, and shown with its output and pictures; an example is shown as it is.

An exercise of a lesson is two cells. The first, tagged "solution", defines functions and nothing else. The second,
tagged "check", tests them. A student's notebook has the check as it is, and each function without its body.
"""

import ast
import base64
import contextlib
import copy
import io
import logging
import re
import tempfile
from pathlib import Path
from unittest import mock

import jupytext
import matplotlib.pyplot as plt
import nbformat
from nbformat.v4 import new_output

KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def is_solution(cell):
    return "solution" in cell.metadata.get("tags", ())


def is_check(cell):
    return "check" in cell.metadata.get("tags", ())


def starter(solution):
    """The functions of a solution cell, each cut off after its docstring."""
    lines = solution.splitlines()
    stubs = []
    for function in ast.parse(solution).body:
        if not isinstance(function, ast.FunctionDef) or not ast.get_docstring(function):
            raise ValueError(f"a solution holds only functions with docstrings, not: {lines[function.lineno - 1]}")
        head = lines[function.lineno - 1 : function.body[0].end_lineno]
        stubs.append("\n".join([*head, "    raise NotImplementedError  # Your code goes here."]))
    return "\n\n\n".join(stubs)


def outputs_of(code, namespace):
    """Run a cell, and return what it printed and the figures that it showed, in order, as a notebook holds them."""
    outputs, printed = [], io.StringIO()

    def show():
        if printed.tell():
            outputs.append(new_output("stream", name="stdout", text=printed.getvalue()))
            printed.seek(0)
            printed.truncate()
        for number in plt.get_fignums():
            picture = io.BytesIO()
            plt.figure(number).savefig(picture, format="png", dpi=90, bbox_inches="tight")
            outputs.append(new_output("display_data", {"image/png": base64.b64encode(picture.getvalue()).decode()}))
        plt.close("all")

    with mock.patch.object(plt, "show", show), contextlib.redirect_stdout(printed):
        exec(code, namespace)
        show()
    return outputs


def executed(path):
    """The notebook of a lesson, with its outputs."""
    notebook = jupytext.read(path, fmt="py:percent")
    namespace = {"__name__": "__main__"}
    notebook.metadata = {"kernelspec": KERNEL}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for count, cell in enumerate((cell for cell in notebook.cells if cell.cell_type == "code"), 1):
            cell.outputs = outputs_of(compile(cell.source, f"{path}, code cell {count}", "exec"), namespace)
            cell.execution_count = count
    return notebook


def for_download(notebook, *, solutions):
    """A copy that stands alone, so with no links to the manual. Without solutions, the checks have not run."""
    notebook = copy.deepcopy(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"\[([^][]+)\]\([^():]+\.(?:py|md)[^()]*\)", r"\1", cell.source)
        elif is_solution(cell) and not solutions:
            cell.update(source=starter(cell.source), execution_count=None, metadata={})
        elif is_check(cell) and not solutions:
            cell.update(outputs=[], execution_count=None)
    return notebook


def _markdown(cell, topic):
    parts = [f"```python\n{cell.source}\n```"]
    for output in cell.outputs:
        if output.output_type == "stream":
            parts.append(f"```{{code-block}} text\n:class: output\n\n{output.text}```")
        else:
            parts.append(
                f"![The picture that this code draws: {topic}](data:image/png;base64,{output.data['image/png']})"
            )
    if is_solution(cell):
        folded = ['<details class="solution"><summary>Solution</summary>', *parts, "</details>"]
        parts = [f"```python\n{starter(cell.source)}\n```", *folded]
    elif is_check(cell):
        parts.insert(0, '<p class="check-label">This check passes once your function is right:</p>')
    return "\n\n".join(parts)


def _lesson_page(path, folder):
    notebook = executed(path)
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        f"{path.stem}.ipynb": ("notebook", for_download(notebook, solutions=True)),
        f"{path.stem}_exercises.ipynb": ("notebook without solutions", for_download(notebook, solutions=False)),
    }
    links = []
    for name, (label, contents) in files.items():
        nbformat.write(contents, folder / name)
        links.append(f'<a href="{name}" download>{label}</a>')
    (folder / path.name).write_bytes(path.read_bytes())
    links.append(f'<a href="{path.name}" download>script</a>')

    parts, topic = [], ""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            topic = [topic, *re.findall(r"^#+ (.+)", cell.source, re.MULTILINE)][-1]
        parts.append(cell.source if cell.cell_type == "markdown" else _markdown(cell, topic))
    parts.insert(1, f'<p class="downloads">Download: {" · ".join(links)}</p>')
    return "\n\n".join(parts)


def _example_page(path, folder):
    folder.mkdir(parents=True, exist_ok=True)
    text = path.read_text(encoding="utf-8")
    (folder / path.name).write_text(text, encoding="utf-8")
    link = f'<p class="downloads">Download: <a href="{path.name}" download>script</a></p>'
    code = f"````{{code-block}} python\n:class: script\n\n{text}````\n"
    return f"---\norphan: true\nhide-toc: true\n---\n\n# {path.name}\n\n{link}\n\n{code}"


def _read(app, name, source):
    path = Path(app.env.doc2path(name))
    if path.suffix == ".py":
        page = _lesson_page if path.parent.name == "course" else _example_page
        source[0] = page(path, Path(app.outdir, name).parent)


def setup(app):
    plt.switch_backend("agg")
    logging.getLogger("matplotlib").setLevel(logging.WARNING)  # The theme turns on every library's notes.
    app.connect("source-read", _read)
