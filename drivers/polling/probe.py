"""Reads each tag by itself, so that one wrong address cannot hide the rest. Never writes."""

import asyncio
import time
from collections.abc import Mapping
from typing import get_args

from drivers import codec
from drivers.address import Order, TagAddress
from drivers.conversion import decode_text
from drivers.driver import ProbedTag
from drivers.polling.link import Urgency
from drivers.polling.plan import Point, ReadGroup, plan
from drivers.polling.protocol import NoReply, Refused
from drivers.polling.unit import Unit
from drivers.reading import Status, missing
from drivers.registers import BIT_TABLES, Extent

_MOST_SILENCES = 3  # in a row; after that the device is taken to be away


async def probe(unit: Unit, tags: Mapping[str, TagAddress]) -> dict[str, ProbedTag]:
    points = [Point(name, tag, unit.device) for name, tag in tags.items()]
    batches = {point: plan([point], 0, unit.device.max_registers)[0] for point in points}
    unit.will_read(request for batch in batches.values() for request in batch.requests)
    replies: dict[Extent, bytes] = {}
    probed = {}
    silences, reason = 0, ""
    with unit.link.in_use():
        for point, batch in batches.items():
            try:
                if silences >= _MOST_SILENCES:
                    raise NoReply(reason)
                for extent in batch.requests:
                    replies[extent] = replies.get(extent) or await unit.read(extent, Urgency.POLL)
            except NoReply as error:
                silences, reason = silences + 1, str(error)
                probed[point.name] = _unread(point, Status.NO_COMMUNICATION, reason)
                continue
            except Refused as error:
                address = point.tag.address or 0
                hint = f"; if the manual says {address}, write register = {address}"
                refusal = f"{error}{hint if 30001 <= address <= 49999 else ''}"
                probed[point.name] = _unread(point, error.status, refusal)
            else:
                probed[point.name] = _sample(batch, b"".join(replies[r] for r in batch.requests))
            silences = 0
        await asyncio.sleep(unit.listening_s)
        try:
            unit.check_trust()
        except NoReply as error:
            return {p.name: _unread(p, Status.NO_COMMUNICATION, str(error)) for p in points}
    return probed


def _unread(point: Point, status: Status, reason: str) -> ProbedTag:
    """The tag's place and type, with no value."""
    tag, value = point.tag, point.parts[0]
    # MELSEC writes some numbers in octal or hexadecimal, so say which point that makes.
    notation = {"o": "octal", "X": "hexadecimal"}.get(value.notation)
    place = f"{value} ({notation}: number {value.start})" if notation else str(value)
    order = "" if value.size == 1 and tag.order in ("ABCD", "CDAB") else f" {tag.order}"
    raw_type = f"{tag.raw_type}{order}" if tag.bit is None else f"bit {tag.bit}"
    return ProbedTag(place, missing(time.time(), status, reason), raw_type)


def _sample(batch: ReadGroup, data: bytes) -> ProbedTag:
    [point], now = batch.points, time.time()
    tag, (value, *statuses) = point.tag, point.parts
    held = {part: data[batch.offset(point, part) :][: 2 * part.size] for part in point.parts}

    def shown(part: Extent) -> str:
        form = "d" if part.table in BIT_TABLES else "04X"
        return " ".join(format(word, form) for word in codec.words(held[part]))

    raws = {order: codec.decode(held[value], tag.raw_type, order) for order in get_args(Order)}
    text = tag.type == "string"
    others = raws if value.size > 1 and not text else {}
    return _unread(point, Status.WAITING, "")._replace(
        reading=batch.decode(data, now)[point.name],
        raw=repr(decode_text(raws[tag.order])) if text else shown(value),
        orders={order: point.conversion.unjudged(raw, now).value for order, raw in others.items()},
        status_words={str(part): shown(part) for part in statuses},
    )
