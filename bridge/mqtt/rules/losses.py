"""Which times the history has recorded, and no longer holds. No I/O.

- The oldest files go first. But another program may hold one of them, and any may be damaged or deleted.
- Between two files that follow each other nothing is missing, however long the pause.
- Between two eras the bridge was stopped. A file that is gone cannot say when, so each era's reach is noted here.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from bridge.history.format.files import FileName
from bridge.mqtt.rules.ledger import Place, Stretch

MOST_ERAS = 100


class Eras:
    def __init__(self, noted: Iterable[Stretch] = ()) -> None:
        self._reach = {stretch.after[0]: stretch for stretch in noted}

    @property
    def noted(self) -> tuple[Stretch, ...]:
        return tuple(self._reach.values())[-MOST_ERAS:]

    def reached(self, place: Place) -> None:
        known = self._reach.get(place[0])
        self._reach[place[0]] = Stretch(known.after if known else place, place)

    def losses(self, files: Mapping[FileName, Stretch], after: Place) -> Iterator[Stretch]:
        """Behind that place, and before the last of the files. They come in their order, each with what it holds."""
        before: FileName | None = None
        for name, held in files.items():
            if held.after > after and not (before and name.follows(before)):
                yield from self._recorded_in(Stretch(after, held.after), name)
            before, after = name, max(after, held.upto)

    def _recorded_in(self, gap: Stretch, following: FileName) -> Iterator[Stretch]:
        if gap.after[0] == following.era:
            yield gap
            return
        for reach in self._reach.values():
            part = Stretch(max(gap.after, reach.after), min(gap.upto, reach.upto))
            if part.after < part.upto:
                yield part
        has_lost_its_start = following.part > 1
        if has_lost_its_start and following.era not in self._reach:  # as when it ran without MQTT
            yield gap
