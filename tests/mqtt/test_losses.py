"""A backlog whose files are gone or damaged: the rest arrives, and the log names what is missing."""

import contextlib
import json
import sqlite3

import pytest

from bridge.history.format import files
from bridge.history.format.files import FileName
from bridge.history.writing.open_file import OpenFile
from bridge.mqtt import backlog
from bridge.mqtt.rules.ledger import Stretch
from bridge.mqtt.rules.losses import MOST_ERAS, Eras
from bridge.service import Service, check
from tests.mqtt.rig import brokers, rig  # noqa: F401
from tests.mqtt.test_outages import HISTORY, arrive, drained
from tests.tools import eventually

# ruff: noqa: F811

# Era 1 ran from 0 to 300, with a stall from 200 to 250. The others ran from 400 to 500, and from 600 to 800.
FILES = {(1, 1): (0, 100), (1, 2): (100, 200), (1, 3): (250, 300), (2, 1): (400, 500), (3, 1): (600, 700)}
FILES |= {(3, 2): (700, 800)}
REACH = {1: (0, 300), 2: (400, 500), 3: (600, 800)}


def stretch(era, times):
    return Stretch(*((era, time) for time in times))


def losses(gone, after=(1, 0), noted=(1, 2, 3)):
    left = {FileName(*name, 0): stretch(name[0], times) for name, times in FILES.items() if name not in gone}
    eras = Eras(stretch(era, REACH[era]) for era in noted)
    return [(lost.after[1], lost.upto[1]) for lost in eras.losses(left, after)]


@pytest.mark.parametrize(
    ("gone", "lost"),
    [
        ([], []),
        ([(1, 1)], [(0, 100)]),
        ([(1, 2)], [(100, 250)]),
        ([(1, 3)], [(200, 300)]),
        ([(2, 1)], [(400, 500)]),
        ([(3, 1)], [(600, 700)]),
        ([(1, 2), (1, 3), (2, 1), (3, 1)], [(100, 300), (400, 500), (600, 700)]),
    ],
)
def test_only_what_was_recorded_can_be_lost(gone, lost):
    assert losses(gone) == lost


def test_what_has_been_sent_is_not_lost():
    first_era = [(1, 1), (1, 2), (1, 3)]
    assert losses(first_era, after=(1, 290)) == [(290, 300)]
    assert losses(first_era, after=(1, 300)) == []


def test_an_era_that_was_not_noted_shows_a_loss_by_its_names():
    assert losses([], noted=()) == []
    assert losses([(3, 1)], noted=()) == [(500, 700)]


def test_the_latest_eras_are_noted_from_their_start():
    eras = Eras()
    for era in range(2 * MOST_ERAS):
        for time in (5, 6, 7):
            eras.reached((era, time))
    assert eras.noted == tuple(stretch(era, (5, 7)) for era in range(MOST_ERAS, 2 * MOST_ERAS))


@pytest.fixture
async def outage(rig, monkeypatch, caplog):
    """Three runs without a broker, which record two values each. Returns the files that came with each value."""
    monkeypatch.setattr(OpenFile, "takes", lambda *_: False)  # each commit begins a file
    path, made_with, seen = rig.write("primary_host: scada", more=HISTORY), {}, set()
    for values in ((1, 2), (3, 4), (5, 6)):
        rig.running = Service(check(path))
        async with rig.running.running():
            history = rig.running.history
            for value in values:
                await rig.set(0, value)
                await history.catch_up()
                await rig.set(0, 0)
                await history.catch_up()
                made_with[value] = {history.folder / str(name) for name in files.listed(history.folder)} - seen
                seen |= made_with[value]
        made_with[value] |= {history.folder / str(name) for name in files.listed(history.folder)} - seen
        seen |= made_with[value]
    monkeypatch.setattr(backlog, "_NOTABLE_LOSS", 0.01)  # half a scan
    return made_with


async def comes_back_with(rig, values):
    rig.host.state(True, 1)
    await rig.start("primary_host: scada", more=HISTORY)
    await arrive(rig, values)
    await drained(rig)
    assert set(filter(None, rig.host.series("a", historical=True))) == values


@pytest.mark.parametrize("gone", [(1,), (2,), (3, 4), (3, 4, 5, 6)])
async def test_deleted_files(rig, outage, caplog, gone):
    for path in (path for value in gone for path in outage[value]):
        files.remove(path)
    await comes_back_with(rig, set(outage) - set(gone))
    assert "the history no longer holds" in caplog.text


async def test_an_older_copy_of_the_folder_beside_newer_notes(rig, outage, caplog):
    folder = rig.folder / "state/history"
    for path in (*outage[3], *outage[4], *outage[5], *outage[6], folder / "era"):
        files.remove(path)
    await comes_back_with(rig, {1, 2})
    assert "the newest part of the history" in caplog.text


async def test_damage_inside_a_file(rig, outage, caplog):
    for path in outage[3]:
        with contextlib.closing(sqlite3.connect(path)) as file, file:
            for table in ("journal", "chunks"):
                file.execute(f"UPDATE {table} SET data = zeroblob(length(data))")
    await comes_back_with(rig, {1, 2, 4, 5, 6})
    assert "is damaged, so some changes of" in caplog.text


async def test_the_notes_follow_an_outage_so_that_a_kill_leaves_its_reach(rig):
    running = await rig.start("primary_host: scada, overlap: 100ms", more=HISTORY)
    position = list(running.history.position())
    await eventually(lambda: json.loads((running.history.folder / "mqtt.json").read_text())["eras"][0][1] > position)
