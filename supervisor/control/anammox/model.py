"""A running nitrogen balance of the line: stirred tanks in series, at the present flows.

It is driven by the flows in force, so it knows what is on its way to the adjustment tank. Feedback
acts only on what it did not foresee. That is why a lag of hours needs no detuning, and why a
setpoint held at a limit or by an operator winds nothing up.

"The lag" is the mixing, degassing and adjustment tanks together. Water's "surplus" is the NH4 for
which it has no NO2.
"""

from drivers.frozen import Frozen
from supervisor.control.anammox.analysers import Analysers
from supervisor.control.anammox.config import LineConfig
from supervisor.control.filters import lag
from supervisor.engineering.liquor import LEAST_MG_L, Water
from supervisor.engineering.nitrogen_balance import BEST_REMOVAL, NO2_PER_NH4, bypass_fraction
from supervisor.engineering.numbers import DAY_S, clamp

ANALYSER_FILTER_S = 1080.0
# Of the lag's volume: the degassing tank, and the small tanks on either side of it.
_LARGE_SHARE = 0.9
_NEAR, _FAR = 0.04, 0.1  # errors in NO2's share: too small to act on, and the most acted on


class Flows(Frozen):
    """What is truly pumped, as far as it is known."""

    total_m3_d: float
    bypass: float  # over total
    dilution: float  # returned over total
    returned_m3_d: float
    fed: bool  # the total is enough to count as feeding the line


