"""The formats: by literal bytes, by Eclipse Tahu's codec, and with any bytes for a command."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.config.schema.mqtt import MqttConfig
from bridge.mqtt.feed.changes import Changes
from bridge.mqtt.feed.points import Kind, Point, Source
from bridge.mqtt.formats.base import Purpose, level
from bridge.mqtt.formats.datatypes import value_of
from bridge.mqtt.formats.payload import Payload
from bridge.mqtt.formats.plain import Plain
from bridge.mqtt.formats.quick import value_field_of
from bridge.mqtt.formats.sparkplug import Sparkplug, metric_name
from bridge.mqtt.portions import portions
from bridge.sdk import Refused, Status, ValueType
from tests.system.processes import run
from tests.tools import ROOT, missing, need_tool

CONFIG = MqttConfig(broker="mqtt://127.0.0.1", group="g", node="n")
TIME = 1797822000123


def kind(text):
    return Kind(ValueType(text.removesuffix("[]")), text.endswith("[]"))


def born(*points, config=CONFIG):
    form = Sparkplug(config, 0)
    form.encode([(point, 0, None, Status.WAITING) for point in points], Purpose.BIRTH)
    return form


async def tahu(verb, text):
    if not (ROOT / "tests/outside/node_modules/sparkplug-payload").exists():
        missing("sparkplug-payload (npm install --prefix tests/outside)")
    code, out, error = await run(ROOT / "tests/outside/sparkplug.js", verb, text, command=[need_tool("node")])
    assert code == 0, error
    return json.loads(out)


@pytest.mark.parametrize(
    ("type_", "value", "datatype", "field"),
    [
        ("int16", -87, 2, "50 a9ffffff0f"),
        ("int64", -1, 4, "58 ffffffffffffffffff01"),
        ("int64", -(2**63), 4, "58 80808080808080808001"),
        ("uint32", 2**32 - 1, 7, "58 ffffffff0f"),
        ("uint64", 2**64 - 2, 8, "58 feffffffffffffffff01"),
        ("int8[]", [-23, 123], 22, "8201 02 e97b"),
        ("int16[]", [-30000, 30000], 23, "8201 04 d08a3075"),
        ("int32[]", [-1, 315338746], 24, "8201 08 ffffffff faafcb12"),
        ("int64[]", [-2], 25, "8201 08 feffffffffffffff"),
        ("uint8[]", [23, 250], 26, "8201 02 17fa"),
        ("uint16[]", [30, 52360], 27, "8201 04 1e0088cc"),
        ("uint32[]", [52, 3293969225], 28, "8201 08 34000000 49fb55c4"),
        ("uint64[]", [2**63 + 1], 29, "8201 08 0100000000000080"),
        ("float32[]", [1.5, -2.0], 30, "8201 08 0000c03f 000000c0"),
        ("float64[]", [1.5], 31, "8201 08 000000000000f83f"),
        ("bool[]", [bit == "1" for bit in "001101001101"], 32, "8201 06 0c000000 34d0"),
        ("string[]", ["ABC", "", "é"], 33, "8201 08 41424300 00 c3a900"),
    ],
)
def test_arrays_and_wide_numbers_by_their_bytes(type_, value, datatype, field):
    point = Point("a", kind(type_), 1)
    (metric,) = Payload.FromString(born(point).encode([(point, 5, value, None)], Purpose.LIVE)).metrics
    assert metric.SerializeToString() == bytes.fromhex(f"0a0161 1805 20{datatype:02x} {field}")
    assert value_of(metric, kind("bool")) == value


def test_a_whole_message_by_its_bytes(monkeypatch):
    monkeypatch.setattr("time.time", lambda: 0.3)
    point = Point("a.b", kind("uint16"), 7)
    form = born(point)
    message = form.message(Source("p/1"), form.encode([(point, 5, 300, None)], Purpose.HISTORICAL), Purpose.HISTORICAL)
    assert message == (
        "spBv1.0/g/DDATA/n/p%2F1",
        bytes.fromhex("08ac02 120e 0a03612f62 2006 1805 2801 50ac02 1801"),
        0,
        0,
    )
    will = bytes.fromhex("08ac02 120e 0a05") + b"bdSeq" + bytes.fromhex("18ac02 2004 5809")
    assert Sparkplug(CONFIG, 9).node_death() == ("spBv1.0/g/NDEATH/n", will, 1, False)


SCALARS = {
    "Int8": ("int8", -128),
    "Int16": ("int16", -87),
    "Int32": ("int32", -(2**31)),
    "UInt8": ("uint8", 255),
    "UInt16": ("uint16", 65535),
    "UInt32": ("uint32", 2**32 - 1),
    "Float": ("float32", -1.5),
    "Double": ("float64", 0.1),
    "Boolean": ("bool", True),
    "String": ("string", "温度"),
}


async def test_tahu_decodes_our_scalars():
    points = [Point(title, kind(type_), 1) for title, (type_, _) in SCALARS.items()]
    form, values = born(*points), [(point, TIME, SCALARS[point.name][1], None) for point in points]
    body = form.encode([*values, (points[0], TIME, None, Status.NO_COMMUNICATION)], Purpose.HISTORICAL)
    decoded = await tahu("decode", form.message(Source("p"), body, Purpose.HISTORICAL).payload.hex())
    *good, bad = decoded["metrics"]
    assert [(one["name"], one["type"], one["value"], one["timestamp"], one["isHistorical"]) for one in good] == [
        (title, title, value, TIME, True) for title, (_, value) in SCALARS.items()
    ]
    assert (decoded["seq"], bad["value"], bad["properties"]["Quality"]) == (1, None, {"type": "Int32", "value": 500})


async def test_we_read_the_commands_that_tahu_encodes():
    metrics = [{"name": title, "type": title, "value": value} for title, (_, value) in SCALARS.items()]
    encoded = await tahu("encode", json.dumps({"timestamp": TIME, "metrics": metrics}))
    read = Payload.FromString(bytes.fromhex(encoded["hex"])).metrics
    assert [value_of(one, kind("bool")) for one in read] == [value for _, value in SCALARS.values()]


@st.composite
def scalars(draw):
    type_ = draw(st.sampled_from([one for one in ValueType if not one.is_bcd and one is not ValueType.STRING]))
    floats = st.floats(width=32 if type_ is ValueType.FLOAT32 else 64)
    return type_, draw(st.integers(*type_.limits) if type_.limits else floats if type_.is_number else st.booleans())


@given(scalars(), st.sampled_from(["a", "温" * 200, "😀" * 200]), st.integers(0, 2**63), st.booleans(), st.booleans())
def test_the_quick_bytes_mean_what_protobufs_do(scalar, name, time, aliases, historical):
    point, purpose = Point(name, Kind(scalar[0], False), 70_000), Purpose.HISTORICAL if historical else Purpose.LIVE
    form, changes = born(point, config=CONFIG.model_copy(update={"aliases": aliases})), [(point, time, scalar[1], None)]
    assert Payload.FromString(form.encode(changes, purpose)).SerializeToString() == form._in_full(changes, purpose)


@pytest.mark.parametrize("own", [ValueType.INT16, ValueType.UINT16])
def test_every_number_of_16_bits_has_protobufs_bytes(own):
    metric, numbers = Payload().metrics.add(), range(own.limits[0], own.limits[1] + 1)
    expected = [type(metric)(int_value=number % 2**32).SerializeToString() for number in numbers]
    assert list(map(value_field_of(Kind(own, False)), numbers)) == expected


@pytest.mark.parametrize(
    ("own", "fields", "value"),
    [
        ("int16", {"int_value": 65449}, -87),
        ("int16", {"int_value": 2**32 - 87}, -87),
        ("int16", {"long_value": 2**64 - 87}, -87),
        ("int16", {"int_value": 70_000}, 70_000),
        ("int16", {"int_value": 65449, "datatype": 3}, 65449),
        ("uint16", {"int_value": 2**32 - 1}, 2**32 - 1),
        ("uint32", {"int_value": 2**32 - 1}, 2**32 - 1),
        ("float64", {"int_value": 2**32 - 5, "datatype": 3}, -5),
        ("float64", {"int_value": 5}, 5),
        ("float64", {"float_value": 200.1}, 200.1),
        ("float64", {"int_value": 2**32 - 5}, Refused),
        ("int64", {"int_value": 2**32 - 5}, Refused),
        ("bool", {"int_value": 1}, Refused),
        ("int16", {"string_value": "5"}, Refused),
        ("int16", {}, Refused),
        ("int16", {"int_value": 1, "is_null": True}, Refused),
        ("int16", {"int_value": 1, "is_historical": True}, Refused),
        ("int16", {"long_value": 1, "datatype": 13}, Refused),
        ("int16[]", {"bytes_value": b"abc"}, Refused),
        ("bool[]", {"bytes_value": b"\xff\xff\xff\xff\x00"}, Refused),
        ("string[]", {"bytes_value": b"a\0b"}, Refused),
    ],
)
def test_a_commands_value_is_never_guessed(own, fields, value):
    (metric,) = Payload(metrics=[fields]).metrics
    if value is Refused:
        with pytest.raises(Refused):
            value_of(metric, kind(own))
    else:
        assert value_of(metric, kind(own)) == value


def test_names_add_no_level_or_wildcard_and_stay_apart():
    assert [level(name) for name in ("a/+#", "a%2F", "50%", "炉\uffff")] == [
        "a%2F%2B%23",
        "a%252F",
        "50%",
        "炉%EF%BF%BF",
    ]
    names = [metric_name(Point(name, kind("bool"), 1)) for name in ("a.b", "a/b", "a%2Fb", "level %")]
    assert names == ["a/b", "a%2Fb", "a%252Fb", "level %"]


@pytest.mark.parametrize(
    ("type_", "value", "shown", "quality"),
    [
        ("float32", 200.10000610351562, 200.1, "good"),
        ("float64", math.nan, None, "invalid_value"),
        ("float32[]", [1.0, math.inf], None, "invalid_value"),
        ("uint64", 2**64 - 1, 2**64 - 1, "good"),
        ("bool", True, True, "good"),
        ("string", 'a"\\\n', 'a"\\\n', "good"),
    ],
)
def test_json_values(type_, value, shown, quality):
    form = Plain(CONFIG)
    body = form.encode([(Point('"', kind(type_), 1), 5, value, None)], Purpose.LIVE)
    (entry,) = json.loads(form.message(Source('"'), body, Purpose.LIVE).payload)["values"]
    assert repr(entry) == repr({"tag": '"', "time": 5, "value": shown, "quality": quality})


@pytest.mark.parametrize(
    ("payload", "why"),
    [
        (b"{", "no JSON"),
        (b"[" * 100_000, "no JSON"),
        (b"[]", "is an object"),
        (b'{"write": {"a": 1}}', "`time`"),
        (b'{"time": NaN, "write": {"a": 1}}', "`time`"),
        (b'{"time": 1, "write": {"a": 1, "a": 2}}', "twice"),
        (b'{"time": 1, "writes": {"a": 1}}', "no key"),
        (b'{"time": 1, "write": {"a": 1}, "call": "b"}', "give `write`"),
        (b'{"time": 1, "write": {"a": 1}, "arguments": 5}', "give `write`"),
        (b'{"time": 1, "write": {"a": [[1]]}}', "a value is"),
        (b'{"time": 1, "write": {"a": 1%s}}' % (b"0" * 400), "64 bits"),
        (b'{"id": [], "time": 1, "write": {"a": 1}}', "`id`"),
        (b" " * 256_001, "at most 256 kB"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_faulty_json_command_is_refused_with_its_cause(payload, why):
    assert why in str(Plain(CONFIG).read("fa-bridge/g/n/p/command", payload).fault)


@given(st.binary(max_size=40), st.sampled_from(["", "0a0161", "0a02ffff", "0a01617a02ffff"]))
def test_any_bytes_give_a_request_and_no_exception(noise, start):
    form, metric = Sparkplug(CONFIG, 0), bytes.fromhex(start) + noise
    for payload in (noise, bytes([0x12, len(metric)]) + metric):
        request = form.read("spBv1.0/g/DCMD/n/p", payload)
        assert request.device == "p" and all(isinstance(value, Refused) for _, value in request.writes)


def test_a_message_is_bounded_and_never_goes_back_in_time():
    small, large = Point("a", kind("bool"), 1), Point("b", kind("bool[]"), 2, size=60_000)
    changes = [(small, 9, True, None)] * 501 + [(small, 8, True, None)] + [(large, 8, [], None)] * 2
    assert [len(one) for one in portions(Changes.of(changes), in_time_order=True)] == [500, 1, 2, 1]
