"""Puts batches into files. It has no thread and no clock of its own."""

from __future__ import annotations

import contextlib
import errno
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bridge.files import make_folder
from bridge.history.format import files
from bridge.history.format.files import DAMAGE, Beat, FileName
from bridge.history.format.rows import Row
from bridge.history.format.samples import DAY, SECOND
from bridge.history.writing.batches import Batch, End
from bridge.history.writing.open_file import OpenFile, Step
from bridge.history.writing.retention import Limits
from bridge.history.writing.sources import Source, state_of
from bridge.sdk import Status

RESERVE = 50_000_000
"""Bytes of the disk, or a twentieth of a small one, that are left to the audit log and the alarms."""
_BETWEEN_GIVING_UP = 300 * SECOND  # if no file can be read, ever new ones must not push out the old


class _Latest(NamedTuple):
    picked: bytes
    row: Row


def check_room(folder: Path) -> None:
    total, _, free = shutil.disk_usage(folder)
    if free < min(RESERVE, total // 20):
        raise OSError(errno.ENOSPC, "the disk is nearly full")


def save_beat(folder: Path, beat: Beat) -> None:
    """Of a bridge that was killed, before a new beat takes its place."""
    for name in files.listed(folder):
        if (name.era, name.part) == (beat.era, beat.part):
            with contextlib.closing(files.connect(folder / str(name), writing=True)) as connection:
                query = "UPDATE file SET until = ?1, length = ?1 - first WHERE commits = ?2 AND until < ?1"
                connection.execute(query, [beat.until, beat.commits])


class Writer:
    def __init__(self, folder: Path, limits: Limits, hold_folder: Callable[[], None] = lambda: None) -> None:
        self._hold_folder = hold_folder
        self.folder = folder
        self.limits = limits
        self.busy_from = FileName(0, 0, 0)
        """The files from this one on are the writer's."""
        self.opening_size = 0
        """Bytes on disk of the newest file, after its first commit."""
        self._file: OpenFile | None = None
        self._latest: dict[Source, _Latest] = {}
        self._gave_up_at: int | None = None

    def give_up_file(self) -> None:
        """It is damaged, so what is added to it may never be read. A new one takes the next batch."""
        if self._file is None:
            return
        if self._gave_up_at is None or abs(self._file.until - self._gave_up_at) >= _BETWEEN_GIVING_UP:
            self._gave_up_at = self._file.until
            self._leave_file()

    def write(self, batch: Batch) -> None:
        """If it raises, nothing of the batch is stored, and it may be given again. A new file then takes it."""
        before = self._latest if batch.follows_on else {}
        latest = dict(before)
        try:
            make_folder(self.folder)
            self._hold_folder()
            check_room(self.folder)
            steps = _steps(batch, latest)
            if self._file is None or not self._file.takes(batch, self.limits):
                self._leave_file()
                self._file = self._next_file(batch)
                steps = _restated(before, batch.first, steps) + steps
            self._file.write(batch, steps, self.limits)
        except BaseException:
            self._leave_file()
            raise
        self._latest = latest
        with contextlib.suppress(OSError, *DAMAGE):  # readers then take the last commit for the end
            self._file.beat()
        self.opening_size = self._file.opening_size or self.opening_size

    def _next_file(self, batch: Batch) -> OpenFile:
        last = self.busy_from
        name = FileName(batch.era, last.part + 1 if last.era == batch.era else 1, batch.first // DAY)
        self.busy_from = name
        if name.era != last.era:
            with contextlib.suppress(OSError):  # the names of the files tell it too
                files.note_era(self.folder, name.era)
        return OpenFile(self.folder, name, batch.first, self.limits)

    @property
    def is_sealing(self) -> bool:
        return self._file is not None and self._file.sealing is not None

    def seal_a_little(self) -> None:
        """If it raises, the rows are still in the journal, and the next batch opens a new file."""
        if self._file and self._file.sealing:
            try:
                next(self._file.sealing)
            except StopIteration:
                self._file.sealing = None
            except BaseException:
                self._leave_file()
                raise

    def _leave_file(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def close(self) -> None:
        self._leave_file()
        with contextlib.suppress(OSError):
            Beat.remove(self.folder)


def _restated(latest: dict[Source, _Latest], first: int, steps: list[Step]) -> list[Step]:
    """What a new file opens with."""
    told = {source for source, time, row in steps if time == first and row}
    return [(source, first, row._replace(time=first)) for source, (_, row) in latest.items() if source not in told]


def _steps(batch: Batch, latest: dict[Source, _Latest]) -> list[Step]:
    """Only what changes a recorded tag. It brings `latest` up to date."""
    steps: list[Step] = []
    for entry in batch.entries:
        source = entry.source
        if isinstance(entry, End):
            if latest.pop(source, None):
                steps.append((source, entry.time, None))
            continue
        projection, before = source.projection, latest.get(source)
        if not projection.packed_layout:
            continue
        has_no_new_data = entry.status is not Status.GOOD
        picked = before.picked if before and has_no_new_data else projection.pick(entry.data)
        state = state_of(entry.status, entry.faults)
        if before is None or picked != before.picked or state != before.row.state:
            row = Row(entry.time, state, projection.image(picked))
            latest[source] = _Latest(picked, row)
            steps.append((source, entry.time, row))
    return steps
