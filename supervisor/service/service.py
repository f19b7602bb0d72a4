"""The live service: gives the engine a real clock, real drivers, a store and its interfaces."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

from drivers.base import Setup
from drivers.factory import open_drivers
from supervisor.config.model import Config, ManualTag
from supervisor.config.review import check_patterns
from supervisor.engine.engine import Engine
from supervisor.errors import InputError
from supervisor.model.action import Action, Refused
from supervisor.model.catalog import PLANT, Severity
from supervisor.model.history import History
from supervisor.model.plant_state import Event, EventKind, PlantState
from supervisor.service import laboratory
from supervisor.service.pacer import Pacer
from supervisor.store.store import Store

if TYPE_CHECKING:
    from supervisor.reports.reporter import Reporter

log = logging.getLogger(__name__)

T = TypeVar("T")

_CHECKPOINT_S = 5.0
_RESTART_PAUSE_S = 2.0
_HAND_BACK_S = 10.0


class Service:
    """Building one connects to nothing. Entering it starts the plant; it is then a `LivePlant`."""

    def __init__(
        self, config: Config, speed: float = 1.0, utc: Callable[[], float] = time.time
    ) -> None:
        self.config, self.speed, self._utc = config, speed, utc
        plant = config.plant
        setup = Setup(plant.period_s, speed, plant.read_only, utc, plant.data_dir)
        try:
            self._drivers = open_drivers(config.devices, config.polled_tags, setup)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._engine = Engine(config, self._drivers, speed)
        self.period_s, self.zone = self._engine.period_s / speed, config.plant.zone
        self.catalog, self.language = self._engine.catalog, config.plant.language
        self._pacer = Pacer(self.period_s)
        check_patterns(config, self.catalog)
        self._store = Store(
            config.history,
            plant.data_dir,
            self.catalog,
            self.zone,
            nightly_report=lambda now: self.reports.keep_daily(now),
        )
        self.history: History = self._store.history
        self._callout_troubles: Callable[[], dict[str, str]] = dict
        self._listeners: list[Callable[[PlantState], None]] = []
        self._acting = asyncio.Lock()
        self._actions: set[asyncio.Task[Any]] = set()
        self._unsaved: list[Event] = []
        self._saved_at_s = self._offset_s = 0.0
        self._stack = AsyncExitStack()
        self.plant_state = PlantState(0.0, {}, {}, {})
        self.each_cycle: Callable[[], None] = lambda: None  # called after every whole cycle

    @cached_property
    def reports(self) -> "Reporter":
        # Imported here: it is not needed until a page is opened, or the nightly jobs run.
        from supervisor.reports.reporter import Reporter

        return Reporter(self._store.archive, self.config, self.catalog, lambda: self.plant_state)

    @property
    def cycling(self) -> bool:
        return self._pacer.alive

    def listen(self, listener: Callable[[PlantState], None]) -> None:
        self._listeners.append(listener)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self._store)
            self._resume()
            stack.callback(self._checkpoint)
            stack.callback(self._publish)  # for events that the interfaces note as they close
            stack.push_async_callback(self._finish_actions)
            self._cycle()
            # The interfaces come first: if a port is taken, no PLC has been touched.
            await self._open_interfaces(stack)
            for name, driver in self._drivers.items():
                self._keep_running(stack, f"The driver of {name}", driver.run)
            if any(isinstance(tag, ManualTag) for tag in self.config.tags.values()):
                watch = partial(laboratory.watch, self, self.config.plant.data_dir)
                self._keep_running(stack, "The laboratory inbox", watch)
            stack.push_async_callback(self._hand_back)
            self._keep_running(stack, "The control cycle", lambda: self._pacer.run(self._cycle))
            self._system_event("The service has started")
            stack.callback(self._system_event, "The service has stopped")
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def _resume(self) -> None:
        """Plant time carries on from the last run, with the outage counted in."""
        engine, utc_s = self._engine, self._utc()
        engine.restore(self._store.saved, utc_s, self._store.lab_record)
        self._store.lab_record.clear()
        last = engine.last
        t_s = last.t_s + max(0.0, utc_s - last.utc_s) * self.speed if last else 0.0
        self._offset_s = t_s - time.monotonic() * self.speed

    async def _open_interfaces(self, stack: AsyncExitStack) -> None:
        # Imported here, so that an interface that is not configured takes no memory.
        folder = self.config.plant.data_dir
        if self.config.opcua:
            from supervisor.opcua.server import serve as serve_opcua

            await stack.enter_async_context(serve_opcua(self.config.opcua, folder, self))
        if self.config.web:
            from supervisor.web.server import serve as serve_web

            await stack.enter_async_context(serve_web(self.config.web, self, folder))
        if (callout := self.config.callout) and (callout.urls or callout.ping_url):
            from supervisor.callout.caller import CalloutRunner

            caller = await asyncio.to_thread(CalloutRunner, callout, folder, self, self.config.web)
            self._callout_troubles = caller.troubles
            await stack.enter_async_context(caller.running())

    def _keep_running(
        self, stack: AsyncExitStack, what: str, job: Callable[[], Coroutine[Any, Any, None]]
    ) -> None:
        async def again_and_again() -> None:
            while True:
                try:
                    await job()
                except Exception:
                    log.exception("%s has failed, and is started again", what)
                await asyncio.sleep(_RESTART_PAUSE_S)

        task = asyncio.create_task(again_and_again(), name=what)
        stack.push_async_callback(asyncio.wait, [task])
        stack.callback(task.cancel)

    def _plant_s(self) -> float:
        return self._offset_s + time.monotonic() * self.speed

    async def _hand_back(self) -> None:
        deadline = time.monotonic() + _HAND_BACK_S
        while not self._engine.stop(self._plant_s(), self._utc()):
            if time.monotonic() > deadline:
                message = "The service has stopped before a PLC took back control"
                self._system_event(message, Severity.HIGH)
                return
            await asyncio.sleep(0.05)

    def _cycle(self) -> None:
        self._engine.step(self._plant_s(), self._utc())
        troubles = {**self._store.troubles(), **self._pacer.troubles(), **self._callout_troubles()}
        self._engine.report(self._pacer.timing, troubles)
        self._publish()
        self.each_cycle()

    def _publish(self, already_saved: Sequence[Event] = ()) -> None:
        plant_state = self.plant_state = self._engine.plant_state()
        saved = set(map(id, already_saved))
        self._unsaved += [event for event in plant_state.events if id(event) not in saved]
        # A write to a PLC can happen every cycle, so its event waits for the next checkpoint.
        urgent = any(event.kind is not EventKind.WRITE for event in plant_state.events)
        if urgent or self._engine.must_save or time.monotonic() - self._saved_at_s >= _CHECKPOINT_S:
            self._checkpoint()
        for listener in (self._store.record, *self._listeners):
            try:
                listener(plant_state)
            except Exception:
                log.exception("Publishing to %r has failed", listener)

    def _checkpoint(self) -> None:
        events, self._unsaved = self._unsaved, []
        self._store.save(self._engine.take_unsaved(), events)
        self._saved_at_s = time.monotonic()

    def _system_event(self, message: str, severity: Severity = Severity.INFO) -> None:
        self.note(Event(self._utc(), EventKind.SYSTEM, PLANT, PLANT, message, severity))
        self._publish()

    def note(self, event: Event) -> None:
        self._engine.note(event)

    async def act(self, action: Action) -> str | None:
        return await self._to_the_end(self._act(action))

    async def enter(self, results: Sequence[Action], audited: bool = True) -> list[str]:
        return await self._to_the_end(self._enter(results, audited))

    async def _to_the_end(self, acting: Coroutine[Any, Any, T]) -> T:
        """A client that hangs up midway must not leave a change saved but not applied."""
        task = asyncio.create_task(acting)
        self._actions.add(task)
        task.add_done_callback(self._actions.discard)
        return await asyncio.shield(task)

    async def _finish_actions(self) -> None:
        await asyncio.gather(*self._actions, return_exceptions=True)

    async def _act(self, action: Action) -> str | None:
        async with self._acting:
            prepared = self._engine.prepare(action, self._utc())
            urgent, entries = prepared.plan.toward_safety, prepared.plan.entries
            try:
                await self._store.commit(prepared.changes, [prepared.audit], urgent, entries)
            except OSError as error:
                try:
                    return self._engine.settle_unsaved(action, prepared, str(error))
                finally:
                    self._publish()
            self._engine.apply(prepared)
            self._publish(already_saved=[prepared.audit])
            return None

    async def _enter(self, results: Sequence[Action], audited: bool) -> list[str]:
        async with self._acting:
            prepared, utc_s = [], self._utc()  # results that come together have one time of entry
            for action in results:
                try:
                    prepared.append(self._engine.prepare(action, utc_s))
                except Refused as refused:
                    raise Refused(refused.refusal, f"{action.point}: {refused}") from None
            audits = [each.audit for each in prepared if audited]
            entries = [entry for each in prepared for entry in each.plan.entries]
            try:
                await self._store.commit({}, audits, entries=entries)
            except OSError as error:
                self._engine.settle_unsaved(results[0], prepared[0], str(error))  # which refuses
            for each in prepared:
                self._engine.apply(each, audited)
            self._publish(already_saved=audits)
            return [each.audit.message for each in prepared]
