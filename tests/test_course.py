"""Each lesson runs and has all its parts, and each check in a student's notebook fails until its exercise is solved."""

import re
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from docs._ext import lessons

LESSONS = sorted((Path(__file__).parents[1] / "docs" / "course").glob("*.py"))
PAGE_WIDTH = 88

each_lesson = pytest.mark.parametrize("script", LESSONS, ids=lambda path: path.stem)


def spoiled(value):
    """A wrong answer of the same kind, or None where there is no telling how to make one."""
    if isinstance(value, tuple | list):
        return type(value)(spoiled(part) for part in value)
    if isinstance(value, np.ndarray) and value.dtype == bool:
        return np.ones_like(value)
    if isinstance(value, np.ndarray | np.number | int | float):
        return 1.1 * value + 0.1
    return None


def spoiling(function):
    return lambda *arguments: spoiled(function(*arguments))


@each_lesson
def test_a_lesson_has_a_question_exercises_and_further_reading(script):
    cells = jupytext.read(script, fmt="py:percent").cells
    assert cells[0].source.startswith(f"# {int(script.name[:2])}. ")
    assert re.search(r"\*\*[^*]+\?\*\*", cells[0].source)
    assert cells[-1].source.startswith("## Further reading")

    solutions = [i for i, cell in enumerate(cells) if lessons.is_solution(cell)]
    assert len(solutions) == 3
    assert [i - 1 for i, cell in enumerate(cells) if lessons.is_check(cell)] == solutions
    for number, i in enumerate(solutions, 1):
        assert f"**Exercise {number}.**" in cells[i - 1].source

    code = [line for cell in cells if cell.cell_type == "code" for line in cell.source.splitlines()]
    assert [line for line in code if len(line) > PAGE_WIDTH] == []


@each_lesson
def test_a_check_fails_until_its_exercise_is_solved(script, monkeypatch):
    pictures = []

    def show():
        pictures.extend(plt.get_fignums())
        plt.close("all")

    monkeypatch.setattr(plt, "show", show)
    teacher = jupytext.read(script, fmt="py:percent")
    student = lessons.for_download(teacher, solutions=False)

    # Neither the lesson nor a later check may depend on a check that has failed. A solution may use an earlier one.
    skipping = {}
    solved = {}
    for given, full in zip(student.cells, teacher.cells, strict=True):
        if given.cell_type != "code":
            continue
        if lessons.is_solution(full):
            exec(given.source, skipping)
            stubs = {name: skipping[name] for name in re.findall(r"^def (\w+)", given.source, re.MULTILINE)}
            solution = full.source
        elif lessons.is_check(full):
            with pytest.raises(NotImplementedError):
                exec(given.source, skipping | solved | stubs)

            namespace = skipping | solved
            exec(solution, namespace)
            answers = {name: namespace[name] for name in stubs}
            wrong = {name: spoiling(function) for name, function in answers.items()}
            with pytest.raises((AssertionError, AttributeError, TypeError, ValueError)):
                exec(given.source, namespace | wrong)

            exec(given.source, namespace)
            solved |= answers
        else:
            exec(given.source, skipping)
    assert len(pictures) >= 2


@each_lesson
def test_a_lesson_runs_from_top_to_bottom(script, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    exec(compile(script.read_text(encoding="utf-8"), script, "exec"), {})


def test_the_notebooks_hold_outputs_and_the_students_holds_no_answer():
    notebook = lessons.executed(LESSONS[0])
    teacher, student = (
        jupytext.reads(nbformat.writes(lessons.for_download(notebook, solutions=solutions)), "ipynb")
        for solutions in (True, False)
    )
    for download in (teacher, student):
        nbformat.validate(download)
        outputs = [output for cell in download.cells for output in cell.get("outputs", ())]
        assert {output.output_type for output in outputs} == {"stream", "display_data"}

    assert "return x_dy(outline)" in nbformat.writes(teacher)
    assert "x_dy" not in nbformat.writes(student)
    checks = [cell for cell in student.cells if lessons.is_check(cell)]
    assert [cell.outputs for cell in checks] == [[], [], []]


def test_a_solution_that_is_not_a_function_is_noticed():
    with pytest.raises(ValueError, match="answer = 42"):
        lessons.starter("answer = 42")
