"""The checks that need one signal only. A flagged reading keeps its value."""

import math

from drivers.frozen import Frozen
from drivers.reading import GOOD, Reading, Status
from supervisor.control.checks import CheckName, Checks

Verdict = tuple[Status, str]

# Over a shorter time, noise alone would pass for a fast change.
RATE_WINDOW_S = 60.0
# A reading that jumps and returns this often is faulty: no analyser calibrates so frequently.
_MOST_RETURNS, _RETURNS_WITHIN_S = 2, 6 * 3600.0
_NO_READING = Reading(math.nan, math.nan)


class Timers(Frozen):
    """How long a signal has been still. It is saved in whole minutes, so that it seldom changes."""

    level: float = 0.0
    level_min: int = 0
    last: float = 0.0
    last_min: int = 0
    last_utc_s: float = 0.0
    unrenewed_min: int = 0


class Validator:
    """Judges one tag. A reason quotes no live value, so that a lasting fault is reported once."""

    def __init__(self, checks: Checks) -> None:
        def limit(name: CheckName, value: float | None, off: float = math.inf) -> float:
            return off if value is None or name in checks.skip else value

        self._min = limit("range", checks.min, -math.inf)
        self._max = limit("range", checks.max)
        self._spike = limit("spike", checks.spike)
        self._spike_s = checks.spike_min * 60
        self._spike_is_hold = checks.spike_is_hold and "spike" not in checks.skip
        self._calibrates = self._spike_is_hold and checks.hold_min is not None
        self._rate_per_s = limit("rate", checks.rate_per_min) / 60
        self._stale_s = limit("stale", checks.stale_min) * 60
        self._flat_s = limit("flat", checks.flat_min) * 60
        self._flat_band = checks.flat_band
        self._hold_s = limit("hold", checks.hold_min) * 60
        self._at_rest = checks.at_rest
        self.reset()

    def reset(self) -> None:
        self._returns_s: tuple[float, ...] = ()  # when the latest jumps came back
        self._was_large = False  # the present jump has passed `spike`
        self._in: Reading | None = None
        self._out: Reading | None = None
        self._verdict: Verdict | None = None
        self._level = self._last = math.nan
        self._level_s = self._changed_s = self._renewed_s = self._checked_s = 0.0
        self._good = _NO_READING  # the last one
        self._forget()

    def save(self) -> Timers | None:
        times_s = self._level_s, self._changed_s, self._renewed_s
        if self._checked_s - min(times_s) < 60 or math.isnan(self._last):
            return None
        ages_s = [self._checked_s - t_s for t_s in times_s]
        level, last, unrenewed = (math.ceil(age_s / 60) if age_s >= 60 else 0 for age_s in ages_s)
        value, utc_s = self._last if last else self._level, self._good.utc_s if unrenewed else 0.0
        return Timers(self._level, level, value, last, utc_s, unrenewed)

    def restore(self, timers: Timers) -> None:
        """Call before the first check. The time that the service was stopped is not counted."""
        self._level, self._level_s = timers.level, -60.0 * timers.level_min
        self._last, self._changed_s = timers.last, -60.0 * timers.last_min
        self._good = Reading(timers.last, timers.last_utc_s)
        self._renewed_s = -60.0 * timers.unrenewed_min

    def _forget(self) -> None:
        # NaN compares false, so the next reading passes every check and becomes the reference.
        self._accepted = self._anchor = math.nan
        self._anchor_s = -math.inf
        self._jumped_s: float | None = None
        self._zeroed_s: float | None = None  # when a calibration last showed its zero

    def pause(self, t_s: float) -> None:
        """Call before `check` while the process is at rest, when a flat line is to be expected."""
        if self._in is not None and self._in.status is GOOD:
            self._level_s += t_s - self._checked_s
            self._changed_s += t_s - self._checked_s

    def check(self, reading: Reading, t_s: float) -> Reading:
        """Call every scan. An unchanged reading is the same object, going in and coming out."""
        previous, self._in = self._in, reading
        if reading.status is not GOOD or previous is None:
            # Pause the timers rather than reset them, or an outage would clear a stuck probe.
            elapsed_s, self._checked_s = t_s - self._checked_s, t_s
            self._level_s += elapsed_s
            self._changed_s += elapsed_s
            self._renewed_s += elapsed_s
            if reading.status is not GOOD:
                self._forget()
                return reading
        self._checked_s = t_s
        if reading is not previous:
            if reading != self._good:
                self._good, self._renewed_s = reading, t_s
            self._out = None
            self._verdict = self._judge(reading.value, t_s)
        verdict = self._verdict
        if t_s - self._renewed_s >= self._stale_s:
            verdict = Status.STALE, f"not renewed for {self._stale_s / 60:g} min"
        elif verdict is not None and reading is previous:
            # Judge the same reading again, because a subscription sends no new one after a jump.
            verdict = self._verdict = self._judge(reading.value, t_s)
        if self._level_s < t_s and (verdict is None or verdict[0] in (Status.SUSPECT, Status.HELD)):
            verdict = self._stillness(t_s) or verdict
        if verdict is None:
            return reading
        if self._out is None or (self._out.status, self._out.reason) != verdict:
            self._out = Reading(reading.value, reading.utc_s, *verdict)
        return self._out

    def _judge(self, value: float, t_s: float) -> Verdict | None:
        if value < self._min:
            return Status.OUT_OF_RANGE, f"below {self._min:g}"
        if value > self._max:
            return Status.OUT_OF_RANGE, f"above {self._max:g}"
        if value != self._last:
            self._last, self._changed_s = value, t_s
        if not abs(value - self._level) <= self._flat_band:
            self._level, self._level_s = value, t_s
        elif self._at_rest(value):
            self._changed_s = self._level_s = t_s

        jumped = abs(value - self._accepted) > self._spike
        if jumped or self._calibrates or self._jumped_s is not None:
            if verdict := self._jump(value, jumped, t_s):
                return verdict
            self._jumped_s = self._zeroed_s = None
        self._accepted = value
        if self._rate_per_s == math.inf:
            return None

        elapsed_s, moved = t_s - self._anchor_s, abs(value - self._anchor)
        if elapsed_s >= RATE_WINDOW_S:
            self._anchor, self._anchor_s = value, t_s
        else:
            elapsed_s = RATE_WINDOW_S
        if moved > self._rate_per_s * elapsed_s:
            return Status.SUSPECT, f"changing faster than {self._rate_per_s * 60:g} a minute"
        return None

    def _jump(self, value: float, jumped: bool, t_s: float) -> Verdict | None:
        # A calibration starts with a fall toward zero, which a slow analyser does not quite reach.
        # A fall from near zero does not count, because noise alone can cause it.
        zero = value < self._accepted / (3 if jumped else 10) and self._accepted > self._spike / 2
        zero = zero and self._calibrates
        if self._jumped_s is None:
            if not (jumped or zero):
                return None
            self._jumped_s, self._was_large = t_s, False
        self._was_large |= jumped
        if zero:
            if t_s - self._jumped_s > 1.5 * self._spike_s:
                return None  # no calibration stays at zero for so long
            self._zeroed_s = t_s
        if self._zeroed_s is not None:
            # After the zero the analyser measures a standard, which may look like a true value.
            # Hold through that, and for twice as long if the reading has not yet come back.
            if t_s - self._zeroed_s <= (2 if jumped else 1) * self._spike_s:
                return self._jump_verdict(t_s)
        elif jumped and t_s - self._jumped_s < self._spike_s:
            return self._jump_verdict(t_s)
        if self._was_large and not jumped and self._spike_is_hold:
            self._returns_s = (*self._returns_s, t_s)[-_MOST_RETURNS:]
        return None

    def _jump_verdict(self, t_s: float) -> Verdict:
        returns = sum(t_s - then_s < _RETURNS_WITHIN_S for then_s in self._returns_s)
        if self._spike_is_hold and (returns < _MOST_RETURNS or not self._was_large):
            return Status.HELD, "hold: it has jumped, as in a calibration"
        return Status.SUSPECT, f"spike: jumped by more than {self._spike:g}"

    def _stillness(self, t_s: float) -> Verdict | None:
        flat = t_s - self._level_s >= self._flat_s
        if not (flat or t_s - self._changed_s >= self._hold_s) or self._at_rest(self._last):
            return None
        if flat:
            return Status.SENSOR_FAILURE, f"flat line for {self._flat_s / 60:g} min"
        return Status.HELD, f"analyser hold: no new result for {self._hold_s / 60:g} min"
