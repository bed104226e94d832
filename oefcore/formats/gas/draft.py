"""What the readers of gas formats share: collecting rows, and reporting what is left out."""

from collections import defaultdict
from typing import Any

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft


class GasDraft:
    def __init__(self, file: str) -> None:
        self.file = file
        self.tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._nodes: dict[Any, dict[str, Any]] = {}
        self._kinds: dict[tuple[str, Any], str] = {}
        self._omissions: dict[str, list[Any]] = defaultdict(list)

    def add_node(self, **row: Any) -> None:
        self._nodes[row["id"]] = row = {"demand": 0.0, **row}
        self.tables["gas_nodes"].append(row)

    def node(self, name: Any, element: str) -> dict[str, Any]:
        if name not in self._nodes:
            raise CaseError(Fault(self.file, f"no gas node has the id {name}", element))
        return self._nodes[name]

    def limit_pressure(self, name: Any, element: str, low: float = 0.0, high: float = float("inf")) -> None:
        node = self.node(name, element)
        node["pressure_min"], node["pressure_max"] = max(node["pressure_min"], low), min(node["pressure_max"], high)

    def add(self, table: str, kind: str, **row: Any) -> None:
        """Where the source's kinds share a table and an id, the later one is named with its kind."""
        if self._kinds.setdefault((table, row["id"]), kind) != kind:
            row["id"] = f"{kind} {row['id']}"
        self.tables[table].append(row)

    def omit(self, what: str, element: Any) -> None:
        self._omissions[what].append(element)

    def hand_to(self, draft: Draft, **settings: Any) -> None:
        draft.add(self.file, **self.tables)
        draft.parts.update(settings)
        draft.files["settings"] = self.file
        for what, elements in self._omissions.items():
            draft.left_out(self.file, what, list(dict.fromkeys(elements)))
