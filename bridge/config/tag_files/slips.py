"""Rows that load, but probably not as they were meant. Only the row as it was typed shows that."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping

from bridge.config.tag_files.header import Header
from bridge.config.tag_files.sheets import Multiline, column_letters
from bridge.config.tag_files.words import OWN_TITLES, fold

COMMENT_MARKS = ("#", ";", "//")
_NUMBERED = re.compile(r"#\s*\d")
_DITTO = frozenset({"〃", "″", "々", "同上", "同左", "상동", "ditto", "dito", "dto.", "s.o."})


class Slips:
    def __init__(self, columns: Mapping[str, int], separator: str, is_address: Callable[[str], bool]) -> None:
        self._columns, self._separator, self._is_address = columns, separator, is_address
        self._offsets: dict[str, str] = {}
        """By address, of the rows without a scale."""

    def in_quotes(self, row: list[str]) -> Iterator[str]:
        if any(self._holds_a_row(cell) for cell in row if type(cell) is Multiline):
            yield (
                'a quote (") opens a cell that takes in the next rows, so those give no tag; '
                "fix the quotes, or save the file from a spreadsheet"
            )

    def _holds_a_row(self, cell: str) -> bool:
        places = [self._columns[key] for key in ("address", "iec") if key in self._columns]
        rows = (line.split(self._separator) for line in cell.split("\n") if self._separator in line)
        return any(self._is_address(row[at]) for row in rows for at in places if at < len(row))

    def in_a_tag(self, row: list[str], cells: Mapping[str, str]) -> Iterator[str]:
        if row[0].startswith(COMMENT_MARKS) and not _NUMBERED.match(row[0]):  # "#1 pump" is a usual name
            yield "looks commented out, but was loaded, because it has an address; delete the row, or the sign"
        if not _DITTO.isdisjoint(cells.values()):
            yield "a ditto mark is served as it stands, not as the cell above; fill the cell in"
        if "offset" in self._columns and "scale" not in cells and "address" in cells:
            offset = cells.get("offset", "0")
            if self._offsets.setdefault(cells["address"], offset) != offset:
                yield (
                    "has an earlier row's address with another offset. An offset is added to the value, "
                    "not to the address; if another word is meant, write its address"
                )


def alarm_over_limits(header: Header) -> Iterator[str]:
    """In a header of two rows, Alarm may span Low Limit and High Limit."""
    above = header.above[-1][1] if header.above else []
    for index, title in enumerate(above):
        if OWN_TITLES.get(fold(title)) == "alarm" and (key := header.keys[index : index + 1]) in (["min"], ["max"]):
            yield (
                f"column {column_letters(index)} stands under {title!r}, but was read as `{key[0]}`, which limits "
                "writes and raises no alarm; for an alarm, use the titles alarm_low and alarm_high"
            )
