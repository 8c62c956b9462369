"""The publisher as the service sees it: it joins the pump, the link, the backlog and the commands."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from bridge import system
from bridge.config.schema.mqtt import MqttConfig
from bridge.core.device import device_of
from bridge.core.plant import Plant
from bridge.core.tags import LiveTag
from bridge.history.running import History
from bridge.mqtt.backlog import Backlog
from bridge.mqtt.commands import Commands, Origin
from bridge.mqtt.feed.catalog import Catalog
from bridge.mqtt.link import Link
from bridge.mqtt.notes import Notes, NotesFile
from bridge.mqtt.outlet import Outlet
from bridge.mqtt.pump import Pump
from bridge.mqtt.report import Report
from bridge.mqtt.rules.ledger import Ledger, Stretch
from bridge.mqtt.rules.losses import Eras

log = logging.getLogger(__name__)

_KEPT_WHILE_CONNECTED = {"tags", "exclude", "deadband", "interval", "write", "max_command_age", "backlog_rate"}
_OF_THE_CONNECTION = MqttConfig.model_fields.keys() - _KEPT_WHILE_CONNECTED
_LEAST_BETWEEN_SAVES, _MOST_BETWEEN_SAVES = 1.0, 60.0
_SAVE_WITHIN = 1.0
_STOP_WITHIN = 2.0
_AFTER_A_FAULT = 5.0


class Publisher:
    def __init__(self, config: MqttConfig, plant: Plant, base: Path, state_dir: Path, history: History | None) -> None:
        self.config = config
        self.bd_seq = 0
        self._unused_bd_seq = 0
        """The one that is saved. It is ahead of each CONNECT, so that a kill may skip a number but repeats none."""
        self._plant, self._base, self._history = plant, base, history
        self._catalog = Catalog(config, self._is_recorded)
        self._pump = Pump(plant, self._catalog, lambda: self.config, history.position if history else lambda: None)
        self._commands = Commands(plant, self._catalog, lambda: self.config, self._save_for_commands)
        self._file = NotesFile(history.folder if history else state_dir)
        self._backlog: Backlog | None = None
        self._eras = Eras()
        self._link = Link(config, base, self)
        self._origin: Origin | None = None
        self._sent: Counter[str] = Counter(live=0, historical=0)
        self._connections = 0
        self._linking: asyncio.Task[None] | None = None
        self._replaying: asyncio.Task[None] | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._traced: set[type] = set()

    def _is_recorded(self, tag: LiveTag) -> bool:
        return self._history is not None and device_of(tag).recording.covers(tag.name)

    def report(self) -> Report:
        ledger, link = self._pump.ledger, self._link
        faults = link.fault, self._file.fault, self._backlog.fault if self._backlog else None
        return Report(
            state=link.state.value,
            broker=str(link.broker),
            format=link.config.format,
            fault=next(filter(None, faults), None),
            tags=len(self._catalog.by_tag),
            backlog_seconds=round(ledger.owed_seconds, 3) if ledger else None,
            sent_live=self._sent["live"],
            sent_historical=self._sent["historical"],
            connections=self._connections,
        )

    @contextlib.asynccontextmanager
    async def publishing(self) -> AsyncIterator[None]:
        """Enter it while the history records, and before the devices start. It waits for no broker."""
        notes = self._file.load()
        self.bd_seq = self._unused_bd_seq = notes.bd_seq
        self._commands.resume(notes.commands_upto)
        if self._history:
            self._pump.ledger = ledger = _resumed(notes, self._history)
            self._eras = Eras(one for one in notes.eras if one.after[0] < self._history.began.era)
            self._eras.reached(self._history.began)
            self._backlog = Backlog(self._history, ledger, self._eras, self._pump, self._catalog, lambda: self.config)
            await self._save()  # or a kill during the first outage would leave nothing owed
        with self._pump.recorder.listening():
            self._start(self._pump.run)
            self._start(self._keep_saving)
            self._linking = self._start(self._link.run)
            try:
                yield
            finally:
                await self._stop()

    def switch(self, config: MqttConfig) -> None:
        """In a reload's switch. The plant's signal follows, and has the catalog rebuilt."""
        old, self.config = self.config, config
        if any(getattr(old, key) != getattr(config, key) for key in _OF_THE_CONNECTION):
            leaving, link = self._linking, Link(config, self._base, self)
            if leaving and not leaving.cancelling():
                leaving.cancel()

            async def relink() -> None:
                if leaving:  # one broker at a time, even if a further reload cancels this
                    try:
                        await asyncio.wait([leaving])
                    except asyncio.CancelledError:
                        await asyncio.wait([leaving])
                        raise
                await link.run()

            self._link, self._linking = link, self._start(relink)

    async def _stop(self) -> None:
        if self._replaying:
            self._replaying.cancel()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STOP_WITHIN):
                await self._commands.finish(_STOP_WITHIN / 2)
                await self._pump.flush()
        for task in self._tasks:
            if not task.cancelling():
                task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._unused_bd_seq = self.bd_seq
        await self._file.save(self._notes())

    def _start(self, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        task = asyncio.create_task(self._guarded(work), name="mqtt")
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _guarded(self, work: Callable[[], Awaitable[None]]) -> None:
        """After a fault the broker is left, so that no consumer takes the last values for live ones."""
        while True:
            try:
                return await work()
            except Exception as error:
                if type(error) not in self._traced:
                    self._traced.add(type(error))
                    log.exception("fault in the MQTT publisher; please report this")
                if self._origin:
                    self._origin.connection.end("the bridge has a fault; the log has more")
                self._pump.start_anew()
                await asyncio.sleep(_AFTER_A_FAULT)

    def _notes(self) -> Notes:
        ledger, bd_seq, upto = self._pump.ledger, self._unused_bd_seq, self._commands.upto
        if ledger is None or self._history is None:
            return Notes(bd_seq, commands_upto=upto)
        self._eras.reached(self._history.position())
        owed, hearsay = tuple(ledger.unsure()), tuple(ledger.carried)
        return Notes(bd_seq, ledger.head, owed, ledger.session, hearsay, upto, self._eras.noted)

    async def _save(self) -> None:
        """A disk that hangs must not keep the bridge from publishing."""
        await asyncio.wait([self._start(lambda: self._file.save(self._notes()))], timeout=_SAVE_WITHIN)

    async def _save_for_commands(self) -> float:
        await self._save()
        return self._file.saved.commands_upto

    async def _keep_saving(self) -> None:
        while self._history:
            await asyncio.sleep(min(max(self.config.overlap, _LEAST_BETWEEN_SAVES), _MOST_BETWEEN_SAVES))
            await self._file.save(self._notes())

    # The link's client.

    async def reserve_bd_seq(self) -> None:
        if self._unused_bd_seq != (following := (self.bd_seq + 1) % 256):
            self._unused_bd_seq = following
            await self._save()

    def accepted(self) -> None:
        self._connections += 1

    def begin(self, origin: Origin, session: float | None, *, host_is_hearsay: bool) -> None:
        self._origin = origin
        if self._pump.ledger:
            self._pump.ledger.begin(time.time(), session, host_is_hearsay=host_is_hearsay)
        self._pump.outlet = Outlet(origin.connection, origin.format, self._catalog, self._plant.stalls, self._sent)
        origin.connection.on_read = self._broker_has_read
        self._pump.hurry()
        self._replay_anew()

    def _broker_has_read(self, before: float) -> None:
        if self._pump.ledger and self._pump.outlet:
            self._pump.ledger.broker_has_read(before, system.now(), self.config.overlap)

    def hear(self, origin: Origin, topic: str, payload: bytes, retained: bool) -> None:
        if not (request := origin.format.read(topic, payload)):
            return
        if not request.wants_births:
            self._commands.take(origin, request, topic.encode() + b"\0" + payload, retained)
        elif not retained and origin.format.is_strict:
            self._host_lost_track()
        elif not retained:
            self._catalog.edition += 1
            self._pump.hurry()

    def host_restarted(self, session: float | None) -> None:
        self._host_lost_track()
        if self._pump.ledger:
            self._pump.ledger.host_restarted(time.time(), session)

    def host_left(self) -> None:
        if self._pump.ledger:
            self._pump.ledger.host_left()

    def session_ended(self, session: float) -> None:
        if self._pump.ledger:
            self._pump.ledger.session_ended(session)

    def _host_lost_track(self) -> None:
        if not self._pump.outlet:
            return
        self._pump.outlet.ask_for_births()
        self._pump.hurry()
        if (ledger := self._pump.ledger) and self._backlog:
            if ledger.owed:
                self._backlog.pace.brake()
            ledger.host_lost_track()
        self._replay_anew()

    def end(self) -> None:
        if outlet := self._pump.outlet:
            outlet.close()
            self._pump.outlet = self._origin = None
            if self._pump.ledger:
                self._pump.ledger.rewind()
            self._replay_anew()

    def _replay_anew(self) -> None:
        if self._replaying:
            self._replaying.cancel()
        if (backlog := self._backlog) and (outlet := self._pump.outlet):
            self._replaying = self._start(lambda: backlog.send(outlet))


def _resumed(notes: Notes, history: History) -> Ledger:
    if notes.head is None:
        return Ledger(history.began)
    if notes.head <= history.position():
        return Ledger(notes.head, notes.owed, notes.session, notes.hearsay)
    log.warning("mqtt: the newest part of the history in %s is gone, so its changes cannot be sent", history.folder)
    older = [Stretch(one.after, min(one.upto, history.began)) for one in notes.owed if one.after < history.began]
    return Ledger(history.began, older)
