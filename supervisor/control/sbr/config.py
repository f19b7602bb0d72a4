"""The `aeration` table of an SBR unit, and what the pattern loop declares."""

from collections.abc import Collection
from typing import Literal

from pydantic import Field, PositiveInt

from supervisor.control.aeration.config import NH4_SPAN, DemandConfig
from supervisor.control.aeration.meter import HIGHEST_RATIO, LEAST_COVERAGE
from supervisor.control.aeration.points import (
    CONDITION,
    DO_TREND,
    HIGH_NH4_MG_L,
    REPORT,
    ammonia_high,
    nitrogen_trends,
    of_react_phases,
)
from supervisor.control.aeration.roles import BLOWER, DO, NH4, NO3, do_threshold, phase_role
from supervisor.control.aeration.targets import nh4_setting
from supervisor.control.aeration.timer import Timer
from supervisor.control.declare import Alarm, Declaration, Loop, Setting, Variable
from supervisor.control.sbr.ladder import MOST_PATTERNS, Ladder, LadderRange, Pattern, around
from supervisor.control.sbr.paper import TARGET_RATIO
from supervisor.model.catalog import Severity, Trend, UserRole

RATIO_SPAN = (0.1, 10.0)
DEADBAND = 0.03  # in aerobic fraction: at a target of 1, it covers ratios from 0.89 to 1.13


class AerationConfig(DemandConfig):
    """How the tank's air is decided."""

    hold_min: float = Field(default=900, ge=0)
    """How long the pattern holds, when DO or the phase fails, before `fallback_rank` is taken."""
    timer: Timer | None = None
    """The plant's own on/off timer, as found. A pattern strategy without `patterns` or `ladder`
    builds its ladder around it."""
    strategy: Literal["time-ratio", "trimmed", "demand", "timer"] = "trimmed"
    """`time-ratio` moves one rank at a time toward a fixed ratio. `trimmed` sizes its steps by
    the error, and trims the target by NH4 and NO3. `demand` switches the air itself. `timer`
    moves plain timers by test results, and needs no DO."""
    patterns: tuple[Pattern, ...] = Field(default=(), max_length=MOST_PATTERNS)
    """The ladder, from most air to least. Give this or `ladder`."""
    ladder: LadderRange | None = None
    """A range from which the ladder is generated."""
    fallback_rank: PositiveInt = 1
    """A pattern that nitrifies in any season: the safe value. On a ladder that is built around
    `timer`, the default is that timer."""
    most_cut_ranks: PositiveInt | None = None
    """The guard's limit toward less air, in ranks per react time, in Manual too. The default is
    a quarter of the ladder, and at least 3."""
    target_ratio: float = Field(default=TARGET_RATIO, ge=RATIO_SPAN[0], le=RATIO_SPAN[1])
    """Aerobic time over anoxic time."""
    deadband: float = Field(default=DEADBAND, ge=0, le=0.25)
    """An aerobic fraction this near the target's changes nothing."""
    least_coverage: float = Field(default=LEAST_COVERAGE, gt=0, le=1)
    """The share of a react phase that needs good DO for a decision."""
    least_air_min: float = Field(default=0, ge=0)
    """The controller picks no pattern with less air than this. Under `demand`, it is a floor on
    the mean aerobic time of a react phase."""
    nh4_veto: float = Field(default=3.0, ge=NH4_SPAN[0], le=NH4_SPAN[1])
    """Air is never cut after a react phase that ends with more NH4 than this, in mg/L."""

    def check_keys(self) -> None:
        super().check_keys()
        if self.strategy in ("demand", "timer"):
            self.check_demand()
            return
        if (self.patterns and self.ladder) or not (self.patterns or self.ladder or self.timer):
            raise ValueError(
                "give either `patterns`, listed by hand, or a `ladder` range, or just the plant's"
                " present `timer`"
            )
        if self.nh4_target > self.nh4_veto:
            raise ValueError("nh4_target is above nh4_veto: lower the one or raise the other")

    def fallback_on(self, ladder: Ladder) -> int:
        chosen = self.patterns or self.ladder or "fallback_rank" in self.model_fields_set
        return self.fallback_rank if chosen else self.as_found_on(ladder)

    def as_found_on(self, ladder: Ladder) -> int:
        """The rank that is taken to be running, unless the PLC shows another."""
        if self.timer is None:
            return self.fallback_rank
        exactly = ladder.find(self.timer.on_min, self.timer.off_min)
        return exactly or ladder.last_with(self.timer.air_within(ladder.react_min))

    def ladder_for(self, react_min: float, counted: bool = True) -> Ladder:
        patterns = self.ladder.patterns(react_min, self.timer) if self.ladder else self.patterns
        if self.timer and not patterns:
            patterns = around(self.timer, react_min)
        ladder = Ladder(patterns, react_min, counted)
        if self.fallback_rank > len(ladder):
            raise ValueError(
                f"fallback_rank is {self.fallback_rank}, but the ladder ends at {len(ladder)}"
            )
        if self.least_air_min > ladder[1].air_min:
            raise ValueError(
                f"least_air_min is {self.least_air_min:g}, but no pattern has more than"
                f" {ladder[1].air_min:g} min of air"
            )
        return ladder


