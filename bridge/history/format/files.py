"""The files of a history's folder, and their tables.

- Within a file, and from file to file of an era, time only goes forward.
- A file is whole by itself: it opens with the layout and the state of every block.
- A layout's row says from when to when its block was recorded. What no layout covers is a gap.
- Each blob has a checksum, and each number can be checked against another, so that damage gives no wrong value.
"""

from __future__ import annotations

import contextlib
import json
import re
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from bridge import system
from bridge.files import read_shared, write_private
from bridge.history.format.rows import Damaged, checked, with_checksum
from bridge.history.format.samples import DAY, FOREVER, SECOND, Event, EventKind

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"faBH")
PAGE = 4096
OVERRUN = 60 * SECOND
"""So far past its day a file may reach, since a commit is never split."""
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE file (first INTEGER, until INTEGER, length INTEGER, commits INTEGER, entries INTEGER);
CREATE TABLE layouts (id INTEGER PRIMARY KEY, first INTEGER, last INTEGER, length INTEGER, data BLOB);
CREATE TABLE names (key INTEGER PRIMARY KEY);
CREATE TABLE journal (first INTEGER PRIMARY KEY, data BLOB);
CREATE TABLE chunks (layout INTEGER, first INTEGER, last INTEGER, length INTEGER, previous INTEGER, data BLOB);
CREATE UNIQUE INDEX chunks_by_time ON chunks (layout, first, last, length, previous);
CREATE TABLE sealed (layout INTEGER PRIMARY KEY, last INTEGER);
CREATE TABLE outlines (key INTEGER PRIMARY KEY, data BLOB);
CREATE TABLE events (time INTEGER PRIMARY KEY, kind TEXT, device TEXT, data BLOB);
CREATE INDEX runs ON events (time) WHERE kind = 'run';
"""
_SENSELESS = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)
DAMAGE = (Damaged, sqlite3.Error, zlib.error, struct.error, *_SENSELESS)
"""What changed bytes can raise on their way to values."""

_NAME = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2})\.([0-9]{1,12})\.([0-9]{1,12})\.sqlite")
_BESIDE = ("-wal", "-shm", "-journal")
_OLDEST_SQLITE = (3, 22)  # the first that reads a WAL without writing to its index
_EPOCH = date(1970, 1, 1)
_BEAT = struct.Struct("<4q")


class FileName(NamedTuple):
    """They sort in the order of recording."""

    era: int
    part: int
    day: int
    """Since 1970, in UTC."""

    def __str__(self) -> str:
        return f"{_EPOCH + timedelta(self.day)}.{self.era:04}.{self.part:04}.sqlite"

    @property
    def earliest(self) -> int:
        return self.day * DAY

    @property
    def latest(self) -> int:
        return (self.day + 1) * DAY + OVERRUN

    def follows(self, other: FileName) -> bool:
        return (self.era, self.part) == (other.era, other.part + 1)

    def may_hold(self, start: int, end: int) -> bool:
        return self.earliest < end and start < self.latest


def listed(folder: Path) -> list[FileName]:
    """Raises OSError, but not for a folder that does not exist."""
    found = []
    with contextlib.suppress(FileNotFoundError):
        for path in folder.iterdir():
            if match := _NAME.fullmatch(path.name):
                with contextlib.suppress(ValueError):
                    name = FileName(int(match[2]), int(match[3]), (date.fromisoformat(match[1]) - _EPOCH).days)
                    found += [name] if str(name) == path.name else []
    return sorted(found)


def strays(folder: Path) -> list[Path]:
    """The files that are gone, and have left a WAL or the like behind."""
    owners = {path.name.rpartition("-")[0] for path in folder.glob("*.sqlite-*") if path.name.endswith(_BESIDE)}
    return [folder / name for name in owners if _NAME.fullmatch(name) and not (folder / name).exists()]


def _with_its_own(path: Path) -> list[Path]:
    return [path, *(path.with_name(path.name + ending) for ending in _BESIDE)]


def size_of(path: Path) -> int:
    size = 0
    for one in _with_its_own(path):
        with contextlib.suppress(FileNotFoundError):
            size += one.stat().st_size
    return size


def wal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def wal_index_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-shm")


def stamp_of(path: Path) -> tuple[int, int, int] | None:
    """It differs once the file is changed or replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def remove(path: Path) -> None:
    for one in _with_its_own(path):
        system.remove(one)


def cause_of_damage(error: Exception) -> str:
    return str(error) if isinstance(error, Damaged | sqlite3.Error) else "it holds bytes that were never written"


