"""What a loop shows of itself: setpoints, advice, reason and alarms."""

from collections.abc import Mapping
from typing import Any

from drivers.reading import Reading, Status
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import ADVISORY, AUTO, MANUAL
from supervisor.engine.alarms import Alarms, LiveAlarm
from supervisor.guard.air_loop import NO_HEARTBEAT
from supervisor.guard.link import is_unreached
from supervisor.guard.loop import IN_LOCAL, GuardedLoop
from supervisor.model.catalog import DataType, Family, Group, LoopPoints, Severity
from supervisor.model.plant_state import ASSUMED


def _why_blind(blind: Mapping[str, Reading | None]) -> str:
    roles = ", ".join(blind)
    serviced = all(each and each.status is Status.MAINTENANCE for each in blind.values())
    return f"{roles} is still in maintenance" if blind and serviced else f"it lacks {roles}"


class LoopStatus:
    """Publishes one guarded loop. It changes nothing in it."""

    def __init__(self, loop: GuardedLoop, description: str, alarms: Alarms) -> None:
        self.loop, self._table = loop, alarms.table
        unit, table, family = loop.unit, self._table, Family(loop.unit, loop.unit, Group.SETPOINTS)
        self._shown: object = None
        self._points: dict[str, tuple[str, str]] = {}
        for each in loop.guard.loop.setpoints:
            point = table.declare(each.point(family))
            words = f"The {each.name} that the controller asks for."
            advice = each.point(family, f"{each.name}.Recommended", words, parent=point)
            self._points[each.name] = point, table.declare(advice)
        setpoints = tuple(point for point, _ in self._points.values())
        self.points = LoopPoints(loop.id, description, setpoints)
        own = Family(loop.id, unit)

        def flag(name: str, about: str) -> str:
            return table.declare(table.give_way(own.point(name, about, DataType.BOOLEAN)))

        def alarm(name: str, happened: str, action: str, severity: Severity) -> LiveAlarm:
            return alarms.add(own.alarm(name, happened, action, severity))

        self._can_accept = flag("CanAccept", "Advice can be accepted at present.")
        self._on_fallback = flag("OnFallback", "In Auto, but on the fallback at present.")
        self._held_back = flag("HeldInAdvisory", "Something keeps the loop in Advisory.")
        about = "Write True in Advisory to send the recommendation to the PLC, once."
        accept = Family(loop.id, unit, Group.SETTINGS).button("Accept", about)
        alarms.saved.action(accept, loop.plan_accept)
        self._fallback = alarm(
            "Fallback",
            f"{loop.id} is on its fallback.",
            "Mend the sensor or end its maintenance, or run the loop in Manual.",
            Severity.HIGH,
        )
        self._write_failed = alarm(
            "WriteFailed",
            f"The PLC does not keep the setpoints of {loop.id}.",
            "Check that it is in remote, and that nothing else writes these registers.",
            Severity.HIGH,
        )
        self._local = self._no_watchdog = None
        if loop.can_be_taken_over:
            self._local = alarm(
                "LocalControl",
                f"{loop.id} has given way to local control at the PLC.",
                "When the work there is done, put the PLC in remote and check the loop's mode.",
                Severity.MEDIUM,
            )
        if loop.unprotected:
            self._no_watchdog = alarm(
                "NoWatchdog",
                f"If this computer fails, the PLC keeps the setpoints of {loop.id} for ever.",
                "Give the device a heartbeat. Until then the loop stays in Advisory."
                if loop.guard.loop.air
                else "Give the device a heartbeat, or name the unit's safe_band in the"
                " configuration.",
                Severity.MEDIUM,
            )

    def raise_alarms(self, snapshot: Snapshot, outcome: Outcome[Any], uninformed: bool) -> None:
        """`uninformed`: the controller has failed or lost its device, which has its own alarm."""
        loop, station = self.loop, self.loop.station
        fallen = loop.demands.fallen_back and station.mode is AUTO
        if not fallen or loop.is_serviced(snapshot, outcome) or snapshot.out_of_service:
            self._fallback.update(None)
        else:
            blind = {role: snapshot.readings.get(role) for role in outcome.blind}
            if blind and (uninformed or any(map(is_unreached, blind.values()))):
                self._fallback.freeze()
            else:
                self._fallback.update(_why_blind(blind))
        self._write_failed.update(loop.trouble)
        if self._local and loop.switch_known:
            in_local = station.obstacle == IN_LOCAL or station.yielded.value
            self._local.update("" if in_local else None)
        if self._no_watchdog:
            wanted = station.mode is not ADVISORY
            barred = station.held_back and station.obstacle == NO_HEARTBEAT
            self._no_watchdog.update("" if wanted or barred else None)

    @property
    def _out_of_reach(self) -> bool:
        """The PLC may be dead, so nothing can be said of a fallback that it should be running."""
        return self.loop.guard.writer is not None and not self.loop.guard.linked

    def show_changes(self) -> None:
        """In most scans nothing that `show` depends on has changed."""
        guard, demands = self.loop.guard, self.loop.demands
        plc = guard.in_force, guard.held, guard.known, guard.linked, guard.limits
        basis = plc, self.loop.station.basis, demands.fallen_back, demands.bounds
        if (basis, demands.recommended) != self._shown:
            self.show()
            self._shown = basis, dict(demands.recommended)

    def show(self) -> None:
        table, guard, station = self._table, self.loop.guard, self.loop.station
        self._shown = None  # the next scan may undo an action, and must then show that too
        station.show()
        fallen = self.loop.demands.fallen_back and station.mode is AUTO
        table.show(self._on_fallback, float(fallen and not self._out_of_reach))
        table.show(self._can_accept, float(self.loop.can_accept))
        table.show(self._held_back, float(station.held_back))
        advice = self.loop.advice()
        for name, value in guard.in_force.items():
            point, recommended = self._points[name]
            if guard.held:
                table.show(point, value)
            elif guard.writer is None:
                table.show(point, value, Status.SUSPECT, ASSUMED)
            elif guard.known:
                table.show(point, value, Status.HELD, "the PLC is not seen to hold it")
            else:
                table.show_missing(point, Status.WAITING, "not known from the PLC")
            if name in advice:
                table.show(recommended, advice[name])
            else:
                table.show_missing(recommended, Status.WAITING, "no recommendation yet")

    def explain(self, reason: str, fallback_note: str) -> str:
        """The controller's reason, with what the guard makes of it."""
        loop, guard, station = self.loop, self.loop.guard, self.loop.station
        manual = station.mode is MANUAL
        if manual and not guard.known:
            names = " and ".join(f"{point}.Manual" for point in self.points.setpoints)
            reason = f"Manual: the PLC's value is unknown; set {names}. The controller: {reason}"
        elif manual:
            wanted = station.manual_values()
            way = "" if guard.reached(wanted) else f", on the way to {loop.in_words(wanted)}"
            reason = f"Manual: {loop.in_words(guard.in_force)}{way}. The controller: {reason}"
        elif fallback_note and not self._out_of_reach:
            reason = f"{reason} {fallback_note}"
        if guard.writer is None:
            return reason
        if guard.writer.link.read_only:
            return f"Read-only. {reason}".rstrip()
        if guard.writer.link.silenced:
            return f"The heartbeat is stopped, so the PLC takes over. {reason}".rstrip()
        if station.obstacle == NO_HEARTBEAT:
            return f"The device has no heartbeat, so the loop only advises. {reason}".rstrip()
        if not guard.linked:
            return f"The PLC is out of reach. {reason}".rstrip()
        if station.obstacle or station.yielded.value:
            return f"The PLC is in local control. {reason}".rstrip()
        return reason
