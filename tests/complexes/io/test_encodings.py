"""However a text file was saved, it gives the same mesh."""

import re
import unicodedata

import pytest

from complexes import read
from tests.complexes.io import samples


def commented(text):
    if text.startswith("<?xml"):
        return text.replace("<Piece", "<!-- <Piece> -->\n<Piece").replace('"ascii">\n', '"ascii"><!-- é -->\n')
    return re.sub(r"(?m)^(?=[-0-9])", "# déjà vu 1 2\n", text)


def spaced(text):
    return re.sub(r"(?<=[0-9]) (?=[-0-9])", " \t", text)


CHANGES = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: spaced(text).encode(),
    "blank lines": lambda text: ("\n" + re.sub(r"(?<!\\)\n", " \n\n  ", text)).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "comments": lambda text: commented(text).encode(),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    files = samples.seed_files(tmp_path_factory.mktemp("clean"))
    return {path: read(path) for name, path in files.items() if name.startswith("text")}


@pytest.mark.parametrize("change", CHANGES)
def test_the_same_mesh(clean, tmp_path, change):
    folder = tmp_path / "mes maillages à moi"
    folder.mkdir()
    for path, expected in clean.items():
        for part in path.parent.glob(path.stem + (".[en]*" if path.suffix == ".ele" else path.suffix)):
            (folder / part.name.upper()).write_bytes(CHANGES[change](part.read_text(encoding="utf-8")))
        found = read(str(folder / path.name.upper()))
        if path.suffix == ".txt":
            assert (found.counts, found.labels) == (expected.counts, expected.labels)
        else:
            samples.assert_same(found, expected)
