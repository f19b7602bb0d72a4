"""Starts the control cycle on a fixed grid of the monotonic clock, and keeps its figures."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from supervisor.engine.plant import Timing

_WINDOW_S = 60.0


class Pacer:
    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._finished_s = time.monotonic()
        # It is an overload when a tenth of the cycles in a minute are late. One stall is not.
        self._misses_s: deque[float] = deque(maxlen=max(3, round(_WINDOW_S / period_s / 10)))
        self.timing = Timing(0, 0, 0.0, 0.0)

    @property
    def alive(self) -> bool:
        return time.monotonic() - self._finished_s < 3 * self._period_s + 5

    def troubles(self) -> dict[str, str]:
        misses = self._misses_s
        window_s = max(_WINDOW_S, 30 * self._period_s)
        if len(misses) == misses.maxlen and time.monotonic() - misses[0] < window_s:
            return {"Overload": f"{self.timing.missed} missed since the start"}
        return {}

    async def run(self, cycle: Callable[[], None]) -> None:
        due_s = time.monotonic()
        duration_ms = 0.0  # of the cycle before
        while True:
            await asyncio.sleep(max(0.0, due_s - time.monotonic()))
            began_s = time.monotonic()
            late_s = max(0.0, began_s - due_s)
            # Missed cycles are skipped, not made up: each would only see the same readings.
            missed = int(late_s / self._period_s)
            due_s += (missed + 1) * self._period_s
            if missed:
                self._misses_s.append(began_s)
            cycles, all_missed = self.timing.cycles + 1, self.timing.missed + missed
            self.timing = Timing(cycles, all_missed, round(late_s * 1000, 1), duration_ms)
            cycle()
            self._finished_s = time.monotonic()
            duration_ms = round((self._finished_s - began_s) * 1000, 1)
