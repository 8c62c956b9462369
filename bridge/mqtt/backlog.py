"""Sends what the ledger says is owed, from the history, beside the live data."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import logging
from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from bridge import system
from bridge.config.schema.mqtt import MqttConfig
from bridge.core.slices import for_each, in_slices
from bridge.history.format.files import FileName
from bridge.history.format.layout import Column
from bridge.history.format.samples import SECOND, Position, Series
from bridge.history.queries import Query
from bridge.history.reading.reader import Reader, Replayed
from bridge.history.running import History
from bridge.mqtt.connection import Gone
from bridge.mqtt.feed.catalog import Catalog
from bridge.mqtt.feed.changes import Changes
from bridge.mqtt.feed.points import Kind, Point
from bridge.mqtt.outlet import Outlet
from bridge.mqtt.portions import MOST_VALUES
from bridge.mqtt.pump import Pump
from bridge.mqtt.rules.ledger import Ledger, Place, Stretch
from bridge.mqtt.rules.losses import Eras
from bridge.mqtt.rules.pace import Pace
from bridge.sdk import Status

log = logging.getLogger(__name__)

_RETRY = 2.0
_NOTABLE_LOSS = 10.0


class _OnDisk(NamedTuple):
    next: Place | None
    """The first place behind the one asked for, of which anything is known."""
    newest: Place
    files: dict[FileName, Stretch]
    """What each holds, if its times can be read."""


class Backlog:
    def __init__(
        self,
        history: History,
        ledger: Ledger,
        eras: Eras,
        pump: Pump,
        catalog: Catalog,
        config: Callable[[], MqttConfig],
    ) -> None:
        self.pace = Pace()
        self.fault: str | None = None
        self._history, self._ledger, self._pump, self._catalog, self._config = history, ledger, pump, catalog, config
        self._eras = eras
        self._stored: Place = (0, 0)
        """All up to here is on disk, or never will be."""
        self._told_loss: Place | None = None
        self._told_damage: FileName | None = None

    async def send(self, outlet: Outlet) -> None:
        """Until it is cancelled, which must happen whenever the ledger is rewound."""
        self.pace.begin()
        with contextlib.suppress(Gone):
            while True:
                if not self._ledger.owed:
                    outlet.end_loans()
                    self.pace.clear()
                if not self._ledger.owed or outlet.needs_births:
                    await self._next_flush()
                    continue
                try:
                    await self._send_window(outlet, self._ledger.owed[0])
                    self.fault = None
                except OSError as error:
                    if not self.fault:
                        log.error("mqtt: cannot read the backlog in %s (%s)", self._history.folder, error.strerror)
                    self.fault = f"cannot read the backlog ({error.strerror})"
                    await asyncio.sleep(_RETRY)

    async def _next_flush(self) -> None:
        self._pump.flushed.clear()
        await self._pump.flushed.wait()

    async def _send_window(self, outlet: Outlet, owed: Stretch) -> None:
        """The history gives a window tag by tag, so only a whole one counts as sent."""
        if owed.upto > self._stored:
            position = self._history.position()
            if await self._history.catch_up():
                self._stored = position
        async with self._history.query(end=0) as query:
            disk = await query.call(lambda: _look(query.reader, owed.after))
            _check_readable(query.reader, Stretch(owed.after, min(disk.next or owed.upto, owed.upto)))
            start = min(disk.next or owed.upto, owed.upto)
            length = round(self.pace.window(self._config().backlog_rate) * SECOND)
            end = min((start[0], start[1] + length), owed.upto, max(self._stored, disk.newest))
            if end > start:
                count = await self._send_changes(outlet, query, Stretch(start, end))
                _check_readable(query.reader, Stretch(start, end))
                self.pace.measured(count, Stretch(start, end).seconds)
            self._tell_losses(disk, Stretch(owed.after, end), query.reader.damaged)
        if end > owed.after:
            self._ledger.sent_owed(Stretch(owed.after, end), system.now())
        else:  # the disk does not take what waits in memory
            await asyncio.sleep(_RETRY)

    def _tell_losses(self, disk: _OnDisk, sent: Stretch, damaged: Collection[Path]) -> None:
        for lost in self._eras.losses(disk.files, sent.after):
            if lost.after < sent.upto and lost.seconds > _NOTABLE_LOSS and lost.upto != self._told_loss:
                self._told_loss = lost.upto
                log.warning("mqtt: the history no longer holds %s, so those changes cannot be sent", _in_words(lost))
        for name, held in disk.files.items():
            part = Stretch(max(held.after, sent.after), min(held.upto, sent.upto))
            if part.after < part.upto and name != self._told_damage and self._history.folder / str(name) in damaged:
                self._told_damage = name
                log.warning("mqtt: %s is damaged, so some changes of %s cannot be sent", name, _in_words(held))

    async def _send_changes(self, outlet: Outlet, query: Query, window: Stretch) -> int:
        count = 0
        pieces = query.reader.replay(Position(*window.after), Position(*window.upto))
        device, size, parts = "", 0, list[Series]()

        async def send() -> None:
            nonlocal size
            if parts:
                await asyncio.sleep(max(0.0, self.pace.due - system.now()))
                await self._send_parts(outlet, query, window, device, parts)
                self.pace.spend(size, self._config().backlog_rate, system.now())
            parts.clear()
            size = 0

        async for piece in query.each(pieces):
            if not (isinstance(piece, Replayed) and piece.series):
                continue
            own, _, name = piece.name.partition(".")
            if not self._catalog.selection.has(own, name):
                continue
            if own != device:
                await send()
                device = own
            done, count = 0, count + len(piece.series)
            while done < len(piece.series):
                most = min(MOST_VALUES, self.pace.portion(self._config().backlog_rate))
                parts.append(part := piece.series.part(done, done + max(1, most - size)))
                done, size = done + len(part), size + len(part)
                if size >= most:
                    await send()
        await send()
        return count

    async def _send_parts(
        self, outlet: Outlet, query: Query, window: Stretch, device: str, parts: list[Series]
    ) -> None:
        if all(map(_is_gap, parts)):
            return
        while True:
            async with self._pump.lock:
                changes = Changes()
                for part in parts:
                    source, point = self._catalog.recall(
                        device, part.column.name, _kind(part.column), self._needs_birth
                    )
                    changes.extend(_changes(point, part))
                if not outlet.needs_births and self._pump.latest:
                    await outlet.replay(source, changes, self._pump.latest)
                    return
            if self._needs_birth:
                await self._recall_all(query, window)
            self._pump.hurry()
            await self._next_flush()

    @property
    def _needs_birth(self) -> bool:
        return self._config().format == "sparkplug"

    async def _recall_all(self, query: Query, window: Stretch) -> None:
        """So that one round of births lists all the removed tags of this window."""

        def recall(found: tuple[str, Kind]) -> None:
            device, _, name = found[0].partition(".")
            if self._catalog.selection.has(device, name):
                self._catalog.recall(device, name, found[1], True)

        def collect() -> Iterator[None]:
            for name, column in query.reader.columns(window.after[1] + 1, window.upto[1] + 1):
                tags[name, _kind(column)] = None
                yield

        tags: dict[tuple[str, Kind], None] = {}
        await query.finish(one for one in collect())
        async with self._pump.lock:
            await in_slices(for_each(tags, recall))


def _look(reader: Reader, after: Place) -> _OnDisk:
    spans = {file.name: _stretch_of(file.name, *file.span) for file in reader.files if file.span}
    behind = (max(after, span.after) for span in spans.values() if span.upto >= after)
    newest = max((span.upto for span in spans.values()), default=(0, 0))
    return _OnDisk(next(behind, None), newest, spans)


def _stretch_of(name: FileName, first: int, until: int) -> Stretch:
    return Stretch((name.era, first - 1), (name.era, until - 1))


def _in_words(stretch: Stretch) -> str:
    return " to ".join(datetime.fromtimestamp(time // SECOND, UTC).isoformat() for _, time in stretch)


def _check_readable(reader: Reader, stretch: Stretch) -> None:
    """Raises OSError. A file that cannot be read just now looks like a gap, and must not count as sent."""
    for file in reader.files:
        if (error := reader.hindered.get(file.path)) and _may_hold(file.name, stretch):
            raise OSError(errno.EBUSY, f"{file.name}: {error}")


def _may_hold(name: FileName, stretch: Stretch) -> bool:
    return stretch.after < (name.era, name.latest) and (name.era, name.earliest) <= stretch.upto


def _kind(column: Column) -> Kind:
    return Kind.of(column.value_type, column.count is not None)


def _is_gap(series: Series) -> bool:
    return len(series.bad) == len(series) and not any(isinstance(quality, Status) for quality in series.bad.values())


def _changes(point: Point, series: Series) -> Changes:
    """That the bridge did not record is no change of the tag."""
    if not series.bad:
        count = len(series)
        return Changes([point] * count, [time // 1000 for time in series.times], series.values, [None] * count)
    return Changes.of((point, at // 1000, value, status) for at, status, value in series if isinstance(status, Status))
