import asyncio

import pytest
from starlette.exceptions import HTTPException

from supervisor.web.turns import MOST_WAITING, Turns


async def test_a_crowd_shares_one_answer_until_it_is_old():
    turns, runs = Turns(), []

    async def job():
        runs.append(1)
        await asyncio.sleep(0)
        return b"%d" % len(runs)

    assert set(await asyncio.gather(*(turns.answer("a", 1e6, job) for _ in range(10)))) == {b"1"}
    assert [await turns.answer("b", 0, job) for _ in range(2)] == [b"2", b"3"]


async def test_jobs_run_one_at_a_time_and_the_queue_has_an_end():
    turns, begun, release = Turns(), [], asyncio.Event()

    async def job():
        begun.append(1)
        await release.wait()
        return b""

    waiting = [asyncio.create_task(turns.answer(key, 1, job)) for key in range(MOST_WAITING)]
    await asyncio.sleep(0.01)
    with pytest.raises(HTTPException) as refusal:
        await turns.answer("more", 1, job)
    assert (refusal.value.status_code, len(begun)) == (503, 1)
    release.set()
    await asyncio.gather(*waiting)
    assert await turns.answer("more", 1, job) == b""
