"""The historian's cost: disk writes and CPU per sample, long reads, and their effect on the cycle.

    python benchmarks/historian.py [write] [read] [live] [--folder D]

Linux only. The folder must be on a real disk, with 2 GB free.
"""

import argparse
import asyncio
import gc
import os
import random
import socket
import statistics
import tempfile
import time
from array import array
from datetime import UTC, datetime
from pathlib import Path

import psutil
from sqlalchemy import func, insert, select

from drivers.reading import Reading
from supervisor.config.history import HistoryConfig
from supervisor.model.catalog import PLANT, Catalog, Group, Point
from supervisor.model.plant_state import PlantState
from supervisor.store import tables
from supervisor.store.database import HISTORY, Database
from supervisor.store.history import ageing, recorder
from supervisor.store.history.recorder import Recorder
from supervisor.store.history.series import END_OF_TIME_MS, Samples, chunk_row, rolled_up
from supervisor.store.store import Store

DAY = 86400
TODAY = int(datetime.now(UTC).replace(hour=0, minute=0, second=0).timestamp())
chance = random.Random(1)
process = psutil.Process()


def catalog_of(tags):
    names = [f"T{n}" for n in range(tags)]
    points = {name: Point(name, PLANT, Group.MEASUREMENTS, "", tag=True) for name in names}
    return Catalog("Benchmark", {}, points, {})


def noise(count):
    """Random float32 values, as from an instrument but with nothing for compression to find."""
    return array("f", [chance.uniform(0, 100) for _ in range(count)]).tolist()


def frame_at(utc_s, names):
    utc_s += chance.uniform(0, 0.02)
    values = {n: Reading(x, utc_s) for n, x in zip(names, noise(len(names)), strict=True)}
    return PlantState(utc_s, values, {}, {})


def samples_from(start_s, count, every_s):
    times = [(start_s + n * every_s) * 1000 + chance.randrange(20) for n in range(count)]
    return Samples(array("q", times), array("d", noise(count)), array("B", bytes(count)))


def opened(folder, tags):
    folder.mkdir()
    writer = Recorder(Database(folder, HISTORY), catalog_of(tags), 1, folder)
    writer.ensure_open()
    return writer


def fill(database, tags, step_s, series):
    """Each series for every tag, interleaved on the disk as the service leaves them."""
    with database.write() as connection:
        for one in series:
            row = chunk_row(0, step_s, one)
            connection.execute(insert(tables.chunks), [row | {"point": n + 1} for n in range(tags)])


