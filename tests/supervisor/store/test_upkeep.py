import math
import random
import shutil
from datetime import UTC, datetime, timedelta
from itertools import count
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import text

from drivers.reading import Reading, Status
from supervisor.config.history import HistoryConfig
from supervisor.model.plant_state import EventKind
from supervisor.store.history import ageing
from supervisor.store.history.ageing import Cap
from supervisor.store.store import Store
from supervisor.store.upkeep import jobs
from tests.supervisor.store.bench import CATALOG, DAY, EVER, T0, event
from tests.support import until

YEAR = 365 * DAY


def record_days(bench, days, every_s=20, seconds=1200, start_s=T0):
    chance = random.Random(1)
    for day in range(days):
        for second in range(0, seconds, every_s):
            utc_s = start_s + day * DAY + second
            status = Status.STALE if 60 <= second < 140 else Status.GOOD
            bench.record(utc_s, DO=Reading(chance.random(), utc_s, status), Mode=second % 3)
        bench.pack()


def tiers(bench):
    query = "SELECT step_s, count(DISTINCT first_ms / 86400000) FROM chunks GROUP BY 1"
    with bench.history.read() as connection:
        return dict(connection.execute(text(query)).all())


def daily(bench, days):
    return [x for bucket in bench.archive.buckets("DO", T0, T0 + days * DAY, DAY) for x in bucket]


def test_old_samples_become_minutes_then_hours_with_the_same_statistics(bench):
    record_days(bench, 8)
    before = daily(bench, 8)
    minutes = bench.archive.buckets("DO", T0 + 3 * DAY, T0 + 3 * DAY + 180, 60)
    for _ in range(2):
        bench.run("roll-up", T0 + 7.1 * DAY, raw_days=2, minute_days=3)
        assert tiers(bench) == {0: 3, 60: 3, 3600: 2}
        assert daily(bench, 8) == pytest.approx(before)
    first, second, third = bench.samples("DO", T0 + 3 * DAY, T0 + 3 * DAY + 180)
    assert first == (T0 + 3 * DAY, pytest.approx(minutes[0].mean), Status.GOOD)
    assert second.status is Status.STALE
    assert third.value == pytest.approx(minutes[2].mean)
    assert {sample.value for sample in bench.samples("Mode", T0, T0 + 5 * DAY)} == {2}


def test_a_value_that_was_never_good_outlasts_its_samples(bench):
    for day in range(4):
        bench.record(T0 + day * DAY, DO=Reading(2400.0, T0 + day * DAY, Status.HELD))
        bench.pack()
    bench.run("roll-up", T0 + 3.1 * DAY, raw_days=1, minute_days=1)
    assert tiers(bench) == {0: 2, 60: 1, 3600: 1}
    assert [sample[1:] for sample in bench.samples()] == [(2400, Status.HELD)] * 4
    [whole] = bench.archive.buckets("DO", T0, T0 + 4 * DAY, 4 * DAY)
    assert math.isnan(whole.mean) and (whole.good, whole.other) == (0, 4)


def test_days_with_samples_are_known_in_every_form_that_samples_take(bench):
    def days():  # of a plant whose midnight is six hours after UTC's
        starts = {day: T0 + (day + 0.25) * DAY for day in range(-2, 9)}
        return [day for day, at in starts.items() if bench.archive.has_samples(at, at + DAY)]

    assert days() == []
    for day in (0.2, 0.3, 2.5, 4.5, 6.25):
        bench.record(T0 + day * DAY, DO=1.0)
    assert days() == [-1, 0, 2, 4, 6]
    bench.log()
    assert days() == [-1, 0, 2, 4, 6]
    bench.pack()
    assert days() == [-1, 0, 2, 4, 6]
    bench.run("roll-up", T0 + 6.5 * DAY, raw_days=1, minute_days=1)
    assert set(tiers(bench)) == {0, 60, 3600}
    assert days() == [-1, 0, 2, 4, 6]


def test_a_finished_days_small_chunks_are_merged_without_change(bench):
    for start_s in (T0 + 600, T0, T0 + 610):
        record_days(bench, 2, start_s=start_s)
    before = bench.samples()
    bench.run("merging of chunks", T0 + 1.5 * DAY)
    assert bench.samples() == before
    with bench.history.read() as connection:
        query = text("SELECT count(*) FROM chunks WHERE point = 1 GROUP BY first_ms / 86400000")
        assert connection.scalars(query).all() == [1, 3]


