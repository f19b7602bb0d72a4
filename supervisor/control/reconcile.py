"""Finds the one instrument or pump whose fault would explain every balance that is out.

A balance is never exact, so each keeps a bias: its usual error, learnt slowly and within bounds.
A fault upsets the balances in which the culprit takes part, and leaves the others as they were.
Times in "lags" count the retentions of the tanks through which the evidence must pass.
"""

import math
from collections.abc import Mapping

from drivers.frozen import Frozen
from supervisor.control.filters import Average, lag
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp

_FILTER_S = 900.0
_BIAS_MEMORY_S = 2 * DAY_S
_LITTLE_GUESSED = 0.04  # the tanks' contents count as known once no more than this share is a guess
_YOUTH_S = 3 * HOUR_S  # until its bias has been learnt for about this long, a balance is lenient
# A stirred tank cannot change within this time by both the first share of its content and the
# second share of the line's usual concentration. A reading that does so has jumped.
_JUMP, _LEAST_JUMP, _JUMP_S = 0.25, 0.03, 600.0
_PROBATION_LAGS = 1.5
_QUIET_LAGS = 0.5  # a verdict outlasts a calibration, during which its balances cannot be drawn up
# The rest are multiples of a balance's tolerance, so a balance is out at 1.
_SOUND = 1.5  # sound instruments may differ by this much, so it is learnt even during a fault
_CLEARS_AT = 0.6
_QUIET = 0.4  # a balance that is nearer than this clears those whose fault it would have to show
_TIE = 0.4  # two suspects tie if the squares of what they leave unexplained differ by less


class Imbalance(Frozen):
    """How far one balance is out, as a share of what it weighs."""

    name: str
    gap: float
    tolerance: float
    doubt: float  # what is added to the tolerance for now, as while a change passes through
    shows: tuple[str, ...]  # a fault in any of these must upset it
    may_show: tuple[str, ...] = ()  # a fault in these upsets it late, little or sometimes
    most_bias: float = 3.0  # in tolerances


class Verdict(Frozen):
    """What the balances have come to."""

    gaps: Mapping[str, float] = {}  # filtered
    biases: Mapping[str, Average] = {}
    suspects: tuple[str, ...] = ()  # several, if it cannot tell them apart
    out_lags: float = 0.0  # for how long a balance has been out, with the same suspects
    quiet_lags: float = 0.0  # and for how long none has

    def bias(self, name: str) -> float:
        return self.biases[name].value if name in self.biases else 0.0

    def strayed(self, name: str) -> float:
        """How far a balance is from its usual error."""
        return self.gaps[name] - self.bias(name) if name in self.gaps else 0.0


class Jumps(Frozen):
    """The analysers that have jumped, each on probation until the balances can judge it."""

    recent: Mapping[str, float] = {}
    left_lags: Mapping[str, float] = {}
    before: Mapping[str, float] = {}  # what each showed before it jumped

    @property
    def alone(self) -> str:
        """When several jump together, the water has changed."""
        return next(iter(self.left_lags)) if len(self.left_lags) == 1 else ""

    def followed(self, shown: dict[str, float], scale: float, dt_s: float, lags: float) -> "Jumps":
        left = {role: each - lags for role, each in self.left_lags.items() if each > lags}
        recent, before = dict(self.recent), {role: self.before[role] for role in left}
        for role, value in shown.items():
            last = recent.get(role, value)
            recent[role] = lag(last, value, dt_s / _JUMP_S)
            jump = max(_JUMP * max(value, last), _LEAST_JUMP * scale)
            if role in left and abs(value - before[role]) < jump / 3:
                recent[role] = value  # it is back, so that was a spike or a calibration
                del left[role]
            elif abs(value - last) > jump:
                left[role], before[role] = _PROBATION_LAGS, before.get(role, last)
        return Jumps(recent, left, before)


def reconcile(
    old: Verdict, balances: list[Imbalance], jumped: str, dt_s: float, lags: float, guessed: float
) -> Verdict:
    """`jumped` is an analyser whose reading has lately changed faster than a tank can.

    `guessed` is the share of what the tanks hold that is a guess, as after a start. A bias that is
    learnt meanwhile is soon forgotten.
    """
    memory_s = _BIAS_MEMORY_S / (1 + (guessed / _LITTLE_GUESSED) ** 2)
    gaps, biases, errors = {}, dict(old.biases), {}
    for each in balances:
        bias = biases.get(each.name, Average())
        last = old.gaps.get(each.name, bias.value)
        gap = gaps[each.name] = lag(last, clamp(each.gap, -2.0, 2.0), dt_s / _FILTER_S)
        tolerance = each.tolerance + each.doubt
        lenient = 2 * each.tolerance * math.exp(-bias.weight_s / _YOUTH_S)
        error = errors[each] = abs(gap - bias.value) / (tolerance + lenient)
        unsure = guessed > _LITTLE_GUESSED and each.doubt > 0
        # A young bias is the mean of its first readings, so it would take in a lie at once.
        if bias.weight_s < _FILTER_S and not unsure and abs(each.gap) > tolerance + lenient:
            continue
        if old.out_lags and error > _CLEARS_AT and abs(gap) < abs(bias.value) / 2:
            # The bias may have been learnt from a slow drift, which has since been mended.
            biases[each.name] = bias._replace(value=lag(bias.value, gap, dt_s / _YOUTH_S))
        elif (error < 1 and not old.out_lags) or abs(gap) < _SOUND * each.tolerance or unsure:
            most, weight = each.most_bias * each.tolerance, (each.tolerance / tolerance) ** 2
            biases[each.name] = bias.plus(clamp(each.gap, -most, most), weight * dt_s, memory_s)
    worst = max(errors.values(), default=0.0)
    if worst < (_CLEARS_AT if old.suspects or old.out_lags else 1):
        if old.out_lags and old.quiet_lags < _QUIET_LAGS and not jumped:
            return Verdict(gaps, biases, old.suspects, old.out_lags, old.quiet_lags + lags)
        return Verdict(gaps, biases, (jumped,) if jumped else ())
    found = _suspects(errors, jumped, worst)
    # Evidence that has once told two suspects apart is not forgotten when it fades.
    kept = tuple(name for name in found if name in old.suspects)
    suspects = (jumped,) if jumped in found else kept or found or old.suspects
    carried = old.out_lags if set(suspects) <= set(old.suspects) else 0.0
    return Verdict(gaps, biases, suspects, carried + lags * (worst >= 1))


def _suspects(errors: Mapping[Imbalance, float], jumped: str, worst: float) -> tuple[str, ...]:
    """Those that leave the least unexplained. None, if no single fault accounts for it."""
    names = {name for each, error in errors.items() for name in each.shows + each.may_show}
    names -= {name for each, error in errors.items() if error < _QUIET for name in each.shows}
    left = {}
    for name in sorted(names | {jumped} - {""}):
        unexplained = (e for each, e in errors.items() if name not in each.shows + each.may_show)
        if (error := max(unexplained, default=0.0)) < max(0.5 * worst, _CLEARS_AT):
            left[name] = error
    best = min(left.values(), default=0.0)
    return tuple(name for name, error in left.items() if error**2 <= best**2 + _TIE)
