"""A case while it is being read: raw tables, where they came from, and what was found on the way."""

from dataclasses import dataclass, field
from typing import Any

from oefcore.case.case import Case, case_from_files
from oefcore.errors import CaseError, Fault, listing


@dataclass
class Draft:
    name: str = "case"
    parts: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    to_fill: list[str] = field(default_factory=list)
    unpriced: list[str] = field(default_factory=list)  # wells

    def add(self, file: str, **parts: Any) -> None:
        self.parts.update(parts)
        self.files.update(dict.fromkeys(parts, file))

    def left_out(self, file: str, what: str, ids: Any = None) -> None:
        """Warn of something that is not modelled: always, or for the given ids if there are any."""
        if ids is None or len(ids):
            self.notes.append(f"{file}: {what}" + ("" if ids is None else f": {listing(ids)}"))

    def absorb(self, error: CaseError) -> None:
        self.faults.extend(error.faults)

    def finish(self) -> Case:
        return case_from_files(self.name, self.parts, self.files, self.faults, self.notes)
