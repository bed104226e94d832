"""The records of PSS/E's text files. Sections are told apart by their order alone, since comments are free text."""

import re
from collections.abc import Callable
from math import isfinite

from oefcore.errors import CaseError, Fault

_TOKEN = re.compile(r"""\s*(?:'((?:[^']|''(?=[^,\s/]|\s+[^,\s/]*\s*'))*)'|"([^"]*)"|([^\s,/'"]+))?\s*(,|/.*|)""")


def tokens(line: str) -> list[str] | None:
    """Fields lie between commas or blanks, and a slash starts a comment. None if a quote is not closed."""
    found, at = [], 0
    while at < len(line):
        match = _TOKEN.match(line, at)
        if not match or match.end() == at:
            return None
        found.append((match[1] or match[2] or match[3] or "").replace("''", "'").strip())
        at = match.end()
    while found and not found[-1]:
        found.pop()
    return found


class Record:
    """One line. A field that is empty or left off has PSS/E's default."""

    def __init__(self, file: str, line: int, names: str, cells: list[str]) -> None:
        self.file, self.line, self.cells = file, line, cells
        self._fields = dict(zip(names.split(), cells, strict=False))

    def fault(self, message: str, field: str = "") -> CaseError:
        return CaseError(Fault(self.file, message, f"line {self.line}", field))

    def text(self, name: str, default: str = "") -> str:
        return self._fields.get(name) or default

    def number(self, name: str, default: float | None = None) -> float:
        if not (cell := self.text(name)):
            if default is None:
                raise self.fault("is missing", name)
            return default
        try:
            if isfinite(value := float(cell.upper().replace("D", "E"))) and abs(value) < 1e15 and "_" not in cell:
                return value
        except ValueError:
            pass
        raise self.fault(f"{cell[:40]!r} is not a number", name)

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) < 1e-9:
            raise self.fault(f"must be positive, not {value:g}", name)
        return value

    def whole(self, name: str, default: int | None = None, within: range | None = None) -> int:
        value = self.number(name, default)
        if value % 1 or (within is not None and int(value) not in within):
            span = f" from {within[0]} to {within[-1]}" if within else ""
            raise self.fault(f"must be a whole number{span}, not {value:g}", name)
        return int(value)


class Lines:
    def __init__(self, text: str, file: str) -> None:
        self.file, self._at = file, 0
        self._lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]

    def skip(self, count: int) -> None:
        self._at += count

    def peek(self) -> list[str] | None:
        """The next line that holds anything; None at the end."""
        while self._at < len(self._lines):
            number, line = self._lines[self._at]
            if (cells := tokens(line)) is None:
                raise CaseError(Fault(self.file, "a quote is not closed", f"line {number}"))
            if cells:
                return cells
            self._at += 1
        return None

    def take(self, names: str) -> Record:
        if (cells := self.peek()) is None:
            raise CaseError(Fault(self.file, "ends in the middle of its data"))
        self._at += 1
        return Record(self.file, self._lines[self._at - 1][0], names, cells)

    def section(self, names: str, read: Callable[[Record], object], needed: bool = False) -> None:
        """Hand each record to `read`, up to the closing 0. Q ends all data, as does the end if not `needed`."""
        if self.peek() is None and not needed:
            return
        while self.peek() not in (["Q"], ["q"]) and (record := self.take(names)).cells != ["0"]:
            read(record)
