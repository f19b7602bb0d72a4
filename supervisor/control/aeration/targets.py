"""What the effluent's NH4 is to be, by the live settings and the season."""

from datetime import datetime
from functools import partial

from drivers.frozen import Frozen
from supervisor.control.aeration.config import NH4_SPAN, DemandConfig
from supervisor.control.controller import Snapshot
from supervisor.control.declare import Setting
from supervisor.model.catalog import UserRole
from supervisor.schema import in_season

# From an `air_saving` of 0 to 1, the aim for NH4 rises by this share of its usual value.
_SAVING_SWING = 0.6
nh4_setting = partial(Setting, units="mg/L", span=NH4_SPAN)


class Targets(Frozen):
    """The settings in force today."""

    nh4_target: float
    nh4_limit: float
    air_saving: float

    def aim(self, usual_mg_l: float, share_of_limit: float) -> float:
        """Adapt a level of NH4 that suits the default settings to these.

        A target under 1 mg/L scales it down. What a target has above 1 mg/L is added to it.
        """
        scale, released = 1.0 + _SAVING_SWING * (self.air_saving - 0.5), self.nh4_target - 1.0
        if released < 0.0:
            scale, released = scale * self.nh4_target, 0.0
        wanted, most = scale * usual_mg_l, share_of_limit * (self.nh4_limit - released)
        return released + (wanted if wanted < most else most)


def targets_of(snapshot: Snapshot, config: DemandConfig) -> Targets:
    settings = snapshot.settings
    target = settings["NH4Target"]
    limit = settings.get("NH4Limit") or max(config.nh4_limit, target)
    saving = settings.get("AirSaving", config.air_saving)
    if config.seasons:
        today = datetime.fromtimestamp(snapshot.utc_s, snapshot.zone)
        current = (each for each in config.seasons if in_season(today, each.start, each.end))
        if season := next(current, None):
            limit = season.nh4_limit or limit
            target = min(season.nh4_target or target, limit)
            saving = saving if season.air_saving is None else season.air_saving
    return Targets(target, limit, saving)


def target_settings(config: DemandConfig) -> tuple[Setting, ...]:
    return (
        Setting(
            "AirSaving",
            "0 aims for the least T-N. Toward 1, air is saved at some cost in T-N.",
            span=(0, 1),
            default=config.air_saving,
        ),
        nh4_setting(
            "NH4Target",
            "The NH4 to aim for. More is allowed while there is nitrate.",
            default=config.nh4_target,
            below="NH4Limit",
        ),
        nh4_setting(
            "NH4Limit",
            "The tank nitrifies all it can rather than discharge more NH4 than this.",
            default=config.nh4_limit,
            rank=UserRole.engineer,
        ),
    )
