"""What every study does in the same way: it runs its cases side by side, and records each."""

import math
import os
import signal
from array import array
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, Self, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from simulators.unit import Unit
from supervisor.engineering.numbers import DAY_S
from supervisor.model.plant_state import Event, EventKind
from supervisor.studies.rig import EPOCH_UTC_S, Rig
from supervisor.studies.study import Figures

Case = TypeVar("Case")
Result = TypeVar("Result")
Plant = Unit[Any, Any]

_MOST_WORKERS = 8
_PROGRESS_LINES = 5  # where standard error is not a terminal


def run_all(label: str, jobs: Mapping[Case, Callable[[], Result]]) -> dict[Case, Result]:
    """Run each `partial` in a worker process. They start in order, so put the long ones first."""
    console, total = Console(stderr=True), len(jobs)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    workers = min(os.cpu_count() or 1, _MOST_WORKERS)
    # On Ctrl-C the workers end at once and in silence.
    pool = ProcessPoolExecutor(
        workers, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_DFL)
    )
    try:
        futures = {case: pool.submit(job) for case, job in jobs.items()}
        with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
            for done, future in enumerate(bar.track(as_completed(futures.values()), total), 1):
                future.result()  # a failure ends the study now, not after all the other runs
                if bar.disable and done * _PROGRESS_LINES % total < _PROGRESS_LINES:
                    console.out(f"{label}: {done} of {total} runs", highlight=False)
        return {case: future.result() for case, future in futures.items()}
    finally:
        pool.shutdown(cancel_futures=True)


def effluent(sums: Figures) -> dict[str, float]:
    """A tank's concentrations in mg/L, weighted by flow."""
    m3, keys = sums["effluent_m3"], ("effluent_tn", "effluent_nh4", "effluent_no3")
    return {key: 1000 * sums[f"{key}_kg"] / m3 if m3 else math.nan for key in keys}


class Run:
    """The record of a run: the plant's true state and its totals, now and at every later mark.

    Each family of studies has a subclass whose `figures` score the record.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant, self.start_s, self.at_start = plant, plant.time_s, plant.truth()
        self.days = array("d")  # of the marks after the start
        self.series = {key: array("d") for key in self.at_start}  # the truth on those days
        self._totals = {key: array("d", [total]) for key, total in plant.totals().items()}
        self.alarms: list[Event] | None = None  # each change of one; None under a PLC alone

    def mark(self) -> Self:
        self.days.append(self.plant.time_s / DAY_S)
        for key, value in self.plant.truth().items():
            self.series[key].append(value)
        for key, total in self.plant.totals().items():
            self._totals[key].append(total)
        return self

    def record(self, marks: int, every_s: float, let_pass: Callable[[float], object]) -> Self:
        """Mark at even intervals. `let_pass` is given the seconds until the next mark."""
        for number in range(1, marks + 1):
            let_pass(self.start_s + number * every_s - self.plant.time_s)
            self.mark()
        return self

    def note_alarms(self, rig: Rig[Any]) -> Self:
        self.alarms = [event for event in rig.events if event.kind is EventKind.ALARM]
        return self

    @property
    def raised(self) -> list[Event]:
        during = (event for event in self.alarms or () if event.utc_s >= EPOCH_UTC_S + self.start_s)
        return [event for event in during if event.data["change"] == "raised"]

    def sums(self, first: int = 0, last: int = -1) -> Figures:
        """What the totals gained from one mark to another. The start is mark 0."""
        return {key: totals[last] - totals[first] for key, totals in self._totals.items()}

    def each(self, key: str, score: Callable[[Figures], Figures] = effluent) -> list[float]:
        """One figure of the score of every interval between two marks."""
        return [score(self.sums(mark, mark + 1))[key] for mark in range(len(self.days))]


def untreated_kg(sums: Figures) -> float:
    """The nitrogen in the effluent, and in what overflowed before it could be fed."""
    return sums["effluent_tn_kg"] + sums.get("overflow_n_kg", 0.0)


def name_of(alarm: Event) -> str:
    """The alarm's name, without its unit's."""
    return alarm.source.partition(".")[2]
