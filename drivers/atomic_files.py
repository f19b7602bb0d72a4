"""Writes a file so that a crash or a power cut leaves either the old one or the new.

It is in this package because the drivers write files too, and may not import the supervisor.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path


def sync(path: Path) -> None:
    """Put a file, or a folder's list of names, on the disk."""
    file = os.open(path, os.O_RDONLY)
    try:
        os.fsync(file)
    finally:
        os.close(file)


def replacing(path: Path) -> AbstractContextManager[Path]:
    """Give a name to write to. It becomes `path`, or what that links to, only once it is whole."""
    return _drafting(path.resolve(), "")


def replace_file(path: Path, content: bytes, mode: int = 0o600) -> None:
    """For a file in the data folder, which the service and a command may both be writing."""
    make_folder(path.parent)
    with _drafting(path, f".{secrets.token_hex(4)}") as draft:
        create_file(draft, content, mode)
        _hand_over(draft)
    sync(path.parent)


def create_file(path: Path, content: bytes, mode: int) -> None:
    """Make a new file. It never has wider permissions than `mode`, and never replaces another."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        os.fchmod(file.fileno(), mode)  # whatever the umask
        file.write(content)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _hand_over(folder)


@contextmanager
def _drafting(path: Path, mark: str) -> Iterator[Path]:
    draft = path.with_name(f".{path.name}{mark}.partial")  # backups pass over this ending
    try:
        yield draft
        sync(draft)
        draft.replace(path)
    finally:
        with suppress(OSError):  # the error that led here says more
            draft.unlink()


def _hand_over(path: Path) -> None:
    """What root makes with sudo must stay usable by the service, which owns the data folder."""
    if os.geteuid() == 0:
        parent = path.parent.stat()
        os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)
