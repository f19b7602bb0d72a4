"""One blower that serves several tanks."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.reading import Reading, Status
from supervisor.control.adapter import Reader
from supervisor.control.aeration.react import FILL, REACT
from supervisor.control.aeration.request import AIR_OFF
from supervisor.control.controller import Snapshot


class BlowerUser(NamedTuple):
    """A tank on a shared blower, as any of them sees it."""

    name: str
    phase: Reader | None  # None for a tank with no sequence
    request: str  # the name of its AirRequest among the readings

    def may_take_air(self, snapshot: Snapshot) -> bool:
        phase = self.phase(snapshot) if self.phase else None
        code = phase.value if phase and phase.good else None
        # Many sequences aerate while they fill, and AirRequest counts only in React.
        refused = snapshot.good(self.request) == AIR_OFF
        return code == FILL or (code in (REACT, None) and not refused)


def own_air(running: Reader, tank: BlowerUser, others: Sequence[BlowerUser]) -> Reader:
    """Whether this tank has air, as far as the blower's running signal can tell."""

    def read(snapshot: Snapshot) -> Reading:
        blower = running(snapshot)
        if not (blower.good and blower.value):
            return blower
        other = next((each for each in others if each.may_take_air(snapshot)), None)
        if other is None:
            return blower
        if not tank.may_take_air(snapshot):
            return blower._replace(value=0.0)
        return blower._replace(status=Status.SUSPECT, reason=f"it may be running for {other.name}")

    return read
