"""Fills the reference from the code: docstrings for the pages of api/, and each command's own help.

A page of api/ is named for a module, and lists its public names under headings. A name that it leaves out is added at
the end, and a public module without a page is a warning, so the reference is always whole.
"""

import contextlib
import importlib
import inspect
import io
import re
from importlib import metadata
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.util import logging

from cochain.cli import main
from complexes.support.pickling import Rebuilt

PACKAGES = "complexes", "cochain", "spectral", "remap"
NAMES = re.compile(r"^(?:`\w+`[,\s]*)+$", re.MULTILINE)  # A paragraph that is nothing but names.
logger = logging.getLogger(__name__)


def _arguments(kind):
    """Those of `__init__`. Sphinx would show those of `Rebuilt.__new__`, which takes anything."""
    parameters = list(inspect.signature(kind.__init__).parameters.values())[1:]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]))


def _entry(module, name):
    thing, path = getattr(module, name), f"{module.__name__}.{name}"
    parent = module.__name__.rpartition(".")[0]
    if parent and getattr(importlib.import_module(parent), name, None) is thing:
        return f".. py:data:: {name}\n\n   The same as `{parent}.{name}`.\n"
    if inspect.isclass(thing):
        public = [base for base in thing.__mro__[1:] if getattr(module, base.__name__, None) is base]
        stop = ", ".join(["object", "BaseException", *(base.__name__ for base in public)])
        kind = "autoexception" if issubclass(thing, BaseException) else "autoclass"
        options = [":members:", ":undoc-members:", ":special-members: __call__", f":inherited-members: {stop}"]
        # The fields of a result are described by its docstring.
        fields = [field for base in thing.__mro__ for field in inspect.get_annotations(base)]
        options += [f":exclude-members: {', '.join(fields)}"] * bool(fields) + [":show-inheritance:"] * bool(public)
        private = any(field.startswith("_") for field in getattr(thing, "__dataclass_fields__", ()))
        shown = "()" if private else _arguments(thing) if issubclass(thing, Rebuilt) else ""
        return f".. {kind}:: {path}{shown}\n" + "".join(f"   {option}\n" for option in options)
    if callable(thing):
        return f".. autofunction:: {path}\n"
    return f".. py:data:: {name}\n   :value: {thing!r}\n"


def _entries(module, names):
    body = "\n".join([f".. py:currentmodule:: {module.__name__}\n", *(_entry(module, name) for name in names)])
    return f"````{{eval-rst}}\n{body}````\n"


def _module_page(module, text, folder):
    left = list(module.__all__)
    for name in module.__all__:
        if inspect.ismodule(getattr(module, name)):
            left.remove(name)
            if not (folder / f"{module.__name__}.{name}.md").exists():
                logger.warning("the public module %s.%s has no page in docs/api", module.__name__, name)

    def expanded(match):
        names = re.findall(r"\w+", match[0])
        for name in names:
            if name not in left:
                raise ValueError(f"docs/api/{module.__name__}.md lists {name} twice, or it is not public")
            left.remove(name)
        return _entries(module, names)

    text = f"```{{py:module}} {module.__name__}\n```\n\n" + NAMES.sub(expanded, text)
    return text + (f"\n## Other names\n\n{_entries(module, left)}" if left else "")


def _options():
    parts = ["\n## All options"]
    for command in ["info", *sorted(metadata.entry_points(group="cochain.commands").names)]:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            main([command, "--help"])
        parts.append(f"### `cochain {command} --help`\n\n```text\n{printed.getvalue()}```")
    return "\n\n".join(parts)


def _read(app, name, source):
    folder, _, page = name.partition("/")
    if folder == "api" and page != "README":
        source[0] = _module_page(importlib.import_module(page), source[0], Path(app.srcdir, folder))
    elif name == "commands":
        source[0] += _options()


def _link_names(app, tree):
    """Make a full name in the text, such as `cochain.potential`, a link to its entry."""
    for literal in list(tree.findall(nodes.literal)):
        match = re.fullmatch(rf"((?:{'|'.join(PACKAGES)})(?:\.\w+)+)(\(.*\))?", literal.astext())
        if match and isinstance(literal.parent, nodes.paragraph):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=match[1], refdoc=app.env.docname)
            literal.replace_self(link)
            link += literal


def _narrow_types(app, tree):
    """Keep the words of a shape, such as ``(m, dim)``, from being taken for any attribute of that name."""
    for link in tree.findall(addnodes.pending_xref):
        if link["reftarget"].islower():
            link.attributes.pop("refspecific", None)


def _find_class(app, env, link, text):
    """Link a class of another package, such as `Mesh`, by its short name."""
    target, domain = link["reftarget"], env.get_domain("py")
    paths = [path for package in PACKAGES if (path := f"{package}.{target}") in domain.objects]
    if link.get("refdomain") == "py" and target[:1].isupper() and paths:
        return domain.resolve_xref(env, link["refdoc"], app.builder, "obj", paths[0], link, text)
    return None


def setup(app):
    app.connect("missing-reference", _find_class)
    app.connect("doctree-read", _narrow_types)
    app.connect("source-read", _read)
    app.connect("doctree-read", _link_names)
