"""Makes the site's navigation from the ordinary links of the pages that list other pages.

It also brings in CONTRIBUTING.md, which lies outside this folder.
"""

import re
from pathlib import Path

LISTS = {"index", "course/README", "api/README"}


def _toctree(text, caption=None):
    """Of the pages that the items of a list, or the rows of a table, begin with."""
    links = re.findall(r"^[-|] \[([^]]+)\]\(([\w./-]+)\.(?:md|py)\)", text, re.MULTILINE)
    pages = [f"{title.strip('`')} <{page}>" for title, page in links]
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n```{toctree}\n" + options + "\n" + "\n".join(pages) + "\n```\n" if pages else ""


def _read(app, name, source):
    if name == "contributing":
        text = Path(app.srcdir).with_name("CONTRIBUTING.md").read_text(encoding="utf-8")
        source[0] = text.replace("](docs/", "](")
    if name not in LISTS:
        return
    first, *sections = re.split(r"^(?=## )", source[0], flags=re.MULTILINE)
    trees = [_toctree(first), *(_toctree(section, section.splitlines()[0][3:]) for section in sections)]
    source[0] = "\n".join([first, *trees, *sections])


def setup(app):
    app.connect("source-read", _read)
