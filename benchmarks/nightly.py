"""The nightly jobs on a full week of history, beside a cycle that polls every tag each second.

    python -m benchmarks.nightly [--tags 10000] [--week raw|minutes] [--folder D]

`raw` is a week of one sample a minute: yesterday has to be merged, and the oldest day rolled up.
`minutes` is what the default cap leaves of a week of one sample a second. The jobs run twice, and
the second time must find nothing left to do. The folder needs 4 GB. Exits 1 if a cycle is missed.
"""

import argparse
import asyncio
import multiprocessing
import socket
import sys
import tempfile
import time
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.footprint.plant import serve
from benchmarks.footprint.subjects import nitropilot
from benchmarks.historian import DAY, TODAY, fill, samples_from
from supervisor.cli.commands.serving import settle_memory
from supervisor.config.load import config_from
from supervisor.config.toml import read_toml
from supervisor.engine.engine import catalog_of
from supervisor.service.service import Service
from supervisor.store import files
from supervisor.store.database import HISTORY, Database
from supervisor.store.history import ageing
from supervisor.store.history.recorder import Recorder
from supervisor.store.history.series import rolled_up
from supervisor.store.upkeep import jobs as upkeep

SETTLE_S = 20


def give_a_week(config, week):
    """As the service leaves it just after the seventh day."""
    folder, catalog = config.plant.data_dir, catalog_of(config)
    folder.mkdir()
    recorder = Recorder(Database(folder, HISTORY), catalog, 1, folder)
    recorder.ensure_open()
    database, count = recorder.database, len(recorder.places)
    *earlier, yesterday = days = range(TODAY - 7 * DAY, TODAY, DAY)
    if week == "raw":
        fill(database, count, ageing.RAW, (samples_from(day, 1440, 60) for day in earlier))
        packings = range(yesterday, TODAY + 1, 600)
        fill(database, count, ageing.RAW, (samples_from(at, 10, 60) for at in packings))
    else:
        minutes = (rolled_up(samples_from(day, DAY, 1), ageing.MINUTES) for day in days)
        fill(database, count, ageing.MINUTES, minutes)
    database.close()
    (folder / files.MERGED).write_text(" ".join(str(day * 1000) for day in earlier))
    (folder / files.REPORTS).mkdir()
    for day in earlier:
        (folder / files.REPORTS / time.strftime("%Y-%m-%d.html", time.gmtime(day))).touch()
    return database.path.stat().st_size


async def measure(config):
    upkeep.FIRST_RUN_S = SETTLE_S
    service, spent = Service(config), defaultdict(list)
    nightly = service._store._upkeep

    def timed(name, job):
        def run(_now):
            cpu_s, wall_s = time.thread_time(), time.monotonic()
            try:
                job(datetime.fromtimestamp(TODAY + 20 * 60, UTC))
            finally:
                spent[name].append((time.thread_time() - cpu_s, time.monotonic() - wall_s))

        return run

    jobs = nightly.jobs
    jobs.update({name: timed(name, job) for name, job in jobs.items()})
    late_ms = []
    async with service:
        settle_memory()
        await asyncio.sleep(SETTLE_S - 5)
        before = service.plant_state.values
        service.listen(lambda state: late_ms.append(state.values["Plant.CycleLateness"].value))
        while not spent[list(jobs)[-1]]:  # noqa: ASYNC110
            await asyncio.sleep(1)
        await asyncio.to_thread(nightly.run_jobs, all_due=True)
        after = service.plant_state.values
        assert not nightly.trouble and after["Devices.plc.Connected"].value, nightly.trouble
    for name in jobs:
        (cpu_s, wall_s), (again_s, _) = spent[name]
        print(f"  {name}: {cpu_s:.1f} s of CPU in {wall_s:.0f} s; again, {again_s:.2f} s of CPU")
    cycles, missed = (
        round(after[name].value - before[name].value)
        for name in ("Plant.Cycles", "Plant.MissedCycles")
    )
    total_s = sum(spent[name][0][0] for name in jobs)
    print(
        f"{total_s:.0f} s of CPU. {missed} of {cycles} cycles missed; worst {max(late_ms)} ms late"
    )
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tags", type=int, default=10_000)
    parser.add_argument("--week", choices=["raw", "minutes"], default="raw")
    parser.add_argument("--folder", default=".")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as scratch,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        served = multiprocessing.Value("q", 0, lock=False)
        device = multiprocessing.Process(target=serve, args=(listener, served), daemon=True)
        device.start()
        port = listener.getsockname()[1]
        path = nitropilot(sys.executable, Path(scratch), options.tags, port, 0, 0)[-1]
        far_off = time.strftime("%H:%M", time.gmtime(time.time() + DAY / 2))  # no third round
        history = {"raw_days": 6, "upkeep_time": far_off}
        data = read_toml(path) | {"opcua": None, "web": None, "history": history}
        config = config_from(data, path)
        size = give_a_week(config, options.week)
        print(f"A week of {options.tags:,} tags, {options.week}: {size / 1e6:,.0f} MB", flush=True)
        missed = asyncio.run(measure(config))
        device.terminate()
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
