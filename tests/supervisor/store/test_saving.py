import asyncio
import math
import shutil
import threading
from array import array
from contextlib import contextmanager

import pytest

from drivers.reading import Reading
from supervisor.errors import RunError
from supervisor.model.plant_state import PlantState
from supervisor.store import store as store_module
from supervisor.store.archive import Archive
from supervisor.store.database import Database
from supervisor.store.history import recorder, series
from supervisor.store.state import journal
from tests.supervisor.store.bench import (
    EVER,
    T0,
    event,
    messages_of,
    plant_state,
    store_in,
    values_of,
)
from tests.support import until


class Disk:
    """Makes writes fail, or hang, just before their transaction would end."""

    def __init__(self, monkeypatch):
        self.failing, self.answering, self.reached = False, threading.Event(), set()
        self.answering.set()
        write = Database.write

        @contextmanager
        def unreliable(database):
            with write(database) as connection:
                yield connection
                self.reached.add(database.path.name)
                self.answering.wait()
                if self.failing:
                    raise OSError("the disk has failed")

        monkeypatch.setattr(Database, "write", unreliable)


@pytest.fixture
def disk(monkeypatch):
    disk = Disk(monkeypatch)
    yield disk
    disk.answering.set()


async def test_state_events_and_samples_outlast_a_restart(tmp_path):
    said = event(T0, "目標 → 1.2", user="aiko", severity=300, data={"old": 1.0, "new": None})
    async with store_in(tmp_path) as store:
        assert store.saved == {}
        store.save({"a": "1", "b": "1", "c": "1"}, [said])
        await store.commit({"a": "2", "b": None}, [])
        store.save({"a": "3"}, [])
        store.record(plant_state(T0, DO=1.5))
    async with store_in(tmp_path) as store:
        assert store.saved == {"a": "3", "c": "1"}
        assert await store.history.events(*EVER, 5) == ([said], None)
        assert await values_of(store) == [1.5]
        assert store.troubles() == {}


async def test_a_second_instance_is_refused_until_the_first_has_gone(tmp_path):
    async with store_in(tmp_path) as first:
        with pytest.raises(RunError, match=r"another nitropilot \(process \d+\) is already"):
            await store_in(tmp_path).__aenter__()
        await first.commit({"a": "1"}, [])
    async with store_in(tmp_path) as second:
        assert second.saved == {"a": "1"}


async def test_a_data_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(RunError, match="cannot use the data folder"):
        await store_in(tmp_path / "file" / "data").__aenter__()


async def test_saves_wait_for_the_disk_but_a_refused_commit_never_happens(tmp_path, disk):
    async with store_in(tmp_path) as store:
        disk.failing = True
        store.save({"a": "1"}, [event(T0, "before")])
        store.record(plant_state(T0, DO=1.0))
        with pytest.raises(OSError, match="the disk has failed"):
            await store.commit({"a": "2", "b": "2"}, [event(T0, "refused")])
        store.save({"c": "3"}, [event(T0, "after")])
        await until(lambda: "Samples" in store.troubles()["Recording"])
        assert "Settings" in store.troubles()["Recording"]
        assert await messages_of(store) == ["before", "after"]
        assert await values_of(store) == [1.0]
        disk.failing = False
        await until(lambda: not store.troubles())
    async with store_in(tmp_path) as store:
        assert store.saved == {"a": "1", "c": "3"}
        assert await messages_of(store) == ["before", "after"]
        assert await values_of(store) == [1.0]