def connect(
    path: Path,
    *,
    writing: bool = False,
    option: str | None = None,
    factory: type[sqlite3.Connection] = sqlite3.Connection,
) -> sqlite3.Connection:
    """To a file that exists. The caller begins its transactions, and lets one thread at a time use it."""
    uri = f"{_uri_of(path)}?mode={'rw' if writing else 'ro'}" + (f"&{option}=1" if option else "")
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, factory=factory)
    try:
        ((application,),) = connection.execute("PRAGMA application_id").fetchall()
        ((version,),) = connection.execute("PRAGMA user_version").fetchall()
        if application != APPLICATION_ID or version < 1:
            raise Damaged("it is no history file")
        if version > FORMAT:
            raise Damaged(f"it has format {version}, and this fa-bridge reads format {FORMAT}; upgrade fa-bridge")
        # FULL, because the usual end of a factory PC is a power cut.
        connection.execute("PRAGMA synchronous = FULL" if writing else "PRAGMA cache_size = -256")
    except BaseException:
        connection.close()
        raise
    return connection


def _uri_of(path: Path) -> str:
    """SQLite takes no host in a URI, so a Windows share goes into its path."""
    uri, is_on_a_share = path.absolute().as_uri(), path.absolute().drive.startswith("\\\\")
    return uri.replace("file://", "file:////", 1) if is_on_a_share else uri


def lack_of_sqlite() -> str | None:
    """What is wrong with the SQLite that Python was built with, if anything."""
    mend = "install a newer Python or SQLite"
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        oldest = ".".join(map(str, _OLDEST_SQLITE))
        return f"the history needs SQLite {oldest} or later, and this Python has {sqlite3.sqlite_version}; {mend}"
    try:
        with contextlib.closing(sqlite3.connect(":memory:")) as connection:
            connection.execute("SELECT value FROM json_each('[]')")
    except sqlite3.DatabaseError:
        return f"the history needs SQLite's JSON functions, and this Python's SQLite was built without them; {mend}"
    return None


def limit_wal(connection: sqlite3.Connection, size: int) -> None:
    """It is still exceeded by one commit, and for as long as a reader stays in a transaction."""
    connection.execute(f"PRAGMA wal_autocheckpoint = {size // PAGE:d}")
    connection.execute(f"PRAGMA journal_size_limit = {size:d}")


@contextlib.contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN")
    with connection:
        yield


def last_sealed(connection: sqlite3.Connection, layout: int) -> int:
    """The journal's rows up to this time are in chunks too."""
    query = "SELECT last FROM sealed WHERE layout = ?"
    return next((int(last) for (last,) in connection.execute(query, [layout]).fetchall()), -1)


def journal_of(connection: sqlite3.Connection) -> list[tuple[int, bytes]]:
    with transaction(connection):
        entries = connection.execute("SELECT first, data FROM journal ORDER BY first").fetchall()
        if [(len(entries),)] != connection.execute("SELECT entries FROM file").fetchall():
            raise Damaged("a part of its journal is missing")
    return entries


def keyed(key: int, data: bytes) -> bytes:
    """A blob that cannot pass for that of another row."""
    return with_checksum(key.to_bytes(8, "little") + data)


def unkeyed(key: int, data: bytes) -> bytes:
    if (data := checked(data))[:8] != key.to_bytes(8, "little"):
        raise Damaged("a row has the data of another")
    return data[8:]


def name_key(full_name: str, layout: int) -> int:
    """The keys of one name lie together. Two names may share a hash, so the layout has the last word."""
    return zlib.crc32(full_name.encode(errors="backslashreplace")) >> 1 << 32 | layout


def outline_key(layout: int, place: int) -> int:
    return layout << 32 | place


def pack_event(event: Event) -> bytes:
    return with_checksum(json.dumps(event, separators=(",", ":"), default=str).encode())


def unpack_event(data: bytes) -> Event:
    time, kind, *rest = json.loads(checked(data))
    event = Event(time, EventKind(kind), *rest)
    has_texts = all(isinstance(text, str) for text in (event.device, event.source, event.message))
    has_time = type(time) is int and 0 <= time < FOREVER
    if not (has_time and has_texts and isinstance(event.severity, int | float) and isinstance(event.detail, dict)):
        raise Damaged("an event makes no sense")
    return event


def note_era(folder: Path, era: int) -> None:
    """So that no number is used twice, even if its files are deleted or moved away."""
    write_private(folder / "era", b"%d\n" % era)


def noted_era(folder: Path) -> int:
    try:
        text = read_shared(folder / "era").strip()
    except OSError:
        return 0
    return int(text) if re.fullmatch(rb"[0-9]{1,11}", text) else 0


class Beat(NamedTuple):
    """That nothing has changed in a file up to `until`. It spares an unchanged plant a commit each second.

    It is not synced, and holds only while the file has just so many commits. A clean stop removes it.
    """

    era: int
    part: int
    commits: int
    until: int

    def write(self, folder: Path) -> None:
        path = folder / "beat"
        with open(path, "r+b" if path.exists() else "wb", 0, opener=system.open_private) as file:
            file.write(with_checksum(_BEAT.pack(*self)))

    @classmethod
    def read(cls, folder: Path) -> Beat | None:
        for _ in range(3):  # it is overwritten in place
            with contextlib.suppress(OSError, Damaged, struct.error):
                return cls(*_BEAT.unpack(checked(read_shared(folder / "beat"))))
        return None

    @staticmethod
    def remove(folder: Path) -> None:
        system.remove(folder / "beat")
