"""What the publisher keeps from one run to the next."""

from __future__ import annotations

import asyncio
import json
import logging
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bridge.files import read_shared, write_private
from bridge.mqtt.rules.ledger import Hearsay, Place, Stretch

log = logging.getLogger(__name__)

NAME = "mqtt.json"
_YEAR_9999 = 253_370_764_800_000_000  # in microseconds. The log can name no later date


@dataclass(frozen=True, slots=True)
class Notes:
    bd_seq: int = 0
    """For the next CONNECT."""
    head: Place | None = None
    """All that the history holds behind it is still to be sent."""
    owed: tuple[Stretch, ...] = ()
    session: float | None = None
    hearsay: tuple[Hearsay, ...] = ()
    commands_upto: float = 0.0
    """No command that ran ahead of its timestamp had a later one. Seconds since 1970."""
    eras: tuple[Stretch, ...] = ()
    """What the history has recorded in each of the latest."""


class NotesFile:
    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME
        self.fault: str | None = None
        self._saved: Notes | None = None
        self._saving = asyncio.Lock()

    def load(self) -> Notes:
        try:
            self._saved = _parse(json.loads(read_shared(self.path)))
        except FileNotFoundError:
            pass
        except (OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is damaged"
            log.error("mqtt: cannot read %s (%s), so no backlog from before this start is sent", self.path, cause)
        return self.saved

    @property
    def saved(self) -> Notes:
        return self._saved or Notes()

    async def save(self, notes: Notes) -> None:
        async with self._saving:
            if notes == self._saved:
                return
            text = json.dumps(asdict(notes))
            try:
                await asyncio.to_thread(write_private, self.path, text.encode())
            except OSError as error:
                fault = f"cannot write {self.path} ({error.strerror}); a restart may repeat or lose the backlog"
                if not self.fault:
                    log.error("mqtt: %s", fault)
                self.fault = fault
            else:
                self._saved, self.fault = notes, None


def _parse(data: Any) -> Notes:
    if type(bd_seq := data["bd_seq"]) is not int:
        raise TypeError
    head = None if data["head"] is None else _place(data["head"])
    session = None if data.get("session") is None else _time(data["session"])
    hearsay = (Hearsay(_time(since), _stretches(unsure), _place(at)) for since, unsure, at in data.get("hearsay", ()))
    commands_upto = _time(data.get("commands_upto", 0))
    owed, eras = _stretches(data["owed"]), _stretches(data.get("eras", ()))
    return Notes(bd_seq % 256, head, tuple(owed), session, tuple(hearsay), commands_upto, tuple(eras))


def _time(number: Any) -> float:
    if not 0 <= (time := float(number)) < math.inf:
        raise ValueError
    return time


def _stretches(pairs: Any) -> list[Stretch]:
    return [Stretch(_place(after), _place(upto)) for after, upto in pairs]


def _place(pair: Any) -> Place:
    era, time = pair
    if not all(type(number) is int and 0 <= number < _YEAR_9999 for number in pair):
        raise ValueError
    return era, time