def test_the_merge_handles_each_day_once_and_takes_up_one_that_was_cut_short(bench, monkeypatch):
    record_days(bench, 3)
    merged, merge_day = [], ageing.merge_day

    def watched(database, points, day_ms):
        merged.append(round((day_ms / 1000 - T0) / DAY))
        if len(merged) == 2:
            raise OSError("the disk failed")
        merge_day(database, points, day_ms)

    monkeypatch.setattr(ageing, "merge_day", watched)
    with pytest.raises(OSError, match="the disk failed"):
        bench.run("merging of chunks", T0 + 2.1 * DAY)
    # A minute after midnight, the day's last samples are not in chunks yet.
    for at_s in (2.2 * DAY, 2.3 * DAY, 3 * DAY + 60):
        bench.run("merging of chunks", T0 + at_s)
    assert merged == [0, 1, 1]
    for at_s in (3.1 * DAY, 4.1 * DAY):
        bench.run("merging of chunks", T0 + at_s)
    assert merged == [0, 1, 1, 2]


def test_late_samples_join_a_day_that_is_rolled_up_already(bench):
    record_days(bench, 4)
    bench.run("roll-up", T0 + 3.1 * DAY, raw_days=1)
    record_days(bench, 1)
    before = daily(bench, 4)
    bench.run("roll-up", T0 + 3.1 * DAY, raw_days=1)
    assert daily(bench, 4) == pytest.approx(before)
    assert len(bench.samples("DO", T0, T0 + DAY)) == 20


@pytest.mark.parametrize("jump_s", [50 * YEAR, -20 * YEAR])
def test_a_wrong_clock_expires_nothing(bench, jump_s):
    record_days(bench, 3)
    record_days(bench, 1, start_s=T0 + jump_s)
    bench.note(event(T0, "real"), event(T0 + jump_s, "astray"))
    for job in ("roll-up", "expiry of events"):
        bench.run(job, T0 + jump_s + 3600, raw_days=5, event_days=5)
    assert tiers(bench) == {0: 4}
    assert len(bench.archive.events(*EVER, 9)[0]) == 2


def test_samples_wait_for_the_central_copy_until_their_raw_days_are_over(bench):
    for day in range(5):
        bench.record(T0 + day * DAY, DO=day)
        bench.log()
        bench.recorder.pack()
        bench.recorder.trim_log(forwarded_up_to=1)

    def waiting():
        with bench.history.read() as connection:
            return connection.scalars(text("SELECT id FROM log")).all()

    assert waiting() == [2, 3, 4, 5]
    bench.run("roll-up", T0 + 4.1 * DAY, raw_days=1)
    assert waiting() == [4, 5]
    assert [sample.value for sample in bench.samples()] == [0, 1, 2, 3, 4]


def test_events_expire_by_age_and_by_number(bench, monkeypatch):
    bench.note(*(event(T0 + day * DAY, str(day)) for day in range(10)))
    bench.run("expiry of events", T0 + 9.1 * DAY, event_days=4)
    assert "".join(one.message for one in bench.archive.every_event(*EVER)) == "56789"
    monkeypatch.setattr(jobs, "MOST_EVENTS", 2)
    bench.note(event(T0 + 9.1 * DAY, "newer but routine", EventKind.WRITE))
    bench.run("expiry of events", T0 + 9.1 * DAY)
    assert "".join(one.message for one in bench.archive.every_event(*EVER)) == "89"


def test_the_cap_gives_up_the_oldest_detail_first_and_shrinks_the_file(bench, caplog):
    record_days(bench, 8, every_s=1, seconds=3000)
    before, cap = daily(bench, 8), Cap(bench.history, 150_000)
    assert cap.step()
    while cap.step():
        pass
    assert daily(bench, 8) == pytest.approx(before)
    assert len(bench.samples("DO", T0, T0 + DAY)) == 50
    assert len(bench.samples("DO", T0 + 7 * DAY)) == 3000
    bench.history.close()
    assert bench.history.path.stat().st_size <= 1.1 * 150_000
    assert caplog.text.count("has reached max_size_mb") == 1


