"""The people who may log in, kept in `users.json` in the data folder."""

import fcntl
import os
import re
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from pydantic import TypeAdapter, ValidationError

from drivers.atomic_files import make_folder, replace_file
from supervisor.errors import InputError
from supervisor.model.catalog import UserRole
from supervisor.schema import Table

ANONYMOUS = "anonymous"
PASSWORD_LENGTH = (10, 128)

# The leanest of OWASP's equivalent settings: the default of 64 MiB is half the service's memory.
_HASHER = PasswordHasher(time_cost=5, memory_cost=7 * 1024, parallelism=1)
_EASY_TO_READ = "abcdefghjkmnpqrstuvwxyz23456789"


class Account(Table):
    """One user's entry in the file."""

    role: Literal["viewer", "operator", "engineer"]
    password_hash: str

    @property
    def user_role(self) -> UserRole:
        return UserRole[self.role]


_FILE = TypeAdapter(dict[str, Account])


def generate_password() -> str:
    return "-".join("".join(secrets.choice(_EASY_TO_READ) for _ in range(4)) for _ in range(4))


def password_fits(account: Account | None, password: str) -> bool:
    """Slow, and as slow for an unknown user, so that the time taken gives no name away."""
    if account is None:
        _HASHER.hash(_normal(password))
        return False
    try:
        return _HASHER.verify(account.password_hash, _normal(password))
    except (VerificationError, InvalidHashError, UnicodeError):
        return False


def _normal(password: str) -> bytes:
    """Systems differ in how they compose an accented letter or a voiced kana."""
    return unicodedata.normalize("NFC", password).encode(errors="surrogateescape")


def _account(user_role: UserRole, password: str) -> Account:
    shortest, longest = PASSWORD_LENGTH
    if not shortest <= len(password) <= longest:
        raise InputError(f"a password has {shortest} to {longest} characters")
    hashed = _HASHER.hash(_normal(password))
    return Account.model_validate({"role": user_role.name, "password_hash": hashed})


class Users:
    """The accounts, always as the file has them now, so that a change needs no restart."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / "users.json"

    def all(self) -> dict[str, Account]:
        try:
            return _FILE.validate_json(self.path.read_text(encoding="utf-8-sig"))
        except FileNotFoundError:
            return {}
        except (ValidationError, UnicodeError):
            raise InputError(
                f"{self.path} is damaged: restore it from a backup, or remove it and add the"
                " users again"
            ) from None

    def get(self, name: str) -> Account:
        if name not in (accounts := self.all()):
            raise InputError(f"{self.path} has no user {name!r}: see `nitropilot user list`")
        return accounts[name]

    def check_new(self, name: str) -> None:
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name) or name.casefold() == ANONYMOUS:
            raise InputError(
                f"{name!r} cannot be a user's name: use up to 64 letters, digits and . _ @ -,"
                f' and not "{ANONYMOUS}"'
            )
        if name.casefold() in map(str.casefold, self.all()):
            raise InputError(f"there is a user {name} already: see `user password`, `user role`")

    def add(self, name: str, user_role: UserRole, password: str) -> None:
        with self._editing() as accounts:
            self.check_new(name)
            accounts[name] = _account(user_role, password)

    def reset(self, name: str, user_role: UserRole) -> str:
        """Make or replace a user, and return the password generated for it."""
        password = generate_password()
        with self._editing() as accounts:
            accounts[name] = _account(user_role, password)
        return password

    def set_password(self, name: str, password: str) -> None:
        with self._editing() as accounts:
            accounts[name] = _account(self.get(name).user_role, password)

    def set_role(self, name: str, user_role: UserRole) -> None:
        with self._editing() as accounts:
            accounts[name] = self.get(name).model_copy(update={"role": user_role.name})

    def remove(self, name: str) -> None:
        with self._editing() as accounts:
            self.get(name)  # which refuses an unknown name
            del accounts[name]

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Account]]:
        make_folder(self.path.parent)
        lock = os.open(self.path.parent, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            accounts = self.all()
            yield accounts
            replace_file(self.path, _FILE.dump_json(accounts, indent=2) + b"\n")
        finally:
            os.close(lock)
