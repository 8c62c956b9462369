"""What SQLite's documentation warns of: locks, handles, WALs that grow or go astray, and old builds."""

import contextlib
import os
import random
import sqlite3
from unittest import mock

import pytest

from bridge.history import condition as conditions
from bridge.history.condition import Condition
from bridge.history.format import files
from bridge.history.format.samples import DAY, SECOND, Gap
from bridge.history.reading.reader import Reader
from bridge.history.threads import KeepingThread
from bridge.history.writing.retention import Limits
from bridge.history.writing.sources import Facts, Source
from bridge.listening import StartError
from bridge.sdk import Format
from tests.history.scribe import NOON, Scribe, finish_all, flat, read
from tests.history.test_mishaps import one_run, source
from tests.history.test_recording import rig  # noqa: F401

MEGABYTE = Limits(3650 * DAY, 1_000_000)
posix_only = pytest.mark.skipif(os.name == "nt", reason="Windows lets nobody delete an open file")


@contextlib.contextmanager
def locked(path):
    """As by another program. Nobody waits for it."""
    connect = sqlite3.connect
    with contextlib.closing(connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with mock.patch("sqlite3.connect", lambda *given, **keys: connect(*given, **keys, timeout=0)):
            yield


@contextlib.contextmanager
def out_of_handles(path):
    resource = pytest.importorskip("resource")
    connect, limits = sqlite3.connect, resource.getrlimit(resource.RLIMIT_NOFILE)

    def starved(*given, **keys):
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, limits[1]))
        try:
            return connect(*given, **keys)
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)

    with mock.patch("sqlite3.connect", starved):
        yield


@pytest.mark.parametrize("hindrance", [locked, out_of_handles])
def test_a_file_that_cannot_be_opened_just_now_is_not_called_damaged(tmp_path, hindrance, monkeypatch):
    path, condition = one_run(tmp_path, NOON), Condition(tmp_path)
    finish_all(tmp_path)
    with hindrance(path), Reader(tmp_path, condition) as reader:
        assert reader.oldest is None and list(reader.hindered) == [path]
    assert "just now" in condition.damage[0] and not condition.is_damaged(path.name)
    monkeypatch.setattr(conditions, "_HINDRANCE_SHOWN", -1)
    condition.holds(0, None, {path.name})
    assert condition.damage == []


@pytest.mark.parametrize(("start", "device"), [(-(2**70), None), (0, "\udc80"), (0, "a\0b")])
def test_no_question_passes_for_damage(tmp_path, start, device):
    one_run(tmp_path, NOON)
    with Reader(tmp_path) as reader:
        assert list(reader.events(start, 2**70, device=device)) == []
        assert flat(reader.changes(device or "d.n", start, 2**70))[:1] == ([] if device else [(NOON, 7)])
        assert not reader.damaged


def test_a_long_transaction_of_another_program_does_not_swell_the_wal(tmp_path):
    scribe, counter = Scribe(tmp_path, NOON, MEGABYTE), source()
    scribe.put(counter, NOON, b"\0\0")
    scribe.commit(NOON + SECOND)
    path = tmp_path / str(files.listed(tmp_path)[0])
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN")
        other.execute("SELECT * FROM file").fetchall()
        for n in range(1, 80):
            scribe.put(counter, NOON + n * SECOND, bytes([n, 0]))
            scribe.commit(NOON + (n + 1) * SECOND)
        assert files.size_of(path) < 400_000
    scribe.writer.close()
    assert [value for _, value in read(tmp_path, "d.n")] == [*range(80), Gap.NOT_RECORDED]


def killed_run(folder, value):
    """The bytes of its file and its WAL."""
    scribe = Scribe(folder, NOON)
    scribe.put(source(), NOON, value)
    scribe.commit(NOON + SECOND)
    wal = files.wal_of(folder / str(files.listed(folder)[0]))
    left = wal.name, wal.read_bytes()
    scribe.writer.close()
    return left


def test_a_new_file_does_not_take_up_the_wal_of_a_deleted_one(tmp_path):
    name, wal = killed_run(tmp_path / "earlier", b"\1\0")
    (tmp_path / name).write_bytes(wal)
    one_run(tmp_path, NOON + 60 * SECOND)
    assert read(tmp_path, "d.n") == [(NOON + 60 * SECOND, 7), (NOON + 61 * SECOND, Gap.NOT_RECORDED)]


