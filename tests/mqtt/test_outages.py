"""Store and forward."""

import json
import signal
from unittest import mock

import aiohttp
import pytest

from bridge import service
from bridge.history.format import files
from bridge.history.reading import connecting
from bridge.history.reading.reader import Reader
from bridge.mqtt import backlog
from tests.mqtt.rig import brokers, rig  # noqa: F401
from tests.system.processes import WITH_TOY, started
from tests.tools import eventually

# ruff: noqa: F811

HISTORY = "history: {}"


async def count_up(rig, values):
    for value in values:
        await rig.set(0, value)


async def arrive(rig, values, name="a", host=None):
    await eventually(lambda: set((host or rig.host).series(name, historical=True)) >= set(values))


async def drained(rig):
    await eventually(lambda: rig.running.mqtt.report().backlog_seconds == 0)


async def test_what_a_dead_link_swallowed_and_what_came_later_arrives_as_historical(rig, caplog):
    wire = await rig.wire(rig.main)
    running = await rig.start(url=wire.url, more=f"{HISTORY}\nweb: {{listen: '127.0.0.1:0'}}")
    await rig.host.sees("a", 0)
    wire.flowing.clear()
    await count_up(rig, (1, 2, 3))
    wire.cut()
    await count_up(rig, (4, 5, 6))
    async with aiohttp.ClientSession(running.endpoints["Web page"]) as web:
        status = (await (await web.get("/api/status")).json())["mqtt"]
        metrics = await (await web.get("/metrics")).text()
    assert status["state"] == "connecting" and status["backlog_seconds"] > 0 and "closed" in status["fault"]
    assert "fa_bridge_mqtt_online 0.0" in metrics and "fa_bridge_mqtt_backlog_seconds 0.0\n" not in metrics
    wire.is_open = True
    await arrive(rig, range(1, 7))
    await drained(rig)
    assert list(filter(None, rig.host.series("a"))) == [6]
    assert caplog.text.count("it closed the connection\n") == 1


async def test_a_file_that_cannot_be_opened_just_now_stays_owed(rig, monkeypatch):
    wire = await rig.wire(rig.main)
    running = await rig.start(url=wire.url, more=HISTORY)
    await rig.host.sees("a", 0)
    wire.cut()
    await count_up(rig, (1, 2, 3))
    monkeypatch.setattr(backlog, "_RETRY", 0.05)
    with mock.patch.object(connecting, "connect", lambda path: files.connect(path / "nothing")):
        wire.is_open = True
        await eventually(lambda: "cannot read the backlog" in (running.mqtt.report().fault or ""))
    await arrive(rig, (1, 2, 3))


async def test_a_change_has_the_same_time_live_and_in_the_backlog(rig):
    await rig.start(more=HISTORY)
    await rig.host.sees("a", 0)
    await count_up(rig, range(1, 9))
    await rig.host.sees("a", 8)
    rig.host.rebirth()
    await arrive(rig, range(1, 9))
    metrics = [one for heard in rig.host.all("DDATA") for one in heard.payload.metrics if one.int_value]
    live, again = ({(m.timestamp, m.int_value) for m in metrics if m.is_historical is mark} for mark in (False, True))
    assert live == again


async def test_what_is_proven_is_not_sent_again(rig):
    running = await rig.start("overlap: 100ms", more=HISTORY)
    await drained(rig)
    await rig.set(0, 1)
    position, ledger = running.history.position(), running.mqtt._pump.ledger
    await eventually(lambda: ledger.head > position and all(one.after > position for one in ledger.unsure()))
    before = len(rig.host.series("a", historical=True))
    await rig.set(0, 2)
    rig.host.rebirth()
    await rig.host.next("NBIRTH"), await rig.host.next("NBIRTH")
    await drained(rig)
    await rig.set(0, 3)
    await rig.host.sees("a", 3)
    assert 1 not in rig.host.series("a", historical=True)[before:]


async def test_json_has_a_topic_for_the_backlog(rig):
    wire = await rig.wire(rig.main)
    wire.is_open = False
    await rig.start("format: json, deadband: 5", url=wire.url, more=HISTORY)
    await count_up(rig, (1, 2, 3))
    wire.is_open = True
    await eventually(
        lambda: [one["value"] for h in rig.host.all("history") for one in h.payload["values"]][-3:] == [1, 2, 3]
    )
    assert all(heard.payload["historical"] for heard in rig.host.all("history"))


