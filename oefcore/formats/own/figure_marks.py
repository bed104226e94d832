"""Marks in figures that say what they show, so that one of a replaced result can be told from a user's file."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

_HEADER_BYTES = 4096  # a PNG's text comes before its pixels


def stamp(subject: str) -> str:
    return f"oefcore figure of <{subject}>"


def remove_figures(folder: Path, names: Iterable[str], subject: str) -> None:
    for name in names:
        with contextlib.suppress(OSError):
            with (folder / name).open("rb") as file:
                stale = stamp(subject).encode() in file.read(_HEADER_BYTES)
            if stale:
                (folder / name).unlink()
