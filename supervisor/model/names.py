"""What people call the plant's units, loops and tags, where an identifier would mean little."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

from supervisor.model.catalog import AlarmPoint, Catalog
from supervisor.translation import Verbatim
from supervisor.translation.phrasebook import in_words

LONGEST_NAME = 24  # a longer description explains the thing, and does not name it


def matches(name: str, *patterns: str) -> bool:
    """Each pattern is a name, which may hold brackets, or else a glob such as `SBR1.*`."""
    return any(name == each or fnmatchcase(name, each) for each in patterns)


def _short_and_unique(described: Sequence[tuple[str, str, str]]) -> dict[str, str]:
    """The descriptions that can serve as names: the user's own, short, and unique in an owner."""
    uses = Counter((owner, words) for _, owner, words in described)
    return {
        id: " ".join(words.split())
        for id, owner, words in described
        if isinstance(words, Verbatim)
        and 0 < len(words) <= LONGEST_NAME
        and uses[owner, words] == 1
    }


class Names:
    """Names in one language, which `t` translates into."""

    def __init__(self, catalog: Catalog, t: Callable[[str], str]) -> None:
        self._catalog, self._t = catalog, t
        owners = catalog.owners.values()
        self._units = {each.id for each in owners if each.kind not in ("plant", "device")}
        self._roles = {tag: role for each in owners for role, tag in each.roles.items()}
        units = [(id, "", catalog.owners[id].description) for id in self._units]
        tags = [(id, one.owner, one.description) for id, one in catalog.points.items() if one.tag]
        self.own = _short_and_unique(units + tags)

    def of(self, id: str) -> str:
        """The user's own short description, or else the unit's name and the thing's role in it."""
        point = self._catalog.points.get(id)
        unit = point.owner if point else id.partition(".")[0]
        if id == unit or unit not in self._units:
            return self.own.get(id, id)
        whole, part = self.of(unit), self.own.get(id)
        part = part or self._t(in_words(self._roles.get(id) or id.removeprefix(f"{unit}.")))
        return part if whole in part else f"{whole} {part}"

    def alarm(self, alarm: AlarmPoint, english: str) -> str:
        """A text about an alarm, translated, that names the tag, loop or unit as people do."""
        thing, said = alarm.id.rpartition(".")[0], self._t(english)
        if found := re.search(rf"(?<![\w.]){re.escape(thing)}(?!\w|\.\w)", said, re.ASCII):
            return said[: found.start()] + self.of(thing) + said[found.end() :]
        return f"{self.of(alarm.owner)}: {said}" if alarm.owner in self._units else said

    def headline(self, alarm: AlarmPoint) -> str:
        """What is wrong, short enough for a subject."""
        thing, _, kind = alarm.id.rpartition(".")
        brief = {"AboveLimit": f"{thing} over its limit", "BelowLimit": f"{thing} under its limit"}
        return self.alarm(alarm, brief.get(kind, alarm.happened)).rstrip(".。")