_ALARMS = (
    ammonia_high("EndNH4", HIGH_NH4_MG_L, batch=True),
    Alarm(
        "PhaseUnusable",
        "The last react phase had too little good DO data, so the pattern was not changed.",
        "Check the DO probe and the link to the PLC, and that react_min is the PLC's react time.",
        Severity.LOW,
    ),
    Alarm(
        "PatternNotRun",
        "The blower ran for much longer than the pattern asks, so air is not being cut.",
        "Check that the PLC is in remote and holds the ladder's patterns, and the blower's tag.",
    ),
    Alarm(
        "CheckTimers",
        "The PLC's pause is longer than the whole react phase, so its timers are left alone.",
        "Check the units and the scale of the timers' tags in the configuration.",
        delay_s=60,
    ),
    Alarm(
        "AirAtMaximum",
        "The tank needs more air than the highest pattern allowed gives.",
        "Check the blower, the diffusers and the load, or allow a pattern with more air.",
    ),
    Alarm(
        "AirAtMinimum",
        "The tank gets more air than it needs from the lowest pattern allowed.",
        "Check the DO probe's zero. If it is right, allow a pattern with less air.",
        Severity.INFO,
    ),
)


def declare(
    config: AerationConfig, ladder: Ladder, loop: Loop, bound: Collection[str]
) -> Declaration:
    ratio = f"Aerobic over anoxic time in the last react phase, shown up to {HIGHEST_RATIO:g}."
    return Declaration(
        "Aeration",
        "Picks the aeration pattern from the ratio of aerobic to anoxic time.",
        roles=(DO, phase_role(ladder.react_min), BLOWER, NH4, NO3),
        calculations=(
            Variable("TimeRatio", ratio, span=(0, 5)),
            Variable("TargetInUse", "The target ratio after any trim.", span=(0, 5)),
            *of_react_phases(ladder.react_min),
            CONDITION,
        ),
        settings=(
            Setting(
                "TargetRatio",
                "The wanted ratio of aerobic to anoxic time. A higher one gives more air.",
                span=RATIO_SPAN,
                default=config.target_ratio,
            ),
            nh4_setting(
                "NH4Target",
                "The NH4 that the trimmed strategy aims for at the end of the react phase.",
                default=config.nh4_target,
                below="NH4Veto",
            ),
            nh4_setting(
                "NH4Veto",
                "Air is never cut after a react phase that ends with more NH4 than this.",
                default=config.nh4_veto,
                rank=UserRole.engineer,
            ),
            Setting(
                "LeastAir",
                "The controller picks no pattern with less air than this.",
                "min",
                span=(0, ladder[1].air_min),
                default=config.least_air_min,
                rank=UserRole.engineer,
            ),
            do_threshold(config.do_threshold),
        ),
        alarms=_ALARMS,
        trends=(
            DO_TREND,
            Trend("Time ratio", ("TimeRatio", "TargetInUse"), stepped=True),
            Trend("Pattern (1 has the most air)", ("Pattern",), stepped=True),
            *nitrogen_trends(bound),
        ),
        loop=loop,
        report=REPORT | {"pattern_changes": "sum"},
    )
