"""A case while it is being read: raw tables, where they came from, and what was found on the way."""

from dataclasses import dataclass, field
from typing import Any

from oefcore.case.case import Case, case_from_files
from oefcore.errors import CaseError, Fault, listing

# What a reader takes from another format only on request, since it changes the answer of a program that does not ask.
CHOICES = ("commitment", "emission_cap", "energy_limits", "weights")


@dataclass
class Draft:
    name: str = "case"
    parts: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    to_fill: list[str] = field(default_factory=list)
    unpriced: list[str] = field(default_factory=list)  # wells
    source_fields: dict[tuple[str, str], str] = field(default_factory=dict)  # by file and our column: its own name
    include: frozenset[str] = frozenset()  # the CHOICES that the user has asked for

    def add(self, file: str, **parts: Any) -> None:
        self.parts.update(parts)
        self.files.update(dict.fromkeys(parts, file))

    def left_out(self, file: str, what: str, ids: Any = None) -> None:
        """Warn of something that is not modelled: always, or for the given ids if there are any."""
        if ids is None or len(ids):
            self.notes.append(f"{file}: {what}" + ("" if ids is None else f": {listing(ids)}"))

    def left_out_unless_included(self, choice: str, file: str, what: str, ids: Any = None) -> None:
        """As `left_out`, for what one of the CHOICES would read: the warning says how to ask for it."""
        if choice not in self.include:
            self.left_out(file, f'{what} (unless you pass include="{choice}")', ids)

    def absorb(self, error: CaseError) -> None:
        self.faults.extend(error.faults)

    def finish(self) -> Case:
        try:
            return case_from_files(self.name, self.parts, self.files, self.faults, self.notes)
        except CaseError as error:
            raise CaseError([self._with_source_field(fault) for fault in error.faults]) from None

    def _with_source_field(self, fault: Fault) -> Fault:
        name = self.source_fields.get((fault.file, fault.field))
        return fault._replace(field=f"{name} (read as {fault.field})") if name else fault
