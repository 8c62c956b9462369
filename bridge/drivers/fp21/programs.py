"""The commands that save a program, compare it with the unit, and load it."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping

from bridge.drivers.fp21.addresses import Cell, Record, all_records, end_of
from bridge.drivers.fp21.controller import Controller
from bridge.drivers.fp21.loading import Load, difference, holds
from bridge.drivers.fp21.mirror import SCALE_RECORDS
from bridge.drivers.fp21.program_file import BadFile, Entry, dump, is_stored, move_pattern, parse, pattern_of
from bridge.drivers.fp21.table import PATTERNS
from bridge.drivers.fp21.values import last_step
from bridge.sdk import Argument, Call, Command, Incomplete, Refused, Status


def program_commands(controller: Controller) -> Iterable[Command]:
    file = Argument("file", str, "A program, as YAML", file=True)
    report = Argument("report", str, "A summary, and a line for each value concerned")
    place = Argument("pattern", int, "For a file of one pattern: its number in the unit; 0 keeps the file's", default=0)
    yield Command(
        "program.save",
        "Read a pattern, or the whole controller, into a file",
        functools.partial(_save, controller),
        (Argument("pattern", int, "1 to 9, or 0 for the whole controller", default=0),),
        (file,),
        harmless=True,
    )
    yield Command(
        "program.compare",
        "List where a file and the unit differ",
        functools.partial(_compare, controller),
        (file, place),
        (Argument("equal", bool, "The unit holds every value of the file"), report),
        harmless=True,
    )
    yield Command(
        "program.load",
        "Write a file into the unit, and read every value back",
        functools.partial(_load, controller),
        (file, place),
        (report,),
    )


def _check_number(pattern: int) -> None:
    if not 0 <= pattern <= PATTERNS:
        raise Refused(f"there is no pattern {pattern}; give 1 to {PATTERNS}, or leave it out", Status.INVALID_ARGUMENT)


def _entries(file: str, pattern: int) -> Mapping[Cell, Entry]:
    _check_number(pattern)
    entries = parse(file)
    return move_pattern(entries, pattern) if pattern else entries


async def _read(controller: Controller, call: Call, sources: list[Record]) -> Mapping[Cell, str]:
    """Leave out the steps past a pattern's end. The ends come first, so that the progress knows its total."""
    texts: dict[Cell, str] = {}
    ends = [source for source in sources if source.row.code == "P1"]
    for source in ends:
        texts |= zip(source.cells, await controller.fetch(call, source), strict=True)
    rest = [
        source
        for source in sources
        if source not in ends and not (source.is_step and source.index[1] > last_step(texts[end_of(source.index[0])]))
    ]
    for done, source in enumerate(rest, 1):
        texts |= zip(source.cells, await controller.fetch(call, source), strict=True)
        call.progress(done, len(rest), f"read {source}")
    return {cell: texts[cell] for source in sources for cell in source.cells if cell in texts}


async def _save(controller: Controller, call: Call, pattern: int) -> list[str]:
    _check_number(pattern)
    stored = [source for source in all_records().values() if is_stored(source.cells[0])]
    if pattern:
        stored = [*SCALE_RECORDS, *(source for source in stored if pattern_of(source.cells[0]) == pattern)]
    stored.sort(key=lambda source: not source.row.code.startswith("I"))
    file = dump(await _read(controller, call, stored))
    try:
        parse(file)
    except BadFile as bad:
        raise Incomplete(f"saved, but fix the file before you load it: {bad.mistakes}", [file]) from None
    return [file]


async def _compare(controller: Controller, call: Call, file: str, pattern: int) -> list[object]:
    entries = _entries(file, pattern)
    texts = await _read(controller, call, list(dict.fromkeys(cell.record for cell in entries)))
    lines = [
        difference(cell, entry, texts.get(cell, "(past the end)"))
        for cell, entry in entries.items()
        if cell not in texts or not holds(cell, texts[cell], entry)
    ]
    summary = f"{len(lines)} of {len(entries)} values differ" if lines else f"all {len(entries)} values are equal"
    return [not lines, "\n".join([summary, *lines])]


async def _load(controller: Controller, call: Call, file: str, pattern: int) -> list[str]:
    return [await Load(controller, call, _entries(file, pattern)).run()]
