"""The files of the state directory. A damaged one is reported, and never keeps the bridge from starting."""

import asyncio
import functools
import json
import math
import shutil
from dataclasses import asdict

from bridge.core.alarms.saving import AlarmFile
from bridge.core.audit import AuditLog
from bridge.core.plant import Plant
from bridge.mqtt.notes import NotesFile
from bridge.mqtt.rules.ledger import Ledger
from bridge.security.users import UserError, UserFile, hash_password
from tests.fuzz.clock import run
from tests.fuzz.plants import checked
from tests.fuzz.target import check_message, folder, target

_QUICK_HASH = 1 << 10
_SLOWEST_HASH = 1 << 24  # of scrypt's n, r and p multiplied. The bridge's own cost is under a million


@functools.cache
def _device():
    tags = "{t: {address: DT0, alarm: {high: 5}}, b: {address: R0, alarm: true}}"
    return checked(f"a: {{driver: mewtocol, line: l, status_tags: false, tags: {tags}}}").setup.plant.devices["a"]


def _alarms(state_dir):
    async def restore():
        plant = Plant([_device()], AuditLog(state_dir / "audit.log"))
        plant.alarm_sources.attach(plant.devices.values())
        try:
            AlarmFile(plant.alarms, state_dir).restore(plant.alarm_sources)
            await asyncio.sleep(0)
            return list(plant.alarms.retained)
        finally:
            plant.alarm_sources.detach()

    return run(restore())


def _audit_journal(state_dir):
    """What a killed bridge owes comes into the log as lines of JSON, and then the journal is gone."""
    AuditLog(log := state_dir / "audit.log").recover()
    assert not list(state_dir.glob("audit-pending/*.jsonl"))
    return log.exists() and [json.loads(line) for line in log.read_bytes().splitlines()]


def _mqtt_notes(state_dir):
    notes = NotesFile(state_dir).load()
    json.dumps(asdict(notes), allow_nan=False)  # no time compares with NaN, and none lies behind infinity
    return notes.head and Ledger(notes.head, notes.owed, notes.session, notes.hearsay).unsure()


def _users(state_dir):
    """A login can be checked against each hash, and soon."""
    try:
        users = UserFile(state_dir).load()
    except UserError as error:
        check_message(str(error))
        return False
    for user in users.values():
        cost = math.prod(map(int, user.password.split("$")[1:4]))
        assert cost <= _SLOWEST_HASH
        assert cost > _QUICK_HASH or hash_password("wrong", user.password) != user.password
    return users


_ALARM = {
    "name": "a.t.alarm",
    "kind": "limit",
    "device": "a",
    "title": "t",
    "message": "m",
    "severity": 500,
    "level": "high",
}
_OWED = {"id": "00ff00ff00ff00ff", "time": "2024-03-05T12:00:00.000+00:00", "result": "unknown", "value": [1]}
_STRETCH = [[1, 5], [1, 9]]
_FILES = (
    ("alarms.jsonl", _alarms, _ALARM | {"acknowledged": False, "raised_time": 1e9, "comment": "c", "user": "u"}),
    ("audit-pending/a-1.jsonl", _audit_journal, {"owe": [_OWED, _OWED | {"id": "b"}], "paid": ["b"]}),
    (
        "mqtt.json",
        _mqtt_notes,
        {"bd_seq": 1, "head": [1, 20], "owed": [_STRETCH], "session": 5.0, "commands_upto": 1.5}
        | {"hearsay": [[7.0, [_STRETCH], [1, 9]]], "eras": [_STRETCH]},
    ),
    ("users.json", _users, {"format": 1, "users": {"u": {"role": "read", "password": "scrypt$4$1$1$00$00"}}}),
)
_WORDS = (
    '"a.b.alarm"',
    '"a._status.alarms.t"',
    '"bool"',
    '"driver"',
    '"offline"',
    '"on"',
    '"low"',
    "[" * 1500,
    '"scrypt$3$1$1$00$00"',
    '"scrypt$2$1$99999999$00$00"',
)


@target(*(bytes([n]) + json.dumps(file[2]).encode() for n, file in enumerate(_FILES)), words=_WORDS, longest=2000)
def state_files(data):
    """The first byte says which."""
    name, read, _ = _FILES[data[0] % len(_FILES) if data else 0]
    (path := (state_dir := folder("state") / "state") / name).parent.mkdir(parents=True)
    try:
        path.write_bytes(data[1:])
        return read(state_dir)
    finally:
        shutil.rmtree(state_dir)
