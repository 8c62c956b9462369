"""An xlsx workbook as sheets of text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from bridge.config.tag_files.sheets import MAX_CELLS, MAX_ROWS, Exact, Row, Sheet, Unreadable
from bridge.sdk import TextError

MAX_UNPACKED = 256 << 20
_LAST_ROW, _LAST_COLUMN = 1_048_576, 16_384  # Excel's
# Ranges may hold as many cells as the file could spell out, and so many more.
_SPARE_CELLS, _LEAST_CELL_BYTES = 1_000_000, 4

_STRUCK = "struck out in the workbook, but loaded; delete what no longer holds"
_HIDDEN = "hidden in the workbook, but loaded; show the rows, or delete them"
_OTHER_ARCHIVES = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "a binary workbook (.xlsb)"}


@dataclass(slots=True)
class _Features:
    """What a workbook has that the quick reader hides, or that is slow to look for."""

    formulas_or_merges: bool = False
    hidden_rows: bool = False
    stray_rows: bool = False
    struck_cells: bool = False
    struck_letters: bool = False
    cells_to_make: int = 0
    """The slow reader makes every cell of a range that is merged, linked or commented."""
    unpacked: int = 0


def read_workbook(data: bytes) -> list[Sheet]:
    import openpyxl  # slow to import, and most configs have no workbook

    try:
        with warnings.catch_warnings(action="ignore"):
            has = _inspect(data)
            quick = not (has.formulas_or_merges or has.hidden_rows or has.stray_rows or has.struck_letters)
            if not quick and has.cells_to_make > _SPARE_CELLS + has.unpacked // _LEAST_CELL_BYTES:
                raise TextError("has merged cells or links that span too much; unmerge or remove them", 0)
            values = openpyxl.load_workbook(io.BytesIO(data), quick, data_only=True, rich_text=has.struck_letters)
            formulas = openpyxl.load_workbook(io.BytesIO(data)) if has.formulas_or_merges else None
            return [_sheet(sheet, formulas and formulas[sheet.title], has, quick) for sheet in values.worksheets]
    except TextError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise TextError(f"this is no workbook that can be read ({error}); save it as .xlsx or CSV", 0) from None


def _inspect(data: bytes) -> _Features:
    """Also applies the limits."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        has = _Features(unpacked=sum(part.file_size for part in archive.infolist()))
        if has.unpacked > MAX_UNPACKED:
            raise TextError(f"unpacks to more than the limit of {MAX_UNPACKED >> 20} MiB", 0)
        for name in archive.namelist():
            if name in _OTHER_ARCHIVES:
                raise TextError(f"this is {_OTHER_ARCHIVES[name]}; save it as .xlsx or CSV", 0)
            xml = archive.read(name) if name.endswith((".xml", ".rels")) else b""
            if b"<!DOCTYPE" in xml:
                raise ValueError("it declares XML entities")
            has.stray_rows |= b"sheetData" in xml and not _are_rows_in_order(xml)
            merged = _cells_in_ranges(b"mergeCell", xml)
            has.cells_to_make += merged + _cells_in_ranges(b"hyperlink", xml) + _cells_in_ranges(b"comment", xml)
            has.formulas_or_merges |= bool(merged or re.search(rb"<(\w+:)?f[ >/]", xml))
            if b"sheetData" in xml and b'hidden="' in xml:
                has.hidden_rows |= bool(re.search(rb'row [^<>]*hidden="(?:1|true)"', xml))
            if b"strike" in xml and re.search(rb'[<:]strike(?! val="(?:0|false)")[ />]', xml):
                has.struck_cells |= "styles" in name
                has.struck_letters |= "styles" not in name
        return has


def _attributes(element: bytes, name: bytes, xml: bytes) -> list[bytes]:
    others = rb"""(?:\s+[\w:]+\s*=\s*(?:"[^"<]*"|'[^'<]*'))*?"""
    return re.findall(rb"""[<:]%b%b\s+%b\s*=\s*["']([^"'<]*)""" % (element, others, name), xml)


