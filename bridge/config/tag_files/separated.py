"""Text with commas, semicolons or tabs between its cells."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator

from bridge.config.tag_files.sheets import HEAD_LINES, MAX_CELLS, MAX_ROWS, Multiline, Row, Sheet
from bridge.sdk import TextError


def read_separated(text: str, fit: Callable[[Sheet], int]) -> Sheet:
    """`fit` says how much a sheet begins like a tag list, which settles the separator."""
    if text.count("\n") > MAX_ROWS:
        raise TextError(f"has more than the limit of {MAX_ROWS:,} rows", 0)
    text = re.sub(r'\A"?sep=.?"?[,;\t]*\n', "\n", text)  # Excel's hint; the header shows the same
    head = "\n".join(text.split("\n", HEAD_LINES)[:HEAD_LINES])
    by_count = sorted(",;\t", key=head.count, reverse=True)
    separator = max(by_count, key=lambda one: fit(Sheet("", lambda: _rows(head, one, strict=False), one)))
    if text.count(separator) > MAX_CELLS:
        raise TextError(f"has more than the limit of {MAX_CELLS:,} cells", 0)
    return Sheet("", lambda: _rows(text, separator, strict=True), separator)


def _rows(text: str, separator: str, strict: bool) -> Iterator[Row]:
    if '" ' in text:  # the csv module takes no space between a closing quote and the separator
        text = re.sub(rf'((?:^|{separator}) *"[^"\n]*") +(?={separator}|$)', r"\1", text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            if reader.line_num > line:
                cells = [Multiline(cell.strip()) if "\n" in cell else cell.strip() for cell in raw]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise TextError('a quote (") here is not closed, or has text behind it; fix the quotes', line) from None
