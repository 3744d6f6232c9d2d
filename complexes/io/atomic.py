"""Writes that either finish or leave no trace."""

from __future__ import annotations

import os
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from complexes.support.errors import Error

FilePath: TypeAlias = "str | os.PathLike[str]"

_ANOTHER_WRITES = threading.Event()


def leave_writing_to_another() -> None:
    """From now on keep nothing that is written, since another process of this job writes the same files."""
    _ANOTHER_WRITES.set()


def is_writer() -> bool:
    """Whether this process keeps what it writes."""
    return not _ANOTHER_WRITES.is_set()


def as_path(path: FilePath) -> Path:
    """A user's file name as a path."""
    if not isinstance(path, str | os.PathLike):
        raise Error(f"the path must be a file name, not a {type(path).__name__}; it is the first argument")
    name = os.path.expanduser(os.fsdecode(path))
    if "\0" in name:
        raise Error(f"the path {name!r} holds a null character")
    return Path(name)


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block ends without an exception.

    The temporary file has the name of `path` and lies in a hidden folder beside it, so a writer that picks
    its format by the extension works unchanged. Companion files written next to it are moved too.
    A symbolic link is written through, and a file that is replaced keeps its permissions.
    """
    given = as_path(path)
    if not is_writer():
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch, given.name)
        return
    target = Path(os.path.realpath(given))
    folder = target.parent / f".writing-{secrets.token_hex(6)}"
    try:
        if not target.parent.is_dir():
            raise Error(f"cannot write {given}: there is no folder {given.parent}; create it first")
        if target.exists() and not target.is_file():
            raise Error(f"cannot write {given}: it is a folder or a device; give the name of a file")
        folder.mkdir()
        temporary = folder / given.name
        yield temporary
        moves = {file: given.parent / file.name for file in folder.iterdir() if file != temporary}
        moves[temporary] = target
        for file, destination in moves.items():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
            with suppress(OSError):
                shutil.copymode(destination, file)
        for file, destination in moves.items():
            file.replace(destination)
    except OSError as reason:
        raise Error(f"cannot write {given}: {reason.strerror or reason}") from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)
