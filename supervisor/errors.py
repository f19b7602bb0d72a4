"""Errors that a command reports as one message, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(Exception):
    """The user's file or option is wrong: exit status 2. Name the place, the cause and the mend."""


class RunError(Exception):
    """The input is sound but the work cannot be done, as with a port in use: exit status 1."""


@contextmanager
def in_file(path: Path) -> Iterator[None]:
    """Name the file in an `InputError` from code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
