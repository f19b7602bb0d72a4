"""A login that waits out its back-off."""

import asyncio
from types import SimpleNamespace

import pytest

from supervisor.model.catalog import UserRole
from supervisor.store.access import logins
from supervisor.store.access.users import Users


@pytest.mark.parametrize("change", ["password", "removal", "role"])
async def test_it_is_judged_by_the_account_as_it_is_after_the_wait(tmp_path, monkeypatch, change):
    users, checker, clock = Users(tmp_path), logins.Logins(tmp_path), SimpleNamespace(now_s=0.0)
    password, waiting = users.reset("day", UserRole.engineer), asyncio.Event()
    monkeypatch.setattr(logins, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    assert await checker.check("client", "day", "a wrong password") is None

    def monotonic():
        waiting.set()
        return clock.now_s

    logins.time.monotonic = monotonic
    login = asyncio.create_task(checker.check("client", "day", password))
    await waiting.wait()
    if change == "password":
        users.set_password("day", "another password")
    elif change == "removal":
        users.remove("day")
    else:
        users.set_role("day", UserRole.viewer)
    clock.now_s = logins.LONGEST_WAIT_S
    account = await login
    assert (account and account.role) == ("viewer" if change == "role" else None)