async def test_the_backlog_of_lost_devices_and_of_removed_and_retyped_tags(rig):
    keys = "primary_host: scada"
    await rig.start(
        keys, "a: W0, gone: W0", HISTORY, devices="two: {driver: toy, line: wire, scan: 20ms, tags: {b: W0}}"
    )
    for value in (1, 2):
        await rig.set(0, value)
        await rig.set(0, value, "two.b")
    rig.toy.dead.add(1)
    await rig.reload(keys, "a: {address: W0, scale: 2}", HISTORY)
    rig.host.state(True, 1)
    for name in ("a (UInt16)", "gone", "b"):
        await arrive(rig, (1, 2), name)
    listed, deaths = {}, 0
    await eventually(lambda: {heard.topic[-3:] for heard in rig.host.all("DDEATH")} == {"plc", "two"})
    for heard in rig.host.all("NBIRTH", "DBIRTH", "DDATA", "DDEATH"):
        device = heard.topic[-3:]
        if heard.kind == "NBIRTH":
            listed.clear()
        elif heard.kind == "DBIRTH":
            assert set(heard.values.values()) == {None}
            listed[device] = set(heard.values)
        elif heard.kind == "DDATA":
            assert set(heard.values) <= listed[device]
        else:
            deaths += bool(listed.pop(device))
    assert deaths >= 2 and len(rig.host.all("NBIRTH")) == 2


async def test_live_values_pass_a_slow_backlog(rig):
    running = await rig.start("primary_host: scada, backlog_rate: 2", more=HISTORY)
    await count_up(rig, range(1, 40))
    rig.host.state(True, 1)
    await eventually(lambda: rig.host.series("a", historical=True))
    rig.toy[0] = 99
    await rig.host.sees("a", 99)
    assert 39 not in rig.host.series("a", historical=True) and running.mqtt.report().backlog_seconds > 0
    await rig.reload("primary_host: scada", more=HISTORY)
    await arrive(rig, range(1, 40))


@pytest.mark.real_clock
async def test_a_kill_during_an_outage_loses_nothing_that_the_history_has(rig):
    path = rig.write("primary_host: scada", more=HISTORY)
    async with started("run", path, env=WITH_TOY) as bridge:
        for value in range(1, 4):
            rig.toy[0], reads = value, rig.toy.count("read")
            await eventually(lambda: rig.toy.count("read") > reads + 1, 60)  # noqa: B023
        await eventually(lambda: _recorded(rig.folder) >= {1, 2, 3})
        await eventually(lambda: json.loads((rig.folder / "state/history/mqtt.json").read_text())["bd_seq"])
        bridge.process.send_signal(signal.SIGKILL)
        await bridge.process.wait()
    rig.toy[0] = 4
    rig.host.state(True, 1)
    async with service.Service(service.check(path)).running():
        assert (await rig.host.next("NBIRTH")).values["bdSeq"] == 1
        await arrive(rig, (1, 2, 3))
    assert (await rig.host.next("NDEATH")).values == {"bdSeq": 1}


def _recorded(folder):
    with Reader(folder / "state/history") as reader:
        return {value for piece in reader.changes("plc.a", 0, 1 << 62) for value in piece.values}


@pytest.mark.parametrize("text", ["", "[]", '{"bd_seq": 1, "head": [1, "x"], "owed": []}'])
async def test_damaged_notes_are_told_of_and_stop_nothing(rig, text, caplog):
    (rig.folder / "state/history").mkdir(parents=True)
    (rig.folder / "state/history/mqtt.json").write_text(text)
    await rig.start(more=HISTORY)
    await rig.host.sees("a", 0)
    assert "no backlog from before this start" in caplog.text


async def test_a_broker_that_falls_silent_is_given_up(rig):
    wire = await rig.wire(rig.main)
    running = await rig.start("keepalive: 1s", url=wire.url)
    await rig.state_is("online")
    wire.flowing.clear()
    await eventually(lambda: running.mqtt.report().fault)
    assert running.mqtt.report().backlog_seconds is None and "no answer any more" in running.mqtt.report().fault
