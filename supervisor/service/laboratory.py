"""The inbox through which imported laboratory results reach the service, running or not."""

import asyncio
import secrets
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError

from drivers.atomic_files import replace_file
from supervisor.config.model import PlantConfig
from supervisor.model.action import Action, LabDetails, Refusal, Refused
from supervisor.model.catalog import Catalog, Severity, UserRole
from supervisor.model.live_plant import LivePlant, tell
from supervisor.model.results import Entry, Withdrawal
from supervisor.service.lab_batch import Fate, LabBatch, Merged, merge
from supervisor.store.archive import results_in

INBOX = "inbox"
POLL_S = 2.0
_RETRY_S = 60.0
_NEWS = (Fate.NEW, Fate.CORRECTION)
_AT_ONCE = 100  # results to a transaction: few enough not to delay a control cycle
_MOST_AUDITED = 200  # more would bury the journal's other events; the record says who entered them


def post(batch: LabBatch, data_dir: Path) -> Path:
    """Put a batch in the inbox, whole or not at all. Raises OSError."""
    path = data_dir / INBOX / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}-{secrets.token_hex(3)}.json"
    replace_file(path, batch.model_dump_json(exclude_defaults=True).encode(), 0o644)
    return path


async def watch(live_plant: LivePlant, data_dir: Path) -> None:
    """Enter whatever is posted, for ever."""
    while True:
        try:
            await collect(live_plant, data_dir)
        except (OSError, Refused) as error:
            tell(live_plant, f"Laboratory results wait in the inbox: {error}", Severity.MEDIUM)
            await asyncio.sleep(_RETRY_S)
        await asyncio.sleep(POLL_S)


async def collect(live_plant: LivePlant, data_dir: Path) -> None:
    """A batch leaves the inbox only after its last result is saved, so a kill loses none."""
    for path in await asyncio.to_thread(_waiting, data_dir):
        try:
            batch = await asyncio.to_thread(_load, path)
        except ValidationError:
            await asyncio.to_thread(_put_away, path, "damaged")
            message = f"{INBOX}/{path.name} is damaged: import its file again"
            tell(live_plant, message, Severity.MEDIUM)
            continue
        fates = await _enter(live_plant, batch)
        await asyncio.to_thread(_put_away, path, "done")
        counts = ", ".join(f"{count} {fate}" for fate, count in fates.items())
        severity = Severity.LOW if fates.keys() & {Fate.REFUSED, Fate.TAKEN_BACK} else Severity.INFO
        tell(live_plant, f"Laboratory results from {batch.source}: {counts}", severity)


async def _enter(live_plant: LivePlant, batch: LabBatch) -> Counter[Fate]:
    record = await live_plant.history.results({result.tag for result in batch.results})
    merged = await asyncio.to_thread(merge, batch, record, live_plant.zone)
    fates = Counter(each.fate for each in merged)
    news = [each for each in merged if each.fate in _NEWS]
    audited = len(news) <= _MOST_AUDITED

    async def hand_over(some: list[Merged]) -> None:
        points = [live_plant.catalog.points.get(each.entry.tag) for each in some]
        try:
            # Only tags are accepted, so that a file in the inbox cannot change a mode or setpoint.
            if all(point and point.tag for point in points):
                actions = [_action(each, batch.source, quiet=len(some) > 1) for each in some]
                await live_plant.enter(actions, audited)
                return
        except Refused as refused:
            if refused.refusal is Refusal.NOT_SAVED:
                raise
        if len(some) == 1:
            fates.update({some[0].fate: -1, Fate.REFUSED: 1})
            return
        for each in some:  # one that is refused must not cost the others
            await hand_over([each])

    for first in range(0, len(news), _AT_ONCE):
        await hand_over(news[first : first + _AT_ONCE])
    return +fates


def _action(merged: Merged, source: str, quiet: bool) -> Action:
    tag, result, user, sampler, analyst, note, *_ = merged.entry
    replaces_s = merged.replaces.result.sampled_utc_s if merged.replaces else None
    lab = LabDetails(result.qualifier, result.day_only, sampler, analyst, note, replaces_s, True)
    comment, sampled_s = f"from {source}", result.sampled_utc_s
    return Action(tag, result.value, user, UserRole.operator, comment, sampled_s, quiet, lab=lab)


def record_to_be(plant: PlantConfig, catalog: Catalog | None = None) -> list[Entry]:
    """The record as it will be once the service has emptied its inbox, which it may be doing now.
    An entry that waits there has no time of entry yet. Raises OSError."""
    batches = []
    for path in _waiting(plant.data_dir):  # first, so that none slips between the two
        with suppress(FileNotFoundError, ValidationError):
            batches.append(_load(path))
    entries = results_in(plant.data_dir, catalog)
    for batch in batches:
        merged = merge(batch, entries, plant.zone)
        replaced = {each.replaces for each in merged}
        ended = Withdrawal(0.0, batch.user, f"from {batch.source}", corrected=True)
        entries = [e._replace(withdrawal=ended) if e in replaced else e for e in entries]
        entries += [each.entry for each in merged if each.fate in _NEWS]
        entries.sort(key=lambda entry: entry.result.sampled_utc_s)
    return entries


def _waiting(data_dir: Path) -> list[Path]:
    return sorted((data_dir / INBOX).glob("*.json"))


def _load(path: Path) -> LabBatch:
    return LabBatch.model_validate_json(path.read_bytes())


def _put_away(path: Path, folder: str) -> None:
    (path.parent / folder).mkdir(exist_ok=True)
    path.replace(path.parent / folder / path.name)
