"""Files that are never left half written."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]
_TRIAL_BYTES = 4096


@contextlib.contextmanager
def atomic_file(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    with _naming(path):
        if _is_device(path):
            with open(path, "wb") as device:
                yield device
            return
        with _partial_file(path) as partial:
            with open(partial, "wb") as file:
                yield file
            # The caller may have closed the file, by wrapping it for text.
            with open(partial, "rb+") as written:
                os.fsync(written.fileno())
            if os.path.exists(path):
                shutil.copymode(path, partial)
            os.replace(partial, os.path.realpath(path))


def check_writable(path: FilePath) -> None:
    """Fail before a long run, and not after it, by a trial beside `path`. The file itself is not touched."""
    with _naming(path):
        if not _is_device(path):
            with _partial_file(path) as partial, open(partial, "wb") as file:
                file.write(secrets.token_bytes(_TRIAL_BYTES))
        elif not os.access(path, os.W_OK):
            raise PermissionError("permission denied")


def _is_device(path: FilePath) -> bool:
    """Whether it is a pipe, a terminal or the like, which cannot be replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextlib.contextmanager
def _partial_file(path: FilePath) -> Iterator[Path]:
    """A new, empty file in the folder of `path`, which is removed unless it has been renamed."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError("it is a folder")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {target.parent} does not exist")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("permission denied")
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(exist_ok=False)
    except PermissionError:
        raise PermissionError(f"permission denied in the folder {target.parent}") from None
    try:
        yield partial
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    """Errors name the user's file, and not the partial one or none at all."""
    try:
        yield
    except OSError as error:
        named = type(error)(f"Cannot write {path}: {error.strerror or error}.")
        named.errno = error.errno
        raise named from None
