"""The summary alarm bit, for a plant's own telephone dialler."""

import math

from supervisor.config.callout import CalloutConfig
from supervisor.engine.context import Context
from supervisor.model.catalog import PLANT, Family, Severity

_AGAIN_REAL_S = 2.0
_EXPIRES_REAL_S = 5.0
_ALARM_AFTER_REAL_S = 30.0


class Dialler:
    """Acknowledging drops the bit, so that the next alarm makes the dialler ring again."""

    def __init__(self, tag: str, config: CalloutConfig, context: Context) -> None:
        self._tag, self._link = tag, context.link_of[tag]
        self._table, self._alarms = context.table, context.alarms
        failed = Family(PLANT, PLANT).alarm(
            "DiallerFailed",
            "The PLC does not keep the dialler's alarm bit.",
            "Check the tag's address, and that nothing else writes it.",
            Severity.HIGH,
            self._table.plant_s(_ALARM_AFTER_REAL_S),
        )
        # The dialler's own alarm is added afterwards, so that it does not ring for that one.
        self._covered = {id for id, each in self._alarms.all.items() if config.covers(each.point)}
        self._failed = self._alarms.add(failed)
        self._next_s = -math.inf

    def step(self) -> None:
        link, table, alarms = self._link, self._table, self._alarms
        if link.read_only or not link.health.connected:
            self._failed.freeze()
            return
        ringing = any(not alarms.statuses[id].acknowledged for id in alarms.active & self._covered)
        reading = link.readings[self._tag]
        kept = reading.good and link.same(self._tag, reading, float(ringing))
        self._failed.update(None if kept else "")
        if not kept and table.t_s >= self._next_s:
            self._next_s = table.t_s + table.plant_s(_AGAIN_REAL_S)
            link.send("dialler", [(self._tag, float(ringing))], _EXPIRES_REAL_S)
