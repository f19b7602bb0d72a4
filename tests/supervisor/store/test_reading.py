import math
import random
import statistics

import pytest
from sqlalchemy import text

from drivers.reading import Reading, Status
from supervisor.model.plant_state import EventKind
from supervisor.store.archive import Archive
from tests.supervisor.store.bench import DAY, EVER, T0, Bench, event


def paged(read, limit):
    rows, cursor = read(limit, None)
    while cursor:
        page, cursor = read(limit, cursor)
        assert 0 < len(page) <= limit
        rows += page
    return rows


def wander(folder, chance):
    """Across midnight, with the clock set back, restarts, and packing at odd moments."""
    truth, utc_s = [], T0 - 100
    for _ in range(3):
        with Bench(folder) as bench:
            for _ in range(120):
                utc_s += chance.choices([1, 0, 7, -25, -DAY, DAY], [60, 15, 20, 5, 1, 1])[0]
                status = chance.choices([Status.GOOD, Status.SUSPECT, Status.STALE], [8, 1, 1])[0]
                truth.append((utc_s, chance.uniform(-5, 5), status))
                bench.record(utc_s, DO=Reading(truth[-1][1], utc_s, status), NH4=9.0)
                chance.choices([int, bench.log, bench.pack], [85, 10, 5])[0]()
            yield bench.archive, sorted(truth, key=lambda row: row[0])
        yield Archive.of_folder(folder), sorted(truth, key=lambda row: row[0])


@pytest.mark.parametrize("seed", range(3))
def test_every_sample_comes_back_once_and_in_order_whatever_the_clock_did(tmp_path, seed):
    chance = random.Random(seed)
    for archive, truth in wander(tmp_path, chance):
        times = [row[0] for row in truth]
        for start, end in [EVER, EVER[::-1], *(chance.sample(times, 2) for _ in range(3))]:
            forward = [row for row in truth if start <= row[0] < end]
            backward = [row for row in reversed(truth) if end < row[0] <= start]

            def read(limit, after, start=start, end=end, archive=archive):
                return archive.samples("DO", start, end, limit, after)

            assert paged(read, chance.choice([9, 40, 1000])) == (forward or backward)


@pytest.mark.parametrize("seed", range(3))
def test_buckets_equal_the_arithmetic_on_the_samples(tmp_path, seed):
    chance = random.Random(seed)
    for archive, truth in wander(tmp_path, chance):
        start, step = chance.choice(truth)[0] - 50.5, chance.choice([3, 45, 4000])
        buckets = archive.buckets("DO", start, start + 40.5 * step, step)
        assert [bucket.utc_s for bucket in buckets] == [start + n * step for n in range(41)]
        for bucket in buckets:
            end = min(bucket.utc_s + step, start + 40.5 * step)
            inside = [row for row in truth if bucket.utc_s <= row[0] < end]
            good = [value for _, value, status in inside if status is Status.GOOD] or [math.nan]
            count = sum(map(math.isfinite, good))
            expected = (statistics.fmean(good), min(good), max(good), count, len(inside) - count)
            assert bucket[1:] == pytest.approx(expected, nan_ok=True)


def test_a_cursor_among_equal_times_outlasts_packing(bench):
    for value in range(5):
        bench.record(T0, DO=value)
    first, cursor = bench.archive.samples("DO", *EVER, 2)
    bench.pack()
    rest, cursor = bench.archive.samples("DO", *EVER, 3, cursor)
    assert [sample.value for sample in first + rest] == [0, 1, 2, 3, 4]
    assert cursor is None


def test_values_are_kept_exactly(bench):
    values = [0.1 + 0.2, -1e308, 5e-324, 2.0**53 - 1, math.inf]
    for n, value in enumerate([*values, math.nan]):
        bench.record(T0 + n, DO=Reading(value, T0 + n, Status.OUT_OF_RANGE))
    bench.pack()
    *kept, last = bench.samples()
    assert [sample.value for sample in kept] == values
    assert math.isnan(last.value)


def test_only_news_is_recorded_but_every_minute_has_a_sample(bench):
    mode, stuck = Reading(2, T0), Reading(5.0, T0)
    polls = [Reading(n, T0 + 7 * n) for n in range(40)]
    for second in range(240):
        bench.record(T0 + second, DO=polls[second // 7], NH4=stuck, Mode=mode, Busy=1.0)
    assert [sample.utc_s - T0 for sample in bench.samples("DO")] == list(range(0, 240, 7))
    for point in ("Mode", "NH4"):
        assert [sample.utc_s - T0 for sample in bench.samples(point)] == [0, 60, 120, 180]
    assert bench.samples("Busy") == bench.samples("Nonesuch") == []


def test_a_laboratory_value_is_filed_under_the_time_it_was_sampled(bench):
    bench.record(T0 + 1, NH4=Reading(math.nan, 0.0, Status.WAITING))
    bench.record(T0 + 2, NH4=Reading(3.0, T0 - 7200))
    bench.record(T0 + 3, NH4=Reading(3.0, T0 - 7200, Status.HELD))
    found = [(sample.utc_s - T0, sample.status) for sample in bench.samples("NH4")]
    assert found == [(-7200, Status.GOOD), (1, Status.WAITING), (3, Status.HELD)]


def test_a_spoilt_block_costs_only_its_own_detail(bench):
    for n in range(4):
        bench.record(T0 + n, DO=n)
        if n % 2:
            bench.pack()
    with bench.history.write() as connection:
        connection.execute(text("UPDATE chunks SET data = x'0011' WHERE id = 1"))
    assert [sample.value for sample in bench.samples()] == [0.5, 2, 3]


def test_too_many_intervals_are_refused(bench):
    with pytest.raises(ValueError, match="at most"):
        bench.archive.buckets("DO", 0, T0, 1)


def test_events_page_exactly_and_filter(bench):
    said = [
        event(T0 + n // 4, str(n), [EventKind.AUDIT, EventKind.ALARM][n % 2], f"U{n % 3}")
        for n in range(12)
    ]
    bench.note(*said[4:], *said[:4])
    assert paged(lambda *page: bench.archive.events(*EVER, *page), 3) == said
    assert paged(lambda *page: bench.archive.events(T0 + 2, T0, *page), 3) == said[:3:-1]
    found, _ = bench.archive.events(*EVER, 9, owner="U0", kinds=[EventKind.ALARM])
    assert found == [said[3], said[9]]


def test_a_spoilt_row_of_the_log_hides_no_day(tmp_path):
    with Bench(tmp_path) as bench:
        for day in (0, 1):
            bench.record(T0 + day * DAY, DO=1.0)
            bench.log()
        with bench.history.write() as connection:
            connection.execute(text("UPDATE log SET data = x'0011' WHERE id = 1"))
    archive = Archive.of_folder(tmp_path)
    assert [archive.has_samples(at, at + DAY) for at in (T0, T0 + DAY)] == [False, True]
