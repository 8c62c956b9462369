"""The message services, as commands."""

from __future__ import annotations

import json
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Protocol

from bridge.drivers.flnet.profile import decode_profile
from bridge.drivers.flnet.ring import unconfirmed
from bridge.drivers.flnet.ring.events import Message, Received
from bridge.drivers.flnet.ring.frames import (
    AREA_WORDS,
    EVERYONE,
    GAP_MICROSECONDS,
    MAX_DATA,
    NAME_SIZE,
    OVERLAP,
    TRANSPARENT,
    Service,
    encode_name,
)
from bridge.drivers.flnet.ring.nodes import Node
from bridge.drivers.flnet.ring.payloads import LOG_SIZE, PARAMETERS_SIZE, decode_log, decode_parameters
from bridge.drivers.flnet.services import ask, read_request, write_request
from bridge.drivers.flnet.settings import check_node_name
from bridge.sdk import Argument, BadReply, Call, Command, DeviceError, Refused, Status, parse_integer

_NODE = Argument("node", int, "The other node's number")
_NODE_OR_ALL = Argument("node", int, "The other node's number, or 255 for all")
_ADDRESS = Argument("address", int, "In the node's virtual address space")
_WORDS = Argument("words", str, "Numbers from 0 to 65535, with spaces between")
_HEX = Argument("data", str, "Bytes in hex")
_CODE = Argument("code", int, "The transaction code, 10000 to 59999")
_AREAS = tuple(Argument(f"area{n}_{part}", int, "In words") for n in (1, 2) for part in ("start", "size"))


class Host(Protocol):
    async def send(self, message: Message) -> Message | None: ...

    async def row(self, node: int) -> Node | None:
        """The node's row in the participant table, as it is now."""

    async def set_membership(self, wanted: bool) -> None: ...

    def transparent_message(self, number: int) -> Received: ...


def _within(name: str, value: int, low: int, high: int) -> int:
    if not low <= value <= high:
        raise Refused(f"{name} is {value}, and must be from {low} to {high}", Status.INVALID_ARGUMENT)
    return value


def _single_node(node: int) -> int:
    return _within("node", node, 1, EVERYONE - 1)


def _bytes(text: str, least: int = 0) -> bytes:
    try:
        data = bytes.fromhex(text)
    except ValueError:
        raise Refused(f"{text!r:.40} is not bytes in hex, such as 01ff", Status.INVALID_ARGUMENT) from None
    _within("the number of bytes", len(data), least, MAX_DATA)
    return data


def _address(address: int, count: int) -> int:
    return _within("address", address, 0, (1 << 32) - count)


