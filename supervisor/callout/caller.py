"""Runs the call-out beside the control cycle. In the cycle, it only notes the alarms raised."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path

from drivers.atomic_files import replace_file
from drivers.network import in_own_thread
from supervisor.callout.destinations import Destination, Failure, Ping, destinations
from supervisor.callout.messages import Wording
from supervisor.callout.outbox import Outbox, load
from supervisor.callout.policy import CalloutPolicy
from supervisor.config.callout import CalloutConfig
from supervisor.config.web import WebConfig
from supervisor.model.catalog import Severity
from supervisor.model.live_plant import LivePlant, tell
from supervisor.model.plant_state import EventKind, PlantState
from supervisor.store import files
from supervisor.translation import phrasebook

log = logging.getLogger(__name__)

Job = Callable[[], Awaitable[None]]
Send = Callable[[], Failure | None]

TICK_S = 0.5
TROUBLE_AFTER_S = 900.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0
# One wrong address fails a whole URL, and each try then reaches its other recipients again.
_LONGEST_SHARED_PAUSE_S = 3600.0
# A slow server gets time to finish before it is sent the same message again.
_UNANSWERED_PAUSE_S = 300.0
_LONGEST_TRY_S = 600.0  # mail takes several steps, and a slow server may use a minute for each
_DISK_WAIT_S = 2.0
_STOP_WAIT_S = 3.0


class CalloutRunner:
    """Feeds the policy, keeps its messages on the disk, and delivers them."""

    def __init__(
        self, config: CalloutConfig, data_dir: Path, plant: LivePlant, web: WebConfig | None
    ) -> None:
        """Blocks for a second or so, while Apprise loads. Raises InputError."""
        self._config, self._file, self._plant = config, data_dir / files.CALLOUT, plant
        self._destinations = destinations(config)
        self._ping = Ping(config.ping_url) if config.ping_url else None
        saved = self._saved = load(self._file)
        saved.outboxes = {
            each.name: saved.outboxes.get(each.name, Outbox()) for each in self._destinations
        }
        outage_s = max(0.0, time.time() - saved.utc_s) if saved.utc_s else 0.0
        self._offset_s = saved.t_s + outage_s - time.monotonic()
        self._policy = CalloutPolicy(config, plant.catalog, plant.zone, saved.policy)
        phrasebook(plant.language)  # here, off the event loop
        self._wording = Wording(plant.catalog, plant.zone, plant.language, web, config.page_url)
        self._raised: set[str] = set()
        self._news = {each.name: asyncio.Event() for each in self._destinations}
        self._failing_since_s: dict[str, float] = {}
        self._sending: set[asyncio.Task[Failure | None]] = set()
        self._on_disk = ""
        self._writing: asyncio.Future[None] | None = None

    def troubles(self) -> dict[str, str]:
        limit_s = time.monotonic() - TROUBLE_AFTER_S
        failing = [label for label, since_s in self._failing_since_s.items() if since_s <= limit_s]
        failing += [each.label for each in self._destinations if each.fault]
        return {"Callout": ", ".join(dict.fromkeys(failing))} if failing else {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        jobs: list[Job] = [partial(self._deliver, each) for each in self._destinations]
        if self._destinations:
            self._plant.listen(self._take_note)
            jobs.append(self._decide)
        if self._ping:
            jobs.append(partial(self._fetch, self._ping))
        tasks = [asyncio.create_task(_for_ever(job)) for job in jobs]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            if self._sending:  # a message not seen to arrive would be sent again at the next start
                await asyncio.wait(self._sending, timeout=_STOP_WAIT_S)
            for sending in self._sending:
                sending.cancel()
            await asyncio.gather(*tasks, *self._sending, return_exceptions=True)
            if self._destinations:
                self._step()
                await self._save()

    def _take_note(self, plant_state: PlantState) -> None:
        for event in plant_state.events:
            if event.kind is EventKind.ALARM and event.data.get("change") == "raised":
                self._raised.add(event.source)

    def _step(self) -> set[str]:
        """Returns the destinations that have a new message."""
        state, (raised, self._raised) = self._plant.plant_state, (self._raised, set())
        addressed = set()
        for dispatch in self._policy.step(self._offset_s + time.monotonic(), state, raised):
            message = self._wording.message(dispatch, state)
            for each in self._destinations:
                if dispatch.escalated or not each.escalation:
                    self._saved.outboxes[each.name].add(message)
                    addressed.add(each.name)
        return addressed

    async def _decide(self) -> None:
        addressed = self._step()
        await self._save()
        for name in addressed:
            self._news[name].set()
        await asyncio.sleep(TICK_S)

    async def _save(self) -> None:
        """It waits only briefly, since messages must go out even if the disk fails or hangs."""
        saved = self._saved
        if self._writing and (await asyncio.wait([self._writing], timeout=_DISK_WAIT_S))[1]:
            return
        content = saved.model_dump_json(exclude={"t_s", "utc_s"})
        if content == self._on_disk:
            return
        saved.t_s, saved.utc_s = self._offset_s + time.monotonic(), time.time()
        text = saved.model_dump_json()

        def write() -> None:
            with suppress(OSError):  # the alarm Plant.Recording reports a failing disk
                replace_file(self._file, text.encode())
                self._on_disk = content

        self._writing = asyncio.wrap_future(in_own_thread(write))
        await asyncio.wait([self._writing], timeout=_DISK_WAIT_S)

    async def _deliver(self, destination: Destination) -> None:
        """Send until the destination's outbox is empty, and then wait for a new message."""
        waiting, news = self._saved.outboxes[destination.name], self._news[destination.name]
        longest_s = _LONGEST_SHARED_PAUSE_S if destination.recipients > 1 else _LONGEST_PAUSE_S
        pause_s = _FIRST_PAUSE_S
        while waiting.messages:
            news.clear()
            sending = asyncio.create_task(self._send(destination, waiting))
            self._sending.add(sending)
            sending.add_done_callback(self._sending.discard)
            if failure := await asyncio.shield(sending):
                wait_s = _UNANSWERED_PAUSE_S if failure.unanswered else pause_s
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait_s):
                        await news.wait()
                pause_s = min(2 * pause_s, longest_s)
        news.clear()
        await news.wait()

    async def _send(self, destination: Destination, waiting: Outbox) -> Failure | None:
        messages, dropped, label = list(waiting.messages), waiting.dropped, destination.label
        message = self._wording.backlog(messages, dropped)
        complaint = f"A call-out to {label} has failed, and is tried again."
        failure = await self._attempt(partial(destination.send, message), label, complaint)
        if not failure:
            waiting.remove(messages, dropped)
            tell(
                self._plant, f"A call-out was sent to {label}.", Severity.INFO, title=message.title
            )
        elif failure.unanswered:
            waiting.went_unanswered(messages)
        return failure

    async def _fetch(self, ping: Ping) -> None:
        if self._plant.cycling:
            await self._attempt(ping.send, "ping_url", "The ping has failed, and is tried again.")
        await asyncio.sleep(self._config.ping_min * 60)

    async def _attempt(self, send: Send, label: str, complaint: str) -> Failure | None:
        """Of failures in a row, only the first is put in the journal."""
        try:
            failure = await asyncio.wait_for(
                asyncio.wrap_future(in_own_thread(send)), _LONGEST_TRY_S
            )
        except TimeoutError:  # it may never have reached the server, so the message is kept
            failure = Failure("")
        if not failure:
            self._failing_since_s.pop(label, None)
        elif label not in self._failing_since_s:
            self._failing_since_s[label] = time.monotonic()
            tell(self._plant, complaint, Severity.MEDIUM)
        return failure


async def _for_ever(job: Job) -> None:
    while True:
        try:
            await job()
        except Exception as error:  # its text might quote a URL
            log.error("The call-out has failed with %s, and goes on", type(error).__name__)
            await asyncio.sleep(_LONGEST_PAUSE_S)
