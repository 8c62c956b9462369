"""The publisher's notes, where a time in them is none."""

import json
import math

import pytest

from bridge.mqtt.notes import Notes, NotesFile

SOUND = {"bd_seq": 1, "head": [1, 20], "owed": [], "session": 5, "commands_upto": 1.5, "hearsay": [[7, [], [1, 9]]]}


@pytest.mark.parametrize("time", [math.nan, math.inf, -1])
@pytest.mark.parametrize("key", ["session", "commands_upto", "hearsay"])
def test_a_time_that_cannot_be_compared_is_damage(tmp_path, caplog, key, time):
    (tmp_path / "mqtt.json").write_text(json.dumps(SOUND))
    assert NotesFile(tmp_path).load().head == (1, 20)
    (tmp_path / "mqtt.json").write_text(json.dumps(SOUND | {key: [[time, [], [1, 9]]] if key == "hearsay" else time}))
    assert NotesFile(tmp_path).load() == Notes() and "it is damaged" in caplog.text


def test_a_place_that_no_date_can_name_is_damage(tmp_path, caplog):
    (tmp_path / "mqtt.json").write_text(json.dumps(SOUND | {"eras": [[[1, 5], [1, 2**61]]]}))
    assert NotesFile(tmp_path).load() == Notes() and "it is damaged" in caplog.text
