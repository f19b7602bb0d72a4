"""Checking a name and a password, for the OPC UA server and the status page alike."""

import asyncio
import time
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from supervisor.store.access.users import Account, Users, password_fits
from supervisor.store.worker import Setback

FIRST_WAIT_S, LONGEST_WAIT_S = 0.5, 30.0
MOST_BACKOFFS = 1000  # past this, the one that was tried longest ago is forgotten

# One thread for all: the allocator keeps a hash's memory for each thread that has computed one.
_HASHING = ThreadPoolExecutor(1, "passwords")


@dataclass
class _Backoff:
    wait_s: float = 0.0
    until_s: float = 0.0


class Logins:
    """Checks passwords against `users.json` off the event loop, and slows down guessing."""

    def __init__(self, data_dir: Path) -> None:
        self._users = Users(data_dir)
        self._backoff = lru_cache(MOST_BACKOFFS)(lambda client, name: _Backoff())
        self._failure = Setback("Nobody can log in")

    def accounts(self) -> dict[str, Account]:
        """Reads the file. An unreadable one lets nobody in, and must not stop control."""
        with self._failure:
            accounts = self._users.all()
            self._failure.end()
            return accounts
        return {}

    async def check(self, client: Hashable, name: str, password: str) -> Account | None:
        """The user's account if the password is right. `client` is a certificate or an address.

        Each failure doubles the wait before the next try of that name from that client, so it
        locks nobody else out.
        """
        known = name in await asyncio.to_thread(self.accounts)
        backoff = self._backoff(client, name if known else "")
        while (wait_s := backoff.until_s - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(wait_s, FIRST_WAIT_S / 5))
        # Charged in advance, so that neither hanging up nor guessing in parallel avoids it.
        backoff.wait_s = min(max(FIRST_WAIT_S, 2 * backoff.wait_s), LONGEST_WAIT_S)
        backoff.until_s = time.monotonic() + backoff.wait_s
        # Read the file again: during the wait, the user may have been changed or removed.
        account = (await asyncio.to_thread(self.accounts)).get(name)
        loop = asyncio.get_running_loop()
        if not await loop.run_in_executor(_HASHING, password_fits, account, password):
            return None
        backoff.wait_s = backoff.until_s = 0.0
        return account
