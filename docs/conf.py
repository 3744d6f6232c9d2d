"""How `make docs` builds the manual. The pages stay plain Markdown: what only the site needs is added by _ext/."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("_ext")))

project = html_title = "mimetic-cochain"
release = metadata.version(project)

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "contents",
    "lessons",
    "reference",
]
source_suffix = {".md": "markdown", ".py": "markdown"}
exclude_patterns = ["conf.py", "_ext"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # Dashes only: a straight quote may be a prime.

default_role = "py:obj"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [
    ("Attributes", "params_style")
]  # Unlike the usual style, it takes several names on a line.
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
