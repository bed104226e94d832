"""The records of PSS/E's text files. Sections are told apart by their order alone, since comments are free text."""

import re
from collections import defaultdict
from collections.abc import Callable
from math import isfinite

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.psse.fields import NO_EFFECT

_TOKEN = re.compile(r"""\s*(?:'((?:[^']|''(?=[^,\s/]|\s+[^,\s/]*\s*'))*)'|"([^"]*)"|([^\s,/'"]+))?\s*(,|/.*|)""")
_ZERO = re.compile(r"([-+]?[0.]+([eEdD][-+]?\d+)?)?")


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
        self.file = file
        self.line = line
        self.cells = cells
        self._names = names.split()
        self._fields = dict(zip(self._names, cells, strict=False))
        self._read: set[str] = set()

    def unread(self) -> list[str]:
        """The fields that hold something, may have an effect, and were never asked for."""
        unasked = self._fields.keys() - self._read - NO_EFFECT
        cells = {name: self._fields[name] for name in sorted(unasked)}
        known = len(self._names)
        cells |= {f"field {place}": cell for place, cell in enumerate(self.cells[known:], known + 1)}
        return [name for name, cell in cells.items() if not _ZERO.fullmatch(cell)]

    def pass_over(self, names: str) -> None:
        """Say that these fields have no effect in this record."""
        self._read.update(names.split())

    def fault(self, message: str, field: str = "") -> CaseError:
        return CaseError(Fault(self.file, message, f"line {self.line}", field))

    def text(self, name: str, default: str = "") -> str:
        self._read.add(name)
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
    """Hands out the records of a file in order, and keeps account of what is not read."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self._at = 0
        self._lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
        self._open_accounts: list[tuple[str, Record]] = []
        self._omissions: dict[str, list[object]] = defaultdict(list)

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

    def take(self, names: str, kind: str = "") -> Record:
        """The next record. Given its `kind`, the fields that stay unread will be named."""
        if (cells := self.peek()) is None:
            raise CaseError(Fault(self.file, "ends in the middle of its data"))
        self._at += 1
        record = Record(self.file, self._lines[self._at - 1][0], names, cells)
        if kind:
            self._open_accounts.append((kind, record))
        return record

    def section(self, names: str, read: Callable[[Record], object], kind: str = "", needed: bool = False) -> None:
        """Hand each record to `read`, up to the closing 0. Q ends all data, as does the end if not `needed`."""
        if self.peek() is None and not needed:
            return
        while (cells := self.peek()) not in (["Q"], ["q"]):
            if cells == ["0"]:
                self.skip(1)
                return
            read(self.take(names, kind))
            self._settle_accounts()

    def pass_over_section(self) -> None:
        """For records that have no bearing on a dispatch."""
        self.section("", lambda record: None)

    def leave_out_section(self, what: str) -> None:
        self.section("", lambda record: self.omit(f"{what} are left out, at lines", record.line))

    def omit(self, what: str, element: object) -> None:
        self._omissions[what].append(element)

    def finish(self, draft: Draft) -> None:
        """Warn of all that was left out, and of whatever follows the last known section."""
        self._settle_accounts()
        for number, line in self._lines[self._at :]:
            cells = tokens(line)
            if cells in (["Q"], ["q"]):
                break
            if cells not in ([], ["0"]):
                self.omit("further records are left out, at lines", number)
        for what, elements in self._omissions.items():
            draft.left_out(self.file, what, list(dict.fromkeys(elements)))

    def _settle_accounts(self) -> None:
        for kind, record in self._open_accounts:
            for name in record.unread():
                self.omit(f"{name} is left out of {kind} records, at lines", record.line)
        self._open_accounts.clear()