def _are_rows_in_order(xml: bytes) -> bool:
    """The quick reader counts up to each row, and drops one that comes too late without a word."""
    numbers = [0, *map(float, _attributes(b"row", b"r", xml)), _LAST_ROW + 1]
    return all(one < following for one, following in pairwise(numbers))


def _cells_in_ranges(element: bytes, xml: bytes) -> int:
    from openpyxl.utils import range_boundaries

    cells = 0
    for text in _attributes(element, b"ref", xml) if element in xml else ():
        left, top, right, bottom = range_boundaries(text.decode())
        cells += (abs((right or _LAST_COLUMN) - (left or 1)) + 1) * (abs((bottom or _LAST_ROW) - (top or 1)) + 1)
    return cells


def _sheet(sheet: Any, formulas: Any, has: _Features, quick: bool) -> Sheet:
    if quick:
        sheet.reset_dimensions()  # some programs record a wrong size, and rows beyond it would be lost
    elif sheet.max_row * sheet.max_column > MAX_CELLS:
        raise TextError(f"has more than the limit of {MAX_CELLS:,} cells", 0)
    hidden = [number for number, row in sheet.row_dimensions.items() if row.hidden] if has.hidden_rows else []
    oddities = dict.fromkeys(hidden, _HIDDEN)
    rows: list[Row] = []
    total = 0
    for number, row in _quick_rows(sheet) if quick else _rows(sheet):
        cells = [_cell_text(cell, formulas) for cell in row]
        total += len(cells)
        if total > MAX_CELLS or (number > MAX_ROWS and any(cells)):
            raise TextError(f"has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells", 0)
        if any(cells):
            rows.append((number, cells))
            if (has.struck_cells or has.struck_letters) and any(map(_is_struck, row)):
                oddities[number] = _STRUCK
    return Sheet(sheet.title, rows.__iter__, hidden=sheet.sheet_state != "visible", oddities=oddities)


def _quick_rows(sheet: Any) -> Iterator[tuple[int, Iterable[Any]]]:
    return ((number, row) for number, row in enumerate(sheet.iter_rows(), 1) if row)


def _rows(sheet: Any) -> Iterator[tuple[int, Iterable[Any]]]:
    """Only those that exist. `iter_rows` would make millions of cells on the way to one stray format."""
    widths = dict(sorted(sheet._cells))
    # A value that is merged down a column belongs to each of its rows.
    above = {
        (row, merged.min_col): sheet.cell(merged.min_row, merged.min_col)
        for merged in sheet.merged_cells.ranges
        for row in range(merged.min_row + 1, merged.max_row + 1)
    }
    for number, width in widths.items():
        yield number, [above.get((number, n)) or sheet.cell(number, n) for n in range(1, width + 1)]


def _is_struck(cell: Any) -> bool:
    if isinstance(cell.value, list):  # text in several fonts
        return any(getattr(part, "font", cell.font).strike for part in cell.value)
    return cell.value is not None and bool(cell.font.strike)


def _cell_text(cell: Any, formulas: Any) -> str:
    value = cell.value
    if value is None:
        # A formula whose result is empty text is marked as a string.
        if formulas and cell.data_type == "n" and formulas.cell(cell.row, cell.column).data_type == "f":
            return Unreadable("this formula has no saved result; open the file in Excel and save it")
        return ""
    if cell.data_type == "e":
        return Unreadable(f"this cell shows the error {value}; fix it")
    if isinstance(value, str | list):
        return str(value).replace("_x000D_", "").strip()  # Excel's spelling of a carriage return, which openpyxl keeps
    if isinstance(value, int | float):
        return (str if isinstance(value, bool) else Exact)(str(value).removesuffix(".0"))
    return Unreadable(
        f"the spreadsheet made a date or time of this ({value}); format the cell as text and type it again"
    )
