"""Access to the tables of a net, whose optional columns may be absent or hold gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oefcore.arrays import Flags, Floats
from oefcore.formats.draft import Draft
from oefcore.tables.ids import id_text


def numbers(frame: Any, name: str, default: Any) -> Floats:
    values = frame[name].to_numpy(float, na_value=np.nan) if name in frame else np.full(len(frame), np.nan)
    return np.where(np.isnan(values), default, values)


def flags(frame: Any, name: str, default: bool = False) -> Flags:
    return numbers(frame, name, default) != 0


def texts(frame: Any, name: str) -> list[str]:
    if name not in frame:
        return [""] * len(frame)
    return ["" if absent else id_text(cell) for cell, absent in zip(frame[name], frame[name].isna(), strict=True)]


def names_or(names: list[str], fallback: list[str]) -> list[str]:
    """The users' names, if each element has one of its own."""
    return names if len(set(names) - {""}) == len(names) else fallback


def own_ids(frame: Any) -> list[str]:
    return names_or(texts(frame, "name"), [str(index) for index in frame.index])


@dataclass
class Reading:
    """Our own copy of a net, and where the findings go."""

    net: Any
    file: str
    draft: Draft

    def __post_init__(self) -> None:
        self.bus_ids = dict(zip(self.net.bus.index, own_ids(self.net.bus), strict=True))

    def buses_of(self, indices: Any) -> list[str]:
        return [self.bus_ids[index] for index in indices]

    def note(self, what: str, table: str, frame: Any, concerned: Any = True) -> None:
        """Warn of the `concerned` rows of `frame` that are in service, by their index in the net's `table`."""
        rows = frame.index[flags(frame, "in_service", True) & concerned]
        self.draft.left_out(self.file, f"{what}, for {table}", list(rows))
