"""MATLAB's binary .mat files, through scipy."""

import io
import struct
import subprocess
import sys
import zlib
from typing import Any

import numpy as np

from oefcore.errors import CaseError, Fault
from oefcore.formats.text import MAX_FILE_BYTES

_COMPRESSED = 15
# scipy's reader can crash the interpreter on a damaged file, so it runs in a process of its own.
_CHILD = """
import io, sys
import numpy as np
from scipy.io import loadmat
found = loadmat(io.BytesIO(sys.stdin.buffer.read()))
fields = {name: value for name, value in found.items() if not name.startswith("__")}
for value in list(fields.values()):
    if "bus" in (value.dtype.names or ()):
        fields = {name: value.flat[0][name] for name in value.dtype.names}
        break
plain = lambda value: isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
is_text = lambda cell: isinstance(cell, np.ndarray) and cell.dtype.kind == "U"
def kept(value):
    if plain(value) or is_text(value):
        return value
    if isinstance(value, np.ndarray) and value.dtype == object and all(map(is_text, value.flat)):
        return np.array(["".join(cell.flat) for cell in value.flat], str)
    return np.array("other")
out = io.BytesIO()
np.savez(out, **{"_" + name: kept(value) for name, value in fields.items()})
sys.stdout.buffer.write(out.getvalue())
"""


def is_mat_file(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI")


def read_mat_fields(data: bytes, file: str) -> dict[str, Any]:
    """The fields of the struct that has a `bus`, or else the file's own variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise CaseError(Fault(file, "is an HDF5 .mat file; save it again with -v7"))
    try:
        _check_unpacked_size(data, file)
        child = subprocess.run([sys.executable, "-P", "-c", _CHILD], input=data, capture_output=True, timeout=60)
    except (zlib.error, subprocess.TimeoutExpired) as error:
        raise CaseError(Fault(file, "is a damaged .mat file")) from error
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise CaseError(Fault(file, f"is a damaged .mat file: {reason or 'it cannot be parsed'}"))
    with np.load(io.BytesIO(child.stdout)) as arrays:
        return {name[1:]: arrays[name] for name in arrays.files}


def _check_unpacked_size(data: bytes, file: str) -> None:
    tag, at, left = "<II" if data[126:128] == b"IM" else ">II", 128, MAX_FILE_BYTES
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(tag, data, at)
        if kind == _COMPRESSED:
            left -= len(zlib.decompressobj().decompress(data[at + 8 : at + 8 + size], left + 1))
        if left < 0:
            raise CaseError(Fault(file, f"unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB"))
        at += 8 + size
