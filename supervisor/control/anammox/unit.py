"""The `anammox` kind of unit."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Literal

from supervisor.control.anammox.air import DO_OUTPUT, FLOW_OUTPUT, Air
from supervisor.control.anammox.backwash import Backwash
from supervisor.control.anammox.balance import Balance
from supervisor.control.anammox.cascade import Acid, Caustic, Heating
from supervisor.control.anammox.config import (
    AcidConfig,
    AirConfig,
    BackwashConfig,
    CausticConfig,
    DilutionConfig,
    FeedStopConfig,
    HeatingConfig,
    LineConfig,
    SplitConfig,
)
from supervisor.control.anammox.dilution import Dilution
from supervisor.control.anammox.feed_limit import FeedLimit
from supervisor.control.anammox.feed_stop import FeedStop
from supervisor.control.anammox.roles import BYPASS, COMMIT, ESTIMATED, FEED, MEASURED, WEIR
from supervisor.control.anammox.split import Split
from supervisor.control.anammox.watch import Watch
from supervisor.control.controller import Controller, UnitConfig

# The table without which an output has no loop to write it.
_TABLES = {
    **dict.fromkeys((BYPASS, FEED, COMMIT, WEIR), "split"),
    **dict.fromkeys((DO_OUTPUT, FLOW_OUTPUT), "air"),
    Caustic.output: "caustic",
    Acid.output: "acid",
    Heating.output: "heating",
    "DilutionFlowSetpoint": "dilution",
    "FeedEnableSetpoint": "feed_stop",
    "BackwashTrainSetpoint": "backwash",
}


class AnammoxConfig(UnitConfig):
    """A two-stage partial nitritation and anammox line."""

    title: ClassVar[str] = "Partial nitritation and anammox line"

    kind: Literal["anammox"]
    line: LineConfig
    """The line's design figures."""
    split: SplitConfig | None = None
    """The bypass and the total feed. Each duty runs only if its table is there, even empty."""
    air: AirConfig | None = None
    """The DO setpoint, or the air flow, of the nitritation tanks."""
    caustic: CausticConfig | None = None
    """The pH setpoint of the nitritation tanks."""
    acid: AcidConfig | None = None
    """The pH setpoint of the adjustment tank."""
    heating: HeatingConfig | None = None
    """The temperature setpoint of the distribution tank, for heating or cooling."""
    dilution: DilutionConfig | None = None
    """The return of treated water to the adjustment tank."""
    feed_stop: FeedStopConfig | None = None
    """The feed stop on solids."""
    backwash: BackwashConfig | None = None
    """The backwash calendar."""

    def check_keys(self) -> None:
        roles = self.roles
        for output, table in _TABLES.items():
            if output in roles and getattr(self, table) is None:
                raise ValueError(f"{output} is bound, but no loop writes it; add a `{table}` table")
        if WEIR in roles and any(pump in roles for pump in (BYPASS, FEED, COMMIT)):
            raise ValueError(f"bind either {WEIR}, for a weir, or {BYPASS} and {FEED}, not both")
        knows_ratio = any(all(role in roles for role in pair) for pair in (MEASURED, ESTIMATED))
        for table in ("split", "air", "dilution"):
            has_no2 = table == "dilution" and "AdjustmentNO2" in roles
            if getattr(self, table) and not (knows_ratio or has_no2):
                raise ValueError(
                    f"`{table}` needs analysers; under roles, bind {' and '.join(MEASURED)},"
                    f" or {' and '.join(ESTIMATED)}, or all four"
                )
        if self.air and (FLOW_OUTPUT if self.air.max_m3_h is None else DO_OUTPUT) in roles:
            raise ValueError(
                f"for air flow, give air.max_m3_h and bind {FLOW_OUTPUT};"
                f" for DO, bind {DO_OUTPUT} and give neither of those"
            )
        if self.split and self.split.start_up and (WEIR in roles or "TreatedNO2" not in roles):
            raise ValueError("split.start_up needs feed pumps, and TreatedNO2 under roles")
        most = self.dilution.most_m3_d(self.line) if self.dilution else 0
        if self.dilution and (self.dilution.fallback_m3_d or 0) > most:
            raise ValueError(f"dilution.fallback_m3_d must not be above max_m3_d ({most:g})")

    def warnings(self) -> Iterator[str]:
        roles = self.roles
        if BYPASS in roles and COMMIT not in roles:
            yield (
                f"{COMMIT} is not bound, so the PLC can run one pump on its new flow and the other"
                " on its old one. Give it a commit register, and bind that."
            )
        if BYPASS in roles and "Inflow" not in roles and "DistributionLevel" not in roles:
            yield (
                "neither Inflow nor DistributionLevel is bound, so the total feed follows nothing:"
                " it stays as the PLC has it, until an operator changes it in Manual."
            )
        if self.air and "DistributionNH4" not in roles:
            yield (
                "DistributionNH4 is not bound, so `air` sees the load hours late, and gives too"
                " much air while the liquor gets stronger."
            )

    def controllers(self) -> Sequence[Controller[Any]]:
        line, roles, mode = self.line, self.roles, self.mode_of
        possible = (
            Balance(line, roles),
            self.feed_stop and FeedStop(self.feed_stop, line, mode(self.feed_stop)),
            FeedLimit(self.split, line, roles) if self.split and WEIR not in roles else None,
            self.split and Split(self.split, line, mode(self.split), roles),
            self.air and Air(self.air, line, mode(self.air)),
            self.dilution and Dilution(self.dilution, line, mode(self.dilution)),
            self.caustic and Caustic(self.caustic, mode(self.caustic)),
            self.acid and Acid(self.acid, mode(self.acid)),
            self.heating and Heating(self.heating, mode(self.heating)),
            self.backwash and Backwash(self.backwash, mode(self.backwash)),
            Watch(line, stops_feed=self.feed_stop is not None),
        )
        return [each for each in possible if each]
