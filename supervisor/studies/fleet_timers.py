"""The timers that control has to beat: the best in hindsight, and a cautious one."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

from simulators.sbr.config import Pattern
from supervisor.studies.fleet_plants import FleetPlant, Tank

CAUTIOUS_AIR = 1.35

_LONGEST_DITCH_PERIOD_MIN = 360.0
_AIR_FACTORS = tuple(0.45 * 1.16**step for step in range(10))  # times the rough need for air
_SCATTERED = 60  # random first tries on an SBR, whose T-N has more than one local minimum
_ROUNDS = 8
_TRIES_ON_SBR, _TRIES_ON_DITCH = 12, 3  # in each round; a ditch's timer has only two numbers
_FINALISTS = 3
_NOT_NITRIFYING = 0.95  # a tank does not nitrify if this share of its effluent's T-N is NH4


class Shape(NamedTuple):
    """A timer in terms that can be varied one at a time. All but the first run from 0 to 1."""

    air_share: float
    frequency: float = 0.35  # from one burst in a react phase to as many as the blower allows
    delay: float = 0.1  # of the time that the air and the least pauses leave
    spread: float = 0.9  # of what the delay leaves, this much lengthens the pauses

    def nudged(self, dice: random.Random, size: float) -> "Shape":
        share = min(self.air_share * math.exp(dice.gauss(0, 0.15 * size)), 0.95)
        return Shape(share, *(min(max(dice.gauss(x, 0.3 * size), 0), 1) for x in self[1:]))


def unscored(days: int) -> int:
    """The first quarter of a run is left out of its figures, so that a controller can learn."""
    return days // 4


def timer_of(plant: FleetPlant, shape: Shape) -> Pattern:
    """The timer of this shape within the blower's limits, in half minutes."""
    least_on, least_off = plant.config.least_on_min, plant.config.least_off_min
    span = plant.react_min or _LONGEST_DITCH_PERIOD_MIN
    bursts = (span / (least_on + least_off)) ** shape.frequency
    if plant.react_min is None:
        on = max(_halves(shape.air_share * span / bursts), least_on)
        off = max(_halves(on / shape.air_share - on), least_off)
        return Pattern(on_min=on, off_min=off, repeats=1)
    repeats = max(min(round(bursts), math.floor(span / (least_on + least_off)), 99), 1)
    room = span - least_off * (repeats - 1)
    on = max(_halves(min(shape.air_share * span, room) / repeats), least_on)
    spare = room - on * repeats
    delay = _halves(spare * shape.delay)
    off = least_off + _halves((spare - delay) * shape.spread / max(repeats - 1, 1))
    return Pattern(on_min=on, off_min=off, repeats=repeats, delay_min=delay)


def cautious(plant: FleetPlant, best: Pattern) -> Pattern:
    """The best timer with longer bursts, as far as there is room for them."""
    least_off, pauses = plant.config.least_off_min, best.repeats - 1
    on = best.on_min * CAUTIOUS_AIR
    off = max(best.off_min - (on - best.on_min), least_off)
    if plant.react_min is None:
        return Pattern(on_min=on, off_min=off, repeats=1)
    on = min(on, (plant.react_min - least_off * pauses) / best.repeats)
    spare = plant.react_min - on * best.repeats
    off = min(off, spare / pauses) if pauses else off
    delay = max(min(best.delay_min, spare - off * pauses), 0.0)
    return Pattern(on_min=on, off_min=off, repeats=best.repeats, delay_min=delay)


def warmed_up(plant: FleetPlant, warm_up_days: float, days: int) -> tuple[Tank, Shape]:
    """The tank from which every strategy starts, and a first guess at its best timer.

    The culture is grown on ample air, and then lives on that guess for a third of the time."""
    for more in (1, 1.6, 2.5):  # a tank that loses solids needs more air than its load suggests
        need = plant.needed_air_share * more
        shapes = [Shape(min(need * factor, 0.95)) for factor in _AIR_FACTORS]
        ample = timer_of(plant, shapes[-2])
        grown = plant.tank(ample)
        grown.warm_up(warm_up_days * 2 / 3)
        totals = grown.trial(days)(ample)
        if totals["effluent_nh4_kg"] < _NOT_NITRIFYING * totals["effluent_tn_kg"]:
            break
    guess = min(shapes, key=_tn_first(plant, grown, days))
    tank = plant.tank(timer_of(plant, guess), like=grown)
    tank.warm_up(warm_up_days / 3)
    return tank, guess


def finalists(plant: FleetPlant, tank: Tank, guess: Shape, days: int) -> list[Pattern]:
    """The timers with the least T-N, by a random search that closes in on the best so far."""
    dice = random.Random(f"timers {plant.seed}")
    # The first round looks widely, at few and many bursts, early and late.
    shapes = [
        Shape(min(guess.air_share * more, 0.95), frequency, delay, 1.0)
        for frequency, more in ((0.0, 1.3), (0.2, 1.15), (0.4, 1.0), (0.6, 0.85), (0.85, 0.75))
        for delay in ((0.0, 0.3) if plant.react_min else (0.0,))
    ]
    for _ in range(_SCATTERED if plant.react_min else 0):
        share = min(guess.air_share * dice.uniform(0.75, 1.3), 0.95)
        early, late = dice.random() ** 2, dice.random() ** 3
        shapes.append(Shape(share, 0.9 * dice.random(), 0.7 * early, 1 - 0.5 * late))
    shapes.append(guess)
    tn_first = _tn_first(plant, tank, days)
    tries = _TRIES_ON_SBR if plant.react_min else _TRIES_ON_DITCH
    for number in range(_ROUNDS):
        # Early rounds build on the runners-up too, which may lie near another minimum.
        parents = sorted(shapes, key=tn_first)[: max(5 - number, 1)]
        shapes += [dice.choice(parents).nudged(dice, 0.75**number) for _ in range(tries)]
    timers = dict.fromkeys(timer_of(plant, shape) for shape in sorted(shapes, key=tn_first))
    return list(timers)[:_FINALISTS]


def _tn_first(plant: FleetPlant, tank: Tank, days: int) -> Callable[[Shape], tuple[float, Shape]]:
    """A key by which shapes sort with the least T-N first. No timer is simulated twice."""
    totals_with = tank.trial(days, unscored(days))
    return lambda shape: (totals_with(timer_of(plant, shape))["effluent_tn_kg"], shape)


def _halves(minutes: float) -> float:
    return math.floor(2 * minutes + 1e-9) / 2
