"""Everything that the README and the manual show is run, and every figure beside an example is checked.

CONTRIBUTING.md states the rules for a page. The lessons are in test_course.py.
"""

import ast
import contextlib
import doctest
import io
import re
import runpy
import shlex
import shutil
import sys
import textwrap
import tokenize
import tomllib
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from cochain.cli import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
FENCE = re.compile(r"^ *```(\S*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
# These install things, start other processes or run the tests themselves.
NOT_RUN = re.compile(r"(^|&& )(make|pip|mpiexec|python3? -m (pip|venv))\b")
PAGE_WIDTH = 88
# What a measurement looks like: 0.25, 2e-4, 3% or 10⁻⁶. A plain whole number is more often a count or a name.
FIGURE = re.compile(r"(?<![\w.])(?:\d+(?:\.\d+)?(?:e-?\d+|%)|\d+\.\d+(?!\.?\d)|10⁻[⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d*)?(?:e[-+]?\d+)?")
BRACKET = re.compile(r"(-?[\d.]+)( \S+)? ± ([\d.]+)")
EXPONENT = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
DEFINITIONS = ast.Import | ast.ImportFrom | ast.FunctionDef | ast.ClassDef


@dataclass(frozen=True)
class Block:
    """A fenced block, with the number of its first line and the paragraphs on either side."""

    language: str
    line: int
    text: str
    before: str
    after: str


def blocks(page):
    text = page.read_text(encoding="utf-8")
    found = []
    for match in FENCE.finditer(text):
        line = text.count("\n", 0, match.start(2)) + 1
        before = text[: match.start()].rstrip().rpartition("\n\n")[2]
        after = text[match.end() :].lstrip().partition("\n\n")[0]
        found.append(Block(match[1], line, textwrap.dedent(match[2]), before, after))
    return found


def name(path):
    return path.relative_to(ROOT).as_posix()


PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
EXAMPLES = sorted(DOCS.glob("examples/*.py"))
# These take longer, and tests/spectral/statics/test_validation.py runs them and checks their numbers.
VALIDATED = {"team13", "team20", "team23", "coaxial_coils"}
LESSONS = sorted(DOCS.glob("course/*.py"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder but for the examples' data, which are also where a clone has them."""
    (tmp_path / "docs" / "examples").mkdir(parents=True)
    for place in (tmp_path, tmp_path / "docs" / "examples"):
        for data in ("plate.msh", "demo.toml", "demo.msh", "team20_steel.csv"):
            shutil.copy(DOCS / "examples" / data, place)
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and not NOT_RUN.search(line):
            assert words[0] == "cochain", f"this line is shown, and cannot be run here: {line}"
            assert main(words[1:]) == 0, line


def value_of(figure):
    if figure.endswith("%"):
        return float(figure[:-1]) / 100
    return float(figure.replace("10⁻", "1e⁻").translate(EXPONENT))


def unchecked_figures(block, output):
    """The figures in a block's comments and in the prose beside it that neither its code nor its output holds."""
    tokens = list(tokenize.generate_tokens(io.StringIO(block.text).readline))
    comments = [token.string for token in tokens if token.type == tokenize.COMMENT]
    code = [token.string for token in tokens if token.type != tokenize.COMMENT]
    known = [float(number) for number in NUMBER.findall(" ".join([*code, output.text if output else ""]))]

    # Tables and lists state rules, and so does text in backticks, such as a default.
    beside = block.before, (output or block).after
    paragraphs = [text for text in beside if not text.startswith(("|", "- ", "```"))]
    prose = re.sub(r"`[^`]*`|\]\([^)]*\)", "", " ".join(paragraphs))
    quoted = FIGURE.findall(" ".join([prose, *comments]))
    return [figure for figure in quoted if pytest.approx(value_of(figure), rel=1e-12, abs=0) not in known]


def shows(shown, printed):
    """Whether this is the output. Round-off steers refinement, so brackets need only overlap and be about as wide."""
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    if not doctest.OutputChecker().check_output(BRACKET.sub(r"\2", shown), BRACKET.sub(r"\2", printed), options):
        return False
    for (value, _, margin), (found, _, found_margin) in zip(*map(BRACKET.findall, (shown, printed)), strict=True):
        narrow, wide = sorted([float(margin), float(found_margin)])
        if abs(float(value) - float(found)) > narrow + wide or wide > 3 * narrow:
            return False
    return True


def run_python(block, following, page, namespace):
    """Run a block, and return what is wrong with it as an example."""
    plt.close("all")
    with contextlib.redirect_stdout(io.StringIO()) as stream:
        exec(compile("\n" * (block.line - 1) + block.text, page, "exec"), namespace)
    printed = stream.getvalue()

    faults = []
    output = following if printed and following and following.language == "text" else None
    if printed and not (output and shows(output.text, printed)):
        faults.append(f"the next block must be text, and show what this one prints:\n{printed}")

    tree = ast.parse(block.text)
    asserts = any(isinstance(node, ast.Assert) for node in ast.walk(tree))
    only_defines = all(isinstance(node, DEFINITIONS) for node in tree.body)
    if not (asserts or printed or plt.get_fignums() or only_defines):
        faults.append("the block neither asserts, prints nor draws")

    faults += [f"nothing checks the figure {figure}" for figure in unchecked_figures(block, output)]
    return faults


def run_page(page):
    """Run a page, and return its breaches of the rules."""
    namespace = {"__name__": "__main__"}
    found = blocks(page)
    faults = []
    for block, following in zip(found, [*found[1:], None], strict=True):
        place = f"line {block.line}"
        assert block.language in ("python", "sh", "text", "toml"), f"{place}: mark it as python, sh, text or toml"
        if max(map(len, block.text.splitlines())) > PAGE_WIDTH:
            faults.append(f"{place}: the block is wider than {PAGE_WIDTH} columns")
        if block.language == "python":
            faults += [f"{place}: {fault}" for fault in run_python(block, following, page, namespace)]
        elif block.language == "sh":
            run_commands(block.text)
        elif block.language == "toml":
            tomllib.loads(block.text)
    return faults


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name)
def test_the_code_of_a_page_runs_and_checks_its_figures(page, folder):
    faults = run_page(page)
    if page != ROOT / "README.md":  # It is not a page of the site.
        assert not faults, "\n".join(faults)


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


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("```python\nx = 1\n```\n", "neither asserts"),
        ("```python\nprint(1 / 4)\n```\n", "must be text"),
        ("```python\nprint(1 / 4)\n```\n\n```text\n0.26\n```\n", "must be text"),
        ("```python\nassert 1 / 4 < 1  # it is 0.26\n```\n", "figure 0.26"),
        ("It is under 3%:\n\n```python\nassert 1 / 40 < 0.3\n```\n", "figure 3%"),
        ("```python\nassert 0 < 1e-5\n```\n\nThat is 10⁻⁶.\n", "figure 10⁻⁶"),
        ("```python\nprint(1 / 4)\n```\n\n```text\n0.25\n```\n\nSo 0.26.\n", "figure 0.26"),
        (f"```text\n{'x' * 89}\n```\n", "wider"),
        (
            "Under 3%:\n\n```python\nassert 1 / 40 < 0.03\nprint(1 / 3)\n```\n\n```text\n0.33...\n```\n\nIt is 0.33.",
            None,
        ),
    ],
)
def test_a_breach_of_the_rules_for_examples_is_noticed(text, fault, folder):
    (folder / "page.md").write_text(text, encoding="utf-8")
    faults = run_page(folder / "page.md")
    assert [fault in found for found in faults] == ([True] if fault else [])