async def test_only_the_newest_events_wait_for_the_disk(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(journal, "HOLD_EVENTS", 10)
    async with store_in(tmp_path) as store:
        disk.failing = True
        for n in range(60):
            store.save({str(n): "1"}, [event(T0, str(n))])
        with pytest.raises(OSError):
            await store.commit({}, [])
        disk.failing = False
    async with store_in(tmp_path) as store:
        assert len(store.saved) == 60
        assert await messages_of(store) == [str(n) for n in range(50, 60)]


def test_only_the_newest_samples_wait_for_the_disk(bench, monkeypatch):
    monkeypatch.setattr(recorder, "HOLD_SAMPLES", 260)
    for n in range(40):
        bench.record(T0 + n, DO=n)
        bench.recorder.gather()
    bench.pack()
    assert [sample.value for sample in bench.samples()] == list(range(30, 40))
    assert bench.recorder.lost == 30


async def test_a_hung_disk_blocks_nothing_and_withdraws_a_commit(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(store_module, "COMMIT_WAIT_S", 0.05)
    async with store_in(tmp_path) as store:
        disk.answering.clear()
        store.save({"a": "1"}, [])
        await until(lambda: "state.db" in disk.reached)
        store.record(plant_state(T0, DO=1.0))
        with pytest.raises(OSError, match="does not answer"):
            await store.commit({"a": "2"}, [])
        assert await values_of(store) == [1.0]
        disk.answering.set()
    async with store_in(tmp_path) as store:
        assert store.saved == {"a": "1"}


async def test_history_leaves_the_last_of_the_disk_to_the_settings(tmp_path, monkeypatch):
    real = shutil.disk_usage(tmp_path)
    async with store_in(tmp_path) as store:
        monkeypatch.setattr(shutil, "disk_usage", lambda _: real._replace(free=50_000))
        store.record(plant_state(T0, DO=1.0))
        await until(lambda: "the disk is full" in store.troubles().get("Recording", ""))
        await store.commit({"a": "1"}, [])
        monkeypatch.setattr(shutil, "disk_usage", lambda _: real._replace(free=10**9))
        await until(lambda: not store.troubles())
        await until(lambda: Archive.of_folder(tmp_path).samples("DO", *EVER, 1)[0])


async def test_odd_text_and_numbers_cannot_block_the_journal(tmp_path):
    async with store_in(tmp_path) as store:
        odd = event(T0, "a\udc80b\0'); DROP TABLE events;--", user="\udcff", data={"new": math.nan})
        await store.commit({}, [odd])
        [kept], _ = await store.history.events(*EVER, 5)
    assert kept.message == "a?b\ufffd'); DROP TABLE events;--"
    assert kept.data == {"new": "nan"}


async def test_a_malformed_frame_raises_an_alarm_and_no_exception(tmp_path):
    async with store_in(tmp_path) as store:
        store.record(PlantState(T0, {"DO": Reading("high", T0)}, {}, {}))
        assert "Recording" in store.troubles()
        store.record(plant_state(T0 + 1, DO=1.0))
        assert store.troubles() == {}


@pytest.mark.parametrize("polled", [[(0, 2, 5)] * 3, [(0, 2, 5), (2,), (0, 1, 5)]])
def test_merged_polls_give_each_point_its_own_samples_in_order(polled):
    def poll(time_ms, points):
        columns = [time_ms] * len(points), [10 * p + time_ms for p in points], points, points
        return series.Batch(*map(array, series.TYPECODES[series.Batch], columns))

    first, second = (
        series.merged([poll(start + n, points) for n, points in enumerate(polled)])
        for start in (0, 3)
    )
    for point in range(7):
        times = [n for n, points in enumerate(polled * 2) if point in points]
        found = series.samples_of(point, [first, second._replace(points=first.points)])
        assert list(zip(*found, strict=True)) == [(t, 10 * point + t, point) for t in times]


async def test_of_saves_and_commits_that_wait_together_the_latest_wins(tmp_path, disk):
    async with store_in(tmp_path) as store:
        disk.answering.clear()
        store.save({"busy": "1"}, [])
        await until(lambda: "state.db" in disk.reached)
        store.save({"a": "saved", "b": "saved"}, [])
        committing = asyncio.create_task(store.commit({"a": "committed", "b": "committed"}, []))
        await asyncio.sleep(0)
        store.save({"b": "saved later"}, [])
        disk.answering.set()
        await committing
    async with store_in(tmp_path) as store:
        assert store.saved == {"busy": "1", "a": "committed", "b": "saved later"}


def test_a_new_file_can_give_back_its_free_pages(bench):
    with bench.history.read() as connection:
        assert connection.exec_driver_sql("PRAGMA auto_vacuum").scalar() == 2
