"""The auto/manual station of an air request, which is a command and has no range."""

from supervisor.control.aeration.blower import AIR_OFF, OWN_TIMER
from supervisor.control.aeration.request import AIR_DEMAND
from supervisor.guard.station import Station
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import Point
from supervisor.model.saved_state import Parameter, Plan


class AirStation(Station):
    """Manual starts on the PLC's own timer, and its "Air off" ends by itself."""

    def limit_air_off(self, longest_s: float | None) -> None:
        """Have Manual end within this time if it holds "Air off". None lifts that limit."""
        if self._manual[AIR_DEMAND.name].value != AIR_OFF:
            return
        if longest_s is None:
            if not self._minutes.value:
                self._saved.set(self._ends_s, 0.0)
        elif not 0 < self._ends_s.value <= self._table.t_s + longest_s:
            self._saved.set(self._ends_s, self._table.t_s + longest_s)

    def _entering_manual(self) -> dict[Parameter, float]:
        return {self._manual[AIR_DEMAND.name]: OWN_TIMER}

    def _declare_limits(
        self, name: str, low: Point, high: Point, band: tuple[float, float]
    ) -> None:
        """A limit would turn "on" into "off". The points stay, for clients that browse for them."""
        for point, end in zip((low, high), AIR_DEMAND.span, strict=True):
            self._saved.action(point, self._plan_limit)
            self._table.show(point.id, float(end))

    def _plan_limit(self, value: float, action: Action) -> Plan:
        if value != self._table.values[action.point].value:
            raise Refused(Refusal.WRONG_STATE, "an air request has no limits; use Manual instead")
        return Plan()
