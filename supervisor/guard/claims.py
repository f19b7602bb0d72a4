"""The plant's record of the air requests that it may have left in its PLCs.

It is kept apart from the units, because a request stands even if the file no longer has its loop.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from supervisor.control.aeration.request import AIR_DEMAND, AIR_OFF
from supervisor.guard.air import AirGuard, Claim
from supervisor.guard.link import Link
from supervisor.model.catalog import PLANT, Severity
from supervisor.model.saved_state import SavedState

_KEY = "air-requests"

Place = tuple[str, str]
"""A device's name, and a register in it."""


class Claims:
    """Says when a device's heartbeat must stop, so that its PLC falls back and drops a request."""

    def __init__(
        self, links: Mapping[str, Link], spare_tags: Mapping[Place, str], saved: SavedState
    ) -> None:
        """`spare_tags` are read but bound to no role. One may show that a request has gone."""
        self._links, self._spare_tags, self._table = links, spare_tags, saved.table
        self._guards: dict[Place, AirGuard] = {}
        self._claims: dict[Place, Claim] = {}
        saved.keep(_KEY, lambda: list(self._claims.values()), self._resume, list[Claim])

    def add(self, place: Place, guard: AirGuard) -> None:
        link = self._links[place[0]]
        guard.claim = Claim(guard.setup.unit, link.name, link.address, link.host, place[1])
        self._guards[place], self._claims[place] = guard, guard.claim

    def in_doubt(self, link: Link) -> list[str]:
        """The units whose request may stand in this device, although no guard has confirmed it."""
        units = []
        for place, claim in list(self._claims.items()):
            if claim.device != link.name:
                continue
            guard, spare = self._guards.get(place), self._spare_tags.get(place)
            if guard and guard.held:
                claim.lapsed = False
            elif spare and (reading := link.readings[spare]).good:
                claim.requests = [each for each in claim.requests if each == reading.value]
            elif self._table.t_s - link.beat_s > link.timeout_s:
                claim.lapsed, claim.driving = True, False
            if not claim.lapsed and (guard.in_doubt if guard else claim.requests):
                units.append(claim.unit)
            elif not guard:
                del self._claims[place]
        return units

    def _resume(self, claims: list[Claim]) -> None:
        for old in claims:
            # A kill can come between a write and its save, so a loop that was driving may have
            # left "off" whatever was saved.
            requests = sorted({*old.requests, *([AIR_OFF] if old.driving else [])})
            if not (links := self._links_of(old)) and requests:
                self._claims[old.device, old.register] = old  # the file may name it again
            for link in links:
                place = link.name, old.register
                claim = replace(old, device=link.name, address=link.address, host=link.host)
                claim.requests = list(requests)
                if guard := self._guards.get(place):
                    guard.claim = self._claims[place] = replace(claim, unit=guard.claim.unit)
                elif requests and not old.lapsed:
                    self._claims[place] = replace(claim, driving=False)
                    message = (
                        f"An air request for {old.unit} may still stand in {link.name},"
                        " but the file no longer binds it."
                    )
                    self._table.tell(PLANT, PLANT, message, Severity.HIGH)

    def _links_of(self, claim: Claim) -> list[Link]:
        """The devices that may be the claim's, although the file has renamed or moved it."""
        links = self._links.values()
        named = [each for each in links if each.name == claim.device]
        there = [each for each in links if each.address == claim.address]
        if both := [each for each in named if each in there]:
            return both
        return named + there or [each for each in links if each.host == claim.host]

    def upgrade(self, stored: Mapping[str, str]) -> None:
        """Release 0.1.0 kept no claims, but each loop saved its request and its PLC's host."""
        if _KEY not in stored:
            self._resume(list(self._first_claims(stored)))

    def _first_claims(self, stored: Mapping[str, str]) -> Iterator[Claim]:
        bound = {(each.unit, each.host): each for each in self._claims.values()}
        for key, text in stored.items():
            with suppress(ValueError, LookupError, TypeError):  # it is no loop with an air request
                loop, unit = json.loads(text), key.removeprefix("loop:")
                guard, host = loop["guard"], loop["host"]
                held = int(guard["in_force"][AIR_DEMAND.name])
                sent = {held if guard["sent"] else 0, int(guard["attempt"].get(AIR_DEMAND.name, 0))}
                claim = bound.get((unit, host), Claim(unit, host=host, register=key))
                yield replace(claim, requests=sorted(sent - {0}), seen=held, driving=any(sent))
