"""Unsent messages, and the file that carries them and the policy's state through a restart."""

import logging
from collections.abc import Collection
from pathlib import Path

from pydantic import BaseModel, FiniteFloat, ValidationError

from supervisor.callout.messages import Message
from supervisor.callout.policy import Occasion, PolicyState

log = logging.getLogger(__name__)

MOST_WAITING = 20
# A server that takes a message and gives no answer has probably delivered it.
MOST_UNANSWERED_TRIES = 2


class Outbox(BaseModel):
    """What waits for one destination. One that is down holds up no other."""

    messages: list[Message] = []
    dropped: int = 0

    def add(self, message: Message) -> None:
        # A reminder, or a daily message, makes the one before it needless.
        if message.occasion in (Occasion.UNANSWERED, Occasion.SIGN_OF_LIFE):
            self.messages = [each for each in self.messages if each.occasion != message.occasion]
        self.messages.append(message.model_copy())  # each outbox counts its own tries
        self.dropped += max(0, len(self.messages) - MOST_WAITING)
        del self.messages[:-MOST_WAITING]

    def remove(self, sent: Collection[Message], dropped: int) -> None:
        self.messages = [each for each in self.messages if not any(each is one for one in sent)]
        self.dropped -= dropped

    def went_unanswered(self, sent: Collection[Message]) -> None:
        for each in sent:
            each.unanswered_tries += 1
        self.remove([each for each in sent if each.unanswered_tries >= MOST_UNANSWERED_TRIES], 0)


class SavedCallout(BaseModel):
    """One file, replaced whole: an alarm counts as told only together with its message."""

    t_s: FiniteFloat = 0.0  # the policy's clock when this was saved
    utc_s: FiniteFloat | None = None
    policy: PolicyState = PolicyState()
    outboxes: dict[str, Outbox] = {}


def load(file: Path) -> SavedCallout:
    try:
        return SavedCallout.model_validate_json(file.read_bytes())
    except FileNotFoundError:
        pass
    except (OSError, ValidationError):
        log.error("%s cannot be read. Alarms that still stand are sent again.", file.name)
    return SavedCallout()