class Model(Frozen):
    """What each stretch of the line holds, in mg/L as N, and how much nitritation converts."""

    feed_nh4: float = 0.0
    tank_n: float = 0.0  # all the nitrogen in the nitritation tanks
    nitritation: float = 0.0
    nitrate_yield: float = 0.0
    correction: float = 1.0  # of `nitritation`, learnt from the adjustment tank
    mixed: Water = Water()
    degassed: Water = Water()
    treated_surplus: float = 0.0
    treated_feed_n: float = 0.0  # what the water now leaving the line came in with
    unused: float = 0.0  # NH4 that anammox left although it had the NO2 for it
    unseen: float = 0.0  # the share of the nitritation tanks' water that no analyser saw enter

    @property
    def corrected(self) -> float:
        """The nitritation after feedback. It may pass 1, as it also covers a worn pump."""
        return self.nitritation * self.correction

    def mix(self, bypass: float) -> Water:
        through = (1 - bypass) * self.tank_n
        left = through * (1 - self.corrected - self.nitrate_yield)
        return Water(max(0.0, bypass * self.feed_nh4 + left), through * self.corrected)

    @property
    def returned(self) -> Water:
        """The treated water: the surplus, and what a slow culture left of both."""
        nh4_over, nh4_short = max(0.0, self.treated_surplus), max(0.0, -self.treated_surplus)
        return Water(self.unused + nh4_over, NO2_PER_NH4 * (self.unused + nh4_short))

    def adjusted(self, dilution: float) -> Water:
        """What the adjustment tank should hold. Dilution brings back what anammox left over."""
        return self.degassed.blended(self.returned, dilution / (1 + dilution))

    def leverage(self, dilution: float) -> float:
        """How many times larger a wrong split looks in the adjustment tank, for being diluted."""
        return clamp(self.degassed.total / max(self.adjusted(dilution).total, LEAST_MG_L), 1.0, 4.0)

    def bypass_for(self, ratio: float, dilution: float, lead: float, bold: float) -> float:
        """The bypass that gives this ratio in the adjustment tank. Negative if none does.

        A `bold` one also aims beyond it, by as much as the adjustment tank now falls short.
        """
        held = self.adjusted(dilution)
        over = held.no2 / max(held.total, LEAST_MG_L) * (1 + 1 / ratio) - 1
        lead += bold * clamp(over - (1 - bold) * clamp(over, -_NEAR, _NEAR), -_FAR, _FAR)
        # Returned water multiplies any departure from 1.32, so aim that much nearer to 1.32.
        ratio = 1 / (1 / NO2_PER_NH4 + (1 / ratio - 1 / NO2_PER_NH4) / self.leverage(dilution))
        steady = bypass_fraction(ratio, self.corrected * (1 + lead), self.nitrate_yield)
        if steady <= 0:
            return steady
        # The tanks hold older liquor, stronger or weaker than what bypasses them now.
        older = steady * self.tank_n
        return older / (older + (1 - steady) * self.feed_nh4)

    def yield_in_treated(self, seen: Analysers, bypass: float) -> float | None:
        """The nitrate yield of nitritation, by the treated nitrate that anammox did not make."""
        through = (1 - bypass) * self.treated_feed_n
        if seen.treated is None or seen.treated_nitrate is None or through < 10 * LEAST_MG_L:
            return None
        by_anammox = (1 - BEST_REMOVAL) * (self.treated_feed_n - seen.treated.total)
        return (seen.treated_nitrate - by_anammox) / BEST_REMOVAL / through

    def performance(self, seen: Analysers, flows: Flows) -> dict[str, float]:
        """The calculations that say how well the line does, as far as they can be known."""
        load, fed_n = flows.fed * flows.total_m3_d * self.feed_nh4 / 1000, self.treated_feed_n
        through = load * (1 - flows.bypass)
        known = {"FeedNH4": self.feed_nh4, "Load": load, "NitritationLoad": through}
        if flows.fed and fed_n >= LEAST_MG_L and (seen.treated or self.unused > 1):
            unused = (1 + NO2_PER_NH4) * self.unused
            known["AnammoxConversion"] = 100 * clamp(1 - unused / fed_n, 0.0, 1.0)
            if seen.treated and seen.treated_nitrate is not None:
                left = seen.treated.total + seen.treated_nitrate
                known["Removal"] = 100 * clamp(1 - left / fed_n, 0.0, 1.0)
        return known

    def reading(self, seen: Analysers, dt_s: float) -> "Model":
        """Take in the analysers upstream of the lag. What is not Good stays as it was."""
        if seen.feed is None:
            return self
        made, nitrate, taus = self.nitritation, self.nitrate_yield, dt_s / ANALYSER_FILTER_S
        if seen.nitrate is not None:
            nitrate = lag(nitrate, clamp(seen.nitrate / self.tank_n, 0.0, 0.9), taus)
        if seen.left is not None:
            made = lag(made, clamp(1 - seen.left / self.tank_n - nitrate, 0.01, 1.0), taus)
        feed_nh4 = lag(self.feed_nh4, seen.feed, taus)
        return self._replace(feed_nh4=feed_nh4, nitritation=made, nitrate_yield=nitrate)

    def advanced(self, line: LineConfig, flows: Flows, dt_s: float) -> "Model":
        m3 = flows.total_m3_d * dt_s / DAY_S
        lags = m3 / (line.flow_m3_d * line.lag_min * 60 / DAY_S)
        downstream = m3 / (line.flow_m3_d * line.anammox_d)
        mixed = self.mixed.blended(self.mix(flows.bypass), lag(0, 1, lags / (1 - _LARGE_SHARE)))
        degassed = self.degassed.blended(mixed, lag(0, 1, lags / _LARGE_SHARE))
        nitrate = (1 - flows.bypass) * self.tank_n * self.nitrate_yield
        turnovers = m3 * (1 - flows.bypass) / line.nitritation_m3
        return self._replace(
            tank_n=lag(self.tank_n, self.feed_nh4, turnovers),
            unseen=lag(self.unseen, 0.0, turnovers),
            mixed=mixed,
            degassed=degassed,
            treated_surplus=lag(self.treated_surplus, degassed.surplus, downstream),
            treated_feed_n=lag(self.treated_feed_n, degassed.total + nitrate, downstream),
        )

    def converting(self, nitritation: float, correction: float) -> "Model":
        """Revise the conversion, also of the water that is on its way or has passed."""
        factor = nitritation * correction / self.corrected
        degassed = self.degassed.converted(factor)
        return self._replace(
            nitritation=nitritation,
            correction=correction,
            mixed=self.mixed.converted(factor),
            degassed=degassed,
            # Else the old error would come back with the dilution, and make feedback swing.
            treated_surplus=self.treated_surplus + degassed.surplus - self.degassed.surplus,
        )

    def scaled(self, factor: float) -> "Model":
        """Revise the strength of the water that is on its way to the adjustment tank."""
        return self._replace(mixed=self.mixed.scaled(factor), degassed=self.degassed.scaled(factor))
