"""Each report, from a record of ten years of daily results for 20 tags that all have limits.

    python -m benchmarks.reports

The figures are seconds of CPU, with the libraries already loaded.
"""

import tempfile
import time
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from supervisor.config.load import config_from
from supervisor.engine.engine import catalog_of
from supervisor.engineering.numbers import DAY_S
from supervisor.model.results import Entry, Result
from supervisor.reports.period import Records
from supervisor.reports.reporter import make_report
from supervisor.store.archive import Archive
from supervisor.store.database import HISTORY, STATE, Database
from supervisor.store.history.recorder import Recorder
from supervisor.store.state.journal import Journal

DAYS, TAGS = 3653, 20
REPORTED = date.today() - timedelta(days=366)  # noqa: DTZ011


def measure(folder):
    tag = {"manual": True, "units": "mg/L", "limits": {"high": 20, "discharge": True, "flow": 900}}
    tags = {f"Test{number}": tag for number in range(TAGS)}
    reports = {"since": REPORTED - timedelta(days=366)}
    data = {"plant": {"name": "Ten years", "data_dir": "."}, "tags": tags, "reports": reports}
    config = config_from(data, folder / "plant.toml")
    catalog, now_s = catalog_of(config), datetime.now(UTC).timestamp()
    entries = [
        Entry(name, Result(now_s - day * DAY_S, day % 22 + 1, "" if day % 22 else "<"), "aiko")
        for day in range(DAYS)
        for name in tags
    ]
    journal = Journal(Database(folder, STATE), 1, folder / "backups")
    journal.open()
    journal.commit({}, [], entries).result()
    journal.close(30)
    Recorder(Database(folder, HISTORY), catalog, 1, folder / "backups").ensure_open()
    records = Records(Archive.of_folder(folder), config, catalog)
    del entries
    for form in ("html", "xlsx"):
        make_report(records, "daily", REPORTED, form)
        for period in ("daily", "monthly", "annual", "tests"):
            began_s = time.process_time()
            made = make_report(records, period, REPORTED, form)
            print(f"{period:8} {form}  {time.process_time() - began_s:.2f} s  {made.name}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder))
