"""A running bridge's history."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from bridge.core.plant import Plant
from bridge.core.slices import switching_threads_often
from bridge.history.condition import Condition
from bridge.history.format import files
from bridge.history.format.files import Beat
from bridge.history.format.samples import SECOND, Position, micros
from bridge.history.happenings import last_alarm_states, noting
from bridge.history.queries import Query
from bridge.history.reading.reader import Reader
from bridge.history.recorder import Recorder
from bridge.history.runs.listing import left_open
from bridge.history.runs.run import Run
from bridge.history.threads import KeepingThread, WritingThread
from bridge.history.writing.folder_lock import FolderLock, Taken
from bridge.history.writing.retention import Limits
from bridge.history.writing.writer import Writer
from bridge.listening import StartError

log = logging.getLogger(__name__)

T = TypeVar("T")

MAX_BACKLOG = 64 << 20
"""Bytes that may wait in memory for the disk."""
_TICK = 0.5
_BATCH_AGE = 3 * SECOND // 4  # so every second tick
_SLOW = 5.0
_CATCH_UP = 2.0
_LEAST_BETWEEN_FLUSHES = 0.05
_STOP_TIME = 5.0
_TAKE_UP_TIME = 60.0
_READING_THREADS = 2


def folder_in(state_dir: Path) -> Path:
    return state_dir / "history"


class History:
    recorder: Recorder
    """While it records. It can be read before and after that too."""
    began: Position
    """While it records: all of this run lies behind it."""

    def __init__(self, plant: Plant, state_dir: Path, keep: float, max_size: int) -> None:
        self.folder = folder_in(state_dir)
        self.condition = Condition(self.folder)
        self._plant = plant
        self._lock = FolderLock(self.folder)
        self._writer = Writer(self.folder, Limits(micros(keep), max_size), self._lock.hold)
        self._keeping = KeepingThread(self._writer, self.condition, lambda: self.position().time)
        self._readers = ThreadPoolExecutor(_READING_THREADS, "history reader")
        self._queries = 0
        self._flush: asyncio.Future[None] | None = None
        self._flushed_at = 0.0
        self._is_running = False
        self._restated_in = self._writer.busy_from

    @property
    def limits(self) -> Limits:
        return self._writer.limits

    def limit(self, keep: float, max_size: int) -> None:
        self._writer.limits = Limits(micros(keep), max_size)
        self._keeping.wake()

    def position(self) -> Position:
        """Every change that a block has told so far lies at or before it."""
        return self.recorder.stamps.position

    async def last_alarm_states(self) -> dict[str, dict[str, Any]]:
        """Ask before it records."""
        return await asyncio.to_thread(last_alarm_states, self.folder)

    @contextlib.asynccontextmanager
    async def recording(self) -> AsyncIterator[None]:
        """Raises StartError. A disk that cannot be written is no reason not to start."""
        if lack := files.lack_of_sqlite():
            raise StartError(lack)
        with self._alone_in_folder(), switching_threads_often():
            old_beat = Beat.read(self.folder)
            self._writing = WritingThread(self._writer, self.condition, old_beat, self._keeping.wake)
            self.recorder = Recorder(self._plant, self._next_era(old_beat), self._writing.put)
            self.began = self.position()
            self._writing.thread.start()
            self._keeping.thread.start()
            ticking = asyncio.create_task(self._keep_ticking(), name="history")
            taking_up = asyncio.create_task(self._take_up_runs(self.recorder.stamps.era), name="runs")
            try:
                with self.recorder.attached(), noting(self._plant, self.recorder):
                    self._note_start(old_beat)
                    self._is_running = True
                    try:
                        yield
                    finally:
                        self._is_running = False
                        await asyncio.wait([taking_up], timeout=_STOP_TIME)
                        self.recorder.note_own("the bridge was stopped", 200, "stop")
            finally:
                ticking.cancel()
                taking_up.cancel()
                await self._stop_threads()

    @contextlib.contextmanager
    def _alone_in_folder(self) -> Iterator[None]:
        try:
            self._lock.hold()
        except Taken as error:
            raise StartError(str(error)) from None
        except OSError:  # the writer tries again, and reports it
            pass
        with contextlib.closing(self._lock):
            yield

    def _next_era(self, old_beat: Beat | None) -> int:
        noted = max(files.noted_era(self.folder), old_beat.era if old_beat else 0)
        try:
            return 1 + max([noted, *(name.era for name in files.listed(self.folder))])
        except OSError:  # the writer reports it. No count of starts comes near this number
            return int(time.time())

    def _note_start(self, old_beat: Beat | None) -> None:
        if old_beat is None:
            self.recorder.note_own("the bridge was started", 200, "start")
            return
        ended = datetime.fromtimestamp(old_beat.until // SECOND, UTC).isoformat()
        self.recorder.note_own(f"the bridge was started; it was killed, or lost its power, at {ended}", 600, "kill")

    async def _take_up_runs(self, era: int) -> None:
        """If they cannot be read in time, a run that goes on is listed as two, each with what was not seen."""

        def read() -> list[Run]:
            with Reader(self.folder) as reader:
                return left_open(reader, era)

        runs: list[Run] = []
        try:
            with contextlib.suppress(OSError):  # also a TimeoutError; the writer reports a bad disk
                runs = await asyncio.wait_for(asyncio.wrap_future(self._readers.submit(read)), _TAKE_UP_TIME)
        finally:
            self.recorder.runs.take_up(self.position(), runs)

    async def _stop_threads(self) -> None:
        self._end_idle_readers()
        self._keeping.stop()
        self._writing.stop()
        await asyncio.to_thread(self._writing.thread.join, _STOP_TIME)
        await asyncio.to_thread(self._keeping.thread.join, 1.0)
        if self._writing.thread.is_alive():
            log.error("history: the bridge stops, but the disk has not taken the last changes")

    async def _keep_ticking(self) -> None:
        is_told = False
        while True:
            await asyncio.sleep(_TICK)
            try:
                self._tick()
            except Exception:
                if not is_told:
                    log.exception("fault while recording the history; please report this")
                is_told = True

    def _tick(self) -> None:
        recorder, writing = self.recorder, self._writing
        recorder.tick()
        if self._restated_in != self._writer.busy_from and self.condition.is_writing:
            self._restated_in = self._writer.busy_from
            recorder.runs.restate()
        since = writing.waiting_since
        self.condition.is_slow(since is not None and time.monotonic() - since > _SLOW)
        if recorder.is_recording and writing.backlog > MAX_BACKLOG:
            recorder.note_own("recording pauses, because the disk takes nothing more", 700, "disk")
            recorder.pause()
        elif not recorder.is_recording and writing.backlog <= MAX_BACKLOG // 2:
            recorder.resume()
        elif recorder.age >= _BATCH_AGE:
            recorder.flush()
        self.condition.is_overrun(not recorder.is_recording)

    async def catch_up(self) -> bool:
        """Whether all that was recorded so far is on disk now. It waits only for a moment, and for no broken disk."""
        if not (self._is_running and self.condition.is_writing and self.recorder.is_recording):
            return False
        if self._flush is None:  # many queries share a commit
            loop = asyncio.get_running_loop()
            self._flush = loop.create_future()
            loop.call_later(max(0.0, self._flushed_at + _LEAST_BETWEEN_FLUSHES - loop.time()), self._flush_now)
        done, _ = await asyncio.wait([self._flush], timeout=_CATCH_UP)
        return bool(done)

    def _flush_now(self) -> None:
        loop, stored, self._flush = asyncio.get_running_loop(), self._flush, None
        assert stored
        self._flushed_at = loop.time()
        self.recorder.flush()

        def tell() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(stored.set_result, None)

        self._writing.when_stored(tell)

    @contextlib.asynccontextmanager
    async def query(self, end: int | None = None) -> AsyncIterator[Query]:
        """Raises OSError. Say where it ends, if you know: a query of the past need not wait for a commit."""
        if end is None or end > micros(time.time() - _SLOW):
            await self.catch_up()
        loop = asyncio.get_running_loop()
        self._queries += 1
        try:
            reader = await loop.run_in_executor(self._readers, Reader, self.folder, self.condition)
            with contextlib.closing(Query(reader, self._readers)) as query:
                yield query
        finally:
            self._queries -= 1
            self._end_idle_readers()

    def _end_idle_readers(self) -> None:
        """Or the process would wait for them at its end. A server may still ask after the recording has stopped."""
        if not (self._is_running or self._queries):
            self._readers.shutdown(wait=False)
            self._readers = ThreadPoolExecutor(_READING_THREADS, "history reader")

    async def read(self, function: Callable[[Reader], T]) -> T:
        """A short query."""
        async with self.query() as query:
            return await query.call(lambda: function(query.reader))
