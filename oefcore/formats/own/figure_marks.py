"""Marks in figures that say what they show, so that one of a replaced result can be told from a user's file."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

_OPENING = "oefcore figure of <"
_HEADER_BYTES = 4096  # a PNG's text comes before its pixels


def stamp(subject: str) -> str:
    return f"{_OPENING}{subject}>"


def has_stamp(path: Path, subject: str | None = None) -> bool:
    """Whether the file is a figure or report of that subject, or of any."""
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
    except OSError:
        return False
    return (_OPENING if subject is None else stamp(subject)).encode() in header


def remove_figures(folder: Path, names: Iterable[str], subject: str) -> None:
    for name in names:
        if has_stamp(folder / name, subject):
            with contextlib.suppress(OSError):
                (folder / name).unlink()