@posix_only
def test_a_file_that_is_put_in_the_place_of_the_open_one_does_not_get_its_wal(tmp_path):
    scribe = Scribe(tmp_path, NOON)
    scribe.put(source(), NOON, b"\1\0")
    scribe.commit(NOON + SECOND)
    one_run(tmp_path / "backup", NOON).replace(tmp_path / str(files.listed(tmp_path)[0]))
    scribe.stop(NOON + 2 * SECOND)
    assert read(tmp_path, "d.n")[0] == (NOON, 7)


def keeper_of(scribe):
    return KeepingThread(scribe.writer, Condition(scribe.folder), lambda: scribe.batch.first)


def test_what_a_deleted_file_has_left_behind_is_removed(tmp_path):
    kept = one_run(tmp_path, NOON)
    for name in ("2020-01-01.0001.0001.sqlite-wal", "2020-01-01.0001.0001.sqlite-shm", "mine.sqlite-wal"):
        (tmp_path / name).write_bytes(b"x")
    keeper_of(Scribe(tmp_path, NOON))._drop_surplus()
    assert {path.name for path in tmp_path.iterdir() if kept.name not in path.name} == {"mine.sqlite-wal", "era"}


@pytest.mark.parametrize("stuck", ["2020-01-01.0001.0001.sqlite-wal", "2020-01-01.0001.0001.sqlite"])
def test_what_cannot_be_deleted_keeps_no_other_file_from_being_dropped_or_finished(tmp_path, stuck):
    """On Windows that is any file that another program has open."""
    (tmp_path / stuck).mkdir()
    old = [one_run(tmp_path, NOON + days * DAY) for days in (0, 1)]
    kept = [one_run(tmp_path, NOON + days * DAY) for days in (2, 3)]
    scribe = Scribe(tmp_path, NOON + 3 * DAY + 60 * SECOND, Limits(DAY + DAY // 2, 10**9))
    scribe.commit(NOON + 3 * DAY + 61 * SECOND)
    keeper = keeper_of(scribe)
    unfinished = keeper._drop_surplus()
    scribe.writer.close()
    assert not any(path.exists() for path in old)
    assert [str(name) for name in unfinished] == [path.name for path in kept]
    assert "cannot drop" in keeper._condition.faults[0]
    (tmp_path / stuck).rmdir()
    keeper._drop_surplus()
    assert keeper._condition.faults == []


def test_a_file_that_cannot_be_opened_for_writing_is_not_left_behind(tmp_path):
    scribe = Scribe(tmp_path, NOON)
    with mock.patch.object(files, "connect", side_effect=sqlite3.OperationalError), pytest.raises(sqlite3.Error):
        scribe.commit(NOON + SECOND)
    assert files.listed(tmp_path) == []


def test_the_folder_stays_within_max_size_at_every_moment(tmp_path):
    tags, seconds = 3000, 70
    scribe, chance, sizes = Scribe(tmp_path, NOON, MEGABYTE), random.Random(1), []
    block, keeper = Source("d", [Facts(f"n{n}", 2 * n, Format()) for n in range(tags)]), keeper_of(scribe)
    connect = files.connect

    def measure():
        sizes.append(sum(entry.stat().st_size for entry in os.scandir(tmp_path)))

    def watched(*given, **keys):
        connection = connect(*given, **keys)
        connection.execute("PRAGMA synchronous = OFF")
        connection.set_trace_callback(lambda query: query.startswith(("PRAGMA", "BEGIN")) and measure())
        return connection

    with mock.patch.object(files, "connect", watched):
        for second in range(seconds):
            file = scribe.writer.busy_from
            scribe.put(block, NOON + second * SECOND, chance.randbytes(2 * tags))
            scribe.commit(NOON + (second + 1) * SECOND)
            measure()
            unfinished = keeper._drop_surplus() if scribe.writer.busy_from != file else []
            while keeper._finish_a_little(unfinished):
                pass
    scribe.writer.close()
    assert files.listed(tmp_path)[0].part > 1 and 500_000 < max(sizes) <= MEGABYTE.max_size


async def test_an_sqlite_that_is_too_old_is_named(rig):  # noqa: F811
    with mock.patch("sqlite3.sqlite_version_info", (3, 7, 17)), pytest.raises(StartError, match=r"needs SQLite 3\.22"):
        async with rig.running("x: W0"):
            pass


def test_an_sqlite_without_json_is_named():
    connection = sqlite3.connect(":memory:")
    connection.set_authorizer(lambda *_: sqlite3.SQLITE_DENY)
    assert files.lack_of_sqlite() is None
    with mock.patch("sqlite3.connect", return_value=connection):
        assert "JSON" in files.lack_of_sqlite()
