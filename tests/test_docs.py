"""Everything that the README and the manual show is run: blocks of Python, commands and examples."""

import re
import runpy
import shlex
import shutil
import sys
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from cochain.cli import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
FENCE = re.compile(r"^ *```(\S*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
# These install things, start other processes or run the tests themselves.
NOT_RUN = re.compile(r"(^|&& )(make|pip|mpiexec|python3? -m (pip|venv))\b")


def blocks(page):
    """The language, first line number and text of each fenced block."""
    text = page.read_text(encoding="utf-8")
    return [(m[1], text.count("\n", 0, m.start(2)) + 1, textwrap.dedent(m[2])) for m in FENCE.finditer(text)]


def name(path):
    return path.relative_to(ROOT).as_posix()


PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
EXAMPLES = sorted(DOCS.glob("examples/*.py"))
LESSONS = sorted(DOCS.glob("course/*.py"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder but for the example mesh, which is also where a clone has it."""
    (tmp_path / "docs" / "examples").mkdir(parents=True)
    for place in (tmp_path, tmp_path / "docs" / "examples"):
        shutil.copy(DOCS / "examples" / "plate.msh", place)
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and not NOT_RUN.search(line):
            assert words[0] == "cochain", f"this line is shown, and cannot be run here: {line}"
            assert main(words[1:]) == 0, line


def run_page(page):
    namespace = {"__name__": "__main__"}
    for language, line, text in blocks(page):
        assert language in ("python", "sh", "text"), f"line {line}: mark the block as python, sh or text"
        if language == "python":
            exec(compile("\n" * (line - 1) + text, page, "exec"), namespace)
        elif language == "sh":
            run_commands(text)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name)
def test_the_code_of_a_page_runs(page, folder):
    run_page(page)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```python\nx = 1\n```\n- An item\n  ```python\n  x / 0\n  ```\n", ZeroDivisionError),
        ("```sh\npip install .\ncochain info \\\n  missing.msh\n```\n", AssertionError),
        ("```sh\ncochian info plate.msh\n```\n", AssertionError),
        ("```py\nx = 1\n```\n", AssertionError),
    ],
)
def test_a_broken_page_is_noticed(text, error, folder):
    (folder / "page.md").write_text(text, encoding="utf-8")
    with pytest.raises(error):
        run_page(folder / "page.md")


@pytest.mark.parametrize("command", ["", "info", "divcurl", "diffuse"])
def test_the_example_in_a_commands_help_runs(command, folder, capsys):
    main([*command.split(), "--help"])
    example = capsys.readouterr().out.split("Example:")[1].strip().split("\n\n")[0]
    assert example.startswith(f"cochain {command}")
    run_commands(" ".join(example.split()))


@pytest.mark.parametrize("script", EXAMPLES, ids=name)
def test_an_example_runs_and_has_a_result(script, folder, monkeypatch, capsys):
    def files():
        return {path: path.stat().st_mtime_ns for path in folder.iterdir()}

    monkeypatch.setattr(sys, "argv", [str(script)])
    before = files()
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or files() != before


def test_the_gallery_has_every_example_and_the_course_every_lesson():
    for page, scripts in [(DOCS / "gallery.md", EXAMPLES), (DOCS / "course" / "README.md", LESSONS)]:
        text = page.read_text(encoding="utf-8")
        assert [script.name for script in scripts if f"{script.name})" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_of_the_repository(page):
    text = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\(([^():#\s]+)[^()\s:]*\)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