def write(folder, tags, seconds):
    """The service's own rhythm of logging and packing, without the waits between."""
    writer = opened(folder, tags)
    database, names = writer.database, list(writer.places)
    # As after some weeks, every tag has index pages of its own, and each packing touches them all.
    old = (rolled_up(samples_from(TODAY - day * DAY, 1, 1), 3600) for day in range(200, 0, -1))
    fill(database, tags, ageing.HOURS, old)
    cap, pack_every = (
        ageing.Cap(database, 10**12),
        min(recorder.PACK_EVERY_S, writer.pack_samples // tags),
    )
    size, written = database.path.stat().st_size, process.io_counters().write_bytes
    in_cycle = beside = 0.0
    for second in range(1, seconds + 1):
        plant_state = frame_at(TODAY + second, names)
        began = time.process_time()
        writer.record(plant_state)
        recorded = time.process_time()
        if second % recorder.LOG_EVERY_S == 0:
            writer.gather()
            writer.write_log()
            if second % pack_every == 0:
                writer.pack()
            writer.trim_log(None)
            cap.step()
        in_cycle += recorded - began
        beside += time.process_time() - recorded
    with database.read() as connection:
        raw = select(func.sum(tables.chunks.c.good)).where(tables.chunks.c.step_s == ageing.RAW)
        count = connection.scalar(raw)
    assert count == tags * seconds
    grown, began = database.path.stat().st_size - size, time.process_time()
    while ageing.roll_up_oldest(database, ageing.RAW, END_OF_TIME_MS):
        pass
    rolling = time.process_time() - began
    database.close()
    written = process.io_counters().write_bytes - written
    cycle, other, roll = (1e6 * part / count for part in (in_cycle, beside, rolling))
    print(
        f"{tags:,} samples a second for {seconds} s. Per sample: {written / count:.0f} bytes"
        f" written, {grown / count:.1f} bytes of file, {cycle + other + roll:.1f} µs of CPU"
        f" ({cycle:.1f} in the cycle, {other:.1f} to log and pack, {roll:.1f} to roll up)"
    )


def drop_cache(path):
    file = os.open(path, os.O_RDONLY)
    os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
    os.close(file)


async def timed(read):
    began = time.perf_counter()
    result = await read
    return time.perf_counter() - began, result


async def lateness(seconds):
    """When a stand-in for the cycle, with 40 socket calls, has finished; every 50 ms."""
    here, there = socket.socketpair()
    late = []
    with here, there:
        for _ in range(seconds * 20):
            due = time.perf_counter() + 0.05
            await asyncio.sleep(0.05)
            for _ in range(20):
                here.send(b"x")
                there.recv(1)
            late.append(time.perf_counter() - due)
    return 1000 * statistics.quantiles(late, n=100)[-1]


async def keep_reading(history, start_s):
    while True:
        await history.buckets("T1", start_s, start_s + 30 * DAY, 2593)
        cursor = None
        for _ in range(10):
            _, cursor = await history.samples("T2", start_s, start_s + 30 * DAY, 10_000, cursor)


async def read(folder, tags, every_s, days):
    raw_days = HistoryConfig().raw_days
    database = opened(folder, tags).database
    old = range(TODAY - days * DAY, TODAY - raw_days * DAY, DAY)
    fill(database, tags, 60, (rolled_up(samples_from(day, 1440, 60), 60) for day in old))
    for day in range(TODAY - raw_days * DAY, TODAY, DAY):
        recent = range(day, day + DAY, 600)
        fill(database, tags, 0, (samples_from(at, 600 // every_s, every_s) for at in recent))
        ageing.merge_day(database, range(1, tags + 1), day * 1000)
    database.close()
    size = database.path.stat().st_size / 1e6
    print(f"{days} days of {tags} tags, a sample every {every_s} s: {size:,.0f} MB")
    drop_cache(database.path)
    config = HistoryConfig(max_size_mb=10**6, report_days=0, backup_days=0)
    gc.freeze()  # as the service does once it has started
    async with Store(config, folder, catalog_of(tags), UTC) as store:
        for back in sorted({31, days - 4}):
            start_s = TODAY - back * DAY + 17
            span = ("T0", start_s, start_s + 30 * DAY)
            cold, trend = await timed(store.history.buckets(*span, 30 * DAY / 1000))
            warm, _ = await timed(store.history.buckets(*span, 30 * DAY / 1000))
            assert sum(bucket.good for bucket in trend) == 30 * DAY // every_s
            raw, (page, _) = await timed(store.history.samples(*span, 43_200))
            print(
                f"  30 days from {back} days ago: a trend of {len(trend)} intervals in {cold:.3f} s"
                f" from disk, {warm:.3f} s again; {len(page):,} raw samples in {raw:.3f} s"
            )
        alone = await lateness(10)
        reader = asyncio.create_task(keep_reading(store.history, TODAY - 31 * DAY))
        beside = await lateness(10)
        reader.cancel()
        print(f"  cycle late (99th percentile): {alone:.1f} ms alone, {beside:.1f} ms beside reads")


async def live(folder, tags, seconds):
    """In real time and through a packing: what a kill would cost at the worst moment."""
    catalog, exposed = catalog_of(tags), 0.0
    newest = select(func.max(tables.log.c.last_ms))
    async with Store(HistoryConfig(), folder, catalog, UTC) as store:
        before = peak = process.memory_info().rss
        began = on_disk_s = time.time()
        for second in range(seconds):
            await asyncio.sleep(began + second - time.time())
            store.record(frame_at(time.time(), list(catalog.points)))
            with Database(folder, HISTORY).read() as connection:
                on_disk_s = max(on_disk_s, (connection.scalar(newest) or 0) / 1000)
            exposed = max(exposed, time.time() - on_disk_s)
            peak = max(peak, process.memory_info().rss)
        assert not store.troubles()
    print(
        f"{tags:,} samples a second for {seconds} s, live: at most {exposed:.1f} s not yet on disk;"
        f" memory grew by {(peak - before) / 1e6:.0f} MB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["live", "write", "read"])
    parser.add_argument("--folder", default=".")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        if "live" in options.parts:
            asyncio.run(live(Path(scratch, "live"), 10_000, 140))
        if "write" in options.parts:
            write(Path(scratch, "1000"), 1000, 3600)
            write(Path(scratch, "10000"), 10_000, 720)
        if "read" in options.parts:
            asyncio.run(read(Path(scratch, "year"), 100, 60, 365))
            asyncio.run(read(Path(scratch, "month"), 10, 1, 35))


if __name__ == "__main__":
    main()
