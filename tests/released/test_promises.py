"""Programs written for a release, and the pickles that it made, keep working. Each folder here records one."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import cochain
from tests.released import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
by_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def narrowings(old, new):
    """The ways in which a call that suited the old parameters could fail, or change, with the new."""
    new_by_name = {name: (kind, default) for name, kind, default in new}
    for position, (name, kind, default) in enumerate(old):
        if name not in new_by_name:
            yield f"{name} is gone"
            continue
        new_kind, new_default = new_by_name[name]
        if kind in POSITIONAL and (position >= len(new) or new[position][0] != name):
            yield f"{name} has moved"
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new_kind}"
        if default is not None and new_default != default:
            yield f"the default of {name} is now {new_default}"
    old_names = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in old_names and default is None and not kind.startswith("VAR_"):
            yield f"{name} is now required"


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda a, b=1: 0, "c is gone"),
        (lambda b, a=1, *, c=2: 0, "a has moved"),
        (lambda a, *, b=1, c=2: 0, "b is now KEYWORD_ONLY"),
        (lambda a, b=3, *, c=2: 0, "the default of b is now 3"),
        (lambda a, b=1, *, c=2, e: 0, "e is now required"),
    ],
)
def test_the_guard_notices_each_kind_of_narrowing(changed, fault):
    old = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert fault in narrowings(old, surface.parameters(changed))
    assert not list(narrowings(old, surface.parameters(lambda a=0, b=1, c=2, *, e=3: 0)))


@by_release
def test_no_public_name_is_lost_or_narrowed(release):
    released = json.loads((release / "names.json").read_text(encoding="utf-8"))
    today = surface.names()
    assert not released.keys() - today.keys()
    faults = [
        f"{name}: {fault}"
        for name, parameters in released.items()
        if parameters is not None
        for fault in narrowings(parameters, today[name] or [])
    ]
    assert not faults


@by_release
def test_no_flag_is_lost_or_changed(release):
    released = json.loads((release / "flags.json").read_text(encoding="utf-8"))
    today = surface.flags()
    assert {flag: today.get(flag, "gone") for flag in released} == released
    commands = {flag.split()[0] for flag in released}
    required = {flag for flag, default in today.items() if default == "required" and flag.split()[0] in commands}
    assert required <= released.keys()


@by_release
@pytest.mark.parametrize("name", surface.samples())
def test_pickles_load_whole(release, name, tmp_path):
    loaded = pickle.loads((release / "cochains.pickle").read_bytes())[name]
    old, new = loaded.complex, surface.samples()[name]
    assert old.has_same_cells(new)
    assert old.betti() == new.betti()
    assert {tag: list(old.tags[tag].cells) for tag in old.tags} == {tag: list(new.tags[tag].cells) for tag in new.tags}
    assert loaded.proxy == "flux"
    assert np.array_equal(cochain.d(loaded).values, new.coboundary(1) @ np.arange(new.counts[1]))

    if name not in ("plain", "curved", "labelled"):
        assert (old.chain_map.matrix(1) != new.chain_map.matrix(1)).nnz == 0
    if hasattr(new, "points"):
        assert np.array_equal(old.measures(old.dim), new.measures(new.dim))
        assert old.midnodes.keys() == new.midnodes.keys()
        assert old.cell_data.keys() == new.cell_data.keys()

    cochain.save(tmp_path / "again.cplx", {name: loaded})
    assert np.array_equal(cochain.load(tmp_path / "again.cplx")[name].values, loaded.values)