class Commands:
    def __init__(self, host: Host) -> None:
        self._host = host

    def all(self, member: bool) -> Iterable[Command]:
        number = Argument("number", int, "As transparent.count showed it")
        sender, to_all = Argument("node", int, "Who sent it"), Argument("broadcast", bool, "It went to all nodes")
        byte_count = Argument("count", int, "How many bytes")
        word_count = Argument("count", int, "How many words", default=1)
        probe = Argument("data", str, "Bytes in hex", default="55aa")
        yield _reading(self.read_transparent, (number,), (sender, _CODE, to_all, _HEX))
        if not member:
            return
        yield _reading(self.read_words, (_NODE, _ADDRESS, word_count), (_WORDS,))
        yield _reading(self.read_bytes, (_NODE, _ADDRESS, byte_count), (_HEX,))
        yield _reading(self.read_parameters, (_NODE,), (Argument("parameters", str, "A JSON object"),))
        yield _reading(self.read_profile, (_NODE,), (Argument("profile", str, "A JSON object"),))
        yield _reading(self.read_log, (_NODE,), (Argument("log", str, "A JSON object"),))
        yield _reading(self.echo, (_NODE, probe), (_HEX,))
        yield _changing(self.write_words, _NODE, _ADDRESS, _WORDS)
        yield _changing(self.write_bytes, _NODE, _ADDRESS, _HEX)
        yield _changing(self.write_name, _NODE, Argument("name", str, "At most 10 ASCII characters"))
        yield _changing(self.write_areas, _NODE, *_AREAS)
        yield _changing(self.run_node, _NODE)
        yield _changing(self.stop_node, _NODE)
        yield _changing(self.clear_log, _NODE_OR_ALL)
        yield _changing(self.send_transparent, _NODE_OR_ALL, _CODE, _HEX)
        yield _changing(self.leave_ring)
        yield _changing(self.join_ring)

    async def _ask(self, node: int, service: Service, data: bytes = b"", at_least: int = 0) -> bytes:
        return await ask(self._host.send, Message(_single_node(node), service.value, data), at_least)

    async def read_transparent(self, _: Call, number: int) -> Sequence[object]:
        received = self._host.transparent_message(number)
        message = received.message
        return message.node, message.code, received.broadcast, message.data.hex()

    async def read_words(self, _: Call, node: int, address: int, count: int) -> Sequence[object]:
        size = 2 * _within("count", count, 1, MAX_DATA // 2)
        data = await ask(self._host.send, read_request(_single_node(node), False, _address(address, count), size))
        return [" ".join(str(int.from_bytes(data[at : at + 2], "little")) for at in range(0, size, 2))]

    async def read_bytes(self, _: Call, node: int, address: int, count: int) -> Sequence[object]:
        _within("count", count, 1, MAX_DATA)
        return [
            (await ask(self._host.send, read_request(_single_node(node), True, _address(address, count), count))).hex()
        ]

    async def read_parameters(self, _: Call, node: int) -> Sequence[object]:
        parameters = decode_parameters(await self._ask(node, Service.READ_PARAMETERS, at_least=PARAMETERS_SIZE))
        fields = parameters._replace(frame_gap=GAP_MICROSECONDS * parameters.frame_gap)._asdict()
        return [json.dumps(fields.pop("names")._asdict() | fields, ensure_ascii=False)]

    async def read_profile(self, _: Call, node: int) -> Sequence[object]:
        data = await self._ask(node, Service.READ_PROFILE)
        try:
            return [json.dumps(decode_profile(data))]
        except ValueError as error:
            raise BadReply(f"the profile of node {node} cannot be read: {error}") from None

    async def read_log(self, _: Call, node: int) -> Sequence[object]:
        return [json.dumps(decode_log(await self._ask(node, Service.READ_LOG, at_least=LOG_SIZE)))]

    async def echo(self, _: Call, node: int, text: str) -> Sequence[object]:
        data = _bytes(text)
        if await self._ask(node, Service.ECHO, data) != data:
            raise BadReply(f"node {node} echoed other bytes than it was sent")
        return [data.hex()]

    async def write_words(self, _: Call, node: int, address: int, text: str) -> None:
        try:
            words = [_within("a word", parse_integer(word), 0, 0xFFFF) for word in text.split()]
        except ValueError as error:
            raise Refused(str(error), Status.INVALID_ARGUMENT) from None
        _within("the number of words", len(words), 1, MAX_DATA // 2)
        data = b"".join(word.to_bytes(2, "little") for word in words)
        await ask(self._host.send, write_request(_single_node(node), False, _address(address, len(words)), data))

    async def write_bytes(self, _: Call, node: int, address: int, text: str) -> None:
        data = _bytes(text, 1)
        await ask(self._host.send, write_request(_single_node(node), True, _address(address, len(data)), data))

    async def write_name(self, _: Call, node: int, name: str) -> None:
        try:
            check_node_name(name)
        except ValueError as error:
            raise Refused(str(error), Status.INVALID_ARGUMENT) from None
        data = unconfirmed.PARAMETER_WRITE.pack(unconfirmed.SET_NAME, *await self._areas_of(node), encode_name(name))
        await self._ask(node, Service.WRITE_PARAMETERS, data)

    async def write_areas(self, _: Call, node: int, start1: int, size1: int, start2: int, size2: int) -> None:
        for number, start, size in ((1, start1, size1), (2, start2, size2)):
            _within(f"area{number}_start", start, 0, AREA_WORDS[number] - 1)
            _within(f"area{number}_size", size, 0, AREA_WORDS[number] - start)
        name = await self._name_of(node)
        data = unconfirmed.PARAMETER_WRITE.pack(unconfirmed.SET_AREAS, start1, size1, start2, size2, name)
        await self._ask(node, Service.WRITE_PARAMETERS, data)

    # A parameter write carries areas and name. Its selector is unconfirmed, so the part to keep goes as it is.

    async def _areas_of(self, node: int) -> tuple[int, ...]:
        row = await self._host.row(_single_node(node))
        if row and (row.area1.size or row.area2.size):
            return *row.area1, *row.area2
        # A node that has found an overlap announces no areas, but still has some.
        now = decode_parameters(await self._present_parameters(node))
        if now.link_status & OVERLAP and not (now.area1_size or now.area2_size):
            raise Refused(f"not sent: node {node} reports an overlap, and does not tell its areas; fix those first")
        return now.area1_start, now.area1_size, now.area2_start, now.area2_size

    async def _name_of(self, node: int) -> bytes:
        try:
            return (await self._present_parameters(node))[:NAME_SIZE]  # the name comes first
        except Refused as error:
            if error.status is not Status.NOT_SUPPORTED:
                raise
        row = await self._host.row(node)
        return encode_name(row.names.name if row else "")

    async def _present_parameters(self, node: int) -> bytes:
        try:
            return await self._ask(node, Service.READ_PARAMETERS, at_least=PARAMETERS_SIZE)
        except DeviceError as error:
            why = str(error).removeprefix("not sent: ")
            raise Refused(f"not sent, since its present parameters are needed: {why}", error.status) from None

    async def run_node(self, _: Call, node: int) -> None:
        await self._ask(node, Service.RUN)

    async def stop_node(self, _: Call, node: int) -> None:
        await self._ask(node, Service.STOP)

    async def clear_log(self, _: Call, node: int) -> None:
        await ask(self._host.send, Message(_within("node", node, 1, EVERYONE), Service.CLEAR_LOG.value))

    async def send_transparent(self, _: Call, node: int, code: int, text: str) -> None:
        _within("code", code, TRANSPARENT[0], TRANSPARENT[-1])
        await self._host.send(Message(_within("node", node, 1, EVERYONE), code, _bytes(text)))

    async def leave_ring(self, _: Call) -> None:
        await self._host.set_membership(False)

    async def join_ring(self, _: Call) -> None:
        await self._host.set_membership(True)


_DESCRIPTIONS = {
    "read_transparent": "Return one of the last transparent messages received",
    "read_words": "Read words from a node's virtual address space",
    "read_bytes": "Read bytes from a node's virtual address space",
    "read_parameters": "Read a node's network parameters",
    "read_profile": "Read a node's device profile",
    "read_log": "Read a node's communication log",
    "echo": "Have a node send bytes back",
    "write_words": "Write words into a node's virtual address space",
    "write_bytes": "Write bytes into a node's virtual address space",
    "write_name": "Give a node a new name",
    "write_areas": "Give a node new common memory areas; it leaves the ring and joins again",
    "run_node": "Tell a node to run",
    "stop_node": "Tell a node to stop",
    "clear_log": "Clear a node's communication log",
    "send_transparent": "Send a transparent message",
    "leave_ring": "Take the bridge out of the ring; it goes on listening",
    "join_ring": "Bring the bridge back into the ring",
}
_Run = Callable[..., Awaitable[Sequence[object] | None]]


def _reading(run: _Run, arguments: tuple[Argument, ...], results: tuple[Argument, ...]) -> Command:
    return Command(run.__name__, _DESCRIPTIONS[run.__name__], run, arguments, results, harmless=True)


def _changing(run: _Run, *arguments: Argument) -> Command:
    return Command(run.__name__, _DESCRIPTIONS[run.__name__], run, arguments)