def test_the_citation_is_of_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert {f"title: {project['name']}", f"version: {project['version']}"} <= set(lines)


@pytest.mark.parametrize("command", ["", "info", "divcurl", "diffuse"])
def test_the_example_in_a_commands_help_runs(command, folder, capsys):
    main([*command.split(), "--help"])
    example = capsys.readouterr().out.split("Example:")[1].strip().split("\n\n")[0]
    assert example.startswith(f"cochain {command}")
    run_commands(" ".join(example.split()))


# What the pages quote from each example: the page, the start of the paragraph or table, and the columns that are ours.
QUOTED = {
    "diffusion_reconnection.py": [("papers.md", "| Example | Ours", [1])],
    "divcurl_paper.py": [("papers.md", "| N | Ours", [1, 3]), ("papers.md", "| N | K |", [2, 3, 4])],
    "mac_particles.py": [("mac.md", "In [this example](examples/mac_particles.py)", None)],
    "maxwell_eigenvalues.py": [("hodge.md", "| Domain | Cells |", [3, 4, 5])],
}


def misquoted(output, page, start, columns):
    """The figures of a paragraph or table to which no number in the output rounds."""
    paragraphs = (DOCS / page).read_text(encoding="utf-8").split("\n\n")
    (text,) = [paragraph for paragraph in paragraphs if paragraph.startswith(start)]
    if columns:
        rows = [line.strip("|").split("|") for line in text.splitlines()[2:]]
        text = " ".join(row[column] for row in rows for column in columns)
    figures = [Decimal(figure) for figure in FIGURE.findall(text)]
    assert figures

    printed = [Decimal(number) for number in NUMBER.findall(output)]
    wrong = []
    for figure in figures:
        last_digit = Decimal(1).scaleb(figure.as_tuple().exponent)
        if min(abs(number - figure) for number in printed) > last_digit / 2:
            wrong.append(figure)
    return wrong


@pytest.mark.parametrize("script", [script for script in EXAMPLES if script.stem not in VALIDATED], ids=name)
def test_an_example_runs_and_has_the_result_that_the_manual_quotes(script, folder, monkeypatch, capsys):
    def files():
        return {path: path.stat().st_mtime_ns for path in folder.iterdir()}

    monkeypatch.setattr(sys, "argv", [str(script)])
    before = files()
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert output or files() != before
    for place in QUOTED.get(script.name, ()):
        assert misquoted(output, *place) == []


def test_the_table_of_the_fvca5_benchmark(data, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["diffusion_fvca5.py", str(data / "fvca5")])
    runpy.run_path(str(DOCS / "examples" / "diffusion_fvca5.py"), run_name="__main__")
    assert misquoted(capsys.readouterr().out, "diffusion.md", "| Test | Meshes |", range(2, 8)) == []


def test_a_misquoted_figure_is_noticed():
    (place,) = QUOTED["mac_particles.py"]
    assert misquoted("13.62 0.31 0.46", *place) == [Decimal("0.4")]


def test_the_gallery_has_every_example_and_the_course_every_lesson():
    for page, scripts in [(DOCS / "gallery.md", EXAMPLES), (DOCS / "course" / "README.md", LESSONS)]:
        text = page.read_text(encoding="utf-8")
        assert [script.name for script in scripts if f"{script.name})" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_of_the_repository(page):
    text = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\(([^():#\s]+)[^()\s:]*\)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_paths_in_the_text_exist(page):
    folders = "|".join(["benchmarks", "cochain", "complexes", "docs", "remap", "scripts", "spectral", "tests"])
    paths = re.findall(rf"`((?:{folders})/[\w./-]*)`", page.read_text(encoding="utf-8"))
    assert [path for path in paths if not (ROOT / path).exists()] == []
