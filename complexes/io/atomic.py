"""Writes that either finish or leave no trace."""

from __future__ import annotations

import errno
import os
import platform
import re
import secrets
import shutil
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from complexes.support.errors import Error

FilePath: TypeAlias = "str | os.PathLike[str]"

_ANOTHER_WRITES = threading.Event()

# A write in progress is a hidden folder with a locked file. The system frees the lock however the process ends.
_STAGE = re.compile(r"\.writing-[0-9a-f]{12,20}")
_LOCK = ".lock"
_ABANDONED_SECONDS = 24 * 3600
_ATTEMPTS = 20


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


def _stage_prefix() -> str:
    """The start of the names of this machine's staging folders."""
    return f".writing-{zlib.crc32(os.fsencode(platform.node())):08x}"


def _claimed(stage: Path) -> BinaryIO | None:
    """The open lock file of a staging folder, or None if another write has it or has removed the folder."""
    try:
        if sys.platform == "win32":
            (stage / _LOCK).unlink(missing_ok=True)  # Windows refuses this while the file is open.
        lock = (stage / _LOCK).open("ab")
    except (FileNotFoundError, PermissionError):
        return None

    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            return None
        except OSError:  # The file system has no locks, so only age shows that a folder is abandoned.
            (stage / _LOCK).write_bytes(b"not locked")

    if not (stage / _LOCK).exists():  # Another write removed the folder before we had the lock.
        lock.close()
        return None
    return lock


def _remove_abandoned(folder: Path, name: str) -> None:
    """Remove what killed writes left in a folder in which `name` is about to be written."""
    for entry in filter(_STAGE.fullmatch, os.listdir(folder)):
        stage = folder / entry
        with suppress(OSError):
            is_old = time.time() - stage.lstat().st_mtime > _ABANDONED_SECONDS
            # A cluster's locks may not reach other machines, whose writes of other files are therefore left alone.
            is_ours = entry.startswith(_stage_prefix()) or (stage / name).exists()
            if stage.is_symlink() or not (is_ours or is_old):
                continue

            lock = _claimed(stage)
            if lock is None:
                continue
            with lock:
                has_real_lock = not (stage / _LOCK).stat().st_size  # Where there are no locks, the file says so.
                if not (is_old or has_real_lock):
                    continue
                shutil.rmtree(stage, ignore_errors=True)
            shutil.rmtree(stage, ignore_errors=True)  # Windows and NFS keep a file until it is closed.


@contextmanager
def _staging_folder(parent: Path) -> Iterator[Path]:
    """A new hidden folder that other writes leave alone until the block ends."""
    for _ in range(_ATTEMPTS):  # Another write may remove the folder in the moment before it is locked.
        stage = parent / (_stage_prefix() + secrets.token_hex(6))
        stage.mkdir()
        try:
            lock = _claimed(stage)
            if lock is not None:
                with lock:
                    yield stage
                return
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block ends without an exception.

    The temporary file has the name of `path` and lies in a hidden folder beside it, so a writer that picks
    its format by the extension works unchanged. Companion files written next to it are moved too.
    A symbolic link is written through, and a file that is replaced keeps its permissions.
    What a killed process left in that place is removed.
    """
    given = as_path(path)
    if not is_writer():
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch, given.name)
        return

    target = Path(os.path.realpath(given))
    try:
        if not target.parent.is_dir():
            raise Error(f"cannot write {given}: there is no folder {given.parent}; create it first")
        if target.exists() and not target.is_file():
            raise Error(f"cannot write {given}: it is a folder or a device; give the name of a file")
        with suppress(PermissionError):  # A folder may take files without letting them be listed.
            _remove_abandoned(target.parent, given.name)

        with _staging_folder(target.parent) as stage:
            temporary = stage / given.name
            yield temporary

            # All files are on the disk before any is moved, and the main one is moved last.
            companions = [file for file in stage.iterdir() if file.name not in (given.name, _LOCK)]
            moves = {file: given.parent / file.name for file in companions}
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
