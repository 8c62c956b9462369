"""The variables in FPWIN Pro's .asc and .st exports, as the rows that its CSV export would have."""

from __future__ import annotations

import re
from collections.abc import Iterator

from bridge.config.tag_files.header import FPWIN_COLUMNS
from bridge.config.tag_files.sheets import MAX_ROWS, Row, Sheet
from bridge.sdk import TextError

_COMMENT = r"\(\*(?s:.*?)(?:\*\)|\Z)|//.*"
_QUALIFIERS = r"(?:\s+(?:RETAIN|NON_RETAIN|CONSTANT|PERSISTENT)\b)*"
# A ladder's body holds free text, in which quotes and comment marks need not pair.
_OUTSIDE = re.compile(
    rf"{_COMMENT}|'[^'\n]*'|^[ \t]*(?:BODY[ \t]*$(?s:.*?)(?:END_BODY|\Z)"
    r"|(?:PROGRAM|FUNCTION_BLOCK|FUNCTION)[ \t]+(?P<unit>\w+|@'[^'\n]*')"
    rf"|(?P<kind>VAR(?:_[A-Z_]+)?\b{_QUALIFIERS}))",
    re.MULTILINE | re.IGNORECASE,
)
_INSIDE = re.compile(
    rf"(?P<comment>{_COMMENT})|(?P<end>END_VAR\b)|(?P<stop>;)|'(?:\$.|[^'$\n])*'|\{{[^{{}}\n]*\}}|\w+|\S", re.IGNORECASE
)
_DECLARATION = re.compile(
    r"(?:@'(?P<quoted>[^']*)'|(?P<name>\w+(?: ?, ?\w+)*))(?: AT ?(?P<address>[^ :]+))? ?: ?(?P<type>[^:]+)(?::=.*)?",
    re.IGNORECASE,
)
_BLOCK_END = re.compile(r"(?:^| AT +%[^;\n]{1,200};)[ \t]*END_VAR[ \t;]*(?:$|\(\*)", re.MULTILINE | re.IGNORECASE)
_COMMENT_BEHIND = re.compile(r"[ \t]*(?:\(\*(?!\$)((?s:.*?))(?:\*\)|\Z)|//(.*))")


def is_structured_text(text: str) -> bool:
    if re.match(r"\s*(?:\(\*FPWIN|VAR_GLOBAL *\n)", text):
        return True
    has_block = "END_VAR" in text or "end_var" in text  # spares a long CSV the slower search
    return has_block and bool(_BLOCK_END.search(text))


def read_structured_text(text: str) -> Sheet:
    rows = [(0, FPWIN_COLUMNS), *_Scanner(text).rows()]
    return Sheet("", rows.__iter__, has_columns=False)


class _Scanner:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.counted, self.line = 0, 1
        self.declarations = 0

    def rows(self) -> Iterator[Row]:
        while found := _OUTSIDE.search(self.text, self.at):
            self.at = found.end()
            if found["unit"]:
                yield self._line_at(found.start()), ["POUNAME", found["unit"].removeprefix("@").strip("'")]
            elif found["kind"]:
                yield from self._block("_".join(found["kind"].upper().split()), self._line_at(found.start()))

    def _line_at(self, index: int) -> int:
        self.line += self.text.count("\n", self.counted, index)
        self.counted = index
        return self.line

    def _block(self, kind: str, first_line: int) -> Iterator[Row]:
        parts: list[str] = []
        line, last_end = first_line, self.at
        for token in _INSIDE.finditer(self.text, self.at):
            if token["end"]:
                if parts:
                    raise TextError("this declaration does not end in a semicolon; add it", line)
                self.at = token.end()
                return
            if token["stop"]:
                if parts and (row := self._variable(kind, "".join(parts).strip(), token.end(), line)):
                    yield row
                parts = []
            elif not token["comment"] and not token[0].startswith("{"):
                line = line if parts else self._line_at(token.start())
                parts.append(" " * (token.start() > last_end) + token[0])
                last_end = token.end()
        raise TextError(f"{kind} has no END_VAR; the file may be cut short, or a comment is not closed", first_line)

    def _variable(self, kind: str, declaration: str, end: int, line: int) -> Row | None:
        self.declarations += 1
        if self.declarations > MAX_ROWS:
            raise TextError(f"has more than the limit of {MAX_ROWS:,} variables", 0)
        match = _DECLARATION.fullmatch(declaration)
        # A lost semicolon would hide the next variable in this one's initial value.
        if match is None or re.search(r" AT ?%", re.sub(r"'[^']*'", "", declaration[match.end("type") :])):
            raise TextError(f"{declaration[:40]!r} is no declaration such as `speed AT %MW5.5: INT;`; fix it", line)
        name = match["name"] or match["quoted"]
        if not name or kind.startswith("VAR_EXTERNAL"):  # FPWIN ends each list with a nameless variable
            return None
        behind = _COMMENT_BEHIND.match(self.text, end)
        comment = " ".join((behind[1] or behind[2] or "").split()) if behind else ""
        return line, [kind, name, match["address"] or "", "", match["type"].strip(), "", comment]