def test_nightly_backups_and_reports_are_made_once_and_the_oldest_go(bench):
    record_days(bench, 4, every_s=600)
    by_hand = bench.folder / "backups" / "backup-20200101T000000Z"
    by_hand.mkdir(parents=True)
    for day in (1, 4, 4, 5):
        for job in ("daily report", "backup"):
            bench.run(job, T0 + day * DAY + 1200, report_days=3, backup_days=2)
    reports = sorted(path.name for path in (bench.folder / "reports").iterdir())
    assert reports == ["2026-04-02.html", "2026-04-03.html", "2026-04-04.html"]
    backups = sorted(path.name for path in by_hand.parent.iterdir())
    assert backups == [by_hand.name, "nightly-2026-04-05", "nightly-2026-04-06"]
    copied = {path.name for path in (by_hand.parent / backups[-1]).iterdir()}
    assert "state.db" in copied and "history.db" not in copied


def test_a_backup_from_before_damage_stays_until_the_damage_is_seen_to(bench):
    def backups_after(*days):
        for day in days:
            bench.run("backup", T0 + day * DAY, backup_days=1)
        return sorted(path.name[-2:] for path in (bench.folder / "backups").iterdir())

    assert backups_after(0, 1) == ["02"]
    (bench.folder / "damaged").mkdir()
    (bench.folder / "damaged/state-20260402T120000Z.db").touch()
    assert backups_after(2, 3, 4) == ["02", "05"]
    shutil.rmtree(bench.folder / "damaged")
    assert backups_after(5) == ["06"]


def test_a_backup_of_the_history_leaves_the_last_of_the_disk_free(bench, monkeypatch):
    disk = shutil.disk_usage(bench.folder)._replace(total=10**10, free=199_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
    with pytest.raises(OSError, match=r"no room .* for history\.db"):
        bench.run("backup", T0, backup_history=True)
    bench.run("backup", T0)
    assert [path.name for path in (bench.folder / "backups").iterdir()] == ["nightly-2026-04-01"]


async def test_upkeep_runs_by_the_plants_clock_and_alarms_until_it_succeeds(tmp_path, monkeypatch):
    monkeypatch.setattr("supervisor.store.upkeep.jobs.RETRY_S", 0.05)
    monkeypatch.setattr("supervisor.store.upkeep.jobs.FIRST_RUN_S", 3600)
    zone, blocked = ZoneInfo("Asia/Kathmandu"), tmp_path / "stick"
    blocked.touch()
    for seconds in (2, 30):  # the second serves if the start itself took too long
        soon = (datetime.now(UTC) + timedelta(seconds=seconds)).astimezone(zone)
        config = HistoryConfig(upkeep_time=soon.time(), backup_dir=blocked)
        async with Store(config, tmp_path / "data", CATALOG, zone) as store:
            if datetime.now(UTC) >= soon.replace(microsecond=0):
                continue
            assert "The backup has failed" in (await until(store.troubles, 90))["Upkeep"]
            blocked.unlink()
            await until(lambda store=store: not store.troubles())
            break
    assert list(blocked.glob("nightly-*/state.db"))


@pytest.mark.parametrize("at", ["00:20", "02:30"])
@pytest.mark.parametrize("start", ["2026-03-27T12:00Z", "2026-10-23T12:00Z"])
@pytest.mark.parametrize("jump_s", [0, 9 * YEAR, -9 * YEAR])
def test_upkeep_runs_each_night_through_summer_time_and_a_set_clock(
    bench, monkeypatch, at, start, jump_s
):
    zone, runs = ZoneInfo("Europe/Berlin"), []
    start_s = datetime.fromisoformat(start).timestamp()
    clock = SimpleNamespace(now_s=start_s - jump_s, time=lambda: clock.now_s)
    waits = count()

    def wait(seconds):
        clock.now_s += max(0, seconds) + 0.001
        if next(waits) == 1:
            clock.now_s += jump_s
        return start_s + 4 * DAY < clock.now_s < start_s + 5 * DAY or len(runs) > 20

    monkeypatch.setattr(jobs, "time", clock)
    config = HistoryConfig(upkeep_time=at)
    upkeep = jobs.Upkeep(config, (bench.state, bench.history), bench.archive, zone)
    upkeep.jobs.update(dict.fromkeys(upkeep.jobs, id), backup=runs.append)
    upkeep.stopping.wait = wait
    upkeep.run()
    nights = runs[1 + (jump_s > 0) :]  # after the start, and after a night that was jumped over
    first = datetime.fromisoformat(start).date() + timedelta(days=1)
    assert {run.date() for run in nights} == {first + timedelta(days=n) for n in range(4)}
    assert len(nights) == 4  # though 02:30 comes twice in autumn
    assert all(run.minute == int(at[3:]) for run in nights)
