"""PSS/E's contingency descriptions (.con). Those that only open branches become the table `contingencies`."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, permutations
from typing import NamedTuple

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft

_WORD = re.compile(r"""'.*?'(?=\s|$)|".*?"(?=\s|$)|\S+""")
_OPENS = ("OPEN", "TRIP", "DISCONNECT")
_BRANCHES = ("BRANCH", "LINE", "THREEWINDING")
_MACHINES = ("MACHINE", "UNIT")
_CIRCUIT = ("CIRCUIT", "CKT")
_LINKING_WORDS = ("FROM", "AT", "TO", "BUS")


class _Line(NamedTuple):
    number: int
    words: list[str]  # without their quotes

    @property
    def keywords(self) -> list[str]:
        return [word.upper() for word in self.words]

    @property
    def opens_a_block(self) -> bool:
        """One that runs to an END of its own."""
        keywords = self.keywords
        return keywords == ["SKIP"] or keywords[-1] == "DISPATCH" or keywords[:2] == ["DEFAULT", "DISPATCH"]


def is_contingency_file(text: str, file: str) -> bool:
    """By its name, or by its first statement."""
    return file.lower().endswith(".con") or any(
        line.keywords[0] == "CONTINGENCY" for line in islice(_lines(text[:10_000]), 1)
    )


def add_contingencies(text: str, file: str, draft: Draft) -> None:
    """The draft holds the PSS/E grid already."""
    _Reader(text, file, draft).read()


def _lines(text: str) -> Iterator[_Line]:
    """Those that hold a statement, without their comments."""
    for number, line in enumerate(text.split("\n"), 1):
        words: list[str] = []
        for word in _WORD.findall(line[:1000]):
            if word.startswith("/") or (not words and (word[0] in "!#" or word.upper() == "COM")):
                break
            is_quoted = len(word) > 1 and word[0] == word[-1] and word[0] in "'\""
            words.append(word[1:-1].strip() if is_quoted else word)
        if words:
            yield _Line(number, words)


class _Reader:
    def __init__(self, text: str, file: str, draft: Draft) -> None:
        self._lines = _lines(text)
        self._file = file
        self._draft = draft
        self._branches = {str(row["id"]).upper(): row for row in draft.parts["branches"]}
        self._generators = {str(row["id"]).upper() for row in draft.parts["generators"]}
        self._names: set[str] = set()
        self._rows: list[dict[str, str]] = []
        self._left_out: dict[str, list[str]] = defaultdict(list)  # by warning: what it names

    def read(self) -> None:
        has_ended = False
        for line in self._lines:
            if has_ended:
                self._left_out["what follows the file's last END is left out, on lines"].append(str(line.number))
            elif line.keywords[0] == "END":
                has_ended = True
            elif line.keywords[0] == "CONTINGENCY":
                self._contingency(line)
            else:
                self._other_statement(line)
        if not self._names and not self._left_out:
            raise CaseError(Fault(self._file, "holds no contingencies"))
        self._draft.add(self._file, contingencies=self._rows)
        for warning, items in self._left_out.items():
            self._draft.left_out(self._file, warning, items)

    def _other_statement(self, line: _Line) -> None:
        warning = "statements that are not modelled are left out, on lines"
        if line.keywords[0] in ("SINGLE", "DOUBLE"):
            warning = 'lists by subsystem are left out (secure="branches" takes every branch), on lines'
        self._left_out[warning].append(str(line.number))
        if line.opens_a_block:
            self._block(line)

    def _block(self, first: _Line) -> list[_Line]:
        """The lines up to its END, without those of the blocks inside it."""
        body: list[_Line] = []
        depth = 0
        for line in self._lines:
            if line.keywords[0] == "CONTINGENCY":
                break
            if line.keywords[0] == "END":
                if not depth:
                    return body
                depth -= 1
                continue
            if not depth:
                body.append(line)
            if line.opens_a_block:
                depth += 1
        raise CaseError(self._fault(first, f"{' '.join(first.words)[:60]} has no END"))

    def _contingency(self, first: _Line) -> None:
        name = " ".join(first.words[1:])
        body = self._block(first)
        if not name or name in self._names:
            problem = f"a second contingency is named {name}" if name else "the contingency has no name"
            self._draft.faults.append(self._fault(first, problem))
        self._names.add(name)
        events = []
        for line in body:
            try:
                events.append(self._opened_by(line))
            except CaseError as error:
                self._draft.absorb(error)
        # What is left of a contingency without some of its events would be another one.
        if not events or None in events:
            warning = "only the loss of branches is modelled, so contingencies with other events or none are left out"
            self._left_out[warning].append(name)
            return
        self._rows += [
            {"id": name, "table": "branches", "element": branch} for event in events for branch in event or ()
        ]

    def _opened_by(self, line: _Line) -> list[str] | None:
        """The ids of the branches that an event opens; None for an event of another kind."""
        if len(line.words) < 2:
            return None
        verb, subject, *rest = line.keywords
        if verb in (*_OPENS, "REMOVE") and subject in _MACHINES:
            self._check_machine(line, rest)
        if verb not in _OPENS or subject not in _BRANCHES:
            return None
        circuit = "1"
        if len(rest) > 1 and rest[-2] in _CIRCUIT:
            circuit = rest[-1]
            rest = rest[:-2]
        buses = [word.lstrip("0") for word in rest if word not in _LINKING_WORDS]
        if not all(bus.isdecimal() for bus in buses) or len(buses) not in (
            (3,) if subject == "THREEWINDING" else (2, 3)
        ):
            raise CaseError(self._fault(line, "expected FROM BUS i TO BUS j [TO BUS k] [CIRCUIT c], with bus numbers"))
        for order in permutations(buses):
            name = "_".join([*order, circuit])
            if len(buses) == 2 and name in self._branches:
                return [self._branches[name]["id"]]
            if len(buses) == 3 and f"{name}_W1" in self._branches:
                return self._windings(name, order.index(buses[0]) if subject == "THREEWINDING" else None)
        raise CaseError(self._fault(line, f"no branch joins buses {', '.join(buses)} as circuit {circuit}"))

    def _windings(self, transformer: str, only: int | None) -> list[str]:
        """Of a whole transformer one winding stays, without a flow, so that its star point is not cut off."""
        windings = [self._branches[f"{transformer}_W{number}"] for number in (1, 2, 3)]
        if only is not None:
            return [windings[only]["id"]]
        windings.sort(key=lambda winding: winding["in_service"])
        return [winding["id"] for winding in windings[:2]]

    def _check_machine(self, line: _Line, rest: list[str]) -> None:
        named = [word for word in rest if word not in _LINKING_WORDS]
        if len(named) >= 2 and named[1].isdecimal() and f"{named[1]}_{named[0]}" not in self._generators:
            raise CaseError(self._fault(line, f"bus {named[1]} has no machine {named[0]}"))

    def _fault(self, line: _Line, message: str) -> Fault:
        return Fault(self._file, message, f"line {line.number}")
