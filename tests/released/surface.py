"""The public surface of the library as plain data: names, signatures and the flags of the command.

To record a release, run this file with that release first on the path, and name the output after its commit:

    PYTHONPATH=RELEASE python tests/released/surface.py tests/released/COMMIT
"""

import dataclasses
import importlib
import inspect
import json
import pickle
import pkgutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import typer

import cochain
import complexes

PACKAGES = ("complexes", "cochain", "spectral", "remap")
OPERATORS = [
    f"__{name}__"
    for name in (
        *("abs", "add", "array", "call", "contains", "float", "getitem", "iter", "len", "matmul", "mul", "neg"),
        *("pow", "radd", "rmatmul", "rmul", "rsub", "sub", "truediv", "xor"),
    )
]


def public_modules():
    """Every module that has an `__all__`."""
    for name in PACKAGES:
        package = importlib.import_module(name)
        yield package
        for found in pkgutil.walk_packages(package.__path__, name + "."):
            spec = found.module_finder.find_spec(found.name)
            if "__all__" in Path(spec.origin).read_text(encoding="utf-8"):
                yield importlib.import_module(found.name)


def parameters(function):
    """Each public parameter as [name, kind, default]. The default is None if there is none."""
    rows = []
    for parameter in inspect.signature(function).parameters.values():
        default = None if parameter.default is parameter.empty else repr(parameter.default).split(" at 0x")[0]
        if not parameter.name.startswith("_"):
            rows.append([parameter.name, parameter.kind.name, default])
    return rows


def describe_class(name, cls):
    """The constructor, the library's own base classes, and every public member."""
    entries = {name: parameters(cls.__init__) if inspect.isfunction(cls.__init__) else None}
    for base in cls.__mro__[1:]:
        if base.__name__ in (*complexes.__all__, *cochain.__all__, "ValueError"):
            entries[f"{name} is a {base.__name__}"] = None
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in {*dir(cls), *fields}:
        is_inherited = hasattr(Exception, member) or (hasattr(tuple, member) and issubclass(cls, tuple))
        if not is_inherited and (not member.startswith("_") or member in OPERATORS):
            value = getattr(cls, member, None)
            entries[f"{name}.{member}"] = parameters(value) if inspect.isroutine(value) and callable(value) else None
    return entries


def names():
    """From each public name to its parameters, or to None if it is not called."""
    entries = {}
    for module in public_modules():
        for member in module.__all__:
            name = f"{module.__name__}.{member}"
            value = getattr(module, member)
            if inspect.isclass(value):
                entries |= describe_class(name, value)
            else:
                entries[name] = parameters(value) if inspect.isroutine(value) else None
    return entries


def flags():
    """From each sub-command's flags and arguments to their defaults."""
    from cochain.cli.info import info

    project = tomllib.loads((Path(cochain.__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    targets = project["project"]["entry-points"]["cochain.commands"]
    commands = {"info": info} | {name: pkgutil.resolve_name(target) for name, target in targets.items()}
    entries = {}
    for name, function in commands.items():
        application = typer.Typer(add_completion=False)
        application.command()(function)
        for parameter in typer.main.get_command(application).params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                entries[f"{name} {flag}"] = "required" if parameter.required else repr(parameter.default)
    return entries


def samples():
    """Meshes of every origin, since a pickle names the private function that made each."""
    plain = complexes.grid((2, 2), simplices=True).with_tags({"inlet": lambda x, y: x < 1e-9})
    middles = {1: ([0], plain.centroids(1)[:1] + 0.01)}
    return {
        "plain": plain.with_data(cell_data={"number": np.arange(8)}),
        "curved": plain.with_data(midnodes=middles),
        "refined": complexes.refine(plain),
        "twice refined": complexes.refine(plain, times=2),
        "subdivided": complexes.barycentric_subdivision(plain),
        "periodic": complexes.grid((3, 3), periodic=[True, False]),
        "boundary": complexes.boundary_complex(plain),
        "relative": complexes.relative_complex(plain, "inlet"),
        "dual": complexes.dual_complex(complexes.grid((3, 3), periodic=True)),
        "product": complexes.product(complexes.grid(2), complexes.grid(1)),
        "labelled": complexes.simplicial(["abc", "cd"]),
    }


def record(folder):
    folder.mkdir(exist_ok=True)
    for name, entries in (("names", names()), ("flags", flags())):
        lines = [f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries)]
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    cochains = {name: cochain.Cochain(K, 1, np.arange(K.counts[1]), proxy="flux") for name, K in samples().items()}
    (folder / "cochains.pickle").write_bytes(pickle.dumps(cochains, protocol=4))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
