"""A device as the engine sees it: its health, its alarms and its heartbeat."""

from collections.abc import Sequence

from drivers.driver import Driver
from drivers.reading import Status
from supervisor.config.model import host_of
from supervisor.engine.alarms import LiveAlarm
from supervisor.engine.context import Context
from supervisor.guard.link import Link
from supervisor.guard.writer import EXPIRES_REAL_S
from supervisor.model.catalog import DataType, Family, Owner, Severity

_HEARTBEAT = "heartbeat"
_HEARTBEAT_TOP = 32767
_BEAT_REAL_S = 0.5
_BEAT_EXPIRES_REAL_S = 5.0
_ALARM_AFTER_REAL_S = 5.0
_BAD_TAGS_AFTER_S = 300.0  # as long as a sensor's own alarm waits


class Device:
    """Polls one link at the start of each scan, and sends the heartbeat at its end."""

    def __init__(self, name: str, driver: Driver, context: Context) -> None:
        config = context.config.devices[name]
        self.link = Link(name, driver, config, host_of(config), context.config.plant.read_only)
        self.starting = False
        self.owner = Owner(f"Devices.{name}", "device", f"The device {name}")
        self._table = context.table
        self._shown: object = None
        own, declare = Family(self.owner.id, self.owner.id), self._table.declare
        about = "The device answers."
        self._connected = declare(own.point("Connected", about, DataType.BOOLEAN, recorded=True))
        about = "Failed requests since the start."
        self._errors = declare(own.point("Errors", about, DataType.INTEGER, recorded=True))
        about = "Time since the last good answer."
        self._silence = declare(own.point("Silence", about, DataType.INTEGER, units="s"))
        self._reason = declare(own.point("Reason", "Why it is not connected.", DataType.TEXT))
        usual_s = self._table.plant_s(_ALARM_AFTER_REAL_S)

        def alarm(name: str, happened: str, action: str, delay_s: float = usual_s) -> LiveAlarm:
            return context.alarms.add(own.alarm(name, happened, action, Severity.HIGH, delay_s))

        self._lost = alarm(
            "Lost",
            f"The device {name} is lost.",
            "Check its power, its run state and its cable. Its state is unknown: after a power"
            " cut or a PLC stop, the air is off too.",
        )
        happened = f"Some tags of {name} cannot be trusted."
        action = "Check these instruments, and the tags' addresses with `nitropilot probe`."
        bad = own.alarm("BadTags", happened, action, Severity.LOW, max(_BAD_TAGS_AFTER_S, usual_s))
        self.bad_tags = context.alarms.add(bad)  # `Tags` raises it, once it has judged them
        self._heartbeat = config.heartbeat
        self._beat = 0
        self._next_beat_s, self._beat_every_s = 0.0, self._table.plant_s(_BEAT_REAL_S)
        self._beat_error: str | None = None
        if config.heartbeat:
            self._beat_failed = alarm(
                "HeartbeatFailed",
                f"The device {name} does not take the heartbeat.",
                "The PLC falls back on its defaults. Check the heartbeat tag's address.",
            )
            self._beat_stopped = alarm(
                "HeartbeatStopped",
                f"The heartbeat of {name} is stopped, to end an air request that cannot be"
                " confirmed or taken back.",
                "The PLC goes over to its own timer and defaults. See that the tank gets air, and"
                " check the request's tag.",
                # After a restart, the first read and write of the request may take this long.
                self._table.plant_s(EXPIRES_REAL_S, least_scans=1),
            )

    def look(self) -> None:
        self.link.poll()
        table, health = self._table, self.link.health
        self.starting = health.starting and not health.connected
        heard_s = health.last_success_utc_s
        silence_s = None if heard_s is None else int(table.utc_s - heard_s)
        if (shown := (health.connected, health.errors, health.reason, silence_s)) != self._shown:
            self._shown = shown
            table.show(self._connected, float(health.connected))
            table.show(self._errors, float(health.errors))
            table.texts[self._reason] = health.reason
            if silence_s is None:
                table.show_missing(self._silence, Status.WAITING, "it has not answered yet")
            else:
                table.show(self._silence, float(max(silence_s, 0)))
        if self.starting:
            self._lost.freeze()
        else:
            self._lost.update(None if health.connected else health.reason)

    def beat(self, in_doubt: Sequence[str]) -> None:
        """Call last, so that the heartbeat goes out only if the whole scan has run.

        `in_doubt` are the units whose air request cannot be confirmed. They stop the heartbeat.
        """
        link, t_s, connected = self.link, self._table.t_s, self.link.health.connected
        if not self._heartbeat:
            return
        if receipt := link.receipts.get(_HEARTBEAT):
            self._beat_error = receipt.error or None
        self._beat_failed.update(self._beat_error if connected else None)
        stopped = in_doubt and connected and not link.read_only
        self._beat_stopped.update(", ".join(in_doubt) if stopped else None)
        link.silenced = self._beat_stopped.active
        link.unheard = link.silenced or self._beat_failed.active
        if link.beat_s > t_s:  # the first scan
            link.beat_s = t_s
        link.beating = connected and not in_doubt
        if link.beating and t_s >= self._next_beat_s:
            link.beat_s, self._next_beat_s = t_s, t_s + self._beat_every_s
            self._beat = self._beat % _HEARTBEAT_TOP + 1
            steps = ((self._heartbeat, float(self._beat)),)
            link.send(_HEARTBEAT, steps, _BEAT_EXPIRES_REAL_S, read_back=False)
