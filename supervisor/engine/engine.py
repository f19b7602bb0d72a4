"""One plant's scan. The service, the demo and the studies differ in clock and drivers."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace

from drivers.address import ReadBack
from drivers.driver import Driver
from drivers.frozen import Frozen
from drivers.memory import MemoryDriver
from supervisor.config.model import Config, Tag
from supervisor.config.wiring import controllers_of
from supervisor.control.aeration.request import AIR_REQUEST
from supervisor.control.declare import LOCAL, REMOTE, Output, Role
from supervisor.engine.actions import Prepared, audit_refusal, prepare
from supervisor.engine.context import Context
from supervisor.engine.devices import Device
from supervisor.engine.dialler import Dialler
from supervisor.engine.plant import PlantStatus, Timing
from supervisor.engine.tags import Bindings, Tags
from supervisor.engine.unit import LiveUnit
from supervisor.guard.air_loop import AirLoop
from supervisor.guard.claims import Claims, Place
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import PLANT, Catalog, Owner
from supervisor.model.plant_state import Event, PlantState
from supervisor.model.results import Entry

SHORTEST_REAL_PERIOD_S = 0.05
_GAP_S = 300.0


class Instant(Frozen):
    t_s: float
    utc_s: float


class Engine:
    """Reads, validates, runs the controllers through their guards, and raises alarms.

    It does no I/O and has no clock: its caller gives it the time, and saves what it has changed.
    """

    def __init__(self, config: Config, drivers: Mapping[str, Driver], speed: float = 1.0) -> None:
        self.period_s = max(config.plant.period_s, SHORTEST_REAL_PERIOD_S * speed)
        context = self._context = Context(config, self.period_s, speed)
        self._table = context.table
        self.values, self.texts = self._table.values, self._table.texts
        self.last: Instant | None = None  # of the latest step, perhaps before a restart
        self._running = False
        self._plant = PlantStatus(context)
        devices = {name: Device(name, drivers[name], context) for name in config.devices}
        self._devices = list(devices.values())
        controllers = {name: controllers_of(config, name) for name in config.units}
        bindings: Bindings = {}
        for name, unit in config.units.items():
            for declared in (controller.declaration for controller in controllers[name]):
                roles: list[Role | Output] = list(declared.loop.outputs if declared.loop else ())
                roles += (*declared.roles, REMOTE, LOCAL)
                for role in roles:
                    if role.name in unit.roles:
                        bindings.setdefault(unit.roles[role.name], (name, role))
        self._tags = Tags(bindings, devices, context)
        context.link_of = {n: devices[tag.device].link for n, tag in config.polled_tags.items()}
        self._units = [LiveUnit(name, controllers[name], context) for name in config.units]
        self._statuses = [status for unit in self._units for status in unit.statuses]
        self._loops = [status.loop for status in self._statuses]
        places = {name: _place_of(tag) for name, tag in config.polled_tags.items()}
        self._claims = Claims(
            {name: device.link for name, device in devices.items()},
            {place: name for name, place in places.items() if name not in bindings},
            context.saved,
        )
        for loop in self._loops:
            if isinstance(loop, AirLoop) and loop.guard.writer:
                tag = config.units[loop.unit].roles[AIR_REQUEST.name]
                self._claims.add(places[tag], loop.guard)
        self._dialler = None
        if config.callout and (bit := config.callout.dialler):
            self._dialler = Dialler(bit, config.callout, context)
        parts: list[LiveUnit | Device] = [*self._units, *self._devices]
        owners = [Owner(PLANT, "plant", config.plant.name), *(each.owner for each in parts)]
        self.catalog = Catalog(
            config.plant.name,
            {owner.id: owner for owner in owners},
            self._table.points,
            {alarm_id: alarm.point for alarm_id, alarm in context.alarms.all.items()},
            self._table.renamed,
        )
        context.saved.keep_attribute("clock", self, "last", Instant)

    def restore(self, saved: Mapping[str, str], utc_s: float, record: Iterable[Entry] = ()) -> None:
        """Before the first step, whose `t_s` must then carry on from `last`."""
        self._table.utc_s = utc_s
        self._context.saved.restore(saved)
        self._context.record.restore(record)
        self._claims.upgrade(saved)
        for loop in self._loops:
            loop.station.restored()

    @property
    def must_save(self) -> bool:
        return self._context.saved.urgent

    def take_unsaved(self) -> dict[str, str | None]:
        """The state that has changed since the last call. None deletes a key."""
        return self._context.saved.take_unsaved()

    def step(self, t_s: float, utc_s: float) -> None:
        table, context = self._table, self._context
        table.t_s, table.utc_s = t_s, utc_s
        dt_s = t_s - self.last.t_s if self.last and t_s > self.last.t_s else 0.0
        gap = dt_s > _GAP_S and dt_s > 3 * self.period_s
        if not self._running:
            self._running, gap = True, self.last is not None
            context.saved.show_all()
            for alarm in context.alarms.all.values():
                alarm.show()
        self.last = Instant(t_s, utc_s)
        starting = False
        for device in self._devices:
            device.look()
            starting |= device.starting
        readings = self._tags.read()
        faulty: dict[str, str] = {}
        for unit in self._units:
            faulty |= unit.step(readings, dt_s, gap, starting)
        self._tags.publish(readings, faulty)
        for unit in self._units:
            unit.raise_alarms()
        if context.alarms.shelved:
            for alarm_id in sorted(context.alarms.shelved):
                context.alarms.all[alarm_id].run_down_shelf()
        if self._dialler:
            self._dialler.step()
        for device in self._devices:
            device.beat(self._claims.in_doubt(device.link))
        self._plant.show()

    def stop(self, t_s: float, utc_s: float) -> bool:
        """In place of further steps: call until it is True, while the loops hand control back."""
        self._table.t_s, self._table.utc_s = t_s, utc_s
        for device in self._devices:
            device.link.poll()
        self._loops = [loop for loop in self._loops if not loop.stop()]
        return not self._loops

    def report(self, timing: Timing, troubles: Mapping[str, str]) -> None:
        self._plant.report(timing, troubles)

    def plant_state(self) -> PlantState:
        """A copy of what is published, with the events since the last one."""
        table, statuses = self._table, self._context.alarms.statuses
        events, table.events = tuple(table.events), []
        values, texts, results = table.values.copy(), table.texts.copy(), table.results.copy()
        return PlantState(table.utc_s, values, texts, statuses.copy(), events, results)

    def note(self, event: Event) -> None:
        self._table.events.append(event)

    def prepare(self, action: Action, utc_s: float | None = None) -> Prepared:
        """Check an action without letting it take effect. A refusal is audited, then raised."""
        self._table.utc_s = self._table.utc_s if utc_s is None else utc_s
        try:
            return prepare(action, self._context.saved)
        except Refused as refused:
            self._refuse(action, refused)
            raise

    def _refuse(self, action: Action, refused: Refused) -> None:
        if not action.quiet:
            self.note(audit_refusal(action, refused, self._table))

    def settle_unsaved(self, action: Action, prepared: Prepared, cause: str) -> str:
        """Refuse an action that could not be saved. One toward safety takes effect all the same,
        and is saved with the next checkpoint that succeeds. Returns a warning for the user."""
        self._context.saved.doubt(prepared.changes)  # a stalled disk may yet store them
        if not prepared.plan.toward_safety:
            refused = Refused(Refusal.NOT_SAVED, f"it could not be saved: {cause}")
            self._refuse(action, refused)
            raise refused from None
        warning = f"It has taken effect, but is not saved yet, so a restart would undo it: {cause}."
        audit = prepared.audit
        message, data = f"{audit.message}. {warning}", {**audit.data, "unsaved": 1.0}
        self.apply(prepared._replace(audit=replace(audit, message=message, data=data)))
        return warning

    def apply(self, prepared: Prepared, audited: bool = True) -> None:
        if audited:
            self.note(prepared.audit)
        self._context.saved.doubt(prepared.changes)  # they were saved outside a checkpoint
        for parameter, value in prepared.plan.values.items():
            self._context.saved.set(parameter, value)
        if prepared.plan.then:
            prepared.plan.then()
        for status in self._statuses:
            status.show()
        self._plant.show()

    def act(self, action: Action) -> None:
        """Check and apply at once, where there is nothing to save to."""
        self.apply(self.prepare(action))


def _place_of(tag: Tag) -> Place:
    """Where a tag is, whatever the file calls it."""
    keys = tag.model_dump(mode="json", include=set(ReadBack.model_fields), exclude_defaults=True)
    return tag.device, json.dumps(keys, sort_keys=True)


def catalog_of(config: Config) -> Catalog:
    """What the plant would publish, found without touching a device."""
    return Engine(config, {name: MemoryDriver(()) for name in config.devices}).catalog
