"""The one place where input files are opened and decoded."""

import codecs
import os
from pathlib import Path
from typing import NamedTuple

from oefcore.errors import CaseError, Fault

MAX_FILE_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class Text(NamedTuple):
    content: str
    guessed: bool  # not Unicode, and no encoding was given: read as Windows-1252


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path as a user typed it: a leading ~ is the home folder."""
    return Path(os.path.expanduser(path))


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise CaseError(Fault(str(path), "is not a file" if path.exists() else "no such file"))
        if path.stat().st_size > MAX_FILE_BYTES:
            raise CaseError(Fault(path.name, f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"))
        return path.read_bytes()
    except OSError as error:
        raise CaseError(Fault(str(path), f"cannot be read: {error.strerror}")) from error


def decode(data: bytes, file: str, legacy: str | None = None) -> Text:
    """Text with \\n line ends. `legacy` is the code page of a file that is not Unicode."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "")
    if not encoding and data[:4096].count(0) > len(data[:4096]) // 4:
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    guessed = False
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            guessed = legacy is None
            # Latin-1 fills the five holes of Windows-1252, so that no two names become one.
            holes = any(byte in data for byte in b"\x81\x8d\x8f\x90\x9d")
            text = data.decode(legacy or ("latin-1" if holes else "cp1252"))
    except (UnicodeError, LookupError) as error:
        raise CaseError(Fault(file, f"cannot be decoded: {error}")) from error
    if "\0" in text:
        raise CaseError(Fault(file, "is not a text file"))
    return Text(text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guessed)


def read_text(path: Path, legacy: str | None = None) -> Text:
    return decode(read_bytes(path), path.name, legacy)
